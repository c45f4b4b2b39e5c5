"""The generators of `random`, for `lanes`: the same numbers, from staged code with no kernel.

A run's *stream* of normals comes from `LANES` sfc32 generators of its own. Each turn of them gives
the cosine's half of every Box–Muller pair, and then the sine's. So it is the same at any width.
"""

import math
from typing import Any

import numpy as np

from trimtab.jit import elementary, random
from trimtab.jit.elementary import series, sqrt
from trimtab.jit.lanes import Memory, Staged, Value, outlined, record, span, when
from trimtab.jit.random import LANES

_SINGLES = 16  # that are worked on at once, which divides `LANES`


def draw(key: Value, counter: Staged) -> Value:
    """`random.draw`."""
    z: Value = key + (counter + 1) * int(random.GOLDEN)
    for shift, factor in zip((30, 27), random.MIXERS, strict=True):
        z = (z ^ (z >> shift)) * int(factor)
    return z ^ (z >> 31)


def uniform(bits: Value) -> Value:
    """`random.uniform`."""
    return ((bits >> 11) + 1) * 2.0**-53


@outlined
def normal(first: Value, second: Value) -> Value:
    """`random.normal`, from its two uniform numbers."""
    return sqrt(-2.0 * elementary.log(first)) * elementary.cos(2 * math.pi * second)


def normal_pair(first: Value, second: Value) -> tuple[Value, Value]:
    """Two independent normals in single precision, from two words of 32 bits."""
    bits = (((first >> 1).to(np.float32) + 0.5) * 2.0**-31).bits(np.int32)
    power = ((bits + ((128 << 23) - random.ROOT_HALF)) >> 23) - 128
    factor = (bits - (power << 23)).bits(np.float32)
    s = (factor - 1.0) / (factor + 1.0)
    logarithm = s * series(random.ATANH[::-1], s * s)
    radius = sqrt(-2.0 * (logarithm + power.to(np.float32) * math.log(2.0)))
    half = second.to(np.float32) * (math.pi * 2.0**-32)
    sine = series(random.SINE[::-1], half * half) * half
    sine, cosine = Value(sine.raw), series(random.COSINE[::-1], half * half)
    return radius * (-sine * sine + cosine * cosine), radius * (sine + sine) * cosine


def stream_of(count: int) -> np.dtype[np.void]:
    """The state of a stream that gives `count` normals at a time."""
    room = count + count % 2 + 2 * LANES * _turns(count)
    counters: dict[str, Any] = dict.fromkeys(("used", "filled", "turns"), np.int64)
    return record(**counters, generators=(np.int32, 3 * LANES), normals=(np.float32, room))


def _turns(count: int) -> int:
    return math.ceil(count / (2 * LANES))


def start(stream: Memory, key: Value) -> None:
    """Seed a stream whose memory is zero."""
    for generator in span(0, LANES):
        own = draw(key, generator)
        for part in span(0, 3):
            stream.generators[part * LANES + generator] = draw(own, part)


def take(stream: Memory, count: int) -> Memory:
    """Where the next `count` normals lie."""
    counters = stream.lane(0)
    with when(counters.filled - counters.used < count):
        _refill(stream, count)
    used = counters.used
    counters.used = used + count
    return Memory.after(stream.normals, used)


@outlined
def _refill(stream: Memory, count: int) -> None:
    counters = stream.lane(0)
    used, left = counters.used, counters.filled - counters.used
    for i in span(0, left):
        stream.normals[i] = stream.normals[used + i]
    counters.used, counters.filled = 0, left + 2 * LANES * _turns(count)
    # Every generator of every lane does the same, so they are taken as one flat row.
    state, row = stream.generators.viewed(np.int32, _SINGLES), LANES * stream.width // _SINGLES
    for turn in span(0, _turns(count)):
        out = stream.normals[left + 2 * LANES * turn :].viewed(np.float32, _SINGLES)
        counter = (2 * counters.turns).to(np.int32)
        for i in span(0, row):
            (a, b, c), words = (state[part * row + i] for part in range(3)), []
            for half in range(2):
                words.append(a + b + (counter + half))
                a, b, c = b ^ (b >> 9), c + (c << 3), ((c << 21) | (c >> 11)) + words[-1]
            state[i], state[row + i], state[2 * row + i] = a, b, c
            out[i], out[row + i] = normal_pair(*words)
        counters.turns += 1
