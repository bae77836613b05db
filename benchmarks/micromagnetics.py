"""From exchange constants to Tc and to a table, against our own Monte Carlo on the same model."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import spinlib as sl
from spinlib.units import kelvin

from .measure import Row, best_time, cold, from_small_process
from .ours import CORPUS, IRON, corpus_file

WANTED = 5e-3  # the relative error that Monte Carlo must reach
TEMPERATURES = np.linspace(20, 1000, 50)
# Monte Carlo is let off lightly: one set of lanes, up to 0.9 Tc only, for a user to interpolate.
SIMULATED = np.linspace(70, 820, 16)


def rpa_Tc(model: sl.Model) -> float:
    return sl.curie_temperature(model, "cgf", "rpa", accuracy=1e-3)


def table(model: sl.Model) -> np.ndarray:
    return sl.micromagnetics(model, TEMPERATURES, "cgf").m


def simulated_Tc(model: sl.Model, sweeps: int) -> tuple[float, float]:
    """The crossing of two small boxes, with no allowance for their size."""
    crossing = sl.binder_crossing(model, (5, 10), sweeps=sweeps, seed=1, threads=1)
    return crossing.kT, crossing.kT_error / crossing.kT


def simulated_m(model: sl.Model, sweeps: int) -> tuple[np.ndarray, float]:
    """m of the infinite crystal, from two boxes and the 1/L law of spin waves."""
    small, large = (
        sl.monte_carlo(model, SIMULATED * kelvin, (L,) * 3, sweeps=sweeps, seed=L, threads=1)
        for L in (6, 12)
    )
    m = 2 * large.m - small.m
    return m, (np.hypot(2 * large.m_error, small.m_error) / m).max()


def until_precise(simulate: Callable, model: sl.Model) -> tuple[float, object]:
    """Lengthen a simulation until it reaches 0.5%, and return the time of the last run alone."""
    sweeps = 100.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the first runs are meant to be too short
        while sweeps < 1e5:
            try:
                result, error = simulate(model, int(sweeps))
            except ValueError:  # too short to show a crossing
                error = 1.5 * WANTED
            if error < WANTED:
                last = partial(simulate, model, int(sweeps))
                return best_time(last, clock=time.process_time), result
            sweeps *= np.clip((error / WANTED) ** 2, 1.3, 4)
    raise AssertionError("Monte Carlo did not reach 0.5%")


def command(path: Path) -> tuple[float, float]:
    """Return the processor seconds and gigabytes of ``spinlib FILE --method cgf --table``."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "spinlib", path, "--K", "0.05", "--method", "cgf"]
        words += ["--table", f"{folder}/t.csv"]
        with subprocess.Popen(
            words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as process:
            _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"the command failed on {path}"
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak / 1e9


def rows() -> Iterator[Row]:
    iron = sl.read(IRON)
    sl.monte_carlo(iron, 30.0, (4, 4, 4), sweeps=2000, seed=1, threads=1)  # compile

    ours, kTc = cold(rpa_Tc, iron)
    assert abs(kTc / sl.curie_temperature(iron, "cgf", "rpa", accuracy=1e-8) - 1) < 1e-3
    theirs, crossing = until_precise(simulated_Tc, iron)
    assert abs(crossing / kelvin / 920 - 1) < 0.03, "UppASD's own simulation finds about 920 K"
    work = "RPA Tc of four-shell iron, to 0.1%"
    yield Row(
        work, f"{ours * 1e3:.0f} ms", f"Monte Carlo to 0.5%: {theirs:.1f} s", theirs / ours, 20
    )

    ours, m = cold(table, iron)
    theirs, simulated = until_precise(simulated_m, iron)
    miss = np.abs(np.interp(SIMULATED, TEMPERATURES, m) - simulated).max()
    assert miss < 0.15, f"the two curves are not of one magnet: they differ by {miss:.2f}"
    work, baseline = (
        "Its table at 50 temperatures",
        f"Monte Carlo, m alone, to 0.5%: {theirs:.1f} s",
    )
    yield Row(work, f"{ours * 1e3:.0f} ms", baseline, theirs / ours, 20)

    files = {"iron": IRON}
    if CORPUS:
        files["FeCo, 2 sites"] = corpus_file("FeCo_B2_sym0_map2")
        files["Fe16N2, 16 sites"] = corpus_file("Fe16N2_mammos")
    for name, path in files.items():
        seconds, gigabytes = from_small_process(command, path)
        yield Row(
            f"`spinlib --method cgf --table` on {name}", f"{seconds:.1f} s, {gigabytes:.2f} GB"
        )
