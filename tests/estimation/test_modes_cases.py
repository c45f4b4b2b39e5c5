"""Inputs that commonly break filters, and mistakes in the call, for both of the mixture filters."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.estimation.mixtures import assert_same, heading, in_units, random_matrices, scalar
from trimtab import Model, TrimtabError, multiple_model_filter, read_log, robust_filter
from trimtab.model import parse_model

STAY = [[0.99, 0.01], [0.01, 0.99]]

LOGGED = """
format = 1
step = 1
inputs.thrust = {{}}
states.height = {{sigma = 5, rate = "{gain} * thrust", noise = 0.1}}
sensors.baro = {{reads = "height", noise = 0.5, column = "Alt (ft)", scale = {scale}}}
sensors.gps = {{reads = "height", noise = 2}}
"""


def logged(gain=1, scale=0.3048):
    return parse_model(LOGGED.format(gain=gain, scale=scale), "lift.toml")


@pytest.fixture(params=["two equal modes", "one level"])
def plain(request):
    """Each filter, set up so that it must give the Kalman filter's result."""
    if request.param == "one level":
        return lambda model, y: robust_filter(model, y, scales=[1], reset=False)
    return lambda model, y: multiple_model_filter([model, model], y, switching=STAY)


def test_weights_survive_densities_that_underflow():
    models = [scalar(initial_covariance=0, measurement_noise=S) for S in (1, 4)]
    estimate = multiple_model_filter(models, [100], switching=STAY)
    assert estimate.probabilities.tolist() == [[0, 1]]
    assert_allclose(estimate.log_likelihood, np.log(0.5) - np.log(8 * np.pi) / 2 - 1250)


def test_a_mode_is_found_after_a_long_absence():
    models = [scalar(initial_covariance=0, feedthrough=mean) for mean in (0, 3)]
    estimate = multiple_model_filter(models, [0] * 1000 + [3] * 2, np.ones(1002), switching=STAY)
    assert_allclose(estimate.probabilities[-3:, 1], [0.0001, 0.479, 0.988], atol=1e-3)


def test_a_heading_is_read_on_the_nearest_turn(plain):
    estimate = plain(heading(), [-179])
    assert_allclose(np.abs(estimate.mean), [[180]])
    assert_allclose(estimate.covariance, [[[0.5]]])
    assert_allclose(estimate.log_likelihood, -np.log(4 * np.pi) / 2 - 1)


def test_a_heading_across_the_cut_is_no_outlier():
    across, away = robust_filter(heading(), [-179]), robust_filter(heading(0), [2])
    assert across.bad[0, 0] < 0.05
    assert_allclose(across.bad, away.bad)


def test_modes_on_either_side_of_the_cut_mix_to_the_cut():
    estimate = multiple_model_filter(
        [heading(179), heading(-179)], [np.nan] * 2, switching=np.full((2, 2), 0.5)
    )
    assert_allclose(np.abs(estimate.mean), 180)
    assert_allclose(estimate.covariance, 2)


def test_turning_modes_give_the_same_result_with_and_without_the_cut():
    rng = np.random.default_rng(0)
    angle = np.cumsum([0] + [5] * 150 + [-5] * 149) + rng.normal(size=300)
    wrapped = multiple_model_filter(
        [heading(0, turn, 0.1) for turn in (5, -5)], (angle + 180) % 360 - 180, switching=STAY
    )
    straight = multiple_model_filter(
        [scalar(control=turn, process_noise=0.01) for turn in (5, -5)],
        *(angle, np.ones(300)),
        switching=STAY,
    )
    assert_allclose(wrapped.mean, (straight.mean + 180) % 360 - 180, atol=1e-9)
    assert_allclose(wrapped.covariance, straight.covariance)
    assert_allclose(wrapped.probabilities, straight.probabilities, atol=1e-9)


def test_units_do_not_matter():
    rng = np.random.default_rng(1)
    modes = [random_matrices(rng, 2, 2) for _ in range(2)]
    y = rng.normal(size=(120, 2)) * rng.choice([1, 30], (120, 2), p=[0.9, 0.1])
    modes[0] |= {"transition": np.eye(2), "process_noise": 1e-4 * np.eye(2)}
    y[60:] += 200
    states, sensors = np.array([1e9, 1e-9]), np.array([1e-12, 1e6])
    models = [Model.from_matrices(**mode) for mode in modes]
    scaled = [Model.from_matrices(**in_units(mode, states, sensors)) for mode in modes]
    robust = robust_filter(models[0], y), robust_filter(scaled[0], y * sensors)
    multiple = multiple_model_filter(models, y), multiple_model_filter(scaled, y * sensors)
    for (one, other), field in ((robust, "bad"), (multiple, "probabilities")):
        assert_allclose(other.mean / states, one.mean, rtol=1e-7)
        assert_allclose(other.covariance / np.outer(states, states), one.covariance, rtol=1e-7)
        assert_allclose(getattr(other, field), getattr(one, field), atol=1e-7)
        assert_allclose(other.log_likelihood + 120 * np.log(sensors).sum(), one.log_likelihood)
    assert robust[0].resets.tolist() == robust[1].resets.tolist() != []


def test_nearly_identical_precise_sensors(plain):
    model = Model.from_matrices(
        transition=np.eye(2),
        observation=[[1, 1], [1, 1 + 1e-9]],
        process_noise=np.zeros((2, 2)),
        measurement_noise=1e-18 * np.eye(2),
        initial_mean=[0, 0],
        initial_covariance=np.eye(2),
    )
    assert_allclose(plain(model, [[0, 0]]).covariance[0], [[0.4, -0.4], [-0.4, 0.4]], atol=1e-5)


@pytest.mark.parametrize("vague", [1e8, 1e14])
def test_a_vague_prior_and_a_precise_sensor_give_the_straight_line_fit(plain, vague):
    model = Model.from_matrices(
        transition=[[1, 1], [0, 1]],
        observation=[[1, 0]],
        process_noise=np.zeros((2, 2)),
        measurement_noise=1e-10,
        initial_mean=[0, 0],
        initial_covariance=vague * np.eye(2),
    )
    P, k = plain(model, np.zeros(1000)).covariance[1:] / 1e-10, np.arange(2, 1001)
    assert_allclose(P[:, 0, 0], (4 * k - 2) / (k * (k + 1)), rtol=1e-5)
    assert_allclose(P[:, 1, 1], 12 / (k * (k**2 - 1)), rtol=1e-5)


def test_noise_free_sensors_must_agree(plain):
    model = scalar(observation=[[1], [1]], measurement_noise=np.zeros((2, 2)), sensors=["a", "b"])
    estimate = plain(model, [[3, 3], [3, 3]])
    assert_allclose(estimate.mean, 3)
    assert_allclose(estimate.covariance, 0, atol=1e-30)
    assert_allclose(estimate.log_likelihood, -np.log(2 * np.pi) / 2 - 4.5)
    with pytest.raises(TrimtabError, match='sample 1: with no noise, "a" and "b" cannot give'):
        plain(model, [[np.nan, np.nan], [3, 4]])


def test_an_estimate_that_overflows_is_an_error(plain):
    with pytest.raises(TrimtabError, match=r"diverged at sample 2 .* grows without limit"):
        plain(scalar(transition=1e100), [np.nan] * 9)


def test_a_log_gives_what_its_arrays_give_and_restarts_with_its_clock(tmp_path):
    rng = np.random.default_rng(2)
    time, u = np.cumsum(rng.uniform(0.5, 1.5, 40)), rng.normal(size=40)
    y = rng.normal(size=(40, 2))
    y[1::2, 1], y[20, 0] = np.nan, 50
    rows = np.tile(np.column_stack([time, u, y / [0.3048, 1]]), (2, 1))
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="time,thrust,Alt (ft),gps")
    log, models = read_log(tmp_path / "a.csv"), [logged(), logged(gain=0)]
    for run in (
        lambda *data, **times: multiple_model_filter(models, *data, **times, switching=STAY),
        lambda *data, **times: robust_filter(
            models[1], *data, **times, scales=[1, 30], switching=STAY
        ),
    ):
        twice, once = run(log), run(y, u, times=time)
        assert_allclose(twice.time, np.tile(time, 2))
        assert_allclose(twice.mean, np.tile(once.mean, (2, 1)))
        assert_allclose(twice.log_likelihood, 2 * once.log_likelihood)
    assert np.flatnonzero(robust_filter(models[1], log).bad[:, 0] > 0.99).tolist() == [20, 60]
    with pytest.raises(TrimtabError, match=r'models\[1\]: it reads "baro" from the log as'):
        multiple_model_filter([logged(), logged(scale=1)], log)


def test_arguments_are_left_as_they_were_and_may_be_read_only(plain):
    y, switching = np.ma.masked_equal([[1.0], [-9.0], [400.0]], -9), np.array(STAY)
    assert_same(plain(scalar(), y), plain(scalar(), [1, np.nan, 400]))
    switching.flags.writeable = False
    readings = np.array([[0.0], [1e300]])
    robust_filter(scalar(), readings, scales=[1, 30], switching=switching)
    assert readings[1, 0] == 1e300


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": scalar()}, "models: expected a list with a Model for each mode"),
        ({"models": []}, "models: expected a list"),
        ({"models": ["ins", "landing"]}, "make them with load_model"),
        ({"models": [scalar(), scalar(states=["v"])]}, "models[1]: expected the states"),
        ({"models": [scalar(), scalar(step=2)]}, "give every mode the same step"),
        ({"models": [scalar(), scalar(control=1)]}, "inputs: missing"),
        ({"y": np.zeros((3, 2))}, "y: expected shape (samples, 1)"),
        ({"y": []}, "y: there are no samples"),
        ({"switching": np.eye(3)}, "switching: expected shape (2, 2), not (3, 3)"),
        ({"switching": [[0.9, 0.2], [0.1, 0.8]]}, "add up to 1.1, not 1; transpose it"),
        ({"switching": [[1.5, -0.5], [0, 1]]}, "switching[0, 0]: expected a probability"),
        ({"switching": [[1, 0], [np.nan, 1]]}, "switching[1, 0]: expected a probability"),
        ({"switching": "learn"}, "switching: expected real numbers"),
        ({"initial": [1, 1]}, "initial: the chances add up to 2, not 1; divide by the sum"),
        ({"initial": 0}, "give a probability for each model"),
    ],
)
def test_a_bad_call_of_the_multiple_model_filter_is_explained(arguments, message):
    with pytest.raises(TrimtabError, match=re.escape(message)):
        multiple_model_filter(**{"models": [scalar(), scalar()], "y": [0.0]} | arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "ins"}, "model: expected a Model"),
        ({"y": [np.inf]}, "y: "),
        ({"scales": 30}, "list the healthy level too, as in [1, 30]"),
        ({"scales": []}, "scales: expected shape (levels,) or (1, levels)"),
        ({"scales": [30]}, "rise from 1"),
        ({"scales": [1, 30, 5]}, "rise from 1"),
        ({"scales": [1, np.inf, np.inf]}, "stay below"),
        ({"switching": STAY}, "expected shape (4, 4) or (1, 4, 4), not (2, 2); give a prob"),
        ({"scales": [1, 9], "initial": [0.5, 0.1]}, "initial: the chances add up to 0.6"),
        ({"fading": 0.98}, "fading: expected 1 or more, not 0.98"),
        ({"fading": np.nan}, "fading: expected a finite number"),
        ({"reset": "no"}, "reset: expected True or False"),
    ],
)
def test_a_bad_call_of_the_robust_filter_is_explained(arguments, message):
    with pytest.raises(TrimtabError, match=re.escape(message)):
        robust_filter(**{"model": scalar(), "y": [0.0]} | arguments)
