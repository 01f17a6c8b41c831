"""The interface of all planners: the mathematics that the dispatcher agent calls."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.planning.plan import DispatchPlan, Schedule
from scheduling.planning.settings import DispatchSettings


@dataclass(frozen=True)
class FleetReadings:
    """What the homes have reported by the start of a step. Tables are (homes, past steps, days)."""

    demand_kw: Floats
    """Net demand before any curtailment."""
    battery_kw: Floats
    draw_kw: Floats
    stored_kwh: Floats
    """The present charge, (homes, days)."""
    error_day: Ints
    """The past error that each day was sampled from, or -1. No planner may learn from it."""
    mean_demand_kw: Floats
    """Over the homes, (past steps, days)."""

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
    early_kw: Floats
    """What one household is to draw beyond the schedule, (days,). See `Planner.smooth`."""
    to_midnight: bool = True
    """Whether anyone reads the requests that are not yet firm. If not, they may be left stale."""

    @classmethod
    def of(cls, plan: DispatchPlan, days: int) -> "Orders":
        tables = (plan.schedule.generation_kw, plan.homes.request_kw, plan.shape_kw)
        schedule_kw, request_kw, shape_kw = (np.repeat(t[..., None], days, -1) for t in tables)
        return cls(schedule_kw, request_kw, shape_kw, np.zeros(3, int), np.zeros(days))


class Planner(ABC):
    """To add one, subclass this and list it in `scheduling.planning.planners`.

    Other code reads the class attributes below, and never asks which planner it has.
    """

    hard_margins = True
    """Whether its margins are chance constraints, which a day may be unable to keep."""
    needs_prices = False
    needs_past_errors = False
    always_reissues = False
    """Whether it re-issues requests every period, unless the scenario gives another interval."""
    depends_on_bill = False
    """Whether its plan allows for how the bill moves the homes, so each policy needs its own."""
    learns_who_follows = False
    """Whether it allows for homes that the meters have shown to ignore their requests."""
    reschedules = False
    """Whether it revises generation. If not, the dispatcher follows a forecast of the draw."""

    def __init__(self, fleet: Fleet, settings: DispatchSettings) -> None:
        self.fleet, self.settings = fleet, settings

    @property
    def revision_steps(self) -> tuple[int, ...]:
        """The steps at whose start requests are issued again."""
        return self.settings.reissue_at

    @abstractmethod
    def schedule_generation(self) -> Schedule:
        """Step I: the day's total generation, from what is known at gate closure."""

    @abstractmethod
    def allocate_requests(self, schedule: Schedule) -> DispatchPlan:
        """Step II: each home's requests, which add up to the schedule as nearly as they can."""

    def check(self, plan: DispatchPlan) -> None:  # noqa: B027 (most plans need no check)
        """Raise `InfeasibleError` if the finished plan breaks a limit that may not be relaxed."""

    def reschedule(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:  # noqa: B027
        """Step I again, if the planner `reschedules`: replace the schedule after the lead time."""

    def smooth(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:  # noqa: B027
        """Set `orders.early_kw`, if drawing on the reserve now will save more of it later."""

    @abstractmethod
    def reissue(self, plan: DispatchPlan, readings: FleetReadings, orders: Orders) -> None:
        """Step II again: replace the requests in `orders` from `readings.now` on."""

    @abstractmethod
    def revision_seconds(self) -> float:
        """A rough guess of the time that one revision of one day takes."""
