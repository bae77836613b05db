"""Two cores against one, by the clock on the wall: for one default table, and for many files."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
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


def _row(work: str, run: Callable[[int], object], tries: int, target: float | None) -> Row:
    """Compare the mean times on one core and on two, which take turns.

    The best times would favour one core: it is likelier to be undisturbed than two are.
    """
    times = [[best_time(partial(run, cores), 1) for cores in (1, 2)] for _ in range(tries)]
    one, two = np.mean(times, axis=0)
    return Row(work, f"{two:.1f} s on two cores", f"{one:.1f} s on one", one / two, target)


def _table_row(name: str, model: sl.Model, target: float | None) -> Row:
    sl.micromagnetics(model, effort=0.01)  # loads the kernels
    work = f"The default table of {name}"
    return _row(work, lambda cores: sl.micromagnetics(model, threads=cores), MANY_TRIES, target)


def rows() -> Iterator[Row]:
    if (os.cpu_count() or 1) < 2:
        return
    files = [_SAMPLES / kind for kind in _KINDS]
    _command(files, "--effort", "0.01")  # compiles
    yield _table_row("iron", sl.read(files[0], K=0.01), _TARGET)
    if CORPUS:  # its set-up and its far bonds spend more of the time in Python
        yield _table_row("Fe16N2", sl.read(corpus_file("Fe16N2_mammos")), None)

    files *= _COPIES
    work = f"The command on {len(files)} files, with their default tables and its start"
    yield _row(work, lambda cores: _command(files, "--workers", str(cores)), 3, _TARGET)
