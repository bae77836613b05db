"""What follows from the solved states: moments and spectra, one row per temperature."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._checks import Floats
from ..._model.magnons import curvature
from ..._model.symmetry import Primitive
from ..equations.canted import CantedEquations
from ..equations.self_consistency import Equations, Fields
from ..following.branches import Branch
from ..magnet.rotated import RotatedMagnet
from ..spin_waves.many_bands import colpa_matrix

TINY_GAP = 1e-8  # relative to exchange: below it first order in the gap beats diagonalising
_CENTRE = np.zeros((1, 3))
_ROUNDING = 1e-14
_CANCELS = 10  # tolerances: a smaller sum of opposite moments is 0


class States:
    """The solution at distinct temperatures, with a column per site orbit or bond orbit."""

    def __init__(
        self,
        magnet: RotatedMagnet,
        equations: Equations,
        kT: Floats,
        solved: Fields,
        Omega: Floats,
        disordered: np.ndarray,
    ) -> None:
        self.magnet, self.equations, self.solved = magnet, equations, solved
        self.kT, self.disordered = kT, disordered
        #: The fields without the vanishing one, which is no part of the spectrum.
        self.unbiased = solved
        self.orbits = orbits = equations.orbits
        self.method = method = equations.method
        self.canted = isinstance(equations, CantedEquations)
        self.antiparallel = bool(np.ptp(equations.signs))
        #: The orbit of each site of the user's magnetic cell.
        self.site = orbits.site_orbit[orbits.site_of][magnet.site_of]

        ordered = ~disordered[:, None]
        self.m = np.where(ordered, solved.m, 0.0)
        self.Omega = np.where(ordered, Omega, np.inf)
        self.Sz2 = orbits.S * (orbits.S + method.quantum) - solved.transverse
        self.K_eff = solved.anisotropy_factor * orbits.K
        model = magnet.cell.model
        moments = np.bincount(self.site, model.moment * model.concentration)
        self.moment_shares = moments / moments.sum()
        # A classical spin carries the angular momentum moment/2, whatever its length S.
        self._inertia = np.ones(len(orbits.S)) if method.quantum else orbits.zeeman

    def moment(self, fields: Fields, signs: Floats) -> Floats:
        """Return the sum of the moments with these signs, as a vector in the rotated frame."""
        return ((fields.m * signs * self.moment_shares)[..., None] * fields.directions).sum(axis=1)

    @cached_property
    def net(self) -> Floats:
        """The net moment. Along the axis it has a sign, which turns at a compensation point."""
        return self._size(self.moment(self.solved, self.equations.signs))

    @cached_property
    def order(self) -> Floats:
        """The order parameter."""
        signs = self.equations.signs * self.orbits.signs
        return np.abs(self._size(self.moment(self.solved, signs)))

    def _size(self, moments: Floats) -> Floats:
        sizes = np.linalg.norm(moments, axis=1) if self.equations.tilted else moments[:, 2]
        sizes = sizes / self.moment_shares.sum()
        if self.magnet.antiparallel:
            noise = _CANCELS * self.equations.tolerance * self.solved.m.max(axis=1)
            sizes[np.abs(sizes) < noise] = 0
        return np.where(self.disordered, 0.0, sizes)

    @property
    def theta(self) -> Floats:
        """The angle of the order parameter from the user's +z."""
        x, y, z = (self.moment(self.solved, np.ones(1)) @ self.magnet.frame).T
        return np.arctan2(np.hypot(x, y), z + 0.0)

    @property
    def bond_Q(self) -> Floats:
        """Q on each bond of the user's magnetic cell."""
        Q = self.solved.Q.real[:, self.orbits.bond_orbit[self.orbits.bond_of]]
        return np.column_stack([Q, np.ones(len(Q))])[:, self.magnet.bond_of]

    def spectrum(self, cell: Primitive, k: Floats) -> Floats:
        """Return every branch on this cell, shape (temperatures, len(k), sites)."""
        site, fields = self.orbits.site_orbit[cell.site_of], self.unbiased
        energies = np.zeros((len(self.kT), len(k), len(site)))
        if self.method.mean_field:
            flat = self.equations.modes(fields, static=True).energies
            flat[self.disordered] = 0
            return energies + np.sort((flat / self._inertia)[:, None, site])
        for t in np.flatnonzero(~self.disordered).tolist():
            frequencies = self._frequencies(t, cell, k)
            if self.canted:
                frequencies = frequencies[:, len(site) :]
            elif self.orbits.chiral and self.antiparallel:  # a wave that turns back runs to -k
                down = np.count_nonzero(self.equations.signs[site] < 0)
                frequencies[:, :down] = self._frequencies(t, cell, -k)[:, :down]
            energies[t] = np.sort(np.abs(frequencies))
            if B := fields.B[t, 0] / self._inertia[0]:
                energies[t] = np.sqrt(energies[t]) * np.sqrt(energies[t] + 2 * B)
        return energies

    def _frequencies(self, t: int, cell: Primitive, k: Floats) -> Floats:
        """Return the signed frequencies of one state, ascending."""
        site = self.orbits.site_orbit[cell.site_of]
        inertia, senses = self._inertia[site], self.equations.signs[site]
        if self.canted:
            inertia, senses = inertia.repeat(2), np.outer(senses, [1.0, -1.0]).ravel()
        matrices = self.equations.matrices(self.unbiased, t, cell, k)
        matrices = matrices / np.sqrt(np.outer(inertia, inertia))
        if not np.ptp(senses):
            return np.maximum(np.linalg.eigvalsh(matrices), 0)  # rounding, at k = 0
        values, axes = np.linalg.eigh(matrices)
        values[values < _ROUNDING * self.orbits.scale * self.m[t].max()] = 0
        return np.linalg.eigvalsh(colpa_matrix(values, axes, senses))

    def lowest_branch(self, k: Floats) -> Floats:
        """Return the lowest branch on the primitive cell, shape (temperatures, len(k))."""
        return self.spectrum(self.orbits.own_cell, k)[..., 0]

    @cached_property
    def gap(self) -> Floats:
        """The lowest energy at k = 0, exact however small in a ferromagnet."""
        if self.method.mean_field or self.canted or self.magnet.antiparallel:
            return self.lowest_branch(_CENTRE)[:, 0]
        weights = self.orbits.sites_in * self.solved.couplings.sigma
        local = np.where(self.disordered[:, None], 0.0, self.unbiased.couplings.local)
        rigid = (weights * local).sum(axis=1) / (weights @ self._inertia)
        if len(self.orbits.S) == 1:
            return np.sqrt(rigid) * np.sqrt(rigid + 2 * self.solved.B[:, 0] / self._inertia)
        tiny = np.abs(local).max(axis=1) <= TINY_GAP * self.orbits.scale * self.m.max(axis=1)
        return rigid if tiny.all() else np.where(tiny, rigid, self.lowest_branch(_CENTRE)[:, 0])

    @cached_property
    def stiffness(self) -> Floats:
        """The curvature tensor of the lowest branch, shape (temperatures, 3, 3)."""
        tensors = np.zeros((len(self.kT), 3, 3))
        if self.method.mean_field:
            return tensors
        orbits, site = self.orbits, self.orbits.site_orbit
        sigma, J, local = self.unbiased.couplings
        J = J[:, orbits.bond_orbit].real
        inertia = self._inertia * self.equations.signs
        if self.canted:  # that of exchange alone
            local, inertia = np.zeros_like(local), self._inertia
        for t in np.flatnonzero(~self.disordered):
            tensors[t] = curvature(orbits.cell, sigma[t, site], J[t], local[t, site], inertia[site])
        return tensors


class CurveStates(States):
    """The states of the self-consistent equations on one branch."""

    def __init__(self, magnet: RotatedMagnet, branch: Branch) -> None:
        self.branch = branch
        equations, state = branch.curve.equations, branch.points.state
        Omega = equations.split(state)[0] * equations.orbits.S
        solved = equations.fields(state)
        super().__init__(magnet, equations, branch.kT, solved, Omega, branch.disordered)
        if equations.h_order.any():
            self.unbiased = replace(equations, h_order=np.zeros((1, 1))).fields(state)


def toward(axis: Floats, directions: Floats, least: float = 0.0) -> Floats:
    """Return the unit vectors across the directions that lead to an axis; on the axis, x."""
    across = axis - directions * (directions @ axis)[:, None]
    across[np.hypot.reduce(across, axis=1) <= least] = 1, 0, 0
    return across / np.hypot.reduce(across, axis=1)[:, None]
