"""The homes of a scenario, as arrays."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from scheduling.arrays import Flags, Floats, Ints
from scheduling.batteries import Batteries
from scheduling.forecast import Forecast


@dataclass(frozen=True)
class Fleet:
    """One entry for each home, in kW and kWh of one household."""

    forecast: Forecast
    batteries: Batteries
    names: NDArray[np.object_]
    min_draw_kw: Floats
    """Minus the export limit, (homes, steps); minus infinity where there is none."""
    request_limit_kw: Floats
    group: Ints
    """Which of the staggered sets of request periods the home has."""
    area: Ints
    """All zero in a fleet without areas."""
    fixed_policy: NDArray[np.object_]
    """The policy that the home keeps whichever is being compared, or ""."""
    ignores_requests: Flags
    dead_band_kw: Floats
    """How far the home's bill lets it stray from its guide before its battery acts."""
    error_kw: Floats
    """What the forecast missed on earlier days, (homes, steps, days), the latest first. There
    are no days where nothing needs them."""
    midnight_error_kwh: Floats
    """How far the charge at midnight lay from what was expected at gate closure, (homes, the
    same days). There are no days where the gate closes at midnight."""

    def __len__(self) -> int:
        return len(self.names)

    def of(self, homes: slice) -> "Fleet":
        rest = (getattr(self, field.name)[homes] for field in fields(self)[2:])
        return Fleet(self.forecast.of(homes), self.batteries.of(homes), *rest)
