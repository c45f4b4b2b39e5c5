"""Flights, their endings and their causes; thrust, control and oscillation."""

from dataclasses import replace

import numpy as np
import pytest

import trimtab
from tests.vehicle.airframes import changed, faults, rows, with_columns
from tests.vehicle.copter import TAKE_OFF, Copter
from trimtab.detection.results import Finding
from trimtab.vehicle.causes import cause_of


def cause(diagnosis):
    """Of the first crash: a source and a kind, or the word for none."""
    flight = next(one for one in diagnosis.flights if one.ending == "crash")
    if flight.cause != "fault":
        return flight.cause
    return diagnosis.findings[flight.finding].source, diagnosis.findings[flight.finding].kind


def aloft(log):
    """By the simulator's own height."""
    baro = next(one for one in log.streams if one.name == "baro")
    return baro.time[baro.columns["height"] > 0.6][[0, -1]]


@pytest.mark.parametrize("absent", [(), ("landed", "armed"), ("imu",), ("motors",), ("baro",)])
def test_a_sound_flight_is_found_whatever_is_logged(absent):
    diagnosis = trimtab.diagnose(Copter().log(absent))
    (flight,) = diagnosis.flights
    assert (flight.ending, flight.crash, flight.cause) == ("landed", None, None)
    assert (flight.start, flight.end) == pytest.approx(aloft(Copter().log()), abs=2)
    assert diagnosis.findings == ()


def test_healthy_needs_a_landing_and_demands_that_were_followed():
    diagnosis = trimtab.diagnose(Copter().log())
    assert diagnosis.verdict == "healthy"
    assert {"thrust", "balance", "tracking"} <= {one.name for one in diagnosis.flights[0].margins}
    assert (diagnosis.vehicle.kind, diagnosis.vehicle.frame) == ("multirotor", "quad x")
    for log, why in (
        (Copter(stop=20).log(), "stops in flight"),
        (
            Copter().log(["attitude_demand", "rate_demand", "sticks"]),
            "control could not be checked",
        ),
    ):
        diagnosis = trimtab.diagnose(log)
        assert (diagnosis.verdict, why in diagnosis.summary) == ("inconclusive", True)


@pytest.mark.parametrize(("way", "verdict"), [(1, "healthy"), (-1, "inconclusive")])
def test_the_sticks_stand_in_for_demands_that_the_attitude_follows(way, verdict):
    log = Copter().log(["attitude_demand", "rate_demand"])
    log = changed(log, lambda one: with_columns(one, roll=way * one.columns["roll"]), "sticks")
    assert trimtab.diagnose(log).verdict == verdict


def test_a_false_landing_in_the_air_does_not_end_the_flight():
    def mistaken(stream):
        wrong = np.abs(stream.time - 18) < 4
        return with_columns(stream, landed=np.maximum(stream.columns["landed"], wrong))

    (flight,) = trimtab.diagnose(changed(Copter().log(), mistaken, "landed")).flights
    assert flight.end > 28


def test_motors_that_run_with_no_propellers_are_no_flight():
    diagnosis = trimtab.diagnose(Copter(motor=0, onset=0, stop=15).log())
    assert (diagnosis.flights, diagnosis.verdict) == ((), "inconclusive")


def test_a_log_that_stops_at_a_disarming_in_the_air_has_not_landed():
    def disarmed(stream):
        return replace(stream, time=np.array([1.0, 19.8]), columns={"armed": np.array([1.0, 0.0])})

    diagnosis = trimtab.diagnose(changed(Copter(stop=20).log(), disarmed, "armed"))
    assert (diagnosis.flights[0].ending, diagnosis.verdict) == ("in flight", "inconclusive")


@pytest.mark.parametrize(
    ("name", "end"),
    [
        ("../flights/ardupilot/compass_77.bin", 775.1),
        ("../flights/px4/gps_height_wander.ulg", 142.1),
        ("real/codelever_01.tlog.gz", 370.5),
        ("real/sim-vtol_01.tlog.gz", 124.5),
    ],
)
def test_a_log_cut_in_a_calm_hover_or_a_hard_turn_stops_in_flight(corpus, name, end):
    log = changed(trimtab.read_log(corpus / name), lambda one: rows(one, one.time <= end))
    assert trimtab.diagnose(log).flights[-1].ending == "in flight"


def test_a_log_that_stops_in_a_flat_spin_is_a_crash_with_no_gps(flights):
    log = changed(trimtab.read_log(flights / "ardupilot" / "motor_loss.bin"), lambda _: None, "gps")
    assert cause(trimtab.diagnose(log)) == ("motor", "scale")


def test_a_short_hop_is_a_flight():
    (flight,) = trimtab.diagnose(Copter(descent=TAKE_OFF + 1.2).log()).flights
    assert flight.ending == "landed"
    assert 2 < flight.end - flight.start < 6


def test_a_log_that_stops_in_a_fall_is_a_crash():
    log = changed(Copter(motor=1).log(), lambda one: rows(one, one.time < 17.4))
    diagnosis = trimtab.diagnose(log)
    assert diagnosis.flights[0].crash == pytest.approx(17.3, abs=0.2)
    assert cause(diagnosis) == ("motor", "scale")


@pytest.mark.parametrize(
    ("copter", "expected"),
    [
        (Copter(motor=1), ("motor", "scale")),
        (Copter(motor=0, loss=0.68, ramp=3), ("thrust", "saturation")),
        (Copter(swap=(1, 2)), ("control", "reversed")),
        (Copter("plus", swap=(1, 3), onset=0), ("control", "reversed")),
        (Copter(idle=True), ("control", "idle")),
        (Copter(pilot="dive"), "commanded"),
        (Copter(pilot="chop"), "commanded"),
    ],
    ids=str,
)
def test_the_first_cause_of_a_crash(copter, expected):
    diagnosis = trimtab.diagnose(copter.log())
    assert cause(diagnosis) == expected
    assert diagnosis.verdict == ("inconclusive" if expected == "commanded" else "fault")


def test_a_loss_of_control_that_nothing_explains_has_an_unknown_cause():
    """With no IMU, swapped outputs cannot be told from a collision."""
    diagnosis = trimtab.diagnose(Copter(swap=(1, 2)).log(["imu"]))
    assert (cause(diagnosis), [one.source for one in faults(diagnosis)]) == ("unknown", ["control"])


@pytest.mark.parametrize(
    ("copter", "words"),
    [
        (Copter(offset=(-0.17, 0.0), hover=0.75), "to the rear. Move the battery"),
        (Copter(twist=0.4, hover=0.72), "motors that turn anticlockwise give"),
        (Copter(hover=0.93), "lighter"),
    ],
    ids=["load", "twist", "weight"],
)
def test_a_lack_of_thrust_says_what_to_change(copter, words):
    found = next(one for one in faults(trimtab.diagnose(copter.log())) if one.source == "thrust")
    assert words in found.advice


def test_too_much_gain_is_an_oscillation_in_that_axis():
    (found,) = faults(trimtab.diagnose(Copter(gain=7, stop=26).log()))
    assert (found.source, found.channel) == ("oscillation", "roll")
    assert found.start == pytest.approx(16.5, abs=1)
    assert "ATC_RAT_RLL_P" in found.advice


@pytest.mark.parametrize(("asked", "found"), [(True, []), (False, ["oscillation"])])
def test_a_swing_that_was_asked_for_is_none(asked, found):
    def swung(stream):
        angle = 0.15 * np.sin(4 * stream.time) * (np.abs(stream.time - 16) < 7)
        if stream.name == "imu":
            rate = np.gradient(angle, stream.time).clip(-0.6, 0.6)
            return with_columns(stream, gyro_y=stream.columns["gyro_y"] + rate)
        if stream.name == "attitude_demand" and asked:
            return with_columns(stream, pitch=stream.columns["pitch"] + angle)
        return stream

    sources = [one.source for one in faults(trimtab.diagnose(changed(Copter().log(), swung)))]
    assert [one for one in sources if one == "oscillation"] == found


def test_a_fault_follows_only_from_one_that_was_at_work_and_can_bring_it_about():
    def fault(source, start, end=None, kind="bias"):
        return Finding(source, "", kind, "fault", start, end, None, None, "", None)

    lost, thrust = fault("control", 50, kind="tracking"), fault("thrust", 45, kind="saturation")
    battery = fault("battery", 40)
    assert cause_of(lost, [battery, thrust, lost]) is thrust
    assert cause_of(thrust, [battery, thrust, lost]) is battery
    assert cause_of(lost, [fault("motor", 10, 20), fault("gps", 49), fault("gyro", 55)]) is None
    assert cause_of(fault("control", 50, kind="idle"), [fault("vibration", 10)]) is None


def test_a_real_crash_is_told_as_a_story(flights):
    diagnosis = trimtab.diagnose(flights / "ardupilot" / "motor_loss.bin")
    assert diagnosis.summary.startswith("Motor 2 lost its thrust at 143.")
    assert diagnosis.summary.endswith("s; the aircraft tumbled from 28 m.")
    first = diagnosis.flights[0].finding
    effects = [one for one in faults(diagnosis) if one is not diagnosis.findings[first]]
    assert [(one.source, one.follows, one.advice) for one in effects] == [("control", first, "")]


def test_a_fault_that_merely_came_earlier_is_not_the_cause(flights):
    diagnosis = trimtab.diagnose(flights / "px4" / "clipping_then_crash.ulg")
    assert cause(diagnosis) == ("control", "idle")
    assert "vibration" in {one.source for one in faults(diagnosis)}


@pytest.mark.parametrize(
    ("name", "ending", "source", "instance"),
    [
        ("la-quad_01.log.gz", "crash", "motor", 2),
        ("fdeedat_01.bin.gz", "crash", "control", None),
        ("rrtv_01.ulg.gz", "crash", "oscillation", None),
        ("flugdrohne_06.ulg.gz", "landed", "thrust", None),
    ],
)
def test_real_logs_whose_trouble_is_in_the_loop(flights, name, ending, source, instance):
    diagnosis = trimtab.diagnose(flights.parent / "corpus" / "real" / name)
    roots = [(one.source, one.instance) for one in faults(diagnosis) if one.follows is None]
    assert ([one.ending for one in diagnosis.flights], roots[-1]) == ([ending], (source, instance))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("simulated/s039.bin.gz", "battery"),  # and not the swing of its spent motors
        ("simulated/s053.bin.gz", "accel"),  # and not the motors that it idled
        ("simulated/s054.bin.gz", "baro"),  # though it followed its demands
        ("real/scotty-bixler_01.bin.gz", "control"),  # with its barometer adrift and its GPS lost
        ("real/erle-b_02.bin.gz", "commanded"),  # in a mode that needs no sound accelerometer
    ],
)
def test_the_root_of_the_chain_is_the_cause(flights, name, expected):
    found = cause(trimtab.diagnose(flights.parent / "corpus" / name))
    assert (found if isinstance(found, str) else found[0]) == expected
