"""Models made in Python: from a dictionary or text, with other parameters, or linearised."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import trimtab
from trimtab import Model, TrimtabError

PENDULUM = {
    "step": 0.1,
    "parameters": {"length": np.float32(2), "rate": "9.8 / length", "gains": np.array([1.0, 3])},
    "inputs": {"push": {"size": np.int64(2), "default": (0.5, 0)}},
    "states": {
        "angle": {"sigma": 1, "mean": 0.3, "rate": "speed"},
        "speed": {"sigma": 1, "rate": "-rate * sin(angle) + dot(gains, push^2) * cos(time)"},
    },
    "sensors": {"height": {"reads": "-length * cos(angle)", "noise": 0.1, "column": None}},
}


def test_a_dictionary_and_a_text_are_the_file():
    text = trimtab.builtin_text("cubesat")
    for model in Model.from_text(text), Model.from_dict(tomllib.loads(text)):
        assert model.definition.file == trimtab.load_model("cubesat").definition.file


def test_changed_parameters_carry_those_that_rest_on_them_and_leave_the_model_alone():
    model = Model.from_dict(PENDULUM)
    changed = model.with_parameters({"length": 4.9, "gains": np.array([2, 5])})
    assert (changed.parameters["rate"], model.parameters["rate"]) == (2, 4.9)
    assert_array_equal(changed.parameters["gains"], [2, 5])
    assert_allclose(changed.linearise({"angle": 0}).definition.form.A[0], [[0, 1], [-2, 0]])


def test_the_tangent_is_the_closed_form():
    model = Model.from_dict(PENDULUM)
    form = model.linearise({"angle": 1, "push": [2, 3], "time": np.pi}).definition.form
    assert_allclose(form.A[0], [[0, 1], [-4.9 * np.cos(1), 0]])
    assert_allclose(form.B[0, 1, :2], [-4, -18])
    assert form.A[0, 1, 0] + form.B[0, 1] @ [2, 3, 1] == pytest.approx(-4.9 * np.sin(1) - 31)
    assert form.H[0, 0, 0] + form.D[0, 0, -1] == pytest.approx(-2 * np.cos(1))
    usual = model.linearise().with_parameters({"length": 9.8}).definition.form
    assert_allclose([usual.A[0, 1, 0], *usual.B[0, 1, :2]], [-np.cos(0.3), 1, 0])


def test_an_attitude_is_linearised_in_three_angles():
    model, spin, turn = trimtab.load_model("cubesat"), [0.1, -0.2, 0.3], [0.3, 1, -2]
    q = np.roll(Rotation.from_rotvec(turn).as_quat(), 1)
    linear = model.linearise({"attitude": -q, "spin": spin})
    assert linear.states[:4] == ("attitude_x", "attitude_y", "attitude_z", "spin_x")
    assert linear.sensors[3:6] == ("tracker_x", "tracker_y", "tracker_z")
    form, J = linear.definition.form, model.parameters["inertia"]
    skew = np.cross(np.eye(3), spin)
    assert_allclose(form.A[0, :3, :6], np.hstack([-skew / 2, np.eye(3)]), atol=1e-15)
    euler = np.linalg.solve(J, np.cross(np.eye(3), J @ spin) - skew @ J)
    assert_allclose(form.A[0, 3:6, 3:6], euler, atol=1e-14)
    assert_allclose(form.H[0, 3:6, :3], np.eye(3), atol=1e-14)
    assert_allclose(form.D[0, 3:6, -1], 0, atol=1e-15)
    assert_allclose(linear.definition.x0[:3], np.negative(turn))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Model.from_text("lift.toml"), "read a file with load_model"),
        (lambda _: Model.from_dict([1]), "expected a dictionary"),
        (lambda _: Model.from_dict(PENDULUM | {"step": print}), "model: step: expected a number"),
        (lambda m: m.with_parameters({"lenght": 1}), 'did you mean "length"'),
        (lambda m: m.with_parameters({"length": np.nan}), "parameters.length: expected a finite"),
        (lambda m: m.with_parameters({"gains": [1, 2, 3]}), "changed: states.speed.rate: dot"),
        (lambda m: m.linearise({"angel": 1}), 'did you mean "angle"'),
        (lambda m: m.linearise({"push": [1, 2, 3]}), "push: expected 2 numbers"),
        (lambda m: m.linearise([1, 2]), "point: expected a dictionary"),
        (lambda m: trimtab.fit(m.linearise(), [1.0]), "it is linearised"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(TrimtabError, match=message):
        call(Model.from_dict(PENDULUM))


def test_a_dictionary_of_vectors_is_fitted_and_written_out():
    def model(noise):
        state = {"size": 2, "sigma": 1, "next": "kept", "noise": 0.5}
        return Model.from_dict(
            {"step": 1, "expressions": {"kept": "share * x"}, "parameters": {"share": 0.8}}
            | {"states": {"x": state}, "sensors": {"y": {"reads": "x", "noise": noise}}}
        )

    flight = trimtab.simulate(model([0.2, 0.4]), 3000, seed=1)
    start = model([1, 2]).with_parameters({"share": 0.5})
    fitted = trimtab.fit(start, flight.readings, free=["noise", "share"])
    tables = tomllib.loads(fitted.text)
    assert_allclose(tables["sensors"]["y"]["noise"], [0.2, 0.4], rtol=0.1)
    assert tables["parameters"]["share"] == pytest.approx(0.8, abs=0.03)
