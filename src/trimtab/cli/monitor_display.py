"""Where the monitor's words go: events as lines or JSON, above a panel if there is a terminal."""

import logging
import math
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

from rich.console import Console, RenderableType
from rich.live import Live

from trimtab.cli import streams
from trimtab.feeds import Watch
from trimtab.live.results import Event, Status
from trimtab.model import Model
from trimtab.notify import LOGGER
from trimtab.report.monitor_panel import panel
from trimtab.report.monitor_wording import Narrator
from trimtab.report.terminal import Terminal

_FRAMES = 4  # a second
_SUMMARY_WIDTH = 160  # beside JSON, where standard error is not a terminal


class Display(logging.Handler):
    """While entered, it also shows the library's notices, and is closed like any other handler."""

    def __init__(self, watch: Watch, model: Model | None, as_json: bool) -> None:
        super().__init__(logging.INFO)
        self._watch, self._as_json, self._outer_level = watch, as_json, LOGGER.level
        terminal = (
            Terminal(Console(stderr=True, highlight=False)) if as_json else streams.terminal()
        )
        if as_json and not terminal.console.is_terminal:
            terminal.console.width = _SUMMARY_WIDTH
        self._narrator = Narrator(terminal, model)
        self._latest: Status | None = None
        self._samples, self._when = 0, 0.0
        self._gist: tuple[object, ...] = ()
        self._live: Live | None = None

    def __enter__(self) -> Self:
        LOGGER.addHandler(self)
        LOGGER.setLevel(logging.INFO)
        return self

    def __exit__(self, *_: object) -> None:
        LOGGER.removeHandler(self)
        LOGGER.setLevel(self._outer_level)
        self.close()

    def close(self) -> None:
        self._hide()
        super().close()

    def emit(self, record: logging.LogRecord) -> None:
        with self._paused():
            streams.say(record.getMessage())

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
            self._draw()

    def show(self, status: Status) -> None:
        if self._watch.samples > self._samples:
            self._latest, self._samples, self._when = status, self._watch.samples, time.monotonic()
        if status.warnings or status.events:
            with self._paused():
                _warn(status.warnings)
                for event in status.events:
                    if self._as_json:
                        streams.write_json(event.to_dict())
                    else:
                        self._tell(event)

    def _tell(self, event: Event) -> None:
        """A finding that is only revised does not repeat its advice."""
        gist = event.number, event.finding.severity, event.finding.advice
        streams.write(self._narrator.event(event, advise=gist != self._gist))
        self._gist = gist

    def conclude(self, warnings: Iterable[str]) -> None:
        self._hide()
        _warn(warnings)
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

    def _draw(self) -> None:
        self._live = Live(
            get_renderable=self._panel,
            console=self._narrator.terminal.console,
            refresh_per_second=_FRAMES,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._live.start(refresh=True)

    def _hide(self) -> bool:
        live, self._live = self._live, None
        if live:
            live.stop()
        return live is not None

    @contextmanager
    def _paused(self) -> Iterator[None]:
        shown = self._hide()
        yield
        if shown:
            self._draw()


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        streams.say(f"warning: {warning}")
