"""The common HTML frame of objects that display themselves in a notebook."""

from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from sim.text.wording import encodable


def notebook_html(package: str, **values: Any) -> str:
    """Fill in templates/notebook.html of `package`, which extends the frame. Text is escaped."""
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("sim.text")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return encodable(templates.get_template("notebook.html").render(**values))
