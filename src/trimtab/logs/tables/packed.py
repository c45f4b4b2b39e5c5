"""Tables in binary files: Excel workbooks and Parquet."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from trimtab.errors import TrimtabError, quoted
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.tables.cells import MOST_COLUMNS, ROW_BYTES, read_columns, too_wide
from trimtab.logs.tables.layout import HEAD_ROWS, TableLayout, filled_width, find_layout, is_comment
from trimtab.logs.tables.strays import without_strays
from trimtab.logs.wording import counted
from trimtab.room import check_room

_MOST_CELLS = 500_000_000
_NUMBER_BYTES, _TEXT_BYTES = 24, 200  # of memory for a cell: a number is there in three copies


def read_workbook(name: str, content: bytes) -> tuple[ParsedTable, list[str]]:
    """The longest table among the sheets, and a warning if there are others."""
    import fastexcel

    content, warnings = without_strays(content) if content.startswith(b"PK") else (content, [])
    book = fastexcel.read_excel(content)
    found = ((title, _sheet_table(name, _sheet_text(book, title))) for title in book.sheet_names)
    tables = {title: one for title, one in found if one}
    if not tables:
        raise TrimtabError("no sheet holds a table; expected column names above rows of numbers")
    title = max(tables, key=lambda title: len(tables[title][0].columns[0].values))
    others = f"several sheets hold tables; only the longest, {quoted(title)}, is read"
    return tables[title][0], warnings + tables[title][1] + [others] * (len(tables) > 1)


def read_parquet(name: str, content: bytes) -> tuple[ParsedTable, list[str]]:
    scan = pl.scan_parquet(io.BytesIO(content))
    kinds, rows = scan.collect_schema(), scan.select(pl.len()).collect().item()
    if len(kinds) > MOST_COLUMNS:
        raise too_wide()
    if not rows * len(kinds):
        raise TrimtabError("the table has no rows; export it again")
    what = f"a table of {rows:,} rows and {counted(len(kinds), 'column')}"
    if rows * len(kinds) > _MOST_CELLS:
        raise TrimtabError(f"{what} is past the limit of {_MOST_CELLS:,} cells; split the table")
    sizes = (_NUMBER_BYTES if kind.is_numeric() else _TEXT_BYTES for kind in kinds.values())
    check_room(rows * (ROW_BYTES + sum(sizes)), what, "split it, or keep fewer columns")
    # Lists and blobs are not read, and may be of any size.
    unread = [one for one, kind in kinds.items() if kind.is_nested() or kind == pl.Binary]
    frame = scan.with_columns(pl.lit(None, pl.Binary).alias(one) for one in unread).collect()
    if any(len(column) != rows for column in frame):  # Polars 1.20 does not check this itself.
        raise ValueError("a column has the wrong number of rows")
    return ParsedTable(name, tuple(map(typed_column, frame))), []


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


def _sheet_table(name: str, grid: pl.DataFrame) -> tuple[ParsedTable, list[str]] | None:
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
    remarks = int((~data[layout.start :]).sum())
    cells = grid.filter(data).get_columns()[: filled_width(layout.names)]
    table = ParsedTable(name, tuple(read_columns(layout, cells, numbers[data], "row")), empty_rows)
    return table, [f"left out {counted(remarks, 'row')} marked as a comment"] * bool(remarks)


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
