"""Magnetization, spin waves, stiffness and Curie temperature of Heisenberg ferromagnets."""

from importlib import import_module

from . import units
from ._model import Model, crystal, ferromagnet, film, from_ase
from ._theory import Equilibrium, curie_temperature, solve

__all__ = [
    "Equilibrium",
    "Model",
    "crystal",
    "curie_temperature",
    "ferromagnet",
    "film",
    "from_ase",
    "solve",
    "units",
]

_ON_DEMAND = {
    "Run": "._simulation",
    "binder_crossing": "._simulation",
    "load": "._simulation",
    "monte_carlo": "._simulation",
    "llg": "._simulation.llg",
    "quantum_monte_carlo": "._simulation.quantum",
    "read": "._readers",
    "micromagnetics": "._micromagnetics",
}


def __getattr__(name: str) -> object:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'spinlib' has no attribute {name!r}")
    return getattr(import_module(_ON_DEMAND[name], __name__), name)
