"""Array types, and the few array idioms that several layers share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

MEDIAN_MAGNITUDE = 0.6745  # of a standard normal variable


def runs(flags: Flags) -> list[tuple[int, int]]:
    """Each stretch of true values, as (first, one past the last)."""
    padded = np.zeros(len(flags) + 2, np.bool_)
    padded[1:-1] = flags
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def quantile(values: Floats, share: float = 0.5) -> Floats:
    """NumPy's, along the first axis of values with no NaN, in a fifth of its time."""
    place, part = divmod(share * (len(values) - 1), 1)
    ordered = np.partition(values, int(place), axis=0)
    if not part:
        return np.asarray(ordered[int(place)])
    return np.asarray(ordered[int(place)] * (1 - part) + ordered[int(place) + 1 :].min(0) * part)


def covariance_root(covariance: Floats) -> Floats:
    """A G with G Gᵀ = covariance, for one matrix or a stack. It may be singular, in any units."""
    scale = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0.0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe[..., None] / safe[..., None, :])
    rounding = values.shape[-1] * np.finfo(float).eps * values[..., -1:]
    lengths = np.sqrt(np.where(values > rounding, values, 0.0))
    return np.ascontiguousarray(scale[..., None] * vectors * lengths[..., None, :])
