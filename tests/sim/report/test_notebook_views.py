"""A result and a scenario as a notebook shows them."""

import cvxpy as cp
import pytest

import sim

from helpers import STORED, history_kw, meter_frame, small

FOLDERS = STORED / "format-2"
MARKED_UP = "<i>&amp;"
NEIGHBOURS = "<div id=other><p>p</p><table><tr><td>td</table><details><summary>s</details></div>"


class MarkedUp(sim.Policy):
    name = f"policy{MARKED_UP}"

    def cost(self, home):
        return cp.sum_squares(home.draw_kw)


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("kind", ["plan", "run-priced", "sweep", "design", "backtest"])
def test_each_kind_of_result_shows_its_answer_and_every_caveat(page, kind):
    result = sim.load(FOLDERS / kind)
    page.set_viewport_size({"width": 360, "height": 800})
    page.set_content(result._repr_html_())
    headline = page.locator(".gc-headline").inner_text()
    assert headline
    assert words(headline) in words(repr(result))
    assert page.locator("table").count()
    shown_caveats = page.locator("li, .gc-alert").all_text_contents()
    assert sorted(shown_caveats) == sorted(result.summary["caveats"])
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_scenario_shows_the_keys_that_were_given_and_folds_the_rest(page):
    scenario = sim.Scenario(
        preset="practice",
        data={"day": "2016-09-04"},
        fleet={"capacity_kwh": 10},
        dispatch={"reschedule_minutes": None},
    )
    page.set_content(scenario._repr_html_())
    assert page.locator("td:nth-child(-n+2)").all_inner_texts() == [
        *("data.day", "2016-09-04"),
        *("fleet.capacity_kwh", "10.0"),
        *("dispatch.reschedule_minutes", "none"),
    ]
    assert "practice" in page.locator("p").inner_text()
    assert page.locator("pre").is_hidden()
    assert page.locator("pre").text_content() == scenario.to_toml()


def test_users_names_are_shown_and_never_read_as_html(page, tmp_path):
    home, area, source = f"home{MARKED_UP}", f"area{MARKED_UP}", tmp_path / "file&lt;.csv"
    meter_frame(history_kw(homes=2), names=[home, "b"]).to_csv(source, index=False)
    (tmp_path / "homes.csv").write_text(f"home,area\n{home},{area}\nb,{area}\n")
    scenario = sim.Scenario(
        data={"source": source},
        fleet={"table": tmp_path / "homes.csv", "households": 2},
        areas={area: {"import_limit_kw": 3}},
        simulation={"policies": [MarkedUp(), "no-battery"], "samples": 2, "trace_homes": [home]},
    )
    for shown, names in [
        (scenario, [home, area, source.name]),
        (sim.run(scenario), [area, source.name, MarkedUp.name]),
    ]:
        page.set_content(shown._repr_html_())
        assert page.locator("i").count() == 0
        text = page.locator("body").text_content()
        assert [name for name in names if name not in text] == []


def test_the_views_take_the_themes_colours_and_style_nothing_else(page):
    styles = """(selector) => [...document.querySelectorAll(selector)].map(getComputedStyle)"""
    others = f"({styles})('#other *').map(s => [...s].map(key => s.getPropertyValue(key)))"
    dark = "<!doctype html><body style='background: #111; color: rgb(238, 238, 238)'>" + NEIGHBOURS
    page.set_content(dark)
    alone = page.evaluate(others)
    page.set_content(dark + small()._repr_html_() + sim.load(FOLDERS / "run")._repr_html_())
    assert page.evaluate(others) == alone
    colours = page.evaluate(f"({styles})('.gridchorus *').map(s => s.color)")
    assert set(colours) == {"rgb(238, 238, 238)"}
