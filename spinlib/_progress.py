"""One progress bar for whatever takes long."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from tqdm import tqdm

_QUIET_SECONDS = 3.0
_counter: ContextVar[tqdm | None] = ContextVar("counter", default=None)


def _someone_is_watching() -> bool:
    """Tell a terminal or a live notebook from a log file, a test or a book being built."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return bool(getattr(getattr(shell, "kernel", None), "_allow_stdin", False))
    return sys.stderr is not None and sys.stderr.isatty()


def progress_bar(
    name: str, total: float | None, wanted: bool | None = None, initial: float = 0
) -> tqdm:
    """Return a bar that by default appears after some seconds, and only if someone is there.

    Without a `total` it counts steps.
    """
    return tqdm(
        desc=name,
        total=total,
        initial=initial,
        disable=not (_someone_is_watching() if wanted is None else wanted),
        delay=0 if wanted else _QUIET_SECONDS,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}"
        if total
        else "{desc}: step {n}, {elapsed}",
    )


@contextmanager
def counting(name: str) -> Iterator[None]:
    """Show the steps that `tick` counts, of work whose length is not known.

    Work within other work counts on the outer bar, so that many short solutions show too.
    """
    # Even a hidden bar takes a lock between processes, which is slow beside a short solution.
    if _counter.get() is not None or not _someone_is_watching():
        yield
        return
    with progress_bar(name, None) as bar:
        outer = _counter.set(bar)
        try:
            yield
        finally:
            _counter.reset(outer)


def tick() -> None:
    """Count one step, if any are being counted."""
    if (bar := _counter.get()) is not None:
        bar.update()
