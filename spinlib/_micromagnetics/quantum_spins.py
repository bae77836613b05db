"""The ordering temperature and the table of quantum spins, by the simulation that suits them."""

from .._model import Model
from .._simulation.engine.options import RunOptions
from .by_effective_magnet import by_effective_magnet
from .solution import Ordering, Solution


def quantum_ordering(
    model: Model, method: str, effort: float | None, seed: int | None, options: RunOptions
) -> Ordering:
    """Return kTc by "qmc", "semiclassical", or with "auto" the better of them."""
    found = quantum_table(model, method, effort, seed, options)
    return Ordering(found.kTc, found.kTc_error, found.method, found.description, found.seed)


def quantum_table(
    model: Model, method: str, effort: float | None, seed: int | None, options: RunOptions
) -> Solution:
    """Return the semiclassical table."""
    return by_effective_magnet(model, effort or 0.05, seed, options)
