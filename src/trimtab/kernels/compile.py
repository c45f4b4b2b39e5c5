"""How every kernel is compiled: the flags, the disk cache, and word to the user meanwhile."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from trimtab.kernels.cache import keep_on_disk
from trimtab.kernels.sources import digest
from trimtab.notify import announce

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only general liberty: `nnan` would break the tests for missing samples,
# and `reassoc` the tests for cancellation. `nogil` lets threads run kernels side by side.
_FLAGS = {"fastmath": {"contract"}, "nogil": True, "error_model": "numpy"}
_INLINED = {
    "_nrt": False,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the result on disk."""
    function.__qualname__ += f"_{digest(Path(function.__code__.co_filename))}"
    compiled = numba.njit(**_FLAGS)(function)
    keep_on_disk(compiled, function)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """A kernel that cannot allocate, so that Numba need not count references to its arrays."""
    compiled = kernel(function)
    getattr(compiled, "targetoptions", {}).update(_nrt=False, no_cfunc_wrapper=True)
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It cannot allocate, so views cost it nothing."""
    return cast(Function, numba.njit(**_INLINED, **_FLAGS)(function))


def summation(function: Function) -> Function:
    """A helper that is one sum, whose terms may be added in any order so that it vectorises."""
    flags = _FLAGS | {"fastmath": {"contract", "reassoc"}}
    return cast(Function, numba.njit(**_INLINED, **flags)(function))


class _Herald(event.Listener):  # type: ignore[misc]
    """Explains the wait, the first time that one of these kernels has to be compiled."""

    spoken = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.spoken and module.startswith(__package__):
            self.spoken = True
            announce("Compiling kernels. They are kept on disk for later runs.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Herald())
