"""Calls from a filter to `curves.write_tangent` by its address.

Called by name, it would be linked into each filter, and each would be compiled again for every
number of nonlinear modes. A *binding* is a row of words: the address, or 0 for a linear mode, and
then a `NonlinearMode` as compiled code lays it out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.extending import intrinsic

from trimtab.arrays import Floats, Ints
from trimtab.estimation.extended_filter import HeldInputs
from trimtab.estimation.modes.arrays import ModeDynamics, ModeSensors, NonlinearMode
from trimtab.jit.compile import address_of, helper, kernel
from trimtab.model.flow import Equations, Motion

_ARGUMENTS = types.CPointer(types.int64), types.CPointer(types.float64), types.intp, types.intp
# What the call is for: the step that leaves a sample, or the sample's readings.
MOTION, SENSING = 0, 1
_WORDS = 256


def _curve_type() -> Any:
    f1, f2, f3, f4 = (np.zeros((1,) * axes) for axes in (1, 2, 3, 4))
    equations = Equations(0, f1, 0, 0)
    held = HeldInputs(f2, f1, np.zeros(1, np.int64), f2, f2, f2)
    steps, sensors = (
        ModeDynamics(np.zeros((1, 1), np.int64), f3, f3, f3),
        ModeSensors(f4, f4, f3, f1),
    )
    return typeof(
        NonlinearMode(
            0, 0, Motion(equations, True, 0.0, 0), equations, f1, held, f2, steps, sensors
        )
    )


_CURVE = _curve_type()


def _borrowed(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The value with arrays that hold no reference: an argument's would end with the call."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    for i, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        part = _borrowed(context, builder, member, builder.extract_value(value, i))
        value = builder.insert_value(value, part, i)
    return value


@intrinsic  # type: ignore[untyped-decorator]
def _store(_: Any, words: Any, curve: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        value = _borrowed(context, builder, _CURVE, arguments[1])
        assert context.get_abi_sizeof(value.type) < 8 * _WORDS
        start = context.make_array(words)(context, builder, arguments[0]).data
        builder.store(value, builder.bitcast(start, value.type.as_pointer()))
        return context.get_dummy_value()

    return (types.none(words, curve), build) if curve == _CURVE else None


def _load(_: Any, words: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = context.get_value_type(_CURVE)
        return builder.load(builder.bitcast(arguments[0], kind.as_pointer()))

    return _CURVE(words), build


# bound_curve(words): the curve, from the pointer that the bound function is given first.
bound_curve: Callable[[Any], NonlinearMode] = intrinsic(_load)


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, binding: Any, x: Any, k: Any, purpose: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        words = context.make_array(binding)(context, builder, arguments[0]).data
        row = context.make_array(x)(context, builder, arguments[1]).data
        values = [builder.gep(words, [ir.IntType(32)(1)]), row, *arguments[2:]]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(builder.load(words), kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.none(binding, x, types.intp, types.intp), build


@helper
def linearise(bindings: Ints, mode: int, x: Floats, k: int, purpose: int) -> None:
    """If the mode is nonlinear, write its step from sample k, or its sensors there, about x."""
    if bindings[mode, 0]:
        _call(bindings[mode], x, k, purpose)


@kernel
def _keep(words: Ints, curve: NonlinearMode) -> None:
    _store(words, curve)


def bind(function: Any, curves: tuple[NonlinearMode, ...], modes: int) -> Ints:
    """A binding of the kernel for each mode. They are valid for as long as `curves` are kept."""
    bindings = np.zeros((modes, _WORDS), np.int64)
    for curve in curves:
        bindings[curve.mode, 0] = address_of(function, _ARGUMENTS)
        _keep(bindings[curve.mode, 1:], curve)
    return bindings
