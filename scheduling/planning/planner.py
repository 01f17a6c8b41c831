"""What every planner is: it plans a day ahead, and revises its orders from the meters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.planning.plan import Plan
from scheduling.planning.settings import DispatchSettings


@dataclass(frozen=True)
class Readings:
    """What the homes have reported by the start of a step. Tables are (homes, past steps, days)."""

    demand_kw: Floats
    """Net demand before any curtailment."""
    battery_kw: Floats
    draw_kw: Floats
    stored_kwh: Floats
    """The present charge, (homes, days)."""
    error_day: Ints
    """The past error that each day was sampled from, or -1. No planner may learn from it."""

    @property
    def now(self) -> int:
        return self.demand_kw.shape[1]


@dataclass
class Orders:
    """What is in force. The last axis is the day, and has one entry if nothing is revised."""

    schedule_kw: Floats
    """Generation for one household, (steps, days)."""
    request_kw: Floats
    """(homes, steps, days): each period's request, repeated for its steps."""
    shape_kw: Floats
    """(groups, areas or 1, steps, days): the broadcast curve. A home's guide is its request plus
    its share of this."""
    reissued: Ints
    """Requests issued again to homes with a battery: all, relaxed and passive."""

    @classmethod
    def of(cls, plan: Plan, days: int) -> "Orders":
        tables = (plan.schedule.generation_kw, plan.homes.request_kw, plan.shape_kw)
        schedule_kw, request_kw, shape_kw = (np.repeat(t[..., None], days, -1) for t in tables)
        return cls(schedule_kw, request_kw, shape_kw, np.zeros(3, int))


class Planner(ABC):
    """To add one, subclass this and list it in `scheduling.planning.planners`."""

    hard_margins = True
    """Whether its margins are chance constraints, which a day may be unable to keep."""
    reschedules = False
    """Whether `revise` sets generation. If not, `scheduling.schedules` follows the draw."""

    def __init__(self, fleet: Fleet, settings: DispatchSettings) -> None:
        self.fleet, self.settings = fleet, settings

    @property
    def revision_steps(self) -> tuple[int, ...]:
        """The steps at whose start `revise` is called."""
        return self.settings.reissue_at

    @abstractmethod
    def plan_day(self) -> Plan:
        """The schedule and the requests, from what is known at gate closure."""

    @abstractmethod
    def revise(self, plan: Plan, readings: Readings, orders: Orders) -> None:
        """Replace `orders` from `readings.now` on."""
