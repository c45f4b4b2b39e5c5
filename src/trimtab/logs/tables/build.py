"""Tables as Logs: read from a file, made in memory, and written as CSV."""

import csv
import io
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, quoted
from trimtab.files import PathLike, atomic_write, check_output
from trimtab.frames import distinct
from trimtab.logs.apart import LARGE, read_apart
from trimtab.logs.log import Log, ParsedTable, Stream
from trimtab.logs.tables.dialect import regular_part
from trimtab.logs.tables.names import escape, fold
from trimtab.logs.tables.timing import Timing, find_timing

SIZE_LIMIT = 2**30  # bytes
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NOT_CSV = (".parquet", ".xlsx", ".xls", ".ods", ".tsv", ".json", ".toml", ".html", ".gz", ".zip")
_BLOCK = 20_000  # rows turned into text at once


def read_table(name: str, content: bytes, *, corrupt: bool = False) -> Log:
    """`corrupt` content may be garbage from some unknown byte on."""
    if len(content) > SIZE_LIMIT:
        raise TrimtabError("not an autopilot log, and larger than the limit of 1 GiB for a table")
    # Polars is slow to import, and only these readers need it.
    from trimtab.logs.tables.packed import read_parquet, read_workbook
    from trimtab.logs.tables.text import read_text

    if content.startswith(_WORKBOOKS):
        table, warnings = read_apart(
            "an Excel workbook", len(content), read_workbook, name, content
        )
    elif content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
        table, warnings = read_apart("a Parquet table", len(content), read_parquet, name, content)
    elif len(content := regular_part(content) if corrupt else content) < LARGE:
        table, warnings = read_text(name, content)
    else:
        table, warnings = read_apart("a table", len(content), read_text, name, content)
    return Log(name, "table", tuple(streams_of(table)), tuple(warnings), _tables=(table,))


def read_frame(frame: Any) -> Log:
    from trimtab.logs.tables.frames import frame_table

    table = frame_table("frame", frame)
    return Log(table.name, "table", tuple(streams_of(table)), _tables=(table,))


def distinct_names(table: ParsedTable) -> list[str]:
    return distinct(column.name for column in table.columns)


def streams_of(table: ParsedTable) -> Iterator[Stream]:
    try:
        timing = find_timing(table)
    except TrimtabError:
        # The caller may yet name the time column or its unit; `select` raises if it does not.
        timing = Timing(None, (np.arange(len(table.columns[0].values)),))
    columns = dict(zip(distinct_names(table), table.columns, strict=True))
    for segment, rows in enumerate(timing.segments):
        time = None if timing.time is None else timing.time[rows]
        values = {name: column.values[rows] for name, column in columns.items()}
        yield Stream(table.name, time, values, segment=segment)


def make_table(name: str, time: Floats, columns: Mapping[str, Floats]) -> Log:
    """A table in memory. `time` is (rows,) in seconds, and each column (rows,), NaN if missing."""
    time = np.array(time, dtype=np.float64)
    if time.ndim != 1 or not np.isfinite(time).all() or (np.diff(time) < 0).any():
        raise TrimtabError(f"{name}: time must be one series of finite seconds that never decrease")
    values = {label: np.array(column, dtype=np.float64) for label, column in columns.items()}
    for label, column in values.items():
        if fold(label) in ("time", ""):
            raise TrimtabError(f"{name}: a column cannot be named {quoted(label)}; rename it")
        if column.shape != time.shape:
            raise TrimtabError(
                f"{name}: column {quoted(label)} has shape {column.shape}; "
                f"expected {time.shape}, one value for each time"
            )
    return Log(name, "table", (Stream(name, time, values),))


def check_csv_name(path: PathLike) -> None:
    """Refuse a name that would make other programs take the table for what it is not."""
    if (suffix := PurePath(path).suffix).lower() in _NOT_CSV:
        raise TrimtabError(f"{path}: a table is written as CSV, not as {suffix}; name it .csv")


def write_table(log: Log, path: PathLike) -> None:
    """Write a table as CSV in UTF-8: `time` first, exact values, and empty cells for NaN."""
    if not isinstance(log, Log):
        raise TrimtabError(
            f"log: expected a Log, not a {type(log).__name__}; of a simulation give its .log, "
            "and write a frame with its own library"
        )
    if log.format != "table" or len({(one.name, *one.columns) for one in log.streams}) != 1:
        raise TrimtabError(f"{log.name}: only a single table can be written as CSV")
    check_output(path)
    check_csv_name(path)
    names = [name for name in log.streams[0].columns if fold(name) != "time"]
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time", *map(escape, names)])
    with atomic_write(path) as file:
        file.write(header.getvalue().encode("utf-8", "replace"))
        for stream in log.streams:
            if stream.time is None:
                raise TrimtabError(f"{log.name}: the table has no time column; add one")
            rows = np.column_stack([stream.time, *(stream.columns[name] for name in names)])
            for start in range(0, len(rows), _BLOCK):
                lines = (",".join(map(repr, row)) for row in rows[start : start + _BLOCK].tolist())
                file.write(("\n".join(lines) + "\n").replace("nan", "").encode())
