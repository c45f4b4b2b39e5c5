import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2, kstest

from tests.estimation.oracle import Joint
from tests.estimation.systems import constant_system, patchy_readings, random_system, rescaled
from trimtab.detection.batch.criteria import classical_criteria
from trimtab.errors import TrimtabError
from trimtab.estimation import build_problem, measurements
from trimtab.model import load_model
from trimtab.model.problem import Problem, Suspect
from trimtab.model.system import Effects
from trimtab.simulation import simulate


def problem_of(system, y, own=None, suspects=()):
    (samples, m), n = y.shape, len(system.x0)
    names = tuple(f"x{i}" for i in range(own or n))
    effects = Effects(system.interval, np.zeros((len(system.F), 0, n)), np.zeros((1, 0, m)))
    time, inputs = np.arange(float(samples)), np.zeros((samples, 0))
    return Problem(time, system, y, y, inputs, effects, suspects, names, ("",) * len(names))


def backward_information_filter(system, y):
    """For each sample, the information matrix and vector that the later readings alone give."""
    n = len(system.x0)
    matrices, vectors = np.zeros((len(y), n, n)), np.zeros((len(y), n))
    for k in range(len(y) - 1, 0, -1):
        seen = ~np.isnan(y[k])
        H, weight = system.H[k][seen], np.linalg.inv(system.R[k][np.ix_(seen, seen)])
        matrix, vector = matrices[k] + H.T @ weight @ H, vectors[k] + H.T @ weight @ y[k, seen]
        F, Q = system.F[system.interval[k - 1]], system.Q[system.interval[k - 1]]
        back = F.T @ np.linalg.inv(np.eye(n) + matrix @ Q)
        matrices[k - 1] = back @ matrix @ F
        vectors[k - 1] = back @ (vector - matrix @ system.drive[k - 1])
    return matrices, vectors


def textbook_residuals(system, y, samples):
    """d, ΔP, e and D at the first samples, where the backward estimate exists."""
    filtered = Joint.of(system).filtered(y)
    matrices, vectors = backward_information_filter(system, y)
    backward = np.linalg.inv(matrices[:samples])
    d = np.einsum("kij,kj->ki", backward, vectors[:samples]) - filtered.mean[:samples]
    total = backward + filtered.covariance[:samples]
    upper = np.linalg.cholesky(total[:, ::-1, ::-1])[:, ::-1, ::-1]
    roots = np.diagonal(upper, axis1=1, axis2=2)
    return d, total, np.linalg.solve(upper / roots[:, None], d[..., None])[..., 0], roots**2


@pytest.fixture(scope="module")
def flight():
    rng = np.random.default_rng(1)
    system = random_system(rng, 3, 2, samples=30)
    return system, patchy_readings(rng, system)


def test_the_worked_example_points_to_the_first_state():
    unmix = np.array([[1.0, 3.0], [0.0, 1.0]])
    total = np.linalg.inv(unmix.T @ np.diag([1.0, 2.0]) @ unmix)
    # The prior is the filtered estimate, and the one later reading is the backward estimate.
    system = constant_system(2, np.eye(2), np.zeros((2, 2)), np.eye(2), total / 2, total / 2)
    system = system._replace(x0=np.array([5.0, 2.0]))
    criteria = classical_criteria(problem_of(system, np.array([[np.nan, np.nan], [3.0, 1.0]])))
    assert_allclose(criteria.terms[0], [25, 2])
    assert_allclose(criteria.partial_sums[0], [25, 27])
    assert_allclose(criteria.partial_limits[0], [5.243, 8], atol=5e-4)
    assert (criteria.J[0], criteria.J_limit[0], criteria.degrees_of_freedom[0]) == pytest.approx(
        (27, 8, 2)
    )
    assert criteria.forward_limit == criteria.term_limit == pytest.approx(5.243, abs=5e-4)
    assert criteria.F_limit == pytest.approx(2.7356, abs=5e-5)
    assert np.isnan(criteria.F).all()


def test_every_statistic_matches_a_backward_information_filter(flight):
    criteria = classical_criteria(problem_of(*flight), window=6)
    d, total, e, D = textbook_residuals(*flight, 24)
    assert_allclose(criteria.J[:24], np.einsum("ki,kij,kj->k", d, np.linalg.inv(total), d))
    assert_allclose(criteria.terms[:24], e**2 / D, atol=1e-9)
    assert_allclose(criteria.partial_sums[:24], np.cumsum(e**2 / D, axis=1), atol=1e-9)
    ratios = [e[k - 5 : k + 1].var(axis=0, ddof=1) / D[k] for k in range(5, 24)]
    assert_allclose(criteria.F[5:24], ratios)
    assert np.isnan(criteria.F[:5]).all()


def test_the_forward_test_and_the_tracks_match_the_joint_gaussian(flight):
    system, y = flight
    criteria, joint = classical_criteria(problem_of(system, y)), Joint.of(system)
    mean, S = joint.predicted_readings(y)
    assert_allclose(criteria.forward, (y - mean) ** 2 / np.diagonal(S, axis1=1, axis2=2))
    for track, (mean, P) in (
        (criteria.filtered, joint.filtered(y)),
        (criteria.smoothed, joint.smoothed(y)),
    ):
        assert_allclose(track.mean, mean)
        assert_allclose(track.sigma**2, np.diagonal(P, axis1=1, axis2=2))


def test_the_degrees_of_freedom_run_out_with_the_readings():
    rng = np.random.default_rng(2)
    system = random_system(rng, 3, 1, samples=7)
    y = rng.normal(size=(7, 1))
    y[5] = np.nan
    criteria = classical_criteria(problem_of(system, y))
    assert_array_equal(criteria.degrees_of_freedom, [3, 3, 3, 2, 1, 1, 0])
    # With no more readings than states, J holds all that is in them.
    assert_allclose(criteria.J[2:6], [np.nansum(criteria.forward[k + 1 :]) for k in range(2, 6)])
    assert np.isnan([criteria.J[6], criteria.J_limit[6], *criteria.terms[4, 1:]]).all()


@pytest.mark.parametrize("scale", [(1, 1, 1), (1e9, 1e-9, 1), (1e-9, 1e9, 1e12)])
def test_states_that_cannot_be_told_apart_count_once_in_any_units(scale):
    F, Q = [[0.9, 0, 0], [0, 0.9, 0], [0.3, 0.7, 0.8]], np.eye(3)
    system = constant_system(500, F, Q, [[0, 0, 1]], 1, np.eye(3))
    y = np.random.default_rng(3).normal(size=(500, 1))
    criteria = classical_criteria(problem_of(rescaled(system, np.array(scale), np.ones(1)), y))
    assert (criteria.degrees_of_freedom[:-2] == 2).all()
    assert np.isnan(criteria.terms[:, 1]).all()
    # Only 0.3 x₀ + 0.7 x₁ is seen, and it is a state of the same kind with 0.58 of the variance.
    spread = np.diag([0.58, 1])
    merged = constant_system(500, [[0.9, 0], [1, 0.8]], spread, [[0, 1]], 1, spread)
    assert_allclose(criteria.J, classical_criteria(problem_of(merged, y)).J, rtol=1e-8)


def test_auxiliary_states_are_left_out(flight):
    whole, own = (classical_criteria(problem_of(*flight, own=n)) for n in (3, 2))
    assert_array_equal(own.J, whole.partial_sums[:, 1])
    assert_array_equal(own.F, whole.F[:, :2])
    assert_array_equal(own.smoothed.sigma, whole.smoothed.sigma[:, :2])
    assert own.degrees_of_freedom.max() == 2


def test_sensors_are_named_in_the_order_of_their_columns(flight):
    suspects = (
        Suspect("accel", "accel", "input", column=0),
        Suspect("gps", "height", "sensor", column=1, instance=2),
        Suspect("baro", "baro", "sensor", column=0),
    )
    criteria = classical_criteria(problem_of(*flight, suspects=suspects))
    assert criteria.sensors == ("baro", "gps[2] height")


@pytest.mark.parametrize("window", [4, 0, -20, 20.5])
def test_a_window_with_no_limit_is_refused(flight, window):
    with pytest.raises(TrimtabError, match=r"window: .* 5 or more"):
        classical_criteria(problem_of(*flight), window)


def ins_flights(count, faults=()):
    model = load_model("ins")
    for seed in range(count):
        (data,) = measurements(model, simulate(model, 1000, seed=seed, faults=faults).readings)
        yield classical_criteria(build_problem(model, data))


@pytest.fixture(scope="module")
def healthy():
    return list(ins_flights(400))


def assert_chi_squared(values, freedom):
    """Independent values have the distribution, and a mean neither too high nor too low."""
    assert kstest(values, chi2(freedom).cdf).pvalue > 1e-3
    assert 1e-3 < chi2.cdf(sum(values), freedom * len(values)) < 1 - 1e-3


@pytest.mark.parametrize(("sample", "freedom"), [(0, 4), (500, 4), (990, 4), (997, 2)])
def test_on_healthy_flights_the_sums_are_chi_squared(healthy, sample, freedom):
    assert {one.degrees_of_freedom[sample] for one in healthy} == {freedom}
    assert_chi_squared([one.J[sample] for one in healthy], freedom)
    assert_chi_squared([one.partial_sums[sample, 1] for one in healthy], 2)


def test_healthy_flights_cross_the_limits_as_often_as_they_should(healthy):
    forward = [np.mean(one.forward > one.forward_limit) for one in healthy]
    backward = [np.mean(one.J[:990] > one.J_limit[:990]) for one in healthy]
    for shares, freedom in ((forward, 1), (backward, 4)):
        expected = chi2.sf(freedom + 3 * np.sqrt(2 * freedom), freedom)
        assert abs(np.mean(shares) - expected) < 3.3 * np.std(shares) / np.sqrt(len(shares))


def test_an_accelerometer_failure_peaks_near_its_onset_and_mostly_in_the_tilt():
    (criteria,) = ins_flights(1, ["accelerometer:bias=0.01@500"])
    peak = np.nanargmax(criteria.J)
    assert criteria.sensors == ("velocity",)
    assert abs(criteria.time[peak] - 500) < 20
    assert criteria.J[peak] > 5 * criteria.J_limit[peak]
    assert criteria.states[criteria.terms[peak].argmax()] == "tilt"
