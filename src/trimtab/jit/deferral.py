"""Shorter compile times: a helper is optimised only as a part of the kernel that calls it."""

from functools import partial
from typing import Any

from llvmlite import binding
from numba import types
from numba.core.compiler import Compiler

# These are private to Numba. A version that lacks one compiles in its usual way.
_STEPS = ("_final_module", "_optimize_final_module", "_finalize_final_module")


def defer(compiled: Any) -> None:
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
    is most of the wait where calls nest deeply.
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
