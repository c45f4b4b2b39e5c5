"""One sample of the fault-tolerant controller: readings in, a command out.

`observe` steps the Kalman filter. When its innovations grow, the GLR test (`glr`) detects a fault
and a multiple-hypothesis test (`multiple_hypothesis`) isolates it. `decide` applies the LQR (`lqr`)
to the leading hypothesis's estimate, and redesigns it when that hypothesis changes the plant. With
a threshold of zero nothing is tested, and this is linear-quadratic-Gaussian (LQG) control.

Blanke, Kinnaert, Lunze and Staroswiecki (2006), Diagnosis and Fault-Tolerant Control.
"""

import math

from trimtab.arrays import Floats
from trimtab.control import hypothesis_filter as kalman
from trimtab.control import multiple_hypothesis as test
from trimtab.control import workspace as at
from trimtab.control.glr import glr_test
from trimtab.control.lqr import check_observable, design, schedule_entry
from trimtab.control.workspace import HISTORY, LONGEST_TEST, ControlArrays, HypothesisBank
from trimtab.detection.signals import clocked
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.vectors import combine, copy_row, short
from trimtab.model.faults import NOISE, SOUND, SPIKE, STUCK

_TRIGGER = 0.45  # of the threshold: the χ² of a mean innovation that triggers the GLR test
_AT_ONCE = 5  # GLR tests in one sample, at most
_FADE_CHECK = 24  # samples between checks for a fault that has faded
_MOVED = 0.05  # prior standard deviations by which an estimated scale must change for a redesign


@helper
def _test_signals(control: ControlArrays, sample: Floats) -> None:
    """Find stuck, clipped and silent sensors. Their readings in `sample` (m + p,) become NaN."""
    f = control.bank
    status, changed = f.status[0], False
    for i in range(status.m):
        signal, before = f.signals[i], f.signals[i].condition
        if f.suspects[i].caution < math.inf:
            clocked.observe(signal, sample[i], status.k)
        if signal.condition != SOUND:
            sample[i] = math.nan
        if signal.condition != before:
            test.name(control.glr, i, signal.condition, status.k)
            changed = True
    if changed:
        check_observable(f, control.regulator)


@helper
def _is_triggered(f: HypothesisBank, glr: at.GlrArrays) -> bool:
    """Update the innovations' moving averages, and say whether one calls for the GLR test.

    After a trigger, an average must exceed its last level, which decays, to trigger again.
    """
    status, means, triggered = f.status[0], glr.means, False
    for s in range(len(at.SPANS)):
        span, largest = at.SPANS[s], 0.0
        for i in range(status.m):
            short()
            if f.inverse_sigma[i]:
                means[s, i] += (f.whitened[i] - means[s, i]) * (1 / span)
            largest = max(largest, abs(means[s, i]))
        square = largest * largest * (2 * span - 1)
        if square > _TRIGGER * status.threshold + means[s, -1]:
            triggered, means[s, -1] = True, square - _TRIGGER * status.threshold + 2.0
        means[s, -1] *= 1 - 1 / span
    return triggered


@routine
def _isolate(f: HypothesisBank, glr: at.GlrArrays) -> None:
    """Run the GLR test and open a multiple-hypothesis test; again, while its leader is rejected."""
    status = f.status[0]
    for turn in range(_AT_ONCE):
        best = glr_test(f, glr)
        if not best > status.threshold:
            return
        in_burst = status.k - status.burst_end <= LONGEST_TEST
        if not turn and in_burst and status.burst_count >= status.burst_limit:
            if not test.roll_back(f):
                return
            continue
        test.start(f, glr, best)
        if not status.testing:
            return
        glr.means[:] = 0.0
        if not test.is_rejected(f, status.leader):
            return
        test.accept_leader(f, glr)


@routine
def _recover(f: HypothesisBank, glr: at.GlrArrays) -> None:
    """Rerun a corrupt filter from its history buffer, or failing that restart it from the prior."""
    status, before = f.status[0], kalman.history_slot(f.status[0].k)
    status.recovered, status.corrupt = status.k, status.suspects
    for i in range(status.n):
        if not (math.isfinite(f.x[before, i]) and 0 <= f.P[before, i, i] < math.inf):
            status.corrupt = status.suspects + i
    status.testing = status.leader = 0
    test.name(glr, status.corrupt, SPIKE, status.k)
    first = max(min(status.k - 1, status.test_start), status.oldest, status.k - LONGEST_TEST - 1)
    kalman.copy_moments(f, 0, kalman.history_slot(first), f.hypotheses[0].size)
    if math.isnan(kalman.replay(f, 0, first, status.k, True)):
        for b in range(status.suspects):
            kalman.clear_fault(f, 0, b)
        kalman.copy_moments(f, 0, len(f.x) - 1, status.n)
        status.oldest = status.k + 1


@routine
def _clear_faded(f: HypothesisBank) -> None:
    """Clear each old fault whose estimated size is within two standard deviations of zero."""
    status = f.status[0]
    for b in range(status.suspects):
        fault = f.modes[0, b]
        faded = fault.kind not in (SOUND, STUCK) and status.k - fault.onset > LONGEST_TEST
        if fault.kind == NOISE:
            faded &= fault.variance < f.suspects[b].noise / 4
        for c in range(fault.slot, fault.slot + kalman.states_for(fault.kind)):
            faded &= f.x[0, c] ** 2 < 4 * f.P[0, c, c]
        if faded:
            kalman.clear_fault(f, 0, b)
            status.oldest = status.k + 1


@helper
def observe(control: ControlArrays, readings: Floats) -> None:
    """Take sample k: `readings` (m,), NaN where missing, which follow the last command."""
    f, glr = control.bank, control.glr
    status = f.status[0]
    k, sample = status.k, f.samples[status.k % HISTORY]
    copy_row((), sample, readings)
    copy_row((), sample[status.m :], control.regulator.command[: status.p])
    if status.threshold:
        _test_signals(control, sample)
    if status.testing:
        test.advance_all(f)
        corrupt = not status.testing
        triggered = test.is_rejected(f, status.leader)
        decided = status.testing == 1 or k - status.test_start >= LONGEST_TEST
        if not corrupt and (triggered or decided):
            test.accept_leader(f, glr)
        else:
            triggered = False
    else:
        if status.threshold:
            kalman.copy_moments(f, kalman.history_slot(k), 0, f.hypotheses[0].size)
        corrupt = not kalman.advance(f, 0, k, False) < math.inf
        if not status.threshold:
            return
        status.test_start = k
        triggered = not corrupt and _is_triggered(f, glr)
    if corrupt:
        _recover(f, glr)
    elif triggered:
        _isolate(f, glr)
    elif f.hypotheses[0].faults and not status.testing and k % _FADE_CHECK == 0:
        _clear_faded(f)


@helper
def decide(control: ControlArrays, target: Floats) -> None:
    """Set `regulator.command` for the `target` (u*, 1, x*), and end the sample."""
    f, regulator = control.bank, control.regulator
    status, stale = f.status[0], False
    n, p, left, h = status.n, status.p, status.left, status.leader
    size, drift, errors = f.hypotheses[h].size, regulator.vectors[0], regulator.vectors[1]
    copy_row((), f.point, target)
    kalman.build_matrix(f, h, status.k + 1)
    if f.hypotheses[h].faults or status.reconfigured:
        for b in range(status.m, status.suspects):
            suspect = f.suspects[b]
            stale |= abs(kalman.scale_of(f, h, b) - suspect.designed) > _MOVED * suspect.unit
    if stale:
        status.reconfigured = False
        for b in range(status.m, status.suspects):
            f.suspects[b].designed = kalman.scale_of(f, h, b)
            status.reconfigured |= f.suspects[b].designed != 0
        design(f, regulator, f.matrix)
    combine(range(left, left + n), drift, 0.0, 1.0, f.point, f.matrix, p + 1 + size)
    for i in range(n):
        short()
        errors[i] = f.x[h, i] - target[p + 1 + i]
        errors[n + i] = drift[left + i] - target[p + 1 + i]
    combine(p, drift, 0.0, 1.0, errors, regulator.gains[schedule_entry(f)], 2 * n)
    for j in range(p):
        short()
        wanted = target[j] - drift[j] if regulator.inverse_R[j] else target[j]
        if math.isfinite(wanted):  # Otherwise the actuator stays where it is.
            regulator.command[j] = min(max(wanted, regulator.limits[0, j]), regulator.limits[1, j])
    status.k += 1


@routine
def restart(control: ControlArrays) -> None:
    """Go back to the prior, and to the gains of the healthy plant."""
    f, regulator = control.bank, control.regulator
    status, hypothesis = f.status[0], f.hypotheses[0]
    status.k = status.oldest = status.testing = status.leader = status.entries = 0
    status.reconfigured = status.matrix_current = status.model_changed = False
    status.steady, status.burst_end = 0, -HISTORY
    hypothesis.size, hypothesis.faults, hypothesis.kind, status.recovered = status.n, 0, SOUND, -1
    for i in range(status.m):
        clocked.reset(f.signals[i])
    for b in range(status.suspects):
        f.modes[0, b].kind, f.suspects[b].designed = SOUND, 0.0
    kalman.copy_moments(f, 0, len(f.x) - 1, status.n)
    control.glr.means[:] = 0.0
    control.glr.named[:] = -1
    regulator.command[:] = 0.0
    copy_row(f.stages.size, f.stages, f.model_stages)
    copy_row(f.noises.size, f.noises, f.model_noises)
    design(f, regulator, f.stages[1])
    check_observable(f, regulator)


@lean_kernel
def step(control: ControlArrays, readings: Floats, target: Floats, restarting: bool) -> None:
    """Take one sample; or, if `restarting`, only restart. One kernel for both compiles once."""
    _step(borrow(control), readings, target, restarting)


@routine
def _step(control: ControlArrays, readings: Floats, target: Floats, restarting: bool) -> None:
    apart()
    if restarting:
        restart(control)
    else:
        observe(control, readings)
        decide(control, target)
