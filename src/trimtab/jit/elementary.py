"""The elementary functions for `lanes`, where the C library would take one lane at a time.

Each reduces its argument to a short interval and sums a Taylor series there, which is right to a
few units in the last place. A lane whose argument is huge, tiny or not finite goes to the library.

Cody and Waite (1980), "Software Manual for the Elementary Functions".
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from trimtab.jit.lanes import (
    Staged,
    Value,
    alike,
    amended,
    from_library,
    intrinsic,
    least,
    most,
    outlined,
    where,
)

# Adding this rounds a float to an integer, which is then in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
# Constants in parts, of which all but the last have so few bits that their multiples are exact.
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)
_LARGEST_ANGLE, _LARGEST_POWER, _TINY, _HUGE = 1e6, 700.0, 1e-300, 1e300
_MOST_FACTORS = 16  # A whole power up to this is multiplied out.


def series(coefficients: Sequence[Staged], x: Value) -> Value:
    """Σ coefficients[k] xᵏ, by Horner's rule."""
    total: Value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _reduced(x: Value, parts: Sequence[float]) -> tuple[Value, Value]:
    """x less the nearest multiple of a constant, and an integer with that multiple's low bits."""
    rounded = x * (1 / math.fsum(parts)) + _ROUNDER
    for part in parts:
        x = x - (rounded - _ROUNDER) * part
    return x, rounded.bits(np.int64)


def _checked(result: Value, usual: Value, name: str, *given: Value) -> Value:
    return amended(result, ~usual, lambda: from_library(name, *given))


def _quartered(x: Value) -> tuple[Value, Value, Value]:
    """The nearest number of quarter turns, and the sine and cosine of the rest."""
    r, quadrant = _reduced(x, _HALF_PI)
    sine = r * series([(-1) ** k / math.factorial(2 * k + 1) for k in range(8)], square := r * r)
    return quadrant, sine, series([(-1) ** k / math.factorial(2 * k) for k in range(9)], square)


def _sine(x: Value, quarters: int, name: str) -> Value:
    """sin(x + quarters π / 2)."""
    quadrant, sine, cosine = _quartered(x)
    quadrant += quarters
    size = where((quadrant & 1) == 0, sine, cosine)
    result = (size.bits(np.int64) ^ ((quadrant & 2) << 62)).bits(np.float64)
    return _checked(result, abs(x) < _LARGEST_ANGLE, name, x)


@outlined
def sin(x: Value) -> Value:
    return _sine(x, 0, "sin")


@outlined
def cos(x: Value) -> Value:
    return _sine(x, 1, "cos")


@outlined
def tan(x: Value) -> Value:
    quadrant, sine, cosine = _quartered(x)
    even = (quadrant & 1) == 0
    result = where(even, sine, -cosine) / where(even, cosine, sine)
    return _checked(result, abs(x) < _LARGEST_ANGLE, "tan", x)


def _exponential(x: Value, less: float, name: str) -> Value:
    r, power = _reduced(x, _LOG_TWO)
    scale = ((power + 1023) << 52).bits(np.float64)
    rest = r * series([1 / math.factorial(k + 1) for k in range(13)], r)
    return _checked(scale * rest + (scale - less), abs(x) < _LARGEST_POWER, name, x)


@outlined
def exp(x: Value) -> Value:
    return _exponential(x, 0.0, "exp")


@outlined
def expm1(x: Value) -> Value:
    return _exponential(x, 1.0, "expm1")


@outlined
def log(x: Value) -> Value:
    """As a power of two times a factor f within √2 of 1, and log f = 2 atanh((f − 1) / (f + 1))."""
    bits, one = x.bits(np.int64), int(np.float64(1).view(np.int64))
    biased = (bits + (one - int(np.sqrt(0.5).view(np.int64)))) >> 52
    factor = (bits - (biased << 52) + one).bits(np.float64)
    power, s = biased.to(np.int32) - 1023.0, (factor - 1.0) / (factor + 1.0)
    rest = s * series([2 / (2 * k + 1) for k in range(11)], s * s) + power * _LOG_TWO[1]
    return _checked(rest + power * _LOG_TWO[0], (x > _TINY) & (x < _HUGE), "log", x)


@outlined
def atan2(y: Value, x: Value) -> Value:
    low, high = least(abs(x), abs(y)), most(abs(x), abs(y))
    turned = low > math.tan(math.pi / 8) * high
    t = where(turned, low - high, low) / where(turned, low + high, high)
    angle = t * series([(-1) ** k / (2 * k + 1) for k in range(20)], t * t)
    angle = angle + where(turned, math.pi / 4, 0.0)
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    result = intrinsic("copysign", where(x < 0.0, math.pi - angle, angle), y)
    return _checked(result, (high > _TINY) & (low + abs(x + y) < _HUGE), "atan2", y, x)


@outlined
def _power(a: Value, b: Value) -> Value:
    """Its relative error is that of rounding, times |b log a|."""
    return _checked(exp(b * log(abs(a))), (a > _TINY) & (a + abs(b) < _HUGE), "pow", a, b)


def power(a: Staged, b: Staged) -> Value:
    if isinstance(b, float) and b.is_integer() and 0 < abs(b) <= _MOST_FACTORS:
        product: Value = functools.reduce(operator.mul, [a] * int(abs(b)))
        return product if b > 0 else 1.0 / product
    return _power(*alike(a, b))


def sqrt(x: Staged) -> Value:
    return intrinsic("sqrt", x)


def tanh(x: Value) -> Value:
    grown = expm1(2.0 * x.clip(-20.0, 20.0))
    return grown / (grown + 2.0)


def _extreme(choose: Callable[[Staged, Staged], Value], a: Staged, b: Staged) -> Value:
    """It is NaN if either is."""
    if not isinstance(a, Value):
        a, b = b, a
    return where(b != b, b, choose(a, b)) if isinstance(b, Value) else choose(a, b)


# By their names in a model's equations. Any but one of the arguments may be a Python float.
FUNCTIONS: dict[str, Callable[..., Staged]] = {
    "^": power,
    "sin": sin,
    "cos": cos,
    "tan": tan,
    "asin": lambda x: atan2(x, sqrt((1.0 - x) * (1.0 + x))),
    "acos": lambda x: atan2(sqrt((1.0 - x) * (1.0 + x)), x),
    "atan": lambda x: atan2(*alike(x, 1.0)),
    "atan2": lambda y, x: atan2(*alike(y, x)),
    "sinh": lambda x: (expm1(x) - expm1(-x)) * 0.5,
    "cosh": lambda x: (exp(x) + exp(-x)) * 0.5,
    "tanh": tanh,
    "exp": exp,
    "log": log,
    "log10": lambda x: log(x) * (1 / math.log(10)),
    "sqrt": sqrt,
    "hypot": lambda a, b: sqrt(a * a + b * b),
    "abs": abs,
    "sign": lambda x: where(x > 0.0, 1.0, where(x < 0.0, -1.0, x)),
    "min": functools.partial(_extreme, least),
    "max": functools.partial(_extreme, most),
}
