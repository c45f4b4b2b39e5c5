"""Nonlinear models and wrapped angles, against a plain NumPy filter and against linear twins."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from trimtab.errors import Diverged, TrimtabError
from trimtab.estimation import (
    build_problem,
    kalman_filter,
    kalman_smoother,
    measurements,
)
from trimtab.model import parse_model
from trimtab.model.reader import vary
from trimtab.simulation import simulate

SWING = """
format = 1
step = 0.1
parameters = {pull = 0.9}
noises.common.sigma = 0.05
inputs.push.noise = 0.2
states.a = {mean = 0.5, sigma = 0.2, next = "a + 0.1 * w", noise = 0.01}
states.w = {sigma = 0.3, next = "w - pull * sin(a) * 0.1 + push * cos(a) * 0.1", noise = 0.02}
sensors.side = {reads = "sin(a) + common", noise = 0.03}
sensors.energy = {reads = "w^2 + exp(a) + common * (1 + a)", noise = 0.1}
"""

PENDULUM = """
format = 1
step = 0.05
parameters = {pull = 9.0, arm = 2.0}
states.a = {mean = 1.0, sigma = 0.1, rate = "w"}
states.w = {sigma = 0.1, rate = "-pull * sin(a) - 0.1 * w * abs(w)", noise = 0.2}
sensors.side = {reads = "arm * sin(a)", noise = 0.02}
faults.torque.enters = "w"
faults.weight.parameter = "pull"
faults.length.parameter = "arm"
"""

# BEND is nothing, or a term too small to matter that makes the model count as nonlinear.
TWINS = """
format = 1
step = 0.1
parameters = {drag = 0.4, gain = 1.5}
inputs.accel.noise = 0.3
states.height = {mean = 2, sigma = 3, rate = "speed BEND"}
states.speed = {sigma = 1, rate = "accel - drag * speed - 0.5", noise = 0.1}
sensors.baro = {reads = "gain * height + 0.2 * accel + 7", noise = 0.5}
faults.thrust.enters = "speed"
faults.brake.parameter = "drag"
faults.port.parameter = "gain"
"""

HEADING = """
format = 1
step = 1
states.heading = {mean = 179, sigma = 1, rate = "TURN", wrap = 360}
sensors.compass = {reads = "heading", noise = 1}
"""


def one_state(rate, reads, mean=1.0, sigma=1.0, noise=0.0):
    text = f"""
        format = 1
        step = 1
        states.x = {{mean = {mean}, sigma = {sigma}, rate = "{rate}", noise = {noise}}}
        sensors.y = {{reads = "{reads}", noise = 0.01}}
    """
    return parse_model(text, "one.toml")


def plain_swing(y, u):
    """The textbook extended filter and Rauch-Tung-Striebel smoother, with slopes by hand."""
    x, P, history, log_likelihood = np.array([0.5, 0.0]), np.diag([0.04, 0.09]), [], 0.0
    for reading, (push,) in zip(y, u, strict=True):
        (a, w), seen = x, ~np.isnan(reading)
        H = np.array([[np.cos(a), 0], [np.exp(a), 2 * w]])[seen]
        R = np.diag([0.03**2, 0.1**2]) + 0.05**2 * np.outer([1, 1 + a], [1, 1 + a])
        z = (reading - [np.sin(a), w**2 + np.exp(a)])[seen]
        S = H @ P @ H.T + R[np.ix_(seen, seen)]
        K = P @ H.T @ np.linalg.inv(S)
        log_likelihood -= (z @ np.linalg.solve(S, z) + np.linalg.slogdet(2 * np.pi * S)[1]) / 2
        mean, covariance = x + K @ z, P - K @ S @ K.T
        a, w = mean
        F = np.array([[1, 0.1], [-0.09 * np.cos(a) - 0.1 * push * np.sin(a), 1]])
        x = np.array([a + 0.1 * w, w - 0.09 * np.sin(a) + 0.1 * push * np.cos(a)])
        P = F @ covariance @ F.T + np.diag([0.01**2, 0.02**2 + (0.02 * np.cos(a)) ** 2])
        history.append((mean, covariance, F, x, P))
    smoothed = [history[-1][:2]]
    for mean, covariance, F, x, P in history[-2::-1]:
        C = covariance @ F.T @ np.linalg.inv(P)
        later, spread = smoothed[-1]
        smoothed.append((mean + C @ (later - x), covariance + C @ (spread - P) @ C.T))
    return history, smoothed[::-1], log_likelihood


def test_filter_and_smoother_match_the_textbook():
    model = parse_model(SWING, "swing.toml")
    flight = simulate(model, 20, seed=3, inputs={"push": np.sin(np.arange(200) / 7)})
    y = np.where(np.random.default_rng(0).random((200, 2)) < 0.2, np.nan, flight.readings)
    filtered, smoothed, log_likelihood = plain_swing(y, flight.inputs)
    for run, expected in (kalman_filter, filtered), (kalman_smoother, smoothed):
        estimate = run(model, y, flight.inputs)
        assert_allclose(estimate.mean, [one[0] for one in expected], atol=1e-10)
        assert_allclose(estimate.covariance, [one[1] for one in expected], atol=1e-12)
        assert estimate.log_likelihood == pytest.approx(log_likelihood, rel=1e-10)


@pytest.mark.parametrize("dropout", [False, True])
def test_a_barely_nonlinear_model_matches_its_linear_twin(dropout):
    linear, curved = (parse_model(TWINS.replace("BEND", b), "t") for b in ("", "+ 1e-30 * speed^2"))
    assert type(linear.definition.form) is not type(curved.definition.form)
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.choice([0.0, 0.1, 0.13, 0.2], 150))
    y, u = 10 + rng.normal(size=150), rng.normal(size=150)
    u[1::3], y[::5] = np.nan, np.nan
    u[60:100] *= np.nan if dropout else 1.0
    exact, close = (kalman_smoother(one, y, u, times=times) for one in (linear, curved))
    assert_allclose(close.mean, exact.mean, atol=1e-5)
    assert_allclose(close.covariance, exact.covariance, rtol=1e-5, atol=1e-7)
    exact, close = (
        build_problem(one, measurements(one, y, inputs=u, times=times)[0]).effects
        for one in (linear, curved)
    )
    assert_allclose(close.state[close.interval][:-1], exact.state[exact.interval][:-1], atol=1e-5)
    assert_allclose(close.sensor, exact.sensor, atol=1e-5)


def test_prediction_across_a_gap_follows_the_differential_equations():
    def rates(_, joined):
        (a, w), P = joined[:2], joined[2:].reshape(2, 2)
        A = np.array([[0, 1], [-9 * np.cos(a), -0.2 * abs(w)]])
        return [w, -9 * np.sin(a) - 0.1 * w * abs(w), *(A @ P + P @ A.T + np.diag([0, 0.04])).flat]

    end = solve_ivp(rates, (0, 3), [1, 0, 0.01, 0, 0, 0.01], rtol=1e-10, atol=1e-12).y[:, -1]
    estimate = kalman_filter(parse_model(PENDULUM, "p"), [np.nan, np.nan], times=[0, 3])
    assert_allclose(estimate.mean[1], end[:2], atol=2e-4)
    assert_allclose(estimate.covariance[1].ravel(), end[2:], rtol=2e-3)


def test_a_mode_much_faster_than_the_step_is_integrated_in_pieces():
    estimate = kalman_filter(one_state("-50 * x + 1e-30 * x^2", "x", noise=1), [np.nan, np.nan])
    assert estimate.mean[1, 0] == pytest.approx(np.exp(-50), rel=0.01, abs=0)
    assert estimate.covariance[1, 0, 0] == pytest.approx(1 / 100, rel=1e-3)


def test_errors_in_simulated_flights_are_as_large_as_the_filter_says():
    model, innovations, errors = parse_model(PENDULUM, "p"), [], []
    for seed in range(40):
        flight = simulate(model, 10, seed=seed)
        filtered, smoothed = kalman_filter(model, flight.log), kalman_smoother(model, flight.log)
        innovations.append(
            filtered.innovations[:, 0] ** 2 / filtered.innovation_covariance[:, 0, 0]
        )
        errors.append((smoothed.mean - flight.states) ** 2 / smoothed.covariance[:, [0, 1], [0, 1]])
    assert 0.94 < np.mean(innovations) < 1.06
    assert_allclose(np.mean(errors, axis=(0, 1)), 1, atol=0.12)


def test_parameter_effects_are_the_derivatives_of_a_noiseless_flight():
    model = parse_model(PENDULUM.replace("sigma = 0.1", "sigma = 0").replace("0.2}", "0}"), "p")
    sound = simulate(model, 2, seed=0)
    effects = build_problem(model, measurements(model, sound.readings)[0]).effects
    for suspect, fault in (1, "torque:bias=1e-6@1"), (2, "weight:parameter=1e-6@1"):
        moved = simulate(model, 2, seed=0, faults=[fault]).states[21] - sound.states[21]
        assert_allclose(effects.state[effects.interval[20], suspect], moved / 1e-6, rtol=1e-4)
    assert_allclose(effects.sensor[:, 3, 0], np.sin(sound.states[:, 0]), atol=1e-12)


@pytest.mark.parametrize("turn", ["0", "1e-30 * heading^2"])
def test_a_heading_near_half_a_turn_takes_the_short_way(turn):
    model = parse_model(HEADING.replace("TURN", turn), "h")
    filtered = kalman_filter(model, [-179.0, -178.0])
    assert_allclose(filtered.innovations[:, 0], [2, 2])
    assert_allclose(filtered.mean[:, 0], [-180, -180 + 2 / 3])
    assert_allclose(kalman_smoother(model, [-179.0, 182.0]).mean[:, 0], -180 + 2 / 3)


@pytest.mark.parametrize("turn", ["70", "70 + 1e-30 * heading^2"])
def test_many_turns_with_gaps_leave_no_jump(turn):
    model = parse_model(HEADING.replace("TURN", turn), "h")
    flight = simulate(model, 300, seed=2, faults=["compass:dropout@100-120"])
    assert np.nanmax(np.abs(flight.readings)) <= 180
    assert np.nanmax(np.abs(kalman_filter(model, flight.log).innovations)) < 5
    error = kalman_smoother(model, flight.log).mean - flight.states
    assert np.abs((error + 180) % 360 - 180).max() < 0.3


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (("0", "log(x)", -1), [0.0], 'diverged at 0 s: the equation of the sensor "y"'),
        (("sqrt(x) - 5", "x"), [np.nan] * 5, 'the equation of the state "x" has no finite'),
        (("-1e9 * x^3", "x"), [1.0, 1.0], "too fast"),
        (("0", "sin(x)", 0, 0.01, 1e-4), [1e5, -1e5] * 50, "far from where it can be linearised"),
    ],
)
def test_divergence_is_named(model, y, message):
    with pytest.raises(Diverged, match=message):
        kalman_filter(one_state(*model), y)


def test_an_equation_may_have_no_value_where_its_sensor_has_no_sample():
    estimate = kalman_filter(one_state("1", "log(x)", mean=-1, sigma=0.01), [np.nan, np.nan, 0.0])
    assert_allclose(estimate.mean[:, 0], [-1, 0, 1])


def test_drag_has_a_slope_at_rest():
    estimate = kalman_filter(one_state("-x * sqrt(x^2)", "x", mean=0), [np.nan, np.nan])
    assert_allclose(estimate.covariance[:, 0, 0], 1)


def test_an_absurd_gap_is_refused_at_once():
    with pytest.raises(TrimtabError, match="too many for a nonlinear model"):
        kalman_filter(one_state("sin(x)", "x"), [1.0, 1.0], times=[0, 1e12])


def test_models_that_differ_in_numbers_share_code_that_holds_no_names():
    model = parse_model(PENDULUM, "p")
    source = model.definition.form.motion.source
    assert vary(model, {"pull": 0.123}).definition.form.motion.source == source
    assert "pull" not in source


def test_a_model_survives_the_trip_to_a_worker():
    model, y = parse_model(PENDULUM, "p"), [1.6, 1.7]
    copy = pickle.loads(pickle.dumps(model))
    assert kalman_filter(copy, y).log_likelihood == kalman_filter(model, y).log_likelihood
