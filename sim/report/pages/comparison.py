"""Sentences that compare two choices."""

from collections.abc import Sequence

from sim.report.formats import Unit, number, percent
from sim.text.wording import counted

_DAYS_TO_BE_SURE = 10
"""Resamples of fewer days give intervals that are far too narrow."""
OWN_SCHEDULE = (
    "* Gets no requests, so it is measured against a schedule fitted to its own mean draw. "
)


def compare_reserve(
    unit: Unit,
    rival: str,
    rival_kw: float,
    lead_kw: float,
    lead_ci_kw: Sequence[float | None],
    days: int,
    paired: bool = True,
) -> str:
    """How far the first choice leads `rival` in up-plus-down reserve, and how surely."""
    direction = "less" if lead_kw >= 0 else "more"
    share = f" ({percent(abs(lead_kw) / rival_kw, 0)})" if rival_kw > 0 else ""
    lead = f"That is {unit(abs(lead_kw))}{share} {direction} in all than {rival}"
    low, high = lead_ci_kw
    if low is None or high is None or days < _DAYS_TO_BE_SURE:
        return f"{lead}. {counted(days, 'day')} cannot tell how sure that is."
    same = ", on the same days," if paired else ""
    interval = f"the 95% interval of the saving{same} is {unit.span(lead_ci_kw)} {unit.power}"
    if low <= 0 <= high:
        return f"{lead}, but these days cannot tell the two apart: {interval}."
    return f"{lead}, which is more than sampling error: {interval}."


def compare_cost(cost: float, rival: str | None = None, rival_cost: float = 0.0) -> str:
    sentence = f"Fuel and battery wear then cost {number(cost)} a day"
    if rival is None or rival_cost <= 0:
        return f"{sentence}."
    change = cost / rival_cost - 1
    if abs(change) < 5e-4:
        return f"{sentence}, as under {rival}."
    return (
        f"{sentence}, {percent(abs(change))} {'more' if change > 0 else 'less'} than under {rival}."
    )
