"""Clocks, and the row that every benchmark reports."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass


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
        return self.ratio > self.target if self.at_most else self.ratio < self.target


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


def time_per_step(
    run: Callable[[int], object],
    steps: int,
    repeats: int = 3,
    clock: Callable[[], float] = cpu_clock,
) -> float:
    """Return the seconds that one more step adds to ``run(steps)``, so leaving out all set-up.

    The last call is one of the full length.
    """
    few = steps // 10
    short = best_time(lambda: run(few), max(repeats, 2), clock)  # the first call may compile
    return (best_time(lambda: run(steps), repeats, clock) - short) / (steps - few)
