"""What the dashboard says: which day this is, and the totals so far."""

from typing import NamedTuple

import numpy as np

from scheduling.arrays import Floats
from sim.cases.case import Case
from sim.dashboard.played_day import PlayedDay, PolicyRun
from sim.report.formats import Unit, level
from sim.report.glossary import explained
from sim.text.wording import counted


class Total(NamedTuple):
    name: str
    label: str
    value: str
    detail: str
    alarming: bool = False


def unit_of(case: Case) -> Unit:
    return Unit.fitting(_households(case))


def about(run: PolicyRun) -> tuple[str, str]:
    """What a built-in policy is; and which day this is, with what the reserve rests on."""
    case, simulation = run.case, run.case.scenario.simulation
    homes = counted(len(case.fleet), f"{'synthetic' if case.source.synthetic else 'measured'} home")
    if _households(case) != len(case.fleet):
        homes += f" standing for {_households(case):,} households"
    basis = "corrected on earlier measured days" if run.tested else "not tested on measured days"
    if run.tested and case.source.synthetic:
        basis = "corrected on earlier synthetic days"
    foresight = " Each home knows its day in advance." * (simulation.foresight == "perfect")
    return explained([case.policies[0].name]), (
        f"One simulated day for {case.date.day} {case.date:%B %Y}, with {homes}.{foresight} The "
        f"reserve is sized on {counted(case.days, 'such day')} to be enough "
        f"{level(case.rules.reserve_level)} of the time on each side, and is {basis}."
    )


def totals(day: PlayedDay, now: int) -> list[Total]:
    """The reserve in the step `now`, and sums over the steps before it."""
    rules, unit = day.case.rules, unit_of(day.case)
    step, short = min(now, rules.day.steps - 1), np.count_nonzero(day.beyond_kw[:now])

    def energy(power_kw: Floats) -> str:
        return f"{unit.bare(rules.day.step_hours * power_kw[:now].sum())} {unit.energy}"

    return [
        Total(
            "held",
            "Reserve held now",
            f"{unit(day.reserve_up_kw[step])} up",
            f"{unit(day.reserve_down_kw[step])} down",
        ),
        Total(
            "used",
            "Reserve used so far",
            f"{energy(np.clip(day.imbalance_kw, 0, day.reserve_up_kw))} up",
            f"{energy(np.clip(-day.imbalance_kw, 0, day.reserve_down_kw))} down",
        ),
        Total(
            "short",
            "Reserve fell short for",
            _duration(int(short) * rules.day.step_minutes),
            f"{energy(abs(day.beyond_kw))} missing",
            alarming=bool(short),
        ),
        Total("drawn", "Drawn so far", energy(day.draw_kw), f"{energy(day.schedule_kw)} scheduled"),
        Total(
            "moved",
            "Rescheduled so far",
            energy(abs(day.schedule_kw - day.day_ahead_kw)),
            "up and down together" if rules.reschedule_at else "the schedule is fixed",
        ),
        Total("curtailed", "Solar curtailed so far", energy(day.curtailed_kw), "in all homes"),
    ]


def _households(case: Case) -> int:
    return round(len(case.fleet) * case.rules.households_per_home)


def _duration(minutes: int) -> str:
    hours, rest = divmod(minutes, 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{rest} min"] * bool(rest or not hours))
