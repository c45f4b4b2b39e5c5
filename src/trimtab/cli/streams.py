"""Results to standard output, and everything else to standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO, cast

from trimtab.errors import TrimtabError
from trimtab.report.text import encodable, printable

if TYPE_CHECKING:
    from trimtab.report.terminal import Terminal

PIPE_WIDTH = 160  # Wide enough that a finding stays on one line, for `grep`.

# Standard output at the command's start. `sys.stdout` is shared by all threads, so one that
# redirects it to silence a library would otherwise swallow the results of another.
RESULTS: ContextVar[TextIO] = ContextVar("results")


class ClosedPipe(Exception):
    """Whoever was reading standard output has stopped, as `head` does."""


class _Results:
    """Standard output for Rich, which would meet a full disk with a traceback."""

    def __init__(self) -> None:
        self._stream = RESULTS.get()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        if text:
            _send(self._stream, text)

    def flush(self) -> None:
        """Each write has done so."""


def terminal() -> "Terminal":
    from rich.console import Console

    from trimtab.report.terminal import Terminal

    console = Console(file=cast(TextIO, _Results()), highlight=False)
    if not console.is_terminal and "COLUMNS" not in os.environ:
        console.width = PIPE_WIDTH
    return Terminal(console)


def share_terminal() -> bool:
    """Whether results and messages both go to a terminal, where one would repeat the other."""
    return sys.stderr is not None and sys.stderr.isatty() and RESULTS.get().isatty()


def write(content: str | bytes) -> None:
    """Send a result. Bytes go out as they are, whatever the terminal's encoding."""
    _send(RESULTS.get(), content)


def _send(stream: TextIO, content: str | bytes) -> None:
    try:
        if isinstance(content, bytes):
            while content:  # An unbuffered stream may take only a part.
                content = content[stream.buffer.write(content) or 0 :]
        else:
            stream.write(content)
        stream.flush()
    except OSError as error:
        _discard(stream)
        if isinstance(error, BrokenPipeError):
            raise ClosedPipe from None
        raise TrimtabError(f"standard output cannot be written: {error.strerror}") from None


def write_json(result: Mapping[str, Any]) -> None:
    write(json.dumps(result, allow_nan=False) + "\n")


def write_result(result: Any, show: Callable[["Terminal", Any], str], *, as_json: bool) -> None:
    """A result's warnings, if it has any, and then its JSON or what `show` makes of it."""
    warn(getattr(result, "warnings", ()))
    if as_json:
        write_json(result.to_dict())
    else:
        write(show(terminal(), result))


def say(message: str) -> None:
    """One line on standard error. Work goes on if nobody is there to read it."""
    try:
        line = encodable(printable(message), sys.stderr.encoding or "utf-8")
        print(line, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def wrote(*paths: Path | None) -> None:
    for path in filter(None, paths):
        say(f"Wrote {path}")


def _discard(stream: TextIO) -> None:
    """Python flushes each stream again as it exits, and would then complain of a dead one."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
