"""A folder gives the runs that match, and a run of the default length has settled."""

from concurrent.futures import Executor, Future

import numpy as np
import pytest

import spinlib as sl
from spinlib._simulation.classical.monte_carlo import MonteCarloSampler
from spinlib._simulation.engine import driver, job, workers
from spinlib._simulation.engine.stages import Stages
from spinlib._simulation.engine.system import System

pytestmark = pytest.mark.filterwarnings("ignore:not equilibrated")
MODEL = sl.ferromagnet("bcc", J=1.3, K=0.4, S=1.5)
KT = np.linspace(2.0, 6.0, 16)


class Idle(Executor):
    def submit(self, *arguments):
        raise AssertionError("work was done again")


def search(folder, temperatures, seed=1, model=MODEL, sweeps=20, **options):
    stages = Stages(seed, {"checkpoint": folder} | options)
    sampler = MonteCarloSampler(System.checked(model, 2, 0.0, True))
    return [stages.run(sampler, kT, sweeps)[0] for kT in temperatures]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_changed_search_takes_what_matches_and_overwrites_nothing(tmp_path):
    first = search(tmp_path, [3.0, 4.0, 5.0])
    before = contents(tmp_path)
    second = search(tmp_path, [5.0, 6.0, 3.0, 3.0], seed=None)
    assert (second[0].m, second[2].m) == (first[2].m, first[0].m)
    assert len({run.seed for run in second}) == 4 and second[2].m != second[3].m
    assert before.items() < contents(tmp_path).items() and len(contents(tmp_path)) == 5
    again = search(tmp_path, [5.0, 6.0, 3.0, 3.0], executor=Idle())
    assert [run.m for run in again] == [run.m for run in second]


def test_a_folder_changes_no_number_of_a_stopped_search_or_of_another_seed(tmp_path):
    search(tmp_path, [3.0])
    for seed in 1, 2:
        kept, plain = (search(folder, [3.0, 4.0], seed) for folder in (tmp_path, None))
        assert [run.m for run in kept] == [run.m for run in plain]


def test_a_longer_run_is_neither_taken_for_a_shorter_nor_replaced(tmp_path):
    search(tmp_path, [3.0], sweeps=40)
    assert search(tmp_path, [3.0])[0].sweeps == 20
    assert search(tmp_path, [3.0], sweeps=40, executor=Idle())[0].sweeps == 40


def test_rounding_is_no_difference_but_a_small_change_is(tmp_path):
    call = {"cells": 2, "sweeps": 20, "checkpoint": tmp_path / "state"}
    first = sl.monte_carlo(MODEL, 3.0, h=(0, 0, 0.3), **call)
    rounded = MODEL.replace(J=MODEL.J * (1 + 2e-16), cell=MODEL.cell + 1e-17, K_cubic=1e-18)
    again = sl.monte_carlo(rounded, 3 + 4e-16, h=(1e-17, 0, 0.1 + 0.2), executor=Idle(), **call)
    assert again.m == pytest.approx(first.m, rel=1e-12)
    for change in {"K": 0.400001}, {"K": [0.3, 0.5]}, {"moment": 3.00001}, {"J": -1.3}:
        with pytest.raises(ValueError, match="another model"):
            sl.monte_carlo(MODEL.replace(**change), 3.0, h=0.3, **call)
    with pytest.raises(ValueError, match="kT = "):
        sl.monte_carlo(MODEL, 3.000001, h=0.3, **call)


def test_a_folder_is_refused_for_another_model_but_may_hold_several(tmp_path):
    models = MODEL, MODEL.replace(J=2.0)
    samplers = [MonteCarloSampler(System.checked(model, 2, 0.0, True)) for model in models]
    for executor in None, Idle():
        stages = Stages(None, {"checkpoint": tmp_path, "executor": executor})
        weak, strong = (stages.run(sampler, 5.0, 20)[0] for sampler in samplers)
        assert strong.m > weak.m
    with pytest.raises(ValueError, match="another model"):
        search(tmp_path, [5.0], model=MODEL.replace(J=3.0))


def test_an_unseeded_crossing_keeps_the_seed_that_repeats_it(monkeypatch):
    drawn = iter(range(11, 1000))
    monkeypatch.setattr("secrets.randbits", lambda bits: next(drawn))
    first = sl.binder_crossing(MODEL, (2, 4), sweeps=500)
    assert first.seed == 11
    assert sl.binder_crossing(MODEL, (2, 4), sweeps=500, seed=first.seed).kT == first.kT


def settling_after(monkeypatch, failures):
    verdicts = iter([False] * failures)
    monkeypatch.setattr(job, "settled", lambda *_: next(verdicts, True))


@pytest.mark.parametrize("function", [sl.monte_carlo, sl.quantum_monte_carlo, sl.llg])
def test_a_default_run_is_lengthened_and_can_be_repeated(function, monkeypatch, tmp_path):
    call = {"model": sl.ferromagnet("sc", S=0.5), "kT": 3.0, "cells": 2}
    counted, usual = ("steps", 50_000) if function is sl.llg else ("sweeps", 20_000)
    settling_after(monkeypatch, 1)
    run = function(**call, checkpoint=tmp_path / "state")
    assert run.sweeps == pytest.approx(4 * usual, rel=1e-3) and run.equilibrated
    assert function(**call, checkpoint=tmp_path / "state", executor=Idle()).energy == run.energy
    given = {counted: run.sweeps, "equilibration": run.equilibration, "seed": run.seed}
    assert function(**call, **given).energy == run.energy


def test_a_run_that_never_settles_is_refused_but_not_lost(monkeypatch):
    settling_after(monkeypatch, 99)
    sampler = MonteCarloSampler(System.checked(MODEL, 2, 0.0, True))
    with pytest.raises(sl.NotConverged, match="kT = 3: .* even after 160 sweeps") as caught:
        driver.simulate(sampler, 3.0, None, 1, {}, usual=10)
    assert caught.value.run.sweeps == 160
    with pytest.warns(RuntimeWarning, match="not equilibrated"):
        assert sl.monte_carlo(MODEL, 3.0, 2, sweeps=10).sweeps == 10


def test_a_lengthened_stage_resumes(monkeypatch, tmp_path):
    sampler = MonteCarloSampler(System.checked(MODEL, 2, 0.0, True))
    for executor in None, Idle():
        settling_after(monkeypatch, 1)
        stages = Stages(None, {"checkpoint": tmp_path, "executor": executor})
        run, _ = stages.run(sampler, 3.0, 10, usual_equilibration=5, settle=True)
        assert (run.sweeps, run.equilibration) == (40, 20)


def test_a_run_too_short_for_its_error_bars_is_lengthened():
    """Near Tc, Metropolis needs hundreds of sweeps for one independent sample."""
    model, kT = sl.ferromagnet("sc"), np.linspace(1.45, 1.6, 16)
    sampler = MonteCarloSampler(System.checked(model, 6, 0.0, True), algorithm="metropolis")
    run = driver.simulate(sampler, kT, None, 1, {}, usual=200)
    truth = sl.monte_carlo(model, kT, 6, sweeps=2000, seed=2)
    assert run.sweeps > 200 and run.equilibrated.all() and run.m_error.max() < 0.05
    assert abs(np.mean((run.m - truth.m) / np.hypot(run.m_error, truth.m_error))) < 5 / 16**0.5


def three_jobs(stages, drawn):
    for cells in 2, 3, 4:
        drawn.append(cells)
        yield stages.job(MonteCarloSampler(System.checked(MODEL, cells, 0.0, True)), KT, 300, 0, 20)


def overlapped(seed=1, **options):
    stages = Stages(seed, {"replicas": 2} | options)
    return [run.m.tolist() for run, _ in stages.results(three_jobs(stages, []))]


class Counting(Executor):
    """Works at once, and fails after so many turns."""

    def __init__(self, turns=10**9):
        self.turns, self.cells = turns, []

    def submit(self, function, plan, *arguments):
        if len(self.cells) == self.turns:
            raise KeyboardInterrupt
        self.cells.append(plan.sampler.system.cells[0])
        future = Future()
        future.set_result(function(plan, *arguments))
        return future


@pytest.fixture
def short_turns(monkeypatch):
    monkeypatch.setattr(workers, "_LOCAL_SECONDS", 0.0)
    monkeypatch.setattr(workers, "_REMOTE_SECONDS", 0.0)


@pytest.mark.usefixtures("short_turns")
@pytest.mark.parametrize("threads", [1, 2, 3, 7])
def test_runs_that_overlap_give_what_they_do_in_turn(threads):
    stages = Stages(1, {"replicas": 2, "threads": 1})
    in_turn = [next(stages.results([x]))[0].m.tolist() for x in three_jobs(stages, [])]
    assert overlapped(threads=threads) == in_turn


@pytest.mark.parametrize(("threads", "expected"), [(1, [2]), (2, [2, 3, 4])])
def test_later_runs_are_set_up_early_only_if_there_are_cores_for_them(threads, expected):
    stages, drawn = Stages(1, {"threads": threads}), []
    next(stages.results(three_jobs(stages, drawn)))
    assert drawn == expected


@pytest.mark.usefixtures("short_turns")
@pytest.mark.parametrize("turns", [1, 5, 9])
def test_runs_that_are_stopped_together_all_go_on(tmp_path, turns):
    whole, stopped, rest = Counting(), Counting(turns), Counting()
    expected = overlapped(executor=whole)
    assert whole.cells != sorted(whole.cells)  # they did overlap
    with pytest.raises(KeyboardInterrupt):
        overlapped(executor=stopped, checkpoint=tmp_path)
    assert overlapped(None, executor=rest, checkpoint=tmp_path) == expected
    assert turns < 9 or len(rest.cells) < len(whole.cells)
    assert overlapped(None, executor=Idle(), checkpoint=tmp_path) == expected
