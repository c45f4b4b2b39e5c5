"""Compiled code on disk, in place of Numba's own cache.

- Numba numbers a function's entries in an index, so two processes that add entries at once can take
  the same number, and one then runs the other's code. Here each entry is a file that is named after
  its key, and is compiled again if it does not match its checksum.
- Numba ignores a folder that it cannot write to, and code for any processor but the very same. Both
  are read here, so that an image can be compiled once and run anywhere.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from trimtab.errors import TrimtabError
from trimtab.files import atomic_write
from trimtab.jit import processors
from trimtab.jit.folders import folders, is_writable, writable_folder
from trimtab.jit.links import links_of

_DIGEST = hashlib.sha256().digest_size


def keep_on_disk(compiled: Any, function: Callable[..., Any], version: str) -> None:
    """Give a cache to what Numba has made of `function`, whose code the `version` must name."""
    function.__qualname__ += f"_{version}"  # This also keeps the symbols of two versions apart.
    compiled._cache = _Cache(function)


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        keys = [self._key(signature, one) for one in processors.usable()]
        for folder in folders():
            for key in keys:
                if (stored := _read(folder / self._name(key), key)) is not None:
                    # Numba would import all of its implementations here, which takes 0.2 s.
                    rtsys.initialize(context)
                    links, code = stored
                    for link in links:
                        link.fill()
                    return CompileResult._rebuild(context, *code)
            if is_writable(folder):
                break
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Those are this process's own.
            key = self._key(signature, processors.current())
            _write(self._name(key), key, (links_of(result.library), result._reduce()))

    def _key(self, signature: Any, processor: processors.Processor) -> tuple[Any, ...]:
        function = self._function
        enclosed = dumps([cell.cell_contents for cell in function.__closure__ or ()])
        code = function.__code__.co_firstlineno, hashlib.sha256(enclosed).hexdigest()
        tools = numba.__version__, sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        return signature, processor, code, tools

    def _name(self, key: Any) -> str:
        stem = self._function.__qualname__.rpartition(".")[2]
        whole = f"{self._function.__module__} {self._function.__qualname__} {key!r}"
        return f"{stem}.{hashlib.sha256(whole.encode()).hexdigest()[:16]}.nbc"


def kept(key: str, make: Callable[[], bytes]) -> bytes:
    """The machine code that `make` gives, or that it once gave for this key."""
    name = f"program.{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"
    for folder in folders():
        if isinstance(code := _read(folder / name, key), bytes):
            return code
        if is_writable(folder):
            break
    _write(name, key, code := make())
    return code


def _write(name: str, key: Any, data: Any) -> None:
    if folder := writable_folder():
        content = dumps((key, data))
        # A full disk costs only the next run's time.
        with suppress(OSError, TrimtabError), atomic_write(folder / name) as stream:
            stream.write(hashlib.sha256(content).digest() + content)


def _read(file: Path, key: Any) -> Any:
    try:
        whole = file.read_bytes()
    except OSError:
        return None
    if hashlib.sha256(whole[_DIGEST:]).digest() != whole[:_DIGEST]:
        return None
    stored, data = pickle.loads(whole[_DIGEST:])
    return data if stored == key else None
