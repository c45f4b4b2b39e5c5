"""What `simulate` injects into a user's model, the monitor raises."""

import json
from itertools import groupby, takewhile

import numpy as np
import pytest

import trimtab
from benchmarks.labelled import EXAMPLES, ROCKETS
from tests.detection.rigs import ALTIMETER, SPRING, altimeter, fly, spring
from trimtab import Fault, Monitor, TrimtabError
from trimtab.model import parse_model

ALTITUDE, INS = altimeter(), trimtab.load_model("ins")


def follow(model, flight, samples=None, **options):
    monitor = Monitor(model, **options)
    pairs = zip(flight.readings[:samples], flight.inputs, strict=False)
    return monitor, [monitor.step(readings, inputs) for readings, inputs in pairs]


def events_of(statuses):
    return [event for status in statuses for event in status.events]


def assert_matches(finding, fault, slack):
    assert (finding.source, finding.kind, finding.severity) == (fault.source, fault.kind, "fault")
    assert finding.start == pytest.approx(fault.start, abs=slack)
    if fault.kind != "spike":
        assert finding.end == (fault.end and pytest.approx(fault.end, abs=slack))
    if fault.size:
        assert finding.size == pytest.approx(fault.size, rel=0.3)


@pytest.mark.parametrize(
    ("fault", "slack"),
    [
        (Fault("baro", "bias", 1.0, 80), 1),
        (Fault("radar", "bias", -2.0, 60, 120), 0.3),
        (Fault("gps", "bias", 3.0, 0), 1),
        (Fault("accel", "bias", 0.1, 100), 3),
        (Fault("baro", "drift", 0.05, 80), 10),
        (Fault("gps", "spike", 12.0, 100), 0.1),
        (Fault("accel", "spike", 30.0, 100), 0.1),
        (Fault("baro", "noise", 1.5, 80), 2),
        (Fault("accel", "noise", 1.0, 80), 2),
        (Fault("baro", "stuck", 0.0, 80), 0.3),
        (Fault("accel", "stuck", 0.0, 80, 100), 0.3),
        (Fault("radar", "dropout", 0.0, 80, 130), 0.3),
        (Fault("gps", "dropout", 0.0, 120), 0.6),
        (Fault("baro", "scale", 0.2, 80), 5),
        (Fault("accel", "clipping", 2.0, 80), 15),
    ],
    ids=lambda one: f"{one.source} {one.kind}" if isinstance(one, Fault) else "",
)
def test_each_kind_ends_as_one_finding(fault, slack):
    monitor, statuses = follow(ALTITUDE, fly(ALTITUDE, fault))
    assert_matches(*monitor.findings, fault, slack)
    assert events_of(statuses)[0].time >= fault.start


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
    monitor, _ = follow(spring(), fly(spring(), fault, duration=100))
    assert_matches(*monitor.findings, fault, slack=2)


def test_a_nonlinear_model_is_quiet_when_healthy_and_names_a_fault():
    text = ALTIMETER.replace(
        "accel - bias", "accel - bias - 0.1 * speed * abs(speed) - sin(height)"
    )
    model = altimeter(text.replace('"height"\nnoise = 0.3', '"hypot(height, 3)"\nnoise = 0.3'))
    fault = Fault("radar", "bias", 1.5, 60)
    monitor, statuses = follow(model, fly(model, fault, duration=90))
    assert_matches(*monitor.findings, fault, slack=0.3)
    assert 60 <= events_of(statuses)[0].time < 61.5


def test_a_changed_parameter_is_named_in_a_nonlinear_model():
    model = parse_model(SPRING.replace("* place - 0.8", "* sin(place) - 0.8"), "pendulum.toml")
    fault = Fault("motor", "parameter", -0.4, 20)
    monitor, _ = follow(model, fly(model, fault, duration=40))
    assert_matches(*monitor.findings, fault, slack=2)


@pytest.mark.parametrize(
    ("files", "model", "blamed"), [(*ROCKETS[0], {"baro"}), (*ROCKETS[1], set())], ids=["a", "b"]
)
def test_a_rockets_accelerometer_is_not_blamed_in_the_boost(flights, files, model, blamed):
    log = trimtab.merge_logs([trimtab.read_log(flights / one) for one in files])
    watch = trimtab.monitor(log, EXAMPLES / model)
    events = events_of(takewhile(lambda one: not one.time > 7, watch))
    assert {one.finding.source for one in events} == blamed


def test_a_failed_sensor_is_corrected_and_then_taken_back():
    flight = fly(ALTITUDE, Fault("radar", "bias", 5.0, 60, 120))
    _, statuses = follow(ALTITUDE, flight)
    states = [state for state, _ in groupby(one.health["radar"] for one in statuses)]
    assert states == ["healthy", "suspect", "failed", "recovered"]
    error = np.array([one.mean[0] for one in statuses]) - flight.states[:, 0]
    assert 0.6 < np.sqrt(np.mean(error**2 / [one.covariance[0, 0] for one in statuses])) < 1.5
    raised, cleared = events_of(statuses)
    assert (raised.event, cleared.event, cleared.number) == ("raised", "cleared", raised.number)
    assert raised.redundancy == "2 sound sensors are left: baro, gps."
    assert json.loads(json.dumps(cleared.to_dict(), allow_nan=False))["end"] == pytest.approx(120)


@pytest.mark.parametrize(("size", "health"), [(2.0, "suspect"), (4.0, "failed")])
def test_an_error_within_tolerance_is_a_notice(size, health):
    model = altimeter(ALTIMETER.replace("noise = 0.5", "noise = 0.5\ntolerance = 3.0"))
    monitor, statuses = follow(model, fly(model, Fault("baro", "bias", size, 80)))
    assert [one.severity for one in monitor.findings] == ["notice" if size < 3 else "fault"]
    assert statuses[-1].health["baro"] == health


def test_nothing_that_is_said_depends_on_later_samples():
    first = Fault("baro", "bias", 3.0, 30, 70)
    _, whole = follow(ALTITUDE, fly(ALTITUDE, first, Fault("radar", "drift", 0.1, 100)))
    for samples in (303, 705, 999):
        _, part = follow(ALTITUDE, fly(ALTITUDE, first), samples)
        assert events_of(part) == events_of(whole[:samples]) != []
        assert np.array_equal([one.mean for one in part], [one.mean for one in whole[:samples]])


def test_false_alarms_come_at_the_rate_asked_for():
    step = Monitor(INS, false_alarm=4.0).step
    readings = trimtab.simulate(INS, 45_000, seed=0).readings[:, 0].tolist()
    assert 25 <= len({event.number for y in readings for event in step(y).events}) <= 70


def test_an_accelerometer_bias_is_raised_by_name_within_half_a_minute():
    fault, delays = Fault("accelerometer", "bias", 0.01, 500), []
    for seed in range(60):
        _, statuses = follow(INS, trimtab.simulate(INS, 531, seed=seed, faults=[fault]))
        first = events_of(statuses)[:1]
        delays += [one.time - 500 for one in first if one.finding.source == fault.source]
    assert len(delays) >= 57
    assert 14 <= np.median(delays) <= 23


def test_a_restart_keeps_the_findings_and_begins_a_segment():
    flight = fly(ALTITUDE, Fault("baro", "bias", 4.0, 10), duration=20)
    monitor, _ = follow(ALTITUDE, flight)
    monitor.restart()
    for readings, inputs, time in zip(flight.readings, flight.inputs, flight.time, strict=True):
        monitor.step(readings, inputs, time)
    assert [(one.segment, one.start) for one in monitor.findings] == [(0, 10.0), (1, 10.0)]


def test_a_sensor_with_no_samples_is_not_checked():
    monitor = Monitor(ALTITUDE)
    assert monitor.checked == ()
    monitor.step([1.0, 1.0, np.nan], [0.0])
    assert monitor.checked == ("baro", "radar", "accel")
    assert [one.source for one in monitor.not_checked] == ["gps"]


def test_a_filter_that_keeps_diverging_warns_once():
    monitor = Monitor(altimeter(ALTIMETER.replace('"speed"', '"speed + exp(height)"')))
    (warning,) = [one for _ in range(100) for one in monitor.step([900.0] * 3, [0.0]).warnings]
    assert "lost the state" in warning


def test_the_record_of_findings_is_bounded(monkeypatch):
    monkeypatch.setattr("trimtab.detection.window.announcer._REMEMBERED", 20)
    monitor, random = Monitor(INS), np.random.default_rng(0)
    readings = 0.05 * random.normal(size=1000)
    readings[100::30] += 1e5
    numbers = {event.number for y in readings.tolist() for event in monitor.step(y).events}
    assert len(numbers) > len(monitor.findings) == 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0, 2.0], [0.0]), "readings: expected one value for each of: baro, radar, gps"),
        (([1.0, np.inf, 1.0], [0.0]), '"radar" is infinite'),
        (([1.0] * 3, [0.0, 0.0]), "inputs: expected one value for each of: accel"),
        (("abc", [0.0]), "readings"),
        (([1.0] * 3, [0.0], 4.0), "earlier than the last sample"),
        (([1.0] * 3, [0.0], np.nan), "finite number of seconds"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(arguments, message):
    spoiled, clean = Monitor(ALTITUDE), Monitor(ALTITUDE)
    for monitor in (spoiled, clean):
        monitor.step([1.0] * 3, [0.5], 5.0)
    with pytest.raises(TrimtabError, match=message):
        spoiled.step(*arguments)
    one, other = (monitor.step([2.0] * 3, [0.5]) for monitor in (spoiled, clean))
    assert (one.time, one.mean.tolist()) == (other.time, other.mean.tolist())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Monitor("ins", false_alarm=0), "false alarms an hour"),
        (lambda: Monitor(np.eye(2)), "expected a Model"),
        (lambda: Monitor("ins").record("imu", 0, 0.0, {}), "use step"),
        (lambda: Monitor("flight").step([0.0]), "through record"),
        (lambda: Monitor("flight").record("baro", 0, "noon", {}), "number of seconds"),
        (lambda: Monitor("flight").record("baro", 0, 0.0, {"height": "up"}), "expected a number"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(TrimtabError, match=message):
        call()
