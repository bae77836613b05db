"""A collinear magnet at T = 0, where every constant of the table is a sum over sites and bonds."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import spsolve

from ..._checks import Floats
from ..._model import Model
from ..._model.hamiltonian import Hamiltonian
from ..._model.harmonic import site_hessian
from ..._model.symmetry import point_group
from ..._model.terms import Cubic, Quadratic
from .cell import wave_metric
from .twist import twist_of

_ROUNDING = 1e-9
_MOST_SEARCHED_SITES = 200  # a search for symmetries costs the cube of the sites


class Magnet:
    """A model on its compact cell. Energies are for one cell, and spins are unit vectors.

    The free energy of the order's direction u is ``-u.(K @ shapes).u`` plus a cubic term. The first
    two shapes are the uniaxial and the biaxial one, in the `frame` whose last row is the axis.
    """

    def __init__(self, model: Model, signs: Floats, easy: Floats, frame: Floats) -> None:
        self.model, self.signs, self.easy = model, signs, easy
        self.dimension, self.spins = model.dimension, float(model.concentration.sum())
        self.moments = model.moment * model.concentration
        self.energy, self.twist = Hamiltonian.of(model), twist_of(model, signs, easy)
        self.stiffness = self.twist.stiffness
        self.metric = wave_metric(model.cell[: self.dimension], self.stiffness)

        #: What a spin of each site counts in u: its exchange field, so that a weakly bound site,
        #: however large its moment, does not blur the direction.
        fields = np.bincount(self.energy.i, np.abs(self.twist.springs)) / model.concentration
        self.weights = fields / (fields @ model.concentration)

        x, y, z = frame
        mixed = [np.outer(a, b) + np.outer(b, a) for a, b in ((x, y), (x, z), (y, z))]
        biaxial = (np.outer(x, x) - np.outer(y, y)) / 2
        self.shapes = np.array([np.outer(z, z) - np.eye(3) / 3, biaxial, *mixed])
        self.K = self.constants(self.energy.anisotropy(signs) + self._by_canting())
        self.K_cubic = float(self.energy.cubic.sum())
        #: The sum of the sizes of all anisotropic terms, whether they cancel or not.
        self.anisotropy = float(np.abs(self.energy.K).sum() + np.abs(self.energy.cubic).sum())
        if self.energy.tensor is not None:
            self.anisotropy += np.abs(self.energy.tensor).sum() / 2
        self.K[np.abs(self.K) < _ROUNDING * self.anisotropy] = 0

        # Near Tc a site counts by the square of its magnetization, and so of its exchange field.
        shares = self.weights / self.weights.max()
        critical = self.energy._replace(K=self.energy.K * shares[:, None, None] ** 2)
        gains, axes = np.linalg.eigh(critical.anisotropy(signs * shares))
        #: As rows, the directions that order first, second and last, and the K by which each lags.
        self.critical_axes, self.lags = axes.T[::-1], gains[-1] - gains[::-1]
        self.lags[self.lags < _ROUNDING * self.anisotropy] = 0
        self.easy_axes = int(np.count_nonzero(self.lags == 0))

    def _by_canting(self) -> Floats:
        """Return the anisotropy tensor of DMI between sublattices, to second order."""
        aligned = self.signs[self.twist.ends].prod(axis=0)
        torques = self.twist.on_sites(self.energy.dmi * aligned[:, None])
        return -torques.T @ self.twist.response(torques) / 2  # only the part across u cants

    def constants(self, tensor: Floats) -> Floats:
        """Return the K (..., 5) of symmetric tensors (..., 3, 3)."""
        return np.einsum("...ab,qab->...q", tensor, self.shapes) / (self.shapes**2).sum(axis=(1, 2))

    @cached_property
    def site_m(self) -> Floats:
        """The part of each spin along u. It is below 1 where unlike anisotropies cant the sites."""
        spins = np.outer(self.signs, self.easy)
        if len(spins) > 1 and (self.energy.tensor is not None or self.model.K_tensor.any()):
            spins = self.energy.relaxed([spins])
        u = (self.signs * self.weights * self.model.concentration) @ spins
        return (self.signs * (spins @ u) / np.linalg.norm(u)).round(12)

    def canting_susceptibility(self) -> float:
        """Return the variance over kT of one component of the moment across u."""
        signed = self.signs * self.moments
        forces = signed - signed.sum() * self.weights * self.model.concentration
        forces[np.abs(forces) < _ROUNDING * self.moments.sum()] = 0
        return float(forces @ self.twist.response(forces[:, None])[:, 0])

    def masses(self, K: Floats, K_cubic: float) -> Floats:
        """Return the two curvatures of the free energy about its easiest direction, ascending."""
        tensor = np.tensordot(K, self.shapes[: len(K)], 1)
        choices = np.array([self.easy, *np.linalg.eigh(tensor)[1].T, np.full(3, 3**-0.5)])
        terms = Quadratic(tensor[None]), Cubic(np.array([K_cubic]))
        energies = np.sum([term.energy(choices[:, None])[:, 0] for term in terms], axis=0)
        size = np.abs(K).sum() + abs(K_cubic)
        easiest = choices[(energies <= energies.min() + _ROUNDING * size).argmax()]
        hessian = sum(site_hessian(term, easiest[None])[0] for term in terms)
        masses = np.linalg.eigvalsh(hessian)
        return np.where(masses > _ROUNDING * size, masses, 0.0)

    def inverse_wall(self, mass: float) -> float:
        """Return sqrt(K/A) for this curvature 2K, in inverse spacings of the spins."""
        spacing = (np.sqrt(np.linalg.det(self.metric)) / self.spins) ** (1 / self.dimension)
        return float(np.sqrt(mass) * spacing)

    def edges(self, cells: tuple[int, ...]) -> Floats:
        """Return those of a box along which the bonds lead on, (dimension, 3)."""
        return (self.model.cell * np.array(cells)[:, None])[: self.dimension]

    def coarseness(self, cells: tuple[int, ...]) -> float:
        """Return the square of the bonds' range over the box's edge, which a continuum neglects.

        The range is read from how far waves twice as long as the box are from the law k^2. In a sum
        of J r^4 the far shells would count for much more than they do. It is at least one spacing.
        """
        shares = self.weights * self.model.concentration
        found = (self.spins * np.prod(cells, dtype=float)) ** (-2 / self.dimension)
        for k in np.pi * np.linalg.pinv(self.edges(cells)).T:
            variance = np.vdot(shares, spsolve(self.twist.matrix(k).tocsc(), shares + 0j)).real
            found = max(found, 12 * abs(variance * 2 * k @ self.stiffness @ k - 1) / np.pi**2)
        return float(found)

    @cached_property
    def symmetriser(self) -> Floats:
        """The matrix (9, 9) that averages a flattened tensor over the magnet's point group."""
        if len(self.signs) > _MOST_SEARCHED_SITES:
            return np.eye(9)
        operations = point_group(self.model, tuple(self.signs))
        cell = self.model.cell
        rotations = [np.linalg.inv(cell) @ each.rotation @ cell for each in operations]
        return np.mean([np.kron(rotation, rotation) for rotation in rotations], axis=0)
