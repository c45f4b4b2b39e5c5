"""The time of each telemetry sample, in seconds since the log's first record.

The radio delays packets by up to seconds, and a simulator or a replay runs at its own speed. So
intervals come from the vehicle's clock, and the time of receipt only places each boot of it.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.logs.autopilot.mavlink import CLOCKED_IMUS, FOLLOWERS
from trimtab.logs.autopilot.topic import Topic, interleave
from trimtab.logs.clock import label_segments

_NEARBY = 1.5  # s between a message's own stamp and those of its neighbours
_DISORDER = 5.0  # s
_JUMP = 30.0  # s by which the two clocks can diverge between packets without a restart


@dataclass(frozen=True, eq=False)
class VehicleClock:
    """`stamps` has the fields `received`, `boot`, and `offset` from boot time to the log's.

    `restarts` are the positions at which the vehicle has booted again.
    """

    stamps: Topic
    restarts: tuple[int, ...]
    warnings: tuple[str, ...]

    def apply(self, topic: Topic) -> Topic:
        """By a message's own stamp where that is time since boot, else by its neighbour's."""
        if not len(self.stamps):
            return topic
        before = self.stamps.rows(self.stamps.preceding(topic))
        after = self.stamps.rows(self.stamps.following(topic))
        earlier = np.abs(topic.time - before.time) <= np.abs(after.time - topic.time)
        boot, offset, received = (
            np.where(earlier, before.get(name), after.get(name))
            for name in ("boot", "offset", "received")
        )
        own, waited = _own_stamp(topic), topic.time - received
        sane = (own > 0) & (np.abs(own - boot) < _NEARBY + np.abs(waited))
        time = np.where(sane, own + offset, np.maximum(boot + waited + offset, 0))
        rounded = np.asarray(np.round(time, 6), dtype=np.float64)
        return replace(topic, time=rounded).rows(rounded >= 0)


def find_clock(topics: Collection[Topic]) -> VehicleClock:
    stamps, labels = _boot_stamps(filter(_leads, topics))
    boot = stamps.get("boot")
    lag = stamps.time - boot
    # After a long silence, time since boot can step forward across a reboot.
    hidden = (np.diff(lag) > _JUMP) & (np.diff(boot) > _DISORDER)
    starts = np.flatnonzero((np.diff(labels) > 0) | hidden) + 1
    offset, warnings = np.empty(len(lag)), []
    for rows in np.split(np.arange(len(lag)), starts) if len(lag) else ():
        least, most = np.percentile(lag[rows], [5, 95])
        offset[rows] = least
        if most - least > max(_DISORDER, 0.02 * np.ptp(boot[rows])):
            offset[rows] = lag[rows[0]]
            warnings = [
                "the vehicle's clock runs at another speed than the ground station's, as in a "
                "simulation or a replay; times follow the vehicle's"
            ]
    fields = {"boot": boot, "offset": offset, "received": stamps.time}
    restarts = [_first_after_silence(topics, stamps.rows(np.array([at - 1, at]))) for at in starts]
    return VehicleClock(stamps.converted("", fields), tuple(restarts), tuple(warnings))


def with_receipt_times(topics: Mapping[str, Topic]) -> dict[str, Topic]:
    """For a capture that has no times of receipt: the vehicle's own, from 0 at its first stamp.

    Each boot is taken to start as the last one ends. A packet whose own stamp does not agree with
    a neighbour's time since boot is interpolated by its position in the file.
    """
    leading = [one for one in topics.values() if len(one) and _leads(one)]
    leading = leading or [max((topics[name] for name in CLOCKED_IMUS), key=len)]
    stamps, labels = _boot_stamps(leading)
    if not len(stamps):
        raise TrimtabError("the MAVLink capture holds no message with the vehicle's time")
    boot = stamps.get("boot")
    offset = np.cumsum(np.append(0.0, np.where(np.diff(labels) > 0, boot[:-1], 0.0)))
    times = {}
    for name, topic in topics.items():
        own, time = _own_stamp(topic), np.interp(topic.position, stamps.position, boot + offset)
        for row in (stamps.following(topic), stamps.preceding(topic)):
            time = np.where(np.abs(own - boot[row]) < _NEARBY, own + offset[row], time)
        times[name] = time
    start = np.concatenate(list(times.values())).min()
    return {name: replace(topic, time=times[name] - start) for name, topic in topics.items()}


def _leads(topic: Topic) -> bool:
    return "time_boot_ms" in topic.fields and topic.name not in FOLLOWERS


def _boot_stamps(topics: Iterable[Topic]) -> tuple[Topic, Ints]:
    """The inlier times since boot as the field `boot`, and the number of each one's boot."""
    stamps = interleave([one.converted("", {"boot": _own_stamp(one)}) for one in topics])
    labels = label_segments(stamps.get("boot"), _DISORDER)
    return stamps.rows(labels >= 0), labels[labels >= 0]


def _first_after_silence(topics: Collection[Topic], pair: Topic) -> int:
    """Between two stamped packets, the position of the first that came nearer to the later."""
    first = int(pair.position[1])
    for topic in topics:
        rows = slice(*np.searchsorted(topic.position, pair.position, side="right"))
        later = topic.position[rows][topic.time[rows] > pair.time.mean()]
        first = int(later.min(initial=first))
    return first


def _own_stamp(topic: Topic) -> Floats:
    if "time_boot_ms" in topic.fields:
        return topic.get("time_boot_ms") / 1e3
    return topic.get("time_usec") / 1e6
