"""What the regulator is told of the monitor's faults.

A fault is acted on if it passes its tolerance and is borne out. With no such fault the regulator's
filter is never touched, so that the loop is exactly LQG.

A sensor's fault is borne out by other sensors. If none can, a jump in its reading is only bridged
for a while. Any other fault is borne out if it is larger than slow actuators could explain, or once
it has fitted the readings for a while. Until then a trim against it would excite the loop, so there
is none, and a suspected actuator is only tried (`probing`). A stuck actuator or an unstable plant
cannot wait: there the action is taken, and undone if further findings show that it has not helped.

While a fault is new, the regulator's filter takes the monitor's estimate. After that it runs on the
model's own noises. It goes on estimating what a fault adds to an equation, which trims the model's
error there too. An error of scale or in a sensor would soak up that error, and stays the monitor's.
"""

from trimtab.control import hypothesis_filter as kalman
from trimtab.control import multiple_hypothesis as test
from trimtab.control.probing import DEAD, choose_suspect
from trimtab.control.workspace import PLANT, WINDOW, ControlArrays, HypothesisBank
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import copy_row, short
from trimtab.model.faults import BIAS, DRIFT, NOISE, SCALE, SOUND, SPIKE, STUCK

_CONFIRMED = 64  # quiet samples that bear out a first fault; half, for an error of scale
_STUCK_QUIET = 10  # likewise, for an actuator that has ignored its pulse
_TRIES = 2  # findings in quick succession on which an urgent action is tried
_NEW = 16  # samples for which a fault is new
_OLD = 64  # samples after which its size is settled,
_SETTLED_SCALE = 0.05  # but a scale error's only when known to this share of its unit, or older
_QUIET = 32  # samples for which the regulator's filter must fit, before the monitor sleeps


@routine
def _is_acted_on(control: ControlArrays, b: int) -> bool:
    f, ours = control.monitor, control.bank.status[0]
    status, k = f.status[0], ours.k
    fault = f.modes[status.leader, b]
    if not (kalman.is_grave(f, status.leader, b, k) and status.acts):
        return False
    if b < status.m:
        return fault.borne_out or (fault.abrupt and k - fault.onset < WINDOW)
    if f.suspects[b].role == PLANT and k - fault.onset < 2:  # It may yet be a jump in a reading.
        return False
    trusting = status.threshold == ours.threshold
    quiet = k - max(status.burst_end, status.loud)
    needed = _STUCK_QUIET if fault.kind == STUCK else _CONFIRMED // (1 + (fault.kind == SCALE))
    needed = min(needed * max(status.burst_count, 1) ** 2, WINDOW) if trusting else WINDOW
    fault.borne_out |= not (status.testing or status.misfit) and quiet > needed
    findings = status.burst_count * (k - status.burst_end <= WINDOW) + (status.testing > 0)
    gain = 1 + kalman.scale_of(f, status.leader, b)
    urgent = abs(gain) < DEAD or (status.unstable and gain > 0 and fault.kind != DRIFT)
    return fault.borne_out or (urgent and trusting and findings <= _TRIES)


@routine
def reconfigure(control: ControlArrays) -> None:
    """After the monitor's sample: bring the regulator's filter into line with it."""
    r, f = control.bank, control.monitor
    ours, status = r.status[0], f.status[0]
    k, h = ours.k, status.leader
    spiked = status.testing and f.hypotheses[h].kind == SPIKE and status.leader_since == k
    changed = status.acts and bool(spiked and test.is_leader_grave(f))
    changed |= (
        status.acts and status.repaired == k and (r.hypotheses[0].faults > 0 or not status.misfit)
    )
    old, settled = True, not status.testing and status.threshold == ours.threshold
    for b in range(status.suspects if f.hypotheses[h].faults or r.hypotheses[0].faults else 0):
        fault, told = f.modes[h, b], r.modes[0, b]
        if fault.kind == SOUND and told.kind == SOUND:
            continue
        if not status.testing and kalman.is_grave(f, h, b, k):
            test.name(control.glr, b, fault.kind, k)
        kind = fault.kind if _is_acted_on(control, b) else SOUND
        if kind != told.kind or (kind != SOUND and fault.onset != told.onset):
            changed, told.since = True, k
            r.suspects[b].probe_start, r.suspects[b].probes = k + WINDOW, 0
        if kind != SOUND:
            changed |= k - told.since < _NEW
            old &= k - told.since > _OLD and kind in (BIAS, SCALE, STUCK)
        settled &= kind != SOUND and fault.borne_out
        if kind == SCALE and k - told.since < WINDOW:
            settled &= f.P[h, fault.slot, fault.slot] < (_SETTLED_SCALE * f.suspects[b].unit) ** 2
    if changed:
        _take_estimate(control)
    choose_suspect(control)
    if r.hypotheses[0].faults:
        _take_sizes(r, f)
    ours.frozen = old and r.hypotheses[0].faults > 0
    status.awake = not (old and settled and not status.pending and k - ours.loud > _QUIET)


@routine
def _take_estimate(control: ControlArrays) -> None:
    """Give the regulator's filter the leader's moments, with the faults that are acted on."""
    r, f = control.bank, control.monitor
    status, ours, told = f.status[0], r.status[0], r.hypotheses[0]
    h, n, extra = status.leader, status.physical, status.n - status.physical
    r.means[:] = 0.0
    copy_row((), r.x[0], f.x[h, :n])
    if not (told.faults or f.hypotheses[h].faults):
        return
    told.size, told.faults = f.hypotheses[h].size - extra, f.hypotheses[h].faults
    ours.steady, ours.matrix_current = 0, False
    for i in range(told.size):
        row = i if i < n else i + extra
        r.x[0, i] = f.x[h, row]
        for j in range(told.size):
            short()
            r.P[0, i, j] = f.P[h, row, j if j < n else j + extra]
    for b in range(status.suspects):
        since = r.modes[0, b].since
        r.modes[0, b] = f.modes[h, b]
        r.modes[0, b].slot, r.modes[0, b].since = f.modes[h, b].slot - extra, since
    for b in range(status.suspects):
        if not _is_acted_on(control, b):
            kalman.clear_fault(r, 0, b)


@helper
def _take_sizes(r: HypothesisBank, f: HypothesisBank) -> None:
    """Give it the sizes of the errors of scale and in sensors, as known."""
    status = f.status[0]
    for b in range(status.suspects):
        fault, told = f.modes[status.leader, b], r.modes[0, b]
        if told.kind == NOISE:
            told.variance = fault.variance
        for c in range(kalman.states_for(told.kind) if b < status.m or told.kind == SCALE else 0):
            r.x[0, told.slot + c] = f.x[status.leader, fault.slot + c]
            r.status[0].matrix_current &= told.kind != SCALE
            for i in range(r.hypotheses[0].size):
                short()
                r.P[0, i, told.slot + c] = r.P[0, told.slot + c, i] = 0.0
