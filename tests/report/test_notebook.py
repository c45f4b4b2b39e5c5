from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

import trimtab
from tests.report import records
from tests.report.test_browser import drawn


@pytest.fixture(scope="module")
def estimate():
    model = trimtab.load_model("ins")
    return trimtab.kalman_filter(model, trimtab.simulate(model, 200, seed=1).readings)


def pretty(result):
    lines = []
    result._repr_pretty_(SimpleNamespace(text=lines.append), False)
    return "".join(lines)


def test_a_diagnosis_shows_its_story_in_brief_and_its_text_stays_text():
    crashed = records.crashed()
    for shown in crashed._repr_html_(), pretty(crashed), str(crashed):
        assert all(one in shown for one in (crashed.summary, "↳ The aircraft", "Cause: motor 2"))
        assert len(shown) < 2000
    assert "<img" not in records.hostile()._repr_html_()
    assert "<img" not in records.hostile().plot().layout.annotations[0].text
    many = records.diagnosis(*[records.finding()] * 100)
    assert "and 88 more" in many._repr_html_()


def test_a_diagnosis_plots_the_channels_with_findings_or_says_that_it_cannot():
    figure = records.eventful().plot()
    titles = [one.text.partition(": <span")[0] for one in figure.layout.annotations]
    assert titles == ["Barometer height: reading (m)", "GPS height: reading (m)"]
    assert [one.x0 for one in figure.layout.shapes] == [31, 68.24]
    with pytest.raises(trimtab.TrimtabError, match="nothing to plot"):
        records.diagnosis().plot()


def test_an_estimate_plots_each_state_with_its_band_and_of_many_series_the_first(estimate):
    arrays = {
        k: np.stack([v, v * 0]) for k, v in vars(estimate).items() if np.ndim(v) and k[0] in "tmci"
    }
    many = replace(estimate, **arrays, log_likelihood=np.zeros(2))
    assert "The first of 2 series" in many._repr_html_()
    for one in estimate, many:
        low, high, mean = one.plot().data[:3]
        assert mean.y == pytest.approx(estimate.mean[:, 0], rel=1e-2, abs=1e-6)
        assert high.y[-1] - low.y[-1] == pytest.approx(
            6 * estimate.covariance[-1, 0, 0] ** 0.5, rel=1e-2
        )
        assert all(name in pretty(one) for name in estimate.states)


def test_an_estimate_has_a_report(show, estimate):
    page = show(estimate)
    expect(page.locator(".summary")).to_contain_text(f"at {len(estimate.time)} samples")
    for name in estimate.states[0], "Innovation of velocity":
        drawn(page.get_by_label(f"Plot of {name}", exact=True))
