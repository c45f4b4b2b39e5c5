"""From the lines below a table's names to their cells."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from trimtab.feeds.items import Note
from trimtab.feeds.table.head import TableHead
from trimtab.feeds.table.lines import LONGEST_LINE, Line
from trimtab.logs.tables.dialect import ALIGNED, split
from trimtab.logs.tables.encoding import without_padding
from trimtab.logs.tables.layout import filled_width
from trimtab.logs.tables.text import (
    BLANK,
    COMMENTED,
    DAMAGED,
    RECENT_ROWS,
    UNDECLARED,
    ends_mid_number,
    is_remark,
    is_row,
)
from trimtab.logs.wording import counted

_BLANK = re.compile(BLANK)


class SplitLine(NamedTuple):
    line: int
    cells: Sequence[str]  # trimmed, one for each name, in the order of the first header


class Splitter:
    def __init__(self, head: TableHead) -> None:
        self._head, self._separator = head, head.text.dialect.separator
        self._width = filled_width(head.text.dialect.layout.names)
        self._header = _clean(head.text.header)
        self._names = split(self._header, self._separator)[: self._width]
        self._order: list[int] | None = None
        self._ends: deque[str] = deque(maxlen=RECENT_ROWS)
        self._rows = self._short = 0

    def first(self) -> list[SplitLine | Note]:
        """The rows that were held with the names."""
        text = self._head.text
        lines = list(zip(text.numbers.tolist(), text.body.to_list(), strict=True))
        widths = [len(split(line, self._separator)) for _, line in lines if not is_remark(line)]
        self._short = sum(width < self._width for width in widths)
        self._rows = len(widths)
        return [
            item
            for number, line in lines
            for item in self._row(number, line, self._head.ended or number < lines[-1][0], True)
        ]

    def later(self, lines: Iterable[Line]) -> Iterator[SplitLine | Note]:
        for number, content, ended in lines:
            if content is None:
                yield _left_out(number, f"it is longer than {LONGEST_LINE // 1024} KiB")
                continue
            line, tags = _decoded(content), self._head.text.tags
            line = without_padding(f"\n{line}")[1:] if "\0" in line else line
            if (row := tags.row(line) if tags else line) is None:
                yield _left_out(number, f"it is a row {UNDECLARED}")
            else:
                yield from self._row(number, row, ended, False)

    def _row(
        self, number: int, line: str, ended: bool, tallied: bool
    ) -> Iterator[SplitLine | Note]:
        line, width = _clean(line), self._width
        if _BLANK.match(line):
            if self._head.clock is None:
                yield _left_out(number, "it is empty; write NaN for a missing sample")
            return
        cells = split(line, self._separator)
        if cells[0] in self._names and sorted(cells[:width]) == sorted(self._names):
            # Loggers write the names again each time they start, perhaps in another order.
            same = cells[:width] == self._names
            self._order = None if same else [cells.index(name) for name in self._names]
            return
        if "\0" in line or (is_remark(line) and is_row(line, self._separator, width)):
            yield _left_out(number, f"it is {DAMAGED if chr(0) in line else COMMENTED}")
        if "\0" in line or line == self._header or is_remark(line):
            return
        short = len(cells) < width
        if not tallied:
            self._rows, self._short = self._rows + 1, self._short + short
        # Some writers leave off empty cells at the end of a row; they do so often.
        usual = ended and self._separator not in ALIGNED and self._short > max(2, self._rows / 20)
        if any(cells[width:]) or (short and not usual):
            yield _left_out(number, f"expected {counted(width, 'cell')}, not {len(cells):,}")
            return
        self._ends.append("" if short else cells[width - 1])
        if not ended and len(cells) == width and ends_mid_number(pl.Series(self._ends)):
            cells[-1] = ""
            yield Note(f"line {number:,} seems cut short; its last value is left out")
        cells += [""] * (width - len(cells))
        yield SplitLine(number, [cells[at] for at in self._order] if self._order else cells)


def _left_out(number: int, reason: str) -> Note:
    return Note(f"line {number:,} is left out: {reason}", "line")


def _clean(line: str) -> str:
    return line.replace("\ufeff", "").strip("\x1a")


def _decoded(content: bytes) -> str:
    """Only numbers matter below the names, and the Windows code pages agree on their signs."""
    try:
        return content.decode()
    except UnicodeError:
        return content.decode("cp1252", "replace")
