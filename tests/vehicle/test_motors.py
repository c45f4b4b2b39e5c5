"""Motors: on simulated frames that a controller flies, and in the real logs."""

import numpy as np
import pytest

import trimtab
from tests.vehicle.airframes import changed, faults, unchecked, with_columns
from tests.vehicle.airframes import fly as glide
from tests.vehicle.rotorcraft import fly
from trimtab.report.wording import statements
from trimtab.vehicle.checks.rotors import rotors_of
from trimtab.vehicle.phases import find_flights
from trimtab.vehicle.recording import recordings


@pytest.mark.parametrize(
    ("frame", "motor", "loss"),
    [
        ("quad", 1, 1.0),
        ("plus", 3, 0.5),
        ("hexa", 4, 1.0),
        ("coaxial", 6, 1.0),
        ("coaxial", 1, 1.0),
    ],
)
def test_the_motor_that_fails_is_named_and_nothing_else(frame, motor, loss):
    (found,) = trimtab.diagnose(fly(frame, seed=motor, motor=motor, loss=loss)).findings
    assert (found.source, found.instance, found.kind) == ("motor", motor, "scale")
    assert found.start == pytest.approx(25, abs=0.5)
    assert found.size == pytest.approx(loss, abs=2 * found.size_sigma)


def test_a_motor_goes_by_its_own_number_and_not_by_its_outputs():
    (found,) = trimtab.diagnose(fly("quad", motor=2, order=(3, 4, 1, 2))).findings
    assert found.instance == 2


@pytest.mark.parametrize("push", [(0, 0, 0, 0), (0, 1, 0, 0), (-1.2, 0, 0, 0)])
def test_a_shifted_or_an_added_load_is_no_motor_fault(push):
    diagnosis = trimtab.diagnose(fly("quad", push=push))
    assert (diagnosis.findings, "motor" in diagnosis.checked) == ((), True)


def test_a_frozen_gyro_is_not_taken_for_motors_that_do_nothing():
    def frozen(stream):
        held = np.minimum(np.arange(len(stream.time)), np.searchsorted(stream.time, 25))
        names = ("gyro_x", "gyro_y", "gyro_z")
        return with_columns(stream, **{name: stream.columns[name][held] for name in names})

    found = faults(trimtab.diagnose(changed(fly("quad"), frozen, "imu")))
    assert [(one.source, one.kind) for one in found] == [("gyro", "stuck")]


@pytest.mark.parametrize(("vehicle", "why"), [("fixed_wing", "only"), ("multirotor", "not in")])
def test_motors_that_cannot_be_checked_are_listed(vehicle, why):
    ((source, reason),) = unchecked(trimtab.diagnose(glide(vehicle, duration=30))).items()
    assert source == "motor"
    assert why in reason


def test_the_real_loss_is_put_down_to_motor_2_alone(flights):
    diagnosis = trimtab.diagnose(flights / "ardupilot" / "motor_loss.bin")
    (found,) = faults(diagnosis)
    assert (found.source, found.instance) == ("motor", 2)
    assert found.start == pytest.approx(143.3, abs=1)
    assert statements(diagnosis)[0].sentence.startswith("Motor 2 delivers")


@pytest.mark.parametrize(
    "name",
    ["ardupilot/motor_loss.bin", "ardupilot/quad_96.bin", "px4/clipping_then_crash.ulg"],
)
def test_the_arms_that_are_learned_are_those_of_an_x_frame(flights, name):
    """Both autopilots count front right, back left, front left, back right. The last log has its
    motors on other outputs."""
    recording = next(recordings(trimtab.read_log(flights / name)))
    flight = next(find_flights(recording))
    time = np.arange(flight.start + 2, flight.end - 2, 0.1)
    arms = rotors_of(recording, time, np.ones(len(time), bool)).arms
    assert arms == pytest.approx(np.array([[-1, 1], [1, -1], [1, 1], [-1, -1]]) / 2**0.5, abs=0.2)


def test_a_real_octocopter_whose_motor_needs_far_more_throttle(flights):
    log = trimtab.read_log(flights / "px4" / "gps_height_wander.ulg")

    def weakened(stream):
        pulses = stream.columns["output_7"]
        return with_columns(
            stream, output_7=np.where(stream.time > 125, 1.6 * pulses - 600, pulses)
        )

    (found,) = faults(trimtab.diagnose(changed(log, weakened, "motors")))
    assert (found.source, found.instance, found.start) == ("motor", 7, pytest.approx(125, abs=1))
