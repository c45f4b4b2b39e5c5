"""Every random number in Trimtab. Each stream is fixed by a seed and its own number alone, so a
result does not depend on how the work was shared out.

| Where | Generator | Functions |
|---|---|---|
| In kernels, one at a time | SplitMix64, from a key and a counter | `draw`, `uniform`, `normal` |
| In kernels, `LANES` runs at once | Doty-Humphrey's sfc32, seeded by `draw` | `start`, `normals` |
| In staged code | Both of those, with the same numbers | See `lane_random`. |
| In Python, by run | NumPy's Philox | `bits_by_run`, `block_generator` |
| In Python, for `simulate` | NumPy's PCG64, from spawned seeds | `spawn`, `standard_normal` |

NumPy's generators cannot be vectorised across runs inside a kernel, and a seed's results are part
of the released interface, so none of these can stand in for another. `normals` calls no library
function and works in single precision, so that a vector holds twice as many runs.

Steele, Lea and Flood (2014), "Fast splittable pseudorandom number generators". Salmon and others
(2011), "Parallel random numbers: as easy as 1, 2, 3". Box and Muller (1958), "A note on the
generation of random normal deviates".
"""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints
from trimtab.jit.compile import helper

LANES = 128  # runs that are drawn for side by side

Single = np.float32
Bits = np.uint32

# The generators of `LANES` runs, flat so that the compiler knows that the rows do not overlap:
# three rows of state, then two of scratch.
Generators = NDArray[Bits]
GENERATOR_ROWS = 5
_A, _B, _C, _FIRST, _SECOND = (row * LANES for row in range(GENERATOR_ROWS))

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
ROOT_HALF = int(Single(math.sqrt(0.5)).view(np.int32))

# Taylor coefficients in the square of the argument, highest first.
ATANH = tuple(Single(2 / (2 * k + 1)) for k in range(3, -1, -1))
SINE = tuple(Single((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
COSINE = tuple(Single((-1) ** k / math.factorial(2 * k)) for k in range(6, -1, -1))


def spawn(seed: int, count: int) -> list[np.random.SeedSequence]:
    """Independent seeds. Each can `spawn` more."""
    return np.random.SeedSequence(seed).spawn(count)


def standard_normal(seed: np.random.SeedSequence, *shape: int) -> Floats:
    return np.random.default_rng(seed).standard_normal(shape)


def bits_by_run(seed: int, stream: int, runs: Ints) -> NDArray[np.uint64]:
    """64 random bits for each of the `runs`, whichever others are asked for with it."""
    first = int(runs.min())
    generator = np.random.Philox(counter=first, key=np.array([seed, stream], np.uint64))
    raw: NDArray[np.uint64] = generator.random_raw(4 * (int(runs.max()) - first + 1))
    return raw[4 * (runs - first)]


def block_generator(seed: int, runs: range) -> np.random.Generator:
    """A generator for one block of runs."""
    return np.random.Generator(np.random.Philox([seed, runs.start]))


def keys_of(keys: NDArray[np.uint64], stream: int) -> NDArray[np.uint64]:
    """`draw` in NumPy: the key of a further stream, for each of these."""
    with np.errstate(over="ignore"):
        return np.asarray(cast(Any, getattr(draw, "py_func", draw))(keys, stream))


@helper
def draw(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits. They also serve as the key of a further stream."""
    z = key + np.uint64(counter + 1) * GOLDEN
    z = (z ^ (z >> np.uint64(30))) * MIXERS[0]
    z = (z ^ (z >> np.uint64(27))) * MIXERS[1]
    return z ^ (z >> np.uint64(31))


@helper
def uniform(bits: np.uint64) -> float:
    """A number in (0, 1]."""
    return (int(bits >> np.uint64(11)) + 1) * 2.0**-53


@helper
def normal(key: np.uint64, counter: int) -> float:
    """A standard normal number, from the draws `counter` and `counter + 1`."""
    radius = math.sqrt(-2 * math.log(uniform(draw(key, counter))))
    return radius * math.cos(2 * math.pi * uniform(draw(key, counter + 1)))


@helper
def start(generators: Generators, lane: int, key: np.uint64) -> None:
    """Seed the generator of one run."""
    for part in range(3):
        generators[part * LANES + lane] = Bits(draw(key, part))


@helper
def normals(
    generators: Generators, counter: int, rows: tuple[Floats, Floats], sigmas: tuple[float, float]
) -> None:
    """Fill two rows with independent normals by Box and Muller, out to 6.6 standard deviations.

    `counter` is the number of calls since `start`. Several short loops vectorise better than one.
    """
    for lane in range(LANES):
        generators[_FIRST + lane] = _advance(generators, lane, 2 * counter)
        generators[_SECOND + lane] = _advance(generators, lane, 2 * counter + 1)
    for lane in range(LANES):
        u = (Single(np.int32(generators[_FIRST + lane] >> 1)) + Single(0.5)) * Single(2.0**-31)
        generators[_FIRST + lane] = _bits(Single(-2.0) * _logarithm(u))
    for lane in range(LANES):
        radius = np.sqrt(_single(generators[_FIRST + lane]))
        half = Single(np.int32(generators[_SECOND + lane])) * Single(math.pi * 2.0**-32)
        sine, cosine = half * _series(SINE, half * half), _series(COSINE, half * half)
        generators[_FIRST + lane] = _bits(radius * (cosine * cosine - sine * sine))
        generators[_SECOND + lane] = _bits(radius * (sine + sine) * cosine)
    for lane in range(LANES):
        rows[0][lane] = sigmas[0] * _single(generators[_FIRST + lane])
    for lane in range(LANES):
        rows[1][lane] = sigmas[1] * _single(generators[_SECOND + lane])


@helper
def _advance(generators: Generators, lane: int, counter: int) -> Bits:
    a, b, c = generators[_A + lane], generators[_B + lane], generators[_C + lane]
    result = Bits(a + b + Bits(counter))
    generators[_A + lane] = b ^ (b >> 9)
    generators[_B + lane] = c + (c << 3)
    generators[_C + lane] = (Bits(c << 21) | Bits(c >> 11)) + result
    return result


@helper
def _bits(value: Single) -> Bits:
    return Single(value).view(Bits)


@helper
def _single(bits: Bits) -> Single:
    return Bits(bits).view(Single)


@helper
def _logarithm(x: Single) -> Single:
    """By splitting `x` into a power of two and a factor within √2 of 1."""
    bits = Single(x).view(np.int32)
    power = np.int32(bits - ROOT_HALF) >> 23
    factor = np.int32(bits - (power << 23)).view(Single)
    s = (factor - Single(1.0)) / (factor + Single(1.0))
    return Single(np.int32(power)) * Single(math.log(2.0)) + s * _series(ATANH, s * s)


@helper
def _series(coefficients: tuple[Single, ...], x: Single) -> Single:
    total = Single(0.0)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total
