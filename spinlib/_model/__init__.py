"""The one model type, the ways to build one, and what follows from its bonds alone."""

from .crystal import crystal, ferromagnet, from_ase
from .film import film
from .model import Model

__all__ = ["Model", "crystal", "ferromagnet", "film", "from_ase"]
