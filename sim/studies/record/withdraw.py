"""Take back a day that was issued by mistake."""

import datetime
from pathlib import Path

import numpy as np

from scheduling.errors import InputError
from sim.simulation.progress import say
from sim.studies.record.store import RecordStore, opened
from sim.text.wording import listed_days, quoted

_STRAY_STEPS = 2
"""So few steps with readings may be stray rows, and do not show that a day has begun."""


def withdraw(day: datetime.date | str, *, record: str | Path) -> None:
    """Take back an issued `day` that has not begun. The folder `record` keeps what was issued.

    The day then counts as not issued, and the next run may issue it or an earlier one.
    """
    try:
        date = datetime.date.fromisoformat(str(day).removesuffix(" 00:00:00"))
    except ValueError:
        message = f"{quoted(day)} is no date. Write it year first, like 2024-01-31."
        raise InputError(message, code="bad-date") from None
    with opened(Path(record), may_be_new=False) as store:
        if date not in (issued := store.days("issued")):
            latest = f" Its latest are {listed_days(issued[-3:])}." if issued else ""
            message = f"The record in {record} holds no issued day {date}.{latest}"
            raise InputError(message, code="day-not-issued", day=date)
        if _has_begun(store, date):
            raise InputError(
                f"{date} has begun, since the record holds readings or updates of it. It is scored "
                "against what was sent, and cannot be withdrawn.",
                code="day-has-begun",
                day=date,
            )
        store.withdraw(date)
        store.commit()
    say(f"The record in {record} has withdrawn {date}. Recall any of its orders that were sent.")


def _has_begun(store: RecordStore, date: datetime.date) -> bool:
    later = (store.get("readings", day) for day in store.days("readings") if day >= date)
    steps_read = (np.isfinite(entry.arrays["power_kw"]).any(axis=(0, 1)).sum() for entry in later)
    return date in store.days("updates") or any(steps > _STRAY_STEPS for steps in steps_read)
