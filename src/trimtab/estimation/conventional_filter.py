"""The filter and smoother on plain covariances: fast, and watchful of their own precision.

Each gives up as soon as a subtraction cancels more digits than `KEPT` allows, and the caller then
turns to the factored form. Every such test is a ratio of like quantities, so units do not matter.
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation.transition import carry_rows, mixing_rows
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import (
    Size,
    add_row,
    at,
    combine,
    copy_row,
    copy_rows,
    dot,
    multiply,
    multiply_transposed,
    scale_row,
    short,
    symmetrise,
    weighted_dot,
)
from trimtab.model.system import System, Trace

# A variance may fall to this share of the terms that it came from, which leaves it nine digits.
KEPT = 1e-7
# A fall spread over a few updates costs as many digits, so a peak is forgotten only at this rate.
REMEMBERED = 0.5

LOG_TWO_PI = math.log(2 * math.pi)


@helper
def _whiten(size: Size, k: int, H: Floats, R: Floats, variances: Floats, trace: Trace) -> float:
    """Turn the gain's rows from H P into T H P, one sensor after another, and fill in T.

    Returns the sample's log-likelihood, or NaN if precision is lost.
    """
    z, S = at(trace.innovation, k), at(trace.S, k)
    T, white, gain = at(trace.whitener, k), at(trace.white, k), at(trace.gain, k)
    m, deviance, freedom = len(z), 0.0, 0
    for i in range(m):
        for j in range(m):
            short()
            T[i, j] = 0.0
        rest, scale = 0.0, 0.0
        if not math.isnan(z[i]):
            rest, variance, T[i, i] = z[i], S[i, i], 1.0
            for j in range(i):
                short()
                shared = 0.0
                for q in range(j + 1):
                    short()
                    shared += T[j, q] * S[i, q]
                for q in range(j + 1):
                    short()
                    T[i, q] -= shared * T[j, q]
                variance -= shared * shared
                rest -= shared * white[j]
                add_row(size, gain[i], -shared, gain[j])
            if not variance > KEPT * (weighted_dot(size, variances, H[i], H[i]) + R[i, i]):
                return math.nan
            scale = 1.0 / math.sqrt(variance)
            deviance += LOG_TWO_PI + math.log(variance) + (rest * scale) ** 2
            freedom += 1
        white[i] = rest * scale
        for q in range(i + 1):
            short()
            T[i, q] *= scale
        scale_row(size, gain[i], scale, gain[i])
    trace.freedom[k] = freedom
    return -0.5 * deviance


@kernel
def conventional_filter(size: Size, system: System, y: Floats, trace: Trace) -> float:
    """Fill `trace` for y (N, m). Returns the log-likelihood, or NaN if precision is lost."""
    n, m = len(size) or len(system.x0), y.shape[1]
    x, P = system.x0.copy(), system.P0.copy()
    Ft, PFt, variances = np.zeros((n, n)), np.empty((n, n)), np.empty(n)
    log_likelihood, loaded, peaks, mixing = 0.0, -1, np.zeros(n), mixing_rows(size, system.F)
    for k in range(len(y)):
        H, R = at(system.H, k), at(system.R, k)
        z, S, gain = at(trace.innovation, k), at(trace.S, k), at(trace.gain, k)
        multiply(size, gain, 0.0, 1.0, H, P)
        for i in range(m):
            z[i] = y[k, i] - dot(size, H[i], x)
            for j in range(i + 1):
                short()
                S[i, j] = S[j, i] = dot(size, gain[i], H[j]) + R[i, j]
        for j in range(n):
            variances[j] = P[j, j]
        log_likelihood += _whiten(size, k, H, R, variances, trace)
        if math.isnan(log_likelihood):
            break
        combine(size, x, 1.0, 1.0, at(trace.white, k), gain)
        multiply_transposed(size, P, 1.0, -1.0, gain, gain)
        for j in range(n):
            peaks[j] = max(peaks[j] * (REMEMBERED if trace.freedom[k] else 1.0), variances[j])
            if P[j, j] < KEPT * peaks[j] and P[j, j] < REMEMBERED * variances[j]:
                return math.nan
            variances[j] = P[j, j]
        mean = at(trace.mean, k)
        copy_row(size, mean, x)
        copy_rows(size, at(trace.covariance, k), P)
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
            multiply(size, PFt, 0.0, 1.0, P, Ft)
        copy_rows(size, P, at(system.Q, loaded))
        multiply(size, P[:mixing], 1.0, 1.0, F[:mixing], PFt)
        for i in range(mixing, n):
            add_row(size, P[i], F[i, i], PFt[i])
        symmetrise(size, P)
        for j in range(mixing):
            if P[j, j] < KEPT * weighted_dot(size, variances, F[j], F[j]):
                return math.nan
    return log_likelihood
