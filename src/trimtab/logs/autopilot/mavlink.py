"""MAVLink messages as the common streams, for a telemetry log and a live link alike.

Each conversion takes any number of messages of one type, and treats each on its own, with what
the vehicle has sent before it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot import mavlink_control, mavlink_systems, signals
from trimtab.logs.autopilot.ardupilot_usage import in_use
from trimtab.logs.autopilot.mavlink_vehicle import (
    ARDUPILOT,
    BARO_UPDATED,
    MAG_UPDATED,
    PX4,
    SERVOS,
    SERVOS_A_PORT,
    Vehicle,
    servo_pulses,
    updated,
)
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
# These do not set the clock, since one may be sent again with the stamp of its last change.
FOLLOWERS = (
    *(
        name
        for name in {**mavlink_control.CONVERSIONS, **mavlink_systems.CONVERSIONS}
        if name not in SENSORS
    ),
    *("PARAM_VALUE", "STATUSTEXT", "AUTOPILOT_VERSION"),
)
WANTED = (*SENSORS, *STATES, *FOLLOWERS, "SYSTEM_TIME")

_ARMED = 128  # in base_mode
_ON_GROUND = 1  # MAV_LANDED_STATE
_UNKNOWN = 65535
_EXTRAPOLATED = 8  # PX4's fix_type for no real fix; in the standard it is precise positioning
_STRONGEST = 100.0  # gauss, far beyond any compass's range
_SPARE_IMUS, _SPARE_BAROMETERS = (
    ("SCALED_IMU2", "SCALED_IMU3"),
    ("SCALED_PRESSURE2", "SCALED_PRESSURE3"),
)


def convert(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    """The common streams in messages of one type, as `by_port` names them."""
    name = topic.name
    for sensor in _sensors(topic, vehicle):
        yield _marked(sensor, vehicle, name)
    if name in ("ATTITUDE", "ATTITUDE_QUATERNION"):
        yield from mavlink_control.attitude(topic, vehicle)
    elif name == "HEARTBEAT":
        yield topic.converted("armed", {"armed": np.floor(topic.get("base_mode") / _ARMED)})
        yield from mavlink_control.mode(topic, vehicle)
    elif name == "EXTENDED_SYS_STATE":
        yield _landed(topic)
        yield from mavlink_control.hovering(topic, vehicle)
    elif name == vehicle.servos:
        yield _motors(topic, vehicle)
    for conversions in (mavlink_control.CONVERSIONS, mavlink_systems.CONVERSIONS):
        if name in conversions:
            yield from conversions[name](topic, vehicle)


def _sensors(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    name, own = topic.name, vehicle.autopilot == ARDUPILOT
    # ArduPilot numbers HIGHRES_IMU after the first IMU that it can use.
    if name == "RAW_IMU" or (name == "HIGHRES_IMU" and not own):
        topic = topic.rows(topic.get("id") == 0)
    # PX4's HIGHRES_IMU is whichever IMU is in use, so it may be any of the numbered ones.
    imus = [vehicle.imu, *_SPARE_IMUS * (own or vehicle.imu != "HIGHRES_IMU")]
    # PX4's other messages hold the compass as it is mounted, and uncalibrated.
    compasses = ["HIGHRES_IMU"] if vehicle.autopilot == PX4 else imus
    barometers = [vehicle.baro, *_SPARE_BAROMETERS]
    if name in imus:
        yield _imu(replace(topic, instance=imus.index(name)), vehicle)
    if name in compasses:
        yield _compass(replace(topic, instance=compasses.index(name)))
    if name in barometers:
        yield _barometer(replace(topic, instance=barometers.index(name)), own)
    elif name in RECEIVERS:
        yield _gps(replace(topic, instance=RECEIVERS.index(name)), own)


def _marked(sensor: Topic, vehicle: Vehicle, message: str) -> Topic:
    """With `in_use`, where the parameters or the kind of message tell."""
    if vehicle.autopilot == ARDUPILOT and sensor.name in ("baro", "mag") and vehicle.parameters:
        return sensor.with_fields(in_use=in_use(sensor, vehicle.parameters))
    if vehicle.autopilot == PX4 and message == "HIGHRES_IMU" and sensor.name != "baro":
        return sensor.with_fields(in_use=np.ones(len(sensor)))
    return sensor


def _imu(topic: Topic, vehicle: Vehicle) -> Topic:
    if topic.instance and vehicle.imu == "HIGHRES_IMU":  # Its twin would be no second witness.
        topic = topic.rows(vehicle.before(vehicle.imu, topic).get("id") != topic.instance)
    exact = topic.name == "HIGHRES_IMU"
    scale = 1.0 if exact else 1e-3
    fields = axes("accel", _triple(topic, "acc"), 1.0 if exact else scale * GRAVITY)
    return topic.converted("imu", fields | axes("gyro", _triple(topic, "gyro"), scale))


def _compass(topic: Topic) -> Topic:
    if topic.name != "HIGHRES_IMU":
        return topic.converted("mag", axes("field", _triple(topic, "mag"), 1e-3))
    topic = updated(topic, MAG_UPDATED)
    field = np.array(_triple(topic, "mag"))
    # ArduPilot multiplies its milligauss by a thousand where it means to divide.
    scale = np.where(np.abs(field).max(axis=0) > _STRONGEST, 1e-6, 1.0)
    return topic.converted("mag", axes("field", field * scale))


def is_fitted(sensor: Topic) -> bool:
    """The inertial messages hold zeros in the place of a sensor that is not fitted."""
    readings = (values for name, values in sensor.fields.items() if name != "in_use")
    return sensor.name not in ("imu", "mag") or any(one.any() for one in readings)


def _barometer(topic: Topic, ardupilot: bool) -> Topic:
    if topic.name == "HIGHRES_IMU":
        topic = updated(topic, BARO_UPDATED)
        pressure = signals.pascals(positive(topic.get("abs_pressure")))
    else:
        pressure = positive(topic.get("press_abs")) * 100
    # ArduPilot's height is from the ground, and would step if the other message took over.
    height = topic.get() if ardupilot else topic.get("pressure_alt")
    return topic.converted("baro", signals.barometer(height, pressure))


def _gps(topic: Topic, ardupilot: bool) -> Topic:
    speed, course, satellites = map(topic.get, ("vel", "cog", "satellites_visible"))
    fix, accuracy = topic.get("fix_type"), positive(topic.get("h_acc")) / 1e3
    precise = ardupilot & (accuracy < 1)
    known = (speed != _UNKNOWN) & (course != _UNKNOWN)
    fields = {
        "latitude": topic.get("lat") / 1e7,
        "longitude": topic.get("lon") / 1e7,
        "height": topic.get("alt") / 1e3,
        **signals.ground_velocity(only(speed, known) / 100, course / 100),
        "fix": np.where((fix == _EXTRAPOLATED) & ~precise, 1.0, fix),
        "satellites": only(satellites, satellites != 255),
        "horizontal_accuracy": accuracy,
        "vertical_accuracy": positive(topic.get("v_acc")) / 1e3,
        "speed_accuracy": positive(topic.get("vel_acc")) / 1e3,
    }
    return topic.converted("gps", fields)


def _landed(states: Topic) -> Topic:
    states = states.rows(states.get("landed_state") > 0)
    landed = signals.flag(states.get("landed_state") == _ON_GROUND)
    return states.converted("landed", {"landed": landed})


def _motors(servos: Topic, vehicle: Vehicle) -> Topic:
    ports = [servos]
    if vehicle.numbers_ports and vehicle.sends(SERVOS[1]):
        ports = [vehicle.before(name, servos) for name in SERVOS]
    channels = (
        (SERVOS_A_PORT * port + number, positive(pulses))
        for port, one in enumerate(ports)
        for number, pulses in enumerate(servo_pulses(one), 1)
    )
    return servos.converted("motors", signals.outputs(channels))


def _triple(topic: Topic, sensor: str) -> list[Floats]:
    return [topic.get(f"{axis}{sensor}") for axis in "xyz"]
