"""Magnetization, spin waves, stiffness and Curie temperature of Heisenberg ferromagnets."""

from . import units
from ._model import Model, crystal, ferromagnet, film, from_ase

__all__ = [
    "Model",
    "crystal",
    "ferromagnet",
    "film",
    "from_ase",
    "units",
]
