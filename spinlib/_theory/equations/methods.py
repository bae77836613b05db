"""The five methods. Each is a statistics, and a formula for m in terms of rho = Omega/S."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._model.single_spin import brillouin, langevin

#: Stands in for rho = 0, where m = 1 exactly.
SMALLEST_RHO = 1e-300


def _classical(rho: Floats, S: Floats) -> Floats:
    """m = L(1/rho)."""
    return langevin(1 / np.maximum(rho, SMALLEST_RHO))


def _callen(rho: Floats, S: Floats) -> Floats:
    """m = B_S(S ln(1 + 1/Omega))."""
    return brillouin(np.log1p(1 / np.maximum(rho * S, SMALLEST_RHO)), S)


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
    "qgf": Method("Green's-function theory for quantum spins", True, False, _callen),
    "cgf": Method("Green's-function theory for classical spins", False, False, _classical),
    "csd": Method("the classical spectral density method", False, False, _spectral_density),
    "mft": Method("mean-field theory for classical spins", False, True, _classical),
    "qmft": Method("mean-field theory for quantum spins", True, True, _callen),
}
