"""The decorators that compile kernels: Numba's flags, deferred optimisation and notices."""

import gc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba import types
from numba.core import event
from numba.core.compiler import Compiler

from trimtab.jit.cache import keep_on_disk
from trimtab.jit.digest import digest
from trimtab.notify import announce

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only fast-math flag: `nnan` would break the tests for missing samples,
# and `reassoc` the tests for cancellation. `nogil` lets threads run kernels side by side.
_FLAGS = {"fastmath": {"contract"}, "nogil": True, "error_model": "numpy"}
_NO_WRAPPERS = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_STEPS = ("_final_module", "_optimize_final_module", "_finalize_final_module")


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


def summation(function: Function) -> Function:
    """A helper that is one sum, whose terms may be added in any order so that it vectorises."""
    return _inner(function, forceinline=True, fastmath={"contract", "reassoc"})


def _outer(function: Function, **flags: Any) -> Function:
    function.__qualname__ += f"_{digest(Path(function.__code__.co_filename))}"
    compiled = numba.njit(**_FLAGS | flags)(function)
    keep_on_disk(compiled, function)
    return cast(Function, compiled)


def _inner(function: Function, **flags: Any) -> Function:
    compiled = numba.njit(**_NO_WRAPPERS | _FLAGS | flags)(function)
    _defer(compiled)
    return cast(Function, compiled)


def _defer(compiled: Any) -> None:
    """Leave a helper's optimisation to its callers, and do not specialise it on literal values."""
    if hasattr(compiled, "_compiler"):
        compiled._compiler.pipeline_class = _Deferred
    if hasattr(compiled, "get_call_template"):
        template = compiled.get_call_template
        compiled.get_call_template = lambda given, named: template(
            tuple(map(types.unliteral, given)), named
        )


class _Deferred(Compiler):  # type: ignore[misc]
    """A pipeline that stops at LLVM IR, with no module-level optimisation or machine code.

    Numba would optimise it, and all that it calls, and make machine code that nothing runs. That
    is most of the wait where calls nest deeply. The `_STEPS` are private to Numba, and a version
    that lacks one compiles in its usual way.
    """

    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        library = target.codegen().create_library("helper")
        if all(hasattr(library, name) for name in _STEPS):
            library._optimize_final_module = lambda: None
            library._finalize_final_module = partial(_finish, library)
        super().__init__(typing, target, library, *rest)


def _finish(library: Any) -> None:
    """Give the execution engine only the globals that hold each function's Numba environment."""
    whole = library._final_module
    notes = [str(one) for one in whole.global_variables if "NumbaEnv" in one.name]
    library._final_module = binding.parse_assembly("\n".join(notes))
    library._final_module.triple = whole.triple
    type(library)._finalize_final_module(library)
    library._final_module = whole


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
