"""The public filter and smoother, with inputs and correlated noise, against the joint Gaussian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.estimation.oracle import Joint
from tests.estimation.systems import covariances
from trimtab.estimation import kalman_filter, kalman_smoother
from trimtab.model import Model

SAMPLES, STATES, SENSORS, INPUTS = 10, 2, 2, 3
EXTRAS = ("control", "feedthrough", "cross_covariance")
NOISES = ("process_noise", "measurement_noise", "cross_covariance")
MATRICES = ("transition", "observation", "control", "feedthrough", *NOISES)


def random_matrices(rng, varying, rank):
    """A stack of each matrix, of one entry unless it is among `varying`."""
    together = SAMPLES if set(NOISES) <= set(varying) else 1
    noise = covariances(rng, together, STATES + SENSORS, rank)
    stacks = {
        "transition": 0.6 * rng.normal(size=(SAMPLES, STATES, STATES)),
        "observation": rng.normal(size=(SAMPLES, SENSORS, STATES)),
        "control": rng.normal(size=(SAMPLES, STATES, INPUTS)),
        "feedthrough": rng.normal(size=(SAMPLES, SENSORS, INPUTS)),
        "process_noise": noise[:, :STATES, :STATES],
        "measurement_noise": noise[:, STATES:, STATES:],
        "cross_covariance": noise[:, :STATES, STATES:],
    }
    if together == 1:  # These factors keep the joint covariance sound when one part varies alone.
        for key, low, high in zip(NOISES, (1, 1, 0), (2, 2, 1), strict=True):
            if key in varying:
                stacks[key] = stacks[key] * rng.uniform(low, high, size=(SAMPLES, 1, 1))
    return {key: stack if key in varying else stack[0] for key, stack in stacks.items()}


def check_against_the_joint_gaussian(extras, varying, rank=None):
    rng = np.random.default_rng(8)
    matrices = random_matrices(rng, varying, rank)
    absent = [key for key in EXTRAS if key not in extras]
    F, H, B, D, Q, R, cross = (
        np.broadcast_to(matrices[key] * (key not in absent), (SAMPLES, *matrices[key].shape[-2:]))
        for key in MATRICES
    )
    x0, P0 = rng.normal(size=STATES), covariances(rng, 1, STATES)[0]
    u = rng.normal(size=(SAMPLES, INPUTS))
    drive, offset = np.einsum("kij,kj->ki", B, u), np.einsum("kij,kj->ki", D, u)
    joint = Joint(F, Q, drive, H, R, x0, P0, offset, cross)
    y = joint.draw(rng)
    y[2, 0] = y[4] = y[7, 1] = np.nan

    given = {key: matrix for key, matrix in matrices.items() if key not in absent}
    model = Model.from_matrices(**given, initial_mean=x0, initial_covariance=P0)
    inputs = u if model.inputs else None
    filtered, smoothed = kalman_filter(model, y, inputs), kalman_smoother(model, y, inputs)
    for estimate, expected in ((filtered, joint.filtered(y)), (smoothed, joint.smoothed(y))):
        assert_allclose(estimate.mean, expected.mean, atol=1e-8)
        assert_allclose(estimate.covariance, expected.covariance, atol=1e-8)
        assert estimate.log_likelihood == pytest.approx(joint.log_likelihood(y))
    predicted = joint.predicted_readings(y)
    assert_allclose(filtered.innovations, y - predicted.mean, atol=1e-8)
    assert_allclose(filtered.innovation_covariance, predicted.covariance, atol=1e-8)
    assert_array_equal(filtered.degrees_of_freedom, np.isfinite(y).sum(axis=1))


@pytest.mark.parametrize("varying", [(), MATRICES], ids=["constant", "varying"])
@pytest.mark.parametrize("extra", [None, *EXTRAS])
def test_each_optional_matrix_alone(extra, varying):
    check_against_the_joint_gaussian([extra], varying)


@pytest.mark.parametrize("varying", [None, *MATRICES])
def test_all_matrices_with_one_that_varies(varying):
    check_against_the_joint_gaussian(EXTRAS, [varying])


@pytest.mark.parametrize("varying", [(), MATRICES], ids=["constant", "varying"])
@pytest.mark.parametrize("rank", [None, 2, 3])
def test_noise_that_the_states_share_with_the_sensors(rank, varying):
    check_against_the_joint_gaussian(EXTRAS, varying, rank)
