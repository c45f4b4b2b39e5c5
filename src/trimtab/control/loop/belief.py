"""A belief's Kalman filter, and the changes that are made to its account of the faults."""

import math

import numpy as np

from trimtab.control.loop.layout import (
    BIAS,
    DRIFT,
    NOISE,
    RIVALS,
    SCALE,
    SOUND,
    SPIKE,
    SPREAD,
    STUCK,
    SURPRISE,
    TAPE,
    WHITE,
    Filter,
)
from trimtab.jit.compile import helper, routine
from trimtab.jit.handles import apart
from trimtab.jit.padded import WIDTH, add, add_all, copy, mix, product, put, sweep
from trimtab.jit.products import short

_ROUNDING = 1e-14
_SETTLED = 1e-9  # the relative change in a step, of a variance that is then held
_TAIL = 9.0  # the most χ² that a sample of a noisy sensor counts for, since its noise is a guess
_MEMORY = 32  # samples over which that noise is measured


@helper
def taped(k: int) -> int:
    """The place in `x` and `P` of the belief in force just before sample k."""
    return RIVALS + k % TAPE


@helper
def parts_in(mode: int) -> int:
    return 2 if mode == DRIFT else 1 if BIAS <= mode <= STUCK else 0


@helper
def scale_of(f: Filter, h: int, b: int) -> float:
    """The error of scale in suspect b. A stuck actuator passes on nothing of its command."""
    trouble = f.troubles[h, b]
    if trouble.mode == SCALE:
        return float(f.x[h, trouble.slot])
    return -1.0 if trouble.mode == STUCK else 0.0


@helper
def lay(f: Filter, h: int, k: int) -> None:
    """Set `matrix` for the step to sample k, about `point`, and the parts' weights in `point`."""
    clock = f.clock[0]
    left, ahead, known = clock.left, clock.p + 1, clock.p + 1 + clock.n
    stop = left + f.beliefs[h].size
    usual = k > 0 and not f.beliefs[h].faults
    if usual and clock.laid:
        return
    clock.laid = usual
    copy(f.matrix, f.stages[min(k, 1)], known, stop)
    for b in range(clock.suspects if f.beliefs[h].faults else 0):
        trouble = f.troubles[h, b]
        mode, row = trouble.mode, ahead + trouble.slot
        if mode in (SCALE, STUCK):
            scale = scale_of(f, h, b)
            for d in range(known):
                add(f.matrix, d, scale, f.slopes[b], d, 0, stop)
        for part in range(parts_in(mode)):
            if mode == SCALE:
                mix(f.matrix[row], f.point, f.slopes[b], known, 0, stop)
            else:
                put(f.matrix, row + part, k - trouble.onset if part else 1.0, f.effects, b, stop)
            f.matrix[row + part, left + trouble.slot + part] = 1.0
            f.point[row + part] = 0.0 if mode == SCALE else f.x[h, trouble.slot + part]


@helper
def advance(f: Filter, h: int, k: int, costed: bool) -> float:
    """Take sample k from the tape. Returns its −2 log-likelihood if `costed`, and else its χ².

    That is NaN if the belief's numbers are no longer those of a distribution. Without `costed`, a
    covariance that has settled is not worked out again.
    """
    clock, belief, sample = f.clock[0], f.beliefs[h], f.samples[k % TAPE]
    m, p, left, size = clock.m, clock.p, clock.left, belief.size
    x, J, vectors, stop = f.x[h], f.joint, f.vectors, left + size
    for j in range(p):
        short()
        f.point[j] = sample[m + j]
    f.point[p] = 1.0
    for i in range(clock.n):
        short()
        f.point[p + 1 + i] = x[i]
    lay(f, h, k)
    surprise, plain = vectors[SURPRISE], not (costed or belief.faults)
    mix(surprise, f.point, f.matrix, p + 1 + size, 0, stop)
    for i in range(clock.n, size):
        short()
        surprise[left + i] = x[i]
    for i in range(m):
        short()
        error, wrap = surprise[i] - sample[i], f.suspects[i].wrap
        surprise[i] = error - wrap * np.floor(error / wrap + 0.5) if wrap else error
        plain &= not math.isnan(error)
    cost = square = 0.0
    if not (plain and clock.steady > 1):
        shared = k < len(f.past_P) and not (costed or belief.faults or clock.retold)
        cost = _recall(f, h, k, plain) if shared else _weigh(f, h, k, costed, plain)
    for j in range(m):
        spread = vectors[SPREAD, j]
        white = -surprise[j] * spread if spread else 0.0
        if spread:
            add(vectors, SURPRISE, white * spread, J, j, j - j % WIDTH, stop)
        vectors[WHITE, j], square = white, square + white * white
    for i in range(size):
        short()
        x[i] = surprise[left + i]
        cost += 0.0 * x[i]
    belief.square = square
    return cost + square


@routine
def _recall(f: Filter, h: int, k: int, plain: bool) -> float:
    """As `_weigh`, to the last bit. Until a fault, every flight has the same covariances."""
    apart()
    clock, sample, P, joint = f.clock[0], f.samples[k % TAPE], f.P[h], f.past_joint[k]
    n, m, left, before, after = clock.n, clock.m, clock.left, f.past_P[k, 0], f.past_P[k, 1]
    known = joint[m + 1, left] > 0  # 1 once the entry is written, and 2 if it had settled
    for i in range(m):
        short()
        known &= joint[m + 1, i] == math.isnan(sample[i])
    for i in range(n):
        for j in range(i + 1):
            short()
            known &= before[i, j] == P[i, j]
    if known:
        copy(P, after, n, n)
        copy(f.joint, joint, m, left + n)
        put(f.vectors, SPREAD, 1.0, joint, m, m)
        clock.steady = clock.steady + 1 if joint[m + 1, left] > 1 else 0
        return 0.0
    copy(before, P, n, n)
    cost = _weigh(f, h, k, False, plain)
    copy(after, P, n, n)
    copy(joint, f.joint, m, left + n)
    put(joint, m, 1.0, f.vectors, SPREAD, m)
    for i in range(m):
        short()
        joint[m + 1, i] = math.isnan(sample[i])
    joint[m + 1, left] = 0 if math.isnan(cost) else 2 if clock.steady else 1
    return cost


@routine
def _weigh(f: Filter, h: int, k: int, costed: bool, plain: bool) -> float:
    """The covariance's step, which leaves the gains in `joint`. Returns the log-determinant."""
    apart()
    clock, belief, sample = f.clock[0], f.beliefs[h], f.samples[k % TAPE]
    m, left, size = clock.m, clock.left, belief.size
    A, P, J, vectors, stop = f.matrix[clock.p + 1 :], f.P[h], f.joint, f.vectors, left + size
    product(f.half, P, A, size, size, stop)
    product(J, A, f.half, size, stop, stop)
    add_all(J, f.noises[min(k, 1)], stop, stop)
    for i in range(stop):
        short()
        vectors[SPREAD, i] = J[i, i]
    for i in range(m if belief.faults else 0):
        trouble = f.troubles[h, i]
        if trouble.mode == NOISE and not math.isnan(sample[i]):
            excess = vectors[SURPRISE, i] ** 2 - J[i, i]
            J[i, i] += max(trouble.extra, excess / _TAIL)
            trouble.extra = max(trouble.extra + (excess - trouble.extra) / _MEMORY, 0.0)
    cost, skipped = 0.0, belief.suspect if belief.mode == SPIKE and belief.onset == k else -1
    for j in range(m):
        variance = J[j, j]
        usable = variance > _ROUNDING * vectors[SPREAD, j] and not math.isnan(sample[j])
        if usable and costed:
            cost += math.log(variance)
        vectors[SPREAD, j] = 0.0
        if usable and j != skipped:
            sweep(J, j, -1 / variance, J, stop, stop, True)
            vectors[SPREAD, j] = 1 / math.sqrt(variance)
    for i in range(size):
        variance = J[left + i, left + i]
        if not variance >= -1e-6 * vectors[SPREAD, left + i]:
            cost = math.nan
        plain &= abs(variance - P[i, i]) <= _SETTLED * variance
        P[i, i] = 0.0 if variance < 0 else variance
        for j in range(i):
            short()
            P[i, j] = P[j, i] = J[left + j, left + i]
    clock.steady = clock.steady + 1 if plain and k else 0
    return cost


@helper
def move(f: Filter, to: int, source: int, size: int) -> None:
    """Copy a mean and a covariance."""
    put(f.x, to, 1.0, f.x, source, size)
    copy(f.P[to], f.P[source], size, size)


@routine
def replay(f: Filter, h: int, first: int, last: int, recording: bool) -> float:
    """Take these samples from the tape, and return their cost."""
    apart()
    cost = 0.0
    for k in range(first, last + 1):
        if recording:
            move(f, taped(k), h, f.beliefs[h].size)
        cost += advance(f, h, k, True)
    return cost


@routine
def clone(f: Filter, to: int, h: int, moments: int) -> None:
    """Make belief `to` the same as h, but with the mean and covariance in place `moments`."""
    apart()
    f.beliefs[to] = f.beliefs[h]
    for b in range(f.clock[0].suspects):
        f.troubles[to, b] = f.troubles[h, b]
    move(f, to, moments, f.beliefs[h].size)


@routine
def acquit(f: Filter, h: int, b: int) -> None:
    """Hold suspect b sound from now on. What its error has done to the states stays."""
    apart()
    belief, trouble, x, P = f.beliefs[h], f.troubles[h, b], f.x[h], f.P[h]
    slot, count = trouble.slot, parts_in(trouble.mode)
    belief.faults -= trouble.mode != SOUND
    trouble.mode = SOUND
    if not count:
        return
    belief.size -= count
    for i in range(belief.size):
        row = i if i < slot else i + count
        x[i] = x[row]
        for j in range(belief.size):
            short()
            P[i, j] = P[row, j if j < slot else j + count]
    for a in range(f.clock[0].suspects):
        if f.troubles[h, a].slot > slot:
            f.troubles[h, a].slot -= count


@routine
def enlarge(f: Filter, h: int, mean: float, variance: float) -> None:
    """Give a belief one more part."""
    apart()
    belief, P = f.beliefs[h], f.P[h]
    c = belief.size
    for i in range(c):
        short()
        P[i, c] = P[c, i] = 0.0
    f.x[h, c], P[c, c] = mean, variance
    belief.size += 1
    belief.vagueness += math.log(variance)
