"""The multiple-hypothesis test, which isolates a fault after the GLR test has detected one.

Each plausible suspect and kind of fault gets a hypothesis filter, which is run from its estimated
onset. With innovations ν[k] of covariance S[k], a hypothesis scores

    Σ (ν[k]ᵀ S[k]⁻¹ ν[k] + log det S[k]) + penalty − log (det P_prior / det P_posterior),

where the two P are of its new fault states, so that their diffuse prior costs it nothing. The
penalty stands for its prior probability. It is least for a bias, the commonest fault, and is
raised for a disturbance or a jump in a state, which can mimic much else for a few samples. The
lowest score leads, and those far behind are pruned. An actuator that is stuck at an end of its
travel, a hard-over, is likelier than one that is stuck elsewhere.

Willsky (1976), A survey of design methods for failure detection in dynamic systems.
"""

import math

from trimtab.control import hypothesis_filter as kalman
from trimtab.control import workspace as at
from trimtab.control.allowance import allow_for_step, is_beyond_lag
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
_SENSOR_SCALE = 4.0  # the further penalty of a sensor's error of scale
_UNSUPPORTED = 6.0  # the further penalty of a sensor's fault that nothing else bears out
_WEAKENED = 0.05  # the standard deviation of a scale error that was taken for a stuck actuator
_AT_END, _PAST_END = 8.0, 6.0  # the bonus of an actuator stuck at an end; its most penalty beyond
_END_DOUBT = 0.05  # of its travel: the standard deviation of where that end seems to be
_TIE = 1e-6  # a suspect: rounding must not choose between two that act exactly alike
_BACK = 8  # samples before a burst's first onset, from which the filter is run again
_INFLATION = 100.0  # of the variances, when a burst is too old to take back
_PRUNED = 18.0  # χ² behind the leader
# Of the largest GLR statistic: what a suspect needs to be tested, and to be so for a drift too
_SHARE, _DRIFT_SHARE = 0.55, 0.8
_EXPECTED = 1.5  # χ² of a reading, past which a hypothesis is strained


@routine
def _initialise(f: HypothesisBank, h: int, b: int, kind: int, onset: int, cleared: int) -> bool:
    """Make h the accepted filter as it was before `onset`, with this fault of suspect b added.

    The fault's prior is diffuse, about the GLR estimate. Returns False if the state has no room.
    """
    status, suspect = f.status[0], f.suspects[b]
    kalman.clone(f, h, 0, kalman.history_slot(onset))
    # What refines or replaces a sudden fault of an actuator is as sudden.
    inherited = _is_abrupt(f, b) or (cleared >= status.m and _is_abrupt(f, cleared))
    hypothesis = f.hypotheses[h]
    hypothesis.suspect, hypothesis.kind, hypothesis.onset = b, kind, onset
    hypothesis.cleared, hypothesis.log_prior, hypothesis.strain = cleared, 0.0, 0.0
    if cleared >= 0:
        kalman.clear_fault(f, h, cleared)
    level = suspect.size
    variance = 1e3 * suspect.variance + min(level**2, 1e8 * suspect.variance)
    if suspect.role == at.ESTIMATE:
        f.x[h, b - status.suspects] += level
        f.P[h, b - status.suspects, b - status.suspects] += variance
    elif kind != SPIKE:
        fault = f.modes[h, b]
        abrupt = (suspect.abrupt and onset > 0) or (fault.kind != SOUND and fault.abrupt)
        if kalman.states_for(fault.kind) and fault.kind != SCALE:
            variance += min(f.x[h, fault.slot] ** 2, 1e6 * variance)
        weakened = _weakened_scale(f, b, onset) if kind == SCALE else 0.0
        kalman.clear_fault(f, h, b)
        if hypothesis.size + kalman.states_for(kind) > status.room:
            return False
        fault.kind, fault.slot, fault.onset = kind, hypothesis.size, onset
        fault.variance, fault.grave, fault.abrupt = min(level**2, 1e200), False, abrupt
        if b < status.m:
            fault.borne_out = kind in (SOUND, NOISE) or _is_borne_out(f, h, b)
        else:
            fault.abrupt = fault.borne_out = inherited or is_beyond_lag(f, b, level, suspect.onset)
        hypothesis.faults += kind != SOUND
        if suspect.role == at.INPUT:
            allow_for_step(f, h, b - status.m, 0.0 if kind == DRIFT else level)
            variance += f.samples[onset % HISTORY, b] ** 2
            level += f.samples[onset % HISTORY, b] if kind == STUCK else 0.0
        if kalman.states_for(kind):
            if kind == SCALE:
                level, variance = weakened, (_WEAKENED if weakened else suspect.unit) ** 2
            kalman.augment(f, h, level, variance)
        if kind == DRIFT:
            kalman.augment(f, h, 0.0, variance / (1 + (status.k - onset) ** 2))
    return True


@helper
def _weakened_scale(f: HypothesisBank, b: int, onset: int) -> float:
    """The scale error that would have looked like stuck actuator b until `onset`; or else 0."""
    if b >= f.status[0].suspects or f.modes[0, b].kind != STUCK:
        return 0.0
    position = f.x[kalman.history_slot(onset), f.modes[0, b].slot]
    scale = position / f.samples[max(onset - at.PROBE, 0) % HISTORY, b] - 1
    return float(scale) if _WEAKENED - 1 < scale < -f.suspects[b].least_scale - _WEAKENED else 0.0


@helper
def _is_abrupt(f: HypothesisBank, b: int) -> bool:
    return b < f.status[0].suspects and f.modes[0, b].kind != SOUND and f.modes[0, b].abrupt


@helper
def _is_borne_out(f: HypothesisBank, h: int, b: int) -> bool:
    """Whether other sensors bear out sensor b's fault under hypothesis h.

    A sound backer shows the error for as long as it lasts. A witness can only show that the state
    did not jump when the reading did.
    """
    fault, support = f.modes[h, b], 0
    for j in range(f.status[0].m):
        short()
        if f.signals[j].condition == SOUND and f.modes[h, j].kind in (SOUND, NOISE):
            support = max(support, f.allowance.support[b, j])
    return support == at.BACKER or (support == at.WITNESS and fault.abrupt and fault.kind != DRIFT)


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
    if hypothesis.kind == SCALE and abs(f.x[h, c]) < f.suspects[hypothesis.suspect].least_scale:
        score += f.status[0].threshold
    if hypothesis.kind == STUCK:
        score += _travel_penalty(f, hypothesis.suspect, f.x[h, c], volume)
    hypothesis.score = score if math.isfinite(score) else math.inf


@helper
def _travel_penalty(f: HypothesisBank, b: int, position: float, variance: float) -> float:
    """An actuator cannot stick beyond its travel, and often runs to one end of it."""
    suspect = f.suspects[b]
    end = suspect.highest if 2 * position > suspect.lowest + suspect.highest else suspect.lowest
    doubt = variance + (_END_DOUBT * (suspect.highest - suspect.lowest)) ** 2
    if not doubt < math.inf:
        return 0.0
    inside = suspect.lowest < position < suspect.highest
    return min((position - end) ** 2 / doubt - _AT_END, 0.0 if inside else _PAST_END)


@helper
def _size_penalty(f: HypothesisBank, b: int) -> float:
    """Of two actuators that would explain as much, the one that needs less error is likelier."""
    m, ours, units, penalty = f.status[0].m, f.suspects[b], f.allowance.units, 0.0
    for j in range(f.status[0].p):
        short()
        other = f.suspects[m + j]
        if units[j] == units[b - m] and other.statistic > _DRIFT_SHARE * ours.statistic:
            penalty = max(penalty, 2 * math.log(abs(ours.size / other.size) / 2))
    return min(penalty, _AT_END)


@routine
def _accepted_cost(f: HypothesisBank, glr: GlrArrays, stop: int) -> float:
    """The accepted hypothesis's cost from the first sample that was scanned until before `stop`.

    It is summed afresh, since a difference of totals would cancel after a wild reading.
    """
    total = 0.0
    for k in range(f.status[0].scanned, stop):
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
    # A steady reading cannot tell it from a bias, and its smaller innovation variance flatters it.
    penalty += _SENSOR_SCALE if kind == SCALE and b < status.m else 0.0
    if kind == SCALE and _weakened_scale(f, b, onset):  # This needs no new event, as healing does.
        penalty = _KIND_PENALTY[SOUND]
    penalty += (2.0 if cleared >= 0 else 0.0) + _TIE * b
    penalty += _size_penalty(f, b) if f.suspects[b].role == at.INPUT else 0.0
    penalty += (
        _UNSUPPORTED if b < status.m and kind != SPIKE and not f.modes[h, b].borne_out else 0.0
    )
    cost = _accepted_cost(f, glr, onset) + kalman.replay(f, h, onset, status.k)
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
def start(f: HypothesisBank, glr: GlrArrays, best: float) -> float:
    """Open a test, given the largest GLR statistic `best`, if some new hypothesis would lead.

    Returns the χ² that the leader explains, less any penalty beyond a new bias's; or 0.
    """
    status, latest = f.status[0], -1
    for b in range(status.suspects):
        fault = f.modes[0, b]
        if b >= status.m and status.k - status.burst_end <= at.WINDOW:
            fault.borne_out = (
                fault.abrupt
            )  # So soon an alarm shows that acting on it has not helped.
        # Noise that has stopped is slow to fade, and any hypothesis would gain by clearing it.
        stale = fault.kind == NOISE and status.k - fault.onset > at.LONGEST_TEST
        if (
            fault.kind != SOUND
            and not stale
            and (latest < 0 or fault.onset > f.modes[0, latest].onset)
        ):
            latest = b
    earliest, accepted = status.scanned, _accepted_cost(f, glr, status.k + 1)
    for b in range(len(f.suspects)):
        suspect = f.suspects[b]
        if max(suspect.statistic, suspect.scale_statistic, suspect.stuck_statistic) < _SHARE * best:
            continue
        known = b < status.suspects and f.modes[0, b].kind != SOUND
        # The last finding may have been this fault, wrongly blamed, unless this is a later jump.
        exchange = latest >= 0 and not known
        exchange &= not (suspect.abrupt and suspect.onset > f.modes[0, latest].onset + _BACK)
        stays = suspect.stuck_statistic > max(
            suspect.statistic - _AT_END, suspect.scale_statistic, 0.0
        )
        for kind in range(STUCK + 1):
            if not (_ROLE_KINDS[suspect.role] | known << SOUND) >> kind & 1:
                continue
            scaled = suspect.scale_statistic > (0.0 if kind == SCALE else suspect.statistic)
            by_scale = scaled and kind in (SOUND, SCALE, STUCK)
            onset = suspect.scale_onset if by_scale else suspect.onset
            if not (suspect.statistic > 0 or (scaled and kind in (SOUND, SCALE))):
                continue
            if kind == SOUND and b >= status.m and onset == status.k:
                continue  # One sample may be a wild reading.
            if kind == STUCK and stays:
                onset = suspect.stuck_onset
            if kind == DRIFT and suspect.statistic < _DRIFT_SHARE * best:
                continue
            if kind == DRIFT:  # The step that is most like a ramp begins a third of the way up it.
                onset = max(onset - (status.k - onset) // 2, earliest)
            if kind == NOISE and known:  # Its earlier fault may have been fitted to that noise.
                onset = max(min(onset, f.modes[0, b].onset), earliest)
            for turn in range(2 if exchange and kind != SPIKE else 1):
                _add(f, glr, b, kind, onset, latest if turn else -1)
    leader = f.hypotheses[status.leader]
    if status.testing and leader.kind == DRIFT and f.suspects[leader.suspect].role == at.INPUT:
        # An actuator that sticks while its command moves steadily has a ramp for its error.
        _add(f, glr, leader.suspect, STUCK, leader.onset, leader.cleared)
    if status.testing and f.hypotheses[status.leader].score < accepted:
        status.test_start = status.leader_since = status.k
        return float(accepted - f.hypotheses[status.leader].score + status.threshold / 2)
    status.testing = status.leader = 0
    return 0.0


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
        f.hypotheses[h].cost += kalman.replay(f, h, status.k, status.k)
        _score(f, h)
        all_rejected &= is_rejected(f, h)
        excess = f.hypotheses[h].chi_square - _EXPECTED * status.m - 1
        f.hypotheses[h].strain = max(f.hypotheses[h].strain + excess, 0.0)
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
    """If a test is open, `name` its leader's fault, unless that is within its tolerance."""
    status = f.status[0]
    leader = f.hypotheses[status.leader]
    if status.testing and is_leader_grave(f):
        name(glr, leader.suspect, leader.kind, status.leader_since)


@routine
def is_leader_grave(f: HypothesisBank) -> bool:
    """Whether the fault that the leader adds passes its tolerance."""
    status = f.status[0]
    leader = f.hypotheses[status.leader]
    if leader.kind == SPIKE:
        return abs(f.suspects[leader.suspect].size) > f.suspects[leader.suspect].tolerance
    return kalman.is_grave(f, status.leader, leader.suspect, status.k)


@routine
def accept_leader(f: HypothesisBank, glr: GlrArrays) -> None:
    """End the test: the leader becomes filter 0, and its moments replace the history buffer's."""
    status = f.status[0]
    leader = f.hypotheses[status.leader]
    b, kind, onset = leader.suspect, leader.kind, leader.onset
    # A wrong model does not make a reading jump, so such findings may come as often as they like.
    if not (b < status.m and (kind == SPIKE or f.suspects[b].abrupt)):
        if status.k - status.burst_end > at.WINDOW:
            status.burst_start = max(onset - _BACK, status.oldest, status.k - HISTORY + 1)
            status.burst_count = 0
            kalman.clone(f, at.CHECKPOINT, 0, kalman.history_slot(status.burst_start))
        status.burst_end, status.burst_count = status.k, status.burst_count + 1
    if kind == SPIKE and is_leader_grave(f):
        status.repaired = status.k
    name_leader(f, glr)
    _initialise(f, at.SCRATCH, b, kind, onset, leader.cleared)
    if kind != SPIKE:  # It keeps the standing that it had in the test.
        accepted, tested = f.modes[at.SCRATCH, b], f.modes[status.leader, b]
        accepted.abrupt, accepted.borne_out, accepted.grave = (
            tested.abrupt,
            tested.borne_out,
            tested.grave,
        )
    kalman.clone(f, 0, at.SCRATCH, at.SCRATCH)
    for k in range(onset, status.k + 1):
        kalman.record(f, k)
    if kind == SPIKE and b < status.m:
        f.samples[onset % HISTORY, b] = math.nan
    status.oldest, status.testing, status.leader = onset, 0, 0


@routine
def roll_back(f: HypothesisBank) -> None:
    """Take back a burst of findings, each of which may only make up for an error in the last.

    The filter is run again without them, from the checkpoint. If the history buffer no longer
    reaches that far, it is run from the oldest moments that it has, with their covariance inflated.
    """
    status, first = f.status[0], f.status[0].burst_start
    if status.k - first < at.WINDOW:
        kalman.clone(f, 0, at.CHECKPOINT, at.CHECKPOINT)
    else:
        first = max(status.oldest, status.k - at.WINDOW + 1)
        kalman.copy_moments(f, 0, kalman.history_slot(first), f.hypotheses[0].size)
        for b in range(status.suspects):
            if f.modes[0, b].onset >= status.burst_start:
                kalman.clear_fault(f, 0, b)
        for i in range(status.n):
            f.P[0, i, i] *= _INFLATION
    for k in range(first, status.k + 1):
        kalman.record(f, k)
    status.oldest, status.burst_count, status.burst_end = first, 0, -HISTORY
