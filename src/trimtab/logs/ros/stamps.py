"""Putting a bag's topics on one clock, from their header stamps and the times of recording.

A driver may stamp by its device's own clock, or never fill the stamp in. The recorder's clock is
common to all topics, and so shows which of them agree. Times are in nanoseconds.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints

_UNIX = 9e17  # A later stamp is a date, and an earlier one is simulated time.
_APART = 1e10  # by which two clocks must differ to be taken for two
_UNEVEN = 1e9  # by which the stamps gain or lose on the recorder, if they run at another rate
_FEWEST = 3  # messages. Fewer may be latched, and truly old.


class Times(NamedTuple):
    """Of a topic's messages. A stamp is 0 where there is none."""

    stamps: Ints
    received: Ints

    @property
    def leads(self) -> Ints:
        return np.compress(self.stamps != 0, self.stamps - self.received)


def on_one_clock(topics: Mapping[str, Times]) -> tuple[dict[str, Floats], float, list[str]]:
    """Each topic's seconds, NaN where unknown; the Unix time of their zero; and warnings."""
    frozen = [name for name, one in topics.items() if _stands_still(one.stamps)]
    warnings = [
        f"the stamps on {name} stand still; it is timed by its recording" for name in frozen
    ]
    stamped = {name: one for name, one in topics.items() if one.stamps.any() and name not in frozen}
    main, times = _main(list(stamped.values())), {}
    for name, (stamps, received) in topics.items():
        expected = received + _lead(main, received)
        if name not in stamped:
            times[name] = np.ma.array(expected)
            continue
        ahead = int(np.median((stamps - expected)[stamps != 0]))
        apart = abs(ahead) > _APART and len(stamps) >= _FEWEST
        if apart:
            warnings.append(
                f"the stamps on {name} are {ahead / 1e9:+,.0f} s from the other topics'; "
                "they are moved by that, as the recording shows it"
            )
        # Only the first sample of a simulation is truly at zero.
        lacking = (stamps == 0) & ((np.arange(len(stamps)) > 0) | (stamps.max() > _UNIX))
        times[name] = np.ma.array(stamps - ahead * apart, mask=lacking)
    dated = [one for one in times.values() if np.median(one.compressed()) > _UNIX]
    # A stamp that is long before the recording, as on a latched map, does not set the start.
    first = np.array([min(one.received.min() for one in topics.values())])
    early = int((first + _lead(main, first))[0]) - _APART
    origin = min((int(one[one > early].min()) for one in dated if one.max() > early), default=0)
    seconds = {name: np.ma.filled((one - origin) / 1e9, np.nan) for name, one in times.items()}
    return seconds, origin / 1e9, warnings


def _stands_still(stamps: Ints) -> bool:
    return bool(len(stamps) >= _FEWEST and stamps[0] and (stamps == stamps[0]).all())


def _main(topics: list[Times]) -> Times | None:
    """The fullest topic on the clock that most of them keep, or else on the recorder's."""
    leads = np.array([np.median(one.leads) for one in topics])

    def rank(k: int) -> tuple[bool, int, bool, int]:
        agreeing, count = int((np.abs(leads - leads[k]) < _APART).sum()), len(topics[k].stamps)
        return count >= _FEWEST, agreeing, bool(abs(leads[k]) < _APART), count

    return topics[max(range(len(topics)), key=rank)] if topics else None


def _lead(main: Times | None, received: Ints) -> Ints | int:
    """What takes the recorder's times to the stamps' clock."""
    if main is None or abs(usual := int(np.median(leads := main.leads))) < _APART:
        return 0
    if np.ptp(np.percentile(leads, [10, 90])) < _UNEVEN:
        return usual
    known, start = main.received[main.stamps != 0], main.received[0]
    order = known.argsort()
    gained = np.interp(received - start, known[order] - start, leads[order] - usual)
    return usual + np.asarray(gained).astype(np.int64)
