"""Bierman's UD form of the Kalman update, for one reading with the row h and noise variance r.

P = U D Uᵀ, with U unit upper triangular and D diagonal. With f = h U, v = D fᵀ and α₀ = r, for each
column j in turn:

    αⱼ = αⱼ₋₁ + fⱼ vⱼ        Dⱼ ← Dⱼ αⱼ₋₁ / αⱼ        Uⱼ ← Uⱼ − (fⱼ / αⱼ₋₁) b        b ← b + vⱼ Uⱼ

where b starts at zero and adds the old Uⱼ. At the end α is S and b is P hᵀ. Variances are only
multiplied and added, and a difference that is all rounding error is set to zero, so a singular P or
r = 0 is handled exactly.

Bierman (1977), "Factorization Methods for Discrete Sequential Estimation".
"""

from trimtab.arrays import Floats
from trimtab.jit.compile import helper, routine
from trimtab.model.system import ROUNDING


@helper
def difference(a: float, b: float) -> float:
    """a − b, or zero if that is only rounding error."""
    return 0.0 if abs(a - b) <= ROUNDING * abs(a) else a - b


@routine
def times_u(h: Floats, U: Floats, first: int, out: Floats) -> None:
    """out[:n] = h @ U[first:, first:], with zeros where a sum is only rounding error."""
    for j in range(len(h)):
        total, magnitude = 0.0, 0.0
        for i in range(j + 1):
            term = h[i] * U[first + i, first + j]
            total += term
            magnitude += abs(term)
        out[j] = 0.0 if abs(total) <= ROUNDING * magnitude else total


@helper
def ud_update(U: Floats, D: Floats, f: Floats, noise: float, cross: Floats) -> float:
    """Update U and D for a reading of the last n states, where f (n,) is from `times_u`.

    Fills `cross` with P hᵀ for all the states, and returns the innovation's variance.
    """
    first = len(D) - len(f)
    for i in range(len(D)):
        cross[i] = 0.0
    variance = noise
    for j in range(first, len(D)):
        v, before = D[j] * f[j - first], variance
        variance += v * f[j - first]
        if variance > 0.0:
            D[j] *= before / variance
        multiplier = f[j - first] / before if before > 0.0 else 0.0
        for i in range(j + 1):
            old = U[i, j]
            U[i, j] = difference(old, multiplier * cross[i])
            cross[i] += old * v
    return variance
