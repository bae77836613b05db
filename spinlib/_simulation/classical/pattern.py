"""The patterns of signs or phases with which the spins are summed into an order parameter."""

from itertools import product

import numpy as np

from ..._checks import Floats
from ..._model.hamiltonian import Hamiltonian
from ..._model.harmonic import LatticeMatrix
from ..engine.system import System

_MOST_SITES = 200  # for a search of other domains, which diagonalises a matrix over the sites
_MOST_DOMAINS = 12  # beyond it the degeneracy is that of a frustrated lattice, not of symmetry
_ROUNDING = 1e-9


def order_patterns(system: System) -> tuple[Floats, float]:
    """Return weights (*cells, sites, patterns), and the length of their sums in the ground state.

    Collinear order has its signs, and then those of its other domains. For non-collinear order
    they are the components of the ground state along its principal axes.
    """
    state, spins = system.ground_state(), system.directions()
    if state.collinear:
        signs = spins @ state.axis[:, None]
        return np.concatenate([signs, *_other_domains(system)], axis=-1), 1.0
    moment = system.model.moment / (system.model.moment.mean() * system.spins)
    shares, axes = np.linalg.eigh(np.einsum("xyzia,xyzib,i->ab", spins, spins, moment))
    return spins @ axes[:, shares > _ROUNDING], float(np.linalg.norm(shares))


def _other_domains(system: System) -> list[Floats]:
    """Return the other alternations that the exchange favours just as much, as the four of MnO.

    Near the transition the box passes from one to another, so all must count.
    """
    state, n = system.ground_state(), len(system.model.S)
    if system.arrangement or n > _MOST_SITES or np.ptp(system.model.moment):
        return []
    terms = Hamiltonian.of(system.model)

    def exchange(q: Floats) -> Floats:
        return LatticeMatrix.on(terms, np.zeros(n), terms.J).at(q).real / terms.scale

    fields = state.signs * (exchange(state.wave_vector) @ state.signs)
    if np.ptp(fields) > _ROUNDING:  # unlike sites, which no symmetry exchanges
        return []
    found, cell = [], np.moveaxis(np.indices(system.cells), 0, -1)
    may_alternate = terms.extended & (np.array(system.cells) % 2 == 0)
    components = [(0.0, 0.5) if each else (0.0,) for each in may_alternate]
    for q in map(np.array, product(*components)):
        matrix = exchange(q)
        if np.array_equal(q, state.wave_vector):  # move the ground state itself out of the way
            matrix = matrix - np.outer(state.signs, state.signs)
        gains, modes = np.linalg.eigh(matrix)
        for mode in modes.T[np.abs(gains - fields[0]) < _ROUNDING]:
            found.append(np.cos(2 * np.pi * cell @ q)[..., None, None] * mode[:, None] * n**0.5)
    return found if len(found) < _MOST_DOMAINS else []
