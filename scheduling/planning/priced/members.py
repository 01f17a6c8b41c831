"""What the priced planner knows of each home and each area."""

import numpy as np

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.jit import depends_on, kernel
from scheduling.planning.priced import tuning
from scheduling.planning.priced.participants import Participants
from scheduling.planning.settings import DispatchSettings
from scheduling.planning.unit_forecast import controlled_batteries, uncurtailed_units
from scheduling.threads import in_blocks


def home_members(fleet: Fleet, settings: DispatchSettings, loading: Floats) -> Participants:
    units, day = uncurtailed_units(fleet, settings), settings.day
    self_consuming = fleet.batteries.usable & ~units.has_battery

    steps = np.arange(day.steps)
    issued = np.array([0, *settings.reissue_at])
    since = issued[np.searchsorted(issued, steps, side="right") - 1]
    look = round(tuning.LOOK_AHEAD_HOURS / day.step_hours)
    look = max(look, settings.group_periods[0].nominal_steps)
    tables = np.empty((4, len(fleet), day.steps))

    def fill(homes: slice) -> None:
        scatter = _scatter(fleet.error_kw[homes], fleet.dead_band_kw[homes], since, look)
        scatter[:2] *= tuning.ENERGY_SCATTER_SHARE * day.step_hours
        scatter[:2] += tuning.MIN_ENERGY_SCATTER_KWH
        scatter[2] = tuning.SIGMA_PER_MEAN_ERROR * scatter[2] + 1e-6
        tables[:, homes] = scatter

    in_blocks(fill, len(fleet))
    high_kwh, low_kwh, sigma_kw, lean = tables
    return _with_energy_needs(
        Participants(
            physics=controlled_batteries(fleet).physics(day.step_hours),
            group=fleet.group,
            demand_kw=units.forecast.mean_kw,
            loading=loading * ~self_consuming,
            sigma_kw=sigma_kw,
            high_sigma_kwh=high_kwh,
            low_sigma_kwh=low_kwh,
            min_draw_kw=units.min_draw_kw,
            max_draw_kw=units.max_draw_kw,
            export_limit_kw=units.curtailed_draw_kw,
            dead_band_kw=fleet.dead_band_kw * units.has_battery,
            lean=lean,
        )
    )


def pooled(
    homes: Participants, pool: Ints, group: Ints, min_kw: Floats, max_kw: Floats
) -> Participants:
    """Add up the homes with the same number in `pool`. The last two limit each sum's draw."""
    rows = [np.flatnonzero(pool == n) for n in range(len(group))] if group[1:].size else [np.s_[:]]
    inverter_kw, controlled = homes.physics[:, 2:3], 1.0 * (homes.physics[:, 1] > 0)
    weight = homes.physics[:, 1] + 1e-12

    def added(table: Floats, weights: Floats | None = None) -> Floats:
        if weights is None:
            return np.array([np.add.reduce(table[some]) for some in rows])
        return np.array([np.einsum("h,hs->s", weights[some], table[some]) for some in rows])

    gains = added(homes.physics[:, 3:], weight) / added(weight[:, None])
    demand_kw = added(np.maximum(homes.demand_kw, homes.export_limit_kw - inverter_kw))
    return _with_energy_needs(
        Participants(
            physics=np.hstack([added(homes.physics[:, :3]), gains]),
            group=group,
            demand_kw=demand_kw,
            loading=added(homes.loading),
            sigma_kw=added(homes.sigma_kw, controlled) + 1e-6,
            high_sigma_kwh=added(homes.high_sigma_kwh, controlled) + 1e-6,
            low_sigma_kwh=added(homes.low_sigma_kwh, controlled) + 1e-6,
            min_draw_kw=np.maximum(min_kw[:, None], added(homes.min_draw_kw)),
            max_draw_kw=np.minimum(max_kw[:, None], added(homes.max_draw_kw)),
            export_limit_kw=added(homes.export_limit_kw),
            dead_band_kw=np.zeros(len(group)),
            lean=np.zeros(demand_kw.shape),
        )
    )


def _with_energy_needs(members: Participants) -> Participants:
    """`members` in the layout that the kernels take, with the charge and room that they need."""
    copied = Participants._make(np.require(table, requirements=["C", "W"]) for table in members)
    physics, demand_kw = copied.physics, copied.demand_kw
    needed_kwh, room_kwh = np.zeros(demand_kw.shape), np.zeros(demand_kw.shape)
    _fill_energy_needed(physics, demand_kw, copied.max_draw_kw, 5, 4, needed_kwh)
    _fill_energy_needed(physics, copied.min_draw_kw, demand_kw, 4, 5, room_kwh)
    return copied._replace(needed_kwh=needed_kwh, room_kwh=room_kwh)


@kernel
def _fill_energy_needed(
    physics: Floats, over_kw: Floats, under_kw: Floats, using: int, readying: int, ready_kwh: Floats
) -> None:
    """The charge or room needed at each step's end, for the power that later limits force.

    That power is `over_kw` less `under_kw`, and a negative one is the scope for getting ready. The
    next two are the columns of `physics` with the energy that a kW moves in each case.
    """
    for member, battery in enumerate(physics):
        for t in range(ready_kwh.shape[1] - 1, 0, -1):
            power = min(max(over_kw[member, t] - under_kw[member, t], -battery[2]), battery[2])
            ready = ready_kwh[member, t] + battery[using if power > 0 else readying] * power
            if ready > 0:  # Zeros that are never written take no memory.
                ready_kwh[member, t - 1] = min(ready, battery[1] - battery[0])


@kernel
@depends_on("tuning.py")
def _scatter(error_kw: Floats, band_kw: Floats, since: Ints, look: int) -> Floats:
    """Four tables (homes, steps) from the recent errors.

    They are the standard deviations above and below of the error's sum in kW × steps, the
    error's mean size, and the mean share of the dead band that it fills. For each step the sum runs
    from `since` to `look` steps ahead, past midnight if need be.
    """
    (homes, steps, _), days = error_kw.shape, min(error_kw.shape[2], tuning.RECENT_DAYS)
    scatter, summed = np.empty((4, homes, steps)), np.zeros((steps + look + 1, days))
    for home in range(homes):
        per_band = 1 / (band_kw[home] + 1e-9)
        for t in range(steps + look):
            errors, before, after = error_kw[home, t % steps], summed[t], summed[t + 1]
            for day in range(days):
                after[day] = before[day] + errors[day]
        for t in range(steps):
            above = below = size = lean = 0.0
            for day in range(days):
                error = summed[t + look, day] - summed[since[t], day]
                above, below = above + max(error, 0.0) ** 2, below + min(error, 0.0) ** 2
                size += abs(error_kw[home, t, day])
                lean += min(max(error_kw[home, t, day] * per_band, -1.0), 1.0)
            scatter[0, home, t], scatter[1, home, t] = (
                np.sqrt(2 * above / days),
                np.sqrt(2 * below / days),
            )
            scatter[2, home, t], scatter[3, home, t] = size / days, lean / days
    return scatter
