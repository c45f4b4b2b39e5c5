"""Levels of noise, learned from the samples so far."""

from collections import deque

import numpy as np

from trimtab.arrays import Floats
from trimtab.vehicle.series import UPPER_QUARTILE
from trimtab.vehicle.sources import GROUPS

_FEWEST = 8  # residuals
_USUAL = 300  # residuals
_CEILING = 0.25  # of the tolerance, so that a sensor which has gone wild cannot excuse itself
_LAG = 5  # steps of the filter, over which slower errors are measured


class Level:
    """The deviation of the latest residuals, of any one shape, and never less than is usual.

    It is taken from a quartile, so that the few residuals at the edge of a fault count for nothing.
    """

    def __init__(self, memory: int, *shape: int) -> None:
        self._sizes = np.zeros((memory, *shape))
        self._usual: Floats | float = 0.0
        self._count = 0
        self.value: Floats | None = None

    def add(self, residuals: Floats) -> None:
        self._sizes[self._count % len(self._sizes)] = np.abs(residuals)
        self._count += 1
        if len(sizes := self._sizes[: self._count]) >= _FEWEST:
            local = np.sort(sizes, axis=0)[len(sizes) * 3 // 4] / UPPER_QUARTILE
            self._usual += (local - self._usual) / min(self._count - _FEWEST + 1, _USUAL)
            self.value = np.maximum(local, self._usual)


class Roughness:
    """An aid's `white` noise, and its error's `wander` in a second, each (1, channels)."""

    def __init__(self, name: str) -> None:
        group = GROUPS[name]
        self._floor, self._ceiling = group.noise, _CEILING * group.tolerance
        self.white = np.full((1, len(group.channels)), self._ceiling / 2)
        self.wander = self.white.copy()
        self._samples: deque[tuple[float, Floats]] = deque(maxlen=2 * _LAG + 1)
        self._fast, self._slow = (Level(memory, 2, len(group.channels)) for memory in (30, 60))

    def add(self, time: float, views: Floats) -> None:
        """`views` (2, channels) are a sample with two guesses at the motion taken out of it."""
        samples = self._samples
        samples.append((time, views))
        if len(samples) < 3:
            return
        period = (time - samples[0][0]) / (len(samples) - 1)
        lag = min(max(round(1 / period), 1), _LAG)
        for level, back in ((self._fast, 1), (self._slow, lag)):
            if len(samples) > 2 * back:
                level.add((views - 2 * samples[-1 - back][1] + samples[-1 - 2 * back][1]) / 6**0.5)
        if self._fast.value is None:
            return
        white = self._fast.value.min(axis=0, keepdims=True)
        self.white = np.minimum(np.maximum(white, self._floor), self._ceiling)
        if self._slow.value is not None:
            # A random walk that moves by one in a second has second differences of √2 at that lag.
            excess = np.maximum(self._slow.value.min(axis=0) ** 2 - white**2, 0)
            self.wander = np.minimum(np.sqrt(3 * excess), self._ceiling)
