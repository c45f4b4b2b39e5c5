"""CSV and its kin."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from trimtab.arrays import Flags, Ints
from trimtab.errors import TrimtabError
from trimtab.logs.log import ParsedTable
from trimtab.logs.tables.cells import MOST_COLUMNS, read_columns, too_wide
from trimtab.logs.tables.dialect import ALIGNED, Dialect, find_dialect, split
from trimtab.logs.tables.encoding import decode, not_a_table, spellings
from trimtab.logs.tables.layout import COMMENT, ERROR_CELL, HEAD_ROWS, filled_width, is_value
from trimtab.logs.wording import counted, listed

_QUOTED_BREAK = re.compile(r'(?<![^,;\t\n])"[^"\n,;\t]*(?:\n[^"\n]{0,200}){1,5}"(?![^,;\t\n])')
BLANK = r'^[\s,;|"]*$'
_HEAD_SIZE = 2**18  # characters; with HEAD_ROWS, it bounds the search for the layout
RECENT_ROWS = 50


@dataclass(frozen=True, eq=False)
class TextTable:
    """A table, and how it was written. `body` holds the lines below the names, at `numbers`."""

    table: ParsedTable
    warnings: list[str]
    dialect: Dialect
    header: str
    body: pl.Series
    numbers: Ints


def read_text(name: str, content: bytes) -> tuple[ParsedTable, list[str]]:
    """The table, and warnings about the lines that were left out."""
    text = parse_text(name, content)
    return text.table, text.warnings


def parse_text(name: str, content: bytes) -> TextTable:
    text, encoding = decode(content)
    if '"' in text:
        text = _QUOTED_BREAK.sub(lambda found: found[0].replace("\n", " "), text)
    lines = pl.Series([text]).str.split("\n")[0]
    numbers = np.flatnonzero(~lines.str.contains(BLANK).to_numpy()) + 1
    # Comments at the top can be any number; only the last few of them can be the names.
    uncommented = (~lines.gather(numbers - 1).str.contains(COMMENT)).arg_max() or 0
    numbers = numbers[max(uncommented - HEAD_ROWS // 10, 0) :]
    unfinished = bool(numbers.size and numbers[-1] == len(lines))
    lines = lines.gather(numbers - 1)
    dialect = _dialect(lines, numbers)
    layout = dialect.layout
    header = lines[layout.header]
    empty_rows = int(numbers[-1] - numbers[layout.start]) + 1 - (len(lines) - layout.start)
    lines, numbers = body = lines[layout.start :], numbers[layout.start :]
    # Loggers write the header again each time they start.
    remark = lines.str.contains(COMMENT) & ~lines.str.contains(ERROR_CELL)
    data = (~remark & (lines != header)).to_numpy()
    cells, numbers = _split_all(lines.filter(data), dialect.separator), numbers[data]
    width = filled_width(layout.names)
    whole, warnings = _whole_rows(cells, numbers, width, dialect.separator)
    unfinished = unfinished and bool(whole[-1] and data[-1])
    cells, numbers = cells.filter(whole), numbers[whole]
    grid = [cells.list.get(at, null_on_oob=True).str.strip_chars() for at in range(width)]
    if unfinished and len(cells[-1]) == width and ends_mid_number(grid[-1]):
        grid[-1] = grid[-1].scatter(len(cells) - 1, None)
        warnings.append(f"line {numbers[-1]:,} seems cut short; its last value is left out")
    columns = read_columns(layout, grid, numbers, "line", dialect.separator == ";")
    spelt = (replace(one, aliases=spellings(one.name, encoding)) for one in columns)
    return TextTable(ParsedTable(name, tuple(spelt), empty_rows), warnings, dialect, header, *body)


def _dialect(lines: pl.Series, numbers: Ints) -> Dialect:
    sizes = lines.head(HEAD_ROWS).str.len_chars().to_numpy()
    count = max(int(np.searchsorted(np.cumsum(sizes), _HEAD_SIZE)), 4)
    head = [line[:_HEAD_SIZE] for line in lines.head(count)]
    if dialect := find_dialect(head):
        if len(dialect.layout.names) > MOST_COLUMNS:
            raise too_wide()
        return dialect
    for separator in (",", ";", "\t", ALIGNED[0]):
        rows = [[cell for cell in split(line, separator) if cell] for line in head[:3]]
        if rows and all(row and all(map(is_value, row)) for row in rows):
            raise TrimtabError(
                f"line {numbers[0]}: the table starts with numbers; add a line of column names"
            )
        if len(head) == 1 and separator not in ALIGNED and len(rows[0]) > 1:
            raise TrimtabError("there is only one line; a table needs names and rows below them")
    raise not_a_table()


def _split_all(lines: pl.Series, separator: str) -> pl.Series:
    if lines.str.contains('"', literal=True).any():
        return pl.Series([split(line, separator) for line in lines], dtype=pl.List(pl.String))
    return lines.str.extract_all(separator) if separator in ALIGNED else lines.str.split(separator)


def _whole_rows(
    cells: pl.Series, numbers: Ints, width: int, separator: str
) -> tuple[Flags, list[str]]:
    """The rows whose cells surely lie under their own names."""
    lengths = cells.list.len().to_numpy()
    long = (cells.list.slice(width).list.join("").str.strip_chars() != "").to_numpy()
    if long.sum() > max(1, len(long) / 5) or long.all():
        row = int(np.argmax(long))
        fix = "name every column"
        if separator == ",":
            fix += ", or separate by semicolons if the numbers have decimal commas"
        raise TrimtabError(
            f"line {numbers[row]:,} has {counted(int(lengths[row]), 'cell')} "
            f"under {counted(width, 'name')}; {fix}"
        )
    short = lengths < width
    # Some writers leave off empty cells at the end of a row; they do so often.
    if separator not in ALIGNED and short[:-1].sum() > max(1, len(short) / 20):
        short[:] = False
    return ~(long | short), list(_ragged_warnings(long, short, numbers, width))


def _ragged_warnings(long: Flags, short: Flags, numbers: Ints, width: int) -> Iterator[str]:
    ragged = long | short
    if short[-1]:
        ragged[-1] = False
        yield f"the last line ({numbers[-1]:,}) is cut short and is left out"
    if ragged.any():
        where = listed([f"line {number:,}" for number in numbers[ragged]])
        yield f"left out {where}: expected {counted(width, 'cell')}"


def ends_mid_number(column: pl.Series) -> bool:
    """With no line ending after it, a last value is suspect if it is shorter than all before."""
    sizes = column.tail(RECENT_ROWS).str.strip_chars_start("+-").str.len_chars()
    *before, last = sizes.fill_null(0).to_list()
    before = [size for size in before if size]
    if len(before) < RECENT_ROWS // 5 or not 0 < last < min(before):
        return False
    # A count that falls from 10 to 9 is shorter too, so the fraction must be what has shrunk.
    fractions = column.tail(RECENT_ROWS).str.extract(r"[.,](.*)").str.len_chars()
    *earlier, final = fractions.fill_null(0).to_list()
    return bool(final < max(earlier) or last < min(before) - 1)
