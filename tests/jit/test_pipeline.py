"""Our pipeline, held to Python itself and to Numba's own compiler."""

import itertools
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from trimtab.jit.compile import NEWEST_NUMBA, helper, kernel, lean_kernel, routine
from trimtab.jit.handles import apart, borrow


class Inner(NamedTuple):
    counts: np.ndarray
    pair: tuple
    on: bool


class Outer(NamedTuple):
    gain: float
    inner: Inner
    rows: tuple


def outer(counts=None):
    counts = np.arange(3) if counts is None else counts
    return Outer(0.5, Inner(counts, (7, -11), True), (np.ones((2, 2)), np.eye(3)))


def test_the_pipeline_is_in_use_with_the_numba_that_is_tested():
    assert numba.version_info.short <= NEWEST_NUMBA, "run the tests with a higher NEWEST_NUMBA"


def test_indices_pick_what_numpy_picks():
    def pick(a, i, j, k):
        a[i, j, k] += 100
        a[i][j][-1] = True
        return a[i], a[i, j], a[i, j, k], a[-1, 0][k], a[i].size, a[i, j].strides, a.T[k, j, i]

    compiled = kernel(pick)
    for index in itertools.product((-2, 1), (-3, 0, 2), (-4, -1, 3)):
        ours, theirs = (np.arange(24.0).reshape(2, 3, 4) for _ in range(2))
        np.testing.assert_equal(compiled(ours, *index), pick(theirs, *index))
        np.testing.assert_equal(ours, theirs)


def test_ranges_count_as_pythons_do():
    def count(start, stop, step):
        total, last = 0, 99
        for last in range(start, stop, step):
            for j in range(last):
                total = (3 * total + j + last) % 1009
        return total, last

    compiled = lean_kernel(count)
    for given in itertools.product((-3, 0, 4, 9), (-3, 0, 4, 9), (-4, -1, 1, 3)):
        assert compiled(*given) == count(*given)


@routine
def _total(given):
    apart()
    inner = given.inner
    inner.counts[0] += inner.pair[1] if inner.on else 0
    return given.gain * given.rows[1][2, 2] + given.rows[0].size + inner.pair[0]


@lean_kernel
def borrowing(given):
    return _total(borrow(given))


@kernel
def counting(given):
    return _total(borrow(given)), given.rows[1][1]


def test_nested_tuples_arrive_whole_by_address_and_by_value():
    given = outer()
    assert borrowing(given) == counting(given)[0] == 0.5 + 4 + 7
    assert given.inner.counts.tolist() == [-22, 1, 2]


def test_a_row_that_is_returned_holds_its_array_and_nothing_else_is_held():
    def references():
        return [sys.getrefcount(one) for one in (given.inner.counts, *given.rows)]

    given = outer()
    counting(given), borrowing(given)
    before = references()
    row = counting(given)[1]
    assert row.tolist() == [0, 1, 0]
    assert np.subtract(references(), before).tolist() == [0, 0, 1]
    del row
    borrowing(given)
    assert references() == before


@pytest.mark.parametrize("turns", [0, 1, 3])
def test_an_argument_that_is_returned_or_replaced_keeps_its_count(turns):
    @kernel
    def shift(kept, moved, turns=2):
        for _ in range(turns):
            moved = moved[1:] + kept[0]
        return kept, moved

    kept, moved = np.ones(2), np.arange(4.0)
    shift(kept, moved, turns), shift(kept, moved)
    before = sys.getrefcount(kept), sys.getrefcount(moved)
    assert shift(kept, moved, turns)[1].tolist() == list(range(2 * turns, 4 + turns))
    assert shift(kept, moved)[1].tolist() == [4, 5]
    after = sys.getrefcount(kept), sys.getrefcount(moved)
    assert after == before


@pytest.mark.parametrize("counts", [np.arange(3, dtype=np.int16), [0, 1, 2]])
def test_a_wrong_array_is_refused_even_past_the_dispatcher(counts):
    borrowing(outer())
    with pytest.raises(TypeError, match="not of the kernel's type"):
        borrowing.get_overload(borrowing.signatures[0])(outer(counts))


@helper
def _least(a, b):
    return min(a, b)


@helper
def _clipped(x):
    if x != x:
        raise ValueError("not a number")
    return max(_least(x, 1.0), -1.0)


def test_closures_allocation_and_errors_work_in_a_kernel():
    @kernel
    def spread(x):
        def twice(value):
            return 2 * _clipped(value)

        return np.array([twice(one) for one in x]) + np.zeros(len(x))

    assert spread(np.array([-3, 0.25, 2])).tolist() == [-2, 0.5, 2]
    with pytest.raises(ValueError, match="not a number"):
        spread(np.array([np.nan]))
    with pytest.raises(TypingError, match="add"):
        kernel(lambda x: x + "1")(1.0)


def test_another_programs_functions_still_compile_with_what_we_have_compiled():
    assert kernel(lambda x: _clipped(np.ones(2)[0] * x))(5.0) == 1.0
    assert numba.njit(lambda x: _clipped(np.ones(2)[0] * x))(-5.0) == -1.0
