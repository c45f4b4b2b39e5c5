"""A fleet's history, in brief, as text for a terminal."""

from rich.console import RenderableType
from rich.text import Text

from trimtab.fleet.results import History
from trimtab.fleet.trends import day
from trimtab.logs.wording import counted
from trimtab.report import history_words as said
from trimtab.report.terminal import COLOURS, Terminal, new_grid

_MOST_LINES = 15  # for one aircraft, but for its trends and crashes
_STYLES = {
    "changed": "",
    "past limit": COLOURS["notice"],
    "crash": COLOURS["fault"],
    "worse": COLOURS["fault"],
    "better": COLOURS["healthy"],
}


def show_history(terminal: Terminal, history: History) -> str:
    """An aircraft with one log has no history to tell."""
    blocks: list[RenderableType] = []
    for aircraft in (one for one in history.aircraft if one.logs[1:]):
        story = said.story(aircraft)
        routine = [one for one in story if one.label in ("changed", "past limit")]
        left_out = set(map(id, routine[:-_MOST_LINES]))
        grid, dated = new_grid(), any(one.date for one in aircraft.flights)
        for one in (one for one in story if id(one) not in left_out):
            date = day(aircraft.flights[one.place].date)
            label = Text(f"  {date:19}" if dated else "  ") + Text(one.label, _STYLES[one.label])
            grid.add_row(label, terminal.text(one.text))
        notes = said.coverage(aircraft, history)
        if left_out:
            notes.insert(0, f"The report has {counted(len(left_out), 'earlier line')} as well.")
        heading = terminal.text(said.title(aircraft), "bold")
        blocks += [Text(), heading + terminal.text(f": {said.totals(aircraft)}"), grid]
        blocks += (terminal.text(f"  {one}") for one in notes)
    return terminal.render(blocks)
