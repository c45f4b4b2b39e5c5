"""Many series in one call, against the joint Gaussian and against a call for each series.

Most models here have two states and two sensors, so that few kernels are compiled.
"""

import re
from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.estimation.oracle import Joint
from tests.estimation.test_cases import unit_model
from tests.estimation.test_extended import HEADING, SWING
from tests.estimation.test_kalman import MATRICES, SAMPLES, random_matrices
from trimtab.errors import Diverged, TrimtabError
from trimtab.estimation import kalman_filter, kalman_smoother
from trimtab.estimation.batch import groups, series
from trimtab.model import Model, parse_model

both_passes = pytest.mark.parametrize("run", [kalman_filter, kalman_smoother])

CART = """
format = 1
step = 0.1
inputs.push.noise = 0.3
states.place = {mean = 2, sigma = 3, rate = "speed", wrap = 4}
states.speed = {sigma = 1, rate = "push - 0.4 * speed - 0.5", noise = 0.1}
sensors.wheel = {reads = "1.5 * speed + 7", noise = 0.5}
sensors.pitot = {reads = "speed", noise = 0.2}
"""


def readings(gaps, count=19, samples=70, m=2):
    """More series than one row holds, and more samples than two tiles."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(count, samples, m))
    patterns = rng.random(y.shape) < 0.2
    which = {"same": [0] * count, "differ": range(count), "mixed": [0, 1] * 9 + [2]}
    return y if gaps == "none" else np.where(patterns[list(which[gaps])[:count]], np.nan, y)


def check_each_alone(run, model, y, inputs=None, times=None):
    many = run(model, y, inputs, times=times)
    for i in range(len(y)):
        one = run(model, y[i], inputs[i] if np.ndim(inputs) == 3 else inputs, times=times)
        for name in {field.name for field in fields(one)} - {"states", "sensors", "warnings"}:
            actual, expected = getattr(many, name), getattr(one, name)
            assert actual.shape == (len(y), *np.shape(expected))
            assert_allclose(actual[i], expected, rtol=1e-10, atol=1e-10, err_msg=name)
    return many


def random_model(varying, leave_out=("cross_covariance",)):
    matrices = random_matrices(np.random.default_rng(8), varying, None)
    given = {key: matrix for key, matrix in matrices.items() if key not in leave_out}
    return Model.from_matrices(**given, initial_mean=[1, -1], initial_covariance=np.eye(2)), given


@pytest.mark.parametrize("varying", [(), MATRICES], ids=["constant", "varying"])
def test_series_with_their_own_inputs_match_the_joint_gaussian(varying, monkeypatch):
    monkeypatch.delattr(groups, "fill_trace")
    model, given = random_model(varying)
    F, H, B, D, Q, R = (np.broadcast_to(one, (SAMPLES, *one.shape[-2:])) for one in given.values())
    y, u = readings("same", 5, SAMPLES), np.random.default_rng(1).normal(size=(5, SAMPLES, 3))
    filtered, smoothed = kalman_filter(model, y, u), kalman_smoother(model, y, u)
    for i in range(5):
        drive, offset = np.einsum("kij,kj->ki", B, u[i]), np.einsum("kij,kj->ki", D, u[i])
        joint = Joint(F, Q, drive, H, R, np.array([1, -1]), np.eye(2), offset)
        for found, expected in ((filtered, joint.filtered(y[i])), (smoothed, joint.smoothed(y[i]))):
            assert_allclose(found.mean[i], expected.mean, atol=1e-8)
            assert_allclose(found.covariance[i], expected.covariance, atol=1e-8)
            assert found.log_likelihood[i] == pytest.approx(joint.log_likelihood(y[i]))


@both_passes
@pytest.mark.parametrize("gaps", ["none", "same", "differ", "mixed"])
@pytest.mark.parametrize("shape", [(70,), (70, 1), (19, 70, 1)])
@pytest.mark.parametrize("even", [True, False])
def test_each_series_gets_its_own_result(run, gaps, shape, even):
    rng = np.random.default_rng(2)
    times = None if even else np.cumsum(rng.choice([0.1, 0.2, 0.35], size=70))
    check_each_alone(run, parse_model(CART, "cart"), readings(gaps), rng.normal(size=shape), times)


@both_passes
@pytest.mark.parametrize(("count", "samples"), [(1, 1), (1, 5), (16, 1), (4, 32), (17, 33)])
def test_the_ends_of_vectors_and_tiles(run, count, samples):
    check_each_alone(run, unit_model(2), readings("none", count, samples))


@both_passes
@pytest.mark.parametrize("place", [(1, 0, 0), (1, 40, 1), (17, 69, 1)])
def test_one_gap_or_infinity_among_complete_series_is_noticed(run, place):
    """The second sensor says nothing of the states, so that its gain is zero."""
    model, y = unit_model(2, observation=[[1, 1], [0, 0]]), readings("none")
    y[place] = np.nan
    check_each_alone(run, model, y)
    y[place] = -np.inf
    with pytest.raises(TrimtabError, match=f"series {place[0]}: y: sample {place[1]} of"):
        run(model, y)


@both_passes
@pytest.mark.parametrize("odd", [1, 17])
def test_a_reading_where_the_other_series_have_a_gap_is_noticed(run, odd):
    model, y = unit_model(2), readings("same")
    sample, sensor = np.argwhere(np.isnan(y[0]))[-1]
    y[odd, sample, sensor] = 0.5
    check_each_alone(run, model, y)
    y[odd, sample, sensor] = np.inf
    with pytest.raises(TrimtabError, match=f"series {odd}: y: sample {sample} of"):
        run(model, y)


@both_passes
@pytest.mark.parametrize("samples", [15, 16])
def test_series_too_wide_for_their_tiles_to_be_unrolled(run, samples):
    """Only with 16 samples does each start on a cache line."""
    F, H = np.random.default_rng(0).normal(size=(2, 9, 9)) / 3
    model = unit_model(9, transition=F, observation=H[:5], measurement_noise=np.eye(5))
    many = check_each_alone(run, model, readings("same", 19, samples, m=5))
    assert np.shares_memory(many.covariance[0], many.covariance[-1])


@pytest.fixture
def three_threads(monkeypatch):
    """Also the kernel for long runs, however few the samples."""
    monkeypatch.setattr(groups, "cores", lambda: 3)
    monkeypatch.setattr(groups, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(groups, "form_for", lambda _: "unrolled")


@both_passes
@pytest.mark.parametrize("gaps", ["none", "differ", "mixed"])
@pytest.mark.usefixtures("three_threads")
def test_threads_change_nothing(run, gaps):
    u = np.random.default_rng(5).normal(size=(19, 70, 1))
    check_each_alone(run, parse_model(CART, "cart"), readings(gaps), u)


@pytest.mark.usefixtures("three_threads")
def test_the_kernel_for_long_runs_hands_back_the_series_that_it_fails_on():
    """A precise reading after a long gap takes too many digits from the conventional form."""
    model, y = unit_model(2, measurement_noise=1e-6 * np.eye(2)), readings("differ")
    y[[3, 11], 5:65] = np.nan
    many = check_each_alone(kalman_filter, model, y)
    assert np.isfinite(many.log_likelihood).all()
    y[[12, 18], :2] = [[1.7e308], [-1.7e308]]
    with pytest.raises(Diverged, match="series 12: the estimate overflows"):
        kalman_filter(model, y)


@both_passes
@pytest.mark.parametrize("shape", [(SAMPLES, 3), (3, SAMPLES, 3)])
def test_noise_that_the_states_share_with_the_sensors(run, shape):
    u = np.random.default_rng(3).normal(size=shape)
    check_each_alone(run, random_model(MATRICES, ())[0], readings("same", 3, SAMPLES), u)


@both_passes
@pytest.mark.parametrize("shape", [(70, 1), (3, 70, 1)])
def test_inputs_with_gaps(run, shape):
    u = np.random.default_rng(4).normal(size=shape)
    u[u > 1] = np.nan
    check_each_alone(run, parse_model(CART, "cart"), readings("same", 3), u)


@both_passes
def test_models_whose_system_depends_on_the_readings(run):
    y, u = readings("same", 4), np.zeros((70, 1))
    check_each_alone(run, parse_model(SWING, "swing"), 0.1 * y + [0.4, 1.6], u)
    holding = parse_model(CART.replace("noise = 0.2}", "noise = 0.2, hold = true}"), "cart")
    check_each_alone(run, holding, np.round(y), u)
    compass = HEADING.replace("TURN", "1").replace("noise = 1}", "noise = 1, wrap = 360}")
    check_each_alone(run, parse_model(compass, "compass"), y[:, :, :1] - 170)


@both_passes
def test_series_that_need_the_ud_form_keep_its_precision(run):
    H, R = [[1, 1], [1, 1 + 1e-9]], 1e-18 * np.eye(2)
    model = unit_model(2, observation=H, measurement_noise=R)
    many = check_each_alone(run, model, 1e-9 * readings("none", 5, 1))
    assert_allclose(many.covariance[4, 0], [[0.4, -0.4], [-0.4, 0.4]], atol=1e-5)


def test_a_shared_covariance_is_stored_once_and_cannot_be_written():
    y = readings("same")
    many = kalman_filter(unit_model(2), y)
    assert np.shares_memory(many.covariance[0], many.covariance[-1])
    assert not many.covariance.flags.writeable
    assert many.mean.flags.writeable
    assert_array_equal(y, readings("same"))


def test_masked_readings_and_nested_lists():
    y = readings("mixed")
    expected = kalman_filter(unit_model(2), y).mean
    for given in (np.ma.array(np.nan_to_num(y), mask=np.isnan(y)), y.tolist()):
        assert_array_equal(kalman_filter(unit_model(2), given).mean, expected)


def test_a_frame_numbers_the_series():
    y = readings("same", 4, 3)
    frame = kalman_smoother(unit_model(2), y).to_frame()
    assert frame["series"].to_list() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3]
    alone = kalman_smoother(unit_model(2), y[2]).to_frame()
    assert frame.columns == ["series", *alone.columns]
    assert_allclose(frame[6:9, 1:].to_numpy(), alone.to_numpy(), atol=1e-12)


def with_infinity(*shape):
    array = np.zeros(shape)
    array[2, 1, -1] = np.inf
    return array


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.ones((4, 2, 5))}, "y: expected shape (series, samples, 2), not (4, 2, 5)"),
        ({"y": np.ones((0, 5, 2))}, "y: there are no series"),
        ({"y": np.ones((4, 0, 2))}, "y: there are no samples"),
        ({"y": with_infinity(4, 5, 2)}, 'series 2: y: sample 1 of "pitot" is infinite'),
        ({"y": with_infinity(4, 5, 2)[2:]}, 'series 0: y: sample 1 of "pitot" is infinite'),
        ({"inputs": with_infinity(4, 5, 1)}, 'series 2: inputs: sample 1 of "push" is infinite'),
        ({"inputs": np.ones((3, 5, 1))}, "(5, 1) for all series, or (4, 5, 1) for each its own"),
        ({"inputs": np.ones((4, 5))}, "(5, 1) for all series, or (4, 5, 1) for each its own"),
        ({"inputs": None}, "the model needs push"),
        ({"times": np.ones((4, 5))}, "times: expected shape (5,)"),
    ],
)
def test_arrays_that_do_not_fit(changes, message):
    arguments = {"y": np.ones((4, 5, 2)), "inputs": np.ones(5)} | changes
    with pytest.raises(TrimtabError, match=re.escape(message)):
        kalman_filter(parse_model(CART, "cart"), **arguments)


@both_passes
def test_an_error_names_its_series(run):
    exact = unit_model(2, observation=[[1, 0], [1, 0]], measurement_noise=np.zeros((2, 2)))
    y = np.ones((5, 3, 2))
    y[3, 2, 0] = 2
    with pytest.raises(TrimtabError, match=r"series 3: sample 2: .* contradict each other"):
        run(exact, y)
    y[3, 0], y[3, 1] = 1.7e308, -1.7e308
    with pytest.raises(Diverged, match="series 3: the estimate overflows"):
        run(unit_model(2), y)


@both_passes
@pytest.mark.parametrize("which", [0, slice(None)], ids=["one", "many"])
@pytest.mark.parametrize("offset", ["", " + 7"])
def test_a_model_that_is_laid_out_once_gives_the_result_for_stated_times(run, which, offset):
    text = CART.replace("inputs.push.noise = 0.3", "").replace("push ", "").replace(" + 7", offset)
    model = parse_model(text, "cart")
    for samples in (70, 9):
        y = readings("same", samples=samples)[which]
        found, expected = run(model, y), run(model, y, times=0.1 * np.arange(samples))
        for name in {field.name for field in fields(found)} - {"states", "sensors", "warnings"}:
            assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-10, err_msg=name)
    assert (series._plain_system(model) is None) == bool(offset)
