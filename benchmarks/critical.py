"""Independent samples of m per second at Tc, against spinmc's Wolff clusters."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import spinlib as sl
from spinlib._simulation.engine.statistics import variance_of_mean

from .measure import Job, Row, costs, target
from .peers import MAGNET, SMALL, spinmc, spinmc_series, spins

ISOTROPIC, CURIE = MAGNET.replace(K=0.0), 2.054  # Wolff's reflections need K = 0
_SWEEPS, _CLUSTERS = 3000, 80_000  # long beside the time that spinmc takes to start
_INTERVAL = 20  # clusters to a measurement
_RUNS = 6  # untimed, to count the independent samples


def _ours(sweeps: int) -> sl.Run:
    options = {"equilibration": 100, "threads": 1, "progress": False}
    return sl.monte_carlo(ISOTROPIC, CURIE, SMALL, sweeps=sweeps, **options)


def _wolff(clusters: int, folder: str | None = None) -> None:
    # Clusters are tiny until order has grown, so the equilibration is long.
    counts = {"equilibration": 10_000, "steps": clusters, "interval": _INTERVAL}
    spinmc(ISOTROPIC, [CURIE], SMALL, algorithm="wolff", snapshots=folder, **counts)


def rows() -> Iterator[Row]:
    sweep, cluster = costs(Job(_ours, _SWEEPS), Job(_wolff, _CLUSTERS))
    runs = [_ours(_SWEEPS) for _ in range(_RUNS)]
    mean, m2, squared = np.mean([(run.m, run.m2, run.m_error**2) for run in runs], axis=0)
    m = spinmc_series(partial(_wolff, _CLUSTERS), _RUNS)
    their_squared = _RUNS * float(variance_of_mean(m))  # of one run, as ours is
    error = np.sqrt((squared + their_squared) / _RUNS)
    assert abs(mean - m.mean()) < 5 * error, f"{mean}, not {m.mean()}"
    ours = _SWEEPS * sweep * squared / (m2 - mean**2)
    theirs = _CLUSTERS * cluster * their_squared / m.var()
    yield Row(
        f"One independent sample of m at Tc, {spins(SMALL):,} spins",
        f"{ours * 1e3:.2f} ms",
        f"spinmc, Wolff: {theirs * 1e3:.1f} ms",
        theirs / ours,
        target(7, 10),
    )
