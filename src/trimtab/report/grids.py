"""Tables of figures and their intervals, which the terminal and the report share."""

import math
import re
from dataclasses import astuple
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from trimtab.memory.intervals import Interval


class TextGrid(NamedTuple):
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]

    def cut(self, most: int = 12) -> "TextGrid":
        """Its first rows, and a count of the rest."""
        rest = len(self.rows) - most
        return self._replace(rows=[*self.rows[:most], (f"and {rest} more",)]) if rest > 1 else self


def number(value: float, digits: int = 3) -> str:
    if not math.isfinite(value):
        return "unbounded"
    if value == 0 or 0.01 <= abs(value) < 999.5:
        return f"{value:.{digits}g}"
    factor, power = f"{value:.{digits - 1}e}".split("e")
    return f"{factor}e{int(power)}"


def interval(figure: "Interval") -> str:
    if figure.low == figure.high:
        return number(figure.value)
    ends = astuple(figure)
    digits = next((n for n in (3, 4) if len({number(x, n) for x in ends}) == len(set(ends))), 5)
    value, low, high = (number(one, digits) for one in ends)
    return f"{value} ({low} to {high})"


def split_interval(cell: str) -> tuple[str, str]:
    """A figure and its interval, or any other text and nothing."""
    found = re.fullmatch(r"(\S+) \((\S+ to \S+)\)", cell)
    return (found[1], found[2]) if found else (cell, "")
