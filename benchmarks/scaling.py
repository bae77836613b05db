"""How the cost of a spin grows with the box, and the memory that a spin takes."""

import tracemalloc
from collections.abc import Iterator
from itertools import pairwise

from .measure import Row
from .ours import cost, simulate
from .peers import LARGE, ONE_TEMPERATURE, SMALL, spins

_TENFOLD = SMALL, (32, 32, 40), (64, 80, 80)


def _peak_bytes(method: str) -> int:
    """Return the most that Python and NumPy hold during a run; the kernels allocate nothing."""
    tracemalloc.start()
    try:
        simulate(method, ONE_TEMPERATURE, LARGE, steps=400, threads=1)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def rows() -> Iterator[Row]:
    for method in ("Metropolis", "LLG"):
        for small, large in pairwise(_TENFOLD):
            before, after = (cost(method, ONE_TEMPERATURE, cells)[0] for cells in (small, large))
            yield Row(
                f"{method}, cost of a spin among {spins(large):,}",
                f"{after * 1e9:.2f} ns",
                f"among {spins(small):,}: {before * 1e9:.2f} ns",
                after / before,
                2,
                at_most=True,
            )
        each = _peak_bytes(method) / spins(LARGE)
        work = f"{method}, peak memory, one system, {spins(LARGE):,} spins"
        yield Row(work, f"{each:.0f} bytes a spin", "100 bytes", each / 100, 1, at_most=True)
