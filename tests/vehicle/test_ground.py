"""Sensors off the air, those that are not in use, and each kind of vehicle."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import trimtab
from benchmarks import standing
from benchmarks.inject import Injection, inject
from benchmarks.standing import FIELD, FORCE, transformed
from tests.vehicle.airframes import DOWN, changed, faults, fly, with_columns
from tests.vehicle.airframes import FIELD as EARTH
from tests.vehicle.copter import Copter
from trimtab.logs import Log, Stream
from trimtab.vehicle.sources import SOURCES

RATE, QUATERNION = ("gyro_x", "gyro_y", "gyro_z"), ("q_x", "q_y", "q_z", "q_w")


def bench(turning=0.0, **info):
    """A minute on a slope, with the motors run up from 20 to 40 s. It may be on a turntable."""
    random, time = np.random.default_rng(0), np.arange(0, 60, 0.02)
    body = Rotation.from_euler("z", turning * time[:, None]) * Rotation.from_euler("x", 0.2)
    ones = np.ones((len(time), 1))

    def stream(name, columns, values, noise, every):
        values = random.normal(values, noise)[::every]
        return Stream(name, time[::every], dict(zip(columns, values.T, strict=True)))

    felt = np.hstack([body.inv().apply(-DOWN), body.inv().apply([0, 0, turning])])
    fix = ("latitude", "longitude", "height", "fix", "horizontal_accuracy", "vertical_accuracy")
    current = np.interp(time, [20, 24, 36, 40], [0, 40, 40, 0])[:, None]
    streams = (
        stream("imu", (*FORCE, *RATE), felt, [0.05] * 3 + [0.003] * 3, 1),
        stream("baro", ["height"], 0 * ones, 0.2, 5),
        stream("gps", fix, ones * [48, 11, 500, 3, 1, 1], [1e-6, 1e-6, 0.2, 0, 0, 0], 10),
        stream("mag", FIELD, body.inv().apply(EARTH), 0.003, 5),
        stream("attitude", QUATERNION, body.as_quat(), 0, 5),
        stream("battery", ["current"], current, 0.1, 5),
    )
    return Log("bench", "dataflash", streams, info={"vehicle": "multirotor", **info})


def gist(diagnosis):
    found = (one for one in diagnosis.findings if one.source in SOURCES)
    return [(one.source, one.kind, one.severity) for one in found]


@pytest.mark.parametrize("turning", [0.0, 0.1])
def test_a_sound_bench_run_is_checked_and_never_healthy(turning):
    diagnosis = trimtab.diagnose(bench(turning))
    assert (diagnosis.verdict, diagnosis.findings) == ("inconclusive", ())
    assert set(diagnosis.checked) == set(SOURCES)
    with pytest.raises(trimtab.TrimtabError, match="no flight was found, so there is no estimate"):
        diagnosis.estimate()


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        (Injection("gyro", "bias", 0.05, 0, axis=1), "bias"),
        (Injection("gyro", "bias", -0.05, 30, axis=2), "bias"),
        (Injection("accel", "bias", 1.5, 0, axis=2), "bias"),
        (Injection("baro", "bias", 10, 30), "bias"),
        (Injection("gps position", "bias", 20, 30), "bias"),
        (Injection("baro", "stuck", 0, 30), "stuck"),
        (Injection("mag", "dropout", 0, 30), "dropout"),
    ],
    ids=str,
)
def test_a_sensor_that_is_wrong_at_rest_is_a_fault(fault, kind):
    diagnosis = trimtab.diagnose(inject(bench(), fault))
    (found,) = diagnosis.findings
    assert (diagnosis.verdict, found.source, found.kind) == ("fault", fault.source, kind)
    assert found.start == pytest.approx(fault.start, abs=2)
    if kind == "bias":
        assert found.size == pytest.approx(fault.size, rel=0.1)
        assert "at rest" in found.description
        assert any(one.findings == (0,) for one in diagnosis.evidence)


def test_one_wild_barometer_reading_is_a_notice_and_two_are_a_fault():
    one, other = (Injection("baro", "bias", 900, at, at + 0.1) for at in (10.05, 30.05))
    assert gist(trimtab.diagnose(inject(bench(), one))) == [("baro", "spike", "notice")]
    assert gist(trimtab.diagnose(inject(bench(), one, other))) == [("baro", "spike", "fault")]


def test_a_tied_down_run_gives_the_interference_for_each_ampere():
    (found,) = faults(trimtab.diagnose(standing.pulled_compass(bench(), [0, 0.003, -0.004])))
    assert (found.kind, found.size) == ("interference", pytest.approx(0.005, rel=0.05))
    assert found.start == pytest.approx(21, abs=1)


def with_spare(log, name, **columns):
    """With a further instance of a sensor, which reads as the first does."""
    first, *_ = streams = [one for one in log.streams if one.name == name]
    spare = replace(with_columns(first, **columns), instance=len(streams))
    return replace(log, streams=(*log.streams, spare))


def test_a_strange_field_on_the_bench_is_a_fault_only_if_a_spare_clears_the_site():
    def offset(log):
        return transformed(log, "mag", FIELD, lambda _, field: field + np.array([0, 0, 0.27]))

    assert gist(trimtab.diagnose(offset(bench()))) == [("mag", "bias", "notice")]
    assert gist(trimtab.diagnose(offset(with_spare(bench(), "mag")))) == [("mag", "bias", "fault")]


def test_two_spares_show_a_turned_compass_on_the_bench():
    log = standing.turned_compass(with_spare(with_spare(bench(), "mag"), "mag"), (0, 0, 90))
    (found,) = trimtab.diagnose(log).findings
    assert (found.instance, found.kind, found.size, found.severity) == (0, "rotation", 90, "fault")


def test_the_ground_after_a_landing_is_checked_but_not_that_after_a_crash():
    for copter, expected in ((Copter(), [("gyro", "bias", "fault")]), (Copter(motor=1), [])):
        log = copter.log()
        (flight,) = trimtab.diagnose(log).flights
        (imu,) = (one for one in log.streams if one.name == "imu")
        still = np.arange(imu.time[-1] + 0.02, imu.time[-1] + 10, 0.02)
        noise = np.random.default_rng(0).normal(0, 0.003, (6, len(still)))
        values = dict(
            zip((*FORCE, *RATE), noise + np.array([[0, 0, -9.8, 0.2, 0, 0]]).T, strict=True)
        )
        longer = {name: np.append(imu.columns[name], values[name]) for name in values}
        stream = Stream("imu", np.append(imu.time, still), longer)
        diagnosis = trimtab.diagnose(changed(log, lambda _, new=stream: new, "imu"))
        assert gist(diagnosis) == expected
        assert all(one.start > flight.end for one in faults(diagnosis) if one.source == "gyro")


def flagged(log, name, *spans):
    """Each instance is in use between its pair of times."""

    def flag(stream):
        start, end = spans[stream.instance]
        return with_columns(stream, in_use=1.0 * ((stream.time >= start) & (stream.time < end)))

    return changed(log, flag, name)


@pytest.mark.parametrize(
    ("spans", "in_use", "severity"),
    [
        (((0, 99), (0, 0)), True, "fault"),
        (((0, 30), (30, 99)), True, "fault"),  # The autopilot drops it as it fails.
        (((0, 0), (0, 99)), False, "notice"),
    ],
)
def test_a_sensor_that_is_not_in_use_is_at_most_a_notice(spans, in_use, severity):
    log = flagged(with_spare(fly("multirotor", 60), "baro"), "baro", *spans)
    diagnosis = trimtab.diagnose(inject(log, Injection("baro", "bias", 15, 30)))
    (found,) = (one for one in diagnosis.findings if one.source == "baro")
    assert (found.instance, found.in_use, found.severity) == (0, in_use, severity)
    assert ("was not using this sensor" in found.advice) != in_use


def test_the_compass_in_use_is_checked_closely_though_the_first_is_bad():
    log = flagged(with_spare(fly("multirotor", 60), "mag"), "mag", (0, 0), (0, 99))
    log = inject(
        standing.turned_compass(log, (0, 0, 90)), Injection("mag", "bias", 0.15, 30, instance=1)
    )
    found = [one for one in trimtab.diagnose(log).findings if one.source == "mag"]
    assert [(one.instance, one.kind, one.severity, one.in_use) for one in found] == [
        (0, "rotation", "notice", False),
        (1, "bias", "fault", True),
    ]


@pytest.mark.parametrize("instance", [0, 1])
def test_of_two_blended_receivers_the_one_that_fails_is_named(instance):
    log = flagged(with_spare(fly("multirotor", 60), "gps"), "gps", (0, 99), (0, 99))
    step = Injection("gps position", "bias", 40, 30, instance=instance)
    for spoilt in (inject(log, step), standing.late(log, "gps", 3, instance)):
        (found,) = faults(trimtab.diagnose(spoilt))
        assert (found.source, found.instance, found.in_use) == ("gps", instance, True)


def test_records_that_were_all_damaged_are_not_said_to_be_absent():
    log = changed(fly("multirotor", 30), lambda _: None, "gps")
    diagnosis = trimtab.diagnose(replace(log, info={**log.info, "dropped": "gps"}))
    assert {one.source: one.reason for one in diagnosis.not_checked}[
        "gps"
    ] == "all its records are damaged"


def test_a_tailsitter_is_checked_with_its_imu_on_end():
    upright, log = Rotation.from_euler("y", 90, degrees=True), fly("multirotor", 60)
    for name, columns in (("imu", FORCE), ("imu", RATE), ("mag", FIELD)):
        log = transformed(log, name, columns, lambda _, values: upright.inv().apply(values))
    log = transformed(
        log, "attitude", QUATERNION, lambda _, q: (Rotation.from_quat(q) * upright).as_quat()
    )
    log = replace(log, info={"vehicle": "vtol", "subtype": "tailsitter"})
    diagnosis = trimtab.diagnose(log)
    assert (gist(diagnosis), set(SOURCES) <= set(diagnosis.checked)) == ([], True)
    assert [one.ending for one in diagnosis.flights] == ["in flight"]
    (found,) = faults(trimtab.diagnose(inject(log, Injection("accel", "bias", 1.5, 30))))
    assert (found.source, found.channel) == ("accel", "x")


@pytest.mark.parametrize("kind", ["rover", "boat"])
def test_a_vehicle_on_the_surface_has_its_sensors_checked_under_way(kind):
    log = replace(fly("multirotor", 60), info={"vehicle": "other", "subtype": kind})
    sound = trimtab.diagnose(log)
    assert (sound.verdict, sound.flights, gist(sound)) == ("inconclusive", (), [])
    assert set(sound.checked) == {*SOURCES, "vibration"}
    assert {one.source: one.reason for one in sound.not_checked}[
        "motor"
    ] == f"a {kind} does not fly"
    (found,) = faults(trimtab.diagnose(inject(log, Injection("gps position", "bias", 20, 30))))
    assert (found.source, found.start) == ("gps", pytest.approx(30, abs=1))


def test_a_submarines_barometer_and_gps_are_not_held_to_an_aircrafts():
    log = inject(bench(vehicle="other", subtype="submarine"), Injection("baro", "drift", -50, 10))
    diagnosis = trimtab.diagnose(inject(log, Injection("gps height", "dropout", 0, 10)))
    assert (diagnosis.findings, set(diagnosis.checked)) == ((), {"accel", "gyro", "mag"})
    assert "depth" in {one.source: one.reason for one in diagnosis.not_checked}["baro"]


def test_two_gyros_that_agree_on_a_steady_turn_are_both_sound():
    log = changed(bench(turning=0.1), lambda _: None, "mag")
    assert gist(trimtab.diagnose(log)) == [("gyro", "bias", "fault")]
    assert gist(trimtab.diagnose(with_spare(log, "imu"))) == []


@pytest.mark.parametrize(("resistance", "verdict"), [(0.02, "inconclusive"), (0.14, "fault")])
def test_a_run_up_on_the_bench_tries_the_battery(resistance, verdict):
    log = changed(
        bench(),
        lambda one: with_columns(one, voltage=16.6 - resistance * one.columns["current"]),
        "battery",
    )
    (battery,) = (one for one in log.streams if one.name == "battery")
    throttle = Stream("thrust_demand", battery.time, {"thrust": battery.columns["current"] / 80})
    diagnosis = trimtab.diagnose(replace(log, streams=(*log.streams, throttle)))
    assert (diagnosis.verdict, "battery" in diagnosis.checked) == (verdict, True)
    assert {one.source for one in faults(diagnosis)} <= {"battery"}
