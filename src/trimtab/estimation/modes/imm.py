"""The interacting multiple-model filter. With no switching it is a static bank of filters."""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.modes.arrays import (
    Mixture,
    MixtureTrace,
    ModeDynamics,
    ModelBank,
    ModeSensors,
    blank_mixture,
    blank_rows,
    blank_work,
)
from trimtab.estimation.modes.nonlinear import MOTION, SENSING, bind, linearise
from trimtab.estimation.modes.square_root import collapse, gather, nearest_readings, predict, square
from trimtab.estimation.modes.weights import (
    count_switch,
    expected_counts,
    inherit_counts,
    normalise,
    share_out,
    switching_chance,
)
from trimtab.estimation.update.potter import potter_update, project
from trimtab.estimation.update.sequential import decorrelate, decorrelated_reading, log_density
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import at, dot, short


class _ImmWorkspace(NamedTuple):
    everyone: Ints  # (M,): 0 to M - 1
    shares: Floats  # (M,) of the old modes in a new one
    y: Floats  # (m,)
    mix: Floats  # (m, m)
    noise: Floats  # (m,)
    rows: Floats  # (2, w)
    work: Floats


def imm_filter(
    bank: ModelBank, initial: Floats, counts: Floats, learn: bool, out: MixtureTrace
) -> None:
    """Fill `out`. The modes have the chances `initial` (M,) at the first sample.

    They switch in proportion to `counts` (M, M), from row to column. To `learn` is to add the
    switches that the data show to these.
    """
    count, n, m = len(initial), len(bank.turns), len(bank.sensors.turns)
    modes, spare = pair = blank_mixture(count, n, counts), blank_mixture(count, n, counts)
    np.log(initial, out=modes.log_weight, where=initial > 0)
    modes.x[:], modes.root[:] = bank.x0, bank.root0
    small = (np.zeros(shape) for shape in (count, m, (m, m), m))
    scratch = _ImmWorkspace._make(
        [np.arange(count, dtype=np.int64), *small, blank_rows(2, n), blank_work(count, n)]
    )
    bindings = bind(bank.curves, count)
    _run(bank.steps, bank.sensors, bindings, bank.turns, modes, spare, learn, scratch, out)
    if learn and np.isfinite(out.log_likelihood).all():
        counts[:] = expected_counts(pair[(len(out.mean) - 1) % 2], count)


@helper
def _interact(
    modes: Mixture, turns: Floats, learn: bool, mixed: Mixture, scratch: _ImmWorkspace
) -> None:
    """Start each of `mixed` from the modes that may switch to it."""
    everyone, shares, work = scratch.everyone, scratch.shares, scratch.work
    for new in range(len(shares)):
        for old in range(len(shares)):
            short()
            shares[old] = switching_chance(at(modes.counts, old), old, new)
        mixed.log_weight[new] = share_out(modes.log_weight, shares)
        blocks = gather(modes, everyone, shares, turns, at(mixed.x, new), work)
        collapse(work, blocks, at(mixed.root, new))
        if learn:
            inherit_counts(modes, everyone, shares, at(mixed.counts, new))
            for old in range(len(shares)):
                short()
                count_switch(at(mixed.counts, new), old, new, shares[old])


@kernel
def _run(
    steps: ModeDynamics,
    sensors: ModeSensors,
    bindings: Ints,
    turns: Floats,
    modes: Mixture,
    mixed: Mixture,
    learn: bool,
    scratch: _ImmWorkspace,
    out: MixtureTrace,
) -> None:
    """`modes` and `mixed` change places at every step."""
    everyone, _, y, mix, noise, rows, work = scratch
    count, h, f = len(everyone), at(rows, 0), at(rows, 1)
    for k in range(len(out.mean)):
        if k > 0:
            _interact(modes, turns, learn, mixed, scratch)
            modes, mixed = mixed, modes
            for j in range(count):
                linearise(bindings, j, at(modes.x, j), k - 1, MOTION)
                predict(steps, j, k - 1, at(modes.x, j), at(modes.root, j), 1.0, work)

        for j in range(count):
            x, root = at(modes.x, j), at(modes.root, j)
            linearise(bindings, j, x, k, SENSING)
            nearest_readings(sensors, j, k, x, y)
            decorrelate(at(at(sensors.R, k), j), y, mix, noise)
            for i in range(len(y)):
                if not math.isnan(y[i]):
                    reading = decorrelated_reading(mix, i, at(at(sensors.H, k), j), y, h)
                    predicted, spread = dot(len(x), h, x), project(root, h, noise[i] == 0.0, f)
                    modes.log_weight[j] += log_density(reading, predicted, spread + noise[i])
                    potter_update(x, root, f, spread, reading - predicted, noise[i])
            if not math.isfinite(dot(len(x), x, x)):
                modes.log_weight[j] = -math.inf

        chances = at(out.chances, k)
        out.log_likelihood[k] = normalise(modes.log_weight, chances)
        if not math.isfinite(out.log_likelihood[k]):
            return
        blocks = gather(modes, everyone, chances, turns, at(out.mean, k), work)
        square(work, blocks, at(out.covariance, k))
