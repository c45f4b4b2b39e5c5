"""The monitor's allowance for model error: noises that follow the signals, and slow states.

Each coefficient of an equation may be wrong by the share ε, so that the equation is wrong by a sum
of unknown multiples of its terms t. A low-pass filter of T samples splits each into t̄ + t̃. Then

    the error in the fast part is white noise of variance      fast · Σ (ε t̃)²,
    the error in the slow part is a state d, whose steps have  slow · Σ (ε t̃)² / T.

So a steady error, as in a trim, is learnt and costs no sensitivity, while a manoeuvre raises the
threshold for as long as it lasts. The factors are well above 1, since a real error is not white.
An equation with no state d has white noise for both parts.

A late actuator delivers about u − a φ, where φ = u − lowpass(u) for the stated delay and lag, and a
is a state with the prior N(0, 1). What that one shape leaves out is white noise, in proportion to φ
and to φ − lowpass(φ). A late sensor's error is white noise in proportion to its change in a step,
and a quantised one's to its finest step.

Emami-Naeini, Akhter and Rock (1988), Effect of model uncertainty on failure detection: the
threshold selector. `uncertainty` builds the terms.
"""

import math

from trimtab.control.hypothesis_filter import scale_of, widest_effect
from trimtab.control.imperfections import imperfection_variance
from trimtab.control.workspace import HISTORY, WINDOW, HypothesisBank
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import add_row, combine, short
from trimtab.model.faults import BIAS, STUCK

_POINT, _SLOW, _MOVED, _LAGGED, _SMOOTHED, _CURVATURE, _SLUGGISH = range(7)  # rows of `signals`
_START = 64  # samples in which the commands may only be coming up to their trim
_SUDDEN = 32  # samples from its onset, within which a fault that is beyond any lag is found
_SUDDEN_IN_MISFIT = 6  # likewise, while the model does not fit
_LARGE = 0.7  # of what the largest change of command does: a smaller fault is not urgent
_LAGS = (-1.0, 2.5)  # the bounds of a, lest it fit a disturbance to which the commands respond
_BEYOND = 2.0  # times the most that slow actuators could explain


@routine
def allow(f: HypothesisBank, k: int) -> None:
    """Set the noises of the step to sample k, from its command and the leader's last estimate."""
    status, a = f.status[0], f.allowance
    m, p, count, known = status.m, status.p, status.suspects, status.p + 1 + status.physical
    factors, point, slow = a.factors[0], a.signals[_POINT], a.signals[_SLOW]
    moved = a.signals[_MOVED]
    variances, fresh = a.variances[k % HISTORY], k <= max(status.started, 1)
    for c in range(len(variances)):
        short()
        variances[c] = 0.0
    for j in range(p):
        short()
        command, fault = f.samples[k % HISTORY, m + j], f.modes[status.leader, m + j]
        point[j] = (1 + scale_of(f, status.leader, m + j)) * command
        point[j] += f.x[status.leader, fault.slot] if fault.kind in (BIAS, STUCK) else 0.0
        if a.slots[m + j] >= 0:
            gain, c = 1 + scale_of(f, 0, m + j), status.physical + a.slots[m + j]
            variances[m + j] = gain**2 * _lag_variance(f, j, k, command, fresh)
            variances[m + j] += imperfection_variance(f, j, k, fresh)
            variances[count + a.slots[m + j]] = factors.forgetting
            f.x[status.leader, c] = min(max(f.x[status.leader, c], _LAGS[0]), _LAGS[1])
            _track_swing(f, j, k, gain, fresh)
    point[p] = 1.0
    for i in range(status.physical):
        short()
        point[p + 1 + i] = f.x[status.leader, i]
    combine(m, a.values[0], 0.0, 1.0, point, a.changes, known)
    for i in range(m if k else 0):
        short()
        quantum = f.suspects[i].finest if f.suspects[i].finest < math.inf else 0.0
        variances[i] = a.values[0, i] ** 2 + quantum**2 / 6  # twice white rounding's
    for d in range(known):
        short()
        slow[d] = point[d] if fresh else slow[d] + factors.averaging * (point[d] - slow[d])
        point[d] -= slow[d]
        # A term's error changes with the way that it has come, wherever its origin lies.
        start = f.suspects[m + d].rest if d < p else f.x[-1, d - p - 1] if d > p else 1.0
        moved[d] = slow[d] if fresh else slow[d] - start
    combine(len(a.owners), a.values[0], 0.0, 1.0, point, a.terms, known)
    combine(len(a.owners), a.values[1], 0.0, 1.0, moved, a.terms, known)
    for t in range(len(a.owners)):
        short()
        b, fast, steady = a.owners[t], a.values[0, t] ** 2, a.values[1, t] ** 2
        if a.slots[b] < 0:
            variances[b] += factors.fast * (fast + steady)
            continue
        if b >= count - status.physical:
            learnt = abs(f.x[status.leader, status.physical + a.slots[b]])
            f.suspects[b].widest = max(f.suspects[b].widest, learnt)
        # In the first sample the slow state has not yet been given its variance.
        variances[b] += factors.fast * (steady if fresh else fast)
        step = steady if fresh else factors.averaging * fast + factors.forgetting * steady
        variances[count + a.slots[b]] += status.slack * factors.slow * step


@routine
def is_beyond_lag(f: HypothesisBank, b: int, size: float, onset: int) -> bool:
    """Whether a large step in suspect b has suddenly moved a state more than slow actuators could.

    One that is merely slow, as at its rate limit, falls short of its command by about ũ at most.
    """
    status, samples = f.status[0], range(onset, f.status[0].k + 1)
    if f.allowance.factors[0].lag_share == 1:  # The actuators are stated to have no lag.
        return True
    if len(samples) > (_SUDDEN_IN_MISFIT if status.misfit else _SUDDEN):
        return False
    for c in range(status.left, status.left + status.physical):
        moved, most = f.effects[b, c] * size, 0.0
        if abs(moved) < _LARGE * widest_effect(f, c):
            continue
        for k in samples:
            for j in range(status.p):
                short()
                missed = -f.effects[status.m + j, c] * f.allowance.swings[k % HISTORY, j]
                most += max(missed * moved, 0.0)
        if len(samples) * moved**2 > _BEYOND * most:
            return True
    return False


@helper
def allow_for_step(f: HypothesisBank, h: int, j: int, size: float) -> None:
    """A fault's step in input j meets the model's errors too, and moves filter h's slow states.

    Its onset is known only to about a sample, which leaves the state in doubt by a step's effect.
    """
    a, status = f.allowance, f.status[0]
    effect = f.effects[status.m + j, status.left :]
    for i in range(status.physical):
        add_row(status.physical, f.P[h, i], size**2 * effect[i], effect)
    for t in range(len(a.owners)):
        short()
        c = status.physical + a.slots[a.owners[t]]
        f.P[h, c, c] += (a.terms[j, t] * size) ** 2


@helper
def _lag_variance(f: HypothesisBank, j: int, k: int, command: float, fresh: bool) -> float:
    """Step input j's filters, set its φ, and return the variance of what φ leaves out."""
    factors, signals = f.allowance.factors[0], f.allowance.signals
    if fresh:  # The actuator may have begun at this command, or at zero.
        signals[_LAGGED, j], signals[_SMOOTHED, j], signals[_CURVATURE, j] = command, 0, command**2
    signals[_LAGGED, j] += factors.lag_share * (command - signals[_LAGGED, j])
    f.allowance.lags[k % HISTORY, j] = behind = command - signals[_LAGGED, j]
    signals[_SMOOTHED, j] += factors.lag_share * (behind - signals[_SMOOTHED, j])
    square = (behind - signals[_SMOOTHED, j]) ** 2
    signals[_CURVATURE, j] += factors.lag_share * (square - signals[_CURVATURE, j])
    return float(factors.lag * behind**2 + factors.curvature * max(square, signals[_CURVATURE, j]))


@helper
def _track_swing(f: HypothesisBank, j: int, k: int, gain: float, fresh: bool) -> None:
    """Set input j's ũ, and keep the largest. One that long raised no finding was followed."""
    status, a = f.status[0], f.allowance
    suspect, command = f.suspects[status.m + j], f.samples[k % HISTORY, status.m + j]
    sluggish = (command * (k > 1)) if fresh else a.signals[_SLUGGISH, j]
    a.signals[_SLUGGISH, j] = sluggish + a.factors[0].averaging * (command - sluggish)
    a.swings[k % HISTORY, j] = gain * (command - sluggish)
    if k - max(suspect.widened, status.burst_end) > WINDOW:
        suspect.followed = suspect.widest
    swing = abs(a.swings[k % HISTORY, j])
    if k < _START:
        swing = 0.0 if fresh else abs(command - a.signals[_SLOW, j])
    if swing > suspect.widest:
        suspect.widest, suspect.widened = swing, k
