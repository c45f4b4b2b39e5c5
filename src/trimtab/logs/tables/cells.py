"""From columns of text to columns of numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import polars as pl

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError, quoted
from trimtab.logs.log import Column
from trimtab.logs.tables.dates import read_dates
from trimtab.logs.tables.layout import MISSING, TableLayout
from trimtab.logs.tables.numerals import (
    AMBIGUOUS,
    BARE,
    FRACTION,
    GROUPED,
    MILLIONS,
    OTHER,
    RESPELLINGS,
    ambiguity,
    choose_mark,
)
from trimtab.logs.wording import counted

MOST_COLUMNS = 5000
ROW_BYTES = 120  # of memory, to put a row on its clock


def too_wide() -> TrimtabError:
    return TrimtabError(
        f"more than the limit of {MOST_COLUMNS:,} columns; a table has one row for each sample"
    )


def read_columns(
    layout: TableLayout,
    grid: Sequence[pl.Series],
    numbers: Ints,
    place: str,
    european: bool = False,
) -> Iterator[Column]:
    """`grid` holds trimmed text, and `numbers` the `place` (line or row) where each row stands.

    `european` makes a comma the decimal mark where the numbers themselves do not settle it.
    """
    plain = [cells.cast(pl.Float64, strict=False) for cells in grid]
    nonstandard = [
        _nonstandard(cells, values).any() for cells, values in zip(grid, plain, strict=True)
    ]
    tidy = [
        _tidy(cells) if messy else cells for cells, messy in zip(grid, nonstandard, strict=True)
    ]
    marks = [_decimal_marks(cells) if any(nonstandard) else {"."} for cells in tidy]
    usual = set().union(*marks) or ({","} if european else set())
    labels = zip_longest(layout.names, layout.units, fillvalue="")
    for at, (cells, (name, unit)) in enumerate(zip(grid, labels, strict=False)):
        column = Column(name or f"column {at + 1}", _floats(plain[at]), unit)
        mark = _choose_mark(tidy[at], marks[at], usual)
        if mark is None:
            row = int(tidy[at].str.contains(AMBIGUOUS.format(".,")).arg_max() or 0)
            problem = f"{place} {numbers[row]:,}: {ambiguity(cells[row])}"
            yield replace(column, values=np.full(len(cells), np.nan), problem=problem)
            continue
        if nonstandard[at] or mark == ",":
            column = replace(column, values=_numbers(tidy[at], mark))
        column = replace(column, whole=not tidy[at].str.contains(mark, literal=True).any())
        if nonstandard[at] or np.isinf(column.values).any():
            column = _read_non_numbers(column, cells, numbers, place)
        yield column


def _floats(values: pl.Series) -> Floats:
    return np.array(values.to_numpy(), dtype=np.float64)


def _nonstandard(cells: pl.Series, values: pl.Series) -> Flags:
    """Cells that hold something, but not a number as programs write it."""
    return (values.is_null() & (cells.fill_null("") != "")).to_numpy()


def _tidy(cells: pl.Series) -> pl.Series:
    cells = cells.str.normalize("NFKC").str.to_lowercase()
    for pattern, replacement in RESPELLINGS:
        cells = cells.str.replace_all(pattern, replacement)
    return cells


def _decimal_marks(cells: pl.Series) -> set[str]:
    """The marks that some cell shows to be decimal."""
    return {
        mark
        for mark, other in OTHER.items()
        if (
            cells.str.contains(FRACTION.format(mark, other))
            & ~cells.str.contains(AMBIGUOUS.format(mark))
        ).any()
        or cells.str.contains(MILLIONS.format(other)).any()
    }


def _choose_mark(cells: pl.Series, own: set[str], usual: set[str]) -> str | None:
    if own:
        return choose_mark(own, usual, set(), bare=False)
    ambiguous = {mark for mark in OTHER if cells.str.contains(AMBIGUOUS.format(mark)).any()}
    return choose_mark(own, usual, ambiguous, bare=bool(cells.str.contains(BARE).any()))


def _numbers(cells: pl.Series, mark: str) -> Floats:
    other = OTHER[mark]
    grouped = cells.str.contains(GROUPED.format(other, mark)).fill_null(False)
    bare = cells.str.replace_all(other, "", literal=True).zip_with(grouped, cells)
    return _floats(bare.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False))


def _read_non_numbers(column: Column, cells: pl.Series, numbers: Ints, place: str) -> Column:
    """Read the cells that are not numbers as dates or missing values, or report them."""
    present = ~cells.str.contains(MISSING).fill_null(True).to_numpy()
    unread = present & ~np.isfinite(column.values)
    if 2 * unread.sum() > present.sum() and (dates := read_dates(cells)):
        column = replace(column, values=dates[0], epoch=dates[1], whole=False)
        unread = present & np.isnan(column.values)
    if not unread.any():
        return column
    row = int(np.argmax(unread))
    problem = f"{place} {numbers[row]:,}: {quoted(cells[row])} is not a finite number"
    # Words such as "no fix" stand for missing samples, however many they are.
    words = unread.sum() < present.sum() and not any(map(str.isdigit, cells[row]))
    if 2 * unread.sum() > present.sum() and not words:
        problem += "; the column must hold plain numbers, without units"
        return replace(column, values=np.full(len(cells), np.nan), problem=problem)
    problem += f"; {counted(int(unread.sum()), 'such cell')} taken as missing"
    return replace(column, values=np.where(unread, np.nan, column.values), problem=problem)
