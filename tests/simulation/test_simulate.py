"""Simulated flights: their statistics, their faults and their tables."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from trimtab.errors import TrimtabError
from trimtab.estimation import kalman_filter, measurements
from trimtab.logs import read_log, write_table
from trimtab.model import Model, load_model, parse_model
from trimtab.simulation import Fault, parse_fault, simulate

TEXT = """
format = 1
step = 0.1
parameters = {drag = 0.5}
inputs.accel = {noise = 0.3, device = "imu"}
states.height = {mean = 20, sigma = 1, rate = "speed"}
states.speed = {sigma = 1, rate = "accel - drag * speed", noise = 0.2}
sensors.baro = {reads = "height", noise = 0.5, column = "Alt (ft)", scale = 0.3048, offset = 9}
sensors.fix = {reads = "height", noise = 2, device = "gps", period = 0.5}
sensors.climb = {reads = "speed", noise = 0.1, device = "gps", period = 0.5}
faults.thrust.enters = "speed"
faults.brake.parameter = "drag"
"""
MODEL = parse_model(TEXT, "m.toml")
SOUND = simulate(MODEL, 10, seed=1)


def flown(*faults):
    return simulate(MODEL, 10, seed=1, faults=faults)


def test_the_clock_holds_round_times_up_to_the_duration():
    assert_array_equal(SOUND.time, np.arange(100) / 10)
    assert len(simulate(MODEL, 0.3, seed=0).time) == 3


def test_a_seed_fixes_the_flight_however_long_it_is():
    assert_array_equal(simulate(MODEL, 20, seed=1).readings[:100], SOUND.readings)
    assert (simulate(MODEL, 10, seed=2).states != SOUND.states).all()


def test_a_period_leaves_the_other_samples_missing():
    assert_array_equal(np.flatnonzero(~np.isnan(SOUND.readings[:, 1])), np.arange(0, 100, 5))


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("bias=-2@3-6", lambda y, t: y - 2),
        ("drift=0.5@3-6", lambda y, t: y + 0.5 * (t - 3)),
        ("spike=4@3-6", lambda y, t: y + 4),
        ("spike=4@2.95", lambda y, t: y + 4 * (t == 3)),
        ("scale=0.2@3-6", lambda y, t: y * 1.2),
        ("clipping=0.1@3-6", lambda y, t: np.clip(y, -0.1, 0.1)),
        ("stuck@3-6", lambda y, t: y[0]),
        ("stuck=1@3-6", lambda y, t: y[0] + 1),
        ("dropout@3-6", lambda y, t: np.nan),
    ],
)
@pytest.mark.parametrize(("source", "field"), [("baro", "readings"), ("imu", "inputs")])
def test_a_fault_changes_its_own_samples_and_nothing_else(source, field, fault, expected):
    wanted = {name: getattr(SOUND, name).copy() for name in ("states", "readings", "inputs")}
    wanted[field][30:60, 0] = expected(wanted[field][30:60, 0], SOUND.time[30:60])
    flight = flown(f"{source}:{fault}")
    for name, values in wanted.items():
        assert_allclose(getattr(flight, name), values, rtol=1e-14)


def test_a_delay_repeats_earlier_values_and_interpolates_between_them():
    y = SOUND.readings[:, 0]
    late = flown("baro:delay=0.3@3-6").readings[:, 0]
    assert_array_equal(late, np.concatenate([y[:30], y[27:57], y[60:]]))
    late = flown("baro:delay=0.1@0", "baro:delay=0.025@0").readings[:, 0]
    assert_allclose(late, np.append(y[[0, 0]], 0.75 * y[1:-1] + 0.25 * y[:-2]))
    assert_array_equal(flown("imu:delay=0.2@0").inputs[2:], SOUND.inputs[:-2])


def test_a_slow_sensor_can_be_late_by_less_than_its_period():
    fast = simulate(parse_model(TEXT.replace(", period = 0.5", ""), "m"), 10, seed=1)
    assert_array_equal(flown("fix:delay=0.2@0").readings[5::5, 1], fast.readings[3:-2:5, 1])


def test_a_late_actuator_delivers_the_earlier_command():
    model, push = parse_model(TEXT.replace("noise = 0.3, ", ""), "m"), np.arange(100.0)
    late = simulate(model, 10, seed=1, inputs=push, faults=["accel:delay=0.4@0"])
    assert_array_equal(late.inputs[:, 0], push)
    assert_allclose(late.states, simulate(model, 10, seed=1, inputs=(push - 4).clip(0)).states)


def test_a_noise_fault_adds_its_standard_deviation():
    sound, noisy = (simulate(MODEL, 500, seed=1, faults=f) for f in ([], ["baro:noise=3@0"]))
    assert 2.9 < np.std(noisy.readings[:, 0] - sound.readings[:, 0]) < 3.1


def test_a_slow_sensor_fails_at_its_own_next_sample():
    change = flown("fix:spike=9@3.1").readings[:, 1] - SOUND.readings[:, 1]
    assert_array_equal(np.flatnonzero(change > 0), [35])


def test_faults_on_one_channel_do_not_depend_on_their_order():
    faults = "baro:clipping=25@0", "baro:bias=100@5"
    assert_array_equal(flown(*faults).readings, flown(*faults[::-1]).readings)
    assert (flown(*faults).readings[50:, 0] == 25).all()


def test_a_term_acts_on_the_interval_that_leaves_its_first_sample():
    change = flown(Fault("thrust", "bias", 2.0, 3.0)).states - SOUND.states
    assert_allclose(change[:, 1], -4 * np.expm1(-0.5 * np.maximum(SOUND.time - 3, 0)), atol=1e-12)


@pytest.mark.parametrize("source", ["drag", "brake"])
def test_a_parameter_changes_for_a_while(source):
    quiet = parse_model(TEXT.replace("noise = 0.2", "noise = 0"), "m")
    speed = simulate(quiet, 10, seed=1, faults=[f"{source}:parameter=1.5@3-6"]).states[:, 1]
    drag = np.log(speed[:-1] / speed[1:]) / 0.1
    assert_allclose(drag, [0.5] * 30 + [2.0] * 30 + [0.5] * 39)


def test_inputs_drive_the_truth_and_are_logged_with_noise():
    pushed = simulate(MODEL, 10, seed=1, inputs={"accel": 2})
    assert_allclose(pushed.inputs, SOUND.inputs + 2)
    assert_allclose(pushed.states, flown("thrust:bias=2@0").states)
    assert_array_equal(simulate(MODEL, 10, seed=1, inputs=np.full(100, 2)).states, pushed.states)


@pytest.mark.parametrize(
    "model",
    [
        load_model("ins"),
        load_model("landing"),
        MODEL,
        parse_model(TEXT.replace('device = "imu"', "period = 0.4"), "held"),
    ],
    ids=["ins", "landing", "two rates", "held input"],
)
def test_errors_are_as_large_as_the_filter_says(model):
    errors = []
    for seed in range(400):
        flight = simulate(model, 50 * model.step, seed=seed)
        estimate = kalman_filter(model, flight.readings, flight.inputs)
        error = (estimate.mean - flight.states)[-1]
        errors.append(error**2 / np.diag(estimate.covariance[-1]))
    assert_allclose(np.mean(errors, axis=0), 1, atol=3.3 * np.sqrt(2 / 400))


def test_process_and_measurement_noise_are_drawn_together():
    model = Model.from_matrices(
        transition=0,
        observation=0,
        process_noise=4,
        measurement_noise=1,
        cross_covariance=-1.5,
        initial_mean=0,
        initial_covariance=1,
    )
    flight = simulate(model, 20_000, seed=0)
    found = np.cov(flight.states[1:, 0], flight.readings[:-1, 0])
    assert_allclose(found, [[4, -1.5], [-1.5, 1]], rtol=0.04)


@pytest.mark.parametrize(
    "clock",
    ["", "time.unit = 'ms'", "time.column = 'Time'", "time = {column = 'ticks', unit = 'us'}"],
)
def test_the_table_reads_back_as_the_flight(tmp_path, clock):
    model = parse_model(TEXT + clock, "m")
    flight = simulate(model, 10, seed=1)
    write_table(flight.log, tmp_path / "flight.csv")
    assert {"Alt (ft)", "true_speed"} <= flight.log.streams[0].columns.keys()
    for log in flight.log, read_log(tmp_path / "flight.csv"):
        (data,) = measurements(model, log)
        assert_allclose(data.time, flight.time)
        assert_allclose(data.readings, flight.readings, rtol=1e-13)
        assert_allclose(data.inputs, flight.inputs, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("baro:bias=-1.5e-3@1e-1-2E+1", Fault("baro", "bias", -0.0015, 0.1, 20)),
        (" a:b : Drift = +.5 @ 3 - 4 ", Fault("a:b", "drift", 0.5, 3, 4)),
        ("высота:dropout@7", Fault("высота", "dropout", 0, 7)),
    ],
)
def test_the_text_of_a_fault(text, expected):
    assert parse_fault(text) == parse_fault(str(expected)) == expected


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("baro", "expected SOURCE:KIND=SIZE@START[-END]"),
        ("baro:bias=nan@1", "expected SOURCE:KIND"),
        ("baro:bias=1e999@1", "size must be a finite number"),
        ("baro:bais=1@1", 'did you mean "bias"?'),
        ("baro:bias@1", "give a size"),
        ("baro:bias=1@5-2", "the end is a time, not a duration"),
        ("baro:bias=1@-5", "time runs from 0"),
        ("baro:bias=1@10", "starts after the last sample, at 9.9 s"),
        ("baro:bias=1@1.01-1.02", "falls between two samples"),
        ("fix:bias=1@1.1-1.3", "has no sample in that time"),
        ("baro:noise=-1@1", "cannot be negative"),
        ("barro:bias=1@1", 'unknown source "barro"; did you mean "baro"?'),
        ("gps:bias=1@1", 'name one of "fix", "climb"'),
        ("thrust:stuck@1", "takes only the kinds"),
        ("brake:bias=1@1", 'the kind must be "parameter"'),
        ("darg:parameter=1@1", 'did you mean "drag"?'),
        ("drag:parameter=-1000@1", "has no finite value at"),
        (3, "expected Fault records"),
    ],
)
def test_a_fault_that_cannot_be_injected(fault, message):
    with pytest.raises(TrimtabError, match=re.escape(message)):
        flown(fault)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration": 1e300}, "past the limit"),
        ({"duration": float("nan")}, "duration: expected a finite number above zero"),
        ({"seed": -1}, "seed: expected a whole number"),
        ({"seed": None}, "seed: expected a whole number"),
        ({"inputs": {"acel": 1}}, 'did you mean "accel"'),
        ({"inputs": np.ones(99)}, "expected 100 rows"),
        ({"model": "inz"}, 'did you mean "ins"'),
    ],
)
def test_a_flight_that_cannot_be_flown(changes, message):
    with pytest.raises(TrimtabError, match=message):
        simulate(**{"model": MODEL, "duration": 10, "seed": 1, **changes})


@given(st.text() | st.from_regex(r"\Abaro:(bias|stuck)=?[-+.e0-9]{0,5}@[-+.e0-9]{0,7}\Z"))
def test_any_text_gives_a_flight_or_a_message(text):
    try:
        outcome = np.isfinite(flown(text).readings[:, 0]).all()
    except TrimtabError as error:
        outcome = str(error).startswith("fault ")
    assert outcome


# Every kind of fault, on each sort of source that takes it.
EVERY_FAULT = """
baro:scale=0.1@1 baro:bias=2@2-8 baro:drift=-0.3@3.05 baro:noise=1@4 baro:clipping=20@5-7
fix:spike=9@3.1 fix:stuck=1@5.2-8 climb:dropout@2-4 climb:noise=0.5@1 imu:bias=0.4@1
push:scale=0.5@1-4 push:drift=0.2@2-5 push:noise=0.3@3 push:clipping=0.6@4-6 push:stuck=0.1@7-8
push:dropout@9 thrust:bias=1@2-3 thrust:spike=5@6 thrust:noise=1@8 drag:parameter=0.7@4-6
"""
# Each column's sum, weighted by the row's number, as the first release gave it.
RELEASED = {
    "speed": [
        *(117675.1543423, 2042.237931754, 121289.6887614, 430082.0912209),
        *(419889.5956418, 1872.737958421, 95220.87389952),
    ],
    "sin(speed)": [
        *(119956.3233409, 2435.389688859, 123257.8299323, 430482.3362697),
        *(419963.3988475, 1872.737958421, 95220.87389952),
    ],
}


@pytest.mark.parametrize("drag", RELEASED)
def test_a_seed_gives_the_table_that_it_always_has(drag):
    text = TEXT.replace("- drag * speed", f"+ push - drag * {drag}") + "inputs.push = {}"
    push = np.sin(np.arange(100) / 5)
    model, faults = parse_model(text, "m"), EVERY_FAULT.split()
    flight = simulate(model, 10, seed=4, faults=faults, inputs={"push": push})
    table = np.hstack([flight.states, flight.readings, flight.inputs])
    assert_allclose(np.arange(1, 101) @ np.nan_to_num(table, nan=100.0), RELEASED[drag], rtol=1e-11)
