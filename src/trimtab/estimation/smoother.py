"""The fixed-interval smoother, in the modified Bryson–Frazier form.

It gives the same result as the Rauch–Tung–Striebel (RTS) smoother, but inverts no state covariance.
With the filtered x and P, the gain K, the innovation z and its covariance S, and A = I − K H:

    x[k|N] = x[k] + P[k] Fᵀ r[k+1]            r[k] = Hᵀ S⁻¹ z + (F A)ᵀ r[k+1]
    P[k|N] = P[k] − P[k] Fᵀ N[k+1] F P[k]     N[k] = Hᵀ S⁻¹ H + (F A)ᵀ N[k+1] F A

`ud_filter.ud_smoother` takes over when the subtraction cancels too many digits.

Bierman (1977), "Factorization Methods for Discrete Sequential Estimation". Durbin and Koopman
(2012), "Time Series Analysis by State Space Methods", whose letters r and N these are.
"""

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation.transition import carry_columns, mixing_rows
from trimtab.jit import vectors
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import Size, at, combine, copy_row
from trimtab.model.system import System, Trace

# The smoother subtracts P N P, where N has cancelled as much already, so it loses digits twice.
_KEPT_SMOOTHING = 3e-5


@helper
def close_loop(size: Size, H: Floats, T: Floats, gain: Floats, TH: Floats, A: Floats) -> None:
    """Fill TH = T H, and A = I − K H: what an update leaves of an error in the state."""
    vectors.multiply(size, TH, 0.0, 1.0, T, H)
    vectors.multiply_transposed(size, A, 0.0, -1.0, gain, TH)
    for j in range(len(size) or len(A)):
        A[j, j] += 1.0


@helper
def carry_back(size: Size, N: Floats, FA: Floats, TH: Floats, scratch: Floats) -> None:
    """N = (F A)ᵀ N F A + (T H)ᵀ T H: the information on an error, one sample earlier."""
    vectors.multiply(size, scratch, 0.0, 1.0, N, FA)
    vectors.multiply_transposed(size, N, 0.0, 1.0, FA, scratch)
    vectors.multiply_transposed(size, N, 1.0, 1.0, TH, TH)


@kernel
def bryson_frazier_smoother(size: Size, system: System, trace: Trace) -> bool:
    """Turn the trace's filtered moments into smoothed ones. Returns False if precision is lost."""
    n, m = len(size) or len(system.x0), trace.white.shape[1]
    r, N, later = np.zeros(n), np.zeros((n, n)), np.empty(n)
    TH, A = np.empty((m, n)), np.empty((n, n))
    carried, scratch, variances = np.zeros((n, n)), np.empty((n, n)), np.empty(n)
    mixing = mixing_rows(size, system.F)
    for k in range(len(trace.mean) - 1, -1, -1):
        close_loop(size, at(system.H, k), trace.whitener[k], trace.gain[k], TH, A)
        if k < len(trace.mean) - 1:
            F, P = at(system.F, system.interval[k]), at(trace.covariance, k)
            carry_columns(size, mixing, carried, F, P)
            combine(size, trace.mean[k], 1.0, 1.0, r, carried)
            vectors.multiply(size, scratch, 0.0, 1.0, N, carried)
            for j in range(n):
                variances[j] = P[j, j]
            vectors.multiply_transposed(size, P, 1.0, -1.0, carried, scratch)
            vectors.symmetrise(size, P)
            for j in range(n):
                if not P[j, j] >= _KEPT_SMOOTHING * variances[j]:
                    return False
            carry_columns(size, mixing, carried, F, A)
        copy_row(size, later, r)
        combine(size, r, 0.0, 1.0, later, carried)
        combine(size, r, 1.0, 1.0, trace.white[k], TH)
        carry_back(size, N, carried, TH, scratch)
    return True
