"""A page as HTML: one self-contained file, or its first screen for a notebook."""

import base64
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from sim.report.chart import Chart, figures, render_figure
from sim.report.page import Page
from sim.text.notebook import notebook_html

_TEMPLATES = Environment(
    loader=PackageLoader("sim.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(page: Page) -> str:
    return _TEMPLATES.get_template("report.html").render(page=page, pictures=_data_addresses)


def render_for_notebook(page: Page) -> str:
    return notebook_html("sim.report", page=page)


def _data_addresses(charts: Sequence[Chart]) -> list[str]:
    drawings = (render_figure(figure, "svg", letters_as_text=True) for figure in figures(charts))
    return ["data:image/svg+xml;base64," + base64.b64encode(svg).decode() for svg in drawings]
