"""The conventional (covariance) form of the Kalman update, through the Cholesky factor of S.

With T lower triangular and T S Tᵀ = I, the whitened innovation is w = T z and G = T H P. Then

    x ← x + Gᵀ w        P ← P − Gᵀ G        −2 log p(y) = m log 2π + log det S + wᵀ w

The subtractions can cancel all the digits of a variance. Each is checked, and the caller turns to
the UD form if too few are left. Every check is a ratio of like quantities, so units do not matter.

Kalman (1960), "A new approach to linear filtering and prediction problems".
"""

import math

from trimtab.arrays import Floats
from trimtab.estimation.update.sequential import LOG_TWO_PI
from trimtab.jit import vectors
from trimtab.jit.compile import helper
from trimtab.jit.vectors import Size, add_row, at, combine, dot, dot_of_first, short, weighted_dot
from trimtab.model.system import Trace

# A variance may fall to this share of the terms that it came from, which leaves it nine digits.
MIN_RETAINED = 1e-7
# A fall spread over a few updates costs as many digits as a sudden one. So each variance is
# compared with its recent peak, which is multiplied by this at each update.
PEAK_DECAY = 0.5

_Sensors = tuple[Floats, Floats, Floats]


@helper
def conventional_update(
    size: Size, sensors: _Sensors, x: Floats, P: Floats, work: Floats, trace: Trace, k: int
) -> float:
    """Update x (n,) and P (n, n) with `sensors`: the readings y (m,), NaN if missing, H and R.

    Writes the trace's innovation, S, freedom, whitener, white and gain at sample k. `work` (2, n)
    starts as zeros and is kept from sample to sample: it is left holding P's diagonal, and then the
    peaks. Returns the sample's log-likelihood, or NaN if precision is lost.
    """
    (y, H, R), n, variances, peaks = sensors, len(size) or len(x), at(work, 0), at(work, 1)
    z, S = at(trace.innovation, k), at(trace.S, k)
    T, white, gain = at(trace.whitener, k), at(trace.white, k), at(trace.gain, k)
    for j in range(n):
        variances[j] = P[j, j]
    vectors.multiply(size, gain, 0.0, 1.0, H, P)
    deviance, freedom = 0.0, 0
    for i in range(len(y)):  # Find row i of S and of T, and with them w[i] and G[i].
        z[i], h, row = y[i] - dot(size, at(H, i), x), at(H, i), at(gain, i)
        for j in range(i + 1):
            short()
            S[i, j] = S[j, i] = dot(size, row, at(H, j)) + R[i, j]
            T[i, j] = T[j, i] = 0.0
        residual, scale = 0.0, 0.0
        if not math.isnan(z[i]):
            residual, variance, T[i, i] = z[i], S[i, i], 1.0
            for j in range(i):
                short()
                covariance = dot_of_first(at(T, j), at(S, i), j + 1)  # of z[i] with w[j]
                for q in range(j + 1):
                    short()
                    T[i, q] -= covariance * T[j, q]
                variance -= covariance * covariance
                residual -= covariance * white[j]
                add_row(size, row, -covariance, at(gain, j))
            if not variance > MIN_RETAINED * (weighted_dot(size, variances, h, h) + R[i, i]):
                return math.nan
            scale = 1.0 / math.sqrt(variance)
            deviance += LOG_TWO_PI + math.log(variance) + (residual * scale) ** 2
            freedom += 1
        white[i] = residual * scale
        for q in range(i + 1):
            short()
            T[i, q] *= scale
        vectors.scale_row(size, row, scale, row)
    trace.freedom[k] = freedom
    combine(size, x, 1.0, 1.0, white, gain)
    vectors.multiply_transposed(size, P, 1.0, -1.0, gain, gain)
    for j in range(n):
        peaks[j] = max(peaks[j] * (PEAK_DECAY if freedom else 1.0), variances[j])
        if P[j, j] < MIN_RETAINED * peaks[j] and P[j, j] < PEAK_DECAY * variances[j]:
            return math.nan
        variances[j] = P[j, j]
    return -0.5 * deviance
