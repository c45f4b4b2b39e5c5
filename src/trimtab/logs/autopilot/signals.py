"""The common streams' column names, and the conversions that every autopilot needs."""

from collections.abc import Iterable, Mapping
from itertools import takewhile

import numpy as np

from trimtab.arrays import Flags, Floats

GRAVITY = 9.80665

_VEHICLES = {
    "fixed_wing": (1,),
    "multirotor": (2, 13, 14, 15, 29, 35, 43),
    "helicopter": (3, 4),
    "vtol": range(19, 26),
}


def vehicle_kind(mav_type: float) -> str:
    """The kind of vehicle that a MAV_TYPE number stands for."""
    return next((kind for kind, types in _VEHICLES.items() if mav_type in types), "other")


def axes(prefix: str, components: Iterable[Floats], scale: float = 1.0) -> dict[str, Floats]:
    """Three series as `prefix_x`, `prefix_y` and `prefix_z`."""
    return {f"{prefix}_{axis}": one * scale for axis, one in zip("xyz", components, strict=True)}


def outputs(channels: Iterable[tuple[int, Floats]]) -> dict[str, Floats]:
    """Series by their output number, which counts from 1."""
    return {f"output_{number}": values for number, values in channels}


def order_of(outputs: Mapping[float, int], functions: Iterable[int]) -> str:
    """The numbers of the outputs with these functions, as far as they go on without a gap."""
    return " ".join(str(outputs[one]) for one in takewhile(outputs.__contains__, functions))


def only(values: Floats, valid: Flags) -> Floats:
    """`values`, with NaN where they are not valid."""
    return np.where(valid, values, np.nan)


def positive(values: Floats) -> Floats:
    """For a field in which zero means unknown."""
    return only(values, values > 0)


def flag(condition: Flags) -> Floats:
    return condition.astype(np.float64)


def rises(total: Floats) -> Floats:
    """1 where a running total has grown since the record before, else 0."""
    return only(flag(np.diff(total, prepend=total[:1]) > 0), np.isfinite(total))


def pascals(pressure: Floats) -> Floats:
    """For a field that was in hectopascals in some versions and in pascals in others."""
    return pressure * 100 if np.sum(pressure < 2000) > np.sum(pressure >= 2000) else pressure


def barometer(height: Floats, pressure: Floats) -> dict[str, Floats]:
    """Height (m) and pressure (Pa); the standard atmosphere gives a height if none is logged."""
    if np.isnan(height).all():
        height = 44330.77 * (1 - (positive(pressure) / 101325) ** 0.190263)
    return {"height": height, "pressure": pressure}


def ground_velocity(speed: Floats, course: Floats) -> dict[str, Floats]:
    """From a speed (m/s) and a course (degrees east of north)."""
    angle = np.radians(course)
    return {"velocity_north": speed * np.cos(angle), "velocity_east": speed * np.sin(angle)}


def quaternion(roll: Floats, pitch: Floats, yaw: Floats) -> dict[str, Floats]:
    """Body to north-east-down, from Euler angles in radians applied as yaw, pitch, roll."""
    halves = np.array([roll, pitch, yaw]) / 2
    (cr, cp, cy), (sr, sp, sy) = np.cos(halves), np.sin(halves)
    return {
        "q_w": cr * cp * cy + sr * sp * sy,
        "q_x": sr * cp * cy - cr * sp * sy,
        "q_y": cr * sp * cy + sr * cp * sy,
        "q_z": cr * cp * sy - sr * sp * cy,
    }
