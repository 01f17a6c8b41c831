"""The dashboard's page, as Solara loads it."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import solara
from solara.util import CancelledError

from scheduling.compiling import when_compiling
from scheduling.errors import GridchorusError
from sim.dashboard.choices import DashboardScenario, Dropdown, Selection
from sim.dashboard.played_day import PlayedDay, PolicyRun
from sim.dashboard.plots import Plots, panel_address
from sim.dashboard.words import about, totals
from sim.report.formats import colours
from sim.simulation.progress import COMPILING

_FRAMES = 48
"""Drawing takes far longer than a step, so a day of short steps is played in this many."""
_MAX_OPTIONS = 2000


class _Outcome(NamedTuple):
    """The run and the played day for a selection and a day's number, or else an error's text."""

    asked: tuple[Selection, int] | None = None
    run: PolicyRun | None = None
    day: PlayedDay | None = None
    problem: str = ""


def _tag(name: str, *children: Any, class_: str = "", **attributes: str) -> Any:
    """An HTML element. Text in it is shown as it is, and never read as HTML."""
    return solara.v.Html(tag=name, children=list(children), class_=class_, attributes=attributes)


def _select(control: Dropdown, value: Any, on_value: Callable[[Any], None]) -> Any:
    values = {words: option for option, words in control.options.items()}
    return solara.v.Select(
        label=control.label,
        items=list(values),
        v_model=control.options[value],
        on_v_model=lambda words: on_value(values[words]),
        dense=True,
        outlined=True,
        hide_details=True,
        background_color="white",
    )


@solara.component_vue("player.vue")
def Player(now: int, steps: int, stride: int, clock: str, event_go: Callable[[int], None]) -> None:
    """The buttons and the slider that move the clock."""


@solara.component
def Day(day: PlayedDay, home: int, now: solara.Reactive[int]) -> Any:
    clock = day.inputs.settings.day
    colour = colours(DashboardScenario.served.policies)[day.inputs.policies[0].name]
    stride = max(1, clock.steps // _FRAMES)
    tiles = (
        _tag(
            "div",
            *map(_tag, ("span", "b", "span"), (total.label, total.value, total.detail)),
            class_="total" + " alarming" * total.alarming,
            id=total.name,
        )
        for total in totals(day, now.value)
    )
    figures = (
        _tag(
            "figure",
            _tag("figcaption", panel.title),
            _tag("img", id=panel.name, alt=panel.title, src=panel_address(panel)),
        )
        for panel in Plots(day, now.value, home, colour).pictures()
    )
    return _tag(
        "main",
        Player(
            now=now.value,
            steps=clock.steps,
            stride=stride,
            clock=clock.label(now.value),
            event_go=now.set,
        ),
        _tag("div", *tiles, class_="totals"),
        _tag("div", *figures, class_="plots"),
        class_="day",
    )


_COMPILING = -1
"""In place of the share that is done."""


@solara.component
def Waiting(done: solara.Reactive[int]) -> Any:
    text = COMPILING if done.value == _COMPILING else "Sizing the reserve for these settings."
    bar = solara.v.ProgressLinear(value=max(done.value, 0), indeterminate=done.value <= 0)
    return _tag("div", _tag("p", text), bar, class_="waiting")


def _use_outcome(selection: Selection, number: int, done: solara.Reactive[int]) -> _Outcome:
    """Return the latest outcome, while a thread computes the one asked for and sets `done` in %."""

    def work(given_up: threading.Event) -> _Outcome:
        share = 0.0

        def on_progress(more: float) -> None:
            nonlocal share
            if given_up.is_set():
                raise CancelledError
            share += more
            done.set(round(100 * share))

        on_progress(0.0)
        try:
            with when_compiling(lambda: done.set(_COMPILING)):
                run, day = DashboardScenario.served.play(selection, number, on_progress)
            return _Outcome((selection, number), run, day)
        except GridchorusError as error:
            return _Outcome((selection, number), problem=str(error))

    # Solara's own way to cancel traces every line, which slows the work several times.
    result = solara.use_thread(work, [selection, number], intrusive_cancel=False)
    if result.error:
        raise result.error
    return result.value or _Outcome()


@solara.component
def Page() -> Any:
    choices = DashboardScenario.served
    selection = solara.use_reactive(choices.first)
    number, home, now, done = (solara.use_reactive(0) for _ in range(4))
    outcome = _use_outcome(selection.value, number.value, done)

    def setter(key: str) -> Callable[[Any], None]:
        return lambda value: selection.set(selection.value._replace(**{key: value}))

    settings = [
        _select(control, getattr(selection.value, key), setter(key))
        for key, control in choices.controls().items()
    ]
    if run := outcome.run:
        days = {
            day: f"{day + 1}{' (falls short)' * short}"
            for day, short in enumerate(run.falls_short()[:_MAX_OPTIONS])
        }
        homes = dict(enumerate(run.inputs.fleet.names[:_MAX_OPTIONS]))
        settings += [
            _select(Dropdown("Simulated day", days), number.value, number.set),
            _select(Dropdown("Home", homes), home.value, home.set),
        ]
    if outcome.asked != (selection.value, number.value):
        shown = _tag("main", Waiting(done), class_="day")
    elif run is None or outcome.day is None:
        shown = _tag("main", solara.Error(outcome.problem), class_="day")
    else:
        shown = Day(outcome.day, home.value, now)
        settings += [_tag("p", words, class_="about") for words in about(run) if words]
    return _tag(
        "div",
        _tag("aside", _tag("h1", "gridchorus"), *settings, class_="settings"),
        shown,
        class_="board",
    )


@solara.component
def Layout(children: list[Any]) -> Any:
    """Replace Solara's default layout, which has a title bar and margins."""
    style = solara.Style(Path(__file__).with_name("style.css").read_text("utf-8"))
    return _tag("div", solara.Title("gridchorus"), style, *children)
