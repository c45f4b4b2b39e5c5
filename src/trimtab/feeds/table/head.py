"""The top of a streamed table: how it is written, and where the model's columns are.

The file reader is run on the lines that have come so far. They are buffered until it finds the
model's columns without ambiguity, or until the limit on buffered rows is reached.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.errors import TrimtabError, quoted
from trimtab.estimation.data import absent_sensor, no_column
from trimtab.feeds.table.lines import Line
from trimtab.logs import Log
from trimtab.logs.log import ParsedTable
from trimtab.logs.selection import column_index
from trimtab.logs.tables.build import distinct_names
from trimtab.logs.tables.encoding import not_a_table
from trimtab.logs.tables.layout import COMMENT, HEAD_ROWS
from trimtab.logs.tables.text import TextTable, parse_text
from trimtab.logs.tables.timing import TimeScale, check_stamps, find_scale, find_time_column
from trimtab.model import Model

# Rows of data to wait for: with no ambiguity, before guessing a unit, and before an error.
_CLEAR_ROWS, _GUESS_ROWS, _ERROR_ROWS = 3, 10, 20
_COMMENT, _NUMERIC = re.compile(COMMENT.encode()), re.compile(rb"[\s\"+.-]*\d")
_MOST_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class TableHead:
    """`places` are the columns of the model's sensors and inputs, and `clock` that of time; each is
    None if absent. `scale` is None for dates. `unread` are the lines that came after `text`."""

    text: TextTable
    places: tuple[int | None, ...]
    clock: int | None
    scale: TimeScale | None
    warnings: tuple[str, ...]
    ended: bool
    unread: Sequence[Line]


def read_head(name: str, batches: Iterator[list[Line]], model: Model) -> TableHead:
    lines: list[Line] = []
    for batch in batches:
        lines += (one for one in batch if one.content and one.content.strip())
        # Comments at the top can be any number; only the last few of them can be the names.
        comments = (at for at, one in enumerate(lines) if not _COMMENT.match(one.content or b""))
        remarks = next(comments, len(lines))
        enough = len(lines) > max(_CLEAR_ROWS, remarks)
        del lines[: max(remarks - HEAD_ROWS // 10, 0)]
        if enough and (head := _attempt(name, lines, model, final=_is_full(lines))):
            return head
    if not lines:
        raise TrimtabError("there is nothing to read; send it a line of column names, then rows")
    head = _attempt(name, lines, model, final=True)
    assert head is not None
    return head


def _is_full(lines: Sequence[Line]) -> bool:
    contents = [one.content or b"" for one in lines]
    numeric = len(lines) > _ERROR_ROWS and all(map(_NUMERIC.match, contents[-_ERROR_ROWS:]))
    return numeric or len(lines) >= HEAD_ROWS or sum(map(len, contents)) > _MOST_BYTES


def _attempt(name: str, lines: Sequence[Line], model: Model, *, final: bool) -> TableHead | None:
    top, rows = lines[:HEAD_ROWS], 0
    before = [0, *(one.number for one in top)]
    spaced = (
        b"\n" * (one.number - last) + (one.content or b"")
        for one, last in zip(top, before, strict=False)
    )
    try:
        text = parse_text(name, b"".join(spaced)[1:] + b"\n")
        rows = len(text.table.columns[0].values)
        places, absent = _places(text.table, model)
        clock, scale, guesses = _clock(text.table, model)
    except TrimtabError as error:
        if not final and rows < _ERROR_ROWS:
            return None
        if str(error) != str(not_a_table()):
            raise
        raise TrimtabError(
            "not a text table with a line of column names above its numbers; "
            "give any other log by its file name"
        ) from None
    used = [text.table.columns[at] for at in (*places, clock) if at is not None]
    uncertain = guesses or any(one.problem for one in used)
    if not final and rows < (_GUESS_ROWS if uncertain else _CLEAR_ROWS):
        return None
    return TableHead(
        text, places, clock, scale, (*absent, *guesses), top[-1].ended, lines[HEAD_ROWS:]
    )


def _places(table: ParsedTable, model: Model) -> tuple[tuple[int | None, ...], list[str]]:
    sensors, inputs = model.definition.sensors, model.definition.inputs
    names, log = distinct_names(table), Log(table.name, "table", (), _tables=(table,))
    places = tuple(column_index(log, one.column) for one in sensors + inputs)
    for channel, at in zip(inputs, places[len(sensors) :], strict=True):
        if at is not None:
            _check_readable(table, [at])
        elif math.isnan(channel.default):
            raise no_column(log, "the input", channel)
    found = [at for at in places[: len(sensors)] if at is not None]
    if not found:
        role = "any sensor, such as" if sensors[1:] else "the sensor"
        raise no_column(log, role, sensors[0])
    _check_readable(table, found)
    warnings = []
    for channel, at in zip(sensors + inputs, places, strict=True):
        if at is None and math.isnan(channel.default):
            warnings.append(absent_sensor(channel, sensors + inputs, names))
        elif at is not None and f"{names[at]}#2" in names:
            warnings.append(f"more than one column is named {quoted(names[at])}; the first is used")
    return places, warnings


def _check_readable(table: ParsedTable, places: Sequence[int]) -> None:
    columns = [table.columns[at] for at in places]
    if all(one.problem and np.isnan(one.values).all() for one in columns):
        raise TrimtabError(f"column {quoted(columns[0].name)}: {columns[0].problem}")


def _clock(table: ParsedTable, model: Model) -> tuple[int | None, TimeScale | None, list[str]]:
    column = find_time_column(table, model.definition.time_column)
    if column is None:
        return None, None, [f"there is no time column; rows are taken to be {model.step:g} s apart"]
    stamps = column.values[np.isfinite(column.values)]
    if len(stamps) >= _CLEAR_ROWS and np.ptp(stamps) == 0:
        raise TrimtabError(f"time column {quoted(column.name)} stands still; name the right one")
    check_stamps(column)
    scale, _, guesses = find_scale(column, model.definition.time_unit, model.step)
    return table.columns.index(column), scale if column.epoch is None else None, guesses
