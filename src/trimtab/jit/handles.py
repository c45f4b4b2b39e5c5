"""Passing a named tuple of arrays by its address.

Numba passes one by value, as hundreds of words, which is slow to run and slower still to compile.
"""

import zlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from trimtab.jit import staging
from trimtab.jit.staging import staged

_Tuple = TypeVar("_Tuple")


class Handle(types.Type):  # type: ignore[misc]
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        layout = zlib.crc32(contents.name.encode())  # The name goes into the symbols of its users.
        super().__init__(f"handle({contents.instance_class.__name__}, {layout:x})")

    @property
    def key(self) -> Any:
        return self.contents._code  # Types are interned, and a large one is slow to hash.


@register_model(Handle)
class _HandleModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Handle) -> None:
        super().__init__(manager, kind, manager.lookup(kind.contents).get_value_type().as_pointer())


@infer_getattr
class _HandleAttributes(AttributeTemplate):  # type: ignore[misc]
    key = Handle

    def generic_resolve(self, kind: Handle, name: str) -> Any:
        field = kind.contents.types[kind.contents.fields.index(name)]
        return Handle(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Handle)  # type: ignore[untyped-decorator]
def _field(_: Any, builder: Any, kind: Handle, handle: Any, name: str) -> Any:
    index = kind.contents.fields.index(name)
    address = cgutils.gep_inbounds(builder, handle, 0, index)
    if isinstance(kind.contents.types[index], types.BaseNamedTuple):
        return address
    value = builder.load(address)
    # No store to an array can change where it lies, so the compiler may keep that in registers.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _borrow(_: Any, contents: Any) -> Any:
    if isinstance(contents, Handle):  # A kernel's own argument may be one already: see `pipeline`.
        return contents(contents), lambda _context, _builder, _signature, given: given[0]

    def emit(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return cgutils.alloca_once_value(builder, given[0])

    return Handle(contents)(contents), emit


# borrow(arrays) is a pointer to the tuple that has the same attributes, and is valid until the
# caller returns. Pass it only to routines that begin with `apart()`.
borrow = cast(Callable[[_Tuple], _Tuple], intrinsic(_borrow))


@staged
def apart() -> None:
    """Mark the routine that calls this `noinline`."""
    staging.builder().function.attributes.add("noinline")
