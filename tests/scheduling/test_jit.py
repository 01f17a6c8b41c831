"""A kernel is compiled once, whoever asks for it."""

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
