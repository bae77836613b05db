"""The runs of one table or one Tc: from one seed, in one folder and under one progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ..._checks import Floats
from ..._progress import progress_bar
from ..engine.alloys import Alloy, sampler_for
from ..engine.options import RunOptions, with_defaults
from ..engine.run import Run
from ..engine.sampler import Sampler
from ..engine.stages import Stages
from ..engine.system import System
from .boxes import Size
from .magnet import Magnet
from .sampler import (
    Effective,
    OrderSampler,
    ResponseSampler,
    VaryingOrderSampler,
    VaryingResponseSampler,
)

_DISCARDED = 0.3  # of the rounds that are measured
_SETTLED = 0.7  # the share of temperatures that must pass the test of drift; some fail by chance
_LONGER, _MOST_REPEATS = 3, 3  # of a run that has not settled
_SPLIT_ROUNDS = 1500  # a longer run is made as two of half the length, which two threads can share


class Measured(NamedTuple):
    """What one box gave: estimates and their errors, with first axes (arrangements, kT)."""

    cells: tuple[int, int, int]
    kT: Floats
    values: dict[str, Floats]

    @classmethod
    def of(cls, cells: tuple[int, int, int], runs: Sequence[Run]) -> "Measured":
        """Keep the numbers of the runs, and not their models, which in an alloy are large."""
        errors = [name for name in dir(runs[0]) if name.endswith("_error")]
        names = ["equilibrated", *errors, *(name.removesuffix("_error") for name in errors)]
        values = {name: np.array([getattr(run, name) for run in runs]) for name in names}
        return cls(cells, runs[0].kT, values)

    def mean(self, name: str) -> Floats:
        """Return an estimate, with a first axis over the temperatures."""
        return self.values[name].mean(axis=0)

    def noise(self, name: str) -> Floats:
        """Return the error of `mean` that is independent from one temperature to the next."""
        errors = self.values[f"{name}_error"]
        return np.hypot.reduce(errors, axis=0) / len(errors)

    def scatter(self, name: str) -> Floats:
        """Return the error that an alloy's arrangements add, alike at all temperatures."""
        values = self.values[name]
        if len(values) == 1:
            return np.zeros(values.shape[1:])
        variance = values.var(axis=0, ddof=1) / len(values)
        return np.sqrt(np.maximum(variance - self.noise(name) ** 2, 0))


class Runner:
    """Makes the runs in turn. Its bar counts updates of a cell."""

    def __init__(
        self,
        magnet: Magnet,
        seed: int | None,
        options: RunOptions,
        effective: Effective | None,
        bar: tqdm,
    ) -> None:
        self.magnet, self._effective, self._bar = magnet, effective, bar
        self._stages = Stages(seed, options | RunOptions(progress=self._advance))
        self.seed, self._work, self._expected = self._stages.seed, 0.0, 0.0

    def expect(self, sizes: Sequence[Size]) -> None:
        """Tell the bar of runs that are to come."""
        self._expected = max(self._expected, self._bar.n) + sum(size.work for size in sizes)
        self._bar.total = self._expected

    def _advance(self, share: float) -> None:
        self._bar.total = max(self._expected, self._bar.n + share * self._work)
        self._bar.update(share * self._work)

    def order(self, size: Size, kT: Floats, settle: bool = True) -> Measured:
        """Run an `OrderSampler`."""
        kind = VaryingOrderSampler if self._effective else OrderSampler
        return self._run(lambda system: kind(system, self.magnet), size, kT, settle)

    def response(self, size: Size, kT: Floats) -> Measured:
        """Run a `ResponseSampler`."""
        kind = VaryingResponseSampler if self._effective else ResponseSampler
        return self._run(lambda system: kind(system, self.magnet), size, kT, True)

    def _run(
        self, build: Callable[[System], Sampler], size: Size, kT: Floats, settle: bool
    ) -> Measured:
        source = sampler_for(System.exactly(self.magnet.model, size.cells, 0.0, True), build)
        # Arrangements are kept apart, since each shifts all temperatures together.
        if isinstance(source, Alloy):
            samplers = source.members(self.seed, size.arrangements)
        else:
            samplers = [source]
        for sampler in samplers:
            vars(sampler)["effective"] = self._effective
        for repeat in range(1 + _MOST_REPEATS):
            rounds = size.rounds * _LONGER**repeat
            copies = 2 if rounds > _SPLIT_ROUNDS and not repeat else 1
            self._work = size.work / size.arrangements * _LONGER**repeat
            runs = [self._once(each, kT, rounds // copies, copies) for each in samplers]
            measured = Measured.of(size.cells, runs)
            if not settle or measured.mean("equilibrated").mean() >= _SETTLED:
                return measured
        raise ValueError(
            f"a box of {size.cells} cells does not reach equilibrium between kT = {kT.min():.4g} "
            f"and {kT.max():.4g} in {rounds} sweeps: the magnet may freeze, or change its order"
        )

    def _once(self, sampler: Sampler, kT: Floats, rounds: int, copies: int) -> Run:
        sweeps = rounds * sampler.interval
        discarded = round(_DISCARDED * sweeps)
        return self._stages.run(sampler, kT, sweeps, equilibration=discarded, replicas=copies)[0]


@contextmanager
def running(
    name: str, magnet: Magnet, seed: int | None, options: RunOptions, effective: Effective | None
) -> Iterator[Runner]:
    """Give a runner, whose bar has this name."""
    options = with_defaults(options)
    wanted = False if callable(options["progress"]) else options["progress"]
    with progress_bar(name, 1.0, wanted) as bar:
        yield Runner(magnet, seed, options, effective, bar)
