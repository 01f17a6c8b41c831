"""How often the homes of an area pass its limits, on simulated or on measured days."""

import numpy as np
import xarray as xr

from sim.results.schema.shared import Overload, Overloads


def overloads(policy: xr.Dataset) -> Overloads | None:
    """The overloads in one policy's data, or None if no area has a limit."""
    found: Overloads = {}
    for name in policy["area"].to_numpy() if "area_draw_kw" in policy else ():
        area = policy.sel(area=name)
        draw_kw = area["area_draw_kw"].to_numpy()
        for side, sign in (("import", 1), ("export", -1)):
            limit_kw = float(area[f"area_{side}_limit_kw"])
            if np.isfinite(limit_kw) and (steps := np.isfinite(draw_kw).sum()):
                excess_kw = np.nan_to_num(sign * draw_kw - limit_kw)
                passed = is_overload(excess_kw, draw_kw)
                found.setdefault(side, {})[name] = Overload(
                    limit_kw=limit_kw,
                    share=float(passed.sum() / steps),
                    days=int(passed.any(axis=1).sum()),
                    largest_kw=float(excess_kw.max(initial=0.0, where=passed)),
                )
    return found or None


def is_overload(excess_kw: np.ndarray, draw_kw: np.ndarray) -> np.ndarray:
    """Whether a limit is passed by more than rounding. Requests often lie exactly on it."""
    return excess_kw > 1e-6 * np.nanmax(np.abs(draw_kw))
