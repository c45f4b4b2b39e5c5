"""The polytope of a multirotor's wrenches, against linear programming and known frames."""

import numpy as np
import pytest
from scipy.optimize import linprog

import trimtab
from tests.vehicle.copter import Copter
from trimtab.vehicle.authority import least_peak, slack


@pytest.mark.parametrize("seed", range(12))
def test_the_faces_give_what_a_linear_program_does(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 10))
    G = np.vstack([np.ones(count), random.normal(size=(2, count)), (-1.0) ** np.arange(count)])
    wrench, one = G @ random.uniform(0.05, 1.2, count), np.eye(count)
    same = {"A_eq": np.hstack([G, np.zeros((4, 1))]), "b_eq": wrench}
    last, ones = np.eye(count + 1)[-1], np.ones((count, 1))
    peak = linprog(last, np.hstack([one, -ones]), np.zeros(count), **same)
    assert least_peak(G, wrench) == pytest.approx(peak.fun)
    sides = np.block([[one, ones], [-one, ones]]), np.repeat([1.0, 0.0], count)
    room = linprog(-last, *sides, **same, bounds=(None, None))
    assert slack(G, wrench) == pytest.approx(-room.fun)


@pytest.mark.parametrize(
    ("frame", "hover", "expected"),
    [
        ("quad", 0.3, (False, False)),
        ("hexa", 0.4, (True, False)),
        ("hexa", 0.72, (False, False)),  # Four motors' worth is left, which is 4/6.
        ("octa", 0.4, (True, True)),
    ],
)
def test_which_frames_can_hover_without_a_motor(frame, hover, expected):
    (flight,) = trimtab.diagnose(Copter(frame, hover=hover, wind=0.5).log()).flights
    assert {(one.hover, one.hover_with_yaw) for one in flight.motors} == {expected}
    reserve = next(one for one in flight.margins if one.name == "thrust")
    assert reserve.value == pytest.approx(1 - hover, abs=0.06)
