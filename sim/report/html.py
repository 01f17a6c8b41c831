"""A page as one self-contained HTML file."""

import base64
import io
import warnings
from typing import IO, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sim.report.page import Chart, Page

_TEMPLATES = Environment(
    loader=PackageLoader("sim.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(page: Page) -> str:
    return _TEMPLATES.get_template("report.html").render(page=page, picture=_data_address)


def export(chart: Chart, target: IO[Any], file_format: str) -> None:
    with warnings.catch_warnings():
        # A name in a script that Matplotlib's font lacks is still shown in the page's tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        chart.figure().savefig(target, format=file_format)


def _data_address(chart: Chart) -> str:
    picture = io.BytesIO()
    export(chart, picture, "svg")
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
