"""What `simulate` injects, `diagnose` names."""

import pickle

import numpy as np
import pytest

import trimtab
from tests.detection.rigs import ALTIMETER, altimeter, diagnose, fly, spring
from trimtab import Fault
from trimtab.detection.batch.innovations import Hypothesis

ALTITUDE, SPRING = altimeter(), spring()


def assert_matches(finding, fault, slack=1.0):
    assert (finding.source, finding.kind, finding.severity) == (fault.source, fault.kind, "fault")
    assert finding.start == pytest.approx(fault.start, abs=slack)
    if fault.kind != "spike":
        assert finding.end == (fault.end and pytest.approx(fault.end, abs=slack))
    if fault.kind not in ("stuck", "dropout"):
        assert finding.size == pytest.approx(fault.size, abs=4 * (finding.size_sigma or 1e-9))
        assert (finding.size_sigma or 0) < abs(fault.size) / 5


@pytest.mark.parametrize(
    ("fault", "slack"),
    [
        (Fault("baro", "bias", 1.0, 80), 1),
        (Fault("radar", "bias", -2.0, 60, 120), 0.3),
        (Fault("gps", "bias", 3.0, 0), 1),
        (Fault("accel", "bias", 0.1, 100), 2),
        (Fault("baro", "drift", 0.05, 80), 5),
        (Fault("radar", "drift", -0.2, 60, 120), 2),
        (Fault("gps", "spike", 12.0, 100), 0.1),
        (Fault("accel", "spike", 30.0, 100), 0.3),
        (Fault("baro", "noise", 1.5, 80), 2),
        (Fault("radar", "noise", 1.0, 50, 110), 2),
        (Fault("baro", "stuck", 0.0, 80), 0.3),
        (Fault("accel", "stuck", 0.0, 80, 100), 0.3),
        (Fault("radar", "dropout", 0.0, 80, 130), 0.3),
        (Fault("gps", "dropout", 0.0, 120), 0.6),
        (Fault("baro", "scale", 0.2, 80), 3),
    ],
    ids=lambda one: f"{one.source} {one.kind}" if isinstance(one, Fault) else "",
)
def test_each_kind_is_one_finding(fault, slack):
    (finding,) = diagnose(ALTITUDE, fault).findings
    assert_matches(finding, fault, slack)


def test_clipping_is_found_with_its_limit():
    (finding,) = diagnose(ALTITUDE, Fault("accel", "clipping", 2.0, 80)).findings
    assert (finding.source, finding.kind, finding.size) == ("accel", "clipping", 2.0)
    assert 80 <= finding.start < 95


@pytest.mark.parametrize(
    "fault",
    [
        Fault("spring", "parameter", 1.0, 50),
        Fault("motor", "parameter", -0.4, 50),
        Fault("lens", "parameter", 0.3, 50),
    ],
    ids=["F", "B", "H"],
)
def test_a_changed_parameter_is_named(fault):
    (finding,) = diagnose(SPRING, fault, duration=100).findings
    assert_matches(finding, fault, slack=2)


def test_several_faults_each_have_their_own_start_and_end():
    faults = [
        Fault("baro", "bias", 3.0, 30, 70),
        Fault("gps", "spike", -15.0, 50),
        Fault("radar", "drift", 0.1, 100),
        Fault("baro", "bias", -2.0, 140),
    ]
    findings = diagnose(ALTITUDE, *faults).findings
    for finding, fault in zip(findings, faults, strict=True):
        assert_matches(finding, fault, slack=3)


def test_a_sensor_that_comes_and_goes_is_one_finding():
    faults = [Fault("baro", "bias", 4.0 + t % 3, t, t + 2) for t in range(40, 160, 4)]
    (finding,) = diagnose(ALTITUDE, *faults).findings
    assert (finding.source, finding.wanders) == ("baro", True)
    assert (finding.start, finding.end) == pytest.approx((40, 158), abs=2)


@pytest.mark.parametrize(("size", "verdict"), [(2.0, "healthy"), (4.0, "fault")])
def test_an_error_within_tolerance_is_a_notice(size, verdict):
    model = altimeter(ALTIMETER.replace("noise = 0.5", "noise = 0.5\ntolerance = 3.0"))
    diagnosis = diagnose(model, Fault("baro", "bias", size, 80))
    assert diagnosis.verdict == verdict
    assert [one.severity for one in diagnosis.findings] == ["notice" if size < 3 else "fault"]


def test_the_estimate_has_the_faults_taken_out():
    flight = fly(ALTITUDE, Fault("radar", "bias", 5.0, 60), Fault("baro", "stuck", 0.0, 120))
    diagnosis = trimtab.diagnose(flight.readings, ALTITUDE, inputs=flight.inputs)
    (table,) = pickle.loads(pickle.dumps(diagnosis)).estimate().streams
    plain = trimtab.kalman_smoother(ALTITUDE, flight.readings, inputs=flight.inputs)
    error = table.columns["height"] - flight.states[:, 0]
    assert 0.6 < np.sqrt(np.mean((error / table.columns["sigma_height"]) ** 2)) < 1.8
    assert np.abs(plain.mean[:, 0] - flight.states[:, 0]).max() > 10 * np.abs(error).max()


def test_the_evidence_of_an_input_leaves_its_band_only_during_the_fault():
    diagnosis = diagnose(ALTITUDE, Fault("accel", "bias", 0.1, 100))
    (shown,) = (one for one in diagnosis.evidence if one.findings)
    outside = np.abs(shown.read - shown.implied) > 3 * shown.spread
    assert not outside[shown.time < 95].any()
    assert outside[(shown.time > 105) & (shown.time < 180)].all()


@pytest.mark.parametrize(
    ("old", "new"),
    [('rate = "accel - bias"', 'rate = "accel - bias - height"'), ("noise = 0.", "noise = 0.0")],
    ids=["a force that is not there", "noise ten times too low"],
)
def test_a_model_that_does_not_fit_is_said_not_to(old, new):
    flight = fly(ALTITUDE, duration=60)
    model = altimeter(ALTIMETER.replace(old, new))
    diagnosis = trimtab.diagnose(flight.readings, model, inputs=flight.inputs)
    assert (diagnosis.verdict, diagnosis.findings) == ("inconclusive", ())
    assert "does not fit" in diagnosis.summary


def test_a_filter_that_diverges_is_said_to():
    model = altimeter(ALTIMETER.replace('rate = "speed"', 'rate = "speed + exp(height)"'))
    diagnosis = trimtab.diagnose(
        np.linspace(0, 900, 300).reshape(100, 3), model, inputs=np.zeros((100, 1))
    )
    assert (diagnosis.verdict, diagnosis.findings) == ("inconclusive", ())
    assert "diverge" in diagnosis.summary


def test_a_sensor_with_no_samples_is_not_checked_and_no_data_is_never_healthy():
    flight = fly(ALTITUDE, duration=30)
    readings = flight.readings.copy()
    readings[:, 2] = np.nan
    diagnosis = trimtab.diagnose(readings, ALTITUDE, inputs=flight.inputs)
    assert (diagnosis.verdict, [one.source for one in diagnosis.not_checked]) == (
        "healthy",
        ["gps"],
    )
    assert (
        trimtab.diagnose(readings * np.nan, ALTITUDE, inputs=flight.inputs).verdict
        == "inconclusive"
    )


def test_a_heading_that_wraps_raises_no_alarm_and_hides_no_fault():
    model = altimeter(
        'format = 1\nname = "Turn"\nstep = 0.1\n'
        '[states.heading]\nsigma = 5.0\nrate = "20"\nnoise = 0.3\nwrap = 360\n'
        '[sensors.compass]\nreads = "heading"\nnoise = 1.0\nwrap = 360\n'
    )
    fault = Fault("compass", "bias", 10.0, 40)
    assert trimtab.diagnose(trimtab.simulate(model, 80, seed=0).readings, model).findings == ()
    readings = trimtab.simulate(model, 80, seed=0, faults=[fault]).readings
    assert np.ptp(readings) <= 360
    assert_matches(*trimtab.diagnose(readings, model).findings, fault)


def test_a_nonlinear_diagnosis_does_not_depend_on_the_hash_seed(monkeypatch):
    """Here the model refutes two faults in one suspect at once."""
    rate = "accel - bias - 0.1 * speed * abs(speed) - sin(height)"
    model, fault = (
        altimeter(ALTIMETER.replace("accel - bias", rate)),
        Fault("accel", "drift", 0.05, 80, 110),
    )
    found = set()
    for salt in range(4):
        monkeypatch.setattr(
            Hypothesis, "__hash__", lambda h, salt=salt: hash((salt, h.first, h.stop))
        )
        found.add(diagnose(model, fault, seed=35).findings)
    ((finding,),) = found
    assert (finding.kind, finding.size) == ("drift", pytest.approx(fault.size, rel=0.1))
