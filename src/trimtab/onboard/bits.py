"""Numbers to bits and back. A pattern of up to 64 bits is held in a signed 64-bit integer.

`fraction` counts the bits after the point, which in floating point are those of the significand.
"""

import math

from trimtab.jit.compile import helper

SIGN_MAGNITUDE, TWOS_COMPLEMENT, FLOATING = range(3)


@helper
def encode(value: float, kind: int, bits: int, fraction: int) -> int:
    """The pattern of a value that the word holds exactly."""
    sign = 1 << (bits - 1)
    if kind == FLOATING:
        negative = math.copysign(1.0, value) < 0
        return _encode_size(abs(value), bits, fraction) | (sign if negative else 0)
    level = int(math.ldexp(value, fraction))
    if level >= 0:
        return level
    return sign | (-level if kind == SIGN_MAGNITUDE else level & (sign - 1))


@helper
def decode(pattern: int, kind: int, bits: int, fraction: int) -> float:
    sign = 1 << (bits - 1)
    rest, negative = pattern & (sign - 1), pattern & sign != 0
    if kind == TWOS_COMPLEMENT:
        return math.ldexp(float(rest - sign if negative else rest), -fraction)
    if kind == FLOATING:
        size = _decode_size(rest, bits, fraction)
    else:
        size = math.ldexp(float(rest), -fraction)
    return -size if negative else size


@helper
def _encode_size(size: float, bits: int, fraction: int) -> int:
    bias = (1 << (bits - fraction - 2)) - 1
    if not math.isfinite(size):
        return (2 * bias + 1) << fraction | (1 << (fraction - 1) if math.isnan(size) else 0)
    power = max(math.frexp(size)[1] - 1, 1 - bias) if size else 1 - bias
    # The leading one of a normal number carries into the exponent; a subnormal has none.
    return ((power + bias - 1) << fraction) + int(math.ldexp(size, fraction - power))


@helper
def _decode_size(pattern: int, bits: int, fraction: int) -> float:
    bias = (1 << (bits - fraction - 2)) - 1
    exponent, significand = pattern >> fraction, pattern & ((1 << fraction) - 1)
    if exponent == 2 * bias + 1:
        return math.nan if significand else math.inf
    if exponent:
        significand += 1 << fraction
    return math.ldexp(float(significand), max(exponent, 1) - bias - fraction)
