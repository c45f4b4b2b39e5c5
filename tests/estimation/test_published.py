"""Results from R's KFAS and from Stata, which statsmodels ships along with their set-ups."""

from importlib import import_module
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from trimtab.estimation import kalman_filter, kalman_smoother
from trimtab.model import Model

KFAS = {
    "results_smoothing_R.csv": ("test_smoothing", "TestMultivariateMissing"),
    "results_smoothing2_R.csv": ("test_smoothing", "TestMultivariateVAR"),
    "results_intercepts_R.csv": ("test_models", "TestIntercepts"),
}


@pytest.fixture(scope="module")
def load(pytestconfig):
    """Gives one of their test classes, set up. Importing it needs their markers to be known."""
    for marker in ("matplotlib", "slow", "smoke", "thread_unsafe"):
        pytestconfig.addinivalue_line("markers", f"{marker}: used by the tests of statsmodels")

    def their_test(module, name):
        found = getattr(import_module(f"statsmodels.tsa.statespace.tests.{module}"), name)
        found.setup_class()
        return found

    return their_test


def translated(their_test):
    """Our model, readings and inputs for their set-up. Intercepts become an input of 1."""
    theirs = their_test.model.ssm
    model = Model.from_matrices(
        transition=theirs["transition"],
        observation=theirs["design"],
        process_noise=theirs["selection"] @ theirs["state_cov"] @ theirs["selection"].T,
        measurement_noise=theirs["obs_cov"],
        control=theirs["state_intercept"][:, None],
        feedthrough=theirs["obs_intercept"][:, None],
        initial_mean=their_test.results.predicted_state[:, 0],
        initial_covariance=their_test.results.predicted_state_cov[..., 0],
    )
    return model, their_test.model.endog, np.ones((theirs.nobs, 1))


def published(name):
    return pd.read_csv(files("statsmodels") / "tsa" / "statespace" / "tests" / "results" / name)


def columns(table, stem):
    return table[[f"{stem}{i}" for i in (1, 2, 3)]].to_numpy()


def predictions(their_test, filtered):
    """The means and covariances of the next sample, from our filtered ones."""
    theirs = their_test.model.ssm
    F, G = theirs["transition"], theirs["selection"]
    covariance = F @ filtered.covariance @ F.T + G @ theirs["state_cov"] @ G.T
    return filtered.mean @ F.T + theirs["state_intercept"], covariance


@pytest.mark.parametrize("name", KFAS)
def test_the_filter_matches_kfas(load, name):
    table, their_test = published(name), load(*KFAS[name])
    filtered = kalman_filter(*translated(their_test))
    mean, covariance = predictions(their_test, filtered)
    assert_allclose(mean, columns(table, "a"), rtol=1e-7, atol=1e-7)
    assert_allclose(np.linalg.det(covariance), table["detP"], rtol=1e-5)
    # KFAS takes the sensors in turn, so its innovations are those that Cholesky's factor gives.
    root = np.linalg.cholesky(filtered.innovation_covariance)
    sigma, missing = np.diagonal(root, axis1=1, axis2=2), np.isnan(filtered.innovations)
    white = np.linalg.solve(root, np.nan_to_num(filtered.innovations)[..., None])[..., 0]
    v, variance = columns(table, "v"), columns(table, "F")
    assert_allclose(np.where(missing, np.nan, white * sigma), v, rtol=1e-7, atol=1e-7)
    assert_allclose(sigma**2, variance, rtol=1e-5)
    deviance = np.nansum(np.log(2 * np.pi * variance) + v**2 / variance)
    assert filtered.log_likelihood == pytest.approx(-deviance / 2, rel=1e-8)


@pytest.mark.parametrize("name", KFAS)
def test_the_smoother_matches_kfas(load, name):
    table, smoothed = published(name), kalman_smoother(*translated(load(*KFAS[name])))
    assert_allclose(smoothed.mean, columns(table, "alphahat"), rtol=1e-7, atol=1e-7)
    assert_allclose(np.linalg.det(smoothed.covariance), table["detV"], rtol=1e-5)


def test_an_autoregression_with_no_sensor_noise_matches_stata(load):
    # The series is differenced, so Stata's first row is empty.
    table = published("results_wpi1_ar3_stata.csv")[1:]
    their_test = load("test_smoothing", "TestStatesAR3")
    model, y, inputs = translated(their_test)
    filtered, smoothed = kalman_filter(model, y, inputs), kalman_smoother(model, y, inputs)
    sigma = np.sqrt(filtered.innovation_covariance.ravel())
    for ours, stata in (
        (filtered.mean, columns(table, "sf")),
        (smoothed.mean, columns(table, "sm")),
        (predictions(their_test, filtered)[0][:-1], columns(table, "sp")[1:]),
        ((y - filtered.innovations).ravel(), table["dep1"]),
        (filtered.innovations.ravel() / sigma, table["sr1"]),
    ):
        assert_allclose(ours, stata, atol=1e-4)
