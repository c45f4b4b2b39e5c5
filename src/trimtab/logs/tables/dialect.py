"""Detecting the separator of a text table, and splitting lines by it."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from trimtab.logs.tables.layout import TableLayout, filled_width, find_layout, is_comment, is_value

_WORD = r'"[^"]*"|\S+'
# Cells set apart by any run of spaces. In the second form a date and its time are one cell.
ALIGNED = (_WORD, rf"\d+[-./]\d+[-./]\d+ \d+:\S+|{_WORD}")
_SEPARATORS = ("\t", ";", ",", "|", " ", *ALIGNED)
_TRIAL_LINES = 40
_RUN = 20  # lines


@dataclass(frozen=True)
class Dialect:
    """`separator` is one character, or one of the patterns in ALIGNED."""

    separator: str
    layout: TableLayout


def split(line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    if separator in ALIGNED:
        cells = [cell.strip('"') for cell in re.findall(separator, line)]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def find_dialect(lines: Sequence[str]) -> Dialect | None:
    """The separator that leaves the most numbers whole, under as many names as there are cells."""
    trial = lines[-_TRIAL_LINES:]
    digits = {separator: _digits_in_values(trial, separator) for separator in _SEPARATORS}
    best, found = None, None
    for separator in _SEPARATORS:
        if digits[separator] == 0 or digits[separator] < 0.6 * max(digits.values()):
            continue
        rows = [_head_cells(line, separator) for line in lines]
        if (layout := find_layout(rows)) is None:
            continue
        fit = _fit(rows[layout.start :], layout.names, separator)
        score = (round(fit, 1), digits[separator], filled_width(layout.names))
        if (fit > 0.5 or not is_spaced(separator)) and (best is None or score > best):
            best, found = score, Dialect(separator, layout)
    return found


def regular_part(content: bytes) -> bytes:
    """The text up to a few lines before the first that breaks a run of rows of equal width."""
    lines, run, usual = content.splitlines(keepends=True), 0, 0
    for index, line in enumerate(lines):
        width = len(re.findall(rb"[,;|\t]| +", line.strip()))
        if width != usual and run >= _RUN:
            return b"".join(lines[: index - _RUN // 2])  # Garbage can have the width by chance.
        run, usual = run + 1 if width == usual else 1, width
    return content


def is_spaced(separator: str) -> bool:
    return separator == " " or separator in ALIGNED


def _head_cells(line: str, separator: str) -> list[str]:
    if not is_spaced(separator):
        return split(line, separator)
    # Spaces also follow a comment mark and precede a unit, and are no separators there.
    cells: list[str] = []
    for cell in split(re.sub(r"^\s*([#%]+|//)\s+", r"\1", line), separator):
        if cells and re.fullmatch(r"[(\[].*[)\]]", cell) and not re.search(r"[)\]]$", cells[-1]):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return cells


def _digits_in_values(lines: Sequence[str], separator: str) -> int:
    values = (cell for line in lines for cell in split(line, separator) if is_value(cell))
    return sum(map(str.isdigit, "".join(values)))


def _fit(rows: Sequence[Sequence[str]], names: Sequence[str], separator: str) -> float:
    """The share of rows that have a cell for each name and nothing beyond."""
    width = filled_width(names)
    if separator == " " and not all(names[1:width]):
        return 0.0
    if width == 1 and re.search(r",\S", names[0]):
        return 0.0  # Rows that leave off their empty cells can pass for decimal commas.
    fits = [filled_width(row) <= width <= len(row) for row in rows if not is_comment(row)]
    return sum(fits) / len(fits)
