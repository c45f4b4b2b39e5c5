"""Whether a multirotor's motors have thrust in hand, and how evenly they share the work.

The reserve is 1 less the least share of its full thrust that the busiest motor must give, over all
the ways to make the wrench of steady flight (see `authority`). It runs out when a motor stays at
its limit and the vehicle gains nothing by it: no climb, no dash and no turn that was asked for.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Margin, Motor, Sensitivity
from trimtab.vehicle import constants as const
from trimtab.vehicle.authority import least_peak, slack
from trimtab.vehicle.checks.airframe.rotors import Rotors, place_of, rotors_of
from trimtab.vehicle.checks.airframe.tracking import Tracking, tracking_of
from trimtab.vehicle.checks.departures import episodes, spanning
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.commands import commands_of, thrust_of
from trimtab.vehicle.motion import on_rotors
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series, moving_mean, scatter


def check_thrust(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    tracking = tracking_of(recording, flight)
    motion, time = tracking.motion, tracking.motion.time
    asked = _thrusts(recording)
    if asked is None or not (aloft := on_rotors(recording, motion) & asked.covers(time)).any():
        results.reasons.setdefault("thrust", "the motors' commands are not in the log")
        return
    thrust, model = asked.at(time), rotors_of(recording, flight)
    rotors = model if isinstance(model, Rotors) and model.commands else None
    # A swing takes each motor to its limit in turn, which is no lack of thrust.
    peak = Series(time, thrust).median(1 / 2).values.max(axis=1)
    needed = _needed(tracking) & aloft
    # The margins are those of the aircraft as it took off, before any motor failed.
    failed = min(
        (
            one.start
            for one in results.faults()
            if one.source == "motor" and one.start > time[0] + const.SETTLING
        ),
        default=np.inf,
    )
    steady = needed & (np.abs(motion.sink) < const.CLIMBING) & (time < min(flight.end, failed))
    steady = steady if steady.sum() >= const.FEWEST else needed & (time < failed)
    findings = []
    for first, stop in episodes(_exhausted(time, peak, needed), const.TREND):
        found = spanning("thrust", "reserve", "saturation", time, first, stop)
        span = first + np.flatnonzero(needed[first:stop])
        found = _explained(found, thrust[span], rotors)
        findings.append(_doubted(found, recording, thrust[:first][steady[:first]], thrust[span]))
    if steady.any():
        findings += _margins(results, time, thrust[steady], rotors, reported=bool(findings))
    full, none = np.ones(len(time)), np.zeros(len(time))
    places = tuple(range(len(findings)))
    shown = Evidence(
        "thrust",
        "reserve",
        "of full thrust",
        time,
        np.where(aloft, 1 - peak, np.nan),
        const.LEAST_RESERVE * full,
        none,
        places,
    )
    limit = Sensitivity("thrust", "reserve", "saturation", const.LEAST_RESERVE, "")
    yield Outcome(
        findings=tuple(findings), evidence=(shown,) * bool(findings), sensitivity=(limit,)
    )


def _thrusts(recording: Recording) -> Series | None:
    """Each motor's share of its full thrust, or else the mixer's input as one."""
    if commands := commands_of(recording):
        return commands.thrust
    demand = recording["thrust_demand"]
    return demand if recording.vehicle == "multirotor" and demand.values.any() else None


def _needed(tracking: Tracking) -> Flags:
    """Where the thrust goes to staying up, and not to a manoeuvre."""
    motion = tracking.motion
    time = motion.time
    sink = Series(time, motion.sink[:, None])
    rising = np.minimum(motion.sink, sink.at(time + 1)[:, 0]) < -const.CLIMBING
    braking = sink.at(time + 1)[:, 0] < motion.sink - 2 * const.CLIMBING
    dashing = (motion.speed > const.CRUISE) | (motion.tilt > const.UPRIGHT * const.MOSTLY)
    dashing &= motion.sink < const.HARD_LANDING
    turning = (motion.rate > const.UNASKED_SPIN) & (np.abs(tracking.spin) < motion.rate / 4)
    tumbling = tracking.departed | (motion.rate > const.SPINNING)
    return np.asarray(~(rising | braking | turning | dashing | tumbling))


def _exhausted(time: Floats, peak: Floats, needed: Flags) -> Flags:
    """At the limit for most of the settling time, or of a shorter hop."""
    spent = needed & (peak > thrust_of(np.array(const.SATURATED), const.USUAL_EXPO))
    share = moving_mean(time, spent, const.SETTLING)
    lasting = moving_mean(time, share > 1 / 2, const.SETTLING) > 1e-9
    inner = (time > time[0] + 1) & (time < time[-1] - 1)
    return np.asarray(spent & lasting & (share[inner] > 1 / 2).any())


def _explained(finding: Finding, thrust: Floats, rotors: Rotors | None) -> Finding:
    """As weight, or as the imbalance that takes most from the busiest motor."""
    usual, peak = np.median(thrust, axis=0), thrust.max(axis=1)
    reserve = max(1 - float(np.median(peak)), 0.0)
    finding = replace(finding, size=reserve, size_sigma=scatter(peak))
    state = "ran out of thrust" if finding.kind == "saturation" else "shared the load unevenly"
    mean = float(usual.mean())
    if rotors is None or (usual.max() < mean * (1 + const.MOST_IMBALANCE / 2)):
        over = mean / const.GOOD_HOVER - 1
        advice = (
            f"It needed {mean:.0%} of full thrust to stay up. For the usual {const.GOOD_HOVER:.0%} "
            f"it must be {over / (1 + over):.0%} lighter, or have {over:.0%} more thrust. Check "
            "the battery's voltage under load, and the propellers' size and direction."
        )
        return replace(finding, description="the motors ran out of thrust", advice=advice)
    _, roll, pitch, yaw = rotors.G @ usual / usual.sum()
    busy = [str(rotors.number(int(j))) for j in np.flatnonzero(usual > (usual.max() + mean) / 2)]
    motors = f"motors {', '.join(busy[:-1])} and {busy[-1]}" if busy[1:] else f"motor {busy[0]}"
    if abs(yaw) > 2 * np.hypot(roll, pitch):
        way = "anticlockwise" if yaw > 0 else "clockwise"
        why = "a yaw imbalance"
        advice = (
            f"The motors that turn {way} give {(1 + abs(yaw)) / max(1 - abs(yaw), 1e-9):.1f} times "
            f"the thrust of the others, to stop the frame turning {way}. Set every motor upright: "
            "look for twisted arms or mounts, and for unlike propellers."
        )
    else:
        side = place_of(pitch, -roll)
        why = f"a load off centre to the {side}"
        advice = (
            f"The centre of gravity lies {np.hypot(roll, pitch):.0%} of an arm's length to the "
            f"{side}. Move the battery or the payload to the {place_of(-pitch, roll)}. If it is "
            f"balanced, check {motors} and the propellers there."
        )
    what = (
        f"{motors} {state}, against {why}"
        if finding.kind == "saturation"
        else f"{motors} worked {usual.max() / mean - 1:.0%} harder than the mean, against {why}"
    )
    return replace(finding, kind="imbalance", description=what, advice=advice)


def _doubted(finding: Finding, recording: Recording, before: Floats, during: Floats) -> Finding:
    """Where one motor's share of the load has grown in flight, that motor may be failing."""
    commands = commands_of(recording)
    if not commands or len(before) * const.FINE_STEP < const.SETTLING:
        return finding
    early = before[: round(const.TREND / const.FINE_STEP)]
    was, now = (np.median(one, axis=0) / np.median(one.mean(axis=1)) for one in (early, during))
    second, most = np.sort(now - was)[-2:]
    if most < const.MOST_IMBALANCE or second > most / 2:
        return finding
    number = commands.numbers[int(np.argmax(now - was))]
    return replace(
        finding,
        alternatives=(f"motor[{number}]",),
        description=f"motor {number} ran out of thrust",
        advice=f"It needed far more than earlier in the flight. Look for a load that has shifted "
        f"towards it, and check motor {number} and its propeller.",
    )


def _margins(
    results: CheckResults, time: Floats, thrust: Floats, rotors: Rotors | None, *, reported: bool
) -> Iterator[Finding]:
    """Enter the margins of steady flight. One past its limit is a finding, unless already so."""
    usual = np.median(thrust, axis=0)
    peak = least_peak(rotors.G, rotors.G @ usual) if rotors else float(usual.max())
    reserve, imbalance = max(1 - peak, 0.0), float(usual.max() / max(usual.mean(), 1e-9) - 1)
    results.margins["thrust"] = Margin("thrust", reserve, const.LEAST_RESERVE)
    if len(usual) > 1:
        results.margins["balance"] = Margin("balance", imbalance, const.MOST_IMBALANCE, "", True)
    if rotors:
        results.motors = tuple(_motors(rotors, usual))
    if reported or any(one.source == "motor" for one in results.faults()):
        return
    whole = spanning("thrust", "reserve", "saturation", time, 0, len(time))
    brief = len(thrust) * const.FINE_STEP < 2
    if reserve < const.LEAST_RESERVE and not brief:
        yield _explained(whole, thrust, rotors)
    elif imbalance > const.MOST_IMBALANCE and rotors and not brief:
        yield replace(
            _explained(replace(whole, kind="imbalance"), thrust, rotors), severity="notice"
        )


def _motors(rotors: Rotors, usual: Floats) -> Iterator[Motor]:
    G, wrench = rotors.G, rotors.G @ usual
    for j, (forward, right) in enumerate(rotors.frame.positions.tolist()):
        rest = np.delete(G, j, axis=1)
        hover, with_yaw = (slack(rest[:d], wrench[:d]) > const.LEAST_SLACK for d in (3, 4))
        # Any trim that happens to favour a frame with no slack of its own is not to be relied on.
        level = np.array([wrench[0], 0, 0, 0])
        hover &= slack(rest[:3], level[:3]) > const.LEAST_SLACK
        with_yaw &= slack(rest, level) > const.LEAST_SLACK
        load = float(usual[j] / max(usual.mean(), 1e-9))
        yield Motor(rotors.number(j), forward, right, bool(G[3, j] < 0), load, hover, with_yaw)
