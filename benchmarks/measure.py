"""Clocks, and the row that every benchmark reports."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from multiprocessing import get_context
from typing import NamedTuple, TypeVar

import numpy as np
from numba.core.registry import cpu_target

from spinlib import *  # noqa: F403  (the methods load on first use, which no clock should count)

MANY_TRIES = 7  # a busy spell can spoil three in a row, by more than some targets leave
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Row:
    """One line of the table. The ratio should reach the target, or stay below it if `at_most`."""

    work: str
    ours: str
    baseline: str = ""
    ratio: float | None = None
    target: float | None = None
    at_most: bool = False

    @property
    def missed(self) -> bool:
        if self.ratio is None or self.target is None:
            return False
        return not (self.ratio <= self.target if self.at_most else self.ratio >= self.target)


def cpu_clock() -> float:
    """Return the processor time of this process and of its finished children, in seconds."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def best_time(
    function: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Return the least time that a call takes, in seconds."""
    times = []
    for _ in range(repeats):
        start = clock()
        function()
        times.append(clock() - start)
    return min(times)


def from_small_process(function: Callable[..., _Result], *arguments: object) -> _Result:
    """Call a function that measures a child's peak memory, which starts from its parent's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _timed(function: Callable[[], _Result]) -> tuple[float, _Result]:
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def cold(function: Callable[..., _Result], *arguments: object) -> tuple[float, _Result]:
    """Return the least time and the result of three first calls, each in a new process."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return min(pool.map(_timed, [partial(function, *arguments)] * 3), key=lambda pair: pair[0])


class Job(NamedTuple):
    """Work whose cost is linear in its length."""

    run: Callable[[int], object]
    steps: int
    size: float = 1  # what a step is divided by: its trials, say


def costs(*jobs: Job, clock: Callable[[], float] = cpu_clock, tries: int = 3) -> list[float]:
    """Return the seconds that one more step adds to each job, over its size.

    Taking the difference of two lengths leaves out all set-up. The jobs take turns, so that a busy
    spell falls on all, and each counts with the best of as many tries. Its last is of full length.
    """
    for job in jobs:
        job.run(job.steps // 10)  # may compile
    best = np.full((len(jobs), 2), np.inf)
    for _, (n, job), long in product(range(tries), enumerate(jobs), (0, 1)):
        run = partial(job.run, job.steps if long else job.steps // 10)
        best[n, long] = min(best[n, long], best_time(run, 1, clock))
    if (best[:, 1] <= best[:, 0]).any():
        raise RuntimeError(f"a job is too short to time: short and long, they took {best} s")
    work = [(job.steps - job.steps // 10) * job.size for job in jobs]
    return ((best[:, 1] - best[:, 0]) / work).tolist()


def instruction_set() -> str:
    """Return the widest vectors that the kernels are compiled for."""
    *_, features = cpu_target.target_context.codegen().magic_tuple()
    return "AVX-512" if "+avx512f" in features else "AVX2" if "+avx2" in features else "other"


def target(avx2: float, avx512: float) -> float | None:
    """Return the target for the instruction set in use, if it has one."""
    return {"AVX2": avx2, "AVX-512": avx512}.get(instruction_set())
