"""The anisotropy of a box from its torques, and what a strong one adds to the stiffness.

The mean torque at a given direction u of the order is the slope of the free energy there. So a
regression of one on the other gives the anisotropy, however weak or strong it is.

The same regression for a wave of small tilts gives the curvature mu(k), and leaves a residual
torque of variance kT R(k). Integration by parts in the Boltzmann weight then shows that the wave
costs 2 A k^2, where A is the response to a twist plus [Phi(k) - Phi(0)]/2k^2. Here Phi is
2 mu + R - H, and H is the rigid cost of the anisotropic bonds. That part is of second order in the
fluctuations and vanishes with the anisotropy, and so does its noise.

Each regression also takes the torque that the sites' tilts against one another would exert at
T = 0. So the constants are those of collinear sublattices, and start from the exact sums.
"""

import numpy as np

from ..._checks import Floats
from .magnet import Magnet
from .twist import split_exchange

# The vectors whose products are averaged: five shapes of rank 2, then these. Where the uniform
# torque has its cubic part apart, a wave has its tilt.
_SHAPES = slice(5)
_CUBIC, _CANTING, _APART, _FORCE = 5, 6, 7, 8
_RIDGE = 1e-10  # lets a regression have more vectors than a pinned box can tell apart


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...a,...a->...", a, b)


def tangent(vectors: Floats, u: Floats) -> Floats:
    return vectors - u * dot(vectors, u)[..., None]


class Torques:
    """The regressions for a magnet and the waves `k` (waves, 3). Forces are for one cell."""

    def __init__(self, magnet: Magnet, k: Floats) -> None:
        self.magnet = magnet
        i, j = magnet.twist.ends
        filled = magnet.signs * magnet.model.concentration
        tensors = (
            split_exchange(magnet.model, magnet.easy)[1] * (filled[i] * filled[j])[:, None, None]
        )
        phases = np.exp(1j * np.vstack([np.zeros(3), k]) @ magnet.twist.vectors.T)
        # The anisotropic field on all sites, for a wave on site j: (1 + waves, j, 3, 3).
        fields = np.zeros((len(phases), len(filled), 3, 3), dtype=complex)
        for field, phase in zip(fields, phases, strict=True):
            np.add.at(field, j, phase[:, None, None] * tensors)
        # The canting by DMI is part of the anisotropy, so that force is not taken out.
        self._fields = (fields + fields.mT).real / 2 + 1j * fields.imag + 2 * magnet.energy.K

    def products(
        self, u: Floats, sites: Floats, forces: Floats, site_waves: Floats, force_waves: Floats
    ) -> dict[str, Floats]:
        """Return what is to be averaged, for one direction u (n, 3) to a row.

        `sites` (n, sites, 3) are the mean spins times their signs, and `forces` (n, 2, 3) are of
        rank 2 and 4. `site_waves` (n, waves, sites, 3) and `force_waves` (n, waves, 3) are complex.
        """
        shapes, shares = self.magnet.shapes, self.magnet.weights * self.magnet.model.concentration
        site_m = dot(sites, u[:, None])
        amplitudes = tangent(np.concatenate([sites[:, None], site_waves], axis=1), u[:, None, None])
        tilts = shares @ amplitudes / (site_m @ shares)[:, None, None]
        canting = self._canting_force(u, amplitudes - site_m[:, None, :, None] * tilts[:, :, None])
        chiral = 1j * np.einsum("kab,nkb->nka", self._fields.sum(axis=1).imag, tilts)
        canting -= tangent(chiral, u[:, None])

        turned, quartic = np.einsum("qab,nb->nqa", shapes, u), (u**4).sum(axis=1)
        levels = dot(turned, u[:, None])
        slopes = tangent(-2 * np.concatenate([turned, u[:, None] ** 3], axis=1), u[:, None])
        total = forces.sum(axis=1, keepdims=True)
        uniform = np.concatenate([slopes, canting[:, :1].real, forces[:, 1:], total], axis=1)

        tilt = tilts[:, 1:, None]
        bent = np.concatenate(
            [np.einsum("qab,nkb->nkqa", shapes, tilts[:, 1:]), 3 * u[:, None, None] ** 2 * tilt], 2
        )
        heights = np.column_stack([levels, quartic])[:, None, :, None]
        curvatures = 2 * (heights * tilt - tangent(bent, u[:, None, None]))
        waves = np.concatenate([curvatures, canting[:, 1:, None], tilt, force_waves[:, :, None]], 2)
        return {
            "uniform": uniform @ uniform.mT,
            "waves": (waves @ waves.conj().mT).real,
            "curvatures": np.column_stack([3 * levels, 5 * quartic - 3]),  # the mean of the two
        }

    def _canting_force(self, u: Floats, tilts: Floats) -> Floats:
        """Return the force of the sites' tilts (n, 1 + waves, sites, 3), to first order."""
        along = np.einsum("na,jab,nb->nj", u, self._fields[0].real, u)
        fields = np.einsum("kjab,nkjb->nka", self._fields, tilts)
        return np.einsum("nj,nkja->nka", along, tilts) - tangent(fields, u[:, None])


def constants(mean: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Return K (..., 5) and the cubic constant, from the means of `Torques.products`."""
    gram = mean["uniform"]
    rank_two = gram[..., _FORCE] - gram[..., _APART]
    K = _regression(gram, rank_two, [*range(_CUBIC), _CANTING])[..., _SHAPES]
    return K, _regression(gram, gram[..., _APART], [_CUBIC])[..., 0]


def wave_costs(mean: dict[str, Floats], cells_over_kT: float) -> Floats:
    """Return 2 mu + R of each wave, less that of k = 0, averaged over the two ways to tilt."""

    def cost(gram: Floats, used: list[int], curvatures: Floats) -> Floats:
        slopes = _regression(gram, gram[..., _FORCE], used)
        residual = gram[..., _FORCE, _FORCE] - dot(slopes, gram[..., used, _FORCE])
        mu = dot(slopes[..., :_CANTING], curvatures) + slopes[..., _APART:].sum(axis=-1)
        return 2 * mu + residual * cells_over_kT / 2

    curvatures = mean["curvatures"]
    uniform = cost(mean["uniform"], list(range(_APART)), curvatures)
    return cost(mean["waves"], list(range(_FORCE)), curvatures[..., None, :]) - uniform[..., None]


def _regression(gram: Floats, products: Floats, used: list[int]) -> Floats:
    """Return the least-squares coefficients of the `used` vectors."""
    gram = gram[..., used, :][..., used]
    squares = np.diagonal(gram, axis1=-2, axis2=-1)
    # A vector that is 0 but for rounding must get no weight.
    norms = np.sqrt(squares + _RIDGE**2 * squares.max(axis=-1, keepdims=True) + 1e-100)
    unit = gram / norms[..., None] / norms[..., None, :] + _RIDGE * np.eye(len(used))
    return np.linalg.solve(unit, (products[..., used] / norms)[..., None])[..., 0] / norms
