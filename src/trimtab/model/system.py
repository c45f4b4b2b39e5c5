"""The arrays that the filter kernels take and fill.

N is the number of samples, n of states, m of sensors, s of suspects and K of distinct intervals.
A first axis marked N may have length 1 instead: an input is then constant, and an output not kept.
"""

from typing import NamedTuple

from trimtab.arrays import Floats, Ints

# A sum this much smaller than its terms is rounding error, and stands for an exact zero.
ROUNDING = 1e-13


class System(NamedTuple):
    """x[k+1] = F x[k] + drive + w and y[k] = H x[k] + v, with w and v independent."""

    interval: Ints  # (N,), always in full: which F and Q carry sample k to k + 1
    F: Floats  # (K, n, n)
    Q: Floats  # (K, n, n)
    drive: Floats  # (N, n)
    H: Floats  # (N, m, n)
    R: Floats  # (N, m, m)
    x0: Floats  # (n,)
    P0: Floats  # (n, n)


class Trace(NamedTuple):
    """What a filter did at each sample. The rows of a missing sensor are zero in the last three."""

    mean: Floats  # (N, n)
    covariance: Floats  # (N, n, n)
    innovation: Floats  # (N, m), NaN where the sensor is missing
    S: Floats  # (N, m, m)
    freedom: Ints  # (N,), always in full: the number of independent measurements
    whitener: Floats  # (N, m, m): the lower triangle T for which T S Tᵀ = I
    white: Floats  # (N, m): T @ innovation
    gain: Floats  # (N, m, n): the update adds white @ gain to the state


class Effects(NamedTuple):
    """What one unit of each suspect, acting at sample k, adds to x[k+1] and to y[k]."""

    interval: Ints  # (N,), always in full: which entry of `state` applies at sample k
    state: Floats  # (K, s, n)
    sensor: Floats  # (N, s, m)
