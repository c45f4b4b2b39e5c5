"""Products with a transition matrix F whose rows after the first `mixing` are diagonal.

The later states of a navigation filter are biases, each a first-order Gauss–Markov process. So most
of its F is diagonal, and skipping the zeros there makes these products several times as fast.
"""

from trimtab.arrays import Floats
from trimtab.jit.compile import helper, summation
from trimtab.jit.vectors import Size, dot, multiply, scale_row, short

_FEWEST = 16  # states; with fewer, a product is quickest when its size is a constant


@summation
def _off_diagonal(row: Floats, i: int) -> float:
    total = 0.0
    for j in range(len(row)):
        total += abs(row[j]) if j != i else 0.0
    return total


@helper
def mixing_rows(size: Size, F: Floats) -> int:
    """The rows after these are diagonal in all of F (K, n, n)."""
    if 0 < len(size) < _FEWEST:
        return len(size)
    mixing = 0
    for k in range(len(F)):
        for i in range(mixing, F.shape[1]):
            if _off_diagonal(F[k, i], i) != 0.0:
                mixing = i + 1
    return mixing


@helper
def carry_columns(size: Size, mixing: int, out: Floats, F: Floats, B: Floats) -> None:
    """out = F @ B."""
    multiply(size, out[:mixing], 0.0, 1.0, F[:mixing], B)
    for i in range(mixing, len(size) or len(F)):
        scale_row(size, out[i], F[i, i], B[i])


@helper
def carry_rows(size: Size, mixing: int, out: Floats, F: Floats, B: Floats) -> None:
    """out = B @ Fᵀ."""
    for j in range(mixing):
        short()
        for i in range(len(B)):
            short()
            out[i, j] = dot(size, B[i], F[j])
    for j in range(mixing, len(size) or len(F)):
        short()
        decay = F[j, j]
        for i in range(len(B)):
            out[i, j] = decay * B[i, j]
