"""The Joseph form of the Kalman update, for one scalar reading with the row h and noise variance r.

    K = P hᵀ / (h P hᵀ + r)        P ← (I − K h) P (I − K h)ᵀ + K r Kᵀ

An error in K changes P only to second order, so P stays positive where the conventional form would
not. It is done in O(n²), as P₁ = P − K (h P) and then P ← P₁ + (r K − P₁ hᵀ) Kᵀ.

The number of states is the length of h, and P may be larger than that.

Bucy and Joseph (1968), "Filtering for Stochastic Processes with Applications to Guidance".
"""

import math

from trimtab.arrays import Floats
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import add_row, at, dot, short
from trimtab.model.system import ROUNDING


@helper
def predicted_variance(P: Floats, h: Floats, noise: float, cross: Floats) -> float:
    """Fill `cross` with P hᵀ, which has the length of h, and return h P hᵀ.

    Returns NaN if even with the `noise` that is only rounding error: the reading then tells
    nothing.
    """
    magnitude = 0.0
    for j in range(len(h)):
        cross[j] = 0.0
    for j in range(len(h)):
        if h[j] != 0.0:  # A sensor sees few of a large filter's states.
            add_row((), cross, h[j], at(P, j)[: len(h)])
            magnitude += h[j] ** 2 * P[j, j]
    variance = max(dot((), h, cross), 0.0)
    return variance if variance + noise > ROUNDING * magnitude else math.nan


@helper
def joseph_update(
    P: Floats, h: Floats, cross: Floats, predicted: float, noise: float, gain: Floats
) -> None:
    """Update P, and fill `gain` with K. `cross` and `predicted` are from `predicted_variance`."""
    for i in range(len(h)):
        gain[i] = cross[i] / (predicted + noise)
    for i in range(len(h)):
        row = at(P, i)
        add_row((), row, -gain[i], cross[: len(h)])
        add_row((), row, noise * gain[i] - dot((), h, row), gain[: len(h)])
    for i in range(len(h)):
        for j in range(i):
            short()
            P[i, j] = P[j, i] = (P[i, j] + P[j, i]) / 2


@routine
def sequential_update(x: Floats, P: Floats, H: Floats, R: Floats, z: Floats, work: Floats) -> None:
    """Update x and P with the innovations z (m,), NaN where missing, one at a time.

    H, R and z are decorrelated in place. `work` (3, n) is scratch.
    """
    gain, cross, shift = work[0], work[1], work[2]
    shift.fill(0.0)
    for i in range(len(z)):
        if math.isnan(z[i]):
            continue
        for later in range(i + 1, len(z)):
            if R[i, i] > 0.0 and R[later, i] != 0.0:
                multiplier = -R[later, i] / R[i, i]
                z[later] += multiplier * z[i]
                add_row((), H[later], multiplier, H[i])
                add_row((), R[later], multiplier, R[i])
        noise = max(R[i, i], 0.0)
        predicted = predicted_variance(P, H[i], noise, cross)
        if not math.isnan(predicted):
            joseph_update(P, H[i], cross, predicted, noise, gain)
            add_row((), shift, z[i] - dot((), H[i], shift), gain)
    add_row((), x, 1.0, shift)
