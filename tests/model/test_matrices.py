"""`Model.from_matrices`: shapes, names and covariances."""

import re

import numpy as np
import pytest

from trimtab.errors import TrimtabError
from trimtab.model import Model

SOUND = {
    "transition": np.eye(3),
    "observation": np.ones((1, 3)),
    "process_noise": np.eye(3),
    "measurement_noise": 1,
    "initial_mean": [0, 0, 0],
    "initial_covariance": np.eye(3),
}
INDEFINITE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
UNITS = np.outer([1e9, 1, 1e-9], [1e9, 1, 1e-9])


def make(**changes):
    return Model.from_matrices(**{**SOUND, **changes})


def test_names_have_defaults():
    model = make(control=np.ones((3, 2)), sensors=["range"])
    assert (model.states, model.sensors, model.inputs) == (
        ("x0", "x1", "x2"),
        ("range",),
        ("u0", "u1"),
    )


def test_the_callers_arrays_are_neither_kept_nor_changed():
    F = np.ones((4, 3, 3))
    model = make(transition=F)
    assert (F == 1).all()
    F[0] = 7
    assert (model.definition.form.A[0] == 1).all()


def test_only_a_matrix_that_leads_onward_may_leave_its_last_entry_blank():
    blank = np.array([1, 1, np.nan])[:, None, None]
    assert make(process_noise=np.eye(3) * blank).definition.samples == 3
    with pytest.raises(
        TrimtabError, match=re.escape("measurement_noise[2, 0, 0]: expected a finite")
    ):
        make(measurement_noise=blank)


@pytest.mark.parametrize(
    "Q", [np.zeros((3, 3)), np.ones((3, 3)) * UNITS, np.diag([1e-300, 0, 1e300])]
)
def test_singular_covariances_pass_in_any_units(Q):
    assert (make(process_noise=Q).definition.form.W[0] == Q).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observation": np.ones((1, 2))}, "observation: expected shape (1, 3)"),
        ({"observation": [1, 1, 1]}, "observation: expected shape (sensors, states)"),
        ({"process_noise": 1}, "process_noise: expected shape (3, 3)"),
        ({"process_noise": np.ones((3, 3, 5))}, "time is the first axis"),
        ({"transition": [[1, 2], [3]]}, "transition: expected real numbers"),
        ({"transition": np.eye(3) * 1j}, "transition: expected real numbers"),
        ({"transition": np.eye(201)}, "more than the limit of 200"),
        ({"initial_mean": [0, 0]}, "initial_mean: expected shape (3,)"),
        ({"initial_mean": [0, 0, np.inf]}, "initial_mean: expected finite"),
        ({"initial_covariance": np.ones((1, 3, 3))}, "initial_covariance: expected shape"),
        ({"control": np.ones((3, 2)), "feedthrough": 1}, "feedthrough: expected shape (1, 2)"),
        ({"process_noise": INDEFINITE}, "process_noise: not positive semi-definite"),
        ({"process_noise": INDEFINITE * UNITS}, "process_noise: not positive semi-definite"),
        ({"process_noise": np.diag([1, 1, -1e-30])}, "a variance on the diagonal is negative"),
        ({"process_noise": np.tri(3) * 1e-30}, "process_noise: not symmetric"),
        ({"measurement_noise": [[[1]], [[-1]]]}, "measurement_noise[1]: not positive"),
        ({"cross_covariance": np.full((3, 1), 0.7)}, "cross_covariance: not positive"),
        (
            {"transition": np.ones((4, 3, 3)), "observation": np.ones((5, 1, 3))},
            "transition has 4, observation has 5",
        ),
        ({"states": "abc"}, "states: expected a list of 3 different names"),
        ({"states": ["a", "a", "b"]}, "states: expected a list of 3 different names"),
        ({"feedthrough": 1, "inputs": ["y0"]}, "both a sensor and an input"),
        ({"step": np.nan}, "step: expected a finite number above zero"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(TrimtabError, match=re.escape(message)):
        make(**changes)
