import typing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.report.records import diagnosis, evidence, finding
from trimtab.detection.results import NotChecked, Phase
from trimtab.model.faults import Kind
from trimtab.report import wording
from trimtab.report.grids import number
from trimtab.report.quantities import duration, odds, percent, with_sigma
from trimtab.report.text import encodable, without_coordinates


def said(one, **changes):
    return wording.statements(diagnosis(one, **changes))[0]


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({"wanders": True}, "reads 68 m low from 68.2 s, and keeps wandering"),
        ({"wanders": True, "end": 90.0}, "reads 68 m low from 68.2 s to 90 s, on and off"),
        ({"size": 16.44, "size_sigma": 0.4}, "reads 16.4 m high from 68.2 s"),
        ({"kind": "drift"}, "drifts down at 68 m per second from 68.2 s"),
        ({"kind": "spike", "end": 68.24}, "spikes down by 68 m at 68.2 s"),
        ({"kind": "spike", "end": 68.31}, "spikes down by 68 m from 68.24 s to 68.31 s"),
        ({"kind": "noise", "size": 12.0}, "has 12 m of extra noise from 68.2 s"),
        ({"kind": "stuck", "size": None}, "is stuck at one value from 68.2 s"),
        ({"kind": "dropout", "size": None, "end": 80.0}, "gives no data from 68.2 s to 80 s"),
        ({"kind": "clipping", "size": 156.9, "unit": "m/s^2"}, "clips at 157 m/s² from 68.2 s"),
        ({"kind": "scale", "size": -0.12, "size_sigma": 0.02}, "reads 12% too small from 68.2 s"),
        ({"kind": "parameter", "unit": ""}, "changes by -68 from 68.2 s"),
        ({"segment": 1}, "reads 68 m low from 68.2 s in part 2 of the log"),
    ],
)
def test_a_finding_is_a_plain_sentence(changes, sentence):
    assert said(finding(**changes)).sentence == f"GPS height {sentence}"


@pytest.mark.parametrize("size", [None, float("nan"), 0.0, 3.0])
def test_every_kind_has_words_of_its_own_whatever_is_known_of_its_size(size):
    kinds = typing.get_args(Kind)
    sentences = {said(finding(kind=kind, size=size, size_sigma=None)).sentence for kind in kinds}
    assert len(sentences) == len(kinds)
    assert not any("None" in sentence or "nan" in sentence for sentence in sentences)


def test_a_source_with_no_reading_is_off_and_keeps_the_users_name():
    thrust = finding(source="net_thrust", channel="net_thrust", size=0.00312, size_sigma=2e-4)
    statement = said(thrust, model="rig", evidence=(evidence(findings=(0,), is_error=True),))
    assert statement.sentence == "net_thrust is off by +0.0031 m from 68.2 s"


def test_an_instance_and_an_axis_are_named():
    assert said(finding(source="accel", channel="z", instance=1)).subject == (
        "Accelerometer #1 z axis"
    )


def test_an_error_in_several_channels_has_a_size_and_no_direction():
    statement = said(finding(source="mag", channel="x, y", size=0.36, size_sigma=0.02, unit="G"))
    assert statement.sentence == "Compass (x, y) is off by 0.36 G from 68.2 s"
    assert statement.size == "0.36 ± 0.02 G"


@pytest.mark.parametrize(
    ("alternatives", "words"),
    [
        (("baro", "accel"), "the barometer or accelerometer"),
        (("mag[0]",), "compass #0"),
        (("motor[2]", "motor[4]"), "motor 2 or motor 4"),
    ],
)
def test_alternatives_are_named_as_sources_are(alternatives, words):
    assert said(finding(alternatives=alternatives)).alternatives == words


def test_a_stuck_sensors_size_is_its_peak_error_and_an_actuators_its_position():
    assert said(finding(kind="stuck", size=68.0)).size == "+68 ± 2 m at its peak"
    assert said(finding(kind="stuck", size=68.0, actuator=True)).size == "68 ± 2 m"


def test_a_share_is_never_rounded_up_to_the_whole_or_into_an_exponent():
    shares = [percent(one) for one in (0.0, 0.12345, 0.9996, 0.999996, 1.0, 10.0)]
    assert shares == ["0%", "12.3%", "99.96%", "99.9996%", "100%", "1,000%"]
    assert number(999.9) == "1.00e3"


def test_a_short_log_gets_finer_times():
    statement = said(finding(start=0.12345), phases=(Phase("checked", 0.0, 0.5),))
    assert statement.when == "from 0.123 s"


def test_faults_come_before_notices_and_then_in_order_of_time():
    findings = finding(severity="notice", start=1.0), finding(start=9.0), finding(start=5.0)
    assert [one.place for one in wording.statements(diagnosis(*findings))] == [2, 1, 0]


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (-16.4321, 0.43, "-16.4 ± 0.4"),
        (16.4321, 0.143, "16.43 ± 0.14"),
        (1234.5, 260.0, "1200 ± 300"),
        (9.73e-6, 4.2e-7, "(9.7 ± 0.4)e-6"),
        (-0.001, 0.5, "0.0 ± 0.5"),
        (2.0, 1e-12, "2.00000 ± 0.00001"),
        (3.14159, None, "3.14"),
    ],
)
def test_a_size_is_rounded_by_its_uncertainty(value, sigma, text):
    assert with_sigma(value, sigma) == text


@given(st.floats(-1e30, 1e30), st.floats(1e-30, 1e30))
def test_rounding_moves_a_size_by_less_than_its_uncertainty(value, sigma):
    pair, _, power = with_sigma(value, sigma).partition("e")
    shown = float(f"{pair.strip('()').split()[0]}e{power or 0}")
    assert abs(shown - value) <= max(sigma, 1e-5 * abs(value))


def test_durations_and_chances():
    assert [duration(one) for one in (42.34, 1000, 7500)] == ["42.3 s", "16 min 40 s", "2 h 5 min"]
    assert [odds(one) for one in (0.0, 3e-4)] == ["under 1 in a billion", "1 in 3,300"]


@pytest.mark.parametrize(
    "message",
    [
        "home: 12.3456789, -98.7654321",
        "origin 123456789 -987654321",
        "Lat=12.3 Lng=98.7 Alt=345",
        "at 12°34'56.7\"N 98°45'N",
        "1234.56789N,09876.54321W",
        "goto 12.34, -98.76",
        "pos 12,345678",
        "Field Elevation Set: 345m",
    ],
)
def test_coordinates_are_hidden(message):
    assert not any(sign.isdigit() for sign in without_coordinates(message))


@pytest.mark.parametrize(
    "message", ["ArduCopter V4.3.7 (c8506ed4)", "EKF3 IMU0 is using GPS", "Battery 10.52 V low"]
)
def test_other_numbers_are_kept(message):
    assert without_coordinates(message) == message


def test_signs_that_an_encoding_lacks_are_spelt_out():
    assert encodable("2 ± 1 m/s², é, я", "ascii") == "2 +/- 1 m/s^2, e, \\u044f"
    assert encodable("2 ± 1 m/s², я", "cp1251") == "2 ± 1 m/s^2, я"


def test_a_remedy_is_given_once_for_a_part_whatever_its_figures():
    remedies = [
        ("thrust", "Motor 1 gives 2.4 times the thrust, 40% too much."),
        ("thrust", "Motor 1 gives 2.2 times the thrust, 9% too much."),
        ("thrust", "Motor 2 gives 2.2 times the thrust, 9% too much."),
        ("baro", "Move it by 10 cm."),
        ("gps", "Move it by 20 cm."),
    ]
    found = diagnosis(*(finding(source=source, advice=text) for source, text in remedies))
    assert [one.place for one in wording.advised(wording.statements(found))] == [0, 2, 3, 4]


def test_sources_that_share_a_reason_are_spoken_of_in_the_plural():
    absent = [NotChecked(name, "it is not in the log") for name in ("battery", "range")]
    assert wording.not_checked("flight", absent[:1]) == [("battery", "it is not in the log")]
    assert wording.not_checked("flight", absent) == [
        ("battery and range finder", "they are not in the log")
    ]


def test_a_motor_that_runs_out_of_thrust_is_not_its_own_alternative():
    spent = finding(source="thrust", description="motor 2 ran out", alternatives=("motor[2]",))
    assert said(spent).alternatives == "a fault in motor 2"
    assert said(spent, model="mine").alternatives == "motor[2]"


def test_a_described_finding_that_wanders_is_on_and_off():
    sag = finding(source="battery", description="the battery sagged", wanders=True)
    assert said(sag).sentence == "The battery sagged, from 68.2 s, on and off"


@pytest.mark.parametrize(("model", "shown"), [("flight", "m/s²"), ("mine", "m/s^2")])
def test_a_flights_summary_spells_its_units_as_its_findings_do(model, shown):
    assert wording.summary(diagnosis(model=model, summary="m/s^2")) == shown
