"""From the bytes of a link to messages, which pymavlink checks and decodes.

The packets are found here. After a false start pymavlink's parser skips the whole length that the
start claims, with any sound packets inside it; this one goes on at the next byte.

It is the twin of `tlog_records.read_packets`, which is 9 times as fast over a file, but takes as
long for one datagram as this does for 200. tests/feeds/test_mavlink.py holds the two together.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from pymavlink.dialects.v20 import ardupilotmega as dialect

from trimtab.logs.autopilot.tlog_records import MARK, V1, V2, packet_size

_SHORTEST = 9  # bytes


class Message(NamedTuple):
    """`sender` is the system and the component, `fields` are the numbers, an array's as `name[0]`
    and so on, and `received` is in seconds on any clock. `text` is its field of letters, if any."""

    name: str
    sender: tuple[int, int]
    fields: Mapping[str, float]
    received: float
    text: str = ""


class PacketParser:
    """Gives the messages with the `wanted` names. `skipped` counts the bytes of no packet."""

    def __init__(self, wanted: Collection[str]) -> None:
        self._decoder = dialect.MAVLink(None)
        self._wanted = {getattr(dialect, f"MAVLINK_MSG_ID_{name}") for name in wanted}
        self._rest, self._in_sync, self.skipped = b"", False, 0

    def take(self, data: bytes, received: float) -> Iterator[Message]:
        data, at = self._rest + data, 0
        while found := MARK.search(data, at):
            self._skip(found.start() - at)
            at = found.start()
            if len(data) < at + _SHORTEST or len(data) < (
                end := at + packet_size(*data[at : at + 3])
            ):
                break
            digits = data[at + 5 : at + 6] if data[at] == V1 else data[at + 7 : at + 10]
            number = int.from_bytes(digits, "little")
            # A packet of another dialect has an unknown checksum, so only its framing is checked.
            framed = self._in_sync and (end == len(data) or data[end] in (V1, V2))
            if framed and number not in self._wanted:
                at = end
            elif number in dialect.mavlink_map and (
                message := self._decode(data[at:end], received)
            ):
                at, self._in_sync = end, True
                if number in self._wanted:
                    yield message
            else:
                self._skip(1)
                at += 1
        else:
            self._skip(len(data) - at)
            at = len(data)
        self._rest = data[at:]

    def _skip(self, count: int) -> None:
        self.skipped, self._in_sync = self.skipped + count, self._in_sync and not count

    def _decode(self, packet: bytes, received: float) -> Message | None:
        try:
            one = self._decoder.decode(bytearray(packet))
        except dialect.MAVError:
            return None
        fields, text = dict[str, float](), ""
        for name in one.fieldnames:
            if isinstance(value := getattr(one, name), str):
                text = value
            elif isinstance(value, int | float):
                fields[name] = value
            else:
                fields |= {f"{name}[{index}]": part for index, part in enumerate(value)}
        sender = one.get_srcSystem(), one.get_srcComponent()
        return Message(one.get_type(), sender, fields, received, text)
