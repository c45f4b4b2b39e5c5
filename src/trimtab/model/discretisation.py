"""Exact zero-order-hold discretisation of a linear system, by scaling and squaring.

For dx/dt = A x + B u + w, with u held over an interval t and white w of spectral density W:

    F(t) = exp(A t),   B(t) = ∫₀ᵗ F(s) ds B,   Q(t) = ∫₀ᵗ F(s) W F(s)ᵀ ds.

Their Taylor series are summed at t / 2ᵏ, and the interval is then doubled k times:

    F(2t) = F(t)²,   B(2t) = B(t) + F(t) B(t),   Q(2t) = Q(t) + F(t) Q(t) F(t)ᵀ.

C. F. Van Loan (1978), "Computing integrals involving the matrix exponential".
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints

# The most spectral radius of |A| t at which the series is summed; 20 terms then reach rounding.
_MOST_RADIUS = 0.5
_NUMBERS_AT_ONCE = 2**18


class Steps(NamedTuple):
    """x′ = F x + B u + w over each of K intervals, for u held constant and w of covariance Q."""

    F: Floats  # (K, n, n)
    B: Floats  # (K, n, q)
    Q: Floats  # (K, n, n)


def discretise(A: Floats, B: Floats, W: Floats, intervals: Floats) -> Steps:
    """dx/dt = A x + B u + w, for white w of spectral density W, over `intervals` (K,) in seconds.

    A and W are (n, n), and B is (n, q). An interval may be zero. One so long that an unstable
    system overflows gives entries that are not finite.

    Each interval is halved until a Taylor series converges, and the result doubled back. The
    measure of that is the spectral radius of |A|, which unlike a norm ignores the states' units.
    """
    n, count = len(A), len(intervals)
    steps = Steps(np.empty((count, n, n)), np.empty((count, *B.shape)), np.empty((count, n, n)))
    with np.errstate(all="ignore"):
        halvings = np.maximum(np.frexp(intervals * (_radius(A) / _MOST_RADIUS))[1], 0)
        short = np.ldexp(intervals, -halvings)
        longest = short.max(initial=0.0) or 1.0
        terms = _series(A * longest, B * longest, W * longest)
        chunk = max(_NUMBERS_AT_ONCE // (n * n), 1)
        for first in range(0, count, chunk):
            part = slice(first, first + chunk)
            summed = _sum(terms, short[part] / longest)
            for whole, piece in zip(steps, _square(summed, halvings[part]), strict=True):
                whole[part] = piece
    return steps


def discretise_each(A: Floats, B: Floats, W: Floats, interval: float) -> Steps:
    """`discretise` for a stack of K systems, over one interval."""
    with np.errstate(all="ignore"):
        halvings = np.maximum(np.frexp(interval * (_radius(A) / _MOST_RADIUS))[1], 0)
        short = np.ldexp(interval, -halvings)[:, None, None]
        sums = Steps(*map(np.zeros_like, (A, B, W)))
        for terms in _terms(A * short, B * short, W * short):
            for whole, term in zip(sums, terms, strict=True):
                whole += term
        return _square(sums, halvings)


class ShortSteps:
    """`discretise` for one interval after another, each at most `longest`, from one series."""

    def __init__(self, A: Floats, B: Floats, W: Floats, wanted: float) -> None:
        radius = float(_radius(A))
        self.longest = min(wanted, _MOST_RADIUS / radius) if radius else wanted
        terms = np.concatenate(_series(*(one * self.longest for one in (A, B, W))), axis=2)
        self._terms = np.vstack([np.eye(*terms.shape[1:]).ravel(), terms.reshape(len(terms), -1)])
        self._orders, self._n = np.arange(float(len(self._terms))), len(A)

    def over(self, interval: float) -> tuple[Floats, Floats, Floats]:
        n, powers = self._n, (interval / self.longest) ** self._orders
        step = powers.dot(self._terms).reshape(n, -1)
        return step[:, :n], step[:, n:-n], step[:, -n:]


def repeat(F: Floats, B: Floats, Q: Floats, counts: Ints) -> Steps:
    """One step x′ = F x + B u + w, taken `counts` (K,) times with u held. A count may be zero."""
    n, count = len(F), len(counts)
    total = Steps(
        np.tile(np.eye(n), (count, 1, 1)), np.zeros((count, *B.shape)), np.zeros((count, n, n))
    )
    with np.errstate(all="ignore"):
        for bit in range(int(counts.max(initial=0)).bit_length()):
            odd = (counts >> bit) & 1 == 1
            total.F[odd] = F @ total.F[odd]
            total.B[odd] = F @ total.B[odd] + B
            total.Q[odd] = _symmetric(F @ total.Q[odd] @ F.T + Q)
            F, B, Q = F @ F, F @ B + B, F @ Q @ F.T + Q
    return total


def _radius(A: Floats) -> Any:
    return np.abs(np.linalg.eigvals(np.abs(A))).max(axis=-1)


def _terms(A: Floats, B: Floats, W: Floats) -> Iterator[Steps]:
    """The coefficients of t, t², … in F − I, B and Q. A chain of n integrators needs 2n of them."""
    yield (terms := Steps(A, B, W))
    for order in range(2, 2 * A.shape[-1] + 21):
        E, B, Q = (A @ term / order for term in terms)
        yield (terms := Steps(E, B, Q + Q.mT))


def _series(A: Floats, B: Floats, W: Floats) -> Steps:
    return Steps(*map(np.array, zip(*_terms(A, B, W), strict=True)))


def _sum(terms: Steps, times: Floats) -> Steps:
    powers = np.empty((len(terms.F), len(times)))
    powers[0] = times
    for order in range(1, len(powers)):
        powers[order] = powers[order - 1] * times
    return Steps(*(np.tensordot(powers, term, (0, 0)) for term in terms))


def _square(short: Steps, halvings: Ints) -> Steps:
    """`short.F` holds F − I, which keeps the digits of a slow mode beside a fast one."""
    E, B, Q = short
    identity = np.eye(E.shape[1])
    for level in range(int(halvings.max())):
        rows = np.flatnonzero(halvings > level)
        e, b, q = E[rows], B[rows], Q[rows]
        F = e + identity
        E[rows], B[rows] = 2 * e + e @ e, 2 * b + e @ b
        Q[rows] = q + F @ q @ F.transpose(0, 2, 1)
    return Steps(E + identity, B, _symmetric(Q))


def _symmetric(stack: Floats) -> Floats:
    return (stack + stack.transpose(0, 2, 1)) / 2
