"""Stray cells in a workbook.

The library holds the whole rectangle around a sheet's cells, so one mark in a far corner would take
gigabytes. A few such cells are cut out first, and any other sheet is judged by its rectangle.
"""

import io
import re
import zipfile

import numpy as np

from trimtab.arrays import Flags, Ints
from trimtab.errors import TrimtabError
from trimtab.logs.wording import counted, listed
from trimtab.room import check_room

_MOST_UNPACKED = 2 * 2**30  # bytes
_FILLED = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^>]*(?<!/)>""")
_END = re.compile(rb"</(?:\w+:)?c>")
_FAR_ROWS, _FAR_COLUMNS = 10_000, 200  # empty ones, beyond which a cell may be stray
_MOST_STRAYS = 100
_CELL_BYTES = 120  # in the library, and as text and as a number


def without_strays(content: bytes) -> tuple[bytes, list[str]]:
    """An .xlsx file without them, and a warning that names them."""
    book = zipfile.ZipFile(io.BytesIO(content))
    if (size := sum(entry.file_size for entry in book.infolist())) > _MOST_UNPACKED:
        raise TrimtabError("unpacks to more than the limit of 2 GiB; save it as Parquet")
    check_room(4 * size, "the workbook", "save it as Parquet")
    sheets = (name for name in book.namelist() if re.search(r"worksheets/[^/]*\.xml$", name))
    trimmed = {name: one for name in sheets if (one := _trimmed(book.read(name)))}
    if not trimmed:
        return content, []
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as out:
        for name in book.namelist():
            out.writestr(name, trimmed[name][0] if name in trimmed else book.read(name))
    cells = [cell for _, names in trimmed.values() for cell in names]
    return copy.getvalue(), [f"left out {counted(len(cells), 'stray cell')}: {listed(cells)}"]


def _trimmed(sheet: bytes) -> tuple[bytes, list[str]] | None:
    places = np.array(_FILLED.findall(sheet)).reshape(-1, 2)
    if not len(places):
        return None
    letters, which = np.unique(places[:, 0], return_inverse=True)
    rows, columns = places[:, 1].astype(np.int64), np.array([*map(_column, letters)])[which]
    stray = _far(rows, _FAR_ROWS) | _far(columns, _FAR_COLUMNS)
    stray &= stray.sum() <= _MOST_STRAYS
    height, last = rows[~stray].max(initial=0), columns[~stray].max(initial=0)
    corner = b"".join(places[np.argmax(rows * columns * ~stray)]).decode()
    fix = "delete the cells that are no part of the table, or save it as Parquet"
    check_room(int(height) * int(last) * _CELL_BYTES, f"a sheet that reaches cell {corner}", fix)
    if not stray.any():
        return None
    kept, start = [], 0
    for cell, cut in zip(_FILLED.finditer(sheet), stray, strict=True):
        if cut and (end := _END.search(sheet, cell.end())):
            kept.append(sheet[start : cell.start()])
            start = end.end()
    return b"".join([*kept, sheet[start:]]), [b"".join(one).decode() for one in places[stray]]


def _far(places: Ints, gap: int) -> Flags:
    """Those beyond a wide gap, if they are few."""
    used = np.unique(np.append(places, 0))
    beyond = used[1:][np.diff(used) > gap]
    few = [first for first in beyond if (places >= first).sum() <= _MOST_STRAYS]
    return np.asarray(places >= min(few, default=places.max() + 1))


def _column(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**k for k, letter in enumerate(reversed(letters)))
