"""MAVLink telemetry logs as the common streams."""

from collections.abc import Iterator, Mapping

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.logs.autopilot import ardupilot_info, mavlink, px4_motors, signals, states
from trimtab.logs.autopilot.mavlink import FIX, SENSORS, WANTED
from trimtab.logs.autopilot.mavlink_vehicle import (
    ARDUPILOT,
    NO_AUTOPILOT,
    Vehicle,
    by_port,
    parameter_values,
)
from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.signals import EARLIEST_DATE, commonest, positive
from trimtab.logs.autopilot.tlog_clock import find_clock, with_receipt_times
from trimtab.logs.autopilot.tlog_records import read_packets
from trimtab.logs.autopilot.topic import NOTHING, RawLog, Topic, changes
from trimtab.logs.autopilot.wiring import as_flown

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

    def said(name: str) -> list[tuple[int, float, str]]:
        rows = zip(topics[name].position.tolist(), topics[name].time.tolist(), strict=True)
        return [(at, time, packets.texts[at]) for at, time in rows]

    texts, autopilot = said("STATUSTEXT"), commonest(topics["HEARTBEAT"].get("autopilot"))
    values = parameter_values(topics["PARAM_VALUE"], autopilot).tolist()
    parameters = Parameters(
        (*one, value) for one, value in zip(said("PARAM_VALUE"), values, strict=True)
    )
    vehicle = _described(Vehicle(autopilot, parameters), topics, [text for _, _, text in texts])
    raw = RawLog(
        topics=[*_common_topics(vehicle), _utc(topics, sent, packets.epoch)],
        texts=texts,
        info=vehicle.info,
        damage=packets.damage,
        cut=packets.cut,
        warnings=[*warnings, *clock.warnings],
        restarts=clock.restarts,
        parameters=parameters,
        unreadable=packets.refused,
    )
    if autopilot == ARDUPILOT:
        return as_flown(raw, ardupilot_info.motor_outputs)
    return as_flown(raw, lambda one: px4_motors.wired(one, raw.info.get("motor_bank", ""))[1])


def _vehicle(topics: _Topics) -> tuple[float, list[str]]:
    """The autopilot that sent the most samples. A gimbal or a companion sends some too."""
    beats = topics["HEARTBEAT"]
    autopilots = np.unique(beats.get("sender")[beats.get("autopilot") != NO_AUTOPILOT])
    senders = np.concatenate([topics[name].get("sender") for name in SENSORS])
    flying = senders[np.isin(senders, autopilots)]
    sender = commonest(flying if len(flying) else np.append(senders, autopilots))
    several = len(np.unique(flying // 256)) > 1
    return sender, [f"the log holds several vehicles; system {sender // 256:g} is read"] * several


def _described(vehicle: Vehicle, topics: _Topics, texts: list[str]) -> Vehicle:
    for topic in filter(None, topics.values()):
        for one in by_port(topic):
            vehicle.note(one)
    vehicle.choose()
    if beats := topics["HEARTBEAT"]:
        vehicle.describe(commonest(beats.get("type")), texts)
        vehicle.choose()  # The wiring is now known, and says which port has the motors.
    return vehicle


def _utc(topics: _Topics, received: _Topics, epoch: float) -> Topic:
    """The vehicle's own date, or else the ground station's."""
    stated = topics["SYSTEM_TIME"].rows(
        topics["SYSTEM_TIME"].get("time_unix_usec") > EARLIEST_DATE * 1e6
    )
    if stated:
        return stated.converted("utc", {"utc": stated.get("time_unix_usec") / 1e6})
    beats = topics["HEARTBEAT"]
    arrivals = received["HEARTBEAT"].time[received["HEARTBEAT"].preceding(beats)]
    return beats.converted("utc", {"utc": epoch + arrivals})


def _common_topics(vehicle: Vehicle) -> Iterator[Topic]:
    for name, topic in vehicle.sent.items():
        if name in mavlink.RECEIVERS:
            topic = topic.rows(changes(positive(topic.get("time_usec")), *map(topic.get, FIX)))
        for one in filter(mavlink.is_fitted, mavlink.convert(topic, vehicle)):
            if one.name == "imu":
                yield _with_clipping(one, vehicle.sent.get("VIBRATION", NOTHING))
            elif one.name == "link":
                yield from states.link([one])
            else:
                yield states.on_change(one) if one.name in ("mode", "hovering") else one


def _with_clipping(imu: Topic, vibration: Topic) -> Topic:
    if not len(vibration):
        return imu
    rose = signals.rises(vibration.get(f"clipping_{imu.instance}"))
    return imu.converted("imu", {**imu.fields, "clipped": rose[vibration.following(imu)]})
