"""PX4's ULog format.

pyulog decodes the definitions, the messages and each topic's first sample. That gives the layout of
the topic's other samples, which are then read all at once.
"""

import io
import math
import re
import struct
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.logs.autopilot import px4
from trimtab.logs.autopilot.fields import fields_of, gather
from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.px4_events import event_texts
from trimtab.logs.autopilot.px4_motors import wired
from trimtab.logs.autopilot.px4_topics import Topics
from trimtab.logs.autopilot.signals import board_id, px4_release, vehicle_info
from trimtab.logs.autopilot.topic import RawLog, Topic
from trimtab.logs.autopilot.ulog_records import HEADER_SIZE, Framing, record_end, walk
from trimtab.logs.autopilot.wiring import as_flown

MAGIC = b"ULog\x01\x12\x35"
_ENCRYPTED = b"ULogEnc"
SIGNATURE = re.compile(MAGIC + b"|" + _ENCRYPTED)
_SAMPLE_HEAD = 5  # bytes
_PARAMETER = re.compile(rb"(int32_t|float) (\w+)")
_SAME_MOMENT = 0.02  # s


def read_ulog(content: bytes) -> RawLog:
    """One log, or several joined end to end."""
    if content.startswith(_ENCRYPTED):
        raise TrimtabError("this ULog file is encrypted; decrypt it with its key first")
    if len(content) < HEADER_SIZE:
        raise TrimtabError("the ULog file ends inside its header; copy it from the vehicle again")
    starts = [found.start() for found in re.finditer(MAGIC, content)]
    parts = [
        _read_part(content, start, stop)
        for start, stop in zip(starts, [*starts[1:], len(content)], strict=True)
        if stop - start >= HEADER_SIZE
    ]
    return RawLog(
        topics=[topic for part in parts for topic in part.topics],
        texts=[text for part in parts for text in part.texts],
        info=parts[0].info if parts else {},
        damage=[gap for part in parts for gap in part.damage],
        cut=any(part.cut for part in parts),
        warnings=[warning for part in parts for warning in part.warnings],
        parameters=parts[0].parameters if len(parts) == 1 else _joined(parts),
        unreadable=[name for part in parts for name in part.unreadable],
    )


def _joined(parts: Iterable[RawLog]) -> Parameters:
    return Parameters(
        (position, time, name, value)
        for part in parts
        for name, settings in part.parameters.history.items()
        for position, time, value in settings
    )


def _settings(content: bytes, framing: Framing) -> Iterator[tuple[int, float, str, float]]:
    """A parameter's record has no time: it takes that of the samples around it."""
    for at in framing.others["P"]:
        end = at + 4 + content[at + 3]
        if (key := _PARAMETER.fullmatch(content, at + 4, end)) and end + 4 <= record_end(
            content, at
        ):
            value = struct.unpack_from("<f" if key[1] == b"float" else "<i", content, end)[0]
            yield at, math.nan, key[2].decode(), float(value)


def _read_part(content: bytes, start: int, stop: int) -> RawLog:
    framing = walk(content, start, stop)
    _check_flags(content, framing)
    wanted = _subscriptions(content, framing)
    records = [
        *framing.others["F"],
        *framing.others["I"],
        *wanted.values(),
        *(int(framing.data[number][0]) for number in wanted),
    ]
    decoded = _decode(content[start : start + HEADER_SIZE], content, records)
    topics = list(_topics(decoded, content, framing))
    lost = sorted(
        {_subscribed(content, at) for at in wanted.values()} - {one.name for one in topics}
    )
    parameters = Parameters(_settings(content, framing))
    named = Topics(topics, parameters, _info(decoded, parameters))
    common, info = px4.common_topics(named)
    warnings = [f"skipped {len(lost)} of the topics, whose definitions are damaged"] if lost else []
    if _long_value(content, framing, b"hardfault_plain"):
        warnings.append(
            "the log holds the dump of a hard fault: the autopilot's own software crashed; "
            "pyulog's `ulog_info -m hardfault_plain` prints it"
        )
    texts = _texts(content, framing, named.first("event"))
    raw = RawLog(common, texts, info, framing.damage, framing.cut, warnings, (), parameters, lost)
    return as_flown(raw, lambda values: wired(values, info.get("motor_bank", ""))[1])


def _texts(content: bytes, framing: Framing, events: Topic) -> list[tuple[int, float, str]]:
    texts, twins = [], []
    for kind, stamp in (("L", 4), ("C", 6)):  # A tagged message has its tag before the stamp.
        for at in framing.others[kind]:
            if (end := record_end(content, at)) >= at + stamp + 8:
                time = int.from_bytes(content[at + stamp : at + stamp + 8], "little") / 1e6
                text = content[at + stamp + 8 : end].decode("utf-8", "replace")
                texts.append((at, time, text.strip()))
                twins += [time] * text.endswith("\t")  # which marks one that is an event too
    packed = _long_value(content, framing, b"metadata_events") if events else b""
    twins.sort()
    for event in event_texts(events, packed) if packed else ():
        at = bisect_left(twins, event[1] - _SAME_MOMENT)
        if at < len(twins) and twins[at] < event[1] + _SAME_MOMENT:
            del twins[at]
        else:
            texts.append(event)
    return texts


def _long_value(content: bytes, framing: Framing, name: bytes) -> bytes:
    """A value that is written in several records."""
    keys = ((at, at + 5 + content[at + 4]) for at in framing.others["M"])
    return b"".join(
        content[end : record_end(content, at)]
        for at, end in keys
        if content.endswith(b" " + name, at, end)
    )


def _check_flags(content: bytes, framing: Framing) -> None:
    for at in framing.others["B"][:1]:
        # Bit 0 announces appended data, which the walk finds by itself.
        if int.from_bytes(content[at + 11 : at + 19], "little") > 1:
            raise TrimtabError(
                f"byte {at + 11}: the ULog header asks for a feature that this reader lacks; "
                "update Trimtab, or copy the file again if it may be damaged"
            )


def _subscriptions(content: bytes, framing: Framing) -> dict[int, int]:
    """By message id, the record that names each wanted topic that has samples."""
    wanted: dict[int, int] = {}
    names = {at: _subscribed(content, at) for at in framing.others["A"]}
    # This large topic is needed only for the vibration, where no other has that.
    topics = px4.TOPICS | (
        {"estimator_status"} if "vehicle_imu_status" not in names.values() else set()
    )
    for at, name in names.items():
        number = int.from_bytes(content[at + 4 : at + 6], "little")
        if name in topics and number in framing.data:
            wanted.setdefault(number, at)
    return wanted


def _subscribed(content: bytes, at: int) -> str:
    return content[at + 6 : record_end(content, at)].decode("latin-1")


def _decode(header: bytes, content: bytes, records: Iterable[int]) -> Any:
    from pyulog import core

    # pyulog prints its complaints. Redirecting the output would take other threads' with it.
    core.print = lambda *_, **__: None
    sound = io.BytesIO()
    sound.write(header)
    sound.writelines(content[at : record_end(content, at)] for at in records)
    sound.seek(0)
    try:
        return core.ULog(sound)
    except Exception as error:  # pyulog lets whatever a bad definition causes pass through.
        raise TrimtabError(
            "the ULog file's definitions are damaged; copy it from the vehicle again"
        ) from error


def _topics(decoded: Any, content: bytes, framing: Framing) -> Iterator[Topic]:
    for data in decoded.data_list:
        if "timestamp" in data.data:
            position = framing.data[data.msg_id]
            layout = np.dtype([(name, first.dtype) for name, first in data.data.items()])
            fields = fields_of(gather(content, position + _SAMPLE_HEAD, layout))
            yield Topic(data.name, position, fields["timestamp"] / 1e6, fields, data.multi_id)


def _info(decoded: Any, parameters: Parameters) -> dict[str, str]:
    stated = decoded.msg_info_dict
    firmware, release = str(stated.get("sys_name", "PX4")), stated.get("ver_sw_release")
    firmware += px4_release(release) if isinstance(release, int) else ""
    kinds = [parameters.get("MAV_TYPE")]
    kinds += [one.data["system_type"][-1] for one in decoded.data_list if "system_type" in one.data]
    kind = next((vehicle_info(number, parameters) for number in kinds if number), {})
    board, serial = (str(stated.get(key, "")) for key in ("ver_hw", "sys_uuid"))
    return {
        "firmware": firmware,
        **kind,
        "autopilot": "px4",
        "board": board,
        "id": board_id(serial),
    }
