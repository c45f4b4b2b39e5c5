"""The steps that every hypothesis takes: predict, observe, and merge with others.

Each carries a root of its covariance, so no variance is ever subtracted from another. `work` is
from `layout.blank_work`.
"""

import math

from trimtab.arrays import Floats, Ints
from trimtab.estimation.extended_filter import nearest_turn
from trimtab.estimation.modes.arrays import Mixture, ModeDynamics, ModeSensors
from trimtab.estimation.update.potter import TINY
from trimtab.jit.compile import helper
from trimtab.jit.vectors import add_row, at, combine, copy_row, dot, scale_row, short


@helper
def compress(work: Floats, blocks: int, root: Floats) -> None:
    """Fill `root` from the first `blocks` roots in `work`, by modified Gram-Schmidt."""
    n, length = len(root), blocks * work.shape[2]
    for i in range(n):
        row = at(work, i)
        square = dot(length, row, row)
        norm, inverse = math.sqrt(square), 1.0 / square if square > TINY else 0.0
        root[i, i] = norm
        for j in range(i + 1, n):
            slope = dot(length, at(work, j), row) * inverse
            add_row(length, at(work, j), -slope, row)
            root[j, i], root[i, j] = slope * norm, 0.0


@helper
def predict(
    steps: ModeDynamics, mode: int, k: int, x: Floats, root: Floats, stretch: float, work: Floats
) -> None:
    """Carry the estimate from sample k to k + 1, with its root multiplied by `stretch` first."""
    (n, w), step = root.shape, steps.interval[k, mode]
    F, G, moved = at(steps.F, step), at(steps.G, step), work[0, 2]
    for i in range(n):
        moved[i] = dot(w, at(F, i), x) + at(steps.drive, k)[mode, i]
        combine(w, at(work, i), 0.0, stretch, at(F, i), root, n)
        copy_row(w, at(at(work, i), 1), at(G, i))
    for i in range(n):
        short()
        x[i] = moved[i]
    compress(work, 2, root)


@helper
def nearest_readings(sensors: ModeSensors, mode: int, k: int, x: Floats, out: Floats) -> None:
    """Fill `out` (m,) with the readings, each angle on the turn nearest to its prediction."""
    for i in range(len(out)):
        short()
        out[i] = sensors.y[k, mode, i]
        if sensors.turns[i]:
            predicted = dot(len(x), at(at(at(sensors.H, k), mode), i), x)
            out[i] = predicted + nearest_turn(out[i] - predicted, sensors.turns[i])


@helper
def gather(
    parts: Mixture, members: Ints, shares: Floats, turns: Floats, x: Floats, work: Floats
) -> int:
    """Fill x and `work` with the moments of a mixture of some parts. Returns the roots used.

    Angles are averaged as offsets from the largest part, so that 179° and −179° give 180°.
    """
    (n, _, w), largest, blocks = work.shape, 0, 0
    for j in range(len(shares)):
        short()
        if shares[j] > shares[largest]:
            largest = j
    for i in range(n):
        middle, shift = parts.x[members[largest], i], 0.0
        for j in range(len(shares)):
            short()
            if shares[j] > 0.0:
                shift += shares[j] * nearest_turn(parts.x[members[j], i] - middle, turns[i])
        x[i] = middle + shift
    for j in range(len(shares)):
        if shares[j] > 0.0:
            scale, part = math.sqrt(shares[j]), members[j]
            for i in range(n):
                block = at(at(work, i), blocks)
                scale_row(w, block, scale, at(at(parts.root, part), i))
                block[n] = scale * nearest_turn(parts.x[part, i] - x[i], turns[i])
            blocks += 1
    return blocks


@helper
def collapse(work: Floats, blocks: int, root: Floats) -> None:
    """`compress`, for what `gather` left. A lone part has no offset, and is a root as it stands."""
    if blocks != 1:
        compress(work, blocks, root)
        return
    for i in range(len(root)):
        copy_row(root.shape[1], at(root, i), at(work, i))


@helper
def square(work: Floats, blocks: int, P: Floats) -> None:
    """Fill P (n, n) from the first `blocks` roots in `work`."""
    for i in range(len(P)):
        for j in range(i + 1):
            P[i, j] = P[j, i] = dot(blocks * work.shape[2], at(work, i), at(work, j))
