"""Motors: on simulated frames that a controller flies, and in the real logs."""

from dataclasses import replace

import numpy as np
import pytest

import trimtab
from tests.vehicle.airframes import changed, faults, rows, with_columns
from tests.vehicle.airframes import fly as glide
from tests.vehicle.copter import TAKE_OFF, Copter
from trimtab.logs import Stream
from trimtab.vehicle.checks.airframe.rotors import rotors_of
from trimtab.vehicle.phases import find_flights
from trimtab.vehicle.recording import recordings


def motors(log):
    return [one for one in faults(trimtab.diagnose(log)) if one.source == "motor"]


@pytest.mark.parametrize("absent", [(), ("imu",)])
@pytest.mark.parametrize(
    ("frame", "motor", "loss"),
    [
        ("quad", 1, 1.0),
        ("quad", 4, 0.5),
        ("plus", 3, 1.0),
        ("hexa", 4, 1.0),
        ("hexa", 1, 0.6),
        ("octa", 5, 1.0),
        ("coaxial", 6, 1.0),
        ("coaxial", 1, 1.0),
    ],
)
def test_the_motor_that_fails_is_named_with_its_onset_and_size(frame, motor, loss, absent):
    (found,) = motors(Copter(frame, seed=motor, motor=motor, loss=loss, hover=0.33).log(absent))
    assert (found.instance, found.kind) == (motor, "scale")
    assert found.start == pytest.approx(16, abs=1)
    assert found.size == pytest.approx(loss, abs=2.5 * found.size_sigma)
    assert 0.02 < found.size_sigma < 0.25


def test_a_slow_loss_is_found_before_it_is_complete():
    copter = Copter(motor=2, loss=0.5, onset=14, ramp=10, descent=30, hover=0.33)
    (found,) = motors(copter.log())
    assert (found.instance, "gradually" in found.description) == (2, True)
    assert 14 < found.start < 21


@pytest.mark.parametrize(("loss", "ending"), [(0.5, "landed"), (1.0, "crash")])
def test_a_loss_that_is_there_at_the_take_off(loss, ending):
    diagnosis = trimtab.diagnose(Copter(motor=3, loss=loss, onset=0, hover=0.33).log())
    (found,) = (one for one in faults(diagnosis) if one.follows is None)
    assert (found.source, found.instance, diagnosis.flights[0].ending) == ("motor", 3, ending)
    assert found.start == pytest.approx(TAKE_OFF, abs=1)


@pytest.mark.parametrize("frame", ["quad", "hexa"])
def test_an_output_that_is_cut_after_the_mixer(frame):
    (found,) = motors(Copter(frame, cut=2).log())
    assert (found.instance, found.description) == (2, "the output of motor 2 was cut")


def test_the_side_that_drops_names_the_motor_where_no_command_is_logged():
    (found,) = motors(Copter(motor=4, seed=4).log(["motors"]))
    assert (found.instance, found.start) == (4, pytest.approx(16, abs=0.5))
    assert "rear right, clockwise" in found.advice


def test_telemetry_at_three_hertz_is_enough():
    def thinned(stream):
        return rows(stream, slice(None, None, 15 if stream.name == "imu" else 3))

    (found,) = motors(changed(Copter(motor=2, seed=2).log(), thinned))
    assert (found.instance, found.start) == (2, pytest.approx(16, abs=1))


def test_a_frame_that_the_log_does_not_state_is_learned():
    (found,) = motors(Copter("hexa", motor=5, hover=0.33).log(parameters=False))
    assert found.instance == 5


def test_a_motor_goes_by_its_own_number_and_not_by_its_outputs():
    log, order = Copter(motor=2, seed=2).log(), (3, 4, 1, 2)

    def rewired(stream):
        pulses = stream.columns.values()
        return replace(
            stream, columns=dict(zip(map("output_{}".format, order), pulses, strict=True))
        )

    log = replace(changed(log, rewired, "motors"), info={**log.info, "motor_outputs": "3 4 1 2"})
    assert [one.instance for one in motors(log)] == [2]


@pytest.mark.parametrize(("after", "part"), [(9000, "the propeller"), (0, "its speed controller")])
def test_its_speed_tells_the_propeller_from_the_drive(after, part):
    log, time = Copter(motor=2, seed=2).log(), np.arange(0, 20, 0.1)
    esc = Stream("esc", time, {"rpm": np.where(time < 16, 5000.0, after)}, instance=1)
    (found,) = motors(replace(log, streams=(*log.streams, esc)))
    assert f"look first at {part}" in found.advice


@pytest.mark.parametrize(
    "copter",
    [
        Copter(offset=(0.15, 0.15)),
        Copter(twist=0.35),
        Copter(twist=0.3, offset=(0.04, 0.04)),
        Copter("plus", wind=9),
        Copter(motor=0, loss=0.3),
        Copter(swap=(1, 2)),
        Copter("coaxial", swap=(1, 3), onset=0),
        Copter("octa", gain=7),
        Copter(idle=True),
    ],
    ids=repr,
)
def test_nothing_else_is_taken_for_a_motor(copter):
    assert motors(copter.log()) == []


def test_a_frozen_gyro_is_not_taken_for_motors_that_do_nothing():
    def frozen(stream):
        held = np.minimum(np.arange(len(stream.time)), np.searchsorted(stream.time, 16))
        names = ("gyro_x", "gyro_y", "gyro_z")
        return with_columns(stream, **{name: stream.columns[name][held] for name in names})

    found = faults(trimtab.diagnose(changed(Copter().log(), frozen, "imu")))
    assert ({one.source for one in found}, found[0].kind) == ({"gyro"}, "stuck")


@pytest.mark.parametrize(("vehicle", "why"), [("fixed_wing", "only"), ("multirotor", "not in")])
def test_motors_that_cannot_be_checked_are_listed(vehicle, why):
    diagnosis = trimtab.diagnose(glide(vehicle, duration=30))
    assert why in {one.source: one.reason for one in diagnosis.not_checked}["motor"]


@pytest.mark.parametrize(
    "name",
    ["ardupilot/motor_loss.bin", "ardupilot/quad_96.bin", "px4/clipping_then_crash.ulg"],
)
def test_the_frame_that_is_learned_is_the_one_that_the_parameters_state(flights, name):
    log = trimtab.read_log(flights / name)
    frames = []
    for one in (log, replace(log, parameters={}, info={**log.info, "frame": ""})):
        recording = next(recordings(one))
        frames.append(rotors_of(recording, next(find_flights(recording))).frame)
    stated, learned = frames
    assert (stated.name, learned.name) == ("quad x", "")
    assert learned.positions == pytest.approx(stated.positions, abs=0.25)
    assert learned.spins.tolist() == stated.spins.tolist()


def test_a_real_octocopter_whose_motor_needs_far_more_throttle(flights):
    log = trimtab.read_log(flights / "px4" / "gps_height_wander.ulg")

    def weakened(stream):
        pulses = stream.columns["output_7"]
        return with_columns(
            stream, output_7=np.where(stream.time > 125, 1.6 * pulses - 600, pulses)
        )

    (found,) = motors(changed(log, weakened, "motors"))
    assert (found.instance, found.start) == (7, pytest.approx(125, abs=1))
