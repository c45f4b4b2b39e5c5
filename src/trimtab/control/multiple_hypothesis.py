"""The multiple-hypothesis test, which isolates a fault after the GLR test has detected one.

Each plausible suspect and kind of fault gets a hypothesis filter, which is run from its estimated
onset. With innovations ν[k] of covariance S[k], a hypothesis scores

    Σ (ν[k]ᵀ S[k]⁻¹ ν[k] + log det S[k]) + penalty − log (det P_prior / det P_posterior),

where the two P are of its new fault states, so that their diffuse prior costs it nothing. The
penalty stands for its prior probability. It is least for a bias, the commonest fault, and is
raised for a disturbance or an upset, which can mimic much else for a few samples. The lowest score
leads, and those far behind are pruned.

Willsky (1976), A survey of design methods for failure detection in dynamic systems.
"""

import math

from trimtab.control import hypothesis_filter as kalman
from trimtab.control import workspace as at
from trimtab.control.workspace import HISTORY, GlrArrays, HypothesisBank
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import short
from trimtab.model.faults import BIAS, DRIFT, NOISE, SCALE, SOUND, SPIKE, STUCK

_PENALTIES = {SOUND: -6.0, BIAS: 0.0, DRIFT: 8.0, SCALE: 3.0, NOISE: 4.0, SPIKE: 1.0, STUCK: 2.0}
_KIND_PENALTY = tuple(_PENALTIES.get(kind, math.inf) for kind in range(STUCK + 1))
_ROLE_PENALTY = (0.0, 0.0, 1.0, 1.0, 5.0, 6.0)
# The kinds that each role can have, as bit masks.
_ADDED, _SCALED = 1 << BIAS | 1 << DRIFT, 1 << BIAS | 1 << DRIFT | 1 << SCALE
_SENSED, _ACTUATED = _SCALED | 1 << NOISE | 1 << SPIKE, _SCALED | 1 << STUCK
_ROLE_KINDS = (_SENSED, _ACTUATED, _ADDED, 1 << SCALE, _ADDED, 1 << SPIKE)
_BACK = 8  # samples before an upset's likeliest onset, from which the filter is run again
_BURST = 3  # findings in quick succession, after which they are all taken back
_INFLATION = 1e4  # of the variances, when a burst is too old to take back
_PRUNED = 25.0  # χ² behind the leader
_SHARE = 0.3  # of the largest GLR statistic, which a suspect needs to be tested


@routine
def _initialise(f: HypothesisBank, h: int, b: int, kind: int, onset: int, cleared: int) -> bool:
    """Make h the accepted filter as it was before `onset`, with this fault of suspect b added.

    The fault's prior is diffuse, about the GLR estimate. Returns False if the state has no room.
    """
    status, suspect = f.status[0], f.suspects[b]
    kalman.clone(f, h, 0, kalman.history_slot(onset))
    hypothesis = f.hypotheses[h]
    hypothesis.suspect, hypothesis.kind, hypothesis.onset = b, kind, onset
    hypothesis.cleared, hypothesis.log_prior = cleared, 0.0
    if cleared >= 0:
        kalman.clear_fault(f, h, cleared)
    level = suspect.size
    variance = 1e3 * suspect.variance + min(level**2, 1e8 * suspect.variance)
    if suspect.role == at.ESTIMATE:
        if onset == suspect.onset:
            i = b - status.suspects
            f.x[h, i] += level
            f.P[h, i, i] += variance
    elif kind != SPIKE:
        fault = f.modes[h, b]
        if kalman.states_for(fault.kind) and fault.kind != SCALE:
            variance += min(f.x[h, fault.slot] ** 2, 1e6 * variance)
        kalman.clear_fault(f, h, b)
        if hypothesis.size + kalman.states_for(kind) > f.x.shape[1]:
            return False
        fault.kind, fault.slot, fault.onset = kind, hypothesis.size, onset
        fault.variance = min(level**2, 1e200)
        hypothesis.faults += kind != SOUND
        if suspect.role == at.INPUT:
            variance += f.samples[onset % HISTORY, b] ** 2
            level += f.samples[onset % HISTORY, b] if kind == STUCK else 0.0
        if kalman.states_for(kind):
            scaled = kind == SCALE
            kalman.augment(f, h, 0.0 if scaled else level, suspect.unit**2 if scaled else variance)
        if kind == DRIFT:
            kalman.augment(f, h, 0.0, variance / (1 + (status.k - onset) ** 2))
    return True


@helper
def _score(f: HypothesisBank, h: int) -> None:
    """Set the score of hypothesis h from its cost. Its new fault states are its last."""
    hypothesis, P = f.hypotheses[h], f.P[h]
    count = kalman.states_for(hypothesis.kind)
    c, cost = hypothesis.size - count, hypothesis.cost
    volume = P[c, c] if count else 1.0
    if count == 2:
        volume = P[c, c] * P[c + 1, c + 1] - P[c, c + 1] ** 2
    score = cost - hypothesis.log_prior + math.log(volume) if volume > 0 else cost
    hypothesis.score = score if math.isfinite(score) else math.inf


@routine
def _accepted_cost(f: HypothesisBank, glr: GlrArrays, stop: int) -> float:
    """The accepted hypothesis's cost from the start of the GLR window until before `stop`.

    It is summed afresh, since a difference of totals would cancel after a wild reading.
    """
    total = 0.0
    for k in range(max(f.status[0].oldest, f.status[0].k - at.WINDOW + 1), stop):
        short()
        total += glr.costs[k % HISTORY]
    return total


@routine
def _add(f: HypothesisBank, glr: GlrArrays, b: int, kind: int, onset: int, cleared: int) -> None:
    """Add a hypothesis to the test, and run its filter up to the present sample."""
    status = f.status[0]
    h = status.testing + 1
    if not _initialise(f, h, b, kind, onset, cleared):
        return
    added = f.hypotheses[h].faults - f.hypotheses[0].faults + (kind == SPIKE)
    penalty = _KIND_PENALTY[kind] + _ROLE_PENALTY[f.suspects[b].role]
    penalty += status.threshold * (1 + added) / 4
    penalty += 2.0 if cleared >= 0 else 0.0
    if b >= status.suspects and onset < f.suspects[b].onset:
        penalty = status.threshold / 8  # A mere rerun has no free parameter to fit the noise.
    cost = _accepted_cost(f, glr, onset) + kalman.replay(f, h, onset, status.k, False)
    f.hypotheses[h].cost = cost + penalty
    _score(f, h)
    status.testing = h
    _prune(f, _PRUNED if h < at.CHECKPOINT - 1 else -1.0)


@routine
def _prune(f: HypothesisBank, margin: float) -> None:
    """Find the leader, and drop all that are `margin` behind it; if that is negative, the worst."""
    status, best, worst = f.status[0], math.inf, -math.inf
    for h in range(1, status.testing + 1):
        best, worst = min(best, f.hypotheses[h].score), max(worst, f.hypotheses[h].score)
    bar, kept, status.leader = worst if margin < 0 else best + margin, 0, 0
    for h in range(1, status.testing + 1):
        score = f.hypotheses[h].score
        if score < bar or (score == best < math.inf and not status.leader):
            kept += 1
            if kept != h:
                kalman.clone(f, kept, h, h)
            if score == best and not status.leader:
                status.leader = kept
    status.testing = status.survivors = kept


@routine
def start(f: HypothesisBank, glr: GlrArrays, best: float) -> None:
    """Open a test, given the largest GLR statistic `best`, if some new hypothesis would lead.

    An upset is tried first: if only the estimate jumped, rerunning the filter removes the error.
    If so, no other is tried, since each reruns the filter too and would gain as much by it.
    """
    status, latest = f.status[0], -1
    for b in range(status.suspects):
        fault = f.modes[0, b]
        if fault.kind != SOUND and (latest < 0 or fault.onset > f.modes[0, latest].onset):
            latest = b
    upset = status.suspects
    for b in range(status.suspects, len(f.suspects)):
        upset = b if f.suspects[b].statistic > f.suspects[upset].statistic else upset
    earliest = max(status.oldest, status.k - at.WINDOW + 1)
    if f.suspects[upset].statistic > _SHARE * best:
        onset = max(f.suspects[upset].onset - _BACK, earliest)
        _add(f, glr, upset, SPIKE, onset, -1)
    accepted = _accepted_cost(f, glr, status.k + 1)
    explained = status.testing and f.hypotheses[1].score < accepted - best / 2
    for b in range(0 if explained else len(f.suspects)):
        suspect = f.suspects[b]
        if max(suspect.statistic, suspect.scale_statistic) < _SHARE * best:
            continue
        known = b < status.suspects and f.modes[0, b].kind != SOUND
        # The last finding may have been this fault, blamed on the wrong suspect.
        exchange = latest >= 0 and not known
        for kind in range(STUCK + 1):
            if not (_ROLE_KINDS[suspect.role] | known << SOUND) >> kind & 1:
                continue
            scaled = suspect.scale_statistic > (0.0 if kind == SCALE else suspect.statistic)
            by_scale = scaled and kind in (SOUND, SCALE, STUCK)
            onset = suspect.scale_onset if by_scale else suspect.onset
            if not (suspect.statistic > 0 or (scaled and kind in (SOUND, SCALE))):
                continue
            if kind == DRIFT:  # The step that is most like a ramp begins a third of the way up it.
                onset = max(onset - (status.k - onset) // 2, earliest)
            if kind == NOISE and known:  # Its earlier fault may have been fitted to that noise.
                onset = max(min(onset, f.modes[0, b].onset), earliest)
            for turn in range(2 if exchange and kind != SPIKE else 1):
                _add(f, glr, b, kind, onset, latest if turn else -1)
    if status.testing and f.hypotheses[status.leader].score < accepted:
        status.test_start = status.leader_since = status.k
    else:
        status.testing = status.leader = 0


@helper
def is_rejected(f: HypothesisBank, h: int) -> bool:
    """Whether filter h's last innovation fails the χ² test."""
    return bool(f.status[0].threshold + f.status[0].m < f.hypotheses[h].chi_square < math.inf)


@routine
def advance_all(f: HypothesisBank) -> None:
    """Step every filter under test through the present sample, and prune."""
    status = f.status[0]
    all_rejected = True
    blamed, kind = f.hypotheses[status.leader].suspect, f.hypotheses[status.leader].kind
    for h in range(1, status.testing + 1):
        f.hypotheses[h].last_score = f.hypotheses[h].score
        f.hypotheses[h].cost += kalman.replay(f, h, status.k, status.k, False)
        _score(f, h)
        all_rejected &= is_rejected(f, h)
    # A sample that rejects them all shows a further fault, and is no evidence between them.
    for h in range(1, status.testing + 1 if all_rejected else 0):
        f.hypotheses[h].score = f.hypotheses[h].last_score
    _prune(f, _PRUNED)
    leader = f.hypotheses[status.leader]
    if leader.suspect != blamed or (leader.kind == SOUND) != (kind == SOUND):
        status.leader_since = status.k


@helper
def name(glr: GlrArrays, b: int, kind: int, k: int) -> None:
    """Note that this fault of suspect b was raised at sample k, unless it was raised before."""
    if glr.named[b, kind] < 0:
        glr.named[b, kind] = k


@helper
def name_leader(f: HypothesisBank, glr: GlrArrays) -> None:
    """If a test is open, `name` its leader's fault."""
    status = f.status[0]
    leader = f.hypotheses[status.leader]
    if status.testing:
        name(glr, leader.suspect, leader.kind, status.leader_since)


@routine
def accept_leader(f: HypothesisBank, glr: GlrArrays) -> None:
    """End the test: the leader becomes filter 0, and its moments replace the history buffer's."""
    status = f.status[0]
    leader = f.hypotheses[status.leader]
    b, kind, onset = leader.suspect, leader.kind, leader.onset
    if kind != SPIKE or b >= status.m:
        if status.k - status.burst_end > at.LONGEST_TEST:
            status.burst_start = max(onset - _BACK, status.oldest, status.k - HISTORY + 1)
            status.burst_count, status.burst_limit = 0, _BURST
            kalman.clone(f, at.CHECKPOINT, 0, kalman.history_slot(status.burst_start))
        status.burst_end, status.burst_count = status.k, status.burst_count + 1
    _initialise(f, at.SCRATCH, b, kind, onset, leader.cleared)
    kalman.clone(f, 0, at.SCRATCH, at.SCRATCH)
    kalman.replay(f, 0, onset, status.k, True)
    if kind == SPIKE and b < status.m:
        f.samples[onset % HISTORY, b] = math.nan
    name_leader(f, glr)
    status.oldest, status.testing, status.leader = onset, 0, 0


@routine
def roll_back(f: HypothesisBank) -> bool:
    """Take back a burst of findings, each of which may only make up for an error in the last.

    The filter is run again from the checkpoint. If the history buffer no longer reaches that far,
    its covariance is inflated instead. Returns whether there is a history to test again.
    """
    status = f.status[0]
    status.burst_count, status.burst_limit = 0, 2 * status.burst_limit
    if status.k - status.burst_start < at.WINDOW:
        kalman.clone(f, 0, at.CHECKPOINT, at.CHECKPOINT)
        kalman.replay(f, 0, status.burst_start, status.k, True)
        status.oldest = status.burst_start
        return True
    for b in range(status.suspects):
        if f.modes[0, b].onset >= status.burst_start:
            kalman.clear_fault(f, 0, b)
    for i in range(status.n):
        f.P[0, i, i] *= _INFLATION
    status.oldest, status.burst_end, status.steady = status.k + 1, -HISTORY, 0
    return False
