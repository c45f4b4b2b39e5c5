"""Ctrl-C while a kernel is being compiled."""

import os
import signal
import traceback
from types import FrameType

from trimtab.cli.exits import INTERRUPTED
from trimtab.notify import LOGGER


def guard_compiler() -> None:
    """From now on, let Ctrl-C end the process at once if it arrives inside the compiler."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    modules = (one.f_globals.get("__name__", "") for one, _ in traceback.walk_stack(frame))
    if not any(module.startswith(("numba.", "llvmlite.")) for module in modules):
        raise KeyboardInterrupt
    # An exception there is swallowed by a callback, or makes LLVM free memory twice. No output is
    # open during a compilation, so only the terminal has to be put back.
    for handler in LOGGER.handlers:
        handler.close()
    os._exit(INTERRUPTED)
