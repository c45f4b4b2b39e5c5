"""The one navigation model, beside finite differences and closed forms, and under both drivers."""

import ast
import re
import typing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import trimtab
from tests.vehicle.airframes import DOWN, FIELD, fly
from trimtab.vehicle import constants
from trimtab.vehicle.navigation import model
from trimtab.vehicle.navigation.inertial import integrate
from trimtab.vehicle.navigation.levels import Levels
from trimtab.vehicle.navigation.noise import Conditions, sensor_errors
from trimtab.vehicle.recording import travelled
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GROUPS

STEP, OFFSET = 0.2, -0.15
FORCE, ATTITUDE = np.array([2.0, -1.0, -11.0]), Rotation.from_rotvec([0.3, -0.5, 1.0])
STATE, SUSPECT = model.STATE, model.SUSPECT


def truth(x, time):
    """Position, velocity and attitude, by fine steps of the nonlinear equations from the state x,
    while the IMU reads `FORCE` and no rate."""
    moments = np.linspace(0, time, 201)
    start = Rotation.from_rotvec(x[model.A]) * ATTITUDE
    turned = start * Rotation.from_rotvec(-moments[:, None] * x[STATE["gyro_bias"]])
    acceleration = turned.apply(FORCE - x[STATE["accel_bias"]]) + DOWN
    velocity = x[model.V] + np.trapezoid(acceleration, moments, axis=0)
    pushed = np.trapezoid(acceleration * (time - moments)[:, None], moments, axis=0)
    return x[model.P] + x[model.V] * time + pushed, velocity, turned[-1]


def slopes(function):
    steps = 1e-5 * np.eye(len(model.STATES))
    return np.column_stack([(function(step) - function(-step)) / 2e-5 for step in steps])


@pytest.fixture(scope="module")
def nominal():
    stamps = np.arange(-1, 1, 0.01)
    accel, gyro = (Series(stamps, np.tile(one, (len(stamps), 1))) for one in (FORCE, np.zeros(3)))
    inertial = integrate(accel, gyro, np.zeros(1), STEP)
    still = Conditions(*np.zeros((7, 1, 1)), winged=False)
    alignment = ATTITUDE.as_matrix()[None]
    return model.Nominal(inertial.time, inertial, alignment, inertial.covered, still, FIELD)


def test_the_transition_is_the_slope_of_the_equations_of_motion(nominal):
    def stepped(x):
        position, velocity, attitude = truth(x, STEP)
        return np.hstack([position, velocity, (attitude * ATTITUDE.inv()).as_rotvec()])

    noise = {name: np.ones((1, len(group.channels))) for name, group in GROUPS.items()}
    errors = sensor_errors(Levels(noise, noise, {}), nominal.conditions, nominal.covered, STEP)
    (F,), (Q,), (known,) = model.dynamics(nominal.inertial, nominal.alignment, errors)
    assert_allclose(F[:9], slopes(stepped), atol=1e-6)
    assert_allclose(known[:9], stepped(np.zeros(len(F))), atol=1e-9)
    assert np.linalg.eigvalsh(Q).min() > -1e-12


def test_each_jacobian_is_the_slope_of_what_its_sensor_reads(nominal):
    up = np.array([1, 1, -1])

    def read(x):
        position, velocity, attitude = truth(x, OFFSET)
        field = attitude.inv().apply(FIELD + x[STATE["field"]]) + x[STATE["mag_bias"]]
        return np.hstack(
            [
                x[STATE["baro_offset"]] + x[STATE["baro_gust"]] - position[2],
                up * (position + x[STATE["gps_error"]]),
                up * (velocity + x[STATE["gps_velocity_error"]]),
                field + [0, 0, 1] * x[STATE["mag_offset"]],
            ]
        )

    offsets = {name: np.array([OFFSET]) for name in list(SUSPECT)[:6]}
    (H,), (known,) = model.observation(nominal, offsets)
    # The model leaves out what the attitude and the biases do to the position within the offset,
    # and what the gyro's bias does to anything in that time.
    kept = np.ones(H.shape, dtype=bool)
    kept[:4, model.A.start : model.BIASES.stop] = kept[:, STATE["gyro_bias"]] = False
    assert_allclose(H[kept], slopes(read)[kept], atol=1e-6)
    assert_allclose(known[4:], read(np.zeros(H.shape[1]))[4:], atol=1e-9)


def test_the_two_drivers_estimate_the_same_flight():
    """The smoother has hindsight, so the filter is held to it within its own deviations."""
    log = fly("multirotor", 40)
    (smoothed,) = trimtab.diagnose(log).estimate().streams
    watch = trimtab.monitor(log)
    late = list({one.time: one for one in watch if 20 < one.time < 39}.values())
    for j, state in list(enumerate(watch.monitor.states))[3:8]:
        batch = np.interp([one.time for one in late], smoothed.time, smoothed.columns[state])
        apart = [
            (one.mean[j] - b) / one.covariance[j, j] ** 0.5
            for one, b in zip(late, batch, strict=True)
        ]
        assert 0.05 < np.sqrt(np.mean(np.square(apart))) < 1, state


def test_distances_are_those_of_the_ellipsoid_and_survive_a_wild_fix():
    """A degree at 45° is 111,132 m of latitude and 78,847 m of longitude."""
    track = np.array([[44.5, 179.5], [45.5, 179.5], [45, 179.5], [45, -179.5]])
    assert_allclose(travelled(track)[[1, 3], [0, 1]], [111_132, 78_847], atol=1)
    assert_allclose(travelled(np.array([[48, 11], [3, 100.0], [48, 11]]))[2], 0, atol=1e-6)


def test_every_constant_has_a_unit_and_an_origin_and_is_used():
    folder = Path(constants.__file__).parents[1]
    source = "".join(file.read_text(encoding="utf-8") for file in folder.rglob("*.py"))
    parts = constants.airframe, constants.live, constants.sensors, constants.systems
    found = [typing.get_type_hints(part, include_extras=True) for part in parts]
    hints = {name: hint for part in found for name, hint in part.items()}
    assert len(hints) == sum(map(len, found))
    numbers = [
        name for name, value in vars(constants).items() if isinstance(value, int | float | tuple)
    ]
    assert sorted(hints) == sorted(numbers)
    for name, hint in hints.items():
        assert [type(one) for one in hint.__metadata__] == [str, constants.origins.Origin], name
        assert re.search(rf"const\.{name}\b", source), name


def test_the_checks_hold_no_tuning_numbers_of_their_own():
    """Whole numbers up to 4 are shapes and halves, and tiny ones guard a division."""
    for file in (Path(constants.__file__).parents[1] / "checks").rglob("*.py"):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        values = [one.value for one in nodes if isinstance(one, ast.Constant)]
        numbers = {one for one in values if isinstance(one, int | float) and one > 1e-8}
        assert numbers <= {1, 2, 3, 4}, file.name
