"""Calls to routines that are compiled and cached apart from their callers.

A caller reads the routine's address from a *slot*, which it knows by a symbol. So its own code is
complete without the routine's, and a `companion` can compile the one while this process compiles
the other. The slot is filled before the caller can run.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple, get_type_hints

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from trimtab.jit.companion import start_helping
from trimtab.jit.handles import Handle

_ROUTINES: dict[tuple[str, str], tuple[Any, type]] = {}  # each one's dispatcher, and what it takes
_SLOTS: dict[str, tuple["Link", ctypes.c_void_p]] = {}
_AWAITED: set["Link"] = set()  # Numba holds a lock while it compiles, so this is safe.


class Link(NamedTuple):
    """A routine, for one type of argument."""

    module: str
    name: str
    kind: Handle

    def routine(self) -> Any:
        import_module(self.module)
        return _ROUTINES[self.module, self.name][0]

    def symbol(self) -> str:
        name = f"{self.module}.{self.routine().py_func.__qualname__}.{self.kind}"
        if name not in _SLOTS:
            _SLOTS[name] = self, ctypes.c_void_p()
            binding.add_symbol(name, ctypes.addressof(_SLOTS[name][1]))
        return name

    def fill(self) -> None:
        """Load or compile the routine, and put its address in the slot."""
        routine, kinds = self.routine(), (self.kind,)
        routine.compile(kinds)
        address = types.CompileResultWAP(routine.overloads[kinds]).__wrapper_address__()
        _SLOTS[self.symbol()][1].value = address


def caller(routine: Any) -> Callable[[Any], None]:
    """What kernels call in place of `routine`, a dispatcher with a C wrapper."""
    place = routine.py_func.__module__, routine.py_func.__name__
    _ROUTINES[place] = routine, next(iter(get_type_hints(routine.py_func).values()))

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        link = Link(*place, signature.args[0])
        if link not in _AWAITED:
            link.fill()
        kind, name = ir.FunctionType(ir.VoidType(), [given[0].type]).as_pointer(), link.symbol()
        slot = builder.module.globals.get(name) or ir.GlobalVariable(builder.module, kind, name)
        builder.call(builder.load(slot), given)
        return context.get_dummy_value()

    def call(_: Any, kind: Any) -> Any:
        return (types.none(kind), build) if isinstance(kind, Handle) else None

    return intrinsic(call)  # type: ignore[no-any-return]


def links_of(library: Any) -> list[Link]:
    """Those that must be filled before this compiled code runs."""
    names = (one.name for one in library._final_module.global_variables)
    return [_SLOTS[name][0] for name in names if name in _SLOTS]


@contextmanager
def alongside(arguments: Sequence[Any], library: Callable[[], Any]) -> Iterator[None]:
    """While a kernel is compiled, let companions compile the routines that take its tuples."""
    links = [
        Link(*place, Handle(kind))
        for place, (routine, takes) in _ROUTINES.items()
        for kind in arguments
        if getattr(kind, "instance_class", None) is takes
        and (Handle(kind),) not in routine.overloads
    ]
    with ExitStack() as stack:
        waits = {link: start_helping(partial(Link.fill, link), stack) for link in links}
        _AWAITED.update(links)
        stack.callback(_AWAITED.difference_update, links)
        yield
        for link in links_of(library()):
            if finish := waits.get(link):
                finish()
            link.fill()
