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
from trimtab.jit.vectors import at, copy_row, dot, short


class Hypotheses(NamedTuple):
    """The hypotheses, likeliest first. A sensor that has had no reading yet is at level L.

    The counts have L + 1 rows for each sensor in turn, of which the last gives its first level.
    """

    parts: Mixture
    levels: Ints  # (room, depth m): every sensor's latest, then those before


class SampleReadings(NamedTuple):
    """One sample's readings. At a level, `extra` (m, L) is added to the diagonal of R."""

    y: Floats  # (m,)
    H: Floats  # (m, w)
    R: Floats  # (m, m)
    extra: Floats


class ReadingMoments(Record):
    """A decorrelated reading, under one hypothesis."""

    reading: float
    noise: float  # its variance at the healthy level
    predicted: float
    variance: float  # of the prediction


class Projections(NamedTuple):
    """One reading under each hypothesis, decorrelated from those of the sensors before it."""

    h: Floats  # (room, w)
    scalars: Records[ReadingMoments]  # (room,)
    R: Floats  # (m, m), and scratch from here on
    mix: Floats  # (m, m)
    noise: Floats  # (m,)


class Groups(NamedTuple):
    """Group g is `members[edges[g] : edges[g + 1]]`."""

    members: Ints  # (room,)
    edges: Ints  # (room + 1,)
    log_weight: Floats  # (room,), in the order of `members`


class Branches(NamedTuple):
    """Branch `g * L + level` comes from group g."""

    log_weight: Floats  # (room L,)
    probabilities: Floats  # (room L,)
    shares: Floats  # (L, room) of each member in its group's branch
    order: Ints  # (room + 1,): the likeliest branches


class LevelWorkspace(NamedTuple):
    projections: Projections
    groups: Groups
    branches: Branches
    new: Hypotheses
    indices: Ints  # (room,): 0 to room - 1
    no_turns: Floats  # (n,) zeros: the hypotheses share each angle's turn, so none is wrapped
    work: Floats


def blank_hypotheses(room: int, depth: int, n: int, counts: Floats) -> Hypotheses:
    """No hypotheses yet, for sensors with the `counts` (m, L + 1, L)."""
    m, _, levels = counts.shape
    parts = blank_mixture(room, n, counts.reshape(-1, levels))
    return Hypotheses(parts, np.full((room, depth * m), levels, np.int64))


def blank_workspace(room: int, depth: int, n: int, counts: Floats) -> LevelWorkspace:
    m, _, levels = counts.shape
    decorrelation = np.zeros((m, m)), np.zeros((m, m)), np.zeros(m)
    zeros = np.zeros(room * levels), np.zeros(room * levels)
    return LevelWorkspace(
        Projections(blank_rows(room, n), ReadingMoments.zeros(room), *decorrelation),
        Groups(np.zeros(room, np.int64), np.zeros(room + 1, np.int64), np.zeros(room)),
        Branches(*zeros, np.zeros((levels, room)), np.zeros(room + 1, np.int64)),
        blank_hypotheses(room, depth, n, counts),
        np.arange(room, dtype=np.int64),
        np.zeros(n),
        blank_work(room, n),
    )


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
def project_reading(
    current: Hypotheses, sample: SampleReadings, sensor: int, out: Projections, f: Floats
) -> None:
    """Fill `out` for this sensor's reading. `f` (w,) is scratch."""
    alone = True  # whether its noise is independent of the earlier sensors'
    for i in range(sensor):
        short()
        out.mix[sensor, i], alone = 0.0, alone and sample.R[sensor, i] == 0.0
    out.noise[sensor] = sample.R[sensor, sensor]
    for j in range(active(current.parts.log_weight)):
        if not alone:
            for i in range(sensor + 1):
                for c in range(sensor + 1):
                    short()
                    out.R[i, c] = sample.R[i, c]
                if i < sensor and not math.isnan(sample.y[i]):
                    out.R[i, i] += sample.extra[i, current.levels[j, i]]
            decorrelate(out.R, sample.y[: sensor + 1], out.mix, out.noise)
        h, noise = at(out.h, j), out.noise[sensor]
        out.scalars[j].reading = decorrelated_reading(out.mix, sensor, sample.H, sample.y, h)
        out.scalars[j].noise = noise
        out.scalars[j].predicted = dot(len(h), h, at(current.parts.x, j))
        out.scalars[j].variance = project(at(current.parts.root, j), h, noise == 0.0, f)


@helper
def sort_into_groups(current: Hypotheses, oldest: int, out: Groups) -> int:
    """Group by all the levels but that in the column `oldest`. Returns the number of groups."""
    count, levels, members = active(current.parts.log_weight), current.levels, out.members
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
                out.log_weight[placed] = current.parts.log_weight[other]
                placed += 1
        groups += 1
        out.edges[groups] = placed
    return groups


@helper
def branch(
    current: Hypotheses,
    sensor: int,
    extra: Floats,
    projections: Projections,
    groups: Groups,
    count: int,
    out: Branches,
) -> float:
    """Weigh the branches of `count` groups, from scalars alone. Returns the log-likelihood."""
    levels, scalars = len(extra), projections.scalars
    for one in range(count * levels):
        start, stop = groups.edges[one // levels], groups.edges[one // levels + 1]
        level, members = one % levels, groups.members[start:stop]
        shares, first = at(out.shares, level)[start:stop], members[0]
        for j in range(len(members)):
            short()
            row = sensor * (levels + 1) + current.levels[members[j], sensor]
            shares[j] = weights.transition_probability(
                at(current.parts.counts, members[j]), row, level
            )
        log_weight = weights.mixing_weights(groups.log_weight[start:stop], shares)
        predicted, variance = scalars[first].predicted, scalars[first].noise + extra[level]
        for j in range(len(members)):
            short()
            predicted += shares[j] * (scalars[members[j]].predicted - scalars[first].predicted)
        for j in range(len(members)):
            short()
            own = scalars[members[j]]
            variance += shares[j] * (own.variance + (own.predicted - predicted) ** 2)
        out.log_weight[one] = log_weight + log_density(scalars[first].reading, predicted, variance)
    return weights.normalise(out.log_weight, out.probabilities[: count * levels])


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
    current: Hypotheses,
    sensor: int,
    extra: Floats,
    count: int,
    learn: bool,
    scratch: LevelWorkspace,
) -> None:
    """Replace the hypotheses by the likeliest branches of the `count` groups, updated."""
    projections, groups, branches, (new, new_levels), _, no_turns, work = scratch
    levels, m, f = len(extra), len(projections.noise), work[0, 0]
    kept = _rank(branches.log_weight[: count * levels], branches.order)
    for j in range(len(new_levels)):
        new.log_weight[j] = -math.inf
        if j >= kept:
            continue
        one, x, root = branches.order[j], at(new.x, j), at(new.root, j)
        start, stop = groups.edges[one // levels], groups.edges[one // levels + 1]
        level, members = one % levels, groups.members[start:stop]
        shares, first = at(branches.shares, level)[start:stop], members[0]
        new.log_weight[j] = branches.log_weight[one]
        for i in range(new_levels.shape[1]):
            short()
            new_levels[j, i] = current.levels[first, i]
        new_levels[j, sensor] = level
        for i in range(sensor + m, new_levels.shape[1], m):
            short()
            new_levels[j, i] = current.levels[first, i - m]
        if learn:
            weights.mix_counts(current.parts, members, shares, at(new.counts, j))
            for i in range(len(members)):
                short()
                old = current.levels[members[i], sensor]
                if old < levels:
                    weights.count_transition(
                        at(new.counts, j), sensor * (levels + 1) + old, level, shares[i]
                    )
        merge(current.parts, members, shares, no_turns, x, root, work)
        h, noise = at(projections.h, first), projections.scalars[first].noise + extra[level]
        z = projections.scalars[first].reading - dot(len(x), h, x)
        potter_update(x, root, f, project(root, h, noise == 0.0, f), z, noise)
    copy_hypotheses(current, scratch.new)
