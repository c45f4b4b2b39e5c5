"""Tables in binary files: Excel workbooks and Parquet."""

import io
import os
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from trimtab.errors import TrimtabError, quoted
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.tables.cells import MOST_COLUMNS, read_columns, too_wide
from trimtab.logs.tables.layout import HEAD_ROWS, TableLayout, filled_width, find_layout, is_comment

_MOST_UNPACKED = 2 * 2**30  # bytes
_MOST_CELLS = 500_000_000
_STDERR = threading.Lock()


def read_workbook(name: str, content: bytes) -> tuple[ParsedTable, list[str]]:
    """The longest table among the sheets, and a warning if there are others."""
    import fastexcel

    with _library_errors("an Excel workbook"):
        if content.startswith(b"PK"):
            entries = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(entry.file_size for entry in entries) > _MOST_UNPACKED:
                raise TrimtabError("unpacks to more than the limit of 2 GiB; save it as Parquet")
        book = fastexcel.read_excel(content)
        sheets = {title: _sheet_text(book, title) for title in book.sheet_names}
    tables = {title: one for title, grid in sheets.items() if (one := _sheet_table(name, grid))}
    if not tables:
        raise TrimtabError("no sheet holds a table; expected column names above rows of numbers")
    title = max(tables, key=lambda title: len(tables[title].columns[0].values))
    others = f"several sheets hold tables; only the longest, {quoted(title)}, is read"
    return tables[title], [others] * (len(tables) > 1)


def read_parquet(name: str, content: bytes) -> tuple[ParsedTable, list[str]]:
    with _library_errors("a Parquet table"):
        scan = pl.scan_parquet(io.BytesIO(content))
        width = len(scan.collect_schema())
        if width > MOST_COLUMNS:
            raise too_wide()
        if width * scan.select(pl.len()).collect().item() > _MOST_CELLS:
            raise TrimtabError(f"more than the limit of {_MOST_CELLS:,} cells; split the table")
        frame = scan.collect()
        if frame.is_empty():
            raise TrimtabError("the table has no rows; export it again")
        return ParsedTable(name, tuple(map(typed_column, frame))), []


@contextmanager
def _library_errors(expected: str) -> Iterator[None]:
    try:
        with _held_stderr():
            yield
    except TrimtabError:
        raise
    # The libraries raise many kinds of error on damaged files, and a panic is no Exception.
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise TrimtabError(f"cannot be read as {expected}; save or copy it again") from error


@contextmanager
def _held_stderr() -> Iterator[None]:
    """Pass on what is written to standard error only if the block succeeds.

    Rust prints a panic there, with its stack, before Python hears of it.
    """
    with _STDERR, ExitStack() as stack:
        try:
            held, real = stack.enter_context(tempfile.TemporaryFile()), os.dup(2)
        except OSError:  # There is no standard error, or nowhere to hold it.
            held = None
        if held is None:
            yield
            return
        out = stack.enter_context(os.fdopen(real, "wb"))
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real, 2)
        held.seek(0)
        out.write(held.read())


def _sheet_text(book: Any, title: str) -> pl.DataFrame:
    """Every cell as text. Numbers are read apart, since the library rounds them in making text."""
    text, numbers = (
        book.load_sheet(title, header_row=None, skip_rows=0, dtypes=kind).to_polars()
        for kind in ("string", "float")
    )
    columns = []
    for cells, values in zip(text, numbers, strict=True):
        numeric = cells.cast(pl.Float64, strict=False).is_not_null() & values.is_not_null()
        exact = values.cast(pl.String).str.strip_suffix(".0")
        columns.append(exact.zip_with(numeric, cells).fill_null("").str.strip_chars())
    return pl.DataFrame(columns)


def _sheet_table(name: str, grid: pl.DataFrame) -> ParsedTable | None:
    if grid.width > MOST_COLUMNS:
        raise too_wide()
    if grid.is_empty():
        return None
    numbers = np.flatnonzero(grid.select(pl.any_horizontal(pl.all() != "")).to_series()) + 1
    grid = grid[numbers - 1]
    if (layout := find_layout(grid.head(HEAD_ROWS).rows())) is None:
        return None
    empty_rows = int(numbers[-1] - numbers[layout.start]) + 1 - (len(grid) - layout.start)
    data = np.array([not is_comment([cell]) for cell in grid.to_series()])
    data[: layout.start] = False
    cells = grid.filter(data).get_columns()[: filled_width(layout.names)]
    return ParsedTable(name, tuple(read_columns(layout, cells, numbers[data], "row")), empty_rows)


def typed_column(cells: pl.Series) -> Column:
    kind = cells.dtype
    if kind == pl.Duration:
        return Column(cells.name, cells.dt.total_nanoseconds().to_numpy() / 1e9, unit="s")
    if kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        values = np.array(cells.cast(pl.Float64).to_numpy(), dtype=np.float64)
        column = Column(cells.name, values, whole=kind.is_integer())
        if np.isinf(values).any():
            problem = f"row {np.argmax(np.isinf(values)) + 1:,}: infinities are taken as missing"
            return replace(
                column, values=np.where(np.isinf(values), np.nan, values), problem=problem
            )
        return column
    if kind.is_nested() or kind == pl.Binary:
        problem = "it holds lists or records; give each number a column of its own"
        return Column(cells.name, np.full(len(cells), np.nan), problem=problem)
    text = cells.dt.to_string("iso") if kind.is_temporal() else cells.cast(pl.String)
    layout, rows = TableLayout((cells.name,), (), 0, 0), np.arange(1, len(cells) + 1)
    return next(read_columns(layout, [text.str.strip_chars()], rows, "row"))
