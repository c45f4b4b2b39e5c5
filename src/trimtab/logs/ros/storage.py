"""The messages of a bag's files, in the order of recording.

`rosbags` reads ROS 1 bags and MCAP by the index at their end, which a recorder that was killed has
not written, and refuses an MCAP file of ROS 1 messages. Their records are therefore walked here.
"""

import bz2
import io
import shutil
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import lz4.frame
from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader

from trimtab.errors import TrimtabError
from trimtab.logs.ros.read import MCAP, ROS1
from trimtab.room import check_room

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ZSTD = b"\x28\xb5\x2f\xfd"
_UNPACK = {"bz2": bz2.decompress, "lz4": lz4.frame.decompress, "zstd": zstd.decompress}
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(2, 7)  # MCAP's


class Channel(NamedTuple):
    """`encoding` is `ros1`, `cdr` or another. `definition` is that of the `type`, if known."""

    topic: str
    type: str
    encoding: str
    definition: str


class Message(NamedTuple):
    channel: Channel
    received: int  # ns
    data: bytes


def messages(path: Path) -> Iterator[Message]:
    """It raises any error at all where the file is cut short or damaged."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        if file.read(len(_ZSTD)) == _ZSTD:
            plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), "bag")
            with zstd.open(path) as packed, plain.open("wb") as out:
                shutil.copyfileobj(packed, out)
            path, file = plain, stack.enter_context(plain.open("rb"))
        file.seek(0)
        head = file.read(len(ROS1))
        if head == ROS1:
            yield from _ros1(file, {})
            return
        file.seek(len(MCAP))
        for one in _mcap(file, {}, {}) if head.startswith(MCAP) else _sqlite(path):
            packed_alone = one.channel.encoding == "cdr" and one.data.startswith(_ZSTD)
            yield one._replace(data=zstd.decompress(one.data)) if packed_alone else one


def _sqlite(path: Path) -> Iterator[Message]:
    reader = Sqlite3Reader(path)
    reader.open()
    try:
        channels = {
            one.id: Channel(one.topic, one.msgtype, "cdr", one.msgdef.data)
            for one in reader.connections
        }
        for connection, received, data in reader.messages(reader.connections):
            yield Message(channels[connection.id], received, bytes(data))
    finally:
        reader.close()


def _ros1(file: IO[bytes], channels: dict[bytes, Channel]) -> Iterator[Message]:
    while size := file.read(4):
        header = _fields(_exactly(file, int.from_bytes(size, "little")))
        if header["op"] == _ROS1_CHUNK and header["compression"] == b"none":
            _exactly(file, 4)  # Its records follow, also where its size was never filled in.
            continue
        data = _sized(file, "<I")
        if header["op"] == _ROS1_CHUNK:
            (unpacked,) = struct.unpack("<I", header["size"])
            yield from _ros1(_chunk(header["compression"].decode(), data, unpacked), channels)
        elif header["op"] == _ROS1_CONNECTION:
            about = {key: value.decode(errors="replace") for key, value in _fields(data).items()}
            topic = header["topic"].decode(errors="replace")
            channel = Channel(topic, about["type"], "ros1", about["message_definition"])
            channels[header["conn"]] = channel
        elif header["op"] == _ROS1_MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", header["time"])
            yield Message(channels[header["conn"]], seconds * 10**9 + nanoseconds, data)


def _fields(header: bytes) -> dict[str, bytes]:
    fields, file = {}, io.BytesIO(header)
    while file.tell() < len(header):
        key, _, value = _sized(file, "<I").partition(b"=")
        fields[key.decode()] = value
    return fields


def _mcap(
    file: IO[bytes], schemas: dict[int, tuple[str, str]], channels: dict[int, Channel]
) -> Iterator[Message]:
    while kind := file.read(1):
        record = io.BytesIO(_sized(file, "<Q"))
        if kind[0] == _MESSAGE:
            channel, _, received, _ = struct.unpack("<HIQQ", record.read(22))
            yield Message(channels[channel], received, record.read())
        elif kind[0] == _CHUNK:
            unpacked = struct.unpack("<QQQI", record.read(28))[2]
            chunk = _chunk(_text(record), _sized(record, "<Q"), unpacked)
            yield from _mcap(chunk, schemas, channels)
        elif kind[0] == _SCHEMA:
            (key,), name, _ = struct.unpack("<H", record.read(2)), _text(record), _text(record)
            schemas[key] = name, _text(record)
        elif kind[0] == _CHANNEL:
            key, schema = struct.unpack("<HH", record.read(4))
            name, definition = schemas.get(schema, ("", ""))
            channels[key] = Channel(_text(record), name, _text(record), definition)
        elif kind[0] == _FOOTER:
            return
    if not isinstance(file, io.BytesIO):
        raise EOFError


def _chunk(compression: str, data: bytes, size: int) -> io.BytesIO:
    check_room(2 * size, "one chunk of the bag", "check the file")
    if compression and compression not in _UNPACK:
        raise TrimtabError("its chunks are compressed in a way that is not read; convert it")
    return io.BytesIO(_UNPACK[compression](data) if compression else data)


def _text(file: IO[bytes]) -> str:
    return _sized(file, "<I").decode(errors="replace")


def _sized(file: IO[bytes], layout: str) -> bytes:
    return _exactly(file, *struct.unpack(layout, file.read(struct.calcsize(layout))))


def _exactly(file: IO[bytes], size: int) -> bytes:
    """A damaged size must not be allocated."""
    if size > 2**20:
        here = file.tell()
        if size > file.seek(0, io.SEEK_END) - here:
            raise EOFError
        file.seek(here)
    if len(data := file.read(size)) < size:
        raise EOFError
    return data
