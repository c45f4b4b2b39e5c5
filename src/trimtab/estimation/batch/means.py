"""The filtered and smoothed means of many series that share their gaps, and so their gains.

The covariance recursion runs once, in `conventional_filter`. Each series then needs only

    z = y − H x        x ← x + K z        x ← F x + drive

and for smoothing the recursion for r in `smoother`. Each row here holds one quantity of `LANES`
series, one a vector lane. The series are transposed into such rows, and back, a tile of samples at
a time, which stays in the cache.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.compile import lean_kernel
from trimtab.jit.matrices import Matrix, matrices, product
from trimtab.jit.staging import Array, Flag, branches, loop, staged
from trimtab.jit.tiles import LANES, TILE, fence, gather, prefetch, scatter
from trimtab.jit.vectors import Size, aligned_zeros, at, short
from trimtab.model.system import System, Trace

_STRIP = 8  # The lanes that a step holds in registers at once


class SeriesArrays(NamedTuple):
    """B series. The last three are filled."""

    smooth: bool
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
    blocks: Ints  # (any,): the series that take the lanes, one block after another


def _strips(lanes: Sequence[Array]) -> Iterator[list[Matrix]]:
    """A compiled loop over the lanes."""
    for first in loop(0, LANES, _STRIP):
        yield [Matrix.of(one, LANES).columns(first, _STRIP) for one in lanes]


def _copy(out: Matrix, A: Matrix, rows: int) -> None:
    for i in range(rows):
        out.put_row(i, A.row(i))


@staged
def _step(
    size: Size, sensors: Size, lanes: Sequence[Array], shared: Sequence[Array], smooth: Flag
) -> None:
    """Take x from its prior at one sample to the next one's, and z from reading to innovation.

    For the smoother, the innovation is whitened.
    """
    n, m = len(size), len(sensors)
    F, H, T, gain, seen = matrices(shared, n, n, m, n, m)
    for x, squares, z, drive, mean in _strips(lanes):
        innovation, present = product(H, x, (m, n), z, sign=-1.0), z.blank(m)
        for i in range(m):
            present.put_row(i, innovation.row(i).where(seen[0, i].is_number()))
        white, total = product(T, present, (m, m)), squares.row(0)
        for row in map(white.row, range(m)):
            total += row * row
        updated = product(gain.T, white, (n, m), x)
        squares.put_row(0, total)
        for smoothing in branches(smooth):
            _copy(z, white if smoothing else innovation, m)
        _copy(mean, updated, n)
        product(F, updated, (n, n), drive, out=x)


@staged
def _step_back(size: Size, sensors: Size, lanes: Sequence[Array], shared: Sequence[Array]) -> None:
    """A Bryson–Frazier step. F leads to this sample, and `carried` is the next one's Fᵀ r."""
    n, m = len(size), len(sensors)
    F, H, T, gain, P = matrices(shared, n, n, m, n, n)
    for carried, mean, white in _strips(lanes):
        z = product(T.T, product(gain, carried, (m, n), white, sign=-1.0), (m, m))
        r = product(H.T, z, (n, m), carried)
        product(P, carried, (n, n), mean, out=mean)
        product(F.T, r, (n, n), out=carried)


def follow(system: System, trace: Trace, series: SeriesArrays, members: Ints) -> None:
    """Fill these series, which have the gaps of the filter's `trace`."""
    (samples, m), n = series.y.shape[1:], len(system.x0)
    kept = samples if series.smooth else TILE
    shapes = (n,), (n,), (), (kept, m), (kept, n), (TILE if len(series.drive) else 1, n)
    # The last series fills the spare lanes.
    blocks = np.append(members, np.full(-len(members) % LANES, members[-1])).reshape(-1, LANES)
    lanes = _Lanes._make([*(aligned_zeros(*shape, LANES) for shape in shapes), blocks])
    _follow(((0,) * n, (0,) * m), system, trace, series, lanes)


@lean_kernel
def _follow(
    sizes: tuple[Size, Size], system: System, trace: Trace, series: SeriesArrays, lanes: _Lanes
) -> None:
    samples, x, carried, squares = len(trace.mean), lanes.x, lanes.carried, lanes.squares
    (size, sensors), blocks, smooth = sizes, lanes.blocks, series.smooth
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
                _step(size, sensors, (x, squares, z, drive, mean), (F, H, T, gain, seen), smooth)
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
            _step_back(size, sensors, (carried, mean, white), (F, H, T, gain, P))
            if k % TILE == 0:
                scatter(mean, series.mean, members, k, min(TILE, samples - k))
    fence()
