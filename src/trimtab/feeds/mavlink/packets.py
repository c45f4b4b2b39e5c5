"""From the bytes of a link to messages, which pymavlink checks and decodes.

The packets are found here. After a false start pymavlink's parser skips the whole length that the
start claims, with any sound packets inside it; this one goes on at the next byte.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from pymavlink.dialects.v20 import common

_V1, _V2 = common.PROTOCOL_MARKER_V1, common.PROTOCOL_MARKER_V2
_START = re.compile(b"[%c%c]" % (_V1, _V2))
_SHORTEST, _SIGNED = 9, common.MAVLINK_IFLAG_SIGNED


class Message(NamedTuple):
    """`sender` is the system and the component, `fields` are the scalar ones, and `received` is
    in seconds on any clock."""

    name: str
    sender: tuple[int, int]
    fields: Mapping[str, float]
    received: float


class PacketParser:
    """Gives the messages with the `wanted` names. `skipped` counts the bytes of no packet."""

    def __init__(self, wanted: Collection[str]) -> None:
        self._decoder = common.MAVLink(None)
        self._wanted = {getattr(common, f"MAVLINK_MSG_ID_{name}") for name in wanted}
        self._rest, self._in_sync, self.skipped = b"", False, 0

    def take(self, data: bytes, received: float) -> Iterator[Message]:
        data, at = self._rest + data, 0
        while found := _START.search(data, at):
            self._skip(found.start() - at)
            at = found.start()
            if len(data) < at + _SHORTEST or len(data) < (end := at + _size(data[at : at + 3])):
                break
            number = (
                data[at + 5]
                if data[at] == _V1
                else int.from_bytes(data[at + 7 : at + 10], "little")
            )
            # A packet of another dialect has an unknown checksum, so only its framing is checked.
            framed = self._in_sync and (end == len(data) or data[end] in (_V1, _V2))
            if framed and number not in self._wanted:
                at = end
            elif number in common.mavlink_map and (message := self._decode(data[at:end], received)):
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
        except common.MAVError:
            return None
        pairs = ((name, getattr(one, name)) for name in one.fieldnames)
        fields = {name: value for name, value in pairs if isinstance(value, int | float)}
        return Message(
            one.get_type(), (one.get_srcSystem(), one.get_srcComponent()), fields, received
        )


def _size(start: bytes) -> int:
    mark, payload, flags = start
    if mark == _V1:
        return int(common.HEADER_LEN_V1 + payload + 2)
    signature = common.MAVLINK_SIGNATURE_BLOCK_LEN if flags & _SIGNED else 0
    return int(common.HEADER_LEN_V2 + payload + 2 + signature)
