from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tests.vehicle.airframes import changed, rows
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

CURRENT = ALOFT * (20 + 4 * np.sin(TIME) + 15 * (np.abs(TIME - 40) < 1))
SAG = 0.01  # V a cell for each ampere


def pack(cells=4, full=4.2, used=0.3, lost=0.0, instance=0, **columns):
    """Its open-circuit voltage falls by `used` in the flight, and by `lost` besides."""
    cell = full - used * ramp(10, 110) - lost - SAG * CURRENT + noise(0.005)
    columns = {"voltage": cells * cell, "current": CURRENT + noise(0.2, 1), **columns}
    return stream("battery", instance=instance, **columns)


@pytest.mark.parametrize(
    ("cells", "full"), [*product([1, 2, 3, 4, 5, 6, 8, 10, 12, 14], [4.35, 4.2, 4.0]), (7, 4.2)]
)
def test_a_sound_pack_of_any_size_has_its_lowest_cell_as_its_margin(cells, full):
    results = checked(log_of(pack(cells, full)))
    assert (gist(results), sources(results)) == ([], {"battery"})
    margin = results.margins["battery"]
    assert margin.value == pytest.approx(full - 0.3 - SAG * 23, abs=0.03)
    assert (margin.limit, margin.unit) == (3.2, "V")


def test_a_setting_tells_fourteen_cells_half_used_from_twelve_full_ones():
    half = pack(14, 3.75, 0.05)
    assert checked(log_of(half)).margins["battery"].value == pytest.approx(3.36 * 14 / 12, abs=0.03)
    told = checked(log_of(half, BATT_LOW_VOLT=49.0)).margins["battery"]
    assert told.value == pytest.approx(3.36, abs=0.03)


def test_a_default_setting_that_does_not_fit_the_pack_is_passed_over():
    results = checked(log_of(pack(6), BATT_LOW_VOLT=10.5, MOT_BAT_VOLT_MAX=12.6))
    assert results.margins["battery"].value == pytest.approx(3.67, abs=0.03)


def test_a_pack_that_runs_down_is_first_a_notice_and_then_a_fault():
    log = log_of(pack(used=0.95))
    assert gist(checked(log, replace(FLIGHT, end=90, landed=False))) == [
        ("battery", "depleted", "notice")
    ]
    (found,) = checked(log).known()
    assert (found.kind, found.severity, found.end) == ("depleted", "fault", None)
    assert found.start == pytest.approx(10 + 110 * (4.2 - 3.2 - SAG * 22) / 0.95, abs=4)
    assert found.size == pytest.approx(4.2 - 0.95 - SAG * 22, abs=0.04)
    assert "BATT_LOW_VOLT to 14.0" in found.advice


def test_a_li_ion_pack_is_held_to_its_owners_limit():
    results = checked(log_of(pack(used=0.85), BATT_LOW_VOLT=11.2))
    assert (gist(results), results.margins["battery"].limit) == ([], 2.8)


@pytest.mark.parametrize("seconds", [0.1, 8])
@pytest.mark.parametrize("logged", ["current", "throttle"])
def test_a_collapse_is_a_fault_while_still_above_the_floor(seconds, logged):
    failing = pack(8, used=0.1, lost=0.525 * ramp(60, seconds))
    throttle = stream("thrust_demand", thrust=(CURRENT / 50) ** (2 / 3))
    if logged == "throttle":
        failing = replace(failing, columns={"voltage": failing.columns["voltage"]})
    (found,) = (results := checked(log_of(failing, throttle))).known()
    assert results.margins["battery"].value > 3.2
    assert (found.kind, found.severity, found.end) == ("sag", "fault", None)
    assert (found.start, found.size) == (pytest.approx(60, abs=1), pytest.approx(0.525, abs=0.05))


def test_a_burst_of_power_is_no_collapse():
    current = CURRENT + 55 * (np.abs(TIME - 30) < 3)
    burst = stream("battery", voltage=4 * (4.25 - SAG * current + noise(0.005)), current=current)
    assert gist(checked(log_of(burst))) == []


@pytest.mark.parametrize(
    "voltage",
    [0.0, 5 + noise(0.01), 12.6, 12 + np.repeat(noise(1.0)[:130], 10), np.nan, 400 + noise(1)],
    ids=["zero", "a 5 V rail", "constant", "floating", "NaN", "a tether"],
)
def test_a_monitor_that_shows_no_battery_is_not_believed(voltage):
    results = checked(log_of(stream("battery", voltage=voltage)))
    assert (gist(results), sources(results), results.margins) == ([], set(), {})
    assert results.reasons["battery"]


def test_a_lost_reading_is_a_fault_only_if_the_aircraft_comes_down_with_it():
    log = log_of(pack(lost=4 * (TIME > 116)))
    assert gist(checked(log)) == [("battery", "dropout", "notice")]
    fell = replace(FLIGHT, landed=False, crash="fell")
    assert gist(checked(log, fell)) == [("battery", "dropout", "fault")]


def test_the_weaker_of_two_packs_is_named_and_gives_the_margin():
    results = checked(log_of(pack(), pack(used=0.95, instance=1)))
    (found,) = results.known()
    assert (found.instance, "BATT2_LOW_VOLT" in found.advice) == (1, True)
    assert results.margins["battery"].value < 3.2


def test_the_cells_are_remembered_when_the_full_pack_has_left_the_window():
    log = log_of(pack(6, used=0.95))
    results = checked(log, replace(FLIGHT, end=30, landed=False))
    late = changed(log, lambda one: rows(one, (one.time > 70) & (one.time < 118)))
    window = replace(FLIGHT, start=70.1, since=70.1, end=118, landed=False)
    assert gist(checked(late, window, results)) == [("battery", "depleted", "fault")]


def test_a_collapse_that_brings_the_aircraft_down_counts_and_one_in_its_tumble_does_not():
    fell = replace(FLIGHT, end=100, down=104, landed=False, crash="fell")
    (found,) = checked(log_of(pack(lost=1.2 * (TIME > 100.2))), fell).known()
    assert (found.severity, found.start) == ("fault", pytest.approx(100, abs=0.5))
    assert gist(checked(log_of(pack(lost=1.2 * (TIME > 101.5))), fell)) == []
