"""The cheapest protection that keeps the loss at a given rate of upsets."""

import bisect
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trimtab.arrays import Ints
from trimtab.memory.campaign import Outcome
from trimtab.memory.intervals import Interval
from trimtab.memory.limits import ROUGH, LossFunction
from trimtab.memory.windows import scrub_seconds
from trimtab.notify import progress
from trimtab.onboard.protection import PROTECTIONS, Plan

_INTERVALS = [digit * 10**power for power in range(7) for digit in (1, 2, 5)]  # steps


@dataclass(frozen=True)
class Option:
    """`protections` holds that of each protected cell, and `protection` is the strongest of them.

    `scrub` is in seconds, or None for never. `outcome` is at the given rate, and `margin` is the
    largest tolerable rate over the given one.
    """

    protection: str
    protections: dict[str, str]
    extra_bits: int
    scrub: float | None
    outcome: Outcome
    margin: Interval


def options(losses: LossFunction, q: float) -> tuple[Option, ...]:
    """For each protection that can be enough, its cheapest use; fewest extra bits first.

    Each covers as few words as it can, and is then scrubbed as seldom as it can be.
    """
    design, scrubs = losses.design, [losses.scrub]
    if design.scrubbable and losses.scrub is None:
        shorter = [steps for steps in reversed(_INTERVALS) if steps < design.steps]
        scrubs += [one for one in shorter if design.windows == 1 or design.steps % one == 0]
        losses = replace(losses, scrub=scrubs[-1])  # Scrubbing changes which words matter most.
    search, found = _PlanSearch(losses, q), list[Option]()
    for protection in PROTECTIONS:
        progress(f"Trying {protection} at the given rate")
        fewest = search.cheapest(protection, min((one.extra_bits for one in found), default=None))
        plans = [replace(fewest, scrub=one) for one in scrubs] if fewest else []
        plans = plans[search.first_enough(plans) :]
        if plans and (everywhere := design.uniform(protection, losses.scrub)) not in plans:
            plans.append(everywhere)
        # Finding the margin takes further campaigns, which may meet a rare run that the first
        # missed.
        tried = (search.option(protection, plan) for plan in plans if search.enough(plan))
        if option := next((one for one in tried if one.margin.value >= 1), None):
            found.append(option)
        if option and protection == "none" and (option.scrub is None or len(scrubs) == 1):
            break
    return tuple(sorted(found, key=lambda one: (one.extra_bits, -one.margin.value)))


@dataclass(frozen=True, eq=False)
class _PlanSearch:
    losses: LossFunction
    q: float
    outcomes: dict[Plan, Outcome] = field(default_factory=dict)

    @cached_property
    def ranks(self) -> Ints:
        """Each word's place in order of sensitivity."""
        return np.argsort(np.argsort([-harm.sum() for harm in self.losses.focus], kind="stable"))

    def cheapest(self, protection: str, to_beat: int | None) -> Plan | None:
        """`protection` on the most sensitive words, and perhaps a weaker one on the next.

        A mixture is looked for only if it could cost fewer extra bits than `to_beat`, which it
        seldom does; and so not at all where campaigns are slow.
        """
        design, words = self.losses.design, len(self.ranks)
        counts = range(words if protection == "none" else 1, words + 1)
        plans = [self._least([self._plan(protection, n, n) for n in counts])]
        floor = design.extra_bits(self._plan(protection, 1, 1))
        hopeful = to_beat is None or (floor < to_beat and not self.losses.simulator.slow)
        if protection in ("secded", "tmr") and hopeful:
            if most := self._least([self._plan(protection, n, words) for n in counts]):
                strong = most.protections.count(protection)
                plans.append(self._least([self._plan(protection, strong, n) for n in counts]))
            if design.solvable:
                plans = [self._thinned(plan, protection) for plan in plans if plan]
        return min(filter(None, plans), key=design.extra_bits, default=None)

    def first_enough(self, plans: list[Plan]) -> int:
        """A place among plans in order of strength, or their number if none is enough."""
        # Where the loss is exact all are tried, since parity can make a word worse.
        solvable = self.losses.design.solvable
        first = 0 if solvable else bisect.bisect_left(plans, True, key=self._probably_enough)
        return next((n for n in range(first, len(plans)) if self.enough(plans[n])), len(plans))

    def option(self, protection: str, plan: Plan) -> Option:
        design = self.losses.design
        covered = zip(design.exposed, plan.protections, strict=True)
        return Option(
            protection,
            {cell.name: one for cell, one in covered if one != "none"},
            design.extra_bits(plan),
            scrub_seconds(design, plan.scrub),
            self._outcome(plan),
            self.losses.limit(plan).q * (1 / self.q),
        )

    def _least(self, plans: list[Plan]) -> Plan | None:
        return next(iter(plans[self.first_enough(plans) :]), None)

    def _thinned(self, plan: Plan, keep: str) -> Plan:
        """With each word, the least sensitive first, given the weakest protection that will do."""
        for word in np.argsort(-self.ranks):
            before, after = plan.protections[:word], plan.protections[word + 1 :]
            weaker = PROTECTIONS[: PROTECTIONS.index(plan.protections[word])]
            if keep in before + after:
                plan = self._least([Plan((*before, one, *after)) for one in weaker]) or plan
        return plan

    def _plan(self, protection: str, strong: int, covered: int) -> Plan:
        chosen = (
            protection if rank < strong else "parity" if rank < covered else "none"
            for rank in self.ranks
        )
        return Plan(tuple(chosen), self.losses.scrub)

    def _outcome(self, plan: Plan) -> Outcome:
        if plan not in self.outcomes:
            self.outcomes[plan] = self.losses.outcome(plan, self.q)
        return self.outcomes[plan]

    def enough(self, plan: Plan) -> bool:
        """A simulated loss must be within the limit with confidence."""
        losses = self.losses
        return self.q <= losses.ceiling(plan) and self._outcome(plan).loss.high <= losses.loss

    def _probably_enough(self, plan: Plan) -> bool:
        """As `enough`, but from a rough campaign where that leaves little doubt."""
        losses = self.losses
        if self.q > losses.ceiling(plan):
            return False
        loss = losses.outcome(plan, self.q, ROUGH).loss
        return 3 * loss.high <= losses.loss or (loss.low <= losses.loss and self.enough(plan))
