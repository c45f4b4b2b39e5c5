"""The entries of a zip file and their data, also when the file is cut short or damaged.

`zipfile` reads only the central directory here. The layout is that of PKWARE's APPNOTE.TXT.
"""

import bz2
import io
import lzma
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any
from zipfile import ZIP_BZIP2, ZIP_DEFLATED, ZIP_LZMA, ZIP_STORED, BadZipFile, ZipFile, ZipInfo

from trimtab.logs.compression import Allowance, ByteStream, Integrity, decompress, file_chunks

SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # the first entry, or the end of an empty archive
_HEADER = struct.Struct("<6xHH4xII4xHH")
# A local header with a plausible version and method, or else the central directory.
_RECORD = re.compile(rb"PK\x03\x04[\x00-\x3f].{3}[\x00-\x63]\x00|PK\x01\x02", re.DOTALL)
_ENCRYPTED, _SIZE_FOLLOWS, _UTF8 = 1, 8, 2048  # flag bits
_NO_CRC = -1
_BLOCK = 2**16  # bytes searched at once
_DECOMPRESSORS: dict[int, Callable[[], Any]] = {
    ZIP_DEFLATED: lambda: zlib.decompressobj(-zlib.MAX_WBITS),
    ZIP_BZIP2: bz2.BZ2Decompressor,
    ZIP_LZMA: lambda: lzma.LZMADecompressor(lzma.FORMAT_ALONE),
}


def entries(file: IO[bytes], integrity: Integrity, allowance: Allowance) -> list[ZipInfo]:
    """From the central directory or, if that is lost, from the header before each entry."""
    with suppress(BadZipFile, ValueError, NotImplementedError, OSError):
        found = ZipFile(file).infolist()
        # In a file cut short, the last directory can be that of an archive stored inside it.
        if min((entry.header_offset for entry in found), default=0) == 0:
            return found
    integrity.cut, found, at = True, [], 0
    while entry := _local_header(file, at):
        allowance.spend_on_member()
        start = file.tell()
        sized = not entry.flag_bits & _SIZE_FOLLOWS and entry.compress_size < 2**32 - 1
        at = _next_record(file, start + entry.compress_size * sized)
        if not sized:
            entry.compress_size, entry.CRC = at - start, _NO_CRC
        found.append(entry)
    return found


def problem(entry: ZipInfo) -> str:
    """Why the entry cannot be read, or nothing."""
    if entry.flag_bits & _ENCRYPTED:
        return "the zip file is encrypted; unpack it with its password first"
    if entry.compress_type not in (ZIP_STORED, *_DECOMPRESSORS):
        return f"zip compression method {entry.compress_type} is not read; unpack it first"
    return ""


def content(
    file: IO[bytes], entry: ZipInfo, integrity: Integrity, allowance: Allowance
) -> Iterator[bytes]:
    """The entry's data, as far as they can be decompressed."""
    if problem(entry) or not _local_header(file, entry.header_offset):
        integrity.corrupt = True
        return
    stored = ByteStream(file_chunks(file))
    chunks, crc = stored.chunks(entry.compress_size), 0
    if entry.compress_type != ZIP_STORED:
        source = ByteStream(chunks)
        if entry.compress_type == ZIP_LZMA:
            # As the header of an .lzma file: the coder's properties, then an unknown size.
            source.unread(source.read(9)[4:] + b"\xff" * 8)
        chunks = decompress(_DECOMPRESSORS[entry.compress_type](), source, integrity, allowance)
    for chunk in chunks:
        crc = zlib.crc32(chunk, crc)
        yield chunk
    if crc == entry.CRC:
        integrity.cut = False  # An LZMA stream may have no end marker.
    elif stored.tell() < entry.compress_size and not stored.peek(1):
        integrity.cut = True
    elif entry.CRC != _NO_CRC:
        integrity.corrupt = True


def _local_header(file: IO[bytes], at: int) -> ZipInfo | None:
    """The header at byte `at`. The file is left at the start of the entry's data."""
    if at >= file.seek(0, io.SEEK_END):
        return None
    file.seek(at)
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size or not header.startswith(SIGNATURES[0]):
        return None
    flags, method, crc, size, name_size, extra_size = _HEADER.unpack(header)
    entry = ZipInfo(file.read(name_size).decode("utf-8" if flags & _UTF8 else "cp437", "replace"))
    entry.header_offset, entry.flag_bits, entry.compress_type = at, flags, method
    entry.CRC, entry.compress_size = crc, size
    file.seek(extra_size, io.SEEK_CUR)
    return entry


def _next_record(file: IO[bytes], at: int) -> int:
    """Where the next header starts, from `at` on; if there is none, the end of the file."""
    while True:
        file.seek(at)
        block = file.read(_BLOCK)
        if found := _RECORD.search(block):
            return at + found.start()
        if len(block) < _BLOCK:
            return at + len(block)
        at += _BLOCK - _HEADER.size
