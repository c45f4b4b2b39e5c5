"""The controller's monitor: a filter that allows for model error, and the tests on its innovations.

It sleeps while the regulator's own filter fits the readings. When that filter's innovations grow,
it wakes and catches up from the history buffer. If its own innovations grow too, the GLR test
(`glr`) detects a fault and a multiple-hypothesis test (`multiple_hypothesis`) isolates it,
unless sound but imperfect actuators explain the readings as well (`imperfections`).

Findings that follow each other quickly are taken back together, and the threshold is raised above
what no single fault explains. If nothing then passes it, if that happens twice, or if it cannot
come down again, the model does not fit.
"""

import math

from trimtab.control import hypothesis_filter as kalman
from trimtab.control import multiple_hypothesis as test
from trimtab.control import workspace as at
from trimtab.control.allowance import allow
from trimtab.control.glr import glr_test
from trimtab.control.imperfections import WRONG_GAIN, adopt_rival, best_rival, is_nearly_stuck
from trimtab.control.workspace import (
    HISTORY,
    LONGEST_TEST,
    WINDOW,
    ControlArrays,
    GlrArrays,
    HypothesisBank,
)
from trimtab.jit.compile import detached, helper, routine
from trimtab.jit.vectors import short
from trimtab.model.faults import NOISE, SCALE, SOUND, SPIKE, STUCK

_LONGEST_REST = 20  # samples after a GLR test that found nothing, unless something is sudden
_AT_ONCE = 5  # GLR tests in one sample, at most
_BURST = 3  # findings in quick succession, after which a further alarm takes them all back
_EXPLAINED = 3.0  # times what it leaves unexplained, which a fault must then explain
_CLEARLY = 10.0  # χ² by which a fault must explain more than imperfect actuators do
_CONTENDS = 0.4  # of what it explains: with a rival so good, those between the grid's are tried too
_TOO_SUDDEN = 6  # samples, within which a fault that is beyond any lag needs no weighing
_FADE_CHECK = 24  # samples between checks for a fault that has faded
_BIASED = 9.0  # factor on the regulator's variances, for model errors too small to have woken it
_BEFORE_JUMP = 64  # samples to catch up on, when a single sample has woken it


@helper
def is_triggered(f: HypothesisBank, k: int) -> bool:
    """Update the innovations' moving averages, and say whether one calls for the GLR test.

    After a trigger, an average must exceed its last level, which decays, to trigger again.
    """
    status, means, triggered = f.status[0], f.means, False
    for s in range(len(at.SPANS)):
        span, largest = at.SPANS[s], 0.0
        for i in range(status.m):
            short()
            if f.inverse_sigma[i]:
                means[s, i] += (f.whitened[i] - means[s, i]) * (1 / span)
            largest = max(largest, abs(means[s, i]))
        square = largest * largest * (2 * span - 1)
        status.peak = max(status.peak, square)
        excess = square - status.trigger * status.threshold
        if excess > 0:
            status.loud = k
            if excess > means[s, -1]:
                triggered, means[s, -1] = True, excess + 2.0
        means[s, -1] *= 1 - 1 / span
    return triggered


@detached
def watch(control: ControlArrays) -> None:
    """Bring the monitor up to the regulator's sample, and test for faults."""
    f, glr, k = control.monitor, control.glr, control.bank.status[0].k
    status, triggered, corrupt = f.status[0], False, False
    if not status.awake:
        span = _BEFORE_JUMP if test.is_rejected(control.bank, 0) else WINDOW
        # The regulator's present covariance says nothing of its error early in the flight.
        if k - status.k >= span and k >= HISTORY - 1:
            _start(control, k - span + 1)
        status.awake = True
    if status.testing:
        status.k = k
        allow(f, k)
        test.advance_all(f)
        corrupt, strained = (
            not status.testing,
            f.hypotheses[status.leader].strain > status.threshold,
        )
        triggered = strained or test.is_rejected(f, status.leader)
        decided = status.testing == 1 or k - status.test_start >= LONGEST_TEST
        if not corrupt and (triggered or decided):
            test.accept_leader(f, glr)
    else:
        for sample in range(status.k, k + 1):
            allow(f, sample)
            corrupt |= not kalman.record(f, sample) < math.inf
            status.pending |= is_triggered(f, sample)
        status.k = k
        triggered = status.pending and (k >= status.rested or (status.loud == k and _is_sudden(f)))
    if corrupt:
        status.testing = status.leader = 0
        for b in range(status.suspects):
            kalman.clear_fault(f, 0, b)
        kalman.copy_moments(f, 0, len(f.x) - 1, status.n)
        _start(control, k + 1)
    elif triggered:
        _isolate(control)
    elif not status.testing and k % _FADE_CHECK == 0:
        _clear_faded(f)
        _lower_threshold(control)
    status.k = k + 1


@helper
def _is_sudden(f: HypothesisBank) -> bool:
    """Whether the last sample alone is half of what a fault needs."""
    return bool(f.hypotheses[0].chi_square > f.status[0].m + f.status[0].threshold / 2)


@routine
def _start(control: ControlArrays, first: int) -> None:
    """Start again before sample `first`, from the regulator's estimate.

    The lags and the faults' sizes keep their variances. Each equation's slow error starts afresh.
    """
    f, r = control.monitor, control.bank
    status, x, P = f.status[0], f.x[0], f.P[0]
    n, size, before = status.physical, f.hypotheses[0].size, r.x[kalman.history_slot(first)]
    for i in range(size):
        for j in range(size):
            short()
            P[i, j] = _BIASED * r.P[0, i, j] if max(i, j) < n else P[i, j] * (i == j)
        if i < n:
            x[i] = before[i]
        elif i >= status.n:
            x[i] = before[i - (status.n - n)]
    for b in range(status.suspects):
        c = n + f.allowance.slots[b]
        if c >= n and f.suspects[b].role != at.INPUT:
            x[c] = P[c, c] = 0.0
    status.k = status.started = status.oldest = first
    status.burst_end = -HISTORY
    f.means[:] = 0.0


@routine
def _isolate(control: ControlArrays) -> None:
    """Run the GLR test and open a multiple-hypothesis test; again, while its leader is rejected."""
    f, glr = control.monitor, control.glr
    status = f.status[0]
    status.pending = False
    for turn in range(_AT_ONCE):
        best = glr_test(f, glr)
        in_burst = status.k - status.burst_end <= WINDOW and status.burst_count >= _BURST
        if best > status.threshold and in_burst and not turn:
            test.roll_back(f)
            best, status.repaired = glr_test(f, glr), status.k
            again = status.threshold > control.bank.status[0].threshold
            status.threshold = max(2 * status.threshold, _EXPLAINED * (glr.excess[0] - best))
            status.raised, status.peak = status.k, 0.0
            status.misfit |= again or not best > status.threshold
        if not best > status.threshold:
            # The evidence has some way to grow before another test can succeed.
            status.rested = status.k + int(min(status.threshold - best, _LONGEST_REST))
            for s in range(len(at.SPANS)):
                f.means[s, -1] += (status.threshold - best) / 4
            return
        _weigh_rivals(f, glr, test.start(f, glr, best))
        if not status.testing:
            return
        f.means[:] = 0.0
        if not test.is_rejected(f, status.leader):
            return
        test.accept_leader(f, glr)


@helper
def _weigh_rivals(f: HypothesisBank, glr: GlrArrays, explained: float) -> None:
    """Close the new test unless its leader has `explained` clearly more than any rival does."""
    status, leader = f.status[0], f.hypotheses[f.status[0].leader]
    b, age = leader.suspect, status.k - leader.onset
    if leader.kind == STUCK:  # It may have frozen long before a manoeuvre showed that.
        age = min(age, status.k - f.suspects[b].onset)
    if status.testing and (
        leader.kind in (SOUND, SPIKE)
        or f.suspects[b].abrupt
        or (f.modes[status.leader, b].abrupt and age < _TOO_SUDDEN)
    ):
        return
    rival = best_rival(f, glr, 0.0)
    if rival < explained and (rival > _CONTENDS * explained or status.k <= WINDOW):
        rival = max(rival, best_rival(f, glr, 0.5))
    if status.gain_statistic > rival:
        rival, status.rival = status.gain_statistic, WRONG_GAIN
    # Until the onset nears the end of the window, more samples may decide a close contest. An error
    # of scale shows again in the next manoeuvre, whenever it began.
    patient = status.testing and (age < WINDOW // 2 or leader.kind == SCALE)
    needed = _CLEARLY if is_nearly_stuck(status.rival) else _CLEARLY / 2 if patient else -_CLEARLY
    if rival > max(explained + needed, status.threshold / 2):
        adopt_rival(f)
    elif patient and rival > explained - _CLEARLY:
        status.pending, status.rested = True, status.k + 1 + age // 8
    else:
        return
    status.testing = status.leader = 0


@helper
def _lower_threshold(control: ControlArrays) -> None:
    """Halve a raised threshold after each window in which half of it would have done."""
    status, usual = control.monitor.status[0], control.bank.status[0].threshold
    if status.threshold > usual and status.k - status.raised >= WINDOW:
        if status.peak < status.trigger * status.threshold / 2:
            status.threshold = max(status.threshold / 2, usual)
        else:
            status.misfit |= not control.monitor.hypotheses[0].faults
        status.raised, status.peak = status.k, 0.0
        status.misfit &= status.threshold > usual


@helper
def _clear_faded(f: HypothesisBank) -> None:
    """Clear each old fault whose size is within two standard deviations, or the model's error."""
    status = f.status[0]
    for b in range(status.suspects):
        fault, suspect = f.modes[0, b], f.suspects[b]
        faded = fault.kind not in (SOUND, STUCK) and status.k - fault.onset > LONGEST_TEST
        if fault.kind == NOISE:
            faded &= fault.variance < suspect.noise / 4
        least = 0.7 * suspect.least_scale if fault.kind == SCALE else 0.0
        for c in range(fault.slot, fault.slot + kalman.states_for(fault.kind)):
            faded &= f.x[0, c] ** 2 < max(4 * f.P[0, c, c], least**2)
        if faded:
            kalman.clear_fault(f, 0, b)
            status.oldest = status.k + 1
