"""The HTML report on a budget."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from trimtab.files import PathLike
from trimtab.memory import figures
from trimtab.memory.figures import Variant
from trimtab.memory.intervals import Interval
from trimtab.memory.response import Response
from trimtab.memory.results import Budget
from trimtab.report import budget_wording as wording
from trimtab.report.document import write_page
from trimtab.report.grids import TextGrid, interval
from trimtab.report.plots import Figure, Json, axis, panel

_DECADES = 5  # The map's colours run from the worst bit down to this far below it.
_MOST_CELLS, _MOST_POINTS = 100, 40
_RATE_AXIS = axis("Upsets a bit and step", log=True) | {"minexponent": 3}


def write_budget(budget: Budget, path: PathLike) -> None:
    variants = figures.variants(budget)
    write_page(
        "budget.html",
        path,
        has_plots=True,
        budget=budget,
        said=wording,
        losses=_losses(budget),
        cells=budget.cells[:_MOST_CELLS],
        heat=_Heat(budget),
        transient=_transients("After the upset", budget, {"This design": budget.response}),
        comparison=_comparison(variants),
        problems=[one for one in variants if one.problem],
        recoveries=_transients(
            "After the same upset, unprotected",
            budget,
            {wording.GAINS[one.gains]: one.response for one in variants if one.response},
        ),
    )


class _Heat:
    """A bit's colour in the map, as a percentage of the strongest."""

    def __init__(self, budget: Budget) -> None:
        self.worst = max(bit.value for cell in budget.cells for bit in cell.bits)
        self.decades = _DECADES

    def __call__(self, bit: Interval) -> int:
        below = math.log10(self.worst) - math.log10(bit.value) if bit.value else math.inf
        return round(100 * max(1 - below / _DECADES, 0.0))


def _losses(budget: Budget) -> Figure:
    series: list[Json] = []
    for name, label in wording.PROTECTIONS.items():
        curve = figures.curve(budget, name)
        series.append(_line(name, label, [(one.rate, one.loss.value) for one in curve]))
        simulated = [one for one in (*curve, budget.simulated[name]) if one and one.runs]
        series.append(_points(name, label, [(one.rate, one.loss) for one in simulated]))
    rates = [q for one in series for q in one["x"]] + [budget.rate or budget.allowed["none"]]
    ends = [(q, budget.loss) for q in (min(rates), max(rates))]
    series.append(_line("limit", "Allowed loss", ends))
    if budget.rate:
        losses = [loss for one in series for loss in one["y"]]
        upright = [(budget.rate, loss) for loss in (min(losses), max(losses))]
        series.append(_line("limit", "Given rate", upright))
    title = "Chance of leaving the bound" if budget.bound else "Growth of the mean squared error"
    plot = {"panels": [panel(title, "", *series, log=True)], "spans": [], "axis": _RATE_AXIS}
    return Figure("Loss against the rate of upsets", plot)


def _transients(title: str, budget: Budget, responses: dict[str, Response]) -> Figure | None:
    series = [
        one
        for role, (name, response) in zip(("reading", "implied"), responses.items(), strict=False)
        for one in _transient(role, name, response, budget.step)
    ]
    if not series:
        return None
    steep = max(response.peak.value for response in responses.values()) > 30
    shown = panel("Mean squared error, over that without the upset", "", *series, log=steep)
    return Figure(title, {"panels": [shown], "spans": []})


def _transient(role: str, name: str, response: Response, step: float) -> Iterator[Json]:
    times = (response.steps * step).tolist()
    values = [one.value for one in response.ratio] if response.exact is None else response.exact
    yield _line(role, name, list(zip(times, values, strict=True)))
    stride = math.ceil(len(times) / _MOST_POINTS)
    first = int(np.argmax(values)) % stride
    yield _points(role, name, list(zip(times, response.ratio, strict=True))[first::stride])


def _comparison(variants: Sequence[Variant]) -> TextGrid:
    rows = [
        (
            wording.GAINS[one.gains],
            interval(one.allowed) if one.allowed else "none; see below",
            *(f"{n:,}" for n in (one.cost.multiplications, one.cost.additions, one.cost.words)),
        )
        for one in variants
    ]
    headings = ("", "Upsets a bit and step, unprotected", "Multiplications", "Additions", "Words")
    return TextGrid(headings, rows)


def _line(role: str, name: str, points: Sequence[tuple[float, float]]) -> Json:
    """What a logarithmic axis cannot show is left out, here and in `_points`."""
    shown = [(x, float(y)) for x, y in points if 0 < y < math.inf]
    return {"role": role, "name": name, "x": [x for x, _ in shown], "y": [y for _, y in shown]}


def _points(role: str, name: str, points: Sequence[tuple[float, Interval]]) -> Json:
    shown = [(x, y) for x, y in points if 0 < y.value < math.inf]
    ends = {
        "low": [max(y.low, y.value / 100) for _, y in shown],
        "high": [y.high for _, y in shown],
    }
    return _line(role, name, [(x, y.value) for x, y in shown]) | ends
