"""Whether a timestamp is the start or the end of its interval."""

from dataclasses import replace

import numpy as np

from sim.meters.import_log import ImportLog
from sim.meters.readings import DAY_S, Label, ReadingBatch, Timestamps


def resolve_label(batch: ReadingBatch, counting: bool, log: ImportLog) -> ReadingBatch:
    """Decide whether the times of `batch` label the starts or the ends of their intervals."""
    settle = _counter_label if counting else _interval_label
    label: Label = "end" if batch.changes_only else settle(batch, log)
    at_instants = counting and label == "end"
    log.add_fact("Interval label", "none: read at instants" if at_instants else label)
    return replace(batch, stamps=replace(batch.stamps, label=label))


def _interval_label(batch: ReadingBatch, log: ImportLog) -> Label:
    stamps, place = batch.stamps, batch.place
    if stamps.label and stamps.labelled_by in ("format", "numbers"):
        return stamps.label
    named = stamps.label if stamps.labelled_by == "header" else None
    label = log.setting("interval_label")
    if label and named and label != named:
        message = f"times are read as each interval's {label}, not its {named}."
        log.note(place, "label-overruled", message)
    if label := label or named:
        return label
    covering = _label_of_whole_days(stamps)
    if stamps.labelled_by == "hour 24" and covering != "start":
        log.note(place, "label-hour-24", "times run to 24:00, so they label each interval's end.")
        return "end"
    if stamps.labelled_by == "custom" and covering != "end":
        return "start"
    if covering and stamps.labelled_by != "custom":
        message = (
            f"times are read as each interval's {covering}, since only so do they make whole "
            "days. If that is wrong, set data.interval_label."
        )
        log.note(place, "label-inferred", message, label=covering)
        return covering
    doubt = "run from one step after midnight to midnight, so they " if covering else ""
    question = (
        f"{place}: its times {doubt}may label the start or the end of each interval. "
        'Set data.interval_label to "start" or "end".'
    )
    log.ask("interval_label", question, covering or "start")
    return covering or "start"


def _counter_label(batch: ReadingBatch, log: ImportLog) -> Label:
    """Return "start" if a row has the counter as it stood one step after the row's time."""
    stamps = batch.stamps
    if stamps.labelled_by == "numbers":
        message = "counters are taken as read at the end of each interval."
        log.note(batch.place, "counter-at-end", message)
        return "start"
    label: Label | None = log.setting("interval_label")
    named = None if stamps.labelled_by == "custom" else stamps.label
    if label == "start" or ("end" in (label, named) and named != "start"):
        return label or "end"
    last_s = np.unique((stamps.clock_s + 30) // 60 * 60)[-2:]
    like_starts = named or not (2 * last_s[-1] - last_s[0]) % DAY_S
    choice = (
        'Set data.interval_label to "start" if a row has the counter as it stood one step after '
        'its time, and to "end" if it was read at that time.'
    )
    # A user who sets a cumulative unit expects readings at instants, so is not asked again.
    if like_starts and not label and not str(log.settings.unit).startswith("cumulative"):
        question = f"{batch.place} has counters, with times that look like intervals' starts."
        log.ask("interval_label", f"{question} {choice}", "start")
    # Nothing in a file rules out that its times are starts, so the reading is always stated.
    times = "the start of each interval" if named else "the times given"
    message = f"counters are taken as read at {times}. {choice}"
    log.note(batch.place, "counter-times", message, at_start=bool(named))
    return "end"


def _label_of_whole_days(stamps: Timestamps) -> Label | None:
    """The label under which the readings run from one midnight to another."""
    clock_s = np.unique((stamps.clock_s + 30) // 60 * 60)
    if len(clock_s) < 2:
        return None
    first_s, second_s, second_last_s, last_s = clock_s[[0, 1, -2, -1]]
    if not first_s % DAY_S and not (2 * last_s - second_last_s) % DAY_S:
        return "start"
    if not last_s % DAY_S and not (2 * first_s - second_s) % DAY_S:
        return "end"
    return None
