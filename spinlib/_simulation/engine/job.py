"""A run in the making, and how its finished tasks become averages with their errors."""

from itertools import groupby
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Floats
from .alloys import absences, by_species, in_alloy_box, pooled
from .checkpoint import Checkpoint
from .run import Run
from .sampler import Sampler
from .statistics import influences, settled, standard_error
from .system import System
from .tasks import Plan, Task

#: A run, and at each temperature a time series (replicas, rounds, 3).
Sampled = tuple[Run, list[Floats]]

_MOST_AT_ONCE = 2**18  # sums whose errors are found in one step, which needs several copies


class Job(NamedTuple):
    """All that `Workers` need to carry out a run."""

    system: System
    example: Sampler
    parameters: dict[str, Any]
    shape: tuple[int, ...]  # of the temperatures
    plans: list[Plan]  # one for each arrangement
    tasks: list[Task]  # plan by plan; each is replaced whenever it pauses
    kept: int  # the first tasks of each plan, which keep their last state
    store: Checkpoint | None

    def result(self) -> Sampled:
        """Evaluate the tasks, which must have finished."""
        count = len(self.plans[0].owners)
        finished = [(x, self.tasks[n * count : (n + 1) * count]) for n, x in enumerate(self.plans)]
        values, extras, traces = _results(self.example, finished)
        values = {name: x.reshape(self.shape + x.shape[1:]) for name, x in values.items()}
        notes = absences([plan.sampler.system for plan in self.plans])
        model = self.system.given or self.system.model
        return Run(model, self.parameters, values, extras, _last_spins(finished), notes), traces


def _results(
    example: Sampler, finished: list[tuple[Plan, list[Task]]]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], list[Floats]]:
    """Return the averages, the further arrays and the traces."""
    values = [_averages(plan, tasks) for plan, tasks in finished]
    extras = [
        plan.sampler.extras(
            [plan.sampler.finish(task.state) for task in tasks], plan.owners, plan.kT
        )
        for plan, tasks in finished
    ]
    traces = [_by_temperature(plan, [task.trace for task in tasks]) for plan, tasks in finished]
    if len(finished) == 1:
        return values[0], extras[0], traces[0]
    any_kT = np.array(2.0)
    for (plan, _), own in zip(finished, traces, strict=True):
        for trace in own:  # arrangements may differ by an atom, and one coupling must serve all
            trace[..., 0] *= plan.sampler.coupling(any_kT) / example.coupling(any_kT)
    joined = [np.concatenate(each) for each in zip(*traces, strict=True)]
    systems = [plan.sampler.system for plan, _ in finished]
    return pooled(systems, values), example.pooled_extras(extras), joined


def _by_temperature(plan: Plan, arrays: list[Floats]) -> list[Floats]:
    """Regroup the tasks' (time, width, columns) as each temperature's (replicas, time, columns)."""
    systems = np.concatenate(arrays, axis=1).swapaxes(0, 1)
    return [systems[index :: len(plan.kT)] for index in range(len(plan.kT))]


def _averages(plan: Plan, tasks: list[Task]) -> dict[str, np.ndarray]:
    """Return each result and error, with a first axis over the temperatures."""
    each, rows = _by_temperature(plan, [task.sums for task in tasks]), []
    together = max(_MOST_AT_ONCE // each[0].size, 1)
    for _, group in groupby(range(len(each)), lambda n: (len(each[n]), n // together)):
        own = list(group)
        rows.append(_evaluated(plan, plan.kT[own], np.stack([each[n] for n in own], axis=2)))
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def _evaluated(plan: Plan, kT: Floats, sums: Floats) -> dict[str, np.ndarray]:
    """Return the same for some temperatures, from `sums` (replicas, bins, kT, columns)."""
    sampler = plan.sampler

    def estimator(means: Floats) -> dict[str, Floats]:
        each = [sampler.estimates(means[:, n], float(T)) for n, T in enumerate(kT)]
        found = {name: np.stack([own[name] for own in each], axis=1) for name in each[0]}
        by_site = sampler.system.arrangement and not sampler.by_species
        return by_species(sampler.system, found) if by_site else found

    values, pseudo_values = influences(estimator, sums, plan.schedule.bin_counts())
    status = {"replicas": np.full(len(kT), len(sums)), "equilibrated": np.full(len(kT), True)}
    for name in sampler.watched:
        status["equilibrated"] &= settled(values[name], pseudo_values[name])
    results = {"kT": kT}
    for name in values:
        results |= {name: values[name], f"{name}_error": standard_error(pseudo_values[name])}
        if name == "Sz2":  # their place in a CSV file
            results |= status
    return results | status


def _last_spins(finished: list[tuple[Plan, list[Task]]]) -> np.ndarray | None:
    """Return (arrangements, systems, *cells, sites, 3), from the first tasks that hold each kT."""
    arrangements = []
    for plan, tasks in finished:
        first = tasks[: ceil(len(plan.kT) / plan.sampler.width)]
        found = [spins for task in first if (spins := plan.sampler.spins(task.state)) is not None]
        if len(found) < len(first):
            return None
        arrangements.append(in_alloy_box(plan.sampler.system, np.concatenate(found)))
    return np.array(arrangements)
