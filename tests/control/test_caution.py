"""What the controller leaves alone, takes back, or only reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.control.rigs import CART, CART_WEIGHTS, fly, model_of
from tests.control.test_restoring import spoil, weave
from trimtab import Controller, Model, TrimtabError

NO_TAPE = CART.partition("[sensors.tape]")[0]
WHEEL = '[sensors.wheel]\nreads = "speed"\nnoise = 0.03\n'


def flown(text=CART, steps=500, options=None, **faults):
    model = model_of(text)
    controller = Controller(model, CART_WEIGHTS, **options or {})
    return controller, *fly(model, controller, steps, **{"reference": weave} | faults)


def plain(text=CART, steps=500, **faults):
    return flown(text, steps, {"false_alarm": None}, **faults)[1]


def test_a_late_and_heavy_plant_is_flown_exactly_as_plain_lqg():
    def late(time, u):
        u[:], last[:] = last / 1.1 * (time > 0), u.copy()

    last = np.zeros(2)
    controller, states, _ = flown(actuators=late)
    assert controller.findings == ()
    assert_array_equal(states, plain(actuators=late))


@pytest.mark.parametrize(
    ("text", "options", "severity"),
    [
        (CART.replace("noise = 0.02", "noise = 0.02\ntolerance = 2"), {}, "notice"),
        (CART, {"act": False}, "fault"),
    ],
)
def test_a_fault_within_tolerance_or_only_reported_changes_no_command(text, options, severity):
    biased = spoil(lambda t, y: y + 1)
    controller, states, _ = flown(text, options=options, sensors=biased)
    assert [(one.source, one.severity) for one in controller.findings] == [("laser", severity)]
    assert_array_equal(states, plain(text, sensors=biased))


@pytest.mark.parametrize(("text", "lasts"), [(NO_TAPE, False), (NO_TAPE + WHEEL, True)])
def test_a_sole_sensor_s_jump_is_corrected_for_good_only_with_a_witness(text, lasts):
    _, states, _ = flown(text, sensors=spoil(lambda t, y: y + 1), reference=None)
    assert abs(states[250, 0]) < 0.25
    assert states[-1, 0] == pytest.approx(0 if lasts else -1, abs=0.25)


def test_an_actuator_that_comes_free_at_its_command_is_tried_and_taken_back():
    dead = spoil(lambda t, u: 3.0 if t < 2 else 0.0, end=12)
    controller, _, commands = flown(steps=900, actuators=dead)
    assert not any(one.inputs[0] for one in commands[230:260])
    assert all(one.end for one in controller.findings)
    assert_allclose(controller.gain, Controller(model_of(CART), CART_WEIGHTS).gain)


def test_when_nothing_fits_it_says_so_and_flies_as_plain_lqg():
    def shaken(time, u):
        u[0] += np.sin(1.3 * time) + np.sin(2.9 * time)

    controller, states, commands = flown(steps=1500, actuators=shaken, reference=None)
    assert commands[0].fits
    assert not commands[-1].fits
    assert "model" in {one.source for one in controller.findings}
    # What it tried before it gave up has died away 15 s later.
    later = 300 + next(k for k, one in enumerate(commands) if not one.fits)
    wanted = plain(steps=1500, actuators=shaken, reference=None)
    assert later < 1000
    assert_allclose(states[later:], wanted[later:], atol=1e-3)


@pytest.mark.parametrize(
    ("stated", "message"),
    [(10, "for 10%, write 0.1"), ({"dealy": 1}, 'did you mean "delay"'), (-1, "zero or more")],
)
def test_a_bad_uncertainty_is_refused(stated, message):
    with pytest.raises(TrimtabError, match=message):
        Controller(model_of(CART), CART_WEIGHTS, uncertainty=stated)


def chain(F, B):
    noises = dict.fromkeys(("process_noise", "measurement_noise", "initial_covariance"), np.eye(2))
    return Model.from_matrices(
        transition=F, control=B, observation=np.eye(2), initial_mean=[0, 0], **noises
    )


@pytest.mark.parametrize("step", [0.001, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2])
def test_an_integrator_may_have_no_weight(step):
    model = chain([[1, step], [0, 1]], [[step**2 / 2], [step]])
    wanted = (np.sqrt(step**2 + 4) - step) / 2  # 0.95125 for a step of 0.1
    assert_allclose(Controller(model, {"x1": 1, "u0": 1}).gain, [[0, wanted]], atol=1e-9)


@pytest.mark.parametrize(
    ("B", "message"),
    [([[1], [1]], 'hold "x0" and "x1" at once; no input'), ([[1, 0], [0, 1]], 'the input "u1"')],
)
def test_a_refusal_names_the_obstacle(B, message):
    with pytest.raises(TrimtabError, match=message):
        Controller(chain(1.1 * np.eye(2), B), {"x0": 1, "x1": 1, "u0": 1})
