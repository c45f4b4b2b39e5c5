"""Results as text for a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rich import box
from rich.columns import Columns
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from trimtab.detection.results import Diagnosis, Finding, Margin, Sensitivities
from trimtab.report import quantities, wording
from trimtab.report.flight import words
from trimtab.report.grids import TextGrid
from trimtab.report.text import encodable, printable

COLOURS = {
    "fault": "bold red",
    "notice": "yellow",
    "healthy": "bold green",
    "inconclusive": "bold yellow",
    "unreadable": "bold magenta",
}


@dataclass(frozen=True)
class Terminal:
    """Lays results out for the width, colours and encoding of `console`, and prints nothing."""

    console: Console

    def diagnosis(self, diagnosis: Diagnosis) -> str:
        statements = wording.statements(diagnosis)
        blocks = [self._verdict(diagnosis), self.text(wording.summary(diagnosis)), Text()]
        tables = [self._flights(diagnosis)] if diagnosis.flights else []
        if listed := wording.condensed(diagnosis, statements):
            tables.insert(0, self.findings((one.finding, one.nested) for one in listed))
        spaced = [part for table in tables for part in (table, Text())]
        return self.render([*blocks, *spaced, self._notes(diagnosis, statements, len(listed))])

    def fleet_entry(self, diagnosis: Diagnosis) -> str:
        """One log among many: its verdict, the story of a crash or a doubt, and the findings."""
        lines = new_grid()
        for one in wording.condensed(diagnosis, wording.statements(diagnosis)):
            doubt = f" (could also be {one.alternatives})" if one.alternatives else ""
            severity = Text(f"  {one.severity}", COLOURS[one.severity])
            lines.add_row(severity, self.text(one.nested + doubt))
        told = diagnosis.verdict == "inconclusive" or wording.has_crash(diagnosis)
        reason = [self.text(f"  {wording.summary(diagnosis)}")] if told else []
        return self.render([self._verdict(diagnosis), *reason, lines])

    def fleet_total(self, outcomes: Sequence[str], unchecked: Sequence[Sequence[str]] = ()) -> str:
        """`unchecked` has the names of the sources that each log could not show."""
        gaps = [self.text(line) for line in wording.seldom_checked(unchecked)]
        return self.render([Text(), *gaps, Text(wording.tally(outcomes), "bold")])

    def sensitivity(self, found: Sensitivities) -> str:
        title = (
            f"{found.model}: the smallest faults found nine times in ten in a log of "
            f"{quantities.duration(found.duration)}, at {quantities.percent(found.false_alarm)} "
            "false alarms"
        )
        table = new_table("Source", "Kind", "Smallest found", "Could be taken for")
        for one in wording.limits(found.model, found):
            table.add_row(*map(self.text, (one.subject, one.kind, one.size, one.alternatives)))
        return self.render([self.text(title, "bold"), Text(), table])

    def _verdict(self, diagnosis: Diagnosis) -> Text:
        outcome = wording.outcome(diagnosis)
        return self.text(f"{diagnosis.log}: ") + Text(outcome.upper(), COLOURS[outcome])

    def _flights(self, diagnosis: Diagnosis) -> Table:
        grid = new_grid()
        for flight in diagnosis.flights:
            ending = words.ending(diagnosis, flight)
            grid.add_row(
                Text(words.title(diagnosis, flight), "bold"),
                self.text(f"{words.span(diagnosis, flight)}. ")
                + self.text(f"{ending}.", COLOURS["fault"] if flight.ending == "crash" else ""),
            )
            if margins := words.margins(flight.margins):
                grid.add_row("", Columns(map(self._margin, margins), padding=(0, 3)))
            if spare := words.spare_motors(flight):
                grid.add_row("", self.text(spare))
        return grid

    def _margin(self, margin: Margin) -> Text:
        value, limit = words.against_limit(margin)
        value += " a cell" * (margin.name == "battery")
        if words.is_past(margin):
            return self.text(f"{margin.name} {value} (SHOULD BE {limit})", COLOURS["fault"])
        return self.text(f"{margin.name} {value} ({limit})")

    def _notes(
        self, diagnosis: Diagnosis, statements: Sequence[wording.Statement], rows: int
    ) -> Table:
        doubts = (
            f"{one.subject}: it could also be {one.alternatives}; the data cannot tell them apart."
            for one in statements
            if one.alternatives
        )
        every = f"There are {len(statements):,} findings in all; --report and --json list each."
        return self.notes(
            {
                "Repeats": [every] if rows < len(statements) else [],
                "Ambiguous": doubts,
                "Advice": (one.advice for one in wording.advised(statements)),
                **wording.coverage(diagnosis.model, diagnosis.checked, diagnosis.not_checked),
            }
        )

    def findings(self, worded: Iterable[tuple[Finding, str]]) -> Table:
        table = new_table("Severity", "Finding", "Size")
        for one, sentence in worded:
            severity = Text(one.severity, COLOURS[one.severity])
            table.add_row(severity, self.text(sentence), self.text(wording.size_of(one)))
        return table

    def notes(self, sections: Mapping[str, Iterable[str]]) -> Table:
        """Each label in bold, beside its distinct lines."""
        notes = new_grid()
        for label, lines in sections.items():
            for number, line in enumerate(dict.fromkeys(lines)):
                notes.add_row(Text("" if number else label, "bold"), self.text(line))
        return notes

    def table(self, grid: TextGrid) -> Table:
        table = new_table(*(self.text(one).plain for one in grid.headings))
        for row in grid.rows:
            table.add_row(*map(self.text, row))
        return table

    def text(self, text: str, style: str = "") -> Text:
        # A `Text` is never read as markup, as a plain string would be.
        return Text(encodable(printable(text), self.console.encoding), style)

    def render(self, blocks: Iterable[RenderableType]) -> str:
        with self.console.capture() as capture:
            for block in blocks:
                self.console.print(block, soft_wrap=isinstance(block, Text))
        return "".join(f"{line.rstrip()}\n" for line in capture.get().splitlines())


def new_table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(Text(heading), overflow="fold")
    return table


def new_grid() -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column(no_wrap=True, overflow="crop")
    grid.add_column(overflow="fold")
    return grid
