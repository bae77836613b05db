"""Quantum Monte Carlo: the stochastic series expansion, with directed loops and cluster flips."""

from .series import QuantumSampler, quantum_monte_carlo

__all__ = ["QuantumSampler", "quantum_monte_carlo"]
