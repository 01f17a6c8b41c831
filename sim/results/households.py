"""What households pay under each policy, against the same homes storing their own surplus."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from scheduling.billing.quadratic import SMOOTHED_BY_NAME
from scheduling.billing.tariffs import SELF_CONSUMPTION
from sim.results import money
from sim.results.header import percentiles
from sim.results.schema.money import HouseholdSummary

_ROUNDING = 1e-9
_BILL_UNITS = {
    **dict.fromkeys(SMOOTHED_BY_NAME, "kW²"),
    "guide+wear": "kW²h",
    **dict.fromkeys(("time-of-use", "demand-charge"), "the tariff's money"),
    **dict.fromkeys(("no-battery", "self-consumption"), ""),
}


def bill_unit(policy: str) -> str:
    """The unit of what a policy itself charges a home. Empty where it charges nothing."""
    return _BILL_UNITS.get(policy, f"the unit of {policy}")


def bill_units(own: xr.Dataset) -> np.ndarray:
    """For one policy of a run, the unit of each home's bill. A home may have its own policy."""
    names, index = np.unique(own["own_policy"].to_numpy().astype(str), return_inverse=True)
    return np.array([bill_unit(name or own["policy"].item()) for name in names], object)[index]


def comparable_bills(own: xr.Dataset) -> np.ndarray:
    """Each home's bill under one policy, or NaN where it is in another unit than the policy's."""
    return np.where(bill_units(own) == bill_unit(own["policy"].item()), own["home_bill"], np.nan)


def household_summaries(
    data: xr.Dataset, costs: Mapping[str, money.DailyCosts]
) -> dict[str, HouseholdSummary]:
    """`costs` are the utility's, on the days that `home_paid` is the mean of."""
    if "home_paid" not in data:
        return {}
    paid, households, usual = (
        data["home_paid"],
        int(data.attrs["households"]),
        SELF_CONSUMPTION.name,
    )
    totals, summaries = paid.sum("part"), {}
    receipts = (totals - paid.sel(part="wear")).mean("home")
    # Here the households bear the wear, so the utility does not.
    outlay = {name: money.total(own) - own["wear"] for name, own in costs.items()}
    for name in data["policy"].to_numpy():
        own = totals.sel(policy=name).to_numpy()
        summaries[name] = HouseholdSummary(
            **paid.sel(policy=name).mean("home").to_series().to_dict(),
            total=float(own.mean()),
            total_percentiles=percentiles(own),
            receipts=households * float(receipts.sel(policy=name)),
        )
        if usual not in costs or name == usual:
            continue
        gain = totals.sel(policy=usual).to_numpy() - own
        payment = max(float(np.quantile(-gain, 0.9, method="inverted_cdf")), 0.0)
        saved, saving = outlay[usual] - outlay[name], None
        if np.isfinite(saved).any():
            saving = float(np.nanmean(saved)) / households
            saving += float(receipts.sel(policy=name) - receipts.sel(policy=usual))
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
    if SELF_CONSUMPTION.name in data["policy"]:
        usual = total[SELF_CONSUMPTION.name].to_numpy()
        table["gain"] = np.tile(usual, data.sizes["policy"]) - total
    return table.round(6).reset_index().assign(days=days, currency=data.attrs["currency"])
