"""The CSV files that only a result with generators, or with prices, has."""

import pandas as pd
import xarray as xr

from sim.results.backtest_data import track_record
from sim.results.generators import commitment_table
from sim.results.households import household_table


def extra_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    tables, measured = {}, data.attrs["kind"] == "backtest"
    if "served" in data.dims and not measured:
        tables["commitment.csv"] = commitment_table(data)
    days = {"measured": data} if measured else {"simulated": data, "measured": track_record(data)}
    paid = [household_table(own, kind) for kind, own in days.items() if own and "home_paid" in own]
    return tables | ({"household_bills.csv": pd.concat(paid)} if paid else {})
