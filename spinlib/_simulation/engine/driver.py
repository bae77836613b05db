"""The one way to run a sampler: from seeds and tasks to averages with their errors."""

import secrets
from collections.abc import Callable
from math import ceil
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import count, temperatures
from ..._errors import NotConverged
from ..._memory import require_memory
from ..._remarks import Remark, Weight, warn_of
from .alloys import Alloy
from .checkpoint import Checkpoint
from .identity import Identity, sketch, stored_identity
from .job import Job, Sampled
from .options import RunOptions, with_defaults
from .run import Run
from .sampler import Sampler
from .system import System
from .tasks import TRACED, Plan, Schedule
from .workers import Workers

USUAL_SWEEPS = 20_000
SEED_BITS = 53  # so that a seed survives as a float, in JSON or a spreadsheet
_LONGER = 4  # each attempt than the last, so that the discarded ones add a third at most
_LONGEST = 16  # times the usual length; beyond that the user should decide
_LEAST_EQUILIBRATION = 200
_MEASURED_PER_DISCARDED = 5  # sweeps, by default
_MOST_LISTED = 6  # temperatures in a message
_MOST_KEPT_BYTES = 2**30  # of the last states, to go on from; a single one is always kept
# Enough bins to show a drift and the autocorrelation; fewer where many sites make them large.
_BINS, _BINS_OF_MANY_COLUMNS, _MANY_COLUMNS = 128, 32, 256


def simulate(
    sampler: Sampler | Alloy,
    kT: ArrayLike,
    sweeps: int | None,
    seed: int | None,
    options: RunOptions,
    usual: int = USUAL_SWEEPS,
) -> Run:
    """Return a run of the given length, with a warning if it has not settled.

    With no length it starts at the `usual` one and must settle, unless the user gave the first
    state, whose decay may be what is wanted.
    """
    counted = sampler.example.counted
    if sweeps is not None or sampler.system.initial:
        run, _ = sample(sampler, kT, usual if sweeps is None else sweeps, seed, **options)
        return concluded(run, sampler.system, doubts(run, counted))
    reached = max(usual, stored_identity(options.get("checkpoint")).get("sweeps", 0))
    first = sample(sampler, kT, reached, seed, **options)

    def again(sweeps: int, equilibration: int | None) -> Sampled:
        own = options | RunOptions(equilibration=equilibration)
        return sample(sampler, kT, sweeps, first[0].seed, afresh=True, **own)

    run, _ = until_settled(first, again, usual, options.get("equilibration"), counted)
    return concluded(run, sampler.system, [])


def until_settled(
    first: Sampled,
    again: Callable[[int, int | None], Sampled],
    usual: int,
    equilibration: int | None,
    counted: str,
) -> Sampled:
    """Make a run `again`, with more sweeps and equilibration, until it has settled; or refuse.

    Going on instead would keep the drift in the averages. The user's `equilibration` stays.
    """
    run, traces = first
    while not np.all(run.equilibrated):
        if run.sweeps > _LONGEST * usual / 2:
            error = NotConverged(
                f"{_unsettled(run)}, even after {run.sweeps} {counted}; give {counted} to choose "
                "the length yourself, or take a smaller box"
            )
            vars(error)["run"] = run
            raise error
        discarded = _LONGER * run.equilibration if equilibration is None else equilibration
        run, traces = again(_LONGER * run.sweeps, discarded)
    return run, traces


def doubts(run: Run, counted: str = "sweeps") -> list[Remark]:
    """Remark on a run that has not settled."""
    if np.all(run.equilibrated):
        return []
    advice = f"raise {counted} (now {run.sweeps}) or equilibration (now {run.equilibration})"
    return [Remark(f"{_unsettled(run)}; {advice}", "not equilibrated", Weight.DOUBT)]


def concluded(run: Run, system: System, remarks: list[Remark]) -> Run:
    """Warn of the run's remarks and of these, and keep them all after those on its system."""
    found = [*run.notes, *remarks]
    warn_of(found)
    run.notes = (*system.remarks, *found)
    return run


def _unsettled(run: Run) -> str:
    kT = np.ravel(run.kT)[~np.ravel(run.equilibrated)]
    listed = ", ".join(f"{each:.4g}" for each in kT[:_MOST_LISTED])
    if len(kT) > _MOST_LISTED:
        listed += ", ..."
    return (
        f"not equilibrated at kT = {listed}: the averages still drift, or rest on too few "
        "independent samples for their error bars"
    )


def in_whole_rounds(sampler: Sampler, name: str, sweeps: int, fewest: int) -> int:
    """Return a number of sweeps, rounded up to at least the `fewest` measurements."""
    rounds = ceil(count(name, sweeps, min(fewest, 1)) / sampler.interval)
    return max(rounds, fewest) * sampler.interval


def arguments(source: Sampler | Alloy, kT: ArrayLike, replicas: int, traced: int) -> Identity:
    """Return what decides the numbers of a run, apart from its model, lengths and seed."""
    sampler, system, replicas = source.example, source.system, count("replicas", replicas)
    initial = {"initial": system.initial.summary} if system.initial else {}
    found = {
        "method": sampler.method,
        "options": sampler.options | initial,
        "cells": list(system.cells),
        "periodic": list(system.periodic),
        "h": system.h.tolist(),
        "kT": temperatures(kT).ravel().tolist(),
        "replicas": replicas,
        "layout": [sampler.width, sampler.interval, sampler.columns],
        "traced": traced,
    }
    if sampler.cuts:
        found["cuts"] = list(sampler.cuts)
    if not system.measures_order:
        found["measures_order"] = False
    if isinstance(source, Alloy):
        found["arrangements"] = max(source.count, replicas)
    return found


def sample(
    source: Sampler | Alloy,
    kT: ArrayLike,
    sweeps: int,
    seed: int | None,
    *,
    traced: int = 0,
    afresh: bool = False,
    **options: Unpack[RunOptions],
) -> Sampled:
    """Return a run, and at each temperature a time series (replicas, up to `traced`, 3).

    The replicas of an alloy come arrangement by arrangement. A run that starts `afresh` replaces
    its checkpoint.
    """
    given = with_defaults(options)
    [found] = Workers(given).results([prepared(source, kT, sweeps, seed, given, traced, afresh)])
    return found


def prepared(
    source: Sampler | Alloy,
    kT: ArrayLike,
    sweeps: int,
    seed: int | None,
    options: RunOptions,
    traced: int,
    afresh: bool = False,
) -> Job:
    """Check what `sample` is given, divide it into tasks, and start or read its checkpoint."""
    system = source.system
    sampler, kT, workers = source.example, temperatures(kT), Workers(options)
    sweeps = count(sampler.counted, sweeps)
    given = arguments(source, kT, options["replicas"], traced)
    store = None if options["checkpoint"] is None else Checkpoint(options["checkpoint"], afresh)
    parameters = {name: given[name] for name in ("method", "options", "cells", "periodic", "h")}
    stored = store.identity if store else {}
    parameters |= _lengths_and_seed(sampler, sweeps, options["equilibration"], seed, stored)
    seed = parameters["seed"]
    bins = _BINS if sampler.columns < _MANY_COLUMNS else _BINS_OF_MANY_COLUMNS
    schedule = Schedule.even(parameters["sweeps"] // sampler.interval, bins, traced)

    # There is a plan for each arrangement. Lanes left over in its tasks become further replicas.
    arrangements = given.get("arrangements", 1)
    replicas = ceil(given["replicas"] / arrangements)
    per_plan = ceil(kT.size * replicas / sampler.width)
    # The first tasks of a plan keep their last state: all for a checkpoint, or else one at each kT.
    kept = per_plan if store else ceil(kT.size / sampler.width)
    if kept * arrangements > 1 and kept * arrangements * sampler.state_bytes > _MOST_KEPT_BYTES:
        kept = 0
    require_memory(
        _peak_bytes(sampler, schedule, workers, per_plan * arrangements, kept * arrangements),
        f"{system} with {kT.size * max(given['replicas'], arrangements):,} replicas in all",
    )
    owners = np.arange(per_plan * sampler.width).reshape(per_plan, -1) % kT.size
    discarded = parameters["equilibration"] // sampler.interval
    plans = [Plan(sampler, kT.ravel(), owners, discarded, schedule, seed)]
    if isinstance(source, Alloy):
        inherited = system.initial.alloy_seed if system.initial else None
        alloy_seed = seed if inherited is None else inherited
        parameters |= {"arrangements": arrangements, "alloy_seed": alloy_seed}
        members = (source.member(alloy_seed, n, arrangements - n) for n in range(arrangements))
        plans = [plans[0]._replace(sampler=each, seed=(seed, n)) for n, each in enumerate(members)]

    tasks = [plans[0].unstarted()] * (per_plan * arrangements)
    if store:
        identity = {"model": sketch(system.model)} | parameters | given
        schedule, tasks = store.resume(system.model, identity, sampler, schedule, tasks)
        plans = [plan._replace(schedule=schedule) for plan in plans]
    return Job(system, sampler, parameters, kT.shape, plans, tasks, kept, store)


def _lengths_and_seed(
    sampler: Sampler, sweeps: int, equilibration: int | None, seed: int | None, stored: Identity
) -> dict[str, int]:
    """Fill in what the user left open: from the checkpoint, or else by default."""
    if equilibration is None:
        usual = max(sweeps // _MEASURED_PER_DISCARDED, _LEAST_EQUILIBRATION)
        equilibration = stored.get("equilibration", usual)
    if seed is None:
        seed = stored.get("seed", secrets.randbits(SEED_BITS))
    return {
        "sweeps": in_whole_rounds(sampler, sampler.counted, sweeps, 2),  # an error bar needs two
        "equilibration": in_whole_rounds(sampler, "equilibration", equilibration, 0),
        "seed": count("seed", seed, 0),
    }


def _peak_bytes(
    sampler: Sampler, schedule: Schedule, workers: Workers, tasks: int, kept: int
) -> float:
    """A running task has two copies of its state, and what is collected at the end has three."""
    states = max(2 * workers.at_once(tasks), 3 * kept)
    numbers = len(schedule.bins) * sampler.columns + len(schedule.traced) * TRACED
    return states * sampler.state_bytes + 3 * 8.0 * tasks * sampler.width * numbers
