"""The Gaussian-sum update for sensors whose noise switches between levels, each by a Markov chain.

A hypothesis gives every sensor a level at each of its last few readings. A reading is taken in by
one IMM step within each *group*: the hypotheses that differ only in that sensor's oldest level. A
group *branches* into one hypothesis for each new level l, of weight

    Σᵢ μᵢ π(levelᵢ → l) · N(y; ŷ, h P hᵀ + rₗ)

where ŷ and P are the group's mixed moments. Only the likeliest branches are kept, so the cost does
not grow as levels ** sensors.

Alspach and Sorenson (1972), "Nonlinear Bayesian estimation using Gaussian sum approximations".
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.modes import weights
from trimtab.estimation.modes.arrays import Mixture, blank_mixture, blank_rows, blank_work
from trimtab.estimation.modes.square_root import merge
from trimtab.estimation.update.potter import potter_update, project
from trimtab.estimation.update.sequential import decorrelate, decorrelated_reading, log_density
from trimtab.jit.compile import helper
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import at, copy_row, copy_rows, dot, short


class Hypotheses(NamedTuple):
    """The hypotheses, likeliest first. A sensor that has had no reading yet is at level L.

    The counts have L + 1 rows for each sensor in turn, of which the last gives its first level.
    """

    parts: Mixture
    levels: Ints  # (room, depth m): every sensor's latest, then those before


class SampleReadings(NamedTuple):
    """One sample's readings, and what `reset.screen` makes of them."""

    y: Floats  # (m,)
    H: Floats  # (m, w)
    R: Floats  # (m, m)
    extra: Floats  # (m, L): what each level adds to the diagonal of R
    inflation: Floats  # (m,): the factor on P that would explain a suspect sensor; else 0


class ReadingMoments(Record):
    """A decorrelated reading, under one hypothesis."""

    reading: float
    noise: float  # its variance at the healthy level
    predicted: float
    variance: float  # of the prediction


class LevelWorkspace(NamedTuple):
    """Group g is `members[edges[g] : edges[g + 1]]`, and its branches are `g * L + level`."""

    h: Floats  # (room, w): the reading's row under each hypothesis
    scalars: Records[ReadingMoments]  # (room,)
    decorrelation: tuple[Floats, Floats, Floats]  # R, mix and noise, for `decorrelate`
    extra: Floats  # (m, L), as in `SampleReadings`
    members: Ints  # (room,)
    edges: Ints  # (room + 1,)
    member_weight: Floats  # (room,): logarithms, in the order of `members`
    branch_weight: Floats  # (room L,): logarithms
    probabilities: Floats  # (room L,) of the branches
    shares: Floats  # (L, room) of each member in its group's branch
    order: Ints  # (room + 1,): the likeliest branches
    no_turns: Floats  # (n,) zeros: the hypotheses share each angle's turn, so none is wrapped
    work: Floats


def blank_hypotheses(room: int, depth: int, n: int, counts: Floats) -> Hypotheses:
    """No hypotheses yet, for sensors with the `counts` (m, L + 1, L)."""
    m, _, levels = counts.shape
    parts = blank_mixture(room, n, counts.reshape(-1, levels))
    return Hypotheses(parts, np.full((room, depth * m), levels, np.int64))


def blank_workspace(room: int, n: int, m: int, L: int) -> LevelWorkspace:
    decorrelation = np.zeros((m, m)), np.zeros((m, m)), np.zeros(m)
    reading = blank_rows(room, n), ReadingMoments.zeros(room), decorrelation, np.zeros((m, L))
    groups = np.zeros(room, np.int64), np.zeros(room + 1, np.int64), np.zeros(room)
    branches = np.zeros(room * L), np.zeros(room * L), np.zeros((L, room)), groups[1].copy()
    return LevelWorkspace._make((*reading, *groups, *branches, np.zeros(n), blank_work(room, n)))


@helper
def active(log_weight: Floats) -> int:
    """The number of hypotheses that have any weight. They come first."""
    count = 0
    while count < len(log_weight) and log_weight[count] > -math.inf:
        count += 1
    return count


@helper
def copy_hypotheses(out: Hypotheses, current: Hypotheses) -> None:
    parts, count = current.parts, active(current.parts.log_weight)
    copy_row(count * at(parts.x, 0).size, out.parts.x, parts.x)
    copy_row(count * at(parts.root, 0).size, out.parts.root, parts.root)
    copy_row(count * at(parts.counts, 0).size, out.parts.counts, parts.counts)
    for j in range(len(out.levels)):
        out.parts.log_weight[j] = parts.log_weight[j]
        for i in range(out.levels.shape[1]):
            short()
            out.levels[j, i] = current.levels[j, i]


@helper
def _project(current: Hypotheses, sample: SampleReadings, sensor: int, out: LevelWorkspace) -> None:
    """The sensor's reading under each hypothesis, decorrelated from those before it."""
    (R, mix, noise), f = out.decorrelation, out.work[0, 0]
    alone = True  # whether its noise is independent of the earlier sensors'
    for i in range(sensor):
        short()
        mix[sensor, i], alone = 0.0, alone and sample.R[sensor, i] == 0.0
    noise[sensor] = sample.R[sensor, sensor]
    for j in range(active(current.parts.log_weight)):
        if not alone:
            copy_rows((), R, sample.R)
            for i in range(sensor):
                if not math.isnan(sample.y[i]):
                    R[i, i] += sample.extra[i, current.levels[j, i]]
            decorrelate(R, sample.y[: sensor + 1], mix, noise)
        h, own = at(out.h, j), out.scalars[j]
        own.reading = decorrelated_reading(mix, sensor, sample.H, sample.y, h)
        own.noise, own.predicted = noise[sensor], dot(len(h), h, at(current.parts.x, j))
        own.variance = project(at(current.parts.root, j), h, own.noise == 0.0, f)


@helper
def _group(current: Hypotheses, oldest: int, members: Ints, edges: Ints, log_weight: Floats) -> int:
    """Group by all the levels but that in the column `oldest`. Returns the number of groups."""
    count, levels = active(current.parts.log_weight), current.levels
    for j in range(count):
        short()
        members[j] = j
    groups = placed = 0
    while placed < count:
        first = members[placed]
        for j in range(placed, count):
            i, other = 0, members[j]
            while i < levels.shape[1] and (i == oldest or levels[other, i] == levels[first, i]):
                i += 1
            if i == levels.shape[1]:
                members[j], members[placed] = members[placed], other
                log_weight[placed] = current.parts.log_weight[other]
                placed += 1
        groups += 1
        edges[groups] = placed
    return groups


@helper
def weigh_branches(
    current: Hypotheses, sample: SampleReadings, sensor: int, out: LevelWorkspace
) -> tuple[int, float]:
    """The update's first half, on scalars. Returns the branches' count, and the log-likelihood."""
    _project(current, sample, sensor, out)
    oldest = current.levels.shape[1] - len(sample.y) + sensor
    levels, scalars = sample.extra.shape[1], out.scalars
    count = levels * _group(current, oldest, out.members, out.edges, out.member_weight)
    for one in range(count):
        start, stop = out.edges[one // levels], out.edges[one // levels + 1]
        level, members = one % levels, out.members[start:stop]
        shares, first = at(out.shares, level)[start:stop], scalars[members[0]]
        for j in range(len(members)):
            short()
            counts, old = at(current.parts.counts, members[j]), current.levels[members[j], sensor]
            shares[j] = weights.transition_probability(counts, sensor * (levels + 1) + old, level)
        log_weight = weights.mixing_weights(out.member_weight[start:stop], shares)
        predicted, variance = first.predicted, first.noise + sample.extra[sensor, level]
        for j in range(len(members)):
            short()
            predicted += shares[j] * (scalars[members[j]].predicted - first.predicted)
        for j in range(len(members)):
            short()
            own = scalars[members[j]]
            variance += shares[j] * (own.variance + (own.predicted - predicted) ** 2)
        out.branch_weight[one] = log_weight + log_density(first.reading, predicted, variance)
    return count, weights.normalise(out.branch_weight, out.probabilities[:count])


@helper
def _rank(log_weight: Floats, order: Ints) -> int:
    """Fill all but the last place of `order` with the likeliest. Returns how many there are."""
    kept = 0
    for one in range(len(log_weight)):
        if log_weight[one] > -math.inf:
            place = kept
            while place > 0 and log_weight[order[place - 1]] < log_weight[one]:
                order[place] = order[place - 1]
                place -= 1
            order[place], kept = one, min(kept + 1, len(order) - 1)
    return kept


@helper
def keep_likeliest(
    old: Hypotheses, new: Hypotheses, sensor: int, count: int, learn: bool, scratch: LevelWorkspace
) -> None:
    """The second half: fill `new` with the best of `count` branches, and copy it to `old`."""
    (m, levels), f = scratch.extra.shape, scratch.work[0, 0]
    kept = _rank(scratch.branch_weight[:count], scratch.order)
    for j in range(len(old.levels)):
        new.parts.log_weight[j] = -math.inf
        if j >= kept:
            continue
        one, x, root = scratch.order[j], at(new.parts.x, j), at(new.parts.root, j)
        start, stop = scratch.edges[one // levels], scratch.edges[one // levels + 1]
        level, members = one % levels, scratch.members[start:stop]
        shares, first = at(scratch.shares, level)[start:stop], members[0]
        new.parts.log_weight[j] = scratch.branch_weight[one]
        for i in range(new.levels.shape[1]):
            short()
            new.levels[j, i] = old.levels[first, i]
        new.levels[j, sensor] = level
        for i in range(sensor + m, new.levels.shape[1], m):
            short()
            new.levels[j, i] = old.levels[first, i - m]
        if learn:
            counts, row = at(new.parts.counts, j), sensor * (levels + 1)
            weights.mix_counts(old.parts, members, shares, counts)
            for i in range(len(members)):
                short()
                before = old.levels[members[i], sensor]
                if before < levels:
                    weights.count_transition(counts, row + before, level, shares[i])
        merge(old.parts, members, shares, scratch.no_turns, x, root, scratch.work)
        h, noise = at(scratch.h, first), scratch.scalars[first].noise + scratch.extra[sensor, level]
        z = scratch.scalars[first].reading - dot(len(x), h, x)
        potter_update(x, root, f, project(root, h, noise == 0.0, f), z, noise)
    copy_hypotheses(old, new)
