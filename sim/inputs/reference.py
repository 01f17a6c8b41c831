"""The same homes with their batteries left alone, from which all gains are measured."""

import copy
from dataclasses import replace

from scheduling.arrays import Floats
from scheduling.billing.policy import traits_of
from scheduling.billing.tariffs import SELF_CONSUMPTION
from scheduling.errors import InputError
from scheduling.fleet import Fleet
from sim.inputs.study_inputs import StudyInputs

ADDED_REFERENCE = replace(SELF_CONSUMPTION, name="(batteries left alone)")
"""It is simulated like a policy. Results keep only what it costs, so it is never recommended."""


def with_reference(
    study: StudyInputs, compares: bool = False, has_record: bool = False
) -> StudyInputs:
    """`study` with `ADDED_REFERENCE` as its last policy, if it needs one and lists none.

    A guarantee needs one. So does a study that `compares` choices in money, to say who loses.
    In a record the listed policies start each day from the real batteries' charge, so none of them
    can serve a guarantee.
    """
    scenario, simulation = study.scenario, study.scenario.simulation
    has_two_days = simulation.samples > 1 or simulation.demand == "history"
    if scenario.offer.guarantee:
        _check_guarantee(study, has_two_days)
    is_needed = scenario.offer.guarantee or (compares and scenario.prices and has_two_days)
    is_listed = any(traits_of(policy).is_reference for policy in study.policies)
    if not is_needed or (is_listed and not (has_record and scenario.offer.guarantee)):
        return study
    study = copy.copy(study)
    study.policies = (*study.policies, ADDED_REFERENCE)
    return study


def offered_kwh(fleet: Fleet) -> Floats:
    """The usable capacity of each home that takes up an offer, and 0 for every other home."""
    batteries = fleet.batteries
    takes_part = batteries.usable & (fleet.fixed_policy == "")
    return takes_part * (batteries.capacity_kwh - batteries.floor_kwh)


def _check_guarantee(study: StudyInputs, has_two_days: bool) -> None:
    if not study.scenario.prices:
        text = 'offer.guarantee needs money to count in. Add [prices], or set preset = "practice".'
        raise InputError(text, code="guarantee-without-prices")
    if study.scenario.tariff.deviation_price is not None:
        raise InputError(
            "Under offer.guarantee a home's bill does not depend on its battery, so it has no "
            "tariff to weigh against tariff.deviation_price. Remove one of the two keys.",
            code="guarantee-with-deviation-price",
        )
    if not has_two_days:
        raise InputError(
            "offer.guarantee measures the saving from batteries that are left alone, and their "
            "reserve needs at least two simulated days. Raise simulation.samples.",
            code="baseline-needs-two-days",
        )
