"""What the dashboard says: which day this is, and the totals so far."""

from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats
from sim.dashboard.played_day import PlayedDay, PolicyRun
from sim.inputs.day_inputs import DayInputs
from sim.report.formats import Unit, level
from sim.report.style import Glossary
from sim.text.wording import counted


class TotalTile(NamedTuple):
    name: str
    label: str
    value: str
    detail: str
    alarming: bool = False


def unit_of(inputs: DayInputs) -> Unit:
    return Unit.fitting(round(inputs.households))


def about(run: PolicyRun) -> tuple[str, str]:
    """Two paragraphs: one explains a built-in policy, and one the day and its reserve."""
    inputs, simulation = run.inputs, run.inputs.scenario.simulation
    kind = "synthetic" if inputs.source.synthetic else "measured"
    homes = counted(len(inputs.fleet), f"{kind} home")
    if (households := round(inputs.households)) != len(inputs.fleet):
        homes += f" standing for {households:,} households"
    basis = f"corrected on earlier {kind} days" if run.tested else "not tested on measured days"
    foresight = " Each home knows its day in advance." * (simulation.foresight == "perfect")
    glossary = Glossary(entry for entry in simulation.policies if isinstance(entry, str))
    return glossary.explained([inputs.policies[0].name]), (
        f"One simulated day for {inputs.date.day} {inputs.date:%B %Y}, with {homes}.{foresight} "
        f"The reserve is sized on {counted(inputs.n_samples, 'such day')} to be enough "
        f"{level(inputs.settings.reserve_level)} of the time on each side, and is {basis}."
    )


def totals(day: PlayedDay, now: int) -> list[TotalTile]:
    """The reserve in the step `now`, and sums over the steps before it."""
    settings, unit = day.inputs.settings, unit_of(day.inputs)
    step, short = min(now, settings.day.steps - 1), np.count_nonzero(day.beyond_kw[:now])

    def energy(power_kw: Floats) -> str:
        return f"{unit.bare(settings.day.step_hours * power_kw[:now].sum())} {unit.energy}"

    return [
        TotalTile(
            "held",
            "Reserve held now",
            f"{unit(day.reserve_up_kw[step])} up",
            f"{unit(day.reserve_down_kw[step])} down",
        ),
        TotalTile(
            "used",
            "Reserve used so far",
            f"{energy(np.clip(day.imbalance_kw, 0, day.reserve_up_kw))} up",
            f"{energy(np.clip(-day.imbalance_kw, 0, day.reserve_down_kw))} down",
        ),
        TotalTile(
            "short",
            "Reserve fell short for",
            _duration(int(short) * settings.day.step_minutes),
            f"{energy(abs(day.beyond_kw))} missing",
            alarming=bool(short),
        ),
        TotalTile(
            "drawn", "Drawn so far", energy(day.draw_kw), f"{energy(day.schedule_kw)} scheduled"
        ),
        TotalTile(
            "moved",
            "Rescheduled so far",
            energy(abs(day.schedule_kw - day.day_ahead_kw)),
            "up and down together" if settings.reschedule_at else "the schedule is fixed",
        ),
        TotalTile("curtailed", "Solar curtailed so far", energy(day.curtailed_kw), "in all homes"),
    ]


def _duration(minutes: int) -> str:
    hours, rest = divmod(minutes, 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{rest} min"] * bool(rest or not hours))
