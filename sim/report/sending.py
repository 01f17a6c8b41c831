"""Words for what a result assumes is sent: its files, and the updates during the day."""

from collections.abc import Iterator, Mapping

from sim.results.schema.run import FilesToSend
from sim.results.schema.shared import Updates
from sim.text.diagnostics import Diagnostic, Severity
from sim.text.wording import listed, listed_homes

COUNTS_ON_UPDATES = "counts-on-updates"
NOTHING_TO_SEND = "No file of this result is to be sent: gridchorus run writes those."
_KINDS = {
    "reissue_minutes": "new requests",
    "reschedule_minutes": "a new schedule",
    "control_minutes": "the utility setting every battery",
}
_ONCE_A_DAY = {
    "reissue_minutes": "set dispatch.reissue_minutes = 1440",
    "reschedule_minutes": "remove dispatch.reschedule_minutes",
}


def files_text(files: FilesToSend, policy: str | None) -> str:
    """Which files to send. `policy` is the best one of a run, and None for a plan."""
    if not files.send:
        remedy = ' With reserve.sizing = "calibrated" and measured days, a run writes its own.'
        return (
            "Send none of these files: generation.csv is the schedule for homes that follow "
            f"requests, and these get none.{remedy * bool(policy)}"
        )
    parts = {file: file for file in files.send}
    if policy and "reserve.csv" in parts:
        parts["reserve.csv"] = f"reserve.csv (the rows of {policy})"
    for file, homes in (files.only_homes or {}).items():
        parts[file] = f"{file} (only for {listed_homes(homes)})"
    *first, last = parts.values()
    text = f"Send {' and '.join(filter(None, [', '.join(first), last]))}."
    return text + f" Do not send {' or '.join(files.do_not_send)}." * bool(files.do_not_send)


def update_alerts(
    choices: Mapping[str, Updates | None], what: str = "reserve"
) -> Iterator[Diagnostic]:
    """One alert for all `choices` that count on updates. They are by name, from the best down."""
    counting = {name: updates for name, updates in choices.items() if updates}
    if not counting:
        return
    best = next(iter(choices))
    shown = [counting[best]] if best in counting else [*counting.values()]
    minutes = {key: sorted({getattr(u, key) for u in shown} - {None}) for key in _KINDS}
    sent = " and ".join(f"{_KINDS[k]} every {_interval(m)}" for k, m in minutes.items() if m)
    rivals = [name for name in counting if name != best]
    if best in counting:
        text = f"This {what} counts on {sent}."
        text += f" The figures of {listed(rivals, 3)} count on updates too." * bool(rivals)
    else:
        text = f"The first choice needs no updates. The figures of {listed(rivals, 3)} count on "
        text += f"{sent}."
    if keys := [key for key in _ONCE_A_DAY if any(getattr(u, key) for u in counting.values())]:
        once = " and ".join(_ONCE_A_DAY[key] for key in keys)
        text += f" gridchorus update writes them. If you will send only once a day, {once}."
    if any(updates.control_minutes for updates in counting.values()):
        text += (
            " Direct control assumes that every battery is read and set within each step, without "
            "delay or failure, and gridchorus writes no such setpoints."
        )
    yield Diagnostic(COUNTS_ON_UPDATES, Severity.ALERT, text, choices=[*counting], **minutes)


def _interval(minutes: list[int]) -> str:
    """For example "2 hours", or "30 to 90 minutes" for several intervals."""
    per, unit = (1, "minutes") if any(m % 60 for m in minutes) else (60, "hours")
    ends = dict.fromkeys(str(end // per) for end in (minutes[0], minutes[-1]))
    return "hour" if minutes == [60] else f"{' to '.join(ends)} {unit}"
