"""Sensors as they fail in real logs, and real logs altered as their owners' have been."""

import numpy as np
import pytest

import trimtab
from benchmarks import standing
from benchmarks.inject import Injection, inject
from benchmarks.standing import FIELD, transformed
from tests.vehicle.airframes import changed, faults, rows
from trimtab.vehicle.sources import SOURCES


def sensor_faults(log):
    return [one for one in faults(trimtab.diagnose(log)) if one.source in SOURCES]


@pytest.mark.parametrize("lag", [2.5, 6])
def test_a_late_gps_is_not_put_down_to_the_imu(flights, lag):
    log = standing.late(trimtab.read_log(flights / "ardupilot/quad_96.bin"), "gps", lag)
    (found,) = (one for one in sensor_faults(log) if one.source != "mag")
    assert (found.source, found.kind, found.size) == ("gps", "delay", pytest.approx(lag, abs=0.3))


def test_a_turned_compass_is_named_beside_its_spares(flights):
    log = trimtab.read_log(flights / "ardupilot/quad_108.bin")
    turned = transformed(log, "mag", FIELD, lambda _, field: field[:, [1, 0, 2]] * [-1, 1, 1])
    (found,) = sensor_faults(turned)
    assert (found.source, found.instance, found.kind, found.size) == ("mag", 0, "rotation", 90)
    assert "yaw 270°" in found.advice


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((f"flugdrohne_{number:02}.ulg", {"mag"}) for number in range(8, 12)),
        ("erle-a_13.bin", {"gyro"}),
        ("erle-a_14.bin", {"gyro"}),
        ("pxf-bench_01.bin", {"accel", "baro"}),
        ("flugdrohne_13.ulg", set()),  # Its bad compass is not in use.
        ("erle-plane_01.bin", set()),  # Its clock runs slow.
        ("pxf-ca_05.bin", {"gps"}),  # It climbs hard with no fix, and its barometer is sound.
    ],
)
def test_what_is_wrong_from_the_start_or_at_rest_is_named(corpus, name, expected):
    assert {one.source for one in sensor_faults(corpus / "real" / f"{name}.gz")} == expected


def test_a_tied_down_test_shows_the_pull_of_the_current(flights):
    """The field falls from 0.48 to 0.25 gauss at some 150 A."""
    diagnosis = trimtab.diagnose(flights / "ardupilot/hop_v4_7.bin")
    (found,) = (one for one in faults(diagnosis) if one.source in SOURCES)
    assert (diagnosis.verdict, found.kind, found.unit) == ("fault", "interference", "gauss/A")
    assert found.size == pytest.approx(0.23 / 150, rel=0.25)


def test_a_gps_height_that_runs_away_is_not_put_down_to_the_barometer(corpus):
    (found,) = (
        one for one in sensor_faults(corpus / "real/jburdy_01.bin.gz") if one.source != "mag"
    )
    assert (found.source, found.size) == ("gps", pytest.approx(-100, abs=10))
    assert found.start == pytest.approx(435.5, abs=1.5)


@pytest.mark.parametrize("flags", ["kept", "unknown"])
def test_a_cut_never_makes_a_spares_error_more_severe(flights, flags):
    log = trimtab.read_log(flights / "ardupilot/motor_loss.bin")
    if flags == "unknown":
        log = standing.rewritten(log, "imu", lambda one: {"in_use": np.nan * one.time}, 2)
    for end in (108, 120, 133, np.inf):
        cut = changed(log, lambda one, end=end: rows(one, one.time < end))
        found = [one for one in trimtab.diagnose(cut).findings if one.source == "accel"]
        assert {(one.instance, one.severity) for one in found} == {(2, "notice")}
    assert found[0].size == pytest.approx(9, abs=1)
    assert "It is a spare" in found[0].advice


@pytest.mark.parametrize(("name", "stride"), [("octo_a", 2), ("octo_b", 2), ("octo_b", 4)])
def test_an_imu_thinned_to_the_rotors_frequency_has_no_fault(flights, name, stride):
    def thin(stream):
        return stream if stream.instance else rows(stream, slice(None, None, stride))

    log = changed(trimtab.read_log(flights / f"px4/{name}.ulg"), thin, "imu")
    assert sensor_faults(log) == []


def test_spare_gyros_witness_the_yaw_gyro_beside_a_faulty_compass(flights):
    log = trimtab.read_log(flights / "ardupilot/quad_108.bin")
    found = sensor_faults(inject(log, Injection("gyro", "bias", 0.05, 2185, axis=2)))
    assert [(one.source, one.instance) for one in found] == [("mag", 0), ("gyro", 0)]
