"""A late sensor, input or actuator is named, with its lag."""

import numpy as np
import pytest

import trimtab
from tests.detection import cart
from tests.detection.rigs import ALTIMETER, altimeter, diagnose, fly, spring
from trimtab import Fault, Model

ALTITUDE = altimeter()


def assert_named(finding, fault):
    assert (finding.source, finding.kind, finding.unit) == (fault.source, "delay", "s")
    assert finding.size == pytest.approx(fault.size, abs=3 * finding.size_sigma)
    assert finding.size_sigma < fault.size / 15
    assert (finding.start, finding.end) == pytest.approx((fault.start, fault.end), abs=1.5)


@pytest.mark.parametrize(
    "fault",
    [
        Fault("baro", "delay", 0.5, 0),
        Fault("radar", "delay", 0.25, 30, 60),
        Fault("gps", "delay", 2.5, 40),
        Fault("radar", "delay", 6.0, 0),
        Fault("accel", "delay", 0.4, 0),
    ],
    ids=str,
)
def test_a_late_channel_is_one_finding(fault):
    (finding,) = diagnose(ALTITUDE, fault, duration=90).findings
    assert_named(finding, fault)


def test_a_late_actuator_is_told_from_a_changed_parameter():
    fault = Fault("force", "delay", 0.22, 20)
    (finding,) = diagnose(spring(), fault, duration=50).findings
    assert_named(finding, fault)
    assert finding.actuator


def test_readings_that_were_shifted_by_hand_give_their_lag_and_show_as_logged():
    readings, commands, _ = cart.fly(1)
    readings[3:, 1] = readings[:-3, 1].copy()
    diagnosis = trimtab.diagnose(readings, cart.MODEL, inputs=commands)
    assert_named(*diagnosis.findings, Fault("speed", "delay", 0.3, 0))
    (shown,) = (one for one in diagnosis.evidence if one.findings)
    np.testing.assert_array_equal(shown.read, readings[:, 1])


def test_the_channels_of_a_late_device_are_one_finding_beside_another_fault():
    text = ALTIMETER.replace("period = 0.5", 'period = 0.5\ndevice = "receiver"')
    text += '[sensors.climb]\nreads = "speed"\nnoise = 0.1\nperiod = 0.5\ndevice = "receiver"\n'
    faults = "gps:delay=1@0", "climb:delay=1@0", "baro:bias=3@50"
    late, biased = diagnose(altimeter(text), *faults, duration=90).findings
    assert_named(late, Fault("receiver", "delay", 1.0, 0))
    assert (late.channel, biased.source, biased.kind) == ("gps, climb", "baro", "bias")


PENDULUM = """
format = 1
step = 0.02
inputs.torque = {}
states.angle = {sigma = 0.1, rate = "speed"}
states.speed = {sigma = 0.1, rate = "torque - 9.81 * angle - 0.3 * speed", noise = 0.05}
sensors.dial = {reads = "angle", noise = 0.01}
sensors.gyro = {reads = "speed", noise = 0.03}
sensors.level = {reads = "9.81 * angle", noise = 0.2}
"""


def swung(faults, text=PENDULUM):
    time = np.arange(2000) * 0.02
    torque = {"torque": 3 * np.sin(1.1 * time) + 2 * np.sin(0.37 * time)}
    flight = trimtab.simulate(Model.from_text(text), 40, seed=1, inputs=torque, faults=faults)
    return trimtab.diagnose(flight.log, Model.from_text(PENDULUM))


@pytest.mark.parametrize(
    "faults",
    [
        [Fault("dial", "delay", 0.06, 0), Fault("level", "bias", 2, 20)],
        [Fault("gyro", "delay", 0.1, 5), Fault("dial", "bias", 0.3, 20, 28)],
        [Fault("dial", "delay", 0.1, 0), Fault("level", "noise", 2, 20)],
        [Fault("dial", "delay", 0.1, 0), Fault("torque", "delay", 0.2, 0)],
    ],
    ids=lambda faults: faults[1].kind,
)
def test_a_large_second_fault_does_not_hide_a_delay(faults):
    found = {(one.source, one.kind): one.size for one in swung(faults).findings}
    assert found == {(one.source, one.kind): pytest.approx(one.size, rel=0.15) for one in faults}


def test_a_wrong_model_is_no_delay_and_does_not_stretch_a_stuck_sensor():
    diagnosis = swung(["dial:stuck@1-2"], PENDULUM.replace("torque - 9.81", "torque - 3"))
    (stuck,) = diagnosis.findings
    assert (stuck.kind, stuck.start, stuck.end) == (
        "stuck",
        *[pytest.approx(k, abs=0.1) for k in (1, 2)],
    )


def test_a_bias_on_a_steady_climb_is_not_taken_for_a_delay():
    model = altimeter(
        ALTIMETER.replace('sigma = 0.1\nrate = "a', 'mean = 5\nsigma = 0.1\nrate = "a')
    )
    flight = trimtab.simulate(model, 60, seed=0, faults=["baro:bias=-2@30"])
    (finding,) = trimtab.diagnose(flight.readings, model, inputs=flight.inputs).findings
    assert (finding.source, finding.kind) == ("baro", "bias")


def test_the_estimate_has_the_delay_taken_out():
    flight = fly(ALTITUDE, "radar:delay=1@0", duration=60)
    (table,) = trimtab.diagnose(flight.readings, ALTITUDE, inputs=flight.inputs).estimate().streams
    assert np.abs(table.columns["height"] - flight.states[:, 0]).max() < 0.3


@pytest.mark.parametrize("seed", [72, 251, 415, 477])
def test_dropping_samples_does_not_make_a_delay_of_another_fault(seed):
    flight = trimtab.simulate("ins", 1000, seed=seed, faults=["accelerometer:bias=0.003@500"])
    (finding,) = trimtab.diagnose(flight.readings, "ins").findings
    assert (finding.source, finding.kind) == ("accelerometer", "bias")
