"""The packets of a MAVLink file: each after a ground station's time stamp, or back to back.

pymavlink supplies the layout and the checksum seed of each message. The packets are found and
checked here, a message type at a time, which is much faster and resynchronises after any damage.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Flags, Ints
from trimtab.logs.autopilot.fields import gaps, gather, text_of
from trimtab.logs.autopilot.mavlink import SENSORS, STATES
from trimtab.logs.autopilot.topic import Topic

V1, V2 = 0xFE, 0xFD
_STAMP = 8  # bytes of big-endian microseconds
_START = re.compile(rb"\x00(?=.{7}[\xfd\xfe])", re.DOTALL)
MARK = re.compile(rb"[\xfd\xfe]")
_SYNC_RECORDS = 4  # This many records in a row show that a file is a telemetry log.
_LONGEST_RECORD = 288
_LONGEST_LOG = 30 * 86400.0  # s

_Bytes = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class DecodedPackets:
    """Each topic is one message type; its time is that of receipt, in seconds since the first
    record, and its field `sender` holds the system and the component as 256 * system + component.
    `texts` are by position. `epoch` is the first record's Unix time, or 0 with no stamps. `refused`
    are the types whose every packet fails its checksum.
    """

    topics: dict[str, Topic]
    texts: dict[int, str]
    damage: list[tuple[int, int]]
    cut: bool
    epoch: float = 0.0
    refused: Sequence[str] = ()


def is_tlog(head: bytes) -> bool:
    return any(_chained(head, found.start(), _STAMP) for found in _START.finditer(head, 0, 4096))


def is_capture(head: bytes) -> bool:
    """Packets back to back. Text in some code pages chains too, so checksums must confirm it."""
    if not any(_chained(head, found.start(), 0) for found in MARK.finditer(head)):
        return False
    topics = read_packets(head, (*SENSORS, *STATES), stamped=False).topics
    return sum(map(len, topics.values())) > 1


def _chained(head: bytes, at: int, stamp_size: int) -> bool:
    """Whether `_SYNC_RECORDS` records follow each other from `at`, with stamps within a day."""
    first = int.from_bytes(head[at : at + stamp_size])
    for _ in range(_SYNC_RECORDS):
        stamp, at = int.from_bytes(head[at : at + stamp_size]), at + stamp_size
        if len(head) < at + 3 or head[at] not in (V1, V2) or abs(stamp - first) > 86400e6:
            return False
        at += packet_size(*head[at : at + 3])
    return True


def packet_size(mark: Any, payload: Any, flags: Any) -> Any:
    """From a packet's first three bytes, as integers or as arrays of them."""
    signature = 13 * (flags & 1)
    return 8 + payload + (mark == V2) * (4 + signature)


def read_packets(content: bytes, wanted: Collection[str], *, stamped: bool) -> DecodedPackets:
    """Without stamps, every time of receipt is 0."""
    from pymavlink.dialects.v20 import ardupilotmega

    padded = content + bytes(_LONGEST_RECORD)
    buffer = np.frombuffer(padded, dtype=np.uint8)
    stamp_size = _STAMP if stamped else 0
    marks = buffer[stamp_size : len(content)]
    at = stamp_size + np.flatnonzero((marks == V1) | (marks == V2))

    def byte(offset: int) -> Ints:
        return buffer[at + offset].astype(np.int64)

    old, size = byte(0) == V1, byte(1)
    ends = at + packet_size(byte(0), size, byte(2))
    payload = at + np.where(old, 6, 10)
    number = np.where(old, byte(5), byte(7) + 256 * byte(8) + 65536 * byte(9))
    sender = np.where(old, 256 * byte(3) + byte(4), 256 * byte(5) + byte(6)).astype(np.float64)
    kinds = {name: getattr(ardupilotmega, f"MAVLink_{name.lower()}_message") for name in wanted}
    whole = ends <= len(content)
    checked = np.zeros(len(at), dtype=np.bool_)
    for kind in kinds.values():
        rows = np.flatnonzero((number == kind.id) & whole & (size > 0))
        checked[rows] = _crc_matches(
            buffer, at[rows] + 1, payload[rows] + size[rows], kind.crc_extra
        )
    if not checked.any():
        return DecodedPackets({}, {}, [], False)
    # A checksum of 16 bits also fits by chance, and that of an unwanted message is not checked. So
    # a packet must have a likely stamp as well or, with no stamps, lie between two others.
    if stamped:
        received = gather(padded, at - _STAMP, np.dtype(">u8")) / 1e6
        likely = np.abs(received - np.median(received[checked])) < _LONGEST_LOG
    else:
        received = np.zeros(len(at))
        likely = checked | (np.isin(at, ends) & np.isin(ends, np.append(at, len(content))))
    known = np.isin(number, [kind.id for kind in kinds.values()])
    sound = likely & whole & (checked | ~known)
    epoch = float(received[np.argmax(sound)])
    received -= epoch
    topics, texts = {}, dict[int, str]()
    for name, kind in kinds.items():
        rows = np.flatnonzero(sound & (number == kind.id))
        fields = {"sender": sender[rows]}
        for label, values in _decode(padded, payload[rows], size[rows], kind).items():
            if values.dtype.kind == "S":
                texts |= dict(zip(at[rows].tolist(), map(text_of, values.tolist()), strict=True))
            else:
                fields[label] = values.astype(np.float64)
        topics[name] = Topic(name, at[rows], received[rows], fields)
    failed = likely & whole & ~checked
    refused = [
        name
        for name, kind in kinds.items()
        if not topics[name] and np.sum(failed & (number == kind.id)) >= _SYNC_RECORDS
    ]
    damage, cut = gaps(content, at[sound] - stamp_size, ends[sound], _LONGEST_RECORD, b"\0")
    # A capture may start inside one packet, which leaves the next with nothing before it.
    joined_late = not stamped and 0 < at[sound][0] < 2 * _LONGEST_RECORD
    return DecodedPackets(topics, texts, damage[int(joined_late) :], cut, epoch, refused)


def _crc_matches(buffer: _Bytes, starts: Ints, stops: Ints, seed: int) -> Flags:
    """Whether the CRC-16/MCRF4XX of each span and the seed equals the two bytes after the span."""
    table = np.arange(256, dtype=np.uint16)
    for _ in range(8):
        table = (table >> 1) ^ ((table & 1) * 0x8408)
    crc = np.full(len(starts), 0xFFFF, dtype=np.uint16)
    rows = np.arange(len(starts))
    for offset in range(int(np.max(stops - starts, initial=0))):
        rows = rows[starts[rows] + offset < stops[rows]]
        crc[rows] = (crc[rows] >> 8) ^ table[(crc[rows] ^ buffer[starts[rows] + offset]) & 255]
    crc = (crc >> 8) ^ table[(crc ^ seed) & 255]
    return np.asarray(crc == buffer[stops] + 256 * buffer[stops + 1].astype(np.uint16))


def _decode(content: bytes, starts: Ints, sizes: Ints, kind: Any) -> dict[str, NDArray[Any]]:
    """The fields, an array's as `name[0]` and so on. A sender may leave off closing zeros."""
    codes = re.findall(r"(\d*)([a-zA-Z])", kind.unpacker.format)
    layout = np.dtype(
        [
            (label, f"S{count}" if code == "s" else f"{count}<{code}")
            for label, (count, code) in zip(kind.ordered_fieldnames, codes, strict=True)
        ]
    )
    rows = gather(content, starts, layout)
    rows[:, None].view(np.uint8)[np.arange(layout.itemsize) >= sizes[:, None]] = 0
    fields = {label: rows[label] for label in kind.ordered_fieldnames}
    return {
        f"{label}[{index}]" if values.ndim > 1 else label: column
        for label, values in fields.items()
        for index, column in enumerate(values.T if values.ndim > 1 else [values])
    }
