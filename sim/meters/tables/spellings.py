"""The words and layouts that the readers keep as data."""

import tomllib
from functools import cache
from importlib import resources
from typing import Any


@cache
def load_toml(path: str) -> dict[str, Any]:
    """Load a TOML file that is shipped below sim/meters."""
    return tomllib.loads(resources.files("sim.meters").joinpath(path).read_text("utf-8"))


SPELLINGS = load_toml("tables/spellings.toml")
