"""Finding the logs in folders and archives."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import IO

from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.logs.archives import Member, members
from trimtab.logs.formats import HEAD, from_utf16, recognise
from trimtab.logs.ros.read import is_bag, storage_files
from trimtab.logs.wording import counted, listed
from trimtab.notify import announce

_COMPRESSED = r"(\.(gz|xz|bz2))*(#\d+)?$"
_LOG_NAME = re.compile(r"\.(ulg|bin|tlog)" + _COMPRESSED, re.IGNORECASE)
_TABLE_NAME = re.compile(r"\.(csv|tsv|xlsx|parquet|bag|mcap|db3)" + _COMPRESSED, re.IGNORECASE)
_NUMERIC_ROWS = re.compile(rb'(?:[\r\n][ "+-]*\d[^\r\n]{0,9999}+\r?){10}')


class Rank(IntEnum):
    """How surely a file is a log."""

    OTHER = 0
    NUMBERS = 1  # text with rows of numbers, under any name
    TABLE = 2  # named as a table, or a ROS bag
    AUTOPILOT = 3  # by content, or by name, so that a damaged log is reported


def _rank(name: str, member: Member) -> Rank:
    head = member.content.peek(HEAD)
    if is_bag(head):  # It may carry any bytes, such as MAVLink's.
        return Rank.TABLE
    if _LOG_NAME.search(name) or recognise(head):
        return Rank.AUTOPILOT
    if _TABLE_NAME.search(name):
        return Rank.TABLE
    return Rank.NUMBERS if _NUMERIC_ROWS.search(from_utf16(head)) else Rank.OTHER


def likeliest(file: IO[bytes]) -> list[str]:
    """The names of the members of the highest rank. A file that is no archive gives `[""]`."""
    ranks = {one.name: _rank(one.name, one) for one in members(file)}
    best = max(ranks.values(), default=Rank.OTHER)
    return [name for name, rank in ranks.items() if rank == best and (best or len(ranks) == 1)]


def looks_like_log(path: PathLike) -> bool:
    """Whether a file is, or holds, an autopilot's log. A table or an unreadable file is not."""
    with suppress(OSError, TrimtabError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return any(recognise(one.content.peek(HEAD)) for one in members(file))
    return False


def find_logs(
    paths: Iterable[PathLike], *, tables: bool, tell: Callable[[str], None] = announce
) -> list[Path]:
    """`paths`, with each folder, and each archive of several logs, replaced by the logs in it.

    They come in order of name. The other files of each are counted in one line, given to `tell`.
    """
    least = Rank.TABLE if tables else Rank.AUTOPILOT
    logs: list[Path] = []
    for path in map(Path, paths):
        if storage_files(path):
            logs.append(path)
            continue
        folder = os.path.isdir(path)  # noqa: PTH112  (`Path.is_dir` raises on a long name)
        ranks = dict(_ranks_under(path, least)) if folder else _ranks(path, least)
        found = sorted(one for one, rank in ranks.items() if rank >= least)
        if folder and not found:
            hint = "check the path" if tables else "to read tables, give their model with --model"
            raise TrimtabError(f"{path}: no log in this folder; {hint}")
        others = [str(one.relative_to(path)) for one in sorted(ranks.keys() - found)]
        if found and others:
            hint = "; tables are read with --model" * (not tables and Rank.TABLE in ranks.values())
            tell(f"{path}: passed over {counted(len(others), 'file')}: {listed(others)}{hint}")
        logs += found or [path]
    return logs


def _ranks_under(folder: Path, least: Rank) -> Iterator[tuple[Path, Rank]]:
    """A folder that cannot be listed is ranked as a log, so that it is reported."""
    unlisted: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=unlisted.append):
        shown = [name for name in folders if not name.startswith(".")]
        bags = [name for name in shown if storage_files(Path(parent, name))]
        folders[:] = [name for name in shown if name not in bags]
        yield from ((Path(parent, name), Rank.TABLE) for name in bags)
        for name in (name for name in names if not name.startswith(".")):
            yield from _ranks(Path(parent, name), least).items()
    yield from ((Path(error.filename), Rank.AUTOPILOT) for error in unlisted)


def _ranks(path: Path, least: Rank) -> dict[Path, Rank]:
    """Of the file itself or, if it is an archive of several logs, of each member."""
    named = Rank.TABLE if _TABLE_NAME.search(path.name) else Rank.OTHER
    named = Rank.AUTOPILOT if _LOG_NAME.search(path.name) else named
    if not os.path.isfile(path):  # noqa: PTH113  (looking into a pipe would consume it)
        return {path: named}
    try:
        with path.open("rb") as file:
            ranks = {path / one.name: _rank(one.name, one) for one in members(file)}
    except OSError:
        return {path: named}
    except TrimtabError:
        return {path: Rank.AUTOPILOT}  # Reading it reports the limit that it is past.
    if sum(rank >= least for rank in ranks.values()) > 1:
        return ranks
    return {path: max([named, *ranks.values()])}
