"""Inputs on which Kalman filters commonly go wrong, each with its answer in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

from trimtab.errors import TrimtabError
from trimtab.estimation import kalman_filter, kalman_smoother
from trimtab.model import Model, load_model, parse_model

both_passes = pytest.mark.parametrize("run", [kalman_filter, kalman_smoother])
NAN = np.nan

COASTING = """
format = 1
name = "Coasting"
step = 0.5

[states.position]
unit = "m"
sigma = 0
rate = "speed"

[states.speed]
unit = "m/s"
sigma = 0
rate = "0"
noise = 1

[sensors.range]
unit = "m"
reads = "position"
noise = 1
"""


def unit_model(n=1, **changes):
    """Random walks that are read directly, with every covariance the identity."""
    matrices = ("transition", "observation", "process_noise", "measurement_noise")
    defaults = dict.fromkeys((*matrices, "initial_covariance"), np.eye(n))
    return Model.from_matrices(**defaults | {"initial_mean": np.zeros(n)} | changes)


def over_time(*numbers):
    return np.reshape(numbers, (-1, 1, 1))


@both_passes
def test_two_nearly_identical_and_nearly_exact_sensors_keep_their_difference(run):
    H, R = [[1, 1], [1, 1 + 1e-9]], 1e-18 * np.eye(2)
    estimate = run(unit_model(2, observation=H, measurement_noise=R), [[0, 0]])
    assert_allclose(estimate.covariance[0], [[0.4, -0.4], [-0.4, 0.4]], atol=1e-5)


@both_passes
@pytest.mark.parametrize("noise", [1, 1e-12])
def test_a_vague_prior_and_a_sharp_sensor_leave_sound_covariances(run, noise):
    model = unit_model(
        2,
        transition=[[1, 1], [0, 1]],
        observation=[[1, 0]],
        process_noise=noise * np.outer([0.5, 1], [0.5, 1]),
        measurement_noise=1e-10,
        initial_covariance=1e8 * np.eye(2),
    )
    P = run(model, np.arange(1000.0)[:, None]).covariance
    assert_array_equal(P, P.transpose(0, 2, 1))
    assert (np.linalg.eigvalsh(P) >= 0).all()
    assert (P[:, 0, 0] > 0).all()
    assert (P[:, 0, 0] <= 1e-10 * (1 + 1e-15)).all()  # It starts within rounding of R itself.


@both_passes
def test_two_exact_sensors_must_agree(run):
    model = unit_model(
        observation=[[1], [1]], measurement_noise=np.zeros((2, 2)), sensors=["left", "right"]
    )
    estimate = run(model, [[3, 3]])
    assert estimate.mean.item() == pytest.approx(3)
    assert estimate.covariance.item() == 0
    with pytest.raises(TrimtabError, match=r'sample 1: .*"left" and "right"'):
        run(model, [[3, 3], [3, 4]])


def test_the_smoother_takes_account_of_the_inputs():
    estimate = kalman_smoother(unit_model(control=2), [[NAN], [10], [20]], np.full((3, 1), 5))
    assert_allclose(estimate.mean.ravel(), [0, 10, 20], atol=1e-12)
    assert_allclose(estimate.covariance.ravel(), [5 / 8, 1 / 2, 5 / 8])


@pytest.mark.parametrize("unused", [0, 1e6])
def test_a_transition_carries_its_own_sample_to_the_next(unused):
    estimate = kalman_smoother(unit_model(transition=over_time(2, 3, unused)), [[NAN], [1], [6]])
    assert_allclose(estimate.mean.ravel(), [40 / 57, 100 / 57, 107 / 19])
    assert_allclose(estimate.covariance.ravel(), [13 / 57, 10 / 57, 17 / 19])


@both_passes
def test_process_noise_enters_after_its_own_sample(run):
    estimate = run(unit_model(process_noise=over_time(1, 10, 100, 1e6)), np.full((4, 1), NAN))
    assert_allclose(estimate.covariance.ravel(), [1, 2, 12, 112])
    assert estimate.log_likelihood == 0


def test_a_missing_sensor_takes_its_correlation_with_it():
    estimate = kalman_filter(unit_model(2, measurement_noise=[[1, 0.5], [0.5, 1]]), [[2, NAN]])
    assert_allclose(estimate.mean, [[1, 0]])
    assert_allclose(estimate.covariance[0], np.diag([0.5, 1]))
    assert_array_equal(estimate.innovations, [[2, NAN]])
    assert_array_equal(estimate.degrees_of_freedom, [1])
    assert estimate.log_likelihood == pytest.approx(-2.265512, abs=5e-7)


@both_passes
@pytest.mark.parametrize("times", [[0, 0.5], [0, 0.1, 0.5], [0, 0.1, 0.1, 0.5]])
def test_uneven_steps_add_up_to_one_long_step(run, times):
    model, y = parse_model(COASTING, "coasting.toml"), np.full((len(times), 1), NAN)
    assert_allclose(run(model, y, times=times).covariance[-1], [[1 / 24, 1 / 8], [1 / 8, 1 / 2]])


@both_passes
def test_rescaled_states_give_rescaled_results(run):
    F, H, Q = np.array([[1, 0.5], [-0.2, 0.9]]), np.array([[1, 0.3]]), np.array([[2, 1], [1, 3]])
    y = np.random.default_rng(0).normal(size=(50, 1))

    def in_units(scale):
        model = Model.from_matrices(
            transition=scale[:, None] * F / scale,
            observation=H / scale,
            process_noise=scale[:, None] * Q * scale,
            measurement_noise=1,
            initial_mean=scale,
            initial_covariance=np.diag(scale**2),
        )
        estimate = run(model, y)
        covariance = estimate.covariance / scale / scale[:, None]
        return estimate.mean / scale, covariance, estimate.log_likelihood

    for scaled, plain in zip(in_units(np.array([1e9, 1e-9])), in_units(np.ones(2)), strict=True):
        assert_allclose(scaled, plain, rtol=1e-10)


def test_a_matrix_with_as_many_rows_as_there_are_samples_is_constant():
    R = np.array([[1, 0.2, 0.1], [0.2, 2, 0.3], [0.1, 0.3, 3]])
    model = unit_model(3, transition=np.zeros((3, 3)), measurement_noise=R)
    estimate = kalman_filter(model, np.ones((3, 3)))
    assert_allclose(estimate.innovation_covariance, [np.eye(3) + R] * 3)


def test_the_landing_filter_settles_at_the_solution_of_the_riccati_equation():
    P = kalman_filter(load_model("landing"), np.zeros((2000, 1))).covariance[-1]
    gain = P[:, 0] / 0.0036
    assert_allclose(gain, [0.086757, 0.159273], atol=5e-7)
    assert P[0, 0] == pytest.approx(3.1233e-4, abs=5e-9)
    F, H = np.array([[1, 0.0247], [0, 1]]), np.array([[1.0, 0.0]])
    predicted = solve_discrete_are(F.T, H.T, np.diag([0, 1e-4]), [[0.0036]])
    assert_allclose(gain, predicted[:, 0] / (predicted[0, 0] + 0.0036))
