"""Finding the names, the units and the first row of data among the top rows of a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest

from trimtab.logs.tables.names import fold, stated_unit, time_rank, unescape

HEAD_ROWS = 600  # The names must be well within this many rows that are not empty.
COMMENT = r"^\s*(?:#|//|%|;;? [A-Za-z])"
# A spreadsheet's error, such as #DIV/0! or #N/A, begins as a comment does, but is a cell.
ERROR_CELL = r"^\s*#(?:N/A|NV|Н/Д|[A-ZА-Я/0]+[!?])(?:$|[\s,;|])"
MISSING = (
    r"(?i)^(?:|[+-]?nan(?:\(ind\))?|n/?a|n\.a\.|<na>|#n/a|#nv|#н/д|nat|null|none|nil|missing"
    r"|-+|[–—?.]|\\n)$"
)

_NUMBER = r"[+\-−]?(?:\d+(?:[.,'’\u00a0\u202f]\d+)*[.]?|[.,]\d+)(?:[eEdD][+\-−]?\d+)?|[+-]?inf"
_SPACED_NUMBER = r"[+\-−]?\d{1,3}(?: \d{3})+(?:[.,]\d+)?"
_LEDGER_NUMBER = r"\(\d+[.,]\d+\)|\d[\d.,]*-"  # negative, as accountants write it
_DAY = (
    r"(?:[a-z]{3,9},? )?(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}"
    r"|[a-z]{3,9} +\d\d?(?:,? \d{4}|(?= \d+:)))"
)
_CLOCK = (
    r"\d+(?::\d\d?:\d\d?|:\d\d|\.\d\d\.\d\d)(?:[.,:]\d+)?\s?(?:[ap]m)?\s?"
    r"(?:z|utc|[a-z]{2,3}t|[+-]\d\d(?::?\d\d)?)?"
)
_VALUE = re.compile(
    rf"{_NUMBER}|{_SPACED_NUMBER}|{_LEDGER_NUMBER}"
    rf"|(?:{_DAY})(?:[t ,_]+{_CLOCK}(?: ?\d{{4}})?)?|{_CLOCK}|\d{{8}}t[\d.]+z?",
    re.IGNORECASE,
)
_UNIT_PART = (
    r"(?:[kcmμunhd]?(?:m|s|g|pa|bar|v|a|t|hz|n|w|rad)|deg[cf]?|°[cf]?|ft|kts?|k|c|%|rpm|psi|sec"
    r"|gauss|mph|h|dps|met(?:er|re)s?|degrees?|seconds?|feet|м|с|па|град|1|-)(?:\^?-?\d)?"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|{_UNIT_PART}(?:[/*· ]{_UNIT_PART}){{0,3}}")
_LONGEST_VALUE = 400
_ENOUGH_DATA = 3  # rows, to tell the table from a block of settings above it

Cells = Sequence[str]


@dataclass(frozen=True)
class TableLayout:
    """`header` and `start` are the rows of the names and of the first data."""

    names: tuple[str, ...]
    units: tuple[str, ...]
    header: int
    start: int


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    """Whether a trimmed cell holds a number, a date or a time of day."""
    return len(cell) < _LONGEST_VALUE and _VALUE.fullmatch(cell) is not None


def _is_word(cell: str) -> bool:
    return not (is_value(cell) or re.match(MISSING, cell) or re.match(ERROR_CELL, cell))


def is_comment(row: Cells) -> bool:
    return bool(row and re.match(COMMENT, row[0]) and _is_word(row[0]))


def filled_width(row: Cells) -> int:
    """The number of cells without the empty ones at the end."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell), 0)


def find_layout(rows: Sequence[Cells]) -> TableLayout | None:
    """The layout of these rows of trimmed cells, or None if no names stand above numbers."""
    numeric = _numeric_columns(rows)
    words = [sum(_is_word(row[at]) for at in numeric if at < len(row)) for row in rows]
    values = [sum(is_value(row[at]) for at in numeric if at < len(row)) for row in rows]
    data = [
        value > word and not is_comment(row)
        for row, value, word in zip(rows, values, words, strict=True)
    ]
    if not any(data):
        return None
    naming = [2 * count > len(numeric) for count in words]
    start = _first_data(data, naming)
    if start is None:
        # Names can be numbers themselves, as in "time,1,2,3".
        start = 1
        if not words[0] or not any(data[1:]):
            return None
        naming[0] = True
    # A logger that waits for a fix writes the same words row after row.
    waiting = {at for at in range(1, start) if _repeats(rows[at - 1 : at + 2 : 2], rows[at])}
    candidates = [at for at in range(start) if naming[at]]
    header = _header(
        rows, [at for at in candidates if at not in waiting] or candidates, max(numeric) + 1
    )
    below = [_uncommented(row) for row in rows[header + 1 : start]]
    names = tuple(map(unescape, _uncommented(rows[header])))
    units = next((row for row in below if _is_units(row, names)), ())
    early = (
        at for at in range(header + 1, start) if at in waiting or _is_sparse_data(rows[at], names)
    )
    if 2 * sum(data[start:]) < sum(not is_comment(row) for row in rows[start:]):
        return None
    return TableLayout(names, tuple(units), header, next(early, start))


def _is_sparse_data(row: Cells, names: Cells) -> bool:
    """Whether a row below the names is one of data, for all its gaps and stray words."""
    if not any(map(_is_word, row)):
        return True
    whole = len(row) >= filled_width(names) and any(map(is_value, row)) and not is_comment(row)
    return (whole or is_value(row[0])) and not _is_units(row, names)


def _repeats(neighbours: Sequence[Cells], row: Cells) -> bool:
    """Whether it begins with the same words as a row beside it, and those name no time."""
    same = any(len(one) == len(row) and one[:1] == row[:1] for one in neighbours)
    return (
        same
        and _is_word(row[0])
        and not is_comment(row)
        and not any(time_rank(cell) in (0, 1) for cell in row)
    )


def _numeric_columns(rows: Sequence[Cells]) -> list[int]:
    """Judged on the lower half of the rows with numbers, which is clear of any preamble."""
    body = [row for row in rows if any(map(is_value, row)) and not is_comment(row)]
    columns = zip_longest(*body[len(body) // 2 :], fillvalue="")
    return [
        at
        for at, cells in enumerate(columns)
        if sum(map(is_value, cells)) > sum(map(_is_word, cells))
    ]


def _first_data(data: Sequence[bool], naming: Sequence[bool]) -> int | None:
    """The first row of data that has names above it and more data below."""
    enough = min(_ENOUGH_DATA, (sum(data) + 1) // 2)
    named, run = False, list[int]()
    for at, (is_data, is_naming) in enumerate(zip(data, naming, strict=True)):
        if is_naming:
            named, run = True, []
        elif is_data and named:
            run.append(at)
            if len(run) >= enough:
                return run[0]
        elif is_data and sum(data[: at + 1]) > len(data) / 2:
            break
    return None


def _header(rows: Sequence[Cells], candidates: Sequence[int], width: int) -> int:
    """The lowest row of words that is not one of units; a full and uncommented one if any is."""
    named = [
        at
        for above, at in zip([None, *candidates], candidates, strict=False)
        if above is None or not _is_units(_uncommented(rows[at]), rows[above], width)
    ]

    def score(at: int) -> tuple[bool, bool, int]:
        cells = filled_width(_uncommented(rows[at]))
        return cells >= width, not is_comment(rows[at]) and at >= named[-1] - 3, at

    best = max(named, key=score)
    # A comment may be the header, unless it stands below an uncommented row of times and names.
    later = [at for at in named if at > best and score(at)[0]]
    return later[-1] if later and not _names_time(rows[best]) else best


def _names_time(row: Cells) -> bool:
    return any(time_rank(cell) is not None for cell in row)


def _is_units(row: Cells, names: Cells, width: int = 0) -> bool:
    if filled_width(names) < width:
        return False
    for name, cell in zip(_uncommented(names), row, strict=False):
        if time_rank(name) is not None and stated_unit(cell) and time_rank(cell) in (None, 1):
            return True
    cells = [fold(cell) for cell in row if cell]
    known = sum(_UNIT.fullmatch(cell) is not None for cell in cells)
    return 2 * known > len(cells) and "t" not in cells[:1]


def _uncommented(row: Cells) -> Cells:
    if not is_comment(row):
        return row
    return [re.sub(r"^[#/%]+\s*", "", row[0]) or row[0], *row[1:]]
