"""The further figures that only a budget's report needs."""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.memory.baseline import baseline
from trimtab.memory.campaign import Outcome
from trimtab.memory.costing import StepCost, cost
from trimtab.memory.intervals import Interval
from trimtab.memory.limits import LOWEST_Q, LossFunction
from trimtab.memory.response import Response, respond
from trimtab.memory.results import Budget
from trimtab.notify import progress
from trimtab.onboard import cells as names
from trimtab.onboard.design import FlightDesign

_SPAN = (1e-2, 4.0)  # Each curve runs over these multiples of its own limit.


@dataclass(frozen=True, eq=False)
class Variant:
    """The unprotected design with one kind of gain. `problem` says why it has no figures."""

    gains: str
    cost: StepCost
    allowed: Interval | None = None
    response: Response | None = None
    problem: str = ""


def curve(budget: Budget, protection: str) -> list[Outcome]:
    """The loss against q, about the limit."""
    progress(f"Tracing the loss under {protection}")
    losses = budget._study
    plan = losses.design.uniform(protection, losses.scrub)
    ends = np.clip(np.multiply(_SPAN, budget.allowed[protection]), LOWEST_Q, losses.ceiling(plan))
    rates = np.geomspace(ends[0], ends[1], 60 if losses.design.solvable else 7)
    return [losses.outcome(plan, q, effort=0.25) for q in rates.tolist()]


def variants(budget: Budget) -> list[Variant]:
    """With its gains stored, as the budget has them if it does, and with them computed.

    An extended filter has no such choice.
    """
    if isinstance(budget._study.design, FlightDesign):
        return []
    costs = cost(budget._study.design.model)
    stored = "schedule" if budget.gains == "schedule" else "stored"
    return [_variant(budget, stored, costs.stored), _variant(budget, "computed", costs.computed)]


def _variant(budget: Budget, gains: str, price: StepCost) -> Variant:
    progress(f"Comparing with {gains} gains")
    try:
        losses = budget._study if gains == budget.gains else _with_gains(budget._study, gains)
    except TrimtabError as error:
        return Variant(gains, price, problem=str(error))
    design = losses.design
    plan = design.uniform("none", losses.scrub)
    widths = {cell.name: cell.word.bits for cell in design.exposed}
    flips = budget.response.flips
    shared = all(flip.bit < widths.get(flip.cell, 0) for flip in flips)
    response = respond(losses.simulator, plan, flips) if shared else None
    return Variant(gains, price, losses.limit(plan).q, response)


def _with_gains(losses: LossFunction, gains: str) -> LossFunction:
    if losses.design.target:
        raise TrimtabError(
            "in the target's arithmetic that filter has other cells; budget it apart"
        )
    cells = losses.design.cells
    if gains != "computed":
        cells = tuple(cell for cell in cells if cell.quantity not in names.COVARIANCES)
    design = replace(losses.design, gains=gains, cells=cells)
    if not design.exposed:
        raise TrimtabError("a filter with stored gains has none of the exposed cells")
    simulator = replace(losses.simulator, design=design)
    return replace(
        losses, simulator=simulator, baseline=baseline(simulator, losses.loss)[0].error.value
    )
