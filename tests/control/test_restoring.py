"""The controller in a user's own loop, with faults of which it is told nothing."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.control.rigs import CART, CART_WEIGHTS, PENDULUM, fly, matrices, model_of
from trimtab import Controller

ONSET = 5.0
RANDOM = np.random.default_rng(1).standard_normal(1000)


def weave(time):
    return {"position": 2 * np.sin(0.8 * time)}


def flown(text=CART, false_alarm=0.01, **faults):
    model = model_of(text)
    controller = Controller(model, CART_WEIGHTS, false_alarm=false_alarm)
    states, commands = fly(model, controller, 500, reference=weave, **faults)
    return controller, states, commands


def spoil(change, end=np.inf):
    def apply(time, vector):
        if ONSET <= time < end:
            vector[0] = change(time - ONSET, vector[0])

    return apply


@pytest.fixture(scope="module")
def healthy():
    controller, states, _ = flown()
    assert controller.findings == ()
    return states


def open_findings(controller):
    return [one for one in controller.findings if one.end is None]


@pytest.mark.parametrize(
    ("kind", "change", "size"),
    [
        ("bias", lambda t, y: y + 1.5, 1.5),
        ("drift", lambda t, y: y + 0.3 * t, 0.3),
        ("scale", lambda t, y: 0.4 * y, -0.6),
        ("noise", lambda t, y: y + 3 * RANDOM[round(20 * t)], 3),
        ("stuck", lambda t, y: 0.7, None),
        ("dropout", lambda t, y: np.nan, None),
    ],
)
def test_a_sensor_s_fault_is_named_sized_and_flown_through(kind, change, size, healthy):
    controller, states, _ = flown(sensors=spoil(change))
    (found,) = open_findings(controller)
    assert (found.source, found.kind) == ("laser", kind)
    assert found.start == pytest.approx(ONSET, abs=0.5)
    assert found.size == (size and pytest.approx(size, rel=0.25 if kind == "noise" else 0.03))
    assert np.abs(states - healthy)[:, 0].max() < 0.1


def test_the_same_bias_takes_plain_lqg_off_its_path(healthy):
    controller, states, _ = flown(false_alarm=None, sensors=spoil(lambda t, y: y + 1.5))
    assert controller.findings == ()
    assert np.abs(states - healthy)[:, 0].max() > 1


@pytest.mark.parametrize(("kind", "end", "size"), [("bias", 12.0, 2.0), ("spike", 5.04, 1e12)])
def test_a_fault_that_ends_is_one_finding_and_is_cleared(kind, end, size, healthy):
    controller, states, commands = flown(sensors=spoil(lambda t, y: y + size, end))
    (found,) = controller.findings
    assert (found.source, found.kind, found.start) == ("laser", kind, ONSET)
    assert (found.end, found.size) == pytest.approx((end, size), rel=0.02)
    events = [event for one in commands for event in one.events]
    assert (events[0].event, events[0].time, events[-1].event) == ("raised", ONSET, "cleared")
    assert {event.number for event in events} == {1}
    assert np.abs(states - healthy)[:, 0].max() < 0.05


@pytest.mark.parametrize(("position", "which"), [(3.0, 0), (-3.0, 1)])
def test_of_two_alike_actuators_the_stuck_one_is_designed_out(position, which, healthy):
    def jam(time, u):
        u[which] = position if time >= ONSET else u[which]

    controller, states, commands = flown(actuators=jam)
    (found,) = open_findings(controller)
    assert (found.source, found.kind) == (("front", "rear")[which], "stuck")
    assert found.size == pytest.approx(position, abs=0.05)
    first = next(event for one in commands for event in one.events).finding
    assert {first.source, *first.alternatives} >= {"front", "rear"}
    F, B, *_ = matrices(model_of(CART))
    wanted = control.dlqr(F, B * (np.arange(2) != which), np.diag([4, 1]), 0.5 * np.eye(2))[0]
    assert_allclose(controller.gain, wanted, atol=1e-9)
    assert np.abs(states - healthy)[200:, 0].max() < 0.3
    assert all(one.stabilisable for one in commands)


@pytest.mark.parametrize(
    ("kind", "change", "size"),
    [("scale", lambda t, u: 0.25 * u, 0.75), ("bias", lambda t, u: u - 0.8, 0.8)],
)
def test_an_actuator_s_error_is_command_minus_delivery(kind, change, size):
    model = model_of(CART.replace("front + rear", "front").replace("[inputs.rear]", "[inputs.x]"))
    controller = Controller(model, {"position": 4.0, "speed": 1.0, "front": 0.5})
    fly(model, controller, 500, reference=weave, actuators=spoil(change))
    (found,) = open_findings(controller)
    assert (found.source, found.kind, found.actuator) == ("front", kind, True)
    assert found.size == pytest.approx(size, abs=4 * found.size_sigma)
    assert found.size_sigma < 0.05


def test_the_regulator_follows_a_declared_parameter():
    def slow(time, u):  # The drag grows from 0.2 to 1.0, on a speed that is known closely enough.
        u[0] -= 0.8 * seen[-1] if time >= ONSET else 0.0

    seen = []
    text = CART.replace("drag = 0.2", "drag = 0.5") + '[faults.brake]\nparameter = "drag"\n'
    controller, *_ = flown(text, sensors=lambda time, y: seen.append(y[2]), actuators=slow)
    (found,) = open_findings(controller)
    assert (found.source, found.kind) == ("brake", "parameter")
    assert found.size == pytest.approx(0.8, abs=0.05)
    F, B, *_ = matrices(model_of(CART.replace("drag = 0.2", "drag = 1.3")))
    wanted = control.dlqr(F, B, np.diag([4, 1]), 0.5 * np.eye(2))[0]
    assert_allclose(controller.gain, wanted, rtol=0.04)


def test_a_sensor_that_is_taken_on_trust_is_never_blamed():
    text = CART.replace("noise = 0.02", "noise = 0.02\nsuspect = false")
    controller, *_ = flown(text, sensors=spoil(lambda t, y: y + 1.5))
    assert controller.findings
    assert "laser" not in {one.source for one in controller.findings}


def test_it_says_when_the_last_actuator_is_gone():
    model = model_of(PENDULUM)
    controller = Controller(model, {"angle": 1, "torque": 0.01})
    before = controller.gain

    def jam(time, u):
        u[0] = 1.0 if time >= 2 else u[0]

    _, commands = fly(model, controller, 160, actuators=jam)
    assert [commands[k].stabilisable for k in (99, -1)] == [True, False]
    last = [event for one in commands for event in one.events][-1]
    assert (last.finding.source, last.finding.kind) == ("torque", "stuck")
    assert "cannot be stabilised" in last.redundancy
    assert controller.gain.shape == before.shape
    assert controller.gain.all()


def test_it_says_when_the_last_sensor_of_a_state_is_gone_and_back():
    def lose(time, y):
        y[0] = np.nan if time >= 5 else y[0]
        y[1] = np.nan if 10 <= time < 15 else y[1]

    _, _, commands = flown(sensors=lose)
    assert [commands[k].observable for k in (190, 290, 310)] == [True, False, True]
    said = [event.redundancy for one in commands for event in one.events]
    assert ["cannot be observed" in one for one in said] == [False, True, False]


def test_a_held_reading_is_not_new_again_after_a_gap():
    model = model_of(CART.replace("noise = 0.03", "noise = 0.03\nhold = true"))
    repeated, missing = (Controller(model, CART_WEIGHTS) for _ in range(2))
    for wheel, fresh in (0.1, 0.1), (np.nan, np.nan), (0.1, np.nan):
        one, other = repeated.step([0, 0, wheel]), missing.step([0, 0, fresh])
    assert np.array_equal(one.covariance, other.covariance)
