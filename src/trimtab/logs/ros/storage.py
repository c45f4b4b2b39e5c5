"""The messages of a bag's files, in the order of recording.

`rosbags` reads ROS 1 bags and MCAP by the index at their end, which a recorder that was killed has
not written, and refuses an MCAP file of ROS 1 messages or an SQLite file that is cut short. Their
records are therefore walked here.
"""

import bz2
import io
import sqlite3
import struct
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import IO, NamedTuple

import lz4.frame

from trimtab.errors import TrimtabError
from trimtab.logs.ros.read import MCAP, ROS1
from trimtab.room import check_room

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ZSTD = b"\x28\xb5\x2f\xfd"
_UNPACKERS = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}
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


class _Chunk(NamedTuple):
    compression: str
    length: int  # bytes
    unpacked: int
    crc: int = 0  # of the unpacked bytes, or 0 if there is none


def messages(path: Path) -> Iterator[Message | None]:
    """None stands for a damaged chunk. It raises any error at all where it cannot go on."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        if file.read(len(_ZSTD)) == _ZSTD:
            plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), "bag")
            with zstd.open(path) as packed, plain.open("wb") as out, suppress(EOFError):
                while block := packed.read1(2**20):
                    out.write(block)
            path, file = plain, stack.enter_context(plain.open("rb"))
        file.seek(0)
        head = file.read(len(ROS1))
        if head == ROS1:
            yield from _ros1(file, {})
            return
        file.seek(len(MCAP))
        for one in _mcap(file, {}, {}) if head.startswith(MCAP) else _sqlite(path):
            if one and one.channel.encoding == "cdr" and one.data.startswith(_ZSTD):
                one = one._replace(data=zstd.decompress(one.data))
            yield one


def _sqlite(path: Path) -> Iterator[Message]:
    # A recorder that was killed may have left its last messages in the write-ahead log.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as base:
        base.execute("PRAGMA writable_schema = ON")  # It then opens a file that is cut short.
        defined = {}
        with suppress(sqlite3.DatabaseError):
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            defined = dict(base.execute(query))
        channels = {
            key: Channel(topic, name, "cdr", defined.get(name, ""))
            for key, topic, name in base.execute("SELECT id, name, type FROM topics")
        }
        query = "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        for key, received, data in base.execute(query):
            yield Message(channels[key], received, bytes(data))


def _ros1(file: IO[bytes], channels: dict[bytes, Channel]) -> Iterator[Message | None]:
    while size := file.read(4):
        header = _fields(_exactly(file, int.from_bytes(size, "little")))
        if header["op"] == _ROS1_CHUNK:
            (length,), compression = struct.unpack("<I", file.read(4)), header["compression"]
            if length:  # In one that was never closed, the records follow as they are.
                (unpacked,) = struct.unpack("<I", header["size"])
                chunk = _Chunk(compression.decode().removesuffix("none"), length, unpacked)
                yield from _within(file, chunk, lambda inner: _ros1(inner, channels))
            continue
        data = _sized(file, "<I")
        if header["op"] == _ROS1_CONNECTION:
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
) -> Iterator[Message | None]:
    while kind := file.read(1):
        if kind[0] == _CHUNK:
            *_, unpacked, crc = struct.unpack("<QQQQI", file.read(36))
            chunk = _Chunk(_text(file), int.from_bytes(_exactly(file, 8), "little"), unpacked, crc)
            yield from _within(file, chunk, lambda inner: _mcap(inner, schemas, channels))
            continue
        record = io.BytesIO(_sized(file, "<Q"))
        if kind[0] == _MESSAGE:
            channel, _, received, _ = struct.unpack("<HIQQ", record.read(22))
            yield Message(channels[channel], received, record.read())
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


def _within(
    file: IO[bytes], chunk: _Chunk, walk: Callable[[IO[bytes]], Iterator[Message | None]]
) -> Iterator[Message | None]:
    """The messages of the chunk whose data come next, as far as they can be read."""
    if chunk.compression and chunk.compression not in _UNPACKERS:
        raise TrimtabError("its chunks are compressed in a way that is not read; convert it")
    data = file.read(length := min(chunk.length, _left(file)))
    check_room(2 * chunk.unpacked, "one chunk of the bag", "check the file")
    try:
        if chunk.compression:
            data = _UNPACKERS[chunk.compression]().decompress(data, chunk.unpacked)
        if length == chunk.length and chunk.crc not in (0, zlib.crc32(data)):
            yield None
        else:
            yield from walk(io.BytesIO(data))
    except Exception:  # The decompressors raise many kinds.
        if length == chunk.length:
            yield None
    if length < chunk.length:
        raise EOFError


def _text(file: IO[bytes]) -> str:
    return _sized(file, "<I").decode(errors="replace")


def _sized(file: IO[bytes], layout: str) -> bytes:
    return _exactly(file, *struct.unpack(layout, file.read(struct.calcsize(layout))))


def _exactly(file: IO[bytes], size: int) -> bytes:
    """A damaged size must not be allocated."""
    if (size > 2**20 and size > _left(file)) or len(data := file.read(size)) < size:
        raise EOFError
    return data


def _left(file: IO[bytes]) -> int:
    here, end = file.tell(), file.seek(0, io.SEEK_END)
    return end - file.seek(here)
