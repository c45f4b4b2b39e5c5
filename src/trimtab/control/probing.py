"""Active fault diagnosis: commands that show whether an actuator in doubt still follows.

While its command stands still, a stuck actuator looks like a biased one, and like any other that
acts alike. So a suspect is commanded to where it would be stuck, or else seems to be, by a null
move (`allocation`). A sound or a biased actuator follows, and the plant feels nothing. A stuck one
does not, and the others' share of the move is then just the trim that is wanted. Where there is no
null move it gets only a small pulse that way, which also takes it off an end of its travel.

Heirung and Mesbah (2019), Input design for active fault diagnosis.
"""

import math

from trimtab.arrays import Floats
from trimtab.control import hypothesis_filter as kalman
from trimtab.control.workspace import INPUT, LONGEST_TEST, PROBE, WINDOW, ControlArrays
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import dot_of_first, short
from trimtab.model.faults import SOUND, STUCK

DEAD = 0.15  # of its gain: an actuator with less left counts as designed out
_STRENGTH = 3.0  # the χ² that a sound actuator would show under a pulse, in thresholds
_RULED_OUT = 10.0  # χ² behind the leader, from which a stuck actuator is no longer tried for
_MOST_DOUBLINGS = 4  # of the wait between trials


@helper
def choose_suspect(control: ControlArrays) -> None:
    """Suspect the leader's actuator until it is acted on, and then while one may yet be stuck."""
    f, status = control.monitor, control.monitor.status[0]
    leader = f.hypotheses[status.leader]
    b, status.suspected = leader.suspect, -1
    if not (status.testing and status.acts and f.suspects[b].role == INPUT) or status.misfit:
        return
    told = control.bank.modes[0, b].kind
    in_doubt, status.position = told == SOUND, math.nan
    for h in range(1, status.testing + 1 if told != STUCK else 0):
        short()
        other = f.hypotheses[h]
        if other.kind == STUCK and other.score < leader.score + _RULED_OUT:
            in_doubt = True
            # Holding it there leaves the feedback to the others, one of which may be at fault.
            if other.suspect == b and told == SOUND and not status.unstable:
                status.position = f.x[h, f.modes[h, b].slot]
                f.modes[h, b].grave |= f.modes[status.leader, b].grave  # The move will hide it.
    if in_doubt and f.modes[status.leader, b].grave:
        status.suspected = b - status.m
        status.error = kalman.error_of(f, status.leader, b, control.bank.status[0].k)


@helper
def _pulse(control: ControlArrays, b: int) -> float:
    threshold = control.bank.status[0].threshold
    size = math.sqrt(_STRENGTH * threshold * control.monitor.suspects[b].resolved)
    return size if size < math.inf else 0.0


@routine
def try_suspect(control: ControlArrays) -> None:
    """Move the suspected actuator's command towards where it seems to be."""
    status, regulator = control.monitor.status[0], control.regulator
    j, command, limits = status.suspected, regulator.command, regulator.limits
    null = regulator.null_moves[j]
    error = status.position - command[j] if null[j] else math.nan
    error = status.error if math.isnan(error) else error
    sign, size = 1.0 if error > 0 else -1.0, null[j] * abs(error)
    for i in range(status.p):  # No further than the others have the travel to cancel
        short()
        if null[i]:
            size = min(
                size, abs((limits[1 if sign * null[i] > 0 else 0, i] - command[i]) / null[i])
            )
    wanted = command[j] + sign * max(size, _pulse(control, status.m + j))
    move = min(max(wanted, limits[0, j]), limits[1, j]) - command[j]
    for i in range(status.p if regulator.inverse_R[j] and math.isfinite(move) else 0):
        short()
        wanted = command[i] + move * (1.0 if i == j else null[i])
        command[i] = min(max(wanted, limits[0, i]), limits[1, i])


@helper
def try_designed_out(control: ControlArrays, j: int, errors: Floats) -> float:
    """What to add to the command of input j, if it is designed out. A stuck actuator ignores it.

    While the test is still open, it is what a sound actuator would do about the regulator's
    `errors` (2 n,), in case another is at fault. Later it is a pulse, which a sound one shows, so
    that the monitor clears the finding. The pulses alternate in sign, grow to four times the first,
    and come ever more seldom.
    """
    r, status = control.bank, control.bank.status[0]
    suspect, b = r.suspects[status.m + j], status.m + j
    if not abs(1 + kalman.scale_of(r, 0, b)) < DEAD:
        return 0.0
    if control.monitor.status[0].testing and control.monitor.modes[0, b].kind != r.modes[0, b].kind:
        # It fades, so that two actuators that act alike come to be told apart.
        left = 1 - (status.k - control.monitor.status[0].test_start) / LONGEST_TEST
        return -left * dot_of_first(control.regulator.sound_gains[:, j], errors, 2 * status.n)
    if status.k < suspect.probe_start:
        return 0.0
    turn = min(suspect.probes, _MOST_DOUBLINGS)
    if status.k >= suspect.probe_start + PROBE:
        suspect.probe_start, suspect.probes = status.k + (WINDOW << turn), suspect.probes + 1
        return 0.0
    return _pulse(control, b) * math.sqrt(2**turn) * (1 if suspect.probes % 2 else -1)
