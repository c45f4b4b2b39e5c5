"""The airframe and its systems, live: a warning in time, with its cause and in few words."""

import math
from dataclasses import replace

import numpy as np
import pytest

import trimtab
from benchmarks import corpus
from benchmarks.live_scorecard import faults_in, feed, records, replay
from tests.vehicle.airframes import changed, rows
from tests.vehicle.copter import Copter
from trimtab.cli import main
from trimtab.detection.events import Event
from trimtab.detection.window.announcer import FindingHistory
from trimtab.feeds.replay import airframe_of
from trimtab.logs import Stream
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import SIGNALS, recordings
from trimtab.vehicle.sources import sensor_finding
from trimtab.vehicle.streaming.driver import FlightMonitor
from trimtab.vehicle.streaming.history import COLUMNS, History
from trimtab.vehicle.streaming.register import Register, Review

SOUND = Copter()


def with_stream(log, name, time, **columns):
    return replace(log, streams=(*log.streams, Stream(name, time, columns)))


def with_battery(log, cell, cells=4):
    """`cell` gives the voltage at rest at each time. The pack has 5 mΩ a cell."""
    time = np.arange(0, 35, 0.1)
    current = (20 + 5 * np.sin(time)) * (time > 4)
    voltage = cells * (cell(time) - 0.005 * current)
    return with_stream(log, "battery", time, voltage=voltage, current=current)


def said(events):
    return [(one.finding.source, one.finding.severity) for one in events if one.event == "raised"]


@pytest.mark.parametrize(
    "copter", [SOUND, Copter("hexa", seed=2, wind=5.0, offset=(0.05, 0.0))], ids=["calm", "windy"]
)
def test_a_sound_flight_is_checked_and_quiet_from_the_ground_to_the_ground(copter):
    monitor, events = replay(with_battery(copter.log(), lambda time: 4.1 - time / 500))
    assert events == []
    assert {"motor", "thrust", "control", "oscillation", "battery"} <= set(monitor.checked)


def test_a_lost_motor_is_raised_in_the_fall_and_the_tumble_is_put_down_to_it():
    log = Copter(motor=3).log()
    monitor, events = replay(log)
    cause, *effects = faults_in(events)
    assert (cause.finding.source, cause.finding.instance, cause.finding.follows) == (
        "motor",
        3,
        None,
    )
    assert 16 < cause.time < min(17.2, trimtab.diagnose(log).flights[0].crash)
    assert cause.finding.advice.startswith("Land at once")
    assert (cause.action, cause.redundancy) == ("Trimtab only reports it.", "")
    assert "control" in {one.finding.source for one in effects}
    for effect in (one.finding for one in effects):
        assert (monitor.findings[effect.follows].source, effect.advice) == ("motor", "")


def test_a_motor_that_fades_over_minutes_is_held_against_its_trim_at_take_off():
    """No one minute shows a loss of more than a fifth."""
    fading = Copter(motor=2, loss=0.5, onset=20.0, ramp=150.0, descent=160.0, stop=150.0, hover=0.3)
    monitor, events = replay(fading.log(absent=("imu",)))
    (raised,) = faults_in(events)
    assert (raised.finding.source, raised.finding.instance) == ("motor", 2)
    assert 0.25 < 0.5 * (raised.time - 20) / 150 < 0.42
    assert monitor.findings[raised.number - 1].end is None


def test_a_sagging_battery_is_a_notice_first_and_a_fault_at_its_floor():
    """Under load a cell passes 3.4 V at about 15 s, and 3.2 V at about 25 s."""
    _, events = replay(with_battery(SOUND.log(), lambda time: 3.8 - time / 50))
    notice, fault = events[0], faults_in(events)[0]
    assert said([notice, fault]) == [("battery", "notice"), ("battery", "fault")]
    assert notice.number == fault.number
    assert 14 < notice.time < 22 < fault.time < 32


def test_a_parameter_that_lowers_the_batterys_floor_is_heeded():
    log = with_battery(SOUND.log(), lambda time: 3.8 - time / 50)
    log = replace(log, parameters={**log.parameters, "BATT_LOW_VOLT": ((0, 0, 14.0), (0, 2, 10.8))})
    assert faults_in(replay(log)[1]) == []


def test_a_growing_swing_is_raised_while_the_aircraft_still_flies():
    _, events = replay(Copter(gain=12.0, onset=10.0, ramp=8.0).log())
    first = faults_in(events)[0]
    assert (first.finding.source, first.finding.channel) == ("oscillation", "roll")
    assert first.time < first.finding.start + 7
    assert "ATC_RAT_RLL_P" in first.finding.advice


def test_a_lost_link_is_raised_once_and_is_over_when_it_has_stayed_back():
    log = Copter(descent=34.0).log()
    log = with_stream(
        log, "link", np.array([0.0, 12, 16, 18, 21]), lost=np.array([0.0, 1, 0, 1, 0])
    )
    *_, last = statuses = list(trimtab.monitor(log))
    raised, cleared = (event for one in statuses for event in one.events)
    assert said([raised]) == [("radio", "fault")]
    assert 13.5 < raised.time < 16.2
    assert (cleared.action, last.health["radio"]) == ("It is over.", "recovered")
    assert cleared.finding.end == pytest.approx(21, abs=0.3)


def test_the_history_gives_the_checks_every_signal_that_the_log_does(flights):
    log, history = trimtab.read_log(flights / "px4/octo_a.ulg"), History()
    log = changed(log, lambda one: rows(one, (one.time > 580) & (one.time < 584)))
    for record in (one for one in records(log) if one[0] in COLUMNS):
        history.add(*record)
    (whole,), live = recordings(log), history.recording(0.0, 0, log.info)
    assert sum(len(whole[name]) > 0 for name in SIGNALS) > 20
    for name in SIGNALS:
        np.testing.assert_array_equal(live[name].values, whole[name].values, name)


def test_naming_the_filters_instances_keeps_the_limits_of_its_hypotheses():
    log, monitor = SOUND.log(), FlightMonitor(0.01)
    before = monitor._filter.detector.suspects
    second = replace(log.streams[0], instance=1)
    feed(monitor, airframe_of(log) + records(replace(log, streams=(*log.streams, second)), end=8))
    after = monitor._filter.detector.suspects
    assert {one.instance for one in after if one.source == "gyro"} == {0}
    assert tuple(replace(one, instance=None) for one in after) == before


@pytest.mark.parametrize(("kind", "stays"), [("interference", True), ("noise", False)])
def test_a_standing_error_stays_raised_once_what_showed_it_is_out_of_sight(kind, stays):
    register, finding = Register(FindingHistory()), sensor_finding("mag", "x", None, kind, 0.0)
    for time, found in ((50.0, [finding]), (60.0, []), (200.0, [])):
        flight, edge = Flight(max(time - 60, 0), time), time - 50 if time > 60 else -math.inf
        register.update(Review(time, flight, [], found, ["mag"], edge, [], of_sensors=True))
    assert (register.health()["mag"] == "failed") == stays


@pytest.mark.parametrize("stream", ["info", "parameters", "airframe"])
def test_a_description_that_is_no_mapping_is_refused(stream):
    with pytest.raises(trimtab.TrimtabError, match=f'numbers by name for "{stream}"'):
        trimtab.Monitor("flight").record(stream, 0, 0.0, [1.0])


def test_the_lines_of_a_crash_fit_a_terminal_and_promise_nothing(flights, capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.chdir(flights / "ardupilot")
    assert main(["monitor", "motor_loss.bin"]) == 0
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80
    words = " ".join(out.split())
    assert "Motor 2 lost its thrust, from 14" in words
    assert "as a result of #" in words
    assert (words.count("Advice"), words.count("Land at once")) == (1, 1)
    assert not any(word in words for word in ("corrected", "estimate", "trusted"))


def test_the_warning_time_runs_from_the_first_fault_that_stands():
    def event(what, time, severity="fault", instance=2):
        finding = sensor_finding("baro", "", instance, "scale", 0.0)
        return Event(what, time, 1, replace(finding, source="motor", severity=severity), "", "")

    crash, early = corpus.Crash("motor2", 10.0, 20.0), [event("raised", 1), event("cleared", 5)]
    others = [event("raised", 11, "notice"), event("raised", 12, instance=3)]
    assert (
        corpus.warning_time([*early, *others, event("raised", 14), event("raised", 16)], crash) == 6
    )
    assert math.isnan(corpus.warning_time([*early, *others, event("raised", 20.5)], crash))
