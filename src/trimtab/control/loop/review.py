"""The likelihood-ratio test of every suspect at every onset on the tape, in one backward pass."""

from trimtab.control.loop.belief import clone, move, replay, taped
from trimtab.control.loop.layout import (
    DEPTH,
    INPUT,
    PARAMETER,
    SCRATCH,
    SENSOR,
    SPREAD,
    TAPE,
    WHITE,
    Filter,
    Monitor,
)
from trimtab.jit.compile import helper, routine
from trimtab.jit.handles import apart
from trimtab.jit.padded import add, add_each, copy, mix, product, put, sweep
from trimtab.jit.products import short

_SCORE, _INFORMATION, _WEIGHTS, _SUM = range(4)
_WIDEST = 2.0  # units: a larger error of scale is some other fault


@routine
def review(f: Filter, monitor: Monitor) -> float:
    """Note each suspect's best step and best error of scale. Returns the largest χ² of them all."""
    apart()
    clock, sums = f.clock[0], monitor.sums
    count, size, left = clock.suspects, f.beliefs[0].size, clock.left
    steps, stop = f.x.shape[1], sums.shape[1]
    for b in range(len(f.suspects)):
        f.suspects[b].statistic = f.suspects[b].scale_statistic = 0.0
    sums[:2] = 0.0
    monitor.information[:] = 0.0
    clone(f, SCRATCH, 0, 0)
    best = 0.0
    for k in range(clock.k, max(clock.k - DEPTH, clock.floor - 1), -1):
        move(f, SCRATCH, taped(k), size)
        monitor.misfit[k % TAPE] = replay(f, SCRATCH, k, k, False)
        _trace(f, monitor, size)
        _carry_back(f, monitor, size, left, steps, stop)
        for b in range(len(f.suspects)):
            suspect = f.suspects[b]
            column = steps + b if b < count else b - count
            score, information = sums[_SCORE, column], sums[_INFORMATION, column]
            if (
                score * score > suspect.statistic * information * suspect.caution
                and information > 0
            ):
                suspect.size, suspect.variance = score / information, 1 / information
                suspect.statistic, suspect.onset = score * suspect.size / suspect.caution, k
                best = max(best, suspect.statistic)
            if b < count:
                score, information = (
                    sums[_SCORE, column + count],
                    sums[_INFORMATION, column + count],
                )
                bar = suspect.scale_statistic * information * suspect.caution
                if score * score > bar and abs(score) < _WIDEST * suspect.unit * information:
                    suspect.scale, suspect.scale_onset = score / information, k
                    suspect.scale_statistic = score * suspect.scale / suspect.caution
                    best = max(best, suspect.scale_statistic)
    return best


@helper
def _trace(f: Filter, monitor: Monitor, size: int) -> None:
    """What a unit of each column does to the step just taken: its white innovations, and errors."""
    clock, G, J = f.clock[0], monitor.signs[0], f.joint
    m, count, left, ahead = clock.m, clock.suspects, clock.left, clock.p + 1
    steps, stop, known = f.x.shape[1], G.shape[1], ahead + clock.n
    for i in range(left + size):
        for c in range(size):
            short()
            G[i, c] = f.matrix[ahead + c, i]
    for b in range(count):
        role, column = f.suspects[b].role, steps + count + b
        if role == INPUT:
            for i in range(left + size):
                short()
                G[i, column] = f.effects[b, i] * f.point[b - m]
        elif role == SENSOR:
            G[b, column] = 0.0
            for d in range(known):
                short()
                G[b, column] += f.point[d] * f.slopes[b, d, b]
        elif role == PARAMETER:
            mix(f.half[0], f.point, f.slopes[b], known, 0, left + size)
            for i in range(left + size):
                short()
                G[i, column] = f.half[0, i]
    # The columns that do not change are kept in the first array, so the work is done on a copy.
    G = monitor.signs[1]
    copy(G, monitor.signs[0], left + size, stop)
    for j in range(m):
        spread = f.vectors[SPREAD, j]
        put(G, j, spread, G, j, stop)
        if spread:
            sweep(G, j, -spread, J, left + size, stop, False)


@helper
def _carry_back(f: Filter, monitor: Monitor, size: int, left: int, steps: int, stop: int) -> None:
    """One step of r = Hᵀ S⁻¹ z + Lᵀ r and N = Hᵀ S⁻¹ H + Lᵀ N L, without the suspects' pairs."""
    G, U, N, sums = monitor.signs[1], monitor.signs[2], monitor.information, monitor.sums
    put(sums, _WEIGHTS, 1.0, f.vectors, WHITE, left)
    for i in range(size):
        short()
        sums[_WEIGHTS, left + i] = sums[_SCORE, i]
    mix(sums[_SUM], sums[_WEIGHTS], G, left + size, 0, stop)
    put(sums, _SCORE, 0.0, sums, _SCORE, steps)
    add(sums, _SCORE, 1.0, sums, _SUM, 0, stop)

    copy(U, G, left, stop)
    product(U[left:], N, G[left:], size, size, stop)
    for i in range(size):
        add(U, left + i, 1.0, N, i, steps, stop)
    add_each(sums[_INFORMATION], G, U, left + size, stop)
    add_each(sums[_INFORMATION], G[left:], N, size, stop)
    product(N, G, U, left + size, size, stop)
    for i in range(size):
        short()
        sums[_INFORMATION, i] = N[i, i]
