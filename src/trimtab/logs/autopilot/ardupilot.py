"""What a DataFlash log's records mean, whether it was written as binary or as text."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.logs.autopilot.ardupilot_clock import EVENTS, with_times
from trimtab.logs.autopilot.ardupilot_control import control_topics
from trimtab.logs.autopilot.ardupilot_info import describe, motor_outputs
from trimtab.logs.autopilot.ardupilot_records import Records
from trimtab.logs.autopilot.ardupilot_streams import common_topics
from trimtab.logs.autopilot.ardupilot_systems import system_topics
from trimtab.logs.autopilot.ardupilot_texts import error_text, event_text
from trimtab.logs.autopilot.modes import mode_code
from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.topic import RawLog, Topic, interleave
from trimtab.logs.autopilot.wiring import as_flown

WANTED = re.compile(
    r"(IMU|MAG|GPS|GPA|BAT|ESC)[1-9]?|BAR[O2-9]|RCO[U23]|RCI[N2]|CUR[R2]|[XNE]KF1|[XN]KF[24]|XKFS"
    r"|GPSB|PSC[NE]?|[CNQ]TUN|ATT|ANG|RATE|PID[RP]|AETR|TECS|MOT|VIBE|POWR|ARSP|ASP2|RFND|"
    + "|".join(EVENTS)
)


@dataclass(frozen=True, eq=False)
class FormatRecords:
    """All records of one format: their bytes in the file, and their fields by label."""

    name: str
    position: Ints
    numbers: Mapping[str, Floats]
    texts: Mapping[str, Sequence[str]]


def interpret(records: Sequence[FormatRecords], banner: str = "") -> RawLog:
    """`banner` is the line that names the firmware at the top of a text log."""
    texts = sorted(_texts(records))
    parameters = Parameters(sorted(_settings(records)))
    versions = [text for one in records if one.name == "VER" for text in one.texts.get("FWS", ())]
    info = describe([*versions, banner, *(text for _, _, text in texts)], parameters)
    by_name = defaultdict(list)
    for one in records:
        if one.name == "MODE" and "Mode" in one.texts:
            codes = np.array([mode_code(info, name) for name in one.texts["Mode"]], np.float64)
            numbered = one.numbers.get("ModeNum", codes)
            one = replace(
                one, numbers={**one.numbers, "Mode": np.where(np.isnan(codes), numbered, codes)}
            )
        by_name[one.name].append(_stamped(one))
    topics, warnings = with_times({name: interleave(parts) for name, parts in by_name.items()})
    named = Records(topics, parameters, info)
    common = [*common_topics(named), *control_topics(named), *system_topics(named, texts)]
    if info.get("vehicle") == "multirotor" and "frame" not in info and _four_motors(common):
        info["frame"] = "QUAD"
    return as_flown(
        RawLog(common, texts, info, warnings=warnings, parameters=parameters), motor_outputs
    )


def _four_motors(common: Sequence[Topic]) -> bool:
    """Before 3.2 nothing names the frame. Six or eight motors could be on several, four on one."""
    return any(
        [np.count_nonzero(np.diff(one.get(f"output_{n}")) > 0) > len(one) / 50 for n in range(1, 7)]
        == [True] * 4 + [False] * 2
        for one in common
        if one.name == "motors"
    )


def _settings(records: Sequence[FormatRecords]) -> Iterator[tuple[int, float, str, float]]:
    for one in records:
        if one.name == "PARM":
            topic = _stamped(one)
            position, time, values = topic.position, topic.time, topic.get("Value")
            names = one.texts.get("Name", ())
            yield from zip(position.tolist(), time.tolist(), names, values.tolist(), strict=False)


def _stamped(records: FormatRecords) -> Topic:
    topic = Topic(records.name, records.position, np.empty(0), records.numbers)
    if "TimeUS" in topic.fields:
        return replace(topic, time=topic.get("TimeUS") / 1e6)
    # In old GPS records TimeMS is the time of week, and T the time since boot.
    return replace(topic, time=topic.get("T" if topic.name.startswith("GPS") else "TimeMS") / 1e3)


def _texts(records: Sequence[FormatRecords]) -> Iterator[tuple[int, float, str]]:
    for one in records:
        if one.name not in ("MSG", "ERR", "EV"):
            continue
        topic = _stamped(one)
        texts = one.texts.get("Message", ())
        if one.name == "ERR":
            texts = list(map(error_text, topic.get("Subsys"), topic.get("ECode")))
        elif one.name == "EV":
            texts = list(map(event_text, topic.get("Id").tolist()))
        rows = zip(topic.position.tolist(), topic.time.tolist(), texts, strict=False)
        yield from (row for row in rows if row[2])
