"""What runs and backtests both say of an area's limits."""

from dataclasses import dataclass
from typing import Annotated

from sim.results.schema.fields import SHARE


@dataclass(frozen=True, kw_only=True)
class Overload:
    """A limit of an area"""

    limit_kw: Annotated[float, "Limit", "The most that the area may import, or export."]
    share: Annotated[float, "Time overloaded", "Steps in which its homes pass that limit.", SHARE]
    days: Annotated[int, "Days overloaded", "Days with such a step."]
    largest_kw: Annotated[float, "Largest overload", "The most that they pass it by."]


Overloads = dict[str, dict[str, Overload]]
OVERLOADS = "Under `import` and `export`, each area that has such a limit, by name."
