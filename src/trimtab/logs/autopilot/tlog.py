"""MAVLink telemetry logs as the common streams."""

from collections.abc import Iterator, Mapping

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.logs.autopilot import mavlink, signals
from trimtab.logs.autopilot.ardupilot_info import FIRMWARE
from trimtab.logs.autopilot.mavlink import ARDUPILOT, FIX, NO_AUTOPILOT, PX4, SENSORS, STATES
from trimtab.logs.autopilot.signals import positive
from trimtab.logs.autopilot.tlog_clock import find_clock, with_receipt_times
from trimtab.logs.autopilot.tlog_records import read_packets
from trimtab.logs.autopilot.topic import RawLog, Topic, changes

WANTED = (*SENSORS, *STATES, "STATUSTEXT", "SYSTEM_TIME")

_Topics = Mapping[str, Topic]


def read_capture(content: bytes) -> RawLog:
    """MAVLink with no stamps between the packets, as a serial port gives it."""
    return read_tlog(content, stamped=False)


def read_tlog(content: bytes, *, stamped: bool = True) -> RawLog:
    packets = read_packets(content, WANTED, stamped=stamped)
    if not packets.topics:
        raise TrimtabError("the telemetry log holds no sound message; copy it again")
    sender, warnings = _vehicle(packets.topics)
    sent = {name: one.rows(one.get("sender") == sender) for name, one in packets.topics.items()}
    if not stamped:
        sent = with_receipt_times(sent)
    clock = find_clock(sent.values())
    topics = {name: clock.apply(one) for name, one in sent.items()}
    status = topics["STATUSTEXT"]
    texts = [
        (at, time, packets.texts[at])
        for at, time in zip(status.position.tolist(), status.time.tolist(), strict=True)
    ]
    autopilot = _mode(topics["HEARTBEAT"].get("autopilot"))
    return RawLog(
        topics=list(_common_topics(topics, autopilot)),
        texts=texts,
        info=_info(topics["HEARTBEAT"], autopilot, [text for _, _, text in texts]),
        damage=packets.damage,
        cut=packets.cut,
        warnings=[*warnings, *clock.warnings],
        restarts=clock.restarts,
    )


def _mode(values: Floats) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[np.argmax(counts)]) if len(values) else np.nan


def _vehicle(topics: _Topics) -> tuple[float, list[str]]:
    """The autopilot that sent the most samples. A gimbal or a companion sends some too."""
    beats = topics["HEARTBEAT"]
    autopilots = np.unique(beats.get("sender")[beats.get("autopilot") != NO_AUTOPILOT])
    senders = np.concatenate([topics[name].get("sender") for name in SENSORS])
    flying = senders[np.isin(senders, autopilots)]
    sender = _mode(flying if len(flying) else np.append(senders, autopilots))
    several = len(np.unique(flying // 256)) > 1
    return sender, [f"the log holds several vehicles; system {sender // 256:g} is read"] * several


def _info(beats: Topic, autopilot: float, texts: list[str]) -> dict[str, str]:
    if not len(beats):
        return {}
    named = (found[0].partition(" (")[0] for text in texts if (found := FIRMWARE.search(text)))
    family = "ArduPilot" if autopilot == ARDUPILOT else "PX4" if autopilot == PX4 else "MAVLink"
    return {
        "firmware": next(named, family),
        "vehicle": signals.vehicle_kind(_mode(beats.get("type"))),
    }


def _common_topics(topics: _Topics, autopilot: float) -> Iterator[Topic]:
    counts = {name: len(topic) for name, topic in topics.items()}
    imu = max(mavlink.first_imus(autopilot), key=counts.__getitem__)
    for name, topic in topics.items():
        if name in mavlink.RECEIVERS:
            topic = topic.rows(changes(positive(topic.get("time_usec")), *map(topic.get, FIX)))
        for one in filter(mavlink.is_fitted, mavlink.convert(topic, counts, imu, autopilot)):
            yield _with_clipping(one, topics["VIBRATION"]) if one.name == "imu" else one


def _with_clipping(imu: Topic, vibration: Topic) -> Topic:
    if not len(vibration):
        return imu
    rose = signals.rises(vibration.get(f"clipping_{imu.instance}"))
    return imu.converted("imu", {**imu.fields, "clipped": rose[vibration.following(imu)]})
