"""The top of a streamed table: how it is written, and where the model's columns are.

The file reader is run on the lines that have come so far. They are buffered until it finds the
model's columns without ambiguity, or until the limit on buffered rows is reached.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.errors import TrimtabError, quoted
from trimtab.estimation.data import absent_sensor, no_column
from trimtab.feeds.table.lines import Line
from trimtab.logs import Log
from trimtab.logs.log import ParsedTable
from trimtab.logs.selection import column_index
from trimtab.logs.tables.build import distinct_names
from trimtab.logs.tables.clocks import Clock
from trimtab.logs.tables.encoding import not_a_table
from trimtab.logs.tables.layout import COMMENT, HEAD_ROWS
from trimtab.logs.tables.text import TextTable, parse_text
from trimtab.logs.tables.timing import NoStamps, find_clock
from trimtab.model import Model

# Rows of data to wait for: with no ambiguity, before guessing a unit, and before an error.
_CLEAR_ROWS, _GUESS_ROWS, _ERROR_ROWS = 3, 10, 20
_COMMENT, _NUMERIC = re.compile(COMMENT.encode()), re.compile(rb"[\s\"+.-]*\d")
_MOST_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class TableHead:
    """`places` are the columns of the model's sensors and inputs, each None if absent, as the
    `clock` may be. `unread` are the lines that came after `text`."""

    text: TextTable
    places: tuple[int | None, ...]
    clock: Clock | None
    warnings: tuple[str, ...]
    ended: bool
    unread: Sequence[Line]
    timeless: int = 0  # rows that came before the first time, and are not in `text`


def read_head(name: str, batches: Iterator[list[Line]], model: Model) -> TableHead:
    lines: list[Line] = []
    waited = _Waited()
    for batch in batches:
        lines += (one for one in batch if one.content and one.content.strip())
        # Comments at the top can be any number; only the last few of them can be the names.
        comments = (at for at, one in enumerate(lines) if not _COMMENT.match(one.content or b""))
        remarks = next(comments, len(lines))
        enough = len(lines) > max(_CLEAR_ROWS, remarks)
        del lines[: max(remarks - HEAD_ROWS // 10, 0)]
        if enough and (head := waited.attempt(name, lines, model)):
            return head
    if not lines:
        raise TrimtabError("there is nothing to read; send it a line of column names, then rows")
    head = _attempt(name, lines, model, final=True)
    assert head is not None
    return waited.told(head)


class _Waited:
    """Drops and counts the rows before the first time, as a receiver with no fix sends them."""

    def __init__(self) -> None:
        self._rows = 0

    def attempt(self, name: str, lines: list[Line], model: Model) -> TableHead | None:
        while True:
            try:
                head = _attempt(name, lines, model, final=_is_full(lines))
            except _Timeless as timeless:
                # Some are kept, so that the names still stand above rows.
                dropped = set(timeless.numbers[_CLEAR_ROWS:])
                self._rows += len(dropped)
                lines[:] = (one for one in lines if one.number not in dropped)
                if not dropped:
                    return None
            else:
                return head and self.told(head)

    def told(self, head: TableHead) -> TableHead:
        return replace(head, timeless=head.timeless + self._rows)


class _Timeless(NoStamps):
    numbers: list[int]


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
        clock, guesses = _clock(text.table, model)
    except NoStamps as error:
        timeless = _Timeless(error)
        timeless.numbers = text.numbers.tolist()
        raise timeless from None
    except TrimtabError as error:
        if not final and rows < _ERROR_ROWS:
            return None
        if str(error) != str(not_a_table()):
            raise
        raise TrimtabError(
            "not a text table with a line of column names above its numbers; "
            "give any other log by its file name"
        ) from None
    used = [
        text.table.columns[at] for at in (*places, clock.place if clock else None) if at is not None
    ]
    rows = int(np.isfinite(used[-1].values).sum()) if clock else rows
    uncertain = guesses or any(one.problem for one in used)
    if not final and rows < (_GUESS_ROWS if uncertain else _CLEAR_ROWS):
        return None
    warnings = (*text.notes, *absent, *guesses)
    return TableHead(text, places, clock, warnings, top[-1].ended, lines[HEAD_ROWS:])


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


def _clock(table: ParsedTable, model: Model) -> tuple[Clock | None, list[str]]:
    definition = model.definition
    clock = find_clock(table, definition.time_column, definition.time_unit, model.step)
    if clock is None:
        return None, [f"there is no time column; rows are taken to be {model.step:g} s apart"]
    values = table.columns[clock.place].values
    stamps = values[np.isfinite(values)]
    if len(stamps) >= _CLEAR_ROWS and np.ptp(stamps) == 0 and not clock.parts:
        raise TrimtabError(f"time column {clock.name} stands still; name the right one")
    guesses, clock.warnings = clock.warnings, []
    return replace(clock, step=clock.step or model.step), guesses
