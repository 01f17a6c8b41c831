"""How a reserve is judged against the imbalance that came."""

from typing import Any

_ROUNDING_KW = 1e-9


def is_covered(need_kw: Any, held_kw: Any) -> Any:
    """Whether the reserve held on one side meets the need, in arrays that broadcast."""
    return need_kw - held_kw <= _ROUNDING_KW
