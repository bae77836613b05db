"""Magnetization, spin waves, stiffness and Curie temperature of Heisenberg ferromagnets."""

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
