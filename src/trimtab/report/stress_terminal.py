"""A study's results, or one flight's, as text for a terminal."""

from rich.console import RenderableType

from trimtab.report import stress_wording as wording
from trimtab.report.grids import TextGrid
from trimtab.report.terminal import Terminal
from trimtab.studies.rerun import Replay
from trimtab.studies.results import Stress


def show_stress(terminal: Terminal, result: Stress | Replay) -> str:
    if isinstance(result, Replay):
        facts = "; ".join(f"{label}: {value}" for label, value in wording.flight_facts(result))
        title = terminal.text(f"{result.study}: {wording.flight_title(result)}", "bold")
        tables = _tables(terminal, wording.flight_indices(result), wording.flight_findings(result))
        return terminal.render([title, *map(terminal.text, filter(None, [facts])), *tables])
    text = terminal.text
    blocks: list[RenderableType] = [
        text(f"{result.study}: {result.verdict.upper()}", "bold"),
        text(f"{wording.headline(result)}. {wording.summary(result)}"),
        *_tables(terminal, wording.standings(result), wording.unmet_limits(result, True).cut()),
        *_tables(
            terminal, wording.completions(result), wording.means(result, result._plan.indices[0])
        ),
    ]
    for name, standing in result.designs.items():
        grid = wording.detections(standing)
        headings = (f"Monitor of {name}", *grid.headings[1:])
        blocks += _tables(terminal, grid._replace(headings=headings))
    blocks += [*_tables(terminal, wording.defeats(result).cut(), wording.margins(result)), ""]
    blocks += map(text, wording.controller_warnings(result))
    for name, one in result.designs.items():
        if one.judged:
            flight = one.worst_scenario, one.scenarios[one.worst_scenario].worst_flight
            command = wording.replay_command(result._plan, result.seed, *flight)
            blocks.append(text(f"The worst flight of {name}: {command}"))
    return terminal.render([*blocks, text("Brackets hold 95% confidence intervals.")])


def _tables(terminal: Terminal, *grids: TextGrid) -> list[RenderableType]:
    return [part for grid in grids if grid.rows for part in ("", terminal.table(grid))]
