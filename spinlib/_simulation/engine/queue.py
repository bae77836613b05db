"""Which task runs next, when several jobs share the places on an executor."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from .job import Job
from .tasks import Plan, Task, advance

_SHORT_TURN = 0.1  # of the usual time between pauses


class _Open:
    """A job, and its tasks that have not finished."""

    def __init__(self, job: Job, at_once: int) -> None:
        self.job, rounds = job, job.plans[0].rounds
        left = [index for index, task in enumerate(job.tasks) if task.done < rounds]
        # Only the first take turns, since each that has begun holds a state.
        self.waiting, self._later = deque(left[:at_once]), deque(left[at_once:])
        self.left = len(left)

    def place(self, index: int) -> tuple[Plan, int]:
        """Return the plan of a task, and its number in that."""
        plan, number = divmod(index, len(self.job.plans[0].owners))
        return self.job.plans[plan], number

    def paused(self, index: int, task: Task) -> int:
        """Take a task back, and return the rounds that it has made."""
        job, (plan, number) = self.job, self.place(index)
        if task.done < plan.rounds:
            self.waiting.append(index)
        else:
            self.left -= 1
            if self._later:
                self.waiting.append(self._later.popleft())
            if number >= job.kept:
                task = task._replace(state=plan.sampler.finish(task.state))
        before, job.tasks[index] = job.tasks[index].done, task
        if job.store:
            (job.store.write_if_due if self.left else job.store.write)(job.tasks)
        return task.done - before


class Queue:
    """The open jobs. The largest box runs first, and the others fill the places that it leaves.

    Tasks that must share those take short turns, so that they too will end together.
    """

    def __init__(self, executor: Executor, places: int, seconds: float) -> None:
        self._executor, self._places, self._seconds = executor, places, seconds
        self._open: deque[_Open] = deque()
        self._running: dict[Future[Task], tuple[_Open, int]] = {}

    def __len__(self) -> int:
        return len(self._open)

    @property
    def first(self) -> Job:
        return self._open[0].job

    def add(self, job: Job) -> None:
        """Open a job, and start its tasks if there is room."""
        self._open.append(_Open(job, self._places))
        self._go_on(0.0)

    def finished(self, report: Callable[[int], Any]) -> Job:
        """Work until the first job has finished, telling of its rounds, and take it out."""
        while self._open[0].left:
            # Without a timeout, Ctrl-C does not interrupt the wait on Windows.
            report(self._go_on(0.2))
        self._go_on(0.0)
        return self._open.popleft().job

    def stop(self) -> None:
        """Keep what the unfinished jobs have done."""
        for future in self._running:
            future.cancel()
        for each in self._open:
            if each.left and each.job.store:
                each.job.store.write(each.job.tasks)

    def _go_on(self, timeout: float) -> int:
        """Take back the tasks that pause in time and fill their places. Count the first job's."""
        rounds = 0
        for future in wait(self._running, timeout, FIRST_COMPLETED).done:
            each, index = self._running.pop(future)
            rounds += each.paused(index, future.result()) * (each is self._open[0])
        largest = max(self._open, key=lambda each: each.job.example.state_bytes)
        ranked = sorted(self._open, key=lambda each: each is not largest)
        for rank, each in enumerate(each for each in ranked if each.left):
            free = self._places - len(self._running)
            seconds = self._seconds * (_SHORT_TURN if rank and len(each.waiting) > free else 1)
            for _ in range(min(free, len(each.waiting))):
                index = each.waiting.popleft()
                work = *each.place(index), each.job.tasks[index], seconds
                self._running[self._executor.submit(advance, *work)] = each, index
        return rounds
