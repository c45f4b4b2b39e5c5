"""Random numbers from a key and a counter, so that no draw depends on who made the others.

The bits are those of SplitMix64 (Steele, Lea and Flood, 2014). The normal draws call no library
function, which would keep a loop over runs from being vectorised. They are worked out in single
precision, which is three times as fast and far finer than any campaign can tell.
"""

import math

import numpy as np

from trimtab.kernels.compile import helper

Single = np.float32

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROOT_HALF = int(Single(math.sqrt(0.5)).view(np.int32))

# Taylor coefficients in the square of the argument, highest first.
_ATANH = tuple(Single(2 / (2 * k + 1)) for k in range(3, -1, -1))
_SINE = tuple(Single((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(Single((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))


@helper
def draw(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits. They also serve as the key of a further stream."""
    z = key + np.uint64(counter + 1) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@helper
def uniform(bits: np.uint64) -> float:
    """A number in (0, 1]."""
    return (int(bits >> np.uint64(11)) + 1) * 2.0**-53


@helper
def normal_pair(bits: np.uint64) -> tuple[Single, Single]:
    """Two independent standard normals by Box and Muller, out to 6.6 standard deviations."""
    u = (Single(np.int32(bits >> np.uint64(33))) + Single(0.5)) * Single(2.0**-31)
    radius = np.sqrt(Single(-2.0) * _logarithm(u))
    half = Single(np.int32(bits)) * Single(math.pi * 2.0**-32)
    sine, cosine = half * _series(_SINE, half * half), _series(_COSINE, half * half)
    return radius * (cosine * cosine - sine * sine), radius * (sine + sine) * cosine


@helper
def _logarithm(x: Single) -> Single:
    """By splitting `x` into a power of two and a factor within √2 of 1."""
    bits = Single(x).view(np.int32)
    power = np.int32(bits - _ROOT_HALF) >> 23
    factor = np.int32(bits - (power << 23)).view(Single)
    s = (factor - Single(1.0)) / (factor + Single(1.0))
    return Single(np.int32(power)) * Single(math.log(2.0)) + s * _series(_ATANH, s * s)


@helper
def _series(coefficients: tuple[Single, ...], x: Single) -> Single:
    total = Single(0.0)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total
