"""Reading the table of generators."""

from sim.meters.generator_table import read_generators


def test_a_table_may_be_in_megawatts(tmp_path):
    (tmp_path / "units.csv").write_text("Unit;Min MW;Max MW;Price;Ramp MW\ngas;0,5;2;80;1\n")
    (gas,), _ = read_generators(tmp_path / "units.csv", [])
    assert (gas.output_kw, gas.hourly_cost, gas.ramp_up_kw) == ((500, 2000), (40, 160), 1000)
