"""The diffuse prior, against statsmodels' exact initialisation and against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import (
    KalmanSmoother,
)

import trimtab
from trimtab import Model, TrimtabError

TREND = """
format = 1
step = 1
[states.x]
size = 2
sigma = inf
rate = "[x_1, 0]"
noise = [0, 0.01]
[sensors.y]
reads = "x_0"
noise = 0.5
"""


def example(seed, diffuse):
    rng = np.random.default_rng(seed)
    G, L = rng.normal(size=(4, 3)), rng.normal(size=(2, 2))
    y = np.where(rng.random((25, 2)) < 0.3, np.nan, rng.normal(size=(25, 2)))
    return y, {
        "transition": np.linalg.qr(rng.normal(size=(4, 4))).Q + rng.normal(size=(4, 4)) / 20,
        "observation": rng.normal(size=(2, 4)),
        "process_noise": G @ G.T,
        "measurement_noise": L @ L.T + np.eye(2) / 2,
        "initial_mean": np.where(np.arange(4) < diffuse, 0, 1.5),
        "initial_covariance": np.diag(np.where(np.arange(4) < diffuse, np.inf, 2.0)),
    }


@pytest.mark.filterwarnings("ignore:The univariate filtering approach diagonalized")
@pytest.mark.parametrize("diffuse", [1, 3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_it_equals_the_exact_filter_and_smoother_of_statsmodels(seed, diffuse):
    y, given = example(seed, diffuse)
    theirs, start = KalmanSmoother(2, 4), Initialization(4)
    theirs.bind(y.copy())
    theirs["design"], theirs["obs_cov"] = given["observation"], given["measurement_noise"]
    theirs["transition"], theirs["state_cov"] = given["transition"], given["process_noise"]
    theirs["selection"], theirs.filter_univariate = np.eye(4), True
    for j in range(4):
        known = {"constant": [1.5], "stationary_cov": [[2.0]]}
        start.set(j, "diffuse") if j < diffuse else start.set(j, "known", **known)
    theirs.initialize(start)
    expected, model = (
        theirs.smooth(),
        Model.from_matrices(**given),
    )
    filtered, smoothed = trimtab.kalman_filter(model, y), trimtab.kalman_smoother(model, y)
    d, close = expected.nobs_diffuse - 1, {"rtol": 1e-9, "atol": 1e-9}
    assert_allclose(filtered.mean, expected.filtered_state.T, **close)
    assert_allclose(filtered.covariance[d:], expected.filtered_state_cov.T[d:], **close)
    assert np.isinf(filtered.covariance[:d]).any(axis=(1, 2)).all()
    assert_allclose(smoothed.mean, expected.smoothed_state.T, **close)
    assert_allclose(smoothed.covariance, expected.smoothed_state_cov.T, rtol=1e-7, atol=1e-7)
    kf = trimtab.KalmanFilter(model)
    for k, readings in enumerate(y):
        kf.update(readings)
        assert_allclose(kf.mean, filtered.mean[k], rtol=1e-11, atol=1e-11)
        assert_allclose(kf.covariance, filtered.covariance[k], rtol=1e-11, atol=1e-11)
        assert_allclose(kf.innovation_covariance, filtered.innovation_covariance[k], rtol=1e-10)
        kf.predict()
    for one in filtered, smoothed, kf:
        assert one.log_likelihood == pytest.approx(expected.llf, rel=1e-10)


def test_a_line_is_the_least_squares_one_however_far_from_the_mean():
    times = np.array([0, 0.5, 2, 3, 7])
    y = 1e9 + np.array([1, 2, np.nan, 2.5, 9])
    model = Model.from_text(TREND.replace("0.01", "0"))
    smoothed, filtered = (
        run(model, y, times=times) for run in (trimtab.kalman_smoother, trimtab.kalman_filter)
    )
    X = np.column_stack([np.ones(4), times[[0, 1, 3, 4]]])
    line = np.linalg.lstsq(X, y[[0, 1, 3, 4]] - 1e9)[0]
    assert_allclose(smoothed.mean[0] - [1e9, 0], line, atol=1e-6)
    assert_allclose(smoothed.covariance[0], np.linalg.inv(X.T @ X) / 4, rtol=1e-12)
    assert_allclose(filtered.covariance[0], [[0.25, 0], [0, np.inf]])


def test_units_do_not_matter_once_every_state_is_seen():
    (y, given), T = example(5, 4), np.diag([1e9, 1, 1e-9, 1e3])
    inverse = np.linalg.inv(T)
    scaled = given | {
        "transition": T @ given["transition"] @ inverse,
        "observation": given["observation"] @ inverse,
        "process_noise": T @ given["process_noise"] @ T,
    }
    plain, other = (
        trimtab.kalman_smoother(Model.from_matrices(**one), y) for one in (given, scaled)
    )
    assert_allclose(other.mean @ inverse, plain.mean, rtol=1e-8)
    assert_allclose(inverse @ other.covariance @ inverse, plain.covariance, rtol=1e-8)


def test_a_state_that_is_never_seen_stays_unknown_and_harms_no_other():
    model = Model.from_text(TREND.replace('reads = "x_0"', 'reads = "x_1"').replace("0.01", "0"))
    smoothed = trimtab.kalman_smoother(model, np.array([[[1.0], [2], [3], [6]]] * 2))
    assert np.isinf(smoothed.covariance[:, :, 0, 0]).all()
    assert_allclose(smoothed.mean[:, :, 1], 3)
    assert_allclose(smoothed.covariance[:, :, 1, 1], 0.25 / 4)


def test_a_sensor_may_have_no_noise_or_be_an_angle():
    exact = trimtab.kalman_smoother(Model.from_text(TREND.replace("0.5", "0")), [3, 5, 7])
    assert_allclose(exact.mean, [[3, 2], [5, 2], [7, 2]])
    angle = trimtab.kalman_filter(Model.from_text(TREND + "wrap = 360"), [170, 178, -174, -166])
    assert_allclose(angle.mean[-1], [194, 8])


def test_a_diagnosis_starts_from_the_first_readings_and_the_rest_ask_for_a_number():
    model = Model.from_text(TREND)
    flight = trimtab.simulate(model, 200, seed=1, faults=["y:bias=5@100"])
    (finding,) = trimtab.diagnose(
        flight.readings + 6e6 + 300 * flight.time[:, None], model
    ).findings
    assert (finding.kind, finding.start, round(finding.size)) == ("bias", 100, 5)
    with pytest.raises(TrimtabError, match="the monitor needs a finite prior"):
        trimtab.Monitor(model)
    with pytest.raises(TrimtabError, match="a closed loop needs a finite prior"):
        trimtab.Controller(model, {})
    with pytest.raises(TrimtabError, match='"x_0" is infinite, which only linear'):
        Model.from_text(TREND.replace('"x_0"', '"x_0^2"'))
