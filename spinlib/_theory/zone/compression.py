"""A few hundred energies that stand for all the wave vectors of one band.

While the shells' J keep their ratios, every average is one over the single number 1 - gamma_k.
At the default accuracy this makes a curve about twenty times faster.
"""

import numpy as np

from ..._checks import Floats
from ..magnet.orbits import Orbits
from ..spin_waves.bands import OneBand
from .quadrature import GRADING

_EXHAUSTED = 1e-10  # a shorter Lanczos vector means that its panel has no more distinct values


def compressed(band: OneBand, orbits: Orbits) -> OneBand:
    """Return a band with the same averages, for any couplings in proportion to the orbits' J."""
    exchange = orbits.bonds_in * orbits.J
    energies, weights = _short_rule(band.one_minus_gamma @ exchange, band.weights, orbits.digits)
    return OneBand(band.z, np.outer(energies / exchange.sum(), np.ones(len(exchange))), weights)


def _short_rule(x: Floats, weights: Floats, digits: float) -> tuple[Floats, Floats]:
    """Return a short rule with the same sum of weights * f(x), for f smooth in ln x, x >= 0.

    Each panel in ln x gets the Gauss rule of its own weights, by Lanczos's recurrence. The new
    weights are positive, so a sum of occupations is too.
    """
    order = int(0.6 * digits + 1.9)  # enough for Bose's function at any temperature
    inside = (x > 0) & (weights > 0)
    depth = np.log(x.max() / x[inside]) / np.log(GRADING)
    panel = depth.astype(np.int64)
    t, totals = depth - panel, np.bincount(panel, weights[inside])

    diagonal, coupling = np.zeros((2, order, len(totals)))
    before, vector = np.zeros(len(t)), np.sqrt(weights[inside] / totals[panel])
    for n in range(order):
        diagonal[n] = np.bincount(panel, t * vector**2)
        rest = (t - diagonal[n, panel]) * vector - coupling[n - 1, panel] * before
        length = np.sqrt(np.bincount(panel, rest**2))
        coupling[n] = np.where(length > _EXHAUSTED, length, 0)
        before, vector = vector, rest / np.where(coupling[n], length, np.inf)[panel]

    jacobi = diagonal.T[:, None] * np.eye(order) + coupling.T[:, None] * np.eye(order, k=-1)
    nodes, vectors = np.linalg.eigh(jacobi)
    new_x = x.max() * GRADING ** -(np.arange(len(totals))[:, None] + nodes)
    new_weights = totals[:, None] * vectors[:, 0] ** 2
    kept = new_weights > 0
    return np.append(new_x[kept], x[~inside]), np.append(new_weights[kept], weights[~inside])
