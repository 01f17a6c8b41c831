"""Numbers, units and colours as reports show them."""

import colorsys
import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, count

MISSING = "–"

# Mostly Okabe and Ito's palette, then Paul Tol's: both stay apart under colour blindness.
_COLOURS = {
    "f1+f2": "#0072B2",
    "f1+f3": "#D55E00",
    "f1+shape": "#009E73",
    "guide+wear": "#6A3D9A",
    "no-battery": "#8C6D31",
    "self-consumption": "#E69F00",
    "time-of-use": "#CC79A7",
    "demand-charge": "#56B4E9",
    "export-cap": "#777777",
    "direct-control": "#332288",
}
_OTHER_COLOURS = ("#882255", "#999933", "#44AA99", "#225522", "#EE99AA")
_GOLDEN_TURN = 0.381966


def colours(policies: Iterable[str]) -> dict[str, str]:
    """A colour for each of a report's `policies`. A built-in name has the same in every report."""
    others = sorted({*policies} - {*_COLOURS})
    return _COLOURS | dict(zip(others, chain(_OTHER_COLOURS, map(_spare, count())), strict=False))


def _spare(number: int) -> str:
    """A colour beyond the palette. Each one's hue is a golden angle on from the one before."""
    parts = colorsys.hls_to_rgb(number * _GOLDEN_TURN % 1, 0.3 + 0.1 * (number % 3), 0.7)
    return "#" + "".join(f"{round(255 * part):02X}" for part in parts)


def number(value: float | None, digits: int = 3) -> str:
    """At least `digits` significant digits, with thousands separators and never an exponent."""
    if value is None or math.isnan(value):
        return MISSING
    if abs(value) < 5e-7:
        return "0"
    power = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:,.{max(0, digits - 1 - power)}f}"


def percent(share: float | None, decimals: int = 1) -> str:
    return MISSING if share is None or math.isnan(share) else f"{100 * share:.{decimals}f}%"


ASTERISK_NOTE = (
    "* These homes get no requests, so the utility schedules what it expects them to draw, and "
    "their reserve is measured against that. "
)


def starred(policy: str, uses_requests: bool) -> str:
    """An asterisk marks a policy that is measured against its expected draw."""
    return policy if uses_requests else f"{policy}*"


def level(share: float) -> str:
    return f"{100 * share:g}%"


@dataclass(frozen=True)
class Unit:
    """kW or MW, and the energy that goes with it."""

    power: str
    per_kw: float

    @classmethod
    def fitting(cls, households: int) -> "Unit":
        return cls("MW", 1e-3) if households >= 5000 else cls("kW", 1.0)

    @property
    def energy(self) -> str:
        return f"{self.power}h"

    def bare(self, value_kw: float | None) -> str:
        return number(None if value_kw is None else value_kw * self.per_kw)

    def __call__(self, value_kw: float | None) -> str:
        return f"{self.bare(value_kw)} {self.power}"
