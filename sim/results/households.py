"""What households pay under each policy, against the same homes storing their own surplus."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from scheduling.arrays import Floats
from scheduling.billing.policy import traits_of
from sim.results import money
from sim.results.guarantee import OFFER_PARTS, Guarantee
from sim.results.header import percentiles
from sim.results.money import DAYS_A_YEAR
from sim.results.policies import by_policy, fixed_policies, reference_policy, traits
from sim.results.ranking import Estimate
from sim.results.schema.offer import YEARLY_ROUNDING, OfferTerms, YearlyGains
from sim.results.schema.shared import HouseholdSummary
from sim.results.uncertainty import in_spells, luck

_ROUNDING = 1e-9


def bill_unit(policy: str, data: xr.Dataset) -> str:
    """The unit of what a compared policy charges a home. It is empty if it charges nothing."""
    unit = traits(data, policy).bill_unit
    return f"the unit of {policy}" if unit is None else unit


def bill_units(policy: xr.Dataset) -> np.ndarray:
    """For one policy of a run, the unit of each home's bill. A home may keep another policy."""
    units = {name: traits_of(kept).bill_unit for name, kept in fixed_policies(policy).items()}
    units[""] = bill_unit(policy["policy"].item(), policy)
    return np.array([units[name] for name in policy["own_policy"].to_numpy()], object)


def comparable_bills(policy: xr.Dataset) -> np.ndarray:
    """Each home's bill under one policy, or NaN where it is in another unit than the policy's."""
    same_unit = bill_units(policy) == bill_unit(policy["policy"].item(), policy)
    return np.where(same_unit, policy["home_bill"], np.nan)


class _Account(NamedTuple):
    """One policy's money, for a household and day. The last three need a reference."""

    paid: pd.DataFrame
    """A row for each home, and a column for each part."""
    gain: Floats | None = None
    saving: Estimate | None = None
    terms: OfferTerms | None = None


def household_summaries(
    data: xr.Dataset, costs: Mapping[str, money.DailyCosts]
) -> dict[str, HouseholdSummary]:
    """`costs` are each policy's on the simulated days, or on the scored ones."""
    if "home_paid" not in data:
        return {}
    reference, summaries = reference_policy(data), {}
    for name, (paid, gain, saving, terms) in _accounts(data, costs).items():
        by_home = paid.sum(axis=1)
        summaries[name] = HouseholdSummary(
            **paid.mean().to_dict(),
            total=float(by_home.mean()),
            total_percentiles=percentiles(by_home.to_numpy()),
            receipts=int(data.attrs["households"]) * float((by_home - paid["wear"]).mean()),
        )
        if gain is None or saving is None or name == reference:
            continue
        gain = gain[np.isfinite(gain)]
        payment = max(float(np.quantile(-gain, 0.9, method="inverted_cdf")), 0.0) + 0.0
        # The total cost holds the wear, which the households bear, and no payment between the two.
        utility_saving = saving.value - float(gain.mean())
        low, high = (end and DAYS_A_YEAR * end for end in saving.ci)
        loses = DAYS_A_YEAR * gain < -YEARLY_ROUNDING
        summaries[name] = replace(
            summaries[name],
            better_off_share=(better_off := float((gain > _ROUNDING).mean())),
            gain_percentiles=percentiles(gain),
            payment=payment,
            utility_saving=utility_saving,
            saving_covers_payment=utility_saving >= payment,
            yearly=YearlyGains(
                saving=DAYS_A_YEAR * saving.value,
                saving_low=low,
                saving_high=high,
                utility_gain=DAYS_A_YEAR * utility_saving,
                household_gain=DAYS_A_YEAR * float(gain.mean()),
                gaining_share=better_off,
                losing_share=float(loses.mean()),
                largest_loss=DAYS_A_YEAR * float(np.max(-gain[loses], initial=0.0)),
            ),
            terms=terms,
        )
    return summaries


def household_table(
    data: xr.Dataset, costs: Mapping[str, money.DailyCosts], days: str
) -> pd.DataFrame:
    """A row for each policy and home, in money a day."""
    tables = {}
    for name, (paid, gain, *_) in _accounts(data, costs).items():
        tables[name] = paid.assign(total=paid.sum(axis=1))
        if gain is not None:
            tables[name]["gain"] = gain
    table = pd.concat(tables, names=["policy", "home"]).round(6) + 0.0
    return table.reset_index().assign(days=days, currency=data.attrs["currency"])


def _accounts(data: xr.Dataset, costs: Mapping[str, money.DailyCosts]) -> dict[str, _Account]:
    data = data.sel(date=data["scored"]) if "scored" in data else data
    gains, reference_cost = data.get("home_gain"), data.get("reference_cost")
    reference_luck = luck(data, "cost", "reference_influence")
    if gains is None and (reference := reference_policy(data)):
        gains = data["home_paid"].sel(policy=reference, drop=True) - data["home_paid"]
        reference_cost = xr.DataArray(money.total(costs[reference]))
        reference_luck = luck(data.sel(policy=reference), "cost")
    accounts = {}
    for name, policy in by_policy(data).items():
        paid = pd.DataFrame(policy["home_paid"], data["home"].values, data["part"].values)
        if "offered_kwh" in data:
            paid[[*OFFER_PARTS]] = 0.0
        is_known = paid.notna().all(axis=1).to_numpy()
        accounts[name] = _Account(paid[is_known])
        if gains is None or reference_cost is None:
            continue
        daily = (reference_cost.to_numpy() - money.total(costs[name])) / data.attrs["households"]
        if not np.isfinite(daily).any():
            continue
        by_part, terms = gains.sel(policy=name), None
        gain = by_part.sum("part", skipna=False).to_numpy()
        if policy["uses_requests"] and "offered_kwh" in data and policy["offered_kwh"].any():
            offered, terms = Guarantee(policy, daily).settle(by_part)
            paid[[*OFFER_PARTS]], gain = offered, gain - offered.sum(axis=1)
        by_luck = (reference_luck - luck(policy, "cost")) / data.attrs["households"]
        saving = Estimate.mean_of(daily, in_spells(data), by_luck)
        accounts[name] = _Account(paid[is_known], gain[is_known], saving, terms)
    return accounts
