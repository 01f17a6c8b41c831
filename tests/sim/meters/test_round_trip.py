"""Whatever the form, the fleet comes back or a question is asked. Another fleet never comes."""

from dataclasses import replace

import pytest

from scheduling.errors import InputError
from tests.sim.meters.samples import assert_holds, load, notes
from tests.sim.meters.writers import write_export


def check_round_trip(folder, seed, **fixed):
    """Answer truly what is asked, once. A refusal, or a second round of questions, is raised."""
    export = write_export(folder, seed, **fixed)
    keys = {}
    try:
        meters = load(folder)
    except InputError as error:
        asked = error.values.get("guesses")
        if not asked or not set(asked) <= export.answers.keys():
            raise
        keys = {key: export.answers[key] for key in asked}
        meters = load(folder, **keys)
    table = export.table
    if table.timestamp.dt.tz and not meters.starts.tz:
        # A skipped hour alone may as well be a gap, so its question is put in a note.
        assert "hour-skipped" in notes(meters)
        meters = load(folder, **keys, timezone=export.answers["timezone"])
    # A file that is its home's only one gives its whole name.
    meters = replace(meters, homes=tuple(name.partition("_")[0] for name in meters.homes))
    assert_holds(meters, table, net="pv" not in export.form["metering"])
    return keys


@pytest.mark.parametrize("seed", [*range(40), 165, 547, 5171, 5567, 9466])
def test_a_fleet_in_any_form_comes_back_after_one_round_of_questions_at_most(tmp_path, seed):
    check_round_trip(tmp_path, seed)


@pytest.mark.parametrize("first", ["2024-03-13", "2024-03-30", "2023-10-28"])
@pytest.mark.parametrize(("minutes", "channels_in"), [(60, "blocks"), (30, "files")])
def test_tariffs_may_share_out_the_numbers_of_a_day(tmp_path, first, minutes, channels_in):
    form = {"times": "numbers", "registers": "absent tariffs", "unit": "kWh", "format": ","}
    form |= {"metering": ("net",), "homes": ["ann"], "gas": False, "channels_in": channels_in}
    check_round_trip(tmp_path, 0, first=first, minutes=minutes, **form)


def test_a_refusal_that_is_no_question_fails_the_round_trip(tmp_path):
    (tmp_path / "stray.csv").write_text("timestamp,net_kw\n2024-03-13 00:00,x\n")
    with pytest.raises(InputError, match=r"stray\.csv"):
        check_round_trip(tmp_path, 0)
