"""The report of an update. It has no figures, so that it is quick to write."""

import xarray as xr

from sim.report.page import Page, Section, Table, describe_fleet, provenance
from sim.report.sending import files_text
from sim.results.clock import block_starts
from sim.results.schema.update import UpdateSummary
from sim.text.diagnostics import from_attributes


def page(data: xr.Dataset, summary: UpdateSummary) -> Page:
    headline = f"The day-ahead orders for {summary.day} stand."
    if times := summary.updated_at:
        headline = f"The orders for {summary.day} were last updated at {times[-1]}."
    firsts = block_starts(data).tolist()
    blocks = (
        data.isel(step=slice(*ends)) for ends in zip(firsts, [*firsts[1:], None], strict=True)
    )
    rows = [
        [
            block["start"][0].item(),
            *(f"{float(block[name].mean()):,.2f}" for name in ("day_ahead_kw", "generation_kw")),
        ]
        for block in blocks
    ]
    schedule = Table(["From", "Day ahead, kW", "In force, kW"], rows, "Means over each block.")
    text = f"{files_text(summary.files, summary.policy)} The reserve stays as it was issued."
    return Page(
        title="Update",
        subtitle=f"{describe_fleet(data)}; {summary.policy}",
        headline=headline,
        answers=[Section("What to send", text)],
        caveats=from_attributes("data_notes", data.attrs),
        overview=Section("The schedule", tables=[schedule]),
        sections=[],
        **provenance(data, "--record record"),
    )
