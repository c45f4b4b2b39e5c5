"""The Kalman filter of one fault hypothesis, with the faults' sizes as augmented states.

A bias, or a stuck actuator's position, adds one constant state; a drift adds a level and a rate; a
scale error adds one state, about which the step is linearised as in an extended Kalman filter. A
noisy sensor adds to R, and a spike leaves one reading out.

Prediction and update are one step. With A the states' rows of the step matrix and N the covariance
of its noise, z = (y, x) has the mean (u, 1, x̂) @ matrix and the covariance J = Aᵀ P A + N.
Each reading j then conditions it in turn, which is the sequential conventional update:

    z ← z + J[j] (y[j] − z[j]) / J[j, j],    J ← J − J[j]ᵀ J[j] / J[j, j].

Anderson and Moore (1979), Optimal Filtering.
"""

import math

import numpy as np

from trimtab.control.workspace import (
    FILTERS,
    HISTORY,
    INVERSE_SIGMA,
    RESIDUAL,
    WHITENED,
    HypothesisBank,
)
from trimtab.jit.compile import helper, routine
from trimtab.jit.handles import apart
from trimtab.jit.padded import WIDTH, add, add_all, copy, mix, product, put, sweep
from trimtab.jit.products import short
from trimtab.model.faults import BIAS, DRIFT, NOISE, SCALE, SOUND, SPIKE, STUCK

_ROUNDING = 1e-14  # of its prior variance: a reading with less left is redundant, and is skipped
_SETTLED = 1e-9  # the relative change of a variance in one step, below which it is steady
_TAIL = 9.0  # cap on the χ² of a noisy sensor's sample, since its variance is only estimated
_MEMORY = 32  # samples over which that noise is measured


@helper
def history_slot(k: int) -> int:
    """The place in `x` and `P` of the accepted filter's moments just before sample k."""
    return FILTERS + k % HISTORY


@helper
def states_for(kind: int) -> int:
    """How many augmented states a fault of this kind has."""
    return 2 if kind == DRIFT else 1 if kind in (BIAS, SCALE, STUCK) else 0


@helper
def scale_of(f: HypothesisBank, h: int, b: int) -> float:
    """Suspect b's relative scale error under hypothesis h. A stuck actuator's is −1."""
    fault = f.modes[h, b]
    if fault.kind == SCALE:
        return float(f.x[h, fault.slot])
    return -1.0 if fault.kind == STUCK else 0.0


@helper
def build_matrix(f: HypothesisBank, h: int, k: int) -> None:
    """Set `f.matrix` to hypothesis h's augmented step to sample k, linearised about `f.point`.

    The fault states' entries of `f.point` are set to match.
    """
    status = f.status[0]
    left, ahead, known = status.left, status.p + 1, status.p + 1 + status.n
    stop = left + f.hypotheses[h].size
    nominal = k > 0 and not f.hypotheses[h].faults
    if nominal and status.matrix_current:
        return
    status.matrix_current = nominal
    copy(f.matrix, f.stages[min(k, 1)], known, stop)
    for b in range(status.suspects if f.hypotheses[h].faults else 0):
        fault = f.modes[h, b]
        kind, row = fault.kind, ahead + fault.slot
        if kind in (SCALE, STUCK):
            scale = scale_of(f, h, b)
            for d in range(known):
                add(f.matrix, d, scale, f.slopes[b], d, 0, stop)
        for part in range(states_for(kind)):
            if kind == SCALE:
                mix(f.matrix[row], f.point, f.slopes[b], known, 0, stop)
            else:
                put(f.matrix, row + part, k - fault.onset if part else 1.0, f.effects, b, stop)
            f.matrix[row + part, left + fault.slot + part] = 1.0
            f.point[row + part] = 0.0 if kind == SCALE else f.x[h, fault.slot + part]


@helper
def advance(f: HypothesisBank, h: int, k: int, with_likelihood: bool) -> float:
    """Step filter h through sample k of the history buffer, and return the innovation's χ².

    `with_likelihood` adds log det of the innovation covariance, to give −2 log-likelihood. Without
    it, a steady covariance is not stepped. The result is NaN if the filter's numbers are corrupt.
    """
    status, hypothesis, sample = f.status[0], f.hypotheses[h], f.samples[k % HISTORY]
    m, p, left, size = status.m, status.p, status.left, hypothesis.size
    x, J, vectors, stop = f.x[h], f.joint, f.vectors, left + size
    for j in range(p):
        short()
        f.point[j] = sample[m + j]
    f.point[p] = 1.0
    for i in range(status.n):
        short()
        f.point[p + 1 + i] = x[i]
    build_matrix(f, h, k)
    residual, may_settle = vectors[RESIDUAL], not (with_likelihood or hypothesis.faults)
    mix(residual, f.point, f.matrix, p + 1 + size, 0, stop)
    for i in range(status.n, size):
        short()
        residual[left + i] = x[i]
    for i in range(m):
        short()
        error, wrap = residual[i] - sample[i], f.suspects[i].wrap
        residual[i] = error - wrap * np.floor(error / wrap + 0.5) if wrap else error
        may_settle &= not math.isnan(error)
    cost = square = 0.0
    if not (may_settle and status.steady > 1):
        shared = k < len(f.cached_P) and not (
            with_likelihood or hypothesis.faults or status.model_changed
        )
        cost = (
            _cached_covariance(f, h, k, may_settle)
            if shared
            else _covariance_step(f, h, k, with_likelihood, may_settle)
        )
    for j in range(m):
        inverse_sigma = vectors[INVERSE_SIGMA, j]
        whitened = -residual[j] * inverse_sigma if inverse_sigma else 0.0
        if inverse_sigma:
            add(vectors, RESIDUAL, whitened * inverse_sigma, J, j, j - j % WIDTH, stop)
        vectors[WHITENED, j], square = whitened, square + whitened * whitened
    for i in range(size):
        short()
        x[i] = residual[left + i]
        cost += 0.0 * x[i]
    hypothesis.chi_square = square
    return cost + square


@routine
def _cached_covariance(f: HypothesisBank, h: int, k: int, may_settle: bool) -> float:
    """`_covariance_step`, memoised: until a fault, every flight has the same covariances."""
    apart()
    status, sample, P, joint = f.status[0], f.samples[k % HISTORY], f.P[h], f.cached_joint[k]
    n, m, left, before, after = status.n, status.m, status.left, f.cached_P[k, 0], f.cached_P[k, 1]
    known = joint[m + 1, left] > 0  # 1 once the entry is written, and 2 if it had settled
    for i in range(m):
        short()
        known &= joint[m + 1, i] == math.isnan(sample[i])
    for i in range(n):
        for j in range(i + 1):
            short()
            known &= before[i, j] == P[i, j]
    if known:
        copy(P, after, n, n)
        copy(f.joint, joint, m, left + n)
        put(f.vectors, INVERSE_SIGMA, 1.0, joint, m, m)
        status.steady = status.steady + 1 if joint[m + 1, left] > 1 else 0
        return 0.0
    copy(before, P, n, n)
    cost = _covariance_step(f, h, k, False, may_settle)
    copy(after, P, n, n)
    copy(joint, f.joint, m, left + n)
    put(joint, m, 1.0, f.vectors, INVERSE_SIGMA, m)
    for i in range(m):
        short()
        joint[m + 1, i] = math.isnan(sample[i])
    joint[m + 1, left] = 0 if math.isnan(cost) else 2 if status.steady else 1
    return cost


@routine
def _covariance_step(
    f: HypothesisBank, h: int, k: int, with_likelihood: bool, may_settle: bool
) -> float:
    """Predict and update P, leaving the gains in `f.joint`. Returns log det, if asked, or 0."""
    apart()
    status, hypothesis, sample = f.status[0], f.hypotheses[h], f.samples[k % HISTORY]
    m, left, size = status.m, status.left, hypothesis.size
    A, P, J, vectors, stop = f.matrix[status.p + 1 :], f.P[h], f.joint, f.vectors, left + size
    product(f.half, P, A, size, size, stop)
    product(J, A, f.half, size, stop, stop)
    add_all(J, f.noises[min(k, 1)], stop, stop)
    for i in range(stop):
        short()
        vectors[INVERSE_SIGMA, i] = J[i, i]
    for i in range(m if hypothesis.faults else 0):
        fault = f.modes[h, i]
        if fault.kind == NOISE and not math.isnan(sample[i]):
            excess = vectors[RESIDUAL, i] ** 2 - J[i, i]
            J[i, i] += max(fault.variance, excess / _TAIL)
            fault.variance = max(fault.variance + (excess - fault.variance) / _MEMORY, 0.0)
    cost, skipped = (
        0.0,
        hypothesis.suspect if hypothesis.kind == SPIKE and hypothesis.onset == k else -1,
    )
    for j in range(m):
        variance = J[j, j]
        usable = variance > _ROUNDING * vectors[INVERSE_SIGMA, j] and not math.isnan(sample[j])
        if usable and with_likelihood:
            cost += math.log(variance)
        vectors[INVERSE_SIGMA, j] = 0.0
        if usable and j != skipped:
            sweep(J, j, -1 / variance, J, stop, stop, True)
            vectors[INVERSE_SIGMA, j] = 1 / math.sqrt(variance)
    for i in range(size):
        variance = J[left + i, left + i]
        if not variance >= -1e-6 * vectors[INVERSE_SIGMA, left + i]:
            cost = math.nan
        may_settle &= abs(variance - P[i, i]) <= _SETTLED * variance
        P[i, i] = 0.0 if variance < 0 else variance
        for j in range(i):
            short()
            P[i, j] = P[j, i] = J[left + j, left + i]
    status.steady = status.steady + 1 if may_settle and k else 0
    return cost


@helper
def copy_moments(f: HypothesisBank, to: int, source: int, size: int) -> None:
    """Copy a mean and a covariance."""
    put(f.x, to, 1.0, f.x, source, size)
    copy(f.P[to], f.P[source], size, size)


@routine
def replay(f: HypothesisBank, h: int, first: int, last: int, recording: bool) -> float:
    """Step filter h through samples `first` to `last`, and return their −2 log-likelihood.

    If `recording`, its moments before each sample go into the history buffer.
    """
    apart()
    cost = 0.0
    for k in range(first, last + 1):
        if recording:
            copy_moments(f, history_slot(k), h, f.hypotheses[h].size)
        cost += advance(f, h, k, True)
    return cost


@routine
def clone(f: HypothesisBank, to: int, h: int, moments: int) -> None:
    """Copy hypothesis h to place `to`, with the mean and covariance from place `moments`."""
    apart()
    f.hypotheses[to] = f.hypotheses[h]
    for b in range(f.status[0].suspects):
        f.modes[to, b] = f.modes[h, b]
    copy_moments(f, to, moments, f.hypotheses[h].size)


@routine
def clear_fault(f: HypothesisBank, h: int, b: int) -> None:
    """Make suspect b sound under hypothesis h, and marginalise its fault states out."""
    apart()
    hypothesis, fault, x, P = f.hypotheses[h], f.modes[h, b], f.x[h], f.P[h]
    slot, count = fault.slot, states_for(fault.kind)
    hypothesis.faults -= fault.kind != SOUND
    fault.kind = SOUND
    if not count:
        return
    hypothesis.size -= count
    for i in range(hypothesis.size):
        row = i if i < slot else i + count
        x[i] = x[row]
        for j in range(hypothesis.size):
            short()
            P[i, j] = P[row, j if j < slot else j + count]
    for a in range(f.status[0].suspects):
        if f.modes[h, a].slot > slot:
            f.modes[h, a].slot -= count


@routine
def augment(f: HypothesisBank, h: int, mean: float, variance: float) -> None:
    """Append one independent state, with this prior, to filter h."""
    apart()
    hypothesis, P = f.hypotheses[h], f.P[h]
    c = hypothesis.size
    for i in range(c):
        short()
        P[i, c] = P[c, i] = 0.0
    f.x[h, c], P[c, c] = mean, variance
    hypothesis.size += 1
    hypothesis.log_prior += math.log(variance)
