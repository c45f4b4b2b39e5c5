"""The report as a reader meets it. Every test also fails on a console error or a request."""

import pytest
from playwright.sync_api import expect

from tests.report import records
from trimtab.jobs import diagnose
from trimtab.model import load_model
from trimtab.simulation import parse_fault, simulate


def drawn(plot):
    plot.evaluate("plot => plot.scrollIntoView({block: 'center'})")
    expect(plot).to_contain_class("drawn")
    expect(plot.locator("path.js-line").first).to_be_attached()
    return plot


def time_range(plot):
    return plot.evaluate("plot => plot.layout.xaxis.range")


def test_the_verdict_is_first_and_a_plot_answers_hover_and_zoom(show):
    page = show(records.eventful())
    assert page.inner_text("body").split("\n")[:3] == ["flight.ulg", "", "Fault found"]
    expect(page.locator(".headlines a").first).to_be_in_viewport()

    page.locator(".timeline a.fault").click()
    expect(page.locator(".finding:target")).to_contain_text("GPS height reads 68 m low")
    plot = drawn(page.locator(".finding:target .plot"))
    box = plot.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + 100
    page.mouse.move(x, y)
    expect(plot.locator(".hoverlayer")).to_contain_text("Others imply")

    assert time_range(plot) == [20, 200]
    page.mouse.down()
    page.mouse.move(x + 150, y, steps=3)
    page.mouse.up()
    page.wait_for_function("plot => plot.layout.xaxis.range[0] > 90", arg=plot.element_handle())
    assert time_range(plot)[1] < 150


def test_a_folded_plot_is_drawn_only_once_it_is_opened(show):
    page = show(records.eventful())
    drawn(page.locator(".finding .plot").last)
    folded = page.locator(".quiet .plot")
    expect(folded).to_be_empty()
    page.get_by_text("Channels with no finding").click()
    expect(drawn(folded)).to_contain_text("Estimated error (m/s²)")


def test_a_vast_band_does_not_flatten_the_lines(show):
    evidence = records.evidence(findings=(0,))
    evidence.spread[:50] = 1e6
    plot = drawn(show(records.diagnosis(records.finding(), evidence=(evidence,))).locator(".plot"))
    low, high = plot.evaluate("plot => plot.layout.yaxis.range")
    assert -50 < low < 0 < 40 < high < 100


def test_a_users_text_stays_text_and_fits_a_phone(show):
    page = show(records.hostile(), width=360)
    page.locator("details").evaluate_all("every => every.forEach(one => one.open = true)")
    plot = drawn(page.locator(".plot"))
    shown = records.HOSTILE.translate(dict.fromkeys(map(ord, "\x1b\x9b\u202e"), "\ufffd"))
    assert plot.locator(".annotation-text").first.text_content() == f"Reading ({shown})"
    for place in (".log-name", ".summary", ".note", ".coverage", ".limits", ".messages", "title"):
        assert shown in page.locator(place).first.text_content()
    assert page.locator("img").count() == page.get_by_text("bold", exact=True).count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_fleets_index_leads_to_each_log_and_back(show):
    page = show([records.diagnosis(log="calm.ulg"), records.eventful()])
    expect(page.locator("h1:visible")).to_have_text("2 logs: 1 with a fault, 1 healthy")
    expect(page.locator(".index strong")).to_have_text(["flight.ulg", "calm.ulg"])
    page.locator(".index a").first.click()
    page.locator(".headlines a:visible").first.click()
    expect(page.locator("h1:visible")).to_have_text("Fault found")
    drawn(page.locator(".finding:target .plot"))
    page.locator(".back:visible").click()
    expect(page.locator(".index")).to_be_in_viewport()


def test_a_small_model_shows_its_states_beside_the_classical_criteria(show):
    model, fault = load_model("ins"), parse_fault("accelerometer:bias=0.003@500")
    page = show(diagnose(simulate(model, 1000, seed=1, faults=[fault]).log, model))
    expect(page.get_by_text("do not decide the verdict")).to_be_visible()
    for state in ("accel_bias", "gyro_drift"):
        plot = drawn(page.get_by_label(f"Plot of {state}"))
        series = plot.evaluate("plot => plot.data.map(trace => [trace.name, trace.y[0]])")
        assert {"Filtered", "Smoothed"} <= {name for name, _ in series}
        term, _, ratio = (level for name, level in series if name == "Limit")
        assert (term, ratio) == pytest.approx((5.243, 2.7356), abs=1e-3)


def test_a_real_flights_report_shows_its_fault(show, real):
    page = show(real[1])
    expect(page.locator("h1")).to_have_text("Fault found")
    card = page.locator(".finding.fault", has=page.locator("h3", has_text="GPS height")).first
    drawn(card.locator(".plot").first)
    page.get_by_text("Classical criteria").click()
    page.locator(".criteria summary").first.click()
    drawn(page.locator(".criteria .plot").first)
