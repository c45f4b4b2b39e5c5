"""The library's notices and progress messages, shown on standard error."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Self

from trimtab.cli import streams
from trimtab.notify import LOGGER
from trimtab.report.text import encodable, printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.live import Live

_FRAMES = 4  # a second
_QUIET_SECONDS = 10.0  # between lines of progress, where they cannot replace each other


class Notices(logging.Handler):
    """While entered, shows each message of `level` or above as a line, over what is redrawn."""

    def __init__(self, level: int = logging.INFO) -> None:
        super().__init__(level)
        self._outer_level = LOGGER.level
        self._live: Live | None = None

    def __enter__(self) -> Self:
        LOGGER.addHandler(self)
        LOGGER.setLevel(self.level)
        return self

    def __exit__(self, *_: object) -> None:
        LOGGER.removeHandler(self)
        LOGGER.setLevel(self._outer_level)
        self.close()

    def close(self) -> None:
        self.hide()
        super().close()

    def emit(self, record: logging.LogRecord) -> None:
        with self.paused():
            streams.say(record.getMessage())

    def draw(self, console: "Console", content: Callable[[], "RenderableType"]) -> None:
        """Redraw `content` in place, until it is hidden."""
        from rich.live import Live

        self._drawing = console, content
        self._live = Live(
            get_renderable=content,
            console=console,
            refresh_per_second=_FRAMES,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._live.start(refresh=True)

    def hide(self) -> bool:
        """Returns whether anything was being redrawn."""
        live, self._live = self._live, None
        if live:
            live.stop()
        return live is not None

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Clear what is redrawn, and hold back other threads' messages, while printing."""
        self.acquire()
        try:
            shown = self.hide()
            yield
            if shown:
                self.draw(*self._drawing)
        finally:
            self.release()


class Progress(Notices):
    """Also shows progress: on a terminal as one line that is redrawn, and elsewhere seldom."""

    def __init__(self) -> None:
        super().__init__(logging.DEBUG)
        self._doing, self._last_line = "Working", time.monotonic()
        self._thread = threading.get_ident()

    def __enter__(self) -> Self:
        if sys.stderr is not None and sys.stderr.isatty():
            self._spin()
        return super().__enter__()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.DEBUG:
            super().emit(record)
        elif record.thread != self._thread:
            return  # A fleet's count of logs says more than the steps within each.
        elif self._live:
            self._doing = record.getMessage()
        elif time.monotonic() - self._last_line >= _QUIET_SECONDS:
            self._last_line = time.monotonic()
            super().emit(record)

    def _spin(self) -> None:
        from rich.console import Console
        from rich.spinner import Spinner
        from rich.text import Text

        console = Console(stderr=True)
        spinner = Spinner("line" if console.options.ascii_only else "dots")

        def line() -> Spinner:
            spinner.update(text=Text(encodable(printable(self._doing), console.encoding)))
            return spinner

        if console.is_interactive:
            self.draw(console, line)
