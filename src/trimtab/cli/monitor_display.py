"""The monitor's output: events as lines or JSON, above a panel if there is a terminal."""

import math
import os
import sys
import textwrap
import time
from collections import deque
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

_RECENT = 20  # faults whose advice is not repeated
_WIDTH = 80  # of the lines in a pipe, which often ends in a terminal, as with `tee`


class Display(Notices):
    def __init__(self, watch: Watch, model: Model | None, as_json: bool) -> None:
        super().__init__()
        self._watch, self._as_json = watch, as_json
        terminal = (
            Terminal(Console(stderr=True, highlight=False)) if as_json else streams.terminal()
        )
        if not terminal.console.is_terminal and "COLUMNS" not in os.environ:
            terminal.console.width = _WIDTH
        self._narrator = Narrator(terminal, model)
        self._latest: Status | None = None
        self._samples, self._when = 0, 0.0
        self._advised: deque[tuple[object, ...]] = deque(maxlen=_RECENT)

    def greet(self) -> None:
        if self._watch.kind == "link":
            streams.say(f"Listening to {self._watch.source}. Nothing is sent. Ctrl-C stops.")
            streams.say(
                "Trimtab only watches: it cannot protect the aircraft, and may miss a fault."
            )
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
                self._warn(status.warnings)
                for event in status.events:
                    if self._as_json:
                        streams.write_json(event.to_dict())
                    else:
                        self._print_event(event)

    def _warn(self, warnings: Iterable[str]) -> None:
        """In a pipe each stays one line, for a program to read."""
        if not sys.stderr.isatty():
            streams.warn(warnings)
            return
        width = max(self._narrator.terminal.console.width, _WIDTH // 2)
        for warning in warnings:
            for line in textwrap.wrap(f"warning: {warning}", width, subsequent_indent="  "):
                streams.say(line)

    def _print_event(self, event: Event) -> None:
        """A finding that is only revised does not repeat its advice."""
        finding = event.finding
        gist = event.number, finding.source, finding.instance
        streams.write(self._narrator.event(event, advise=gist not in self._advised))
        if event.event == "raised" and finding.severity == "fault" and finding.advice:
            self._advised.append(gist)

    def conclude(self, warnings: Iterable[str]) -> None:
        self.hide()
        self._warn(warnings)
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
