"""The dispatcher's revision at one step of an issued day, from the readings so far."""

from dataclasses import replace

import numpy as np

from agents.dispatcher import follows_draw_forecast
from agents.sent import SentOrders
from agents.state import FleetState
from sim.inputs.day_inputs import DayInputs
from sim.simulation.issued import Issued
from sim.simulation.model import advance, revision_steps, size_reserve
from sim.simulation.monte_carlo import SimulationTask, at_published_prices, simulate
from sim.simulation.replay import DayToReplay, apply_known_soc, plan_or_fall_back
from sim.simulation.workers import one_thread


def due_steps(inputs: DayInputs, issued: Issued, now: int) -> list[int]:
    """The steps of the revisions that have fallen due since the last update, up to `now`."""
    settings, last = inputs.settings, max(issued.updates, default=-1)
    can_act = inputs.follows_requests or now + settings.lead_steps < settings.day.steps
    return [step for step in revision_steps(inputs) if last < step <= now and can_act]


def revise(day: DayToReplay, state: FleetState, now: int) -> SentOrders:
    """The orders from the step `now` on. Whatever is overdue is done at that step too.

    The day so far is run from `state` at midnight, under the orders that were sent.
    """
    inputs, issued, settings = day.inputs, day.issued, day.inputs.settings
    assert issued
    due = set(due_steps(inputs, issued, now))
    reschedules = bool(due & {*settings.reschedule_at})
    reschedules &= now + settings.lead_steps < settings.day.steps
    if reschedules:
        settings = replace(settings, reschedule_at=tuple(sorted({*settings.reschedule_at, now})))
    if now and due & {0, *settings.reissue_at} and settings.reissue_at:
        settings = replace(settings, reissue_at=tuple(sorted({*settings.reissue_at, now})))

    day, state = apply_known_soc(replace(day, inputs=replace(inputs, settings=settings)), state)
    assert day.observations
    with one_thread():
        inputs, plan, _ = plan_or_fall_back(day)
        if reschedules and follows_draw_forecast(inputs.policy, settings.planner):
            sampled = SimulationTask(inputs, state, plan, range(inputs.n_samples), by_home=False)
            plan = size_reserve(inputs, plan, simulate(sampled).for_sizing(0)).plan
            plan = at_published_prices(plan, sampled)
        plan = issued.with_updates(plan, (now,) * len(day.observations.read_until))
        _, log = advance(inputs.once_published(), state, plan, day.observations, until=now + 1)

    generation_kw = issued.generation_kw.copy()
    if reschedules:
        assert log.schedule_kw is not None
        later = slice(now + settings.lead_steps, None)
        generation_kw[later] = settings.households_per_home * log.schedule_kw[0, later]
    if (orders := log.orders) is None:
        return SentOrders(generation_kw, np.zeros(0), np.zeros(0), np.zeros(0))
    tables = (orders.schedule_kw, orders.request_kw, orders.shape_kw)
    return SentOrders(generation_kw, *(table[..., 0] for table in tables))
