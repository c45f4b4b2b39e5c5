"""LLVM's part of compiling, arranged so that each function is optimised only where it will run.

Numba optimises a function alone, again with all that it calls, and makes machine code of that; and
it does the same for each caller in turn. Here a helper is only tidied. Its kernel links every
helper once, however deeply the calls nest, and is optimised once.
"""

from functools import cached_property
from typing import Any

from llvmlite import binding
from numba.core.codegen import CPUCodegen, JITCodeLibrary

# Numba 0.61 has LLVM's older pass manager, and there its own passes are kept.
_NEW_PASSES = hasattr(CPUCodegen, "_pass_builder")


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _run(self, module: Any, *passes: str) -> None:
        manager = binding.create_new_module_pass_manager()
        for name in passes:
            getattr(manager, f"add_{name}_pass")()
        manager.run(module, self._codegen._pass_builder())

    def _optimize_functions(self, module: Any) -> None:
        if _NEW_PASSES:
            module.data_layout = self._codegen._data_layout
            self._run(module, "sroa", "simplify_cfg")
        else:
            super()._optimize_functions(module)

    def _link_callees(self, module: Any) -> None:
        for one in _callers_first(self._linking_libraries):
            alone = one.alone if isinstance(one, HelperLibrary) else one._get_module_for_linking()
            module.link_in(alone, preserve=True)


class HelperLibrary(_Library):
    """One helper's LLVM IR, with no machine code."""

    def finalize(self) -> None:
        self._finalized = True

    @cached_property
    def alone(self) -> Any:
        """The module for linking, without the functions that it calls."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return self._final_module

    def _get_module_for_linking(self) -> Any:
        """With all that it calls, for a caller that Numba compiles in its own way."""
        whole = self.alone.clone()
        self._link_callees(whole)
        return whole


class KernelLibrary(_Library):
    def finalize(self) -> None:
        self._link_callees(self._final_module)
        self._linking_libraries.clear()
        super().finalize()

    def _optimize_final_module(self) -> None:
        if not _NEW_PASSES:
            super()._optimize_final_module()
            return
        # Reference counts cancel once the helpers are inlined, and would stop loops vectorising.
        tidying = "always_inliner", "sroa", "instruction_combine", "simplify_cfg", "refprune"
        self._run(self._final_module, *tidying)
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


def _callers_first(libraries: list[Any]) -> list[Any]:
    """These and all that they call. The linker takes only the functions that are wanted so far."""
    done: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in done:
            for callee in library._linking_libraries if isinstance(library, HelperLibrary) else ():
                visit(callee)
            done[library] = None

    for one in libraries:
        visit(one)
    return list(reversed(done))
