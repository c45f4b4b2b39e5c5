"""The monitor's output: events as lines or JSON, above a panel if there is a terminal."""

import math
import sys
import time
from collections.abc import Iterable
from contextlib import suppress

from rich.console import Console, RenderableType

from trimtab.cli import streams
from trimtab.cli.notices import Notices
from trimtab.detection.events import Event, Status
from trimtab.feeds import Watch
from trimtab.model import Model
from trimtab.report.monitor_panel import panel
from trimtab.report.monitor_wording import Narrator
from trimtab.report.terminal import Terminal


class Display(Notices):
    def __init__(self, watch: Watch, model: Model | None, as_json: bool) -> None:
        super().__init__()
        self._watch, self._as_json = watch, as_json
        terminal = (
            Terminal(Console(stderr=True, highlight=False)) if as_json else streams.terminal()
        )
        if as_json and not terminal.console.is_terminal:
            terminal.console.width = streams.PIPE_WIDTH
        self._narrator = Narrator(terminal, model)
        self._latest: Status | None = None
        self._samples, self._when = 0, 0.0
        self._last_advice: tuple[object, ...] = ()

    def greet(self) -> None:
        if self._watch.kind == "link":
            streams.say(f"Listening to {self._watch.source}. Nothing is sent. Ctrl-C stops.")
        console = self._narrator.terminal.console
        # A panel would write over rows that are being typed.
        typed = self._watch.source == "standard input" and sys.stdin.isatty()
        if (
            console.is_interactive
            and streams.RESULTS.get().isatty()
            and not (self._as_json or typed)
        ):
            self.draw(console, self._panel)

    def show(self, status: Status) -> None:
        if self._watch.samples > self._samples:
            self._latest, self._samples, self._when = status, self._watch.samples, time.monotonic()
        if status.warnings or status.events:
            with self.paused():
                streams.warn(status.warnings)
                for event in status.events:
                    if self._as_json:
                        streams.write_json(event.to_dict())
                    else:
                        self._print_event(event)

    def _print_event(self, event: Event) -> None:
        """A finding that is only revised does not repeat its advice."""
        advice = event.number, event.finding.severity, event.finding.advice
        streams.write(self._narrator.event(event, advise=advice != self._last_advice))
        self._last_advice = advice

    def conclude(self, warnings: Iterable[str]) -> None:
        self.hide()
        streams.warn(warnings)
        watch, latest = self._watch, self._latest.time if self._latest else math.nan
        summary = self._narrator.summary(watch.source, watch.monitor, watch.samples, latest)
        if not self._as_json:
            streams.write(f"\n{summary}")
            return
        with suppress(OSError):
            print(summary, end="", file=sys.stderr, flush=True)

    def _panel(self) -> RenderableType:
        watch, age = self._watch, time.monotonic() - self._when
        return panel(self._narrator, watch.source, watch.monitor, self._latest, age)
