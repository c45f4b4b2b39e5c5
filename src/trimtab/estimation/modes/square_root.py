"""The time update and moment matching, for Gaussians that carry a square root of P.

With P = A Aᵀ and Q = G Gᵀ, the prediction's root is [F A  G]. A mixture with the weights μ has

    x = Σ μᵢ xᵢ        P = Σ μᵢ (Pᵢ + (xᵢ − x)(xᵢ − x)ᵀ)

whose root is the blocks √μᵢ [Aᵢ  xᵢ − x] side by side. Gram–Schmidt makes either root square again,
so no variance is ever subtracted from another. The measurement update is `update.potter`. `work` is
from `arrays.blank_work`.

Kaminski, Bryson and Schmidt (1971), "Discrete square root filtering: a survey of current
techniques".
"""

import math

from trimtab.arrays import Floats, Ints
from trimtab.estimation.modes.arrays import Mixture, ModeDynamics, ModeSensors
from trimtab.estimation.update.potter import TINY
from trimtab.estimation.update.sequential import wrap_angle
from trimtab.jit.compile import helper
from trimtab.jit.vectors import add_row, at, combine, copy_row, dot, scale_row, short


@helper
def triangularise(work: Floats, blocks: int, root: Floats) -> None:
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
    steps: ModeDynamics, mode: int, k: int, x: Floats, root: Floats, fading: float, work: Floats
) -> None:
    """Carry the estimate from sample k to k + 1, with its root first multiplied by `fading`."""
    (n, w), step = root.shape, steps.interval[k, mode]
    F, G, moved = at(steps.F, step), at(steps.G, step), work[0, 2]
    for i in range(n):
        moved[i] = dot(w, at(F, i), x) + at(steps.drive, k)[mode, i]
        combine(w, at(work, i), 0.0, fading, at(F, i), root, n)
        copy_row(w, at(at(work, i), 1), at(G, i))
    for i in range(n):
        short()
        x[i] = moved[i]
    triangularise(work, 2, root)


@helper
def nearest_readings(sensors: ModeSensors, mode: int, k: int, x: Floats, out: Floats) -> None:
    """Fill `out` (m,) with the readings, each angle on the turn nearest to its prediction."""
    for i in range(len(out)):
        short()
        out[i] = sensors.y[k, mode, i]
        if sensors.turns[i]:
            predicted = dot(len(x), at(at(at(sensors.H, k), mode), i), x)
            out[i] = predicted + wrap_angle(out[i] - predicted, sensors.turns[i])


@helper
def _stack_roots(
    parts: Mixture, members: Ints, mu: Floats, turns: Floats, x: Floats, work: Floats
) -> int:
    """Fill x with a mixture's mean, and `work` with the blocks of its root. Returns their number.

    Angles are averaged as offsets from the likeliest component, so that 179° and −179° give 180°.
    """
    (n, _, w), largest, blocks = work.shape, 0, 0
    for j in range(len(mu)):
        short()
        if mu[j] > mu[largest]:
            largest = j
    for i in range(n):
        reference, shift = parts.x[members[largest], i], 0.0
        for j in range(len(mu)):
            short()
            if mu[j] > 0.0:
                shift += mu[j] * wrap_angle(parts.x[members[j], i] - reference, turns[i])
        x[i] = reference + shift
    for j in range(len(mu)):
        if mu[j] > 0.0:
            scale, part = math.sqrt(mu[j]), members[j]
            for i in range(n):
                block = at(at(work, i), blocks)
                scale_row(w, block, scale, at(at(parts.root, part), i))
                block[n] = scale * wrap_angle(parts.x[part, i] - x[i], turns[i])
            blocks += 1
    return blocks


@helper
def merge(
    parts: Mixture, members: Ints, mu: Floats, turns: Floats, x: Floats, root: Floats, work: Floats
) -> None:
    """Fill x and `root` with the moments of the `members`, mixed with the weights `mu`."""
    blocks = _stack_roots(parts, members, mu, turns, x, work)
    if blocks != 1:
        triangularise(work, blocks, root)
        return
    for i in range(len(root)):  # A lone component has no offset, and is a root as it stands.
        copy_row(root.shape[1], at(root, i), at(work, i))


@helper
def moments(
    parts: Mixture, members: Ints, mu: Floats, turns: Floats, x: Floats, P: Floats, work: Floats
) -> None:
    """As `merge`, but with the covariance P (n, n) itself."""
    length = _stack_roots(parts, members, mu, turns, x, work) * work.shape[2]
    for i in range(len(P)):
        for j in range(i + 1):
            P[i, j] = P[j, i] = dot(length, at(work, i), at(work, j))
