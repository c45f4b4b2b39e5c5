"""Calls in a process apart, so that a library which aborts takes only that process with it.

`multiprocessing` would run the caller's main script again in each one, and a pool of its kind is
lost whole when one process dies.
"""

import atexit
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

Result = TypeVar("Result")

_IDLE: dict[int, list["Process"]] = {}  # by the id of their parent, which a fork changes


class Ended(Exception):
    """The process ended before it had replied."""


class Process:
    """A Python process that takes calls through a pipe. `settings` add to its environment."""

    def __init__(self, settings: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # Errors come back as results; this is for Ctrl-C.
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **settings},
        )

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return or raise what the function does there."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        try:
            pickle.dump((function, arguments), requests, pickle.HIGHEST_PROTOCOL)
            requests.flush()
            result: Result
            result, error = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.stop()
            raise Ended from None
        except BaseException:  # The reply is part read, or still to come.
            self.stop()
            raise
        if error is not None:
            raise error
        return result

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def stop(self) -> None:
        # Leaving the block closes the pipes and waits for the end.
        with suppress(OSError), self._process:
            self._process.kill()


def call_apart(function: Callable[..., Result], *arguments: Any, keep: bool) -> Result:
    """In an idle process, or else a new one. To `keep` it saves the next call its imports."""
    idle = _IDLE.setdefault(os.getpid(), [])
    process = None
    with suppress(IndexError):
        while not (taken := idle.pop()).is_alive:
            taken.stop()
        process = taken
    try:
        process = process or Process({"OPENBLAS_NUM_THREADS": "1"})
    except OSError:  # No process can be started here.
        return function(*arguments)
    try:
        return process.call(function, *arguments)
    finally:
        if keep and process.is_alive:
            idle.append(process)
        else:
            process.stop()


@atexit.register
def _stop_idle() -> None:
    for process in _IDLE.pop(os.getpid(), []):
        process.stop()


def _serve() -> None:
    """The main loop of a `Process`. It ends when its pipe closes."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not get in among the replies.
    while True:
        function, arguments = pickle.load(requests)
        reply: tuple[Any, Exception | None]
        try:
            reply = function(*arguments), None
        except Exception as error:
            reply = None, error
        pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()
        del arguments, reply
