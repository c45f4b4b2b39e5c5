"""The flight model, and the rocket examples, on real logs."""

import json

import numpy as np
import pytest

import trimtab
from benchmarks import trials
from benchmarks.inject import Injection, inject
from benchmarks.labelled import agrees, faults_of, labelled_logs
from tests.vehicle.airframes import changed, faults, rows, unchecked
from trimtab.vehicle.sources import SOURCES


@pytest.fixture(scope="module")
def results(flights):
    return {log.files[0].name: (log, log.diagnose()) for log in labelled_logs(flights)}


def test_every_label_is_borne_out(results):
    judged = {name: agrees(*pair) for name, pair in results.items()}
    assert [name for name, agreed in judged.items() if agreed is False] == []
    assert list(judged.values()).count(True) >= 23


@pytest.mark.parametrize(
    ("name", "source", "kind", "start", "within"),
    [
        ("gps_height_jump.ulg", "gps", "bias", 70, 2),
        ("clipping_then_crash.ulg", "accel", "clipping", 71.9, 1),
        ("hedy_baro.csv", "baro", "bias", 6.6, 0.5),
        ("prometheus.csv", "baro", "spike", 29.6, 0.1),
    ],
)
def test_a_known_fault_is_the_only_one_in_a_sensor(results, name, source, kind, start, within):
    (found,) = (one for one in faults_of(results[name][1]) if one.source != "control")
    assert (found.source, found.kind, found.start) == (
        source,
        kind,
        pytest.approx(start, abs=within),
    )


def test_a_dropout_is_found_beside_a_poor_gps_height(results):
    first, *others = faults(results["baro_dropout.ulg"][1])
    assert (first.source, first.kind) == ("baro", "dropout")
    assert first.start == pytest.approx(2690, abs=1)
    assert {(one.source, one.channel) for one in others} <= {("gps", "height")}


def test_the_jump_in_gps_height_has_its_size_and_its_evidence(results):
    diagnosis = results["gps_height_jump.ulg"][1]
    (found,) = (one for one in diagnosis.findings if one.source != "power")  # It is at 4.6 V.
    assert (found.channel, found.size) == ("height", pytest.approx(-70, abs=7))
    shown = next(one for one in diagnosis.evidence if one.findings and one.channel == "height")
    assert np.nanmin(shown.read - shown.implied) == pytest.approx(-70, abs=7)


@pytest.mark.parametrize(("name", "when"), [("clipping_then_crash.ulg", 115.8), ("flip.bin", 240)])
def test_an_impact_is_reported(results, name, when):
    diagnosis = results[name][1]
    (impact,) = (one for one in diagnosis.phases if one.name == "impact")
    assert impact.start == pytest.approx(when, abs=1.5)
    assert diagnosis.flights[-1].crash == impact.start
    assert all(one.start < impact.start for one in diagnosis.findings)


def test_a_hard_touchdown_is_no_crash(results):
    assert {one.name for one in results["octo_b.ulg"][1].phases} == {"ground", "airborne"}


def test_what_telemetry_cannot_show_is_listed(results):
    diagnosis = results["plane.tlog"][1]
    assert set(diagnosis.checked) & SOURCES.keys() == {"baro", "gps", "mag"}
    assert all("too slowly" in unchecked(diagnosis)[name] for name in ("accel", "gyro"))


def test_results_are_plain_json_with_no_absolute_position(results):
    for _, diagnosis in results.values():
        json.dumps(diagnosis.to_dict(), allow_nan=False)
        for one in diagnosis.evidence:
            if diagnosis.model == "flight" and one.unit == "m" and np.isfinite(one.read).any():
                assert abs(one.read[np.isfinite(one.read)][0]) < 30


@pytest.mark.parametrize("name", ["px4/octo_b.ulg", "ardupilot/quad_116.bin"])
def test_injected_faults_are_found(flights, name):
    host = trials.host_of(flights / name, compass_sound=name.startswith("px4"))
    random = np.random.default_rng(0)
    drawn = [trials.draw(row, host, random) for row in (*trials.STEPS, *trials.OTHERS)]
    assert [one for one in drawn if one and not trials.run(host, one)[0]] == []


def test_without_gps_a_drifting_barometer_is_no_accelerometer_spike(flights):
    log = trimtab.read_log(flights / "px4/no_gps_fix.ulg")
    (found,) = faults(trimtab.diagnose(inject(log, Injection("baro", "drift", -1, 149))))
    assert (found.source, found.kind, found.size) == ("baro", "drift", pytest.approx(-1, abs=0.3))


@pytest.mark.parametrize("name", ["px4/gps_height_jump.ulg", "ardupilot/compass_77.bin"])
def test_a_cut_and_damaged_file_gives_the_same_source_with_warnings(
    flights, results, tmp_path, name
):
    content = (flights / name).read_bytes()
    third, junk = len(content) // 3, np.random.default_rng(1).bytes(200)
    (tmp_path / "log").write_bytes(content[:third] + junk + content[third + 200 : -third // 2 - 1])
    diagnosis, whole = trimtab.diagnose(tmp_path / "log"), results[name.split("/")[1]][1]
    assert {one.source for one in faults(diagnosis)} == {one.source for one in faults(whole)}
    assert len(diagnosis.warnings) >= len(whole.warnings) + 2


def test_a_pause_in_a_fast_turn_blames_nothing(flights):
    log = trimtab.read_log(flights / "ardupilot/copter_v3_2.bin")
    paused = changed(log, lambda one: rows(one, abs(one.time - 505) > 3))
    assert trimtab.diagnose(paused).verdict == "healthy"
