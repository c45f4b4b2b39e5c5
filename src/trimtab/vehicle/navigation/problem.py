"""The navigation model laid over a stretch of flight, as a linear problem for the GLR test."""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.model.problem import Problem
from trimtab.model.system import Effects, System
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation import model
from trimtab.vehicle.navigation.inertial import Inertial
from trimtab.vehicle.navigation.levels import measure, places
from trimtab.vehicle.navigation.model import BIASES, ROWS, SUSPECT, A, V
from trimtab.vehicle.navigation.noise import Conditions, sensor_errors
from trimtab.vehicle.navigation.rotations import logarithm, turn
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import AIDING, GRAVITY


def flight_problem(
    recording: Recording, flight: Flight, inertial: Inertial, alignment: Floats
) -> Problem:
    time, covered = inertial.time, inertial.covered
    levels, aids = measure(recording, inertial, alignment)
    now = _conditions(recording, flight, inertial, alignment, aids)
    errors = sensor_errors(levels, now, covered, inertial.step)
    F, Q, drive = model.dynamics(inertial, alignment, errors)
    # A reset of the nominal attitude is added to the error as if rotations commuted.
    drive[:, A] = logarithm(alignment @ np.roll(alignment, -1, axis=0).mT) * covered[:, None]
    Q[:, A, A] += ((const.TILT_PRIOR * drive[:, A]) ** 2).sum(axis=1)[:, None, None] * np.eye(3)

    readings, offsets = _readings(inertial, aids)
    about = covered & np.roll(covered, 1)
    body, fields = alignment @ inertial.body(time + offsets["mag"]), readings[:, SUSPECT["mag"]]
    seen = about & np.isfinite(fields[:, 0])
    field = np.median(turn(body[seen], fields[seen]), axis=0) if seen.any() else np.zeros(3)
    nominal = model.Nominal(time, inertial, alignment, about, now, field)
    H, known = model.observation(nominal, offsets)
    R = np.hstack([errors.white[name] for name in AIDING])[:, :, None] ** 2 * np.eye(ROWS)

    mean, sigma = np.zeros(len(model.STATES)), model.prior_deviations(errors)
    if len(first := aids["velocity"].between(-np.inf, time[0] + 2)):
        mean[V][:2], sigma[V] = np.median(first.values, axis=0), const.CLIMB_PRIOR
    system = System(
        np.arange(len(time), dtype=np.int64), F, Q, drive, H, R, mean, np.diag(sigma**2)
    )

    # An error of the IMU is no larger than its reading and the most that it could have missed.
    inputs, suspects = np.hstack([inertial.force, inertial.rate]), model.suspects(recording.label)
    limits = np.abs(inputs).max(axis=0) + np.repeat([GRAVITY, 1.0], 3)
    suspects[ROWS:] = [replace(one, limit=limits[j]) for j, one in enumerate(suspects[ROWS:])]
    data = readings - known, readings, np.where(covered[:, None], inputs, np.nan)
    effects = _effects(system)
    return Problem(time, system, *data, effects, tuple(suspects), model.STATES, model.UNITS)


def _conditions(
    recording: Recording,
    flight: Flight,
    inertial: Inertial,
    alignment: Floats,
    aids: dict[str, Series],
) -> Conditions:
    time = inertial.time

    def lately(vectors: Floats) -> Floats:
        length = np.linalg.norm(vectors, axis=1, keepdims=True) * inertial.covered[:, None]
        return np.asarray(np.maximum(Series(time, length).mean(time, 1.0), length))

    height = aids["baro" if len(aids["baro"]) else "height"].median(2.0).at(time)[:, 0]
    low = _near_ground(time - flight.take_off, height)
    if flight.landed:
        low |= _near_ground(time[-1] - time[::-1], height[::-1])[::-1]
    # Not by the barometer, or its drift would pass for an error of its scale.
    risen = (aids["climb"].integral if len(aids["climb"]) else aids["height"].median(2.0)).at(time)
    return Conditions(
        speed=np.linalg.norm(aids["velocity"].median().at(time), axis=1, keepdims=True),
        climb=np.abs(aids["climb"].median().at(time)),
        height=risen - risen[0],
        acceleration=lately(inertial.velocity_change(alignment) / inertial.step),
        turning=lately(inertial.rate),
        low=low[:, None].astype(float),
        speed_accuracy=recording["speed_accuracy"].at(time),
        winged=recording.winged,
    )


def _near_ground(elapsed: Floats, height: Floats) -> Flags:
    """Just after leaving the ground, and for longer if the vehicle stays low."""
    stays = np.maximum.accumulate(height) < height[0] + const.CLEAR
    return np.asarray(elapsed < np.where(stays, const.TREND, const.SHORTEST))


def _readings(inertial: Inertial, aids: dict[str, Series]) -> tuple[Floats, dict[str, Floats]]:
    """The samples (N, m), with positions and heights counted from the start, and their offsets."""
    time = inertial.time
    readings = np.full((len(time), ROWS), np.nan)
    offsets = {name: np.zeros(len(time)) for name in aids}
    for name, series in aids.items():
        place, zero = places(series, time, inertial.step), np.zeros(1)
        if name in ("baro", "position", "height") and len(series):
            zero = np.median(series.values[: const.FEWEST], axis=0)
        readings[place, SUSPECT[name]] = series.values - zero
        offsets[name][place] = series.time - time[place]
    # A height that is first read in mid-flight takes its zero from the other one.
    baro, gps = readings[:, SUSPECT["baro"].start], readings[:, SUSPECT["height"].start]
    for late, early in ((baro, gps), (gps, baro)):
        first, known = time[np.argmax(np.isfinite(late))], np.isfinite(early)
        if known[time < first - 2].any():
            late += np.interp(first, time[known], early[known])
    return readings, offsets


def _effects(system: System) -> Effects:
    samples, count = len(system.F), SUSPECT["gyro"].stop
    state, sensor = np.zeros((samples, count, len(model.STATES))), np.zeros((samples, count, ROWS))
    sensor[:, :ROWS] = np.eye(ROWS)
    state[:, ROWS:, : A.stop] = system.F[:, : A.stop, BIASES].mT
    sensor[:, ROWS:] = system.H[:, :, BIASES].mT
    return Effects(system.interval, state, sensor)
