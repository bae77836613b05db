"""Spin-steps per second of Langevin dynamics, against Spirit's Heun solver."""

from collections.abc import Iterator

import numpy as np

import spinlib as sl

from .measure import MANY_TRIES, Job, Row, costs, target
from .ours import Simulation
from .peers import (
    DAMPING,
    LARGE,
    MAGNET,
    MEDIUM,
    ONE_TEMPERATURE,
    SMALL,
    TEMPERATURES,
    Cells,
    spins,
    spirit_heun,
)


def _against_spirit(kT: tuple[float, ...], cells: Cells, steps: int, goal: float | None) -> Row:
    simulation, results = Simulation("LLG", kT, cells), []
    job, run = simulation.job(), simulation.run
    assert (run.replicas == 1).all(), "some lanes did work that was not asked for"
    (one,) = ONE_TEMPERATURE  # Spirit runs one temperature at a time, all at the same cost
    with spirit_heun(one, cells, run.dt, steps // 10) as peer:
        their_job = Job(lambda n: results.append(peer(n)), steps, spins(cells))
        ours, theirs = costs(job, their_job, tries=MANY_TRIES)
    their_m = results[-1]

    # Both warm up from parallel spins, which tests the unit of time as well as J and the noise.
    start = {"initial": (0, 0, 1), "record": steps, "progress": False}
    warming = sl.llg(MAGNET, one, cells, 0.0, DAMPING, run.dt, steps, 1, **start)
    m = np.linalg.norm(warming.trajectory.magnetization[-1])
    assert abs((1 - their_m) / (1 - m) - 1) < 0.1, f"m = {m:.4f}, but Spirit has {their_m:.4f}"
    systems = f"{len(kT)} temperatures" if len(kT) > 1 else "one system"
    return Row(
        f"LLG, {systems}, {spins(cells):,} spins",
        f"{ours * 1e9:.2f} ns a spin-step",
        f"Spirit: {theirs * 1e9:.0f} ns",
        theirs / ours,
        goal,
    )


def rows() -> Iterator[Row]:
    yield _against_spirit(TEMPERATURES, SMALL, 400, target(80, 130))
    yield _against_spirit(TEMPERATURES, MEDIUM, 100, target(70, 130))
    yield _against_spirit(ONE_TEMPERATURE, LARGE, 20, target(30, 30))
