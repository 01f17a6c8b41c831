"""Long work says how long it will take, is cut small, and is refused if it cannot be done."""

import itertools
import time
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numba
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import sim
from scheduling import jit
from sim.inputs.study_inputs import load_study
from sim.simulation import chunks, memory, monte_carlo, progress, replay, workload
from sim.simulation.checkpoints import CheckpointStore
from sim.simulation.workers import Workers

from helpers import history_kw, meter_frame, practice, raises, small


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(progress, "monotonic", lambda: clock.seconds)
    return clock


def test_a_log_gets_the_time_left_once_a_minute_and_nothing_from_short_work(clock, capsys):
    for chunk_seconds in (0.05, 15):
        with progress.progress("Working") as advance:
            clock.seconds += 8 * chunk_seconds  # Compiling, which must not enter the pace.
            for _ in range(100):
                clock.seconds += chunk_seconds
                advance(0.01)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "Working: 2% done, about 24 minutes left."
    assert lines[1] == "Working: 6% done, about 24 minutes left."
    assert lines[-2:] == [
        "Working: 98% done, about 30 seconds left.",
        "Working: done in 27 minutes.",
    ]
    assert len(lines) == 26


def test_stored_chunks_do_not_enter_the_pace(clock, capsys, tmp_path):
    def slow(task):
        clock.seconds += 20
        return task

    tasks, store = dict.fromkeys(map(str, range(20)), int), CheckpointStore(tmp_path)
    list(store.results(slow, dict(list(tasks.items())[:10]), Workers(1), 0))
    with progress.progress("Working") as advance:
        for _ in store.results(slow, tasks, Workers(1), 0):
            advance(1 / 20)
    assert capsys.readouterr().err.startswith("Working: 60% done, about 3 minutes left.")


@given(
    st.integers(1, 3000), st.integers(1, 200), st.floats(-6, 1.5), st.booleans(), st.integers(0, 3)
)
def test_chunks_cover_each_home_and_day_once_and_keep_to_their_time(
    homes, days, power, coupled, slow
):
    settings = SimpleNamespace(couples_homes=coupled, day=SimpleNamespace(steps=144))
    days = days if power < -1 else 1 + days % 3
    seen, seconds = np.zeros((homes, days), int), np.full(homes, 10**power)
    seconds[:slow] = 4.0
    for block, run in chunks.split(lambda _: seconds, days, settings):
        seen[block, run] += 1
        held_homes, held_days = seen[block, run].shape
        if coupled:
            assert held_homes == homes
        least = held_days == 1 and (coupled or held_homes == 1)
        assert least or seconds[block].sum() * held_days <= (30 if coupled else 15)
    assert (seen == 1).all()


@pytest.mark.parametrize(("solver", "days"), [("native", 8), ("scs", 1)])
def test_a_large_coupled_fleet_is_cut_into_single_days_only_if_those_take_less_time(solver, days):
    keys = {"data.source": "synthetic", "data.homes": 10, "data.step_minutes": 15}
    inputs = load_study(practice(keys | {"simulation.solver": solver}), None).day()
    cuts = chunks.split(
        lambda run: np.tile(workload.home_seconds(inputs, run), 1000), 64, inputs.settings
    )
    assert {run.stop - run.start for _, run in cuts} == {days}


def test_smaller_chunks_give_the_same_numbers(monkeypatch):
    scenario = small({"data.homes": 3, "simulation.samples": 3, "simulation.foresight": "rolling"})
    whole, sizes, simulate = sim.run(scenario), [], monte_carlo.simulate
    monkeypatch.setattr(workload, "_step_seconds", lambda *_: 0.015)
    monkeypatch.setattr(workload, "WIDTH", 1)
    monkeypatch.setattr(
        monte_carlo,
        "simulate",
        lambda c: sizes.append((len(c.inputs.fleet), len(c.days))) or simulate(c),
    )
    cut = sim.run(scenario, workers=1)
    assert sizes[1:] == [(1, 2), (1, 1)] * 3
    xr.testing.assert_allclose(
        *(r.data.drop_vars("solver_seconds") for r in (cut, whole)), atol=1e-9
    )


class Dense(sim.Policy):
    name, uses_requests = "dense", False

    def __init__(self, terms):
        self.terms = terms

    def cost(self, home):
        return cp.sum_squares(np.ones((self.terms, 24)) @ home.draw_kw)


def test_the_guess_knows_the_policy_of_a_single_home_and_the_size_of_its_cost():
    inputs = load_study(small(), None).day()
    fleet = replace(inputs.fleet, fixed_policy=np.array(["", "plain", "large"] + [""] * 5, object))
    hems_settings = replace(
        inputs.hems_settings, fixed_policies={"plain": Dense(1), "large": Dense(2000)}
    )
    built_in, plain, large = workload.home_seconds(
        replace(inputs, fleet=fleet, hems_settings=hems_settings)
    )[:3]
    assert 400 * built_in < 20 * plain < large


@pytest.mark.parametrize(
    "scenario",
    [
        sim.Scenario(simulation={"samples": 3, "foresight": "rolling"}),
        practice({"dispatch.gate_closure_hours": 12, "simulation.samples": 3}),
    ],
    ids=["chance", "priced"],
)
def test_a_slow_backtest_is_kept_in_parts_and_goes_on_without_running_a_day_twice(
    monkeypatch, tmp_path, scenario
):
    frame = meter_frame(history_kw(homes=3, days=10))

    def numbers(**more):
        return sim.backtest(scenario, data=frame, workers=1, **more).data

    def counted(inputs, *rest):
        if len(replayed) == stop:
            raise KeyboardInterrupt
        replayed.append((inputs.date, inputs.policy.name))
        return run(inputs, *rest)

    whole, replayed, stop, run = numbers(), [], None, replay.advance
    monkeypatch.setattr(workload, "_step_seconds", lambda *_: 0.05)
    monkeypatch.setattr(workload, "_FIRST_STEP_SECONDS", 0.1)
    monkeypatch.setattr(workload, "WIDTH", 1)
    monkeypatch.setattr(replay, "advance", counted)
    cut = numbers()
    xr.testing.assert_allclose(cut.sel(level=0.99), whole.sel(level=0.99), atol=1e-9)

    unbroken, replayed, stop = replayed, [], 3 * len(scenario.simulation.policies)
    with pytest.raises(KeyboardInterrupt):
        numbers(out=tmp_path)
    assert len(list(tmp_path.rglob("*-homes-*.chunk"))) > stop
    stop = None
    xr.testing.assert_equal(numbers(out=tmp_path), cut)
    assert replayed == unbroken


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"data.seed": range(1000), "simulation.seed": range(1000)}, "1,000 of data.seed × 1,000"),
        ({"data.seed": itertools.count()}, "over 10,000 of data.seed"),
    ],
)
def test_a_sweep_of_too_many_cells_is_refused_at_once(grid, words):
    with raises("too-many-cells") as caught:
        sim.sweep(small(), grid)
    caught.match(f"10,000 cells.*{words}")


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"simulation.samples": 500}, "500 days: lower simulation.samples"),
        ({"simulation.trace_homes": ["1", "2"]}, "fewer in simulation.trace_homes"),
        ({"data.homes": 30, "simulation.samples": 2}, "30 homes.*lower data.homes"),
    ],
)
def test_running_out_of_memory_names_the_key_at_fault(monkeypatch, changes, advice):
    def failing(_):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(memory, "_machine_bytes", lambda: 1000)
        with raises("too-large-for-memory", sim.GridchorusError) as caught:
            sim.run(small(changes))
    caught.match(advice)
    monkeypatch.setattr(monte_carlo, "simulate", failing)
    with raises("out-of-memory", MemoryError) as caught:
        sim.run(small(changes))
    caught.match(advice)


def test_a_log_hears_at_once_of_compiling_and_soon_of_what_takes_its_time(capsys):
    def heard():
        lines.extend(capsys.readouterr().err.splitlines())
        return lines

    lines = []
    progress._say_compiling.cache_clear()
    with progress.progress("Working", quiet_seconds=0):
        for _ in range(6000):
            if heard():
                break
            time.sleep(0.01)
        uncached = numba.njit(pipeline_class=jit._KernelCompiler)(lambda number: number + 1)
        assert (uncached(1), uncached(1.5)) == (2, 2.5)
    assert heard() == ["Working.", progress.COMPILING]
