"""The conventional Kalman update, unrolled for one number of states and one of sensors.

It has the precision checks of `conventional`, and is kept beside it for speed: docs/estimation.md
has the figures. It factors S = L D Lᵀ, and so needs no square root unless the trace keeps the
gains. With w = L⁻¹ z and G = L⁻¹ H P, and working out only the lower triangle of P:

    x ← x + Gᵀ D⁻¹ w        P ← P − Gᵀ D⁻¹ G
"""

import operator
from collections.abc import Sequence
from functools import reduce

from trimtab.estimation.update.conventional import MIN_RETAINED, PEAK_DECAY
from trimtab.jit.matrices import Matrix, anywhere_below, matrices, product, weighted_sum
from trimtab.jit.staging import Array, Flag, Number, branches, staged
from trimtab.jit.vectors import Size

_Arrays = Sequence[Array]


def _store_whitened(
    weights: list[Number], L: list[list[Number]], z: list[Number], G: Matrix, out: list[Matrix]
) -> None:
    """Write the trace's whitener T = D^-½ L⁻¹, T z and T H P. `L` holds the negated multipliers."""
    (T, white, gain), inverse = out, list[list[Number]]()
    for i, weight in enumerate(weights):
        scale, row = weight.apply("sqrt"), [*L[i], weight.like(1.0)]
        for j, earlier in enumerate(inverse):
            for q in range(j):
                row[q] += L[i][j] * earlier[q]
        inverse.append(row)
        for j in range(len(weights)):
            T[i, j] = row[j] * scale if j <= i else weight.like(0.0)
        white[0, i] = z[i] * scale
        gain.put_row(i, G.row(i) * scale)


@staged
def unrolled_update(
    size: Size, sensors: Size, carried: _Arrays, given: _Arrays, out: _Arrays, keep_gains: Flag
) -> Flag:
    """Update P and write the sample's trace. Returns whether precision is lost.

    `carried` is x, P and the peak variances, with padded rows. `given` is y, H and R. `out` is the
    trace's mean, covariance, innovation and S; then the pivots (2, m), which are each sensor's
    conditional variance and χ²; then the whitener, white and gain, if `keep_gains`.
    """
    n, m = len(size), len(sensors)
    (x, P, peaks), (y, H, R) = matrices(carried, n, n, n, padded=True), matrices(given, m, n, m)
    mean, covariance, innovation, S, pivots, *whitened = matrices(out, n, n, m, m, m, m, m, n)
    state, before, readings = x.row(0), P.diagonal(), list(y.numbers(0))
    present = [reading.is_number() for reading in readings]
    G = product(H, P, (m, n))
    z, C, floors = [], [], []
    for i in range(m):
        h = H.row(i)
        z.append(readings[i] - (h * state).total())
        C.append([(G.row(j) * h).total() + R[i, j] for j in range(i + 1)])
        floors.append(((h * h * before).total() + R[i, i]) * MIN_RETAINED)
        innovation[0, i] = z[i]
        for j in range(i + 1):
            S[i, j] = S[j, i] = C[i][j]

    # Eliminate each sensor in turn from those after it. A missing one has no weight.
    lost, weights, gains, L = [], [], G.blank(m), [list[Number]() for _ in range(m)]
    for i in range(m):
        pivot = C[i][i]
        z[i], weight = z[i].where(present[i]), (pivot.like(1.0) / pivot).where(present[i])
        lost.append(present[i] & ~(floors[i] < pivot))
        weights.append(weight)
        pivots[0, i], pivots[1, i] = pivot.where(present[i], 1.0), z[i] * weight * z[i]
        row = weighted_sum(L[i], map(G.row, range(i)), G.row(i))
        G.put_row(i, row)
        gains.put_row(i, row * (weight * -1.0))
        state += row * (weight * z[i])
        for later in range(i + 1, m):
            L[later].append(multiplier := C[later][i] * -1.0 * weight)
            z[later] += z[i] * multiplier
            for j in range(i + 1, later + 1):
                C[later][j] += C[j][i] * multiplier
    mean.put_row(0, state)
    G.spill()
    lower = product(G.T, gains, (n, m), P, lower=True)
    for j in range(n):
        row = lower.mirrored_row(j)
        P.put_row(j, row)
        covariance.put_row(j, row)

    for keeping in branches(keep_gains):
        if keeping:
            _store_whitened(weights, L, z, G, whitened)

    decay = Number.constant(PEAK_DECAY).where(reduce(operator.or_, present), 1.0)
    peak = (peaks.row(0) * decay).maximum(before)
    peaks.put_row(0, peak)
    lost.append(anywhere_below(lower.diagonal(), peak * MIN_RETAINED, before * PEAK_DECAY))
    return reduce(operator.or_, lost)
