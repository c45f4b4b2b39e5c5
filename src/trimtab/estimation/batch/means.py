"""The filtered and smoothed means of many series that share their gaps, and so their gains.

The covariance recursion runs once, on the first series. Each series then needs only

    z = y − H x        x ← x + K z        x ← F x + drive

and for smoothing the recursion for r in `smoother`. Each row here holds one quantity of `LANES`
series, one a vector lane. The series are transposed into such rows, and back, a tile of samples at
a time, which stays in the cache.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.compile import lean_kernel
from trimtab.jit.matrices import Matrix, matrices, product, row_of, weighted_sum
from trimtab.jit.processors import register_lanes
from trimtab.jit.staging import Array, Integer, Number, Row, loop, raw, seldom, staged
from trimtab.jit.tiles import LANES, TILE, Tiles, fence
from trimtab.jit.vectors import Size, aligned_zeros
from trimtab.model.system import System, Trace


class SeriesArrays(NamedTuple):
    """B series. The last three are filled."""

    smooth: bool
    y: Floats  # (B, N, m)
    drive: Floats  # (B or 1, N, n), which stands in for the system's; empty if zero
    mean: Floats  # (B, N, n)
    innovation: Floats  # (B, N, m), by the filter alone
    squares: Floats  # (B,): Σ of the squared whitened innovations; NaN if a series fails


# The sizes, the arrays that all series share, those of `SeriesArrays`, and the members
_Job = tuple[tuple[Size, Size], tuple[Any, ...], tuple[Any, ...], Ints]


def follow(system: System, trace: Trace, series: SeriesArrays, members: Ints) -> None:
    """Fill these series, which should have the gaps of the filter's `trace`."""
    (samples, m), n, (smooth, *arrays) = series.y.shape[1:], len(system.x0), series
    updates = trace.innovation, trace.whitener, trace.gain, trace.covariance
    shared = system.interval, system.F, system.H, system.x0, *updates
    job = ((0,) * n, (0,) * m), shared, tuple(arrays), members
    if smooth:
        room = aligned_zeros(samples * (n + m), LANES, allocate=np.empty)
        _smooth(job, room[: samples * n], room[samples * n :])
    else:
        _filter(job)


@lean_kernel
def _filter(job: _Job) -> None:
    _filter_blocks(job)


@lean_kernel
def _smooth(job: _Job, means: Floats, whites: Floats) -> None:
    _smooth_blocks(job, means, whites)


@staged
def _filter_blocks(job: Any) -> None:
    for block in _blocks(job):
        means, z = Matrix.blank(TILE * block.n, LANES), Matrix.blank(TILE * block.m, LANES)
        for first, count in block.tiles():
            block.forwards(first, count, means, z, whiten=False)
            block.mean.scatter(means, first, count)
            block.innovation.scatter(z, first, count)


@staged
def _smooth_blocks(job: Any, all_means: Array, all_whites: Array) -> None:
    means, whites = Matrix.of(all_means, LANES), Matrix.of(all_whites, LANES)
    for block in _blocks(job):
        n, m, carried = block.n, block.m, _filled([Number.constant(0.0)] * block.n)
        for first, count in block.tiles():
            block.forwards(
                first, count, means.after(first * n), whites.after(first * m), whiten=True
            )
        for done in loop(0, block.samples):
            k = block.samples - done - 1
            block.step_back(k, carried, means.after(k * n), whites.after(k * m))
            with seldom(k % TILE < 1):
                block.mean.scatter(means.after(k * n), k, (block.samples - k).at_most(TILE))


def _blocks(job: Any) -> Iterator["_Block"]:
    """A compiled loop over the members, `LANES` at a time. The last fills the spare lanes."""
    sizes, shared, (*series, squares), members = job
    for start in loop(0, count := members.shape[0], LANES):
        lanes = [members.integer((start + i).at_most(count - 1)) for i in range(LANES)]
        yield (block := _Block(len(sizes[0]), len(sizes[1]), shared, series, lanes))
        # A state that is not finite turns its series' sum into NaN.
        states = map(block.x.row, range(block.n))
        sums = weighted_sum([Number.constant(0.0)] * block.n, states, block.squares.row(0))
        for lane, member in enumerate(lanes):
            squares[0, member] = sums[lane]
    fence()


class _Block:
    """The recursions of `LANES` series."""

    def __init__(
        self, n: int, m: int, shared: Sequence[Array], series: Sequence[Array], lanes: list[Integer]
    ) -> None:
        self.intervals, self.F, self.H, x0, *updates = shared
        self.seen, self.T, self.gain, self.P = matrices(updates, m, m, n, n)
        self.y, self.drive, self.mean, self.innovation = (
            Tiles(one, width, lanes) for one, width in zip(series, (m, n, n, m), strict=True)
        )
        self.n, self.m, self.samples = n, m, Integer(raw(series[0].shape[1]))
        self.driven, zero = Integer(raw(series[1].shape[0])).differs(0), Number.constant(0.0)
        self.x, self.squares = _filled([x0[0, j] for j in range(n)]), _filled([zero])
        self.drives = _filled([zero] * (TILE * n))

    def tiles(self) -> Iterator[tuple[Integer, Integer]]:
        """A compiled loop that gives each tile's first sample, and how many it has."""
        for first in loop(0, self.samples, TILE):
            yield first, (self.samples - first).at_most(TILE)

    def forwards(
        self, first: Integer, count: Integer, means: Matrix, z: Matrix, *, whiten: bool
    ) -> None:
        """Fill a tile's filtered means, and its innovations z."""
        n, m = self.n, self.m
        self.y.gather(z, first, count)
        with seldom(self.driven):
            self.drive.gather(self.drives, first, count)
        for t in loop(0, count):
            self._step(
                first + t, self.drives.after(t * n), means.after(t * n), z.after(t * m), whiten
            )

    def _shared(self, k: Integer, leaving: Integer) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """The F that is `leaving` a sample; and H, T and the gain at sample k."""
        n, m = self.n, self.m
        F, H = Matrix.at(self.F, self.intervals.integer(leaving), n, n), Matrix.at(self.H, k, m, n)
        return F, H, self.T.after(k * m), self.gain.after(k * m)

    def _step(self, k: Integer, drives: Matrix, means: Matrix, zs: Matrix, whiten: bool) -> None:
        """Take x from its prior at sample k to the next one's, and z from reading to innovation."""
        n, m, (F, H, T, gain) = self.n, self.m, self._shared(k, k)
        seen = [self.seen[k, i].is_number() for i in range(m)]
        for i, here in enumerate(seen):
            with seldom(~here):  # A series that has this reading does not share the gains.
                pairs = zip(zs.row(i).pieces, self.squares.row(0).pieces, strict=True)
                self.squares.put_row(0, Row([b.where(~a.is_number(), math.nan) for a, b in pairs]))
        for x, squares, drive, mean, z in _strips(self.x, self.squares, drives, means, zs):
            innovation, present = product(H, x, (m, n), z, sign=-1.0), Matrix.blank(m, z.width)
            for i, here in enumerate(seen):
                present.put_row(i, innovation.row(i).where(here))
            white, total = product(T, present, (m, m)), squares.row(0)
            for row in map(white.row, range(m)):
                total += row * row
            updated = product(gain.T, white, (n, m), x)
            product(F, updated, (n, n), drive, out=x)
            squares.put_row(0, total)
            z.put_rows(white if whiten else innovation, m)
            mean.put_rows(updated, n)

    def step_back(self, k: Integer, later: Matrix, means: Matrix, whites: Matrix) -> None:
        """A Bryson–Frazier step, which smooths the means. It takes Fᵀ r from the `later` sample."""
        n, m, (F, H, T, gain) = self.n, self.m, self._shared(k, k.where(k < 1, k - 1))
        for carried, mean, white in _strips(later, means, whites):
            z = product(T.T, product(gain, carried, (m, n), white, sign=-1.0), (m, m))
            r = product(H.T, z, (n, m), carried)
            product(self.P.after(k * n), carried, (n, n), mean, out=mean)
            product(F.T, r, (n, n), out=carried)


def _filled(numbers: Sequence[Number]) -> Matrix:
    """A row for each number, which all of the lanes hold."""
    rows, zeros = Matrix.blank(len(numbers), LANES), row_of([Number.constant(0.0)] * LANES)
    for i, number in enumerate(numbers):
        rows.put_row(i, Row([piece.like(number) for piece in zeros.pieces]))
    return rows


def _strips(*lanes: Matrix) -> Iterator[list[Matrix]]:
    """As many of the lanes as a register holds, at a time."""
    for first in loop(0, LANES, register_lanes()):
        yield [one.columns(first, register_lanes()) for one in lanes]
