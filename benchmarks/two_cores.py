"""Two cores against one, by the clock on the wall: for one default table, and for many files."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import spinlib as sl

from .measure import MANY_TRIES, Row, best_time
from .ours import CORPUS, corpus_file

_SAMPLES = Path(__file__).parents[1] / "book" / "samples"
_KINDS = ["iron/inpsd.dat", "two-sites/inpsd.dat", "layered/layered.ucf", "built-in/input"]
_COPIES = 3  # of each kind
_TARGET = 1.8


def _command(files: list[Path], *options: str) -> None:
    words = [sys.executable, "-m", "spinlib", *files, "--T", "300", *options]
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _row(work: str, one: float, two: float, target: float | None = _TARGET) -> Row:
    return Row(work, f"{two:.1f} s on two cores", f"{one:.1f} s on one", one / two, target)


def _table_times(model: sl.Model) -> list[float]:
    """Return the mean times on one core and on two, which take turns.

    The best times would favour one core: it is likelier to be undisturbed than two are.
    """
    table = partial(sl.micromagnetics, model)
    table(effort=0.01)  # loads the kernels
    tries = [[best_time(partial(table, threads=n), 1) for n in (1, 2)] for _ in range(MANY_TRIES)]
    return np.mean(tries, axis=0).tolist()


def rows() -> Iterator[Row]:
    if (os.cpu_count() or 1) < 2:
        return
    files = [_SAMPLES / kind for kind in _KINDS]
    _command(files, "--effort", "0.01")  # compiles
    yield _row("Iron's default table", *_table_times(sl.read(files[0], K=0.01)))
    if CORPUS:  # its set-up and its far bonds spend more of the time in Python
        one, two = _table_times(sl.read(corpus_file("Fe16N2_mammos")))
        yield _row("The default table of Fe16N2", one, two, target=None)

    files *= _COPIES
    times = [best_time(partial(_command, files, "--workers", cores), repeats=1) for cores in "12"]
    yield _row(
        f"The command on {len(files)} files, with their default tables and its start", *times
    )
