"""How the cost of a spin grows with the box, the Hamiltonian and the threads; and its memory."""

import time
import tracemalloc
import warnings
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import spinlib as sl

from .measure import MANY_TRIES, Row, costs
from .ours import CORPUS, Simulation, corpus_file, iron
from .peers import LARGE, MAGNET, ONE_TEMPERATURE, SMALL, TEMPERATURES, Cells, spins

_TENFOLD, _ODD = (SMALL, (32, 32, 40), (64, 80, 80)), (63, 63, 63)


def _ns(seconds: float) -> str:
    return f"{seconds * 1e9:.3g} ns"


def _peak_bytes(method: str, cells: Cells) -> int:
    """Return the most that Python and NumPy hold during a run; the kernels allocate nothing."""
    tracemalloc.start()
    try:
        Simulation(method, ONE_TEMPERATURE, cells)(40)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _boxes(method: str) -> Iterator[Row]:
    boxes = [*_TENFOLD, LARGE, _ODD]
    jobs = [Simulation(method, ONE_TEMPERATURE, cells).job() for cells in boxes]
    cost = dict(zip(boxes, costs(*jobs), strict=True))
    for small, large in pairwise(_TENFOLD):
        work = f"{method}, cost of a spin among {spins(large):,}"
        before = f"among {spins(small):,}: {_ns(cost[small])}"
        yield Row(work, _ns(cost[large]), before, cost[large] / cost[small], 2, at_most=True)
    even, odd = (cost[cells] * job.size for cells, job in zip(boxes[-2:], jobs[-2:], strict=True))
    times = f"{odd * 1e3:.2f} ms a step", f"64³: {even * 1e3:.2f} ms"
    yield Row(f"{method}, one system of 63³ cells", *times, odd / even, 2, at_most=True)

    even, odd = _peak_bytes(method, LARGE), _peak_bytes(method, _ODD)
    each, work = even / spins(LARGE), f"{method}, peak memory, one system"
    sizes = f"{each:.0f} bytes a spin", "100 bytes"
    yield Row(f"{work}, {spins(LARGE):,} spins", *sizes, each / 100, 1, at_most=True)
    sizes = f"{odd / 1e6:.0f} MB", f"64³: {even / 1e6:.0f} MB"
    yield Row(f"{work} of 63³ cells", *sizes, odd / even, 2, at_most=True)


def _tensors(method: str) -> Iterator[Row]:
    xxz = MAGNET.replace(J_tensor=np.diag([0, 0, 0.05]))
    general = MAGNET.replace(J_tensor=np.full((3, 3), 0.02), K_cubic=0.01)
    jobs = (
        Simulation(method, TEMPERATURES, SMALL, model).job() for model in (MAGNET, xxz, general)
    )
    plain, *others = costs(*jobs)
    names, targets = ("XXZ bonds", "general tensors and a cubic term"), (1.2, None)
    for name, cost, most in zip(names, others, targets, strict=True):
        baseline = f"isotropic: {_ns(plain)}"
        yield Row(f"{method}, {name}", _ns(cost), baseline, cost / plain, most, at_most=True)


def _long_bonds() -> Iterator[Row]:
    """The target is the square root of the ratio of the numbers of bonds."""
    short, tail = iron(), 0.1 * np.cos(np.arange(70)) / np.arange(1, 71) ** 1.5
    with warnings.catch_warnings(action="ignore"):  # far shells lie close together
        magnets = {"bcc with a long tail": (sl.ferromagnet("bcc", J=[1.0, *tail]), (10, 10, 10))}
    if CORPUS:
        magnets["Fe16N2"] = sl.read(corpus_file("Fe16N2_mammos")), (5, 5, 5)
    for name, (model, cells) in magnets.items():
        jobs = []
        for each, box in (model, cells), (short, (10, 10, 10)):
            kT = sl.ground_state(each).kT_bound * np.linspace(0.3, 0.8, 16)
            jobs.append(Simulation("heat-bath", tuple(kT), box, each).job(400))
        ours, base = costs(*jobs)
        bonds, few = (len(each.J) / len(each.S) for each in (model, short))
        yield Row(
            f"Monte Carlo sweep, {name}, {bonds:,.0f} bonds a spin",
            f"{_ns(ours)} a spin",
            f"four-shell iron, {few:.0f} bonds: {_ns(base)}",
            ours / base,
            round((bonds / few) ** 0.5, 1),
            at_most=True,
        )


def _two_threads() -> Row:
    kT = tuple(np.linspace(TEMPERATURES[0], TEMPERATURES[-1], 32))
    alone, shared = (Simulation("Metropolis", kT, SMALL, threads=threads) for threads in (1, 2))
    one, two = costs(alone.job(), shared.job(), clock=time.perf_counter, tries=MANY_TRIES)
    assert np.array_equal(alone.run.m, shared.run.m), "the result depends on the number of threads"
    work = f"Metropolis, 32 temperatures, {spins(SMALL):,} spins, two threads"
    return Row(work, f"{_ns(two)} a trial", f"one thread: {_ns(one)}", one / two, 1.7)


def rows() -> Iterator[Row]:
    yield _two_threads()
    for method in ("Metropolis", "LLG"):
        yield from _boxes(method)
        yield from _tensors(method)
    yield from _long_bonds()
