"""`KalmanFilter`, stepped by hand, against the filter of whole series and against closed forms."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import trimtab
from trimtab import KalmanFilter, Model, TrimtabError

CART = {
    "step": 0.1,
    "inputs": {"force": {"noise": 0.3}, "wind": {"default": 0.5, "noise": 0.1}, "brake": {}},
    "states": {
        "place": {"sigma": 1, "rate": "speed", "wrap": 7},
        "speed": {"sigma": 1, "rate": "force + wind - brake - 0.4 * speed + 1", "noise": 0.2},
    },
    "sensors": {
        "dial": {"reads": "place", "noise": 0.2},
        "felt": {"reads": "speed + 0.5 * force + 2", "noise": 0.3, "hold": True},
    },
}


def scalar(**changes):
    given = dict.fromkeys(("transition", "observation", "process_noise", "measurement_noise"), 1)
    return Model.from_matrices(**given | {"initial_mean": 0, "initial_covariance": 1} | changes)


def assert_same(model, y, inputs=None, times=None, early=True):
    whole, kf = trimtab.kalman_filter(model, y, inputs, times=times), KalmanFilter(model)
    for k in range(len(y)):
        u = None if inputs is None else inputs[k]
        kf.update(y[k], u if early else None)
        found = kf.mean, kf.covariance, kf.innovation, kf.innovation_covariance, kf.time
        series = whole.mean, whole.covariance, whole.innovations, whole.innovation_covariance
        for one, expected in zip(found, (*series, whole.time), strict=True):
            assert_allclose(one, expected[k], rtol=1e-12, atol=1e-12)
        if k < len(y) - 1:
            kf.predict(u, None if times is None else times[k + 1] - times[k])
    assert kf.log_likelihood == pytest.approx(whole.log_likelihood, rel=1e-12)


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize("coupled", [False, True])
def test_it_equals_the_filter_of_a_whole_series(varying, coupled):
    rng, lead = np.random.default_rng(1), (40,) * varying
    G = rng.normal(size=(*lead, 4, 5))
    joint = G @ G.swapaxes(-1, -2)
    model = Model.from_matrices(
        transition=rng.normal(size=(*lead, 2, 2)) / 2,
        observation=rng.normal(size=(*lead, 2, 2)),
        control=rng.normal(size=(*lead, 2, 1)),
        feedthrough=rng.normal(size=(*lead, 2, 1)) * coupled,
        process_noise=joint[..., :2, :2],
        measurement_noise=joint[..., 2:, 2:],
        cross_covariance=joint[..., :2, 2:] * coupled,
        initial_mean=[1, 2],
        initial_covariance=[[2, 1], [1, 3]],
    )
    y = np.where(rng.random((40, 2)) < 0.2, np.nan, rng.normal(size=(40, 2)))
    times = None if varying else np.cumsum([0, *rng.integers(1, 4, 39)]).astype(float)
    assert_same(model, y, rng.normal(size=(40, 1)), times, early=coupled)


@pytest.mark.parametrize("drag", ["0.4 * speed", "0.4 * speed * abs(speed)"])
def test_it_does_so_with_uneven_steps_held_inputs_angles_and_nonlinear_equations(drag):
    rng, tables = np.random.default_rng(2), copy.deepcopy(CART)
    tables["states"]["speed"]["rate"] = f"force + wind - brake - {drag} + 1"
    model = Model.from_dict(tables)
    flight = trimtab.simulate(model, 6, seed=3, inputs={"force": 1})
    y, inputs = flight.readings.copy(), flight.inputs.copy()
    y[5::4, 1], inputs[1::3], inputs[:7, 1] = y[4:-1:4, 1], np.nan, np.nan
    steps = rng.choice(
        [0, 0.1, 0.1, 0.13, 0.07, 2], len(y) - 1, p=[0.05, 0.3, 0.3, 0.15, 0.18, 0.02]
    )
    assert_same(model, y, inputs, np.cumsum([0, *steps]))


def test_it_keeps_its_precision_where_the_covariance_form_does_not():
    H, zeros = [[1, 1], [1, 1 + 1e-9]], np.zeros((2, 2))
    given = {"observation": H, "process_noise": zeros, "measurement_noise": 1e-18 * np.eye(2)}
    prior = {"initial_mean": [0, 0], "initial_covariance": np.eye(2)}
    kf = KalmanFilter(Model.from_matrices(transition=np.eye(2), **given, **prior))
    kf.update([0, 0])
    assert_allclose(kf.covariance, [[0.4, -0.4], [-0.4, 0.4]], atol=1e-5)


def test_noise_free_sensors_agree_or_are_named():
    model = scalar(observation=[[1], [1]], measurement_noise=np.zeros((2, 2)))
    kf = KalmanFilter(model)
    kf.update([3, 3])
    assert (kf.mean, kf.covariance) == (3, 0)
    with pytest.raises(TrimtabError, match='"y0" and "y1" contradict'):
        KalmanFilter(model).update([3, 4])


def test_the_gate_leaves_out_only_the_reading_that_is_past_it():
    model = scalar(observation=[[1], [1]], measurement_noise=np.diag([3, 8]))
    kf = KalmanFilter(model, gate=3)
    kf.update([5.9, 9.1])
    assert kf.gated.tolist() == [False, True]
    assert_allclose(kf.innovation, [5.9, 9.1])
    assert_allclose([kf.mean[0], kf.covariance[0, 0]], [5.9 / 4, 3 / 4])
    kf.update([np.nan, 1.0])
    assert not kf.gated.any()


def test_a_forecast_is_the_closed_form_and_changes_nothing():
    kf = KalmanFilter(scalar(control=10), time=5)
    kf.mean, kf.covariance = 2, 0.5
    ahead = kf.forecast(3, [[1], [np.nan], [-1]], dt=2)
    assert_allclose(ahead.time, [7, 9, 11])
    assert_allclose(ahead.mean[:, 0], [22, 42, 22])
    assert_allclose(ahead.covariance[:, 0, 0], [2.5, 4.5, 6.5])
    assert_allclose([kf.time, *kf.mean, *kf.covariance[0]], [5, 2, 0.5])


@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda kf: pickle.loads(pickle.dumps(kf))]
)
def test_a_copy_goes_on_by_itself(twin_of):
    flight, kf = trimtab.simulate("cubesat", 2, seed=1), KalmanFilter("cubesat", gate=5)
    kf.update(flight.readings[0])
    kf.predict(flight.inputs[0])
    twin, before = twin_of(kf), kf.mean
    for one in twin, kf:
        assert_array_equal(one.mean, before)
        one.predict(dt=0.9)
        one.update(flight.readings[10])
    assert_array_equal(twin.mean, kf.mean)
    assert_array_equal(twin.covariance, kf.covariance)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda kf: kf.update([1, 2, 3]), "readings: expected one value for each of: dial, felt"),
        (lambda kf: kf.update([1, np.inf], [1, 1, 1]), '"felt" is infinite'),
        (lambda kf: kf.update([1, 2, 3], [1, 1, 1]), "readings: expected"),
        (lambda kf: kf.predict([1, -np.inf, 1]), '"wind" is infinite'),
        (lambda kf: kf.update([1, 2]), '"force" has had no value; a sensor reads it'),
        (lambda kf: kf.predict([1, 1, np.nan]), '"brake" has had no value'),
        (lambda kf: kf.predict([1, 1, 1], dt=-0.1), "dt: expected .* zero or more"),
        (lambda kf: kf.predict([1, 1, 1], dt="soon"), "dt: expected real numbers"),
        (lambda kf: kf.forecast(0), "steps: expected a whole number"),
        (lambda kf: kf.forecast(2, np.ones((3, 3))), "expected 2 rows"),
        (lambda kf: setattr(kf, "mean", [1, np.nan]), "mean: expected finite"),
        (lambda kf: setattr(kf, "covariance", [[1, 2], [2, 1]]), "not positive semi-definite"),
    ],
)
def test_a_call_that_is_refused_changes_nothing(call, message):
    kf, twin = KalmanFilter(Model.from_dict(CART)), KalmanFilter(Model.from_dict(CART))
    with pytest.raises(TrimtabError, match=message):
        call(kf)
    for one in kf, twin:
        one.predict([2, np.nan, 0])
    assert_array_equal(np.vstack([kf.mean, kf.covariance]), np.vstack([twin.mean, twin.covariance]))


def test_an_overflow_and_part_of_a_discrete_step_are_refused():
    with pytest.raises(TrimtabError, match="not a whole number of steps"):
        KalmanFilter(scalar()).predict(dt=0.5)
    with pytest.raises(TrimtabError, match="overflows"):
        KalmanFilter(scalar(transition=1e100)).forecast(5)


@pytest.mark.parametrize("noise", [1e-10, 1.0])
def test_a_vague_prior_gives_the_line_through_the_first_two_readings(noise):
    tables = copy.deepcopy(CART) | {"step": 1, "inputs": {"force": {"noise": noise**0.5}}}
    tables["states"] = {"x": {"size": 2, "sigma": 1e5, "next": "[x_0 + x_1, x_1 + force]"}}
    tables["sensors"] = {"y": {"reads": "x_0", "noise": noise**0.5}}
    model = Model.from_dict(tables)
    kf = KalmanFilter(model)
    kf.update(1.0)
    kf.predict(0.0)
    kf.update(3.0)
    assert_allclose(kf.mean, [3, 2])
    assert_allclose(kf.covariance / noise, [[1, 1], [1, 3]], rtol=1e-9)
    y = np.random.default_rng(0).normal(size=(30, 1)) * noise**0.5
    assert_same(model, y, np.where(y > 0, np.nan, y) if y[0] < 0 else np.where(y < 0, np.nan, y))
