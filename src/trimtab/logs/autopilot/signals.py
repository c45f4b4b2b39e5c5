"""The common streams' column names, and the conversions that every autopilot needs."""

import hashlib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from itertools import takewhile

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.logs.autopilot import modes
from trimtab.logs.autopilot.topic import Topic

GRAVITY = 9.80665
EARLIEST_DATE = 1.2e9  # Unix time in 2008: a clock that was never set shows less
DOWNWARD = 25  # MAV_SENSOR_ORIENTATION
# The least assistance with which the autopilot runs the loop of each column of `path_demand`.
PATH_LOOPS = {
    **dict.fromkeys(("height", "climb"), modes.HEIGHT),
    **dict.fromkeys(("velocity_north", "velocity_east"), modes.POSITION),
}

_HOTTEST = 220.0  # degrees Celsius that no ESC survives
_VTOL_SUBTYPES = {0: "tailsitter", 1: "tiltrotor"}  # PX4's VT_TYPE
_VEHICLES = {
    "fixed_wing": (1,),
    "multirotor": (2, 13, 14, 15, 29, 35, 43),
    "helicopter": (3, 4),
    "vtol": range(19, 26),
}
_SUBTYPES = {
    5: "tracker",
    7: "blimp",
    10: "rover",
    11: "boat",
    12: "submarine",
    21: "tiltrotor",
    **dict.fromkeys((19, 20, 23), "tailsitter"),
}


def vehicle_kind(mav_type: float) -> str:
    """The kind of vehicle that a MAV_TYPE number stands for."""
    return next((kind for kind, types in _VEHICLES.items() if mav_type in types), "other")


def vehicle_info(mav_type: float, parameters: Mapping[str, float]) -> dict[str, str]:
    """The entries `vehicle` and, if there is one, `subtype` of `Log.info`."""
    info = {"vehicle": vehicle_kind(mav_type)}
    subtype = _SUBTYPES.get(int(mav_type)) if mav_type >= 0 else None
    if info["vehicle"] == "vtol" and "VT_TYPE" in parameters:
        subtype = _VTOL_SUBTYPES.get(int(parameters["VT_TYPE"]))
    return info | {"subtype": subtype} if subtype else info


def px4_release(number: int) -> str:
    """As it follows the firmware's name, or nothing if the number is not set."""
    return f" v{number >> 24}.{number >> 16 & 255}.{number >> 8 & 255}" if number > 0 else ""


def board_id(serial: str) -> str:
    """Eight hex digits that tell boards apart without giving their serial numbers away."""
    digits = serial.replace(" ", "").upper()
    return hashlib.sha256(digits.encode()).hexdigest()[:8] if digits.strip("0") else ""


def angles(roll: Floats, pitch: Floats, yaw: Floats) -> dict[str, Floats]:
    """The columns of `attitude_demand`, with the heading from -pi to pi."""
    return {"roll": roll, "pitch": pitch, "yaw": (yaw + np.pi) % (2 * np.pi) - np.pi}


def path(*series: Floats) -> dict[str, Floats]:
    """The columns of `estimate` and `path_demand`: height, climb, and velocity north and east."""
    return dict(zip(PATH_LOOPS, series, strict=True))


def esc(topic: Topic, motor: int, fields: Mapping[str, Floats]) -> Topic:
    """The stream `esc` of a motor, which counts from 1."""
    readings = {name: measured(values) for name, values in fields.items()}
    if "temperature" in readings:  # Some drivers pass on the kelvins of the CAN bus.
        heat = readings["temperature"]
        readings["temperature"] = np.where(heat > _HOTTEST, heat - 273.15, heat)
    return replace(topic, instance=motor - 1).converted("esc", readings)


def motors_at(reporting: Collection[int], order: str) -> dict[int, int]:
    """The motor on each output that has an ESC reporting, given `motor_outputs` as `order`.

    Some buses count their ESCs from 1 whatever outputs they are on, but in the outputs' order.
    """
    motors = {int(output): number for number, output in enumerate(order.split(), 1)}
    if not motors:
        return {output: output for output in reporting}
    if len(reporting) == len(motors):
        return dict(zip(sorted(reporting), map(motors.__getitem__, sorted(motors)), strict=True))
    return {output: motors[output] for output in reporting if output in motors}


def axes(prefix: str, components: Iterable[Floats], scale: float = 1.0) -> dict[str, Floats]:
    """Three series as `prefix_x`, `prefix_y` and `prefix_z`."""
    scaled = components if scale == 1 else (one * scale for one in components)
    return {f"{prefix}_{axis}": one for axis, one in zip("xyz", scaled, strict=True)}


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


def nonzero(values: Floats) -> Floats:
    """For a signed field in which zero means unknown."""
    return only(values, values != 0)


def measured(values: Floats) -> Floats:
    """For a field that stays at zero where nothing measures it. One record cannot show that."""
    return values if len(values) < 2 or np.any(np.abs(values) > 0) else values * np.nan


def whole(values: Floats) -> bool:
    """Whether a field was logged as an integer, as those in hundredths are."""
    return not np.any(values % 1 > 0)


def commonest(values: Floats) -> float:
    """NaN if there is no value."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return float(distinct[np.argmax(counts)]) if len(distinct) else np.nan


def flag(condition: Flags) -> Floats:
    return condition.astype(np.float64)


def is_chosen(chosen: Floats, own: Floats | float) -> Floats:
    """The column `in_use`, from the number of the sensor in use and this one's, NaN if unknown."""
    return only(flag(chosen == own), ~np.isnan(chosen + own))


def torques(components: Iterable[Floats], scale: float = 1.0) -> dict[str, Floats]:
    """The columns of `torque_demand`. A controller may ask for more than a mixer can give."""
    return axes("torque", (np.clip(one * scale, -1, 1) for one in components))


def share(values: Floats) -> Floats:
    """For a field from 0 to 1, in which anything else means unknown."""
    return only(values, (values >= 0) & (values <= 1))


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


def euler(w: Floats, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
    """Roll, pitch and yaw of quaternions, in a form that holds with the nose straight up."""
    difference, total = np.arctan2(z - x, w + y), np.arctan2(z + x, w - y)
    pitch = 2 * np.arctan2(np.hypot(w + y, z - x), np.hypot(w - y, z + x)) - np.pi / 2
    pitch = only(pitch, w * w + x * x + y * y + z * z > 0)
    roll, yaw = ((total + way * difference + np.pi) % (2 * np.pi) - np.pi for way in (-1, 1))
    return roll, pitch, yaw


def pitched(attitude: Mapping[str, Floats], angle: Floats) -> dict[str, Floats]:
    """The attitude of a frame whose nose is raised by `angle` (N,) about this one's y axis."""
    w, x, y, z = attitude.values()
    c, s = np.cos(angle / 2), np.sin(angle / 2)
    return {"q_w": w * c - y * s, "q_x": x * c - z * s, "q_y": y * c + w * s, "q_z": z * c + x * s}


def pitched_angles(roll: Floats, pitch: Floats, yaw: Floats, angle: Floats) -> list[Floats]:
    """`pitched` for Euler angles. Where `angle` is 0 they stay as they are, known or not."""
    turned = euler(*pitched(quaternion(roll, pitch, yaw), angle).values())
    return [np.where(angle == 0, *pair) for pair in zip((roll, pitch, yaw), turned, strict=True)]
