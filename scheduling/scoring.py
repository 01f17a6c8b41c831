"""How a reserve is judged against the imbalance that came.

The imbalance is the draw less the schedule. The need on one side is the imbalance times that
side's sign. Arguments broadcast, may be NumPy or xarray arrays, and are NaN in unknown steps.
"""

from typing import Any

import numpy as np

SIDE_SIGNS = {"up": 1, "down": -1}
_ROUNDING_KW = 1e-9


def is_covered(need_kw: Any, held_kw: Any) -> Any:
    """Whether the reserve held on one side meets the need. False in an unknown step."""
    return need_kw - held_kw <= _ROUNDING_KW


def coverage(need_kw: Any, held_kw: Any) -> Any:
    """1 where the need is met, 0 where it is not and NaN if unknown, ready to be averaged."""
    return is_covered(need_kw, held_kw) + 0.0 * (need_kw - held_kw)


def shortfall_kw(need_kw: Any, held_kw: Any) -> Any:
    """The part of the need on one side that lies beyond the reserve."""
    return np.maximum(need_kw - held_kw, 0.0)


def pinball_loss_kw(need_kw: Any, held_kw: Any, level: Any) -> Any:
    """The quantile loss, whose mean is least for a reserve that covers `level` of the steps."""
    return (need_kw - held_kw) * (level - (need_kw < held_kw))


def excess_kw(imbalance_kw: Any, up_kw: Any, down_kw: Any) -> Any:
    """How far the imbalance passes the reserve on either side. Negative while it stays inside."""
    return np.maximum(imbalance_kw - up_kw, -imbalance_kw - down_kw)


def uncovered_kw(imbalance_kw: Any, up_kw: Any, down_kw: Any) -> Any:
    """The imbalance beyond the reserve, with its sign. Exactly 0 in a step that is covered."""
    excess = excess_kw(imbalance_kw, up_kw, down_kw)
    return np.sign(imbalance_kw) * excess * ~is_covered(excess, 0.0)
