"""The file from which a stopped run goes on, and a finished one is extended."""

import time
from typing import Any

import numpy as np

from ... import _archive
from ..._files import FileName, file_path, require_writable
from ..._model import Model
from .identity import Identity, difference, of_model
from .sampler import Sampler, State
from .tasks import Schedule, Task

_SHORTEST_WAIT, _LONGEST_WAIT = 1.0, 60.0  # seconds between writes
_WAIT_PER_WRITE = 20  # so that writing takes at most 5% of the time


def _rounds(identity: Identity) -> int:
    _, interval, _ = identity["layout"]
    return identity["sweeps"] // interval


def can_be_extended(header: dict[str, Any]) -> bool:
    """Tell whether each finished task of a checkpoint has kept its last state."""
    tasks = zip(header["done"], header["state"], strict=True)
    return all(done < _rounds(header["identity"]) or "kT" in names for done, names in tasks)


class Checkpoint:
    """Reads a checkpoint if there is one, and keeps it up to date."""

    def __init__(self, name: FileName, afresh: bool = False) -> None:
        self._path = file_path("checkpoint", name)
        self._began = self._due = time.monotonic()
        #: The arguments of the stored run, if there is one.
        self.identity: Identity = {}
        self._tasks: list[Task] = []
        if self._path.exists() and not afresh:
            header, arrays = _archive.read(self._path, "checkpoint")
            with _archive.damage_reported(self._path, "checkpoint"):
                self._unpack(header, arrays)

    def _unpack(self, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        self.identity = dict(header["identity"])
        self._extensible = can_be_extended(header)
        rounds = _rounds(self.identity)
        self._schedule = Schedule(rounds, arrays["bins"], arrays["traced"])
        for n, (done, names) in enumerate(zip(header["done"], header["state"], strict=True)):
            state = {name: arrays[f"{n}/state/{name}"] for name in names}
            self._tasks.append(Task(done, state, arrays[f"{n}/sums"], arrays[f"{n}/trace"]))

    def resume(
        self,
        model: Model,
        identity: Identity,
        sampler: Sampler,
        schedule: Schedule,
        fresh: list[Task],
    ) -> tuple[Schedule, list[Task]]:
        """Return the stored tasks if they belong to this run, or else start the file."""
        stored, self.identity = self.identity, identity
        if not stored:
            self._schedule = schedule
            self.write(fresh)
            return schedule, fresh
        wanted = {name: x for name, x in identity.items() if name != "model"}
        wanted["sweeps"] = min(wanted["sweeps"], stored["sweeps"])  # a longer run extends it
        own = of_model(stored, model)
        cause = difference(own, wanted) if own else "another model"
        if cause:
            raise ValueError(
                f"checkpoint '{self._path}' was made with {cause}: repeat the first call "
                f"exactly or with more {sampler.counted}, or name another file"
            )
        require_writable(self._path)
        tasks, self._tasks, old = self._tasks, [], self._schedule
        if schedule.rounds > old.rounds:
            if not self._extensible:
                raise ValueError(
                    f"checkpoint '{self._path}' was made with {sampler.counted} = "
                    f"{stored['sweeps']} and cannot be extended: it holds no last state, as when "
                    "that takes over 1 GB"
                )
            self._schedule = old.extended(schedule)
            tasks = [self._schedule.carry_over(task, old) for task in tasks]
            tasks = [task._replace(state=sampler.extended(task.state)) for task in tasks]
        return self._schedule, tasks

    def write_if_due(self, tasks: list[Task]) -> None:
        if time.monotonic() >= self._due:
            self.write(tasks)

    def write(self, tasks: list[Task]) -> None:
        began = time.monotonic()
        arrays: State = {"bins": self._schedule.bins, "traced": self._schedule.traced}
        for n, task in enumerate(tasks):
            arrays |= {f"{n}/sums": task.sums, f"{n}/trace": task.trace}
            arrays |= {f"{n}/state/{name}": array for name, array in task.state.items()}
        header = {
            "identity": self.identity,
            "done": [int(task.done) for task in tasks],
            "state": [list(task.state) for task in tasks],
        }
        _archive.write(self._path, "checkpoint", header, arrays)
        now = time.monotonic()
        wait = min(max((now - self._began) / 10, _SHORTEST_WAIT), _LONGEST_WAIT)
        self._due = now + max(wait, _WAIT_PER_WRITE * (now - began))
