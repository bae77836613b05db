"""The theory's table for real cells of many sites, each in a new process."""

import resource
import sys
import time
import warnings
from collections.abc import Iterator

import spinlib as sl

from .measure import Row, from_small_process
from .ours import CORPUS, corpus_file


def table(name: str) -> tuple[float, float]:
    """Return the processor seconds of the table, and the gigabytes of this process."""
    warnings.simplefilter("ignore")  # of the file's own faults
    model = sl.read(corpus_file(f"{name}_mammos"), K=0.05)
    start = time.process_time()
    sl.micromagnetics(model, method="cgf")
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def rows() -> Iterator[Row]:
    if not CORPUS:
        return
    from_small_process(table, "Co3Mn2Ge")  # may compile
    small, _ = from_small_process(table, "Co3Mn2Ge")
    yield Row("The theory's table of Co3Mn2Ge, 10 sites", f"{small:.1f} s")
    medium, _ = from_small_process(table, "Fe16N2")
    yield Row("The theory's table of Fe16N2, 16 sites", f"{medium:.1f} s")
    large, gigabytes = from_small_process(table, "Fe3Y")
    name = "The theory's table of Fe3Y, 27 sites and 46,746 bonds"
    yield Row(name, f"{large:.0f} s", f"Fe16N2: {medium:.1f} s", large / medium, 20, True)
    yield Row("Its memory", f"{gigabytes:.2f} GB", "2 GB", gigabytes / 2, 1, True)
