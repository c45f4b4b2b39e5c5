"""Tiles of samples, moved between series (B, N, width) and rows that hold `LANES` series each.

Memory is what limits many series, so readings are asked for a tile ahead, and results are written
past the cache, which spares reading the lines that they replace.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from trimtab.arrays import Floats, Ints
from trimtab.jit.products import Size, mark_short

LANES = 16
TILE = 2 * LANES  # samples

_SIDE = 4  # Of the squares that are turned: so many series, by so many numbers of each
_LINE = 8  # The numbers in a line of the cache
_WHOLE, _INT = cgutils.intp_t, ir.IntType(32)
_PIECE = ir.VectorType(ir.DoubleType(), _SIDE).as_pointer()


def blank_series(*shape: int) -> Floats:
    """An empty array that starts on a line of the cache, as it must to be written past it."""
    block = np.empty(math.prod(shape) + _LINE)
    return block[-block.ctypes.data // 8 % _LINE :][: math.prod(shape)].reshape(shape)


def _start(builder: Any, series: Any, member: Any, sample: Any) -> Any:
    """Where a member's sample is. If there is only one series, it stands for every member."""
    length, samples, width = cgutils.unpack_tuple(builder, series.shape)
    member = builder.select(builder.icmp_signed("<", member, length), member, _WHOLE(0))
    sample = builder.add(builder.mul(member, samples), sample)
    return builder.gep(series.data, [builder.mul(sample, width)])


def _mover(inwards: bool) -> Callable[[Floats, Floats, Ints, int, int], None]:
    def move(_: Any, rows: Any, series: Any, members: Any, first: Any, count: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            rows, series, members = (
                context.make_array(kind)(context, builder, value)
                for kind, value in zip(signature.args[:3], arguments, strict=False)
            )
            numbers = builder.mul(arguments[4], builder.extract_value(series.shape, 2))
            with cgutils.for_range_slice(builder, *map(_WHOLE, (0, LANES, _SIDE))) as (lane, _):
                mark_short(builder)
                group = builder.gep(members.data, [lane])
                four = (builder.load(builder.gep(group, [_WHOLE(i)])) for i in range(_SIDE))
                starts = [_start(builder, series, member, arguments[3]) for member in four]
                _move(builder, builder.gep(rows.data, [lane]), starts, numbers, inwards)
            return context.get_dummy_value()

        if rows.layout == series.layout == members.layout == "C":
            return types.none(rows, series, members, types.intp, types.intp), build
        return None

    return intrinsic(move)  # type: ignore[no-any-return]


def _move(builder: Any, rows: Any, starts: list[Any], numbers: Any, inwards: bool) -> None:
    """Between `_SIDE` lanes of the rows and as many series: whole squares, and then the rest."""

    def places(j: Any) -> tuple[Any, list[Any]]:
        row = builder.gep(rows, [builder.mul(j, _WHOLE(LANES))])
        return row, [builder.gep(start, [j]) for start in starts]

    squared, aligned = builder.and_(numbers, _WHOLE(-_SIDE)), _all_aligned(builder, starts)
    with cgutils.for_range_slice(builder, _WHOLE(0), squared, _WHOLE(_SIDE)) as (j, _):
        mark_short(builder)
        row, apart = places(j)
        together = [builder.gep(row, [_WHOLE(i * LANES)]) for i in range(_SIDE)]
        if inwards:
            _store(builder, _turned(builder, apart), together)
        else:
            square = _turned(builder, together)
            with builder.if_else(aligned) as branches:
                for branch, streaming in zip(branches, (True, False), strict=True):
                    with branch:
                        _store(builder, square, apart, streaming=streaming)
    with cgutils.for_range_slice(builder, squared, numbers, _WHOLE(1)) as (j, _):
        mark_short(builder)
        row, apart = places(j)
        for lane, place in enumerate(apart):
            own = builder.gep(row, [_WHOLE(lane)])
            builder.store(builder.load(place if inwards else own), own if inwards else place)


def _all_aligned(builder: Any, places: list[Any]) -> Any:
    bits = _WHOLE(0)
    for place in places:
        bits = builder.or_(bits, builder.ptrtoint(place, _WHOLE))
    return builder.icmp_unsigned("==", builder.and_(bits, _WHOLE(8 * _SIDE - 1)), _WHOLE(0))


def _turned(builder: Any, places: list[Any]) -> list[Any]:
    """The transpose of the square whose rows start at these four places."""

    def shuffled(one: Any, other: Any, j: int, apart: tuple[int, ...]) -> Any:
        return builder.shuffle_vector(one, other, ir.VectorType(_INT, 4)([j + i for i in apart]))

    a, b, c, d = (builder.load(builder.bitcast(place, _PIECE), align=8) for place in places)
    halves = ([shuffled(*two, j, (0, 1, 4, 5)) for two in ((a, c), (b, d))] for j in (0, 2))
    return [shuffled(one, other, j, (0, 4, 2, 6)) for one, other in halves for j in (0, 1)]


def _store(builder: Any, pieces: list[Any], places: list[Any], *, streaming: bool = False) -> None:
    for piece, place in zip(pieces, places, strict=True):
        target = builder.bitcast(place, _PIECE)
        store = builder.store(piece, target, align=8 * _SIDE if streaming else 8)
        if streaming:
            store.set_metadata("nontemporal", builder.module.add_metadata([_INT(1)]))


def _prefetch(_: Any, width: Any, series: Any, member: Any, first: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        array = context.make_array(series)(context, builder, arguments[1])
        start = _start(builder, array, *arguments[2:])
        kind = ir.FunctionType(ir.VoidType(), [start.type, _INT, _INT, _INT])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        for j in range(0, len(width) * LANES, _LINE):  # To read, into the second level, as data
            builder.call(hint, [builder.gep(start, [_WHOLE(j)]), *map(_INT, (0, 2, 1))])
        return context.get_dummy_value()

    return types.none(width, series, types.intp, types.intp), build


def _fence(_: Any) -> Any:
    def build(context: Any, builder: Any, *_: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.none(), build


# (rows, series, members, first, count): copy `count` samples, from sample `first` of the members'
# series, into the rows or out of them.
gather, scatter = _mover(inwards=True), _mover(inwards=False)
# prefetch(width, series, member, first) asks for `LANES` samples, harmlessly if past the end.
prefetch: Callable[[Size, Floats, int, int], None] = intrinsic(_prefetch)
# fence() waits until other threads can see what was scattered.
fence: Callable[[], None] = intrinsic(_fence)
