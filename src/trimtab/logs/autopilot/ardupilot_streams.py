"""ArduPilot's messages as the common streams. Fields are chosen by presence, never by version."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot import signals
from trimtab.logs.autopilot.ardupilot_records import Records
from trimtab.logs.autopilot.ardupilot_usage import marked, receiver_in_use
from trimtab.logs.autopilot.signals import axes, only, positive
from trimtab.logs.autopilot.topic import Topic, changes, interleave

_GPS_EPOCH = 315964800.0  # in Unix time
_LEAPS_BEFORE, _LEAPS = 15, (1341100800, 1435708800, 1483228800)  # leap seconds, and since 2012
_BLEND = 2  # the instance of GPS that is a weighted mean of the two receivers
_WEEK = 604800.0  # s
_SAME_MOMENT = 0.04  # s between records that are written together
_CHANNEL = re.compile(r"(?:C|Ch|Chan|Mot)([0-9]+)")
# EV.Id
_ARMED, _DISARMED, _TAKE_OFF, _LANDED, _NOT_LANDED = 10, 11, 16, 18, 28


def common_topics(records: Records) -> list[Topic]:
    topics = records.topics
    accuracies, vibrations = records.instances("GPA"), records.instances("VIBE", "IMU")
    barometers = records.instances("BARO") or records.instances("CTUN")
    receivers = records.instances("GPS")
    blend = receivers.pop(_BLEND, records["GPSB"])
    sensors = [
        *(_imu(one, vibrations) for one in records.instances("IMU").values()),
        *map(_baro, barometers.values()),
        *map(_mag, records.instances("MAG").values()),
    ]
    return [
        *(marked(one, records) for one in sensors),
        *(_gps(one, accuracies.get(index), blend) for index, one in receivers.items()),
        *map(_utc, receivers.values()),
        *_armed(topics),
        *_landed(topics),
        *_motors(topics),
    ]


def _alongside(topic: Topic, other: Topic) -> Topic:
    """The fields of `other` that were written just after each record of `topic`, or NaN."""
    nearest = other.rows(other.following(topic))
    together = np.abs(nearest.time - topic.time) < _SAME_MOMENT
    return topic.converted("", {name: only(one, together) for name, one in nearest.fields.items()})


def _fresh(topic: Topic, sampled: Floats) -> Topic:
    """Without the repeats that are logged while a sensor gives no new sample."""
    readings = [one for one in topic.fields.values() if not np.isnan(one).all()]
    return topic.rows(changes(positive(sampled), *readings))


def _imu(topic: Topic, vibrations: Mapping[int, Topic]) -> Topic:
    fields = axes("accel", (topic.get(f"Acc{axis}") for axis in "XYZ"))
    fields |= axes("gyro", (topic.get(f"Gyr{axis}") for axis in "XYZ"))
    if vibration := vibrations.get(topic.instance) or vibrations.get(0):
        own = "Clip" if vibration.instance == topic.instance else ""
        count = vibration.get(own, f"Clip{topic.instance}")
        # The count is a running total, so a rise marks every sample since the one before.
        fields["clipped"] = signals.rises(count)[vibration.following(topic)]
    return topic.converted("imu", fields)


def _baro(topic: Topic) -> Topic:
    height = topic.get("Alt") if topic.name != "CTUN" else topic.get("BAlt", "BarAlt")
    fields = signals.barometer(height, topic.get("Press"))
    return _fresh(topic.converted("baro", fields), topic.get("SMS"))


def _mag(topic: Topic) -> Topic:
    fields = axes("field", (topic.get(f"Mag{axis}") / 1e3 for axis in "XYZ"))
    return _fresh(topic.converted("mag", fields), topic.get("S"))


def _gps(topic: Topic, accuracies: Topic | None, blend: Topic) -> Topic:
    accuracy = _alongside(topic, accuracies) if accuracies else topic.converted("", {})
    weeks = np.nan_to_num(topic.get("GWk", "Week"))
    fields = {
        "latitude": topic.get("Lat"),
        "longitude": topic.get("Lng"),
        "height": topic.get("Alt"),
        **signals.ground_velocity(topic.get("Spd"), topic.get("GCrs")),
        "velocity_down": only(topic.get("VZ"), accuracy.get("VV") != 0),
        "fix": topic.get("Status"),
        "satellites": topic.get("NSats"),
        "horizontal_accuracy": positive(accuracy.get("HAcc")),
        "vertical_accuracy": positive(accuracy.get("VAcc")),
        "speed_accuracy": positive(accuracy.get("SAcc")),
        "gps_time": positive(weeks * _WEEK + topic.get("GMS", "TimeMS", "Time") / 1e3),
        "in_use": receiver_in_use(topic, blend),
    }
    return topic.converted("gps", fields)


def _utc(gps: Topic) -> Topic:
    gps = gps.rows((gps.get("Status") >= 3) & (gps.get("GWk", "Week") > 0))
    unix = _GPS_EPOCH + gps.get("GWk", "Week") * _WEEK + gps.get("GMS", "TimeMS") / 1e3
    return gps.converted("utc", {"utc": unix - _LEAPS_BEFORE - np.searchsorted(_LEAPS, unix)})


def _events(
    topics: Mapping[str, Topic], state: str, on: tuple[int, ...], off: tuple[int, ...]
) -> list[Topic]:
    if "EV" not in topics:
        return []
    events = topics["EV"].rows(np.isin(topics["EV"].get("Id"), on + off))
    return [events.converted(state, {state: signals.flag(np.isin(events.get("Id"), on))})]


def _armed(topics: Mapping[str, Topic]) -> Iterator[Topic]:
    sources = _events(topics, "armed", (_ARMED,), (_DISARMED,))
    for name, field in (("ARM", "ArmState"), ("STAT", "Armed")):
        if name in topics and field in topics[name].fields:
            sources.append(
                topics[name].converted("armed", {"armed": np.sign(topics[name].get(field))})
            )
    if not any(map(len, sources)):
        return
    armed = interleave(sources)
    if "STAT" not in topics and armed.get("armed")[0] == 0:
        # Logging starts on arming and can miss that event; a disarming shows that it happened.
        start = Topic("armed", np.array([0]), np.array([np.nan]), {"armed": np.ones(1)})
        armed = interleave([start, armed])
    yield armed


def _landed(topics: Mapping[str, Topic]) -> list[Topic]:
    if "STAT" in topics and "isFlying" in topics["STAT"].fields:
        flying = np.sign(topics["STAT"].get("isFlying"))
        return [topics["STAT"].converted("landed", {"landed": 1 - flying})]
    return _events(topics, "landed", (_LANDED,), (_NOT_LANDED, _TAKE_OFF))


def _motors(topics: Mapping[str, Topic]) -> Iterator[Topic]:
    if first := topics.get("RCOU") or topics.get("MOT"):
        more = [_alongside(first, topics[name]) for name in ("RCO2", "RCO3") if name in topics]
        channels = (
            (int(found[1]), values)
            for bank in (first, *more)
            for label, values in bank.fields.items()
            if (found := _CHANNEL.fullmatch(label))
        )
        yield first.converted("motors", signals.outputs(channels))
