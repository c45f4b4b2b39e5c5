"""The means of many series that share their gaps, and so their covariances and gains.

Each row holds one quantity of `_LANES` series, which go through each step together. The series
are turned into such rows, and back, a tile of samples at a time, which stays in the cache.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from trimtab.arrays import Floats, Ints
from trimtab.kernels.compile import lean_kernel
from trimtab.kernels.layout import System, Trace
from trimtab.kernels.products import Size, aligned_zeros, at, mark_short, short
from trimtab.kernels.symbols import Matrix, View, product, written

_LANES = 8
_TILE = 128
_STREAMS = 4  # How many series are read or written side by side


class Series(NamedTuple):
    """B series. The last three are filled."""

    y: Floats  # (B, N, m)
    drive: Floats  # (B or 1, N, n), which stands in for the system's; empty if zero
    mean: Floats  # (B, N, n)
    innovation: Floats  # (B, N, m), by the filter alone
    squares: Floats  # (B,): the sum of the squared whitened innovations


class _Lanes(NamedTuple):
    """Room for the series in hand. Each array has a last axis of `_LANES`."""

    x: Floats  # (n,)
    carried: Floats  # (n,)
    squares: Floats  # ()
    z: Floats  # (tile, m)
    drive: Floats  # (tile, n)
    mean: Floats  # (tile, n), or (N, n) for the smoother
    white: Floats  # (tile, m), or (N, m) for the smoother


def _mover(inwards: bool) -> Callable[[Floats, Floats, Ints, int, int], None]:
    def move(_: Any, rows: Any, series: Any, members: Any, first: Any, count: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            rows, series, members = (
                context.make_array(kind)(context, builder, value)
                for kind, value in zip(signature.args[:3], arguments, strict=False)
            )
            whole, (length, samples, width) = (
                cgutils.intp_t,
                cgutils.unpack_tuple(builder, series.shape),
            )
            with cgutils.for_range_slice(builder, whole(0), whole(_LANES), whole(_STREAMS)) as (
                lane,
                _,
            ):
                mark_short(builder)
                starts = []
                for i in range(_STREAMS):
                    member = builder.load(builder.gep(members.data, [builder.add(lane, whole(i))]))
                    member = builder.select(
                        builder.icmp_signed("<", member, length), member, whole(0)
                    )
                    sample = builder.add(builder.mul(member, samples), arguments[3])
                    starts.append(builder.gep(series.data, [builder.mul(sample, width)]))
                with cgutils.for_range(builder, builder.mul(arguments[4], width)) as loop:
                    mark_short(builder)
                    place = builder.add(builder.mul(loop.index, whole(_LANES)), lane)
                    apart = [builder.gep(start, [loop.index]) for start in starts]
                    _move(builder, builder.gep(rows.data, [place]), apart, inwards)
            return context.get_dummy_value()

        if rows.layout == series.layout == members.layout == "C":
            return types.none(rows, series, members, types.intp, types.intp), build
        return None

    return intrinsic(move)  # type: ignore[no-any-return]


def _move(builder: Any, together: Any, apart: list[Any], inwards: bool) -> None:
    """Between a vector and one number of each series."""
    kind = ir.VectorType(ir.DoubleType(), len(apart))
    together = builder.bitcast(together, kind.as_pointer())
    vector = kind(None) if inwards else builder.load(together, align=8)
    for lane, place in enumerate(apart):
        if inwards:
            vector = builder.insert_element(vector, builder.load(place), ir.IntType(32)(lane))
        else:
            builder.store(builder.extract_element(vector, ir.IntType(32)(lane)), place)
    if inwards:
        builder.store(vector, together, align=8)


# (rows, series, members, first, count): copy `count` samples, from sample `first` of the members'
# series, into the rows or out of them. If there is only one series, it stands for every member.
_gather, _scatter = _mover(inwards=True), _mover(inwards=False)


def _minus(A: Matrix) -> Callable[[int, Any], Any]:
    return lambda i, k: A.get(i, k) * -1.0


def _transposed(A: Matrix) -> Callable[[int, Any], Any]:
    return lambda i, k: A.get(k, i)


@written
def _step(n: int, m: int, view: View) -> None:
    """Take x from its prior at one sample to the next one's, and z from reading to innovation."""
    x, squares, z, drive, mean, white, F, H, T, gain, seen = view(*[_LANES] * 6, n, n, m, n, m)
    product(_minus(H), x, (m, n), z, out=z)
    present = z.blank(m)
    for i in range(m):
        present.put_row(i, z.row(i).where(seen.get(0, i).is_number()))
    product(T.get, present, (m, m), out=white)
    total = squares.row(0)
    for row in map(white.row, range(m)):
        total += row * row
    squares.put_row(0, total)
    product(_transposed(gain), white, (n, m), x, out=mean)
    product(F.get, mean, (n, n), drive, out=x)


@written
def _step_back(n: int, m: int, view: View) -> None:
    """A Bryson-Frazier step. F leads to this sample, and `carried` is the next one's Fᵀ r."""
    carried, mean, white, F, H, T, gain, P = view(*[_LANES] * 3, n, n, m, n, n)
    product(P.get, carried, (n, n), mean, out=mean)
    z = product(_transposed(T), product(_minus(gain), carried, (m, n), white), (m, m))
    product(_transposed(F), product(_transposed(H), z, (n, m), carried), (n, n), out=carried)


def follow(system: System, trace: Trace, series: Series, members: list[int], smooth: bool) -> None:
    """Fill these series, which have the gaps of the filter's `trace`."""
    (samples, m), n = series.y.shape[1:], len(system.x0)
    kept = samples if smooth else _TILE
    shapes = (n,), (n,), (), (_TILE, m), (_TILE, n), (kept, n), (kept, m)
    lanes = _Lanes(*(aligned_zeros(*shape, _LANES) for shape in shapes))
    # The last series fills the spare lanes.
    blocks = np.array(members + members[-1:] * (-len(members) % _LANES)).reshape(-1, _LANES)
    _follow((0,) * n, (0,) * m, system, trace, series, blocks, lanes, smooth)


@lean_kernel
def _follow(
    size: Size,
    sensors: Size,
    system: System,
    trace: Trace,
    series: Series,
    blocks: Ints,
    lanes: _Lanes,
    smooth: bool,
) -> None:
    samples, x, carried, squares = len(trace.mean), lanes.x, lanes.carried, lanes.squares
    for block in range(len(blocks)):
        members = blocks[block]
        for lane in range(_LANES):
            squares[lane] = 0.0
            for j in range(len(size)):
                short()
                x[j, lane], carried[j, lane] = system.x0[j], 0.0
        for first in range(0, samples, _TILE):
            count = min(_TILE, samples - first)
            _gather(lanes.z, series.y, members, first, count)
            if len(series.drive):
                _gather(lanes.drive, series.drive, members, first, count)
            for t in range(count):
                k, slot = first + t, first + t if smooth else t
                z, drive = at(lanes.z, t), at(lanes.drive, t)
                mean, white = at(lanes.mean, slot), at(lanes.white, slot)
                F, H = at(system.F, system.interval[k]), at(system.H, k)
                T, gain, seen = at(trace.whitener, k), at(trace.gain, k), at(trace.innovation, k)
                _step(size, sensors, (x, squares, z, drive, mean, white, F, H, T, gain, seen))
            if not smooth:
                _scatter(lanes.mean, series.mean, members, first, count)
                _scatter(lanes.z, series.innovation, members, first, count)
        for lane in range(_LANES):
            short()
            series.squares[members[lane]] = squares[lane]
        for k in range(samples - 1 if smooth else -1, -1, -1):
            mean, white = at(lanes.mean, k), at(lanes.white, k)
            F, H = at(system.F, system.interval[k - 1]), at(system.H, k)
            T, gain, P = at(trace.whitener, k), at(trace.gain, k), at(trace.covariance, k)
            _step_back(size, sensors, (carried, mean, white, F, H, T, gain, P))
            if k % _TILE == 0:
                _scatter(mean, series.mean, members, k, min(_TILE, samples - k))
