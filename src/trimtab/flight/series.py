"""Samples of a few channels, and robust measures of their noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import percentile_filter

from trimtab.arrays import Flags, Floats

_FEWEST = 15  # samples in a window
UPPER_QUARTILE = 1.1503  # of the magnitude of a standard normal variable


@dataclass(frozen=True, eq=False)
class Series:
    """Finite `values` (samples, channels) at increasing `time` (samples,), in seconds."""

    time: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def period(self) -> float:
        return float(np.median(np.diff(self.time))) if len(self) > 1 else np.inf

    def rows(self, chosen: Flags | slice) -> "Series":
        return Series(self.time[chosen], self.values[chosen])

    def between(self, start: float, end: float) -> "Series":
        return self.rows(slice(*np.searchsorted(self.time, [start, np.nextafter(end, np.inf)])))

    def at(self, time: Floats) -> Floats:
        """Interpolated values, held at the ends, or zeros if there are none."""
        if not len(self):
            return np.zeros((len(time), self.values.shape[1]))
        return np.column_stack([np.interp(time, self.time, column) for column in self.values.T])

    def held(self, time: Floats, before: float) -> Floats:
        """The first channel's latest value at each time."""
        return np.append(before, self.values[:, 0])[np.searchsorted(self.time, time, side="right")]

    @cached_property
    def integral(self) -> "Series":
        areas = (self.values[1:] + self.values[:-1]) / 2 * np.diff(self.time)[:, None]
        return Series(self.time, np.cumsum(np.pad(areas, ((1, 0), (0, 0))), axis=0)[: len(self)])

    def mean(self, time: Floats, width: float) -> Floats:
        """The mean over `width` seconds about each time, or as much of that as has samples."""
        if len(self) < 2:
            return self.at(time)
        low, high = (np.clip(time + side * width / 2, *self.time[[0, -1]]) for side in (-1, 1))
        total, span = self.integral, (high - low)[:, None]
        inside = (total.at(high) - total.at(low)) / np.where(span > 0, span, 1)
        return np.asarray(np.where(span > 0, inside, self.at(time)))

    def rolling(self, percent: float, seconds: float, fewest: int = 3) -> "Series":
        """A percentile of the samples within a window about each one."""
        if len(self) < 3:
            return self
        size = min(max(round(seconds / self.period), fewest), len(self) - 1) | 1
        columns = [percentile_filter(one, percent, size, mode="mirror") for one in self.values.T]
        return Series(self.time, np.column_stack(columns))

    def curvature(self, lag: int = 1) -> "Series":
        """Second differences, scaled to have the deviation of white noise in the values."""
        v = self.values
        bent = (
            (v[2 * lag :] - 2 * v[lag:-lag] + v[: -2 * lag]) / np.sqrt(6)
            if len(v) > 2 * lag
            else v[:0]
        )
        return Series(self.time[lag : lag + len(bent)], bent)


def deviation(residuals: Series, time: Floats, seconds: float = 6.0) -> Floats:
    """The standard deviation (len(time), channels) of some residuals about each time.

    It is taken from a quartile, so that the few residuals at the edge of a fault count for nothing,
    and is never below the level that is usual in the whole series.
    """
    if not len(residuals):
        return residuals.at(time)
    size = Series(residuals.time, np.abs(residuals.values) / UPPER_QUARTILE)
    local = size.rolling(75, seconds, _FEWEST)
    return np.asarray(np.maximum(local.at(time), np.median(local.values, axis=0)))
