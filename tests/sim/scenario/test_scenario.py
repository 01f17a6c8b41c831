import datetime
import tomllib

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from sim.scenario.keys import SECTIONS
from sim.scenario.overrides import load_scenario, parse_grid
from sim.scenario.template import template


def test_the_template_states_every_default_and_every_example_is_valid():
    assert sim.Scenario(**tomllib.loads(template())).model_dump() == sim.Scenario().model_dump()
    keys = {key for kind in SECTIONS.values() for key in kind.model_fields}
    lines = [
        line.removeprefix("# ")
        if line[2:].split(" = ")[0] in {*keys, "[areas.north]", "[tariffs.dynamic]", "[prices]"}
        else line
        for line in template().splitlines()
    ]
    full = sim.Scenario(**tomllib.loads("\n".join(lines)))
    assert sim.Scenario(**tomllib.loads(full.to_toml())) == full
    assert None not in [
        value for keys in full.model_dump(exclude={"preset"}).values() for value in keys.values()
    ]


def test_set_takes_toml_values_bare_words_and_none():
    overrides = [
        "simulation.policies=[f1+f3, no-battery]",
        "data.day=2017-01-15",
        "data.source=fontana",
    ]
    overrides += [
        'fleet.export_limit_kw={"10:00" = 1, "15:00" = inf}',
        "dispatch.reissue_minutes=none",
    ]
    scenario = load_scenario(None, overrides)
    assert scenario.simulation.policies == ("f1+f3", "no-battery")
    assert scenario.data.day == datetime.date(2017, 1, 15)
    assert scenario.fleet.export_limit_kw == {"10:00": 1, "15:00": float("inf")}


def test_a_grid_splits_only_at_outer_commas():
    grid = parse_grid(
        ["dispatch.terminal_soc=[0,1],[0.4, 0.6]", 'data.source=a.csv,"b,c.csv",none']
    )
    assert grid == {
        "dispatch.terminal_soc": [[0, 1], [0.4, 0.6]],
        "data.source": ["a.csv", "b,c.csv", None],
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_file_reads_the_same_in_any_ordinary_form(tmp_path, encoding):
    text = (
        '# für Köln\r\n[Data]\r\n Source = "zähler.csv"\r\n[areas."Süd"]\r\nImport_Limit_kW = 5\r\n'
    )
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    scenario = sim.Scenario.load(tmp_path / "s.toml")
    assert scenario.data.source == str(tmp_path / "zähler.csv")
    assert scenario.areas["Süd"].import_limit_kw == 5


def test_a_choice_may_be_written_in_any_letter_case(tmp_path):
    (tmp_path / "s.toml").write_text(
        '[data]\nsource = "Fontana"\nunit = "KWH"\n'
        '[simulation]\nforesight = " Rolling"\npolicies = ["F1+F2"]\n'
    )
    for scenario in (
        sim.Scenario.load(tmp_path / "s.toml"),
        sim.Scenario(**tomllib.loads((tmp_path / "s.toml").read_text())),
    ):
        assert (scenario.data.source, scenario.data.unit) == ("fontana", "kWh")
        assert scenario.simulation.foresight == "rolling"
        assert scenario.simulation.policies == ("f1+f2",)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fleet.charge_efficiency": 95}, r"For 95%, write 0\.95"),
        ({"dispatch.generation_range_kw": "-5,5"}, r"such as \[0\.0, 480000\.0\]"),
        ({"simulation.policies": "f1+f2,f1+f3"}, "in brackets"),
        ({"fleet": {"capacity_kwh": 1}}, r"fleet\.KEY"),
        ({"data.source": pd.DataFrame({"a": [1]})}, "data=frame"),
    ],
)
def test_a_common_slip_gets_its_remedy(changes, words):
    with pytest.raises(sim.InputError, match=words):
        sim.Scenario().replace(changes)


_KEYS = [f"{name}.{key}" for name, kind in SECTIONS.items() for key in kind.model_fields]
_VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.lists(st.tuples(st.sampled_from(_KEYS), _VALUES), min_size=20, max_size=20))
def test_any_value_is_either_kept_through_a_file_or_refused_by_name(pairs):
    for key, value in pairs:
        try:
            scenario = sim.Scenario().replace({key: value})
        except sim.InputError as error:
            message = str(error)
        else:
            assert (
                sim.Scenario(**tomllib.loads(scenario.to_toml())).model_dump()
                == scenario.model_dump()
            )
            continue
        assert key.split(".")[0] in message
