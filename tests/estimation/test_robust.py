"""The robust filter for each kind of level and each kind of chain, against exact results."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.stats import norm

from benchmarks.modes import BURSTS, filterpy_imm
from tests.estimation.mixtures import (
    SWING_PRIOR,
    assert_same,
    exact_bank,
    fly,
    joint,
    linear_mode,
    moments,
    random_matrices,
    rms,
    scalar,
    swing,
    swing_mode,
    textbook_imm,
)
from trimtab import Model, robust_filter


def spoilt(matrices, scales):
    """The matrices with each sensor at its scale: a bad reading has further noise of its own."""
    R = matrices["measurement_noise"]
    return matrices | {"measurement_noise": R + np.diag((np.square(scales) - 1) * np.diag(R))}


def test_two_levels_in_closed_form():
    estimate = robust_filter(scalar(), [4], scales=[1, 30], initial=[0.9, 0.1])
    S = np.array([2, 901])
    weights = [0.9, 0.1] * norm.pdf(4, scale=np.sqrt(S))
    mean, P = moments(weights / weights.sum(), 4 / S[:, None], 1 - 1 / S[:, None, None])
    assert_allclose(estimate.bad, [[weights[1] / weights.sum()]])
    assert_allclose(estimate.mean, [mean])
    assert_allclose(estimate.covariance, [P])
    assert_allclose(estimate.log_likelihood, np.log(weights.sum()))


@pytest.mark.parametrize("reading", [0.5, 4.0, 40.0])
def test_a_grid_approaches_a_continuous_scale(reading):
    """The scale is log-uniform from 1 to 100."""

    def sums(exponent):
        S = 1 + 100 ** (2 * exponent)
        return norm.pdf(reading, scale=S**0.5) * np.array([1, reading / S])

    (density, first), _ = quad_vec(sums, 0, 1, epsrel=1e-5)
    trapezium = np.array([0.5, *[1] * 59, 0.5]) / 60
    estimate = robust_filter(
        scalar(), [reading], scales=np.geomspace(1, 100, 61), initial=trapezium
    )
    assert_allclose(estimate.mean[0, 0], first / density, rtol=3e-3)
    assert_allclose(estimate.log_likelihood, np.log(density), atol=3e-3)


@pytest.mark.parametrize("shared", [False, True])
def test_failures_that_never_change_give_the_exact_posterior(shared):
    rng, samples = np.random.default_rng(0), 7
    matrices, u = random_matrices(rng, 3, 2, p=1), rng.normal(size=(samples, 1))
    matrices |= {"cross_covariance": np.full((3, 2), 0.03)} if shared else {}
    scales = np.array([[1, 3, 20], [1, 2, 10]])
    initial = np.array([[0.6, 0.3, 0.1], [0.8, 0.1, 0.1]])
    joints = [joint(spoilt(matrices, one), samples, u) for one in itertools.product(*scales)]
    y = joints[3].draw(rng)
    y[2, 0] = y[4, 1] = np.nan
    ours = robust_filter(
        Model.from_matrices(**matrices),
        *(y, u),
        scales=scales,
        switching=np.eye(3),
        initial=initial,
        reset=False,
    )
    exact = exact_bank(joints, y, np.outer(*initial).ravel())
    assert_same(ours, exact)
    table = exact.probabilities.reshape(samples, 3, 3)
    bad = 1 - np.column_stack([table[:, 0].sum(axis=1), table[:, :, 0].sum(axis=1)])
    assert_allclose(ours.bad, np.where(np.isnan(y), np.nan, bad), atol=1e-10)


def test_independent_outliers_are_a_mixture_collapsed_at_each_step():
    rng, chances, scales = np.random.default_rng(1), [0.8, 0.15, 0.05], np.array([1, 5, 30])
    y = rng.normal(size=50) * rng.choice(scales, 50, p=chances)
    ours = robust_filter(
        scalar(process_noise=0.1), y, scales=scales, switching=[chances] * 3, reset=False
    )
    x, P = np.zeros(1), np.eye(1)
    for k, reading in enumerate(y):
        S = P[0] + scales**2
        weights, K = chances * norm.pdf(reading - x, scale=np.sqrt(S)), (P[0] / S)[:, None]
        x, P = moments(weights / weights.sum(), x + K * (reading - x), P * (1 - K[:, None]))
        assert_allclose([*ours.mean[k], *ours.covariance[k, 0]], [*x, *P[0]], rtol=1e-9)
        assert_allclose(ours.bad[k], 1 - weights[0] / weights.sum())
        P = P + 0.1


def test_a_known_chain_agrees_with_filterpy():
    rng = np.random.default_rng(2)
    matrices, y = random_matrices(rng, 3, 1), rng.normal(size=(60, 1))
    y[20:30] *= 20
    model, initial = Model.from_matrices(**matrices), np.array([0.7, 0.3])
    ours = robust_filter(model, y, scales=[1, 30], switching=BURSTS, initial=initial, reset=False)
    mean, P, chances = filterpy_imm([matrices, spoilt(matrices, [30])], y, BURSTS, initial)
    assert_allclose(ours.mean, mean, atol=1e-10)
    assert_allclose(ours.covariance, P, atol=1e-10)
    assert_allclose(ours.bad, chances[:, 1:], atol=1e-10)


def test_each_sensor_follows_its_own_chain():
    """The twin takes the two sensors in turn, with a step that does nothing between them."""
    rng = np.random.default_rng(3)
    matrices = random_matrices(rng, 3, 2) | {"measurement_noise": np.diag([0.5, 2])}
    scales, chains = [[1, 30], [1, 10]], np.array([BURSTS, [[0.8, 0.2], [0.6, 0.4]]])
    y = rng.normal(size=(25, 2)) * rng.choice([1, 10], (25, 2), p=[0.8, 0.2])
    ours = robust_filter(
        Model.from_matrices(**matrices),
        y,
        scales=scales,
        switching=chains,
        initial=[0.5, 0.5],
        reset=False,
    )

    def move(k, x):
        return linear_mode(matrices)[0](k, x) if k % 2 else (x, np.eye(3), 0)

    def switching(k):
        if k % 2:
            return np.kron(chains[0], np.eye(2))
        return np.kron(np.eye(2), chains[1] if k else np.eye(2))

    modes = [(move, linear_mode(spoilt(matrices, one))[1]) for one in itertools.product(*scales)]
    in_turn = np.where(np.eye(2, dtype=bool), y[:, None], np.nan).reshape(-1, 2)
    prior = matrices["initial_mean"], matrices["initial_covariance"]
    twin = textbook_imm(modes, prior, in_turn, switching, [0.25] * 4)
    assert_same(ours, twin._replace(mean=twin.mean[1::2], covariance=twin.covariance[1::2]))
    assert_allclose(ours.bad, twin.probabilities[1::2] @ [[0, 0], [0, 1], [1, 0], [1, 1]])
    assert_allclose(ours.switching, chains)


def test_fading_memory_in_closed_form():
    y = np.random.default_rng(4).normal(size=30)
    estimate = robust_filter(scalar(), y, scales=[1], fading=1.25, reset=False)
    weights = 0.8 ** np.arange(29, -1, -1)
    information = weights.sum() + weights[0]
    assert_allclose(estimate.mean[-1], weights @ y / information)
    assert_allclose(estimate.covariance[-1], 1 / information)


@pytest.mark.parametrize("wild", [1e3, 1e12, -1e300])
def test_a_wild_reading_counts_as_missing(wild):
    y = np.random.default_rng(5).normal(size=40)
    spiked, gapped = (
        robust_filter(scalar(process_noise=0.01), np.where(np.arange(40) == 20, value, y))
        for value in (wild, np.nan)
    )
    assert spiked.bad[20, 0] == pytest.approx(1)
    assert np.isnan(gapped.bad[20, 0])
    assert_allclose(spiked.mean, gapped.mean, atol=0.03)


def test_a_nonlinear_model_with_one_level_gets_the_extended_filter():
    rng = np.random.default_rng(6)
    push = rng.normal(size=40)
    y = fly(swing_mode(push), SWING_PRIOR[0], 40, rng)[1]
    twin = textbook_imm([swing_mode(push)], SWING_PRIOR, y, lambda k: np.eye(1), [1.0])
    assert_same(robust_filter(swing(), y, push, scales=[1], reset=False), twin)


def test_a_nonlinear_model_is_not_linearised_along_its_outliers():
    rng = np.random.default_rng(7)
    push = 0.3 * rng.normal(size=500)
    x, clean = fly(swing_mode(push, 0.5), SWING_PRIOR[0], 500, rng)
    bad = rng.random(clean.shape) < 0.1
    ours = robust_filter(swing(0.5), clean + bad * rng.choice([-50, 50], clean.shape), push)
    told = robust_filter(swing(0.5), np.where(bad, np.nan, clean), push, scales=[1], reset=False)
    assert 0.95 < rms(ours.mean - x) / rms(told.mean - x) < 1.1
    assert (ours.bad[bad] > 0.999).all()
