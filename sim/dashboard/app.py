"""The dashboard's page, as Solara loads it."""

import base64
import io

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from sim.dashboard.live_day import LiveDay
from sim.dashboard.plots import LivePlots
from sim.report.page import Chart

_STYLE = """
.plots { display: grid; gap: 1rem; max-width: 64rem;
  grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); }
@media (max-width: 500px) {
  .v-navigation-drawer { min-width: 0 !important; max-width: 85vw !important; }
}
"""
_FRAMES = 48
"""Drawing takes far longer than a step, so a day of short steps is shown in this many."""
_HOMES_OFFERED = 2000


def _first_day() -> LiveDay:
    return LiveDay(**{name: control["value"] for name, control in LiveDay.controls().items()})


def _picture(chart: Chart) -> str:
    """With fixed margins, which are quicker to draw and keep the axes still from step to step."""
    figure, picture = chart.figure(), io.BytesIO()
    figure.set_layout_engine(None)
    figure.subplots_adjust(left=0.15, right=0.94, bottom=0.24, top=0.9)
    figure.savefig(picture, format="png", pil_kwargs={"compress_level": 1})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


@solara.component
def Plots(live: LiveDay) -> None:
    update_counter.get()
    names = list(LiveDay.meters.homes[:_HOMES_OFFERED])
    home = solara.use_reactive(names[0])
    if live.model is None:
        solara.Error(live.problem)
        return
    kind, plan = "synthetic" if LiveDay.meters.synthetic else "measured", live.plan.homes
    with solara.Column(style="padding: 0 1rem 1rem"):
        solara.Text(
            f"{live.case.rules.day.label(live.model.now)} on one day of {len(live.case.fleet):,} "
            f"{kind} homes ({plan.relaxed.sum():,} relaxed, {plan.passive.sum():,} passive), with "
            f"{LiveDay.base.simulation.foresight} foresight. One day cannot size a reserve. "
            "Reset applies new settings.",
            classes=["status"],
        )
        solara.Select("Home", values=names, value=home, style="max-width: 16rem")
        with solara.Div(classes=["plots"]):
            for chart in LivePlots(live).charts(home.value):
                picture = {"id": chart.name, "alt": chart.title, "src": _picture(chart)}
                solara.v.Html(tag="img", attributes=picture, style_="width: 100%")


@solara.component
def Page() -> None:
    live = solara.use_reactive(solara.use_memo(_first_day, []))
    solara.Title("gridchorus")
    solara.Style(_STYLE)
    stride = max(1, 1440 // LiveDay.meters.step_minutes // _FRAMES)
    with solara.Column():
        # Mesa's own grid of plots has fixed cells, which a phone cannot show.
        SolaraViz(
            live,
            components=[],
            model_params=LiveDay.controls(),
            name="gridchorus",
            render_interval=stride,
        )
        Plots(live.value)
