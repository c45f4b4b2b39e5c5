"""What mends a fault, in the terms of the autopilot that made the log."""

import numpy as np

from trimtab.arrays import Floats
from trimtab.vehicle.navigation.rotations import from_euler
from trimtab.vehicle.recording import Recording

# Roll, pitch and yaw in degrees, in the order of MAV_SENSOR_ORIENTATION, which both autopilots use.
_ANGLES = [
    *((roll, 0, yaw) for roll in (0, 180) for yaw in range(0, 360, 45)),
    *((roll, 0, yaw) for roll in (90, 270) for yaw in range(0, 180, 45)),
    *((0, 90, 0), (0, 270, 0), (0, 180, 90), (0, 180, 270), (90, 90, 0), (180, 90, 0)),
    *((270, 90, 0), (90, 180, 0), (270, 180, 0), (90, 270, 0), (180, 270, 0), (270, 270, 0)),
    *((90, 180, 90), (90, 0, 270)),
]
ORIENTATIONS = from_euler(np.radians(_ANGLES))


def orientation_of(matrix: Floats) -> int | None:
    """The number of the standard orientation that is this rotation."""
    apart = np.abs(ORIENTATIONS - matrix).max(axis=(1, 2))
    return int(np.argmax(apart < 1e-6)) if apart.min() < 1e-6 else None


def angle_of(matrix: Floats) -> float:
    """Of a rotation, in whole degrees."""
    return float(np.degrees(np.arccos(np.clip((np.trace(matrix) - 1) / 2, -1, 1))).round())


def orientation_name(number: int) -> str:
    parts = zip(("roll", "pitch", "yaw"), _ANGLES[number], strict=True)
    return ", ".join(f"{axis} {angle}°" for axis, angle in parts if angle) or "no rotation"


def parameter(recording: Recording, ardupilot: str, px4: str) -> str:
    """A parameter's name in the log's own autopilot, or both names where that is not known."""
    names = {"ardupilot": ardupilot, "px4": px4}
    return names.get(recording.info.get("autopilot", ""), f"{ardupilot} (in PX4, {px4})")


def _hint(recording: Recording, ardupilot: str, px4: str) -> str:
    """A parameter in brackets, to follow a remedy."""
    known = recording.info.get("autopilot") in ("ardupilot", "px4")
    return f" ({parameter(recording, ardupilot, px4)})" if known else ""


def _compass_slot(recording: Recording, instance: int, time: float) -> tuple[str, str]:
    """The numbers in a compass's parameters, for ArduPilot and PX4. They need not be its instance:
    the one logs its compasses by priority, and the other puts the one in use first."""
    parameters = recording.parameters(time)
    ids = [parameters.get(f"COMPASS_DEV_ID{slot}") for slot in ("", "2", "3")]
    chosen = parameters.get(f"COMPASS_PRIO{instance + 1}_ID")
    slot = ids.index(chosen) if chosen and chosen in ids else instance
    device = recording.signals["mag_device"].get(instance)
    own = device.held(np.array([time]), device.values[0, 0])[0] if device else None
    px4 = next((str(n) for n in range(4) if own and parameters.get(f"CAL_MAG{n}_ID") == own), "n")
    return str(slot + 1) if slot else "", px4


def turn_compass(recording: Recording, instance: int, time: float, number: int) -> str:
    """`number` is the orientation that mends the readings, after the one that is set."""
    ardupilot, px4 = _compass_slot(recording, instance, time)
    names = f"COMPASS_ORIENT{ardupilot}", f"CAL_MAG{px4}_ROT"
    parameters, setting = recording.parameters(time), _hint(recording, *names)
    for name in (name for name in names if parameters.get(name, -1) in range(len(ORIENTATIONS))):
        old = int(parameters[name])
        if (new := orientation_of(ORIENTATIONS[number] @ ORIENTATIONS[old])) is not None:
            setting = f": for an external compass, change {name} from {old} to {new}"
            setting += f" ({orientation_name(new)})"
    return (
        f"Check which way the compass is mounted. Its readings need a further turn of "
        f"{orientation_name(number)}{setting}. Then calibrate it again."
    )


def turn_imu(recording: Recording, number: int) -> str:
    names = _hint(
        recording, "AHRS_ORIENTATION", "SENS_BOARD_ROT, or CAL_GYROn_ROT and CAL_ACCn_ROT"
    )
    return (
        f"Check which way the IMU is mounted, and its set orientation{names}. Its readings need a "
        f"further turn of {orientation_name(number)}. Then calibrate it again."
    )


def shield_compass(recording: Recording, instance: int, time: float, gain: Floats, per: str) -> str:
    slot, px4 = _compass_slot(recording, instance, time)
    x, y, z = 1000 * gain
    names = _hint(
        recording, f"CompassMot, COMPASS_MOT{slot}_X to _Z", f"CAL_MAG{px4}_XCOMP to _ZCOMP"
    )
    return (
        "Move the compass away from the battery, the power wires and the ESCs, and twist those "
        f"wires. Failing that, compensate it{names}: its x, y and z change by {x:+.3g}, {y:+.3g} "
        f"and {z:+.3g} milligauss {per}."
    )


def offset_compass(recording: Recording, instance: int, time: float, offset: Floats) -> str:
    slot, px4 = _compass_slot(recording, instance, time)
    x, y, z = 1000 * offset
    names = _hint(recording, f"COMPASS_OFS{slot}_X to _Z", f"CAL_MAG{px4}_XOFF to _ZOFF")
    return (
        f"Calibrate the compass{names} outdoors, away from steel, with the payload and battery "
        f"fitted: its x, y and z are off by about {x:+.0f}, {y:+.0f} and {z:+.0f} milligauss. "
        "If that does not last, move it away from magnets, steel and power wires."
    )


def scale_compass(recording: Recording, instance: int, time: float, scale: float) -> str:
    slot, px4 = _compass_slot(recording, instance, time)
    names = _hint(recording, f"COMPASS_SCALE{slot}", f"CAL_MAG{px4}_XSCALE to _ZSCALE")
    return (
        f"Calibrate the compass outdoors with a GPS fix, so that its scale is fitted{names}: its "
        f"readings need multiplying by {1 / scale:.2f}. If that fails, its driver takes it for "
        "another chip."
    )


MIRRORED_COMPASS = (
    "No orientation mends one reversed axis. The driver takes the compass for another chip, or its "
    "calibration is damaged: calibrate it again, then update the firmware or replace the compass."
)
MISREAD_GYRO = (
    "No calibration mends that. The driver has the gyro's range or axes wrong, or takes it for "
    "another chip: check that the firmware is the one for this board, or replace the unit."
)
BLOCKED_BARO = (
    "The barometer does not feel the outside air as it is. Clear its port of tape, glue, water "
    "and tight foam, and vent a sealed hull. Avoid modes that hold height until it reads soundly."
)
WILD_BARO = (
    "No air does that: the readings are being corrupted. Check the barometer's bus and its supply "
    "for noise and loose contacts, and replace the unit if this recurs."
)


def reverse_gps(recording: Recording) -> str:
    names = _hint(recording, "GPS_TYPE or GPS1_TYPE", "GPS_1_PROTOCOL")
    return (
        "The receiver's driver or protocol has a sign wrong. Set the receiver to its native "
        f"protocol{names}, and update its firmware and the autopilot's. Avoid modes that depend on "
        "GPS until then."
    )


def hasten_gps(recording: Recording) -> str:
    names = _hint(recording, "GPS_DELAY_MS or GPS1_DELAY_MS", "EKF2_GPS_DELAY")
    return (
        "Fixes are queueing on their way to the autopilot. Raise the receiver's baud rate, switch "
        "off the messages that are not needed, and check any computer that relays them. The "
        f"autopilot's setting for the delay{names} covers only about 0.25 s."
    )


def calibrate_gyro(recording: Recording) -> str:
    names = _hint(recording, "INS_GYR_CAL", "CAL_GYROn_XOFF to _ZOFF")
    return (
        f"Keep the vehicle still while the gyro is calibrated{names}, and let the autopilot warm "
        "up first. If the error grows as it warms, calibrate it for temperature or replace it."
    )


def calibrate_accel(recording: Recording) -> str:
    names = _hint(recording, "INS_ACCOFFS and INS_ACCSCAL", "CAL_ACCn_XOFF to _ZSCALE")
    return (
        f"Calibrate the accelerometer on all six sides{names}, at its working temperature. Replace "
        "the unit if it still does not read 9.8 m/s^2 at rest."
    )
