"""Motors, live: on simulated frames that a controller flies, and in the real logs."""

from dataclasses import replace

import pytest

import trimtab
from benchmarks.live_scorecard import faults_in, feed, records, replay
from tests.vehicle.airframes import changed, rows, unchecked
from tests.vehicle.copter import Copter

ONSET = Copter.onset


def until(log, end, start=0.0):
    flags = ("armed", "landed")
    return changed(
        log, lambda one: rows(one, (one.time < end) & ((one.time >= start) | (one.name in flags)))
    )


def rewired(log, order):
    """With each motor on another output."""

    def moved(motors):
        names = (f"output_{output}" for output in order)
        return replace(motors, columns=dict(zip(names, motors.columns.values(), strict=True)))

    info = {**log.info, "motor_outputs": " ".join(map(str, order))}
    return replace(changed(log, moved, "motors"), info=info)


@pytest.mark.parametrize(
    ("frame", "motor", "order"), [("quad", 2, (3, 4, 1, 2)), ("hexa", 6, range(1, 7))]
)
def test_the_motor_that_fails_is_named_by_its_own_number(frame, motor, order):
    log = until(rewired(Copter(frame, seed=motor, motor=motor).log(), order), ONSET + 2)
    monitor, (event, *others) = replay(log)
    assert (event.finding.source, event.finding.instance) == ("motor", motor)
    assert event.finding.start == pytest.approx(ONSET, abs=0.5)
    assert {one.finding.follows for one in others} <= {event.number - 1}
    assert (monitor.findings[0].instance, monitor.findings[0].end) == (motor, None)

    monitor, events = replay(replace(log, info={"vehicle": "helicopter"}))
    assert [one for one in events if one.finding.source == "motor"] == []
    assert unchecked(monitor)["motor"] == "only a multirotor's or a VTOL's are checked"


def test_the_airframe_record_alone_says_how_the_motors_are_wired():
    log = until(rewired(Copter(seed=2, motor=2).log(), (3, 4, 1, 2)), ONSET + 2)
    wiring = {"multirotor": 1, "motor_1": 3, "motor_2": 4, "motor_3": 1, "motor_4": 2}
    events = feed(trimtab.Monitor("flight"), [("airframe", 0, 0.0, wiring), *records(log)])
    assert (events[0].finding.source, events[0].finding.instance) == ("motor", 2)


@pytest.mark.parametrize(
    ("end", "absent", "why"),
    [(6.5, (), "too short"), (12, ("motors",), "commands are not in the log")],
)
def test_motors_that_cannot_be_checked_say_why(end, absent, why):
    monitor, _ = replay(until(Copter().log(absent), end))
    assert why in unchecked(monitor)["motor"]


def test_a_load_off_centre_is_no_motor_fault():
    monitor, events = replay(until(Copter(offset=(0.15, 0.15)).log(), 20))
    assert [(one.finding.source, one.finding.kind) for one in events] == [("thrust", "imbalance")]
    assert "motor" in monitor.checked


@pytest.mark.parametrize(
    ("name", "start", "end", "blamed"),
    [
        ("ardupilot/motor_loss.bin", 105, 150, [("motor", 2), ("control", None)]),
        ("px4/octo_b.ulg", 1050.05, 1091, []),  # A flare's extra lift ends in a gust.
        ("ardupilot/flip.bin", 215, 245, []),  # It tumbles, and `diagnose` blames no motor.
    ],
)
def test_real_logs(flights, name, start, end, blamed):
    monitor, events = replay(until(trimtab.read_log(flights / name), end, start))
    assert [(one.finding.source, one.finding.instance) for one in faults_in(events)] == blamed
    assert "motor" in monitor.checked
