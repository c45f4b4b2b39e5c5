"""Many faults in one log, and a fault in a long one."""

import numpy as np
import pytest

import trimtab
from tests.detection.rigs import ALTIMETER, altimeter, diagnose, fly
from trimtab import Fault, Model

INS = trimtab.load_model("ins")


def on_ins(faults, duration, seed=0):
    return trimtab.diagnose(trimtab.simulate(INS, duration, seed=seed, faults=faults).readings, INS)


def assert_each(diagnosis, faults, slack):
    assert [(one.source, one.kind) for one in diagnosis.findings] == [
        (one.source, one.kind) for one in faults
    ]
    for finding, fault in zip(diagnosis.findings, faults, strict=True):
        assert (finding.start, finding.end) == pytest.approx((fault.start, fault.end), abs=slack)
        assert (finding.size or 0) == pytest.approx(fault.size, rel=0.25) or fault.kind == "stuck"


@pytest.mark.parametrize(
    ("kind", "size", "lasts", "count", "duration"),
    [
        ("bias", 1, 20, 3, 1000),
        ("bias", 1, 20, 5, 1000),
        ("bias", 1, 20, 10, 10_000),
        ("bias", -1, 20, 24, 1000),
        ("spike", 1, 1, 30, 2000),
        ("stuck", 0, 30, 8, 4000),
        ("bias", 1, None, 8, 3000),
    ],
)
def test_each_of_many_faults_in_one_sensor_is_found(kind, size, lasts, count, duration):
    starts = [round((j + 0.4) * duration / count) for j in range(count)]
    faults = [Fault("velocity", kind, size, t, lasts and t + lasts) for t in starts]
    assert_each(on_ins(faults, duration), faults, 0)


def test_faults_in_several_sources_are_found_beside_one_that_lasts():
    sources = ["radar", "gps", "accel"] * 4
    faults = [Fault(one, "bias", 6, 30 * j + 10, 30 * j + 16) for j, one in enumerate(sources)]
    faults.insert(4, Fault("baro", "bias", 2, 118))
    assert_each(diagnose(altimeter(), *faults, duration=380), faults, 0.6)


@pytest.mark.parametrize(
    "fault", [Fault("velocity", "bias", 1, 22945, 22965), Fault("velocity", "drift", 0.1, 900, 930)]
)
def test_a_brief_fault_is_the_same_in_a_long_log(fault):
    assert_each(on_ins([fault], 100_000, seed=11), [fault], 2)


@pytest.mark.parametrize("duration", [60, 3000])
def test_a_weak_brief_bias_is_not_diluted_by_healthy_data(duration):
    fault = Fault("baro", "bias", 0.7, 40, 46)
    assert_each(diagnose(altimeter(), fault, duration=duration), [fault], 1)


@pytest.mark.parametrize("error", [np.sin(np.arange(1000) / 20), np.arange(1000) // 7 % 2])
def test_an_error_that_never_rests_is_not_cut_into_faults(error):
    readings = trimtab.simulate(INS, 1000, seed=1).readings + error[:, None]
    assert "does not fit" in trimtab.diagnose(readings, INS).summary


SWINGING = altimeter(
    ALTIMETER.replace("accel - bias", "accel - bias - 0.1 * speed * abs(speed) - sin(height)")
)
TRACKER = Model.from_text("""
format = 1
step = 0.5
states.x = {mean = 60, sigma = 3, rate = "u"}
states.y = {sigma = 3, rate = "v"}
states.u = {sigma = 0.5, rate = "-0.01 * x", noise = 0.02}
states.v = {mean = 4, sigma = 0.5, rate = "-0.01 * y", noise = 0.02}
sensors.range = {reads = "sqrt((x - 10)^2 + y^2)", noise = 0.5}
sensors.bearing = {reads = "atan2(y, x - 10)", noise = 0.01, wrap = "2 * pi"}
sensors.beacon = {reads = "sqrt((x + 90)^2 + (y - 70)^2)", noise = 0.5}
""")


def test_each_of_many_faults_is_found_where_they_carry_a_nonlinear_filter_off():
    errors = [("baro", 4), ("radar", -4), ("accel", 2)] * 3
    faults = [
        Fault(source, "bias", size, 25 * j + 10, 25 * j + 16)
        for j, (source, size) in enumerate(errors)
    ]
    assert_each(diagnose(SWINGING, *faults, duration=225), faults, 0.6)


def test_faults_of_mixed_kinds_are_found_in_a_tracker_with_no_inputs():
    errors = [("range", "bias", 15), ("bearing", "drift", 0.02), ("beacon", "noise", 8)] * 4
    faults = [Fault(*error, 100 * j + 30, 100 * j + 60) for j, error in enumerate(errors)]
    flight = trimtab.simulate(TRACKER, 1200, seed=0, faults=faults)
    assert_each(trimtab.diagnose(flight.readings, TRACKER), faults, 2)


@pytest.mark.parametrize("duration", [30, 600])
def test_healthy_data_do_not_change_a_nonlinear_models_fault(duration):
    fault = Fault("accel", "bias", 2, 10, 16)
    assert_each(diagnose(SWINGING, fault, duration=duration), [fault], 0.6)


def test_a_vague_start_is_no_spike_in_a_nonlinear_sensor():
    model = Model.from_text(
        'format = 1\nstep = 0.1\nstates.x = {sigma = 0.4, rate = "-x / 5", noise = 0.02}\n'
        'sensors.s = {reads = "sin(x)", noise = 0.02}\nsensors.c = {reads = "cos(x)", noise = 0.02}'
    )
    flights = (trimtab.simulate(model, 10, seed=seed) for seed in range(40))
    assert sum(bool(trimtab.diagnose(one.readings, model).findings) for one in flights) <= 1


def test_a_wrong_nonlinear_model_is_not_cut_into_faults():
    flight = fly(altimeter(), duration=60)
    assert (
        "does not fit" in trimtab.diagnose(flight.readings, SWINGING, inputs=flight.inputs).summary
    )


def test_frequent_outliers_are_one_finding():
    random, readings = np.random.default_rng(0), trimtab.simulate(INS, 1000, seed=1).readings
    readings[random.choice(1000, 40, replace=False)] += 2
    (finding,) = trimtab.diagnose(readings, INS).findings
    assert (finding.kind, finding.wanders) == ("spike", True)
