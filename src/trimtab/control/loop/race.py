"""Rival accounts of an alarm, each flown from its onset, until the data leave one of them."""

import math

from trimtab.control.loop.belief import acquit, clone, enlarge, parts_in, replay, taped
from trimtab.control.loop.layout import (
    BIAS,
    CALM,
    DEPTH,
    DRIFT,
    ESTIMATE,
    INPUT,
    NOISE,
    PARAMETER,
    PATIENCE,
    SCALE,
    SCRATCH,
    SENSOR,
    SOUND,
    SPIKE,
    STUCK,
    TAPE,
    Filter,
    Monitor,
)
from trimtab.jit.compile import helper, routine
from trimtab.jit.handles import apart
from trimtab.jit.products import short

# The χ² that each account must make up for, by its mode and by its suspect's role. Steps are the
# commonest faults, and a disturbance or an upset can mimic much else for a few samples.
_BY_MODE = (-6.0, 0.0, 8.0, 3.0, 2.0, 4.0, 1.0)
_BY_ROLE = (0.0, 0.0, 1.0, 1.0, 5.0, 6.0)
_BACK = 8  # samples before an upset's likeliest onset, from which the estimate is redone
_SPATE = 3  # findings in quick succession, after which they are all questioned
_DOUBT = 1e4
_OUT = 25.0  # χ² behind the leader
_SHARE = 0.3  # of the best suspect's χ², which another needs to be tried


@helper
def _accounts(role: int) -> int:
    """The modes that a suspect can be in, a bit for each."""
    if role == SENSOR:
        return 1 << BIAS | 1 << DRIFT | 1 << SCALE | 1 << NOISE | 1 << SPIKE
    if role == INPUT:
        return 1 << BIAS | 1 << DRIFT | 1 << SCALE | 1 << STUCK
    if role == PARAMETER:
        return 1 << SCALE
    return 1 << SPIKE if role == ESTIMATE else 1 << BIAS | 1 << DRIFT


@routine
def _suppose(f: Filter, h: int, b: int, mode: int, onset: int, pardoned: int) -> bool:
    """Make h the belief in force as it was before `onset`, with this fault from then on."""
    apart()
    clock, suspect = f.clock[0], f.suspects[b]
    clone(f, h, 0, taped(onset))
    belief = f.beliefs[h]
    belief.suspect, belief.mode, belief.onset, belief.pardoned = b, mode, onset, pardoned
    belief.vagueness = 0.0
    if pardoned >= 0:
        acquit(f, h, pardoned)
    level, vague = (
        suspect.size,
        1e3 * suspect.variance + min(suspect.size**2, 1e8 * suspect.variance),
    )
    if suspect.role == ESTIMATE:
        if onset == suspect.onset:
            i = b - clock.suspects
            f.x[h, i] += level
            f.P[h, i, i] += vague
    elif mode != SPIKE:
        trouble = f.troubles[h, b]
        if parts_in(trouble.mode) and trouble.mode != SCALE:
            vague += min(f.x[h, trouble.slot] ** 2, 1e6 * vague)
        acquit(f, h, b)
        if belief.size + parts_in(mode) > f.x.shape[1]:
            return False
        trouble.mode, trouble.slot, trouble.onset = mode, belief.size, onset
        trouble.extra = min(level**2, 1e200)
        belief.faults += mode != SOUND
        if suspect.role == INPUT:
            vague += f.samples[onset % TAPE, b] ** 2
            level += f.samples[onset % TAPE, b] if mode == STUCK else 0.0
        for part in range(parts_in(mode)):
            if mode == SCALE:
                enlarge(f, h, 0.0, suspect.unit**2)
            else:
                enlarge(f, h, 0.0 if part else level, vague / (1 + part * (clock.k - onset) ** 2))
    belief.fresh = belief.size - parts_in(mode)
    return True


@helper
def _rank(f: Filter, h: int) -> None:
    """Take off the cost what was only charged for the vagueness of the new parts."""
    belief, P = f.beliefs[h], f.P[h]
    c, count = belief.fresh, belief.size - belief.fresh
    volume = P[c, c] if count else 1.0
    if count == 2:
        volume = P[c, c] * P[c + 1, c + 1] - P[c, c + 1] ** 2
    standing = belief.cost - belief.vagueness + math.log(volume) if volume > 0 else belief.cost
    belief.standing = standing if math.isfinite(standing) else math.inf


@routine
def _misfit(f: Filter, monitor: Monitor, stop: int) -> float:
    """The cost of the reviewed samples before `stop`. Taking the later ones from the whole instead
    would leave only rounding, after a wild reading."""
    apart()
    total = 0.0
    for k in range(max(f.clock[0].floor, f.clock[0].k - DEPTH + 1), stop):
        short()
        total += monitor.misfit[k % TAPE]
    return total


@routine
def _enter(f: Filter, monitor: Monitor, b: int, mode: int, onset: int, pardoned: int) -> None:
    apart()
    clock = f.clock[0]
    h = clock.rivals + 1
    if not _suppose(f, h, b, mode, onset, pardoned):
        return
    added = f.beliefs[h].faults - f.beliefs[0].faults + (mode == SPIKE)
    penalty = _BY_MODE[mode] + _BY_ROLE[f.suspects[b].role] + clock.threshold * (1 + added) / 4
    penalty += 2.0 if pardoned >= 0 else 0.0
    if b >= clock.suspects and onset < f.suspects[b].onset:
        penalty = clock.threshold / 8  # It supposes nothing that could be fitted to the noise.
    f.beliefs[h].cost = _misfit(f, monitor, onset) + replay(f, h, onset, clock.k, False) + penalty
    _rank(f, h)
    clock.rivals = h
    _thin(f, _OUT if h < CALM - 1 else -1.0)


@routine
def _thin(f: Filter, margin: float) -> None:
    """Find the leader, and drop those that are `margin` behind it or, below zero, the last one."""
    apart()
    clock, best, worst = f.clock[0], math.inf, -math.inf
    for h in range(1, clock.rivals + 1):
        best, worst = min(best, f.beliefs[h].standing), max(worst, f.beliefs[h].standing)
    bar, kept, clock.leader = worst if margin < 0 else best + margin, 0, 0
    for h in range(1, clock.rivals + 1):
        standing = f.beliefs[h].standing
        if standing < bar or (standing == best < math.inf and not clock.leader):
            kept += 1
            if kept != h:
                clone(f, kept, h, h)
            if standing == best and not clock.leader:
                clock.leader = kept
    clock.rivals = clock.field = kept


@routine
def start(f: Filter, monitor: Monitor, best: float) -> None:
    """After a review whose largest χ² was `best`, race the accounts that could explain it."""
    apart()
    clock, latest = f.clock[0], -1
    for b in range(clock.suspects):
        trouble = f.troubles[0, b]
        if trouble.mode != SOUND and (latest < 0 or trouble.onset > f.troubles[0, latest].onset):
            latest = b
    # The state may truly have jumped. If only its estimate did, working it out again will do.
    struck = clock.suspects
    for b in range(clock.suspects, len(f.suspects)):
        struck = b if f.suspects[b].statistic > f.suspects[struck].statistic else struck
    earliest = max(clock.floor, clock.k - DEPTH + 1)
    if f.suspects[struck].statistic > _SHARE * best:
        onset = max(f.suspects[struck].onset - _BACK, earliest)
        _enter(f, monitor, struck, SPIKE, onset, -1)
    # Every other account works it out again too, and would only take the credit.
    incumbent = _misfit(f, monitor, clock.k + 1)
    mended = clock.rivals and f.beliefs[1].standing < incumbent - best / 2
    for b in range(0 if mended else len(f.suspects)):
        suspect = f.suspects[b]
        if max(suspect.statistic, suspect.scale_statistic) < _SHARE * best:
            continue
        known = b < clock.suspects and f.troubles[0, b].mode != SOUND
        # The last finding may have been a mistake for this one.
        exchange = latest >= 0 and not known
        for mode in range(SPIKE + 1):
            if not (_accounts(suspect.role) | known << SOUND) >> mode & 1:
                continue
            scaled = suspect.scale_statistic > (0.0 if mode == SCALE else suspect.statistic)
            onset = (
                suspect.scale_onset if scaled and mode in (SOUND, SCALE, STUCK) else suspect.onset
            )
            if not (suspect.statistic > 0 or (scaled and mode in (SOUND, SCALE))):
                continue
            if mode == DRIFT:  # The step that is most like a ramp begins a third of the way up it.
                onset = max(onset - (clock.k - onset) // 2, earliest)
            if mode == NOISE and known:  # Its earlier account may have been fitted to that noise.
                onset = max(min(onset, f.troubles[0, b].onset), earliest)
            for turn in range(2 if exchange and mode != SPIKE else 1):
                _enter(f, monitor, b, mode, onset, latest if turn else -1)
    if clock.rivals and f.beliefs[clock.leader].standing < incumbent:
        clock.opened = clock.since = clock.k
    else:
        clock.rivals = clock.leader = 0


@helper
def is_surprised(f: Filter, h: int) -> bool:
    """Whether a belief left much of its last sample unexplained."""
    return bool(f.clock[0].threshold + f.clock[0].m < f.beliefs[h].square < math.inf)


@routine
def run(f: Filter) -> None:
    """Take this sample in every rival."""
    apart()
    clock = f.clock[0]
    surprised = True
    blamed, mode = f.beliefs[clock.leader].suspect, f.beliefs[clock.leader].mode
    for h in range(1, clock.rivals + 1):
        f.beliefs[h].former = f.beliefs[h].standing
        f.beliefs[h].cost += replay(f, h, clock.k, clock.k, False)
        _rank(f, h)
        surprised &= is_surprised(f, h)
    # A sample that surprises them all shows something new, and cannot judge between them.
    for h in range(1, clock.rivals + 1 if surprised else 0):
        f.beliefs[h].standing = f.beliefs[h].former
    _thin(f, _OUT)
    leader = f.beliefs[clock.leader]
    if leader.suspect != blamed or (leader.mode == SOUND) != (mode == SOUND):
        clock.since = clock.k


@routine
def settle(f: Filter, monitor: Monitor) -> None:
    """Put the leader in force, and write its past onto the tape."""
    apart()
    clock = f.clock[0]
    leader = f.beliefs[clock.leader]
    b, mode, onset = leader.suspect, leader.mode, leader.onset
    if mode != SPIKE or b >= clock.m:
        if clock.k - clock.latest > PATIENCE:
            clock.calm, clock.strikes, clock.allowed = max(onset - _BACK, clock.floor), 0, _SPATE
            clock.calm = max(clock.calm, clock.k - TAPE + 1)
            clone(f, CALM, 0, taped(clock.calm))
        clock.latest, clock.strikes = clock.k, clock.strikes + 1
    _suppose(f, SCRATCH, b, mode, onset, leader.pardoned)
    clone(f, 0, SCRATCH, SCRATCH)
    replay(f, 0, onset, clock.k, True)
    if mode == SPIKE and b < clock.m:
        f.samples[onset % TAPE, b] = math.nan
    if monitor.named[b, mode] < 0:
        monitor.named[b, mode] = clock.since
    clock.floor, clock.rivals, clock.leader = onset, 0, 0


@routine
def retry(f: Filter) -> bool:
    """Findings that come in a spate may each be making up for a mistake in the one before.

    So take them all back, to be sought again with hindsight. If the tape no longer reaches that
    far, doubt the estimate instead and begin from here. Returns whether there is a tape to review.
    """
    apart()
    clock = f.clock[0]
    clock.strikes, clock.allowed = 0, 2 * clock.allowed
    if clock.k - clock.calm < DEPTH:
        clone(f, 0, CALM, CALM)
        replay(f, 0, clock.calm, clock.k, True)
        clock.floor = clock.calm
        return True
    for b in range(clock.suspects):
        if f.troubles[0, b].onset >= clock.calm:
            acquit(f, 0, b)
    for i in range(clock.n):
        f.P[0, i, i] *= _DOUBT
    clock.floor, clock.latest, clock.steady = clock.k + 1, -TAPE, 0
    return False
