"""The report on an autopilot's log: the example's simulated crash, as a reader meets it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.signal import welch

from examples import quadcopter
from tests.fleet import fleets
from tests.report import records
from tests.report.test_browser import drawn, time_range
from trimtab import diagnose, read_log, write_report
from trimtab.detection.results import FlightResult, Phase
from trimtab.logs import Stream
from trimtab.report import page as report_page
from trimtab.report.flight.charts import before_crash
from trimtab.report.flight.events import events, since_take_off
from trimtab.report.text import without_coordinates
from trimtab.report.wording import statements
from trimtab.vehicle.overview import overview


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("crash") / "crash.log"
    path.write_text(quadcopter.crash(), encoding="ascii")
    return read_log(path)


@pytest.fixture(scope="module")
def crash(log):
    return diagnose(log)


def seen(diagnosis, log):
    """The same findings, with the picture of another log."""
    return replace(diagnosis, messages=log.messages, _overview=overview(log, diagnosis))


def column(log, stream, name):
    return next((one.time, one.columns[name]) for one in log.streams if one.name == stream)


def strip(page, key):
    return page.locator(f'.main .strip[data-key="{key}"] .canvas')


def test_a_thinned_curve_keeps_its_peaks_and_a_gap_breaks_it(log, crash):
    imu = next(one for one in log.streams if one.name == "imu")
    kept = (imu.time < 20) | (imu.time > 25)
    cut = Stream("imu", imu.time[kept], {name: one[kept] for name, one in imu.columns.items()})
    (run,) = overview(replace(log, streams=(cut,)), crash).runs
    time, values = run.panels["accel"]["z"]
    assert len(time) < kept.sum() / 2
    extremes = [pick(cut.columns["accel_z"]) for pick in (np.min, np.max)]
    assert [np.nanmin(values), np.nanmax(values)] == pytest.approx(extremes)
    assert time[np.isnan(values)] + run.start == pytest.approx([20], abs=0.5)


def test_the_spectrum_is_welchs_and_the_track_is_the_route_flown(log, crash):
    (run,) = crash._overview.runs
    time, accel = column(log, "imu", "accel_x")
    frequency, density = welch(accel[(time > 6) & (time < 44)], 100, nperseg=128)
    assert run.spectrum.frequency == pytest.approx(frequency[1:-1], rel=1e-3)
    assert run.spectrum.frequency[run.spectrum.density[:, 0].argmax()] == pytest.approx(37, abs=0.5)
    assert run.spectrum.density[10:40, 0].mean() == pytest.approx(density[11:41].mean(), rel=0.15)
    place = run.track.places[np.searchsorted(run.track.time + run.start, 31.6)]
    assert place == pytest.approx(quadcopter.route(30.6, 60) * [1, 1, -1], abs=1.5)


def test_the_events_tell_causes_from_consequences_and_from_what_is_unrelated():
    said = [
        (0, 21.0, "Mission: 1 WP"),
        (0, 30.0, "EKF variance"),
        (0, 196.0, "EKF variance"),
        (0, 197.0, "EKF variance"),
    ]
    diagnosis = replace(records.crashed(), messages=(*said, (0, 198.0, "Radio Failsafe")))
    told = events(diagnosis, statements(diagnosis))
    assert [(since_take_off(diagnosis, one), one.role, one.repeats) for one in told] == [
        ("0:00.0", "flight", 1),
        ("0:10.0", "alarm", 1),
        ("0:48.2", "unrelated", 1),
        ("2:55.0", "cause", 1),
        ("2:55.5", "consequence", 1),
        ("2:56.0", "alarm", 2),
        ("2:58.0", "failsafe", 1),
        ("3:00.0", "crash", 1),
    ]


def test_the_last_seconds_show_the_rates_in_acro_and_the_battery_where_the_log_stops(log, crash):
    time, _ = column(log, "attitude", "q_w")
    rates = Stream("rate_demand", time, {"rate_x": 0 * time, "rate_y": 0 * time})
    streams = (*(one for one in log.streams if one.name != "attitude_demand"), rates)
    (flight,) = crash.flights
    cut = FlightResult(flight.start, 30.0, 0, "in flight")
    usual, acro, stopped = (
        {one.key for one in before_crash(source._overview.runs[0], crash, ending).panels}
        for source, ending in (
            (crash, flight),
            (seen(crash, replace(log, streams=streams)), flight),
            (crash, cut),
        )
    )
    assert (acro - usual, stopped - usual) == ({"roll_rate", "pitch_rate"}, {"voltage"})


def test_one_zoom_and_one_cursor_serve_every_strip_and_an_event_leads_there(show, log, crash):
    page = show(crash)
    for part in (".summary", ".to-do", ".gauges"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    height = drawn(strip(page, "height"))
    whole, box = time_range(height), height.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + 40
    page.mouse.move(x, y)
    when = float(page.locator(".main output").inner_text().split()[0])
    assert when == pytest.approx(np.mean(whole), abs=1.5)
    volts = page.locator('.main [data-key="voltage"] .key b').inner_text()
    assert float(volts) == pytest.approx(
        np.interp(when, *column(log, "battery", "voltage")), abs=0.05
    )

    page.mouse.down()
    page.mouse.move(x + 150, y, steps=3)
    page.mouse.up()
    page.wait_for_function("one => one.layout.xaxis.range[0] > 20", arg=height.element_handle())
    zoomed = time_range(drawn(height))
    assert zoomed[0] == pytest.approx(when, abs=0.1)
    assert time_range(drawn(strip(page, "voltage"))) == zoomed
    page.get_by_role("button", name="Zoom out").click()
    assert np.ptp(time_range(drawn(height))) == pytest.approx(2 * np.ptp(zoomed))

    page.locator(".events .mode a", has_text="Auto").click()
    expect(height).to_be_in_viewport()
    expect(page.locator(".main output")).to_contain_text("12.00 s")
    assert time_range(drawn(height)) == pytest.approx([4, 20])

    (flight,) = crash.flights
    last = drawn(page.locator('.last [data-key="motors"] .canvas'))
    assert time_range(last) == pytest.approx([flight.crash - 10, flight.crash + 1])
    expect(page.locator(".last .key.blamed")).to_contain_text("Motor 3")
    centre, rotor = (page.locator(one).bounding_box() for one in (".frame .body", ".rotor.fault"))
    assert rotor["x"] < centre["x"]  # Motor 3 is at the front left.
    assert rotor["y"] < centre["y"]


def test_a_phones_page_is_short_and_its_texts_stay_text(show, log, crash):
    parameters = {**log.parameters, records.HOSTILE: ((0, 0.0, 1.0), (0, 40.0, 2.0))}
    odd = replace(log, messages=((0, 41.0, f"Failsafe {records.HOSTILE}"),), parameters=parameters)
    page = show(seen(crash, odd), width=390)
    assert page.evaluate("document.documentElement.scrollHeight") < 1600
    page.get_by_text("What happened").click()
    expect(page.locator(".events li", has_text="<b>bold</b>")).to_have_count(2)
    page.locator(".events .crash a").click()
    expect(drawn(strip(page, "height"))).to_be_in_viewport()
    page.get_by_role("heading", name="Parameters").click()
    page.get_by_label("Search the parameters").fill("mot_spin")
    shown = page.locator(".parameters li:visible")
    expect(shown).to_have_text(["MOT_SPIN_MAX 0.95", "MOT_SPIN_MIN 0.15"])
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_on_a_touch_screen_a_tap_sets_the_cursor_and_keeps_the_zoom(tab, crash, tmp_path):
    write_report(crash, tmp_path / "report.html")
    phone = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
    with tab[0].context.browser.new_context(**phone) as context:
        page = context.new_page()
        page.goto((tmp_path / "report.html").as_uri())
        page.get_by_text("What happened").tap()
        page.locator(".events .mode a").tap()
        box = drawn(strip(page, "roll")).bounding_box()
        page.touchscreen.tap(box["x"] + 0.9 * box["width"], box["y"] + 40)
        expect(page.locator(".main output")).to_contain_text(re.compile(r"^1[89]\.\d\d s"))
        assert time_range(drawn(strip(page, "roll"))) == pytest.approx([4, 20])


def test_a_fleets_history_leads_to_each_flights_report_packed_or_not(show, crash, monkeypatch):
    monkeypatch.setattr(report_page, "_UNPACKED", 1)
    worn = list(fleets.fleet(0, count=20, loss=lambda day: day / 100))
    page = show([*worn, replace(crash, log=records.HOSTILE)])
    expect(page.locator(".overall .summary")).to_contain_text("Motor 3 needed more and more thrust")
    point = drawn(page.get_by_label("Plot of Vibration").first).locator(".point").nth(4)
    box = point.bounding_box()
    page.mouse.move(box["x"] + 3, box["y"] + 3)
    expect(page.locator(".hovertext")).to_contain_text("5 June 2023")
    page.mouse.click(box["x"] + 3, box["y"] + 3)
    expect(page.locator(".log-name:visible")).to_have_text("a1-4.ulg")
    page.locator(".back:visible").click()
    page.get_by_text("Its flights").first.click()
    page.locator(".flights a").first.click()
    expect(page.locator(".log-name:visible")).to_have_text("a1-0.ulg")
    page.locator(".back:visible").click()
    page.get_by_label("Search the logs").fill("onerror")
    page.locator(".index a:visible").click()
    page.locator(".events .crash a:visible").click()
    expect(drawn(strip(page, "height"))).to_be_in_viewport()
    assert page.locator("img").count() == 0


def test_no_position_or_serial_number_is_in_the_page(log, crash, tmp_path):
    private = {"BCN_LATITUDE": 12.34567, "SCR_USER1": 45.00012, "SCR_USER2": -300001234.0}
    private |= {"BRD_SERIAL_NUM": 8765432.0, "COMPASS_DEC": -0.212345}
    values = private | {"ANGLE_LIMIT": 45.0}
    odd = replace(log, parameters={name: ((0, 0.0, one),) for name, one in values.items()})
    write_report(seen(crash, odd), tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8").partition("</main>")[0]
    shown = dict(re.findall(r"<li>(\w+) <b>(.*?)</b>", html))
    assert shown == dict.fromkeys(private, "[hidden]") | {"ANGLE_LIMIT": "45"}
    assert "<td>Simulated [hidden]</td>" in html
    assert not re.search(r"45\.000\d|30\.000\d|29\.999\d", html)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("CubeBlack 003A001F 3532471A 36343032", "CubeBlack [hidden]"),
        ("PX4GUID: 000600000000383638393239510d0035002d", "PX4GUID: [hidden]"),
        ("Battery serial number: AB12C3456", "Battery serial number: [hidden]"),
        ("RTL: climb to 512 m (30 m above home)", "RTL: climb to [hidden] m (30 m above home)"),
        ("Serial port 2 is at 57600", "Serial port 2 is at 57600"),
        ("ArduCopter V4.1.5 (2a3dc4b7)", "ArduCopter V4.1.5 (2a3dc4b7)"),
    ],
)
def test_a_serial_number_or_an_altitude_is_hidden_in_a_message(message, shown):
    assert without_coordinates(message) == shown


def test_an_hour_of_every_signal_is_kept_small_and_its_report_is_under_15_mb(log, tmp_path):
    random, time = np.random.default_rng(0), np.arange(0, 3600, 0.1)
    outputs = [f"output_{number}" for number in range(1, 17)]
    names = {one.name: list(one.columns) for one in log.streams if len(one.time) > 10}
    names |= {"motors": outputs, "rate_demand": ["rate_x", "rate_y", "rate_z"]}
    streams = tuple(
        Stream(name, time, {one: random.normal(0, 0.5, len(time)) for one in columns})
        for name, columns in names.items()
    )
    hour = records.diagnosis(
        phases=(Phase("airborne", 0, 3600),),
        flights=(FlightResult(0.0, 3600.0, 0, "landed"),),
        evidence=(records.evidence(samples=18_000),) * 30,
    )
    hour = seen(hour, replace(log, streams=streams))
    curves = [one for panel in hour._overview.runs[0].panels.values() for one in panel.values()]
    assert len(curves) > 45
    assert sum(one.time.nbytes + one.values.nbytes for one in curves) < 4e6
    write_report(hour, tmp_path / "hour.html")
    assert 6e6 < (tmp_path / "hour.html").stat().st_size < 13e6
