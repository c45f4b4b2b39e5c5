"""A multirotor's motors, each checked against the thrust and torque that it was asked for.

What is missing of those is a random walk and white noise in each of three channels. A motor j that
loses the thrust d adds d (1, a_j) to them, where a_j is its arm: the GLR test looks for that.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import MEDIAN_MAGNITUDE, Flags, Floats
from trimtab.detection.batch.analysis import Analysis, analyse
from trimtab.detection.batch.innovations import reverse_cumsum
from trimtab.detection.results import Evidence, Finding, Sensitivity
from trimtab.model.problem import Suspect
from trimtab.model.system import Effects
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.rotors import Rotors, rotors_of, unit
from trimtab.vehicle.checks.walks import near, walk_problem
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series, deviation
from trimtab.vehicle.sources import INERTIAL

STREAMS = ("imu", "motors")

_ADVICE = (
    "Do not fly until this motor, its propeller and its speed controller have been checked, with "
    "their wiring and connectors, under load on the ground."
)


def check_motors(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Analysis]:
    outcome = _checked(recording, flight, results.faults(), false_alarm)
    if isinstance(outcome, str):
        results.reasons["motor"] = outcome
    else:
        results.reasons["motor"] = outcome.misfit or "a loss would not show in this flight"
        yield outcome


def _checked(
    recording: Recording, flight: Flight, known: list[Finding], false_alarm: float
) -> Analysis | str:
    """`known` are the findings in the sensors. A text says why the motors cannot be checked."""
    if recording.vehicle != "multirotor":
        return "only a multirotor's are checked"
    if max(recording[name].period for name in INERTIAL) > const.SLOWEST_IMU:
        return "the IMU is logged too slowly to show how they move the vehicle"
    time = np.arange(
        max(flight.start, flight.take_off + const.GROUND_EFFECT),
        _end(recording, flight),
        const.FINE_STEP,
    )
    # A finding in the IMU that begins with a crash is that crash's doing.
    earlier = [
        one
        for one in known
        if one.source in INERTIAL and one.kind in ("bias", "drift", "scale", "stuck", "dropout")
        if (one.instance or 0) == recording.first(one.source)
        if not (flight.crash and one.start > flight.end - const.GROUND_EFFECT)
    ]
    usable = ~near(time, earlier)
    rotors = rotors_of(
        recording, time, usable & (time < flight.end - const.GROUND_EFFECT * bool(flight.crash))
    )
    return rotors if isinstance(rotors, str) else _analysed(rotors, flight, usable, false_alarm)


def _end(recording: Recording, flight: Flight) -> float:
    if not flight.crash:
        return flight.end - const.GROUND_EFFECT * flight.landed
    force = recording["accel"].between(flight.end, flight.end + const.TUMBLE)
    shocks = force.time[np.linalg.norm(force.values, axis=1) > const.SHOCK] - 2 * const.FINE_STEP
    last = min(one.time[-1] for one in (recording["gyro"], *recording.outputs.values()) if len(one))
    return float(min(flight.end + const.TUMBLE, last, *shocks))


def _analysed(rotors: Rotors, flight: Flight, usable: Flags, false_alarm: float) -> Analysis:
    time, count = rotors.time, len(rotors.numbers)
    trim = Series(time, rotors.missing).median(const.NOISE_WINDOW).values
    white = np.hypot(deviation(Series(time, rotors.missing - trim), time), const.MOTOR_NOISE)
    y = _bounded(rotors.missing - np.median(rotors.missing[usable], axis=0))
    y[~usable] = np.nan
    # Climbing through the air costs a share of the whole thrust, which is more motors' worth where
    # there are more of them.
    walk = np.broadcast_to([const.THRUST_WALK * count, *[const.MOTOR_NOISE] * 2], y.shape)
    problem = walk_problem(time, y, white, walk, np.ones(3))
    patterns = np.vstack([np.eye(3), np.column_stack([np.ones(count), rotors.arms])])
    suspects = [Suspect("imu", "", "sensor", column=i, caution=np.inf) for i in range(3)]
    least = const.MOTOR_TOLERANCE
    suspects += [
        Suspect(str(j), "", "term", tolerance=least, sizes=(least, np.inf)) for j in range(count)
    ]
    effects = Effects(problem.effects.interval, np.zeros((1, *patterns.shape)), patterns[None])
    analysis = analyse(replace(problem, effects=effects, suspects=tuple(suspects)), false_alarm)
    losses: dict[int, Finding] = {}
    misfit = ""
    for found in sorted(analysis.findings, key=lambda one: one.start):
        if not (loss := _loss(rotors, y, found, flight)):
            continue
        j, finding, is_sure = loss
        if not is_sure:
            misfit = f"from {finding.start:.1f} s the motors' commands do not explain the motion"
            continue
        losses[j] = replace(losses[j], end=finding.end) if j in losses else finding
        if finding.end is None:
            break  # The others must now work so hard that they no longer follow the model.
    sizes = [one.size for one in analysis.sensitivity if one.kind == "bias" and one.size]
    smallest = max(*sizes, least) if sizes else None
    return replace(
        analysis,
        findings=tuple(losses.values()),
        evidence=tuple(_evidence(rotors, y, white, j, place) for place, j in enumerate(losses)),
        sensitivity=(Sensitivity("motor", "thrust", "scale", smallest, "", least),),
        with_alternatives=lambda one: one,
        misfit="" if losses else misfit,
        warnings=(),
    )


def _bounded(missing: Floats) -> Floats:
    """A tumble turns far faster than the hover that the inertia was learned from."""
    torque = np.linalg.norm(missing[:, 1:], axis=1, keepdims=True)
    kept = missing[:, 1:] * const.MOST_LOST / np.maximum(torque, const.MOST_LOST)
    return np.hstack([np.clip(missing[:, :1], -const.MOST_LOST, const.MOST_LOST), kept])


def _loss(
    rotors: Rotors, y: Floats, found: Finding, flight: Flight
) -> tuple[int, Finding, bool] | None:
    """The motor's place and its finding, if thrust, torque and the controller all point to it.

    A gust or a shifted load leaves the thrust whole, a sagging battery leaves the torque whole, and
    in a manoeuvre the commands go with the turn and not against it. The loss is also *sure* if it
    stands out from some sound flight before it, as an imbalance from take-off on does not.
    """
    time, j = rotors.time, int(found.source)
    known = np.isfinite(y[:, 0])
    during = np.flatnonzero(known & (time >= found.start) & (time < (found.end or np.inf)))
    sound = known & (time < found.start)
    before = sound & (time > found.start - const.SETTLING)
    fewest = const.FEWEST if flight.crash else round(1 / const.FINE_STEP)
    if len(during) < fewest or before.sum() < const.FEWEST:
        return None
    if found.kind == "drift":  # It counts from where a step would fit it best.
        grown = _lost_thrust(rotors, y[during] - np.median(y[before], axis=0), j)
        gains = reverse_cumsum(grown) / np.sqrt(np.arange(len(grown), 0, -1))
        during = during[np.argmax(gains[: len(grown) + 1 - fewest]) :]
    during = during[: round(const.SETTLING / 2 / const.FINE_STEP)]

    def change(values: Floats) -> Floats:
        return np.asarray(np.median(values[during], axis=0) - np.median(values[before], axis=0))

    lost, arms = change(y), rotors.arms / np.linalg.norm(rotors.arms, axis=1, keepdims=True)
    raised = change(rotors.thrust - rotors.thrust.mean(axis=1, keepdims=True))
    alike = np.flatnonzero(arms @ arms[j] > const.MOSTLY)
    alike = alike[np.argsort(-raised[alike])]
    j = int(alike[0])
    answer, torque = raised @ rotors.arms @ arms[j], lost[1:] @ arms[j]
    size, half = float(_lost_thrust(rotors, lost, j)), const.MOTOR_TOLERANCE / 2
    answered = answer > const.LEAST_ANSWER and raised[j] > 0
    if min(lost[0], torque, size / 2) < half or not answered:
        return None
    usual = y[sound, 1:] @ arms[j]
    spread = np.median(np.abs(usual - np.median(usual))) / MEDIAN_MAGNITUDE
    # Before a take-off the lift does not follow the commands, and they then rise by more than the
    # share of one motor.
    asked, count = rotors.thrust.sum(axis=1), len(arms)
    lift = asked[sound] - rotors.missing[sound, 0]
    followed = unit(asked[sound] - asked[sound].mean()) @ unit(lift - lift.mean())
    rises = np.median(asked[during]) * (count - 1) > np.median(asked[before]) * count
    is_sure = (
        sound.sum() * const.FINE_STEP >= const.SHORTEST
        and torque - const.MARGIN * spread > half
        and (flight.crash or torque > const.SURE_TORQUE * spread)
        and (followed > const.LEAST_CORRELATION or not rises)
    )
    share = min(size / float(np.median(rotors.thrust[during, j])), 1.0)
    rivals = [k for k in alike[1:] if raised[k] > const.MOSTLY * raised[j]]
    finding = replace(
        found,
        source="motor",
        channel="thrust",
        instance=rotors.numbers[j],
        kind="scale",
        severity="fault",
        start=float(time[during[0]]),
        size=share,
        # The curve of thrust against command is known only near the hover.
        size_sigma=const.LOSS_ERROR * share,
        alternatives=tuple(f"motor[{rotors.numbers[k]}]" for k in rivals),
        advice=_ADVICE,
        wanders=False,
        actuator=True,
    )
    return j, finding, bool(is_sure)


def _lost_thrust(rotors: Rotors, missing: Floats, j: int) -> Floats:
    """The thrust of motor j whose loss comes nearest to what is missing (..., 3)."""
    pattern = np.append(1.0, rotors.arms[j])
    return np.asarray(missing @ pattern / (pattern @ pattern))


def _evidence(rotors: Rotors, y: Floats, white: Floats, j: int, place: int) -> Evidence:
    spread = np.sqrt(white**2 @ _lost_thrust(rotors, np.eye(3), j) ** 2)
    arrays = rotors.time, _lost_thrust(rotors, y, j), np.zeros(len(y)), spread
    names = "motor", "thrust", "of its thrust in a hover"
    return Evidence(*names, *arrays, (place,), rotors.numbers[j], is_error=True)
