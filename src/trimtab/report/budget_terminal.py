"""A budget and a cost as text for a terminal."""

from rich.console import RenderableType

from trimtab.memory.costing import Cost
from trimtab.memory.results import Budget
from trimtab.report import budget_wording as wording
from trimtab.report.grids import TextGrid
from trimtab.report.quantities import percent
from trimtab.report.terminal import Terminal

_MOST_CELLS = 6


def show_budget(terminal: Terminal, budget: Budget) -> str:
    text = terminal.text
    blocks: list[RenderableType] = [
        text(f"{budget.model}: {wording.headline(budget)}", "bold"),
        *map(text, filter(None, (wording.requirement(budget), wording.explanation(budget)))),
        "",
        terminal.notes({label: [value] for label, value in wording.facts(budget)}),
    ]
    if budget.options:
        blocks += ["", terminal.table(wording.options(budget))]
        blocks += map(text, wording.protected(budget))
    blocks += ["", terminal.table(wording.limits(budget))]
    blocks += map(text, filter(None, [wording.scope(budget), wording.chosen(budget)]))
    cells = [(one.name, percent(one.share), wording.worst_bits(one)) for one in budget.cells]
    headings = ("Most sensitive cells", "Share of the loss", "Bits that matter")
    blocks += ["", terminal.table(TextGrid(headings, [*cells[:_MOST_CELLS]])), ""]
    blocks += [text(wording.transient(budget)), text("Brackets hold 95% confidence intervals.")]
    return terminal.render(blocks)


def show_cost(terminal: Terminal, cost: Cost) -> str:
    both = cost.computed, cost.stored
    counts = {
        "Multiplications": [one.multiplications for one in both],
        "Additions": [one.additions for one in both],
        "Words of memory": [one.words for one in both],
        f"Bits, in {cost.word}": [one.bits for one in both],
    }
    for name, label in list(wording.PROTECTIONS.items())[1:]:
        counts[f"{label}: extra bits"] = [one.extra_bits[name] for one in both]
    rows = [(label, *(f"{count:,}" for count in pair)) for label, pair in counts.items()]
    title = f"One step. States: {cost.states}; sensors: {cost.sensors}; noises: {cost.noises}"
    table = terminal.table(TextGrid(("", "Computed gain", "Stored gain"), rows))
    return terminal.render([terminal.text(title, "bold"), "", table])
