"""PX4's topics as the common streams. Fields are chosen by presence, never by version."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.logs.autopilot import px4_control, px4_motors, px4_systems
from trimtab.logs.autopilot.px4_compass import calibrated
from trimtab.logs.autopilot.px4_topics import Topics, vector, when_sampled
from trimtab.logs.autopilot.signals import axes, barometer, flag, is_chosen, only, pascals, positive
from trimtab.logs.autopilot.states import state_at
from trimtab.logs.autopilot.topic import Topic, changes

TOPICS = frozenset(
    {
        *("sensor_combined", "vehicle_imu", "sensor_selection", "estimator_selector_status"),
        *("vehicle_air_data", "sensor_baro", "vehicle_magnetometer", "sensor_mag"),
        *("vehicle_gps_position", "sensor_gps", "vehicle_gnss", "sensor_gnss", "vehicle_attitude"),
        *("actuator_armed", "vehicle_status", "vehicle_land_detected", "event"),
        *px4_control.TOPICS,
        *px4_motors.TOPICS,
        *px4_systems.TOPICS,
    }
)
_COMPARED = ("accel_x", "accel_y", "accel_z", "height", "field_x", "field_y", "field_z")
# The value of a parameter at which the filter reads no sensor of a kind.
_SWITCHES = {
    "mag": {"SYS_HAS_MAG": 0, "EKF2_MAG_TYPE": 5},
    "baro": {"SYS_HAS_BARO": 0, "EKF2_BARO_CTRL": 0},
    "gps": {"EKF2_GPS_CTRL": 0},
}
_SELDOM = 0.02  # share of the fixes
_NO_SAMPLE = 0x7FFFFFFF  # in a relative time stamp
_ARMED = 2  # vehicle_status.arming_state
_EXTRAPOLATED = 8  # fix_type: no real fix, though its number is above that of a 3-D fix


def common_topics(topics: Topics) -> tuple[list[Topic], dict[str, str]]:
    """The streams, and `Log.info` with what they add to it."""
    motors, wiring = px4_motors.motors(topics)
    topics.info = info = {name: text for name, text in {**topics.info, **wiring}.items() if text}
    sensors = _sensors(topics)
    return [
        *sensors,
        *(
            one.converted("utc", {"utc": one.get("gps_time")})
            for one in sensors
            if one.name == "gps"
        ),
        *_states(topics),
        *filter(None, [motors]),
        *px4_control.control_topics(topics),
        *px4_systems.system_topics(topics, [one for one in sensors if one.name == "imu"]),
    ], info


def _sensors(topics: Topics) -> list[Topic]:
    parameters = topics.parameters
    combined = topics["sensor_combined"][:1]
    baro = [_baro(one) for one in topics["vehicle_air_data"] or _held(combined, "baro")]
    mag = topics["vehicle_magnetometer"] or _held(combined, "magnetometer")
    compasses = [found for one in topics["sensor_mag"] if (found := calibrated(one, parameters))]
    gps = topics["vehicle_gps_position"] or [*map(_receiver, topics["vehicle_gnss"])]
    imus = [_imu(one, topics) for one in combined]
    receivers = [*map(_gps, topics["sensor_gps"] or topics["sensor_gnss"])]
    selected = [*map(_gps, gps)]
    blending = [_is_blend(one, receivers) for one in gps]
    if any(np.mean(one) > _SELDOM for one in blending):
        # A blend follows each receiver's error in part, so it is no witness to any.
        sources = [_shares(one, selected[0], blending[0]) for one in receivers]
    else:
        sources = _number(selected, receivers, topics)
    return [
        *_number(imus, [*map(_raw_imu, topics["vehicle_imu"])], topics),
        *_number(baro, [*map(_baro, topics["sensor_baro"])], topics),
        *sources,
        *_number([*map(_mag, mag)], [*map(_mag, compasses)], topics),
        *map(_attitude, topics["vehicle_attitude"][:1]),
    ]


def _is_blend(selected: Topic, receivers: Sequence[Topic]) -> Flags:
    """PX4 clears the device id of a blend, and used to give it the number after the receivers'."""
    if len(receivers) < 2:
        return np.zeros(len(selected), np.bool_)
    named = all(np.isfinite(one.get("device")).any() for one in receivers)
    return np.asarray((selected.get("selected") == 2) | (named & (selected.get("device_id") == 0)))


def _shares(receiver: Topic, selected: Topic, blending: Flags) -> Topic:
    rows = selected.preceding(receiver)
    alone = is_chosen(selected.get("device")[rows], receiver.get("device"))
    return receiver.with_fields(in_use=np.where(blending[rows], 1.0, alone))


def _in_use(sensor: Topic, primary: Sequence[Topic], topics: Topics) -> Floats:
    """By device id. With one filter for each sensor, the selector says which is flown on."""
    field = f"{sensor.name}_device_id"
    selector = topics.first("estimator_selector_status", "sensor_selection")
    chosen = positive(state_at(selector, field, sensor))
    if len(primary) == 1:
        chosen = state_at(primary[0], "device", sensor)
    used = is_chosen(chosen, sensor.get("device"))
    if len(primary) == 1:
        used = np.where(np.isnan(used), float(sensor is primary[0]), used)
    for name, off in _SWITCHES.get(sensor.name, {}).items():
        used = np.where(topics.parameters.along(sensor.position, name) == off, 0.0, used)
    return used


def _number(primary: list[Topic], sensors: list[Topic], topics: Topics) -> list[Topic]:
    """Number the selected sensor 0, and after it the raw sensors other than its own source."""
    primary = [topic for topic in primary if len(topic)]
    for used in primary:
        if sensors:
            sensors.remove(min(sensors, key=partial(_distance, used)))
    return [
        replace(topic, instance=index).with_fields(in_use=_in_use(topic, primary, topics))
        for index, topic in enumerate(primary + sensors)
    ]


def _distance(used: Topic, sensor: Topic) -> tuple[int, float]:
    """How far `sensor` is from being the source of `used`: by device id, then by readings."""
    shared = int(np.sum(used.get("device") == sensor.get("device")[-1]))
    nearest = used.rows(used.preceding(sensor))
    names = [name for name in _COMPARED if name in sensor.fields]
    gaps = np.abs([nearest.get(name) - sensor.get(name) for name in names]).sum(axis=0)
    return -shared, float(np.median(np.nan_to_num(gaps, nan=np.inf)))


def _nonzero(values: Floats) -> Floats:
    return np.sign(np.abs(values))


def _held(combined: Sequence[Topic], sensor: str) -> list[Topic]:
    """Each real sample of a slow sensor that an old sensor_combined repeats at the IMU's rate."""
    field = f"{sensor}_timestamp_relative"
    if not combined or field not in combined[0].fields:
        return []
    topic = combined[0].rows(combined[0].get(field) != _NO_SAMPLE)
    stamps = topic.get("timestamp") + topic.get(field)
    return [replace(topic, time=stamps / 1e6).rows(changes(stamps))]


def _imu_device(topic: Topic) -> Floats:
    # A device id has 24 bits, so one float holds both exactly.
    return positive(topic.get("accel_device_id") * 2**24 + topic.get("gyro_device_id"))


def _imu(combined: Topic, topics: Topics) -> Topic:
    fields = {
        **axes("accel", vector(combined, "accelerometer_m_s2")),
        **axes("gyro", vector(combined, "gyro_rad", "gyro_rad_s")),
        "clipped": _nonzero(combined.get("accelerometer_clipping")),
    }
    for selection in (topics["sensor_selection"] or topics["estimator_selector_status"])[:1]:
        fields["device"] = _imu_device(selection)[selection.preceding(combined)]
    return combined.converted("imu", fields)


def _raw_imu(topic: Topic) -> Topic:
    fields = {
        "clipped": _nonzero(topic.get("delta_velocity_clipping")),
        "device": _imu_device(topic),
    }
    for name, change in (("accel", "delta_velocity"), ("gyro", "delta_angle")):
        interval = positive(topic.get(f"{change}_dt", "dt")) / 1e6
        fields |= axes(name, (one / interval for one in vector(topic, change)))
    return when_sampled(topic).converted("imu", fields)


def _baro(topic: Topic) -> Topic:
    pressure = pascals(topic.get("baro_pressure_pa", "pressure"))
    fields = barometer(topic.get("baro_alt_meter", "altitude"), pressure)
    fields["device"] = positive(topic.get("baro_device_id", "device_id"))
    return when_sampled(topic).converted("baro", fields)


def _mag(topic: Topic) -> Topic:
    fields = axes("field", vector(topic, "magnetometer_ga"))
    fields["device"] = positive(topic.get("device_id"))
    return when_sampled(topic).converted("mag", fields)


def _receiver(selected: Topic) -> Topic:
    """vehicle_gnss holds a whole sensor_gnss message as one field."""
    fields = {name.removeprefix("receiver."): values for name, values in selected.fields.items()}
    return selected.converted(selected.name, fields)


def _gps(topic: Topic) -> Topic:
    def either(name: str, unit: str, old: str, divisor: float) -> Floats:
        return topic.get(old) / divisor if old in topic.fields else topic.get(name + unit, name)

    valid, fix = topic.get("vel_ned_valid") != 0, topic.get("fix_type")
    fields = {
        "latitude": either("latitude", "_deg", "lat", 1e7),
        "longitude": either("longitude", "_deg", "lon", 1e7),
        "height": either("altitude_msl", "_m", "alt", 1e3),
        "velocity_north": only(topic.get("vel_n_m_s", "vel_north"), valid),
        "velocity_east": only(topic.get("vel_e_m_s", "vel_east"), valid),
        "velocity_down": only(topic.get("vel_d_m_s", "vel_down"), valid),
        "fix": np.where(fix == _EXTRAPOLATED, 1.0, fix),
        "satellites": topic.get("satellites_used"),
        "horizontal_accuracy": positive(topic.get("eph")),
        "vertical_accuracy": positive(topic.get("epv")),
        # s_variance_m_s is in m/s, despite its name.
        "speed_accuracy": positive(topic.get("s_variance_m_s", "speed_accuracy")),
        "gps_time": positive(topic.get("time_utc_usec")) / 1e6,
        "device": positive(topic.get("device_id")),
    }
    return topic.converted("gps", fields)


def _attitude(topic: Topic) -> Topic:
    fields = {f"q_{part}": topic.get(f"q[{index}]") for index, part in enumerate("wxyz")}
    return replace(when_sampled(topic), instance=0).converted("attitude", fields)


def _states(topics: Topics) -> Iterator[Topic]:
    for topic in (topics["actuator_armed"] or topics["vehicle_status"])[:1]:
        armed = topic.get("armed", "arming_state")
        if "armed" not in topic.fields:
            armed = only(flag(armed == _ARMED), ~np.isnan(armed))
        yield topic.converted("armed", {"armed": _nonzero(armed)})
    for topic in topics["vehicle_land_detected"][:1]:
        yield topic.converted("landed", {"landed": _nonzero(topic.get("landed"))})
