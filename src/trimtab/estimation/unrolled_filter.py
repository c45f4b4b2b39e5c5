"""The conventional Kalman filter, unrolled for one number of states and one of sensors.

It has the equations and the precision tests of `conventional_filter`, and is kept beside it for
speed: see docs/estimation.md. It is used only on long runs, which repay its compilation.
"""

import math
from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.update.conventional import MIN_RETAINED
from trimtab.estimation.update.sequential import LOG_TWO_PI
from trimtab.estimation.update.unrolled import unrolled_update
from trimtab.jit.compile import helper, lean_kernel
from trimtab.jit.matrices import anywhere_below, matrices, padded_stride, product, weighted_sum
from trimtab.jit.staging import Array, Flag, staged
from trimtab.jit.vectors import Size, aligned_zeros, at, copy_rows, short, size_of
from trimtab.model.system import System, Trace

# Beyond these, the code outgrows the processor's cache of instructions.
MOST_STATES, MOST_SENSORS = 16, 8

# A running product is kept within this factor of 1, far from overflow and underflow.
_PRODUCT_LIMIT = 1e150

_Workspace = tuple[Floats, Floats, Floats, Floats, Floats]  # x, P, the peaks, Fᵀ and the pivots
_Batch = tuple[Floats, Floats, Ints, Floats]  # the drives, y, the members and their log-likelihoods


@staged
def _predict(size: Size, carried: Sequence[Array], given: Sequence[Array]) -> Flag:
    """x = F mean + drive and P = F P Fᵀ + Q. Returns whether precision is lost."""
    n = len(size)
    x, P, Ft = matrices(carried, n, n, n, padded=True)
    F, Q, drive, mean = matrices(given, n, n, n, n)
    P.spill()
    x.put_row(0, weighted_sum(mean.numbers(0), map(Ft.row, range(n)), drive.row(0)))
    x.spill()
    squares = (row * row for row in map(Ft.row, range(n)))
    floor = P.blank(1)
    floor.put_row(0, weighted_sum((P[j, j] for j in range(n)), squares) * MIN_RETAINED)
    floor.spill()
    lower = product(product(F, P, (n, n)), Ft, (n, n), Q, lower=True)
    for j in range(n):
        P.put_row(j, lower.mirrored_row(j))
    return anywhere_below(lower.diagonal(), floor.row(0))


def unrolled_filter(system: System, y: Floats, trace: Trace) -> float:
    """As `conventional_filter`, but it writes the whitener, white and gain only if all are kept."""
    traces, first = Trace._make(one[None] for one in trace), np.arange(1)
    return float(unrolled_filters(system, system.drive[None], y[None], traces, first)[0])


def unrolled_filters(
    system: System, drives: Floats, y: Floats, traces: Trace, members: Ints
) -> Floats:
    """The same for some of the series in y (B, N, m), with a log-likelihood for each.

    The `drives`, which stand in for the system's, and the `traces` have a first axis of B or 1.
    """
    n, m, found = len(system.x0), y.shape[2], np.empty(len(members))
    rows = aligned_zeros(2 * n + 2, padded_stride(n))
    work = rows[:1], rows[2 : n + 2], rows[1:2], rows[n + 2 :], np.empty((2, m))
    _run_each(size_of(n), size_of(m), system, (drives, y, members, found), traces, work)
    return found


@lean_kernel
def _run_each(
    size: Size, sensors: Size, system: System, batch: _Batch, traces: Trace, work: _Workspace
) -> None:
    (interval, F, Q, _, H, R, x0, P0), (x, P, peaks, _, _) = system, work
    (drives, y, members, found), (mean, covariance, z, S, freedom, T, white, gain) = batch, traces
    for place in range(len(members)):
        for i in range(len(size)):
            short()
            x[0, i], peaks[0, i] = x0[i], 0.0
        copy_rows(size, P, P0)
        b = members[place]
        moments = at(mean, b), at(covariance, b), at(z, b), at(S, b)
        trace = Trace(*moments, at(freedom, b), at(T, b), at(white, b), at(gain, b))
        own = System(interval, F, Q, at(drives, b), H, R, x0, P0)
        found[place] = _run(size, sensors, own, at(y, b), trace, work)


@helper
def _run(
    size: Size, sensors: Size, system: System, y: Floats, trace: Trace, work: _Workspace
) -> float:
    n, m, keep = len(size), len(sensors), len(trace.gain) == len(y)
    x, P, peaks, Ft, pivots = work
    deviance, variances, loaded = 0.0, 1.0, -1
    for k in range(len(y)):
        mean, covariance = at(trace.mean, k), at(trace.covariance, k)
        H, R, z, S = at(system.H, k), at(system.R, k), at(trace.innovation, k), at(trace.S, k)
        T, white, gain = at(trace.whitener, k), at(trace.white, k), at(trace.gain, k)
        out = mean, covariance, z, S, pivots, T, white, gain
        if unrolled_update(size, sensors, (x, P, peaks), (at(y, k), H, R), out, keep):
            return math.nan
        freedom, squares = 0, 0.0
        for i in range(m):
            freedom += not math.isnan(y[k, i])
            squares += pivots[1, i]
            # A logarithm costs as much as a small model's step, so one serves many variances.
            both = variances * pivots[0, i]
            if 1 / _PRODUCT_LIMIT < both < _PRODUCT_LIMIT:
                variances = both
            else:
                deviance, variances = deviance + math.log(variances) + math.log(pivots[0, i]), 1.0
        deviance += squares + freedom * LOG_TWO_PI
        trace.freedom[k] = freedom
        if k == len(y) - 1:
            break

        F, Q = at(system.F, system.interval[k]), at(system.Q, system.interval[k])
        if system.interval[k] != loaded:
            loaded = system.interval[k]
            for i in range(n):
                short()
                for j in range(n):
                    Ft[j, i] = F[i, j]
        if _predict(size, (x, P, Ft), (F, Q, at(system.drive, k), mean)):
            return math.nan
    return -0.5 * (deviance + math.log(variances))
