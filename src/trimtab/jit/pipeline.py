"""Numba's compiler, with only the passes that a kernel needs, and the quicker forms of the rest."""

from contextlib import ExitStack
from types import CodeType
from typing import Any

from numba import _dynfunc, types
from numba.core import event, ir, ir_utils
from numba.core import typed_passes as typed
from numba.core import untyped_passes as untyped
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import AnalysisPass, PassManager, register_pass
from numba.core.cpu import CPUContext
from numba.core.environment import lookup_environment

from trimtab.jit.companion import take_offer
from trimtab.jit.handles import Handle, borrow
from trimtab.jit.inference import remembering
from trimtab.jit.libraries import HelperLibrary, KernelLibrary
from trimtab.jit.links import alongside
from trimtab.jit.lowering import Lower
from trimtab.jit.unboxing import Unboxer, is_plain


class Pipeline(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        state, flags = self.state, self.state.flags
        state.typingctx = remembering(state.typingctx, flags.get_mangle_string())
        state.targetctx.typing_context, state.given = state.typingctx, state.args
        _take_over(state)
        closures = any(isinstance(one, CodeType) for one in state.func_id.code.co_consts)
        by_address = not (flags.no_cpython_wrapper or flags.nrt) and flags.no_cfunc_wrapper
        manager = PassManager("trimtab")
        for one, wanted in (
            (untyped.TranslateByteCode, True),
            (untyped.FixupArgs, True),
            (untyped.IRProcessing, closures),
            (untyped.InlineClosureLikes, closures),
            (untyped.RewriteSemanticConstants, True),
            (untyped.DeadBranchPrune, True),
            (untyped.GenericRewrites, True),
            (untyped.MakeFunctionToJitFunction, closures),
            (untyped.ReconstructSSA, True),
            (_TakeHandles, by_address),
            (typed.NopythonTypeInference, True),
            (typed.PreLowerStripPhis, True),
            (typed.InlineOverloads, flags.nrt),
            # Code that cannot allocate has no array expressions, and no references to release.
            (typed.NopythonRewrites, flags.nrt),
            (typed.IRLegalization, flags.nrt),
            (_Lowering, True),
            (typed.NoPythonBackend, True),
        ):
            if wanted:
                manager.add_pass(one, one.__name__)
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        with ExitStack() as stack:
            stack.enter_context(event.install_listener("numba:compile", _Implementations()))
            if not self.state.flags.no_cpython_wrapper:
                take_offer()
                stack.enter_context(alongside(self.state.args, lambda: self.state.library))
            return super().compile_extra(function)


class _Implementations(event.Listener):  # type: ignore[misc]
    """Treats as helpers Numba's own implementations of what we call, such as `min`."""

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        inner = dispatcher.targetoptions.get("no_cpython_wrapper")
        if inner and dispatcher._compiler.pipeline_class is Compiler:
            dispatcher._compiler.pipeline_class = _Implementation

    def on_end(self, compilation: Any) -> None:
        pass


class _Implementation(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.flags.no_cfunc_wrapper = True
        _take_over(self.state)
        return super().define_pipelines()


def _take_over(state: Any) -> None:
    """Give one compilation our library, and our methods on its own copy of the target."""
    inner = state.flags.no_cpython_wrapper and state.flags.no_cfunc_wrapper
    kind = HelperLibrary if inner else KernelLibrary
    state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
    state.library.enable_object_caching()
    state.targetctx.__class__ = _Target


class _Target(CPUContext):  # type: ignore[misc]
    def get_python_api(self, builder: Any) -> Unboxer:
        return Unboxer(self, builder)

    def get_executable(self, library: Any, described: Any, environment: Any) -> Any:
        if isinstance(
            library, HelperLibrary
        ):  # Numba files a helper under this, and never calls it.
            module, name = described.lookup_module(), described.qualname
            return _dynfunc.make_function(module, name, "", 0, environment, (library,))
        executable = super().get_executable(library, described, environment)
        for (
            one
        ) in library._final_module.global_variables:  # The helpers' environments are here too.
            if (found := lookup_environment(one.name)) is not None:
                library.codegen.set_env(one.name, found)
        return executable


@register_pass(mutates_CFG=False, analysis_only=True)
class _TakeHandles(AnalysisPass):  # type: ignore[misc]
    """Have Python pass by address each named tuple that the kernel only borrows."""

    _name = "trimtab_take_handles"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code, used = state.func_ir, set()
        for statement in (one for block in code.blocks.values() for one in block.body):
            value = getattr(statement, "value", None)
            if not isinstance(value, ir.Arg) and not _is_borrowing(code, value):
                used |= {one.name for one in statement.list_vars()}
        state.args = tuple(
            Handle(kind)
            if isinstance(kind, types.BaseNamedTuple) and is_plain(kind) and name not in used
            else kind
            for name, kind in zip(code.arg_names, state.args, strict=True)
        )
        return False


def _is_borrowing(code: Any, value: Any) -> bool:
    if not (isinstance(value, ir.Expr) and value.op == "call"):
        return False
    callee = ir_utils.guard(code.get_definition, value.func)
    return isinstance(callee, ir.Global) and callee.value is borrow


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed.NativeLowering):  # type: ignore[misc]
    _name = "trimtab_lowering"
    lowering_class = Lower

    def run_pass(self, state: Any) -> Any:
        changed = super().run_pass(state)
        state.args = (
            state.given
        )  # The dispatcher knows the kernel by its tuples, not their handles.
        return changed
