"""Rebuild fontana.parquet from the CityLearn wheel, which is read but not installed.

pip download --no-deps citylearn==2.1.2
python -m sim.meters.bundled.rebuild_fontana CityLearn-2.1.2-py3-none-any.whl
"""

import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

_FOLDER = "citylearn/data/citylearn_challenge_2022_phase_all"
# The first row is hour 24 of 31 July 2016, and an hour's label is its end.
_FIRST_START = "2016-07-31 23:00"


def fontana_table(wheel: Path) -> pd.DataFrame:
    """One row for each hour, with each home's load and PV in whole watts."""
    columns = {}
    with zipfile.ZipFile(wheel) as archive:
        schema = json.loads(archive.read(f"{_FOLDER}/schema.json"))
        for name, building in schema["buildings"].items():
            rows = pd.read_csv(archive.open(f"{_FOLDER}/{building['energy_simulation']}"))
            starts = pd.date_range(_FIRST_START, periods=len(rows), freq="h", name="timestamp")
            if not np.array_equal(rows[["Month", "Hour"]].T, [starts.month, starts.hour + 1]):
                raise ValueError(f"The rows of {name} are not the expected hours.")
            home = name.removeprefix("Building_")
            rating_kw = building["pv"]["attributes"]["nominal_power"]
            columns[f"{home}_load_w"] = 1000 * rows["Equipment Electric Power [kWh]"]
            columns[f"{home}_pv_w"] = rating_kw * rows["Solar Generation [W/kW]"]
    return pd.DataFrame(columns).round().astype("int16").set_index(starts)


if __name__ == "__main__":
    fontana_table(Path(sys.argv[1])).to_parquet(
        Path(__file__).with_name("fontana.parquet"), compression="zstd", use_dictionary=False
    )
