"""Carrying out the tasks of runs, on threads or an executor, with progress and checkpoints."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import islice
from typing import Any

import numba

from ..._checks import count
from ..._progress import progress_bar
from .job import Job, Sampled
from .options import RunOptions
from .queue import Queue

_LOCAL_SECONDS = 0.2  # between pauses, which is how long Ctrl-C may take
_REMOTE_SECONDS = 2.0  # longer, since the state travels at each pause
_MOST_OPEN = 3  # jobs, as many as a search has boxes


class Workers:
    """Where the work is done, and who hears of it."""

    def __init__(self, options: RunOptions) -> None:
        threads, self._progress = options["threads"], options["progress"]
        cores = numba.config.NUMBA_NUM_THREADS
        threads = count("threads", cores if threads is None else threads)
        self._executor = _executor(options["executor"])
        self._places = sys.maxsize if self._executor else threads
        #: The jobs that may be in memory together.
        self.most_open = _MOST_OPEN if self._places > 1 else 1
        if self._progress not in (None, True, False) and not callable(self._progress):
            raise ValueError(f"progress = {self._progress!r} must be True, False or None")

    def at_once(self, tasks: int) -> int:
        """Return how many of so many tasks run at the same time."""
        return min(tasks, self._places)

    def results(self, jobs: Iterable[Job]) -> Iterator[Sampled]:
        """Yield the result of each job in turn.

        With several cores, later jobs are drawn early. Their tasks fill the places that are left,
        and go on while the caller's thread sets up one job or evaluates another.
        """
        jobs = iter(jobs)
        with ExitStack() as cleanup:
            executor, seconds = self._executor, _REMOTE_SECONDS
            if executor is None:
                executor, seconds = ThreadPoolExecutor(self._places), _LOCAL_SECONDS
                cleanup.callback(executor.shutdown, wait=False)
            queue = Queue(executor, self._places, seconds)
            cleanup.callback(queue.stop)
            while True:
                for job in islice(jobs, self.most_open - len(queue)):
                    queue.add(job)
                if not queue:
                    return
                with ExitStack() as shown:
                    job = queue.finished(self._reporter(queue.first, shown))
                yield job.result()
                del job  # with its model, before the next is built

    def _reporter(self, job: Job, cleanup: ExitStack) -> Callable[[int], Any]:
        """Return what to tell of further rounds: a bar, or the caller's function of fractions."""
        plan = job.plans[0]
        total = len(job.tasks) * (plan.equilibration + plan.rounds)
        done = sum(plan.equilibration + task.done for task in job.tasks)
        if callable(listener := self._progress):
            listener(done / total)
            return lambda rounds: listener(rounds / total)
        bar = progress_bar(plan.sampler.method, total, listener if done < total else False, done)
        return cleanup.enter_context(bar).update


def _executor(executor: Any) -> Executor | None:  # noqa: ANN401
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ValueError(f"executor = {executor!r} must be a concurrent.futures.Executor")
    return executor
