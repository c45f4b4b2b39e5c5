"""A multirotor's motors, each checked against the thrust and torque that it was asked for.

`losses` isolates the motor. For a loss that the vehicle rides out, the GLR test then says whether
it stands out from the wander of the trim, which is taken as a random walk, and when it began.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Sensitivity
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.airframe.jolts import sudden_losses
from trimtab.vehicle.checks.airframe.losses import Loss, lasting_losses, lost_thrust
from trimtab.vehicle.checks.airframe.rotors import Rotors, rotors_of
from trimtab.vehicle.checks.airframe.tracking import tracking_of
from trimtab.vehicle.checks.departures import spanning
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.walks import changes, near
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series, deviation, moving_mean, scatter


def check_motors(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    rotors = rotors_of(recording, flight)
    if isinstance(rotors, str):
        results.reasons["motor"] = rotors
        return
    time, usable = rotors.motion.time, _usable(recording, flight, rotors, results)
    losses = list(sudden_losses(rotors, tracking_of(recording, flight), usable))
    # The others must then work so hard that they no longer follow the model.
    usable[min((one.first for one in losses), default=len(time)) :] = False
    if rotors.commands:
        whole = flight.start < flight.take_off + 1
        losses += lasting_losses(rotors, usable, results.learned, whole=whole)
    findings: list[Finding] = []
    evidence: dict[int, Evidence] = {}
    for loss in losses:
        timed = loss.sudden or loss.from_start
        if loss.from_start and any(one.instance == rotors.number(loss.j) for one in findings):
            continue
        found = _finding(recording, rotors, loss)
        if tested := found if timed else _tested(rotors, loss, found, usable, false_alarm):
            shown = evidence.get(loss.j) or _evidence(rotors, loss.j)
            evidence[loss.j] = replace(shown, findings=(*shown.findings, len(findings)))
            findings.append(tested)
    checked = rotors.commands and (usable & rotors.steady).sum() * const.FINE_STEP > 2
    results.reasons["motor"] = (
        "a loss would not show in this flight"
        if rotors.commands
        else "their commands are not in the log"
    )
    least = const.MOTOR_TOLERANCE
    smallest = (
        max(least, const.LEAST_LOST / (1 + const.LEAST_LOST)) if checked or findings else None
    )
    sensitivity = (Sensitivity("motor", "thrust", "scale", smallest, "", least),)
    yield Outcome(
        findings=tuple(findings), evidence=tuple(evidence.values()), sensitivity=sensitivity
    )


def _usable(recording: Recording, flight: Flight, rotors: Rotors, results: CheckResults) -> Flags:
    """Not while the gyro is wrong or the commands swing, nor with the throttle closed or
    where the ground may be pushing."""
    time, usable = rotors.motion.time, rotors.aloft & ~_after_idle(rotors)
    for one in results.faults():
        blind = one.source == "gyro" and one.kind in ("stuck", "dropout", "noise")
        if blind and (one.instance or 0) == recording.first("gyro"):
            usable &= ~near(time, [one]) | (time < one.start - const.TUMBLE)
        elif one.source == "oscillation":  # A loss can set one off.
            usable &= ~near(time, [one]) | (time < one.start + const.SETTLING)
    if flight.last - flight.take_off > const.SETTLING and (flight.landed or flight.impact):
        usable &= time < flight.last - const.BEFORE_CRASH
    return usable


def _after_idle(rotors: Rotors) -> Flags:
    return moving_mean(rotors.motion.time, rotors.motion.idle, 1.0, -const.STEP) > 1e-9


def _tested(
    rotors: Rotors, loss: Loss, finding: Finding, usable: Flags, false_alarm: float
) -> Finding | None:
    """With the onset, kind and p-value of the GLR test, or None if that finds nothing."""
    chosen = usable & rotors.steady
    lost = Series(rotors.motion.time, lost_thrust(rotors, rotors.missing, loss.j)[:, None])
    time = np.arange(lost.time[chosen][0], lost.time[chosen][-1], 1 / 2)
    if len(time) < const.FEWEST:
        return None
    values = Series(time, lost.mean(time, 1 / 2))
    white = np.hypot(deviation(values.curvature(), time), const.MOTOR_NOISE)
    error = values.values[:, 0] - np.median(values.values[: const.FEWEST])
    error[np.interp(time, lost.time, chosen) < 1] = np.nan
    found = [
        one
        for one in changes(time, error, white[:, 0], const.MOTOR_NOISE, false_alarm)
        if one.kind in ("bias", "drift") and (one.size or 0) > 0
        if abs(one.start - finding.start) < const.TREND
    ]
    if not found:  # It is then too slow to be told from a change of trim, but by its size.
        return None if loss.suspected else finding
    first = min(found, key=lambda one: abs(one.start - finding.start))
    # A step that is fitted to a slow loss falls in its middle.
    abrupt = first.kind == "bias" and abs(first.start - finding.start) < 2
    start = first.start if abrupt or first.kind == "drift" else finding.start
    what = finding.description.replace("gradually ", "") if abrupt else finding.description
    return replace(finding, start=start, p_value=first.p_value, description=what)


def _finding(recording: Recording, rotors: Rotors, loss: Loss) -> Finding:
    number, time = rotors.number(loss.j), rotors.motion.time
    whole = loss.share > const.MOSTLY or (loss.sudden and loss.share + loss.sigma > const.MOSTLY)
    much = "its thrust" if whole else f"{loss.share:.0%} of its thrust"
    if loss.cut:
        what = f"the output of motor {number} was cut"
    elif loss.from_start:
        what = f"motor {number} lacked {much}"
    else:
        what = f"motor {number} {'lost' if loss.sudden else 'gradually lost'} {much}"
    return replace(
        spanning("motor", "thrust", "scale", time, loss.first, loss.stop),
        severity="notice" if loss.suspected else "fault",
        instance=number,
        size=loss.share,
        size_sigma=loss.sigma,
        actuator=True,
        description=what,
        advice=f"Do not fly until motor {number} ({rotors.arm(loss.j)}) has been checked under "
        f"load on the ground. {_remedy(recording, rotors, loss)}",
    )


def _remedy(recording: Recording, rotors: Rotors, loss: Loss) -> str:
    if loss.cut:
        return (
            "Its command stopped after the mixer, so look for a script, a failure injection or an "
            "output function that overrides it."
        )
    rpm, onset = (
        recording.signals["rpm"].get(rotors.number(loss.j) - 1),
        rotors.motion.time[loss.first],
    )
    if (
        rpm
        and len(before := rpm.between(onset - const.SETTLING, onset - 1 / 2)) > 1
        and len(after := rpm.between(onset + 1 / 2, onset + 2))
    ):
        ratio = np.median(after.values) / max(np.median(before.values), 1e-9)
        if ratio > 1 and before.values.all():
            return "It sped up as its thrust fell, so look first at the propeller and its nut."
        if ratio < const.MOSTLY and before.values.all():
            return "It slowed down, so look first at its speed controller, wiring and bearings."
    if loss.sudden:
        return "Look at the propeller and its nut, then the speed controller and its connectors."
    return (
        "Look at the propeller for damage, the motor for heat or a rough bearing, and its wiring."
    )


def _evidence(rotors: Rotors, j: int) -> Evidence:
    time = rotors.motion.time
    lost = Series(time, lost_thrust(rotors, rotors.missing, j)[:, None]).mean(time, const.JOLT_TIME)
    share = np.clip(lost[:, 0] / np.maximum(rotors.thrust[:, j], 1.0), -1, 1)
    spread = np.full(len(time), max(scatter(share[: len(time) // 2 + 1]), const.MOTOR_NOISE))
    arrays = time, np.where(rotors.aloft, share, np.nan), np.zeros(len(time)), spread
    return Evidence(
        "motor", "thrust", "of its thrust", *arrays, (), rotors.number(j), is_error=True
    )
