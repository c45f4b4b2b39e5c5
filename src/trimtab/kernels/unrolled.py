"""The plain filter again, written out in full for one number of states and one of sensors.

It has the same tests of precision as `plain_filter`. It keeps no whitener or gain, so it needs no
square root, and it works out only the lower triangle of each covariance.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from trimtab.arrays import Floats
from trimtab.kernels.compile import lean_kernel
from trimtab.kernels.layout import System, Trace
from trimtab.kernels.plain import KEPT, LOG_TWO_PI, REMEMBERED
from trimtab.kernels.products import Size, at, short, size_of
from trimtab.kernels.symbols import Matrix, Number, padded, product, weighted_sum

# Beyond these, the code outgrows the processor's cache of instructions.
MOST_STATES, MOST_SENSORS = 16, 8

# A running product is kept within this factor of 1, far from overflow and underflow.
_MODERATE = 1e150

_Room = tuple[Floats, Floats, Floats, Floats, Floats]


def _write_update(n: int, m: int, matrices: Callable[..., list[Matrix]]) -> Any:
    x, P, peaks, y, H, R, mean, covariance, innovation, S, pivots = matrices(
        n, n, n, m, n, m, n, n, m, m, m, padding=3
    )
    builder, state, before = x.builder, x.row(0), P.diagonal()
    readings = list(y.numbers(0))
    present = [reading.is_number() for reading in readings]
    G = product(H.get, P, (m, n))
    z, C, floors = [], [], []
    for i in range(m):
        h = H.row(i)
        z.append(readings[i] - (h * state).total())
        C.append([(G.row(j) * h).total() + R.get(i, j) for j in range(i + 1)])
        floors.append(((h * h * before).total() + R.get(i, i)) * KEPT)
        innovation.put(0, i, z[i])
        for j in range(i + 1):
            S.put(i, j, C[i][j])
            S.put(j, i, C[i][j])

    # Each sensor in turn is taken out of those after it. A missing one has no weight.
    lost, gains, shares = [], G.blank(m), [list[Number]() for _ in range(m)]
    for i in range(m):
        z[i], weight = z[i].where(present[i], 0.0), C[i][i].reciprocal().where(present[i], 0.0)
        lost.append(builder.and_(present[i], builder.not_(C[i][i].exceeds(floors[i]))))
        pivots.put(0, i, C[i][i].where(present[i], 1.0))
        pivots.put(1, i, z[i] * weight * z[i])
        row = weighted_sum(shares[i], map(G.row, range(i)), G.row(i))
        G.put_row(i, row)
        gains.put_row(i, row * (weight * -1.0))
        state += row * (weight * z[i])
        for later in range(i + 1, m):
            shares[later].append(share := C[later][i] * -1.0 * weight)
            z[later] += z[i] * share
            for j in range(i + 1, later + 1):
                C[later][j] += C[j][i] * share
    mean.put_row(0, state)
    G.settle()
    lower = product(lambda j, i: G.get(i, j), gains, (n, m), lower=P)
    for j in range(n):
        row = lower.mirrored_row(j)
        P.put_row(j, row)
        covariance.put_row(j, row)

    remembered = Number(builder, readings[0].value.type(REMEMBERED))
    peak = (peaks.row(0) * remembered.where(reduce(builder.or_, present), 1.0)).maximum(before)
    peaks.put_row(0, peak)
    lost.append(lower.diagonal().anywhere_below(peak * KEPT, before * REMEMBERED))
    return reduce(builder.or_, lost)


def _write_prediction(n: int, _: int, matrices: Callable[..., list[Matrix]]) -> Any:
    x, P, Ft, F, Q, drive, mean = matrices(*[n] * 7, padding=3)
    P.settle()
    x.put_row(0, weighted_sum(mean.numbers(0), map(Ft.row, range(n)), drive.row(0)))
    x.settle()
    squares = (row * row for row in map(Ft.row, range(n)))
    floor = P.blank(1)
    floor.put_row(0, weighted_sum((P.get(j, j) for j in range(n)), squares) * KEPT)
    floor.settle()
    lower = product(product(F.get, P, (n, n)).get, Ft, (n, n), lower=Q)
    for j in range(n):
        P.put_row(j, lower.mirrored_row(j))
    return lower.diagonal().anywhere_below(floor.row(0))


def _step(write: Callable[..., Any]) -> Callable[[Size, Size, tuple[Floats, ...]], bool]:
    """A step over a tuple of contiguous arrays, which says whether it has lost precision."""

    def step(_: Any, size: Any, sensors: Any, arrays: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            def matrices(*widths: int, padding: int) -> list[Matrix]:
                """The arrays, of which the first `padding` have padded rows."""
                found = []
                for i, (kind, width) in enumerate(zip(arrays, widths, strict=True)):
                    value = builder.extract_value(arguments[2], i)
                    data = context.make_array(kind)(context, builder, value).data
                    found.append(Matrix(builder, data, width, padded(width) if i < padding else width))
                return found

            return write(len(size), len(sensors), matrices)

        contiguous = all(array.layout == "C" for array in arrays)
        return (types.boolean(size, sensors, arrays), build) if contiguous else None

    return intrinsic(step)  # type: ignore[no-any-return]


_update, _predict = _step(_write_update), _step(_write_prediction)


def unrolled_filter(system: System, y: Floats, trace: Trace) -> float:
    """As `plain_filter`, but the trace's whitener, white and gain are left alone."""
    n, m = len(system.x0), y.shape[1]
    x, peaks, P, Ft = _aligned_rows(n)
    x[0, :n], P[:, :n] = system.x0, system.P0
    return _run(size_of(n), size_of(m), system, y, trace, (x, P, peaks, Ft, np.empty((2, m))))


def _aligned_rows(n: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Two rows and two matrices of padded zeros, which start on a line of the cache."""
    count = (2 * n + 2) * padded(n)
    block = np.zeros(count + 8)
    rows = block[-block.ctypes.data // 8 % 8 :][:count].reshape(2 * n + 2, -1)
    return rows[:1], rows[1:2], rows[2 : n + 2], rows[n + 2 :]


@lean_kernel
def _run(
    size: Size, sensors: Size, system: System, y: Floats, trace: Trace, room: _Room
) -> float:
    n, m = len(size), len(sensors)
    x, P, peaks, Ft, pivots = room  # The pivots: each sensor's variance, and its error² over that
    deviance, variances, loaded = 0.0, 1.0, -1
    for k in range(len(y)):
        mean, covariance = at(trace.mean, k), at(trace.covariance, k)
        H, R, z, S = at(system.H, k), at(system.R, k), at(trace.innovation, k), at(trace.S, k)
        if _update(size, sensors, (x, P, peaks, at(y, k), H, R, mean, covariance, z, S, pivots)):
            return math.nan
        freedom, squares = 0, 0.0
        for i in range(m):
            freedom += not math.isnan(y[k, i])
            squares += pivots[1, i]
            # A logarithm costs as much as a small model's step, so one serves many variances.
            both = variances * pivots[0, i]
            if 1 / _MODERATE < both < _MODERATE:
                variances = both
            else:
                deviance, variances = deviance + math.log(variances) + math.log(pivots[0, i]), 1.0
        deviance += squares + freedom * LOG_TWO_PI
        trace.freedom[k] = freedom
        if k == len(y) - 1:
            break

        F, Q = at(system.F, system.interval[k]), at(system.Q, system.interval[k])
        if system.interval[k] != loaded:
            loaded = system.interval[k]
            for i in range(n):
                short()
                for j in range(n):
                    Ft[j, i] = F[i, j]
        if _predict(size, sensors, (x, P, Ft, F, Q, at(system.drive, k), mean)):
            return math.nan
    return -0.5 * (deviance + math.log(variances))
