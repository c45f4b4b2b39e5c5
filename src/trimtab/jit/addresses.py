"""Calling compiled code by its address, so that it is not compiled again into every caller.

The code may be an `addressed_kernel`, generated Python source, or a staged function. An address is
an integer, so one kernel can call any model's equations.
"""

import functools
import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from trimtab.arrays import Ints
from trimtab.jit.cache import keep_on_disk, kept
from trimtab.jit.compile import PIPELINE
from trimtab.jit.digest import digest
from trimtab.jit.staging import DOUBLE, Array, Number, emitting

PACKED_WORDS = 256
_Value = TypeVar("_Value")


def address_of(compiled: Any, *examples: Any) -> int:
    """Of an `addressed_kernel`, compiled for arguments of the same types as these."""
    kinds = tuple(map(numba.typeof, examples))
    compiled.compile(kinds)
    address: int = types.CompileResultWAP(compiled.overloads[kinds]).__wrapper_address__()
    assert address, "only an addressed kernel has a C wrapper"
    return address


def _caller(result: Any, emitted: Any) -> Any:
    def call(_: Any, address: Any, *given: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[1])
            kind = ir.FunctionType(emitted, [value.type for value in values])
            returned = builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
            return context.get_dummy_value() if result == types.none else returned

        return result(types.intp, types.StarArgTuple.from_types(given)), build

    return intrinsic(call)


def _pointer(_: Any, array: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return (types.CPointer(array.dtype)(array), build) if array.layout == "C" else None


# In a kernel, call(address, *arguments) runs code that returns nothing, and call_for_flag code that
# returns a boolean. Nothing is checked or converted: the types must be exactly the callee's.
call: Callable[..., None] = _caller(types.none, ir.VoidType())
call_for_flag: Callable[..., bool] = _caller(types.boolean, ir.IntType(1))
# pointer(array) is the argument for a C function: the address of a contiguous array's first value.
pointer: Callable[[Any], Any] = intrinsic(_pointer)


def packing(example: _Value) -> tuple[Callable[[Ints, _Value], None], Callable[[Ints], _Value]]:
    """`store(words, value)` and `load(words)`, by which kernels keep a tuple in a row of integers.

    The tuple has the example's type, and the row `PACKED_WORDS` entries. The tuple's arrays are
    borrowed: Python must keep them alive.
    """
    kind = numba.typeof(example)

    def place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        layout = context.get_value_type(kind)
        assert context.get_abi_sizeof(layout) <= 8 * PACKED_WORDS
        words = context.make_array(signature.args[0])(context, builder, arguments[0])
        return builder.bitcast(words.data, layout.as_pointer())

    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = _borrowed(context, builder, kind, arguments[1])
        builder.store(value, place(context, builder, signature, arguments))

    def load(context: Any, builder: Any, *rest: Any) -> Any:
        return builder.load(place(context, builder, *rest))

    storing = intrinsic(lambda _, words, value: (types.none(words, kind), store))
    return storing, intrinsic(lambda _, words: (kind(words), load))


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with arrays that hold no reference, since an argument's ends with the call."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    for i, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        part = _borrowed(context, builder, member, builder.extract_value(value, i))
        value = builder.insert_value(value, part, i)
    return value


@functools.cache  # Kernels hold only an address, so the code must live as long as the process.
def compile_source(source: str, name: str) -> Any:
    """The function `name` of three float64 pointers, from source that Trimtab has generated.

    The source may use `math` and `np`. The result has an `address`, and is kept on disk.
    """
    scope: dict[str, Any] = {"__name__": __name__, "math": math, "np": np}
    exec(compile(source, "<equations>", "exec"), scope)
    signature = (types.CPointer(types.float64),) * 3, types.void
    compiled = CFunc(scope[name], signature, {}, {"error_model": "numpy"}, PIPELINE)
    version = hashlib.sha256((digest(Path(__file__)) + source).encode()).hexdigest()[:32]
    keep_on_disk(compiled, scope[name], version)
    compiled.compile()
    return compiled


class NativeModule:
    """Staged functions given straight to LLVM, which takes milliseconds where Numba takes seconds.

    Their code lasts as long as this object. `lanes` is the number of float64 values in one of this
    processor's vectors.
    """

    def __init__(self) -> None:
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # Some systems do not say.
            features = ""
        target = binding.Target.from_triple(binding.get_process_triple())
        processor = binding.get_host_cpu_name()
        self._machine = target.create_target_machine(processor, features, opt=2, jit=True)
        self.module = ir.Module()
        self.module.triple = self._machine.triple
        self._target = self._machine.triple, processor, features, binding.llvm_version_info
        self.lanes = 8 if "+avx512f" in features else 4

    @contextmanager
    def function(self, name: str, stride: int) -> Iterator[tuple[Array, Array, Number]]:
        """Write a function of a `pointer` to rows `stride` apart, one to a row, and a float.

        No product in it is fused with a sum, so it gives the same bits on any processor.
        """
        kind = ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()] * 2 + [DOUBLE])
        function = ir.Function(self.module, kind, name)
        builder = ir.IRBuilder(function.append_basic_block())
        with emitting(builder, fused=False):
            rows, row, number = function.args
            yield Array(rows, (), (stride, 1)), Array(row, (), (0, 1)), Number(number)
        builder.ret_void()

    def compile(self) -> Callable[[str], int]:
        """Returns the look-up from a function's name to its address."""
        parsed = binding.parse_assembly(str(self.module))
        self._engine = binding.create_mcjit_compiler(parsed, self._machine)
        self._engine.finalize_object()
        return self._engine.get_function_address  # type: ignore[no-any-return]

    def load(self, key: str, write: Callable[[], None]) -> Callable[[str], int]:
        """`write` the functions and `compile` them, unless their code is on disk under this key."""

        def make() -> bytes:
            write()
            return bytes(self._machine.emit_object(binding.parse_assembly(str(self.module))))

        code = binding.ObjectFileRef.from_data(kept(f"{self._target} {key}", make))
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), self._machine)
        self._engine.add_object_file(code)
        self._engine.finalize_object()
        return self._engine.get_function_address  # type: ignore[no-any-return]
