"""What a result stores so that each home's gain can be told, beside what the homes paid."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from scheduling.arrays import Floats
from sim.inputs.day_inputs import DayInputs
from sim.inputs.reference import ADDED_REFERENCE, offered_kwh
from sim.results import money
from sim.results.header import reserve_level
from sim.results.policies import by_policy, reference_policy
from sim.results.policy_days import PolicyDays
from sim.simulation.departures import DEPARTURES
from sim.simulation.outcomes import MeasuredDay
from sim.simulation.payments import PAID

_SPELL_DAYS = 30
"""Departures are added up over spells of about this length, half of them earlier and half later."""


def with_sampled_gains(run: xr.Dataset, inputs: DayInputs) -> xr.Dataset:
    """A run's data, in which an added reference has given way to its costs and the homes' gains."""
    if inputs.scenario.offer.guarantee:
        run = run.assign(offered_kwh=("home", offered_kwh(inputs.fleet)))
    if ADDED_REFERENCE.name not in run["policy"]:
        return run
    alone = run.sel(policy=ADDED_REFERENCE.name, drop=True)
    cost = money.total(PolicyDays(alone).costs())
    gain = (alone["home_paid"] - run["home_paid"]).transpose("policy", ...)
    run = _with_influence(run, ADDED_REFERENCE.name).assign(
        reference_cost=("day", cost), home_gain=gain
    )
    return run.drop_sel(policy=ADDED_REFERENCE.name)


def with_measured_payments(
    data: xr.Dataset, days: Sequence[MeasuredDay], inputs: DayInputs
) -> xr.Dataset:
    """A backtest's data with each home's mean payments and gains, and without an added reference.

    Payments are means over the scored days on which the policy has a cost, and gains over those on
    which the reference has one too. A home that was there on no scored day is left out.
    """
    added = [name for name in data["policy"].to_numpy() if name == ADDED_REFERENCE.name]
    policies = by_policy(data.sel(level=reserve_level(data)))
    costs = {name: money.total(money.measured_costs(policy)) for name, policy in policies.items()}
    by_date = {"policy": [*costs], "date": data["date"]}
    has_cost = xr.DataArray(np.isfinite([*costs.values()]), by_date) & data["scored"]
    labels = {"home": inputs.fleet.names, "part": np.array(PAID, object)}
    paid = xr.DataArray(_paid(days, [*costs], len(inputs.fleet)), by_date | labels)
    counted = has_cost.where(has_cost.any("date"), data["scored"])
    found = xr.Dataset({"home_paid": paid.where(counted).mean("date")})
    if reference := next(iter(added), None) or reference_policy(data):
        gain = paid.sel(policy=reference, drop=True) - paid
        gain = gain.where(has_cost & has_cost.sel(policy=reference, drop=True))
        found["home_gain"] = gain.mean("date").transpose("policy", ...)
        data = _with_influence(data, reference).assign(reference_cost=("date", costs[reference]))
    if inputs.scenario.offer.guarantee:
        found["offered_kwh"] = ("home", offered_kwh(inputs.fleet))
        found = found.assign(_departures(days, [*costs]))
    found = found.sel(home=found["home_paid"].notnull().any(["policy", "part"]))
    return (data.assign(found) if found.sizes["home"] else data).drop_sel(policy=added)


def _with_influence(data: xr.Dataset, reference: str) -> xr.Dataset:
    """Keep what the saving's interval needs of the reference, where the homes are a sample."""
    if "sample_influence" not in data:
        return data
    return data.assign(
        reference_influence=data["sample_influence"].sel(policy=reference, drop=True)
    )


def _paid(days: Sequence[MeasuredDay], policies: Sequence[str], homes: int) -> Floats:
    paid = np.full((len(policies), len(days), homes, len(PAID)), np.nan)
    for at, day in enumerate(days):
        for place, name in enumerate(policies):
            if name in day.outcomes and (table := day.outcomes[name].paid) is not None:
                paid[place, at] = table
    return paid


def _departures(days: Sequence[MeasuredDay], policies: Sequence[str]) -> Mapping[str, tuple]:
    """The departures' sums over each spell. They are NaN for a policy without orders."""
    tested = {at: day.departures for at, day in enumerate(days) if day.departures}
    if len(tested) < 2:
        return {}
    count, trials = 2 * max(1, round(len(tested) / _SPELL_DAYS / 2)), [*tested.values()]
    spell = np.full(len(days), -1)
    spell[[*tested]] = np.arange(len(tested)) * count // len(tested)

    def sums(figure: str) -> Floats:
        daily = {
            name: np.array([getattr(trial.by_policy[name], figure) for trial in trials])
            for name in trials[0].by_policy
        }
        blank = np.full((len(policies), count, *next(iter(daily.values())).shape[1:]), np.nan)
        for name, table in daily.items():
            parts = (table[spell[[*tested]] == number] for number in range(count))
            blank[policies.index(name)] = [np.nansum(part, axis=0) for part in parts]
        return blank

    axes = ("policy", "spell", "home", "departure")
    return {
        "departure": ("departure", np.array(DEPARTURES, object)),
        "spell_of": ("date", spell),
        "following_extra_wear": (axes[:3], sums("following_wear")),
        "departing_extra_wear": (axes, sums("wear")),
        "departing_strayed_kwh": (axes, sums("strayed_kwh")),
        "home_misreport_gain": ("home", np.mean([t.misreport_gain for t in trials], axis=0)),
        "home_tariff_gain": ("home", np.mean([t.tariff_gain for t in trials], axis=0)),
    }
