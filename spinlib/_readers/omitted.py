"""The terms that a model cannot hold, and the bounds under which one cannot matter."""

import numpy as np
from scipy.constants import mu_0

from .. import units
from .._model import Model
from .._model.hamiltonian import Hamiltonian
from .._model.order import ground_state
from .._model.parameters import bond_vectors

#: What ``terms="isotropic"`` leaves out too.
BEYOND_ISOTROPIC = (
    "biquadratic",
    "multi-spin",
    "dipolar",
    "higher-anisotropy",
    "other-anisotropy",
    "dmi",
)
#: What `leave_out` may name.
NAMES = (
    *BEYOND_ISOTROPIC,
    "local-fields",
    "soft-moments",
    "lattice",
    "quantum-bath",
    "rescaling",
    "shape",
    "unknown-keywords",
)

_OF_TC, _OF_K = 0.005, 0.01  # the accuracy that results are promised to have
_OF_EXCHANGE = 1e-3  # of the mean-field kTc; frustration makes A feel a term more than Tc does
_MOST_IMAGES = 48  # of a bond under a point group
_STEEPEST = 20  # a term of sixth order can curve this many times as much as its constant says
_MU0 = mu_0 * (units.tesla / 2) ** 2 / units.joule * 1e30  # meV A^3 per squared magneton
_MOST_PHASES = 2e7  # sites times wave vectors in a dipolar sum: about a second


def cannot_matter(name: str, size: float, model: Model) -> bool:
    """Whether a term is too weak to be seen. `size` is the sum of its constants, in meV."""
    if name == "dipolar":
        return _dipoles_cannot_matter(model)
    if name == "biquadratic":  # at small angles a bond has J + 2B
        energy = 2 * size * max(np.bincount(model.bonds[:, 0]).max(), _MOST_IMAGES)
    elif name == "higher-anisotropy" and _STEEPEST * size <= _OF_K * _anisotropy(model):
        energy = _STEEPEST * size
    else:
        return False
    return bool(np.isfinite(energy) and energy <= _OF_EXCHANGE * ground_state(model).kT_bound)


def _anisotropy(model: Model) -> float:
    """Return the energy between the easiest and the hardest direction, for one atom."""
    state, energy = ground_state(model), Hamiltonian.of(model)
    quadratic = np.ptp(np.linalg.eigvalsh(energy.anisotropy(state.signs, state.wave_vector)))
    return float(max(quadratic, abs(energy.cubic.sum()) / 3) / model.concentration.sum())


def _dipoles_cannot_matter(model: Model) -> bool:
    """In a bulk magnet, dipoles add an anisotropy, and at most the field mu0 Ms on a spin."""
    state = ground_state(model)
    in_cell = state.collinear and not state.wave_vector.any()
    if model.dimension < 3 or model.length_unit != "angstrom" or not in_cell:
        return False
    moments = model.moment * model.concentration
    energy = _MU0 * model.moment.max() * moments.sum() / abs(np.linalg.det(model.cell))
    if energy > _OF_TC * state.kT_bound:
        return False
    rounding = 1e-4 * energy  # what is left of the sum in a cubic crystal
    return dipolar_anisotropy(model, moments * state.signs) <= _OF_K * _anisotropy(model) + rounding


def dipolar_anisotropy(model: Model, moments: np.ndarray) -> float:
    """Return the dipolar energy of an atom between the hardest and easiest direction of a sphere.

    Each moment is a Gaussian cloud too small to touch the next, so the sum over the reciprocal
    lattice converges. It is infinite where that sum would take too long.
    """
    width = np.linalg.norm(bond_vectors(model), axis=1).min() / 8
    reach = np.ceil(4 / width * np.linalg.norm(model.cell, axis=1) / (2 * np.pi))
    if np.prod(2 * reach + 1) * len(moments) > _MOST_PHASES:
        return np.inf
    steps = np.indices((2 * reach + 1).astype(int)).reshape(3, -1).T - reach
    steps = steps[steps.any(axis=1)]
    G = 2 * np.pi * steps @ np.linalg.inv(model.cell).T
    square = (G**2).sum(axis=1)
    amplitudes = np.exp(2j * np.pi * steps @ model.positions.T) @ moments
    weights = np.abs(amplitudes) ** 2 * np.exp(-square * width**2) / square
    tensor = _MU0 / (2 * abs(np.linalg.det(model.cell))) * (G.T * weights) @ G
    return float(np.ptp(np.linalg.eigvalsh(tensor)) / model.concentration.sum())
