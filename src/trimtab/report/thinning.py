"""Min-max decimation of long series for plots, which keeps their peaks and their gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.logs.clock import typical_step
from trimtab.logs.decimation import extremes

Numbers = list[float | None]

_GAP = 8  # A silence of this many usual intervals breaks the line.
_CLOSE_UP = 100  # samples kept whole on each side of a moment of interest
_MOST_CLOSE_UPS = 8


@dataclass(frozen=True)
class Thinning:
    """Keep the extremes of each of `buckets` stretches, and every sample around `moments`."""

    buckets: int
    moments: Sequence[float] = ()

    def line(self, time: Floats, values: Floats) -> dict[str, Numbers]:
        """`x` and `y` for a plot, with null where the samples stop for a while."""
        present = np.isfinite(values)
        time, values = time[present], values[present]
        gaps = self._gaps(time)
        kept = np.union1d(self._kept(time, values), np.concatenate([gaps, gaps + 1]))
        breaks = np.searchsorted(kept, gaps) + 1
        return {
            "x": _numbers(np.insert(time[kept], breaks, time[gaps]), digits=7),
            "y": _numbers(np.insert(values[kept], breaks, np.nan), digits=5),
        }

    def band(self, time: Floats, low: Floats, high: Floats) -> dict[str, Numbers]:
        """`x`, `low` and `high` for a filled band."""
        present = np.isfinite(low) & np.isfinite(high)
        time, low, high = time[present], low[present], high[present]
        kept = self._kept(time, high)
        return {
            "x": _numbers(time[kept], digits=7),
            "low": _numbers(low[kept], digits=5),
            "high": _numbers(high[kept], digits=5),
        }

    def steps(self, time: Floats, levels: Floats) -> dict[str, Numbers]:
        """`x` and `y` for a level that seldom changes, such as a limit: its corners alone."""
        present = np.isfinite(levels)
        time, levels = time[present], levels[present]
        changes = np.diff(levels, prepend=np.nan, append=np.nan) != 0
        corners = np.flatnonzero(changes[:-1] | changes[1:])
        kept = corners[self._kept(time[corners], levels[corners])]
        return {"x": _numbers(time[kept], digits=7), "y": _numbers(levels[kept], digits=4)}

    def _kept(self, time: Floats, values: Floats) -> Ints:
        count = len(time)
        if count <= 2 * self.buckets:
            return np.arange(count)
        kept = [extremes(values, self.buckets)]
        for centre in np.searchsorted(time, self.moments[:_MOST_CLOSE_UPS]):
            kept.append(np.arange(centre - _CLOSE_UP, centre + _CLOSE_UP))
        return np.unique(np.clip(np.concatenate(kept), 0, count - 1))

    def _gaps(self, time: Floats) -> Ints:
        """The sample before each of the longest silences, in order of time."""
        steps = np.diff(time)
        gaps = np.flatnonzero(steps > _GAP * typical_step(time))
        return np.sort(gaps[np.argsort(steps[gaps])[-max(self.buckets // 4, 1) :]])


def _numbers(values: Floats, digits: int) -> Numbers:
    """Short JSON numbers, to `digits` of the series' range less its wildest samples."""
    finite = np.isfinite(values)
    if not finite.any():
        return [None] * len(values)
    low, high = np.quantile(values[finite], [0.05, 0.95], method="nearest").tolist()
    extent = min(high - low, 1e300) or 1e-6 * abs(high) or 1.0
    # Each keeps three digits of its own as well, since a logarithmic axis shows them.
    sizes = np.where(finite & (values != 0), np.abs(values), 1.0)
    decimals = np.maximum(
        digits - 1 - math.floor(math.log10(extent)), 2 - np.floor(np.log10(sizes)).astype(int)
    )
    return [
        round(value, places) if math.isfinite(value) else None
        for value, places in zip(values.tolist(), decimals.tolist(), strict=True)
    ]
