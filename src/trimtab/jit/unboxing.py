"""Reading a kernel's tuples from Python, in a few instructions for each member.

Numba reads each member with branches of its own and builds the tuple in registers. For tuples of
dozens of arrays, that code takes as long to compile as the kernel. Here a tuple is read straight
into memory, and a `Handle` is then only its address.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.pythonapi import NativeValue, PythonAPI
from numba.np.numpy_support import as_dtype

from trimtab.jit.handles import Handle


class Unboxer(PythonAPI):  # type: ignore[misc]
    def to_native_value(self, kind: Any, given: Any) -> Any:
        contents = kind.contents if isinstance(kind, Handle) else kind
        if not (isinstance(contents, types.BaseTuple) and is_plain(contents)):
            return super().to_native_value(kind, given)
        with self.builder.goto_entry_block():
            place = self.builder.alloca(self.context.get_value_type(contents))
        self._read(contents, given, place)
        value = self.builder.load(place) if contents is kind else place
        return NativeValue(value, is_error=self.c_api_error())

    def _read(self, kind: Any, given: Any, place: Any) -> None:
        """A failure leaves a Python exception set."""
        build = self.builder
        if isinstance(kind, types.Array):
            size = cgutils.intp_t(as_dtype(kind.dtype).itemsize)
            build.call(self._array_reader(), [given, build.bitcast(place, self.voidptr), size])
        elif isinstance(kind, types.UniTuple):
            with cgutils.for_range(build, cgutils.intp_t(len(kind))) as turn:
                self._read_member(kind.dtype, given, place, turn.index)
        elif isinstance(kind, types.BaseTuple):
            for i, member in enumerate(kind):
                self._read_member(member, given, place, cgutils.int32_t(i))
        else:
            build.store(super().to_native_value(kind, given).value, place)

    def _read_member(self, kind: Any, given: Any, place: Any, i: Any) -> None:
        build = self.builder
        signature = ir.FunctionType(self.pyobj, [self.pyobj, self.py_ssize_t])
        index = self.py_ssize_t(i.constant) if isinstance(i, ir.Constant) else i
        member = build.call(self._get_function(signature, "PyTuple_GetItem"), [given, index])
        self._read(kind, member, build.gep(place, [cgutils.int32_t(0), i], inbounds=True))

    def _array_reader(self) -> Any:
        """The module's one function that reads an array, whose items must have a given size."""
        signature = ir.FunctionType(ir.VoidType(), [self.pyobj, self.voidptr, cgutils.intp_t])
        function = cgutils.get_or_insert_function(self.module, signature, "read_array")
        if function.is_declaration:
            function.linkage = "internal"
            function.attributes.add("noinline")
            build = ir.IRBuilder(function.append_basic_block())
            api, (given, place, size) = PythonAPI(self.context, build), function.args
            counted = self.context.enable_nrt
            adapt = api.nrt_adapt_ndarray_from_python if counted else api.numba_array_adaptor
            failed = cgutils.is_not_null(build, adapt(given, place))
            # Every array's descriptor begins alike, whatever its type.
            layout = self.context.make_array(types.float64[::1])
            start = build.bitcast(
                place, self.context.get_value_type(types.float64[::1]).as_pointer()
            )
            wrong = build.icmp_unsigned("!=", layout(self.context, build, ref=start).itemsize, size)
            with build.if_then(build.select(failed, failed, wrong), likely=False):
                api.err_set_string("PyExc_TypeError", "an array is not of the kernel's type")
            build.ret_void()
        return function


def is_plain(kind: Any) -> bool:
    """Whether it is made of arrays and numbers alone, which need no cleaning up after a call."""
    if isinstance(kind, types.BaseTuple):
        return all(map(is_plain, kind))
    return isinstance(kind, types.Array | types.Integer | types.Float | types.Boolean)
