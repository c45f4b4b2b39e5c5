"""One measurement update, or one time update, of the Bierman–Thornton UD filter.

A filter that is stepped by hand has no second pass to fall back on, so it always carries
P = U D Uᵀ. The equations are those of `ud_filter` and `update.ud`.

Its s states are the model's, any for a noise that states and sensors share, and last the error in
each measured input, which lasts for as long as that input is held. The kernels find their arrays
through one row of integers, since Python would take longer to pass them than the step takes.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.ud_filter import cholesky, orthogonalise, ud_covariance
from trimtab.estimation.update.sequential import AGREEMENT, LOG_TWO_PI, decorrelate, wrap_angle
from trimtab.estimation.update.ud import difference, times_u, ud_update
from trimtab.jit.addresses import packing
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import add_row, copy_row, dot_of_first, short

# What a kernel returns
DONE, INFINITE, NO_INPUT, CONTRADICTION, OVERFLOW = range(5)
# The parts of `step`, in the order in which they are done. `INPUTS` checks and takes those that are
# given, for a time update or else, with `READINGS`, for a measurement update.
READINGS, INPUTS, INNOVATE, UPDATE, FACTOR, PREDICT, RESET = (1 << bit for bit in range(7))


class SensorState(Record):
    turn: float  # 0 unless it is an angle
    hold: bool
    last: float  # its latest reading
    gated: bool


class InputState(Record):
    noise: float
    error: int  # the place of its error among the states, or -1
    default: float
    read: bool  # by a sensor's equation
    sampled: bool  # ever
    fresh: bool  # since the last time update


class Totals(Record):
    gate: float
    log_likelihood: float
    culprit: int  # the reading that contradicts those before it


class Arrays(NamedTuple):
    """x ← F x + B u + G w and y = H x + E u + v, for m sensors and p inputs."""

    totals: Records[Totals]  # (1,)
    sensors: Records[SensorState]  # (m,)
    inputs: Records[InputState]  # (p,)
    readings: Floats  # (m,), as given
    given: Floats  # (p,), likewise
    u: Floats  # (p + 1,): the held inputs, and 1
    x: Floats  # (s,)
    U: Floats  # (s, s)
    D: Floats  # (s,)
    F: Floats  # (s, s)
    B: Floats  # (s, p + 1)
    Q: Floats  # (s, s), from which `FACTOR` finds G
    G: Floats  # (s, s)
    H: Floats  # (m, s)
    E: Floats  # (m, p + 1)
    R: Floats  # (m, m)
    z: Floats  # (m,): the innovations
    S: Floats  # (m, m)
    used: Floats  # (m,): z, or NaN where it is gated
    mix: Floats  # (m, m), and the rest are scratch
    noise: Floats
    HU: Floats
    W: Floats  # (s, 2 s). `RESET` sets P to W Wᵀ.
    weights: Floats
    rows: Floats


def allocate(s: int, m: int, p: int) -> Arrays:
    given = (m,), (p,), (p + 1,), (s,), (s, s), (s,)
    matrices = (s, s), (s, p + 1), (s, s), (s, s), (m, s), (m, p + 1), (m, m)
    rest = (m,), (m, m), (m,), (m, m), (m,), (m, s), (s, 2 * s), (2 * s,), (4, s)
    records = Totals.zeros(1), SensorState.zeros(m), InputState.zeros(p)
    return Arrays(*records, *map(np.zeros, (*given, *matrices, *rest)))


_store, _load = packing(allocate(1, 1, 1))


@lean_kernel
def bind(words: Ints, arrays: Arrays) -> None:
    """The words are valid for as long as the arrays are kept."""
    _store(words, arrays)


@helper
def _check(a: Arrays, updating: bool) -> int:
    for value in a.readings if updating else a.given:
        if math.isinf(value):
            return INFINITE
    for j in range(len(a.given)):
        short()
        one = a.inputs[j]
        if math.isinf(a.given[j]):
            return INFINITE
        unknown = math.isnan(a.given[j]) and math.isnan(one.default) and not one.sampled
        if unknown and (one.read or not updating):
            return NO_INPUT
    return DONE


@helper
def _take_inputs(a: Arrays) -> bool:
    """A new sample of a measured input has a new error. Returns whether any has.

    W and the weights are then those of the new P.
    """
    s, renewed = len(a.x), False
    for j in range(len(a.given)):
        short()
        one, value = a.inputs[j], a.given[j]
        a.given[j], one.sampled = math.nan, one.sampled or not math.isnan(value)
        value = value if one.sampled else one.default
        if math.isnan(value) or (one.fresh and value == a.u[j]):
            continue
        a.u[j], one.fresh = value, True
        if one.error < 0:
            continue
        for i in range(0 if renewed else s):
            for c in range(s):
                a.W[i, c], a.W[i, s + c] = a.U[i, c], 0.0
            a.weights[i], a.weights[s + i] = a.D[i], 1.0
        for c in range(s):
            a.W[one.error, c] = 0.0
        a.x[one.error], a.W[one.error, s + one.error], renewed = 0.0, one.noise, True
    return renewed


@helper
def _innovate(a: Arrays) -> None:
    s, m, gate = len(a.x), len(a.z), a.totals[0].gate
    for i in range(m):
        short()
        sensor, y = a.sensors[i], a.readings[i]
        predicted = dot_of_first(a.H[i], a.x, s) + dot_of_first(a.E[i], a.u, len(a.u))
        repeated = sensor.hold and y == sensor.last
        a.z[i] = math.nan if repeated else wrap_angle(y - predicted, sensor.turn)
        sensor.last = sensor.last if math.isnan(y) else y
        times_u(a.H[i], a.U, 0, a.HU[i])
    ud_covariance(a.HU, a.D, a.S)
    for i in range(m):
        short()
        add_row((), a.S[i], 1.0, a.R[i])
        a.sensors[i].gated = abs(a.z[i]) > gate * math.sqrt(a.S[i, i])
        a.used[i] = math.nan if a.sensors[i].gated else a.z[i]


@helper
def _update(a: Arrays) -> int:
    s, (h, f, cross, shift) = len(a.x), (a.rows[0], a.rows[1], a.rows[2], a.rows[3])
    decorrelate(a.R, a.used, a.mix, a.noise)
    result = DONE
    for j in range(s):
        shift[j] = 0.0
    for i in range(len(a.z)):
        if math.isnan(a.used[i]):
            continue
        residual, magnitude = a.z[i], abs(a.readings[i]) + abs(a.z[i])
        copy_row((), h, a.H[i])
        for q in range(i):
            short()
            if a.mix[i, q] != 0.0:
                residual += a.mix[i, q] * a.z[q]
                magnitude += abs(a.mix[i, q] * a.readings[q])
                for j in range(s):
                    h[j] = difference(h[j], -a.mix[i, q] * a.H[q, j])
        residual -= dot_of_first(h, shift, s)
        times_u(h, a.U, 0, f)
        variance = ud_update(a.U, a.D, f, a.noise[i], cross)
        if variance > 0.0:
            add_row((), shift, residual / variance, cross)
            deviance = LOG_TWO_PI + math.log(variance) + residual * residual / variance
            a.totals[0].log_likelihood -= deviance / 2
            continue
        for j in range(s):
            short()
            magnitude += abs(h[j] * a.x[j])
        if abs(residual) > AGREEMENT * magnitude:
            result, a.totals[0].culprit = CONTRADICTION, i
    add_row((), a.x, 1.0, shift)
    return result


@helper
def _predict(a: Arrays) -> None:
    """Move x on, and fill W and the weights with those of the new P."""
    s, moved = len(a.x), a.rows[0]
    for i in range(s):
        short()
        moved[i] = dot_of_first(a.F[i], a.x, s) + dot_of_first(a.B[i], a.u, len(a.u))
        times_u(a.F[i], a.U, 0, a.W[i])
        copy_row((), a.W[i, s:], a.G[i])
        a.weights[i], a.weights[s + i] = a.D[i], 1.0
    copy_row((), a.x, moved)
    for j in range(len(a.inputs)):
        short()
        a.inputs[j].fresh = False


@routine
def _refactor(W: Floats, weights: Floats, U: Floats, D: Floats) -> None:
    orthogonalise(W, weights, U, D)


@lean_kernel
def step(words: Ints, parts: int) -> int:
    """Do some parts of a step. A check that fails changes nothing."""
    a = _load(words)
    result = _check(a, bool(parts & READINGS)) if parts & INPUTS else DONE
    if result != DONE:
        return result
    if parts & INPUTS and _take_inputs(a):
        _refactor(a.W, a.weights, a.U, a.D)
    if parts & INNOVATE:
        _innovate(a)
    if parts & UPDATE:
        result = _update(a)
    if parts & FACTOR:
        cholesky(a.Q, a.G)
    if parts & PREDICT:
        _predict(a)
    if parts & (PREDICT | RESET):
        _refactor(a.W, a.weights, a.U, a.D)
    for j in range(len(a.x)):
        short()
        if not math.isfinite(a.x[j] + a.D[j]):
            return OVERFLOW
    return result
