"""The means of many series that share their gaps, and so their covariances and gains.

Each vector holds one quantity of several series, so one kernel serves models of every size.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.kernels.compile import helper, lean_kernel
from trimtab.kernels.layout import System, Trace
from trimtab.kernels.products import at, copy_rows, multiply, multiply_transposed, short

LANES = 8
_WIDE = (0,) * LANES


class Series(NamedTuple):
    """B series. The last three are filled. An axis marked * may have length 1, as in `layout`."""

    y: Floats  # (B, N, m)
    drive: Floats  # (B*, N*, n), which stands in for the system's
    mean: Floats  # (B, N, n)
    innovation: Floats  # (B, N, m), by the filter alone
    squares: Floats  # (B,): the sum of the squared whitened innovations


class Lanes(NamedTuple):
    """Room for the series in hand."""

    x: Floats  # (n, LANES)
    z: Floats  # (m, LANES)
    mean: Floats  # (N*, n, LANES)
    white: Floats  # (N*, m, LANES)
    squares: Floats  # (LANES,)


def blank_lanes(kept: int, n: int, m: int) -> Lanes:
    """The smoother keeps every sample, and the filter one."""
    shapes = (n,), (m,), (kept, n), (kept, m), ()
    return Lanes(*(np.zeros((*shape, LANES)) for shape in shapes))


@helper
def _scatter(out: Floats, members: Ints, k: int, rows: Floats) -> None:
    for i in range(len(rows)):
        short()
        for lane in range(LANES):
            out[members[lane], k, i] = rows[i, lane]


@helper
def _forward(
    system: System, trace: Trace, series: Series, members: Ints, lanes: Lanes, smooth: bool
) -> None:
    x, z = lanes.x, lanes.z
    for j in range(len(x)):
        short()
        for lane in range(LANES):
            x[j, lane], lanes.squares[lane] = system.x0[j], 0.0
    for k in range(len(trace.mean)):
        mean, white, T = at(lanes.mean, k), at(lanes.white, k), at(trace.whitener, k)
        for i in range(len(z)):
            short()
            for lane in range(LANES):
                z[i, lane] = series.y[members[lane], k, i]
        multiply(_WIDE, z, 1.0, -1.0, at(system.H, k), x)
        if not smooth:
            _scatter(series.innovation, members, k, z)
        for i in range(len(z)):
            short()
            if math.isnan(trace.innovation[k, i]):
                for lane in range(LANES):
                    z[i, lane] = 0.0
        multiply(_WIDE, white, 0.0, 1.0, T, z)
        copy_rows(_WIDE, mean, x)
        multiply_transposed(_WIDE, mean, 1.0, 1.0, at(trace.gain, k), white)
        for i in range(len(z)):
            short()
            for lane in range(LANES):
                lanes.squares[lane] += white[i, lane] * white[i, lane]
        if not smooth:
            _scatter(series.mean, members, k, mean)
        for j in range(len(x)):
            short()
            for lane in range(LANES):
                x[j, lane] = at(at(series.drive, members[lane]), k)[j]
        multiply(_WIDE, x, 1.0, 1.0, at(system.F, system.interval[k]), mean)
    for lane in range(LANES):
        series.squares[members[lane]] = lanes.squares[lane]


@helper
def _backward(system: System, trace: Trace, series: Series, members: Ints, lanes: Lanes) -> None:
    """The Bryson-Frazier recursion. A sample's mean, once given out, makes room for its r."""
    carried, z = lanes.x, lanes.z
    for j in range(len(carried)):
        short()
        for lane in range(LANES):
            carried[j, lane] = 0.0
    for k in range(len(trace.mean) - 1, -1, -1):
        mean, white = at(lanes.mean, k), at(lanes.white, k)
        multiply(_WIDE, mean, 1.0, 1.0, at(trace.covariance, k), carried)
        _scatter(series.mean, members, k, mean)
        if k:
            multiply(_WIDE, white, 1.0, -1.0, at(trace.gain, k), carried)
            multiply_transposed(_WIDE, z, 0.0, 1.0, at(trace.whitener, k), white)
            copy_rows(_WIDE, mean, carried)
            multiply_transposed(_WIDE, mean, 1.0, 1.0, at(system.H, k), z)
            F = at(system.F, system.interval[k - 1])
            multiply_transposed(_WIDE, carried, 0.0, 1.0, F, mean)


@lean_kernel
def follow(
    system: System, trace: Trace, series: Series, members: Ints, lanes: Lanes, smooth: bool
) -> None:
    """Fill the series `members` (any, LANES), which have the gaps of the filter's `trace`."""
    for block in range(len(members)):
        _forward(system, trace, series, members[block], lanes, smooth)
        if smooth:
            _backward(system, trace, series, members[block], lanes)
