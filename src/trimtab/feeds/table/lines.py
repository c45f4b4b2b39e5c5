"""From a stream of bytes to its lines, each as soon as it ends."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any, NamedTuple

from trimtab.errors import TrimtabError
from trimtab.logs.tables.encoding import unicode_form

LONGEST_LINE = 2**18  # bytes
_CHUNK = 2**16
_SNIFFED_LINES = 4
_ENDING = re.compile(rb"\r+\n?|\n")
_REST_OF_ENDING = re.compile(rb"\r*\n?")


class Line(NamedTuple):
    """`content` is None if the line was too long to keep. Only the last can lack an ending."""

    number: int
    content: bytes | None
    ended: bool = True


def batches(file: IO[Any]) -> Iterator[list[Line]]:
    """The lines that each read completes, in UTF-8 if the stream is in any form of Unicode."""
    number, rest, overlong, open_ending = 1, b"", False, False
    for chunk in filter(None, _narrowed(_chunks(file))):
        # A line is given out at its carriage return, though a line feed may be still to come.
        text = _REST_OF_ENDING.sub(b"", chunk, 1) if open_ending else chunk
        open_ending = chunk.endswith(b"\r")
        *whole, rest = _ENDING.split(rest + text)
        if whole:
            lines = [Line(at, one) for at, one in enumerate(whole, number)]
            lines[0] = Line(number, None) if overlong else lines[0]
            number, overlong = number + len(lines), False
            yield lines
        if len(rest) > LONGEST_LINE:
            rest, overlong = b"", True
    # A card that lost power pads its file with zeros, and DOS programs end one with Ctrl-Z.
    if rest := rest.rstrip(b"\0\x1a"):
        yield [Line(number, None if overlong else rest, ended=False)]


def _chunks(file: IO[Any]) -> Iterator[bytes]:
    """Whatever has arrived, with no wait for a buffer to fill."""
    source = getattr(file, "buffer", file)
    read = getattr(source, "read1", source.readline)
    try:
        while chunk := read(_CHUNK):
            yield chunk.encode("utf-8", "replace") if isinstance(chunk, str) else chunk
    except OSError as error:
        raise TrimtabError(f"cannot be read: {error.strerror or error}") from None


def _narrowed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """As UTF-8. UTF-16 without a byte-order mark takes a few lines' zero bytes to detect."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) > _CHUNK or max(map(start.count, b"\r\n")) >= _SNIFFED_LINES:
            break
    encoding = unicode_form(start)
    if encoding in (None, "utf-8"):
        return chain([start], chunks)
    return (
        text.encode() for text in codecs.iterdecode(chain([start], chunks), encoding, "replace")
    )
