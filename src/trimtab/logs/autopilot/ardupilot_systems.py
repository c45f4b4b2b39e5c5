"""ArduPilot's supply, radio link, vibration, ESCs, airspeed and range as the common streams."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags
from trimtab.logs.autopilot import radio_sticks, signals, states
from trimtab.logs.autopilot.ardupilot_records import Records
from trimtab.logs.autopilot.signals import DOWNWARD, axes, flag, measured, only, positive
from trimtab.logs.autopilot.topic import Topic

_RADIO_FAILSAFE = 5  # ERR.Subsys
_VALID, _IN_FAILSAFE = 1, 2  # in RCI2.Flags
_GOOD = 4  # RFND.Stat
_THROTTLE_FAILSAFE = re.compile(r"(?:MSG FS|Throttle failsafe) (on|off)", re.IGNORECASE)


def system_topics(records: Records, texts: Sequence[tuple[int, float, str]]) -> Iterator[Topic]:
    packs = records.instances("BAT", "Inst", "Instance") or records.instances("CURR")
    yield from map(_battery, packs.values())
    yield _board(records)
    yield from states.link(list(_link_witnesses(records, texts)))
    yield from _vibrations(records)
    yield from _escs(records)
    yield from map(_airspeed, records.instances("ARSP", stem="ASP").values())
    yield from _ranges(records)


def _battery(topic: Topic) -> Topic:
    voltage = topic.get("Volt")
    scale = 0.01 if topic.name == "CURR" and signals.whole(voltage) else 1.0
    fields = {
        "voltage": measured(voltage) * scale,
        "current": measured(topic.get("Curr")) * scale,
        "used": measured(topic.get("CurrTot")) / 1e3,
        "remaining": signals.share(measured(topic.get("RemPct")) / 100),
    }
    return topic.converted("battery", fields)


def _board(records: Records) -> Topic:
    topic, scale = (records["POWR"], 1.0) if records["POWR"] else (records["CURR"], 1e-3)
    fields = {"voltage": topic.get("Vcc") * scale, "servo_voltage": topic.get("VServo")}
    return topic.converted("board", {name: measured(one) for name, one in fields.items()})


def _link_witnesses(records: Records, texts: Sequence[tuple[int, float, str]]) -> Iterator[Topic]:
    def witness(topic: Topic, lost: Flags) -> Topic:
        return topic.converted("", {"lost": flag(lost)})

    radio, status, errors = records["RCIN"], records["RCI2"], records["ERR"]
    if "Flags" in status.fields:
        yield witness(
            status, status.get("Flags").astype(np.int64) & (_VALID | _IN_FAILSAFE) != _VALID
        )
    yield witness(radio, radio_sticks.is_lost(radio, "C{}", records.parameters))
    # A late frame is never reported as cleared, but the failsafe that it starts is.
    failsafes = errors.rows(errors.get("Subsys") == _RADIO_FAILSAFE)
    events = [witness(failsafes, failsafes.get("ECode") != 0)]
    if said := [
        (at, time, found[1].lower() == "on")
        for at, time, text in texts
        if (found := _THROTTLE_FAILSAFE.match(text))
    ]:
        position, time, lost = map(np.array, zip(*said, strict=True))
        events.append(witness(Topic("", position, time, {}), lost))
    if not radio and any(events):
        yield Topic("", np.array([0]), np.array([np.nan]), {"lost": np.zeros(1)})
    yield from events


def _vibrations(records: Records) -> Iterator[Topic]:
    for index, topic in records.instances("VIBE", "IMU").items():
        levels = axes("level", (topic.get(f"Vibe{axis}") for axis in "XYZ"))
        yield topic.converted("vibration", levels | {"clips": topic.get("Clip", f"Clip{index}")})
    for index in (1, 2):  # Old logs give the levels of the IMU in use, and each one's count.
        topic = replace(records["VIBE"], instance=index)
        if records[f"IMU{index + 1}"]:
            yield topic.converted("vibration", {"clips": topic.get(f"Clip{index}")})


def _escs(records: Records) -> Iterator[Topic]:
    numbers = records["ESC"].get("Instance", "I")
    outputs = {
        int(index) + 1: records["ESC"].rows(numbers == index)
        for index in np.unique(numbers[np.isin(numbers, range(32))])
    } or {number: records[f"ESC{number}"] for number in range(1, 9) if records[f"ESC{number}"]}
    for output, motor in signals.motors_at(outputs, records.info.get("motor_outputs", "")).items():
        topic = outputs[output]
        fields = {
            # The first format, which had no total, held thousands.
            "rpm": topic.get("RPM") * (1 if "CTot" in topic.fields else 1000),
            "current": topic.get("Curr"),
            "voltage": topic.get("Volt"),
            "temperature": topic.get("Temp"),
        }
        yield signals.esc(topic, motor, fields)


def _airspeed(topic: Topic) -> Topic:
    fields = {"airspeed": measured(topic.get("Airspeed"))}
    if not np.isnan(fields["airspeed"]).all():
        primary = topic.get("Pri", "Primary")
        fields["in_use"] = topic.get("U") * ((primary == topic.instance) | np.isnan(primary))
    return topic.converted("airspeed", fields)


def _ranges(records: Records) -> Iterator[Topic]:
    finders = [(one, "") for one in records.instances("RFND", "Instance").values()]
    if "Dist1" in records["RFND"].fields:
        finders = [(replace(records["RFND"], instance=index), str(index + 1)) for index in (0, 1)]
    for topic, suffix in finders:
        distance, status = topic.get(f"Dist{suffix}"), topic.get(f"Stat{suffix}")
        orientation = topic.get(f"Orient{suffix}")
        valid = np.where(np.isnan(status), distance > 0, status == _GOOD)
        valid &= (orientation == DOWNWARD) | np.isnan(orientation)
        yield topic.converted("range", {"distance": only(distance, valid)})
    sonars = ("SONAR_ENABLE", "RNGFND_TYPE", "RNGFND1_TYPE")
    if not finders and any(records.parameters.get(name, 0) > 0 for name in sonars):
        tuning = records["CTUN"]
        yield tuning.converted("range", {"distance": positive(tuning.get("SAlt", "SonAlt"))})
