"""Whether a vehicle on its rotors does what its controller demands.

An error in tilt (see `tracking`) is a fault if it is gross or lasts, and so is a spin that nothing
asked for. It is `reversed` where the vehicle runs away against the torque that the motors were
asked for while its lift stays whole, which a lost motor's does not. A wing's axes are checked in
`surfaces`; here it gets its margin, and any gross upset that those do not explain.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, runs
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Margin, Sensitivity
from trimtab.model.faults import Kind
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.airframe.rotors import Rotors, rotors_of
from trimtab.vehicle.checks.airframe.tracking import ATTITUDE, HEIGHT, Tracking, tracking_of
from trimtab.vehicle.checks.departures import episodes, spanning
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.endings import SECOND
from trimtab.vehicle.motion import on_rotors
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.remedies import parameter
from trimtab.vehicle.series import scatter

_AXES = ("roll", "pitch")
_REVERSED = (
    "Do not fly until a motor test on the ground shows each output on the right arm, turning the "
    "right way, with the right propeller. Check the frame's type and the autopilot's orientation: "
    "{}."
)
_ORDER = "FRAME_TYPE, SERVOn_FUNCTION and AHRS_ORIENTATION", "CA_ROTOR* and SENS_BOARD_ROT"
_LANDING = "MOT_THST_HOVER and MOT_SPIN_MIN", "MPC_THR_HOVER, MPC_THR_MIN and LNDMC_*"


def check_control(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    tracking = tracking_of(recording, flight)
    motion, time = tracking.motion, tracking.motion.time
    rotary = on_rotors(recording, motion)
    idle = motion.idle & rotary
    sound = tracking.known & (time <= flight.end) & ~idle
    if sound.sum() >= const.FEWEST:
        worst = float(np.quantile(tracking.angle[sound], const.BULK))
        limit = const.WORST_TRACKING * (1 if rotary[sound].mean() > 1 / 2 else 2)
        results.margins["tracking"] = Margin("tracking", worst, limit, "rad", ceiling=True)
    results.reasons.setdefault("control", "the log does not hold what its controller demanded")
    if not rotary.all() and not any(one.source == "control" for one in results.faults()):
        yield from _wing_upset(flight, tracking, tracking.known & ~rotary)
    if not rotary.any():
        return
    model = rotors_of(recording, flight)
    rotors = model if isinstance(model, Rotors) and model.commands else None
    # With the throttle closed the motors cannot steer, and the ground has its own say.
    free = rotary & ~idle
    if flight.last - flight.take_off > const.SETTLING and (flight.landed or flight.impact):
        free &= time < flight.last - const.BEFORE_CRASH * (1 if flight.crash else 2)
    # A motor's loss explains any running away.
    failed = [one.start for one in results.faults() if one.source == "motor"]
    findings = [
        *_departures(recording, flight, tracking, None if failed else rotors, free),
        *_idlings(recording, flight, tracking, idle),
    ]
    findings = [_after(one, failed) for one in findings]
    steered = (tracking.known | tracking.rates_known) & rotary
    checked = steered.sum() > rotary.sum() / 4 or findings
    smallest = const.DEPARTURE if checked else None
    if not checked and _follows_sticks(recording, tracking):
        smallest = const.LOST
    yield Outcome(
        findings=tuple(findings),
        evidence=tuple(_evidence(tracking, findings)),
        sensitivity=(Sensitivity("control", "attitude", "tracking", smallest, "rad"),),
    )


def _wing_upset(flight: Flight, tracking: Tracking, steered: Flags) -> Iterator[Outcome]:
    """Where no one surface is to blame. Several are one finding: a pilot may take over between."""
    time = tracking.motion.time
    flying = (
        steered
        & (time > flight.take_off + const.GROUND_EFFECT)
        & (tracking.motion.speed > const.UNDER_WAY)
    )
    flying &= time < flight.last - (const.BEFORE_CRASH if flight.crash else const.GROUND_EFFECT)
    upsets = [
        (a, b)
        for a, b in episodes(flying & tracking.departed, 1.0)
        if tracking.angle[a:b].max() > const.LOST or (flight.crash and b > len(time) - SECOND)
    ]
    if not any(b - a >= SECOND and tracking.angle[a:b].max() > const.LOST for a, b in upsets):
        return
    first, stop = upsets[0][0], upsets[-1][1]
    found = replace(
        _tilt(tracking, None, first, first, stop),
        wanders=len(upsets) > 1,
        advice="Tilt the aircraft in a stabilised mode, and see that each surface moves to level "
        "it. If they do, check its balance and its least airspeed: it may have stalled.",
    )
    yield Outcome(findings=(found,), evidence=tuple(_evidence(tracking, [found])))


def _follows_sticks(recording: Recording, tracking: Tracking) -> bool:
    """With no demand on record, whether roll and pitch go with the sticks where those ask for a
    tilt. Only a gross error then shows."""
    motion, sticks = tracking.motion, recording["sticks"]
    piloted = (
        (tracking.assist >= ATTITUDE) & (tracking.assist <= HEIGHT) & sticks.covers(motion.time)
    )
    if piloted.sum() < const.TREND * SECOND:
        return False
    asked, done = sticks.at(motion.time[piloted] - const.STEP)[:, :2], motion.lean[piloted]
    asked, done = asked - asked.mean(axis=0), done - done.mean(axis=0)
    reach = np.linalg.norm(asked, axis=0) * np.linalg.norm(done, axis=0)
    return bool(((asked * done).sum(axis=0) > const.MOSTLY * reach).all())


def _after(finding: Finding, losses: list[float]) -> Finding:
    """Its onset is only as sure as the error that comes before it, and not before its cause."""
    return replace(
        finding, start=max([finding.start, *(one for one in losses if one < finding.start + 1)])
    )


def _departures(
    recording: Recording, flight: Flight, tracking: Tracking, rotors: Rotors | None, free: Flags
) -> Iterator[Finding]:
    time, angle = tracking.motion.time, np.where(tracking.known, tracking.angle, 0.0)
    spinning = np.abs(tracking.spin) > const.UNASKED_SPIN
    for first, stop in runs(spinning):
        spinning[first:stop] = (
            stop - first > 2 * SECOND or np.abs(tracking.spin[first:stop]).sum() > np.pi * SECOND
        )
    for first, stop in episodes((tracking.departed | spinning) & free, const.SETTLING):
        span = slice(first, stop)
        longest = max((b - a for a, b in runs(tracking.departed[span])), default=0)
        fatal = bool(flight.crash) and time[stop - 1] > flight.last - 2
        gross = angle[span].max() > const.LOST or (
            (tracking.departed & ~tracking.known)[span].any() and fatal
        )
        is_fault = (
            gross
            or longest > const.SETTLING / 2 * SECOND
            or spinning[span].any()
            or (fatal and longest > SECOND / 2)
        )
        if not is_fault and angle[span].max() < (const.DEPARTURE + const.LOST) / 2:
            continue
        calm = np.flatnonzero(angle[:first] < const.DEPARTURE / 4)
        onset = max(int(calm[-1]) if len(calm) else 0, first - SECOND)
        if (
            np.abs(tracking.spin[first]) > const.UNASKED_SPIN
            and angle[first : first + SECOND].max() < const.DEPARTURE
        ):
            found = _spin(tracking, rotors, first, stop)
        else:
            found = _tilt(tracking, rotors, onset, first, stop)
        if found.kind == "reversed":
            names = parameter(recording, *_ORDER)
            found = replace(found, advice=_REVERSED.format(names))
        yield replace(
            found, severity="fault" if is_fault else "notice", end=None if fatal else found.end
        )


def _spin(tracking: Tracking, rotors: Rotors | None, first: int, stop: int) -> Finding:
    spin = tracking.spin[first:stop]
    rate = float(np.median(spin))
    against = 0.0
    if rotors:
        lift, *_, torque = rotors.G @ np.median(rotors.thrust[first:stop], axis=0)
        against = -np.sign(rate) * torque / max(lift, 1e-9)
    kind: Kind = "reversed" if against > const.MOST_TWIST else "tracking"
    way = "clockwise" if rate > 0 else "anticlockwise"
    return replace(
        spanning("control", "yaw", kind, tracking.motion.time, first, stop),
        size=rate,
        size_sigma=scatter(spin),
        unit="rad/s",
        description=f"the aircraft spun {way} at {np.degrees(abs(rate)):.0f}°/s against its demand",
        advice="Check that each motor stands upright, and that it and its propeller turn the "
        "right way.",
    )


def _tilt(tracking: Tracking, rotors: Rotors | None, onset: int, first: int, stop: int) -> Finding:
    time = tracking.motion.time
    if not tracking.known[first]:
        found = spanning("control", "attitude", "tracking", time, first, stop)
        return replace(found, description="the aircraft rolled out of control", advice=_UNEXPLAINED)
    axis = _AXES[int(np.argmax(np.abs(tracking.error[first])))]
    worst = float(tracking.angle[first:stop].max())
    found = replace(
        spanning("control", axis, "tracking", time, onset, stop),
        size=worst,
        size_sigma=scatter(tracking.angle[: first + 1]),
        unit="rad",
        description=f"the aircraft left its demanded {axis} by {np.degrees(worst):.0f}°",
        advice=_UNEXPLAINED,
    )
    if rotors and worst > const.LOST and _is_reversed(tracking, rotors, onset, first):
        what = f"the aircraft ran away in {axis} against its motors' commands"
        return replace(found, kind="reversed", description=what)
    return found


def _is_reversed(tracking: Tracking, rotors: Rotors, onset: int, first: int) -> bool:
    """Whether it turned away against the torque that was asked for, with nothing striking it and
    its lift whole. On the ground the lift does not show, and no more is asked."""
    early, lift = slice(max(onset - 2, 0), first + 1), rotors.given[:, 0]
    wanted = tracking.error[first] / max(tracking.angle[first], 1e-9)
    torque = rotors.thrust[early] @ rotors.G[1:3].T @ wanted
    opposed = torque.max() > const.LEAST_LOST and torque.min() > -const.LEAST_LOST
    away = rotors.rates[first, :2] @ wanted < -const.TOPPLING / 2
    if onset < SECOND:
        return bool(opposed and away)
    dip = np.median(lift[onset - SECOND : onset - 2]) - lift[early].min()
    struck = tracking.motion.blow[onset - SECOND // 2 : first].max() > const.BLOW
    return bool(opposed and away and rotors.felt and dip < const.LEAST_LOST and not struck)


_UNEXPLAINED = (
    "Check the motors, propellers and arms for anything loose or bent, and the attitude gains. "
    "A collision or a gust can do the same."
)


def _idlings(
    recording: Recording, flight: Flight, tracking: Tracking, idle: Flags
) -> Iterator[Finding]:
    """Motors that idle until it falls, other than by a throttle that the pilot has closed."""
    motion, time = tracking.motion, tracking.motion.time
    sticks = recording["sticks"]
    for first, stop in runs(idle):
        fallen = motion.height[first] - motion.height[min(stop + SECOND, len(time) - 1)]
        fatal = bool(flight.crash) and time[stop - 1] > flight.last - 1
        falls = motion.sink[first : stop + SECOND].max() > (
            const.HARD_LANDING if fatal else const.PLUNGE
        )
        if stop - first < SECOND or fallen < const.CLEAR or not falls:
            continue
        held = tracking.assist[first] >= HEIGHT
        open_stick = len(sticks) and sticks.at(time[first:stop])[:, 3].min() > const.LOW_STICK
        if (held and fatal) or (open_stick and (fatal or not held)):
            names = parameter(recording, *_LANDING)
            yield replace(
                spanning("control", "thrust", "idle", time, max(first - 2, 0), stop),
                size=float(fallen),
                size_sigma=const.HOP,
                unit="m",
                description="the motors were idled in the air",
                advice="Look in the autopilot's messages for a landing that it detected, a "
                "disarming or a kill switch. A vehicle that hovers near its least thrust can be "
                f"taken for landed: check {names}.",
            )


def _evidence(tracking: Tracking, findings: list[Finding]) -> Iterator[Evidence]:
    time = tracking.motion.time
    errors = {"yaw": (tracking.spin, "rad/s")} | {
        axis: (np.where(tracking.known, -tracking.error[:, i], np.nan), "rad")
        for i, axis in enumerate(_AXES)
    }
    for channel, (error, unit) in errors.items():
        if places := tuple(j for j, one in enumerate(findings) if one.channel == channel):
            spread = np.full(len(time), scatter(error[np.isfinite(error)]))
            yield Evidence(
                "control", channel, unit, time, error, 0 * time, spread, places, is_error=True
            )
