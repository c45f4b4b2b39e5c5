"""Motors, live: on simulated frames that a controller flies, and in the real logs."""

from dataclasses import replace

import pytest

import trimtab
from benchmarks.live_scorecard import faults_in, replay
from tests.vehicle.airframes import changed, rows, unchecked
from tests.vehicle.rotorcraft import fly

ONSET = 21.0


@pytest.fixture(scope="module")
def shifted():
    return fly("quad", push=(0, 1, 0, 0), onset=ONSET)


def until(log, end, start=0.0):
    flags = ("armed", "landed")
    return changed(
        log, lambda one: rows(one, (one.time < end) & ((one.time >= start) | (one.name in flags)))
    )


@pytest.mark.parametrize(
    ("frame", "motor", "order"), [("quad", 2, (3, 4, 1, 2)), ("coaxial", 6, None)]
)
def test_the_motor_that_fails_is_named_by_its_own_number(frame, motor, order):
    log = until(fly(frame, seed=motor, motor=motor, order=order, onset=ONSET), ONSET + 3)
    monitor, (event,) = replay(log)
    assert (event.finding.source, event.finding.instance) == ("motor", motor)
    assert (event.finding.start, event.time) == pytest.approx((ONSET, ONSET + 1), abs=0.5)
    assert [(one.instance, one.end) for one in monitor.findings] == [(motor, None)]

    monitor, events = replay(replace(log, info={"vehicle": "helicopter"}))
    assert [one for one in events if one.finding.source == "motor"] == []
    assert unchecked(monitor)["motor"] == "only a multirotor's are checked"


@pytest.mark.parametrize(
    ("end", "every", "why"),
    [(8, 1, "too short"), (15, 25, "IMU is logged too"), (21, 1, "commands are logged too")],
)
def test_motors_that_cannot_be_checked_say_why(shifted, end, every, why):
    log = changed(until(shifted, end), lambda one: rows(one, slice(None, None, every)), "imu")
    monitor, _ = replay(changed(log, lambda one: rows(one, slice(None, None, 4)), "motors"))
    assert why in unchecked(monitor)["motor"]


def test_a_shifted_load_is_no_motor_fault(shifted):
    monitor, events = replay(until(shifted, ONSET + 3))
    assert (events, "motor" in monitor.checked) == ([], True)


@pytest.mark.parametrize(
    ("name", "start", "end", "blamed"),
    [
        ("ardupilot/motor_loss.bin", 105, 150, [("motor", 2)]),
        ("px4/octo_b.ulg", 1050.05, 1091, []),  # A flare's extra lift ends in a gust.
        ("ardupilot/flip.bin", 215, 245, []),  # It tumbles, and `diagnose` blames no motor.
    ],
)
def test_real_logs(flights, name, start, end, blamed):
    monitor, events = replay(until(trimtab.read_log(flights / name), end, start))
    assert [(one.finding.source, one.finding.instance) for one in faults_in(events)] == blamed
    assert "motor" in monitor.checked
