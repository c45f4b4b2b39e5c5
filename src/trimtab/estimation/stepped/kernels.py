"""One measurement update, or one time update, of the Kalman filter.

Each is tried in the conventional form, on P. If it loses precision it is done again in the UD form,
which then stays in use until P is well conditioned. The equations are those of
`conventional_filter` and `ud_filter`.

Its s states are the model's, any for a noise that states and sensors share, and last the error in
each measured input, which lasts for as long as that input is held. The kernels find their arrays
through one row of integers, since Python would take longer to pass them than the step takes.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.ud_filter import cholesky, orthogonalise, ud_covariance
from trimtab.estimation.update.conventional import MIN_RETAINED, conventional_update
from trimtab.estimation.update.sequential import AGREEMENT, LOG_TWO_PI, decorrelate, wrap_angle
from trimtab.estimation.update.ud import difference, times_u, ud_update
from trimtab.jit import vectors
from trimtab.jit.addresses import PACKED_WORDS, packing
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import add_row, at, copy_row, copy_rows, dot, short, weighted_dot
from trimtab.model.system import Trace

# What a step returns
DONE, INFINITE, NO_INPUT, CONTRADICTION, OVERFLOW = range(5)
# The parts of a step, in the order in which they are done. `INPUTS` checks and takes those that are
# given, for a time update or else, with `READINGS`, for a measurement update.
READINGS, INPUTS, INNOVATE, UPDATE, PREDICT = (1 << bit for bit in range(5))

# P is well conditioned if each state keeps this share of its variance, given the later ones.
_WELL_CONDITIONED = 1e-3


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
    factored: bool  # whether U and D are in use. P is kept up to date either way.
    gate: float
    log_likelihood: float
    culprit: int  # the reading that contradicts those before it


class Arrays(NamedTuple):
    """x ← F x + B u + w and y = H x + E u + v, for m sensors and p inputs."""

    totals: Records[Totals]  # (1,)
    sensors: Records[SensorState]  # (m,)
    inputs: Records[InputState]  # (p,)
    readings: Floats  # (m,), as given
    given: Floats  # (p,), likewise
    u: Floats  # (p + 1,): the held inputs, and 1
    x: Floats  # (s,)
    P: Floats  # (s, s)
    U: Floats  # (s, s)
    D: Floats  # (s,)
    F: Floats  # (s, s)
    B: Floats  # (s, p + 1)
    Q: Floats  # (s, s)
    H: Floats  # (m, s)
    E: Floats  # (m, p + 1)
    R: Floats  # (m, m)
    z: Floats  # (m,): the innovations
    S: Floats  # (m, m)
    used: Floats  # (m,): z, or NaN where it is gated
    peaks: Floats  # (2, s): the `work` of `conventional_update`
    mix: Floats  # (m, m). This and the rest are scratch.
    noise: Floats
    HP: Floats
    W: Floats
    weights: Floats
    rows: Floats
    squares: Floats


def allocate(s: int, m: int, p: int) -> Arrays:
    given = (m,), (p,), (p + 1,), (s,), (s, s), (s, s), (s,)
    matrices = (s, s), (s, p + 1), (s, s), (m, s), (m, p + 1), (m, m), (m,), (m, m), (m,), (2, s)
    scratch = (m, m), (m,), (m, s), (s, 2 * s), (2 * s,), (4, s), (2, s, s)
    records = Totals.zeros(1), SensorState.zeros(m), InputState.zeros(p)
    return Arrays(*records, *map(np.zeros, (*given, *matrices, *scratch)))


def _trace_for(m: int, s: int) -> Trace:
    """What `conventional_update` fills for one sample."""
    moments = np.zeros((0, 0)), np.zeros((0, 0, 0)), np.zeros((1, m)), np.zeros((1, m, m))
    whitened = np.zeros((1, m, m)), np.zeros((1, m)), np.zeros((1, m, s))
    return Trace(*moments, np.zeros(1, np.int64), *whitened)


_store, _load = packing(allocate(1, 1, 1))
_store_trace, _load_trace = packing(_trace_for(1, 1))


@lean_kernel
def _pack(words: Ints, arrays: Arrays, trace: Trace) -> None:
    _store(words, arrays)
    _store_trace(words[PACKED_WORDS:], trace)


def bind(arrays: Arrays) -> tuple[Ints, object]:
    """The words for `step`, and what must be kept with the arrays while they are used."""
    words, trace = np.zeros(2 * PACKED_WORDS, np.int64), _trace_for(*arrays.H.shape)
    _pack(words, arrays, trace)
    return words, trace


@helper
def _check(words: Ints, updating: bool) -> int:
    a = _load(words)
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
def _take_inputs(words: Ints) -> None:
    """A new sample of a measured input has a new error."""
    a = _load(words)
    for j in range(len(a.given)):
        short()
        one, value = a.inputs[j], a.given[j]
        a.given[j], one.sampled = math.nan, one.sampled or not math.isnan(value)
        value = value if one.sampled else one.default
        if math.isnan(value) or (one.fresh and value == a.u[j]):
            continue
        a.u[j], one.fresh, e = value, True, one.error
        if e < 0:
            continue
        for i in range(len(a.x)):
            short()
            a.P[i, e] = a.P[e, i] = 0.0
        a.x[e], a.P[e, e], a.peaks[1, e] = 0.0, one.noise**2, 0.0
        if a.totals[0].factored:
            _renew_factors(a.U, a.D, a.W, a.weights, e, one.noise)


@routine
def _renew_factors(U: Floats, D: Floats, W: Floats, weights: Floats, e: int, noise: float) -> None:
    s = len(D)
    for i in range(s):
        for c in range(s):
            short()
            W[i, c], W[i, s + c] = U[i, c] * (i != e), 0.0
        weights[i], weights[s + i] = D[i], 1.0
    W[e, s] = noise
    _orthogonalise(W, weights, U, D)


@helper
def _innovate(words: Ints) -> None:
    a = _load(words)
    m, gate = len(a.z), a.totals[0].gate
    if a.totals[0].factored:
        for i in range(m):
            times_u(at(a.H, i), a.U, 0, at(a.HP, i))
        ud_covariance(a.HP, a.D, a.S)
    else:
        vectors.multiply((), a.HP, 0.0, 1.0, a.H, a.P)
        for i in range(m):
            for j in range(i + 1):
                short()
                a.S[i, j] = a.S[j, i] = dot((), at(a.HP, i), at(a.H, j))
    for i in range(m):
        short()
        sensor, y = a.sensors[i], a.readings[i]
        predicted = dot((), at(a.H, i), a.x) + dot((), at(a.E, i), a.u)
        repeated = sensor.hold and y == sensor.last
        a.z[i] = math.nan if repeated else wrap_angle(y - predicted, sensor.turn)
        sensor.last = sensor.last if math.isnan(y) else y
        add_row((), at(a.S, i), 1.0, at(a.R, i))
        sensor.gated = abs(a.z[i]) > gate * math.sqrt(a.S[i, i])
        a.used[i] = math.nan if sensor.gated else a.z[i]


@helper
def _conventional_update(words: Ints) -> bool:
    """Returns False, and leaves x and P as they were, if precision is lost."""
    a = _load(words)
    trace, shift, P = _load_trace(words[PACKED_WORDS:]), at(a.rows, 0), at(a.squares, 0)
    shift.fill(0.0)
    copy_rows((), P, a.P)
    found = conventional_update((), (a.used, a.H, a.R), shift, P, a.peaks, trace, 0)
    if math.isnan(found):
        return False
    copy_rows((), a.P, P)
    add_row((), a.x, 1.0, shift)
    a.totals[0].log_likelihood += found
    return True


@helper
def _ud_update(words: Ints) -> bool:
    """Returns whether readings with no noise contradict each other."""
    a = _load(words)
    h, f, cross, shift = at(a.rows, 0), at(a.rows, 1), at(a.rows, 2), at(a.rows, 3)
    decorrelate(a.R, a.used, a.mix, a.noise)
    shift.fill(0.0)
    contradicted = False
    for i in range(len(a.z)):
        if math.isnan(a.used[i]):
            continue
        residual, magnitude = a.z[i], abs(a.readings[i]) + abs(a.z[i])
        copy_row((), h, at(a.H, i))
        for q in range(i):
            short()
            if a.mix[i, q] != 0.0:
                residual += a.mix[i, q] * a.z[q]
                magnitude += abs(a.mix[i, q] * a.readings[q])
                for j in range(len(h)):
                    short()
                    h[j] = difference(h[j], -a.mix[i, q] * a.H[q, j])
        residual -= dot((), h, shift)
        times_u(h, a.U, 0, f)
        variance = ud_update(a.U, a.D, f, a.noise[i], cross)
        if variance > 0.0:
            add_row((), shift, residual / variance, cross)
            deviance = LOG_TWO_PI + math.log(variance) + residual * residual / variance
            a.totals[0].log_likelihood -= deviance / 2
            continue
        for j in range(len(h)):
            short()
            magnitude += abs(h[j] * a.x[j])
        if abs(residual) > AGREEMENT * magnitude:
            contradicted, a.totals[0].culprit = True, i
    add_row((), a.x, 1.0, shift)
    ud_covariance(a.U, a.D, a.P)
    return contradicted


@helper
def _conventional_prediction(words: Ints) -> bool:
    """Returns False, and leaves P as it was, if precision is lost."""
    a = _load(words)
    s, P, FP, variances = len(a.x), at(a.squares, 0), at(a.squares, 1), at(a.rows, 0)
    vectors.multiply((), FP, 0.0, 1.0, a.F, a.P)
    for i in range(s):
        variances[i] = a.P[i, i]
        for j in range(i):
            short()
            FP[i, j], FP[j, i] = FP[j, i], FP[i, j]
    copy_rows((), P, a.Q)
    vectors.multiply((), P, 1.0, 1.0, a.F, FP)
    for i in range(s):
        short()
        if P[i, i] < MIN_RETAINED * weighted_dot((), variances, at(a.F, i), at(a.F, i)):
            return False
    vectors.symmetrise((), P)
    copy_rows((), a.P, P)
    return True


@helper
def _ud_prediction(words: Ints) -> None:
    a = _load(words)
    s = len(a.x)
    _append_root(a.Q, at(a.squares, 0), a.W, a.weights)
    for i in range(s):
        short()
        times_u(at(a.F, i), a.U, 0, at(a.W, i))
        a.weights[i] = a.D[i]
    _orthogonalise(a.W, a.weights, a.U, a.D)
    ud_covariance(a.U, a.D, a.P)
    a.totals[0].factored = False
    for i in range(s):
        short()
        a.peaks[1, i] = 0.0
        a.totals[0].factored |= a.D[i] < _WELL_CONDITIONED * a.P[i, i]


@routine
def _append_root(covariance: Floats, G: Floats, W: Floats, weights: Floats) -> None:
    """W = [0 G], with weights of 1, for G Gᵀ = `covariance`."""
    cholesky(covariance, G)
    for i in range(len(G)):
        weights[i] = weights[len(G) + i] = 1.0
        for c in range(len(G)):
            short()
            W[i, c], W[i, len(G) + c] = 0.0, G[i, c] if c <= i else 0.0


@routine
def _orthogonalise(W: Floats, weights: Floats, U: Floats, D: Floats) -> None:
    orthogonalise(W, weights, U, D)


@lean_kernel
def step(words: Ints, parts: int) -> int:
    """Do some parts of a step, with one update at the most. A check that fails changes nothing."""
    a = _load(words)
    totals, moved = a.totals[0], at(a.rows, 0)
    if parts & INPUTS:
        refusal = _check(words, parts & READINGS != 0)
        if refusal != DONE:
            return refusal
        _take_inputs(words)
    if parts & INNOVATE:
        _innovate(words)
    if parts & PREDICT:
        for i in range(len(a.x)):
            short()
            moved[i] = dot((), at(a.F, i), a.x) + dot((), at(a.B, i), a.u)
        copy_row((), a.x, moved)
        for j in range(len(a.inputs)):
            short()
            a.inputs[j].fresh = False
    if not totals.factored and (
        (parts & UPDATE and not _conventional_update(words))
        or (parts & PREDICT and not _conventional_prediction(words))
    ):
        _append_root(a.P, at(a.squares, 0), a.W, a.weights)
        _orthogonalise(a.W, a.weights, a.U, a.D)
        totals.factored = True
    if totals.factored and parts & UPDATE and _ud_update(words):
        return CONTRADICTION
    if totals.factored and parts & PREDICT:
        _ud_prediction(words)
    for j in range(len(a.x)):
        short()
        if not math.isfinite(a.x[j] + a.P[j, j]):
            return OVERFLOW
    return DONE
