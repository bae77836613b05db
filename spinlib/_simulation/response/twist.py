"""A slow twist of a collinear magnet at T = 0: a network of springs, one for each bond."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import minres

from ..._checks import Floats, Ints
from ..._model import Model
from ..._model.parameters import bond_vectors

_ROUNDING = 1e-12  # of the sum of the terms that may cancel in a force


def split_exchange(model: Model, easy: Floats) -> tuple[Floats, Floats]:
    """Return for unit spins each bond's exchange across the `easy` axis, and its other tensor."""
    lengths = model.S[model.bonds[:, :2]].prod(axis=1)
    across = np.tensordot(model.J_tensor, np.eye(3) - np.outer(easy, easy)) / 2
    rest = model.J_tensor - across[:, None, None] * np.eye(3)
    return (model.J + across) * lengths, rest * lengths[:, None, None]


class Twist(NamedTuple):
    """A twist whose angle is linear in the shifted positions leaves no torque on any spin."""

    ends: Ints  # (2, bonds)
    springs: Floats  # (bonds,) positive where a bond favours the order; of an alloy, the mean
    shifts: Floats  # (sites, 3)
    vectors: Floats  # (bonds, 3) between the shifted sites

    @classmethod
    def of(cls, model: Model, signs: Floats, easy: Floats) -> "Twist":
        i, j = ends = model.bonds[:, :2].T
        filled = signs * model.concentration
        springs = split_exchange(model, easy)[0] * filled[i] * filled[j]
        rigid = cls(ends, springs, np.zeros((len(signs), 3)), bond_vectors(model))
        pulls = springs[:, None] * rigid.vectors
        shifts = rigid.response(rigid.on_sites(pulls))
        return rigid._replace(shifts=shifts, vectors=rigid.vectors + shifts[j] - shifts[i])

    @property
    def stiffness(self) -> Floats:
        """The tensor A times the volume of the cell."""
        return (self.springs * self.vectors.T) @ self.vectors / 4

    def matrix(self, k: Floats) -> coo_array:
        """Return the energy of the sites' tilts in a wave, as a sparse matrix."""
        n, phases = len(self.shifts), np.exp(1j * self.vectors @ k)
        hopping = coo_array((self.springs * phases, tuple(self.ends)), (n, n))
        return diags_array(np.bincount(self.ends[0], self.springs, n).astype(float)) - hopping

    def on_sites(self, on_bonds: Floats) -> Floats:
        """Add up for each site the forces (bonds, columns) of its bonds."""
        forces = np.zeros((len(self.shifts), on_bonds.shape[1]))
        np.add.at(forces, self.ends[0], on_bonds)
        forces[np.abs(forces) < _ROUNDING * np.abs(on_bonds).sum() / len(forces)] = 0
        return forces

    def response(self, forces: Floats) -> Floats:
        """Return how far the sites tilt under `forces` (sites, columns) that add up to 0."""
        tilts = np.zeros(forces.shape)
        if forces.any():
            scale = np.abs(self.springs).max()  # the solver's tolerances expect numbers near 1
            matrix = self.matrix(np.zeros(3)).real.tocsr() / scale
            for column in np.flatnonzero(forces.any(axis=0)):
                size = np.abs(forces[:, column]).max()
                solved = minres(matrix, forces[:, column] / size, rtol=1e-11)[0]
                tilts[:, column] = solved * size / scale
        return tilts

    def lattice_cost(self, k: Floats) -> Floats:
        """Return the energy of waves (..., 3) over that in a continuum."""
        phases = k @ self.vectors.T
        return (1 - np.cos(phases)) @ self.springs / (phases**2 @ self.springs / 2)
