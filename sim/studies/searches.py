"""What a design tries, and in which order. A candidate is some changes to the scenario."""

from collections.abc import Callable
from typing import NamedTuple

from scheduling.billing.quadratic import SMOOTHED_BY_NAME
from scheduling.planning.planners import PLANNERS
from sim.results.ranking import best_first
from sim.results.variants import Changes
from sim.scenario.scenario import Scenario

Score = Callable[[Changes], float | None]
WEIGHTS = (0.001, 0.01, 0.1, 1.0, 10.0)
_MAX_GROUPS = 3
"""More groups mean more re-issues, which take longer to simulate and need more messages."""


class Search(NamedTuple):
    """A local search: it improves on the best of its `starts` until nothing is better."""

    starts: list[Changes]
    improve: Callable[[Changes, Score], Changes]
    rivals: list[Changes]
    """What the winner is confirmed against."""
    trials: int
    """About how many candidates it tries."""

    def run(self, score: Score) -> Changes:
        best = best_first(self.starts, score)[0]
        while (improved := self.improve(best, score)) != best:
            best = improved
        return best


def search_for(scenario: Scenario, step_minutes: int) -> Search:
    """The search that suits a resolved scenario's planner."""
    minutes = scenario.dispatch.request_minutes
    assert minutes
    if PLANNERS[scenario.dispatch.planner].hard_margins:
        return _paper_search(_request_schemes(minutes // step_minutes, step_minutes))
    return _priced_search(scenario, minutes)


def _paper_search(schemes: list[Changes]) -> Search:
    """Try every bill under the best scheme so far, and every scheme under the two best bills.

    The runner-up gets a turn since bills respond differently.
    """

    def improve(best: Changes, score: Score) -> Changes:
        leaders = [
            best_first([best | _bill(name, weight) for weight in WEIGHTS], score)[0]
            for name in SMOOTHED_BY_NAME
        ]
        two_best = best_first(leaders, score)[:2]
        variants = [leader | scheme for leader in two_best for scheme in schemes]
        return best_first([best, *two_best, *variants], score)[0]

    paper = [_bill(name) | schemes[0] for name in ("f1+f2", "f1+f3")]
    trials = 2 * len(WEIGHTS) * len(SMOOTHED_BY_NAME) + 2 * len(schemes)
    return Search(paper, improve, paper, trials)


def _priced_search(scenario: Scenario, minutes: int) -> Search:
    """Change one thing at a time from the scenario's own settings."""
    dispatch, simulation = scenario.dispatch, scenario.simulation

    def bill(name: str, weight: float = 0.01, dead_band_kw: float = 0.1) -> Changes:
        return _bill(name, weight) | {"simulation.dead_band_kw": dead_band_kw}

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

    def improve(best: Changes, score: Score) -> Changes:
        for axis in axes:
            best = best_first([best, *(best | choice for choice in axis)], score)[0]
        return best

    start = bill("guide+wear", dead_band_kw=simulation.dead_band_kw) | settings
    rivals = [bill(name) | settings for name in ("f1+f2", "self-consumption")]
    return Search([start], improve, rivals, 24)


def _bill(name: str, weight: float = 0.01) -> Changes:
    return {"simulation.policies": name, "simulation.bill_weight": weight}


def _request_schemes(period_steps: int, step_minutes: int) -> list[Changes]:
    """The paper's scheme comes first. The shortest interval renews requests as periods begin."""
    minutes = period_steps * step_minutes
    return [
        {"dispatch.request_groups": groups, "dispatch.reissue_minutes": interval}
        for groups in range(1, _MAX_GROUPS + 1)
        for interval in dict.fromkeys([None, 2 * minutes, minutes, minutes // groups])
        if period_steps % groups == 0 and (interval is None or interval < 1440)
    ]
