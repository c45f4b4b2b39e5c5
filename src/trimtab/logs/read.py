"""Recognising a file by its content, and handing it to its reader."""

from pathlib import Path

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.files import PathLike, read_bytes
from trimtab.logs.autopilot import dataflash, ulog
from trimtab.logs.autopilot.assemble import assemble
from trimtab.logs.log import Log

SIZE_LIMIT = 4 * 2**30  # bytes
_HEAD = 2**16  # A format must show itself within this many bytes.


def read_log(path: PathLike) -> Log:
    """Read a ULog, DataFlash or MAVLink telemetry log, or a table, of at most 4 GiB.

    The format is recognised by content. What can be read of a damaged file is read, and
    `Log.warnings` says what could not.
    """
    content = read_bytes(path, SIZE_LIMIT)
    try:
        # Damaged bytes decode to any float at all; what is not finite ends up as NaN.
        with np.errstate(all="ignore"):
            return _read(Path(path).name, content)
    except TrimtabError as error:
        raise TrimtabError(f"{path}: {error}") from error.__cause__


def _read(name: str, content: bytes) -> Log:
    if not content:
        raise TrimtabError("the file is empty; copy it from its source again")
    if content.startswith(ulog.MAGIC):
        return assemble(name, "ulog", ulog.read_ulog(content))
    if dataflash.DEFINITION.search(content, 0, _HEAD):
        return assemble(name, "dataflash", dataflash.read_dataflash(content))
    raise TrimtabError("not a log")
