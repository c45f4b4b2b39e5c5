"""A multirotor's motors, each checked against the thrust and torque that it was asked for.

What is missing of those is a linear problem like any other: a random walk and white noise in each
channel, in which a motor that falls short leaves its own pattern.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.analysis import Analysis, analyse
from trimtab.detection.batch.innovations import reverse_cumsum
from trimtab.detection.results import Evidence, Finding, Sensitivity
from trimtab.model.problem import Suspect
from trimtab.model.system import Effects
from trimtab.vehicle.checks.rotors import STEP, Rotors, rotors_of
from trimtab.vehicle.checks.walks import faulty, walk_problem
from trimtab.vehicle.navigation.inertial import SLOWEST
from trimtab.vehicle.phases import SHOCK, Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series, deviation
from trimtab.vehicle.sources import INERTIAL

_ADVICE = (
    "Do not fly until this motor, its propeller and its speed controller have been checked, with "
    "their wiring and connectors, under load on the ground."
)
TOLERANCE = 0.7  # of a motor's thrust in a hover
GROUND = 2.0  # s after take-off and before landing, in which the ground may bear on the vehicle
TUMBLE = 0.8  # s after the checks of the sensors stop for a crash; the cause lies within them
_SEEN = 1.5  # s from its start over which a loss is judged
_FEWEST = 3  # samples that it must last
_MOST = 1.5  # that is believed to be missing: no motor can lose more than it gave
_ROUGHLY = 0.2
_ALIKE = 0.8  # cosine between the arms of motors that only the yaw tells apart
_ANSWER = 0.25  # the least torque with which the controller answers a loss, even near its limit


def check_motors(
    recording: Recording, flight: Flight, known: Sequence[Finding], false_alarm: float
) -> Analysis | str:
    """`known` are the findings in the sensors. A text says why the motors cannot be checked."""
    if recording.vehicle != "multirotor":
        return "only a multirotor's are checked"
    if max(recording[name].period for name in INERTIAL) > SLOWEST:
        return "the IMU is logged too slowly to show how they move the vehicle"
    time = np.arange(flight.start + GROUND, _end(recording, flight), STEP)
    # A finding in the IMU that begins with a crash is that crash's doing.
    earlier = [
        one
        for one in known
        if one.source in INERTIAL and one.kind in ("bias", "drift", "scale", "stuck", "dropout")
        if (one.instance or 0) == recording.first(one.source)
        if not (flight.crash and one.start > flight.end - GROUND)
    ]
    usable = ~faulty(time, earlier)
    rotors = rotors_of(recording, time, usable & (time < flight.end - GROUND * bool(flight.crash)))
    return rotors if isinstance(rotors, str) else _examine(rotors, usable, false_alarm)


def _end(recording: Recording, flight: Flight) -> float:
    if not flight.crash:
        return flight.end - GROUND * flight.landed
    force = recording["accel"].between(flight.end, flight.end + TUMBLE)
    shocks = force.time[np.linalg.norm(force.values, axis=1) > SHOCK] - 2 * STEP
    last = min(one.time[-1] for one in (recording["gyro"], *recording.outputs.values()) if len(one))
    return float(min(flight.end + TUMBLE, last, *shocks))


def _examine(rotors: Rotors, usable: Flags, false_alarm: float) -> Analysis:
    time, count = rotors.time, len(rotors.numbers)
    trim = Series(time, rotors.missing).rolling(50, 4 * _SEEN).values
    white = np.hypot(deviation(Series(time, rotors.missing - trim), time), 0.05)
    y = believed(rotors.missing - np.median(rotors.missing[usable], axis=0))
    y[~usable] = np.nan
    # Climbing through the air costs a share of the whole thrust, which is more motors' worth where
    # there are more of them.
    wander = np.broadcast_to([0.015 * count, 0.05, 0.05], y.shape)
    problem = walk_problem(time, y, white, wander, np.ones(3))
    patterns = np.vstack([np.eye(3), np.column_stack([np.ones(count), rotors.arms])])
    suspects = [Suspect("imu", "", "sensor", column=i, caution=np.inf) for i in range(3)]
    suspects += [
        Suspect(str(j), "", "term", tolerance=TOLERANCE, sizes=(TOLERANCE, np.inf))
        for j in range(count)
    ]
    effects = Effects(problem.effects.interval, np.zeros((1, *patterns.shape)), patterns[None])
    analysis = analyse(replace(problem, effects=effects, suspects=tuple(suspects)), false_alarm)
    losses: dict[int, Finding] = {}
    for found in sorted(analysis.findings, key=lambda one: one.start):
        if loss := borne_out(rotors, y, found):
            j, finding = loss
            losses[j] = replace(losses[j], end=finding.end) if j in losses else finding
            if finding.end is None:
                break  # The others must now work so hard that they no longer follow the model.
    sizes = [one.size for one in analysis.sensitivity if one.kind == "bias" and one.size]
    smallest = max(*sizes, TOLERANCE) if sizes else None
    return replace(
        analysis,
        findings=tuple(losses.values()),
        evidence=tuple(_evidence(rotors, y, white, j, place) for place, j in enumerate(losses)),
        sensitivity=(Sensitivity("motor", "thrust", "scale", smallest, "", TOLERANCE),),
        with_alternatives=lambda one: one,
        misfit="",
        warnings=(),
    )


def believed(missing: Floats) -> Floats:
    """A tumble turns far faster than the hover that the inertia was learned from."""
    torque = np.linalg.norm(missing[:, 1:], axis=1, keepdims=True)
    kept = missing[:, 1:] * _MOST / np.maximum(torque, _MOST)
    return np.hstack([np.clip(missing[:, :1], -_MOST, _MOST), kept])


def borne_out(rotors: Rotors, y: Floats, found: Finding) -> tuple[int, Finding] | None:
    """The motor's place and its finding, if thrust, torque and the controller all point to it.

    A gust or a shifted load leaves the thrust whole, a sagging battery leaves the torque whole, and
    in a manoeuvre the commands go with the turn and not against it.
    """
    time, j = rotors.time, int(found.source)
    known = np.isfinite(y[:, 0])
    during = np.flatnonzero(known & (time >= found.start) & (time < (found.end or np.inf)))
    before = known & (time < found.start) & (time > found.start - 2 * _SEEN)
    if min(len(during), before.sum()) < _FEWEST:
        return None
    if found.kind == "drift":  # It counts from where a step would fit it best.
        grown = lost_thrust(rotors, y[during] - np.median(y[before], axis=0), j)
        gains = reverse_cumsum(grown) / np.sqrt(np.arange(len(grown), 0, -1))
        during = during[np.argmax(gains[: len(grown) + 1 - _FEWEST]) :]
    during = during[: round(_SEEN / STEP)]

    def change(values: Floats) -> Floats:
        return np.asarray(np.median(values[during], axis=0) - np.median(values[before], axis=0))

    lost, arms = change(y), rotors.arms / np.linalg.norm(rotors.arms, axis=1, keepdims=True)
    raised = change(rotors.thrust - rotors.thrust.mean(axis=1, keepdims=True))
    near = np.flatnonzero(arms @ arms[j] > _ALIKE)
    near = near[np.argsort(-raised[near])]
    j = int(near[0])
    answer = raised @ rotors.arms @ arms[j]
    if min(lost[0], lost[1:] @ arms[j]) < TOLERANCE / 2 or answer < _ANSWER or raised[j] <= 0:
        return None
    share = min(float(lost_thrust(rotors, lost, j) / np.median(rotors.thrust[during, j])), 1.0)
    rivals = [k for k in near[1:] if raised[k] > 0.8 * raised[j]]
    return j, replace(
        found,
        source="motor",
        channel="thrust",
        instance=rotors.numbers[j],
        kind="scale",
        severity="fault",
        start=float(time[during[0]]),
        size=share,
        # The curve of thrust against command is known only near the hover.
        size_sigma=_ROUGHLY * share,
        alternatives=tuple(f"motor[{rotors.numbers[k]}]" for k in rivals),
        advice=_ADVICE,
        wanders=False,
        actuator=True,
    )


def lost_thrust(rotors: Rotors, missing: Floats, j: int) -> Floats:
    """The thrust of motor j whose loss comes nearest to what is missing (..., 3)."""
    pattern = np.append(1.0, rotors.arms[j])
    return np.asarray(missing @ pattern / (pattern @ pattern))


def _evidence(rotors: Rotors, y: Floats, white: Floats, j: int, place: int) -> Evidence:
    spread = np.sqrt(white**2 @ lost_thrust(rotors, np.eye(3), j) ** 2)
    arrays = rotors.time, lost_thrust(rotors, y, j), np.zeros(len(y)), spread
    names = "motor", "thrust", "of its thrust in a hover"
    return Evidence(*names, *arrays, (place,), rotors.numbers[j], is_error=True)
