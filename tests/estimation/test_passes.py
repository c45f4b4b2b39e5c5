import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.estimation.oracle import Joint
from tests.estimation.systems import constant_system, patchy_readings, random_system, rescaled
from trimtab.errors import TrimtabError
from trimtab.estimation import passes
from trimtab.estimation.passes import run_filter, run_smoother

both_forms = pytest.mark.parametrize("form", ["auto", "ud"])

REGULAR = {
    "scalar": {"n": 1, "m": 1},
    "one sample": {"n": 2, "m": 2, "samples": 1},
    "constant": {"n": 4, "m": 2, "varying": False},
    "varying": {"n": 3, "m": 2},
    "more sensors than states": {"n": 2, "m": 5},
    "wider than the registers": {"n": 34, "m": 3, "samples": 6},
    "known start": {"n": 3, "m": 2, "prior": 0},
    "one noise": {"n": 4, "m": 2, "prior": 2, "process": 1},
    "no process noise": {"n": 3, "m": 1, "process": 0},
}
SINGULAR = {
    "exact sensors": {"n": 3, "m": 2, "sensor": 0},
    "one noise for all sensors": {"n": 2, "m": 4, "sensor": 1},
    "more exact sensors than states": {"n": 2, "m": 3, "sensor": 0},
    "everything singular": {"n": 4, "m": 3, "prior": 2, "process": 1, "sensor": 1, "samples": 6},
    "nothing left to learn": {"n": 3, "m": 1, "process": 0, "sensor": 0},
}
CASES = REGULAR | SINGULAR


def example(case, seed=0):
    rng = np.random.default_rng(seed)
    system = random_system(rng, **CASES[case])
    y = patchy_readings(rng, system)
    return system, y if len(y) > 1 else Joint.of(system).draw(rng)


@both_forms
@pytest.mark.parametrize("case", CASES)
def test_filter_and_smoother_match_the_joint_gaussian(case, form):
    for seed in range(3):
        system, y = example(case, seed)
        joint = Joint.of(system)
        predicted = joint.predicted_readings(y)
        for run, expected in ((run_filter, joint.filtered(y)), (run_smoother, joint.smoothed(y))):
            trace, log_likelihood = run(system, y, form=form)
            assert_allclose(trace.mean, expected.mean, atol=1e-8)
            assert_allclose(trace.covariance, expected.covariance, atol=1e-8)
            assert_array_equal(trace.covariance, trace.covariance.transpose(0, 2, 1))
            assert_allclose(trace.innovation, y - predicted.mean, atol=1e-8)
            assert_allclose(trace.S, predicted.covariance, atol=1e-8)
            if case in REGULAR:
                assert log_likelihood == pytest.approx(joint.log_likelihood(y), rel=1e-9)


@both_forms
@pytest.mark.parametrize("case", CASES)
def test_the_trace_holds_the_whitened_update(case, form):
    system, y = example(case)
    trace, _ = run_filter(system, y, form=form)
    T, joint = trace.whitener, Joint.of(system)
    used = np.diagonal(T, axis1=1, axis2=2) > 0
    assert not (used & np.isnan(y)).any()
    assert_array_equal(trace.freedom, used.sum(axis=1))
    rows = joint.y_map[~np.isnan(y)]
    assert trace.freedom.sum() == np.linalg.matrix_rank(rows @ joint.noise, rtol=1e-10)
    assert_array_equal(T, np.tril(T))
    identity = used[..., None] * np.eye(y.shape[1])
    assert_allclose(T @ trace.S @ T.transpose(0, 2, 1), identity, atol=1e-8)
    white = np.einsum("kij,kj->ki", T, np.nan_to_num(trace.innovation))
    assert_allclose(trace.white, white, atol=1e-8)
    carried = np.einsum("kij,kj->ki", system.F[system.interval], trace.mean) + system.drive
    update = np.einsum("ki,kij->kj", trace.white, trace.gain)
    assert_allclose(trace.mean, np.vstack([system.x0, carried[:-1]]) + update, atol=1e-9)


@both_forms
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("run", [run_filter, run_smoother])
def test_units_do_not_matter(run, case, form):
    system, y = example(case)
    states, sensors = (
        np.resize([1e9, 1e-9, 1], len(system.x0)),
        np.resize([1e-12, 1e7], y.shape[1]),
    )
    plain, _ = run(system, y, form=form)
    scaled, _ = run(rescaled(system, states, sensors), y * sensors, form=form)
    assert_allclose(scaled.mean / states, plain.mean, atol=1e-8)
    assert_allclose(scaled.covariance / states / states[:, None], plain.covariance, atol=1e-8)
    assert_allclose(scaled.white, plain.white, atol=1e-8)
    assert_array_equal(scaled.freedom, plain.freedom)


@pytest.mark.parametrize("case", REGULAR)
def test_a_regular_problem_stays_in_the_plain_form_in_any_units(case, monkeypatch):
    monkeypatch.delattr(passes, "ud_filter")
    system, y = example(case)
    states, sensors = np.resize([1e9, 1e-9], len(system.x0)), np.full(y.shape[1], 1e-12)
    _, log_likelihood = run_smoother(rescaled(system, states, sensors), y * sensors)
    shift = np.count_nonzero(~np.isnan(y)) * np.log(1e-12)
    assert log_likelihood + shift == pytest.approx(Joint.of(system).log_likelihood(y))


@both_forms
def test_leaving_out_covariances_changes_nothing_else(form):
    system, y = example("varying")
    full, full_likelihood = run_filter(system, y, form=form)
    lean, lean_likelihood = run_filter(system, y, form=form, covariances=False)
    assert lean_likelihood == full_likelihood
    assert_array_equal(lean.covariance, full.covariance[-1:])
    for name in ("mean", "innovation", "freedom", "whitener", "white", "gain"):
        assert_array_equal(getattr(lean, name), getattr(full, name))


@both_forms
@pytest.mark.parametrize("run", [run_filter, run_smoother])
def test_the_arguments_are_left_as_they_were(run, form):
    system, y = example("varying")
    run(system, y, form=form)
    fresh_system, fresh_y = example("varying")
    for used, fresh in zip((*system, y), (*fresh_system, fresh_y), strict=True):
        assert_array_equal(used, fresh)


@pytest.mark.parametrize(
    "ranks",
    [
        {"m": 4, "prior": 3, "process": 0, "sensor": 2},
        {"m": 6, "prior": 1, "process": 2, "sensor": 3},
    ],
)
def test_rounding_error_is_not_taken_for_a_degree_of_freedom(ranks):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        system = random_system(rng, n=4, **ranks)
        y, joint = patchy_readings(rng, system), Joint.of(system)
        rank = np.linalg.matrix_rank(joint.y_map[~np.isnan(y)] @ joint.noise, rtol=1e-12)
        assert run_filter(system, y)[0].freedom.sum() == rank


@pytest.mark.parametrize("run", [run_filter, run_smoother])
def test_the_default_keeps_its_precision_when_a_variance_falls_in_several_steps(run):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        system = random_system(rng, n=4, m=2, varying=False)
        system = system._replace(
            P0=np.diag(10 ** rng.uniform(0, 7, size=4)),
            Q=1e-10 * system.Q,
            R=np.diag(10 ** rng.uniform(-8, 0, size=2))[None],
        )
        y = np.zeros((12, 2))
        default, factored = (run(system, y, form=form)[0].covariance for form in ("auto", "ud"))
        sigma = np.sqrt(np.diagonal(factored, axis1=1, axis2=2))
        assert_allclose((default - factored) / sigma[:, None] / sigma[..., None], 0, atol=1e-5)


def test_a_state_that_dies_away_is_no_loss_of_precision(monkeypatch):
    monkeypatch.delattr(passes, "ud_filter")
    system = constant_system(60, np.diag([1, 0.01]), np.diag([1, 0]), [[1, 1]], 1, np.eye(2))
    y = patchy_readings(np.random.default_rng(0), system)
    assert_allclose(run_smoother(system, y)[0].mean, Joint.of(system).smoothed(y).mean, atol=1e-9)


@both_forms
@pytest.mark.parametrize("run", [run_filter, run_smoother])
@pytest.mark.parametrize("reading", [1.0, np.nan])
def test_overflow_is_an_error_and_not_a_result(run, form, reading):
    system = constant_system(400, np.diag([1, 10]), np.eye(2), [[1, 0]], 1, np.eye(2))
    with pytest.raises(TrimtabError, match="overflows"):
        run(system, np.full((400, 1), reading), form=form)


def test_an_exact_reading_that_contradicts_an_earlier_one_is_named():
    system = constant_system(3, F=1, Q=0, H=1, R=0, P0=1)
    with pytest.raises(TrimtabError, match=r'sample 2: .*"height" contradicts'):
        run_filter(system, np.array([[3.0], [3.0], [4.0]]), sensors=["height"])


def test_only_the_exact_sensors_that_disagree_are_named():
    H, R = [[1, 0], [0, 1], [1, 0]], np.zeros((3, 3))
    system = constant_system(1, np.eye(2), np.eye(2), H, R, [[2, 0.7], [0.7, 3]])
    with pytest.raises(TrimtabError, match='no noise, "a" and "c" contradict each other'):
        run_filter(system, np.array([[3.0, 1.0, 4.0]]), sensors=["a", "b", "c"])
