"""How one report shows its sizes and its policies."""

from collections.abc import Callable

import xarray as xr

from sim.report.formats import Unit, colours
from sim.report.glossary import Glossary
from sim.results.policies import is_built_in


class Style(Glossary):
    """The glossary of a result's policies, their colours, and the unit that suits its fleet."""

    def __init__(
        self, data: xr.Dataset, is_built_in: Callable[[xr.Dataset, str], bool] = is_built_in
    ) -> None:
        policies = [*filter(None, data["policy"].to_numpy())] if "policy" in data else []
        super().__init__(name for name in policies if is_built_in(data, name))
        self.unit, self.colour = Unit.fitting(data.attrs["households"]), colours(policies)
