"""From a path to a Log: unpacking the file, and handing its content to the reader of its format."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from trimtab.errors import TrimtabError, located, quoted, suggest
from trimtab.files import PathLike, open_limited
from trimtab.frames import is_frame
from trimtab.logs.archives import SIZE_LIMIT, is_packed, locate, members, unpack
from trimtab.logs.autopilot.assemble import assemble
from trimtab.logs.compression import Integrity
from trimtab.logs.formats import HEAD, from_utf16, recognise
from trimtab.logs.log import Log
from trimtab.logs.ros.read import METADATA, is_bag, is_storage, read_bag, storage_files
from trimtab.logs.search import likeliest
from trimtab.logs.tables.build import read_frame, read_table
from trimtab.logs.wording import listed
from trimtab.room import check_room


def read_log(path: PathLike | Any) -> Log:
    """Read a ULog, DataFlash or MAVLink telemetry log, a table, or a ROS bag.

    The format is recognised by content, also through gzip, xz, bzip2, zip and tar. One of several
    logs in an archive is named as in a folder: `flights.zip/01.ulg`. What can be read of a damaged
    file is read, and `Log.warnings` says what could not. A pandas or Polars frame is read as a
    table.
    """
    if is_frame(path):
        return read_frame(path)
    if not isinstance(path, str | os.PathLike):
        raise TrimtabError(f"path: expected a file's path or a frame, not a {type(path).__name__}")
    if bag := _bag_at(Path(path)):
        with located(path):
            return read_bag(log_name(bag), bag)
    on_disk, member = locate(path)
    # Damaged bytes decode to any float at all; what is not finite ends up as NaN.
    with open_limited(on_disk, SIZE_LIMIT) as file, located(path), np.errstate(all="ignore"):
        return _read(log_name(path), *_content(file, on_disk, member))


def _bag_at(path: Path) -> Path | None:
    """A bag is read where it lies, since its images can make it of any size."""
    folder = path.parent if path.name == METADATA else path
    if storage_files(folder):
        return folder
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                packed = path.suffix == ".zstd" and is_storage(path)
                return path if packed or is_bag(file.read(HEAD)) else None
    return None


def log_name(path: PathLike) -> str:
    """The file's name, and after it that of any member: `flights.zip/may/01.ulg`."""
    file, member = locate(path)
    return f"{file.name}/{member}" if member else file.name


def _content(file: IO[bytes], path: Path, name: str) -> tuple[bytes, Integrity]:
    """The unpacked bytes of the member `name` or, with none named, of the file's one log."""
    if not name and not is_packed(file.read(HEAD)):
        check_room(file.seek(0, os.SEEK_END), "the file", "split it")
        file.seek(0)
        return file.read(), Integrity()
    names = [name] if name else likeliest(file)
    if not names:
        raise TrimtabError("the archive holds no flight log or table; check it, or copy it again")
    if len(names) > 1:
        raise TrimtabError(
            f"the archive holds {len(names):,} logs: {listed(names)}; "
            f'name one as in a folder: "{path / names[0]}"'
        )
    # The walk is run to its end, where the checksum of a compressed tar file is.
    found = [(unpack(one), one.integrity) for one in members(file, names[0])]
    if not found:
        known = [one.name for one in members(file) if one.name]
        hint = suggest(name, known) if known else "it is not an archive"
        raise TrimtabError(f"there is no {quoted(name)} in {path.name}; {hint}")
    return found[0]


def _read(name: str, content: bytes, integrity: Integrity) -> Log:
    warnings = integrity.warnings()
    if not content:
        cause = "is damaged, and nothing can be unpacked" if warnings else "is empty"
        raise TrimtabError(f"the file {cause}; copy it from its source again")
    if is_bag(content[:HEAD]):
        log = read_bag(name, content)
    elif format := recognise(content):
        content = from_utf16(content)
        raw = format.read(content)
        sound = next((start for start, _ in raw.damage if start), None)
        if sound and integrity.is_corrupt():
            # A decompressor copies from its earlier output, so all that follows damage is suspect.
            raw = format.read(content[:sound])
        log = assemble(name, format.name, raw)
    else:
        log = read_table(name, content, corrupt=integrity.is_corrupt())
    return replace(log, warnings=(*warnings, *log.warnings))
