"""Spin waves on a set of wave vectors, for a batch of states at once."""

from typing import NamedTuple, Protocol

import numpy as np

from ..._checks import Floats, Ints
from ..magnet.orbits import Orbits
from ..zone.quadrature import Rule, compress
from .inverse import invert
from .lattice_sums import LatticeSums, Triangles

_FEWEST_TO_INVERT = 3  # rows; for fewer, the kernel saves less than it takes to load
_ROUNDED = 1e-3  # of the highest energy; above this, the lowest is good to 1e-13


class Couplings(NamedTuple):
    """What sets the spin waves of a batch of states. The last axis is over orbits."""

    sigma: Floats  # <S^z>
    J: np.ndarray  # the renormalised exchange across the axis; J - iD where there is a DMI
    local: Floats  # the energy of turning one spin with all its neighbours: field and anisotropy


class Modes(NamedTuple):
    """Every spin wave of a batch of states."""

    energies: Floats  # (batch, modes)
    shares: Floats  # (batch or 1, modes, site orbits): Omega = sum of share times occupation
    vectors: np.ndarray | Triangles | None = None
    zero_point: Floats | None = None  # (batch, site orbits) Omega with no spin wave excited


class Bands(Protocol):
    """A spectrum that the self-consistent equations can average over."""

    #: Array elements that one state needs, to size the batches.
    size: int

    def modes(self, couplings: Couplings, signs: Floats | None) -> Modes:
        """Diagonalise the spin-wave matrix at every wave vector.

        `signs` gives the sense in which each site orbit precesses. None promises occupations
        kT/E, for which only the inverse of the matrix matters: the modes are good for no more.
        """

    def correlations(self, modes: Modes, occupation: Floats) -> np.ndarray:
        """Return <exp(i k.r) n_k> on each bond orbit."""


def orbit_means(orbit: Ints, values: Floats) -> Floats:
    """Average each row of values over the orbits."""
    return np.array([np.bincount(orbit, row) for row in values]) / np.bincount(orbit)


class OneBand:
    """One site per cell: E_k = local + sigma sum_shells J z (1 - gamma_k)."""

    def __init__(self, orbits: Orbits, rule: Rule) -> None:
        self._neighbours = orbits.bonds_in
        forward = slice(len(orbits.offsets) // 2)  # bonds are sorted, so reverses come last
        sines = np.sin(np.pi * rule.points @ orbits.offsets[forward].T)
        member = orbits.bond_orbit[forward, None] == np.arange(len(orbits.J))
        self._one_minus_gamma = 2 * sines**2 @ (member / member.sum(axis=0))
        self._weights = rule.weights * ~rule.goldstone
        self.size = len(self._weights)

    def compress(self, J: Floats, digits: float) -> None:
        """Keep a few hundred modes, valid while the shells' J stay in these ratios."""
        exchange = self._neighbours * J
        energies, self._weights = compress(self._one_minus_gamma @ exchange, self._weights, digits)
        self._one_minus_gamma = np.outer(energies / exchange.sum(), np.ones(len(J)))
        self.size = len(self._weights)

    def modes(self, couplings: Couplings, signs: Floats | None) -> Modes:
        sigma, J, local = couplings
        energies = local + (sigma * J * self._neighbours) @ self._one_minus_gamma.T
        return Modes(energies, self._weights[None, :, None])

    def correlations(self, modes: Modes, occupation: Floats) -> Floats:
        weighted = occupation * self._weights
        return weighted.sum(axis=1, keepdims=True) - weighted @ self._one_minus_gamma


class MatrixBands:
    """One Hermitian matrix at each wave vector, whose rows belong to the site orbits `row_orbit`.

    `invertible` promises that no matrix is singular to within rounding.
    """

    def __init__(
        self, bonds: Ints, row_orbit: Ints, rule: Rule, invertible: bool, both_ways: bool = False
    ) -> None:
        if both_ways:  # a rule holds one of k and -k
            rule = Rule(*map(np.concatenate, zip(rule, (-rule.points, *rule[1:]), strict=True)))
            rule = rule._replace(weights=rule.weights / 2)
        self._row_orbit, self._rule, self._imaginary = row_orbit, rule, both_ways
        self._sums = LatticeSums(bonds, len(row_orbit), rule.points)
        self._invertible = invertible and len(row_orbit) >= _FEWEST_TO_INVERT
        member = row_orbit[:, None] == np.arange(row_orbit.max() + 1)
        self._orbit_mean = member / member.sum(axis=0)
        self.size = len(rule.weights) * len(row_orbit) ** 2

    def _static(self, at_zero: np.ndarray, inverse: Triangles) -> Modes:
        """Return one mode of unit energy that stands for all, or of none if any is unstable.

        The change of the matrix from k = 0 is passed as `inverse`, and turned into that.
        """
        sums = self._sums
        stable = invert(inverse, at_zero[(..., *sums.lower)], self._rule.weights, sums.rows)
        energies = np.full((len(at_zero), 1), float(stable))
        diagonal = inverse.real[:, np.equal(*sums.lower)].sum(axis=2)
        return Modes(energies, (diagonal @ self._orbit_mean)[:, None], inverse)

    def _waves(self, stiffnesses: Floats, axes: np.ndarray, senses: Floats | None) -> Modes:
        """Return the modes, from the eigenvalues and eigenvectors of the matrices."""
        energies, vectors, zero_point = stiffnesses, axes, None
        if (left_out := self._rule.goldstone).any():
            energies[:, left_out, 0] = energies.max(axis=(1, 2))[:, None]
            vectors[:, left_out, :, 0] = 0
        if senses is not None and np.ptp(senses) and energies.min() > 0:
            frequencies, vectors = _colpa(energies, vectors, senses)
            energies = np.abs(frequencies)
            against = np.abs(vectors) ** 2 * (frequencies[:, :, None] * senses[:, None] < 0)
            zero_point = self._rule.weights @ against.sum(axis=3) @ self._orbit_mean
        density = (vectors.real**2 + vectors.imag**2).mT * self._rule.weights[:, None, None]
        shares = density.reshape(len(energies), -1, self._sums.rows) @ self._orbit_mean
        return Modes(energies.reshape(len(energies), -1), shares, vectors, zero_point)

    def _on_bonds(self, modes: Modes, occupation: Floats) -> np.ndarray:
        if isinstance(modes.vectors, Triangles):
            return occupation * self._sums.on_bonds(modes.vectors, self._imaginary)
        assert modes.vectors is not None
        rows, vacuum = self._sums.rows, 0.0 if modes.zero_point is None else 0.5
        filled = modes.vectors * (occupation.reshape(len(occupation), -1, 1, rows) + vacuum)
        matrices = filled @ modes.vectors.conj().mT - vacuum * np.eye(rows)
        matrices *= self._rule.weights[:, None, None]
        return self._sums.on_bonds(self._sums.triangles(matrices), self._imaginary)


def _colpa(stiffnesses: Floats, axes: np.ndarray, senses: Floats) -> tuple[Floats, np.ndarray]:
    """Return the signed frequencies and the amplitudes of rows that precess in opposite senses.

    This is Colpa's method, with the square root of the matrix taken from its eigenvalues and
    eigenvectors in place of Cholesky's factor, which keeps the digits of a soft mode.
    """
    root = axes * np.sqrt(stiffnesses)[..., None, :]
    frequencies, turn = np.linalg.eigh(root.conj().mT @ (senses[:, None] * root))
    least = 1e-17 * stiffnesses.max(axis=-1, keepdims=True)  # a soft mode holds kT at any frequency
    frequencies = np.copysign(np.maximum(np.abs(frequencies), least), frequencies)
    amplitudes = axes / np.sqrt(stiffnesses)[..., None, :] @ turn
    return frequencies, amplitudes * np.sqrt(np.abs(frequencies))[..., None, :]


class ManyBands(MatrixBands):
    """Several sites per cell, all along one axis."""

    def __init__(self, orbits: Orbits, rule: Rule, invertible: bool) -> None:
        bonds = np.column_stack([orbits.cell.bonds[:, :2], orbits.offsets])
        bonds = bonds[orbits.significant_bonds]
        super().__init__(bonds, orbits.site_orbit, rule, invertible, both_ways=orbits.chiral)
        self._orbits, self._ends = orbits, bonds[:, :2].T.copy()

    def modes(self, couplings: Couplings, signs: Floats | None) -> Modes:
        orbits, identity = self._orbits, np.eye(self._sums.rows)
        root = np.sqrt(couplings.sigma)[:, orbits.site_orbit]
        J, (i, j) = on_each_bond(orbits, couplings.J)[:, orbits.significant_bonds], self._ends
        hopping, change = self._sums.change(J * root[:, i] * root[:, j])
        # The matrix at k = 0 is the isotropic exchange, whose null vector (the Goldstone mode) is
        # `root`, plus the terms that open a gap.
        uniform = (hopping.real @ root[..., None] / root[..., None]) * identity - hopping.real
        gapping = couplings.local[:, orbits.site_orbit, None] * identity - (hopping - hopping.real)
        if signs is None and self._invertible:
            return self._static(uniform + gapping, change)
        rest = self._sums.matrices(change) + gapping[:, None]
        energies, vectors = np.linalg.eigh(uniform[:, None] + rest)
        if energies.min() < _ROUNDED * energies.max():
            # Rounding in `uniform` swamps the lowest energy near k = 0, so recompute that energy
            # as a Rayleigh quotient in which the Goldstone mode drops out of `uniform` exactly.
            goldstone = (root / np.linalg.norm(root, axis=1, keepdims=True))[:, None]
            lowest = vectors[..., 0]
            beside = lowest - goldstone * (lowest * goldstone).sum(axis=-1, keepdims=True)
            quotient = _quadratic_form(lowest, rest) + np.vecdot(beside, beside @ uniform).real
            energies[..., 0] = np.minimum(quotient, _quadratic_form(goldstone, rest.real))
        return self._waves(energies, vectors, None if signs is None else signs[orbits.site_orbit])

    def correlations(self, modes: Modes, occupation: Floats) -> np.ndarray:
        orbits, summed = self._orbits, self._on_bonds(modes, occupation)
        on_bonds = np.zeros((len(summed), len(orbits.bond_orbit)), summed.dtype)
        on_bonds[:, orbits.significant_bonds] = summed
        real = orbit_means(orbits.bond_orbit, on_bonds.real)
        if not orbits.chiral:
            return real
        return real + 1j * orbit_means(orbits.bond_orbit, on_bonds.imag * orbits.sense)


def on_each_bond(orbits: Orbits, values: np.ndarray) -> np.ndarray:
    """Spread values on bond orbits over the bonds; a reverse has the complex conjugate."""
    spread = values[..., orbits.bond_orbit]
    return spread.real + 1j * orbits.sense * spread.imag if np.iscomplexobj(values) else spread


def _quadratic_form(vectors: np.ndarray, matrices: np.ndarray) -> Floats:
    return np.vecdot(vectors, np.einsum("...ij,...j->...i", matrices, vectors)).real


class FlatBands:
    """Mean-field theory: each site has the single energy local + sum_j J_ij sigma_j."""

    def __init__(self, orbits: Orbits) -> None:
        self._orbits, self.size = orbits, len(orbits.S) ** 2 + len(orbits.J)

    def modes(self, couplings: Couplings, signs: Floats | None) -> Modes:
        sigma, J, local = couplings
        return Modes(local + self._orbits.neighbour_sum(J, sigma), np.eye(sigma.shape[1])[None])

    def correlations(self, modes: Modes, occupation: Floats) -> Floats:
        return np.zeros((len(occupation), len(self._orbits.J)))


def bands_on(orbits: Orbits, rule: Rule, invertible: bool = False) -> OneBand | ManyBands:
    """Return the spin waves of a model on the wave vectors of a rule."""
    if len(orbits.site_orbit) == 1 and not orbits.chiral:
        return OneBand(orbits, rule)
    return ManyBands(orbits, rule, invertible)
