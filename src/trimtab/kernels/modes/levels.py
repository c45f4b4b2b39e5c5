"""The update for sensors whose noise switches between levels, each by its own Markov chain.

A hypothesis gives every sensor a level. A reading is taken in by one step of the interacting
filter among the hypotheses that differ only in that sensor. Then the likeliest are kept, so the
cost does not grow as levels ** sensors.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.kernels.compile import helper
from trimtab.kernels.factored import _decorrelate
from trimtab.kernels.modes.compile import kernel
from trimtab.kernels.modes.gaussian import (
    blank_mixture,
    independent_part,
    merge,
    normalise,
    observe,
    share_out,
)
from trimtab.kernels.modes.interacting import switching_chance
from trimtab.kernels.modes.layout import Mixture
from trimtab.kernels.products import copy_row, copy_rows, short

# A hypothesis with less chance than this is dropped even where there is room for it.
_NEGLIGIBLE = 1e-14


class Belief(NamedTuple):
    """The hypotheses, likeliest first. A sensor that has had no reading yet is at level L."""

    parts: Mixture
    levels: Ints  # (room, m)
    counts: Floats  # (m, L + 1, L) of each sensor's switches; row L gives its first level
    surprise: Floats  # (m,): each sensor's last innovation, in healthy standard deviations


class Sample(NamedTuple):
    """One sample's readings. At a level, `extra` (m, L) is added to the diagonal of R."""

    y: Floats  # (m,)
    H: Floats  # (m, n)
    R: Floats  # (m, m)
    extra: Floats


class Branches(NamedTuple):
    """Scratch for one reading: every hypothesis that it may lead to, and smaller things."""

    parts: Mixture
    leader: Ints  # (room,): the first hypothesis that differs from this one only in the sensor
    parent: Ints  # (room L,): the leader that each branch came from
    origins: Floats  # (room L, L + 1): the shares of the sensor's old levels in each branch
    shares: Floats  # (room L,)
    parent_levels: Ints  # (room, m)
    R: Floats  # (m, m)
    mix: Floats  # (m, m)
    noise: Floats  # (m,)
    h: Floats  # (n,)
    work: Floats


@kernel
def blank_branches(room: int, levels: int, m: int, n: int) -> Branches:
    most = room * levels
    return Branches(
        blank_mixture(most, n),
        np.zeros(room, np.int64),
        np.zeros(most, np.int64),
        np.zeros((most, levels + 1)),
        np.zeros(most),
        np.zeros((room, m), np.int64),
        np.zeros((m, m)),
        np.zeros((m, m)),
        np.zeros(m),
        np.zeros(n),
        np.zeros((n + 3, n)),
    )


@helper
def living(belief: Belief) -> int:
    count, log_weight = 0, belief.parts.log_weight
    while count < len(log_weight) and log_weight[count] > -math.inf:
        count += 1
    return count


@helper
def _leader(levels: Ints, own: int, sensor: int) -> int:
    for other in range(own):
        i = 0
        while i < levels.shape[1] and (i == sensor or levels[other, i] == levels[own, i]):
            i += 1
        if i == levels.shape[1]:
            return other
    return own


@helper
def _own_part(sample: Sample, sensor: int, levels: Ints, new: Branches) -> tuple[float, float]:
    """The sensor's reading and healthy noise, less what the sensors before it say of that noise."""
    if not sample.R[sensor, :sensor].any():
        copy_row((), new.h, sample.H[sensor])
        return sample.y[sensor], sample.R[sensor, sensor]
    copy_rows((), new.R, sample.R)
    for i in range(sensor):
        if not math.isnan(sample.y[i]):
            new.R[i, i] += sample.extra[i, levels[i]]
    y = sample.y[: sensor + 1]
    _decorrelate(new.R, y, new.mix, new.noise)
    return independent_part((), new.mix[sensor, : len(y)], sample.H, y, new.h), new.noise[sensor]


@helper
def _branch(belief: Belief, sample: Sample, sensor: int, turns: Floats, new: Branches) -> int:
    """Fill `new` with a branch for each level of the sensor in each group. Returns their number."""
    count, made = living(belief), 0
    shares, counts = new.shares[:count], belief.counts[sensor]
    for j in range(count):
        new.leader[j] = _leader(belief.levels, j, sensor)
    for leader in range(count):
        if new.leader[leader] != leader:
            continue
        reading, noise = _own_part(sample, sensor, belief.levels[leader], new)
        for level in range(counts.shape[1]):
            for j in range(count):
                short()
                old, grouped = belief.levels[j, sensor], new.leader[j] == leader
                shares[j] = switching_chance(counts, old, level) if grouped else 0.0
            log_weight, x, P = (
                share_out(belief.parts.log_weight, shares),
                new.parts.x[made],
                new.parts.P[made],
            )
            merge((), belief.parts, shares, turns, x, P, new.work)
            variance = noise + sample.extra[sensor, level]
            log_weight += observe((), x, P, new.h, reading, variance, new.work)
            new.parts.log_weight[made], new.parent[made] = log_weight, leader
            new.origins[made].fill(0.0)
            for j in range(count):
                short()
                new.origins[made, belief.levels[j, sensor]] += shares[j]
            made += 1
    return made


@helper
def _keep_likeliest(belief: Belief, sensor: int, chances: Floats, new: Branches) -> None:
    """Move the best branches into the belief. `chances` are used up."""
    copy_all(new.parent_levels, belief.levels)
    belief.parts.log_weight.fill(-math.inf)
    for j in range(len(belief.levels)):
        best = 0
        for other in range(len(chances)):
            if chances[other] > chances[best]:
                best = other
        if chances[best] < _NEGLIGIBLE:
            return
        chances[best], belief.parts.log_weight[j] = 0.0, new.parts.log_weight[best]
        copy_row((), belief.parts.x[j], new.parts.x[best])
        copy_all(belief.parts.P[j], new.parts.P[best])
        copy_all(belief.levels[j], new.parent_levels[new.parent[best]])
        belief.levels[j, sensor] = best % belief.counts.shape[2]


@helper
def copy_all(out: Floats | Ints, source: Floats | Ints) -> None:
    for i in range(source.size):
        out.flat[i] = source.flat[i]


@kernel
def take_in(belief: Belief, sample: Sample, turns: Floats, learn: bool, new: Branches) -> float:
    """Update the belief, and its counts if it is to `learn`. Returns the sample's log density."""
    log_density, levels = 0.0, belief.counts.shape[2]
    for sensor in range(len(sample.y)):
        if math.isnan(sample.y[sensor]):
            continue
        chances = new.shares[: _branch(belief, sample, sensor, turns, new)]
        log_density += normalise(new.parts.log_weight, chances)
        for made in range(len(chances) if learn else 0):
            for old in range(levels):
                short()
                belief.counts[sensor, old, made % levels] += chances[made] * new.origins[made, old]
        _keep_likeliest(belief, sensor, chances, new)
    return log_density
