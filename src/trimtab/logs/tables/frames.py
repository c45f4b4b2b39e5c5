"""A pandas or Polars frame as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from trimtab.errors import TrimtabError
from trimtab.logs.log import ParsedTable
from trimtab.logs.tables.cells import MOST_COLUMNS, ROW_BYTES, too_wide
from trimtab.logs.tables.packed import typed_column
from trimtab.room import check_room


def frame_table(name: str, frame: Any) -> ParsedTable:
    if 0 in frame.shape:
        raise TrimtabError(f"{name}: it is empty; give it a row for each sample")
    if frame.shape[1] > MOST_COLUMNS:
        raise too_wide()
    check_room(len(frame) * (ROW_BYTES + 16 * frame.shape[1]), f"{name}: it", "split it")
    columns = frame if isinstance(frame, pl.DataFrame) else _from_pandas(frame)
    return ParsedTable(name, tuple(map(typed_column, columns)))


def _from_pandas(frame: Any) -> Iterator[pl.Series]:
    """Column by column, since Polars' own conversion needs Arrow. An index of times comes first."""
    index = frame.index
    if index.nlevels > 1:
        frame = frame.reset_index(allow_duplicates=True)
    elif (index.name or index.dtype.kind in "fmM") and (index.name or "time") not in frame.columns:
        frame = frame.reset_index(names=index.name or "time")
    for label, column in frame.items():
        if getattr(column.dtype, "tz", None):
            column = column.dt.tz_convert(None)
        if column.dtype.kind in "mM":
            values = column.dt.as_unit("ns").to_numpy()
        elif column.dtype.kind in "iu" and not column.hasnans:
            values = column.to_numpy(np.int64)
        elif column.dtype.kind in "biuf":
            values = column.to_numpy(np.float64, na_value=np.nan)
        else:
            values = column.astype(object).where(column.notna(), "").map(str).tolist()
        yield pl.Series(str(label), values)
