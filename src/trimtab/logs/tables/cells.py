"""From columns of text to columns of numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import polars as pl

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.logs.log import Column
from trimtab.logs.tables.dates import read_dates
from trimtab.logs.tables.layout import MISSING, Layout
from trimtab.logs.wording import counted, quoted

MOST_COLUMNS = 5000

_OTHER = {".": ",", ",": "."}
# 1,234 and 1.234 can each be a thousand and more, or one and a fraction.
_EITHER = r"^[+-]?[1-9]\d{{0,2}}[{0}]\d{{3}}$"
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{3}})+(?:[{1}]\d*)?$"
_FRACTION = r"^[+-]?[\d{1}]*[{0}]\d+(?:e[+-]?\d+)?$"


def too_wide() -> TrimtabError:
    return TrimtabError(
        f"more than the limit of {MOST_COLUMNS:,} columns; a table has one row for each sample"
    )


def read_columns(
    layout: Layout, grid: Sequence[pl.Series], numbers: Ints, place: str, european: bool = False
) -> Iterator[Column]:
    """`grid` holds trimmed text, and `numbers` the `place` (line or row) where each row stands.

    `european` makes a comma the decimal mark where the numbers themselves do not settle it.
    """
    plain = [cells.cast(pl.Float64, strict=False) for cells in grid]
    odd = [_odd(cells, values).any() for cells, values in zip(grid, plain, strict=True)]
    tidy = [_tidy(cells) if messy else cells for cells, messy in zip(grid, odd, strict=True)]
    marks = [_decimal_marks(cells) if any(odd) else {"."} for cells in tidy]
    usual = set().union(*marks) or ({","} if european else set())
    labels = zip_longest(layout.names, layout.units, fillvalue="")
    for at, (cells, (name, unit)) in enumerate(zip(grid, labels, strict=False)):
        column = Column(name or f"column {at + 1}", _floats(plain[at]), unit)
        mark = _choose_mark(tidy[at], marks[at], usual)
        if mark is None:
            row = int(tidy[at].str.contains(_EITHER.format(".,")).arg_max() or 0)
            problem = (
                f"{place} {numbers[row]:,}: {quoted(cells[row])} may have a decimal mark or a "
                "thousands separator; save the table without thousands separators"
            )
            yield replace(column, values=np.full(len(cells), np.nan), problem=problem)
            continue
        if odd[at] or mark == ",":
            column = replace(column, values=_numbers(tidy[at], mark))
        column = replace(column, whole=not tidy[at].str.contains(mark, literal=True).any())
        if odd[at] or np.isinf(column.values).any():
            column = _account_for_rest(column, cells, numbers, place)
        yield column


def _floats(values: pl.Series) -> Floats:
    return np.array(values.to_numpy(), dtype=np.float64)


def _odd(cells: pl.Series, values: pl.Series) -> Flags:
    """Cells that hold something, but not a number as programs write it."""
    return (values.is_null() & (cells.fill_null("") != "")).to_numpy()


def _tidy(cells: pl.Series) -> pl.Series:
    return (
        cells.str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace_many(["−", "true", "false"], ["-", "1", "0"])
        .str.replace(r"^\(([\d., ]+)\)$|^([\d., ]*\d)-$", "-${1}${2}")
        .str.replace_all(r"(\d)[ '’](\d{3})\b", "${1}${2}")
        .str.replace_all(r"(\d)[ '’](\d{3})\b", "${1}${2}")
        .str.replace(r"(\d)d([+-]\d+)$", "${1}e${2}")
    )


def _decimal_marks(cells: pl.Series) -> set[str]:
    """The marks that some cell shows to be decimal."""
    return {
        mark
        for mark, other in _OTHER.items()
        if (
            cells.str.contains(_FRACTION.format(mark, other))
            & ~cells.str.contains(_EITHER.format(mark))
        ).any()
        or cells.str.contains(rf"^[+-]?\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}$").any()
    }


def _choose_mark(cells: pl.Series, own: set[str], usual: set[str]) -> str | None:
    """A column's decimal mark: by its own cells, else by the table's. None if that is unsafe."""
    if own:
        return "," if "," in own else "."
    doubtful = [mark for mark in _OTHER if cells.str.contains(_EITHER.format(mark)).any()]
    if not doubtful or (doubtful == ["."] and "," not in usual):
        return "."
    if len(usual) != 1:
        return None
    (mark,) = usual
    # Grouping leaves numbers below a thousand bare; without those, the two readings tie.
    grouped = cells.str.contains(r"^[+-]?\d{1,3}$").any()
    return mark if doubtful == [mark] or grouped else None


def _numbers(cells: pl.Series, mark: str) -> Floats:
    other = _OTHER[mark]
    grouped = cells.str.contains(_GROUPED.format(other, mark)).fill_null(False)
    bare = cells.str.replace_all(other, "", literal=True).zip_with(grouped, cells)
    return _floats(bare.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False))


def _account_for_rest(column: Column, cells: pl.Series, numbers: Ints, place: str) -> Column:
    """Cells that are no numbers are dates, marks of a missing sample, or a problem."""
    present = ~cells.str.contains(MISSING).fill_null(True).to_numpy()
    unread = present & ~np.isfinite(column.values)
    if 2 * unread.sum() > present.sum() and (dates := read_dates(cells)):
        column = replace(column, values=dates[0], epoch=dates[1], whole=False)
        unread = present & np.isnan(column.values)
    if not unread.any():
        return column
    row = int(np.argmax(unread))
    problem = f"{place} {numbers[row]:,}: {quoted(cells[row])} is not a finite number"
    if 2 * unread.sum() > present.sum():
        problem += "; the column must hold plain numbers, without units"
        return replace(column, values=np.full(len(cells), np.nan), problem=problem)
    problem += f"; {counted(int(unread.sum()), 'such cell')} taken as missing"
    return replace(column, values=np.where(unread, np.nan, column.values), problem=problem)
