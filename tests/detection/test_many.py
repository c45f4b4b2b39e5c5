"""Many faults in one log, and a fault in a long one."""

import numpy as np
import pytest

import trimtab
from tests.detection.rigs import altimeter, diagnose
from trimtab import Fault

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


def test_frequent_outliers_are_one_finding():
    random, readings = np.random.default_rng(0), trimtab.simulate(INS, 1000, seed=1).readings
    readings[random.choice(1000, 40, replace=False)] += 2
    (finding,) = trimtab.diagnose(readings, INS).findings
    assert (finding.kind, finding.wanders) == ("spike", True)
