"""An autopilot's parameters as they were set along a file."""

from collections.abc import Iterable, Iterator, Mapping
from math import isfinite, nan

import numpy as np

from trimtab.arrays import Floats, Ints

Setting = tuple[int, float, float]  # position in the file, time, value


class Parameters(Mapping[str, float]):
    """Each one's first value. `history` holds that and every change, in the order of the file."""

    def __init__(self, settings: Iterable[tuple[int, float, str, float]] = ()) -> None:
        """From (position, time, name, value), in the order of the file."""
        self.history: dict[str, list[Setting]] = {}
        for position, time, name, value in settings:
            if isfinite(value):
                known = self.history.setdefault(name, [])
                if not known or known[-1][2] != value:
                    known.append((position, time, value))

    def __getitem__(self, name: str) -> float:
        return self.history[name][0][2]

    def __contains__(self, name: object) -> bool:
        return name in self.history

    def __iter__(self) -> Iterator[str]:
        return iter(self.history)

    def __len__(self) -> int:
        return len(self.history)

    def overwrite(self, name: str, value: float) -> None:
        """Set one and forget its past, as on a live link."""
        self.history[name] = [(0, nan, value)]

    def at(self, position: int) -> dict[str, float]:
        """The values in force at one position."""
        return {
            name: next((value for at, _, value in later[::-1] if at <= position), first[2])
            for name, (first, *later) in self.history.items()
        }

    def along(self, position: Ints, *names: str, default: float = nan) -> Floats:
        """The value (N,) in force at each position (N,), of the first of these that is set."""
        settings = next((self.history[name] for name in names if name in self), [(0, 0, default)])
        if len(settings) == 1:
            return np.full(len(position), settings[0][2])
        places, _, values = np.array(settings).T
        return np.asarray(values[np.searchsorted(places[1:], position, side="right")])
