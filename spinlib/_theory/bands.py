"""Spin waves on a set of wave vectors, for a batch of states at once.

Arguments have the batch as their first axis, and one value per orbit along the second:
sigma = <S^z>, the renormalised exchange J, and `local`, the energy of field and anisotropy.
"""

from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from .._checks import Floats, Ints
from .._model.bonds import row_keys
from .orbits import Orbits
from .quadrature import Rule, compress


class Modes(NamedTuple):
    """Every spin wave of a batch of states."""

    energies: Floats  # (batch, modes)
    shares: Floats  # (batch or 1, modes, site orbits): Omega = sum of share times occupation
    vectors: np.ndarray | None = None


class Bands(Protocol):
    """A spectrum that the self-consistent equations can average over."""

    #: Array elements that one state needs, to size the batches.
    size: int

    def modes(self, sigma: Floats, J: Floats, local: Floats) -> Modes:
        """Diagonalise the spin-wave matrix at every wave vector."""

    def correlations(self, modes: Modes, occupation: Floats) -> Floats:
        """Return <exp(i k.r) n_k> on each bond orbit."""


def _average(orbit: Ints) -> Floats:
    """The matrix that averages values over each orbit."""
    member = orbit[:, None] == np.arange(orbit.max(initial=-1) + 1)
    return member / member.sum(axis=0)


class OneBand:
    """One site per cell: E_k = local + sigma sum_shells J z (1 - gamma_k)."""

    def __init__(self, orbits: Orbits, rule: Rule) -> None:
        self._neighbours = orbits.bonds_in
        forward = slice(len(orbits.offsets) // 2)  # bonds are sorted, so reverses come last
        sines = np.sin(np.pi * rule.points @ orbits.offsets[forward].T)
        self._drop = 2 * sines**2 @ _average(orbits.bond_orbit[forward])  # 1 - gamma_k
        self._weights = rule.weights * ~rule.goldstone
        self.size = len(self._weights)

    def shorten(self, J: Floats, digits: float) -> None:
        """Keep a few hundred modes, valid while the shells' J stay in these ratios."""
        exchange = self._neighbours * J
        energies, self._weights = compress(
            self._drop @ exchange, self._weights, int(0.6 * digits + 1.9)
        )
        self._drop = np.outer(energies / exchange.sum(), np.ones(len(J)))
        self.size = len(self._weights)

    def modes(self, sigma: Floats, J: Floats, local: Floats) -> Modes:
        energies = local + (sigma * J * self._neighbours) @ self._drop.T
        return Modes(energies, self._weights[None, :, None])

    def correlations(self, modes: Modes, occupation: Floats) -> Floats:
        weighted = occupation * self._weights
        return weighted.sum(axis=1, keepdims=True) - weighted @ self._drop


class ManyBands:
    """Several sites per cell: one Hermitian matrix at each wave vector.

    With `inverse_only`, the modes are good for nothing but averages of 1/E: see `_factorise`.
    """

    def __init__(self, orbits: Orbits, rule: Rule, inverse_only: bool) -> None:
        self._orbits, self._n = orbits, len(orbits.site_orbit)
        self._inverse_only = inverse_only
        keys = row_keys(orbits.offsets @ orbits.basis)
        _, first, offset_of = np.unique(keys, return_index=True, return_inverse=True)
        self._i, self._j = orbits.cell.bonds[:, :2].T
        self._slot = (offset_of * self._n + self._i) * self._n + self._j
        phases = 2 * np.pi * rule.points @ orbits.offsets[first].T
        self._drop, self._sine = 2 * np.sin(phases / 2) ** 2, np.sin(phases)
        self._weights = np.outer(rule.weights, np.ones(self._n))
        self._weights[rule.goldstone, 0] = 0
        self._site_average = _average(orbits.site_orbit)
        self.size = len(phases) * self._n**2

    def modes(self, sigma: Floats, J: Floats, local: Floats) -> Modes:
        orbits, n, batch = self._orbits, self._n, len(sigma)
        root, local = np.sqrt(sigma)[:, orbits.site_orbit], local[:, orbits.site_orbit]
        blocks = np.zeros((batch, self._drop.shape[1] * n * n))
        blocks[:, self._slot] = J[:, orbits.bond_orbit] * root[:, self._i] * root[:, self._j]
        blocks = blocks.reshape(batch, -1, n * n)
        hopping = blocks.sum(axis=1).reshape(batch, n, n)
        # The matrix at k = 0 without `local`. Its null vector, the Goldstone mode, is `root`.
        uniform = (hopping @ root[..., None] / root[..., None]) * np.eye(n) - hopping

        rest = (self._drop @ blocks).reshape(batch, -1, n, n) + local[:, None, None] * np.eye(n)
        odd = (self._sine @ blocks).reshape(rest.shape)
        is_real = np.abs(odd).max() <= 1e-14 * np.abs(blocks).max()
        matrix = uniform[:, None] + (rest if is_real else rest - 1j * odd)
        if self._inverse_only:
            with suppress(np.linalg.LinAlgError):  # unstable: the true energies will show it
                return self._gathered(*_factorise(matrix))
        energies, vectors = np.linalg.eigh(matrix)

        # Rounding in `uniform` swamps the lowest energy near k = 0, so recompute that energy
        # as a Rayleigh quotient in which the Goldstone mode drops out of `uniform` exactly.
        goldstone = (root / np.linalg.norm(root, axis=1, keepdims=True))[:, None]
        x, y = vectors[..., 0].real, vectors[..., 0].imag
        quotient = 2 * _form(x, odd, y)
        for part in (x, y):
            beside = part - goldstone * (part * goldstone).sum(axis=-1, keepdims=True)
            quotient += _form(part, rest, part) + ((beside @ uniform) * beside).sum(axis=-1)
        energies[..., 0] = np.minimum(quotient, _form(goldstone, rest, goldstone))
        return self._gathered(energies, vectors)

    def _gathered(self, energies: Floats, vectors: np.ndarray) -> Modes:
        batch, n = len(energies), self._n
        density = (vectors.real**2 + vectors.imag**2).transpose(0, 1, 3, 2).reshape(batch, -1, n)
        shares = density @ self._site_average * self._weights.reshape(-1, 1)
        return Modes(energies.reshape(batch, -1), shares, vectors)

    def correlations(self, modes: Modes, occupation: Floats) -> Floats:
        assert modes.vectors is not None
        batch, orbits = len(occupation), self._orbits
        weighted = occupation.reshape(batch, -1, 1, self._n) * self._weights[:, None]
        matrix = (modes.vectors * weighted) @ modes.vectors.conj().transpose(0, 1, 3, 2)
        matrix = matrix.reshape(batch, -1, self._n**2)
        even, odd = np.ascontiguousarray(matrix.real), np.ascontiguousarray(matrix.imag)
        in_space = even.sum(axis=1, keepdims=True) - self._drop.T @ even + self._sine.T @ odd
        on_bonds = in_space.reshape(batch, -1)[:, self._slot]
        return np.array([np.bincount(orbits.bond_orbit, row) for row in on_bonds]) / orbits.bonds_in


def _factorise(matrix: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Return E and unit columns u such that the sum of u u*/E is the inverse of the matrix.

    That is all that classical spins ask of the eigenvectors, and Cholesky's factor gives it
    several times faster. It lacks their guard against rounding very close to k = 0.
    """
    rows = np.linalg.inv(np.linalg.cholesky(matrix))
    squares = np.vecdot(rows, rows).real
    return 1 / squares, (rows.conj() / np.sqrt(squares)[..., None]).mT


def _form(left: Floats, matrix: Floats, right: Floats) -> Floats:
    return (left * np.einsum("...ij,...j->...i", matrix, right)).sum(axis=-1)


class FlatBands:
    """Mean-field theory: each site has the single energy local + sum_j J_ij sigma_j."""

    def __init__(self, orbits: Orbits) -> None:
        i, j = orbits.site_orbit[orbits.cell.bonds[:, :2].T]
        self._exchange = np.zeros((len(orbits.S),) * 2)
        np.add.at(self._exchange, (j, i), orbits.cell.J / orbits.sites_in[i])
        self._bond_orbits = len(orbits.J)
        self.size = self._exchange.size

    def modes(self, sigma: Floats, J: Floats, local: Floats) -> Modes:
        return Modes(local + sigma @ self._exchange, np.eye(sigma.shape[1])[None])

    def correlations(self, modes: Modes, occupation: Floats) -> Floats:
        return np.zeros((len(occupation), self._bond_orbits))


def bands_on(orbits: Orbits, rule: Rule, inverse_only: bool = False) -> OneBand | ManyBands:
    """Return the spin waves of a model on the wave vectors of a rule."""
    if len(orbits.site_orbit) == 1:
        return OneBand(orbits, rule)
    return ManyBands(orbits, rule, inverse_only)
