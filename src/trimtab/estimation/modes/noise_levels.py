"""The update for sensors whose noise switches between levels, each by its own Markov chain.

A hypothesis gives every sensor a level at each of its last few readings. A reading is taken in by
one step of the interacting filter within each *group*: the hypotheses that differ only in that
sensor's oldest level. A group *branches* into one hypothesis a level. Only the likeliest are kept,
so the cost does not grow as levels ** sensors.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.modes.arrays import Mixture, blank_mixture, blank_rows, blank_work
from trimtab.estimation.modes.square_root import collapse, gather
from trimtab.estimation.modes.weights import (
    count_switch,
    inherit_counts,
    normalise,
    share_out,
    switching_chance,
)
from trimtab.estimation.update.potter import potter_update, project
from trimtab.estimation.update.sequential import decorrelate, decorrelated_reading, log_density
from trimtab.jit.compile import helper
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


class Projections(NamedTuple):
    """One reading as each hypothesis sees it, less what the sensors before it say of its noise."""

    h: Floats  # (room, w)
    numbers: Floats  # (room, 4): the reading, its healthy noise, its prediction and that's variance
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
    chances: Floats  # (room L,)
    shares: Floats  # (L, room) of each member in its group's branch
    order: Ints  # (room + 1,): the likeliest branches


class LevelWorkspace(NamedTuple):
    views: Projections
    groups: Groups
    branches: Branches
    new: Hypotheses
    everyone: Ints  # (room,): 0 to room - 1
    no_turns: Floats  # The hypotheses take an angle on the same turn, so they never need wrapping.
    work: Floats


def blank_hypotheses(room: int, depth: int, n: int, counts: Floats) -> Hypotheses:
    """No hypotheses yet, for sensors with the `counts` (m, L + 1, L)."""
    m, _, levels = counts.shape
    parts = blank_mixture(room, n, counts.reshape(-1, levels))
    return Hypotheses(parts, np.full((room, depth * m), levels, np.int64))


def blank_workspace(room: int, depth: int, n: int, counts: Floats) -> LevelWorkspace:
    m, _, levels = counts.shape
    return LevelWorkspace(
        Projections(blank_rows(room, n), *map(np.zeros, [(room, 4), (m, m), (m, m), (m,)])),
        Groups(np.zeros(room, np.int64), np.zeros(room + 1, np.int64), np.zeros(room)),
        Branches(
            np.zeros(room * levels),
            np.zeros(room * levels),
            np.zeros((levels, room)),
            np.zeros(room + 1, np.int64),
        ),
        blank_hypotheses(room, depth, n, counts),
        np.arange(room, dtype=np.int64),
        np.zeros(n),
        blank_work(room, n),
    )


@helper
def living(log_weight: Floats) -> int:
    count = 0
    while count < len(log_weight) and log_weight[count] > -math.inf:
        count += 1
    return count


@helper
def copy_hypotheses(out: Hypotheses, belief: Hypotheses) -> None:
    parts, count = belief.parts, living(belief.parts.log_weight)
    copy_row(count * at(parts.x, 0).size, out.parts.x, parts.x)
    copy_row(count * at(parts.root, 0).size, out.parts.root, parts.root)
    copy_row(count * at(parts.counts, 0).size, out.parts.counts, parts.counts)
    for j in range(len(out.levels)):
        out.parts.log_weight[j] = parts.log_weight[j]
        for i in range(out.levels.shape[1]):
            short()
            out.levels[j, i] = belief.levels[j, i]


@helper
def view(
    belief: Hypotheses, sample: SampleReadings, sensor: int, out: Projections, f: Floats
) -> None:
    alone = True
    for i in range(sensor):
        short()
        out.mix[sensor, i], alone = 0.0, alone and sample.R[sensor, i] == 0.0
    out.noise[sensor] = sample.R[sensor, sensor]
    for j in range(living(belief.parts.log_weight)):
        if not alone:
            for i in range(sensor + 1):
                for c in range(sensor + 1):
                    short()
                    out.R[i, c] = sample.R[i, c]
                if i < sensor and not math.isnan(sample.y[i]):
                    out.R[i, i] += sample.extra[i, belief.levels[j, i]]
            decorrelate(out.R, sample.y[: sensor + 1], out.mix, out.noise)
        h, noise = at(out.h, j), out.noise[sensor]
        out.numbers[j, 0] = decorrelated_reading(out.mix, sensor, sample.H, sample.y, h)
        out.numbers[j, 1] = noise
        out.numbers[j, 2] = dot(len(h), h, at(belief.parts.x, j))
        out.numbers[j, 3] = project(at(belief.parts.root, j), h, noise == 0.0, f)


@helper
def sort_into_groups(belief: Hypotheses, oldest: int, out: Groups) -> int:
    """By all of their levels but that in the column `oldest`. Returns the number of groups."""
    count, levels, members = living(belief.parts.log_weight), belief.levels, out.members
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
                out.log_weight[placed] = belief.parts.log_weight[other]
                placed += 1
        groups += 1
        out.edges[groups] = placed
    return groups


@helper
def branch(
    belief: Hypotheses,
    sensor: int,
    extra: Floats,
    views: Projections,
    groups: Groups,
    count: int,
    out: Branches,
) -> float:
    """Weigh the branches of `count` groups, which takes only scalars. Returns the log density."""
    levels, numbers = len(extra), views.numbers
    for one in range(count * levels):
        start, stop = groups.edges[one // levels], groups.edges[one // levels + 1]
        level, members = one % levels, groups.members[start:stop]
        shares, first = at(out.shares, level)[start:stop], members[0]
        for j in range(len(members)):
            short()
            row = sensor * (levels + 1) + belief.levels[members[j], sensor]
            shares[j] = switching_chance(at(belief.parts.counts, members[j]), row, level)
        log_weight = share_out(groups.log_weight[start:stop], shares)
        predicted, variance = numbers[first, 2], numbers[first, 1] + extra[level]
        for j in range(len(members)):
            short()
            predicted += shares[j] * (numbers[members[j], 2] - numbers[first, 2])
        for j in range(len(members)):
            short()
            variance += shares[j] * (
                numbers[members[j], 3] + (numbers[members[j], 2] - predicted) ** 2
            )
        out.log_weight[one] = log_weight + log_density(numbers[first, 0], predicted, variance)
    return normalise(out.log_weight, out.chances[: count * levels])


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
    belief: Hypotheses, sensor: int, extra: Floats, count: int, learn: bool, scratch: LevelWorkspace
) -> None:
    """Make the best branches of the `count` groups the hypotheses."""
    views, groups, branches, (new, new_levels), _, no_turns, work = scratch
    levels, m, f = len(extra), len(views.noise), work[0, 0]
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
            new_levels[j, i] = belief.levels[first, i]
        new_levels[j, sensor] = level
        for i in range(sensor + m, new_levels.shape[1], m):
            short()
            new_levels[j, i] = belief.levels[first, i - m]
        if learn:
            inherit_counts(belief.parts, members, shares, at(new.counts, j))
            for i in range(len(members)):
                short()
                old = belief.levels[members[i], sensor]
                if old < levels:
                    count_switch(at(new.counts, j), sensor * (levels + 1) + old, level, shares[i])
        collapse(work, gather(belief.parts, members, shares, no_turns, x, work), root)
        h, noise = at(views.h, first), views.numbers[first, 1] + extra[level]
        rest = views.numbers[first, 0] - dot(len(x), h, x)
        potter_update(x, root, f, project(root, h, noise == 0.0, f), rest, noise)
    copy_hypotheses(belief, scratch.new)
