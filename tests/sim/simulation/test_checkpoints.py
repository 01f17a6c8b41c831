"""Stored chunks come back as they were computed, and a checksum notices any change."""

import datetime
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.checksum import ChecksumError, read_checked, write_checked
from sim.simulation.workers import Workers


@dataclass(frozen=True)
class Inner:
    power_kw: np.ndarray
    flags: np.ndarray


@dataclass
class Outer:
    days: list[Inner]
    rest: dict


def outer(number):
    inner = Inner(np.arange(6, dtype=np.int8).reshape(2, 3) * number, np.array([[True]]))
    rest = {datetime.date(2024, 3, number): (None, "why", True, 7, np.nan, 0.1 + 0.2)}
    return Outer([inner], rest)


def test_any_dataclass_is_stored_and_not_computed_again(tmp_path):
    store, tasks = CheckpointStore(tmp_path).part("a"), {f"n.{n}": partial(int, n) for n in (1, 2)}
    fresh = list(store.results(outer, tasks, Workers(1), 0))
    assert CheckpointStore(tmp_path).check() == 2
    stored = list(store.results(pytest.fail, tasks, Workers(1), 0))
    assert repr(stored) == repr(fresh) == repr([outer(1), outer(2)])


@given(st.binary(max_size=200), st.integers(0), st.integers(1, 255))
def test_a_checksum_fails_with_any_changed_byte_or_another_label(
    tmp_path_factory, content, place, change
):
    path = tmp_path_factory.getbasetemp() / "checked"
    write_checked(path, content, "one")
    assert read_checked(path, "one") == content
    with pytest.raises(ChecksumError):
        read_checked(path, "other")
    changed = bytearray(path.read_bytes())
    changed[place % len(changed)] ^= change
    path.write_bytes(changed)
    with pytest.raises(ChecksumError):
        read_checked(path, "one")
