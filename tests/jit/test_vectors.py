"""Each primitive against NumPy, at each kind of width, with guard rows and columns around it."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from trimtab.jit import vectors
from trimtab.jit.vectors import padded_length, size_of


def compiled(name):
    primitive = getattr(vectors, name)
    return numba.njit(lambda *arguments: primitive(*arguments))


CALL = {
    name: compiled(name)
    for name in ("multiply", "combine", "dot", "scale_row", "add_row", "copy_row")
}
# One vector, a ragged pair, the widest in registers; any length, with each kind of end; padded.
WIDTHS = [(size_of(n), n) for n in (7, 9, 32, 33)] + [((), 3), ((), 12), ((), 23), (5, 8), (17, 24)]


@pytest.mark.parametrize(("width", "n"), WIDTHS)
def test_a_product_fills_its_rows_and_nothing_beyond_them(width, n):
    rng = np.random.default_rng(n)
    for rows in range(10):
        for keep, sign in ((0.0, 1.0), (1.0, -1.0)):
            A, B = rng.normal(size=(rows, 5)), rng.normal(size=(5, n))
            guarded = rng.normal(size=(rows + 2, n))
            expected = guarded.copy()
            expected[1:-1] = keep * guarded[1:-1] + sign * A @ B
            if not keep:
                guarded[1:-1] = np.nan  # Outputs come from np.empty, which may hold anything.
            CALL["multiply"](width, guarded[1:-1], keep, sign, A, B)
            assert_allclose(guarded, expected, atol=1e-12)


@pytest.mark.parametrize(("width", "n"), [WIDTHS[1], *WIDTHS[-4:]])
def test_operations_on_one_row(width, n):
    rows = np.random.default_rng(n).normal(size=(6, n))
    expected, a = rows.copy(), rows[0]
    assert CALL["dot"](width, a, rows[1]) == pytest.approx(a @ rows[1])
    CALL["scale_row"](width, rows[1], 2.5, a)
    CALL["add_row"](width, rows[2], -3, a)
    CALL["copy_row"](width, rows[3], a)
    CALL["combine"](width, rows[4], 1.0, -1.0, a, rows[:2], 2)
    expected[1:5] = 2.5 * a, expected[2] - 3 * a, a, expected[4] - (a[0] + 2.5 * a[1]) * a
    assert_allclose(rows, expected, atol=1e-12)


def test_counts_and_a_range_pick_out_a_block():
    A, B, start = np.random.default_rng(0).normal(size=(3, 9, padded_length(20)))

    @numba.njit
    def run(product, total, copy, diagonal, A, B):
        vectors.multiply_transposed(range(8, 13), product, 1.0, 1.0, A, B, 6, 7)
        vectors.add_rows(range(8, 13), total, B, 6)
        vectors.copy_rows(range(8, 13), copy, B, 6)
        vectors.add_products(range(8, 13), diagonal, A, B, 7)

    found, expected = np.tile(start, (2, 4, 1, 1))
    run(*found, A, B)
    expected[:3, :6, 8:16] += [A[:7, :6].T @ B[:7, 8:16], B[:6, 8:16], (B - start)[:6, 8:16]]
    expected[3, 0, 8:16] += np.diag(A[:7].T @ B[:7])[8:16]
    assert_allclose(found, expected, atol=1e-12)


def test_a_row_with_gaps_is_refused_when_compiling():
    with pytest.raises(TypeError, match="must be contiguous"):
        CALL["dot"]((), np.ones(8)[::2], np.ones(4))
