"""CSV and its kin."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import polars as pl

from trimtab.arrays import Flags, Ints
from trimtab.errors import TrimtabError
from trimtab.logs.log import ParsedTable
from trimtab.logs.tables.cells import MOST_COLUMNS, ROW_BYTES, read_columns, too_wide
from trimtab.logs.tables.dialect import ALIGNED, Dialect, find_dialect, split
from trimtab.logs.tables.encoding import decode, not_a_table, spellings
from trimtab.logs.tables.layout import (
    COMMENT,
    ERROR_CELL,
    HEAD_ROWS,
    TableLayout,
    filled_width,
    is_value,
)
from trimtab.logs.tables.tags import Tags, find_tags, mixed_kinds
from trimtab.logs.wording import counted, listed
from trimtab.room import check_room, in_bytes

_QUOTED_BREAK = re.compile(r'(?<![^,;\t\n])"[^"\n,;\t]*(?:\n[^"\n]{0,200}){1,5}"(?![^,;\t\n])')
BLANK = r'^[\s,;|"]*$'
_HEAD_SIZE = 2**18  # characters; with HEAD_ROWS, it bounds the search for the layout
RECENT_ROWS = 50
DAMAGED, COMMENTED = "damaged by zero bytes", "marked as a comment"
UNDECLARED = "with no declared tag, or the wrong number of cells for it"
_MOST_HEADERS = 1000
_BLOCK = 2**22  # bytes
_TEXT_COPIES, _CELL_BYTES = 5, 72  # in memory at once; for each cell, as text and as a number


@dataclass(frozen=True, eq=False)
class TextTable:
    """A table, and how it was written. `body` holds the lines below the names, at `numbers`.

    `warnings` are about those lines, and `notes` about any others.
    """

    table: ParsedTable
    notes: list[str]
    warnings: list[str]
    dialect: Dialect
    tags: Tags | None
    header: str
    body: pl.Series
    numbers: Ints


def read_text(name: str, content: bytes) -> tuple[ParsedTable, list[str]]:
    """The table, and warnings about the lines that were left out."""
    cells = sum(map(content.count, b",;\t|\n")) or 1
    cells = max(cells, min(content.count(b" "), len(content) // 8))
    need = _TEXT_COPIES * len(content) + _CELL_BYTES * cells + ROW_BYTES * content.count(b"\n")
    check_room(need, f"a table of {in_bytes(len(content))}", "split it, or save it as Parquet")
    text = parse_text(name, content)
    return text.table, text.notes + text.warnings


def parse_text(name: str, content: bytes) -> TextTable:
    text, encoding = decode(content)
    if '"' in text:
        text = _QUOTED_BREAK.sub(lambda found: found[0].replace("\n", " "), text)
    lines = pl.Series(text.split("\n"))
    del text
    numbers = np.flatnonzero(~lines.str.contains(BLANK).to_numpy()) + 1
    # Comments at the top can be any number; only the last few of them can be the names.
    uncommented = (~lines.gather(numbers - 1).str.contains(COMMENT)).arg_max() or 0
    numbers = numbers[max(uncommented - HEAD_ROWS // 10, 0) :]
    unfinished = bool(numbers.size and numbers[-1] == len(lines))
    lines, notes = lines.gather(numbers - 1), list[str]()
    if tags := find_tags(_head(lines)):
        dialect = Dialect(tags.separator, TableLayout(tags.names, tags.units, 0, 0))
        header, (lines, numbers, notes) = tags.joined(tags.names), _untagged(tags, lines, numbers)
    else:
        dialect = _dialect(lines, numbers)
        header, notes = lines[dialect.layout.header], _above(lines, numbers, dialect)
    layout, separator = dialect.layout, dialect.separator
    empty_rows = int(numbers[-1] - numbers[layout.start]) + 1 - (len(lines) - layout.start)
    lines, numbers = body = lines[layout.start :], numbers[layout.start :]
    width = filled_width(layout.names)
    data, warnings = _data_lines(lines, numbers, header, separator, width)
    cells, numbers = _split_all(lines.filter(data), separator), numbers[data]
    whole, ragged = _whole_rows(cells, numbers, width, separator)
    unfinished = unfinished and bool(whole[-1] and data[-1])
    cells, numbers, warnings = cells.filter(whole), numbers[whole], warnings + ragged
    grid = [cells.list.get(at, null_on_oob=True).str.strip_chars() for at in range(width)]
    if unfinished and len(cells[-1]) == width and ends_mid_number(grid[-1]):
        grid[-1] = grid[-1].scatter(len(cells) - 1, None)
        warnings.append(f"line {numbers[-1]:,} seems cut short; its last value is left out")
    grid, numbers = _in_first_order(grid, numbers, split(header, separator)[:width])
    columns = read_columns(layout, grid, numbers, "line", separator == ";")
    spelt = (
        replace(one, aliases=spellings(one.name, encoding) + (tags.aliases[at] if tags else ()))
        for at, one in enumerate(columns)
    )
    table = ParsedTable(name, tuple(spelt), empty_rows)
    notes += mixed_kinds(layout.names, grid)
    return TextTable(table, notes, warnings, dialect, tags, header, *body)


def is_remark(line: str) -> bool:
    return bool(re.match(COMMENT, line)) and not re.match(ERROR_CELL, line)


def is_row(line: str, separator: str, width: int) -> bool:
    """Whether a line that is not taken as a row has the cells of one, and mostly numbers."""
    cells = split(line, separator)
    return filled_width(cells) <= width <= len(cells) and 2 * sum(map(is_value, cells)) >= width


def _left_out(numbers: Ints, reason: str) -> list[str]:
    where = listed([f"line {number:,}" for number in numbers])
    return [f"left out {counted(len(numbers), 'row')} {reason}: {where}"] * bool(len(numbers))


def _untagged(tags: Tags, lines: pl.Series, numbers: Ints) -> tuple[pl.Series, Ints, list[str]]:
    check_room(len(lines) * len(tags.names) * _CELL_BYTES, "the table", "split it")
    rows = pl.Series([tags.row(line) for line in lines], dtype=pl.String)
    kept, stray = (rows.fill_null("") != "").to_numpy(), rows.is_null().to_numpy().copy()
    stray[: kept.argmax()] = False  # These are settings.
    return rows.filter(kept), numbers[kept], _left_out(numbers[stray], UNDECLARED)


def _above(lines: pl.Series, numbers: Ints, dialect: Dialect) -> list[str]:
    """A capture can begin part way through one run, and get its names only at the next."""
    separator, layout = dialect.separator, dialect.layout
    rows = [
        at
        for at, line in enumerate(lines.head(layout.header))
        if is_value(split(line, separator)[0])
        if is_row(line, separator, filled_width(layout.names))
    ]
    return _left_out(numbers[rows], "above the names") if rows[1:] else []


def _data_lines(
    lines: pl.Series, numbers: Ints, header: str, separator: str, width: int
) -> tuple[Flags, list[str]]:
    """Those that are not damaged, comments or the names again, as written at a restart."""
    remark = (lines.str.contains(COMMENT) & ~lines.str.contains(ERROR_CELL)).to_numpy()
    damaged = lines.str.contains("\0", literal=True).to_numpy()
    hidden = [at for at in np.flatnonzero(remark).tolist() if is_row(lines[at], separator, width)]
    data = ~remark & ~damaged & (lines != header).to_numpy()
    if not data.any():
        raise not_a_table()
    return data, _left_out(numbers[damaged], DAMAGED) + _left_out(numbers[hidden], COMMENTED)


def _in_first_order(
    grid: list[pl.Series], numbers: Ints, names: list[str]
) -> tuple[list[pl.Series], Ints]:
    """A logger that starts again may write the same names in another order."""
    rows = np.flatnonzero(grid[0].is_in(names).fill_null(False).to_numpy()).tolist()
    orders = {k: [column[k] or "" for column in grid] for k in rows[:_MOST_HEADERS]}
    orders = {k: order for k, order in orders.items() if sorted(order) == sorted(names)}
    if not orders:
        return grid, numbers
    parts = [[column[: min(orders)]] for column in grid]
    for (k, order), stop in zip(orders.items(), [*[*orders][1:], len(numbers)], strict=True):
        for at, (part, name) in enumerate(zip(parts, names, strict=True)):
            part.append(grid[at if order == names else order.index(name)][k + 1 : stop])
    return [pl.concat(part) for part in parts], np.delete(numbers, [*orders])


def _head(lines: pl.Series) -> list[str]:
    sizes = lines.head(HEAD_ROWS).str.len_chars().to_numpy()
    count = max(int(np.searchsorted(np.cumsum(sizes), _HEAD_SIZE)), 4)
    return [line[:_HEAD_SIZE] for line in lines.head(count)]


def _dialect(lines: pl.Series, numbers: Ints) -> Dialect:
    head = _head(lines)
    if dialect := find_dialect(head):
        if len(dialect.layout.names) > MOST_COLUMNS:
            raise too_wide()
        layout = dialect.layout
        rows = [split(line, dialect.separator) for line in head[layout.start :]]
        tagged = [
            filled_width(row) == filled_width(layout.names) + 1 and row[0].lstrip("$")[:1].isalpha()
            for row in rows
        ]
        if sum(tagged) > 0.8 * len(rows):  # The rows begin with a tag that has no name.
            kinds = sorted({row[0] for row in compress(rows, tagged) if row[0].startswith("$")})
            if kinds[1:]:
                raise TrimtabError(
                    f"rows tagged {listed(kinds)} stand under one row of names; "
                    f'name each one\'s cells in a line such as "$COL,{kinds[0][1:]},time,..."'
                )
            layout = replace(layout, names=("tag", *layout.names), units=("", *layout.units))
        return replace(dialect, layout=layout)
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
    # Polars sets aside room for as many cells as there are bytes, so it is given a block at a time.
    # Only a copy gives that room back.
    rows = max(_BLOCK * len(lines) // (int(lines.str.len_bytes().sum()) + 1), 1)
    blocks = (lines[first : first + rows].str for first in range(0, len(lines), rows))
    cut = (
        one.extract_all(separator) if separator in ALIGNED else one.split(separator)
        for one in blocks
    )
    return pl.concat([one.gather(np.arange(len(one))) for one in cut])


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
