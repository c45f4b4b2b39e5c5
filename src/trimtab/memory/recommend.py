"""The cheapest protection that keeps the loss at a given rate of upsets."""

import bisect
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trimtab.arrays import Ints
from trimtab.memory.campaign import Outcome
from trimtab.memory.estimates import Estimate
from trimtab.memory.protection import PROTECTIONS, Plan
from trimtab.memory.study import ROUGH, Study
from trimtab.notify import progress

_INTERVALS = [digit * 10**power for power in range(7) for digit in (1, 2, 5)]  # steps


@dataclass(frozen=True)
class Option:
    """`words` gives each protected word its protection, of which the strongest is `protection`.

    `scrub` is in seconds, or None for never. `outcome` is at the given rate, and `margin` is the
    largest tolerable rate over the given one.
    """

    protection: str
    words: dict[str, str]
    extra_bits: int
    scrub: float | None
    outcome: Outcome
    margin: Estimate


def options(study: Study, q: float) -> tuple[Option, ...]:
    """For each protection that can be enough, its cheapest use; fewest extra bits first.

    Each covers as few words as it can, and is then scrubbed as seldom as it can be.
    """
    design, scrubs = study.design, [study.scrub]
    if design.scrubbable and study.scrub is None:
        scrubs += [steps for steps in _INTERVALS if steps < design.steps][::-1]
        study = replace(study, scrub=scrubs[-1])  # Scrubbing changes which words matter most.
    search, found = _Search(study, q), list[Option]()
    for protection in PROTECTIONS:
        progress(f"Trying {protection} at the given rate")
        fewest = search.cheapest(protection, mixed=protection in ("secded", "tmr") and not found)
        plan = fewest and search.first_enough([replace(fewest, scrub=one) for one in scrubs])
        if plan:
            found.append(search.option(protection, plan))
        if plan == design.uniform("none", scrubs[0]):
            break
    return tuple(sorted(found, key=lambda one: (one.extra_bits, -one.margin.value)))


@dataclass(frozen=True, eq=False)
class _Search:
    study: Study
    q: float

    @cached_property
    def ranks(self) -> Ints:
        """Each word's place in order of sensitivity."""
        return np.argsort(np.argsort([-harm.sum() for harm in self.study.focus], kind="stable"))

    def cheapest(self, protection: str, mixed: bool) -> Plan | None:
        """`protection` on the most sensitive words and, if `mixed`, perhaps parity on the next."""
        words = len(self.ranks)
        counts = range(words if protection == "none" else 1, words + 1)
        plans = [self.first_enough([self._plan(protection, n, n) for n in counts])]
        if mixed and (
            most := self.first_enough([self._plan(protection, n, words) for n in counts])
        ):
            strong = most.protections.count(protection)
            plans.append(self.first_enough([self._plan(protection, strong, n) for n in counts]))
        return min(filter(None, plans), key=self.study.design.extra_bits, default=None)

    def first_enough(self, plans: list[Plan]) -> Plan | None:
        """Of plans in order of strength."""
        place = bisect.bisect_left(plans, True, key=self._enough)
        return plans[place] if place < len(plans) else None

    def option(self, protection: str, plan: Plan) -> Option:
        design = self.study.design
        covered = zip(design.exposed, plan.protections, strict=True)
        return Option(
            protection,
            {cell.name: one for cell, one in covered if one != "none"},
            design.extra_bits(plan),
            plan.scrub and plan.scrub * design.plant.model.step,
            self.study.outcome(plan, self.q),
            self.study.limit(plan).q.times(1 / self.q),
        )

    def _plan(self, protection: str, strong: int, covered: int) -> Plan:
        chosen = (
            protection if rank < strong else "parity" if rank < covered else "none"
            for rank in self.ranks
        )
        return Plan(tuple(chosen), self.study.scrub)

    def _enough(self, plan: Plan) -> bool:
        """A simulated loss must be within the limit with confidence."""
        study = self.study
        if self.q > study.ceiling(plan):
            return False
        loss = study.outcome(plan, self.q, ROUGH).loss
        if loss.low <= study.loss < 3 * loss.high:
            loss = study.outcome(plan, self.q).loss
        return loss.high <= study.loss
