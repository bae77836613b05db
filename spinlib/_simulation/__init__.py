"""Simulations of a finite box: they share the model with the theory, and nothing else."""

from .crossing import Crossing, binder_crossing
from .markov import monte_carlo
from .run import Run, load

__all__ = ["Crossing", "Run", "binder_crossing", "load", "monte_carlo"]
