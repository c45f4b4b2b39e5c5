"""Nonlinear modes, each linearised at its own estimate as the filter goes.

A pass made beforehand would not do: it would follow the outliers, and know nothing of the mixing.
Where an equation has no finite value, the mode is given NaN and so loses all of its weight.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from trimtab.arrays import Floats
from trimtab.estimation.extended_filter import HeldInputs, all_finite, in_estimate, inner, locate
from trimtab.estimation.modes.arrays import NonlinearMode
from trimtab.estimation.modes.binding import MOTION, bound_curve
from trimtab.jit.compile import addressed_kernel, helper
from trimtab.jit.products import at, short
from trimtab.model.flow import ROUNDING, add_square, carry, evaluate


@helper
def _add_input_errors(held: HeldInputs, k: int, slopes: Floats, F: Floats, Q: Floats) -> None:
    """As `estimation.augmentation.with_input_noise`, for one step."""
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
def _factor(Q: Floats, G: Floats) -> None:
    """Fill the lower triangle of G with Cholesky's factor of Q, which may be singular."""
    for j in range(len(Q)):
        for i in range(j, len(Q)):
            rest = Q[i, j]
            for c in range(j):
                short()
                rest -= G[i, c] * G[j, c]
            if i == j:
                G[j, j] = 0.0 if rest <= ROUNDING * Q[j, j] else math.sqrt(rest)
            else:
                G[i, j] = rest / G[j, j] if G[j, j] else 0.0


@helper
def _write_step(
    curve: NonlinearMode, x: Floats, k: int, point: Floats, slopes: Floats, Q: Floats
) -> None:
    """From where `advance` has taken the point, and its slopes and noise."""
    n, step, held = len(Q), curve.steps.interval[k, curve.mode], curve.held
    F, G, drive = at(curve.steps.F, step), at(curve.steps.G, step), at(curve.steps.drive, k)
    for i in range(n):
        in_estimate(at(F, i)[: len(x)], at(slopes, i), held)
        drive[curve.mode, i] = point[i] - inner(x, at(F, i))
    _add_input_errors(held, k, slopes, F, Q)
    _factor(Q, G)
    for i in range(n, len(x)):
        short()
        F[i, i], G[i, i] = held.kept[k + 1, i - n], math.sqrt(held.added[k + 1, i - n])


@helper
def _write_sensors(curve: NonlinearMode, x: Floats, k: int, table: Floats) -> None:
    sensors, mode = curve.sensors, curve.mode
    H, R = at(at(sensors.H, k), mode), at(at(sensors.R, k), mode)
    for i in range(len(R)):
        row, finite = at(table, i), all_finite(at(table, i))
        for j in range(0 if finite else len(row)):
            short()
            row[j] = 0.0
        for j in range(len(R)):
            short()
            R[i, j] = 0.0 if finite or i != j else math.nan  # Harmless unless there is a reading.
        in_estimate(at(H, i)[: len(x)], row, curve.held)
        sensors.y[k, mode, i] = curve.readings[k, i] - row[-1] + inner(x, at(H, i))
    add_square(R, table, curve.width)


@addressed_kernel
def write_tangent(words: Any, estimate: Any, k: int, purpose: int) -> None:
    """What `binding.linearise` calls. Its first two arguments are pointers."""
    curve = bound_curve(words)
    n, point = curve.motion.equations.rows, np.zeros(curve.width)
    x = carray(estimate, n + len(curve.held.tracked))
    locate(point, x, curve.held, k)
    if purpose == MOTION:
        slopes, Q = np.empty((n, curve.width)), np.empty((n, n))
        if not carry(curve.motion, point, curve.lengths[k], slopes, Q):
            point[0] = math.nan
        _write_step(curve, x, k, point, slopes, Q)
    else:
        table = np.zeros((curve.sensing.rows, curve.width + curve.sensing.noises + 1))
        evaluate(curve.sensing, point, table)
        _write_sensors(curve, x, k, table)
