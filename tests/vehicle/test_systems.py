"""The supply, the radio and range finders; and all the systems on real, short and absurd data."""

import json
from dataclasses import replace

import numpy as np
import pytest

import trimtab
from tests.vehicle.airframes import changed, rows, with_columns
from tests.vehicle.systems import (
    ALOFT,
    FLIGHT,
    TIME,
    checked,
    gist,
    log_of,
    noise,
    ramp,
    sources,
    stream,
)
from tests.vehicle.wings import circuit
from trimtab.frames import plain

CUT = replace(FLIGHT, end=TIME[-1], landed=False)
HEIGHT = 12 * (ramp(10, 8) - ramp(110, 10))


def board(dip=0.0, servos=5.5, **kind):
    return log_of(stream("board", voltage=5 + noise(0.02) - dip, servo_voltage=servos), **kind)


def link(*changes):
    return log_of(stream("link", [0, *changes], lost=np.arange(len(changes) + 1) % 2))


def ranged(distance, speed=0.0, baro=0.0):
    north = 48 + speed * TIME / 111_230
    gps = stream("gps", latitude=north, longitude=11, height=HEIGHT + 500 + noise(0.2), fix=3)
    height = stream("baro", height=HEIGHT + baro + noise(0.3, 1))
    finder = stream("range", distance=distance + noise(0.01, 2))
    return log_of(gps, height, finder, stream("landed", landed=~ALOFT))


@pytest.mark.parametrize(
    ("dip", "severity"), [(0.2, None), (0.55, "notice"), (0.9, "fault"), (-1.0, "fault")]
)
def test_the_supply_is_held_to_the_autopilots_limits(dip, severity):
    results = checked(board(dip * (np.abs(TIME - 61) < 1)))
    assert [one.severity for one in results.known()] == [severity] * bool(severity)
    assert all(one.start == pytest.approx(60, abs=0.4) for one in results.known())
    assert results.margins["supply"].value == pytest.approx(5 - max(dip, 0), abs=0.06)


def test_one_wild_sample_of_the_supply_is_nothing():
    assert gist(checked(board(5.0 * (np.arange(len(TIME)) == 600)))) == []


@pytest.mark.parametrize("dip", [5.0, 1.7])
def test_a_board_that_does_not_measure_its_supply_is_not_checked(dip):
    assert (gist(results := checked(board(dip))), sources(results)) == ([], set())


def test_a_log_that_stops_in_the_air_is_a_notice_unless_the_supply_was_failing():
    assert gist(checked(board(), CUT)) == [("power", "dropout", "notice")]
    assert gist(checked(board(0.6 * ramp(129, 0.5)), CUT)) == [("power", "sag", "fault")]
    assert gist(checked(board(), replace(CUT, end=CUT.end + 0.1))) == []  # It is still flying.


def test_the_servo_rail_matters_on_a_wing():
    servos = 5.5 - 4 * (TIME > 60)
    assert gist(checked(board(servos=servos, vehicle="fixed_wing"))) == [("power", "sag", "fault")]
    assert gist(checked(board(servos=servos))) == []


def test_a_lost_link_has_its_span_and_its_length():
    (found,) = checked(link(50, 58)).known()
    assert (found.source, found.severity, found.unit) == ("radio", "fault", "s")
    assert (found.start, found.end, found.size) == pytest.approx((50, 58, 8), abs=0.3)
    assert checked(link(50)).known()[0].end is None


def test_a_link_that_is_lost_for_a_moment_on_the_ground_or_throughout():
    assert gist(checked(link(50.01, 50.05))) == [("radio", "dropout", "notice")]
    assert gist(checked(link(2, 8, 122))) == []
    assert (gist(results := checked(link(1))), sources(results)) == ([], set())


@pytest.mark.parametrize(
    "log",
    [
        ranged(HEIGHT),
        ranged(HEIGHT - 7 * (np.abs(TIME - 60) < 10), speed=3),
        ranged(HEIGHT, baro=9.0 * (TIME > 60)),
        ranged(np.where(HEIGHT < 8, HEIGHT, np.nan)),
        ranged(np.where(HEIGHT > 5, HEIGHT, np.nan)),
    ],
    ids=["level ground", "over a roof", "a wrong barometer", "out of range", "under its range"],
)
def test_a_sound_range_finder_is_not_blamed(log):
    assert (gist(results := checked(log)), sources(results)) == ([], {"range"})


def test_a_range_finder_that_steps_in_a_hover_or_sees_its_own_leg():
    (found,) = checked(ranged(HEIGHT - 6 * (np.abs(TIME - 70) < 10))).known()
    assert (found.kind, found.severity) == ("bias", "fault")
    assert (found.start, found.end, found.size) == pytest.approx((60, 80, -6), abs=1.5)
    assert gist(checked(ranged(0.3, speed=3))) == [("range", "stuck", "fault")]


@pytest.mark.parametrize(("offset", "onset"), [(6 * (TIME > 60), 60), (6, 10)])
def test_an_offset_that_terrain_would_excuse_shows_at_the_landing(offset, onset):
    (found,) = checked(ranged(HEIGHT + offset, speed=3)).known()
    assert (found.kind, found.severity, found.end) == ("bias", "fault", None)
    assert (found.start, found.size) == pytest.approx((onset, 6), abs=0.5)


def test_a_range_finder_at_the_end_of_its_reach_is_a_notice():
    (found,) = checked(ranged(np.minimum(HEIGHT, 4))).known()
    assert (found.severity, "RNGFND1_MAX" in found.advice) == ("notice", True)


@pytest.fixture(scope="module")
def equipped():
    """A wing with every stream that these checks read."""
    log, load = circuit(40), 10 + np.sin(TIME) * ALOFT
    more = (
        stream("battery", voltage=16 - load / 20, current=load, cells=4),
        stream("board", voltage=5 + noise(0.01), servo_voltage=5.5),
        stream("vibration", level_x=3, level_y=3, level_z=9 + noise(1), metric=3, clips=0),
        stream("range", distance=30 + noise(0.1)),
        stream("link", [0], lost=0),
    )
    return replace(log, streams=(*log.streams, *more))


SPOILS = {
    "absent": lambda _: None,
    "one sample": lambda one: rows(one, slice(1)),
    "slow": lambda one: rows(one, slice(None, None, 60)),
    "ends early": lambda one: rows(one, one.time < 12),
    "begins late": lambda one: rows(one, one.time > 34.7),
    **{
        name: lambda one, make=make: with_columns(
            one, **{key: make(one.time) for key in one.columns}
        )
        for name, make in {
            "zero": np.zeros_like,
            "NaN": lambda time: time * np.nan,
            "negative": lambda time: -1 - time,
            "wild": lambda time: noise(1, 3, time) * 10 ** noise(3, 4, time),
        }.items()
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spoil", SPOILS)
def test_no_stream_however_bad_and_no_hop_however_short_breaks_a_check(equipped, spoil):
    for name in {one.name for one in equipped.streams} - {"armed", "landed"}:
        log = changed(equipped, SPOILS[spoil], name)
        for end, crash in ((10.0, "fell"), (11.0, ""), (14.0, ""), (35.0, "")):
            results = checked(log, replace(FLIGHT, end=end, landed=not crash, crash=crash))
            json.dumps(plain([*results.known(), *results.margins.values()]))
            assert all(np.isfinite(one.value) for one in results.margins.values())
            assert all(0 <= one.start <= end for one in results.known())


@pytest.mark.parametrize(
    ("name", "source", "start", "within"),
    [
        ("real/erle-a_11.bin.gz", "vibration", 232, 2),
        ("real/px4rs-wing_01.ulg.gz", "vibration", 200, 11),
        ("real/flugdrohne_12.ulg.gz", "battery", 290, 7),
        ("real/jburdy_01.bin.gz", "radio", 268.4, 0.5),
        ("simulated/s019.bin.gz", "vibration", 101.9, 1),
        ("simulated/s021.bin.gz", "control", 106.6, 1),
        ("simulated/s045.bin.gz", "thrust", 98.3, 1),
        ("simulated/s059.bin.gz", "airspeed", 99.4, 1),
    ],
)
def test_a_labelled_fault_is_found_with_its_evidence(corpus, name, source, start, within):
    diagnosis = trimtab.diagnose(corpus / name)
    place, found = next(
        (place, one)
        for place, one in enumerate(diagnosis.findings)
        if (one.source, one.severity) == (source, "fault")
    )
    assert found.start == pytest.approx(start, abs=within)
    assert found.description
    assert any(place in one.findings for one in diagnosis.evidence)
