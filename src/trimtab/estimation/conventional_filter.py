"""The conventional Kalman filter, on covariance matrices.

Each sample has the measurement update of `update.conventional`, and then the time update

    x ← F x + drive        P ← F P Fᵀ + Q

It stops as soon as a subtraction cancels too many digits, and `passes` then runs the UD filter.

Anderson and Moore (1979), "Optimal Filtering".
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation.transition import carry_rows, mixing_rows
from trimtab.estimation.update.conventional import MIN_RETAINED, conventional_update
from trimtab.jit import vectors
from trimtab.jit.compile import kernel
from trimtab.jit.vectors import Size, add_row, at, combine, copy_row, weighted_dot
from trimtab.model.system import System, Trace


@kernel
def conventional_filter(size: Size, system: System, y: Floats, trace: Trace) -> float:
    """Fill `trace` for y (N, m). Returns the log-likelihood, or NaN if precision is lost."""
    n, x, P = len(size) or len(system.x0), system.x0.copy(), system.P0.copy()
    Ft, PFt, work = np.zeros((n, n)), np.empty((n, n)), np.zeros((2, n))
    log_likelihood, loaded, mixing = 0.0, -1, mixing_rows(size, system.F)
    for k in range(len(y)):
        sensors = at(y, k), at(system.H, k), at(system.R, k)
        log_likelihood += conventional_update(size, sensors, x, P, work, trace, k)
        if math.isnan(log_likelihood):
            break
        mean = at(trace.mean, k)
        copy_row(size, mean, x)
        vectors.copy_rows(size, at(trace.covariance, k), P)
        if k == len(y) - 1:
            break

        F = at(system.F, system.interval[k])
        if system.interval[k] != loaded:
            loaded = system.interval[k]
            for i in range(n):
                Ft[i, i] = F[i, i]
                for j in range(n if i < mixing else 0):
                    Ft[j, i] = F[i, j]
        copy_row(size, x, at(system.drive, k))
        combine(size, x, 1.0, 1.0, mean, Ft)
        if 2 * mixing < n:
            carry_rows(size, mixing, PFt, F, P)
        else:
            vectors.multiply(size, PFt, 0.0, 1.0, P, Ft)
        vectors.copy_rows(size, P, at(system.Q, loaded))
        vectors.multiply(size, P[:mixing], 1.0, 1.0, F[:mixing], PFt)
        for i in range(mixing, n):
            add_row(size, P[i], F[i, i], PFt[i])
        vectors.symmetrise(size, P)
        for j in range(mixing):
            if P[j, j] < MIN_RETAINED * weighted_dot(size, at(work, 0), F[j], F[j]):
                return math.nan
    return log_likelihood
