"""One cell at a time to its number, by the rules of the file reader."""

import math
import re
import unicodedata
from contextlib import suppress

from trimtab.errors import quoted
from trimtab.logs.tables import numerals
from trimtab.logs.tables.layout import MISSING
from trimtab.logs.tables.numerals import OTHER, choose_mark, doubt

_RESPELLINGS = [
    (re.compile(pattern), re.sub(r"\$\{(\d)\}", r"\\g<\1>", replacement))
    for pattern, replacement in numerals.RESPELLINGS
]
_EITHER, _GROUPED, _FRACTION, _MILLIONS = (
    {mark: re.compile(pattern.format(mark, other)) for mark, other in OTHER.items()}
    for pattern in (numerals.EITHER, numerals.GROUPED, numerals.FRACTION, numerals.MILLIONS)
)
_BARE, _MISSING = re.compile(numerals.BARE), re.compile(MISSING)


class Unreadable(Exception):
    """The message quotes the cell."""


class Numbers:
    """Reads one column. `usual` holds the decimal marks of all columns, and is shared by them.

    The first cell that shows its decimal mark settles the column's, so that one garbled cell cannot
    change how all later ones are read. `european` makes it a comma while nothing shows otherwise.
    """

    def __init__(self, usual: set[str], european: bool) -> None:
        self._usual, self._european = usual, european
        self._own: set[str] = set()
        self._doubtful: set[str] = set()
        self._bare = self._plain = False

    def learn(self, cell: str) -> str:
        """Note what a trimmed cell shows of the column. Returns it respelt."""
        text = unicodedata.normalize("NFKC", cell).lower()
        for pattern, replacement in _RESPELLINGS:
            text = pattern.sub(replacement, text)
        if not self._own:
            self._own = _shown(text)
            self._usual |= self._own
            self._doubtful |= {mark for mark in OTHER if _EITHER[mark].match(text)}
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
        if any(pattern.match(text) for pattern in _EITHER.values()):
            comma = {","} if self._european and "," in text else set()
            mark = choose_mark(self._own, self._usual or comma, self._doubtful, bare=self._bare)
            if mark is None:
                raise Unreadable(doubt(cell))
        other = OTHER[mark or min(_shown(text) or self._own or ".")]
        if _GROUPED[other].match(text):
            text = text.replace(other, "")
        if not math.isfinite(value := _float(text.replace(",", ".", 1))):
            raise Unreadable(f"{quoted(cell)} is not a finite number")
        return value


def _shown(text: str) -> set[str]:
    return {
        mark
        for mark, other in OTHER.items()
        if (_FRACTION[mark].match(text) and not _EITHER[mark].match(text))
        or _MILLIONS[other].match(text)
    }


def _float(text: str) -> float:
    if "_" not in text:  # Python alone reads 1_0 as ten.
        with suppress(ValueError):
            return float(text)
    return math.nan
