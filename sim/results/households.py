"""What households pay under each policy, against the same homes storing their own surplus."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from scheduling.billing.policy import traits_of
from sim.results import money
from sim.results.header import percentiles
from sim.results.policies import fixed_policies, reference_policy, traits
from sim.results.schema.shared import HouseholdSummary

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


def household_summaries(
    data: xr.Dataset, costs: Mapping[str, money.DailyCosts]
) -> dict[str, HouseholdSummary]:
    """`costs` are the utility's, on the days that `home_paid` is the mean of."""
    if "home_paid" not in data:
        return {}
    paid, households = data["home_paid"], int(data.attrs["households"])
    reference, totals, summaries = reference_policy(data), paid.sum("part"), {}
    receipts = (totals - paid.sel(part="wear")).mean("home").to_series().to_dict()
    # Here the households bear the wear, so the utility does not.
    outlay = {name: money.total(parts) - parts["wear"] for name, parts in costs.items()}
    for name in data["policy"].to_numpy():
        by_home = totals.sel(policy=name).to_numpy()
        summaries[name] = HouseholdSummary(
            **paid.sel(policy=name).mean("home").to_series().to_dict(),
            total=float(by_home.mean()),
            total_percentiles=percentiles(by_home),
            receipts=households * receipts[name],
        )
        if reference is None or reference not in costs or name == reference:
            continue
        gain = totals.sel(policy=reference).to_numpy() - by_home
        payment = max(float(np.quantile(-gain, 0.9, method="inverted_cdf")), 0.0)
        saved, saving = outlay[reference] - outlay[name], None
        if np.isfinite(saved).any():
            saving = float(np.nanmean(saved)) / households
            saving += receipts[name] - receipts[reference]
        summaries[name] = replace(
            summaries[name],
            better_off_share=float((gain > _ROUNDING).mean()),
            gain_percentiles=percentiles(gain),
            payment=payment,
            utility_saving=saving,
            saving_covers_payment=None if saving is None else saving >= payment,
        )
    return summaries


def household_table(data: xr.Dataset, days: str) -> pd.DataFrame:
    """A row for each policy and home, in money a day."""
    table = data["home_paid"].to_dataset("part").to_dataframe(["policy", "home"])
    table["total"] = total = table.sum(axis=1)
    if reference := reference_policy(data):
        table["gain"] = np.tile(total[reference].to_numpy(), data.sizes["policy"]) - total
    return table.round(6).reset_index().assign(days=days, currency=data.attrs["currency"])
