"""From arrays and logs to measurements, and from those to a problem for the fault tests."""

import dataclasses
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from trimtab.detection.batch.signatures import signature
from trimtab.errors import TrimtabError
from trimtab.estimation import (
    build_problem,
    kalman_filter,
    kalman_smoother,
    measurements,
    robust_filter,
)
from trimtab.estimation.data import absent_sensor
from trimtab.estimation.passes import run_filter
from trimtab.jit.vectors import size_of
from trimtab.logs import read_log
from trimtab.model import Model, load_model, parse_model
from trimtab.simulation import simulate

TEXT = """
format = 1
step = 0.1
parameters = {drag = 0.5, gain = 2}
inputs.accel = {noise = 0.3, device = "imu", unit = "m/s^2", tolerance = 1, advice = "Remount."}
states.height = {sigma = 1, rate = "speed"}
states.speed = {mean = 3, sigma = 1, rate = "accel - drag * (speed - 1)", noise = 0.2}
sensors.baro = {reads = "height + 4", noise = 0.5, column = "Alt", scale = 2, offset = 1}
sensors.pitot = {reads = "gain * speed + 0.1 * accel", noise = 0.1}
faults.thrust.enters = "speed"
faults.brake.parameter = "drag"
faults.tube.parameter = "gain"
"""
MODEL = parse_model(TEXT, "m.toml")


@pytest.fixture
def table(tmp_path):
    def read(text):
        (tmp_path / "log.csv").write_text(text)
        return read_log(tmp_path / "log.csv")

    return read


def problem_of(model, flight):
    return build_problem(model, measurements(model, flight.readings, inputs=flight.inputs)[0])


def test_masked_samples_are_missing():
    y = np.ma.masked_array([1, 2, 3], [False, True, False])
    (data,) = measurements(load_model("landing"), y)
    assert_array_equal(data.readings, [[1], [np.nan], [3]])
    assert_allclose(data.time, [0, 0.0247, 0.0494])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": np.ones((2, 5))}, "y: expected shape (samples, 2), not (2, 5); transpose it"),
        ({"data": [1, 2]}, "give a column for each of: baro, pitot"),
        ({"data": np.ones((0, 2))}, "no samples"),
        ({"data": "log.csv"}, "y: expected real numbers"),
        ({"data": [[1, 1], [1, np.inf]]}, 'sample 1 of "pitot" is infinite'),
        ({"inputs": {"accel": 0}}, "inputs: expected real numbers, not a value of type dict"),
        ({"times": np.arange(2).astype("M8[s]")}, "times: expected real numbers, in seconds"),
        ({"inputs": None}, "the model needs accel"),
        ({"inputs": [1]}, "expected 2 rows"),
        ({"times": [1]}, "times: expected shape (2,)"),
        ({"times": [1, 0]}, "sample 1 is earlier"),
        ({"times": [0, np.nan]}, "sample 1 is not a finite"),
    ],
)
def test_arrays_that_do_not_fit(changes, message):
    with pytest.raises(TrimtabError, match=re.escape(message)):
        measurements(MODEL, **{"data": np.ones((2, 2)), "inputs": [0, 0], **changes})


def test_a_simulation_is_not_taken_for_its_log():
    with pytest.raises(TrimtabError, match=r"of a simulation give its \.log"):
        measurements(MODEL, simulate(MODEL, 1, seed=1))


def test_a_log_is_scaled_and_may_lack_a_sensor(table):
    (data,) = measurements(MODEL, table("accel,alt,pitto\n1,10,0\n2,20,0\n"))
    assert_array_equal(data.readings, [[21, np.nan], [41, np.nan]])
    assert_array_equal(data.time, [0, 0.1])
    assert data.missing == ("pitot",)
    assert any('did you mean "pitto"?' in warning for warning in data.warnings)
    assert any("no time column" in warning for warning in data.warnings)


@pytest.mark.parametrize("run", [kalman_filter, kalman_smoother, robust_filter])
def test_an_estimate_says_what_was_left_out_of_its_log(table, run):
    rows = "".join(f"{k / 10},1,{k},0\n" for k in range(30))
    cut, lacking = run(MODEL, table(f"time,accel,Alt,pitto\n{rows}3.0,1")).warnings
    assert "cut short" in cut
    assert lacking == 'no column "pitot" for the sensor "pitot"; did you mean "pitto"?'
    assert run(MODEL, table(f"time,accel,Alt,pitot\n{rows}")).warnings == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,acel,Alt\n0.1,1,2\n", 'no column "accel" for the input .*did you mean "acel"'),
        ("time,accel,Altm\n0.1,1,2\n", 'no column "Alt" for any sensor.*did you mean "Altm"'),
        ("time,accel,Alt\n0.1,,2\n0.2,,3\n", 'the input "accel" has no samples'),
    ],
)
def test_a_log_that_lacks_too_much(table, text, message):
    with pytest.raises(TrimtabError, match=message):
        measurements(MODEL, table(text))


def test_a_row_written_twice_counts_once(table):
    (data,) = measurements(MODEL, table("time,accel,Alt\n0.1,1,1\n0.1,1,1\n0.1,1,2\n0.2,1,2\n"))
    assert_array_equal(data.time, [0.1, 0.1, 0.2])
    assert_array_equal(data.readings[:, 0], [3, 5, 5])


def test_the_filter_starts_again_with_the_clock(table):
    rows = "".join(f"{k / 10},1,{k},{k % 3}\n" for k in range(50))
    log = table("time,accel,Alt,pitot\n" + rows * 2)
    assert [data.segment for data in measurements(MODEL, log)] == [0, 1]
    mean = kalman_filter(MODEL, log).mean
    assert_array_equal(mean[:50], mean[50:])


def test_a_discrete_model_takes_whole_steps_across_gaps():
    model, y = load_model("landing"), np.array([2.0, np.nan, np.nan, 2.5, 2.4])
    whole = kalman_smoother(model, y)
    gapped = kalman_smoother(model, y[[0, 3, 4]], times=np.array([0, 3.1, 3.95]) * model.step)
    assert_allclose(gapped.mean, whole.mean[[0, 3, 4]])
    assert_allclose(gapped.covariance, whole.covariance[[0, 3, 4]])


@pytest.mark.parametrize("steps", [[0, 1, 2.5], [0, 0.01, 0.02], [0, 1, 1.2, 1.4]])
def test_a_discrete_model_refuses_other_intervals(steps):
    with pytest.raises(TrimtabError, match="not a whole number of steps"):
        kalman_filter(load_model("landing"), np.ones(len(steps)), times=np.array(steps) * 0.0247)


def test_a_held_input_keeps_its_error_until_its_next_sample():
    text = """
        format = 1
        step = 1
        inputs.u.noise = 1
        states.x = {sigma = 0, rate = "u"}
        sensors.y = {reads = "x", noise = 1}
    """
    u = [np.nan, 1, np.nan, 5, np.nan, np.nan]
    estimate = kalman_filter(parse_model(text, "m"), np.full(6, np.nan), u)
    assert_allclose(estimate.mean[:, 0], [0, 1, 2, 3, 8, 13])
    assert_allclose(estimate.covariance[:, 0, 0], [0, 1, 4, 9, 10, 13])


def test_a_noise_shared_by_a_state_and_a_sensor_is_their_cross_covariance():
    text = """
        format = 1
        step = 1
        noises.e.sigma = 2
        states.x = {sigma = 1, next = "0.9 * x + 0.5 * e", noise = 1}
        sensors.y = {reads = "x + e", noise = 1}
    """
    y, x, P, means = [1.0, -2.0, 0.5, 3.0], 0.0, 1.0, []
    for reading in y:
        z, S, C = reading - x, P + 5, 0.9 * P + 2
        means.append(x + P / S * z)
        x, P = 0.9 * x + C / S * z, 0.81 * P + 2 - C**2 / S
    assert_allclose(kalman_filter(parse_model(text, "m"), y).mean[:, 0], means)


def test_a_cross_covariance_beside_a_varying_measurement_noise():
    R, y, x, P, means = [5.0, 3.0, 9.0], [1.0, -2.0, 0.5], 0.0, 1.0, []
    for noise, reading in zip(R, y, strict=True):
        z, S, C = reading - x, P + noise, P + 2
        means.append(x + P / S * z)
        x, P = x + C / S * z, P + 2 - C**2 / S
    model = Model.from_matrices(
        transition=1,
        observation=1,
        process_noise=2,
        measurement_noise=np.reshape(R, (3, 1, 1)),
        cross_covariance=2,
        initial_mean=0,
        initial_covariance=1,
    )
    assert_allclose(kalman_filter(model, y).mean[:, 0], means)


@pytest.mark.parametrize("noise", ["0.3", "0"])
@pytest.mark.parametrize("lost", ["input", "rows", "start", "end"])
def test_no_sensor_is_surprised_while_an_input_is_lost(noise, lost):
    model = parse_model(TEXT.replace("noise = 0.3", f"noise = {noise}"), "m")
    flight = simulate(model, 60, seed=4, inputs={"accel": 20 * np.sin(np.arange(600) / 20)})
    gone = np.zeros(600, bool)
    gone[{"start": slice(80), "end": slice(520, None)}.get(lost, slice(300, 380))] = True
    kept = ~gone if lost == "rows" else slice(None)
    u = np.where(gone, np.nan, flight.inputs[:, 0])
    (data,) = measurements(model, flight.readings[kept], inputs=u[kept], times=flight.time[kept])
    problem = build_problem(model, data)
    white = run_filter(problem.system, problem.y)[0].white
    assert np.abs(white).max() < 4.5
    assert 0.85 < np.mean(white[100:300] ** 2) < 1.15


def test_a_command_that_is_logged_only_when_it_changes_is_trusted():
    model, u = parse_model(TEXT.replace("noise = 0.3", "noise = 0"), "m"), np.full(500, np.nan)
    u[[0, 3, 40, 300]] = 1, 2, 3, 4
    problem = build_problem(model, measurements(model, np.zeros((500, 2)), inputs=u)[0])
    assert len(problem.system.x0) == 2


def test_suspects_are_the_sensors_the_inputs_and_the_declared_faults():
    suspects = problem_of(MODEL, simulate(MODEL, 1, seed=0)).suspects
    assert [(one.source, one.channel, one.role, one.column) for one in suspects] == [
        ("baro", "baro", "sensor", 0),
        ("pitot", "pitot", "sensor", 1),
        ("imu", "accel", "input", 0),
        ("thrust", "thrust", "term", None),
        ("brake", "brake", "parameter", None),
        ("tube", "tube", "parameter", None),
    ]
    assert (suspects[2].unit, suspects[2].tolerance, suspects[2].advice) == ("m/s^2", 1, "Remount.")


@pytest.mark.parametrize("suspect", range(6))
def test_an_effect_predicts_what_the_simulated_fault_does_to_the_innovations(suspect):
    # With little noise the smoothed states are the true ones, as a parameter's effect assumes.
    model = parse_model(re.sub(r"(noise = 0\.\d|sigma = 1)", r"\1e-5", TEXT), "m")
    u = {"accel": np.sin(np.arange(100) / 9)}
    sound = problem_of(model, simulate(model, 10, seed=0, inputs=u))
    one = sound.suspects[suspect]
    fault = f"{one.channel}:{'parameter' if one.role == 'parameter' else 'bias'}=1e-6@4"
    faulty = problem_of(model, simulate(model, 10, seed=0, inputs=u, faults=[fault]))
    trace = run_filter(sound.system, sound.y)[0]
    change = run_filter(faulty.system, faulty.y)[0].white - trace.white
    size, course = size_of(len(sound.system.x0)), 1e-6 * (sound.time > 3.95)
    expected = signature(size, sound.system, trace, sound.effects, suspect, course)
    assert_allclose(change, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("text", [TEXT, TEXT.replace('"speed"}', '"sin(speed)"}')])
@pytest.mark.parametrize("samples", [1, 30])
def test_a_problem_holds_only_arrays_that_the_kernels_are_compiled_for(text, samples):
    model = parse_model(text, "m")
    (data,) = measurements(model, np.ones((samples, 2)), inputs=np.ones(samples))
    problem = build_problem(model, dataclasses.replace(data, readings=np.ones((2, samples), int).T))
    for array in (*problem.system, *problem.effects, problem.y, problem.readings, problem.inputs):
        assert array.flags.c_contiguous
        assert array.flags.writeable
        whole = array is problem.system.interval or array is problem.effects.interval
        assert array.dtype == (np.int64 if whole else np.float64)


def test_a_column_that_is_in_use_is_not_offered_for_an_absent_sensor():
    pitot, pilot = (
        replace(MODEL.definition.sensors[1], column=name) for name in ("pitot", "pilot")
    )
    assert absent_sensor(pitot, [pitot], ["pilot"]).endswith('did you mean "pilot"?')
    assert "did you mean" not in absent_sensor(pitot, [pitot, pilot], ["pilot"])
