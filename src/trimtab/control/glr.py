"""The controller's generalised likelihood ratio (GLR) test, over its history buffer.

A fault of size b from sample t adds b g[k] to the whitened innovations z[k] of the accepted filter,
where g is its signature. Over k ≥ t, the score is d = Σ g[k]ᵀ z[k] and the information is
C = Σ g[k]ᵀ g[k]. The estimate of b is d / C, with variance 1 / C, and the GLR statistic is d² / C.

An actuator that freezes at u₀ has the signature u₀ g_step − g_scale and a known size, b = 1. Its
statistic is 2 d − C, which needs the cross term Σ g_stepᵀ g_scale too.

One backward pass, that of the smoother, gives d and C for every suspect and onset. It runs only
after an alarm, where `detection.window` carries its signatures forward at every sample.

Willsky and Jones (1976), A generalized likelihood ratio approach to the detection and estimation
of jumps in linear systems. De Jong and Penzer (1998), Diagnosing shocks in time series.
"""

import math

from trimtab.arrays import Floats
from trimtab.control import workspace as at
from trimtab.control.hypothesis_filter import clone, recall
from trimtab.control.workspace import SCRATCH, GlrArrays, HypothesisBank
from trimtab.estimation.update.joint import eliminate
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import (
    add_products,
    add_row,
    combine,
    copy_row,
    copy_rows,
    multiply_transposed,
    scale_row,
    short,
)
from trimtab.model.faults import SCALE, SOUND

_SCORE, _INFORMATION, _CROSS, _WEIGHTS, _SUM = range(5)
_WIDEST = 2.0  # prior standard deviations: a larger scale error is taken for another kind of fault
_WRONG_GAIN = 2 / 3  # of the least error of scale that is a fault: the most of a sound gain
_STRIDE = 4  # samples between the older onsets that are tried, until a fault is in sight
_JUMP = 16.0  # the χ² of a step's first sample alone, from which it is abrupt


@routine
def glr_test(f: HypothesisBank, glr: GlrArrays) -> float:
    """Record each suspect's likeliest step and scale error. Returns the largest statistic.

    The pass ends early once it is well past the onset of a fault that it has found.
    """
    status, sums = f.status[0], glr.sums
    count, size, states = status.suspects, f.hypotheses[0].size, _first_state(f, glr)
    for b in range(len(f.suspects)):
        f.suspects[b].statistic = f.suspects[b].scale_statistic = f.suspects[b].stuck_statistic = (
            0.0
        )
    sums[:3] = 0.0
    glr.information[:] = 0.0
    clone(f, SCRATCH, 0, 0)
    best, age, glr.excess[0], status.gain_statistic = 0.0, 0, 0.0, 0.0
    varying = max(status.n - status.p, 0)  # the first state whose row of the step matrix changes
    for b in range(count):
        varying *= f.modes[0, b].kind != SCALE or f.suspects[b].role == at.INPUT
    for k in range(status.k, max(status.k - at.WINDOW, status.oldest - 1), -1):
        if best > status.threshold and status.k - k > 2 * age + at.PROBE:
            break
        status.scanned, before = k, best
        glr.costs[k % at.HISTORY] = recall(f, SCRATCH, k)
        for i in range(status.m):
            short()
            glr.excess[0] += f.whitened[i] ** 2 - (f.inverse_sigma[i] > 0)
        _step_signatures(f, glr, size, varying if 0 < k < status.k else 0)
        _carry_back(f, glr, size)
        if k % _STRIDE and status.k - k >= at.PROBE and best < status.threshold / 2:
            continue
        for b in range(len(f.suspects)):
            suspect = f.suspects[b]
            column = b if b < count else states + b - count
            score, information = sums[_SCORE, column], sums[_INFORMATION, column]
            bar = suspect.statistic * information * suspect.caution
            if score * score > bar and information > 0:
                suspect.size, suspect.variance = score / information, 1 / information
                suspect.statistic, suspect.onset = score * suspect.size / suspect.caution, k
                suspect.abrupt = b < status.m and _is_jump(f, glr, column)
                best = max(best, suspect.statistic)
            if suspect.role == at.INPUT:
                stuck = _stuck_statistic(f, glr, b, k) / suspect.caution
                if stuck > suspect.stuck_statistic:
                    suspect.stuck_statistic, suspect.stuck_onset, best = stuck, k, max(best, stuck)
            if status.k - k < at.PROBE and suspect.resolved * information > 1:
                suspect.resolved = 1 / information
            if b < count - status.physical:
                column += count
                score, information = sums[_SCORE, column], sums[_INFORMATION, column]
                bar = suspect.scale_statistic * information * suspect.caution
                least, most = (
                    suspect.least_scale * information,
                    _WIDEST * suspect.unit * information,
                )
                if score * score > bar and least < abs(score) < most:
                    suspect.scale_statistic = score * (score / information) / suspect.caution
                    suspect.scale_onset = k
                    best = max(best, suspect.scale_statistic)
        age = status.k - k if best > before else age
    return best


@helper
def _stuck_statistic(f: HypothesisBank, glr: GlrArrays, b: int, k: int) -> float:
    """The χ² that input b explains, if from sample k it stays where it was or at an end.

    A small share of the first signature is a wrong gain's, whose χ² goes to `gain_statistic`.
    """
    suspect, j, scaled = f.suspects[b], b - f.status[0].m, f.status[0].suspects + b
    score, information = glr.sums[_SCORE, b], glr.sums[_INFORMATION, b]
    step = (suspect.highest if score > 0 else suspect.lowest) - f.point[j]
    at_end = step * (2 * score - step * information) if abs(step) < math.inf else 0.0
    if f.modes[0, b].kind != SOUND:
        return float(at_end)
    position = f.point[j] - f.allowance.lags[k % at.HISTORY, j] / 2
    score = position * score - glr.sums[_SCORE, scaled]
    information = position * (position * information - 2 * glr.sums[_CROSS, b])
    information += glr.sums[_INFORMATION, scaled]
    if not information > 0:
        return float(at_end)
    share = min(abs(score) / information, _WRONG_GAIN * suspect.least_scale)
    wrong_gain = share * (2 * abs(score) - share * information)
    f.status[0].gain_statistic = max(f.status[0].gain_statistic, wrong_gain)
    return float(max(at_end, 2 * score - information))


@routine
def _is_jump(f: HypothesisBank, glr: GlrArrays, column: int) -> bool:
    """Whether the last step's innovations show this column's step by themselves."""
    score = information = 0.0
    for i in range(f.status[0].m):
        short()
        score += glr.signatures[1, i, column] * f.whitened[i]
        information += glr.signatures[1, i, column] ** 2
    return score * score > _JUMP * information


@helper
def _first_state(f: HypothesisBank, glr: GlrArrays) -> int:
    """The first column that is a state's."""
    return int(glr.information.shape[1] - f.x.shape[1])


@helper
def _step_signatures(f: HypothesisBank, glr: GlrArrays, size: int, first: int) -> None:
    """What a unit of each column does to the last step's whitened innovations and state error.

    The states before the `first` do the same as at the last call.
    """
    status, G = f.status[0], glr.signatures[0]
    m, count, left, ahead = status.m, status.suspects, status.left, status.p + 1
    states, known = _first_state(f, glr), ahead + status.n
    stop = states + size
    for i in range(left + size):
        for c in range(first, size):
            short()
            G[i, states + c] = f.matrix[ahead + c, i]
    combine(m, f.half[0], 0.0, 1.0, f.point, f.stages[1], known)  # the sound readings
    for b in range(count - status.physical):
        role, column = f.suspects[b].role, count + b
        if role == at.INPUT:
            for i in range(left + size):
                short()
                G[i, column] = f.effects[b, i] * f.point[b - m]
        elif role == at.SENSOR:
            G[b, column] = f.half[0, b]
        elif role == at.PARAMETER:
            combine(left + size, f.half[0], 0.0, 1.0, f.point, f.slopes[b], known)
            for i in range(left + size):
                short()
                G[i, column] = f.half[0, i]
    # Whitening works on a copy, since the steps' columns are written only once.
    G = glr.signatures[1]
    copy_rows(stop, G, glr.signatures[0], left + size)
    whiten(f, G, stop, size)


@routine
def whiten(f: HypothesisBank, G: Floats, columns: int, size: int) -> None:
    """Take errors in the predicted (y, x), the columns of G, through the last step's update."""
    for j in range(f.status[0].m):
        inverse_sigma = f.inverse_sigma[j]
        scale_row(columns, G[j], inverse_sigma, G[j])
        if inverse_sigma:
            eliminate(columns, G, f.joint, j, -inverse_sigma, f.status[0].left + size)


@helper
def _carry_back(f: HypothesisBank, glr: GlrArrays, size: int) -> None:
    """One step of r = Hᵀ S⁻¹ z + Lᵀ r and N = Hᵀ S⁻¹ H + Lᵀ N L, without the suspects' pairs."""
    G, U, N, sums = glr.signatures[1], glr.signatures[2], glr.information, glr.sums
    left, states = f.status[0].left, _first_state(f, glr)
    stop = states + size
    copy_row(left, sums[_WEIGHTS], f.whitened)
    copy_row((), sums[_WEIGHTS, left:], sums[_SCORE, states:stop])
    combine(stop, sums[_SUM], 0.0, 1.0, sums[_WEIGHTS], G, left + size)
    scale_row(range(states, stop), sums[_SCORE], 0.0, sums[_SCORE])
    add_row(stop, sums[_SCORE], 1.0, sums[_SUM])

    copy_rows(stop, U, G, left)
    multiply_transposed(stop, U[left:], 0.0, 1.0, N[:, states:], G[left:], size, size)
    for i in range(size):
        add_row(states, U[left + i], 1.0, N[i])
    for b in range(f.status[0].m, f.status[0].m + f.status[0].p):
        scaled, cross = f.status[0].suspects + b, 0.0
        for i in range(left + size):
            short()
            cross += G[i, b] * U[i, scaled] + (G[i, scaled] * N[i - left, b] if i >= left else 0.0)
        sums[_CROSS, b] += cross
    add_products(stop, sums[_INFORMATION], G, U, left + size)
    add_products(stop, sums[_INFORMATION], G[left:], N, size)
    multiply_transposed(stop, N, 0.0, 1.0, G[:, states:], U, size, left + size)
    for i in range(size):
        short()
        sums[_INFORMATION, states + i] = N[i, states + i]
