"""A page's first screen in a notebook, without pictures and with the overview folded away."""

from sim.report.page import Page
from sim.text.notebook import notebook_html


def as_html(page: Page) -> str:
    return notebook_html("sim.report", page=page)
