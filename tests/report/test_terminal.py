import io
from dataclasses import replace

from rich.console import Console

from tests.report import records
from trimtab.detection.results import Margin, Sensitivities
from trimtab.report.flight.words import against_limit, spare_motors
from trimtab.report.terminal import Terminal


def terminal(width=400, encoding="utf-8", **options):
    file = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    return Terminal(Console(file=file, width=width, **options))


def test_the_verdict_comes_first_then_faults_notices_advice_and_coverage():
    text = terminal().diagnosis(records.eventful())
    assert text.startswith("flight.ulg: FAULT\n")
    in_order = [
        "GPS height reads 68 m low from 68.2 s, and keeps wandering",
        "-68 ± 2 m",
        "Barometer height reads 2.1 m high",
        "could also be the barometer",
        "Move the antenna.",
        "accelerometer, barometer and GPS",
        "compass: the log has no compass",
    ]
    places = [text.index(part) for part in in_order]
    assert places == sorted(places)


def test_a_crash_is_told_from_its_cause_and_a_consequence_has_no_advice():
    text = terminal().diagnosis(records.crashed())
    in_order = [
        "the aircraft tumbled from 28 m",
        "Motor 2 lost its thrust, from 195 s",
        "↳ The aircraft rolled over",
        "GPS height reads",
        "3 min in the air from 20 s. Crashed. Cause: motor 2.",
        "thrust 18% (at least 10%)",
        "vibration 41.3 m/s² (SHOULD BE at most 30 m/s²)",
        "could not hover with any one motor lost",
        "Replace it.",
        "Move the antenna.",
    ]
    places = [text.index(part) for part in in_order]
    assert places == sorted(places)
    assert "Tune it." not in text
    assert "tumbled from 28 m" in terminal().fleet_entry(records.crashed())


def test_a_value_just_past_its_limit_is_not_rounded_to_it():
    assert against_limit(Margin("thrust", 0.0997, 0.1)) == ("9.97%", "at least 10%")
    assert against_limit(Margin("tracking", 0.1, 0.35, "rad", True)) == ("5.7°", "at most 20°")


def test_the_motors_that_could_be_lost_are_told_apart_by_what_is_left():
    (flight,) = records.crashed().flights
    first, second, third, fourth = flight.motors
    motors = (replace(first, hover=True, hover_with_yaw=True), replace(second, hover=True))
    assert spare_motors(replace(flight, motors=(*motors, third, fourth))) == (
        "At this weight it could hover and hold its heading with motor 1 lost; it could hover, but "
        "not hold its heading, with motor 2 lost; it could not hover with motor 3 or 4 lost."
    )


def test_a_narrow_terminal_wraps_and_loses_no_word():
    narrow, wide = (terminal(width).diagnosis(records.eventful()) for width in (50, 400))
    assert max(map(len, narrow.splitlines())) <= 50
    assert sorted(narrow.replace("─", "").split()) == sorted(wide.replace("─", "").split())


def test_a_terminal_that_is_not_utf8_gets_plain_signs():
    text = terminal(encoding="ascii").diagnosis(records.eventful())
    assert text.isascii()
    assert "-68 +/- 2 m" in text


def test_markup_and_escapes_stay_text():
    hostile, shown = records.hostile(), terminal(2000)
    for text in (
        shown.diagnosis(hostile),
        shown.fleet_entry(hostile),
        shown.sensitivity(Sensitivities(hostile.model, 10.0, 0.01, hostile.sensitivity)),
    ):
        assert text.count("[red]tag[/red] [/] :smile:") == text.count("=1+1") > 1
        assert all(line.isprintable() for line in text.splitlines())


def test_colour_is_used_on_a_terminal():
    shown = terminal(force_terminal=True, color_system="standard", no_color=False)
    assert "\x1b[1;31mFAULT" in shown.diagnosis(records.eventful())


def test_a_long_list_tells_a_recurring_finding_once_and_a_short_one_tells_each():
    for show in (terminal().diagnosis, terminal().fleet_entry):
        assert show(records.glitchy(9)).count("Barometer height reads") == 9
        text = show(records.glitchy(30))
        assert text.count("Barometer height reads") == 1
        assert (
            "40 m low from 50 s to 52 s; the largest of 30 that begin between 30 s and 146 s"
            in text
        )
        assert all(one in text for one in ("GPS height reads", "Motor 2 lost", "↳ The aircraft"))
    assert "33 findings in all" in terminal().diagnosis(records.glitchy(30))


def test_the_batterys_margin_is_said_to_be_one_cells():
    (flight,) = records.crashed().flights
    flights = (replace(flight, margins=(Margin("battery", 3.7, 3.2, "V"),)),)
    text = terminal().diagnosis(replace(records.crashed(), flights=flights))
    assert "battery 3.7 V a cell (at least 3.2 V)" in text
