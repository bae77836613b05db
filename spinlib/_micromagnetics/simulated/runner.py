"""The runs of one table or one Tc: from one seed, in one folder and under one progress bar."""

from collections.abc import Callable, Generator, Iterator
from functools import partial
from itertools import islice, starmap
from typing import NamedTuple, Self

import numpy as np

from ..._checks import Floats
from ..._errors import NotConverged
from ..._progress import progress_bar
from ..._simulation.engine.alloys import sampler_for
from ..._simulation.engine.boxes import update_cost
from ..._simulation.engine.job import Job
from ..._simulation.engine.options import RunOptions, with_defaults
from ..._simulation.engine.run import Run
from ..._simulation.engine.stages import Stages
from ..._simulation.engine.system import System
from . import tuning
from .boxes import Size
from .curves import Points
from .magnet import Magnet
from .sampler import MagnetSampler

_USUAL_RUNS = 20  # which the bar counts; it makes room for more as they come

#: What a box gave. The `shared` errors are the scatter of an alloy's arrangements.
Measured = dict[str, Points]


class Box(NamedTuple):
    """One measurement that is to be made. Each kind of sampler has its own `options`."""

    kind: type[MagnetSampler]
    size: Size
    kT: Floats
    options: dict[str, object]


class _Attempt(NamedTuple):
    found: Measured
    settled: bool


class Runner:
    """Makes the runs, within a `with` block."""

    def __init__(self, name: str, magnet: Magnet, seed: int | None, options: RunOptions) -> None:
        self.magnet, options = magnet, with_defaults(options)
        self.stages = Stages(seed, options | RunOptions(progress=self._advance))
        wanted = False if callable(options["progress"]) else options["progress"]
        self._bar = progress_bar(name, _USUAL_RUNS, wanted)
        #: The `Size.work` of the largest run that is made unasked. A slow magnet lowers it.
        self.most_work = self._limit = tuning.MOST_WORK / (magnet.spins * update_cost(magnet.model))
        #: Boxes that are to follow the next ones, and so to run while those are fitted.
        self.aside: list[Box] = []
        self._coming, self._came = self._each([], 1), list[_Attempt]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._coming.close()
        self._bar.close()

    def _advance(self, share: float) -> None:
        self._bar.total = max(self._bar.total, self._bar.n + 1)
        self._bar.update(share)

    def measure(self, boxes: list[Box]) -> list[Measured]:
        """Run the boxes together. One that `must_settle` is then run longer until it has."""
        return list(map(self._settled, boxes, self._attempts(boxes, 1)))

    def measured_aside(self) -> list[Measured]:
        """Wait for the boxes that have followed others."""
        self._came += self._coming
        return [each.found for each in self._came]

    def _settled(self, box: Box, attempt: _Attempt) -> Measured:
        (kind, size, kT, _), longer = box, 1
        while kind.must_settle and not attempt.settled:
            if longer == tuning.MOST_LONGER or (longer > 1 and size.work * longer > self._limit):
                raise NotConverged(
                    f"a box of {size.cells} cells does not reach equilibrium between kT = "
                    f"{kT.min():.4g} and {kT.max():.4g} in {size.rounds * longer} sweeps: the "
                    "magnet may freeze, or change its order"
                )
            longer *= tuning.LONGER
            [attempt] = self._attempts([box], longer)
        self.most_work = min(self.most_work, self._limit / longer)
        return attempt.found

    def _attempts(self, boxes: list[Box], longer: int) -> list[_Attempt]:
        self.measured_aside()  # they have taken their seeds first, on any number of threads
        self._coming, self.aside = self._each(boxes + self.aside, longer), []
        return list(islice(self._coming, len(boxes)))

    def _each(self, boxes: list[Box], longer: int) -> Generator[_Attempt, None, None]:
        jobs = (job for box in boxes for job in self._jobs(box, longer))
        runs = starmap(_numbers, self.stages.results(jobs))  # an arrangement's model is large
        for box in boxes:
            each, settled = zip(*islice(runs, box.size.arrangements), strict=True)
            found = {x: _pooled(box.kT, *np.stack([own[x] for own in each], 1)) for x in each[0]}
            yield _Attempt(found, bool(np.mean(settled) >= tuning.SETTLED))

    def _jobs(self, box: Box, longer: int) -> Iterator[Job]:
        """Arrangements are run apart: they are large, and each shifts all temperatures together."""
        tasks = tuning.TASKS if longer == 1 else 1  # it needs its whole length to settle
        rounds = box.size.rounds * longer // tasks
        discarded, stages = round(tuning.DISCARDED * rounds), self.stages
        system = System.exactly(self.magnet.model, box.size.cells, 0.0, True)
        build: Callable[..., MagnetSampler] = box.kind
        source = sampler_for(system, partial(build, magnet=self.magnet, **box.options))
        job = partial(stages.job, kT=box.kT, sweeps=rounds, equilibration=discarded, replicas=tasks)
        for number in range(box.size.arrangements):
            yield job(stages.member(source, number))


def _numbers(run: Run, _: object) -> tuple[dict[str, Floats], np.ndarray]:
    """Return each value with its error, and at which temperatures the run has settled."""
    names = (name.removesuffix("_error") for name in dir(run) if name.endswith("_error"))
    found = {x: np.array([getattr(run, x), getattr(run, f"{x}_error")]) for x in names}
    return found, run.equilibrated


def _pooled(kT: Floats, values: Floats, errors: Floats) -> Points:
    """Return the mean over a first axis of arrangements."""
    noise = np.hypot.reduce(errors) / len(errors)
    variance = values.var(axis=0) / max(len(values) - 1, 1)
    return Points(kT, values.mean(axis=0), noise, np.sqrt(np.maximum(variance - noise**2, 0)))
