"""The conventional Kalman update, as Gaussian elimination on the joint covariance of (y, x).

    J = [ S     H P ]
        [ P Hᵀ  P   ]

To condition on reading j is to take the Schur complement of J[j, j]:

    J[i] ← J[i] − J[j, i] / J[j, j] · J[j]    for each i > j

Row j is left as the covariance of that reading with all that follows, given the readings before it,
so J[j] / J[j, j] is its gain. After the last reading, P's block holds the posterior covariance.

This twin of `conventional` is for a filter that gains states as it runs. Its rows are padded, so it
is compiled once for all sizes, and noise that y and x share needs no further state.

Goodnight (1979), "A tutorial on the SWEEP operator".
"""

from trimtab.jit.staging import Array, Integer, Number, loop, staged
from trimtab.jit.vectors import VECTOR, Width, strips


@staged
def joint_update(J: Array, j: Integer, size: Integer) -> None:
    """Condition J (size, size) on entry j. Only the upper triangle is read, or kept correct."""
    pivot = J[j, j]
    weight = pivot.like(-1.0) / pivot
    for s in strips(slice(j - j % VECTOR, size), J):
        row, diagonal = J[j, s] * weight, s.first + VECTOR
        for i in loop(j + 1, size.where(size < diagonal, diagonal)):
            J[i, s] += row * J[j, i]


@staged
def eliminate(width: Width, G: Array, J: Array, j: Integer, weight: Number, size: Integer) -> None:
    """G[i] += weight * J[j, i] * G[j], for j < i < size.

    With the weight −1 / J[j, j], this does to each column of G what reading j does to an error in
    the mean of (y, x).
    """
    for s in strips(width, G):
        row = G[j, s] * weight
        for i in loop(j + 1, size):
            G[i, s] += row * J[j, i]
