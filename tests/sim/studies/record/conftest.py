import shutil

import pytest

from sim.studies.record import daily_run

from records import UPDATED, call, export


@pytest.fixture(scope="session")
def begun(tmp_path_factory):
    """A record that has issued the days 9 and 10, and the two results."""
    folder = tmp_path_factory.mktemp("record")
    return folder, [call(folder, export(number)) for number in (8, 9)]


@pytest.fixture(scope="session")
def begun_with_updates(tmp_path_factory):
    """A record that has issued the day 9 under a scenario that counts on updates."""
    folder = tmp_path_factory.mktemp("updated")
    return folder, call(folder, export(8), UPDATED)


@pytest.fixture(autouse=True)
def _no_copy_of_the_result(request, begun, begun_with_updates, monkeypatch):
    """Writing it takes most of a small call's time, and only a repeated call reads it."""
    if "tmp_results" not in request.fixturenames:
        monkeypatch.setattr(daily_run, "write_data", lambda *_: None)


@pytest.fixture
def tmp_results(tmp_path, blank_charts):
    """A folder for results. A test that takes it has the record keep its copies of them."""
    return tmp_path / "out"


@pytest.fixture
def record(begun, tmp_path):
    return shutil.copytree(begun[0], tmp_path / "record")


@pytest.fixture
def updated_record(begun_with_updates, tmp_path):
    return shutil.copytree(begun_with_updates[0], tmp_path / "updated")
