"""Two rivals of requests: a fixed cap on exports, and direct control of every battery."""

from dataclasses import dataclass, replace

from scheduling.billing.policy import Policy, traits_of
from scheduling.billing.tariffs import SELF_CONSUMPTION, RuleBasedControl

_RULE = replace(traits_of(SELF_CONSUMPTION), is_reference=False)


@dataclass
class ExportCap(RuleBasedControl):
    """Self-consumption under an export limit. PV that the battery cannot take is curtailed."""

    limit_kw: float = 0.0


class DirectControl(RuleBasedControl):
    """The home decides nothing. The dispatcher sets its battery, to keep the fleet's schedule."""


DIRECT_CONTROL = DirectControl("direct-control", False, _RULE, uses_requests=True)


def export_cap(limit_kw: float) -> ExportCap:
    return ExportCap("export-cap", True, _RULE, limit_kw=limit_kw)


def min_draw_under(policy: Policy) -> float:
    """Minus the export limit that a policy adds to the home's."""
    return -policy.limit_kw if isinstance(policy, ExportCap) else -float("inf")
