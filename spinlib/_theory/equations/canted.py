"""Spins that each have a direction of their own, or precess on ellipses.

That is a field across the axis of unlike sites or of two-ion anisotropy, and an easy plane. The
equations are the same, with a row for the creation and one for the annihilation of a wave on each
site: Bogoliubov's problem, which is that of an antiferromagnet with twice the sites.
"""

from dataclasses import dataclass

import numpy as np

from ..._checks import Floats
from ..._model.harmonic import LatticeMatrix, frame_about
from ..._model.symmetry import Primitive
from ..magnet.orbits import Orbits, orbit_means
from ..spin_waves.bands import EffectiveCouplings, Modes, Rule
from ..spin_waves.many_bands import MatrixBands
from .self_consistency import Equations, Fields

_FIRST_TILT, _LONGEST_TURN = 0.3, 0.4  # radians
_MOST_STEPS = 100
# Over the largest energy of a site: a saddle's torque, a curvature, and a converged torque.
_FLAT, _LEAST_CURVATURE, _ROUNDING = 1e-9, 1e-12, 1e-15
_Z, _SPLIT = np.array([[0.0, 0.0, 1.0], [1.0, -1.0, 0.0]])


class CantedBands(MatrixBands):
    """Rows 2i and 2i + 1 belong to site i. Its couplings are 2 x 2 blocks on bonds and sites."""

    def __init__(self, orbits: Orbits, rule: Rule) -> None:
        bonds = np.column_stack([2 * orbits.cell.bonds[:, :2], orbits.offsets]).repeat(4, axis=0)
        bonds[:, :2] += np.tile([(0, 0), (0, 1), (1, 0), (1, 1)], (len(orbits.offsets), 1))
        invertible = not rule.goldstone.any()
        super().__init__(bonds, orbits.site_orbit.repeat(2), rule, invertible)
        self._imaginary = True

    def modes(self, couplings: EffectiveCouplings, signs: Floats | None) -> Modes:
        hopping, change = self._sums.change(couplings.J.reshape(len(couplings.J), -1))
        at_zero = _block_diagonal(couplings.local) - hopping
        if signs is None and self._invertible:
            return self._static(at_zero, change)
        stiffnesses, axes = np.linalg.eigh(self._sums.matrices(change) + at_zero[:, None])
        senses = None
        if signs is not None:
            senses = signs[self._row_orbit] * np.resize([1, -1], self._sums.rows)
        return self._waves(stiffnesses, axes, senses)

    def correlations(self, modes: Modes, occupation: Floats) -> np.ndarray:
        return self._on_bonds(modes, occupation).reshape(len(occupation), -1, 2, 2)


@dataclass(frozen=True)
class CantedEquations(Equations):
    """The equations with a direction for each site orbit."""

    @property
    def has_zero_point(self) -> bool:
        return self.method.quantum

    def _tensors(self, fields: Fields) -> tuple[Floats, Floats]:
        """Return the diagonals (batch, orbits, 3) of the decoupled tensors, on bonds and sites."""
        orbits = self.orbits
        J = np.outer(orbits.P, _Z) + np.outer(orbits.J_split, _SPLIT)
        J = J * self.reversal[:, None] * (2 - fields.Q[..., None])
        K = np.outer(orbits.K, _Z) + np.outer(orbits.K_split, _SPLIT)
        K = K * fields.anisotropy_factor[..., None]
        cubic = (self.cubic.axial * _Z + self.cubic.split * _SPLIT) * fields.cubic[..., None]
        return fields.couplings.J[..., None] + J, K + cubic

    def _mean_fields(self, fields: Fields) -> tuple[Floats, Floats]:
        """Return b and H such that site orbit a feels b[a] + sum_c H[a, c] t[c], by component."""
        orbits, sigma, n = self.orbits, fields.couplings.sigma, len(self.signs)
        on_bonds, on_sites = self._tensors(fields)
        i, j = orbits.ends
        halves = (on_bonds * orbits.bonds_in[:, None] / 2).swapaxes(0, 1)
        H = np.zeros((n, n, len(sigma), 3))
        np.add.at(H, (i, j), halves)
        np.add.at(H, (j, i), halves)
        H = np.moveaxis(H, 2, 0) * orbits.concentration[:, None] / orbits.sites_in[:, None, None]
        H = H + 2 * np.eye(n)[..., None] * on_sites[:, None]
        applied = self.signs[:, None] * self.h[:, None] + self.h_order[:, None] * _Z
        return orbits.zeeman[:, None] * applied, H * sigma[:, None, :, None]

    def fields(self, state: Floats) -> Fields:
        fields, orbits = self.upright(state), self.orbits
        sigma, J, _ = fields.couplings
        b, H = self._mean_fields(fields)
        directions = np.tile(_Z, (*sigma.shape, 1))
        if self.tilted:
            across = b * [1, 1, 0]
            lean = across / np.abs(across).max(axis=(1, 2), keepdims=True).clip(1e-300)
            weights = orbits.sites_in * orbits.concentration * sigma
            directions = _minimise(b, H, weights, directions + _FIRST_TILT * lean)
        pull = np.vecdot(directions, b + np.einsum("bacx,bcx->bax", H, directions))
        couplings = EffectiveCouplings(sigma, J, pull - orbits.neighbour_sum(J, sigma))
        return fields._replace(couplings=couplings, directions=directions)

    def _blocks(
        self, fields: Fields, cell: Primitive, rows: slice = slice(None)
    ) -> EffectiveCouplings:
        """Return the 2 x 2 blocks of the spin-wave matrix on each bond and site of a cell."""
        orbits = self.orbits
        sigma, J, local = (values[rows] for values in fields.couplings)
        on_bonds, on_sites = (values[rows] for values in self._tensors(fields))
        site, bond = orbits.site_orbit[cell.site_of], orbits.bond_orbit[cell.bond_of]
        w = _polarisations(fields.directions[rows])
        pull = (local + orbits.neighbour_sum(J, sigma))[..., None, None] * np.eye(2)
        own = pull - 2 * (w.conj() * (on_sites * sigma[..., None])[:, :, None]) @ w.mT
        w = w * np.sqrt(sigma)[..., None, None]
        i, j = site[cell.model.bonds[:, :2].T]
        hopping = (w[:, i].conj() * on_bonds[:, bond, None]) @ w[:, j].mT
        return EffectiveCouplings(sigma, hopping, own[:, site])

    def modes(self, fields: Fields, static: bool) -> Modes:
        if self.method.mean_field:
            return super().modes(fields, static)
        blocks = self._blocks(fields, self.orbits.own_cell)
        return self.bands.modes(blocks, None if static else self.signs)

    def correlations(self, fields: Fields, modes: Modes, occupation: Floats) -> np.ndarray:
        orbits, t = self.orbits, fields.directions
        w = _polarisations(t)
        i, j = orbits.site_orbit[orbits.cell.bonds[:, :2].T]
        overlaps = w[:, i] @ w[:, j].conj().mT
        across = (overlaps * self.bands.correlations(modes, occupation)).sum(axis=(2, 3)).real / 2
        return orbit_means(orbits.bond_orbit, across * np.vecdot(t[:, i], t[:, j]))

    def matrices(self, fields: Fields, row: int, cell: Primitive, k: Floats) -> np.ndarray:
        _, hopping, local = self._blocks(fields, cell, slice(row, row + 1))
        q = k @ cell.model.cell.T / (2 * np.pi)
        return LatticeMatrix.on(cell.model, local[0], -hopping[0]).at(q)


def _block_diagonal(blocks: np.ndarray) -> np.ndarray:
    batch, n = blocks.shape[:2]
    return np.einsum("biac,ij->biajc", blocks, np.eye(n)).reshape(batch, 2 * n, 2 * n)


def _polarisations(directions: Floats) -> np.ndarray:
    """Return the two circular polarisations (..., 2, 3) about each direction."""
    return np.array([[1, -1j], [1, 1j]]) / np.sqrt(2) @ frame_about(directions)[..., :2, :]


def _minimise(b: Floats, H: Floats, weights: Floats, t: Floats) -> Floats:
    """Return the directions of lowest mean-field energy, by Newton's method on the spheres."""
    batch, n = weights.shape
    size = (np.abs(b).max(axis=2) + np.abs(H).max(axis=3).sum(axis=2)) * weights
    weights = (weights / size.max(axis=1, keepdims=True))[..., None]
    b, H = b * weights, H * weights[..., None]
    for _ in range(_MOST_STEPS):
        t = t / np.linalg.norm(t, axis=-1, keepdims=True)
        field, tangents = b + np.einsum("bacx,bcx->bax", H, t), frame_about(t)[..., :2, :]
        torque = (tangents @ field[..., None]).reshape(batch, 2 * n, 1)
        hessian = -np.einsum("baux,bacx,bcvx->baucv", tangents, H, tangents)
        hessian = hessian.reshape(batch, 2 * n, -1)
        hessian += np.vecdot(t, field).repeat(2, axis=1)[:, None] * np.eye(2 * n)
        values, axes = np.linalg.eigh(hessian)
        on_saddle = (values[:, 0] < -_FLAT) & (np.abs(torque).max(axis=(1, 2)) < _FLAT)
        if np.abs(torque).max() < _ROUNDING and not on_saddle.any():
            break
        # Taking each curvature by its size makes the step go downhill near a saddle too.
        step = axes @ (axes.mT @ torque / np.abs(values[..., None]).clip(_LEAST_CURVATURE))
        # A start in a mirror plane stays in it, so leave a saddle there, always to the same side.
        downhill = axes[on_saddle, :, :1]
        side = np.sqrt(np.arange(1, 2 * n + 1)) @ downhill
        step[on_saddle] = np.copysign(_FIRST_TILT, side)[:, None] * downhill
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / _LONGEST_TURN)
        t = t + (step.reshape(batch, n, 1, 2) @ tangents)[:, :, 0]
    return t / np.linalg.norm(t, axis=-1, keepdims=True)
