"""The update for sensors whose noise switches between levels, each by its own Markov chain.

A hypothesis gives every sensor a level. A reading is taken in by one step of the interacting
filter within each *group*: the hypotheses that differ only in that sensor. A group *branches* into
one hypothesis a level. Only the likeliest are kept, so the cost does not grow as levels ** sensors.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.kernels.compile import helper
from trimtab.kernels.factored import _decorrelate
from trimtab.kernels.modes.gaussian import (
    collapse,
    gather,
    independent_part,
    log_density,
    observe,
    project,
)
from trimtab.kernels.modes.layout import Mixture, blank_mixture, blank_work
from trimtab.kernels.modes.rows import blank_rows, inner, set_multiple
from trimtab.kernels.modes.weights import (
    count_switch,
    inherit_counts,
    normalise,
    share_out,
    switching_chance,
)
from trimtab.kernels.products import at, short


class Belief(NamedTuple):
    """The hypotheses, likeliest first. A sensor that has had no reading yet is at level L.

    The counts have L + 1 rows for each sensor in turn, of which the last gives its first level.
    """

    parts: Mixture
    levels: Ints  # (room, m)


class Sample(NamedTuple):
    """One sample's readings. At a level, `extra` (m, L) is added to the diagonal of R."""

    y: Floats  # (m,)
    H: Floats  # (m, w)
    R: Floats  # (m, m)
    extra: Floats


class Views(NamedTuple):
    """One reading as each hypothesis sees it, less what the sensors before it say of its noise."""

    h: Floats  # (room, w)
    numbers: Floats  # (room, 4): the reading, its healthy noise, its prediction and that's variance
    R: Floats  # (m, m), and scratch from here on
    mix: Floats  # (m, m)
    noise: Floats  # (m,)


class Branches(NamedTuple):
    """Branch `leader * L + level` comes from the group whose first hypothesis is `leader`."""

    leader: Ints  # (room,) of each hypothesis
    log_weight: Floats  # (room L,)
    chances: Floats  # (room L,)
    origins: Floats  # (room L, room): the shares of the hypotheses in each branch
    order: Ints  # (room + 1,): the likeliest branches


class Scratch(NamedTuple):
    views: Views
    branches: Branches
    new: Belief
    no_turns: Floats  # The hypotheses take an angle on the same turn, so they never need wrapping.
    work: Floats


def blank_belief(room: int, n: int, counts: Floats) -> Belief:
    """No hypotheses yet, for sensors with the `counts` (m, L + 1, L)."""
    m, _, levels = counts.shape
    parts = blank_mixture(room, n, counts.reshape(-1, levels))
    return Belief(parts, np.full((room, m), levels, np.int64))


def blank_scratch(room: int, n: int, counts: Floats) -> Scratch:
    m, most = len(counts), room * counts.shape[2]
    return Scratch(
        Views(blank_rows(room, n), *map(np.zeros, [(room, 4), (m, m), (m, m), (m,)])),
        Branches(
            np.zeros(room, np.int64),
            np.zeros(most),
            np.zeros(most),
            np.zeros((most, room)),
            np.zeros(room + 1, np.int64),
        ),
        blank_belief(room, n, counts),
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
def copy_belief(out: Belief, belief: Belief) -> None:
    parts, count = belief.parts, living(belief.parts.log_weight)
    set_multiple(out.parts.x, 1.0, parts.x, count * at(parts.x, 0).size)
    set_multiple(out.parts.root, 1.0, parts.root, count * at(parts.root, 0).size)
    set_multiple(out.parts.counts, 1.0, parts.counts, count * at(parts.counts, 0).size)
    for j in range(len(out.levels)):
        out.parts.log_weight[j] = parts.log_weight[j]
        for i in range(out.levels.shape[1]):
            short()
            out.levels[j, i] = belief.levels[j, i]


@helper
def view(belief: Belief, sample: Sample, sensor: int, out: Views, f: Floats) -> None:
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
            _decorrelate(out.R, sample.y[: sensor + 1], out.mix, out.noise)
        h, noise = at(out.h, j), out.noise[sensor]
        out.numbers[j, 0] = independent_part(out.mix, sensor, sample.H, sample.y, h)
        out.numbers[j, 1] = noise
        out.numbers[j, 2] = inner(h, at(belief.parts.x, j), len(h))
        out.numbers[j, 3] = project(at(belief.parts.root, j), h, noise == 0.0, f)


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
def branch(belief: Belief, sensor: int, extra: Floats, numbers: Floats, out: Branches) -> float:
    """Weigh every branch, which takes only scalars. Returns the reading's log density."""
    count, levels = living(belief.parts.log_weight), len(extra)
    for j in range(count):
        out.leader[j] = _leader(belief.levels, j, sensor)
    for one in range(count * levels):
        leader, level = one // levels, one % levels
        out.log_weight[one], shares = -math.inf, at(out.origins, one)[:count]
        if out.leader[leader] != leader:
            continue
        for j in range(count):
            short()
            shares[j], row = 0.0, sensor * (levels + 1) + belief.levels[j, sensor]
            if out.leader[j] == leader:
                shares[j] = switching_chance(at(belief.parts.counts, j), row, level)
        log_weight, predicted = share_out(belief.parts.log_weight, shares), numbers[leader, 2]
        for j in range(leader, count):
            short()
            predicted += shares[j] * (numbers[j, 2] - numbers[leader, 2])
        variance = numbers[leader, 1] + extra[level]
        for j in range(leader, count):
            short()
            variance += shares[j] * (numbers[j, 3] + (numbers[j, 2] - predicted) ** 2)
        out.log_weight[one] = log_weight + log_density(numbers[leader, 0], predicted, variance)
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
    belief: Belief, sensor: int, extra: Floats, learn: bool, scratch: Scratch
) -> None:
    """Make the best branches the hypotheses."""
    views, branches, (new, new_levels), no_turns, work = scratch
    count, levels, f = living(belief.parts.log_weight), len(extra), work[0, 0]
    kept = _rank(branches.log_weight[: count * levels], branches.order)
    for j in range(len(new_levels)):
        new.log_weight[j] = -math.inf
        if j >= kept:
            continue
        one, x, root = branches.order[j], at(new.x, j), at(new.root, j)
        leader, level = one // levels, one % levels
        new.log_weight[j] = branches.log_weight[one]
        for i in range(new_levels.shape[1]):
            short()
            new_levels[j, i] = level if i == sensor else belief.levels[leader, i]
        shares = at(branches.origins, one)[:count]
        if learn:
            inherit_counts(belief.parts, shares, at(new.counts, j))
            for parent in range(leader, count):
                short()
                old = belief.levels[parent, sensor]
                if old < levels:
                    count_switch(
                        at(new.counts, j), sensor * (levels + 1) + old, level, shares[parent]
                    )
        collapse(work, gather(belief.parts, shares, no_turns, x, work), root)
        h, noise = at(views.h, leader), views.numbers[leader, 1] + extra[level]
        rest = views.numbers[leader, 0] - inner(h, x, len(x))
        observe(x, root, f, project(root, h, noise == 0.0, f), rest, noise)
    copy_belief(belief, scratch.new)
