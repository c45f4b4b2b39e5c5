"""The UD filter on traced values: P = U D Uᵀ, with U unit upper triangular and D diagonal.

No variance is ever the difference of two others, so D stays positive in float32 however far apart
the prior and a sensor are. With f = Uᵀ h, v = D f and α₋₁ = r, Bierman's update for one reading is

    αⱼ = αⱼ₋₁ + fⱼ vⱼ        Dⱼ ← Dⱼ αⱼ₋₁ / αⱼ        Uⱼ ← Uⱼ − b fⱼ / αⱼ₋₁        b ← b + vⱼ Uⱼ

for each column Uⱼ, and the gain is b / α. Thornton's prediction makes the rows of W = [F U, G]
orthogonal under the weights (D, Q), by the modified Gram–Schmidt method.

If F is upper triangular then so is F U, and each column g of G, with its weight q, is instead added
by Agee and Turner's rank-one update. That is half the work. In Gentleman's stable form, for j from
the last to the first:

    d = Dⱼ + q gⱼ²     Uⱼ, g ← (Dⱼ Uⱼ + q gⱼ g) / d, g − gⱼ Uⱼ     q ← q Dⱼ / d     Dⱼ ← d

Gentleman (1973), "Least squares computations by Givens transformations without square roots".
Bierman (1977), "Factorization Methods for Discrete Sequential Estimation".
"""

from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Floats
from trimtab.model.system import ROUNDING
from trimtab.onboard.trace import Scalar, Scalars, Value, identity, scalars, total, zeros

_LEAST_PIVOT = 0.01  # A triangular F is divided by its diagonal.


def triangular_order(F: Floats) -> list[int] | None:
    """An order of the states that suits `predict_triangular`, if there is one."""
    order, rest = [], list(range(len(F)))
    while rest:
        drives = np.count_nonzero(F[np.ix_(rest, rest)], axis=0) > 1
        if drives.all() or np.abs(np.diag(F)).min() < _LEAST_PIVOT:
            return None
        order.append(rest.pop(int(drives.argmin())))
    return order


def factor(P: Floats, order: Sequence[int] | None = None) -> Floats:
    """(n, n), with D on its diagonal and U above. P may be singular.

    With the states in another `order`, each element of U stays at the place of its two states.
    """
    if order:
        back = np.argsort(order)
        factors = factor(P[np.ix_(order, order)])
        return np.triu((factors + np.triu(factors, 1).T)[np.ix_(back, back)])
    rest, factors = P.copy(), np.zeros_like(P)
    for j in reversed(range(len(P))):
        if rest[j, j] > ROUNDING * P[j, j]:
            column = rest[:j, j] / rest[j, j]
            factors[:j, j], factors[j, j] = column, rest[j, j]
            rest[:j, :j] -= np.outer(column, rest[j, :j])
    return factors


def pack(U: Scalars, D: Scalars) -> Scalars:
    return scalars(np.triu(U, 1) + np.diag(D))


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
    factors: Scalars, h: Scalars, r: Scalar, least: float | None
) -> tuple[Scalars, Scalars, Scalar, Scalar]:
    """The new factors, b (n,), the innovation's variance α, and 1 / α.

    `least` is as for `inverse`, or None where the reading's variance `r` is sure to be positive.
    """

    def invert(value: Scalar) -> Scalar:
        return 1.0 / value if least is None else inverse(value, least)

    U, D = unpack(factors)
    f, b = h @ U, zeros(len(D))
    alpha, scale = r, invert(r)
    for j, v in enumerate(D * f):
        if v == 0:
            continue
        before, share, column = alpha, f[j] * scale, U[:, j].copy()
        alpha = alpha + f[j] * v
        scale = invert(alpha)
        kept = before * scale if least is None else _kept(before, alpha, scale, least)
        D[j], U[:, j], b = D[j] * kept, column - b * share, b + column * v
    return pack(U, D), b, alpha, scale


def triangularise(W: Scalars, weights: Scalars, least: float) -> tuple[Scalars, Scalars]:
    """The U and D of W diag(`weights`) Wᵀ."""
    W, U, D = W.copy(), identity(len(W)), zeros(len(W))
    for j in reversed(range(len(W))):
        used = np.flatnonzero((W[j] != 0) & (weights != 0))
        if not used.size:
            continue
        row = W[j, used]
        weighted = row * weights[used]
        D[j] = total(row * weighted)
        U[:j, j] = scalars(map(total, W[:j, used] * weighted)) * inverse(D[j], least)
        W[:j, used] -= np.outer(U[:j, j], row)
    return U, D


def predict_triangular(
    factors: Scalars, F: Scalars, noise: Scalars, least: float
) -> tuple[Scalars, Scalars]:
    """The U and D of F P Fᵀ + Q, where F is upper triangular, with no zero on its diagonal."""
    (U, D), (G, weights) = unpack(factors), unpack(noise)
    for j in reversed(range(len(D))):
        U[:j, j], D[j] = F[:j] @ U[:, j] * (1.0 / F[j, j]), D[j] * (F[j, j] * F[j, j])
        for k in np.flatnonzero((G[j] != 0) & (weights != 0)):
            g, weighted = G[:j, k], weights[k] * G[j, k]
            before, D[j] = D[j], D[j] + weighted * G[j, k]
            scale = inverse(D[j], least)
            kept, share = _kept(before, D[j], scale, least), weighted * scale
            weights[k] *= kept
            for i in range(j):
                U[i, j], g[i] = U[i, j] * kept + g[i] * share, g[i] - U[i, j] * G[j, k]
    return U, D


def _kept(before: Scalar, after: Scalar, scale: Scalar, least: float) -> Scalar:
    """The ratio of two variances, where `scale` is the `inverse` of the second."""
    return after.code.select(after.code.apply("<", least, after), before * scale, 1.0)
