"""Arithmetic on rows that are padded with zeros to a whole number of vectors.

A loop with no ragged end is short to compile and fast at any length, so one kernel serves models
of every size. An operand is any contiguous array, of which the first `length` values are used.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from trimtab.arrays import Floats
from trimtab.jit.products import aligned_zeros, mark_short, spread_over

_LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)
_FUSED = ["contract"]


def blank_rows(*shape: int) -> Floats:
    """Zeros on a vector's boundary. The last axis is padded, by at least one spare column."""
    return aligned_zeros(*shape[:-1], (shape[-1] // _LANES + 1) * _LANES)


def padded(rows: Floats) -> Floats:
    out = blank_rows(*rows.shape)
    out[..., : rows.shape[-1]] = rows
    return out


def _each_vector(
    context: Any, builder: Any, signature: Any, arguments: Any, step: Callable[..., None]
) -> None:
    """A loop that gives `step` a pointer into each array. The length is the last argument."""
    starts = [
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args, arguments, strict=True)
        if isinstance(kind, types.Array)
    ]
    length = arguments[-1]
    with cgutils.for_range_slice(builder, length.type(0), length, length.type(_LANES)) as (j, _):
        mark_short(builder)
        step(*(builder.bitcast(builder.gep(one, [j]), _VECTOR.as_pointer()) for one in starts))


def _inner(_: Any, a: Any, b: Any, length: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = cgutils.alloca_once_value(builder, _VECTOR(None))

        def step(a: Any, b: Any) -> None:
            product = builder.fmul(builder.load(a, align=8), builder.load(b, align=8), flags=_FUSED)
            builder.store(builder.fadd(builder.load(sums), product, flags=_FUSED), sums)

        _each_vector(context, builder, signature, arguments, step)
        total, lanes = builder.load(sums), _LANES
        while lanes := lanes // 2:
            half = ir.VectorType(ir.IntType(32), lanes)
            low, high = (half(list(range(first, first + lanes))) for first in (0, lanes))
            total = builder.fadd(*(builder.shuffle_vector(total, total, i) for i in (low, high)))
        return builder.extract_element(total, ir.IntType(32)(0))

    return (types.float64(a, b, types.intp), build) if a.layout == b.layout == "C" else None


def _multiple(adds: bool) -> Any:
    def multiple(_: Any, out: Any, factor: Any, a: Any, length: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            factors = spread_over(builder, _VECTOR, arguments[1])

            def step(out: Any, a: Any) -> None:
                value = builder.fmul(factors, builder.load(a, align=8), flags=_FUSED)
                if adds:
                    value = builder.fadd(builder.load(out, align=8), value, flags=_FUSED)
                builder.store(value, out, align=8)

            _each_vector(context, builder, signature, arguments, step)
            return context.get_dummy_value()

        signature = types.none(out, types.float64, a, types.intp)
        return (signature, build) if out.layout == a.layout == "C" else None

    return intrinsic(multiple)


# inner(a, b, length) is a·b.
inner: Callable[[Floats, Floats, int], float] = intrinsic(_inner)
# set_multiple(out, factor, a, length) is out = factor * a, and add_multiple is out += factor * a.
set_multiple: Callable[[Floats, float, Floats, int], None] = _multiple(adds=False)
add_multiple: Callable[[Floats, float, Floats, int], None] = _multiple(adds=True)
