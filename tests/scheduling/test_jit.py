"""A kernel is compiled once, whoever asks for it, and again when its sources change."""

import importlib
from concurrent.futures import ThreadPoolExecutor

from numba import config

SOURCE = """
from scheduling.jit import inner, kernel

@inner
def scaled(value, factor):
    return value * factor

@kernel
def entry(value):
    return scaled(value, 2) + scaled(value, 0.5)
"""
DEPENDENT = """
from pathlib import Path
from scheduling.jit import depends_on, kernel

FACTOR = int(Path(__file__).with_name("factor.txt").read_text())

@kernel
@depends_on("factor.txt")
def entry(value):
    return FACTOR * value
"""


def test_of_two_that_need_a_kernel_at_once_one_compiles_and_the_other_reads_it(
    tmp_path, monkeypatch
):
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("doubling")
    entries = [module.entry, importlib.reload(module).entry]
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda entry: entry(4.0), entries)) == [10.0, 10.0]
    assert sorted(entry.stats.cache_hits.total() for entry in entries) == [0, 1]


def test_a_changed_constant_in_another_file_leaves_no_stale_machine_code(tmp_path, monkeypatch):
    (tmp_path / "scaling.py").write_text(DEPENDENT)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    found = []
    for factor in (2, 2, 3):
        (tmp_path / "factor.txt").write_text(str(factor))
        entry = importlib.reload(importlib.import_module("scaling")).entry
        found.append((entry(4), entry.stats.cache_hits.total()))
    assert found == [(8, 0), (8, 1), (12, 0)]
