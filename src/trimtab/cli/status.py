"""The library's word of long work, shown on standard error."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from trimtab.cli import streams
from trimtab.notify import LOGGER
from trimtab.report.text import encodable, printable

_QUIET_SECONDS = 10.0  # between lines of progress, where they cannot replace each other


class Status(logging.Handler):
    """While entered, shows notices as lines, and progress as one line that is redrawn."""

    def __init__(self) -> None:
        super().__init__()
        self._console = Console(stderr=True)
        self._spinner = Spinner("line" if self._console.options.ascii_only else "dots", "Working")
        self._live: Live | None = None
        self._last_line = time.monotonic()
        self._outer_level = LOGGER.level
        self._thread = threading.get_ident()

    def __enter__(self) -> Self:
        LOGGER.addHandler(self)
        LOGGER.setLevel(logging.DEBUG)
        self._show()
        return self

    def __exit__(self, *_: object) -> None:
        LOGGER.removeHandler(self)
        LOGGER.setLevel(self._outer_level)
        self.close()

    def close(self) -> None:
        self._hide()
        super().close()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno > logging.DEBUG:
            with self.paused():
                streams.say(message)
        elif record.thread != self._thread:
            return  # A fleet's count of logs says more than the steps within each.
        elif self._console.is_interactive:
            self._spinner.update(text=Text(encodable(printable(message), self._console.encoding)))
        elif time.monotonic() - self._last_line >= _QUIET_SECONDS:
            self._last_line = time.monotonic()
            streams.say(message)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Clear the redrawn line, and hold back other threads' messages, while printing."""
        self.acquire()
        shown = self._hide()
        try:
            yield
        finally:
            if shown:
                self._show()
            self.release()

    def _show(self) -> None:
        if self._console.is_interactive:
            self._live = Live(
                self._spinner,
                console=self._console,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._live.start()

    def _hide(self) -> bool:
        live, self._live = self._live, None
        if live:
            live.stop()
        return live is not None
