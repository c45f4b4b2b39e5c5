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

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.modes import arrays, weights
from trimtab.estimation.modes.arrays import Mixture, MixtureTrace, ModelBank, blank_mixture
from trimtab.estimation.modes.nonlinear import MOTION, SENSING, linearise
from trimtab.estimation.modes.square_root import merge, moments, nearest_readings, predict
from trimtab.estimation.update.potter import potter_update, project
from trimtab.estimation.update.sequential import decorrelate, decorrelated_reading, log_density
from trimtab.jit.compile import kernel
from trimtab.jit.vectors import at, dot, short

_Pair = tuple[Mixture, Mixture]


def imm_filter(
    bank: ModelBank, initial: Floats, counts: Floats, learn: bool, out: MixtureTrace
) -> None:
    """Fill `out`. The modes have the probabilities `initial` (M,) at the first sample.

    They switch in proportion to `counts` (M, M), from row to column. To `learn` is to add the
    switches that the data show to these.
    """
    count, n = len(initial), len(bank.turns)
    modes, _ = pair = blank_mixture(count, n, counts), blank_mixture(count, n, counts)
    np.log(initial, out=modes.log_weight, where=initial > 0)
    modes.x[:], modes.root[:] = bank.x0, bank.root0
    _run(bank, pair, learn, np.arange(count, dtype=np.int64), arrays.blank_work(count, n), out)
    if learn and np.isfinite(out.log_likelihood).all():
        counts[:] = weights.expected_counts(pair[(len(out.mean) - 1) % 2], count)


@kernel
def _run(
    bank: ModelBank, pair: _Pair, learn: bool, every: Ints, work: Floats, out: MixtureTrace
) -> None:
    """The two mixtures change places at every step. `every` is 0 to M - 1."""
    (modes, mixed), sensors, turns = pair, bank.sensors, bank.turns
    m, w = len(sensors.turns), work.shape[2]
    y, mix, noise = np.empty(m), np.empty((m, m)), np.empty(m)
    h, f, mu = np.empty(w), np.empty(w), np.empty(len(every))
    for k in range(len(out.mean)):
        for j in range(len(every) if k else 0):
            for i in range(len(every)):
                short()
                mu[i] = weights.transition_probability(at(modes.counts, i), i, j)
            mixed.log_weight[j] = weights.mixing_weights(modes.log_weight, mu)
            x, root = at(mixed.x, j), at(mixed.root, j)
            merge(modes, every, mu, turns, x, root, work)
            if learn:
                weights.mix_counts(modes, every, mu, at(mixed.counts, j))
                for i in range(len(every)):
                    short()
                    weights.count_transition(at(mixed.counts, j), i, j, mu[i])
            linearise(bank.bindings, j, x, k - 1, MOTION)
            predict(bank.steps, j, k - 1, x, root, 1.0, work)
        if k:
            modes, mixed = mixed, modes

        for j in range(len(every)):
            x, root = at(modes.x, j), at(modes.root, j)
            linearise(bank.bindings, j, x, k, SENSING)
            nearest_readings(sensors, j, k, x, y)
            decorrelate(at(at(sensors.R, k), j), y, mix, noise)
            for i in range(m):
                if not math.isnan(y[i]):
                    reading = decorrelated_reading(mix, i, at(at(sensors.H, k), j), y, h)
                    predicted, variance = dot(w, h, x), project(root, h, noise[i] == 0.0, f)
                    modes.log_weight[j] += log_density(reading, predicted, variance + noise[i])
                    potter_update(x, root, f, variance, reading - predicted, noise[i])
            if not math.isfinite(dot(w, x, x)):
                modes.log_weight[j] = -math.inf

        probabilities = at(out.probabilities, k)
        out.log_likelihood[k] = weights.normalise(modes.log_weight, probabilities)
        if not math.isfinite(out.log_likelihood[k]):
            return
        moments(modes, every, probabilities, turns, at(out.mean, k), at(out.covariance, k), work)
