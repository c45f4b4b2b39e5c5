"""PX4's raw compass readings in the body frame, by the calibration in the log's parameters."""

from collections.abc import Mapping

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot.topic import Topic

# Roll, pitch and yaw in degrees, by their number in MAV_SENSOR_ORIENTATION.
_ORIENTATIONS = (
    *((roll, 0, yaw) for roll in (0, 180) for yaw in range(0, 360, 45)),
    *((roll, 0, yaw) for roll in (90, 270) for yaw in range(0, 180, 45)),
    *((0, 90, 0), (0, 270, 0), (0, 180, 90), (0, 180, 270)),
    *((90, 90, 0), (180, 90, 0), (270, 90, 0), (90, 180, 0), (270, 180, 0)),
    *((90, 270, 0), (180, 270, 0), (270, 270, 0), (90, 180, 90), (90, 0, 270)),
)
_ON_BOARD = -1
_MOST_COMPASSES = 4


def calibrated(raw: Topic, parameters: Mapping[str, float]) -> Topic | None:
    """A sensor_mag topic with the fields of vehicle_magnetometer.

    None for a compass that is switched off, or whose correction cannot be repeated exactly.
    """
    slots = (f"CAL_MAG{slot}_" for slot in range(_MOST_COMPASSES))
    device = np.median(raw.get("device_id"))
    prefix = next((slot for slot in slots if parameters.get(f"{slot}ID") == device), None)
    # Before priorities were introduced, drivers applied part of the calibration themselves.
    if prefix is None or not parameters.get(f"{prefix}PRIO", 0) > 0:
        return None

    def triple(name: str, default: float = 0.0) -> Floats:
        return np.array([parameters.get(f"{prefix}{axis}{name}", default) for axis in "XYZ"])

    orientation = parameters.get(f"{prefix}ROT", _ON_BOARD)
    if orientation == _ON_BOARD:
        orientation = parameters.get("SENS_BOARD_ROT", 0)
    if orientation not in range(len(_ORIENTATIONS)) or triple("COMP").any():
        return None
    xy, xz, yz = triple("ODIAG")
    soft_iron = np.diag(triple("SCALE", 1.0)) + np.array([[0, xy, xz], [xy, 0, yz], [xz, yz, 0]])
    level = _rotation(*(parameters.get(f"SENS_BOARD_{axis}_OFF", 0.0) for axis in "XYZ"))
    readings = np.array([raw.get(axis) for axis in "xyz"]) - triple("OFF")[:, None]
    field = level @ _rotation(*_ORIENTATIONS[int(orientation)]) @ soft_iron @ readings
    fields = {f"magnetometer_ga[{index}]": values for index, values in enumerate(field)}
    return raw.converted(raw.name, {**raw.fields, **fields})


def _rotation(roll: float, pitch: float, yaw: float) -> Floats:
    angles = np.radians([roll, pitch, yaw])
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    about_x = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return np.asarray(about_z @ about_y @ about_x, dtype=np.float64)
