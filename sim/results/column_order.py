"""Users may read columns by position, so a new column goes after all released ones.

Most tables list their columns where they are made. Those here take theirs from a record's fields
or from a shared list, where a new one may be put at any place. Add to these with each release.
"""

import pandas as pd

_RELEASED = {
    "run": """days uses_requests reserve_up_kw reserve_down_kw reserve_total_kw daily_reserve_up_kw
        daily_reserve_down_kw rms_imbalance_kw schedule_fuel_cost rms_mean_imbalance_kw fuel_cost
        wear_cost refill_cost total_cost stored_change_kwh curtailed_kwh moved_kwh lost_kwh
        battery_cycles hours_at_limit problems solved_again reissued reissued_relaxed
        reissued_passive above_best_kw measured_days measured_coverage_up measured_coverage_down
        measured_total_cost""",
    "backtest": """days uses_requests unplanned_days fleet_relaxed_days home_relaxed_days
        mean_margin_scale mean_home_margin_scale solved_again rms_imbalance_kw coverage_up
        reserve_up_kw largest_shortfall_up_kw pinball_up_kw coverage_down reserve_down_kw
        largest_shortfall_down_kw pinball_down_kw short_days worst_block_coverage
        uncorrected_coverage_up uncorrected_coverage_down curtailed_kwh moved_kwh total_cost""",
    "variants": """stage policy days reserve_up_kw reserve_down_kw reserve_total_kw rms_imbalance_kw
        expected_cost schedule_fuel_cost total_cost wear_cost battery_cycles curtailed_kwh
        relaxed_homes passive_homes solved_again reserve_total_low_kw reserve_total_high_kw
        above_best_kw above_best_low_kw above_best_high_kw uses_requests reason moved_kwh
        above_best_cost above_best_low_cost above_best_high_cost measured_days measured_coverage_up
        measured_coverage_down measured_total_cost on_front""",
    "reserve": "policy timestamp minutes reserve_up_kw reserve_down_kw",
    "household_bills": "policy home retail feed_in deviation wear refill total gain days currency",
}


def released_first(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Move the columns that the released table `name` did not have to the end."""
    return table[sorted(table, key=lambda column: column not in _RELEASED[name].split())]
