"""The result of an update: one day's orders as they now stand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sim.inputs.day_inputs import DayInputs
from sim.results import dated
from sim.results.dataset import description, labelled, order_variables
from sim.results.header import header
from sim.results.schema.update import UpdateSummary
from sim.results.sending import files_to_send
from sim.simulation.issued import Issued
from sim.text.diagnostics import Diagnostic


def update_dataset(
    inputs: DayInputs, issued: Issued, revision: int, notes: Sequence[Diagnostic]
) -> xr.Dataset:
    """Past steps are as they were in force. `inputs` are those of the policy that is sent."""
    day, policy = inputs.settings.day, inputs.policy
    latest = issued.updates[max(issued.updates)] if issued.updates else issued
    by_step = {"generation_kw": issued.generation_kw, "day_ahead_kw": issued.day_ahead_kw}
    by_step["updated"] = np.isin(np.arange(day.steps), [*issued.updates]).astype(np.int8)
    times = {"clock_hours": day.clock_hours, "utc_offset_minutes": inputs.utc_offset_minutes}
    variables: dict[str, Any] = {
        name: ("step", values) for name, values in (by_step | times).items()
    }
    variables["own_policy"] = ("home", inputs.fleet.fixed_policy)
    variables["capacity_kwh"] = ("home", inputs.fleet.batteries.capacity_kwh)
    if inputs.follows_requests:
        variables |= order_variables(inputs, latest.request_kw, latest.shape_kw, issued.guide_share)
    coords = {"home": inputs.fleet.names, "step": np.arange(day.steps)}
    labels = ("step", np.array([day.label(step) for step in range(day.steps)], object))
    attrs = description("update", inputs, notes) | {
        "revision": revision,
        "plan_policy": policy.name,
    }
    attrs |= {} if policy.uses_requests else {"schedule_policy": policy.name}
    return labelled(variables, coords | {"start": labels}, attrs)


def summarise(data: xr.Dataset) -> UpdateSummary:
    moved_kw, policy = data["generation_kw"] - data["day_ahead_kw"], data.attrs["plan_policy"]
    return UpdateSummary(
        **vars(header(data)),
        policy=policy,
        revision=int(data.attrs["revision"]),
        updated_at=data["start"].to_numpy()[data["updated"] > 0].tolist(),
        moved_kwh=float(np.abs(moved_kw).sum()) * data.attrs["step_minutes"] / 60,
        files=files_to_send(data, policy),
    )


def frame(data: xr.Dataset, _: UpdateSummary) -> pd.DataFrame:
    """A row for each step, with the day-ahead schedule beside the one in force."""
    table = dated.generation(data).assign(day_ahead_kw=data["day_ahead_kw"].to_numpy().round(6))
    return dated.indexed(table, data)
