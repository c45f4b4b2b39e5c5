"""Recognising a file by its content, and handing it to its reader."""

import codecs
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.files import PathLike, read_bytes
from trimtab.frames import is_frame
from trimtab.logs.autopilot import dataflash, dataflash_text, tlog, tlog_records, ulog
from trimtab.logs.autopilot.assemble import assemble
from trimtab.logs.autopilot.topic import Reading
from trimtab.logs.log import Log
from trimtab.logs.tables.build import read_frame, read_table

SIZE_LIMIT = 4 * 2**30  # bytes
_HEAD = 2**16  # A format must show itself within this many bytes.


def read_log(path: PathLike | Any) -> Log:
    """Read a ULog, DataFlash or MAVLink telemetry log, or a table, of at most 4 GiB.

    The format is recognised by content. What can be read of a damaged file is read, and
    `Log.warnings` says what could not. A pandas or Polars frame is read as a table.
    """
    if is_frame(path):
        return read_frame(path)
    if not isinstance(path, str | os.PathLike):
        raise TrimtabError(f"path: expected a file's path or a frame, not a {type(path).__name__}")
    content = read_bytes(path, SIZE_LIMIT)
    try:
        # Damaged bytes decode to any float at all; what is not finite ends up as NaN.
        with np.errstate(all="ignore"):
            return _read(Path(path).name, content)
    except TrimtabError as error:
        raise TrimtabError(f"{path}: {error}") from error.__cause__


def looks_like_log(path: PathLike) -> bool:
    """Whether a file begins like an autopilot's log. A table or an unreadable file does not."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as stream:
            return _recognise(_narrow(stream.read(_HEAD))) is not None
    except OSError:
        return False


def _read(name: str, content: bytes) -> Log:
    if not content:
        raise TrimtabError("the file is empty; copy it from its source again")
    if content.startswith(b"ULogEnc"):
        raise TrimtabError("this ULog file is encrypted; decrypt it with its key first")
    if found := _recognise(_narrow(content[:_HEAD])):
        format, reader = found
        return assemble(name, format, reader(_narrow(content)))
    return read_table(name, content)


def _recognise(head: bytes) -> tuple[str, Callable[[bytes], Reading]] | None:
    if head.startswith(ulog.MAGIC):
        return "ulog", ulog.read_ulog
    if head.startswith((b"PK\x03\x04", b"PAR1")):
        return None  # An archive can hold a log's bytes as they are.
    # A telemetry log can carry pieces of a DataFlash log that was downloaded over the link.
    if tlog_records.is_tlog(head):
        return "tlog", tlog.read_tlog
    if dataflash.DEFINITION.search(head):
        return "dataflash", dataflash.read_dataflash
    if dataflash_text.DEFINITION.search(head):
        return "dataflash", dataflash_text.read_dataflash_text
    return None


def _narrow(content: bytes) -> bytes:
    """A text log that has passed through a Windows shell is in UTF-16."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16", "replace").encode() if wide else content
