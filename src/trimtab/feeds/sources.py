"""Recognising what kind of source the user has named, and opening it."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from trimtab.errors import TrimtabError
from trimtab.feeds.items import Item
from trimtab.feeds.mavlink.address import Address, parse_address
from trimtab.feeds.replay import replay
from trimtab.files import PathLike
from trimtab.frames import is_frame
from trimtab.jobs.single import needs_model
from trimtab.logs import Log, read_log
from trimtab.model import Model

Source = PathLike | int | Log | IO[Any]


class Feed(NamedTuple):
    name: str
    kind: Literal["stream", "replay", "link"]
    items: Iterator[Item]


def open_feed(source: Source, model: Model | None, opened: ExitStack) -> Feed:
    """`model` is None for `flight`. Whatever has to be closed is left with `opened`."""
    if isinstance(source, Log) or is_frame(source):
        return _replayed(source if isinstance(source, Log) else read_log(source), model)
    if not isinstance(source, str | int | os.PathLike):
        if not hasattr(source, "readline"):
            raise TrimtabError(
                'source: expected "-", a log, an open file or a MAVLink address, not a '
                f"{type(source).__name__}; give arrays to Monitor.step, a sample at a time"
            )
        name = getattr(source, "name", None)
        return _streamed(name if isinstance(name, str) else "the stream", source, model)
    text = str(source) if isinstance(source, int) else os.fspath(source)
    if text in ("-", "/dev/stdin"):
        if sys.stdin is None:
            raise TrimtabError("standard input is closed; pipe a table to it")
        return _streamed("standard input", sys.stdin, model)
    mode = _mode(text)
    if not stat.S_ISREG(mode) and (address := parse_address(text)):
        return _linked(address, model, opened)
    if model and stat.S_ISFIFO(mode):
        try:
            return _streamed(text, opened.enter_context(Path(text).open("rb")), model)
        except OSError as error:
            raise TrimtabError(f"{text}: cannot be read: {error.strerror}") from None
    return _replayed(read_log(text), model)


def _mode(path: str) -> int:
    try:
        return Path(path).stat().st_mode
    except OSError:
        return 0


def _replayed(log: Log, model: Model | None) -> Feed:
    if model is None and log.format == "table":
        raise needs_model(log.name)
    return Feed(log.name, "replay", replay(log, model))


def _streamed(name: str, file: IO[Any], model: Model | None) -> Feed:
    from trimtab.feeds.table.samples import stream_table  # Polars is slow to import.

    if model is None:
        raise needs_model(name)
    return Feed(name, "stream", stream_table(name, file, model))


def _linked(address: Address, model: Model | None, opened: ExitStack) -> Feed:
    from trimtab.feeds.mavlink.listen import listen
    from trimtab.feeds.mavlink.ports import open_port

    if model is not None:
        raise TrimtabError(
            f'{address}: MAVLink goes with the model "flight"; leave --model out, '
            'or pipe a table to "-"'
        )
    port = open_port(address)
    opened.callback(port.close)
    return Feed(str(address), "link", listen(address, port))
