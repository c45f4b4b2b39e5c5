"""Min-max decimation: the highest and the lowest sample of each short stretch of a series."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Ints

Window = tuple[float, float, int]  # from, until, and its own number of buckets


def extremes(values: NDArray[Any], buckets: int) -> Ints:
    """Their places, unsorted, with the first and the last. A NaN counts as both extremes."""
    count = len(values)
    if count <= 2 * buckets:
        return np.arange(count)
    width = math.ceil(count / buckets)
    # The last stretch overlaps the one before it, so that no copy need be padded.
    starts = np.arange(0, count - width + 1, width)
    rows, last = values[: len(starts) * width].reshape(-1, width), values[-width:]
    ends = [0, count - width + last.argmin(), count - width + last.argmax(), count - 1]
    return np.concatenate([starts + rows.argmin(1), starts + rows.argmax(1), ends])


def decimated(
    time: NDArray[Any], values: NDArray[Any], buckets: int, windows: Iterable[Window]
) -> Ints:
    """The places to keep, in order, with more of them inside the `windows`."""
    kept = np.zeros(len(time), dtype=bool)
    kept[extremes(values, buckets)] = True
    for start, end, finer in windows if len(time) > 2 * buckets else ():
        first, stop = time.searchsorted(np.array([start, end], time.dtype))
        kept[first + extremes(values[first:stop], finer)] = True
    return np.flatnonzero(kept)
