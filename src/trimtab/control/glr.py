"""The controller's generalised likelihood ratio (GLR) test, over its history buffer.

A fault of size b from sample t adds b g[k] to the whitened innovations z[k] of the accepted filter,
where g is its signature. Over k ≥ t, the score is d = Σ g[k]ᵀ z[k] and the information is
C = Σ g[k]ᵀ g[k]. The estimate of b is d / C, with variance 1 / C, and the GLR statistic is d² / C.

One backward pass, that of the smoother, gives d and C for every suspect and onset. It runs only
after an alarm, where `detection.window` carries its signatures forward at every sample.

Willsky and Jones (1976), A generalized likelihood ratio approach to the detection and estimation
of jumps in linear systems. De Jong and Penzer (1998), Diagnosing shocks in time series.
"""

from trimtab.control import workspace as at
from trimtab.control.hypothesis_filter import clone, copy_moments, history_slot, replay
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

_SCORE, _INFORMATION, _WEIGHTS, _SUM = range(4)
_WIDEST = 2.0  # prior standard deviations: a larger scale error is taken for another kind of fault


@routine
def glr_test(f: HypothesisBank, glr: GlrArrays) -> float:
    """Record each suspect's likeliest step and scale error. Returns the largest statistic."""
    status, sums = f.status[0], glr.sums
    count, size, steps = status.suspects, f.hypotheses[0].size, f.x.shape[1]
    for b in range(len(f.suspects)):
        f.suspects[b].statistic = f.suspects[b].scale_statistic = 0.0
    sums[:2] = 0.0
    glr.information[:] = 0.0
    clone(f, SCRATCH, 0, 0)
    best = 0.0
    for k in range(status.k, max(status.k - at.WINDOW, status.oldest - 1), -1):
        copy_moments(f, SCRATCH, history_slot(k), size)
        glr.costs[k % at.HISTORY] = replay(f, SCRATCH, k, k, False)
        _step_signatures(f, glr, size)
        _carry_back(f, glr, size)
        for b in range(len(f.suspects)):
            suspect = f.suspects[b]
            column = steps + b if b < count else b - count
            score, information = sums[_SCORE, column], sums[_INFORMATION, column]
            bar = suspect.statistic * information * suspect.caution
            if score * score > bar and information > 0:
                suspect.size, suspect.variance = score / information, 1 / information
                suspect.statistic, suspect.onset = score * suspect.size / suspect.caution, k
                best = max(best, suspect.statistic)
            if b < count:
                column += count
                score, information = sums[_SCORE, column], sums[_INFORMATION, column]
                bar = suspect.scale_statistic * information * suspect.caution
                if score * score > bar and abs(score) < _WIDEST * suspect.unit * information:
                    suspect.scale_statistic = score * (score / information) / suspect.caution
                    suspect.scale_onset = k
                    best = max(best, suspect.scale_statistic)
    return best


@helper
def _step_signatures(f: HypothesisBank, glr: GlrArrays, size: int) -> None:
    """What a unit of each column does to the last step's whitened innovations and state error."""
    status, G, J = f.status[0], glr.signatures[0], f.joint
    m, count, left, ahead = status.m, status.suspects, status.left, status.p + 1
    steps, stop, known = f.x.shape[1], G.shape[1], ahead + status.n
    for i in range(left + size):
        for c in range(size):
            short()
            G[i, c] = f.matrix[ahead + c, i]
    for b in range(count):
        role, column = f.suspects[b].role, steps + count + b
        if role == at.INPUT:
            for i in range(left + size):
                short()
                G[i, column] = f.effects[b, i] * f.point[b - m]
        elif role == at.SENSOR:
            G[b, column] = 0.0
            for d in range(known):
                short()
                G[b, column] += f.point[d] * f.slopes[b, d, b]
        elif role == at.PARAMETER:
            combine(left + size, f.half[0], 0.0, 1.0, f.point, f.slopes[b], known)
            for i in range(left + size):
                short()
                G[i, column] = f.half[0, i]
    # Whitening works on a copy, since the steps' columns are written only once.
    G = glr.signatures[1]
    copy_rows(stop, G, glr.signatures[0], left + size)
    for j in range(m):
        inverse_sigma = f.inverse_sigma[j]
        scale_row(stop, G[j], inverse_sigma, G[j])
        if inverse_sigma:
            eliminate(stop, G, J, j, -inverse_sigma, left + size)


@helper
def _carry_back(f: HypothesisBank, glr: GlrArrays, size: int) -> None:
    """One step of r = Hᵀ S⁻¹ z + Lᵀ r and N = Hᵀ S⁻¹ H + Lᵀ N L, without the suspects' pairs."""
    G, U, N, sums = glr.signatures[1], glr.signatures[2], glr.information, glr.sums
    left, steps, stop = f.status[0].left, f.x.shape[1], sums.shape[1]
    copy_row(left, sums[_WEIGHTS], f.whitened)
    copy_row((), sums[_WEIGHTS, left:], sums[_SCORE, :size])
    combine(stop, sums[_SUM], 0.0, 1.0, sums[_WEIGHTS], G, left + size)
    scale_row(steps, sums[_SCORE], 0.0, sums[_SCORE])
    add_row(stop, sums[_SCORE], 1.0, sums[_SUM])

    copy_rows(stop, U, G, left)
    multiply_transposed(stop, U[left:], 0.0, 1.0, N, G[left:], size, size)
    for i in range(size):
        add_row(range(steps, stop), U[left + i], 1.0, N[i])
    add_products(stop, sums[_INFORMATION], G, U, left + size)
    add_products(stop, sums[_INFORMATION], G[left:], N, size)
    multiply_transposed(stop, N, 0.0, 1.0, G, U, size, left + size)
    for i in range(size):
        short()
        sums[_INFORMATION, i] = N[i, i]
