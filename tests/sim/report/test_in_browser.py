"""The reports in headless Chromium."""

import pytest

import sim

from helpers import STORED

KINDS = ("plan", "run", "sweep", "design", "backtest")
SHOWN = "[...document.images].filter(i => i.naturalWidth).map(i => i.id)"


@pytest.mark.parametrize("folder", [*(f"format-1/{kind}" for kind in KINDS), "format-2/run-priced"])
def test_a_report_answers_on_its_first_screen_and_fits_a_phone(page, tmp_path, folder):
    result = sim.load(STORED / folder)
    result.save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    assert sorted(page.evaluate(SHOWN)) == sorted(result.figure_names)
    alerts, in_sight = page.locator(".alert").all_inner_texts(), page.locator("#caveats li:visible")
    assert alerts == result.summary["caveats"][: len(alerts)]
    caveats = result.summary["caveats"][len(alerts) :]
    assert in_sight.all_inner_texts() == caveats[:3]
    assert "synthetic" in " ".join(caveats[:3])
    for width in (360, 1366):
        page.set_viewport_size({"width": width, "height": 768})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    box = page.locator("#first-screen").bounding_box()
    assert box["y"] + box["height"] <= 768
    page.locator("#caveats summary").click()
    assert in_sight.all_inner_texts() == caveats
    assert page.outside == []
