"""The five methods. Each is a statistics, and a formula for m in terms of rho = Omega/S."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import Floats

#: E/kT beyond which the exponential would overflow.
FROZEN = 700.0
#: Stands in for rho = 0, where m = 1 exactly.
SMALLEST_RHO = 1e-300


def bose(x: Floats) -> Floats:
    """Return 1/(exp(x) - 1) for x > 0, without overflow."""
    n = np.minimum(x, FROZEN)
    return np.reciprocal(np.expm1(n, out=n), out=n)


def _small_langevin(x: Floats) -> Floats:
    """coth x - 1/x by Lambert's continued fraction: exact to rounding for x up to 2."""
    square = np.minimum(x, 2.0) ** 2
    tail = np.full_like(square, 25.0)
    for odd in range(23, 1, -2):
        tail = odd + square / tail
    return x / tail


def langevin(rho: Floats, S: Floats) -> Floats:
    """m = L(1/rho)."""
    y = 1 / np.maximum(rho, SMALLEST_RHO)
    return np.where(y < 2, _small_langevin(y), 1 - rho + 2 * bose(2 * y))


def _brillouin(rho: Floats, S: Floats) -> Floats:
    """m = B_S(S X) with X = ln(1 + 1/Omega), in two forms that never cancel or overflow."""
    X = np.log1p(1 / np.maximum(rho * S, SMALLEST_RHO))
    states = 2 * S + 1
    hot = (states * _small_langevin(states * X / 2) - _small_langevin(X / 2)) / (2 * S)
    return np.where(states * X < 4, hot, 1 - rho + states * bose(states * X) / S)


def _spectral_density(rho: Floats, S: Floats) -> Floats:
    """The root in [0, 1] of m^2 (1 - m rho) = 1 - 3 m rho."""
    m = 1 / np.hypot(1, 3 * rho)
    for _ in range(6):  # Newton's method, from a guess that is right at both ends
        m -= (1 - m * m - rho * m * (3 - m * m)) / (-2 * m - 3 * rho * (1 - m * m))
    return m


class Method(NamedTuple):
    """What sets one theory apart from the others."""

    name: str
    quantum: bool
    mean_field: bool
    magnetization: Callable[[Floats, Floats], Floats]


METHODS = {
    "qgf": Method("Green's-function theory for quantum spins", True, False, _brillouin),
    "cgf": Method("Green's-function theory for classical spins", False, False, langevin),
    "csd": Method("the classical spectral density method", False, False, _spectral_density),
    "mft": Method("mean-field theory for classical spins", False, True, langevin),
    "qmft": Method("mean-field theory for quantum spins", True, True, _brillouin),
}
