"""Where to linearise a model, and on which turn to take an angle.

Both depend on the filter's own estimates, so these kernels follow those with a small filter in
Joseph's form. What they return is a linear problem: every result comes from the main filter on it.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.update.joseph import sequential_update
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import add_rows, at, copy_row, copy_rows, dot_of_first, short
from trimtab.model.flow import (
    Equations,
    Motion,
    add_square,
    carry,
    evaluate,
    transform,
)
from trimtab.model.system import System

# Why a pass stopped.
FINISHED, STATE_NOT_FINITE, SENSOR_NOT_FINITE, TOO_FAST, TOO_CURVED = range(5)

# A linearisation has failed when the updates miss what it promised by this many standard
# deviations of the innovation, this many times in a row. A faulty sensor alone does not do that.
_MISS = 5.0
_MOST_MISSES = 30


class HeldInputs(NamedTuple):
    """The p inputs at each of N samples, each held from its last sample.

    An error that lasts for one interval and reaches no sensor directly is just process noise. The a
    inputs whose errors do more are `tracked`, by a state each: the held value minus the truth.
    Across a pause in the log the truth does not keep one value, so there the error also moves each
    state on its own.
    """

    values: Floats  # (N, p)
    variance: Floats  # (p,) of one sample; zero where the input is tracked
    tracked: Ints  # (a,)
    kept: Floats  # (N, a): 1 where the error carries over from the sample before, else 0
    added: Floats  # (N, a): the variance that the error gains at this sample
    loose: Floats  # (N, a): the variance with which it moves each state on its own, in a pause


class Linearisation(NamedTuple):
    """A model linearised at each sample, with slopes in the states and then in the drivers."""

    motion: Floats  # (N, n, n + q)
    Q: Floats  # (N, n, n)
    drive: Floats  # (N, n)
    sensing: Floats  # (N, m, n + q)
    R: Floats  # (N, m, m)
    y: Floats  # (N, m): the readings on entry, and then less all that does not multiply a state


@helper
def nearest_turn(angle: float, turn: float) -> float:
    return angle - turn * np.floor(angle / turn + 0.5) if turn else angle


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
            z[i] = nearest_turn(raw, turns[i])
            if math.isfinite(raw):
                y[k, i] += z[i] - raw
        sequential_update(x, P, H, R, z, work)
        F, Q = system.F[system.interval[k]], system.Q[system.interval[k]]
        transform(P, F, scratch)
        for i in range(n):
            moved[i] = inner(F[i], x) + at(system.drive, k)[i]
        add_rows((), P, Q)
        x, moved = moved, x


@helper
def locate(point: Floats, x: Floats, held: HeldInputs, k: int) -> None:
    """The point for the estimate x, which holds the states and then the tracked errors."""
    n = len(x) - len(held.tracked)
    for j in range(n):
        point[j] = x[j]
    for j in range(held.values.shape[1]):
        point[n + j] = held.values[k, j]
    for a in range(len(held.tracked)):
        point[n + held.tracked[a]] -= x[n + a]


@helper
def in_estimate(out: Floats, slopes: Floats, held: HeldInputs) -> None:
    """Turn a row of slopes in the point into slopes in the estimate."""
    n = len(out) - len(held.tracked)
    for j in range(n):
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
            Q[i, i] += F[i, n + a] ** 2 * held.loose[k, a]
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
        in_estimate(F[i], slopes[i], held)
        out.drive[k, i] = point[i] - inner(F[i], x)
        if not (
            all_finite(out.drive[k, i : i + 1])
            and all_finite(slopes[i])
            and all_finite(out.Q[k, i])
        ):
            return i
    for i in range(n, len(x)):
        F[i, i] = held.kept[k + 1, i - n]
    transform(P, F, work[1])
    add_rows((), P, out.Q[k])
    add_input_noise(held, k, slopes, F, P)
    for i in range(n):
        x[i] = point[i]
        if not math.isfinite(P[i, i]):
            return i
    for i in range(n, len(x)):
        x[i] *= F[i, i]
        P[i, i] += held.added[k + 1, i - n]
    return -1


@kernel
def linearise(
    motion: Motion,
    sensing: Equations,
    turns: Floats,
    lengths: Floats,
    held: HeldInputs,
    x: Floats,
    P: Floats,
    out: Linearisation,
) -> tuple[int, int, int]:
    """Fill `out`, which begins as zeros, along the extended filter from the prior x and P.

    The prior covers the tracked errors too, and is used up. `lengths` (N,) are the intervals.
    Returns why the pass stopped, at which sample, and in which state or sensor.
    """
    (samples, m, width), size = out.sensing.shape, len(x)
    point, table = np.zeros(width), np.zeros((m, width + sensing.noises + 1))
    H, R, z = np.empty((m, size)), np.empty((m, m)), np.empty(m)
    rows, squares = np.empty((3, size)), np.zeros((2, size, size))
    offsets, spreads, misses = np.empty(m), np.empty(m), np.zeros(m)
    for k in range(samples):
        locate(point, x, held, k)
        evaluate(sensing, point, table)
        for i in range(m):
            if not all_finite(table[i]):
                if not math.isnan(out.y[k, i]):
                    return SENSOR_NOT_FINITE, k, i
                table[i].fill(0.0)
            copy_row((), out.sensing[k, i], table[i, :width])
        add_square(out.R[k], table, width)
        copy_rows((), R, out.R[k])
        for i in range(m):
            in_estimate(H[i], table[i], held)
            z[i], spreads[i] = nearest_turn(out.y[k, i] - table[i, -1], turns[i]), R[i, i]
            offsets[i] = table[i, -1] - inner(H[i], x)
            out.y[k, i] = z[i] + inner(H[i], x)
            for j in range(size):
                spreads[i] += H[i, j] * inner(P[j], H[i])
        sequential_update(x, P, H, R, z, rows)

        locate(point, x, held, k)
        evaluate(sensing, point, table)
        for i in range(m):
            if not math.isnan(out.y[k, i]) and spreads[i] > 0.0:
                in_estimate(H[i], out.sensing[k, i], held)
                miss = nearest_turn(table[i, -1] - offsets[i] - inner(H[i], x), turns[i])
                misses[i] = misses[i] + 1 if miss**2 > _MISS**2 * spreads[i] else 0
                if misses[i] >= _MOST_MISSES:
                    return TOO_CURVED, k, i

        length = lengths[k] if k < samples - 1 else 0.0
        if not carry(motion, point, length, out.motion[k], out.Q[k]):
            return TOO_FAST, k, 0
        failed = _predict(x, P, point, held, out, k, squares) if k < samples - 1 else -1
        if failed >= 0:
            return STATE_NOT_FINITE, k, failed
    return FINISHED, samples - 1, 0
