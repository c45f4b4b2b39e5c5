"""The table of log formats. A new format is one row of `FORMATS`."""

import codecs
import re
from collections.abc import Callable
from typing import NamedTuple

from trimtab.logs.autopilot import dataflash, dataflash_text, tlog, tlog_records, ulog
from trimtab.logs.autopilot.topic import RawLog

HEAD = 2**16  # A format must show itself within this many bytes.
_BINARY_TABLE = re.compile(rb"PK\x03\x04|PAR1")


class Format(NamedTuple):
    """`name` becomes `Log.format`. `recognise` takes the first `HEAD` bytes of a file, and returns
    something true if they are of this format. `read` takes the whole file."""

    name: str
    recognise: Callable[[bytes], object]
    read: Callable[[bytes], RawLog]


# The first match is taken. MAVLink comes before DataFlash, because a link can carry pieces of a
# DataFlash log that is being downloaded.
FORMATS = (
    Format("ulog", ulog.SIGNATURE.match, ulog.read_ulog),
    Format("tlog", tlog_records.is_tlog, tlog.read_tlog),
    Format("tlog", tlog_records.is_capture, tlog.read_capture),
    Format("dataflash", dataflash.DEFINITION.search, dataflash.read_dataflash),
    Format("dataflash", dataflash_text.DEFINITION.search, dataflash_text.read_dataflash_text),
)


def recognise(content: bytes) -> Format | None:
    """The format of an autopilot's log, or None for anything else, which may be a table."""
    head = from_utf16(content[:HEAD])
    if _BINARY_TABLE.match(head):
        return None  # Its compressed data could pass for any bytes.
    return next((one for one in FORMATS if one.recognise(head)), None)


def from_utf16(content: bytes) -> bytes:
    """As UTF-8 if it is marked as UTF-16, like a text log redirected by a Windows shell."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16", "replace").encode() if wide else content
