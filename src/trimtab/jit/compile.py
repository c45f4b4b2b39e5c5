"""The decorators that compile kernels: Numba's flags, the pipeline and the cache."""

import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import event
from numba.core.compiler import Compiler

from trimtab.jit.cache import keep_on_disk
from trimtab.jit.digest import digest
from trimtab.jit.links import caller
from trimtab.notify import announce

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only fast-math flag: `nnan` would break the tests for missing samples,
# and `reassoc` the tests for cancellation. `nogil` lets threads run kernels side by side.
_FLAGS = {"fastmath": {"contract"}, "nogil": True, "error_model": "numpy"}
_NO_WRAPPERS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# The pipeline is built on much that is private to Numba. A later release than it was tested with
# compiles in Numba's own way, which takes some three times as long.
NEWEST_NUMBA = (0, 68)
_TESTED = numba.version_info.short <= NEWEST_NUMBA


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the result on disk."""
    return _outer(function, no_cfunc_wrapper=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that cannot allocate, so that Numba need not count references to its arrays."""
    return _outer(function, no_cfunc_wrapper=True, _nrt=False)


def addressed_kernel(function: Function) -> Function:
    """A kernel that other kernels call by address, without linking it in: see `addresses`."""
    return _outer(function, no_cfunc_wrapper=False)


def helper(function: Function) -> Function:
    """An inlined function that only kernels call. It cannot allocate, and counts no references."""
    return _inner(function, forceinline=True)


def routine(function: Function) -> Function:
    """A helper that is not inlined into its callers: for what is large or seldom run."""
    return _inner(function, forceinline=False)  # By default it is inherited from the caller.


def detached(function: Function) -> Function:
    """A large routine of one borrowed tuple, which a second process compiles: see `links`."""
    routine = _outer(function, **_NO_WRAPPERS | {"no_cfunc_wrapper": False})
    return cast(Function, caller(routine))


def summation(function: Function) -> Function:
    """A helper that is one sum, whose terms may be added in any order so that it vectorises."""
    return _inner(function, forceinline=True, fastmath={"contract", "reassoc"})


def _outer(function: Function, **flags: Any) -> Function:
    compiled = _jit(function, flags)
    keep_on_disk(compiled, function, digest(Path(function.__code__.co_filename)))
    return cast(Function, compiled)


def _inner(function: Function, **flags: Any) -> Function:
    compiled = _jit(function, _NO_WRAPPERS | flags)
    if hasattr(compiled, "get_call_template"):  # Do not compile it again for each literal value.
        template = compiled.get_call_template
        compiled.get_call_template = lambda given, named: template(
            tuple(map(types.unliteral, given)), named
        )
    return cast(Function, compiled)


def _jit(function: Function, flags: dict[str, Any]) -> Any:
    return numba.njit(pipeline_class=PIPELINE, **_FLAGS | flags)(function)


def _start_compiler(*settings: Any) -> Any:
    """A run that compiles nothing never imports ours."""
    if not _TESTED:
        return Compiler(*settings)
    from trimtab.jit.pipeline import Pipeline

    return Pipeline(*settings)


PIPELINE = cast(type[Any], _start_compiler)  # Numba asks for a class, and only calls it.


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, the first time that one of these kernels has to be compiled."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and _is_ours(compilation):
            self.announced = True
            announce("Compiling kernels. They are kept on disk for later runs.")

    def on_end(self, compilation: Any) -> None:
        pass


class _CollectorPause(event.Listener):  # type: ignore[misc]
    """Holds off the garbage collector while Numba compiles, which saves a tenth of the time."""

    depth, enabled = 0, False

    def on_start(self, compilation: Any) -> None:
        if _is_ours(compilation):  # Numba holds a lock meanwhile, so the count is safe.
            self.enabled = self.enabled if self.depth else gc.isenabled()
            self.depth += 1
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if _is_ours(compilation):
            self.depth -= 1
            if self.enabled and not self.depth:
                gc.enable()


def _is_ours(compilation: Any) -> bool:
    return (compilation.data["dispatcher"].py_func.__module__ or "").startswith("trimtab.")


event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _CollectorPause())
