"""Metropolis trials per second against spinmc, and on two threads against one."""

import time
from collections.abc import Iterator

import numpy as np

from .measure import Row, time_per_step
from .ours import cost
from .peers import LARGE, MAGNET, ONE_TEMPERATURE, SMALL, TEMPERATURES, Cells, spinmc, spins


def _against_spinmc(kT: tuple[float, ...], cells: Cells, sweeps: int, target: float) -> Row:
    ours, run = cost("Metropolis", kT, cells)
    assert (run.replicas == 1).all(), "some lanes did work that was not asked for"
    results = []

    def peer(n: int) -> None:
        # Two thirds of the sweeps equilibrate, and the rest are measured sparingly.
        counts = {"equilibration": n - n // 3, "steps": n // 3, "interval": 20}
        results.append(spinmc(MAGNET, kT, cells, algorithm="metropolis", **counts))

    theirs = time_per_step(peer, sweeps, repeats=1) / (len(kT) * spins(cells))
    # Neither short run has quite relaxed, but a tenth more J or kT would move m further than this.
    assert np.abs(results[-1] - run.m).max() < 0.03, f"m = {run.m}, but spinmc has {results[-1]}"
    systems = f"{len(kT)} temperatures" if len(kT) > 1 else "one system"
    return Row(
        f"Metropolis, {systems}, {spins(cells):,} spins",
        f"{ours * 1e9:.2f} ns a trial",
        f"spinmc: {theirs * 1e9:.0f} ns",
        theirs / ours,
        target,
    )


def _two_threads() -> Row:
    kT = tuple(np.linspace(TEMPERATURES[0], TEMPERATURES[-1], 32))
    (one, alone), (two, shared) = (
        cost("Metropolis", kT, SMALL, threads, time.perf_counter) for threads in (1, 2)
    )
    assert np.array_equal(alone.m, shared.m), "the result depends on the number of threads"
    return Row(
        f"Metropolis, 32 temperatures, {spins(SMALL):,} spins, two threads",
        f"{two * 1e9:.2f} ns a trial",
        f"one thread: {one * 1e9:.2f} ns",
        one / two,
        1.7,
    )


def rows() -> Iterator[Row]:
    yield _against_spinmc(TEMPERATURES, SMALL, sweeps=600, target=30)
    yield _two_threads()
    yield _against_spinmc(ONE_TEMPERATURE, LARGE, sweeps=180, target=15)
