"""Compiling the staged code of `lanes`, and calling it from Python."""

import ctypes
import functools
import inspect
import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir

from trimtab.arrays import Ints
from trimtab.jit.addresses import NativeModule
from trimtab.jit.digest import digest
from trimtab.jit.lanes import ADDRESS, Memory, Staged, Tables, Value, leave
from trimtab.jit.staging import emitting

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
_COMPILING = threading.Lock()
_Function = TypeVar("_Function", bound=Callable[..., Any])


def words_of(tables: tuple[Any, ...]) -> Ints:
    """What a program is given for its tables. It holds addresses, so keep the tuple alive."""

    def words(one: Any) -> list[int]:
        if isinstance(one, tuple):
            return [word for member in one for word in words(member)]
        assert not isinstance(one, np.ndarray) or one.flags.c_contiguous
        return [one.ctypes.data if isinstance(one, np.ndarray) else int(one)]

    return np.array(words(tables), np.int64)


class Program:
    """Compiled `entries`. Each takes the `form`, a block, the tables and an integer.

    It returns an integer or nothing. The code must depend only on the form and the width. It is
    kept on disk by those, unless there is no form.
    """

    def __init__(
        self,
        entries: Mapping[str, Callable[..., Staged]],
        block: np.dtype[np.void],
        tables: type,
        width: int,
        *form: Any,
    ) -> None:
        self.width, self._native = width, NativeModule()

        def write() -> None:
            kind = ir.FunctionType(ir.IntType(64), [ADDRESS, ADDRESS, ir.IntType(64)])
            for name, entry in entries.items():
                function = ir.Function(self._native.module, kind, name)
                with emitting(ir.IRBuilder(function.append_basic_block())):
                    own, shared, number = function.args
                    given = Memory(own, block, width), Tables(shared, tables), Value(number)
                    result = entry(*form, *given)
                    leave(0 if result is None else result)

        if form:
            files = (Path(inspect.getfile(inspect.unwrap(one))) for one in entries.values())
            find = self._native.load(repr(([*map(digest, files)], [*entries], width, form)), write)
        else:
            write()
            find = self._native.compile()
        self.addresses = {name: find(name) for name in entries}

    def bound(self, name: str, block: np.ndarray[Any, Any], words: Ints) -> Callable[[int], int]:
        """An entry as a function of its integer, which releases the GIL."""
        pointers = (one.ctypes.data_as(ctypes.c_void_p) for one in (block, words))
        return functools.partial(_ENTRY(self.addresses[name]), *pointers)


def compiled_once(make: _Function) -> _Function:
    """Keep the latest programs by the arguments of `make`. One thread compiles at a time."""
    kept = functools.lru_cache(maxsize=64)(make)

    @functools.wraps(make)
    def find(*given: Any) -> Any:
        with _COMPILING:
            return kept(*given)

    return cast(_Function, find)


@functools.cache
def vector_lanes() -> int:
    """How many float64 values one of this processor's vectors holds."""
    return NativeModule().lanes
