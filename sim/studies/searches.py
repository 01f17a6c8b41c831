"""What a design tries, and in which order. A candidate is some changes to the scenario."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from scheduling.billing.quadratic import SMOOTHED_BY_NAME
from scheduling.planning.planners import PLANNERS
from sim.results.ranking import best_first
from sim.results.variants import Changes
from sim.scenario.scenario import Scenario

Score = Callable[[Changes], float | None]
Scheme = tuple[int, int | None]
"""A number of request groups, and the minutes between re-issues."""
WEIGHTS = (0.001, 0.01, 0.1, 1.0, 10.0)
_MOST_GROUPS = 3
"""More groups mean more re-issues, which take longer to simulate and need more messages."""


class Search(NamedTuple):
    run: Callable[[Score], Changes]
    rivals: list[Changes]
    """What the winner is confirmed against."""
    trials: int
    """About how many candidates it tries."""


class Candidate(NamedTuple):
    """A design for the paper's planner."""

    bill: str
    weight: float = 0.01
    groups: int = 1
    reissue_minutes: int | None = None

    @property
    def changes(self) -> Changes:
        return {
            "simulation.policies": self.bill,
            "simulation.bill_weight": self.weight,
            "dispatch.request_groups": self.groups,
            "dispatch.reissue_minutes": self.reissue_minutes,
        }


PAPER = (Candidate("f1+f2"), Candidate("f1+f3"))


def search_for(scenario: Scenario, step_minutes: int) -> Search:
    """The search that suits a resolved scenario's planner."""
    minutes = scenario.dispatch.request_minutes
    assert minutes
    if not PLANNERS[scenario.dispatch.planner].hard_margins:
        return _priced_search(scenario, minutes)
    schemes = request_schemes(minutes // step_minutes, step_minutes)
    return Search(
        lambda score: search(lambda candidate: score(candidate.changes), schemes).changes,
        [candidate.changes for candidate in PAPER],
        2 * len(WEIGHTS) * len(SMOOTHED_BY_NAME) + 2 * len(schemes),
    )


def _priced_search(scenario: Scenario, minutes: int) -> Search:
    """Change one thing at a time from the scenario's own settings, until nothing is better."""
    dispatch, simulation = scenario.dispatch, scenario.simulation

    def bill(name: str, weight: float = 0.01, dead_band_kw: float = 0.1) -> Changes:
        keys = {"policies": name, "bill_weight": weight, "dead_band_kw": dead_band_kw}
        return {f"simulation.{key}": value for key, value in keys.items()}

    options = {
        "fleet.curtail_to_request": (scenario.fleet.curtail_to_request, False, True),
        "dispatch.margin_weight": (dispatch.margin_weight, 0.25, 0.5, 1.0),
        "dispatch.margin_sigmas": (dispatch.margin_sigmas, 3.0, 4.0, 5.0),
        "dispatch.reissue_minutes": (dispatch.reissue_minutes, minutes, min(2 * minutes, 1440)),
    }
    settings = {key: values[0] for key, values in options.items()}
    bills = [bill("guide+wear", dead_band_kw=band_kw) for band_kw in (0.0, 0.1, 0.2, 0.4)]
    bills += [bill("f1+shape", weight) for weight in (0.1, 10.0)]
    axes = [bills, *([{key: value} for value in values] for key, values in options.items())]

    def run(score: Score) -> Changes:
        best, before = bill("guide+wear", dead_band_kw=simulation.dead_band_kw) | settings, None
        while best != before:
            before = best
            for axis in axes:
                best = best_first([best, *(best | choice for choice in axis)], score)[0]
        return best

    rivals = [bill(name) | settings for name in ("f1+f2", "self-consumption")]
    return Search(run, rivals, 24)


def request_schemes(period_steps: int, step_minutes: int) -> list[Scheme]:
    """The schemes to try. The shortest interval renews each request as its period begins."""
    minutes = period_steps * step_minutes
    counts = [count for count in range(1, _MOST_GROUPS + 1) if period_steps % count == 0]
    intervals = [(g, i) for g in counts for i in (None, 2 * minutes, minutes, minutes // g)]
    return list(dict.fromkeys((g, i) for g, i in intervals if i is None or i < 1440))


def search(score: Callable[[Candidate], float | None], schemes: list[Scheme]) -> Candidate:
    """Try every bill under the best scheme so far, and every scheme under the two best bills.

    Repeat until nothing is better. The runner-up gets a turn since bills respond differently.
    """
    best, before = best_first(PAPER, score)[0], None
    while best != before:
        before = best
        leaders = [
            best_first([best._replace(bill=bill, weight=weight) for weight in WEIGHTS], score)[0]
            for bill in SMOOTHED_BY_NAME
        ]
        two_best = best_first(leaders, score)[:2]
        variants = (
            Candidate(*leader[:2], *s) for leader, s in itertools.product(two_best, schemes)
        )
        best = best_first([best, *two_best, *variants], score)[0]
    return best
