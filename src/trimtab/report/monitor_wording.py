"""The monitor's events and summary, in plain words."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from rich.console import RenderableType
from rich.text import Text

from trimtab.detection.events import Event
from trimtab.detection.results import Finding
from trimtab.jobs.monitor import Monitor
from trimtab.jobs.single import model_name
from trimtab.logs.wording import counted
from trimtab.model import Model
from trimtab.report import quantities, wording
from trimtab.report.terminal import COLOURS, Terminal, new_grid
from trimtab.report.wording import predicate_of, when_of

_MOST_LISTED = 20  # findings in a summary


@dataclass(frozen=True)
class Narrator:
    """`model` is None for `flight`."""

    terminal: Terminal
    model: Model | None

    @property
    def name(self) -> str:
        return model_name(self.model)

    def clock(self, time: float) -> str:
        return quantities.seconds(time, self._decimals())

    def source(self, key: str) -> str:
        """A key of `Status.health`, where `baro[1]` is the flight model's second barometer."""
        return wording.source_name(self.name, key)

    def event(self, event: Event, *, advise: bool = True) -> str:
        """Its time, severity and number, then what happened. A new fault also has its advice."""
        finding, text, grid = event.finding, self.terminal.text, new_grid()
        raised = event.event == "raised"
        label, colour = (finding.severity,) * 2 if raised else ("cleared", "healthy")
        doubt = wording.alternatives_of(self.name, finding) * raised
        said = self._sentence(finding) + f" (could also be {doubt})" * bool(doubt)
        if finding.follows is not None:
            said = f"↳ {said}, as a result of #{finding.follows + 1}"
        # What Trimtab does with its own estimate is nothing that a pilot can rely on.
        action = event.action if self.model or not raised else ""
        left = event.redundancy if self.model or label == "fault" else ""
        grid.add_row(
            text(f"{self.clock(event.time):>10}  ") + Text(f"{label.upper():7}", COLOURS[colour]),
            text(" ".join(filter(None, (f"#{event.number} {said}.", action, left)))),
        )
        if advise and label == "fault" and finding.advice:
            grid.add_row(Text(f"{'':12}Advice"), text(finding.advice))
        return self.terminal.render([grid])

    def summary(self, source: str, monitor: Monitor, samples: int, latest: float) -> str:
        findings, text = monitor.findings, self.terminal.text
        faults = [one for one in findings if one.severity == "fault"]
        verdict, words = "inconclusive", "NOTHING CHECKED"
        if faults or monitor.checked:
            verdict, words = ("fault", "FAULT") if faults else ("healthy", "NO FAULT")
        reach = "" if math.isnan(latest) else f", up to {self.clock(latest)}"
        tally = f"{counted(len(faults), 'fault')}, {counted(len(findings) - len(faults), 'notice')}"
        coverage = wording.coverage(self.name, monitor.checked, monitor.not_checked)
        return self.terminal.render(
            [
                text(f"{source}: ") + Text(words, COLOURS[verdict]),
                text(f"{tally} in {counted(samples, 'sample')}{reach}."),
                *self._findings(findings),
                self.terminal.notes(coverage),
            ]
        )

    def _findings(self, findings: tuple[Finding, ...]) -> Iterator[RenderableType]:
        if not findings:
            return
        # If there are too many: faults before notices, and of each the latest.
        ranked = sorted(findings, key=lambda one: (one.severity, -one.segment, -one.start))
        shown = sorted(
            ranked[:_MOST_LISTED], key=lambda one: (one.severity, one.segment, one.start)
        )
        table = self.terminal.findings(self._nested(shown, findings))
        if ranked[_MOST_LISTED:]:
            table.add_row("", f"and {len(ranked) - _MOST_LISTED:,} more", "")
        yield from (Text(), table, Text())

    def _nested(
        self, shown: Sequence[Finding], findings: Sequence[Finding]
    ) -> Iterator[tuple[Finding, str]]:
        """Each of those that are `shown`, with its consequences under it."""

        def cause(effect: Finding) -> Finding | None:
            return None if effect.follows is None else findings[effect.follows]

        def under(effects: Iterable[Finding], depth: int) -> Iterator[tuple[Finding, str]]:
            for one in effects:
                yield one, ("  " * (depth - 1) + "↳ ") * bool(depth) + self._sentence(one)
                yield from under((other for other in shown if cause(other) is one), depth + 1)

        return under((one for one in shown if cause(one) not in shown), 0)

    def _sentence(self, finding: Finding) -> str:
        declared = self.model.definition.faults if self.model else ()
        reads = all(one.name not in (finding.source, finding.channel) for one in declared)
        part = f" after restart {finding.segment}" if finding.segment else ""
        subject, when = wording.subject(self.name, finding), when_of(finding, self._decimals())
        if described := wording.capital(quantities.unit_text(finding.description)):
            return f"{described}, {when}{part}"
        return f"{subject} {predicate_of(finding, reads)} {when}{part}"

    def _decimals(self) -> int:
        """Enough to tell one sample of a fast model from the next."""
        step = self.model.step if self.model else 0.1
        return min(max(math.ceil(-math.log10(step)), 1), 6)
