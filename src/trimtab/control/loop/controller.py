"""One sample of the controller: take the readings, look for faults, and give the command."""

import math

from trimtab.arrays import Floats
from trimtab.control.loop import race
from trimtab.control.loop.belief import (
    acquit,
    advance,
    lay,
    move,
    parts_in,
    replay,
    scale_of,
    taped,
)
from trimtab.control.loop.layout import (
    ABSENT,
    CLIPPED,
    FROZEN,
    NOISE,
    PATIENCE,
    SOUND,
    SPANS,
    SPIKE,
    SPREAD,
    STUCK,
    TAPE,
    WHITE,
    Control,
    Filter,
    Monitor,
)
from trimtab.control.loop.review import review
from trimtab.control.loop.riccati import reconsider, redesign
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.padded import copy, mix
from trimtab.jit.products import short

NOTABLE = 0.45  # of the threshold: the χ² of a mean innovation that calls for a review
_AT_ONCE = 5  # reviews in one sample
_TIDY = 24  # samples between looks for a fault that has faded
_LONG = 10  # usual intervals without a reading
_RUN, _FEWEST, _NEVER_MOVED = 5, 12, 50  # readings, as in the live monitor
_MOVED = 0.05  # units by which an estimated scale must change for the regulator to follow


@helper
def _screen(control: Control, sample: Floats) -> None:
    """Leave out a sensor that repeats itself far beyond its habit, and note one that is silent."""
    f = control.filter
    clock, changed = f.clock[0], False
    for i in range(clock.m):
        suspect, value = f.suspects[i], sample[i]
        condition = suspect.condition
        if math.isnan(value):
            if clock.k - suspect.heard > _LONG * suspect.gap:
                condition, suspect.began = ABSENT, suspect.heard + int(suspect.gap)
        elif value != suspect.value:
            if condition == SOUND:
                suspect.longest, suspect.moves = (
                    max(suspect.longest, suspect.run),
                    suspect.moves + 1,
                )
            elif condition != ABSENT:
                suspect.stopped = abs(suspect.value)
            condition, suspect.value, suspect.run = SOUND, value, 1
            suspect.heard = suspect.began = clock.k
        else:
            suspect.run, suspect.heard = suspect.run + 1, clock.k
            habit = _RUN * suspect.longest if suspect.moves > _FEWEST else _NEVER_MOVED
            again = abs(value) == suspect.stopped
            frozen = (again or suspect.run >= habit) and suspect.noisy
            condition = SOUND if not frozen else CLIPPED if again else FROZEN
            sample[i] = math.nan if frozen else value
        if condition != suspect.condition and suspect.caution < math.inf:
            suspect.condition, changed = condition, True
            if control.monitor.named[i, condition] < 0:
                control.monitor.named[i, condition] = clock.k
    if changed:
        reconsider(f, control.regulator)


@helper
def _is_notable(f: Filter, monitor: Monitor) -> bool:
    """Follow the innovations' means. A level that was reached must be passed to count again."""
    clock, means, notable = f.clock[0], monitor.means, False
    for s in range(len(SPANS)):
        span, largest = SPANS[s], 0.0
        for i in range(clock.m):
            short()
            if f.vectors[SPREAD, i]:
                means[s, i] += (f.vectors[WHITE, i] - means[s, i]) * (1 / span)
            largest = max(largest, abs(means[s, i]))
        square = largest * largest * (2 * span - 1)
        if square > NOTABLE * clock.threshold + means[s, -1]:
            notable, means[s, -1] = True, square - NOTABLE * clock.threshold + 2.0
        means[s, -1] *= 1 - 1 / span
    return notable


@routine
def _investigate(f: Filter, monitor: Monitor) -> None:
    """Review the tape. Where even the best account leaves much unexplained, take it and go on."""
    apart()
    clock = f.clock[0]
    for turn in range(_AT_ONCE):
        best = review(f, monitor)
        if not best > clock.threshold:
            return
        if not turn and clock.strikes >= clock.allowed and clock.k - clock.latest <= PATIENCE:
            if not race.retry(f):
                return
            continue
        race.start(f, monitor, best)
        if not clock.rivals:
            return
        monitor.means[:] = 0.0
        if not race.is_surprised(f, clock.leader):
            return
        race.settle(f, monitor)


@routine
def _recover(f: Filter, monitor: Monitor) -> None:
    """The filter's numbers are broken: go back one sample, or failing that to the prior."""
    apart()
    clock, worst = f.clock[0], 0
    for i in range(clock.n):
        x, variance = f.x[taped(clock.k), i], f.P[taped(clock.k), i, i]
        worst = worst if math.isfinite(x) and 0 <= variance < math.inf else i
    clock.rivals = clock.leader = 0
    clock.upset = clock.k
    f.suspects[clock.suspects + worst].began = clock.k
    if monitor.named[clock.suspects + worst, SPIKE] < 0:
        monitor.named[clock.suspects + worst, SPIKE] = clock.k
    first = max(min(clock.k - 1, clock.opened), clock.floor, clock.k - PATIENCE - 1)
    move(f, 0, taped(first), f.beliefs[0].size)
    if math.isnan(replay(f, 0, first, clock.k, True)):
        for b in range(clock.suspects):
            acquit(f, 0, b)
        move(f, 0, len(f.x) - 1, clock.n)
        clock.floor = clock.k + 1


@routine
def _tidy(f: Filter) -> None:
    """Clear a fault that the data no longer bear out."""
    apart()
    clock = f.clock[0]
    for b in range(clock.suspects):
        trouble = f.troubles[0, b]
        faded = trouble.mode not in (SOUND, STUCK) and clock.k - trouble.onset > PATIENCE
        if trouble.mode == NOISE:
            faded &= trouble.extra < f.suspects[b].noise / 4
        for c in range(trouble.slot, trouble.slot + parts_in(trouble.mode)):
            faded &= f.x[0, c] ** 2 < 4 * f.P[0, c, c]
        if faded:
            acquit(f, 0, b)
            clock.floor = clock.k + 1


@helper
def observe(control: Control, readings: Floats) -> None:
    """Take the readings (m,), NaN where missing, which follow the last command."""
    f, monitor = control.filter, control.monitor
    clock = f.clock[0]
    k, sample = clock.k, f.samples[clock.k % TAPE]
    for i in range(clock.m):
        short()
        sample[i] = readings[i]
    for j in range(clock.p):
        short()
        sample[clock.m + j] = control.regulator.command[j]
    if clock.threshold:
        _screen(control, sample)
    if clock.rivals:
        race.run(f)
        broken = not clock.rivals
        notable = race.is_surprised(f, clock.leader)
        if not broken and (notable or clock.rivals == 1 or k - clock.opened >= PATIENCE):
            race.settle(f, monitor)
        else:
            notable = False
    else:
        if clock.threshold:
            move(f, taped(k), 0, f.beliefs[0].size)
        broken = not advance(f, 0, k, False) < math.inf
        if not clock.threshold:
            return
        clock.opened = k
        notable = not broken and _is_notable(f, monitor)
    if broken:
        _recover(f, monitor)
    elif notable:
        _investigate(f, monitor)
    elif f.beliefs[0].faults and not clock.rivals and k % _TIDY == 0:
        _tidy(f)


@helper
def decide(control: Control, stale: bool) -> bool:
    """Set the command for the target, and end the sample. Returns whether the gains were kept.

    If `stale`, they are worked out again even though no new fault is known.
    """
    f, regulator = control.filter, control.regulator
    clock, target = f.clock[0], regulator.target
    n, p, left, h = clock.n, clock.p, clock.left, clock.leader
    size, drift, errors = f.beliefs[h].size, regulator.vectors[0], regulator.vectors[1]
    for d in range(p + 1 + n):
        short()
        f.point[d] = target[d]
    lay(f, h, clock.k + 1)
    if f.beliefs[h].faults or clock.altered:
        for b in range(clock.m, clock.suspects):
            suspect = f.suspects[b]
            stale |= abs(scale_of(f, h, b) - suspect.designed) > _MOVED * suspect.unit
    if stale:
        clock.altered = 0
        for b in range(clock.m, clock.suspects):
            f.suspects[b].designed = scale_of(f, h, b)
            clock.altered |= f.suspects[b].designed != 0
        redesign(f, regulator)
    mix(drift, f.point, f.matrix, p + 1 + size, left, left + n)
    for i in range(n):
        short()
        errors[i], errors[n + i] = (
            f.x[h, i] - target[p + 1 + i],
            drift[left + i] - target[p + 1 + i],
        )
    mix(drift, errors, regulator.gains[entry_of(f)], 2 * n, 0, p)
    for j in range(p):
        short()
        wanted = target[j] - drift[j] if regulator.ease[j] else target[j]
        if math.isfinite(wanted):  # Otherwise the actuator stays where it is.
            regulator.command[j] = min(max(wanted, regulator.limits[0, j]), regulator.limits[1, j])
    clock.k += 1
    return not (stale and clock.stabilisable)


@helper
def entry_of(f: Filter) -> int:
    """The place in the schedule of this sample's gains."""
    clock = f.clock[0]
    return int(min(max(clock.horizon - clock.k, 1), clock.entries) - 1)


@routine
def restart(control: Control) -> None:
    """Go back to the prior, and to the gains of the healthy plant."""
    apart()
    f, regulator = control.filter, control.regulator
    clock, belief = f.clock[0], f.beliefs[0]
    clock.k = clock.floor = clock.rivals = clock.leader = clock.entries = clock.altered = 0
    clock.steady, clock.laid, clock.retold, clock.latest = 0, 0, 0, -TAPE
    belief.size, belief.faults, belief.mode, clock.upset = clock.n, 0, SOUND, -1
    for b in range(len(f.suspects)):
        suspect = f.suspects[b]
        suspect.heard = suspect.run = suspect.moves = 0
        suspect.condition, suspect.longest, suspect.designed = SOUND, 1, 0.0
        suspect.value = suspect.stopped = math.nan
    for b in range(clock.suspects):
        f.troubles[0, b].mode = SOUND
    move(f, 0, len(f.x) - 1, clock.n)
    control.monitor.means[:] = 0.0
    control.monitor.named[:] = -1
    regulator.command[:] = 0.0
    copy(f.matrix, f.stages[1], f.stages.shape[1], f.stages.shape[2])
    redesign(f, regulator)
    reconsider(f, regulator)


@lean_kernel
def step(control: Control, readings: Floats, restarting: bool) -> None:
    """Take one sample, or else only restart."""
    _step(borrow(control), readings, restarting)


@routine
def _step(control: Control, readings: Floats, restarting: bool) -> None:
    apart()
    if restarting:
        restart(control)
    else:
        observe(control, readings)
        decide(control, False)
