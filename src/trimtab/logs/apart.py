"""Reading a file in a process apart, where a library's compiled code may abort on it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from trimtab.errors import TrimtabError
from trimtab.executors.process import Ended, call_apart
from trimtab.room import in_bytes, room

Result = TypeVar("Result")

LARGE = 2**24  # bytes of a file, after which the process is ended to give its memory back


def read_apart(expected: str, size: int, reader: Callable[..., Result], *arguments: Any) -> Result:
    """What the `reader` makes of a file of `size` bytes, which is `expected` to be "a workbook"."""
    with suppress(Ended, MemoryError):
        result: Result = call_apart(_guarded, expected, reader, *arguments, keep=size < LARGE)
        return result
    raise TrimtabError(
        f"reading its {in_bytes(size)} as {expected} ended abruptly, most likely for want of "
        "memory; split it, or save it again"
    )


def _guarded(expected: str, reader: Callable[..., Result], *arguments: Any) -> Result:
    try:
        return reader(*arguments)
    except (TrimtabError, MemoryError, KeyboardInterrupt):
        raise
    # The libraries raise many kinds of error on damaged files, and a panic is no Exception.
    except BaseException as error:
        if "alloc" in str(error).lower() or room() < 2**28:
            raise MemoryError from None
        raise TrimtabError(f"cannot be read as {expected}; save or copy it again") from None
