import numpy as np
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from trimtab.vehicle.navigation.rotations import from_euler
from trimtab.vehicle.navigation.strapdown import fill_rotations, strapdown


def test_it_agrees_with_composed_rotations():
    random = np.random.default_rng(0)
    time = np.cumsum(random.uniform(0.005, 0.03, 50))
    rate, force = random.normal(0, 3, (2, 50, 3))
    rate[10:13] = 0
    turns = [Rotation.identity()]
    for angle in np.diff(cumulative_trapezoid(rate, time, axis=0, initial=0), axis=0):
        turns.append(turns[-1] * Rotation.from_rotvec(angle))
    body = Rotation.concatenate(turns)
    q, v = strapdown(time, rate, force)
    assert_allclose(
        Rotation.from_quat(q[:, [1, 2, 3, 0]]).as_matrix(), body.as_matrix(), atol=1e-12
    )
    assert_allclose(v, cumulative_trapezoid(body.apply(force), time, axis=0, initial=0), atol=1e-12)


def test_quaternions_of_any_length_give_scipys_matrices():
    q, out = np.random.default_rng(1).normal(size=(20, 4)), np.empty((20, 3, 3))
    fill_rotations(q, out)
    assert_allclose(out, Rotation.from_quat(q[:, [1, 2, 3, 0]]).as_matrix(), atol=1e-14)


def test_a_steady_turn_traces_a_circle():
    time = np.linspace(0, 10, 2001)
    _, v = strapdown(time, np.tile([0, 0, 0.5], (2001, 1)), np.tile([0, 10.0, 0], (2001, 1)))
    circle = 20 * np.column_stack([np.cos(time / 2) - 1, np.sin(time / 2), 0 * time])
    assert_allclose(v, circle, atol=1e-4)


def test_euler_angles_give_scipys_matrices():
    angles = np.random.default_rng(2).uniform(-3, 3, (20, 3))
    assert_allclose(from_euler(angles), Rotation.from_euler("xyz", angles).as_matrix(), atol=1e-14)
