import pytest

from tests.sim.meters.samples import load, write


@pytest.fixture
def read(tmp_path):
    """Write a table or a text to meters.csv and load it with the given data keys."""

    def write_and_load(content, encoding="utf-8", **keys):
        return load(write(tmp_path / "meters.csv", content, encoding), **keys)

    return write_and_load
