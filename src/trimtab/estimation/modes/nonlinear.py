"""Nonlinear modes, each linearised at its own estimate as the filter goes: an EKF for each mode.

A pass made beforehand would not do: it would follow the outliers, and know nothing of the mixing.
Where an equation has no finite value, the mode is given NaN and so loses all of its weight.

The filters reach this code by its address. Called by name it would be linked into each of them, and
compiled again for every number of nonlinear modes. A mode's *binding* is a row of integers: that
address, or 0 for a linear mode, and then its packed `NonlinearMode`.
"""

import math

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.extended_filter import (
    HeldInputs,
    add_input_noise,
    all_finite,
    estimate_slopes,
    inner,
    linearisation_point,
)
from trimtab.estimation.modes.arrays import ModeDynamics, ModeSensors, NonlinearMode
from trimtab.jit.addresses import PACKED_WORDS, address_of, call, packing
from trimtab.jit.compile import addressed_kernel, helper, kernel
from trimtab.jit.vectors import at, short
from trimtab.model.flow import Equations, StateEquations, add_square, carry, evaluate
from trimtab.model.system import ROUNDING

# What is linearised: the step that leaves a sample, or the sample's readings.
MOTION, SENSING = 0, 1


def _example() -> NonlinearMode:
    """A mode with the types of any other."""
    f1, f2, f3, f4 = (np.zeros((1,) * axes) for axes in (1, 2, 3, 4))
    equations, index = Equations(0, f1, 0, 0), np.zeros((1, 1), np.int64)
    held, motion = HeldInputs(f2, f1, index[0], f2, f2, f2), StateEquations(equations, True, 0.0, 0)
    arrays = ModeDynamics(index, f3, f3, f3), ModeSensors(f4, f4, f3, f1)
    return NonlinearMode(0, 0, motion, equations, f1, held, f2, *arrays)


_store, _load = packing(_example())


@helper
def _cholesky(Q: Floats, G: Floats) -> None:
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
    own: NonlinearMode, x: Floats, k: int, point: Floats, slopes: Floats, Q: Floats
) -> None:
    """Write the mode's F, G and drive, from the point, slopes and Q that `advance` left."""
    n, step, held = len(Q), own.steps.interval[k, own.mode], own.held
    F, G, drive = at(own.steps.F, step), at(own.steps.G, step), at(own.steps.drive, k)
    for i in range(n):
        estimate_slopes(at(F, i)[: len(x)], at(slopes, i), held)
        drive[own.mode, i] = point[i] - inner(x, at(F, i))
    add_input_noise(held, k, slopes, F, Q)
    _cholesky(Q, G)
    for i in range(n, len(x)):
        short()
        F[i, i], G[i, i] = held.carried[k + 1, i - n], math.sqrt(held.added_variance[k + 1, i - n])


@helper
def _write_sensors(own: NonlinearMode, x: Floats, k: int, table: Floats) -> None:
    sensors, mode = own.sensors, own.mode
    H, R = at(at(sensors.H, k), mode), at(at(sensors.R, k), mode)
    for i in range(len(R)):
        row, finite = at(table, i), all_finite(at(table, i))
        for j in range(0 if finite else len(row)):
            short()
            row[j] = 0.0
        for j in range(len(R)):
            short()
            R[i, j] = 0.0 if finite or i != j else math.nan  # Harmless unless there is a reading.
        estimate_slopes(at(H, i)[: len(x)], row, own.held)
        sensors.y[k, mode, i] = own.readings[k, i] - row[-1] + inner(x, at(H, i))
    add_square(R, table, own.width)


@addressed_kernel
def _linearise(words: Ints, estimate: Floats, k: int, purpose: int) -> None:
    own = _load(words)
    n, point = own.motion.equations.rows, np.zeros(own.width)
    x = estimate[: n + len(own.held.tracked)]
    linearisation_point(point, x, own.held, k)
    if purpose == MOTION:
        slopes, Q = np.empty((n, own.width)), np.empty((n, n))
        if not carry(own.motion, point, own.lengths[k], slopes, Q):
            point[0] = math.nan
        _write_step(own, x, k, point, slopes, Q)
    else:
        table = np.zeros((own.sensing.rows, own.width + own.sensing.noises + 1))
        evaluate(own.sensing, point, table)
        _write_sensors(own, x, k, table)


@helper
def linearise(bindings: Ints, mode: int, x: Floats, k: int, purpose: int) -> None:
    """If the mode is nonlinear, write its step from sample k, or its sensors there, about x."""
    if bindings[mode, 0]:
        call(bindings[mode, 0], at(bindings, mode)[1:], x, k, purpose)


@kernel
def _pack(words: Ints, own: NonlinearMode) -> None:
    _store(words, own)


def bind(nonlinear: tuple[NonlinearMode, ...], modes: int) -> Ints:
    """A binding for each mode. They are valid for as long as the `nonlinear` modes are kept."""
    bindings = np.zeros((modes, 1 + PACKED_WORDS), np.int64)
    for own in nonlinear:
        bindings[own.mode, 0] = address_of(_linearise, bindings[0], np.zeros(1), 0, MOTION)
        _pack(bindings[own.mode, 1:], own)
    return bindings
