"""Another process that compiles into the cache, while this one compiles something else.

Numba compiles on one thread at a time, so only a process can use a second core. A companion only
saves time: whatever it leaves undone is compiled here, as if it had never run.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path

import numba
from numba.core.serialize import dumps

from trimtab.errors import TrimtabError
from trimtab.executors import cores
from trimtab.jit.folders import writable_folder
from trimtab.room import processor_quota, room

Task = Callable[[], object]  # one that can be pickled

_PROGRAM = """\
import gc, pickle, sys
gc.disable()  # It ends soon, and another process may be waiting.
sys.path[:], task = pickle.load(sys.stdin.buffer)
import trimtab.jit.companion
trimtab.jit.companion.serve(task)
"""
_OFFER = ContextVar[tuple[Task, ExitStack] | None]("what a companion may compile", default=None)
_TAKEN: set[Task] = set()  # The threads of a fleet all make the same offer.
_MEMORY = 2**30  # bytes that must be free for both processes to compile
_serving = False


@contextmanager
def started(task: Task, variables: Mapping[str, str]) -> Iterator[Callable[[], str | None]]:
    """Run `task` in a process with these further variables, until it ends or the block does.

    The value waits for its end, and returns what went wrong, if anything.
    """
    own = {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR, "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        bufsize=0,
        env={**os.environ, **own, **variables},
    ) as process:

        def finish() -> str | None:
            said = process.communicate()[1].decode(errors="replace").strip()
            return (said or f"status {process.returncode}") if process.returncode else None

        try:
            assert process.stdin
            with suppress(OSError):  # It has died already, and `finish` will say how.
                process.stdin.write(pickle.dumps((sys.path, dumps(task))))
            yield finish
        finally:
            process.kill()


def serve(task: bytes) -> None:
    global _serving
    _serving = True
    try:
        pickle.loads(task)()
    except TrimtabError as error:
        sys.exit(str(error))
    os._exit(0)  # Freeing Numba's objects would keep the other process waiting.


def start_helping(task: Task, stack: ExitStack) -> Callable[[], object] | None:
    """As `started`, until the `stack` closes; or None, where a companion cannot help."""
    # In a program that embeds Python, `executable` may be that program itself.
    python = Path(sys.executable or "").name.lower().startswith("python")
    spare = min(cores(), processor_quota()) >= 2 and room() >= _MEMORY
    if python and spare and not _serving and writable_folder():
        with suppress(OSError):
            return stack.enter_context(started(task, {}))
    return None


@contextmanager
def offering(task: Task) -> Iterator[None]:
    """If the block has to compile a kernel, a companion runs `task`, to compile later ones."""
    with ExitStack() as stack:
        stack.callback(_OFFER.reset, _OFFER.set((task, stack)))
        yield


def take_offer() -> None:
    """A kernel is about to be compiled."""
    if (offer := _OFFER.get()) and offer[0] not in _TAKEN:
        _TAKEN.add(offer[0])
        start_helping(partial(_when_idle, offer[0]), offer[1])


def _when_idle(task: Task) -> None:
    """Nobody waits for an offered task, and it may not be needed, so it yields a busy core."""
    if sys.platform != "win32":
        os.nice(10)
    task()
