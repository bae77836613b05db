"""What spinlib's simulations cost, measured through the public functions."""

from collections.abc import Callable
from functools import cache

import spinlib as sl

from .measure import cpu_clock, time_per_step
from .peers import DAMPING, MAGNET, Cells, spins

_UPDATES = 4e8  # of a spin in one timed run, which then takes about a second
_REPEATS = 7  # the fastest counts, since a shared machine is often slow for seconds at a time
_WHOLE_ROUNDS = 400  # steps; a tenth of it still holds whole measurements


def simulate(method: str, kT: tuple[float, ...], cells: Cells, steps: int, threads: int) -> sl.Run:
    """Run the magnet by "Metropolis" or "LLG"."""
    options = {"seed": 1, "threads": threads, "progress": False}
    if method == "LLG":
        return sl.llg(MAGNET, kT, cells, damping=DAMPING, steps=steps, equilibration=0, **options)
    options |= {"algorithm": "metropolis", "equilibration": 100}
    return sl.monte_carlo(MAGNET, kT, cells, sweeps=steps, **options)


@cache
def cost(
    method: str,
    kT: tuple[float, ...],
    cells: Cells,
    threads: int = 1,
    clock: Callable[[], float] = cpu_clock,
) -> tuple[float, sl.Run]:
    """Return the seconds per trial or spin-step, measurements included, and the run."""
    runs = []
    size = max(len(kT) * spins(cells), 2**17)  # a smaller job is filled up with replicas
    steps = _WHOLE_ROUNDS * round(_UPDATES / size / _WHOLE_ROUNDS)
    seconds = time_per_step(
        lambda n: runs.append(simulate(method, kT, cells, n, threads)), steps, _REPEATS, clock
    )
    return seconds / (runs[-1].replicas.sum() * spins(cells)), runs[-1]
