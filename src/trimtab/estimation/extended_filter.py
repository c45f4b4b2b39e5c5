"""The extended Kalman filter (EKF), which finds where to linearise a model, and unwraps its angles.

    H = ∂h/∂x at the prediction     z = y − h(x)       then the Joseph update
    F = ∂f/∂x at the update         x ← f(x)           P ← F P Fᵀ + Q

Its own estimates are not kept. What it returns is the linear time-varying system along them, on
which the linear filter gives the same estimates, and the smoother and the fault tests work
unchanged. With attitudes it is the multiplicative filter: see `multiplicative`.

Jazwinski (1970), "Stochastic Processes and Filtering Theory".
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.estimation.multiplicative import Attitudes
from trimtab.estimation.update.joseph import sequential_update
from trimtab.estimation.update.sequential import wrap_angle
from trimtab.jit.addresses import call_for_flag
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import add_rows, at, copy_row, copy_rows, dot_of_first, short
from trimtab.model import flow
from trimtab.model.system import System

# Why a pass stopped.
FINISHED, STATE_NOT_FINITE, SENSOR_NOT_FINITE, TOO_FAST, TOO_NONLINEAR = range(5)

_MAX_ERROR = 5.0
_MAX_ERRORS_IN_A_ROW = 30


class HeldInputs(NamedTuple):
    """The p inputs at each of N samples, each under a zero-order hold.

    An error that lasts for one interval and reaches no sensor directly is just process noise. The a
    inputs whose errors do more are `tracked`, by a state each: the held value minus the truth.
    Across a pause in the log the truth does not keep one value, so there the error also moves each
    state on its own.
    """

    values: Floats  # (N, p)
    variance: Floats  # (p,) of one sample; zero where the input is tracked
    tracked: Ints  # (a,)
    carried: Floats  # (N, a): 1 where the error carries over from the sample before, else 0
    added_variance: Floats  # (N, a): what the error gains at this sample
    pause_variance: Floats  # (N, a): with which it moves each state on its own, in a pause


class NonlinearSystem(NamedTuple):
    """A nonlinear model over N samples of data."""

    motion: flow.StateEquations
    sensing: flow.Equations
    width: int  # of a point: the n states and the q drivers
    lengths: Floats  # (N,) of the intervals
    held: HeldInputs
    readings: Floats  # (N, m)
    time: Floats  # (N,)


class AttitudeSeries(NamedTuple):
    """A model's attitudes over N samples. With none, the addresses are 0 and the rest empty."""

    advance: int  # the addresses of `multiplicative`'s kernels
    evaluate: int
    now: Attitudes
    samples: Floats  # (N, 3, m): each sample's `Attitudes.sample`
    references: Floats  # (N, n), which the filter fills


class Linearisation(NamedTuple):
    """A model linearised at each sample, with slopes in the states and then in the drivers."""

    motion: Floats  # (N, n, n + q)
    Q: Floats  # (N, n, n)
    drive: Floats  # (N, n)
    sensing: Floats  # (N, m, n + q)
    R: Floats  # (N, m, m)
    y: Floats  # (N, m): the readings, less all that does not multiply a state


@helper
def inner(a: Floats, b: Floats) -> float:
    return dot_of_first(a, b, len(a))


@kernel
def unwrap(system: System, y: Floats, turns: Floats) -> None:
    """Move each of y (N, m) by whole `turns` (m,), 0 for none, to be nearest to its prediction."""
    n, m = len(system.x0), len(turns)
    x, P, work, scratch = system.x0.copy(), system.P0.copy(), np.empty((3, n)), np.empty((n, n))
    H, R, z, moved = np.empty((m, n)), np.empty((m, m)), np.empty(m), np.empty(n)
    for k in range(len(y)):
        copy_rows((), H, at(system.H, k))
        copy_rows((), R, at(system.R, k))
        for i in range(m):
            raw = y[k, i] - inner(H[i], x)
            z[i] = wrap_angle(raw, turns[i])
            if math.isfinite(raw):
                y[k, i] += z[i] - raw
        sequential_update(x, P, H, R, z, work)
        F, Q = system.F[system.interval[k]], system.Q[system.interval[k]]
        flow.transform(P, F, scratch)
        for i in range(n):
            moved[i] = inner(F[i], x) + at(system.drive, k)[i]
        add_rows((), P, Q)
        x, moved = moved, x


@helper
def linearisation_point(point: Floats, x: Floats, held: HeldInputs, k: int) -> None:
    """The point for the estimate x, which holds the states and then the tracked errors."""
    n = len(x) - len(held.tracked)
    for j in range(n):
        short()
        point[j] = x[j]
    for j in range(held.values.shape[1]):
        point[n + j] = held.values[k, j]
    for a in range(len(held.tracked)):
        point[n + held.tracked[a]] -= x[n + a]


@helper
def estimate_slopes(out: Floats, slopes: Floats, held: HeldInputs) -> None:
    """Turn a row of slopes in the point into slopes in the estimate."""
    n = len(out) - len(held.tracked)
    for j in range(n):
        short()
        out[j] = slopes[j]
    for a in range(len(held.tracked)):
        out[n + a] = -slopes[n + held.tracked[a]]


@helper
def all_finite(row: Floats) -> bool:
    return math.isfinite(inner(row, row))


@helper
def add_input_noise(held: HeldInputs, k: int, slopes: Floats, F: Floats, Q: Floats) -> None:
    """Add the inputs' errors to step k's Q, as `augmentation.with_input_noise` does for all."""
    n = len(slopes)
    for i in range(n):
        for a in range(len(held.tracked)):
            short()
            Q[i, i] += F[i, n + a] ** 2 * held.pause_variance[k, a]
        for j in range(n):
            for u in range(len(held.variance)):
                short()
                Q[i, j] += slopes[i, n + u] * held.variance[u] * slopes[j, n + u]


@helper
def _predict(
    x: Floats, P: Floats, point: Floats, held: HeldInputs, out: Linearisation, k: int, work: Floats
) -> int:
    """Carry x and P from sample k to the point's new states. Returns one that failed, or -1."""
    n, F, slopes = out.Q.shape[1], work[0], out.motion[k]
    for i in range(n):
        estimate_slopes(F[i], slopes[i], held)
        out.drive[k, i] = point[i] - inner(F[i], x)
        finite = all_finite(slopes[i]) and all_finite(out.Q[k, i])
        if not (finite and math.isfinite(out.drive[k, i] ** 2)):
            return i
    for i in range(n, len(x)):
        F[i, i] = held.carried[k + 1, i - n]
    flow.transform(P, F, work[1])
    add_rows((), P, out.Q[k])
    add_input_noise(held, k, slopes, F, P)
    for i in range(n):
        x[i] = point[i]
        if not math.isfinite(P[i, i]):
            return i
    for i in range(n, len(x)):
        x[i] *= F[i, i]
        P[i, i] += held.added_variance[k + 1, i - n]
    return -1


@helper
def _sense(
    sensing: flow.Equations, attitudes: AttitudeSeries, point: Floats, table: Floats
) -> None:
    if attitudes.evaluate:
        call_for_flag(attitudes.evaluate, sensing, attitudes.now, point, table)
    else:
        flow.evaluate(sensing, point, table)


@kernel
def linearise(
    model: NonlinearSystem,
    attitudes: AttitudeSeries,
    turns: Floats,
    doubted: Flags,
    x: Floats,
    P: Floats,
    out: Linearisation,
) -> tuple[int, int, int]:
    """Fill `out`, which begins as zeros, along the extended filter from the prior x and P.

    The prior covers the tracked errors too, and is overwritten. Readings that are `doubted` (N, m)
    are passed on, but do not move this filter.
    Returns why the pass stopped, at which sample, and in which state or sensor.

    A linearisation has failed when h at the updated estimate differs from its linear prediction by
    `_MAX_ERROR` standard deviations of the innovation, `_MAX_ERRORS_IN_A_ROW` times in a row. A
    sensor's fault alone does not cause that.
    """
    (motion, sensing, width, lengths, held, y, time), size = model, len(x)
    samples, m = y.shape
    point, table = np.zeros(width), np.zeros((m, width + sensing.noises + 1))
    H, R, z = np.empty((m, size)), np.empty((m, m)), np.empty(m)
    rows, squares = np.empty((3, size)), np.zeros((2, size, size))
    offsets, variances, run = np.empty(m), np.empty(m), np.zeros(m)
    for k in range(samples):
        flow.set_time(sensing, time[k])
        flow.set_time(motion.equations, time[k])
        if attitudes.evaluate:
            copy_rows((), attitudes.now.sample, attitudes.samples[k])
            copy_row((), attitudes.references[k], attitudes.now.reference)
            for j in range(len(attitudes.now.variances)):
                short()
                attitudes.now.variances[j] = P[j, j]
        linearisation_point(point, x, held, k)
        _sense(sensing, attitudes, point, table)
        for i in range(m):
            if not all_finite(table[i]):
                if not math.isnan(y[k, i]):
                    return SENSOR_NOT_FINITE, k, i
                table[i].fill(0.0)
            copy_row((), out.sensing[k, i], table[i, :width])
        flow.add_square(out.R[k], table, width)
        for i in range(m):
            short()
            out.R[k, i, i] += attitudes.now.curvature[i]
        attitudes.now.variances.fill(0.0)
        copy_rows((), R, out.R[k])
        for i in range(m):
            estimate_slopes(H[i], table[i], held)
            z[i], variances[i] = wrap_angle(y[k, i] - table[i, -1], turns[i]), R[i, i]
            offsets[i] = table[i, -1] - inner(H[i], x)
            out.y[k, i] = z[i] + inner(H[i], x)
            z[i] = math.nan if doubted[k, i] else z[i]
            for j in range(size):
                variances[i] += H[i, j] * inner(P[j], H[i])
        sequential_update(x, P, H, R, z, rows)

        linearisation_point(point, x, held, k)
        _sense(sensing, attitudes, point, table)
        for i in range(m):
            if not math.isnan(out.y[k, i]) and variances[i] > 0.0:
                estimate_slopes(H[i], out.sensing[k, i], held)
                error = wrap_angle(table[i, -1] - offsets[i] - inner(H[i], x), turns[i])
                run[i] = run[i] + 1 if error**2 > _MAX_ERROR**2 * variances[i] else 0
                if run[i] >= _MAX_ERRORS_IN_A_ROW:
                    return TOO_NONLINEAR, k, i

        slopes, Q = out.motion[k], out.Q[k]
        if not (
            call_for_flag(attitudes.advance, motion, attitudes.now, point, lengths[k], slopes, Q)
            if attitudes.advance
            else flow.carry(motion, point, lengths[k], slopes, Q)
        ):
            return TOO_FAST, k, 0
        failed = _predict(x, P, point, held, out, k, squares) if k < samples - 1 else -1
        if failed >= 0:
            return STATE_NOT_FINITE, k, failed
    return FINISHED, samples - 1, 0
