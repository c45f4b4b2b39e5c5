"""A budget and a cost as text for a terminal."""

from rich.console import RenderableType
from rich.table import Table

from trimtab.memory.costing import Cost
from trimtab.memory.results import Budget
from trimtab.report import budget_wording as wording
from trimtab.report.budget_wording import Grid
from trimtab.report.quantities import percent
from trimtab.report.terminal import Terminal, new_grid, new_table

_MOST_WORDS = 6


def show_budget(terminal: Terminal, budget: Budget) -> str:
    text, facts = terminal.text, new_grid()
    for label, value in wording.facts(budget):
        facts.add_row(text(label, "bold"), text(value))
    blocks: list[RenderableType] = [
        text(f"{budget.model}: {wording.headline(budget)}", "bold"),
        *map(text, filter(None, (wording.requirement(budget), wording.explanation(budget)))),
        "",
        facts,
    ]
    if budget.options:
        blocks += ["", grid_table(terminal, wording.options(budget))]
        blocks += map(text, wording.protected(budget))
    blocks += ["", grid_table(terminal, wording.limits(budget))]
    blocks += map(text, filter(None, [wording.scope(budget), wording.chosen(budget)]))
    words = [(one.name, percent(one.share), wording.worst_bits(one)) for one in budget.words]
    headings = ("Most sensitive words", "Share of the loss", "Bits that matter")
    blocks += ["", grid_table(terminal, Grid(headings, [*words[:_MOST_WORDS]])), ""]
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
    table = grid_table(terminal, Grid(("", "Computed gain", "Stored gain"), rows))
    return terminal.render([terminal.text(title, "bold"), "", table])


def grid_table(terminal: Terminal, grid: Grid) -> Table:
    table = new_table(*grid.headings)
    for row in grid.rows:
        table.add_row(*map(terminal.text, row))
    return table
