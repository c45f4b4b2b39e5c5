"""The error-state inertial navigation filter: its one state vector, and its Jacobians.

Position p and velocity v are whole states in north-east-down, since they enter linearly. The
attitude error φ is the small rotation, in that frame, from the nominal attitude C to the true one.
With the specific force f, the accelerometer's bias a and the gyro's bias b,

    ṗ = v,    v̇ = C (f - a) - (C f) × φ + g,    φ̇ = -C b.

An aid's sample refers to a time δ after the step, and reads

    barometer       -(p + δ v)_down + offset + gust + scale × height + airflow × |v|² / 2g
    GPS position    p + δ v + its error
    GPS velocity    v + δ v̇ + its error
    compass         Cᵀ (m + m × φ + change in the field m) + offset + bias

All other states are Gauss–Markov processes: see `noise`. Every function takes N steps at once; the
streaming filter calls them with N = 1. See Groves (2013), "Principles of GNSS, Inertial, and
Multisensor Integrated Navigation Systems", chapter 14.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.model.problem import Suspect
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.inertial import DOWN, Inertial
from trimtab.vehicle.navigation.noise import Conditions, SensorErrors
from trimtab.vehicle.navigation.rotations import skew, turn
from trimtab.vehicle.sources import AIDING, GROUPS, INERTIAL, suspects_of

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
STATES = tuple(name + axis for name, (axes, _) in _BLOCKS.items() for axis in axes)
UNITS = tuple(unit for axes, unit in _BLOCKS.values() for _ in axes)
# The suspects' places. Those of the aids are also their rows of H.
SUSPECT = _places({name: len(GROUPS[name].channels) for name in (*AIDING, *INERTIAL)})
ROWS = SUSPECT[AIDING[-1]].stop
P, V, A = STATE["position"], STATE["velocity"], STATE["attitude"]
_BA, _BG = STATE["accel_bias"], STATE["gyro_bias"]
BIASES = slice(_BA.start, _BG.stop)  # A fault in the IMU acts just as these do.

_N, _EYE = len(STATES), np.eye(3)
_UP = np.diag([1.0, 1.0, -1.0])  # The aids give height and climb, not depth and sink.
_HORIZONTAL, _VERTICAL = _UP[:2], _UP[2:]


def suspects(label: Callable[[str], int | None]) -> list[Suspect]:
    """In the order of `SUSPECT`. `label` gives the instance of each group."""
    *others, yaw = (
        suspect
        for name, place in SUSPECT.items()
        for suspect in suspects_of(name, place.start % ROWS, label(name))
    )
    # Only the compass witnesses the yaw gyro's scale, and a compass with an offset, which is far
    # more common, turns by the wrong angle just the same.
    return [*others, replace(yaw, scalable=False)]


def prior_deviations(errors: SensorErrors) -> Floats:
    sigma = np.empty(_N)
    sigma[P] = const.POSITION_PRIOR, const.POSITION_PRIOR, const.HEIGHT_PRIOR
    sigma[V] = const.SPEED_PRIOR, const.SPEED_PRIOR, const.CLIMB_PRIOR
    sigma[A] = const.TILT_PRIOR, const.TILT_PRIOR, const.HEADING_PRIOR
    for name, process in errors.processes.items():
        sigma[STATE[name]] = process.initial_deviation
    return sigma


def dynamics(
    inertial: Inertial, alignment: Floats, errors: SensorErrors, force_error: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """F and Q (N, n, n) and the known term (N, n) of x[k+1] = F x[k] + known + w.

    `force_error` (3,) is the accelerometer's, where an estimate of it is to be linearised about.
    """
    count, covered = len(inertial.time), inertial.covered[:, None, None]
    dt = inertial.step * inertial.pace
    body = alignment @ inertial.body(inertial.time + inertial.step / 2)
    F, Q, known = np.zeros((count, _N, _N)), np.zeros((count, _N, _N)), np.zeros((count, _N))
    known[:, V] = inertial.velocity_change(alignment)
    known[:, P] = known[:, V] * dt / 2
    delta_v = known[:, V] - DOWN * dt
    tipping = -skew(delta_v if force_error is None else delta_v - dt * body @ force_error) * covered
    F[:, P, V] = dt * _EYE
    F[:, A, _BG] = F[:, V, _BA] = -dt * body * covered
    F[:, V, A], F[:, V, _BG] = tipping, tipping @ F[:, A, _BG] / 2
    for block, share in ((A, 1 / 2), (_BA, 1 / 2), (_BG, 1 / 3)):
        F[:, P, block] = share * dt * F[:, V, block]
    Q[:, V, V], Q[:, A, A] = (
        (body * (dt * errors.white[name][:, None, :]) ** 2) @ body.mT for name in INERTIAL
    )
    Q[:, P, P] = Q[:, V, V] * dt**2 / 3
    Q[:, P, V] = Q[:, V, P] = Q[:, V, V] * dt / 2
    decay, variance = (one.reshape(count, -1)[:, :: _N + 1] for one in (F, Q))  # the diagonals
    decay[:] = 1.0
    for name, process in errors.processes.items():
        decay[:, STATE[name]] = np.exp(-dt / process.time_constant)
        variance[:, STATE[name]] = process.density**2 * dt
    return F, Q, known


class Nominal(NamedTuple):
    """What the aids' Jacobians are taken about, at each `time` (N,). The IMU has `covered` (N,)
    the moments around it. `field` (3,) is the magnetic field in north-east-down."""

    time: Floats
    inertial: Inertial
    alignment: Floats
    covered: Flags
    conditions: Conditions
    field: Floats


def observation(nominal: Nominal, offsets: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """H (N, m, n) and the known term (N, m) of y = H x + known + v.

    `offsets` (N,) are the δ of the aids that are wanted. The term is NaN where one cannot be used.
    """
    H, known = np.zeros((len(nominal.time), ROWS, _N)), np.zeros((len(nominal.time), ROWS))
    for name, offset in offsets.items():
        known[:, SUSPECT[name]] = _JACOBIANS[name](H[:, SUSPECT[name]], nominal, offset)
    return H, known


def _baro(H: Floats, nominal: Nominal, offset: Floats) -> float:
    H[:, :, P], H[:, :, V] = _VERTICAL, offset[:, None, None] * _VERTICAL
    H[:, 0, STATE["baro_offset"]] = H[:, 0, STATE["baro_gust"]] = 1.0
    H[:, 0, STATE["baro_scale"]] = nominal.conditions.height
    H[:, 0, STATE["baro_airflow"]] = nominal.conditions.head
    return 0.0


def _gps_position(H: Floats, _: Nominal, offset: Floats) -> float:
    axes = _HORIZONTAL if H.shape[1] == 2 else _VERTICAL
    H[:, :, P] = H[:, :, STATE["gps_error"]] = axes
    H[:, :, V] = offset[:, None, None] * axes
    return 0.0


def _gps_velocity(H: Floats, nominal: Nominal, offset: Floats) -> Floats:
    axes = _HORIZONTAL if H.shape[1] == 2 else _VERTICAL
    time, inertial, offset = nominal.time, nominal.inertial, offset * nominal.covered
    delta_v = turn(nominal.alignment, inertial.delta_v(time, time + offset))
    H[:, :, V] = H[:, :, STATE["gps_velocity_error"]] = axes
    H[:, :, A] = -axes @ skew(delta_v)
    H[:, :, _BA] = -offset[:, None, None] * (axes @ nominal.alignment @ inertial.body(time))
    return np.asarray((delta_v + DOWN * inertial.pace * offset[:, None]) @ axes.T)


def _compass(H: Floats, nominal: Nominal, offset: Floats) -> Floats:
    to_body = (nominal.alignment @ nominal.inertial.body(nominal.time + offset)).mT
    H[:, :, A], H[:, :, STATE["field"]] = to_body @ skew(nominal.field[None]), to_body
    H[:, :, STATE["mag_bias"]], H[:, 2, STATE["mag_offset"]] = _EYE, 1.0
    return np.where(nominal.covered[:, None], to_body @ nominal.field, np.nan)


_JACOBIANS: dict[str, Callable[[Floats, Nominal, Floats], Floats | float]] = {
    "baro": _baro,
    "position": _gps_position,
    "height": _gps_position,
    "velocity": _gps_velocity,
    "climb": _gps_velocity,
    "mag": _compass,
}
