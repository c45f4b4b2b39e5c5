"""The compiled filter against `kalman_filter`, which shares none of its arithmetic."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are

import trimtab
from benchmarks.cortex_m4 import call
from tests.exporting.compiled import COASTER, TWO_RATES, Compiled, random_model
from tests.memory.designs import matrices
from trimtab.model import quaternions

SWING = """
format = 1
step = 0.05
[inputs.push]
noise = 0.3
[states.angle]
mean = 1.0
sigma = 0.2
wrap = "2 * pi"
rate = "spin"
[states.spin]
mean = 7.0
sigma = 0.3
rate = "-30 * sin(angle) - 0.02 * spin * abs(spin) + push + 0.5 * cos(2 * time)"
noise = 0.1
[sensors.encoder]
reads = "angle"
noise = 0.02
period = 0.25
[sensors.reach]
reads = "hypot(1 + sin(angle), 2 - cos(angle)) + max(spin, 0)^1.5 / 100"
noise = 0.05
"""
GROWTH = """
format = 1
step = 1
[inputs.glare]
noise = 0.1
[states.size]
mean = 2.0
sigma = 0.3
next = "size + 0.2 * size * (1 - size / room)"
noise = 0.05
[states.room]
mean = 10.0
sigma = 1.0
next = "room"
[sensors.count]
reads = "log(size) + glare"
noise = 0.05
"""
GYROS = """
format = 1
step = 0.1
[inputs.gyro]
size = 3
noise = 1e-3
[states.attitude]
kind = "attitude"
sigma = 0.3
rate = "gyro - drift"
[states.drift]
size = 3
sigma = 1e-2
rate = "-drift / 100"
noise = 1e-4
[sensors.down]
reads = "rotate(inv(attitude), [0, 0, 1])"
noise = 0.02
[sensors.tracker]
reads = "attitude"
noise = 1e-3
period = 2
"""


def sigmas_off(model, means, estimate):
    """The largest error of any state at any step."""
    errors = means - estimate.mean
    sigma = np.sqrt(np.diagonal(estimate.covariance, axis1=1, axis2=2)).copy()
    for j in model.definition.attitudes:
        both = (one[:, j : j + 4].astype(float) for one in (estimate.mean, means))
        errors[:, j + 1 : j + 4], errors[:, j], sigma[:, j] = quaternions.between(*both), 0, 1
    return np.abs(errors / sigma).max()


def flight(model, steps, inputs=None):
    flown = trimtab.simulate(model, steps * model.step, seed=5, inputs=inputs)
    return flown.readings.copy(), flown.inputs if model.inputs else None


@pytest.mark.parametrize(
    ("model", "word", "within"),
    [
        ("landing", "float32", 0.01),
        ("ins", "float32", 0.01),
        ("aircraft", "float32", 0.01),
        (TWO_RATES, "float32", 0.01),
        (COASTER, "float32", 0.01),
        (COASTER, "float64", 1e-9),
        (random_model(1, inputs=2), "float32", 0.01),
        (random_model(4, inputs=1), "float64", 1e-9),
        (trimtab.Model.from_text(SWING), "float32", 0.01),
        (trimtab.Model.from_text(GYROS), "float32", 0.01),
        (trimtab.Model.from_text(GROWTH), "float64", 1e-9),
    ],
)
def test_a_computed_gain_gives_the_kalman_filter(model, word, within, tmp_path):
    kf, random = (
        Compiled(model, tmp_path, "-O0", word=word, gains="computed"),
        np.random.default_rng(0),
    )
    model = kf.model
    commands = random.normal(size=(1000, len(model.inputs))) if model.inputs else None
    readings, inputs = flight(model, 1000, commands)
    readings[random.random(readings.shape) < 0.1] = np.nan
    expected = trimtab.kalman_filter(model, readings, inputs=inputs)
    means = kf.fly(readings[:-1], None if inputs is None else inputs[:-1])
    kf.update(readings[-1].astype(kf.real), None if inputs is None else inputs[-1].astype(kf.real))
    assert sigmas_off(model, np.vstack([means, kf.read("mean")]), expected) < within
    assert_allclose(kf.read("variances"), np.diag(expected.covariance[-1]), within, 1e-20)


@pytest.mark.parametrize(
    ("model", "options", "method"),
    [
        ("ins", {}, "Joseph's update"),
        ("ins", {"factored": True}, "Thornton's"),
        (
            COASTER,
            {"word": {"all": "float32", "estimate": "float64", "prediction": "float64"}},
            "Agee",
        ),
    ],
)
def test_each_form_of_the_covariance_outlasts_an_outage(model, options, method, tmp_path):
    kf = Compiled(model, tmp_path, gains="computed", **options)
    assert method in (tmp_path / "kf.c").read_text()
    readings, _ = flight(kf.model, 6000)
    readings[500:5000], readings[5000:5500, 1:] = np.nan, np.nan
    assert sigmas_off(kf.model, kf.fly(readings), trimtab.kalman_filter(kf.model, readings)) < 0.01


def test_a_covariance_in_a_short_word_is_factored(tmp_path):
    found = trimtab.export(TWO_RATES, tmp_path, gains="computed", word={"covariance": "float16"})
    assert "Bierman's" in found.files[1].read_text()


def test_a_cubesat_finds_its_attitude_from_a_radian_away(tmp_path, cortex):
    text = trimtab.builtin_text("cubesat")
    assert "sigma = 0.1\n" in text
    model = trimtab.Model.from_text(text.replace("sigma = 0.1\n", "sigma = 1.0\n"))
    kf = Compiled(model, tmp_path, "-O0")
    commands = 1e-3 * np.sin(np.outer(np.arange(600), [0.03, 0.05, 0.07, 0.11]))
    readings, inputs = flight(model, 600, commands)
    readings[200:300, 3:7] *= -1  # It is the same attitude.
    expected = trimtab.kalman_filter(model, readings, inputs=inputs)
    kf.update(readings[0].astype(np.float32), inputs[0].astype(np.float32))
    assert_allclose(kf.read("variances"), np.diag(expected.covariance[0]), rtol=1e-3, atol=1e-20)
    kf.init()
    assert sigmas_off(model, kf.fly(readings, inputs), expected) < 0.01
    assert "sinf" not in call("nm", "-u", tmp_path / "kf.so")
    printed = cortex(tmp_path, ["kf.c", "kf_selftest.c"], "-O0", "-DKF_FLIP_STRIDE=997")
    assert "bit for bit" in printed


def test_a_precise_sensor_leaves_a_positive_variance(tmp_path):
    """(1 − K H) P is exactly 0 here in float32, and the Joseph form loses the rate's variance."""
    model = trimtab.Model.from_matrices(
        transition=[[1, 1], [0, 1]],
        observation=[[1, 0]],
        process_noise=np.zeros((2, 2)),
        measurement_noise=5e-5**2,
        initial_mean=[0, 0],
        initial_covariance=np.eye(2),
    )
    kf = Compiled(model, tmp_path, gains="computed")
    kf.fly([[0.3]])
    kf.update(np.float32([0.4]), None)
    assert_allclose(kf.read("variances"), [5e-5**2, 2 * 5e-5**2], rtol=1e-5)


def test_a_sensor_without_noise_fixes_its_state(tmp_path):
    model = matrices([[1, 1], [0, 1]], [1, 0], 0.1 * np.eye(2), 0.0)
    readings, _ = flight(model, 50)
    means = Compiled(model, tmp_path, gains="computed").fly(readings)
    assert_allclose(means, trimtab.kalman_filter(model, readings).mean, atol=1e-4)


@pytest.mark.parametrize(("word", "within"), [("float64", 1e-7), ("twos:32:22", 1e-4)])
def test_a_stored_gain_gives_the_steady_filter(word, within, tmp_path):
    model, random = random_model(1, inputs=2), np.random.default_rng(1)
    kf, form = Compiled(model, tmp_path, word=word), model.definition.form
    F, B, Q, H, D, R = (one[0] for one in (form.A, form.B, form.W, form.H, form.D, form.R))
    P = solve_discrete_are(F.T, H.T, Q, R)
    K, x, expected = P @ H.T @ np.linalg.inv(H @ P @ H.T + R), model.definition.x0, []
    readings, inputs = flight(model, 100, random.normal(size=(100, 2)))
    readings[random.random(readings.shape) < 0.2] = np.nan
    for y, u in zip(readings, inputs, strict=True):
        expected.append(x + K @ np.nan_to_num(y - H @ x - D[:, :2] @ u))
        x = F @ expected[-1] + B[:, :2] @ u
    scale = 1 if word == "float64" else 2**22
    readings = readings if scale == 1 else np.nan_to_num(readings * scale, nan=-(2**31))
    assert_allclose(kf.fly(readings, inputs * scale) / scale, expected, atol=within)


@pytest.mark.parametrize("model", ["landing", TWO_RATES])
def test_a_schedule_gives_the_kalman_filter(model, tmp_path):
    kf = Compiled(model, tmp_path, gains="schedule")
    readings, _ = flight(kf.model, 1000)
    assert sigmas_off(kf.model, kf.fly(readings), trimtab.kalman_filter(kf.model, readings)) < 0.01


@pytest.mark.parametrize("gains", ["stored", "computed"])
def test_sensors_may_be_read_one_by_one_or_not_at_all(gains, tmp_path):
    kf = Compiled(TWO_RATES, tmp_path, word="float64", gains=gains)
    readings, _ = flight(TWO_RATES, 40)
    together, apart = kf.fly(readings), []
    kf.init()
    for row in readings:
        for name, value in reversed(list(zip(TWO_RATES.sensors, row, strict=True))):
            if not np.isnan(value):
                getattr(kf, f"update_{name}")(ctypes.c_double(value), None)
        apart.append(kf.read("mean"))
        kf.predict(None)
    assert_allclose(apart, together, rtol=1e-11)


@pytest.mark.parametrize("gains", ["stored", "schedule", "computed"])
def test_the_gate_leaves_out_wild_readings_and_counts_them(gains, tmp_path):
    kf = Compiled("landing", tmp_path, gains=gains, gate=5)
    readings, _ = flight(kf.model, 200)
    wild, missing = readings.copy(), readings.copy()
    wild[[5, 90, 91], 0], missing[[5, 90, 91]] = [20.0, -1e30, np.inf], np.nan
    found = kf.fly(wild)
    assert kf.gated() == 2  # An infinite reading is a missing one.
    kf.init()
    assert_array_equal(found, kf.fly(missing))
    assert kf.gated() == 0


@pytest.mark.parametrize("gains", ["stored", "schedule"])
def test_a_fixed_gate_takes_its_share_of_sound_readings_and_spares_the_first(gains, tmp_path):
    """A normal innovation is past 2.5 standard deviations 1.24% of the time."""
    kf = Compiled(
        TWO_RATES,
        tmp_path,
        word="float64",
        gains=gains,
        gate=2.5,
        mission=2000 if gains == "schedule" else None,
    )
    readings, _ = flight(TWO_RATES, 20_000)
    kf.fly(readings)
    assert 0.009 < kf.gated() / np.isfinite(readings).sum() < 0.017
    kf.init()
    kf.fly([[1.5 + 4.5, 2.5]])  # Each is within 2.5 of the prior's standard deviations.
    assert kf.gated() == 0


@pytest.mark.parametrize("word", ["float32", "twos:32:20"])
def test_a_fixed_gate_gives_way_to_a_lasting_change(word, tmp_path):
    kf, scale = Compiled("landing", tmp_path, word=word, gate=4), 1 if word == "float32" else 2**20
    readings = np.full((900, 1), 2.5 * scale)
    readings[300:] += 5 * scale
    readings[800] = 0
    means = kf.fly(readings)[:, 0] / scale
    assert_allclose(means[[304, 799, 800]], [2.5, 7.5, 7.5], atol=0.01)
    assert means[305] > 2.6
    assert kf.gated() == 5 + 1


def test_gains_that_need_each_other_earn_a_warning(tmp_path):
    """Two sensors that read nearly the same thing get large gains of opposite signs."""
    model = trimtab.Model.from_matrices(
        transition=[[0.9, 0.3], [-0.3, 0.9]],
        observation=[[1, 1], [1, 1.2]],
        process_noise=np.eye(2),
        measurement_noise=1e-4 * np.eye(2),
        initial_mean=[0, 0],
        initial_covariance=np.eye(2),
        sensors=["first", "second"],
    )
    kf = Compiled(model, tmp_path, word="float64")
    for j, sensor in enumerate(model.sensors):
        readings = np.ones((60, 2))
        readings[:, j] = np.nan
        kf.init()
        diverges = np.abs(kf.fly(readings)).max() > 1e6
        assert diverges == any(f'"{sensor}" is missing' in one for one in kf.export.warnings)
    assert kf.export.warnings
    assert not trimtab.export(TWO_RATES, tmp_path).warnings
