"""The unrolled filter against the joint Gaussian, and its guards against the conventional one's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.estimation.oracle import Joint
from tests.estimation.systems import constant_system, patchy_readings, random_system, rescaled
from tests.estimation.test_cases import unit_model
from trimtab.errors import TrimtabError
from trimtab.estimation import kalman_filter, kalman_smoother, passes
from trimtab.estimation.conventional_filter import conventional_filter
from trimtab.estimation.passes import LONG_RUN, blank_trace, run_filter, run_smoother
from trimtab.estimation.unrolled_filter import unrolled_filter
from trimtab.jit.vectors import size_of

# Each size is compiled apart: two that take the Riccati equation, one whose ragged rows fill a
# register, and one with loops.
SIZES = [(2, 2), (3, 1), (7, 3), (11, 2)]


def unrolled(system, y):
    trace = blank_trace(system, y, gains=False)
    return trace, unrolled_filter((size_of(len(system.x0)), size_of(y.shape[1])), system, y, trace)


@pytest.mark.parametrize(("n", "m"), SIZES)
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("unit", [1, 1e-100, 1e100])
def test_it_matches_the_joint_gaussian_in_any_units(n, m, varying, unit):
    rng = np.random.default_rng(n)
    system = random_system(rng, n, m, varying=varying)
    y, joint = patchy_readings(rng, system), Joint.of(system)
    states = np.resize([1e9, 1e-9], n)
    trace, log_likelihood = unrolled(rescaled(system, states, np.full(m, unit)), y * unit)
    expected, predicted = joint.filtered(y), joint.predicted_readings(y)
    assert_allclose(trace.mean / states, expected.mean, atol=1e-9)
    assert_allclose(trace.covariance / states / states[:, None], expected.covariance, atol=1e-9)
    assert_array_equal(trace.covariance, trace.covariance.transpose(0, 2, 1))
    assert_allclose(trace.innovation / unit, y - predicted.mean, atol=1e-9)
    assert_allclose(trace.S / unit**2, predicted.covariance, atol=1e-9)
    assert_array_equal(trace.freedom, np.isfinite(y).sum(axis=1))
    shift = trace.freedom.sum() * np.log(unit)
    assert log_likelihood + shift == pytest.approx(joint.log_likelihood(y), rel=1e-9)


@pytest.mark.parametrize(("n", "m"), SIZES)
def test_it_keeps_the_whitened_update_for_the_smoother(n, m, monkeypatch):
    monkeypatch.delattr(passes, "conventional_filter")
    monkeypatch.delattr(passes, "ud_filter")
    rng = np.random.default_rng(n)
    system = random_system(rng, n, m)
    y = patchy_readings(rng, system)
    trace, _ = run_filter(system, y, form="unrolled")
    T = trace.whitener
    identity = np.isfinite(y)[..., None] * np.eye(m)
    assert_allclose(T @ trace.S @ T.transpose(0, 2, 1), identity, atol=1e-9)
    white = np.einsum("kij,kj->ki", T, np.nan_to_num(trace.innovation))
    assert_allclose(trace.white, white, atol=1e-9)
    carried = np.einsum("kij,kj->ki", system.F[system.interval], trace.mean) + system.drive
    update = np.einsum("ki,kij->kj", trace.white, trace.gain)
    assert_allclose(trace.mean, np.vstack([system.x0, carried[:-1]]) + update, atol=1e-9)


def test_it_gives_up_on_the_same_systems_as_the_conventional_form():
    outcomes = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        system = random_system(rng, n=2, m=2, varying=False)
        system = system._replace(
            P0=np.diag(10 ** rng.uniform(0, 5, size=2)),
            Q=1e-10 * system.Q,
            R=np.diag(10 ** rng.uniform(-6, 0, size=2))[None],
        )
        y = np.where(rng.random((12, 2)) < 0.3, np.nan, 0.0)
        plain = conventional_filter(size_of(2), system, y, blank_trace(system, y))
        outcomes.append((np.isnan(plain), np.isnan(unrolled(system, y)[1])))
    expected, actual = np.transpose(outcomes)
    assert 0.2 < expected.mean() < 0.8
    assert_array_equal(actual, expected)


@pytest.mark.parametrize(("n", "m"), SIZES)
def test_it_keeps_as_many_digits_as_the_conventional_form(n, m):
    """On unstable models with wide priors and precise sensors, with the UD form for the truth."""
    errors = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        F = np.eye(n) + np.triu(rng.normal(size=(n, n)), 1) * 10 ** rng.uniform(-2, -0.5)
        F = rng.uniform(1, 1.02) * F + 0.05 * rng.normal(size=(n, n))
        Q, R, P0 = (np.diag(10 ** rng.uniform(a, a + 3, k)) for a, k in ((-5, n), (-3, m), (0, n)))
        system = constant_system(300, F, Q, rng.normal(size=(m, n)), R, P0)
        y = np.where(rng.random((300, m)) < 0.2, np.nan, 0.0)
        (trace, found), plain = unrolled(system, y), blank_trace(system, y)
        if np.isfinite([found, conventional_filter(size_of(n), system, y, plain)]).all():
            exact = run_filter(system, y, form="ud")[0].covariance
            sigma = np.sqrt(np.diagonal(exact, axis1=1, axis2=2))
            scale = sigma[:, :, None] * sigma[:, None, :]
            errors.append([np.max(abs(one.covariance - exact) / scale) for one in (trace, plain)])
    own, theirs = np.log10(errors).T
    assert len(errors) > 20
    assert abs(np.mean(own - theirs)) < 0.5
    assert own.max() < theirs.max() + 1


@pytest.mark.parametrize(
    ("F", "H", "R", "P0"),
    [
        (np.eye(2), [[1, -1], [0, 0]], np.diag([0, 1]), 1 + 1e-9 * np.eye(2)),
        (np.eye(2), np.eye(2), np.eye(2), np.diag([1, 1e9])),
        ([[1, -1], [0, 1]], np.zeros((2, 2)), np.eye(2), 1 + 1e-9 * np.eye(2)),
    ],
    ids=["innovation", "update", "prediction"],
)
def test_each_subtraction_is_watched(F, H, R, P0):
    system = constant_system(2, F, np.zeros((2, 2)), H, R, P0)
    assert np.isnan(unrolled(system, np.zeros((2, 2)))[1])


@pytest.mark.parametrize(
    ("call", "run"), [(kalman_filter, run_filter), (kalman_smoother, run_smoother)]
)
def test_a_long_run_takes_it_and_gets_the_ud_forms_result(call, run, monkeypatch):
    monkeypatch.delattr(passes, "conventional_filter")
    y = np.random.default_rng(0).normal(size=(LONG_RUN, 2))
    y[y > 1.5] = np.nan
    for prior in (1, 1e12):
        found = call(unit_model(2, initial_covariance=prior * np.eye(2)), y)
        system = constant_system(LONG_RUN, *[np.eye(2)] * 4, prior * np.eye(2))
        trace, log_likelihood = run(system, y, form="ud")
        assert_allclose(found.mean, trace.mean, atol=1e-12)
        assert_allclose(found.covariance, trace.covariance, atol=1e-12)
        assert found.log_likelihood == pytest.approx(log_likelihood, rel=1e-12)


def test_overflow_in_a_long_run_is_an_error():
    model = unit_model(2, transition=np.diag([1, 10]), observation=[[1, 0], [1, 0]])
    with pytest.raises(TrimtabError, match="overflows"):
        kalman_filter(model, np.ones((LONG_RUN, 2)))
