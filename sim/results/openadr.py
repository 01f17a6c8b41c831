"""Requests and guides as OpenADR 3.1 events, in the form that a VTN takes at POST /events."""

import hashlib
import io
import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from scheduling.errors import GridchorusError, InputError
from sim.results import dated
from sim.results.folder import write_whole
from sim.results.header import settings
from sim.results.instructions import home_instructions
from sim.text.spreadsheet import write_rows
from sim.text.wording import quoted, shown

_SETPOINT = "CONTROL_SETPOINT"
"""A home that exports needs a value below zero, which DISPATCH_SETPOINT may not have."""
_INSTRUCTION = "DISPATCH_INSTRUCTION"
_LONGEST_NAME = 128
_IDENTIFIER = re.compile(rf"(?!(?i:null)$)[a-zA-Z0-9_-]{{1,{_LONGEST_NAME}}}")
"""The standard asks this of IDs. openleadr-rs asks it of targets too, and forbids "null"."""
_HASH_DIGITS = 12
_KINDS = ("requests", "guide")
"""In rising rank, so that a controller that heeds one event at a time heeds the finer one."""
_FIRST_PRIORITY = 100_000 * len(_KINDS)
"""A lower number wins, so revisions count down from here. They stay below 100,000."""


def write_events(data: xr.Dataset, folder: Path, program: str, overwrite: bool) -> list[Path]:
    """Write a file of requests and one of any guides, each a JSON list with an event for a home.

    It returns those files. The table of the homes' targets is written beside them.
    """
    if settings(data)["fleet"]["total"]:
        message = "These orders are for demand that fleet.total has shifted. Run without that key."
        raise InputError(message, code="shifted-demand")
    _check(data, program)
    date, revision = data.attrs["date"], int(data.attrs.get("revision", 0))
    instructions, targets = home_instructions(data), home_targets(data["home"].to_numpy())
    paths, events = [folder / f"{date}-{kind}.json" for kind in _KINDS], {}
    for rank, (kind, path) in enumerate(zip(_KINDS, paths, strict=True)):
        if instructions[kind]:
            priority = _FIRST_PRIORITY - len(_KINDS) * revision - rank
            head = {"programID": str(program), "eventName": f"{kind} {date}", "priority": priority}
            table = dated.with_plain_text(dated.makers(data)[kind](data))
            events[path] = _as_list(_events(table, head, targets, instructions[kind]))
    listing = io.BytesIO()
    write_rows(pd.DataFrame({"home": [*targets], "target": [*targets.values()]}), listing)
    # The table goes first, so that a write that was cut short can be repeated.
    contents = {folder / f"{date}-targets.csv": listing.getvalue(), **events}
    try:
        _check_replacement(contents, paths, str(program), revision, overwrite)
        files = {path: partial(Path.write_bytes, data=text) for path, text in contents.items()}
        write_whole(files, stage=folder / f".{date}.partial")
        for path in set(paths) - set(events):
            path.unlink(missing_ok=True)
    except OSError as error:
        raise GridchorusError(
            f"Could not write to {folder}: {error.strerror or error}. Make room or choose another "
            "folder, and run the same command again.",
            code="write-failed",
        ) from None
    return [*events]


def home_targets(homes: Iterable[str]) -> dict[str, str]:
    """Each home's target, which depends on that home's name alone."""
    targets, taken = {home: _target(home) for home in homes}, dict[str, str]()
    for home, target in targets.items():
        if (other := taken.setdefault(target, home)) != home:
            raise InputError(
                f"The homes {shown(other)} and {shown(home)} would share the OpenADR target "
                f"{target}. Rename one in the meter data.",
                code="same-target",
                homes=[other, home],
            )
    return targets


def _target(home: str) -> str:
    """A safe name is its own target. Another keeps its letters and digits, and gains a hash."""
    if _IDENTIFIER.fullmatch(home):
        return home
    plain = unicodedata.normalize("NFKD", home).encode("ascii", "ignore").decode()
    stem = "-".join(re.findall(r"[a-zA-Z0-9]+", plain)) or "home"
    digits = hashlib.sha256(home.encode()).hexdigest()[:_HASH_DIGITS]
    return f"{stem[: _LONGEST_NAME - _HASH_DIGITS - 1]}-{digits}"


def _check(data: xr.Dataset, program: str) -> None:
    if "request_kw" not in data:
        text = f"This {data.attrs['kind']} has no requests. Give a plan, a run or an update."
        raise InputError(text, code="no-requests")
    if not _IDENTIFIER.fullmatch(str(program)):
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


def _check_replacement(
    contents: Mapping[Path, bytes], paths: list[Path], program: str, revision: int, overwrite: bool
) -> None:
    """Refuse to replace files unasked, unless they hold an earlier revision for this program.

    `paths` are the day's files of events, whether or not `contents` has them.
    """
    superseded = set()
    for path in filter(Path.exists, paths):
        held_program, held_revision = _program_and_revision(path)
        if held_revision > revision:
            raise InputError(
                f"{path} holds later orders for that day (revision {held_revision}) than this "
                f"result (revision {revision}), and homes would go on following them. Give the "
                "newest result, or choose another folder.",
                code="later-events",
                revision=held_revision,
            )
        if held_program == program and held_revision < revision:
            superseded |= {path, *(set(contents) - set(paths))}
    for path in () if overwrite else (*paths, *contents):
        if path not in superseded and path.exists() and path.read_bytes() != contents.get(path):
            raise InputError(
                f"{path} belongs to other events, which may have been sent. Choose another folder, "
                "or replace them with --overwrite (overwrite=True in Python).",
                code="other-events",
            )


def _program_and_revision(path: Path) -> tuple[str | None, int]:
    """What a file of events was written for. Events without a priority are a first issue."""
    try:
        event = json.loads(path.read_bytes())[0]
        rank = _FIRST_PRIORITY - event.get("priority", _FIRST_PRIORITY)
        return event["programID"], rank // len(_KINDS)
    except (AttributeError, LookupError, TypeError, ValueError):
        return None, 0


def _events(
    table: pd.DataFrame,
    head: dict[str, Any],
    targets: Mapping[str, str],
    instructions: Mapping[str, list[str]],
) -> Iterator[dict[str, Any]]:
    """An event for each home that has `instructions`. All begin with the fields in `head`."""
    (value,) = (column for column in table if str(column).endswith("_kw"))
    rows = table.loc[table["home"].isin([*instructions]), ["home", "timestamp", "minutes", value]]
    descriptor = {"objectType": "EVENT_PAYLOAD_DESCRIPTOR"}
    for home, periods in groupby(rows.to_numpy().tolist(), lambda row: row[0]):
        intervals: list[dict[str, Any]] = [
            {
                "id": number,
                "intervalPeriod": {"start": start, "duration": _duration(minutes)},
                "payloads": [
                    {"type": _SETPOINT, "values": [power_kw]},
                    {"type": _INSTRUCTION, "values": instructions[home]},
                ],
            }
            for number, (_, start, minutes, power_kw) in enumerate(periods)
        ]
        yield head | {
            "targets": [targets[home]],
            "payloadDescriptors": [
                descriptor | {"payloadType": _SETPOINT, "units": "KW"},
                descriptor | {"payloadType": _INSTRUCTION},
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
