"""The flight model on simulated aircraft, whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import trimtab
from benchmarks import trials
from benchmarks.inject import Injection, glitches, inject
from tests.vehicle.airframes import changed, faults, fly, found_in, rows, unchecked, with_columns
from tests.vehicle.copter import Copter
from trimtab.vehicle import constants
from trimtab.vehicle.navigation.inertial import first_alignment, integrate
from trimtab.vehicle.navigation.levels import measure
from trimtab.vehicle.recording import recordings
from trimtab.vehicle.sources import SOURCES


@pytest.fixture(scope="module")
def log():
    return fly("multirotor", 80)


def without(log, *names):
    return changed(log, lambda one: None if one.name in names else one)


def spoiled(log, name, change, *columns, start=40):
    def spoil(stream):
        late = stream.time >= start
        values = {key: stream.columns[key] for key in columns}
        new = {key: np.where(late, change(old, late), old) for key, old in values.items()}
        return with_columns(stream, **new)

    return changed(log, spoil, name)


def the_fault(log):
    (fault,) = faults(trimtab.diagnose(log))
    return fault


@pytest.mark.parametrize("vehicle", ["fixed_wing", "multirotor"])
@pytest.mark.parametrize("absent", [(), ("attitude",), ("attitude", "mag"), ("gps",), ("baro",)])
def test_a_healthy_flight_has_no_finding_whatever_is_logged(vehicle, absent):
    diagnosis = trimtab.diagnose(without(fly(vehicle, 80, seed=1), *absent))
    assert found_in(diagnosis) == []
    assert set(unchecked(diagnosis)) == {*absent, "motor"} - {"attitude"}


@pytest.mark.parametrize("row", [*trials.STEPS, *trials.OTHERS, trials.PAIRS])
def test_each_fault_of_the_scorecard_is_found_in_a_fixed_wing(row):
    host = trials.Host(fly("fixed_wing", 80), 0, 80, 0, frozenset(SOURCES), True)
    right, found = trials.run(host, trials.draw(row, host, np.random.default_rng(len(row))))
    assert right, found


@pytest.mark.parametrize(
    "fault",
    [
        Injection("baro", "bias", 500, 40),
        Injection("gps position", "bias", -5000, 40),
        Injection("accel", "bias", 9, 40),
        Injection("gyro", "bias", 0.6, 40, axis=1),
        Injection("mag", "bias", -1, 40, axis=2),
    ],
    ids=str,
)
def test_a_gross_fault_is_still_one_finding(log, fault):
    found = the_fault(inject(log, fault))
    assert (found.source, found.kind, found.end) == (fault.source, "bias", None)
    assert found.size == pytest.approx(fault.size, rel=0.05)


def test_a_glitch_is_told_from_a_lasting_failure_and_a_puff_is_a_notice(log):
    glitch = the_fault(inject(log, Injection("baro", "bias", 30, 40, 40.3)))
    assert (glitch.kind, glitch.end) == ("spike", pytest.approx(40.3, abs=0.3))
    (puff,) = found_in(trimtab.diagnose(inject(log, Injection("baro", "bias", 11, 40, 40.15))))
    assert (puff.kind, puff.severity) == ("spike", "notice")


def test_a_sensor_that_wanders_in_and_out_is_one_finding(log):
    steps = [Injection("gps height", "bias", 25 + t % 7, t, t + 2.5) for t in range(20, 65, 5)]
    found = the_fault(inject(log, *steps))
    assert (found.source, found.wanders) == ("gps", True)
    assert (found.start, found.end) == pytest.approx((20, 62.5), abs=1.5)


@pytest.mark.parametrize(
    ("duration", "count", "targets"),
    [(60, 3, ["baro"]), (240, 12, ["gps position"]), (240, 12, ["accel"]), (480, 24, None)],
)
def test_each_of_many_glitches_is_a_finding(duration, count, targets):
    written = glitches(0, duration, count, np.random.default_rng(count), *filter(None, [targets]))
    found = faults(trimtab.diagnose(inject(fly("multirotor", duration), *written)))
    assert [one.source for one in found] == [one.source for one in written]
    assert_allclose(
        [(one.start, one.end) for one in found], [(one.start, one.end) for one in written], atol=1
    )
    assert_allclose([one.size for one in found], [one.size for one in written], rtol=0.25)


@pytest.mark.parametrize(
    "fault",
    [
        Injection("baro", "bias", 20, 100),
        Injection("baro", "bias", 20, 50, 240),
        Injection("accel", "bias", 2, 50),
        Injection("accel", "bias", 2, 50, 240),
        Injection("gps position", "bias", 40, 110, 115),
        Injection("gps position", "bias", 40, 147, 153),
        Injection("mag", "dropout", 0, 120, 200),
    ],
    ids=str,
)
def test_a_fault_is_one_finding_wherever_a_long_flight_is_cut(monkeypatch, fault):
    monkeypatch.setattr(constants, "MOST_STEPS", 600)  # Two pieces, which meet at 150 s.
    diagnosis = trimtab.diagnose(inject(fly("multirotor", 300), fault))
    (found,) = faults(diagnosis)
    assert (found.source, found.start) == (fault.source, pytest.approx(fault.start, abs=1))
    assert found.end == (fault.end and pytest.approx(fault.end, abs=1))
    (stream,) = diagnosis.estimate().streams
    assert 0 < np.diff(stream.time).min() <= np.diff(stream.time).max() < 0.41


def test_each_of_many_dropouts_is_a_finding():
    written = [Injection("mag", "dropout", 0, t, t + 5) for t in range(10, 110, 20)]
    found = faults(trimtab.diagnose(inject(fly("multirotor", 120), *written)))
    assert_allclose([one.start for one in found], [one.start for one in written], atol=0.5)


@pytest.mark.parametrize(
    ("name", "column", "size", "source"),
    [
        ("baro", "height", 4, "baro"),
        ("mag", "field_x", 0.15, "mag"),
        ("imu", "accel_y", 6, "accel"),
    ],
)
def test_noise_that_grows_does_not_excuse_itself(log, name, column, size, source):
    random = np.random.default_rng(3)
    found = the_fault(spoiled(log, name, lambda v, _: random.normal(v, size), column))
    assert (found.source, found.kind) == (source, "noise")
    assert (found.start, found.size) == (pytest.approx(40, abs=2), pytest.approx(size, rel=0.25))


def test_a_frozen_channel_does_not_make_the_rest_of_its_flight_look_noisy(log):
    random = np.random.default_rng(3)
    shaken = spoiled(log, "imu", lambda v, _: random.normal(v, 4), "accel_z", start=0)
    assert the_fault(inject(shaken, Injection("accel", "stuck", 0, 40, axis=2))).kind == "stuck"


@pytest.mark.parametrize("name", ["gps", "mag"])
def test_a_frozen_device_is_one_finding_in_all_its_channels(log, name):
    columns = next(one.columns for one in log.streams if one.name == name)
    found = the_fault(spoiled(log, name, lambda v, late: v[late][0], *columns))
    assert (found.source, found.kind, found.end) == (name, "stuck", None)
    assert len(found.channel.split(", ")) == (6 if name == "gps" else 3)


def test_clipping_gives_its_limit(log):
    found = the_fault(spoiled(log, "imu", lambda v, _: np.clip(v, -10.2, 10.2), "accel_z"))
    assert (found.source, found.kind, found.size) == ("accel", "clipping", 10.2)


@pytest.mark.parametrize("target", ["baro", "gps height", "mag"])
def test_samples_that_stop_are_a_dropout_and_never_stuck(log, target):
    fault = Injection(target, "dropout", 0, 40, 55)
    found = the_fault(inject(log, fault))
    assert (found.source, found.kind) == (fault.source, "dropout")
    assert (found.start, found.end) == pytest.approx((40, 55), abs=0.5)


@pytest.mark.parametrize("absent", [(), ("attitude",)])
def test_a_pause_of_all_logging_blames_nothing(log, absent):
    paused = changed(without(log, *absent), lambda one: rows(one, abs(one.time - 43) > 3))
    assert found_in(trimtab.diagnose(paused)) == []


def test_the_second_of_three_imus_is_named():
    fault = Injection("accel", "bias", 2, 20, instance=1)
    (found,) = found_in(trimtab.diagnose(inject(fly("multirotor", 60, imus=3), fault)))
    assert (found.source, found.instance, found.severity) == ("accel", 1, "fault")
    assert (found.start, found.size) == pytest.approx((20, 2), abs=0.3)


def test_the_first_of_three_imus_does_not_cast_blame_on_the_others():
    (found,) = found_in(
        trimtab.diagnose(inject(fly("multirotor", 60, imus=3), Injection("gyro", "bias", 0.06, 20)))
    )
    assert (found.source, found.instance) == ("gyro", 0)


@pytest.mark.parametrize(
    ("name", "columns", "value"),
    [
        ("mag", ("field_x", "field_y", "field_z"), 0),
        ("baro", ("height",), np.nan),
        ("gps", ("fix",), 1),
    ],
)
def test_a_source_with_nothing_to_say_is_not_checked(log, name, columns, value):
    diagnosis = trimtab.diagnose(spoiled(log, name, lambda v, _: value, *columns, start=-1))
    assert faults(diagnosis) == []
    assert list(unchecked(diagnosis)) == [name, "motor"]


def test_each_run_of_the_clock_is_checked_by_itself(log):
    second = inject(fly("multirotor", 60, seed=2), Injection("baro", "bias", -12, 30))
    streams = (*log.streams, *(replace(one, segment=1) for one in second.streams))
    found = the_fault(replace(log, streams=streams))
    assert (found.source, found.segment, found.start) == ("baro", 1, pytest.approx(30, abs=0.5))


def test_a_fault_that_outlasts_a_landing_is_one_finding():
    first, second = Copter().log(), Copter(seed=1).log()
    streams = []
    for one, other in zip(first.streams, second.streams, strict=True):
        columns = {name: np.append(one.columns[name], other.columns[name]) for name in one.columns}
        time = np.append(one.time, other.time + first.streams[0].time[-1] + 0.1)
        streams.append(replace(one, time=time, columns=columns))
    twice = inject(replace(first, streams=tuple(streams)), Injection("baro", "dropout", 0, 15))
    diagnosis = trimtab.diagnose(twice)
    assert [one.name for one in diagnosis.phases].count("airborne") == 2
    assert [(one.kind, one.end) for one in faults(diagnosis)] == [("dropout", None)]


def test_a_vehicle_that_is_never_armed_has_no_flight(log):
    diagnosis = trimtab.diagnose(
        changed(log, lambda one: with_columns(one, armed=np.zeros(1)), "armed")
    )
    assert (diagnosis.verdict, diagnosis.flights, diagnosis.findings) == ("inconclusive", (), ())
    assert "no flight was found in this log" in diagnosis.warnings


@pytest.mark.parametrize("delay", [0.05, 0.35])
def test_the_delay_of_gps_is_read_from_the_log(delay):
    (recording,) = recordings(fly("multirotor", 120, gps_delay=delay))
    inertial = integrate(recording["accel"], recording["gyro"], np.arange(1, 119, 0.2), 0.2)
    levels, _ = measure(recording, inertial, first_alignment(recording, inertial))
    assert levels.delay["velocity"] == pytest.approx(delay, abs=0.05)


def test_the_estimate_is_that_of_the_flight_without_its_fault(log):
    (sound,) = trimtab.diagnose(log).estimate().streams
    (mended,) = (
        trimtab.diagnose(inject(log, Injection("gps position", "bias", 40, 40))).estimate().streams
    )
    assert_allclose(mended.columns["position_north"], sound.columns["position_north"], atol=1.5)
    assert_allclose(mended.columns["velocity_north"], 9 * np.sin(mended.time / 3), atol=0.3)
