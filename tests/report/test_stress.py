"""A study's report in the browser. Each test also fails on a console error or a request."""

from playwright.sync_api import expect

import trimtab
from tests.control.rigs import CART
from tests.studies.conftest import HEAD
from tests.studies.test_command import MARKUP, TABLES


def test_the_report_draws_its_plots_and_keeps_text_as_text(show, tmp_path):
    (tmp_path / "cart.toml").write_text(CART, encoding="utf-8")
    path = tmp_path / "study.toml"
    path.write_text(HEAD.format(duration=10, runs=20, top="") + TABLES, encoding="utf-8")
    study = trimtab.stress(path)
    assert "Not functionally stable" in study._repr_html_()
    bars = [share for design in study.plot().data for share in design.y]
    assert bars == (100 * study.to_frame()["completion"]).to_list()
    page = show(study)
    expect(page.locator("h1")).to_have_text("Not functionally stable")
    swept = page.locator("details", has=page.locator("summary", has_text=MARKUP))
    swept.locator("summary").click()
    for plot in page.locator(".plot").first, swept.locator(".plot").last:
        plot.scroll_into_view_if_needed()
        expect(plot.locator(".scatterlayer path").first).to_be_attached()
    expect(swept.locator(".xtitle").last).to_have_text(f"{MARKUP}.size")
    expect(page.locator(".confusion")).to_contain_text("front, stuck")
    assert page.locator("img").count() == 0
