"""Staged programs, their elementary functions and their random numbers, at several widths."""

import math
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from trimtab.arrays import Floats
from trimtab.jit import lane_random, random
from trimtab.jit.compile import kernel
from trimtab.jit.elementary import FUNCTIONS
from trimtab.jit.lanes import record, span
from trimtab.jit.program import Program, words_of
from trimtab.model.graph import RULES


class Rows(NamedTuple):
    a: Floats
    b: Floats
    out: Floats


def apply(function, width, a, b):
    def write(_, tables, count):
        rows = [getattr(tables, name).viewed(float, width) for name in Rows._fields]
        for i in span(0, count):
            rows[2][i] = function(rows[0][i], rows[1][i])

    program, rows = Program({"f": write}, record(), Rows, width), Rows(a, b, np.zeros_like(a))
    program.bound("f", np.zeros(1), words_of(rows))(len(a) // width)
    return rows.out


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_is_numpy_s_and_has_the_same_bits_at_any_width(name):
    draw = np.random.default_rng(0)
    odd = [0.0, -0.0, 1.0, -1.0, 2.0, math.pi, 1e-310, 709.0, -740.0, 1e22, math.inf, math.nan]
    a, b = (
        np.concatenate([one.ravel(), draw.normal(size=4000) * 10.0 ** draw.uniform(-9, 7, 4000)])
        for one in np.meshgrid(odd, odd)
    )
    a, b = (np.concatenate([one, draw.uniform(-3, 3, 4000)]) for one in (a, b))
    arity = len(RULES[name].partials)
    alone, together = (apply(lambda *x: FUNCTIONS[name](*x[:arity]), w, a, b) for w in (1, 8))
    with np.errstate(all="ignore"):
        wanted = RULES[name].value(*(a, b)[:arity])
    usual = np.isfinite(a + b) if name == "hypot" else slice(None)  # C's is infinite beside a NaN.
    assert_allclose(alone[usual], wanted[usual], rtol=3e-13 if name == "^" else 2e-15, atol=1e-300)
    assert_array_equal(together, alone)


@pytest.mark.parametrize("exponent", [3.0, -2.0, 1.5])
def test_a_constant_power(exponent):
    a = np.linspace(-3, 3, 16)
    with np.errstate(all="ignore"):
        assert_allclose(
            apply(lambda x, _: FUNCTIONS["^"](x, exponent), 4, a, a), a**exponent, 1e-15
        )


@kernel
def stream_in_a_kernel(key, turns):
    generators = np.zeros(random.GENERATOR_ROWS * random.LANES, np.uint32)
    out = np.zeros((turns, 2, random.LANES))
    for lane in range(random.LANES):
        random.start(generators, lane, random.draw(key, lane))
    for turn in range(turns):
        random.normals(generators, turn, (out[turn, 0], out[turn, 1]), (1.0, 1.0))
    return out


@pytest.mark.parametrize(("width", "count"), [(1, 14), (4, 7), (16, 300)])
def test_a_run_s_stream_is_the_kernels_however_it_is_taken(width, count):
    def write(block, tables, takes):
        lane_random.start(block.stream, tables.a.viewed(np.uint64, width)[0])
        for take in span(0, takes):
            draws = lane_random.take(block.stream, count)
            for i in span(0, count):
                tables.out.viewed(float, width)[take * count + i] = draws[i]

    block, takes = record(stream=lane_random.stream_of(count)), 1000 // count
    keys, out = random.bits_by_run(1, 0, np.arange(width)), np.zeros((takes * count, width))
    program = Program({"f": write}, block, Rows, width)
    program.bound("f", np.zeros(width, block), words_of(Rows(keys, keys, out)))(takes)
    for key, found in zip(keys, out.T, strict=True):
        assert_allclose(found, stream_in_a_kernel(key, 4).ravel()[: len(found)], atol=2e-6)


def test_a_program_is_kept_on_disk_by_its_form_and_compiled_again_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    written = []

    def write(factor, _block, tables, _):
        written.append(factor)
        tables.out[0] = factor * FUNCTIONS["sin"](tables.a[0])

    def run(factor):
        program, rows = (
            Program({"f": write}, record(), Rows, 1, factor),
            Rows(*np.full((3, 1), 1e9)),
        )
        program.bound("f", np.zeros(1), words_of(rows))(0)
        return rows.out[0] / math.sin(1e9)

    assert [run(2.0), run(4.0), run(2.0)] == [2, 4, 2]
    for file in tmp_path.rglob("program.*"):
        file.write_bytes(file.read_bytes()[:-9])
    assert (run(2.0), written) == (2, [2, 4, 2])
