"""The healthy controller, against python-control, filterpy and closed forms."""

import control
import numpy as np
import pytest
from filterpy import kalman
from numpy.testing import assert_allclose

from tests.control.rigs import CART, CART_WEIGHTS, PENDULUM, matrices, model_of
from trimtab import Controller, Model, TrimtabError, load_model


def random_plant(seed, n, m, p, units=None):
    """An unstable plant with correlated noises, its weights by name, and those as matrices."""
    random = np.random.default_rng(seed)
    F = random.standard_normal((n, n))
    F *= 1.1 / np.abs(np.linalg.eigvals(F)).max()
    B, H, G, V = (random.standard_normal(shape) for shape in [(n, p), (m, n), (n, n), (m, m)])
    q, r = random.uniform(0.1, 3, n), random.uniform(0.1, 3, p)
    T = np.ones(n) if units is None else np.array(units)
    model = Model.from_matrices(
        transition=T[:, None] * F / T,
        control=T[:, None] * B,
        observation=H / T,
        process_noise=np.outer(T, T) * (G @ G.T),
        measurement_noise=V @ V.T + np.eye(m),
        initial_mean=T * random.standard_normal(n),
        initial_covariance=np.diag(9 * T**2),
    )
    weights = dict(zip(model.states + model.inputs, [*(q / T**2), *r], strict=True))
    return model, weights, (F, B, np.diag(q), np.diag(r))


@pytest.mark.parametrize("sizes", [(1, 1, 1), (3, 2, 2), (8, 8, 3), (11, 9, 10), (20, 3, 5)])
def test_the_gain_is_that_of_python_control(sizes):
    model, weights, plant = random_plant(1, *sizes)
    assert_allclose(Controller(model, weights).gain, control.dlqr(*plant)[0], rtol=1e-7, atol=1e-9)


def test_so_is_that_of_the_aircraft():
    model = load_model("aircraft")
    weights = {"height": 1.0, "bank": 2.0} | dict.fromkeys(model.inputs, 0.3)
    Q = np.diag([weights.get(name, 0.0) for name in model.states])
    wanted = control.dlqr(*matrices(model)[:2], Q, 0.3 * np.eye(4))[0]
    assert_allclose(Controller("aircraft", weights).gain, wanted, atol=1e-9)


def test_the_units_of_the_states_do_not_matter():
    units = [1e9, 1.0, 1e-9]
    model, weights, plant = random_plant(2, 3, 2, 2, units)
    assert_allclose(Controller(model, weights).gain * units, control.dlqr(*plant)[0], rtol=1e-7)


def test_a_finite_horizon_minimises_the_sum_as_one_least_squares_problem():
    (model, weights, (F, B, Q, R)), steps = random_plant(3, 3, 2, 2), 6
    controller = Controller(model, weights, horizon=steps)
    for left in range(steps, 0, -1):
        powers = [np.linalg.matrix_power(F, k) for k in range(left + 1)]
        moves = np.block([[powers[i - j] @ B * (i >= j) for j in range(left)] for i in range(left)])
        weighted = moves.T @ np.kron(np.eye(left), Q)
        plan = np.linalg.solve(
            weighted @ moves + np.kron(np.eye(left), R), weighted @ np.vstack(powers[1:])
        )
        assert_allclose(controller.gain, plan[:2], rtol=1e-9)
        controller.step([0.0, 0.0])


def test_a_long_finite_horizon_begins_as_the_infinite_one():
    model, weights, plant = random_plant(3, 3, 2, 2)
    gain = Controller(model, weights, horizon=5000).gain
    assert_allclose(gain, control.dlqr(*plant)[0], rtol=1e-8)


@pytest.mark.parametrize("sizes", [(3, 2, 1), (9, 10, 2)])
def test_the_estimate_is_the_kalman_filter_s_also_with_missing_readings(sizes):
    model, weights, _ = random_plant(4, *sizes)
    controller, random = Controller(model, weights, false_alarm=None), np.random.default_rng(0)
    y = random.standard_normal((150, sizes[1]))
    # The covariance settles, and is held, before the readings go missing.
    y[100:][random.random((50, sizes[1])) < 0.3] = np.nan
    commands = [controller.step(row) for row in y]
    (F, B, H, _), form = matrices(model), model.definition.form
    x, P = model.definition.x0, model.definition.P0
    for row, seen, command in zip(y, np.isfinite(y), commands, strict=True):
        if seen.any():
            x, P = kalman.update(x, P, row[seen], form.R[0][np.ix_(seen, seen)], H[seen])
        assert_allclose(command.mean, x, rtol=1e-6, atol=1e-7)
        assert_allclose(command.covariance, P, rtol=1e-6, atol=1e-7)
        assert_allclose(command.inputs, -controller.gain @ x, rtol=1e-5, atol=1e-6)
        x, P = kalman.predict(x, P, F, form.W[0], command.inputs, B)


LIFT = """
format = 1
step = 0.1
[inputs]
main = {}
spare = {}
wind = {}
[states]
height = { sigma = 1, rate = "climb" }
climb = { sigma = 1, rate = "main + spare + wind - 0.5 * climb - 9", noise = 0.1 }
[sensors]
altimeter = { reads = "height", noise = 0.1 }
"""


@pytest.mark.parametrize(
    ("weights", "reference", "state", "force"),
    [
        ({"height": 1}, {"height": 7}, 0, 9),
        ({"height": 1}, {"height": 7, "wind": 3}, 0, 6),
        ({"climb": 1}, {"climb": 7}, 1, 12.5),
    ],
)
def test_a_reference_is_reached_with_the_cheapest_trim(weights, reference, state, force):
    model = model_of(LIFT)
    controller = Controller(model, weights | {"main": 1, "spare": 3}, false_alarm=None)
    (F, B, H, _), x = matrices(model), np.zeros(2)
    for _ in range(500):
        u = controller.step(H @ x, reference).inputs
        x = F @ x + B @ u - 9 * B[:, 0]
    assert x[state] == pytest.approx(7)
    assert_allclose(u, [0.75 * force, 0.25 * force, reference.get("wind", 0)], atol=1e-6)


def test_commands_stop_at_the_limits_of_the_model_or_the_caller():
    controller = Controller(model_of(CART), CART_WEIGHTS, limits={"rear": (-1, 2)})
    assert list(controller.step([0, 0, 0], {"position": 100}).inputs) == [6, 2]
    assert list(controller.step([0, 0, 0], {"position": -100}).inputs) == [-6, -1]


def test_a_constant_that_no_input_moves_is_trimmed_against():
    text = CART.replace("front + rear", "front + rear + slope")
    model = model_of(text + "[states.slope]\nsigma = 1\nrate = 0\n")
    controller, (F, B, H, _) = Controller(model, CART_WEIGHTS, false_alarm=None), matrices(model)
    x = np.array([0.0, 0.0, 2.0])
    for _ in range(400):
        u = controller.step(H @ x).inputs
        x = F @ x + B @ u
    assert_allclose([x[0], *u], [0, -1, -1], atol=1e-3)


@pytest.mark.parametrize("period", [0, 0.25])
def test_a_statespace_comes_back_as_it_went_in(period):
    random = np.random.default_rng(0)
    A, B, C, D = (random.standard_normal(shape) for shape in [(2, 2), (2, 1), (3, 2), (3, 1)])
    system = control.ss(A, B, C, D, period, states=["a", "b"], inputs=["push"])
    noises = {"process_noise": np.eye(2), "measurement_noise": np.eye(3)}
    prior = {"initial_mean": [0, 0], "initial_covariance": np.eye(2)}
    model = Model.from_statespace(system, **noises, **prior, step=0.25)
    back = model.to_statespace()
    assert (back.dt, back.state_labels, back.input_labels) == (period, ["a", "b"], ["push"])
    assert all(np.array_equal(getattr(back, key), getattr(system, key)) for key in "ABCD")
    sampled = system if period else control.c2d(system, 0.25)
    gain = Controller(model, {"a": 1, "b": 1, "push": 1}).gain
    assert_allclose(gain, control.dlqr(sampled, np.eye(2), 1)[0], rtol=1e-8)
    with pytest.raises(TrimtabError, match="step: "):
        Model.from_statespace(system, **noises, **prior, step=0.5 if period else None)


UNREACHED = PENDULUM + '[states.rot]\nsigma = 1\nrate = "rot"\n'


@pytest.mark.parametrize(
    ("text", "weights", "options", "message"),
    [
        (CART, {"postion": 1, "front": 1}, {}, 'did you mean "position"'),
        (CART, {"position": 1}, {}, "no input has a weight"),
        (CART, {"front": 1}, {}, "no state has a weight"),
        (CART, {"position": 1, "front": 0}, {}, "weights.front: expected a number above zero"),
        (CART, {"position": np.nan, "front": 1}, {}, "weights.position"),
        (CART, [1, 2], {}, "weights: expected a dictionary"),
        (CART, CART_WEIGHTS, {"limits": {"front": (2, 1)}}, "limits.front"),
        (CART, CART_WEIGHTS, {"limits": {"speed": 1}}, "limits: unknown input"),
        (CART, CART_WEIGHTS, {"horizon": -1}, "horizon"),
        (CART, CART_WEIGHTS, {"false_alarm": 0}, "false_alarm"),
        (CART.replace("drag * speed", "speed^3"), CART_WEIGHTS, {}, "not linear"),
        (UNREACHED, {"angle": 1, "torque": 1}, {}, 'cannot be stabilised.*"rot"'),
        (
            UNREACHED.replace('"rot"', '"rot + torque"'),
            {"angle": 1, "torque": 1},
            {},
            '"rot" is un',
        ),
    ],
)
def test_a_bad_design_is_refused(text, weights, options, message):
    with pytest.raises(TrimtabError, match=message):
        Controller(model_of(text), weights, **options)


@pytest.mark.parametrize(
    ("readings", "reference", "message"),
    [
        ([0, 0], None, "one for each of laser, tape, wheel"),
        ([0, np.inf, 0], None, '"tape" is infinite'),
        ([0, 0, 0], {"front": 1}, "the regulator's to set"),
        ([0, 0, 0], {"position": np.nan}, "finite number"),
        ([0, 0, 0], 3, "dictionary"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(readings, reference, message):
    controller = Controller(model_of(CART), CART_WEIGHTS)
    with pytest.raises(TrimtabError, match=message):
        controller.step(readings, reference)
    assert controller.step([0, 0, 0]).time == 0
