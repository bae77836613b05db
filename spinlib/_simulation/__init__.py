"""Simulations of a finite box: they share the model with the theory, and nothing else."""

from .markov import monte_carlo
from .run import Run, load

__all__ = ["Run", "load", "monte_carlo"]
