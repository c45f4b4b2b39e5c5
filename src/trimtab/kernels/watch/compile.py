"""Compiling this folder's kernels, whose sources the general cache key does not cover."""

import hashlib
from pathlib import Path

from trimtab.kernels import compile as general

_FILES = sorted(Path(__file__).parent.glob("*.py"))
_KEY = hashlib.sha256(b"".join(map(Path.read_bytes, _FILES))).hexdigest()[:10]


def kernel(function: general.Function) -> general.Function:
    """A kernel that cannot allocate, so that Numba need not count references to its arrays."""
    function.__qualname__ += f"_{_KEY}"
    compiled = general.kernel(function)
    getattr(compiled, "targetoptions", {})["_nrt"] = False
    return compiled
