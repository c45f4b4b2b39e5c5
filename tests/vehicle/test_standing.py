"""Errors that are there from the first sample, in simulated aircraft whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymavlink.dialects.v20 import common

import trimtab
from benchmarks import standing
from benchmarks.inject import Injection, inject
from benchmarks.standing import FIELD, RATE, transformed
from tests.vehicle.airframes import changed, faults, fly, rows, with_columns
from trimtab.logs import Stream
from trimtab.vehicle import remedies
from trimtab.vehicle.navigation.earth import earth_field
from trimtab.vehicle.recording import recordings
from trimtab.vehicle.sources import INERTIAL

PARAMETERS = {"COMPASS_SCALE": 1.0, "COMPASS_ORIENT": 2.0}


@pytest.fixture(scope="module")
def log():
    flown = fly("multirotor", 60)
    time = np.arange(0, 60, 0.1)
    current = {"current": 20 + 6 * np.sin(time / 2), "voltage": np.full(len(time), 16.0)}
    return replace(
        flown,
        streams=(*flown.streams, Stream("battery", time, current)),
        info={**flown.info, "autopilot": "ardupilot"},
        parameters={name: ((0, 0.0, value),) for name, value in PARAMETERS.items()},
    )


def the_fault(log):
    found = faults(trimtab.diagnose(log))
    assert len(found) == 1, [(one.source, one.channel, one.kind, one.start) for one in found]
    (fault,) = found
    return fault


def without(log, *names):
    return changed(log, lambda one: None if one.name in names else one)


def margin(log):
    (flight,) = trimtab.diagnose(log).flights
    return next(one for one in flight.margins if one.name == "compass")


def test_the_earths_field_is_that_of_the_place(log):
    """The observatory at Fürstenfeldbruck, 48.2° N 11.3° E, reads about 0.485 gauss at 64°."""
    north, east, down = earth_field(next(recordings(log)))
    assert np.linalg.norm([north, east, down]) == pytest.approx(0.485, abs=0.005)
    assert np.degrees(np.arctan2(down, np.hypot(north, east))) == pytest.approx(64.3, abs=0.7)


def test_the_orientations_are_those_that_mavlink_names():
    for number, matrix in enumerate(remedies.ORIENTATIONS):
        words = common.enums["MAV_SENSOR_ORIENTATION"][number].name.lower().split("_")[3:]
        turned = np.eye(3)
        for axis, angle in zip(words[::2], words[1::2], strict=False):
            i = ("roll", "pitch", "yaw").index(axis)
            j, k, angle = (i + 1) % 3, (i + 2) % 3, np.radians(float(angle))
            step = np.eye(3)
            step[[j, k], [j, k]], step[k, j], step[j, k] = (
                np.cos(angle),
                np.sin(angle),
                -np.sin(angle),
            )
            turned = step @ turned
        assert_allclose(matrix, turned, atol=1e-12)


@pytest.mark.parametrize(
    ("angles", "absent", "remedy"),
    [
        ((0, 0, 90), (), "yaw 270°: for an external compass, change COMPASS_ORIENT from 2 to 0"),
        ((0, 0, -45), (), "yaw 45°: for an external compass, change COMPASS_ORIENT from 2 to 3"),
        ((180, 0, 0), (), "roll 180°: for an external compass, change COMPASS_ORIENT from 2 to 14"),
        ((0, 0, 180), ("gps",), "yaw 180°"),
        ((0, 0, 90), ("imu",), "yaw 270°"),
        ((0, 0, 90), ("attitude",), "yaw 270°"),
    ],
)
def test_a_turned_compass_gets_the_orientation_that_mends_it(log, angles, absent, remedy):
    found = the_fault(standing.turned_compass(without(log, *absent), angles))
    assert (found.source, found.kind, found.size) == ("mag", "rotation", abs(sum(angles)))
    assert (found.start, found.end) == (pytest.approx(0, abs=2), None)
    assert remedy in found.advice


@pytest.mark.parametrize(
    ("change", "kind", "size"),
    [
        (lambda field: field * 1.6, "scale", 0.6),
        (lambda field: field + np.array([0, 0.2, 0]), "bias", 0.2),
        (lambda field: field + np.array([0, 0, 0.3]), "bias", 0.3),
        (lambda field: field * [1, -1, 1], "reversed", None),
    ],
)
def test_a_compass_that_is_badly_calibrated_is_told_how(log, change, kind, size):
    spoilt = transformed(log, "mag", FIELD, lambda _, field: change(field))
    found = the_fault(spoilt)
    assert (found.source, found.kind, found.size) == ("mag", kind, pytest.approx(size, abs=0.04))
    assert margin(spoilt).value > 1


def test_interference_is_given_for_each_ampere(log):
    gain = np.array([0.006, 0, -0.008])
    found = the_fault(standing.pulled_compass(log, gain))
    assert (found.source, found.kind, found.unit) == ("mag", "interference", "gauss/A")
    assert found.size == pytest.approx(0.01, rel=0.1)
    assert "COMPASS_MOT_X" in found.advice


def test_the_margin_grows_with_an_error_that_is_not_yet_a_fault(log):
    spoilt = transformed(log, "mag", FIELD, lambda _, field: field + np.array([0, 0, 0.12]))
    assert margin(log).value < 0.3
    grown = margin(spoilt).value - 0.12 / (0.4 * 0.485)
    assert abs(grown) <= margin(log).value
    assert faults(trimtab.diagnose(spoilt)) == []


def test_old_ardupilot_counts_are_not_taken_for_a_weak_field(log):
    weak = transformed(log, "mag", FIELD, lambda _, field: field / 2)
    assert the_fault(weak).kind == "scale"
    assert faults(trimtab.diagnose(replace(weak, parameters={}))) == []


def test_a_sound_compass_is_not_blamed_for_a_place_that_has_been_changed(log):
    moved = changed(
        log, lambda one: with_columns(one, latitude=one.columns["latitude"] - 85), "gps"
    )
    assert [one for one in faults(trimtab.diagnose(moved)) if one.source == "mag"] == []


@pytest.mark.parametrize(
    ("vehicle", "lag", "start", "absent"),
    [
        ("multirotor", 2.4, -np.inf, ()),
        ("multirotor", 3, 45, ()),
        ("multirotor", 6, -np.inf, ("imu",)),
        ("fixed_wing", 4, -np.inf, ()),
    ],
)
def test_a_late_gps_is_given_its_lag(vehicle, lag, start, absent):
    late = standing.late(without(fly(vehicle, 90), *absent), "gps", lag, start=start)
    found = the_fault(changed(late, lambda one: rows(one, (one.time > 10) | (len(one.time) == 1))))
    assert (found.source, found.kind, found.unit) == ("gps", "delay", "s")
    assert found.size == pytest.approx(lag + 0.2, abs=0.3)
    assert found.start == pytest.approx(max(start, 10), abs=3)


@pytest.mark.parametrize(
    ("columns", "channel"),
    [
        (("velocity_down",), "vertical velocity"),
        (("velocity_north",), "north velocity"),
        (("height",), "height"),
        (("longitude", "velocity_east"), "east, east velocity"),
        (("height", "velocity_down"), "height, vertical velocity"),
    ],
)
def test_a_gps_channel_with_the_wrong_sign_is_named(log, columns, channel):
    found = the_fault(transformed(log, "gps", columns, lambda _, values: -values))
    assert (found.source, found.kind, found.channel) == ("gps", "reversed", channel)


@pytest.mark.parametrize("absent", [(), ("gps",)])
def test_a_wandering_barometer_is_not_put_down_to_the_accelerometer(log, absent):
    def wander(stream, height):
        return height + 15 * np.sin(stream.time / 2.5)[:, None]

    found = the_fault(transformed(without(log, *absent), "baro", ("height",), wander))
    assert (found.source, found.wanders) == ("baro", True)


@pytest.mark.parametrize(
    ("change", "absent", "kind", "size"),
    [
        (0.3, (), "scale", -0.7),
        (0.3, ("imu",), "scale", -0.7),
        (1.8, (), "scale", 0.8),
        (-1, (), "reversed", None),
        ("late", (), "delay", 3),
        ("late", ("imu",), "delay", 3),
    ],
)
def test_a_barometer_that_follows_the_height_badly_is_told_how(log, change, absent, kind, size):
    if change == "late":
        spoilt = standing.late(log, "baro", 3)
    else:
        spoilt = transformed(log, "baro", ("height",), lambda _, height: change * height)
    found = the_fault(without(spoilt, *absent))
    assert (found.source, found.kind, found.start) == ("baro", kind, pytest.approx(0, abs=2))
    assert found.size == (size and pytest.approx(size, rel=0.2))


def test_a_barometer_is_not_blamed_for_ignoring_a_gps_that_wanders(log):
    def wander(stream, height):
        return height + 12 * np.sin(stream.time / 6)[:, None]

    spoilt = transformed(log, "gps", ("height",), wander)
    assert {one.source for one in faults(trimtab.diagnose(spoilt))} <= {"gps"}


@pytest.mark.parametrize(
    ("gains", "kind", "channel", "size"),
    [((-1, 1, 1), "reversed", "x", None), ((2, 2, 2), "scale", "x, y, z", 1)],
)
def test_a_gyro_with_a_wrong_sign_or_range_blames_no_other_sensor(log, gains, kind, channel, size):
    found = the_fault(transformed(log, "imu", RATE, lambda _, rate: rate * gains))
    assert (found.source, found.kind, found.channel) == ("gyro", kind, channel)
    assert found.size == (size and pytest.approx(size, abs=0.05))


@pytest.mark.parametrize(
    ("vehicle", "yaw", "least"),
    # This multirotor feels hardly any force but along z, so its accelerometer shows little.
    [("multirotor", 90, {"gyro"}), ("multirotor", 180, {"gyro"}), ("fixed_wing", 90, {*INERTIAL})],
)
def test_a_turned_imu_gets_the_turn_that_mends_it(vehicle, yaw, least):
    found = faults(trimtab.diagnose(standing.turned_imu(fly(vehicle, 60), (0, 0, yaw))))
    assert least <= {one.source for one in found} <= {*INERTIAL}
    assert all(one.kind == "rotation" and f"yaw {360 - yaw}°" in one.advice for one in found)


def test_the_autopilots_attitude_alone_convicts_no_sensor(log):
    def mirrored(_, q):
        return q * [1, -1, 1, -1]

    spoilt = transformed(log, "attitude", ("q_w", "q_x", "q_y", "q_z"), mirrored)
    assert faults(trimtab.diagnose(spoilt)) == []


def test_a_gps_whose_height_and_climb_fail_together_does_not_outvote_the_barometer(log):
    def fall(stream):
        late = np.clip(stream.time - 35, 0, 8)
        down = stream.columns["velocity_down"] + 12 * (late % 8 > 0)
        return with_columns(stream, height=stream.columns["height"] - 12 * late, velocity_down=down)

    found = faults(trimtab.diagnose(changed(without(log, "imu"), fall, "gps")))
    assert {one.source for one in found} == {"gps"}


def test_a_clock_that_runs_slow_is_a_warning_and_blames_no_gyro():
    def slowed(stream):
        stream = with_columns(stream, gps_time=stream.time) if stream.name == "gps" else stream
        return replace(stream, time=stream.time / 1.1)

    diagnosis = trimtab.diagnose(changed(fly("fixed_wing", 80), slowed))
    assert "the autopilot's clock runs 10% slow by GPS time" in diagnosis.warnings
    assert [one for one in diagnosis.findings if one.source == "gyro"] == []


@pytest.mark.parametrize(
    "fault",
    [
        Injection("gyro", "stuck", 0, 58),
        Injection("gyro", "bias", 0.5, 58),
        Injection("baro", "bias", 30, 58),
        Injection("gps position", "bias", 40, 58),
        Injection("mag", "bias", 0.4, 58),
    ],
    ids=str,
)
def test_a_fault_in_the_last_two_seconds_has_its_onset(log, fault):
    found = the_fault(inject(log, fault))
    assert (found.source, found.start) == (fault.source, pytest.approx(58, abs=0.5))


def test_noise_that_the_whole_imu_feels_is_no_fault_of_its_own(log):
    random = np.random.default_rng(0)

    def shake(stream, values):
        return random.normal(values, np.outer(stream.time > 30, [4, 0.5]))

    diagnosis = trimtab.diagnose(transformed(log, "imu", ("accel_y", "gyro_x"), shake))
    assert [one for one in faults(diagnosis) if one.source in ("accel", "gyro")] == []


def test_a_short_window_or_a_few_samples_raise_nothing(log):
    for seconds, stride in ((4, 1), (11, 1), (25, 1), (60, 12)):
        cut = changed(log, lambda one, s=seconds: rows(one, one.time < s))
        assert (
            faults(
                trimtab.diagnose(
                    changed(cut, lambda one, k=stride: rows(one, slice(None, None, k)))
                )
            )
            == []
        )
