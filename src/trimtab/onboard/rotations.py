"""Rotations on traced values, from sums, products and square roots alone.

Those round alike on every IEEE machine, which a library's sines do not. With θ = |δ| and
Sₖ(s) = Σᵢ (−s)ⁱ / (2i + k)!, so that cos θ = S₀(θ²) and sin θ = θ S₁(θ²):

    exp δ − 1 = (−s S₂(s), δ S₁(s) / 2), where s = θ² / 4
    J(δ) = I − S₂(θ²) [δ×] + S₃(θ²) [δ×]²
    J(δ)⁻¹ = I + [δ×] / 2 + (S₂(s) − S₃(s)) / (4 S₁(s)) [δ×]²

J is the right Jacobian of exp. The conventions are those of `model.quaternions`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from trimtab.model import quaternions
from trimtab.onboard.trace import Routine, Scalar, Scalars, identity, scalars, sqrt

# By arithmetic, the terms that reach its last place: of Sₖ to half a turn, and of the arctangent.
_TERMS = {"float32": (9, 5), "float64": (14, 11)}


def product(p: Sequence[Scalar] | Scalars, q: Sequence[Scalar] | Scalars) -> Scalars:
    return scalars(quaternions.product(p, q))


def tangent(q: Scalars) -> Scalars:
    """(4, 3): the columns q ⊗ (0, e), for each axis e. It is twice ∂q/∂δ."""
    return scalars(product(q, (0.0, *axis)) for axis in identity(3)).T


@dataclass(frozen=True)
class Rotations:
    code: Routine
    arithmetic: str

    def change(self, q: Scalars, turn: Scalars) -> Scalars:
        """q ⊗ exp(`turn`) − q, which keeps its digits however small the turn is."""
        s = (turn @ turn) * 0.25
        return product(q, (-s * self._series(s, 2), *(turn * (0.5 * self._series(s, 1)))))

    def between(self, q: Scalars, carry: Scalars, y: Scalars) -> Scalars:
        """The shortest rotation vector from q + `carry` to y, whose length and sign are free."""
        w = q @ y
        sign = self.code.select(self.code.apply("<", w, 0.0), -1.0, 1.0)
        # The vector part of q* ⊗ q is zero, so only a small difference need be multiplied.
        v = tangent(q).T @ (y * sign - q - carry)
        square, w = v @ v, w * sign
        scale = 1.0 / (w + sqrt(w * w + square))  # |v| times this is tan(θ / 4).
        for _ in range(2):
            scale = scale / (1.0 + sqrt(1.0 + square * scale * scale))
        terms = [1 / (2 * i + 1) for i in range(_TERMS[self.arithmetic][1])]
        return scalars(v * (16.0 * scale * _alternating(terms, square * scale * scale)))

    def jacobian(self, turn: Scalars) -> Scalars:
        K, s = _cross(turn), turn @ turn
        return scalars(identity(3) + ((K @ K) * self._series(s, 3) - K * self._series(s, 2)))

    def inverse_jacobian(self, turn: Scalars) -> Scalars:
        K, s = _cross(turn), (turn @ turn) * 0.25
        factor = (self._series(s, 2) - self._series(s, 3)) / (4.0 * self._series(s, 1))
        return scalars(identity(3) + (K * 0.5 + (K @ K) * factor))

    def _series(self, s: Scalar, k: int) -> Scalar:
        count = _TERMS[self.arithmetic][0]
        return _alternating([1 / math.factorial(2 * i + k) for i in range(count)], s)


def _alternating(terms: list[float], s: Scalar) -> Scalar:
    """Σ termsᵢ (−s)ⁱ, by Horner's rule."""
    total: Scalar = 0.0
    for term in reversed(terms):
        total = term - s * total
    return total


def _cross(v: Scalars) -> Scalars:
    return scalars([[0.0, -v[2], v[1]], [v[2], 0.0, -v[0]], [-v[1], v[0], 0.0]])
