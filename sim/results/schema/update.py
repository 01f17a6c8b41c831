"""The summary of an update."""

from dataclasses import dataclass
from typing import Annotated

from sim.results.schema.header import Summary
from sim.results.schema.run import FilesToSend


@dataclass(frozen=True, kw_only=True)
class UpdateSummary(Summary):
    """An update"""

    policy: Annotated[str, "Policy", "The policy that the day was issued under."]
    revision: Annotated[int, "Revision", "It rises with each new set of orders for the day."]
    updated_at: Annotated[list[str], "Updates", "The times of the day's updates so far."]
    moved_kwh: Annotated[float, "Rescheduled", "How far the schedule lies from the day-ahead one."]
    files: Annotated[FilesToSend, "Files", "Which of the files are to be sent."]
