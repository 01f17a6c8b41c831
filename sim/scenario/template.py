"""The scenario file that `gridchorus init` writes."""

from pydantic.fields import FieldInfo

from sim.scenario.keys import SECTIONS
from sim.scenario.toml_text import inline_toml


def template() -> str:
    """A scenario file with every key, its meaning and its default."""
    lines = ["# A gridchorus scenario. Every key is optional; a commented one shows an example."]
    for name, kind in SECTIONS.items():
        lines += ["", f"# {kind.__doc__}", "# [areas.north]" if name == "areas" else f"[{name}]"]
        for key, field in kind.model_fields.items():
            prefix = "# " if field.default is None else ""
            lines += [f"# {field.description}", f"{prefix}{key} = {shown_value(field)}"]
    return "\n".join(lines) + "\n"


def shown_value(field: FieldInfo) -> str:
    """The key's default in TOML, or its example where the default is no value."""
    return inline_toml(
        field.examples[0] if field.default is None and field.examples else field.default
    )
