"""The steps that every hypothesis takes: predict, observe, and merge with others.

Each carries a root of its covariance, so no variance is ever subtracted from another. `work` is
from `layout.blank_work`.
"""

import math
import sys

from trimtab.arrays import Floats, Ints
from trimtab.estimation.conventional_filter import LOG_TWO_PI
from trimtab.estimation.extended_filter import nearest_turn
from trimtab.estimation.modes.arrays import Mixture, ModeDynamics, ModeSensors
from trimtab.jit.compile import helper
from trimtab.jit.vectors import add_row, at, copy_row, dot, scale_row, short
from trimtab.model.flow import ROUNDING

_LEAST = sys.float_info.min  # The reciprocal of anything smaller overflows.
# A noise-free reading of something certain may miss it by this share.
_AGREEMENT = 1e-7


@helper
def compress(work: Floats, blocks: int, root: Floats) -> None:
    """Fill `root` from the first `blocks` roots in `work`, by modified Gram-Schmidt."""
    n, length = len(root), blocks * work.shape[2]
    for i in range(n):
        row = at(work, i)
        square = dot(length, row, row)
        norm, inverse = math.sqrt(square), 1.0 / square if square > _LEAST else 0.0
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
        scale_row(w, at(work, i), stretch * F[i, 0], root)
        for j in range(1, n):
            add_row(w, at(work, i), stretch * F[i, j], at(root, j))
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
def independent_part(mix: Floats, sensor: int, H: Floats, y: Floats, h: Floats) -> float:
    """The sensor's reading as the unit lower triangle `mix` blends it. Fills its row h."""
    reading: float = y[sensor]
    copy_row(len(h), h, at(H, sensor))
    for i in range(sensor):
        if mix[sensor, i] != 0.0:  # It is zero where a reading is missing.
            reading += mix[sensor, i] * y[i]
            add_row(len(h), h, mix[sensor, i], at(H, i))
    return reading


@helper
def project(root: Floats, h: Floats, exact: bool, f: Floats) -> float:
    """Fill f = h·root, and return the variance of h·x. If `exact`, rounding error counts as 0."""
    n, w = root.shape
    scale_row(w, f, h[0], root)
    for i in range(1, n):
        add_row(w, f, h[i], at(root, i))
    spread, terms = dot(w, f, f), 0.0
    for i in range(n if exact else 0):
        terms += h[i] * h[i] * dot(w, at(root, i), at(root, i))
    return 0.0 if spread <= max(ROUNDING**2 * terms, _LEAST) else spread


@helper
def log_density(reading: float, predicted: float, variance: float) -> float:
    """Of a normal reading. One that is certain already has no weight, unless it disagrees."""
    rest = reading - predicted
    if variance == 0.0:
        return 0.0 if abs(rest) <= _AGREEMENT * abs(reading) else -math.inf
    value = -0.5 * (LOG_TWO_PI + math.log(variance) + rest * rest / variance)
    return value if value > -math.inf else -math.inf  # NaN becomes no chance at all.


@helper
def observe(x: Floats, root: Floats, f: Floats, spread: float, rest: float, noise: float) -> None:
    """Potter's update for the innovation `rest`. `f` and `spread` are from `project`.

    All that the reading bears on is taken out before the noise's share is put back, so that this
    share survives however vague the prediction was.
    """
    if not (spread > 0.0 and math.isfinite(spread + noise)):  # NaN must not get into the padding.
        return
    (n, w), kept = root.shape, math.sqrt(noise / (spread + noise))
    for i in range(n):
        row = at(root, i)
        cross = dot(w, row, f)
        slope = cross / spread
        x[i] += cross / (spread + noise) * rest
        add_row(w, row, -slope, f)
        if kept < 1e-6 and dot(w, row, row) <= ROUNDING**2 * slope * cross:
            scale_row(w, row, 0.0, f)
        add_row(w, row, kept * slope, f)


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
