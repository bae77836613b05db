"""Several runs, from one seed and with one folder of checkpoints."""

import secrets
from collections.abc import Iterable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _archive, _checks
from ..._model import Model
from .alloys import Alloy
from .checkpoint import can_be_extended
from .driver import SEED_BITS, arguments, in_whole_rounds, prepared, until_settled
from .identity import Identity, difference, of_model
from .job import Job, Sampled
from .options import RunOptions, with_defaults
from .sampler import Sampler
from .system import System
from .workers import Workers

_MOST_DELETED = 1000  # stages that may be missing from a folder, and the later ones still be found


class _Stage(NamedTuple):
    """A checkpoint in the folder."""

    path: Path
    identity: Identity
    extensible: bool
    usable: bool


class Stages:
    """Each run takes the next seed of a chain, and finds its checkpoint by its arguments.

    So a folder gives what still matches, whichever search filled it, and the rest goes into new
    files. A stored run serves once in a call: asking twice gives two independent runs.
    """

    def __init__(self, seed: int | None, options: RunOptions) -> None:
        self._options = with_defaults(options)
        self._workers, self._folder = Workers(self._options), subfolder(options)
        stored = _stages_in(self._folder) if self._folder else []
        if seed is None:
            seed = stored[0].identity["seed"] if stored else secrets.randbits(SEED_BITS)
        #: The seed that repeats all the runs.
        self.seed = _checks.count("seed", seed, 0)
        self._unchecked = [stage for stage in stored if stage.usable]
        ours = set(islice(_chain(self.seed), len(stored) + _MOST_DELETED)) if stored else set()
        self._unused = [stage for stage in self._unchecked if stage.identity["seed"] in ours]
        taken = {stage.identity["seed"] for stage in self._unused}
        self._fresh_seeds = (each for each in _chain(self.seed) if each not in taken)

    def laid_out(self, system: System) -> System:
        """Return the system with the cuts that the stored runs of its box have."""
        stored = (system.as_in(stage.identity).cuts for stage in self._unused)
        return system._replace(cuts=next(filter(None, stored), None))

    def member(self, source: Sampler | Alloy, number: int) -> Sampler:
        """Return the sampler, or that of an alloy's arrangement, for one of several `results`."""
        if isinstance(source, Alloy):
            return source.member(self.seed, number, among=self._workers.most_open)
        return source

    def job(
        self,
        sampler: Sampler | Alloy,
        kT: ArrayLike,
        sweeps: int,
        traced: int = 0,
        equilibration: int | None = None,
        usual_equilibration: int | None = None,
        *,
        replicas: int | None = None,
    ) -> Job:
        """Prepare the next run. The user's or a stored equilibration overrides the usual."""
        self._require_own_folder(sampler.system.model)
        if equilibration is None:
            equilibration = self._options["equilibration"]
        own = self._options | RunOptions(equilibration=equilibration)
        own["replicas"] = replicas or own["replicas"]
        if stage := self._take(sampler, kT, sweeps, traced, equilibration, own["replicas"]):
            own["checkpoint"], seed = stage.path, stage.identity["seed"]
        else:
            own["checkpoint"], seed = self._free_name(), next(self._fresh_seeds)
            if equilibration is None:
                own["equilibration"] = usual_equilibration
        return prepared(sampler, kT, sweeps, seed, own, traced)

    def results(self, jobs: Iterable[Job]) -> Iterator[Sampled]:
        """Yield those of runs that do not depend on each other, and so can overlap.

        Prepare no other run before the last has come: its seed would depend on the threads.
        """
        return self._workers.results(jobs)

    def run(
        self,
        sampler: Sampler | Alloy,
        kT: ArrayLike,
        sweeps: int,
        traced: int = 0,
        equilibration: int | None = None,
        usual_equilibration: int | None = None,
        *,
        settle: bool = False,
    ) -> Sampled:
        """Return the result of one `job`, or if it must `settle`, what `until_settled` does."""

        def attempt(sweeps: int, equilibration: int | None) -> Sampled:
            job = self.job(sampler, kT, sweeps, traced, equilibration, usual_equilibration)
            [found] = self.results([job])
            return found

        first = attempt(sweeps, equilibration)
        if not settle:
            return first
        return until_settled(
            first, attempt, sweeps, self._options["equilibration"], sampler.example.counted
        )

    def _require_own_folder(self, model: Model) -> None:
        """The first run decides: later ones may be of an alloy's arrangements, or rescaled."""
        stored, self._unchecked = self._unchecked, []
        if stored and not any(of_model(stage.identity, model) for stage in stored):
            raise ValueError(
                f"the checkpoints in '{self._folder}' were made with another model: repeat the "
                "first call, or name another folder"
            )

    def _take(
        self,
        source: Sampler | Alloy,
        kT: ArrayLike,
        sweeps: int,
        traced: int,
        equilibration: int | None,
        replicas: int,
    ) -> _Stage | None:
        """Return the longest unused stage that is this run, or the start of it."""
        if not self._unused:
            return None
        sampler = source.example
        wanted = arguments(source, kT, replicas, traced)
        if equilibration is not None:
            wanted["equilibration"] = in_whole_rounds(sampler, "equilibration", equilibration, 0)
        sweeps = in_whole_rounds(sampler, sampler.counted, sweeps, 2)

        def fits(stage: _Stage) -> bool:
            length = stage.identity["sweeps"]
            if length > sweeps or (length < sweeps and not stage.extensible):
                return False
            own = of_model(stage.identity, source.system.model)
            return own is not None and not difference(own, wanted)

        found = max(filter(fits, self._unused), key=lambda x: x.identity["sweeps"], default=None)
        if found:
            self._unused.remove(found)
        return found

    def _free_name(self) -> Path | None:
        if self._folder is None:
            return None
        names = (self._folder / f"{number}.npz" for number in count())
        return next(path for path in names if not path.exists())


def _chain(seed: int) -> Iterator[int]:
    while True:
        yield seed
        seed = int(np.random.default_rng(seed).integers(2**SEED_BITS))


def _stages_in(folder: Path) -> list[_Stage]:
    """Return the numbered checkpoints of a folder, in the order of their numbers."""
    numbered = [path for path in folder.glob("*.npz") if path.stem.isdecimal()]
    return [_stage(path) for path in sorted(numbered, key=lambda path: int(path.stem))]


def _stage(path: Path) -> _Stage:
    header: dict[str, Any] = _archive.read(path, "checkpoint", arrays=False)[0]
    with _archive.damage_reported(path, "checkpoint"):
        return _Stage(path, header["identity"], can_be_extended(header), not header.get("obsolete"))


def subfolder(options: RunOptions, name: str = "") -> Path | None:
    """Return the user's folder, which is made if need be, or one in it for further `Stages`."""
    if (checkpoint := options.get("checkpoint")) is None:
        return None
    try:
        folder = Path(checkpoint).expanduser()
        folder.mkdir(exist_ok=True)
    except (OSError, TypeError) as error:
        raise ValueError(f"checkpoint = {checkpoint!r} must name a folder ({error})") from None
    return folder / name
