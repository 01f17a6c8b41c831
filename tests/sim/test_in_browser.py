"""The reports in headless Chromium."""

import re
import shutil

import pytest

import sim

playwright = pytest.importorskip("playwright.sync_api", reason="needs the dev extra")
expect = playwright.expect
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if found is None:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture
def page(browser):
    """A page that may not leave this machine. `page.outside` lists its attempts."""
    page = browser.new_page(viewport={"width": 1280, "height": 1000})
    page.outside = []

    def refuse(route):
        page.outside.append(route.request.url)
        route.abort()

    page.route(re.compile(r"^https?://(?!127\.0\.0\.1[:/])"), refuse)
    yield page
    page.close()


@pytest.mark.parametrize(
    ("kind", "opening"),
    [
        ("plan", "expected cost"),
        ("run", "needs the least reserve"),
        ("sweep", "needs the least reserve"),
        ("design", "won the search"),
        ("backtest", "reserve"),
    ],
)
def test_each_report_opens_with_its_answer_and_fits_a_phone(page, request, tmp_path, kind, opening):
    result = sim.load(request.path.parent / "stored/format-1" / kind)
    result.save(tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("main > section").nth(0)).to_contain_text(opening)
    expect(page.locator("main > section").nth(1)).to_contain_text("synthetic")
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth).map(i => i.id)") == list(
        result.figure_names
    )
    for width in (1280, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.outside == []
    for name in result.figure_names:
        (axes,) = result.plot(name).axes
        assert axes.get_xlabel()
