import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.fleet.fleets import fleet, flown, motors
from tests.report import records
from tests.report.test_terminal import terminal
from trimtab import TrimtabError, history
from trimtab.detection.results import Margin
from trimtab.fleet.shifts import _tests, shifts
from trimtab.report.history_terminal import show_history


def trends(diagnoses, **options):
    (aircraft,) = history(diagnoses, **options).aircraft
    return aircraft.trends


def vibration(level):
    return [Margin("vibration", level, 30.0, "m/s^2", ceiling=True)]


def test_the_statistics_are_those_of_least_squares():
    y = np.random.default_rng(0).normal(size=14) + 2 * (np.arange(14) >= 9)
    (step, _, _, onset), (drift, _, _, start) = _tests(y)
    assert onset == 9
    assert step == pytest.approx(stats.ttest_ind(y[:9], y[9:]).statistic ** 2, rel=1e-5)
    line = stats.linregress(np.maximum(np.arange(14) - start, 0), y)
    assert drift == pytest.approx((line.slope / line.stderr) ** 2, rel=1e-5)


@pytest.mark.parametrize("count", [7, 30])
def test_steady_series_keep_to_the_false_alarm_rate(count):
    series = np.random.default_rng(count).normal(size=(1000, count, 1))
    alarms = sum(next(shifts(one, 0.1), None) is not None for one in series)
    # A step and a drift often pass together, so that the sum of their chances is a bound.
    assert 25 <= alarms <= stats.binom.ppf(0.999, 1000, 0.1)


@pytest.mark.parametrize(("frame", "count"), [("quad", 20), ("hexa", 20), ("coaxial", 25)])
def test_a_motor_that_loses_one_percent_a_flight_is_named_in_time(frame, count):
    found = [trends(fleet(seed, frame, count, lambda day: day / 100)) for seed in range(10)]
    named = [[(one.instance, one.worse) for one in each if one.name == "motor"] for each in found]
    assert sum(one == [(3, True)] for one in named) >= 9
    assert {number for one in named for number, _ in one} == {3}


@pytest.mark.parametrize(
    ("moments", "said"),
    [
        ((0.05, -0.05, 0), "the front left side (motor 3)"),
        ((0, 0, -0.1), "the anticlockwise propellers (motors 1, 2)"),
    ],
)
def test_a_load_that_moves_or_a_twisted_arm_is_blamed_on_no_motor(moments, said):
    for seed in range(10):
        (trend,) = trends(
            fleet(seed, moments=lambda day: np.multiply(moments, day > 20)), false_alarm=1e-3
        )
        assert trend.description == f"{said} needed more thrust after flight 21 (21 June 2023)"


def test_a_mended_motor_is_not_taken_for_its_opposite_weakening():
    (trend,) = trends(fleet(0, "hexa", loss=lambda day: 0.2 * (day < 15)))
    assert (trend.instance, trend.worse, trend.first) == (3, False, 15)


def test_a_step_has_its_date_and_size_and_one_odd_flight_or_a_crash_makes_none():
    levels = np.random.default_rng(1).normal(12, 1, 30)
    (trend,) = trends(flown(k, margins=vibration(x + 9 * (k > 20))) for k, x in enumerate(levels))
    assert trend.description == "vibration stepped up after flight 21 (21 June 2023)"
    assert (trend.before, trend.after) == pytest.approx((12, 21), abs=0.7)
    steady = [flown(k, margins=vibration(x)) for k, x in enumerate(levels)]
    assert not trends([*steady, flown(30, margins=vibration(40.0))])
    crashes = [flown(30 + k, margins=vibration(90.0), ending="crash") for k in range(4)]
    assert not trends([*steady, *crashes])
    other = [Margin("vibration", 1.0, 2.5, "m/s^2", ceiling=True)]
    assert not trends([*steady, *(flown(30 + k, margins=other) for k in range(8))])


def test_logs_are_grouped_by_aircraft_and_ordered_by_date_and_a_copy_counts_once():
    other = replace(records.diagnosis(), model="ins")
    logs = [flown(5), flown(1, name="b2"), flown(2), flown(None), other, flown(5, log="copy.ulg")]
    first, second = history(logs).aircraft
    assert [one.log for one in first.flights] == ["a1-2.ulg", "a1-None.ulg", "a1-5.ulg"]
    assert (first.id, first.hours, second.id) == ("a1", pytest.approx(0.15), "b2")
    assert [one.split(": ")[-1] for one in first.warnings] == [
        "the order given stands in for the date of 1 log",
        "copy.ulg",
        "that takes 6 flights with margins and no crash",
    ]


def test_aircraft_with_no_serial_number_are_told_apart_by_their_calibration():
    offsets = (0.0312, -0.204, 0.0312)
    logs = [flown(k, name=None, parameters={"INS_ACCOFFS_X": x}) for k, x in enumerate(offsets)]
    first, second = history(logs).aircraft
    assert (first.logs, second.logs) == (("None-0.ulg", "None-2.ulg"), ("None-1.ulg",))
    assert "no serial number" in first.warnings[0]
    assert " of None-0.ulg: 2 flights" in show_history(terminal(), history(logs))


def test_changes_are_those_that_someone_made():
    before = {"MC_ROLL_P": 6.5, "STAT_BOOTCNT": 7.0, "CAL_ACC0_ID": 2490378.0, "X": 0.123456789}
    after = {"MC_ROLL_P": 7.0, "STAT_BOOTCNT": 8.0, "CAL_ACC0_ID": 2490379.0, "X": 0.123457}
    logs = [
        flown(0, parameters=before, info={"firmware": "1.13"}),
        flown(1),
        flown(2, parameters=after | {"NEW": 1.0}, info={"firmware": "1.14"}),
    ]
    (change,) = history(logs).aircraft[0].changes
    assert (change.flight, change.firmware) == (2, ("1.13", "1.14"))
    assert change.parameters == {"CAL_ACC0_ID": (2490378, 2490379), "MC_ROLL_P": (6.5, 7)}


def test_the_terminal_tells_an_imbalance_a_crash_a_change_and_the_imbalance_reversed():
    def twisted(day, yaw, gain, **more):
        balance = [Margin("balance", abs(yaw), 0.2, ceiling=True)]
        return flown(day, motors("quad", moments=(0, 0, yaw)), balance, {"GAIN": gain}, **more)

    logs = [twisted(0, 0.4, 1), twisted(1, 0.3, 1, ending="crash"), twisted(9, -0.3, 2)]
    assert " ".join(show_history(terminal(), history(logs)).split()) == (
        "Quad X a1: 3 flights in 3 logs, 9 min in the air, 1 June 2023 to 10 June 2023 "
        "1 June 2023 past limit Flights 1 to 2: balance 40% at worst (at most 20%), with the "
        "clockwise propellers (motors 3, 4) working harder "
        "2 June 2023 crash Flight 2, in a1-1.ulg. The log does not show why "
        "10 June 2023 changed Before flight 3: 1 parameter (GAIN) "
        "10 June 2023 past limit Flight 3: balance 30% (at most 20%), with the anticlockwise "
        "propellers (motors 1, 2) working harder "
        "No trend was looked for: that takes 6 flights with margins and no crash."
    )


def test_it_is_json_and_a_frame():
    found = history(fleet(0, count=20, loss=lambda day: day / 100))
    (aircraft,) = json.loads(json.dumps(found.to_dict(), allow_nan=False))["aircraft"]
    assert aircraft["checked"] == ["thrust", "vibration", "motors"]
    assert aircraft["trends"][0]["description"].startswith("motor 3 needed more and more thrust")
    assert found.to_frame()["load_3"][19] == aircraft["flights"][19]["motors"][2]["load"]
    assert history([]).to_frame().is_empty()


def test_paths_are_refused_with_the_right_call():
    with pytest.raises(TrimtabError, match=r"history\(diagnose_many\(folder\)\)"):
        history("flights")
