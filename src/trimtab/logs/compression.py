"""Streaming decompression of gzip, xz and bzip2, which keeps whatever comes before any damage.

The standard library's file classes are not used: they discard the data of a read that fails.
"""

import bz2
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from trimtab.errors import TrimtabError

FREE_SIZE, MOST_RATIO = 2**28, 200  # A file may unpack to FREE_SIZE + MOST_RATIO * its own size.
_INPUT = 2**12  # bytes decompressed at once, and so the most that damage costs of what precedes it
_OUTPUT = 2**20  # bytes
_MEMBER_COST = 2**11  # bytes


class ByteStream:
    """Chunks of bytes as a file that can be peeked at, and that seeks only forwards."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks, self._buffer, self._position = iter(chunks), memoryview(b""), 0

    def peek(self, size: int) -> bytes:
        while len(self._buffer) < size and (chunk := next(self._chunks, None)) is not None:
            self._buffer = memoryview(bytes(self._buffer) + chunk)
        return bytes(self._buffer[:size])

    def chunks(self, size: int = sys.maxsize) -> Iterator[bytes]:
        """The next `size` bytes, or as many as there are."""
        while size > 0 and self.peek(1):
            chunk, self._buffer = bytes(self._buffer[:size]), self._buffer[size:]
            size, self._position = size - len(chunk), self._position + len(chunk)
            yield chunk

    def unread(self, data: bytes) -> None:
        self._buffer = memoryview(data + self._buffer)
        self._position -= len(data)

    def read(self, size: int) -> bytes:
        return b"".join(self.chunks(size))

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        for _ in self.chunks(position - self._position):
            pass


@dataclass
class Integrity:
    """What unpacking has found so far of a file, and of the `archive` around it.

    `corrupt` data may be wrong from some unknown byte on, since a decompressor notices damage
    late, and often only by the checksum at the end.
    """

    archive: "Integrity | None" = None
    cut: bool = False
    corrupt: bool = False

    def is_corrupt(self) -> bool:
        return self.corrupt or (self.archive is not None and self.archive.is_corrupt())

    def warnings(self) -> list[str]:
        if self.is_corrupt():
            return [
                "the compressed data are damaged: the log is read as far as the first damage that "
                "shows, and values before that may be wrong too; copy the file again if you can"
            ]
        if self.cut:
            return ["the compressed data are cut short; everything before the cut is read"]
        if self.archive and self.archive.warnings():
            return ["the archive is cut short; whatever came after the cut is lost"]
        return []


class Allowance:
    """Counts the bytes unpacked from `file`, at every level of nesting, and stops a bomb.

    The allowance grows with the position reached in the file, so that a large bomb is refused as
    early as a small one. Autopilot logs compress by a factor of about 2 to 5.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._spent = file, 0

    def spend_on_member(self) -> None:
        """Millions of empty members are a bomb too."""
        self.spend(_MEMBER_COST)

    def spend(self, size: int) -> None:
        self._spent += size
        if self._spent > FREE_SIZE + MOST_RATIO * self._file.tell():
            raise TrimtabError(
                f"unpacks to more than the limit of {FREE_SIZE >> 20} MiB plus {MOST_RATIO} times "
                "its own size; if it is a real log, unpack it first"
            )


class Codec(NamedTuple):
    signature: re.Pattern[bytes]
    decompressor: Callable[[], Any]


_CODECS = (
    Codec(re.compile(rb"\x1f\x8b\x08"), lambda: zlib.decompressobj(16 + zlib.MAX_WBITS)),
    Codec(re.compile(rb"\xfd7zXZ\x00"), lzma.LZMADecompressor),
    Codec(re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)"), bz2.BZ2Decompressor),
)


def find_codec(head: bytes) -> Codec | None:
    return next((codec for codec in _CODECS if codec.signature.match(head)), None)


def file_chunks(file: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: file.read(2**16), b"")


def decompress_all(
    codec: Codec, source: ByteStream, integrity: Integrity, allowance: Allowance
) -> Iterator[bytes]:
    """Each member of a compressed file in turn. Zeros may pad them, as xz and tapes do."""
    while codec.signature.match(source.peek(16)):
        yield from decompress(codec.decompressor(), source, integrity, allowance)
        if integrity.corrupt:
            return
        source.unread(next(filter(None, (one.lstrip(b"\0") for one in source.chunks())), b""))
    integrity.cut |= bool(source.peek(1))


def decompress(
    decompressor: Any, source: ByteStream, integrity: Integrity, allowance: Allowance
) -> Iterator[bytes]:
    """One compressed stream. `source` is left at its end."""
    output = b""
    while not decompressor.eof:
        # With a full output, zlib hands the rest of its input back; the others keep it.
        full = len(output) == _OUTPUT
        data = getattr(decompressor, "unconsumed_tail", b"") if full else source.read(_INPUT)
        before = decompressor.copy() if hasattr(decompressor, "copy") else None
        try:
            output = decompressor.decompress(data, _OUTPUT)
        except (zlib.error, lzma.LZMAError, OSError):
            integrity.corrupt = True
            # The failed call's output is lost. Only zlib can go back and take it byte by byte.
            with suppress(zlib.error):
                yield from (before.decompress(bytes([one])) for one in data) if before else ()
            return
        if not (full or data or output):
            integrity.cut = True
            return
        allowance.spend(len(output))
        yield output
    source.unread(decompressor.unused_data)
