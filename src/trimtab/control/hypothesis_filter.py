"""The Kalman filter of one fault hypothesis, with the faults' sizes as augmented states.

A bias, or a stuck actuator's position, adds one constant state; a drift adds a level and a rate; a
scale error adds one state, about which the step is linearised as in an extended Kalman filter. A
noisy sensor adds to R, and a spike leaves one reading out.

Prediction and update are one step. With A the states' rows of the step matrix and N the covariance
of its noise, z = (y, x) has the mean (u, 1, x̂) @ matrix and the covariance J = Aᵀ P A + N.
Each reading j then conditions it in turn, as in `estimation.update.joint`:

    z ← z + J[j] (y[j] − z[j]) / J[j, j],    J ← J − J[j]ᵀ J[j] / J[j, j].

Anderson and Moore (1979), Optimal Filtering.
"""

import math

from trimtab.arrays import Floats
from trimtab.control.workspace import (
    FILTERS,
    HISTORY,
    INPUT,
    PARAMETER,
    PLANT,
    RIVALS,
    SENSOR,
    HypothesisBank,
)
from trimtab.estimation.update.joint import joint_update
from trimtab.estimation.update.sequential import wrap_angle
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import (
    VECTOR,
    add_row,
    combine,
    copy_row,
    copy_rows,
    multiply_transposed,
    scale_row,
    short,
)
from trimtab.model.faults import BIAS, DRIFT, NOISE, SCALE, SOUND, SPIKE, STUCK

ROUNDING = 1e-14  # of its prior variance: a reading with less left is redundant, and is skipped
SETTLED = 1e-9  # the relative change of a variance in one step, below which it is steady
_FROZEN = 1e-2  # the same for a filter whose faults are old, and whose gains fall only as 1 / k
_DEAD_BAND = 0.05  # of an actuator's largest change of command: the least tolerance that it has
_KNOWN_BAND = 2.0  # times a dead band that was found, since the others have it too: likewise
_TERM_BAND = 2.0  # times the first, in its effect, for an unknown term of an equation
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
def widest_effect(f: HypothesisBank, c: int) -> float:
    """The most that any input's largest change of command does to entry c of (y, x)."""
    status, most = f.status[0], 0.0
    for b in range(status.m, status.m + status.p):
        short()
        most = max(most, abs(f.effects[b, c]) * f.suspects[b].widest)
    return most


@routine
def error_of(f: HypothesisBank, h: int, b: int, k: int) -> float:
    """What suspect b's fault adds to its signal at sample k, under hypothesis h."""
    fault, role, x = f.modes[h, b], f.suspects[b].role, f.x[h]
    signal = f.samples[k % HISTORY, b] if role in (SENSOR, INPUT) else 1.0
    error = math.sqrt(fault.variance) if fault.kind == NOISE else x[fault.slot]
    if fault.kind == DRIFT:
        error += x[fault.slot + 1] * (k - fault.onset)
    elif fault.kind == SCALE:  # A sensor's reading has the error in it.
        error *= signal / (1 + error) if role == SENSOR else signal
    elif fault.kind == STUCK:
        error -= signal
    return float(error)


@routine
def is_grave(f: HypothesisBank, h: int, b: int, k: int) -> bool:
    """Whether suspect b's error under hypothesis h has passed its tolerance, by sample k."""
    fault, suspect = f.modes[h, b], f.suspects[b]
    band, status = _DEAD_BAND * suspect.widest, f.status[0]
    if suspect.role == INPUT:
        band = max(band, _KNOWN_BAND * f.allowance.rivals[b - status.m, RIVALS].band)
    elif suspect.role == PLANT and fault.kind != SOUND:
        c = status.left + b - (status.suspects - status.physical)
        # It may only undo the slow error that was learnt from a term which the model lacks.
        band = max(
            _TERM_BAND * _DEAD_BAND * widest_effect(f, c) / abs(f.effects[b, c]), suspect.widest
        )
    tolerance = max(suspect.tolerance, band)
    if fault.kind == SOUND or not tolerance:
        fault.grave = fault.kind != SOUND
        return fault.grave
    error = error_of(f, h, b, k)
    # An error that follows a signal stays grave while that signal passes through zero.
    lasting = fault.kind == STUCK or (fault.kind == SCALE and suspect.role != PARAMETER)
    stays = fault.grave and (lasting or abs(error) > tolerance / 2)
    fault.grave = stays or abs(error) > tolerance
    return fault.grave


@helper
def build_matrix(f: HypothesisBank, h: int, k: int) -> None:
    """Set `f.matrix` to hypothesis h's augmented step to sample k, linearised about `f.point`.

    The fault states' entries of `f.point` are set to match.
    """
    status = f.status[0]
    left, ahead, known = status.left, status.p + 1, status.p + 1 + status.n
    stop = left + f.hypotheses[h].size
    constant = k > 0 and (status.frozen or not f.hypotheses[h].faults)
    current, status.matrix_current = constant and status.matrix_current, constant
    if not current:
        copy_rows(stop, f.matrix, f.stages[min(k, 1)], known)
    for j in range(status.p if k and status.n > status.physical else 0):
        c, b = f.allowance.slots[status.m + j], status.m + j
        if c >= 0:
            weight = -f.allowance.lags[k % HISTORY, j] * (1 + scale_of(f, h, b))
            row, own = f.matrix[ahead + status.physical + c], left + status.physical + c
            scale_row(stop, row, weight, f.effects[b])
            row[own] = f.stages[1, ahead + status.physical + c, own]
    if f.hypotheses[h].faults and not current:
        _add_faults(f, h, k)
    for b in range(status.suspects if current and f.hypotheses[h].faults else 0):
        short()
        fault = f.modes[h, b]
        if states_for(fault.kind):
            f.point[ahead + fault.slot] = 0.0 if fault.kind == SCALE else f.x[h, fault.slot]


@routine
def _add_faults(f: HypothesisBank, h: int, k: int) -> None:
    """Bring hypothesis h's faults into `f.matrix` and `f.point`."""
    status = f.status[0]
    left, ahead, known = status.left, status.p + 1, status.p + 1 + status.n
    stop = left + f.hypotheses[h].size
    for b in range(status.suspects):
        fault = f.modes[h, b]
        kind = fault.kind
        if kind == SOUND:
            continue
        # An input's slope has one row.
        first, last = (
            (b - status.m, b - status.m + 1) if f.suspects[b].role == INPUT else (0, known)
        )
        if kind in (SCALE, STUCK):
            scale = scale_of(f, h, b)
            for d in range(first, last):
                add_row(stop, f.matrix[d], scale, f.slopes[b][d])
        for c in range(fault.slot, fault.slot + states_for(kind)):
            row, weight = f.matrix[ahead + c], 1.0 if c == fault.slot else k - fault.onset
            if kind == SCALE:
                combine(stop, row, 0.0, 1.0, f.point[first:], f.slopes[b][first:], last - first)
            else:
                scale_row(stop, row, weight, f.effects[b])
            row[left + c], f.point[ahead + c] = 1.0, 0.0 if kind == SCALE else f.x[h, c]


@helper
def _linearise(f: HypothesisBank, h: int, k: int) -> None:
    """Set `f.point` and `f.matrix` for filter h's step to sample k."""
    status = f.status[0]
    copy_row((), f.point, f.samples[k % HISTORY, status.m :])
    f.point[status.p] = 1.0
    copy_row((), f.point[status.p + 1 :], f.x[h, : status.n])
    build_matrix(f, h, k)


@helper
def advance(f: HypothesisBank, h: int, k: int, with_likelihood: bool) -> float:
    """Step filter h through sample k of the history buffer, and return the innovation's χ².

    `with_likelihood` adds log det of the innovation covariance, to give −2 log-likelihood. Without
    it, a steady covariance is not stepped. The result is NaN if the filter's numbers are corrupt.
    """
    status, hypothesis, sample = f.status[0], f.hypotheses[h], f.samples[k % HISTORY]
    m, p, left, size = status.m, status.p, status.left, hypothesis.size
    x, J, stop = f.x[h], f.joint, left + size
    _linearise(f, h, k)
    # The monitor's noises follow the signals, and a gate needs each innovation's variance.
    regular = not (with_likelihood or status.gate or len(f.allowance.variances))
    residual, may_settle = f.residual, regular and (status.frozen or not hypothesis.faults)
    combine(stop, residual, 0.0, 1.0, f.point, f.matrix, p + 1 + size)
    copy_row((), residual[left + status.n :], x[status.n : size])
    for i in range(m):
        short()
        residual[i] = wrap_angle(residual[i] - sample[i], f.suspects[i].wrap)
        may_settle &= not math.isnan(residual[i])
    cost = square = 0.0
    if not (may_settle and status.steady > 1):
        cached = k < len(f.cache.steady) and regular and not hypothesis.faults
        if cached and not status.model_changed:
            cost = _cached_covariance(f, h, k, may_settle)
        else:
            cost = _covariance_step(f, h, k, with_likelihood, may_settle)
    for j in range(m):
        inverse_sigma = f.inverse_sigma[j]
        whitened = -residual[j] * inverse_sigma if inverse_sigma else 0.0
        if inverse_sigma:
            add_row(range(j - j % VECTOR, stop), residual, whitened * inverse_sigma, J[j])
        f.whitened[j], square = whitened, square + whitened * whitened
    for i in range(size):
        short()
        x[i] = residual[left + i]
        cost += 0.0 * x[i]  # NaN if the estimate is not finite
    hypothesis.chi_square = square
    return cost + square


@routine
def _cached_covariance(f: HypothesisBank, h: int, k: int, may_settle: bool) -> float:
    """`_covariance_step`, memoised: until a fault, every flight has the same covariances."""
    status, sample, P, cache = f.status[0], f.samples[k % HISTORY], f.P[h], f.cache
    n, m, before, joint, known = status.n, status.m, cache.before[k], cache.joint[k], True
    for i in range(m):
        short()
        known &= cache.missing[k, i] == math.isnan(sample[i])
        cache.missing[k, i] = math.isnan(sample[i])
    for i in range(n):
        for j in range(i + 1):
            short()
            known &= before[i, j] == P[i, j]
    if known:
        copy_rows(n, P, cache.after[k], n)
        copy_rows(status.left + n, f.joint, joint, m)
        copy_row(m, f.inverse_sigma, joint[m])
        status.steady = status.steady + 1 if cache.steady[k] else 0
        return 0.0
    copy_rows(n, before, P, n)
    cost = _covariance_step(f, h, k, False, may_settle)
    copy_rows(n, cache.after[k], P, n)
    copy_rows(status.left + n, joint, f.joint, m)
    copy_row(m, joint[m], f.inverse_sigma)
    cache.steady[k] = status.steady > 0
    before[0, 0] += cost  # A NaN, from a corrupt step, keeps this entry from ever matching.
    return cost


@routine
def _covariance_step(
    f: HypothesisBank, h: int, k: int, with_likelihood: bool, may_settle: bool
) -> float:
    """Predict and update P, leaving the gains in `f.joint`. Returns log det, if asked, or 0."""
    status, hypothesis, sample = f.status[0], f.hypotheses[h], f.samples[k % HISTORY]
    m, left, size = status.m, status.left, hypothesis.size
    A, P, J, stop = f.matrix[status.p + 1 :], f.P[h], f.joint, left + size
    # The further states follow only themselves, so their columns of A are diagonal.
    dense = min(stop, left + status.physical + -status.physical % VECTOR)
    multiply_transposed(dense, f.half, 0.0, 1.0, P, A, size, size)
    copy_rows(stop, J, f.noises[min(k, 1)], stop)
    for first in range(0, dense, VECTOR):  # Only the upper triangle is used.
        rows = min(first + VECTOR, dense)
        multiply_transposed(range(first, rows), J, 1.0, 1.0, A, f.half, rows, size)
    for c in range(dense - left, size):
        own = A[c, left + c]
        for i in range(dense):
            short()
            J[i, left + c] += own * f.half[c, i]
        for i in range(dense - left, c + 1):
            short()
            J[left + i, left + c] += own * A[i, left + i] * P[i, c]
    if len(f.allowance.variances):
        _add_allowance(f, f.allowance.variances[k % HISTORY])
    prior = f.inverse_sigma  # It holds each prior variance until that entry is used.
    for i in range(stop):
        short()
        prior[i] = J[i, i]
    for i in range(m if hypothesis.faults else 0):
        fault = f.modes[h, i]
        if fault.kind == NOISE and not math.isnan(sample[i]):
            excess = f.residual[i] ** 2 - J[i, i]
            J[i, i] += max(fault.variance, excess / _TAIL)
            fault.variance = max(fault.variance + (excess - fault.variance) / _MEMORY, 0.0)
    spiked = hypothesis.kind == SPIKE and hypothesis.onset == k
    cost, skipped = 0.0, hypothesis.suspect if spiked else -1
    for j in range(m):
        variance = J[j, j]
        usable = variance > ROUNDING * prior[j] and not math.isnan(sample[j])
        usable &= not 0 < status.gate * prior[j] < f.residual[j] ** 2
        if usable and with_likelihood:
            cost += math.log(variance)
        f.inverse_sigma[j] = 0.0
        if usable and j != skipped:
            joint_update(J, j, stop)
            f.inverse_sigma[j] = 1 / math.sqrt(variance)
    for i in range(size):
        variance = J[left + i, left + i]
        if not variance >= -1e-6 * prior[left + i]:
            cost = math.nan
        may_settle &= abs(variance - P[i, i]) <= (_FROZEN if status.frozen else SETTLED) * variance
        P[i, i] = 0.0 if variance < 0 else variance
        for j in range(i):
            short()
            P[i, j] = P[j, i] = J[left + j, left + i]
    status.steady = status.steady + 1 if may_settle and k else 0
    return cost


@helper
def _add_allowance(f: HypothesisBank, variances: Floats) -> None:
    """Add to `f.joint` a noise in each suspect, and one in each of the allowance's states."""
    status, J = f.status[0], f.joint
    m, count, stop = status.m, status.suspects, status.left + status.physical
    for b in range(m, count):
        scale_row(stop, f.half[b - m], variances[b], f.effects[b])
    multiply_transposed(stop, J, 1.0, 1.0, f.effects[m:], f.half, stop, count - m)
    for i in range(m):
        short()
        J[i, i] += variances[i]
    for c in range(status.n - status.physical):
        short()
        J[stop + c, stop + c] += variances[count + c]


@helper
def copy_moments(f: HypothesisBank, to: int, source: int, size: int) -> None:
    """Copy a mean and a covariance."""
    copy_row(size, f.x[to], f.x[source])
    copy_rows(size, f.P[to], f.P[source], size)


@routine
def replay(f: HypothesisBank, h: int, first: int, last: int) -> float:
    """Step filter h through samples `first` to `last`, and return their −2 log-likelihood."""
    cost = 0.0
    for k in range(first, last + 1):
        cost += advance(f, h, k, True)
    return cost


@routine
def record(f: HypothesisBank, k: int) -> float:
    """`advance` the accepted filter, and keep its earlier moments and its update in the history."""
    status, size, update = f.status[0], f.hypotheses[0].size, f.updates[k % HISTORY]
    copy_moments(f, history_slot(k), 0, size)
    square = advance(f, 0, k, False)
    copy_rows(status.left + size, update, f.joint, status.m)
    copy_row(status.m, update[-2], f.inverse_sigma)
    copy_row(status.m, update[-1], f.whitened)
    return square


@routine
def recall(f: HypothesisBank, h: int, k: int) -> float:
    """Set the scratch arrays as `record` left them at sample k, and return its −2 log-likelihood.

    Filter h is a copy of the accepted one, whose mean is overwritten.
    """
    status, size, update, cost = f.status[0], f.hypotheses[0].size, f.updates[k % HISTORY], 0.0
    copy_row(size, f.x[h], f.x[history_slot(k)])
    _linearise(f, h, k)
    copy_rows(status.left + size, f.joint, update, status.m)
    copy_row(status.m, f.inverse_sigma, update[-2])
    copy_row(status.m, f.whitened, update[-1])
    for i in range(status.m):
        short()
        if f.inverse_sigma[i]:
            cost += f.whitened[i] ** 2 - 2 * math.log(f.inverse_sigma[i])
    return cost


@routine
def clone(f: HypothesisBank, to: int, h: int, moments: int) -> None:
    """Copy hypothesis h to place `to`, with the mean and covariance from place `moments`."""
    f.hypotheses[to] = f.hypotheses[h]
    for b in range(f.status[0].suspects):
        f.modes[to, b] = f.modes[h, b]
    copy_moments(f, to, moments, f.hypotheses[h].size)


@routine
def clear_fault(f: HypothesisBank, h: int, b: int) -> None:
    """Make suspect b sound under hypothesis h, and marginalise its fault states out."""
    hypothesis, fault, x, P = f.hypotheses[h], f.modes[h, b], f.x[h], f.P[h]
    slot, count = fault.slot, states_for(fault.kind)
    hypothesis.faults -= fault.kind != SOUND
    f.status[0].matrix_current = False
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
    hypothesis, P = f.hypotheses[h], f.P[h]
    c = hypothesis.size
    for i in range(c):
        short()
        P[i, c] = P[c, i] = 0.0
    f.x[h, c], P[c, c] = mean, variance
    hypothesis.size += 1
    hypothesis.log_prior += math.log(variance)
