"""Compiled code on disk, safe from damage and from processes that compile at the same time.

Numba numbers a function's entries in an index. Two processes that add different entries at once can
take the same number, and one of them then runs the other's code. Here each entry is a file that is
named after its key, and is compiled again if it does not match its checksum.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from trimtab.errors import TrimtabError
from trimtab.files import atomic_write

_DIGEST = hashlib.sha256().digest_size


def keep_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a cache to what Numba has made of `function`, unless no folder is writable."""
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Entries(Path(self.cache_path), self._impl.filename_base)

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError, TrimtabError):  # A full disk costs only the next run's time.
            super().save_overload(signature, data)


class _Entries:
    def __init__(self, folder: Path, stem: str) -> None:
        self._folder, self._stem = folder, stem

    def _file(self, key: Any) -> Path:
        name = hashlib.sha256(f"{numba.__version__} {key!r}".encode()).hexdigest()[:16]
        return self._folder / f"{self._stem}.{name}.nbc"

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, data))
        with atomic_write(self._file(key)) as stream:
            stream.write(hashlib.sha256(content).digest() + content)

    def load(self, key: Any) -> Any:
        try:
            whole = self._file(key).read_bytes()
        except OSError:
            return None
        if hashlib.sha256(whole[_DIGEST:]).digest() != whole[:_DIGEST]:
            return None
        stored, data = pickle.loads(whole[_DIGEST:])
        return data if stored == key else None
