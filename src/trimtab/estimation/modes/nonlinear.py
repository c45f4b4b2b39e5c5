"""Nonlinear modes, each linearised at its own estimate as the filter goes: an EKF for each mode.

A pass made beforehand would not do: it would follow the outliers, and know nothing of the mixing.
Where an equation has no finite value, the mode is given NaN and so loses all of its weight.

The filters call this code by its address, so that each is compiled once for any number of nonlinear
modes. A mode's *binding* is that address, or 0 for a linear mode, and then its packed arrays.
"""

import math

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation import extended_filter as ekf
from trimtab.estimation.modes.arrays import ModeDynamics, ModeSensors
from trimtab.estimation.ud_filter import cholesky
from trimtab.jit.addresses import PACKED_WORDS, address_of, call, packing
from trimtab.jit.compile import addressed_kernel, helper, kernel
from trimtab.jit.vectors import at, short
from trimtab.model import flow

# What is linearised: the step that leaves a sample, or the sample's readings.
MOTION, SENSING = 0, 1

_Mode = tuple[ekf.NonlinearSystem, ModeDynamics, ModeSensors]


def _example() -> _Mode:
    """A mode with the types of any other."""
    f1, f2, f3, f4 = (np.zeros((1,) * axes) for axes in (1, 2, 3, 4))
    held = ekf.HeldInputs(f2, f1, np.zeros(1, np.int64), f2, f2, f2)
    model = ekf.NonlinearSystem(flow.EXAMPLE, flow.EXAMPLE.equations, 0, f1, held, f2, f1)
    return model, ModeDynamics(held.tracked[None], f3, f3, f3), ModeSensors(f4, f4, f3, f1)


_store, _load = packing(_example())


@addressed_kernel
def _linearise(words: Ints, mode: int, x: Floats, k: int, purpose: int) -> None:
    (motion, sensing, width, lengths, held, y, time), steps, sensors = _load(words)
    n, point = motion.equations.rows, np.zeros(width)
    x = x[: n + len(held.tracked)]
    ekf.linearisation_point(point, x, held, k)
    flow.set_time(motion.equations if purpose == MOTION else sensing, time[k])
    if purpose == MOTION:
        slopes, Q = np.empty((n, width)), np.empty((n, n))
        if not flow.carry(motion, point, lengths[k], slopes, Q):
            point[0] = math.nan
        F, G = at(steps.F, steps.interval[k, mode]), at(steps.G, steps.interval[k, mode])
        for i in range(n):
            ekf.estimate_slopes(at(F, i)[: len(x)], at(slopes, i), held)
            at(steps.drive, k)[mode, i] = point[i] - ekf.inner(x, at(F, i))
        ekf.add_input_noise(held, k, slopes, F, Q)
        cholesky(Q, G)
        for a in range(len(held.tracked)):
            short()
            F[n + a, n + a] = held.carried[k + 1, a]
            G[n + a, n + a] = math.sqrt(held.added_variance[k + 1, a])
        return
    table = np.zeros((sensing.rows, width + sensing.noises + 1))
    flow.evaluate(sensing, point, table)
    H, R = at(at(sensors.H, k), mode), at(at(sensors.R, k), mode)
    for i in range(len(R)):
        row = at(table, i)
        at(R, i).fill(0.0)
        if not ekf.all_finite(row):
            row.fill(0.0)
            R[i, i] = math.nan  # Harmless unless there is a reading.
        ekf.estimate_slopes(at(H, i)[: len(x)], row, held)
        sensors.y[k, mode, i] = y[k, i] - row[-1] + ekf.inner(x, at(H, i))
    flow.add_square(R, table, width)


@helper
def linearise(bindings: Ints, mode: int, x: Floats, k: int, purpose: int) -> None:
    """If the mode is nonlinear, write its step from sample k, or its sensors there, about x."""
    if bindings[mode, 0]:
        call(bindings[mode, 0], at(bindings, mode)[1:], mode, x, k, purpose)


@kernel
def _pack(words: Ints, mode: _Mode) -> None:
    _store(words, mode)


def bind(models: dict[int, ekf.NonlinearSystem], steps: ModeDynamics, sensors: ModeSensors) -> Ints:
    """A binding for each mode. They are valid for as long as the nonlinear `models` are kept."""
    bindings = np.zeros((steps.interval.shape[1], 1 + PACKED_WORDS), np.int64)
    for mode, model in models.items():
        bindings[mode, 0] = address_of(_linearise, bindings[0], 0, np.zeros(1), 0, MOTION)
        _pack(bindings[mode, 1:], (model, steps, sensors))
    return bindings
