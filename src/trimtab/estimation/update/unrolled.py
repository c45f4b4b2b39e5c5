"""The conventional Kalman update, unrolled for one number of states and one of sensors.

It has the precision checks of `conventional`, and is kept beside it for speed: docs/speed.md has
the figures. It factors S = L D Lᵀ, and so needs no square root unless the trace keeps the gains.
With w = L⁻¹ z and G = L⁻¹ H P, and working out only the lower triangle of P:

    x ← x + Gᵀ D⁻¹ w        P ← P − Gᵀ D⁻¹ G
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

from trimtab.estimation.update.conventional import MIN_RETAINED, PEAK_DECAY
from trimtab.jit.matrices import Matrix, anywhere_below, product, weighted_sum
from trimtab.jit.staging import Flag, Number, Row


@dataclass(frozen=True)
class Factors:
    """S = L D Lᵀ over the sensors that are present. A missing one has pivot 1 and no weight."""

    present: list[Flag]
    multipliers: list[list[Number]]  # −L, below its diagonal
    pivots: list[Number]  # D
    weights: list[Number]  # D⁻¹
    residuals: list[Number]  # w
    lost: Flag  # whether a pivot has lost its precision

    def downdate(self, P: Matrix, G: Matrix) -> Matrix:
        """The lower triangle of P − Gᵀ S⁻¹ G. It overwrites G with L⁻¹ G."""
        n, m = P.width, len(self.weights)
        gains = Matrix.blank(m, n)
        for i, weight in enumerate(self.weights):
            G.put_row(i, row := weighted_sum(self.multipliers[i], map(G.row, range(i)), G.row(i)))
            gains.put_row(i, row * weight)
        G.spill()
        return product(G.T, gains, (n, m), P, lower=True, sign=-1.0)

    def corrected(self, x: Row, G: Matrix) -> Row:
        """x + Gᵀ D⁻¹ w, for the G that `downdate` leaves."""
        steps = map(operator.mul, self.weights, self.residuals)
        return weighted_sum(steps, map(G.row, range(len(self.weights))), x)

    def store_whitened(self, G: Matrix, T: Matrix, white: Matrix, gain: Matrix) -> None:
        """Write the trace's whitener T = D^-½ L⁻¹, T z and T H P, for the same G."""
        inverse = list[list[Number]]()
        for i, (weight, L) in enumerate(zip(self.weights, self.multipliers, strict=True)):
            scale, row = weight.apply("sqrt"), [*L, weight.like(1.0)]
            for j, earlier in enumerate(inverse):
                for q in range(j):
                    row[q] += L[j] * earlier[q]
            inverse.append(row)
            for j in range(len(self.weights)):
                T[i, j] = row[j] * scale if j <= i else weight.like(0.0)
            white[0, i] = self.residuals[i] * scale
            gain.put_row(i, G.row(i) * scale)

    def has_fallen(self, before: Row, after: Row, peaks: Matrix) -> Flag:
        """Whether the update took too many digits from a variance. It renews their `peaks`."""
        decay = Number.constant(PEAK_DECAY).where(reduce(operator.or_, self.present), 1.0)
        peaks.put_row(0, peak := (peaks.row(0) * decay).maximum(before))
        return anywhere_below(after, peak * MIN_RETAINED, before * PEAK_DECAY)


def factorise(
    x: Row, variances: Row, G: Matrix, given: Sequence[Matrix], out: Sequence[Matrix]
) -> Factors:
    """For the prior x, the diagonal of its P, and G = H P.

    `given` is the sample's y, H and R. Its innovation and S are written to `out`.
    """
    (y, H, R), (innovation, S) = given, out
    m, readings = y.width, list(y.numbers(0))
    present, z, C, floors = [one.is_number() for one in readings], [], [], []
    for i, h in enumerate(map(H.row, range(m))):
        spread = [(G.row(j) * h).total() for j in range(i + 1)]
        C.append([one + R[i, j] for j, one in enumerate(spread)])
        z.append(readings[i] - (h * x).total())
        floors.append(((h * h * variances).total() + R[i, i]) * MIN_RETAINED)
        noise = R[i, i].where(present[i], math.inf)  # A missing sensor then has no weight.
        innovation[0, i] = z[i]
        for j in range(i + 1):
            S[i, j] = S[j, i] = C[i][j]
        C[i][i] = spread[i] + noise

    pivots, weights, lost, L = [], [], [], [list[Number]() for _ in range(m)]
    for i, here in enumerate(present):  # Eliminate each sensor in turn from those after it.
        pivot, z[i] = C[i][i], z[i].where(here)
        pivots.append(pivot.where(here, 1.0))
        weights.append(pivot.like(1.0) / pivot)
        lost.append(here & ~(floors[i] < pivot))
        for later in range(i + 1, m):
            L[later].append(multiplier := C[later][i] * -1.0 * weights[i])
            z[later] += z[i] * multiplier
            for j in range(i + 1, later + 1):
                C[later][j] += C[j][i] * multiplier
    return Factors(present, L, pivots, weights, z, reduce(operator.or_, lost))
