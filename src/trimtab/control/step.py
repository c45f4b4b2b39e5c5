"""One sample of the fault-tolerant controller: readings in, a command out.

`observe` steps the regulator's Kalman filter, and when its innovations grow the monitor
(`monitor`), whose faults `reconfiguration` hands back. `decide` applies the LQR (`lqr`) to that
filter's estimate, and redesigns it when a fault changes the plant. With a threshold of zero nothing
is tested, and this is linear-quadratic-Gaussian (LQG) control.

Blanke, Kinnaert, Lunze and Staroswiecki (2006), Diagnosis and Fault-Tolerant Control.
"""

import math

from trimtab.arrays import Floats
from trimtab.control import hypothesis_filter as kalman
from trimtab.control import multiple_hypothesis as test
from trimtab.control.allocation import reallocate
from trimtab.control.imperfections import make_perfect
from trimtab.control.lqr import check_observable, design, schedule_entry
from trimtab.control.monitor import is_triggered, watch
from trimtab.control.probing import try_designed_out, try_suspect
from trimtab.control.reconfiguration import reconfigure
from trimtab.control.workspace import CHECKPOINT, HISTORY, RIVALS, ControlArrays, HypothesisBank
from trimtab.detection.signals import clocked
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.vectors import add_row, combine, copy_row, copy_rows, short
from trimtab.model.faults import SOUND, SPIKE

_MOVED = 0.05  # prior standard deviations by which an estimated scale must change for a redesign
_COARSE = 0.25  # of a sensor's variance: with a larger square of its finest step, readings repeat


@helper
def _test_signals(control: ControlArrays, sample: Floats) -> None:
    """Find stuck, clipped and silent sensors. Their readings in `sample` (m + p,) become NaN."""
    f, k = control.monitor, control.bank.status[0].k
    status, changed = f.status[0], False
    for i in range(status.m):
        signal, suspect, before = f.signals[i], f.suspects[i], f.signals[i].condition
        change = abs(sample[i] - signal.value)
        if change > 0:
            suspect.finest = min(suspect.finest, change)
        elif change == 0 and before == SOUND:
            # A quantised sensor repeats itself at rest, so the monitor must doubt it too.
            coarse = _COARSE * suspect.noise < suspect.finest**2
            doubted = f.modes[status.leader, i].kind != SOUND
            doubted |= suspect.finest == math.inf and status.loud >= 0
            signal.noisy = suspect.noise > 0 and (doubted or not coarse)
        if suspect.caution < math.inf:
            clocked.observe(signal, sample[i], k)
        if signal.condition != SOUND:
            sample[i] = math.nan
        if signal.condition != before:
            test.name(control.glr, i, signal.condition, k)
            changed = True
    if changed:
        check_observable(control.bank, control.regulator)


@helper
def _is_upset(f: HypothesisBank) -> bool:
    """Whether the filter's moments are no longer those that the last sample stored."""
    status, stored, upset = f.status[0], f.x[kalman.history_slot(f.status[0].k)], False
    for i in range(status.n):
        short()
        upset |= f.x[0, i] != stored[i]
    for i in range(0 if status.steady else status.n):  # A steady covariance is not read.
        for j in range(i + 1):
            short()
            upset |= f.P[0, i, j] != f.P[CHECKPOINT, i, j]
    return upset


@routine
def _restore(control: ControlArrays) -> None:
    """Put the stored moments back. A change far beyond the estimate's error is a finding."""
    f, status = control.bank, control.bank.status[0]
    x, P, largest = f.x[kalman.history_slot(status.k)], f.P[CHECKPOINT], status.threshold
    for i in range(status.n):
        change = (f.x[0, i] - x[i]) ** 2
        for j in range(status.n):
            short()
            change += (f.P[0, i, j] - P[i, j]) ** 2 / P[j, j] if P[j, j] else 0.0
        if not change <= largest * P[i, i]:
            largest, status.recovered, status.corrupt = (
                change / P[i, i],
                status.k,
                status.suspects + i,
            )
            f.suspects[status.corrupt].size = f.x[0, i] - x[i]
    if status.recovered == status.k:
        test.name(control.glr, status.corrupt, SPIKE, status.k)
    if control.monitor.status[0].acts:
        copy_row((), f.x[0], x[: status.n])
        copy_rows(f.hypotheses[0].size, f.P[0], P, f.hypotheses[0].size)


@helper
def observe(control: ControlArrays, readings: Floats) -> None:
    """Take sample k: `readings` (m,), NaN where missing, which follow the last command."""
    f, monitor = control.bank, control.monitor
    status = f.status[0]
    k, sample = status.k, f.samples[status.k % HISTORY]
    copy_row((), sample, readings)
    copy_row((), sample[status.m :], control.regulator.command[: status.p])
    if status.threshold:
        screened = monitor.samples[k % HISTORY]
        copy_row((), screened, sample)
        _test_signals(control, screened)
        if monitor.status[0].acts:
            copy_row((), sample, screened)
        if _is_upset(f):
            _restore(control)
    corrupt = not kalman.advance(f, 0, k, False) < math.inf
    if not status.threshold:
        return
    if corrupt:  # Its numbers have overflowed, so it starts again from the prior.
        for b in range(status.suspects):
            kalman.clear_fault(f, 0, b)
        kalman.copy_moments(f, 0, len(f.x) - 1, status.n)
    if corrupt or is_triggered(f, k) or monitor.status[0].awake:
        watch(control)
        reconfigure(control)
    size = f.hypotheses[0].size
    copy_row(size, f.x[kalman.history_slot(k + 1)], f.x[0])
    if status.steady < 3:
        copy_rows(size, f.P[CHECKPOINT], f.P[0], size)


@helper
def decide(control: ControlArrays, target: Floats) -> None:
    """Set `regulator.command` for the `target` (u*, 1, x*), and end the sample."""
    f, regulator = control.bank, control.regulator
    status, stale = f.status[0], False
    n, p, left, faults = status.n, status.p, status.left, f.hypotheses[0].faults
    size, drift, errors = f.hypotheses[0].size, regulator.vectors[0], regulator.vectors[1]
    copy_row((), f.point, target)
    kalman.build_matrix(f, 0, status.k + 1)
    if faults or status.reconfigured:
        for b in range(status.m, status.suspects):
            suspect = f.suspects[b]
            stale |= abs(kalman.scale_of(f, 0, b) - suspect.designed) > _MOVED * suspect.unit
    if stale:
        status.reconfigured, status.steady = False, 0
        for b in range(status.m, status.suspects):
            f.suspects[b].designed = kalman.scale_of(f, 0, b)
            status.reconfigured |= f.suspects[b].designed != 0
        design(f, regulator, f.matrix)
    combine(range(left, left + n), drift, 0.0, 1.0, f.point, f.matrix, p + 1 + size)
    for i in range(n):
        short()
        errors[i] = f.x[0, i] - target[p + 1 + i]
        errors[n + i] = drift[left + i] - target[p + 1 + i]
    combine(p, drift, 0.0, 1.0, errors, regulator.gains[schedule_entry(f)], 2 * n)
    missing, saturated = regulator.vectors[2], False
    for j in range(p):
        short()
        wanted = target[j] - drift[j] if regulator.inverse_R[j] else target[j]
        if faults and regulator.inverse_R[j] and status.stabilisable:
            wanted += try_designed_out(control, j, errors)
        if math.isfinite(wanted):  # Otherwise the actuator stays where it is.
            regulator.command[j] = min(max(wanted, regulator.limits[0, j]), regulator.limits[1, j])
            if faults and wanted != regulator.command[j]:
                add_row(n, missing, regulator.command[j] - wanted, f.matrix[j, left:])
                saturated = True
    if saturated:
        reallocate(f, regulator, missing)
    if control.monitor.status[0].suspected >= 0:
        try_suspect(control)
    status.k += 1


@routine
def _reset(f: HypothesisBank) -> None:
    status, hypothesis = f.status[0], f.hypotheses[0]
    status.k = status.oldest = status.started = status.testing = status.leader = status.entries = 0
    status.reconfigured = status.matrix_current = status.model_changed = False
    status.awake = status.misfit = status.frozen = status.pending = False
    status.steady, status.burst_end, status.loud = 0, -HISTORY, -HISTORY
    status.recovered = status.repaired = status.rested = status.suspected = -1
    status.test_start = status.leader_since = -HISTORY
    status.slack = 1.0
    hypothesis.size, hypothesis.faults, hypothesis.kind = status.n, 0, SOUND
    for b in range(status.suspects):
        f.modes[0, b].kind, f.suspects[b].designed = SOUND, 0.0
        f.suspects[b].finest = f.suspects[b].resolved = math.inf
        f.suspects[b].widest = f.suspects[b].followed = 0.0
    for place in (0, CHECKPOINT, kalman.history_slot(0)):
        kalman.copy_moments(f, place, len(f.x) - 1, status.n)
    f.means[:] = 0.0
    copy_row(f.stages.size, f.stages, f.model_stages)
    copy_row(f.noises.size, f.noises, f.model_noises)


@routine
def restart(control: ControlArrays) -> None:
    """Go back to the prior, and to the gains of the healthy plant."""
    f, regulator = control.bank, control.regulator
    _reset(f)
    _reset(control.monitor)
    control.monitor.status[0].threshold = f.status[0].threshold
    for i in range(f.status[0].m):
        clocked.reset(f.signals[i])
    for j in range(len(control.monitor.allowance.rivals)):
        make_perfect(control.monitor.allowance.rivals[j, RIVALS])
    control.glr.named[:] = -1
    regulator.command[:] = 0.0
    design(f, regulator, f.stages[1])
    copy_rows(f.status[0].p, regulator.sound_gains, regulator.gains[schedule_entry(f)])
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
