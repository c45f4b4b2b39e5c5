"""An autopilot's records, checked and sorted into signals."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.vehicle.live.signal import Row, Signal
from trimtab.vehicle.recording import FIX, SIGNALS, radii
from trimtab.vehicle.sources import GROUPS

_CARRIED: dict[str, list[tuple[str, tuple[str, ...], float]]] = defaultdict(list)
for _name, (_stream, _columns, _limit) in SIGNALS.items():
    _CARRIED[_stream].append((_name, _columns, _limit))
STREAMS = frozenset(_CARRIED)
BAD_VALUES = (AttributeError, TypeError, ValueError, OverflowError)

_NEVER_ZERO = ("accel", "position", "mag", "attitude")  # A driver with nothing to say writes zeros.
_MOST_INSTANCES = 8  # of one signal
_NEAR = 1000.0  # m within which the Earth is flat


class Intake:
    """Each signal by its name and instance. Positions are in metres, and climbs positive up.

    The `first` instance of a source is the one that the filter takes.
    """

    def __init__(self) -> None:
        self.signals: dict[str, dict[int, Signal]] = {name: {} for name in SIGNALS}
        self.first: dict[str, int] = {}
        self._tracks: dict[int, _Track] = defaultdict(_Track)

    def take(
        self, stream: str, instance: int, time: float, values: Mapping[str, float], alive: float
    ) -> None:
        try:
            if values.get("fix", FIX) < FIX:
                return
            rows = [
                (name, row)
                for name, columns, limit in _CARRIED[stream]
                if columns[0] in values
                for row in [tuple([float(values.get(one, math.nan)) for one in columns])]
                if math.hypot(*row) <= min(limit, 1e300) and (any(row) or name not in _NEVER_ZERO)
            ]
        except BAD_VALUES:
            raise not_numbers(stream, values) from None
        for name, row in rows:
            known = self.signals[name]
            if instance not in known:
                if len(known) >= _MOST_INSTANCES or (name in GROUPS and not any(row)):
                    continue
                known[instance] = Signal(len(row))
                self.first.setdefault(_source(name), instance)
            if name == "position":
                row = self._tracks[instance].metres(row)
            known[instance].push(time, (-row[0],) if name == "climb" else row, alive)

    def choose(self, since: float) -> None:
        """Take the lowest instance of each source that has been heard since then."""
        heard: dict[str, list[int]] = defaultdict(list)
        for name, known in self.signals.items():
            heard[_source(name)] += [j for j, one in known.items() if one.time >= since]
        self.first |= {source: min(found) for source, found in heard.items() if found}

    def get(self, name: str) -> Signal | None:
        """A signal of its source's first instance."""
        return self.signals[name].get(self.first.get(_source(name), 0))

    def label(self, name: str) -> int | None:
        """The first instance as a finding gives it: only where there are others."""
        first = self.first.get(_source(name), 0)
        lead = "position" if _source(name) == "gps" else name
        return first if first or len(self.signals[lead]) > 1 else None


def not_numbers(stream: str, values: object) -> TrimtabError:
    return TrimtabError(
        f'values: expected a number for each column of "{stream}", by name; got {values!r}'
    )


def _source(name: str) -> str:
    if name in GROUPS:
        return GROUPS[name].source
    return {"speed_accuracy": "gps", "clipped": "accel"}.get(name, name)


class _Track:
    """Distances travelled to the north and east, which agree with the integral of the velocity."""

    def __init__(self) -> None:
        self._anchor: Row = ()
        self._base = self._scale = np.zeros(2)

    def metres(self, degrees: Row) -> Row:
        apart = (np.subtract(degrees, self._anchor or degrees) + 180) % 360 - 180
        if not self._anchor or np.abs(apart * self._scale).max() > _NEAR:
            midway, self._scale = np.radians(radii(np.radians([degrees - apart / 2, degrees])))
            self._base, self._anchor, apart = self._base + apart * midway, degrees, 0 * apart
        return tuple((self._base + apart * self._scale).tolist())
