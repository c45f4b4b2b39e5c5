"""The means of many series that share their gaps, and so their covariances and gains.

Each row holds one quantity of `LANES` series, which go through each step together. The series are
turned into such rows, and back, a tile of samples at a time, which stays in the cache.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils

from trimtab.arrays import Floats, Ints
from trimtab.jit.compile import lean_kernel
from trimtab.jit.products import Size, aligned_zeros, at, mark_short, short
from trimtab.jit.symbols import Matrix, View, product, written
from trimtab.jit.tiles import LANES, TILE, fence, gather, prefetch, scatter
from trimtab.model.system import System, Trace

_STRIP = 8  # The lanes that a step holds in registers at once


class SeriesArrays(NamedTuple):
    """B series. The last three are filled."""

    y: Floats  # (B, N, m)
    drive: Floats  # (B or 1, N, n), which stands in for the system's; empty if zero
    mean: Floats  # (B, N, n)
    innovation: Floats  # (B, N, m), by the filter alone
    squares: Floats  # (B,): the sum of the squared whitened innovations


class _Lanes(NamedTuple):
    """Room for the series in hand. Each array has a last axis of `LANES`."""

    x: Floats  # (n,)
    carried: Floats  # (n,)
    squares: Floats  # ()
    z: Floats  # (TILE, m), or (N, m) for the smoother
    mean: Floats  # (TILE, n), or (N, n) for the smoother
    drive: Floats  # (TILE, n), or (1, n) of zeros


def _minus(A: Matrix) -> Callable[[int, Any], Any]:
    return lambda i, k: A.get(i, k) * -1.0


def _transposed(A: Matrix) -> Callable[[int, Any], Any]:
    return lambda i, k: A.get(k, i)


def _strips(*matrices: Matrix) -> Iterator[list[Matrix]]:
    """A compiled loop over the lanes."""
    builder = matrices[0].builder
    with cgutils.for_range_slice(builder, *map(cgutils.intp_t, (0, LANES, _STRIP))) as (first, _):
        mark_short(builder)
        yield [one.strip(first, _STRIP) for one in matrices]


def _copy(out: Matrix, A: Matrix, rows: int) -> None:
    for i in range(rows):
        out.put_row(i, A.row(i))


@written
def _step(n: int, m: int, view: View, smooth: Any) -> None:
    """Take x from its prior at one sample to the next one's, and z from reading to innovation.

    For the smoother, the innovation is whitened.
    """
    *lanes, F, H, T, gain, seen = view(*[LANES] * 5, n, n, m, n, m)
    for x, squares, z, drive, mean in _strips(*lanes):
        innovation, present = product(_minus(H), x, (m, n), z), z.blank(m)
        for i in range(m):
            present.put_row(i, innovation.row(i).where(seen.get(0, i).is_number()))
        white, total = product(T.get, present, (m, m)), squares.row(0)
        for row in map(white.row, range(m)):
            total += row * row
        updated = product(_transposed(gain), white, (n, m), x)
        squares.put_row(0, total)
        with z.builder.if_else(smooth) as branches:
            for branch, kept in zip(branches, (white, innovation), strict=True):
                with branch:
                    _copy(z, kept, m)
        _copy(mean, updated, n)
        product(F.get, updated, (n, n), drive, out=x)


@written
def _step_back(n: int, m: int, view: View) -> None:
    """A Bryson-Frazier step. F leads to this sample, and `carried` is the next one's Fᵀ r."""
    *lanes, F, H, T, gain, P = view(*[LANES] * 3, n, n, m, n, n)
    for carried, mean, white in _strips(*lanes):
        z = product(_transposed(T), product(_minus(gain), carried, (m, n), white), (m, m))
        r = product(_transposed(H), z, (n, m), carried)
        product(P.get, carried, (n, n), mean, out=mean)
        product(_transposed(F), r, (n, n), out=carried)


def follow(system: System, trace: Trace, series: SeriesArrays, members: Ints, smooth: bool) -> None:
    """Fill these series, which have the gaps of the filter's `trace`."""
    (samples, m), n = series.y.shape[1:], len(system.x0)
    kept = samples if smooth else TILE
    shapes = (n,), (n,), (), (kept, m), (kept, n), (TILE if len(series.drive) else 1, n)
    lanes = _Lanes(*(aligned_zeros(*shape, LANES) for shape in shapes))
    # The last series fills the spare lanes.
    blocks = np.append(members, np.full(-len(members) % LANES, members[-1])).reshape(-1, LANES)
    _follow((0,) * n, (0,) * m, system, trace, series, blocks, lanes, smooth)


@lean_kernel
def _follow(
    size: Size,
    sensors: Size,
    system: System,
    trace: Trace,
    series: SeriesArrays,
    blocks: Ints,
    lanes: _Lanes,
    smooth: bool,
) -> None:
    samples, x, carried, squares = len(trace.mean), lanes.x, lanes.carried, lanes.squares
    for block in range(len(blocks)):
        members = blocks[block]
        for lane in range(LANES):
            short()
            squares[lane] = 0.0
            for j in range(len(size)):
                short()
                x[j, lane], carried[j, lane] = system.x0[j], 0.0
        for first in range(0, samples, TILE):
            count, slot = min(TILE, samples - first), first if smooth else 0
            gather(at(lanes.z, slot), series.y, members, first, count)
            if len(series.drive):
                gather(lanes.drive, series.drive, members, first, count)
            for t in range(count):
                k, lane = first + t, t & (LANES - 1)
                prefetch(sensors, series.y, members[lane], k - lane + TILE)
                z, mean, drive = at(lanes.z, slot + t), at(lanes.mean, slot + t), at(lanes.drive, t)
                F, H = at(system.F, system.interval[k]), at(system.H, k)
                T, gain, seen = at(trace.whitener, k), at(trace.gain, k), at(trace.innovation, k)
                _step(size, sensors, (x, squares, z, drive, mean, F, H, T, gain, seen, smooth))
            if not smooth:
                scatter(lanes.mean, series.mean, members, first, count)
                scatter(lanes.z, series.innovation, members, first, count)
        for lane in range(LANES):
            short()
            series.squares[members[lane]] = squares[lane]
        for k in range(samples - 1 if smooth else -1, -1, -1):
            mean, white = at(lanes.mean, k), at(lanes.z, k)
            F, H = at(system.F, system.interval[k - 1]), at(system.H, k)
            T, gain, P = at(trace.whitener, k), at(trace.gain, k), at(trace.covariance, k)
            _step_back(size, sensors, (carried, mean, white, F, H, T, gain, P))
            if k % TILE == 0:
                scatter(mean, series.mean, members, k, min(TILE, samples - k))
    fence()
