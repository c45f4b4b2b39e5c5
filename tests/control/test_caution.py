"""What the controller leaves alone, takes back, or only reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.control.rigs import CART, CART_WEIGHTS, fly, model_of
from tests.control.test_restoring import spoil, weave
from trimtab import Controller, Model, TrimtabError
from trimtab.control.allocation import null_moves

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


def slewed(wanted, last, most=0.1):
    return last + np.clip(wanted - last, -most, most)


@pytest.mark.parametrize(
    "deliver",
    [
        slewed,
        lambda wanted, last: wanted - np.clip(wanted, -0.3, 0.3),
        lambda wanted, last: last + (wanted - last) / 16,
    ],
    ids=["rate limit", "dead band", "long lag"],
)
def test_imperfect_actuators_are_flown_exactly_as_plain_lqg(deliver):
    def imperfect(time, u):
        u[:] = last[:] = deliver(u, last * (time > 0))

    def steps(time):
        return {"position": 0.7 * (time % 12 > 6)}

    last = np.zeros(2)
    controller, states, _ = flown(actuators=imperfect, reference=steps)
    assert controller.findings == ()
    assert_array_equal(states, plain(actuators=imperfect, reference=steps))


def test_a_jam_is_found_behind_a_rate_limit():
    def jammed(time, u):
        u[:] = last[:] = slewed(u, last * (time > 0), 0.25)
        u[0] = 2.0 if time > 15 else u[0]

    last = np.zeros(2)
    controller, states, _ = flown(
        steps=700, actuators=jammed, reference=lambda time: {"position": 0.7 * (time > 6)}
    )
    (found,) = (one for one in controller.findings if one.end is None)
    assert "front" in {found.source, *found.alternatives}
    assert states[-1, 0] == pytest.approx(0.7, abs=0.15)


def test_a_suspect_is_tried_by_a_move_that_a_sound_plant_does_not_feel():
    def pushed(time, u):  # Too small to be urgent, so that it is only suspected at first
        u[0] += 0.6 * (time > 15)

    def steps(time):
        return {"position": 3.0 * (4 < time < 9)}

    controller, states, commands = flown(steps=400, actuators=pushed, reference=steps)
    first = next(k for k, one in enumerate(commands) if one.events)
    tried = slice(first, first + 40)
    assert first > 300
    assert min(abs(np.diff(one.inputs).item()) for one in commands[tried]) > 0.6
    assert_allclose(states[tried], plain(steps=400, actuators=pushed, reference=steps)[tried])
    assert [one.kind for one in controller.findings] == ["bias"]


def test_a_null_move_is_the_cheapest_that_cancels_and_needs_a_spare():
    B = np.array([[1.0, 0], [2, 0], [1, 0], [0, 1e-6], [5, 5]])  # The last is not an actuator.
    moves = null_moves(B, np.array([1.0, 1, 4, 1, 0]))
    # Least squares shares the move out in proportion to the effect over R, as 2 to 4.
    assert_allclose(moves[0], [1, -0.25, -0.5, 0, 0], atol=1e-12)
    assert_allclose(moves @ B, 0, atol=1e-12)
    assert not moves[3:].any()


def test_the_others_make_up_for_a_saturated_actuator_once_a_fault_is_acted_on():
    def pushed(time, u):
        u[1] += 3.0 * (time > 5)

    # Half of the trim would fall to the front thruster, which has far too little travel.
    _, states, commands = flown(
        options={"limits": {"front": 0.3}}, actuators=pushed, reference=None
    )
    assert np.mean([one.inputs.sum() for one in commands[-100:]]) == pytest.approx(-3, abs=0.1)
    assert np.abs(states[-100:, 0]).max() < 0.15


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
