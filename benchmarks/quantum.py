"""Quantum Monte Carlo: the cost of one operator, and that a sweep's cost is linear in N/T."""

import warnings
from collections.abc import Iterator

import numpy as np

import spinlib as sl

from .measure import Row, best_time, cpu_clock

OPERATORS = 2e6  # in each half of a timed run
LINEAR = 1.2  # the power of N/T that still counts as linear: large strings outgrow the cache


def timed(S: float, lattice: str, edge: int, kT: float) -> tuple[int, float, float]:
    """Return the spins, the operators in the string and the seconds per sweep, for J = 1."""
    model = sl.ferromagnet(lattice, S=S)
    spins, bonds = len(model.S) * edge**3, len(model.J) / 2 * edge**3
    sweeps = int(OPERATORS * kT / (2 * S**2 * bonds))
    runs = []

    def simulate() -> None:
        run = sl.quantum_monte_carlo(
            model, kT, (edge, edge, edge), 0, sweeps, 1, equilibration=sweeps, threads=1
        )
        runs.append(run)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "not equilibrated")  # only the time is wanted
        seconds = best_time(simulate, 2, cpu_clock) / (2 * sweeps)
    # The mean length of the string is (C - E)/kT, where C is S^2 for each bond.
    return spins, (bonds * S**2 - spins * runs[0].energy) / kT, seconds


def rows() -> Iterator[Row]:
    for S, lattice, edge, kT in [(0.5, "sc", 12, 0.84), (2.5, "bcc", 10, 17.6)]:
        spins, operators, seconds = timed(S, lattice, edge, kT)
        yield Row(
            f"Quantum Monte Carlo at Tc, S = {2 * S:g}/2, {lattice}, {spins:,} spins",
            f"{1e9 * seconds / operators:.0f} ns an operator, {operators / spins:.1f} to a spin",
        )
    loads, times = [], []
    for edge, kT in [(6, 1.2), (12, 1.2), (24, 1.2), (6, 0.15), (12, 0.15)]:
        spins, operators, seconds = timed(1.0, "sc", edge, kT)
        loads.append(spins / kT)
        times.append(seconds)
        length = operators / loads[-1]
        yield Row(
            f"Quantum Monte Carlo, S = 1, sc, {spins:,} spins, kT = {kT} J",
            f"{1e9 * seconds / operators:.0f} ns an operator, {length:.2f} NJ/kT operators",
        )
    power = np.polyfit(np.log(loads), np.log(times), 1)[0]
    yield Row(
        "Quantum Monte Carlo, time of a sweep against N/T in those five",
        f"grows as the power {power:.2f}",
        "the power 1",
        ratio=power,
        target=LINEAR,
        at_most=True,
    )
