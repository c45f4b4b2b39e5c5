"""The UD filter on traced values: P = U D Uᵀ, with U unit upper triangular and D diagonal.

No variance is ever the difference of two others, so D stays positive in float32 however far apart
the prior and a sensor are. With f = Uᵀ h, v = D f and α₋₁ = r, Bierman's update for one reading is

    αⱼ = αⱼ₋₁ + fⱼ vⱼ        Dⱼ ← Dⱼ αⱼ₋₁ / αⱼ        Uⱼ ← Uⱼ − b fⱼ / αⱼ₋₁        b ← b + vⱼ Uⱼ

for each column Uⱼ, and the gain is b / α. Thornton's prediction makes the rows of W = [F U, G]
orthogonal under the weights (D, Q), by the modified Gram–Schmidt method.

Bierman (1977), "Factorization Methods for Discrete Sequential Estimation".
"""

import numpy as np

from trimtab.arrays import Floats
from trimtab.model.system import ROUNDING
from trimtab.onboard.trace import Scalar, Scalars, Value, identity, scalars, zeros


def factor(P: Floats) -> Floats:
    """(n, n), with D on its diagonal and U above. P may be singular."""
    rest, factors = P.copy(), np.zeros_like(P)
    for j in reversed(range(len(P))):
        if rest[j, j] > ROUNDING * P[j, j]:
            column = rest[:j, j] / rest[j, j]
            factors[:j, j], factors[j, j] = column, rest[j, j]
            rest[:j, :j] -= np.outer(column, rest[j, :j])
    return factors


def unpack(factors: Scalars) -> tuple[Scalars, Scalars]:
    """U (n, n) and D (n,)."""
    U, above = identity(len(factors)), np.triu_indices(len(factors), 1)
    U[above] = factors[above]
    return U, factors.diagonal().copy()


def inverse(value: Scalar, least: float) -> Scalar:
    """Of a variance, or 0 up to `least`: what is known exactly explains nothing."""
    if not isinstance(value, Value):
        return 1 / value if value > least else 0.0
    return value.code.select(value.code.apply("<", least, value), 1.0 / value, 0.0)


def update(
    U: Scalars, D: Scalars, h: Scalars, r: Scalar, least: float | None
) -> tuple[Scalars, Scalars, Scalars, Scalar, Scalar]:
    """The new U and D, b (n,), the innovation's variance α, and 1 / α.

    `least` is as for `inverse`, or None where the reading's variance `r` is sure to be positive.
    """

    def invert(value: Scalar) -> Scalar:
        return 1.0 / value if least is None else inverse(value, least)

    f, U, D, b = h @ U, U.copy(), D.copy(), zeros(len(D))
    alpha, scale = r, invert(r)
    for j, v in enumerate(D * f):
        if v == 0:
            continue
        before, share, column = alpha, f[j] * scale, U[:, j].copy()
        alpha = alpha + f[j] * v
        scale = invert(alpha)
        kept = before * scale
        if least is not None:
            kept = v.code.select(v.code.apply("<", least, alpha), kept, 1.0)
        D[j], U[:, j], b = D[j] * kept, column - b * share, b + column * v
    return U, D, b, alpha, scale


def triangularise(W: Scalars, weights: Scalars, least: float) -> tuple[Scalars, Scalars]:
    """The U and D of W diag(`weights`) Wᵀ."""
    W, U, D = W.copy(), identity(len(W)), zeros(len(W))
    for j in reversed(range(len(W))):
        used = np.flatnonzero((W[j] != 0) & (weights != 0))
        if not used.size:
            continue
        row = W[j, used]
        weighted = row * weights[used]
        D[j] = _total(row * weighted)
        U[:j, j] = scalars(map(_total, W[:j, used] * weighted)) * inverse(D[j], least)
        W[:j, used] -= np.outer(U[:j, j], row)
    return U, D


def _total(terms: Scalars) -> Scalar:
    """Summed in pairs, which rounds less and lets a processor work on several at once."""
    terms = terms[terms != 0]
    half = len(terms) // 2
    return _total(terms[:half]) + _total(terms[half:]) if half else sum(terms, 0.0)
