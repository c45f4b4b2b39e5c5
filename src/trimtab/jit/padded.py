"""Products of small matrices whose rows are padded to whole vectors.

One compiled form serves every size of model, and a filter that grows when it takes on a fault.
Each function works on the columns from `first`, a multiple of `WIDTH`, to at least `stop`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from trimtab.arrays import Floats
from trimtab.jit.compile import helper
from trimtab.jit.vectors import short

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def spread_over(builder: Any, vector: Any, value: Any) -> Any:
    first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


class _VectorType(types.Type):  # type: ignore[misc]
    """`WIDTH` numbers in a register."""


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector = _VectorType("trimtab_vector")


def _address(context: Any, builder: Any, kind: Any, given: Any) -> Any:
    """Of entry (i, j), for the arguments (array, i, j). A 1-D array is a single row."""
    array = context.make_array(kind)(context, builder, given[0])
    return cgutils.get_item_pointer(context, builder, kind, array, given[1:3][-kind.ndim :])


@intrinsic  # type: ignore[untyped-decorator]
def _zero(_: Any) -> Any:
    return _vector(), lambda *_: _VECTOR(None)


@intrinsic  # type: ignore[untyped-decorator]
def _entry(_: Any, array: Any, i: Any, j: Any) -> Any:
    """array[i, j], without Numba's allowance for a negative index."""

    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, given))

    return types.float64(array, types.intp, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _load(_: Any, array: Any, i: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        address = _address(context, builder, array, given)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _vector(array, types.intp, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _store(_: Any, array: Any, i: Any, j: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, given: Any) -> None:
        address = _address(context, builder, array, given)
        builder.store(given[3], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return types.void(array, types.intp, types.intp, _vector), emit


@intrinsic  # type: ignore[untyped-decorator]
def _added(_: Any, total: Any, weight: Any, row: Any) -> Any:
    """total + weight * row, where the weight is a number or a vector."""

    def emit(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        factor = given[1] if weight == _vector else spread_over(builder, _VECTOR, given[1])
        term = builder.fmul(factor, given[2], flags=["contract"])
        return builder.fadd(given[0], term, flags=["contract"])

    return _vector(_vector, _vector if weight == _vector else types.float64, _vector), emit


@helper
def product(out: Floats, A: Floats, B: Floats, inner: int, rows: int, stop: int) -> None:
    """out = Aᵀ B, over the first `inner` rows of both. Rows of `out` are written in fours."""
    for j in range(0, stop, WIDTH):
        for i in range(0, rows, 4):
            a = b = c = d = _zero()
            for k in range(inner):
                short()
                row = _load(B, k, j)
                a, b = _added(a, _entry(A, k, i), row), _added(b, _entry(A, k, i + 1), row)
                c, d = _added(c, _entry(A, k, i + 2), row), _added(d, _entry(A, k, i + 3), row)
            _store(out, i, j, a)
            _store(out, i + 1, j, b)
            _store(out, i + 2, j, c)
            _store(out, i + 3, j, d)


@helper
def mix(out: Floats, weights: Floats, B: Floats, inner: int, first: int, stop: int) -> None:
    """out = weights @ B, over the first `inner` rows."""
    for j in range(first, stop, WIDTH):
        total = _zero()
        for k in range(inner):
            short()
            total = _added(total, _entry(weights, 0, k), _load(B, k, j))
        _store(out, 0, j, total)


@helper
def add(out: Floats, i: int, weight: float, B: Floats, k: int, first: int, stop: int) -> None:
    """out[i] += weight * B[k]."""
    for j in range(first, stop, WIDTH):
        short()
        _store(out, i, j, _added(_load(out, i, j), weight, _load(B, k, j)))


@helper
def sweep(out: Floats, j: int, weight: float, C: Floats, rows: int, stop: int, upper: bool) -> None:
    """out[i] += weight * C[j, i] * out[j] for each i from j + 1 to `rows`.

    If `upper`, the vectors that lie wholly below the diagonal are left out.
    """
    for c in range(j - j % WIDTH if upper else 0, stop, WIDTH):
        row = _added(_zero(), weight, _load(out, j, c))
        for i in range(j + 1, min(rows, c + WIDTH) if upper else rows):
            short()
            _store(out, i, c, _added(_load(out, i, c), _entry(C, j, i), row))


@helper
def add_all(out: Floats, B: Floats, rows: int, stop: int) -> None:
    """out += B."""
    for j in range(0, stop, WIDTH):
        for i in range(rows):
            short()
            _store(out, i, j, _added(_load(out, i, j), 1.0, _load(B, i, j)))


@helper
def put(out: Floats, i: int, weight: float, B: Floats, k: int, stop: int) -> None:
    """out[i] = weight * B[k]."""
    for j in range(0, stop, WIDTH):
        short()
        _store(out, i, j, _added(_zero(), weight, _load(B, k, j)))


@helper
def add_each(out: Floats, A: Floats, B: Floats, rows: int, stop: int) -> None:
    """out += the sum over the rows of A * B, entry by entry."""
    for j in range(0, stop, WIDTH):
        total = _load(out, 0, j)
        for k in range(rows):
            short()
            total = _added(total, _load(A, k, j), _load(B, k, j))
        _store(out, 0, j, total)


@helper
def copy(out: Floats, B: Floats, rows: int, stop: int) -> None:
    for j in range(0, stop, WIDTH):
        for i in range(rows):
            short()
            _store(out, i, j, _load(B, i, j))
