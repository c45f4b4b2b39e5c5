"""MAVLink messages as the common streams, for a telemetry log and a live link alike.

Each conversion takes any number of messages of one type, and treats each on its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot import signals
from trimtab.logs.autopilot.signals import GRAVITY, axes, only, positive
from trimtab.logs.autopilot.topic import Topic

RECEIVERS = ("GPS_RAW_INT", "GPS2_RAW")
SENSORS = (
    *("HIGHRES_IMU", "RAW_IMU", "SCALED_IMU", "SCALED_IMU2", "SCALED_IMU3"),
    *("SCALED_PRESSURE", "SCALED_PRESSURE2", "SCALED_PRESSURE3", *RECEIVERS),
    *("ATTITUDE", "ATTITUDE_QUATERNION", "SERVO_OUTPUT_RAW", "VIBRATION"),
)
CLOCKED_IMUS = ("HIGHRES_IMU", "RAW_IMU")  # whose `time_usec` is that of sending
STATES = ("HEARTBEAT", "EXTENDED_SYS_STATE")
# The latest fix is sent again until there is a new one, with its stamp and these fields unchanged.
FIX = ("fix_type", "lat", "lon", "alt")
ARDUPILOT, NO_AUTOPILOT, PX4 = 3, 8, 12  # MAV_AUTOPILOT

_ARMED = 128  # in base_mode
_ON_GROUND = 1  # MAV_LANDED_STATE
_UNKNOWN = 65535
_MAG_UPDATED, _BARO_UPDATED = 1 << 6, 1 << 9  # HIGHRES_IMU.fields_updated


def first_imus(autopilot: float) -> list[str]:
    """The messages that may carry the first IMU."""
    # The standard leaves RAW_IMU unscaled; only ArduPilot is known to scale it like SCALED_IMU.
    return ["HIGHRES_IMU", "SCALED_IMU", *["RAW_IMU"] * (autopilot == ARDUPILOT)]


def convert(topic: Topic, counts: Mapping[str, int], imu: str, autopilot: float) -> Iterator[Topic]:
    """The common streams in messages of one type, given how many of each type the vehicle sends.

    `imu` is the one of `first_imus` that is read.
    """
    name = topic.name
    # PX4's HIGHRES_IMU is whichever IMU is in use, so it may be any of the numbered ones.
    alone = imu == "HIGHRES_IMU" and autopilot != ARDUPILOT
    imus = [imu] if alone else [imu, "SCALED_IMU2", "SCALED_IMU3"]
    baro = "SCALED_PRESSURE" if counts["SCALED_PRESSURE"] else "HIGHRES_IMU"
    barometers = [baro, "SCALED_PRESSURE2", "SCALED_PRESSURE3"]
    if name in imus:
        yield from _inertial(replace(topic, instance=imus.index(name)))
    if name in barometers:
        yield _barometer(replace(topic, instance=barometers.index(name)))
    elif name in RECEIVERS:
        yield _gps(replace(topic, instance=RECEIVERS.index(name)))
    elif name == ("ATTITUDE" if counts["ATTITUDE"] else "ATTITUDE_QUATERNION"):
        yield _attitude(topic)
    elif name == "HEARTBEAT":
        yield topic.converted("armed", {"armed": np.floor(topic.get("base_mode") / _ARMED)})
    elif name == "EXTENDED_SYS_STATE":
        yield _landed(topic)
    elif name == "SERVO_OUTPUT_RAW":
        yield _motors(topic)


def _inertial(topic: Topic) -> tuple[Topic, Topic]:
    """The IMU's samples and the compass's."""
    topic = topic.rows(np.nan_to_num(topic.get("id")) == 0)
    exact = topic.name == "HIGHRES_IMU"
    scale = 1.0 if exact else 1e-3
    fields = axes("accel", _triple(topic, "acc"), 1.0 if exact else scale * GRAVITY)
    fields |= axes("gyro", _triple(topic, "gyro"), scale)
    compass = _updated(topic, _MAG_UPDATED) if exact else topic
    field = axes("field", _triple(compass, "mag"), scale)
    return topic.converted("imu", fields), compass.converted("mag", field)


def is_fitted(sensor: Topic) -> bool:
    """The inertial messages hold zeros in the place of a sensor that is not fitted."""
    return sensor.name not in ("imu", "mag") or bool(np.any(list(sensor.fields.values())))


def _barometer(topic: Topic) -> Topic:
    if topic.name == "HIGHRES_IMU":
        topic = _updated(topic, _BARO_UPDATED)
        pressure = signals.pascals(positive(topic.get("abs_pressure")))
    else:
        pressure = positive(topic.get("press_abs")) * 100
    fields = signals.barometer(topic.get("pressure_alt"), pressure)
    return topic.converted("baro", fields)


def _gps(topic: Topic) -> Topic:
    speed, course, satellites = map(topic.get, ("vel", "cog", "satellites_visible"))
    known = (speed != _UNKNOWN) & (course != _UNKNOWN)
    fields = {
        "latitude": topic.get("lat") / 1e7,
        "longitude": topic.get("lon") / 1e7,
        "height": topic.get("alt") / 1e3,
        **signals.ground_velocity(only(speed, known) / 100, course / 100),
        "fix": topic.get("fix_type"),
        "satellites": only(satellites, satellites != 255),
        "horizontal_accuracy": positive(topic.get("h_acc")) / 1e3,
        "vertical_accuracy": positive(topic.get("v_acc")) / 1e3,
        "speed_accuracy": positive(topic.get("vel_acc")) / 1e3,
    }
    return topic.converted("gps", fields)


def _attitude(topic: Topic) -> Topic:
    if topic.name == "ATTITUDE":
        fields = signals.quaternion(*map(topic.get, ("roll", "pitch", "yaw")))
    else:
        fields = {f"q_{part}": topic.get(f"q{index}") for index, part in enumerate("wxyz", 1)}
    return topic.converted("attitude", fields)


def _landed(states: Topic) -> Topic:
    states = states.rows(states.get("landed_state") > 0)
    landed = signals.flag(states.get("landed_state") == _ON_GROUND)
    return states.converted("landed", {"landed": landed})


def _motors(servos: Topic) -> Topic:
    servos = servos.rows(servos.get("port") == 0)
    channels = ((number, positive(servos.get(f"servo{number}_raw"))) for number in range(1, 17))
    return servos.converted("motors", signals.outputs(channels))


def _updated(highres: Topic, bit: int) -> Topic:
    """The records with a new sample of one sensor. Some senders never set the flags."""
    flags = highres.get("fields_updated").astype(np.int64)
    return highres.rows(((flags & bit > 0) | (flags == 0)) & (highres.get("id") == 0))


def _triple(topic: Topic, sensor: str) -> list[Floats]:
    return [topic.get(f"{axis}{sensor}") for axis in "xyz"]
