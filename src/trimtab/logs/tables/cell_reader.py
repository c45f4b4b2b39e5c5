"""The scalar twin of `cells.read_columns`, for a table that arrives a row at a time.

Both take their rules from `numerals`. Polars is 12 times as fast over a whole column, but a call
of it costs as much as 150 to 400 cells here. tests/feeds/test_table.py holds the two together.
"""

import math
import re
import unicodedata
from contextlib import suppress

from trimtab.errors import quoted
from trimtab.logs.tables import numerals
from trimtab.logs.tables.layout import MISSING
from trimtab.logs.tables.numerals import OTHER, ambiguity, choose_mark

_RESPELLINGS = [
    (re.compile(pattern), re.sub(r"\$\{(\d)\}", r"\\g<\1>", replacement))
    for pattern, replacement in numerals.RESPELLINGS
]
_AMBIGUOUS, _GROUPED, _FRACTION, _MILLIONS = (
    {mark: re.compile(pattern.format(mark, other)) for mark, other in OTHER.items()}
    for pattern in (numerals.AMBIGUOUS, numerals.GROUPED, numerals.FRACTION, numerals.MILLIONS)
)
_BARE, _MISSING = re.compile(numerals.BARE), re.compile(MISSING)


class BadCell(Exception):
    """The message quotes the cell."""


class CellReader:
    """Reads one column. `usual` holds the decimal marks of all columns, and is shared by them.

    The first cell that shows its decimal mark fixes the column's, so that one garbled cell cannot
    change how all later ones are read. `european` makes it a comma while nothing shows otherwise.
    """

    def __init__(self, usual: set[str], european: bool) -> None:
        self._usual, self._european = usual, european
        self._own: set[str] = set()
        self._ambiguous: set[str] = set()
        self._bare = self._plain = False

    def learn(self, cell: str) -> str:
        """Take a trimmed cell as evidence of the column's decimal mark. Returns it normalised."""
        text = unicodedata.normalize("NFKC", cell).lower()
        for pattern, replacement in _RESPELLINGS:
            text = pattern.sub(replacement, text)
        if not self._own:
            self._own = _shown(text)
            self._usual |= self._own
            self._ambiguous |= {mark for mark in OTHER if _AMBIGUOUS[mark].match(text)}
            self._bare = self._bare or bool(_BARE.match(text))
            self._plain = self._own == {"."}
        return text

    def read(self, cell: str) -> float:
        """NaN for a missing sample."""
        if self._plain and math.isfinite(value := _float(cell)):
            return value
        if _MISSING.match(cell):
            return math.nan
        text, mark = self.learn(cell), None
        if any(pattern.match(text) for pattern in _AMBIGUOUS.values()):
            comma = {","} if self._european and "," in text else set()
            mark = choose_mark(self._own, self._usual or comma, self._ambiguous, bare=self._bare)
            if mark is None:
                raise BadCell(ambiguity(cell))
        other = OTHER[mark or min(_shown(text) or self._own or ".")]
        if _GROUPED[other].match(text):
            text = text.replace(other, "")
        if not math.isfinite(value := _float(text.replace(",", ".", 1))):
            raise BadCell(f"{quoted(cell)} is not a finite number")
        return value


def _shown(text: str) -> set[str]:
    return {
        mark
        for mark, other in OTHER.items()
        if (_FRACTION[mark].match(text) and not _AMBIGUOUS[mark].match(text))
        or _MILLIONS[other].match(text)
    }


def _float(text: str) -> float:
    if "_" not in text:  # Python alone reads 1_0 as ten.
        with suppress(ValueError):
            return float(text)
    return math.nan
