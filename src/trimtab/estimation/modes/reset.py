"""Noticing that a filter may have lost the state, and widening its covariance to find it again."""

import math
from typing import NamedTuple

from trimtab.arrays import Floats
from trimtab.estimation.modes.arrays import Mixture
from trimtab.estimation.modes.noise_levels import Hypotheses, SampleReadings, living
from trimtab.estimation.modes.square_root import compress
from trimtab.estimation.update.potter import potter_update, project
from trimtab.jit.compile import helper
from trimtab.jit.vectors import at, combine, copy_row, dot, scale_row, short

# In standard deviations: the widest level stretches to keep any reading within `_TAIL`, an
# innovation is cut at `_ABSURD` so that its square is finite, and one past `_ASTRAY` is suspect.
_TAIL, _ABSURD, _ASTRAY = 6.0, 1e30, 2.5
# A reset widens P only where this many samples could narrow it again.
_HORIZON = 20


class NoiseLevels(NamedTuple):
    scales: Floats  # (m, L): the noise at each level, as a multiple of the healthy noise
    states: Floats  # (n,): 1 for a unit state that stands for measurement noise, else 0


@helper
def appraise(
    parts: Mixture,
    sample: SampleReadings,
    noise: NoiseLevels,
    surprises: Floats,
    doubts: Floats,
    f: Floats,
) -> int:
    """Fill the sample's `extra`. Returns a sensor that has erred twice to one side, or -1.

    For such sensors, `doubts` (m,) is the factor on P that would account for the error; else 0.
    `surprises` (m,) hold each sensor's last innovation, in healthy standard deviations.
    """
    astray, levels = -1, noise.scales.shape[1]
    for i in range(len(doubts)):
        doubts[i], h, healthy = 0.0, at(sample.H, i), sample.R[i, i]
        if math.isnan(sample.y[i]):
            continue
        spread, predicted = (
            project(at(parts.root, 0), h, healthy == 0, f),
            dot(len(h), h, parts.x),
        )
        variance = spread + healthy
        surprise = (sample.y[i] - predicted) / math.sqrt(variance) if variance > 0.0 else 0.0
        if abs(surprise) > _ABSURD:
            surprise = math.copysign(_ABSURD, surprise)
            sample.y[i] = predicted + surprise * math.sqrt(variance)
        for j in range(len(noise.states)):
            short()
            healthy += noise.states[j] * h[j] * h[j]
        for level in range(levels):
            short()
            sample.extra[i, level] = (noise.scales[i, level] ** 2 - 1.0) * healthy
        if levels > 1 and healthy > 0.0:
            sample.extra[i, -1] = max(sample.extra[i, -1], ((surprise / _TAIL) ** 2 - 1) * variance)
        lesser = min(abs(surprise), abs(surprises[i]))
        if lesser > _ASTRAY and surprise * surprises[i] > 0.0 and spread > 0.0:
            astray, doubts[i] = i, surprise**2 * variance / spread
        surprises[i] = surprise
    return astray


@helper
def reset(
    belief: Hypotheses,
    sample: SampleReadings,
    doubts: Floats,
    F: Floats,
    spare: Mixture,
    work: Floats,
) -> None:
    """Trust the sensors that have erred, and widen each covariance to account for their errors.

    Of `doubts[i]` × P, only what that sensor's next readings would explain is added. All of it
    would spoil what other sensors know, and let the states that no sensor sees grow with every
    reset. `spare` is scratch of three parts.
    """
    (n, w), parts = F.shape, belief.parts
    left, added, h, f = at(spare.root, 0), at(spare.root, 1), at(spare.x, 0), at(spare.x, 1)
    scale_row(n * w, added, 0.0, parts.root)
    for sensor in range(len(doubts)):
        if doubts[sensor] == 0.0:
            continue
        for j in range(len(belief.levels)):
            short()
            belief.levels[j, sensor] = 0
        scale_row(n * w, left, math.sqrt(doubts[sensor]), parts.root)
        copy_row(w, h, at(sample.H, sensor))
        for _ in range(_HORIZON):
            spread, noise = project(left, h, True, f), sample.R[sensor, sensor]
            if spread > 0.0:
                for i in range(n):
                    copy_row(w, at(work, i), at(added, i))
                    work[i, 0, n] = dot(w, at(left, i), f) / math.sqrt(spread + noise)
                compress(work, 1, added)
                potter_update(at(spare.x, 2), left, f, spread, 0.0, noise)
            combine(w, f, 0.0, 1.0, h, F, n)
            h, f = f, h
    for j in range(living(parts.log_weight)):
        for i in range(n):
            copy_row(w, at(work, i), at(at(parts.root, j), i))
            copy_row(w, at(at(work, i), 1), at(added, i))
        compress(work, 2, at(parts.root, j))
