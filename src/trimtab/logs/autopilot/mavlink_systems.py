"""MAVLink's supply, radio link, vibration, ESCs, airspeed and range as the common streams."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.logs.autopilot import radio_sticks, signals
from trimtab.logs.autopilot.mavlink_vehicle import ARDUPILOT, Vehicle
from trimtab.logs.autopilot.px4_systems import USUAL_INTERVAL
from trimtab.logs.autopilot.signals import DOWNWARD, axes, flag, only, positive
from trimtab.logs.autopilot.topic import Topic

_UNKNOWN = 65535
_PITOT, _RECEIVER = 1 << 4, 1 << 16  # MAV_SYS_STATUS_SENSOR
_FULLEST_CELL = 4.5  # V
_MOST_INSTANCES = 16
_ESCS = ("ESC_TELEMETRY_1_TO_4", "ESC_TELEMETRY_5_TO_8", "ESC_TELEMETRY_9_TO_12")
_OLD_PX4 = re.compile(r"PX4 v1\.(\d|1[0-2])\.")  # whose vibration is a change of velocity


def _has(status: Topic, kind: str, sensor: int) -> Flags:
    return np.asarray(status.get(f"onboard_control_sensors_{kind}") // sensor % 2 == 1)


def _known(values: Floats, unknown: float = _UNKNOWN) -> Floats:
    return only(values, values != unknown)


def _numbered(topic: Topic) -> Iterator[Topic]:
    for number in np.unique(topic.get("id")):
        if number < _MOST_INSTANCES:
            yield replace(topic.rows(topic.get("id") == number), instance=int(number))


def _pack(topic: Topic, voltage: Floats, **more: Floats) -> Topic:
    fields = {
        "voltage": voltage,
        "current": signals.measured(_known(topic.get("current_battery"), -1)) / 100,
        "remaining": signals.share(topic.get("battery_remaining") / 100),
    }
    return topic.converted("battery", fields | more).rows(voltage > 0)


def _status(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    # With its monitor off, old ArduPilot sends a made-up voltage.
    if not vehicle.sends("BATTERY_STATUS") and vehicle.parameters.get("BATT_MONITOR") != 0:
        yield _pack(topic, _known(topic.get("voltage_battery")) / 1e3)
    watched = _has(topic, "present", _RECEIVER)
    lost = watched & ~_has(topic, "health", _RECEIVER)
    if vehicle.autopilot == ARDUPILOT:
        name = "RC_CHANNELS" if vehicle.sends("RC_CHANNELS") else "RC_CHANNELS_RAW"
        radio = vehicle.before(name, topic)
        lost |= radio_sticks.is_lost(radio, "chan{}_raw", vehicle.parameters)
        watched |= ~np.isnan(radio.get("chan1_raw"))
    yield topic.converted("link", {"lost": flag(lost)}).rows(watched)


def _batteries(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    """The cells' voltages add up to the pack's, which takes their place if they are unknown."""
    for one in _numbered(topic):
        fields = (values for name, values in one.fields.items() if name.startswith("voltages"))
        cells = positive(_known(np.array(list(fields)))) / 1e3
        voltage, count = np.nansum(cells, axis=0), np.sum(cells > 0, axis=0)
        if not one.instance:
            total = _known(vehicle.before("SYS_STATUS", one).get("voltage_battery")) / 1e3
            voltage = np.where(count > 0, voltage, total)
        counted = only(count.astype(np.float64), (count > 0) & (voltage < _FULLEST_CELL * count))
        used = signals.measured(_known(one.get("current_consumed"), -1)) / 1e3
        yield _pack(one, voltage, used=used, cells=counted)


def _board(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    if topic.name == "POWER_STATUS" or not vehicle.sends("POWER_STATUS"):
        fields = {"voltage": topic.get("Vcc"), "servo_voltage": topic.get("Vservo")}
        yield topic.converted("board", {name: positive(one) / 1e3 for name, one in fields.items()})


def _vibration(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    """The level is that of the IMU in use, and there is a count for each."""
    levels = [topic.get(f"vibration_{axis}") for axis in "xyz"]
    if vehicle.autopilot == ARDUPILOT:
        fields = axes("level", levels)
    else:
        old = _OLD_PX4.match(vehicle.info.get("firmware", ""))
        fields = {"metric": levels[2] / (USUAL_INTERVAL if old else 1)}
    yield topic.converted("vibration", fields | {"clips": topic.get("clipping_0")})
    for index in (1, 2):
        clips = topic.get(f"clipping_{index}")
        if vehicle.sends(f"SCALED_IMU{index + 1}") or clips.any():
            yield replace(topic, instance=index).converted("vibration", {"clips": clips})


def _escs(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    order = vehicle.info.get("motor_outputs", "").split()
    for slot in range(4):
        output = 4 * _ESCS.index(topic.name) + slot + 1
        if order and str(output) not in order:
            continue
        scales = {"rpm": 1, "current": 100, "voltage": 100, "temperature": 1}
        one = topic.rows(
            np.any([topic.get(f"{name}[{slot}]") for name in (*scales, "count")], axis=0)
        )
        fields = {name: one.get(f"{name}[{slot}]") / scale for name, scale in scales.items()}
        yield signals.esc(one, order.index(str(output)) + 1 if order else output, fields)


def _airspeed(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    """Without a sensor this field holds an estimate, or the speed over the ground."""
    status = vehicle.before("SYS_STATUS", topic)
    sensed = _has(status, "present", _PITOT)
    if vehicle.autopilot == ARDUPILOT:  # It sends the estimate for an unhealthy sensor too.
        sensed &= _has(status, "health", _PITOT)
    fields = {"airspeed": topic.get("airspeed"), "in_use": flag(_has(status, "enabled", _PITOT))}
    yield topic.converted("airspeed", fields).rows(sensed)


def _ranges(topic: Topic, _: Vehicle) -> Iterator[Topic]:
    for one in _numbered(topic.rows(topic.get("orientation") == DOWNWARD)):
        distance = one.get("current_distance")
        valid = (distance > one.get("min_distance")) & (distance < one.get("max_distance"))
        valid &= one.get("signal_quality") != 1  # 0 is unknown, and 1 invalid
        yield one.converted("range", {"distance": only(distance, valid) / 100})


def _rangefinder(topic: Topic, vehicle: Vehicle) -> Iterator[Topic]:
    if not vehicle.sends("DISTANCE_SENSOR") and vehicle.info.get("vehicle") != "other":
        yield topic.converted("range", {"distance": positive(topic.get("distance"))})


CONVERSIONS: Mapping[str, Callable[[Topic, Vehicle], Iterator[Topic]]] = {
    "SYS_STATUS": _status,
    "BATTERY_STATUS": _batteries,
    "POWER_STATUS": _board,
    "HWSTATUS": _board,
    "VIBRATION": _vibration,
    "VFR_HUD": _airspeed,
    "DISTANCE_SENSOR": _ranges,
    "RANGEFINDER": _rangefinder,
    **dict.fromkeys(_ESCS, _escs),
}
