"""The backward information that the classical criteria need, as a square root.

The Bryson-Frazier smoother's r and N are what later data say about the error of each filtered
estimate. With A = I - K H and the innovation z:

    N ← Fᵀ (Hᵀ S⁻¹ H + Aᵀ N A) F,    r ← Fᵀ (Hᵀ S⁻¹ z + Aᵀ r).

They are kept here as N = Rᵀ R and r = Rᵀ w, with R in echelon form by modified Gram-Schmidt. Then w
is an orthogonal transform of the whitened innovations, so its entries stay independent and of unit
variance however nearly singular N is, and the rank is decided on a root, with twice the digits.

Bierman (1977), Factorization Methods for Discrete Sequential Estimation.
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation.smoother import close_loop
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import add_row, at, combine, copy_row, dot, multiply
from trimtab.model.system import System, Trace

# A state is not seen apart from those before it if only this share of its column is its own.
_DISTINCT = 1e-9
# Below this a square has lost digits to underflow.
_TINY = float(np.finfo(float).tiny)


@helper
def _column_length(rows: Floats, j: int) -> float:
    square = 0.0
    for i in range(len(rows)):
        square += rows[i, j] * rows[i, j]
    return math.sqrt(square) if square > _TINY else 0.0


@helper
def _remove_direction(unit: Floats, rows: Floats, values: Floats, row: Floats) -> float:
    """One Gram-Schmidt step: fill `row` with the part of `rows` along `unit`, and take it out.

    Does the same to `values`, and returns their part.
    """
    combine((), row, 0.0, 1.0, unit, rows)
    value = dot((), unit, values)
    add_row((), values, -value, unit)
    for i in range(len(rows)):
        add_row((), rows[i], -unit[i], row)
    return value


@kernel
def backward_residuals(system: System, trace: Trace) -> tuple[Floats, Floats]:
    """e / √D and 1 / √D, each (N, n), where ΔP = U D Uᵀ and e = U⁻¹ d.

    Both are zero for a state that the later data do not see apart from the states before it.
    """
    samples, m, n = trace.gain.shape
    residuals, weights = np.zeros((samples, n)), np.zeros((samples, n))
    R, w, rank = np.zeros((n, n)), np.zeros(n), 0
    stacked, carried = np.empty((m + n, n)), np.empty((m + n, n))
    values, unit = np.empty(m + n), np.empty(m + n)
    TH, A, lengths, bulk = np.empty((m, n)), np.empty((n, n)), np.empty(n), np.empty(n)
    for k in range(samples - 1, 0, -1):
        close_loop((), at(system.H, k), trace.whitener[k], trace.gain[k], TH, A)
        multiply((), stacked, 0.0, 1.0, R[:rank], A)
        copy_row((), values, w)
        count = rank
        for i in range(m):
            if trace.whitener[k, i, i] != 0.0:
                copy_row((), stacked[count], TH[i])
                values[count] = trace.white[k, i]
                count += 1
        F, rows = system.F[system.interval[k - 1]], carried[:count]
        multiply((), rows, 0.0, 1.0, stacked[:count], F)
        for j in range(n):
            lengths[j], bulk[j] = _column_length(stacked[:count], j), 0.0
        for i in range(n):
            for j in range(n):
                bulk[j] += lengths[i] * abs(F[i, j])

        rank = 0
        for j in range(n):
            length = _column_length(rows, j)
            if rank < count and length > _DISTINCT * bulk[j]:
                for i in range(count):
                    unit[i] = rows[i, j] / length
                w[rank] = _remove_direction(unit[:count], rows, values, R[rank])
                residuals[k - 1, j], weights[k - 1, j] = w[rank], length
                rank += 1
            for i in range(count):
                rows[i, j] = 0.0
    return residuals, weights
