"""The dashboard in headless Chromium. One test, since starting the server takes most of it."""

import re
import subprocess
import sys
import urllib.error
import urllib.request

import pytest

from helpers import history_kw, meter_frame, small

expect = pytest.importorskip("playwright.sync_api", reason="needs the dev extra").expect
SOON = {"timeout": 120_000}
"""Long enough for the server to compile the solvers. A test that passes never waits it out."""
MARKED_UP = "z<i>{{ 1 + 1 }}</i>"


@pytest.fixture
def server(tmp_path):
    pytest.importorskip("solara", reason="needs the dashboard extra")
    readings = meter_frame(history_kw(), names=["a", "b", "c", MARKED_UP])
    readings.to_csv(tmp_path / "meters.csv", index=False)
    (tmp_path / "s.toml").write_text(
        small({"data.source": "meters.csv", "data.homes": 200}).to_toml()
    )
    command = [sys.executable, "-m", "sim.cli", "dashboard", "s.toml", "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield server
        finally:
            server.kill()


def test_the_dashboard_plays_follows_its_controls_and_fits_the_screen(server, page):
    def pictures():
        expect(page.locator("img[src]")).to_have_count(4, **SOON)
        return page.evaluate("Object.fromEntries([...document.images].map(i => [i.id, i.src]))")

    def press(name):
        page.get_by_role("button", name=name, exact=True).click()

    def choose(label, option):
        page.locator(".v-select", has=page.get_by_text(label, exact=True)).click()
        page.get_by_role("option", name=option, exact=True).click()

    def changed(name, before):
        expect(page.locator(f"img#{name}")).not_to_have_attribute("src", before[name], **SOON)

    address = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline()).group()
    page.set_viewport_size({"width": 1366, "height": 768})
    page.set_default_timeout(SOON["timeout"])
    page.goto(address)
    clock = page.locator(".clock")
    expect(clock).to_have_text("00:00", **SOON)
    expect(page.locator(".settings")).to_contain_text("4 measured homes standing for 8", **SOON)
    expect(page.locator(".settings")).to_contain_text("Requests, smooth draw (f1+f2)", **SOON)
    expect(page.locator("#drawn b")).to_have_text("0 kWh", **SOON)
    at_midnight = pictures()

    page.get_by_label("Time of day").fill("21")
    expect(clock).to_have_text("21:00", **SOON)
    press("Step")
    expect(clock).to_have_text("22:00", **SOON)
    for name in at_midnight:
        changed(name, at_midnight)
    press("Play")
    expect(clock).to_have_text("24:00", **SOON)
    expect(page.get_by_role("button", name="Play")).to_be_visible(**SOON)
    expect(page.locator("#drawn b")).not_to_have_text("0 kWh", **SOON)
    expect(page.locator("#moved b")).to_have_text("0 kWh", **SOON)

    page.wait_for_function("[...document.images].every(image => image.naturalWidth)")
    assert not re.search("Use Threads|Interval", page.locator("body").inner_text())
    overflowing = """(side) => [...document.querySelectorAll('.total, img, .about, .v-select')]
        .filter(part => part.getBoundingClientRect()[side] > (side == 'right' ? innerWidth : 768))
        .map(part => part.id || part.className)"""
    assert page.evaluate(overflowing, "bottom") == page.evaluate(overflowing, "right") == []
    assert page.evaluate("document.documentElement.scrollHeight") <= 768
    page.set_viewport_size({"width": 390, "height": 768})
    assert page.evaluate(overflowing, "right") == []
    page.set_viewport_size({"width": 1366, "height": 768})

    choose("Generation is rescheduled", "Every 4 hours")
    expect(page.locator("#moved")).to_contain_text("up and down together", **SOON)
    expect(page.locator("#moved b")).not_to_have_text("0 kWh", **SOON)
    rescheduled = pictures()
    choose("Home", MARKED_UP)
    expect(page.locator("figcaption").last).to_have_text(f"Home {MARKED_UP}", **SOON)
    changed("home", rescheduled)
    assert pictures()["schedule"] == rescheduled["schedule"]
    press("Reset")
    expect(clock).to_have_text("00:00", **SOON)

    choose("Homes get new requests", "In 6 groups, by turns")
    expect(page.get_by_role("alert")).to_contain_text("request_groups = 6", **SOON)
    assert page.outside == []

    with pytest.raises(urllib.error.HTTPError, match="400"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            urllib.request.Request(address, headers={"Host": "elsewhere.example"})
        )
