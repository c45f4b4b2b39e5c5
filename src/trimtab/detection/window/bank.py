"""The generalised likelihood ratio (GLR) test, run recursively for a bank of fault hypotheses.

A fault of size θ and profile f(k) adds θ g(k) to the whitened innovation ε(k). The signature g
follows from the error e that a unit fault leaves in the estimate. For a scalar measurement with
innovation variance S and gain K, and a fault that enters the state by b and the reading by d:

    predict   e ← F e + b f
    update    g = (H e + d f) / √S,   e ← e - K √S g
    score     s ← s + g ε,   information  I ← I + g²

The maximum-likelihood size is s / I, and the GLR statistic s² / I is χ² with one degree of freedom
if there is no fault. `step` and `update` run the recursion. This module starts the hypotheses, at
onsets that thin out geometrically with age, so that the work grows with the window's logarithm.

Willsky and Jones (1976), A generalized likelihood ratio approach to the detection and estimation of
jumps in linear systems. Lai (1995), Sequential changepoint detection in quality control and
dynamical systems, for the window.
"""

from trimtab.arrays import Floats
from trimtab.detection.window import workspace as at
from trimtab.detection.window.workspace import Workspace
from trimtab.jit.compile import helper
from trimtab.jit.vectors import add_row

_JUMP = 6.0  # times the root mean square of the change from sample to sample


@helper
def sparse_combine(out: Floats, weights: Floats, rows: Floats, count: int) -> None:
    """out = weights @ rows, over the first `count` rows, skipping zero weights.

    F and H are sparse in a large model, whose step takes over twice as long with a dense product.
    """
    out[:] = 0.0
    for d in range(count):
        if weights[d] != 0.0:
            add_row((), out, weights[d], rows[d, : len(out)])


@helper
def _start(w: Workspace, b: int, j: int, shape_row: int) -> None:
    now = w.scalars[0]
    w.error[: now.size, j] = 0.0
    w.bank[: at.MARGIN, j] = 0.0
    w.bank[shape_row, j], w.bank[at.ONSET, j] = 1.0, now.time
    w.bank[at.ONSET_COUNT, j], w.bank[at.ONSET_ROW, j] = w.suspects[b].onsets, now.rows


@helper
def start_hypotheses(w: Workspace, b: int) -> None:
    """Start suspect b's hypotheses at this sample, in the places of its oldest on that level."""
    suspect = w.suspects[b]
    levels, level, turn = w.scalars[0].levels, 0, suspect.onsets
    while level < levels - 1 and turn % 2 == 0:
        level, turn = level + 1, turn // 2
    turn = turn // 2 if level < levels - 1 else turn
    first = suspect.first
    for k in range(3 if suspect.scales else 2):
        each = (at.BIASES, at.DRIFTS, suspect.scales)[k]
        j, first = first + level * each + turn % each, first + levels * each
        _start(w, b, j, at.STEP + k)
    suspect.onsets += 1


@helper
def start_pulse(w: Workspace, b: int, value: float) -> None:
    """If input b jumps to this value, start the hypothesis that this one sample is wrong."""
    signal, j = w.signals[b], w.suspects[b].stop - 1
    if w.bank[at.STEP, j]:
        w.bank[at.STEP, j] = 0.0
    elif (value - signal.value) ** 2 > _JUMP**2 * signal.square_step > 0:
        _start(w, b, j, at.STEP)


@helper
def update_profiles(w: Workspace, b: int) -> None:
    """Set f for suspect b's hypotheses at this sample."""
    suspect, time = w.suspects[b], w.scalars[0].time
    first, stop, regressor = suspect.first, suspect.stop, suspect.regressor
    profile, onset = w.bank[at.PROFILE, first:stop], w.bank[at.ONSET, first:stop]
    step, ramp = w.bank[at.STEP, first:stop], w.bank[at.RAMP, first:stop]
    gain = w.bank[at.GAIN, first:stop]
    for j in range(len(profile)):
        profile[j] = step[j] + ramp[j] * (time - onset[j]) + gain[j] * regressor


@helper
def add_profiles(w: Workspace, out: Floats, b: int, effect: float) -> None:
    """Add `effect` times f to suspect b's columns of `out` (J,)."""
    first, stop = w.suspects[b].first, w.suspects[b].stop
    if effect != 0.0:
        add_row((), out[first:stop], effect, w.bank[at.PROFILE, first:stop])


@helper
def is_alarmed(w: Workspace) -> bool:
    """Whether any GLR statistic passes its threshold."""
    passed = 0
    for suspect in w.suspects:
        first, stop = suspect.first, suspect.stop
        threshold, margin = w.scalars[0].threshold * suspect.caution, w.bank[at.MARGIN, first:stop]
        score, information = w.bank[at.SCORE, first:stop], w.bank[at.INFORMATION, first:stop]
        for j in range(len(score)):
            passed += score[j] ** 2 > (threshold + margin[j]) * information[j]
    return passed > 0
