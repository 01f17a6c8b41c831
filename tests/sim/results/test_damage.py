"""A damaged or foreign file never gives numbers, and never crashes or hangs a command."""

import json
import shutil

import pytest
import xarray as xr

import sim
from sim.cli import main
from sim.results import data_file
from sim.results.folder import ResultFolder
from sim.results.format1_check import check_figures
from sim.simulation import monte_carlo

from helpers import STORED, by_code, raises, small

pytestmark = pytest.mark.usefixtures("blank_charts")
FORMAT_1 = STORED / "format-1"
PAGE = 4096


def zeroed(content, start, length=PAGE):
    return content[:start] + bytes(len(content[start : start + length])) + content[start + length :]


@pytest.fixture
def folder(tmp_path):
    sim.run(small({"simulation.samples": 60}), out=tmp_path / "out")
    return tmp_path / "out"


@pytest.fixture
def refusal(capsys):
    """The one line with which a command exits as for bad input."""

    def run(*arguments):
        with pytest.raises(SystemExit, match=r"^2$"):
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert not printed.out
        (line,) = printed.err.splitlines()
        return line

    return run


def test_a_result_with_its_checksum_opens_in_plain_xarray(folder):
    plain = xr.load_dataset(folder / "results.nc")
    assert plain.attrs["format_version"] == 2
    xr.testing.assert_equal(plain.imbalance_kw, sim.load(folder).data.imbalance_kw)


def test_zeroing_any_one_page_gives_the_same_figures_or_a_refusal(folder):
    file, summary = folder / "results.nc", sim.load(folder).summary
    content = file.read_bytes()
    assert len(content) > 20 * PAGE
    for start in range(0, len(content), PAGE):
        file.write_bytes(damaged := zeroed(content, start))
        if damaged == content:
            assert sim.load(folder).summary == summary
        else:
            with raises("unreadable-result"):
                sim.load(folder)


@pytest.mark.parametrize(
    "spoil", [lambda old: zeroed(old, PAGE, 3 * PAGE), lambda _: b"junk", lambda _: b""]
)
def test_commands_refuse_a_damaged_result_until_overwrite(folder, refusal, tmp_path, spoil):
    file, scenario = folder / "results.nc", tmp_path / "s.toml"
    file.write_bytes(damaged := spoil(file.read_bytes()))
    scenario.write_text(small().to_toml())
    for command in (["report", folder], ["run", scenario, "--out", folder]):
        line = refusal(*command)
        assert "results.nc is not a readable gridchorus result" in line
        assert "--overwrite" in line
    assert file.read_bytes() == damaged
    if not damaged:
        assert sim.plan(small(), out=folder, overwrite=True).summary == sim.load(folder).summary
        assert not (folder / "bills.csv").exists()


def test_a_result_that_was_saved_again_or_is_newer_or_foreign_is_refused(folder):
    data, file = sim.load(folder).data, folder / "results.nc"
    data.assign(imbalance_kw=0 * data.imbalance_kw).to_netcdf(file)
    with raises("unreadable-result", cause="resaved"):
        sim.load(folder)
    data_file.write_data(data.assign_attrs(format_version=99), file)
    with raises("newer-format", version=99):
        sim.load(folder)
    data_file.write_data(data.drop_attrs(), file)
    with raises("unreadable-result", cause="foreign"):
        sim.load(folder)


def test_format_1_is_checked_against_its_summary_or_says_that_it_is_not(tmp_path, refusal):
    folder = shutil.copytree(FORMAT_1 / "run", tmp_path / "old")
    file = folder / "results.nc"
    content, imbalance_kw = file.read_bytes(), xr.load_dataset(file).imbalance_kw.to_numpy()
    file.write_bytes(zeroed(content, content.index(imbalance_kw.tobytes()), 400))
    assert "does not give the policies." in refusal("report", folder)
    (folder / "summary.json").unlink()
    assert "unchecked-format-1" in by_code(sim.load(folder))


def test_format_1_that_holds_the_parser_in_a_loop_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(data_file, "_PARSE_SECONDS", 0.5)
    content = (FORMAT_1 / "run" / "results.nc").read_bytes()
    (tmp_path / "results.nc").write_bytes(zeroed(content, 3 * PAGE))
    with raises("unreadable-result", cause="damaged"):
        sim.load(tmp_path)


def test_only_the_figures_that_a_stored_summary_holds_are_compared(tmp_path):
    stored, files = {"kind": "run", "rows": [{"kw": 2.0}]}, (tmp_path / "d", tmp_path / "s")
    files[1].write_text(json.dumps(stored | {"caveats": ["Old words."]}))
    check_figures({"kind": "run", "rows": [{"kw": 2 + 1e-12, "new": 1}], "newer": 1}, *files)
    for rows in ([{"kw": 2.001}], [{"kw": None}], [{}], [], None):
        with raises("summary-mismatch", key="rows.0.kw" if rows else "rows"):
            check_figures({"kind": "run", "rows": rows}, *files)
    for text in ("", "[1]", "{}"):
        files[1].write_text(text)
        with raises("damaged-summary"):
            check_figures(stored, *files)


@pytest.mark.parametrize("fault", ["zeroed", "cut short", "swapped"])
def test_a_damaged_chunk_is_refused_and_overwrite_computes_only_it_again(
    tmp_path, monkeypatch, capsys, fault
):
    scenario = small({"data.homes": 64, "simulation.samples": 2})
    with monkeypatch.context() as patch:
        patch.setattr(ResultFolder, "publish", lambda *_: None)
        whole = sim.run(scenario, out=tmp_path, workers=1)
    first, second = sorted(tmp_path.rglob("*.chunk"))
    content = first.read_bytes()
    spoilt = {"zeroed": zeroed(content, 900, 64), "cut short": content[:-9]}
    first.write_bytes(spoilt.get(fault) or second.read_bytes())
    with raises("damaged-chunk") as caught:
        sim.run(scenario, out=tmp_path, workers=1)
    caught.match(first.name)

    homes, simulate = [], monte_carlo.simulate
    monkeypatch.setattr(
        monte_carlo, "simulate", lambda c: homes.append(len(c.inputs.fleet)) or simulate(c)
    )
    again = sim.run(scenario, out=tmp_path, overwrite=True, workers=1)
    assert sum(count for count in homes if count > 1) == 32
    assert "Resuming from 1 finished chunk in" in capsys.readouterr().err
    xr.testing.assert_equal(again.data.imbalance_kw, whole.data.imbalance_kw)
