"""The error-state inertial filter, as a linear problem for the diagnosis.

Position and velocity are whole states, in north-east-down, since they enter linearly. `attitude` is
the small rotation, in that frame, from the nominal attitude to the true one.
"""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.model.problem import Problem
from trimtab.model.system import Effects, System
from trimtab.vehicle.navigation.aiding import Aid, gather
from trimtab.vehicle.navigation.inertial import DOWN, Inertial
from trimtab.vehicle.navigation.noise import Conditions, Errors, conditions_of, errors_of
from trimtab.vehicle.navigation.rotations import logarithm, skew, turn
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.sources import AIDING, GRAVITY, GROUPS, INERTIAL, suspects_of

_NED, _XYZ = ("_north", "_east", "_down"), ("_x", "_y", "_z")
_BLOCKS = {
    "position": (_NED, "m"),
    "velocity": (_NED, "m/s"),
    "attitude": (tuple(f"_error{axis}" for axis in _NED), "rad"),
    "accel_bias": (_XYZ, "m/s^2"),
    "gyro_bias": (_XYZ, "rad/s"),
    "baro_offset": (("",), "m"),
    "baro_gust": (("",), "m"),
    "baro_scale": (("",), ""),
    "baro_airflow": (("",), ""),
    "gps_error": (_NED, "m"),
    "gps_velocity_error": (_NED, "m/s"),
    "field": (_NED, "gauss"),
    "mag_offset": (("_z",), "gauss"),
    "mag_bias": (_XYZ, "gauss"),
}


def _places(widths: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(widths.values())).tolist()
    return {name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)}


STATE = _places({name: len(axes) for name, (axes, _) in _BLOCKS.items()})
# The suspects' places. Those of the aiding groups are also their rows.
SUSPECT = _places({name: len(GROUPS[name].channels) for name in (*AIDING, *INERTIAL)})
STATES = tuple(name + axis for name, (axes, _) in _BLOCKS.items() for axis in axes)
_UNITS = tuple(unit for axes, unit in _BLOCKS.values() for _ in axes)
_N, _M = len(STATES), SUSPECT[AIDING[-1]].stop
_P, _V, _A, _BA, _BG = (STATE[name] for name in list(_BLOCKS)[:5])
UP = np.array([1.0, 1.0, -1.0])  # GPS gives height and climb, not depth and sink
# An error of the IMU is no larger than its reading and the most that it could have failed to feel.
_UNFELT = (GRAVITY, 1.0)  # m/s², rad/s
_GPS_POSITION = slice(SUSPECT["position"].start, SUSPECT["height"].stop)
_GPS_VELOCITY = slice(SUSPECT["velocity"].start, SUSPECT["climb"].stop)


def flight_problem(
    recording: Recording, flight: Flight, inertial: Inertial, alignment: Floats
) -> Problem:
    time, dt, sound = inertial.time, inertial.step, inertial.sound[:, None]
    aids = gather(recording, inertial, alignment)
    felt = turn(alignment, inertial.gained(time, time + dt)) * sound
    moved = felt + DOWN * dt * sound
    now = conditions_of(recording, flight, inertial, aids, moved / dt)
    errors = errors_of(inertial, aids, now)
    body = alignment @ inertial.body(time + dt / 2)
    slip = logarithm(alignment @ np.roll(alignment, -1, axis=0).mT) * sound
    F = transition(dt, body * sound[:, :, None], felt, errors)
    drive = np.zeros((len(time), _N))
    drive[:, _P], drive[:, _V], drive[:, _A] = moved * dt / 2, moved, slip
    readings = _readings(time, aids)
    H, y = _observation(inertial, alignment, aids, now, readings)
    white = np.hstack([errors.white[name] for name in AIDING])
    mean, sigma = _prior(readings[time < time[0] + 2], errors)
    system = System(
        interval=np.arange(len(time), dtype=np.int64),
        F=F,
        Q=process_noise(dt, body, slip, errors),
        drive=drive,
        H=H,
        R=white[:, :, None] ** 2 * np.eye(_M),
        x0=mean,
        P0=np.diag(sigma**2),
    )
    suspects = [
        suspect
        for name, place in SUSPECT.items()
        for suspect in suspects_of(
            name, place.start % _M, recording.label(name, recording.first(name))
        )
    ]
    inputs = np.hstack([inertial.force, inertial.rate])
    limits = np.abs(inputs).max(axis=0) + np.repeat(_UNFELT, 3)
    suspects[_M:] = [replace(one, limit=limits[j]) for j, one in enumerate(suspects[_M:])]
    # Only the compass witnesses the yaw gyro's scale, and a compass with an offset, which is far
    # more common, turns by the wrong angle just the same.
    suspects[-1] = replace(suspects[-1], scalable=False)
    inputs = np.where(sound, inputs, np.nan)
    return Problem(
        time, system, y, readings, inputs, _effects(system), tuple(suspects), STATES, _UNITS
    )


def transition(dt: float, body: Floats, felt: Floats, errors: Errors) -> Floats:
    F = np.tile(np.eye(_N), (len(body), 1, 1))
    tipped = -skew(felt)
    F[:, _P, _V] = dt * np.eye(3)
    F[:, _A, _BG] = F[:, _V, _BA] = -dt * body
    F[:, _V, _A], F[:, _V, _BG] = tipped, tipped @ F[:, _A, _BG] / 2
    for block, share in ((_A, 1 / 2), (_BA, 1 / 2), (_BG, 1 / 3)):
        F[:, _P, block] = share * dt * F[:, _V, block]
    for name, drift in errors.drifts.items():
        F[:, STATE[name], STATE[name]] *= np.exp(-dt / drift.memory)
    return F


def process_noise(dt: float, body: Floats, slip: Floats, errors: Errors) -> Floats:
    Q = np.zeros((len(body), _N, _N))
    pushed, turned = (
        (body * (dt * one[:, None, :]) ** 2) @ body.mT for one in (errors.force, errors.rate)
    )
    Q[:, _V, _V], Q[:, _P, _P] = pushed, pushed * dt**2 / 3
    Q[:, _P, _V] = Q[:, _V, _P] = pushed * dt / 2
    # A jump in the nominal attitude is added to the error as if rotations commuted.
    Q[:, _A, _A] = turned + (0.1 * np.linalg.norm(slip, axis=1))[:, None, None] ** 2 * np.eye(3)
    for name, drift in errors.drifts.items():
        places = np.arange(_N)[STATE[name]]
        Q[:, places, places] = drift.wander**2 * dt
    return Q


def _prior(first_readings: Floats, errors: Errors) -> tuple[Floats, Floats]:
    """Means and deviations: wide, but no wider than the smoother's plain form can bear."""
    mean, sigma = np.zeros(_N), np.empty(_N)
    sigma[_P], sigma[_V], sigma[_A] = (200.0, 200.0, 30.0), (20.0, 20.0, 5.0), (0.1, 0.1, 0.5)
    for axis, speeds in enumerate(first_readings[:, SUSPECT["velocity"]].T):
        if np.isfinite(speeds).any():
            mean[_V.start + axis], sigma[_V.start + axis] = np.nanmedian(speeds), 5.0
    for name, drift in errors.drifts.items():
        sigma[STATE[name]] = drift.prior
    return mean, sigma


def _readings(time: Floats, aids: dict[str, Aid]) -> Floats:
    """All samples (N, m), with positions and heights counted from the start of the flight."""
    readings = np.hstack([aids[name].values for name in AIDING])
    for name in ("baro", "position", "height"):
        series = aids[name].series(time).rows(slice(5))
        if len(series):
            readings[:, SUSPECT[name]] -= np.median(series.values, axis=0)
    # A height that is first read in mid-flight takes its zero from the other one.
    baro, gps = readings[:, SUSPECT["baro"].start], readings[:, SUSPECT["height"].start]
    for late, early in ((baro, gps), (gps, baro)):
        first, known = int(np.argmax(np.isfinite(late))), np.isfinite(early)
        if known[: max(first - 10, 0)].any():
            late += np.interp(time[first], time[known], early[known])
    return readings


def _observation(
    inertial: Inertial, alignment: Floats, aids: dict[str, Aid], now: Conditions, readings: Floats
) -> tuple[Floats, Floats]:
    time, sound = inertial.time, inertial.sound[:, None]
    H, y = np.zeros((len(time), _M, _N)), readings.copy()
    row = SUSPECT["baro"].start
    H[:, row, _P.stop - 1], H[:, row, _V.stop - 1] = -1.0, -aids["baro"].offset
    H[:, row, STATE["baro_offset"]] = H[:, row, STATE["baro_gust"]] = 1.0
    H[:, row, STATE["baro_scale"]] = now.height
    H[:, row, STATE["baro_airflow"]] = now.speed**2 / (2 * GRAVITY)

    late = np.column_stack([*[aids["position"].offset] * 2, aids["height"].offset])
    H[:, _GPS_POSITION, _P] = H[:, _GPS_POSITION, STATE["gps_error"]] = np.diag(UP)
    H[:, _GPS_POSITION, _V] = late[:, :, None] * np.diag(UP)

    H[:, _GPS_VELOCITY, _V] = H[:, _GPS_VELOCITY, STATE["gps_velocity_error"]] = np.diag(UP)
    for name, axes in (("velocity", slice(0, 2)), ("climb", slice(2, 3))):
        late = aids[name].offset[:, None] * sound
        moved = turn(alignment, inertial.gained(time, time + late[:, 0])) + DOWN * late
        y[:, SUSPECT[name]] -= (moved * UP)[:, axes]
        body = alignment @ inertial.body(time) * UP[:, None]
        H[:, SUSPECT[name], _BA] = -late[:, :, None] * body[:, axes]

    rows, mag = SUSPECT["mag"], aids["mag"]
    body = alignment @ inertial.body(time + mag.offset)
    y[~(inertial.sound & np.roll(inertial.sound, 1)), rows] = np.nan
    seen = np.isfinite(y[:, rows.start])
    if seen.any():
        field = np.median(turn(body[seen], mag.values[seen]), axis=0)
        y[:, rows] -= body.mT @ field
        H[:, rows, _A], H[:, rows, STATE["field"]] = body.mT @ skew(field[None]), body.mT
        H[:, rows, STATE["mag_bias"]] = np.eye(3)
        H[:, rows.stop - 1, STATE["mag_offset"]] = 1.0
    return H, y


def _effects(system: System) -> Effects:
    """An error in the IMU acts just as its bias does, though it is no state."""
    samples, biases = len(system.F), slice(_BA.start, _BG.stop)
    state, sensor = np.zeros((samples, _M + 6, _N)), np.zeros((samples, _M + 6, _M))
    sensor[:, :_M] = np.eye(_M)
    state[:, _M:, : _A.stop] = system.F[:, : _A.stop, biases].mT
    sensor[:, _M:] = system.H[:, :, biases].mT
    return Effects(system.interval, state, sensor)
