"""The conventional Kalman filter, unrolled for one number of states and one of sensors.

It has the equations and the precision tests of `conventional_filter`, and is kept beside it for
speed: see docs/estimation.md. It is used only on long runs, which repay its compilation.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.conventional_filter import KEPT, LOG_TWO_PI, REMEMBERED
from trimtab.jit.compile import helper, lean_kernel
from trimtab.jit.products import Size, aligned_zeros, at, short, size_of
from trimtab.jit.symbols import Matrix, Number, View, padded, product, weighted_sum, written
from trimtab.model.system import System, Trace

# Beyond these, the code outgrows the processor's cache of instructions.
MOST_STATES, MOST_SENSORS = 16, 8

# A running product is kept within this factor of 1, far from overflow and underflow.
_MODERATE = 1e150

_Room = tuple[Floats, Floats, Floats, Floats, Floats]


def _whiten(
    weights: list[Number],
    shares: list[list[Number]],
    z: list[Number],
    G: Matrix,
    T: Matrix,
    white: Matrix,
    gain: Matrix,
) -> None:
    """Scale what is new in each sensor to unit variance. `shares` say how it was made new."""
    mixtures: list[list[Number]] = []
    for i, weight in enumerate(weights):
        scale, mixture = weight.root(), [*shares[i], weight.constant(1.0)]
        for j, earlier in enumerate(mixtures):
            for q in range(j):
                mixture[q] += shares[i][j] * earlier[q]
        mixtures.append(mixture)
        for j in range(len(weights)):
            T.put(i, j, mixture[j] * scale if j <= i else weight.constant(0.0))
        white.put(0, i, z[i] * scale)
        gain.put_row(i, G.row(i) * scale)


@written
def _update(n: int, m: int, view: View, keep_gains: Any) -> Any:
    """Take P and the mean from their prior to their posterior. Says whether precision is lost."""
    x, P, peaks, y, H, R, mean, covariance, innovation, S, pivots, *kept = view(
        n, n, n, m, n, m, n, n, m, m, m, m, m, n
    )
    x, P, peaks = (one.with_padding() for one in (x, P, peaks))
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
    lost, weights, gains, shares = [], [], G.blank(m), [list[Number]() for _ in range(m)]
    for i in range(m):
        z[i], weight = z[i].where(present[i], 0.0), C[i][i].reciprocal().where(present[i], 0.0)
        lost.append(builder.and_(present[i], builder.not_(C[i][i].exceeds(floors[i]))))
        weights.append(weight)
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
    lower = product(lambda j, i: G.get(i, j), gains, (n, m), P, lower=True)
    for j in range(n):
        row = lower.mirrored_row(j)
        P.put_row(j, row)
        covariance.put_row(j, row)

    with builder.if_then(keep_gains):
        _whiten(weights, shares, z, G, *kept)

    remembered = z[0].constant(REMEMBERED)
    peak = (peaks.row(0) * remembered.where(reduce(builder.or_, present), 1.0)).maximum(before)
    peaks.put_row(0, peak)
    lost.append(lower.diagonal().anywhere_below(peak * KEPT, before * REMEMBERED))
    return reduce(builder.or_, lost)


@written
def _predict(n: int, _: int, view: View) -> Any:
    """Carry P and the mean to the next sample. Says whether precision is lost."""
    x, P, Ft, F, Q, drive, mean = view(*[n] * 7)
    x, P, Ft = (one.with_padding() for one in (x, P, Ft))
    P.settle()
    x.put_row(0, weighted_sum(mean.numbers(0), map(Ft.row, range(n)), drive.row(0)))
    x.settle()
    squares = (row * row for row in map(Ft.row, range(n)))
    floor = P.blank(1)
    floor.put_row(0, weighted_sum((P.get(j, j) for j in range(n)), squares) * KEPT)
    floor.settle()
    lower = product(product(F.get, P, (n, n)).get, Ft, (n, n), Q, lower=True)
    for j in range(n):
        P.put_row(j, lower.mirrored_row(j))
    return lower.diagonal().anywhere_below(floor.row(0))


def unrolled_filter(system: System, y: Floats, trace: Trace) -> float:
    """As `conventional_filter`, but a whitener, white and gain that are not kept are left alone."""
    traces, first = Trace._make(one[None] for one in trace), np.arange(1)
    return float(unrolled_filters(system, system.drive[None], y[None], traces, first)[0])


def unrolled_filters(
    system: System, drives: Floats, y: Floats, traces: Trace, members: Ints
) -> Floats:
    """The same for some of the series in y (B, N, m), with a log-likelihood for each.

    The `drives`, which stand in for the system's, and the `traces` have a first axis of B or 1.
    """
    n, m, found = len(system.x0), y.shape[2], np.empty(len(members))
    rows = aligned_zeros(2 * n + 2, padded(n))
    room = rows[:1], rows[2 : n + 2], rows[1:2], rows[n + 2 :], np.empty((2, m))
    _run_each(size_of(n), size_of(m), system, drives, y, traces, members, room, found)
    return found


@lean_kernel
def _run_each(
    size: Size,
    sensors: Size,
    system: System,
    drives: Floats,
    y: Floats,
    traces: Trace,
    members: Ints,
    room: _Room,
    found: Floats,
) -> None:
    (interval, F, Q, _, H, R, x0, P0), (x, P, peaks, _, _) = system, room
    mean, covariance, z, S, freedom, T, white, gain = traces
    for place in range(len(members)):
        for i in range(len(size)):
            short()
            x[0, i], peaks[0, i] = x0[i], 0.0
            for j in range(len(size)):
                short()
                P[i, j] = P0[i, j]
        b = members[place]
        moments = at(mean, b), at(covariance, b), at(z, b), at(S, b)
        trace = Trace(*moments, at(freedom, b), at(T, b), at(white, b), at(gain, b))  # type: ignore[arg-type]
        own = System(interval, F, Q, at(drives, b), H, R, x0, P0)
        found[place] = _run(size, sensors, own, at(y, b), trace, room)


@helper
def _run(size: Size, sensors: Size, system: System, y: Floats, trace: Trace, room: _Room) -> float:
    n, m, keep = len(size), len(sensors), len(trace.gain) == len(y)
    x, P, peaks, Ft, pivots = room  # The pivots: each sensor's variance, and its error² over that
    deviance, variances, loaded = 0.0, 1.0, -1
    for k in range(len(y)):
        mean, covariance = at(trace.mean, k), at(trace.covariance, k)
        H, R, z, S = at(system.H, k), at(system.R, k), at(trace.innovation, k), at(trace.S, k)
        T, white, gain = at(trace.whitener, k), at(trace.white, k), at(trace.gain, k)
        arrays = x, P, peaks, at(y, k), H, R, mean, covariance, z, S, pivots, T, white, gain, keep
        if _update(size, sensors, arrays):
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
