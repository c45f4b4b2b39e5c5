import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from trimtab.jit.products import multiply, size_of


@numba.njit
def compiled_multiply(size, out, keep, sign, A, B):
    multiply(size, out, keep, sign, A, B)


# One vector, a ragged pair, a full pair, the widest row in registers, and the plain loop.
@pytest.mark.parametrize("n", [7, 9, 16, 32, 33])
def test_a_product_fills_its_rows_and_nothing_beyond_them(n):
    rng = np.random.default_rng(n)
    for rows in range(8):
        for keep, sign in ((0.0, 1.0), (1.0, -1.0)):
            A, B = rng.normal(size=(rows, 5)), rng.normal(size=(5, n))
            padded = rng.normal(size=(rows + 2, n))
            expected = padded.copy()
            expected[1:-1] = keep * padded[1:-1] + sign * A @ B
            if not keep:
                padded[1:-1] = np.nan  # Outputs come from np.empty, which may hold anything.
            compiled_multiply(size_of(n), padded[1:-1], keep, sign, A, B)
            assert_allclose(padded, expected, atol=1e-12)
