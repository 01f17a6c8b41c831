"""Requests and guides as OpenADR 3.1 events, in the form that a VTN takes at POST /events."""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from scheduling.errors import GridchorusError, InputError
from sim.results import dated
from sim.results.folder import write_whole
from sim.text.wording import quoted, shown

_PAYLOAD = "CONTROL_SETPOINT"
"""A home that exports needs a value below zero, which DISPATCH_SETPOINT may not have."""
_LONGEST_NAME = 128


def write_events(data: xr.Dataset, folder: Path, program: str, overwrite: bool) -> list[Path]:
    """A JSON list with an event for each home: one file of requests, and one of any guides."""
    _check(data, program)
    date, tables = data.attrs["date"], {"requests": dated.requests(data)}
    if dated.has_guided_homes(data):
        tables["guide"] = dated.guide(data)
    if "schedule_policy" in data.attrs:
        homes = dated.homes_with_request_bills(data)
        tables = {name: table[table["home"].isin(homes)] for name, table in tables.items()}
    contents = {
        folder / f"{date}-{name}.json": _as_list(_events(table, f"{name} {date}", program))
        for name, table in tables.items()
    }
    guides = folder / f"{date}-guide.json"
    try:
        for path in (*contents, guides):
            if not overwrite and path.exists() and path.read_bytes() != contents.get(path):
                raise InputError(
                    f"{path} holds other events, which may have been sent. Choose another folder, "
                    "or replace them with --overwrite (overwrite=True in Python).",
                    code="other-events",
                )
        files = {path: partial(Path.write_bytes, data=events) for path, events in contents.items()}
        write_whole(files, stage=folder / f".{date}.partial")
        if guides not in contents:
            guides.unlink(missing_ok=True)
    except OSError as error:
        raise GridchorusError(
            f"Could not write to {folder}: {error.strerror or error}. Make room or choose another "
            "folder, and run the same command again.",
            code="write-failed",
        ) from None
    return [*contents]


def _check(data: xr.Dataset, program: str) -> None:
    if "request_kw" not in data:
        text = f"A {data.attrs['kind']} has no requests. Give a plan or a run."
        raise InputError(text, code="no-requests")
    if not re.fullmatch(rf"[a-zA-Z0-9_-]{{1,{_LONGEST_NAME}}}", str(program)):
        raise InputError(
            f"{quoted(program)} is no OpenADR programID. Give the ID that your VTN assigned: up to "
            f'{_LONGEST_NAME} letters, digits, "_" and "-".',
            code="invalid-program-id",
        )
    if not data.attrs.get("timezone"):
        raise InputError(
            "OpenADR needs times with an offset from UTC, and this result has no time zone. Plan "
            "again with meter files that show one, or with data.timezone.",
            code="no-time-zone",
        )
    if (policy := data.attrs.get("schedule_policy")) and not dated.homes_with_request_bills(data):
        raise InputError(
            f"This run's schedule and reserve are for {policy}, under which homes get no requests, "
            "so there is nothing to send. To send requests, run with only the policy that you "
            "offer in simulation.policies.",
            code="nothing-to-send",
            policy=policy,
        )
    if data.attrs.get("unbound"):
        raise InputError(
            "This plan drops the day's limits, and is for comparison only: none of its policies "
            "hears requests. Plan with one that does.",
            code="plan-without-limits",
        )
    for home in data["home"].to_numpy():
        if len(home) > _LONGEST_NAME:
            raise InputError(
                f"The name of home {shown(home)} is longer than the {_LONGEST_NAME} characters of "
                "an OpenADR target. Shorten it in the meter data.",
                code="home-name-too-long",
                home=home,
            )


def _events(table: pd.DataFrame, name: str, program: str) -> Iterator[dict[str, Any]]:
    (value,) = (column for column in table if str(column).endswith("_kw"))
    rows = table[["home", "timestamp", "minutes", value]].to_numpy().tolist()
    for home, periods in groupby(rows, lambda row: row[0]):
        intervals: list[dict[str, Any]] = [
            {
                "id": number,
                "intervalPeriod": {"start": start, "duration": _duration(minutes)},
                "payloads": [{"type": _PAYLOAD, "values": [power_kw]}],
            }
            for number, (_, start, minutes, power_kw) in enumerate(periods)
        ]
        yield {
            "programID": str(program),
            "eventName": name,
            "targets": [home],
            "payloadDescriptors": [
                {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": _PAYLOAD, "units": "KW"}
            ],
            "intervalPeriod": intervals[0]["intervalPeriod"],
            "intervals": intervals,
        }


def _duration(minutes: int) -> str:
    """Some readers of ISO 8601 take no more than two digits of minutes."""
    parts = zip(divmod(minutes, 60), "HM", strict=True)
    return "PT" + "".join(f"{count}{unit}" for count, unit in parts if count)


def _as_list(events: Iterator[dict[str, Any]]) -> bytes:
    """One event to a line."""
    lines = ",\n".join(json.dumps(event, allow_nan=False) for event in events)
    return f"[\n{lines}\n]\n".encode()
