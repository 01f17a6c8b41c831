"""The dashboard in headless Chromium."""

import re
import subprocess
import sys
import urllib.error
import urllib.request

import pytest

import sim

from helpers import small

expect = pytest.importorskip("playwright.sync_api", reason="needs the dev extra").expect
SOON = {"timeout": 60_000}


@pytest.fixture
def dashboard(tmp_path):
    pytest.importorskip("solara", reason="needs the dashboard extra")
    (tmp_path / "s.toml").write_text(small().to_toml())
    command = [sys.executable, "-m", "sim.cli", "dashboard", "s.toml", "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline()).group()
        finally:
            server.kill()


def test_the_dashboard_plays_steps_and_follows_its_controls(page, dashboard):
    def pictures():
        return {
            name: page.locator(f"img#{name}").get_attribute("src")
            for name in ("schedule", "imbalance", "charge", "home")
        }

    def choose(label, option):
        page.locator(".v-select", has_text=label).click()
        page.get_by_role("option", name=option, exact=True).click()

    page.goto(dashboard)
    status = page.locator(".status")
    expect(status).to_contain_text("00:00 on one day of 8 synthetic homes", **SOON)
    at_midnight = pictures()
    page.get_by_role("button", name="Step").click()
    expect(status).to_contain_text("01:00", **SOON)
    page.get_by_role("button", name="▶").click()
    expect(status).to_contain_text("24:00", **SOON)
    played = pictures()
    assert all(played[name] != at_midnight[name] for name in played)

    choose("Home", "3")
    expect(page.locator("img#home")).to_have_attribute("alt", "Home: 3", **SOON)
    assert pictures()["schedule"] == played["schedule"]
    choose("Request period", "60")
    page.get_by_role("button", name="Reset").click()
    expect(status).to_contain_text("00:00", **SOON)
    expect(page.locator("img#schedule")).not_to_have_attribute("src", at_midnight["schedule"])
    page.get_by_role("button", name="Step").click(timeout=5000)
    expect(status).to_contain_text("01:00", **SOON)
    assert page.outside == []

    with pytest.raises(urllib.error.HTTPError, match="400"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            urllib.request.Request(dashboard, headers={"Host": "elsewhere.example"})
        )


def test_settings_that_cannot_be_planned_give_a_message_in_place_of_a_day():
    from sim.dashboard.live_day import LiveDay

    LiveDay.configure(small())
    live = LiveDay("f1+f2", 120, 6, 10.0, 0)
    live.step()
    assert "request_groups = 6" in live.problem
    assert not live.running


def test_the_dashboards_day_is_that_day_of_a_run():
    from sim.dashboard.live_day import LiveDay

    LiveDay.configure(small())
    live = LiveDay("f1+f3", 180, 1, 10.0, 7)
    live.run_model()
    data = sim.run(small()).data.sel(policy="f1+f3", day=7)
    expected_kw = (data.imbalance_kw + data.generation_kw).values
    assert live.model.premises.draw_kw.sum(axis=(0, 2)) == pytest.approx(expected_kw)
