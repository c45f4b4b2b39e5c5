"""The robust filter with no options, in flights with outliers, bursts and manoeuvres."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from benchmarks.modes import BURSTS, OUTLIERS, flight, ratios, recovery, swerve, tracker
from tests.estimation.mixtures import rms, scalar
from trimtab import Model, kalman_filter, load_model, robust_filter


@pytest.mark.parametrize("model", [load_model("landing"), tracker(0.1), tracker(1.0, sensors=3)])
def test_it_comes_close_to_filters_that_know_more(model):
    clean, outliers, bursts = ratios(model, 2000, range(8 // len(model.sensors)))
    assert 0.99 < clean < 1.03
    assert 1.0 < outliers < 1.1
    assert 0.95 < bursts < 1.1


def test_its_chances_and_covariances_are_calibrated():
    model = tracker(0.1)
    x, clean, y = flight(model, 10_000, OUTLIERS, 0)
    estimate, bad = robust_filter(model, y, scales=[1, 30]), y != clean
    for low, high in ((0, 0.05), (0.05, 0.9), (0.9, 1)):
        within = (low < estimate.bad) & (estimate.bad <= high)
        chances = estimate.bad[within]
        assert abs(bad[within].sum() - chances.sum()) < 4 * np.sqrt(chances @ (1 - chances))
    errors = (estimate.mean - x)[:, :, None]
    assert 1.85 < 2 * np.mean(errors * np.linalg.solve(estimate.covariance, errors)) < 2.15


def test_the_learned_chains_approach_the_true_ones():
    model = tracker(0.1, sensors=2)
    (_, _, bursts), (_, _, outliers) = (flight(model, 20_000, one, 1) for one in (BURSTS, OUTLIERS))
    y = np.column_stack([bursts[:, 0], outliers[:, 1]])
    early, late = (robust_filter(model, y[:count], scales=[1, 30]) for count in (200, len(y)))
    truth = np.array([BURSTS, OUTLIERS])
    assert_allclose(late.switching, truth, rtol=0.2)
    assert np.abs(late.switching - truth).max() < np.abs(early.switching - truth).max() / 2
    assert not late.resets.size


@pytest.mark.parametrize("freedom", [1, 3])
def test_students_noise_is_handled_as_well_as_by_a_grid_that_knows_it(freedom):
    model, rng = tracker(0.1), np.random.default_rng(freedom)
    x = flight(model, 4000, OUTLIERS, 2)[0]
    scale = np.maximum(np.sqrt(freedom / rng.chisquare(freedom, 4000)), 1)
    y, grid = x[:, 0] + scale * rng.normal(size=4000), np.geomspace(1, 1e4, 15)
    nearest = np.abs(np.log(scale[:, None] / grid)).argmin(axis=1)
    chances = (np.bincount(nearest, minlength=15) + 0.01) / 4000.15
    knowing = robust_filter(model, y, scales=grid, switching=[chances] * 15)
    own, best, plain = (
        rms((one.mean - x)[20:, 0])
        for one in (robust_filter(model, y), knowing, kalman_filter(model, y))
    )
    assert 0.97 < own / best < 1.06
    assert own < 0.9 * plain


def test_many_sensors_need_no_hypothesis_for_each_combination():
    model = tracker(0.1, sensors=12)
    x, clean, y = flight(model, 400, OUTLIERS, 3)
    ours, told = robust_filter(model, y), kalman_filter(model, np.where(y == clean, y, np.nan))
    assert 0.97 < rms((ours.mean - x)[:, 0]) / rms((told.mean - x)[:, 0]) < 1.1
    assert (ours.bad[np.abs(y - clean) > 10] > 0.99).all()


@pytest.mark.parametrize("model", [tracker(0.01), tracker(0.01, axes=2), tracker(0.01, sensors=2)])
@pytest.mark.parametrize(("jump", "kick"), [(1000, 0), (0, 5)])
def test_a_manoeuvre_does_not_lock_a_good_sensor_out(model, jump, kick):
    x, y = swerve(model, jump, kick, 0)
    estimate = robust_filter(model, y)
    assert 3 <= recovery(estimate.mean, x) <= 10
    assert len(estimate.resets) == 1
    assert 200 < estimate.resets[0] <= 210
    assert estimate.bad[210:].mean() < 0.02
    assert recovery(robust_filter(model, y, reset=False).mean, x) > 100


def test_an_outlier_in_the_first_sample_is_left_behind():
    y = np.random.default_rng(4).normal(size=60)
    y[0] = 1000
    estimate = robust_filter(scalar(initial_covariance=1e8), y)
    assert estimate.mean[0, 0] == pytest.approx(1000, rel=1e-3)
    assert np.abs(estimate.mean[10:]).max() < 1


@pytest.mark.parametrize("sensors", [2, 3])
def test_a_sensor_that_the_others_contradict_is_not_followed(sensors):
    model = tracker(0.1, sensors=sensors)
    x, y, _ = flight(model, 600, OUTLIERS, 5)
    y[200:, 0] += 30
    estimate = robust_filter(model, y)
    told = kalman_filter(model, np.where(y - x[:, :1] > 15, np.nan, y))
    assert 0.97 < rms((estimate.mean - x)[:, 0]) / rms((told.mean - x)[:, 0]) < 1.1
    assert estimate.bad[200:, 0].min() > 0.99
    assert not estimate.resets.size


@pytest.mark.parametrize(("remedy", "most"), [({}, 1.5), ({"fading": 1.1, "reset": False}, 0.6)])
def test_each_remedy_cures_a_filter_that_has_stopped_listening(remedy, most):
    """The model says that the state is constant, and it creeps."""
    truth = 0.02 * np.arange(2000)
    y = truth + np.random.default_rng(6).normal(size=2000)
    deaf = robust_filter(scalar(), y, scales=[1], reset=False)
    cured = robust_filter(scalar(), y, **remedy)
    assert rms(deaf.mean[:, 0] - truth) > 10
    assert 0.2 < rms(cured.mean[:, 0] - truth) < most
    assert bool(cured.resets.size) == remedy.get("reset", True)


def test_resets_leave_alone_a_state_that_no_sensor_sees():
    model = Model.from_matrices(
        transition=np.eye(2),
        observation=[[1, 0]],
        process_noise=np.zeros((2, 2)),
        measurement_noise=1,
        initial_mean=[0, 0],
        initial_covariance=np.eye(2),
    )
    estimate = robust_filter(model, np.repeat([0, 100, -100, 50], 50))
    assert len(estimate.resets) == 3
    assert_allclose(estimate.covariance[:, 1, 1], 1)


def test_a_lone_sensors_first_three_samples_get_the_exact_posterior():
    """Every history of levels is weighed, each under the chain that it has taught so far."""
    y = np.array([0.3, 4.0, 0.9])
    prior, weights, means = 1 + 2 * np.minimum.outer(range(3), range(3)), [], []
    for history in itertools.product([0, 1], repeat=3):
        counts, chance = np.array([[19.0, 1], [2, 2]]), [0.95, 0.05][history[0]]
        for old, new in itertools.pairwise(history):
            chance *= counts[old, new] / counts[old].sum()
            counts[old, new] += 1
        S = prior + np.diag(np.where(history, 100, 1))
        weights.append(chance * multivariate_normal(cov=S).pdf(y))
        means.append(prior[-1] @ np.linalg.solve(S, y))
    estimate = robust_filter(scalar(process_noise=2), y, scales=[1, 10], reset=False)
    assert_allclose(estimate.mean[-1], np.average(means, weights=weights))
    assert_allclose(estimate.log_likelihood, np.log(sum(weights)))
    assert_allclose(estimate.bad[-1, -1], sum(weights[1::2]) / sum(weights))
