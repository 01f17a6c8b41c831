"""Each home's HEMS: the solver that it shares, and the batch that takes its turns."""

from functools import cache

import mesa
import numpy as np

from agents.hems import Controller, HemsAgent, HemsBatch
from agents.hems_inputs import HemsInputs, HemsSettings
from scheduling.billing.policy import Policy, traits_of
from scheduling.billing.solvers import CompiledSolver, Solver, make_solver
from scheduling.planning.settings import DispatchSettings
from sim.inputs.day_inputs import DayInputs


def solver_for(policy: Policy, group: int, settings: DispatchSettings) -> Solver:
    """A solver at the day's prices, for the homes of one group of request periods."""
    retail, times = settings.retail, (settings.group_periods[group], settings.day.clock_hours)
    return make_solver(settings.solver, retail.priced(policy), *times, retail.known)


def is_batched(
    solver: Solver, hems: HemsSettings, settings: DispatchSettings, limited: bool, lossy: bool
) -> bool:
    """Whether a `HemsBatch` can plan for homes with such export limits and batteries."""
    limited = limited or bool(settings.limits_revised_at)
    return (
        isinstance(solver, CompiledSolver)
        and hems.replan_steps is not None
        and solver.solves_together(hems.curtails(solver.policy), limited, lossy)
    )


def add_hems(
    model: mesa.Model, inputs: DayInputs, shared: HemsInputs
) -> tuple[list[HemsAgent], list[Controller]]:
    """Each home's HEMS, and who takes its turns: a batch, or else the HEMS itself."""
    policies, inverter = inputs.home_policies, shared.premises.inverter
    by_id, settings = {id(policy): policy for policy in policies}, inputs.settings
    shared_solver = cache(lambda policy, group: solver_for(by_id[policy], group, settings))
    batched: dict[Solver, list[HemsAgent]] = {}

    @cache
    def equip(
        policy: int, group: int, has_battery: bool, limited: bool, lossy: bool
    ) -> tuple[Solver, bool, list[HemsAgent]]:
        solver = shared_solver(policy, group)
        controls = has_battery and traits_of(by_id[policy]).is_billed
        together = controls and is_batched(solver, shared.settings, settings, limited, lossy)
        return solver, controls, batched.setdefault(solver, []) if together else []

    capacity_kwh, _, kept, per_charge, per_discharge = inverter.physics.T[1:]
    is_limited = np.isfinite(shared.premises.log.min_draw_kw[:, :, 0]).any(axis=1)
    is_lossy = (kept < 1) | (per_charge < per_discharge)
    kinds = (kind.tolist() for kind in (inputs.fleet.group, capacity_kwh > 0, is_limited, is_lossy))
    homes = []
    for home, (solver, controls, members) in enumerate(map(equip, map(id, policies), *kinds)):
        homes.append(HemsAgent(model, shared, home, solver, controls))
        members.append(homes[-1])
    controllers: list[Controller] = [*homes]
    for solver, members in batched.items():
        assert isinstance(solver, CompiledSolver)
        batch = HemsBatch(shared, solver, members)
        for hems in members:
            controllers[hems.home] = batch
    return homes, controllers
