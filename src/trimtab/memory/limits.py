"""The loss at a given rate of upsets, and the rate at which it reaches what is allowed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trimtab.arrays import Floats
from trimtab.memory import exact, sensitivity
from trimtab.memory.campaign import Outcome, simulate
from trimtab.memory.intervals import Interval, exactly
from trimtab.memory.simulator import Simulator
from trimtab.onboard.design import Design
from trimtab.onboard.protection import Plan

LOWEST_Q, HIGHEST_Q = 1e-60, 0.5
ROUGH = 0.125  # The effort of a campaign that only has to steer a search

# For the rough and then the full campaigns: their effort, and the most of them in one search.
_PHASES = ((ROUGH, 16), (1.0, 6))
_TOLERANCE = 1.25  # A search may end this factor from the allowed loss, and scale from there.
_SLOPES = (0.3, 6.0)  # The loss is taken to grow as a power of q in this range.


@dataclass(frozen=True)
class RateLimit:
    """The largest `q` within the loss, and the last full campaign on the way to it, if any.

    It is `capped` if the loss was not reached, so that the true limit is higher.
    """

    q: Interval
    capped: bool
    outcome: Outcome | None = None


@dataclass(frozen=True, eq=False)
class LossFunction:
    """A design's loss as a function of q and the protection, and where it reaches `loss`.

    `baseline` is the mean squared error without upsets, and `scrub` the user's interval in steps.
    """

    simulator: Simulator
    loss: float
    baseline: float
    scrub: int | None = None

    @property
    def design(self) -> Design:
        return self.simulator.design

    @cached_property
    def sensitivity(self) -> sensitivity.BitMap:
        return sensitivity.bit_map(self.simulator, self.scrub, self.baseline)

    @cached_property
    def focus(self) -> list[Floats]:
        """The values of `sensitivity`, a word at a time."""
        return [np.array([bit.value for bit in word]) for word in self.sensitivity]

    @cached_property
    def rejections(self) -> Floats:
        return sensitivity.rejections(self.simulator, self.scrub)

    def ceiling(self, plan: Plan) -> float:
        """The highest q at which there is an `outcome`."""
        return HIGHEST_Q if self.design.solvable else self.simulator.ceiling(plan)

    def outcome(self, plan: Plan, q: float, effort: float = 1.0) -> Outcome:
        """Exact where that is possible. A filter that is unstable in mean square has failed."""
        if not self.design.solvable:
            return self.simulated(plan, q, effort)
        loss = exact.loss(self.design.linear, plan, q)
        return Outcome(q, exactly(loss), exactly(float(math.isinf(loss))), 0)

    def simulated(self, plan: Plan, q: float, effort: float = 1.0) -> Outcome:
        return simulate(self.simulator, plan, q, self.focus, effort, self.rejections)

    def limit(self, plan: Plan) -> RateLimit:
        if not self.design.solvable:
            return self._search(plan)
        q = self.crossing(plan, self.loss)
        return RateLimit(exactly(HIGHEST_Q if q is None else q), q is None)

    def crossing(self, plan: Plan, loss: float = math.inf) -> float | None:
        """The first q at which the exact loss reaches `loss`: by default, the stability limit."""
        below = LOWEST_Q
        for above in np.geomspace(1e-6, HIGHEST_Q, 30).tolist():
            if exact.loss(self.design.linear, plan, above) >= loss:
                break
            below = above
        else:
            return None
        while above > below * (1 + 1e-9):
            middle = math.sqrt(below * above)
            reached = exact.loss(self.design.linear, plan, middle) >= loss
            below, above = (below, middle) if reached else (middle, above)
        return below

    def _search(self, plan: Plan) -> RateLimit:
        """Secant steps on logarithmic axes, with bisection where noise or a jump misleads them."""
        ceiling, slope = self.ceiling(plan), 2.0 if {"secded", "tmr"} & {*plan.protections} else 1.0
        first_order = self.loss / (sum(map(np.sum, self.focus)) or self.loss)
        q = min(max(first_order ** (1 / slope), LOWEST_Q), ceiling / 100)
        for effort, campaigns in _PHASES:
            below, above, last = LOWEST_Q, ceiling, None
            for _ in range(campaigns):
                found = self.simulated(plan, q, effort)
                slope, last = _slope(last, found, slope), found
                below, above = (below, q) if found.loss.value > self.loss else (q, above)
                if (
                    1 / _TOLERANCE < found.loss.value / self.loss < _TOLERANCE
                    or above < 1.05 * below
                ):
                    break
                q = self._scaled(q, found.loss.value, slope)
                q = q if below < q < above else math.sqrt(below * above)
        ends = (self._scaled(found.rate, loss, slope) for loss in (found.loss.high, found.loss.low))
        value = min(max(self._scaled(found.rate, found.loss.value, slope), below), above)
        low, high = min(next(ends), value), min(max(next(ends), value), HIGHEST_Q)
        return RateLimit(Interval(value, low, high), value == ceiling, found)

    def _scaled(self, q: float, loss: float, slope: float) -> float:
        """Where the allowed loss is reached, if there is `loss` at `q`."""
        return float(q * (self.loss / loss) ** (1 / slope)) if loss > 0 else math.inf


def _slope(last: Outcome | None, found: Outcome, before: float) -> float:
    """The power of q that the loss follows, where two campaigns are far enough apart to show it."""
    if last is None or min(last.loss.low, found.loss.low) <= 0:
        return before
    apart = math.log(found.rate / last.rate)
    if abs(apart) < 0.4:
        return before
    return float(np.clip(math.log(found.loss.value / last.loss.value) / apart, *_SLOPES))
