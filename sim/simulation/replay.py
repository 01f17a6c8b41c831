"""Replay one policy on measured days in order, each planned from what was known before it."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from agents.dispatcher import DayPlan
from agents.state import FleetState
from scheduling import following
from scheduling.arrays import Floats
from scheduling.batteries import BATTERY, CURTAILED
from scheduling.billing.policy import traits_of
from scheduling.billing.tariffs import SELF_CONSUMPTION
from scheduling.correction import SampledReserve
from scheduling.errors import InfeasibleError
from scheduling.observations import Observations
from scheduling.planning.generation import late_jump_kw
from scheduling.scaling import GroupSeries
from sim.inputs.battery_readings import measured_kwh
from sim.inputs.day_inputs import DayInputs
from sim.simulation.day_log import DayLog
from sim.simulation.issued import Issued, for_homes
from sim.simulation.model import advance, plan_day, plan_without_limits, revision_steps
from sim.simulation.outcomes import DayOutcome
from sim.simulation.payments import paid_by_home
from sim.simulation.workers import one_thread


@dataclass(frozen=True)
class DayToReplay:
    inputs: DayInputs
    """For one policy."""
    observations: Observations | None
    """None for the day of interest, which is only planned. See `StudyInputs.observations`."""
    issued: Issued | None = None
    """What a record says was sent for this day."""
    midnight_soc: Floats | None = None
    """The real batteries' charge when the day began, with NaN where it is not known."""


Replayed = tuple[DayPlan, DayOutcome, InfeasibleError | None]
"""A day's plan, its outcome as yet without a reserve, and why no requests could be made."""


def apply_known_soc(day: DayToReplay, state: FleetState) -> tuple[DayToReplay, FleetState]:
    """Put the charge into the day's inputs as the dispatcher knew it at gate closure.

    The state that is returned has the true charge, and notes how far off the dispatcher was.
    """
    inputs, fleet = day.inputs, day.inputs.fleet
    error_kwh, missed = fleet.midnight_error_kwh.copy(), dict[datetime.date, Floats]()
    stored_kwh = expected_kwh = fleet.batteries.initial_kwh
    if state.date is not None and traits_of(inputs.policy).uses_battery:
        stored_kwh = state.device_states[BATTERY][:, 0]
        if day.midnight_soc is not None:
            stored_kwh = measured_kwh(fleet.batteries, day.midnight_soc, stored_kwh)
        expected_kwh = stored_kwh
        estimated = inputs.settings.gate_steps and state.date == inputs.date
        if estimated and state.expected_kwh is not None:
            expected_kwh = state.expected_kwh
        if issued := day.issued:
            expected_kwh = for_homes(issued.expected_kwh, issued.homes, fleet.names, expected_kwh)
            expected_kwh = np.minimum(expected_kwh, fleet.batteries.capacity_kwh)
        if estimated:
            missed = {inputs.date: stored_kwh - expected_kwh}
        learnt = [*map(state.midnight_error_kwh.get, inputs.error_dates if error_kwh.size else ())]
        if columns := [column for column, kwh in enumerate(learnt) if kwh is not None]:
            error_kwh[:, columns] = (
                np.concatenate([learnt[at] for at in columns]).reshape(len(columns), -1).T
            )
    error_kwh += inputs.unread_error_kwh
    batteries = replace(fleet.batteries, initial_kwh=expected_kwh)
    fleet = replace(fleet, batteries=batteries, midnight_error_kwh=error_kwh)
    if inputs.learns_who_follows:
        seen = following.ignored_share(
            state.device_states, len(fleet), inputs.settings.gate_steps > 0
        )
        fleet = replace(fleet, ignored_share=np.maximum(fleet.ignored_share, seen))
    inputs = replace(inputs, fleet=fleet)
    state = replace(state.subset(slice(None)), midnight_error_kwh=missed)
    return replace(day, inputs=inputs), state.with_charge(stored_kwh[:, None])


def replay(task: tuple[Sequence[DayToReplay], FleetState]) -> list[Replayed]:
    """Plan and run consecutive days, starting from a state."""
    (days, state), replayed = task, []
    for day in days:
        replayed.append(replay_day(*apply_known_soc(day, state)))
        state = state.followed_by(replayed[-1][1].end or state)
    return replayed


def replay_day(day: DayToReplay, state: FleetState) -> Replayed:
    """Plan and run one day, whose arguments `apply_known_soc` has given."""
    with one_thread():
        return _replay_day(day, state)


def plan_or_fall_back(day: DayToReplay) -> tuple[DayInputs, DayPlan, InfeasibleError | None]:
    """Plan a day, or take the plan that was issued. Without either, homes store their surplus."""
    inputs = day.inputs
    try:
        plan = plan_day(inputs, inputs.follows_requests)
    except InfeasibleError as error:
        if not day.issued:
            plan = plan_day(inputs, sends_requests=False)
            return inputs.for_every_home(SELF_CONSUMPTION), plan, error
        plan = plan_without_limits(inputs)  # Corrected readings cannot undo what was sent.
    return inputs, day.issued.as_sent(plan, inputs) if day.issued else plan, None


def _replay_day(day: DayToReplay, state: FleetState) -> Replayed:
    (inputs, plan, error), settings = plan_or_fall_back(day), day.inputs.settings
    initial_kwh = settings.households_per_home * float(state.device_states[BATTERY].sum())
    figures = {"initial_kwh": initial_kwh, "solved_again": 0.0}
    unsized_kw = np.full((2, settings.day.steps, len(settings.reserve_levels)), np.nan)
    unsized = SampledReserve(inputs.date, settings.reserve_block, unsized_kw)
    reason = " ".join(str(error or "").split())
    outcome = DayOutcome(reason, figures | _margins(inputs, plan), {}, unsized)
    if day.observations is None:
        return plan, outcome, error

    inputs, bound = inputs.once_published(), plan
    if issued := day.issued:
        bound = issued.with_updates(plan, day.observations.read_until)
        outcome = replace(outcome, figures=outcome.figures | _sending(inputs, issued))
    end, log = advance(inputs, state, bound, day.observations)
    # The first column is the day as it was, and the last as it looked at gate closure.
    states = {name: table[:, :1].copy() for name, table in end.device_states.items()}
    states |= _who_follows(inputs, state, log, day.observations)
    end = replace(end, device_states=states, expected_kwh=end.device_states[BATTERY][:, -1].copy())
    if settings.random_groups:
        groups = log.by_group(inputs.fleet.random_group, settings.random_groups)
        outcome = replace(outcome, groups=GroupSeries._make(table[:, :1] for table in groups))
    paid = paid_by_home(log, inputs.settings)[..., 0]
    departure_kwh = None if log.meters.departure_kw is None else log.strayed_kwh()[:, 0]
    outcome = replace(outcome, series=_series(inputs, log), departure_kwh=departure_kwh)
    return plan, replace(outcome, end=end, paid=paid), error


def _who_follows(
    inputs: DayInputs, before: FleetState, log: DayLog, observed: Observations
) -> dict[str, Floats]:
    """What the dispatcher has learnt of that by the day's end, as states of the fleet."""
    if not (inputs.learns_who_follows and log.homes.guides):
        return following.unchanged(before.device_states)
    homes = (log.meters, log.physics, log.guide_kw[:, :, 0].copy(), inputs.fleet)
    steps_read = (*observed.read_until, inputs.settings.day.steps)[0]
    return following.learn(before.device_states, *homes, inputs.settings.group_periods, steps_read)


def _sending(inputs: DayInputs, issued: Issued) -> dict[str, float]:
    """How many updates an issued day was to have, and how many were not sent at their step."""
    due = revision_steps(inputs)
    return {
        "updates_due": len(due),
        "updates_missed": len({*due} - {*issued.updates}),
        "orders_replanned": not issued.fits(inputs),
    }


def _series(inputs: DayInputs, log: DayLog) -> dict[str, Floats]:
    """The measured day's totals for all households."""
    meters, fleet = log.meters, inputs.fleet
    battery_kw = meters.power_kw[BATTERY]
    by_home = {
        "draw_kw": meters.draw_kw,
        "charge_kw": np.maximum(battery_kw, 0.0),
        "discharge_kw": np.maximum(-battery_kw, 0.0),
        "curtailed_kw": meters.power_kw[CURTAILED],
        "stored_kwh": meters.state[BATTERY][:, 1:],
    }
    by_home |= {f"device/{device.name}": meters.power_kw[device.name] for device in fleet.devices}
    for number, area in enumerate(inputs.settings.areas):
        if area.limited:
            by_home[f"area/{area.name}"] = meters.draw_kw[fleet.area == number]
    series = {name: table[:, :, 0].sum(axis=0) for name, table in by_home.items()}
    if log.schedule_kw is not None:
        series["generation_kw"] = log.schedule_kw[0]
    return {name: inputs.settings.households_per_home * kw for name, kw in series.items()}


def _margins(inputs: DayInputs, plan: DayPlan) -> dict[str, float]:
    """How far hard margins had to be relaxed."""
    if (dispatch := plan.dispatch) is None or not dispatch.hard_margins:
        return {}
    scales = dispatch.homes.margin_scale[inputs.fleet.batteries.usable]
    return {
        "margin_scale": dispatch.schedule.margin_scale,
        "mean_home_margin_scale": scales.sum() / max(len(scales), 1),
        "relaxed_homes": dispatch.homes.relaxed.sum(),
        "passive_homes": dispatch.homes.passive.sum(),
        "forced_export": dispatch.forced_export,
        "late_jump_kw": inputs.households * late_jump_kw(dispatch.schedule, inputs.settings.day),
    }
