"""Words and codes, as the compiled kernel encodes, strikes and decodes them."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.memory import twin
from trimtab.jit.random import LANES
from trimtab.memory.simulator import upsets
from trimtab.onboard import instructions as op
from trimtab.onboard.machine import RunSpan, fly
from trimtab.onboard.protection import PROTECTIONS, extra_bits
from trimtab.onboard.upsets import ExposedWord, UpsetProcess
from trimtab.onboard.words import parse_word

WORDS = ["signmag:8:7", "twos:8:7", "twos:5:-2", "signmag:33:20", "twos:53:60", *twin.FLOATS]
REJECTED = 12345.0


def through_memory(word, values, protection="none", patterns=((),)):
    """(patterns, values): each value, rounded and stored, as it reads after each set of flips."""
    held, count = parse_word(word), len(values)
    rows, stored = np.arange(2, 2 + count), held.bits + extra_bits(protection, held.bits)
    lines = [(op.ROUND, row, 0, 1, 0) for row in rows]
    lines += [(op.READ, row, n, 0, 0) for n, row in enumerate(rows)]
    program = op.FilterProgram(
        op.Instruction.of(lines),
        0,
        np.array([REJECTED, 0.0, *values]),
        np.zeros((1, 1)),
        (held.grid,),
        rows,
        (0, 0),
    )
    layout = (held.kind, held.bits, held.fraction, PROTECTIONS.index(protection), stored, 1, 1, 0)
    exposure = UpsetProcess(
        ExposedWord.of([layout] * count), 0.0, 0.0, np.zeros(count), np.zeros((count, stored, 2))
    )
    flips = np.array([(run, bit) for run, one in enumerate(patterns) for bit in one], int)
    run, bit = flips.reshape(-1, 2).T
    forced = upsets(run, 0, np.arange(count)[:, None], bit, 0)
    runs = range(math.ceil(len(patterns) / LANES) * LANES)
    results = fly(program, RunSpan(1, 0, 1.0), exposure, forced, seed=0, runs=runs)
    return results.outputs[: len(patterns)]


def awkward_values(word):
    """Ties, both ends of the range and beyond, subnormals, and a few of every size."""
    held, random = parse_word(word), np.random.default_rng(1)
    small = held.smallest * np.array([0, 0.49, 0.5, 0.51, 1, 1.5, 2.5])
    ends = [held.range[1], *([] if word == "float64" else [1.0003 * held.range[1], 1e300])]
    spread = 2.0 ** random.uniform(math.log2(held.smallest), math.log2(held.range[1]), 6)
    sizes = [*small, *ends, *spread, 2049.0, 2051.0, 2.0**24 + 1, math.inf]
    return [float(sign * size) for size in sizes for sign in (1, -1)]


@pytest.mark.parametrize("word", WORDS)
def test_rounding_saturation_and_every_flip_match_real_bit_patterns(word):
    values, bits = awkward_values(word), twin.form(word)[1]
    found = through_memory(word, values, patterns=[(), *([bit] for bit in range(bits))])
    masks = [0, *(1 << bit for bit in range(bits))]
    expected = [[twin.decode(word, twin.encode(word, x) ^ mask) for x in values] for mask in masks]
    assert_array_equal(found, expected)
    held = parse_word(word)
    if not held.floating:
        assert_array_equal(np.clip(held.round(np.array(values)), *held.range), expected[0])


def test_known_patterns():
    assert through_memory("signmag:8:7", [0.086757, 0.159273, 1.5])[0].tolist() == [
        level / 128 for level in (11, 20, 127)
    ]
    assert through_memory("signmag:8:7", [11 / 128], patterns=[[7]]) == -11 / 128
    assert through_memory("twos:8:7", [11 / 128], patterns=[[7]]) == -117 / 128
    assert through_memory("twos:64:0", [0.0], patterns=[[63]]) == -(2.0**63)
    assert through_memory("float32", [1.0], patterns=[[30]]) == math.inf
    assert np.isnan(through_memory("float16", [1.5], patterns=[[14]]))


@pytest.mark.parametrize("word", WORDS)
def test_a_nan_is_never_turned_back_into_a_number_by_rounding(word):
    assert np.isnan(through_memory(word, [math.nan], patterns=[(), [0]])).all()


@pytest.mark.parametrize("protection", PROTECTIONS)
@pytest.mark.parametrize("word", ["signmag:8:7", "twos:3:1"])
def test_codes_decode_every_pattern_of_up_to_three_flips_as_the_twin_does(word, protection):
    values, stored = [-0.5, 0.0, 0.67], range(twin.size(protection, twin.form(word)[1]))
    patterns = [one for n in range(4) for one in itertools.combinations(stored, n)]
    expected = [
        [twin.read(word, protection, x, sum(1 << bit for bit in one), REJECTED) for x in values]
        for one in patterns
    ]
    assert_array_equal(through_memory(word, values, protection, patterns), expected)


@pytest.mark.parametrize("word", ["twos:8:7", "twos:26:9", "float16", "float32", "float64"])
def test_each_code_keeps_its_promise(word):
    value, bits = twin.rounded(word, -0.7), twin.form(word)[1]

    def after(protection, count):
        stored = range(bits + extra_bits(protection, bits))
        patterns = list(itertools.combinations(stored, count))
        return through_memory(word, [value], protection, patterns)[:, 0], np.array(patterns)

    assert (after("parity", 1)[0] == REJECTED).all()
    assert (after("parity", 2)[0] != REJECTED).all()
    assert (after("secded", 1)[0] == value).all()
    assert (after("secded", 2)[0] == REJECTED).all()
    voted, pairs = after("tmr", 2)
    assert_array_equal(voted != value, pairs[:, 0] % bits == pairs[:, 1] % bits)


@pytest.mark.parametrize("bits", range(2, 65))
def test_sec_ded_has_the_fewest_check_bits_possible(bits):
    assert extra_bits("secded", bits) == next(r for r in range(9) if 2 ** (r - 1) >= bits + r)
