"""Whatever the form, the fleet comes back or a question is asked. Another fleet never comes."""

import re
from dataclasses import replace

import pytest

from scheduling.errors import InputError
from tests.sim.meters.samples import assert_holds, load
from tests.sim.meters.writers import write_export


def check_round_trip(folder, seed):
    """Answer truly what is asked, and return the keys of each round."""
    export = write_export(folder, seed)
    keys, rounds = {}, []
    while True:
        try:
            meters = load(folder, **keys)
            break
        except InputError as error:
            asked = re.findall(r"--set '?data\.([\w.]+)=", str(error))
            # A missing or a spare hour may be a clock change, of which nothing else tells.
            asked = asked or re.findall(r"If the clocks went .*data\.(timezone)", str(error))
            if not asked or not set(asked) <= export.answers.keys() - keys.keys():
                raise
            keys |= {key: export.answers[key] for key in asked}
            rounds.append(asked)
    table = export.table
    if table.timestamp.dt.tz and not meters.starts.tz:
        meters = load(folder, **keys, timezone=export.answers["timezone"])
    # A file that is its home's only one gives its whole name.
    meters = replace(meters, homes=tuple(name.partition("_")[0] for name in meters.homes))
    assert_holds(meters, table, net="pv" not in export.form["metering"])
    return rounds


@pytest.mark.parametrize("seed", range(40))
def test_a_fleet_in_any_form_comes_back_after_one_round_of_questions_at_most(tmp_path, seed):
    assert len(check_round_trip(tmp_path, seed)) <= 1
