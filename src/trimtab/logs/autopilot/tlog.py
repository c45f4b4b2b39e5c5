"""MAVLink telemetry logs as the common streams."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.logs.autopilot import signals
from trimtab.logs.autopilot.ardupilot import FIRMWARE
from trimtab.logs.autopilot.signals import GRAVITY, axes, only, positive
from trimtab.logs.autopilot.tlog_clock import find_clock
from trimtab.logs.autopilot.tlog_records import read_packets
from trimtab.logs.autopilot.topic import Reading, Topic, changes

_SENSORS = (
    *("HIGHRES_IMU", "RAW_IMU", "SCALED_IMU", "SCALED_IMU2", "SCALED_IMU3"),
    *("SCALED_PRESSURE", "SCALED_PRESSURE2", "SCALED_PRESSURE3", "GPS_RAW_INT", "GPS2_RAW"),
    *("ATTITUDE", "ATTITUDE_QUATERNION", "SERVO_OUTPUT_RAW", "VIBRATION"),
)
WANTED = (*_SENSORS, "HEARTBEAT", "EXTENDED_SYS_STATE", "STATUSTEXT", "SYSTEM_TIME")
_ARDUPILOT, _NO_AUTOPILOT, _PX4 = 3, 8, 12  # MAV_AUTOPILOT
_ARMED = 128  # in base_mode
_ON_GROUND = 1  # MAV_LANDED_STATE
_UNKNOWN = 65535
_MAG_UPDATED, _BARO_UPDATED = 1 << 6, 1 << 9  # HIGHRES_IMU.fields_updated

_Topics = Mapping[str, Topic]


def read_tlog(content: bytes) -> Reading:
    packets = read_packets(content, WANTED)
    if not packets.topics:
        raise TrimtabError("the telemetry log holds no sound message; copy it again")
    sender, warnings = _vehicle(packets.topics)
    sent = {name: one.rows(one.get("sender") == sender) for name, one in packets.topics.items()}
    clock = find_clock(sent.values())
    topics = {name: clock.apply(one) for name, one in sent.items()}
    status = topics["STATUSTEXT"]
    texts = [
        (at, time, packets.texts[at])
        for at, time in zip(status.position.tolist(), status.time.tolist(), strict=True)
    ]
    autopilot = _usual(topics["HEARTBEAT"].get("autopilot"))
    return Reading(
        topics=list(_common_topics(topics, autopilot)),
        texts=texts,
        info=_info(topics["HEARTBEAT"], autopilot, [text for _, _, text in texts]),
        damage=packets.damage,
        cut=packets.cut,
        warnings=[*warnings, *clock.warnings],
        restarts=clock.restarts,
    )


def _usual(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[np.argmax(counts)]) if len(values) else np.nan


def _vehicle(topics: _Topics) -> tuple[float, list[str]]:
    """The autopilot that sent the most samples. A gimbal or a companion sends some too."""
    beats = topics["HEARTBEAT"]
    autopilots = np.unique(beats.get("sender")[beats.get("autopilot") != _NO_AUTOPILOT])
    senders = np.concatenate([topics[name].get("sender") for name in _SENSORS])
    flying = senders[np.isin(senders, autopilots)]
    sender = _usual(flying if len(flying) else np.append(senders, autopilots))
    several = len(np.unique(flying // 256)) > 1
    return sender, [f"the log holds several vehicles; system {sender // 256:g} is read"] * several


def _info(beats: Topic, autopilot: float, texts: list[str]) -> dict[str, str]:
    if not len(beats):
        return {}
    named = (found[0].partition(" (")[0] for text in texts if (found := FIRMWARE.match(text)))
    family = "ArduPilot" if autopilot == _ARDUPILOT else "PX4" if autopilot == _PX4 else "MAVLink"
    return {
        "firmware": next(named, family),
        "vehicle": signals.vehicle_kind(_usual(beats.get("type"))),
    }


def _common_topics(topics: _Topics, autopilot: float) -> Iterator[Topic]:
    yield from _inertial(topics, autopilot)
    for index, name in enumerate(("SCALED_PRESSURE", "SCALED_PRESSURE2", "SCALED_PRESSURE3")):
        topic = topics[name]
        pressure = positive(topic.get("press_abs")) * 100
        if index == 0 and not len(topic):
            topic = _updated(topics["HIGHRES_IMU"], _BARO_UPDATED)
            pressure = signals.pascals(positive(topic.get("abs_pressure")))
        fields = signals.barometer(topic.get("pressure_alt"), pressure)
        yield replace(topic, instance=index).becomes("baro", fields)
    yield _gps(topics["GPS_RAW_INT"], 0)
    yield _gps(topics["GPS2_RAW"], 1)
    yield _attitude(topics)
    beats, states = topics["HEARTBEAT"], topics["EXTENDED_SYS_STATE"]
    yield beats.becomes("armed", {"armed": np.floor(beats.get("base_mode") / _ARMED)})
    states = states.rows(states.get("landed_state") > 0)
    yield states.becomes(
        "landed", {"landed": signals.flag(states.get("landed_state") == _ON_GROUND)}
    )
    servos = topics["SERVO_OUTPUT_RAW"].rows(topics["SERVO_OUTPUT_RAW"].get("port") == 0)
    channels = ((number, positive(servos.get(f"servo{number}_raw"))) for number in range(1, 17))
    yield servos.becomes("motors", signals.outputs(channels))


def _updated(highres: Topic, bit: int) -> Topic:
    """The records with a new sample of one sensor. Some senders never set the flags."""
    flags = highres.get("fields_updated").astype(np.int64)
    return highres.rows(((flags & bit > 0) | (flags == 0)) & (highres.get("id") == 0))


def _triple(topic: Topic, sensor: str) -> list[Floats]:
    return [topic.get(f"{axis}{sensor}") for axis in "xyz"]


def _inertial(topics: _Topics, autopilot: float) -> Iterator[Topic]:
    # The standard leaves RAW_IMU unscaled; only ArduPilot is known to scale it like SCALED_IMU.
    names = ["HIGHRES_IMU", "SCALED_IMU", *["RAW_IMU"] * (autopilot == _ARDUPILOT)]
    first = max((topics[name] for name in names), key=len)
    sources = [first.rows(np.nan_to_num(first.get("id")) == 0)]
    # PX4's HIGHRES_IMU is whichever IMU is in use, so it may be any of the numbered ones.
    if first.name != "HIGHRES_IMU" or autopilot == _ARDUPILOT:
        sources += [topics["SCALED_IMU2"], topics["SCALED_IMU3"]]
    for index, source in enumerate(sources):
        topic = replace(source, instance=index)
        exact = topic.name == "HIGHRES_IMU"
        scale = 1.0 if exact else 1e-3
        fields = axes("accel", _triple(topic, "acc"), 1.0 if exact else scale * GRAVITY)
        fields |= axes("gyro", _triple(topic, "gyro"), scale)
        # These messages hold zeros in the place of a sensor that is not fitted.
        if np.any(list(fields.values())):
            if len(vibration := topics["VIBRATION"]):
                rose = signals.rises(vibration.get(f"clipping_{index}"))
                fields["clipped"] = rose[vibration.following(topic)]
            yield topic.becomes("imu", fields)
        compass = _updated(topic, _MAG_UPDATED) if exact else topic
        if np.any(_triple(compass, "mag")):
            yield compass.becomes("mag", axes("field", _triple(compass, "mag"), scale))


def _gps(topic: Topic, instance: int) -> Topic:
    # The latest fix is sent again until there is a new one.
    stamp = positive(topic.get("time_usec"))
    topic = topic.rows(changes(stamp, *map(topic.get, ("fix_type", "lat", "lon", "alt"))))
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
    return replace(topic, instance=instance).becomes("gps", fields)


def _attitude(topics: _Topics) -> Topic:
    if len(angles := topics["ATTITUDE"]):
        fields = signals.quaternion(*map(angles.get, ("roll", "pitch", "yaw")))
        return angles.becomes("attitude", fields)
    topic = topics["ATTITUDE_QUATERNION"]
    parts = {f"q_{part}": topic.get(f"q{index}") for index, part in enumerate("wxyz", 1)}
    return topic.becomes("attitude", parts)
