"""A budget's report in the browser. Each test also fails on a console error or a request."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

import trimtab
from tests.memory.designs import BYTE, LANDING
from tests.report.test_browser import drawn

QUICK = {"state": "angle", "loss": 0.1, "runs": 128, "mission": 2}


def traces(plot):
    """By name, the x and y of the first trace that has it."""
    found = drawn(plot).evaluate("plot => plot.data.map(one => [one.name, [one.x, one.y]])")
    return dict(reversed(found))


def test_the_report_has_the_curves_the_map_the_transient_and_the_comparison(show):
    page = show(trimtab.budget(LANDING, word=BYTE, rate=5e-3, **QUICK))
    expect(page.locator("h1")).to_have_text("Use parity on gain.angle.elevation")
    losses, transient, recoveries = map(traces, page.locator(".plot").all())
    assert {"None", "Parity", "SEC-DED", "Three copies", "Given rate"} <= set(losses)
    q, loss = losses["None"]
    assert loss[0] / q[0] == pytest.approx(0.0032 / 1e-4, rel=0.01)
    assert max(transient["This design"][1]) == pytest.approx(4.144, rel=1e-3)
    assert set(recoveries) == {"Stored gain", "Computed gain"}

    bits = page.locator(".bits").first.locator("span")
    lowest, worst, sign = (bits.nth(bit) for bit in (0, 6, 7))
    assert sign.bounding_box()["x"] < worst.bounding_box()["x"] < lowest.bounding_box()["x"]
    assert worst.get_attribute("style") == "--heat: 100%"


def test_a_users_text_stays_text_and_fits_a_phone(show, tmp_path):
    name = "</script><img src=x><b>[red]{{ 7 * 7 }}"
    path = Path(tmp_path, "model.toml")
    path.write_text(trimtab.builtin_text("landing").replace('"landing"', f"'{name}'"))
    changes = {"word": "float16", "cells": "covariance", "gains": "computed", "bound": 0.4}
    found = trimtab.budget(trimtab.load_model(path), rate=0.2, **QUICK | changes)
    page = show(found, width=360)
    drawn(page.locator(".plot").first)
    expect(page.locator("h1")).to_have_text("No protection is enough")
    expect(page.locator(".log-name")).to_have_text(name)
    expect(page.get_by_text("has none of the exposed cells")).to_be_visible()
    assert page.locator("img, b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
