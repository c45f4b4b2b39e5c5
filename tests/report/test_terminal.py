import io

from rich.console import Console

from tests.report import records
from trimtab.detection.results import Sensitivities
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
