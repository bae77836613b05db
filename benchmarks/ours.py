"""spinlib's input files, and its simulations as jobs to time through the public functions."""

import os
from pathlib import Path

import spinlib as sl

from .measure import Job
from .peers import DAMPING, MAGNET, Cells, spins

IRON = Path(__file__).parents[1] / "book/samples/iron/inpsd.dat"
CORPUS = os.environ.get("SPINLIB_CORPUS")  # other people's files, where a copy is at hand
_UPDATES = 5e8  # of a spin in one timed run, which then takes about a second
_WHOLE_ROUNDS = 400  # steps; a tenth of it still holds whole measurements


def corpus_file(name: str) -> Path:
    """Return the UppASD input of this name in the `CORPUS`."""
    return Path(f"{CORPUS}/uppasd/{name}/inpsd.dat").resolve()


def iron() -> sl.Model:
    """Return the four-shell iron of the samples, as unit spins with a largest J of 1."""
    model = sl.read(IRON)
    return sl.Model(model.cell, model.positions, model.bonds, model.J / model.J.max())


class Simulation:
    """A magnet run by "Metropolis", "heat-bath" or "LLG". It keeps its last `run`."""

    def __init__(
        self,
        method: str,
        kT: tuple[float, ...],
        cells: Cells,
        model: sl.Model = MAGNET,
        threads: int = 1,
    ) -> None:
        self.method, self.arguments, self.threads = method, (model, kT, cells), threads
        self.spins = spins(cells, model)

    def __call__(self, steps: int) -> None:
        options = {"seed": 1, "threads": self.threads, "progress": False, "equilibration": 0}
        if self.method == "LLG":
            self.run = sl.llg(*self.arguments, damping=DAMPING, steps=steps, **options)
            return
        options["equilibration"] = 100 if self.method == "Metropolis" else 0  # tunes the step
        self.run = sl.monte_carlo(*self.arguments, sweeps=steps, algorithm=self.method, **options)

    def job(self, steps: int | None = None) -> Job:
        """Return the job whose cost is that of one spin in one step, measurements included."""
        self(20)
        size = int(self.run.replicas.sum()) * self.spins
        return Job(
            self, steps or _WHOLE_ROUNDS * max(round(_UPDATES / size / _WHOLE_ROUNDS), 1), size
        )
