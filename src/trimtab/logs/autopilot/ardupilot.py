"""What a DataFlash log's records mean, whether it was written as binary or as text."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.logs.autopilot.ardupilot_streams import common_topics
from trimtab.logs.autopilot.signals import only, order_of
from trimtab.logs.autopilot.topic import RawLog, Topic, interleave
from trimtab.logs.clock import typical_step

WANTED = re.compile(
    r"(IMU|MAG|GPS|GPA)[2-9]?|BAR[O2-9]|RCO[U23]|ATT|CTUN|MOT|VIBE|ARM|EV|STAT|ERR|MSG|PARM|VER"
)
_EVENTS = ("ARM", "EV", "STAT", "ERR", "MSG", "PARM", "VER")
FIRMWARE = re.compile(r"(?:Ardu|APM:)(Copter|Plane|Rover|Sub) V\d.*")
_HELICOPTER_FRAMES = (6, 11, 13)  # FRAME_CLASS
_MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86))  # SERVOn_FUNCTION, for motors 1 to 12
_SUBSYSTEMS = {
    2: "radio",
    3: "compass",
    5: "radio failsafe",
    6: "battery failsafe",
    7: "GPS failsafe",
    8: "ground station failsafe",
    9: "fence failsafe",
    10: "flight mode",
    11: "GPS",
    12: "crash check",
    13: "flip",
    15: "parachute",
    16: "EKF check",
    17: "EKF failsafe",
    18: "barometer",
    19: "CPU",
    24: "EKF primary",
    25: "thrust loss check",
    26: "sensor failsafe",
    29: "vibration failsafe",
}


@dataclass(frozen=True, eq=False)
class FormatRecords:
    """All records of one format: their bytes in the file, and their fields by label."""

    name: str
    position: Ints
    numbers: Mapping[str, Floats]
    texts: Mapping[str, Sequence[str]]


def interpret(records: Sequence[FormatRecords], banner: str = "") -> RawLog:
    """`banner` is the line that names the firmware at the top of a text log."""
    by_name = defaultdict(list)
    for one in records:
        by_name[one.name].append(_stamped(one))
    topics = {name: interleave(parts) for name, parts in by_name.items()}
    warnings = []
    if "GPS" in topics and "Time" in topics["GPS"].fields:
        topics = _on_gps_time(topics)
        warnings.append(
            "this firmware stamps only its GPS records: times are GPS time of week, "
            "and those of the other sensors are estimated from the order of the records"
        )
    texts = sorted(_texts(records))
    info = _info(records, [banner, *(text for _, _, text in texts)])
    return RawLog(common_topics(topics), texts, info, warnings=warnings)


def _stamped(records: FormatRecords) -> Topic:
    topic = Topic(records.name, records.position, np.empty(0), records.numbers)
    if "TimeUS" in topic.fields:
        return replace(topic, time=topic.get("TimeUS") / 1e6)
    # In old GPS records TimeMS is the time of week, and T the time since boot.
    return replace(topic, time=topic.get("T" if topic.name.startswith("GPS") else "TimeMS") / 1e3)


def _on_gps_time(topics: Mapping[str, Topic]) -> dict[str, Topic]:
    """Spread each sensor's records evenly between the fixes around them."""
    gps = topics["GPS"].rows(topics["GPS"].get("Status") >= 3)
    gps = replace(gps, time=gps.get("Time") / 1e3)
    timed = {name: topic for name, topic in topics.items() if name in _EVENTS} | {"GPS": gps}
    steps = np.diff(gps.time, prepend=np.nan, append=np.nan)
    steps = only(steps, (steps > 0) & (steps < 3 * typical_step(gps.time)))
    for name in topics.keys() - timed.keys():
        interval = np.searchsorted(gps.position, topics[name].position)
        rank = np.arange(len(interval)) - np.searchsorted(interval, interval)
        share = (rank + 0.5) / np.bincount(interval)[interval]
        time = np.append(np.nan, gps.time)[interval] + share * steps[interval] if len(gps) else None
        if time is not None:
            timed[name] = replace(topics[name], time=time).rows(np.isfinite(time))
    return {name: topic for name, topic in timed.items() if len(topic)}


def _texts(records: Sequence[FormatRecords]) -> Iterator[tuple[int, float, str]]:
    for one in records:
        if one.name not in ("MSG", "ERR"):
            continue
        topic = _stamped(one)
        texts = one.texts.get("Message", ())
        if one.name == "ERR":
            texts = list(map(_error_text, topic.get("Subsys"), topic.get("ECode")))
        yield from zip(topic.position.tolist(), topic.time.tolist(), texts, strict=False)


def _error_text(subsystem: float, code: float) -> str:
    known = (name for number, name in _SUBSYSTEMS.items() if number == subsystem)
    name = next(known, f"subsystem {subsystem:g}")
    return f"Error cleared: {name}" if code == 0 else f"Error: {name}, code {code:g}"


def _info(records: Sequence[FormatRecords], texts: Sequence[str]) -> dict[str, str]:
    versions = [text for one in records if one.name == "VER" for text in one.texts.get("FWS", ())]
    found = [match for text in (*versions, *texts) if (match := FIRMWARE.match(text))]
    if not found:
        return {}
    parameters = {
        name: value
        for one in records
        if one.name == "PARM"
        for name, value in zip(
            one.texts.get("Name", ()), one.numbers.get("Value", ()), strict=False
        )
    }
    vehicle = "other"
    if found[0][1] == "Plane":
        vehicle = "vtol" if parameters.get("Q_ENABLE", 0) > 0 else "fixed_wing"
    elif found[0][1] == "Copter":
        rotor = "H_COL_MAX" in parameters or parameters.get("FRAME_CLASS") in _HELICOPTER_FRAMES
        vehicle = "helicopter" if rotor else "multirotor"
    info = {"firmware": found[0][0].partition(" (")[0].strip(), "vehicle": vehicle}
    outputs = {parameters.get(f"SERVO{number}_FUNCTION", 0): number for number in range(32, 0, -1)}
    order = order_of(outputs, _MOTOR_FUNCTIONS)
    return info | {"motor_outputs": order} if order else info
