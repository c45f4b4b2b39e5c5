"""Samples of a few channels, and robust measures of their noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import MEDIAN_MAGNITUDE, Flags, Floats, Ints, quantile
from trimtab.vehicle import constants as const
from trimtab.vehicle.sampled import accumulate, interpolate, running_rank, window_means

_UPPER_QUARTILE = 1.1503  # of the magnitude of a standard normal variable


@dataclass(frozen=True, eq=False)
class Series:
    """Finite `values` (samples, channels) at increasing `time` (samples,), in seconds."""

    time: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def period(self) -> float:
        return float(quantile(self.time[1:] - self.time[:-1])) if len(self) > 1 else np.inf

    def rows(self, chosen: Flags | slice) -> "Series":
        return Series(self.time[chosen], self.values[chosen])

    def between(self, start: float, end: float) -> "Series":
        return self.rows(slice(self.time.searchsorted(start), self.time.searchsorted(end, "right")))

    def around(self, time: Floats, reach: float = const.SETTLING) -> "Series":
        """Only what lies within reach of some sorted times, and a sample more on each side."""
        first, stop = self.time.searchsorted([time[0] - reach, time[-1] + reach]).tolist()
        return self.rows(slice(max(first - 1, 0), stop + 1))

    def at(self, time: Floats) -> Floats:
        """Interpolated values, held at the ends, or zeros if there are none."""
        if not len(self):
            return np.zeros((len(time), self.values.shape[1]))
        out = np.empty((len(time), self.values.shape[1]))
        interpolate(*self._arrays, np.ascontiguousarray(time, float), out)
        return out

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return np.ascontiguousarray(self.time, float), np.ascontiguousarray(self.values, float)

    def covers(self, time: Floats) -> Flags:
        """The times that have a sample near on each side, so that `at` does not bridge a gap."""
        edges, later = self._edges, self.time.searchsorted(time)
        reach = min(max(const.GAP * self.period, 1 / 2), const.SETTLING)
        nearest = np.minimum(edges[later + 1] - time, time - edges[later])
        return np.asarray((edges[later + 1] - edges[later] < reach) | (nearest < const.FINE_STEP))

    @cached_property
    def _edges(self) -> Floats:
        return np.concatenate([[-np.inf], self.time, [np.inf]])

    @cached_property
    def gaps(self) -> Ints:
        """For each count of samples, how many gaps lie behind it: one, before the first."""
        longest = min(max(const.GAP * self.period, const.MANOEUVRE_TIME), const.SETTLING)
        return np.concatenate([[0], 1 + np.append(0, np.cumsum(np.diff(self.time) > longest))])

    def trend_free(self, time: Floats, width: float, trend: float) -> Floats:
        """A band-pass filter: the mean over `width` seconds, less that over `trend` seconds."""
        return self.mean(time, width) - self.mean(time, trend)

    def held(self, time: Floats, before: float) -> Floats:
        """The first channel's latest value at each time."""
        if not len(self):
            return np.full(np.shape(time), before, float)
        count = self.time.searchsorted(time, "right")
        return np.where(count > 0, self.values[count - 1, 0], before)

    @cached_property
    def integral(self) -> "Series":
        total = np.empty(self.values.shape)
        accumulate(*self._arrays, total)
        return Series(self.time, total)

    def mean(self, time: Floats, width: float) -> Floats:
        """The mean over `width` seconds about each time, or as much of that as has samples."""
        if len(self) < 2:
            return self.at(time)
        out, wanted = np.empty((len(time), self.values.shape[1])), np.ascontiguousarray(time, float)
        window_means(*self._arrays, self.integral.values, wanted, width / 2, out)
        return out

    def median(self, seconds: float = 1.0, fewest: int = 3) -> "Series":
        return self.rolling(1 / 2, seconds, fewest)

    def rolling(self, share: float, seconds: float, fewest: int = 3) -> "Series":
        """A quantile of the samples within a window about each one."""
        if len(self) < 3:
            return self
        size = min(max(round(seconds / self.period), fewest), len(self) - 1) | 1
        values, half = self._arrays[1], size // 2
        first = np.concatenate([values[1 : half + 1], values[: half + 1]]).T.copy()
        first.sort()
        out = np.empty(values.shape)
        running_rank(values, first, min(int(size * share), size - 1), out)
        return Series(self.time, out)

    def curvature(self, lag: int = 1) -> "Series":
        """Second differences, scaled to have the deviation of white noise in the values."""
        v = self.values
        bent = (
            (v[2 * lag :] - 2 * v[lag:-lag] + v[: -2 * lag]) / np.sqrt(6)
            if len(v) > 2 * lag
            else v[:0]
        )
        return Series(self.time[lag : lag + len(bent)], bent)


def scatter(values: Floats) -> float:
    """A robust standard deviation of the finite values about their median; zero for none."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    return float(quantile(np.abs(values - quantile(values))) / MEDIAN_MAGNITUDE)


def moving_mean(time: Floats, values: ArrayLike, width: float, ahead: float = 0.0) -> Floats:
    """Of one channel (N,) of numbers or flags, in `width` seconds about each time plus `ahead`."""
    return Series(time, np.asarray(values, float)[:, None]).mean(time + ahead, width)[:, 0]


def deviation(residuals: Series, time: Floats, seconds: float = const.NOISE_WINDOW) -> Floats:
    """The standard deviation (len(time), channels) of some residuals about each time.

    It is taken from a quartile, so that the few residuals at the edge of a fault count for nothing,
    and is never below the level that is usual in the whole series.
    """
    if not len(residuals):
        return residuals.at(time)
    size = Series(residuals.time, np.abs(residuals.values) / _UPPER_QUARTILE)
    local = size.rolling(0.75, seconds, 3 * const.FEWEST)
    return np.asarray(np.maximum(local.at(time), quantile(local.values)))
