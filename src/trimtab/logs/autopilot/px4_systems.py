"""PX4's supply, radio link, vibration, ESCs, airspeed and range as the common streams."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trimtab.logs.autopilot import signals, states
from trimtab.logs.autopilot.px4_motors import MOTOR_FUNCTIONS
from trimtab.logs.autopilot.px4_topics import Topics, vector
from trimtab.logs.autopilot.signals import DOWNWARD, flag, measured, only, positive
from trimtab.logs.autopilot.topic import Topic

TOPICS = (
    *("battery_status", "system_power", "servorail_status", "px4io_status"),
    *("failsafe_flags", "input_rc", "vehicle_imu_status", "esc_status"),
    *("airspeed", "airspeed_validated", "distance_sensor"),
)
_UPSIDE_DOWN = 8  # how a range finder that looks down was described before 1.7
USUAL_INTERVAL = 0.004  # s over which old firmware integrated the IMU's samples


def system_topics(topics: Topics, imus: Sequence[Topic]) -> Iterator[Topic]:
    """`imus` are the common streams of that name, whose numbers the vibration takes."""
    yield from map(_battery, topics["battery_status"])
    yield _board(topics)
    yield from _link(topics)
    yield from _vibrations(topics, imus)
    yield from _escs(topics.first("esc_status"), topics.info.get("motor_outputs", ""))
    yield from _airspeeds(topics)
    yield from map(_range, topics["distance_sensor"])


def _battery(topic: Topic) -> Topic:
    topic = topic.rows((topic.get("connected") != 0) & (topic.get("voltage_v") > 0))
    current, used, remaining = map(topic.get, ("current_a", "discharged_mah", "remaining"))
    fields = {
        "voltage": topic.get("voltage_v"),
        "current": measured(only(current, current != -1)),
        "used": measured(only(used, used >= 0)) / 1e3,
        "remaining": signals.share(remaining),
        "cells": positive(topic.get("cell_count")),
    }
    return topic.converted("battery", fields)


def _board(topics: Topics) -> Topic:
    topic = topics.first("system_power")
    rail = topics.first("px4io_status", "servorail_status").beside(topic, reach=2.0)
    fields = {
        "voltage": measured(topic.get("voltage5v_v", "voltage5V_v")),
        "servo_voltage": measured(rail.get("voltage_v")),
    }
    return topic.converted("board", fields)


def _link(topics: Topics) -> list[Topic]:
    """The autopilot's view comes first, since the pilot may be on a joystick."""
    for name, fields in (
        ("failsafe_flags", ("manual_control_signal_lost",)),
        ("vehicle_status", ("rc_signal_lost",)),
        ("input_rc", ("rc_lost", "rc_failsafe")),
    ):
        if fields[0] in (topic := topics.first(name)).fields:
            lost = np.any([topic.get(field) > 0 for field in fields], axis=0)
            return states.link([topic.converted("", {"lost": flag(lost)})])
    return []


def _vibrations(topics: Topics, imus: Sequence[Topic]) -> Iterator[Topic]:
    """Before 1.13 the metric was a change of velocity over one interval of integration."""
    intervals = positive(topics.first("sensor_combined").get("accelerometer_integral_dt")[:100])
    interval = np.nanmedian(intervals) if np.isfinite(intervals).any() else USUAL_INTERVAL
    interval = interval / 1e6 if interval > 1 else interval  # It was in seconds at first.
    order = [signals.commonest(one.get("device") // 2**24) for one in imus]

    def rank(status: Topic) -> int:
        device = signals.commonest(status.get("accel_device_id"))
        return order.index(device) if device in order else len(order)

    for index, topic in enumerate(sorted(topics["vehicle_imu_status"], key=rank)):
        old = "delta_angle_coning_metric" not in topic.fields
        fields = {
            "metric": topic.get("accel_vibration_metric") / (interval if old else 1),
            "clips": np.sum(vector(topic, "accel_clipping"), axis=0),
        }
        yield replace(topic, instance=index).converted("vibration", fields)
    if not topics["vehicle_imu_status"]:
        topic = topics.first("estimator_status")
        yield topic.converted("vibration", {"metric": measured(topic.get("vibe[2]")) / interval})


def _escs(status: Topic, order: str) -> Iterator[Topic]:
    slots = [at + 1 for at in range(32) if np.any(status.get(f"esc[{at}].timestamp") > 0)]
    slots = slots or [at + 1 for at in range(32) if np.any(status.get(f"esc[{at}].esc_rpm") > 0)]
    functions = {
        slot: signals.commonest(positive(status.get(f"esc[{slot - 1}].actuator_function")))
        for slot in slots
    }
    motors = {
        slot: MOTOR_FUNCTIONS.index(int(function)) + 1
        for slot, function in functions.items()
        if function in MOTOR_FUNCTIONS
    }
    for slot, motor in (motors or signals.motors_at(slots, order)).items():
        names = ("rpm", "current", "voltage", "temperature")
        yield signals.esc(status, motor, {n: status.get(f"esc[{slot - 1}].esc_{n}") for n in names})


def _airspeeds(topics: Topics) -> Iterator[Topic]:
    validated = topics.first("airspeed_validated")
    source = ("airspeed_source", "selected_airspeed_index")  # 1 to 3 are sensors
    for topic in topics["airspeed"]:
        speed = measured(topic.get("indicated_airspeed_m_s"))
        chosen = only(validated.beside(topic).get(*source), ~np.isnan(speed))
        used = signals.is_chosen(chosen, topic.instance + 1)
        yield topic.converted("airspeed", {"airspeed": speed, "in_use": used})
    if not topics["airspeed"]:
        sensed = np.isin(validated.get(*source), (1, 2, 3))
        speed = only(validated.get("indicated_airspeed_m_s"), sensed)
        yield validated.converted("airspeed", {"airspeed": speed})


def _range(topic: Topic) -> Topic:
    distance = topic.get("current_distance")
    valid = np.isin(topic.get("orientation"), (DOWNWARD, _UPSIDE_DOWN))
    valid &= (distance > topic.get("min_distance")) & (distance < topic.get("max_distance"))
    valid &= topic.get("signal_quality") != 0
    return topic.converted("range", {"distance": only(distance, valid)})
