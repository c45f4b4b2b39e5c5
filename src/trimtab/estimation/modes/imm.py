"""The interacting multiple-model (IMM) filter. With no switching it is a static bank of filters.

Each of M modes has a Kalman filter and a probability μ. With the transition probabilities π, a step
is

    mixing      cⱼ = Σᵢ πᵢⱼ μᵢ, and mode j starts from the mixture with the weights πᵢⱼ μᵢ / cⱼ
    filtering   each mode predicts and updates, and gives the likelihood Λⱼ of the readings
    combining   μⱼ ∝ cⱼ Λⱼ, and the estimate is the mixture with the weights μ

Blom and Bar-Shalom (1988), "The interacting multiple model algorithm for systems with Markovian
switching coefficients".
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.modes import arrays, weights
from trimtab.estimation.modes.arrays import (
    Mixture,
    MixtureTrace,
    ModeDynamics,
    ModelBank,
    ModeSensors,
)
from trimtab.estimation.modes.nonlinear import MOTION, SENSING, bind, linearise
from trimtab.estimation.modes.square_root import merge, moments, nearest_readings, predict
from trimtab.estimation.update.potter import potter_update, project
from trimtab.estimation.update.sequential import decorrelate, decorrelated_reading, log_density
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import at, dot, short


class _ImmWorkspace(NamedTuple):
    indices: Ints  # (M,): 0 to M - 1
    shares: Floats  # (M,): the mixing weights of the old modes in a new one
    y: Floats  # (m,)
    mix: Floats  # (m, m), and the next as in `decorrelate`
    noise: Floats  # (m,)
    rows: Floats  # (2, w): h and f in Potter's update
    work: Floats


def imm_filter(
    bank: ModelBank, initial: Floats, counts: Floats, learn: bool, out: MixtureTrace
) -> None:
    """Fill `out`. The modes have the probabilities `initial` (M,) at the first sample.

    They switch in proportion to `counts` (M, M), from row to column. To `learn` is to add the
    switches that the data show to these.
    """
    count, n, m = len(initial), len(bank.turns), len(bank.sensors.turns)
    modes, spare = pair = (
        arrays.blank_mixture(count, n, counts),
        arrays.blank_mixture(count, n, counts),
    )
    np.log(initial, out=modes.log_weight, where=initial > 0)
    modes.x[:], modes.root[:] = bank.x0, bank.root0
    small = (np.zeros(shape) for shape in (count, m, (m, m), m))
    scratch = _ImmWorkspace._make(
        [
            np.arange(count, dtype=np.int64),
            *small,
            arrays.blank_rows(2, n),
            arrays.blank_work(count, n),
        ]
    )
    bindings = bind(bank.nonlinear, count)
    _run(bank.steps, bank.sensors, bindings, bank.turns, modes, spare, learn, scratch, out)
    if learn and np.isfinite(out.log_likelihood).all():
        counts[:] = weights.expected_counts(pair[(len(out.mean) - 1) % 2], count)


@helper
def _mix(
    modes: Mixture, turns: Floats, learn: bool, mixed: Mixture, scratch: _ImmWorkspace
) -> None:
    """Start each of `mixed` from the modes that may switch to it."""
    indices, shares, work = scratch.indices, scratch.shares, scratch.work
    for new in range(len(shares)):
        for old in range(len(shares)):
            short()
            shares[old] = weights.transition_probability(at(modes.counts, old), old, new)
        mixed.log_weight[new] = weights.mixing_weights(modes.log_weight, shares)
        merge(modes, indices, shares, turns, at(mixed.x, new), at(mixed.root, new), work)
        if learn:
            weights.mix_counts(modes, indices, shares, at(mixed.counts, new))
            for old in range(len(shares)):
                short()
                weights.count_transition(at(mixed.counts, new), old, new, shares[old])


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
    indices, _, y, mix, noise, rows, work = scratch
    count, h, f = len(indices), at(rows, 0), at(rows, 1)
    for k in range(len(out.mean)):
        if k > 0:
            _mix(modes, turns, learn, mixed, scratch)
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
                    predicted, variance = dot(len(x), h, x), project(root, h, noise[i] == 0.0, f)
                    modes.log_weight[j] += log_density(reading, predicted, variance + noise[i])
                    potter_update(x, root, f, variance, reading - predicted, noise[i])
            if not math.isfinite(dot(len(x), x, x)):
                modes.log_weight[j] = -math.inf

        probabilities = at(out.probabilities, k)
        out.log_likelihood[k] = weights.normalise(modes.log_weight, probabilities)
        if not math.isfinite(out.log_likelihood[k]):
            return
        moments(modes, indices, probabilities, turns, at(out.mean, k), at(out.covariance, k), work)
