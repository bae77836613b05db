"""Whether a long list of bonds has converged with range, whatever the method that solves it.

The stiffness at T = 0 is an exact sum. Tc is that of the spherical model, which needs only the
eigenvalues of J(k), and follows the far bonds much as the true one does.
"""

import numpy as np

from .._checks import Floats
from .._model import Model, ground_state
from .._model.harmonic import LatticeMatrix, Twist
from .._model.order import magnetic_cell
from .._model.parameters import bond_vectors
from .._model.symmetry import primitive
from .._remarks import Remark, Weight
from .._theory import ranges

_MESH_ENTRIES = 2e5  # wave vectors times matrix elements, for a fraction of a second
_FINEST_MESH = 12  # wave vectors along an edge of the zone
_MOST_SITES = 300  # the cost grows as their cube
_ROUNDING = 1e-9


def range_verdict(model: Model) -> tuple[Remark, ...]:
    """Return a remark on what cutting the far bonds changes: a warning, if that is much.

    There is none for a short list of bonds, a huge cell, or an order that is not collinear or that
    exchange alone does not hold.
    """
    if not ranges.is_long(model) or len(model.S) > _MOST_SITES or not ground_state(model).collinear:
        return ()
    cell, signs, _ = magnetic_cell(model)
    cell, site_of, _ = primitive(cell, tuple(signs))
    signs = np.sign(np.bincount(site_of, signs))
    isotropic = cell.J + np.trace(cell.J_tensor, axis1=1, axis2=2) / 3
    J = isotropic * signs[cell.bonds[:, :2]].prod(axis=1)  # as if the spins were parallel
    lengths, order = np.linalg.norm(bond_vectors(cell), axis=1), ground_state(model).order
    rows = []
    for cutoff in ranges.cutoffs(model, ranges.OUTER).tolist():
        rows.append(ranges.Range(cutoff, order, *_estimates(cell, J * (lengths <= cutoff))))
    if rows[-1].kT is None:
        return ()
    text, serious = ranges.verdict(model, rows)
    return (Remark(text, "bond range", Weight.WARNING if serious else Weight.NOTE),)


def _estimates(cell: Model, J: Floats) -> tuple[float, float] | tuple[None, None]:
    """Return kT_c and the stiffness, or None for both if parallel spins are not stable."""
    ends = cell.bonds[:, :2]
    springs = J * (cell.S * cell.concentration)[ends].prod(axis=1)
    stiffnesses = np.linalg.eigvalsh(Twist.of(cell, springs).stiffness)
    if np.count_nonzero(stiffnesses > _ROUNDING * np.abs(stiffnesses).max()) < cell.dimension:
        return None, None
    lengths = cell.S * np.sqrt(cell.concentration)
    hopping = LatticeMatrix.on(cell, np.zeros(len(lengths)), J * lengths[ends].prod(axis=1))
    levels = np.linalg.eigvalsh(hopping.at(_mesh(cell)))
    highest = np.linalg.eigvalsh(hopping.at(np.zeros(3))).max()
    if levels.max() >= highest:
        return None, None
    return 1 / np.mean(3 / (highest - levels)), stiffnesses.sum()


def _mesh(cell: Model) -> Floats:
    """Return fractional wave vectors that fill the zone evenly, and avoid its soft centre."""
    extended = cell.bonds[:, 2:].any(axis=0)
    affordable = (_MESH_ENTRIES / len(cell.S) ** 2) ** (1 / max(extended.sum(), 1))
    edges = np.where(extended, 2 * int(np.clip(affordable, 2, _FINEST_MESH) / 2), 1)
    return (np.indices(edges.tolist()).reshape(3, -1).T + 0.5) / edges
