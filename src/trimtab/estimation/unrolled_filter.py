"""The conventional Kalman filter, unrolled for one number of states and one of sensors.

It has the equations and the precision tests of `conventional_filter`, and is kept beside it for
speed: see docs/speed.md. It is used only on long runs, which repay its compilation.

A small model's time goes in waiting for each result, and not in arithmetic. So its next covariance
comes straight from this sample's prior P, in products that do not wait for S to be factored:

    P ← (F P Fᵀ + Q) − (H P Fᵀ)ᵀ S⁻¹ (H P Fᵀ)

This is the Riccati difference equation. Anderson and Moore (1979), "Optimal Filtering".
"""

import math
from collections.abc import Sequence

from trimtab.arrays import Floats, Ints
from trimtab.estimation.update.conventional import MIN_RETAINED
from trimtab.estimation.update.sequential import LOG_TWO_PI
from trimtab.estimation.update.unrolled import Factors, factorise
from trimtab.jit.compile import lean_kernel
from trimtab.jit.matrices import Matrix, anywhere_below, product, row_of, weighted_sum
from trimtab.jit.staging import (
    Array,
    Flag,
    Integer,
    Number,
    Variable,
    branches,
    breakable,
    loop,
    raw,
    seldom,
    staged,
)
from trimtab.jit.vectors import Size, at
from trimtab.model.system import System, Trace

# Beyond these, the code outgrows the processor's cache of instructions.
MOST_STATES, MOST_SENSORS = 16, 8

# With more states, the Riccati equation's further products cost more than the wait that they save.
_MOST_FOR_RICCATI = 4

# A running product is kept within this factor of 1, far from overflow and underflow.
_PRODUCT_LIMIT = 1e150

_Sizes = tuple[Size, Size]  # of the states and of the sensors
_Batch = tuple[Floats, Floats, Ints, Floats]


@lean_kernel
def unrolled_filter(sizes: _Sizes, system: System, y: Floats, trace: Trace) -> float:
    """As `conventional_filter`, but the whitener, white and gain are of use only if all fit."""
    return _run(sizes, system, y, trace)


@lean_kernel
def unrolled_filters(sizes: _Sizes, system: System, batch: _Batch, traces: Trace) -> None:
    """The same for some of B series. The `traces` have a first axis of B or 1.

    `batch` is the drives (B or 1, N or 1, n), which stand in for the system's; y (B, N, m); the
    members to filter; and the log-likelihoods (B,), where theirs are written.
    """
    interval, F, Q, _, H, R, x0, P0 = system
    (drives, y, members, found), (mean, covariance, z, S, freedom, T, white, gain) = batch, traces
    for place in range(len(members)):
        b = members[place]
        moments = at(mean, b), at(covariance, b), at(z, b), at(S, b)
        trace = *moments, at(freedom, b), at(T, b), at(white, b), at(gain, b)
        found[b] = _run(sizes, (interval, F, Q, at(drives, b), H, R, x0, P0), at(y, b), trace)


class _Likelihood:
    """The running log-likelihood. A logarithm outlasts a small step, so one serves many pivots."""

    def __init__(self) -> None:
        self._deviance, self._product = (Variable(Number.constant(one)) for one in (0.0, 1.0))

    def add(self, factors: Factors, freedom: Integer) -> None:
        deviance = factors.pivots[0].like(freedom) * LOG_TWO_PI
        for weight, residual in zip(factors.weights, factors.residuals, strict=True):
            deviance += residual * weight * residual
        self._deviance.set(self._deviance.get() + deviance)
        for pivot in factors.pivots:
            earlier = self._product.get()
            self._product.set(both := earlier * pivot)
            with seldom(~((both.like(1 / _PRODUCT_LIMIT) < both) & (both < _PRODUCT_LIMIT))):
                self._deviance.set(self._deviance.get() + earlier.apply("log") + pivot.apply("log"))
                self._product.set(both.like(1.0))

    def total(self) -> Number:
        return (self._deviance.get() + self._product.get().apply("log")) * -0.5


class _Recursion:
    """What the filter carries from one sample to the next.

    The `floors` are the least variances to which the last prediction may have come. Q, Fᵀ and
    `squares`, which is Fᵀ ∘ Fᵀ times `MIN_RETAINED`, are those of the last `interval`.
    """

    def __init__(self, n: int, m: int, system: Sequence[Array]) -> None:
        self.n, self.m, self.system = n, m, system
        self.x, self.peaks, self.floors = (Matrix.blank(1, n) for _ in range(3))
        self.P, self.Q, self.Ft, self.squares = (Matrix.blank(n, n) for _ in range(4))
        self.interval = Variable(Integer(raw(-1)))
        self.x.put_rows(Matrix.of(system[-2], n), 1)
        self.P.put_rows(Matrix.of(system[-1], n), n)
        for row in self.peaks, self.floors:
            row.put_row(0, row_of([Number.constant(0.0)] * n))

    def transition(self, k: Integer) -> Matrix:
        """The F that leaves sample k."""
        (intervals, *stacks), n = self.system[:3], self.n
        interval = intervals.integer(k).at_most(stacks[0].shape[0] - 1)  # The last is unused.
        F, Q = (Matrix.at(one, interval, n, n) for one in stacks)
        with seldom(interval.differs(self.interval.get())):
            self.interval.set(interval)
            for j in loop(0, n):
                self.Ft.put_row(j, column := row_of([F[i, j] for i in range(n)]))
                self.squares.put_row(j, column * column * MIN_RETAINED)
                self.Q.put_row(j, Q.row(j))
        return F

    def step(self, k: Integer, y: Array, trace: Sequence[Array]) -> tuple[Factors, Flag]:
        """Write sample k of the trace, and go on to the next. The flag is for lost precision."""
        n, m, P, Ft, F = self.n, self.m, self.P, self.Ft, self.transition(k)
        drive, H, R, readings = _sample(k, [*self.system[3:6], y], [(1, n), (m, n), (m, m), (1, m)])
        mean, covariance, z, S = _sample(k, trace[:4], [(1, n), (n, n), (1, m), (m, m)])
        x, before, G = self.x.row(0), P.diagonal(), product(H, P, (m, n))
        if riccati := n <= _MOST_FOR_RICCATI:
            PFt = product(P, Ft, (n, n))
            spread, cross = product(F, PFt, (n, n), self.Q), product(H, PFt, (m, n))
        factors = factorise(x, before, G, (readings, H, R), (z, S))
        filtered = factors.downdate(P, G)
        mean.put_row(0, factors.corrected(x, G))
        self.x.put_row(0, weighted_sum(mean.numbers(0), map(Ft.row, range(n)), drive.row(0)))

        lost = factors.lost | anywhere_below(before, self.floors.row(0))
        lost |= factors.has_fallen(before, filtered.diagonal(), self.peaks)
        after = (filtered[j, j] for j in range(n))
        self.floors.put_row(0, weighted_sum(after, map(self.squares.row, range(n))))

        covariance.put_symmetric(filtered)
        covariance.spill()
        if riccati:
            P.put_symmetric(factors.downdate(spread, cross))
        else:  # The two triangles may differ by rounding, until the next update keeps only one.
            product(F, product(covariance, Ft, (n, n)), (n, n), self.Q, out=P)
        for keeping in branches(k < trace[-1].shape[0]):
            if keeping:
                factors.store_whitened(G, *_sample(k, trace[5:], [(m, m), (1, m), (m, n)]))
        return factors, lost


def _sample(k: Integer, stacks: Sequence[Array], shapes: Sequence[tuple[int, int]]) -> list[Matrix]:
    return [Matrix.at(one, k, *shape) for one, shape in zip(stacks, shapes, strict=True)]


@staged
def _run(sizes: _Sizes, system: Sequence[Array], y: Array, trace: Sequence[Array]) -> Number:
    recursion, likelihood = _Recursion(len(sizes[0]), len(sizes[1]), system), _Likelihood()
    found, one = Variable(Number.constant(math.nan)), Integer(raw(1))
    with breakable() as leave:
        for k in loop(0, y.shape[0]):
            factors, lost = recursion.step(k, y, trace)
            with seldom(lost):
                leave()
            freedom = sum((one.where(here, 0) for here in factors.present), one - 1)
            trace[4][0, k] = Number(freedom.value)
            likelihood.add(factors, freedom)
        found.set(likelihood.total())
    return found.get()
