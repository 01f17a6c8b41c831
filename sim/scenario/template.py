"""The scenario file that `gridchorus init` writes."""

from pydantic.fields import FieldInfo

from sim.scenario.keys import NAMED_SECTIONS, SECTIONS
from sim.scenario.scenario import Scenario
from sim.scenario.toml_text import inline_toml


def template(preset: str = "paper") -> str:
    """A scenario file with every key, its meaning and its default under `preset`."""
    scenario = Scenario(preset=preset)
    lines = [
        "# A gridchorus scenario. Every key is optional; a commented one shows an example.",
        "",
        '# "paper" or "practice": it chooses the defaults of the keys that this file leaves out.',
        f"preset = {inline_toml(scenario.preset)}",
    ]
    for name, kind in SECTIONS.items():
        section = getattr(scenario, name) or None
        title = f"[{name}.{NAMED_SECTIONS[name]}]" if name in NAMED_SECTIONS else f"[{name}]"
        lines += ["", f"# {kind.__doc__}", title if section else f"# {title}"]
        for key, field in kind.model_fields.items():
            value = getattr(section, key, None)
            line = f"{key} = {shown_value(field) if value is None else inline_toml(value)}"
            lines += [f"# {field.description}", f"# {line}" if value is None else line]
    return "\n".join(lines) + "\n"


def shown_value(field: FieldInfo) -> str:
    """The key's default in TOML, or its example where the default is no value."""
    return inline_toml(
        field.examples[0] if field.default is None and field.examples else field.default
    )
