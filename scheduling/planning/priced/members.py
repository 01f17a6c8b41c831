"""What the priced planner knows of each home and each area."""

import numpy as np
from scipy import sparse

from scheduling.arrays import Floats, Ints
from scheduling.fleet import Fleet
from scheduling.jit import kernel
from scheduling.planning.priced import tuning
from scheduling.planning.priced.requests import Participants
from scheduling.planning.settings import DispatchSettings
from scheduling.planning.unit_forecast import controlled_batteries, uncurtailed_units


def home_members(fleet: Fleet, settings: DispatchSettings) -> Participants:
    units, day = uncurtailed_units(fleet, settings), settings.day
    error_kw = fleet.error_kw[:, :, : tuning.RECENT_DAYS].astype(float)
    common_kw = error_kw.mean(axis=0)
    loading = np.tensordot(error_kw, common_kw) / (np.square(common_kw).sum() + 1e-12)
    self_consuming = fleet.batteries.usable & ~units.has_battery

    steps = np.arange(day.steps)
    issued = np.array([0, *settings.reissue_at])
    since = issued[np.searchsorted(issued, steps, side="right") - 1]
    look = round(tuning.LOOK_AHEAD_HOURS / day.step_hours)
    look = max(look, settings.group_periods[0].nominal_steps)
    scatter_kwh = _energy_scatter(error_kw, since, look) * day.step_hours
    high_kwh, low_kwh = tuning.ENERGY_SCATTER_SHARE * scatter_kwh + tuning.MIN_ENERGY_SCATTER_KWH
    return _with_energy_needs(
        Participants(
            physics=controlled_batteries(fleet, settings).physics(day.step_hours),
            group=fleet.group,
            demand_kw=units.forecast.mean_kw,
            loading=loading * ~self_consuming,
            sigma_kw=tuning.SIGMA_PER_MEAN_ERROR * np.abs(error_kw).mean(axis=2) + 1e-6,
            high_sigma_kwh=high_kwh,
            low_sigma_kwh=low_kwh,
            min_draw_kw=units.min_draw_kw,
            max_draw_kw=units.max_draw_kw,
            export_limit_kw=units.curtailed_draw_kw,
            dead_band_kw=fleet.dead_band_kw * units.has_battery,
        )
    )


def pooled(
    homes: Participants, pool: Ints, group: Ints, min_kw: Floats, max_kw: Floats
) -> Participants:
    """Add up the homes with the same number in `pool`. The last two limit each sum's draw."""
    count = len(pool)
    adder = sparse.csr_array((np.ones(count), (pool, np.arange(count))), shape=(len(group), count))
    inverter_kw, controlled = homes.physics[:, 2:3], homes.physics[:, 1:2] > 0
    demand_kw = np.maximum(homes.demand_kw, homes.export_limit_kw - inverter_kw)
    weight = homes.physics[:, 1:2] + 1e-12
    gains = (adder @ (weight * homes.physics[:, 3:])) / (adder @ weight)
    return _with_energy_needs(
        Participants(
            physics=np.hstack([adder @ homes.physics[:, :3], gains]),
            group=group,
            demand_kw=adder @ demand_kw,
            loading=adder @ homes.loading,
            sigma_kw=adder @ (homes.sigma_kw * controlled) + 1e-6,
            high_sigma_kwh=adder @ (homes.high_sigma_kwh * controlled) + 1e-6,
            low_sigma_kwh=adder @ (homes.low_sigma_kwh * controlled) + 1e-6,
            min_draw_kw=np.maximum(min_kw[:, None], adder @ homes.min_draw_kw),
            max_draw_kw=np.minimum(max_kw[:, None], adder @ homes.max_draw_kw),
            export_limit_kw=adder @ homes.export_limit_kw,
            dead_band_kw=np.zeros(len(group)),
        )
    )


def persistence(fleet: Fleet, loading: Floats, step_hours: float) -> Floats:
    """How much of a home's own latest error to expect 1, 2, 3 ... steps later."""
    some = slice(None, None, -(-len(fleet) // tuning.PERSISTENCE_HOMES))
    error_kw = fleet.error_kw[:, :, : tuning.RECENT_DAYS]
    residual_kw = error_kw[some] - loading[some, None, None] * error_kw.mean(axis=0)
    share = np.zeros(residual_kw.shape[1])
    for lag in range(1, min(round(tuning.LOOK_AHEAD_HOURS / step_hours) + 1, len(share))):
        earlier, later = residual_kw[:, :-lag], residual_kw[:, lag:]
        share[lag - 1] = np.vdot(earlier, later) / (np.vdot(earlier, earlier) + 1e-12)
    return tuning.PERSISTENCE_SHARE * np.clip(share, 0.0, 1.0)


def _with_energy_needs(members: Participants) -> Participants:
    """`members` in the layout that the kernels take, with the charge and room that they need."""
    copied = Participants._make(np.array(table, order="C") for table in members)
    return copied._replace(
        needed_kwh=_energy_needed(copied.physics, copied.demand_kw - copied.max_draw_kw, 5, 4),
        room_kwh=_energy_needed(copied.physics, copied.min_draw_kw - copied.demand_kw, 4, 5),
    )


@kernel
def _energy_needed(physics: Floats, forced_kw: Floats, using: int, readying: int) -> Floats:
    """The charge or room needed at each step's end, for the power that later limits force.

    A negative `forced_kw` is the scope for getting ready. The last two are the columns of
    `physics` with the energy that a kW moves in each case.
    """
    ready_kwh = np.zeros(forced_kw.shape)
    for member, battery in enumerate(physics):
        for t in range(forced_kw.shape[1] - 1, 0, -1):
            power = min(max(forced_kw[member, t], -battery[2]), battery[2])
            ready = ready_kwh[member, t] + battery[using if power > 0 else readying] * power
            ready_kwh[member, t - 1] = min(max(ready, 0.0), battery[1] - battery[0])
    return ready_kwh


@kernel
def _energy_scatter(error_kw: Floats, since: Ints, look: int) -> Floats:
    """Standard deviations above and below, (2, homes, steps), of the error's sum in kW × steps.

    For each step the sum runs from `since` to `look` steps ahead, past midnight if need be.
    """
    homes, steps, days = error_kw.shape
    scatter, summed = np.zeros((2, homes, steps)), np.zeros((steps + look + 1, days))
    for home in range(homes):
        for t in range(steps + look):
            for day in range(days):
                summed[t + 1, day] = summed[t, day] + error_kw[home, t % steps, day]
        for t in range(steps):
            for day in range(days):
                error = summed[t + look, day] - summed[since[t], day]
                scatter[0 if error > 0 else 1, home, t] += 2 * error**2 / days
    return np.sqrt(scatter)
