"""The bundles of arrays that these kernels take and fill.

N is the number of samples, n of states, m of sensors, M of modes and L of levels of noise.
"""

from typing import NamedTuple

from trimtab.arrays import Floats, Ints
from trimtab.kernels.extended import Held
from trimtab.kernels.flow import Equations, Motion


class Bank(NamedTuple):
    """A `System` for each mode. A first axis T has length N, or 1 where nothing varies."""

    interval: Ints  # (N, M): which Ft and Q carry sample k to k + 1
    Ft: Floats  # (K, n, n): F transposed
    Q: Floats  # (K, n, n)
    drive: Floats  # (T, M, n)
    H: Floats  # (T, M, m, n)
    R: Floats  # (T, M, m, m)
    y: Floats  # (N, M, m): the readings, less every term that does not multiply the state
    x0: Floats  # (M, n)
    P0: Floats  # (M, n, n)
    state_turns: Floats  # (n,): an angle's full turn, or 0
    sensor_turns: Floats  # (m,)


class Curve(NamedTuple):
    """A nonlinear mode, whose entries in the bank are written afresh before each use."""

    mode: int
    width: int  # of a point: the states and the drivers
    motion: Motion
    sensing: Equations
    lengths: Floats  # (N,) of the intervals
    held: Held
    readings: Floats  # (N, m)


Curves = tuple[Curve, ...] | None


class Mixture(NamedTuple):
    """Weighted Gaussians. One whose weight is the logarithm of zero may hold anything."""

    log_weight: Floats  # (count,)
    x: Floats  # (count, n)
    P: Floats  # (count, n, n)


class Track(NamedTuple):
    """What a filter found at each sample."""

    mean: Floats  # (N, n)
    covariance: Floats  # (N, n, n)
    chances: Floats  # (N, M) of each mode, or (N, m) that each reading is bad
    log_likelihood: Floats  # (N,): filled up to the first that is not finite
