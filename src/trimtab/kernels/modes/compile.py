"""Compiling this folder's kernels, whose sources the general cache key does not cover."""

import hashlib
from pathlib import Path

from trimtab.kernels import compile as general

_SOURCES = hashlib.sha256(
    b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:10]


def kernel(function: general.Function) -> general.Function:
    function.__qualname__ += f"_{_SOURCES}"
    return general.kernel(function)
