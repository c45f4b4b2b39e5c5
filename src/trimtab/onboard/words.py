"""The formats in which a number can be stored."""

import math
import re
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.onboard.bits import FLOATING, SIGN_MAGNITUDE, TWOS_COMPLEMENT
from trimtab.onboard.instructions import Grid

_FIXED = {"signmag": SIGN_MAGNITUDE, "twos": TWOS_COMPLEMENT}
_SIGNIFICANDS = {"float16": 10, "float32": 23, "float64": 52}
_MOST_BITS = 64
_FARTHEST_POINT = 128


@dataclass(frozen=True)
class Word:
    """`bits` includes the sign. `fraction` counts those after the point, or of the significand."""

    kind: int
    bits: int
    fraction: int

    def __str__(self) -> str:
        if self.floating:
            return f"float{self.bits}"
        return f"{list(_FIXED)[self.kind]}:{self.bits}:{self.fraction}"

    @property
    def floating(self) -> bool:
        return self.kind == FLOATING

    @property
    def smallest(self) -> float:
        """The least size above zero."""
        if self.floating:
            return float(np.finfo(str(self)).smallest_subnormal)
        return math.ldexp(1.0, -self.fraction)

    @property
    def range(self) -> tuple[float, float]:
        if self.floating:
            high = float(np.finfo(str(self)).max)
            return -high, high
        end = math.ldexp(self.smallest, self.bits - 1)
        # Values are held in float64, which lacks the last levels of a word of over 54 bits.
        high = min(end - self.smallest, math.nextafter(end, 0.0))
        return -end if self.kind == TWOS_COMPLEMENT else -high, high

    @property
    def grid(self) -> Grid:
        """Fixed point saturates, and floating point overflows."""
        if self.floating:
            return Grid(2.0**-self.fraction, self.smallest, *self.range, -math.inf, math.inf)
        return Grid(0.0, self.smallest, *self.range, *self.range)

    def round(self, values: Floats) -> Floats:
        """To the nearest level, ties to even. A fixed-point result may lie outside `range`."""
        with np.errstate(over="ignore"):
            if self.floating:
                return values.astype(str(self)).astype(np.float64)
            return np.rint(values / self.smallest) * self.smallest

    def hold(self, values: Floats) -> Floats:
        """Rounded, and then as `grid` has it beyond the range."""
        rounded = self.round(values)
        return rounded if self.floating else np.clip(rounded, *self.range) + 0.0

    def widened(self, size: float) -> "Word":
        """A word like this one that holds `size`, and is as fine if 64 bits allow."""
        if self.floating:
            return parse_word("float32" if size < float(np.finfo(np.float32).max) else "float64")
        whole = math.frexp(size)[1] + 1
        bits = min(whole + self.fraction, _MOST_BITS)
        return Word(self.kind, bits, bits - whole)


def parse_word(text: str) -> Word:
    spelt = str(text).strip().lower()
    if spelt in _SIGNIFICANDS:
        return Word(FLOATING, int(spelt.removeprefix("float")), _SIGNIFICANDS[spelt])
    found = re.fullmatch(r"(signmag|twos):(\d{1,9}):(-?\d{1,9})", spelt)
    if not found:
        raise TrimtabError(
            f'word: "{text}" is not a word; write signmag:BITS:FRACTION, twos:BITS:FRACTION, '
            "float16, float32 or float64"
        )
    word = Word(_FIXED[found[1]], int(found[2]), int(found[3]))
    if not 2 <= word.bits <= _MOST_BITS:
        raise TrimtabError(f'word: in "{text}", BITS includes the sign and must be from 2 to 64')
    if abs(word.fraction) > _FARTHEST_POINT:
        raise TrimtabError(f'word: in "{text}", FRACTION must be within ±{_FARTHEST_POINT}')
    return word
