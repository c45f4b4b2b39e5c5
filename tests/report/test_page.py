import base64
import gzip
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.report import records
from trimtab.detection.results import FlightResult, Margin, Phase
from trimtab.errors import TrimtabError
from trimtab.jobs import diagnose
from trimtab.logs import read_log
from trimtab.report import page
from trimtab.report.page import write_report
from trimtab.report.timeline import timelines
from trimtab.report.wording import statements


@pytest.fixture
def written(tmp_path):
    """The report on some diagnoses, without its scripts."""

    def write(diagnoses):
        write_report(diagnoses, tmp_path / "report.html")
        return (tmp_path / "report.html").read_text("utf-8").partition("</main>")[0]

    return write


def plots(html):
    return [json.loads(text) for text in re.findall(r'application/json">(.*?)</script>', html)]


def test_the_parts_come_in_order_of_importance(written):
    html = written(records.eventful())
    in_order = [
        *("<h1>Fault found", "<h2>Timeline", "<h2>Findings", "Move the antenna."),
        *("the log has no compass", "logging pauses", "4.2 m", "Channels with no finding"),
        "Takeoff detected",
    ]
    places = [html.index(part) for part in in_order]
    assert places == sorted(places)
    assert "<td>Home at [hidden]</td>" in html


def test_a_findings_plot_holds_its_difference_band_and_span(written):
    fault = plots(written(records.eventful()))[0]
    band, difference = fault["panels"][1]["series"]
    assert fault["spans"] == [{"start": 68.24, "end": None, "severity": "fault"}]
    assert (set(band["low"]), set(band["high"])) == ({-3}, {3})
    assert np.median(difference["y"][-500:]) == pytest.approx(-68.31, abs=0.3)


def test_a_clipped_channels_plot_has_the_level_at_which_it_clips(written):
    clipped = records.finding(kind="clipping", size=31.5)
    (plot,) = plots(
        written(records.diagnosis(clipped, evidence=(records.evidence(findings=(0,)),)))
    )
    assert plot["panels"][0]["series"][-1] == {
        "role": "limit",
        "name": "Where it clips",
        "x": [20, 200],
        "y": [31.5, 31.5],
    }


def test_a_findings_own_channel_is_plotted_first_and_the_others_are_folded(written):
    shown = tuple(records.evidence(channel=name, findings=(0,)) for name in ("north", "height"))
    html = written(records.diagnosis(records.finding(), evidence=shown))
    assert re.search("Plot of GPS height.*Other channels.*Plot of GPS north", html, re.DOTALL)


def test_a_finding_with_no_end_stops_with_its_flight_on_the_timeline():
    phases = (Phase("airborne", 0, 50), Phase("ground", 50, 100), Phase("airborne", 0, 10, 1))
    diagnosis = records.diagnosis(records.finding(start=20.0), phases=phases)
    first, second = timelines(diagnosis, statements(diagnosis))
    (bar,) = first.lanes["GPS height", "fault"]
    assert (bar.left, bar.width) == (20, 30)
    assert (second.title, second.lanes) == ("Part 2 of the log", {})


def test_an_hour_of_many_fast_channels_stays_small(written):
    channel = records.evidence(samples=180_000)
    evidence = (records.evidence(samples=180_000, findings=(0,)), *[channel] * 30)
    assert len(written(records.diagnosis(records.finding(), evidence=evidence))) < 1_500_000


def test_a_channel_of_many_flights_is_one_plot_with_a_break_between_them(written):
    first = records.evidence()
    flights = tuple(replace(first, time=first.time + 300 * k) for k in range(12))
    (plot,) = plots(written(records.diagnosis(evidence=flights)))
    reading = plot["panels"][0]["series"][1]
    assert (reading["x"][0], reading["x"][-1], reading["y"].count(None)) == (20, 3500, 11)


def test_plotly_is_inlined_once_and_only_where_there_are_plots(tmp_path):
    path = tmp_path / "report.html"
    write_report([records.eventful()] * 3, path)
    assert path.read_text("utf-8").count("* plotly.js v") == 1
    write_report(records.diagnosis(verdict="inconclusive", phases=()), path)
    assert path.stat().st_size < 80_000


def test_a_large_fleet_packs_its_later_logs_and_loses_nothing_of_them(written, monkeypatch):
    monkeypatch.setattr(page, "_UNPACKED", 1)
    html = written(records.eventful() for _ in range(3))
    packed = re.findall(r'class="packed">(.*?)</script>', html)
    parts = [html, *(gzip.decompress(base64.b64decode(one)).decode() for one in packed)]
    assert [(len(plots(one)), one.count("Move the antenna.")) for one in parts] == [(3, 1)] * 3


def test_of_very_many_messages_the_first_and_the_last_are_shown(written):
    messages = tuple((0, float(number), f"note {number}.") for number in range(2000))
    html = written(records.diagnosis(messages=messages))
    assert all(part in html for part in ("note 0.", "1,500 more", "note 1999."))


@pytest.mark.parametrize(
    ("diagnoses", "name", "cause"),
    [
        ([], "report.html", "no diagnosis"),
        ("flight.ulg", "report.html", "got str"),
        (records.diagnosis(), "absent/report.html", "does not exist"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, diagnoses, name, cause):
    with pytest.raises(TrimtabError, match=cause):
        write_report(diagnoses, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("other", [None, "ardupilot/copter_v3_2.bin"])
def test_a_real_flights_report_holds_no_absolute_position(written, flights, real, other):
    log = read_log(flights / other) if other else real[0]
    html = written(diagnose(log) if other else real[1])
    assert plots(html)
    gps = next(stream.columns for stream in log.streams if stream.name == "gps")
    numbers = np.abs(np.array(re.findall(r"\d+\.?\d*", html), dtype=float))
    for column in ("latitude", "longitude"):
        degrees = abs(np.nanmedian(gps[column]))
        # One plotted value may come this near by chance, but a track of positions gives hundreds.
        for place in (degrees, np.radians(degrees), degrees * 1e7):
            assert np.sum(np.abs(numbers / place - 1) < 1e-5) < 5
    for plot in plots(html):
        for panel in plot["panels"]:
            if panel["title"] == "Reading" and panel["unit"] == "m":
                implied = panel["series"][-1]["y"]
                assert abs(implied[0]) < 30


def test_a_recurring_finding_takes_one_line_of_the_first_screen_and_a_card_each_time(written):
    first_screen, rest = written(replace(records.glitchy(30), flights=())).split("</header>")
    assert first_screen.count("Barometer height reads") == 1
    assert len(re.findall(r'class="finding panel', rest)) == 33


@pytest.mark.parametrize("thrust", [0.05, 0.5])
@pytest.mark.parametrize("verdict", ["healthy", "inconclusive"])
def test_the_first_screen_says_how_far_a_log_with_no_fault_clears_the_aircraft(
    written, verdict, thrust
):
    flight = FlightResult(20.0, 200.0, 0, "landed", margins=(Margin("thrust", thrust, 0.1),))
    first_screen, _ = written(records.diagnosis(verdict=verdict, flights=(flight,))).split(
        "</header>"
    )
    assert ("Past the limit" in first_screen) == (thrust < 0.1)
    assert ("Not checked: compass." in first_screen) == (verdict == "healthy")
    assert ("does not clear" in first_screen) == (verdict != "healthy")
