"""The self-consistent equations, solved for the temperature at a given density of spin waves.

Iterating on m at fixed T stalls near Tc. With the density given and T unknown there is always
one solution, and it is smooth through Tc and through any fold of m(T). Throughout this package p
is the logarithm of that density: ln(Omega/S), with a mean of Omega/S where the sites differ.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Ints
from ..._model.stability import exchange_matrix
from ..._model.symmetry import Primitive as Cell
from ..._progress import tick
from ..following.fixed_point import Secants, fixed_point
from ..magnet.cubic import Curvature, rank_four
from ..magnet.orbits import Orbits
from ..spin_waves.bands import Bands, Couplings, Modes, on_each_bond
from .decoupling import Decoupling, rpa
from .methods import FROZEN, Method, bose

_BATCH_ELEMENTS = 3e4  # keeps a batch's arrays in the processor's cache
_CLASSICAL_P = 40.0  # beyond it every E/kT is below rounding, and Bose's function is kT/E
_Z = np.array([[[0.0, 0.0, 1.0]]])


class Fields(NamedTuple):
    """What the spin waves of a batch of states move in. The second axis is over orbits."""

    m: Floats
    transverse: Floats  # <S_x^2 + S_y^2> in the frame of the spin
    anisotropy_factor: Floats  # K_eff/K
    cubic: Floats  # the K that cubic anisotropy stands for where its curvature is 1
    Q: np.ndarray
    couplings: Couplings
    directions: Floats  # (batch or 1, site orbits or 1, 3) of the twin's spins
    B: Floats  # the anomalous term of a tilt that is the same on every site

    def row(self, index: int) -> "Fields":
        """Return a batch of one."""
        one = slice(index, index + 1)
        couplings = Couplings(*(values[one] for values in self.couplings))
        directions = self.directions[one if len(self.directions) > 1 else slice(None)]
        anisotropies = self.anisotropy_factor[one], self.cubic[one]
        scalars = self.m[one], self.transverse[one], *anisotropies, self.Q[one]
        return Fields(*scalars, couplings, directions, self.B[one])


@dataclass(frozen=True)
class Equations:
    """One theory of one model in one field.

    A state is a row of ln(Omega/S) for each site orbit, then Q for each bond orbit, and with a
    Dzyaloshinskii-Moriya term the imaginary parts of Q. All spins lie along z, unless they are
    alike and have single-ion anisotropy only: then they may tilt toward x.
    """

    orbits: Orbits
    bands: Bands
    method: Method
    decoupling: Decoupling
    anderson_callen: bool
    signs: Floats  # the way that each site orbit points, which need not be the ground state's
    h: Floats  # (1 or batch, 4): x, y and z, and a field that follows the order
    tolerance: float
    cubic: Curvature
    zone_error: float = 0.0  # the estimated relative error of an average over `bands`

    @cached_property
    def tilted(self) -> bool:
        """Whether the field pulls the spins off the axis."""
        return bool(self.h[:, :2].any())

    @property
    def has_zero_point(self) -> bool:
        """Whether the spins move at T = 0."""
        return self.method.quantum and bool(self.tilted or np.ptp(self.signs))

    @cached_property
    def reversal(self) -> Floats:
        """-1 on the bond orbits of which just one end points against the ground state."""
        return (self.signs * self.orbits.signs)[self.orbits.ends].prod(axis=0)

    def split(self, state: Floats) -> tuple[Floats, np.ndarray]:
        """Return Omega/S and Q."""
        n, bonds = len(self.signs), len(self.orbits.J)
        Q = state[:, n : n + bonds]
        return np.exp(state[:, :n]), Q + 1j * state[:, n + bonds :] if self.orbits.chiral else Q

    def bare(self, p: Floats) -> Floats:
        """The states with the same density on every site, and no renormalised bond."""
        state = np.zeros((len(p), len(self.weights)))
        n = len(self.signs)
        state[:, :n], state[:, n : n + len(self.orbits.J)] = p[:, None], 1.0
        return state

    @cached_property
    def weights(self) -> Floats:
        """How much each entry of a state matters."""
        bonds = np.tile(np.sqrt(self.orbits.strength), 1 + self.orbits.chiral)
        return np.concatenate([np.ones(len(self.signs)), bonds])

    def upright(self, state: Floats) -> Fields:
        """Return the fields as if every spin lay along z."""
        orbits, S = self.orbits, self.orbits.S
        rho, Q = self.split(state)
        m = self.method.magnetization(rho, S)
        sigma = S * m
        transverse = (self.method.quantum + 2 * S * rho) * sigma
        factor = 1 - self.anderson_callen * transverse / (2 * S**2)
        along = self.signs * self.h[:, 2:3] + self.h[:, 3:]
        local = orbits.zeeman * along + 2 * orbits.K * factor * sigma
        cubic = np.zeros_like(m)
        if orbits.K_cubic.any():
            cubic = orbits.K_cubic * rank_four(rho * S, S, self.method.quantum) / sigma / sigma
            local = local + 2 * self.cubic.axial * cubic * sigma
        J = orbits.J * self.reversal * Q
        if orbits.P.any() or orbits.chiral:
            # Decoupling lends each of J_z and J_xy the other, times the correlation Q - 1.
            P = orbits.P * self.reversal
            J, excess = J + P * (Q - 1), P * (2 - Q.real)
            if orbits.chiral:
                D = orbits.D * self.reversal
                J, excess = J - 1j * D, excess - D * Q.imag
            local = local + orbits.neighbour_sum(excess, sigma)
        return Fields(m, transverse, factor, cubic, Q, Couplings(sigma, J, local), _Z, 0 * m)

    def fields(self, state: Floats) -> Fields:
        """Return m, the effective couplings and the tilt that go with these states."""
        fields = self.upright(state)
        if not self.tilted:
            return fields
        anisotropy = 2 * self.orbits.K * fields.anisotropy_factor * fields.couplings.sigma
        h_x, h_z = self.orbits.zeeman * self.h[:, :1], self.orbits.zeeman * self.h[:, 2:3]
        theta, pull = _tilt(h_x, h_z, anisotropy)
        if self.method.mean_field:
            local, B = pull + anisotropy, 0 * theta
        else:
            local, B = pull + anisotropy * np.cos(theta) ** 2, anisotropy * np.sin(theta) ** 2 / 2
        directions = np.stack([np.sin(theta), 0 * theta, np.cos(theta)], axis=-1)
        couplings = fields.couplings._replace(local=local)
        return fields._replace(couplings=couplings, directions=directions, B=B)

    def modes(self, fields: Fields, static: bool) -> Modes:
        """Return the spin waves; with `static`, only as far as occupations kT/E need them."""
        signs = None if static and not self.tilted else self.signs
        return self.bands.modes(fields.couplings, signs)

    def correlations(self, fields: Fields, modes: Modes, occupation: Floats) -> np.ndarray:
        """Return <S_i^- S_j^+>/(2 sqrt(sigma_i sigma_j)) on each bond orbit."""
        return self.bands.correlations(modes, occupation)

    def matrices(self, fields: Fields, row: int, cell: Cell, k: Floats) -> np.ndarray:
        """Return the spin-wave matrix of one state on any cell of the twin, (len(k), n, n)."""
        sigma, J, local = (values[row] for values in fields.couplings)
        J = on_each_bond(self.orbits, J)[cell.bond_of]
        site = self.orbits.site_orbit[cell.site_of]
        return exchange_matrix(cell.model, k, sigma[site], J) + np.diag(local[site])

    def converge(
        self, p: Floats, state: Floats, log_kT: Floats, secants: list[Secants] | None = None
    ) -> tuple[Floats, Floats]:
        """Return the self-consistent states and ln kT at each p, from guesses (NaN for no kT)."""
        state, log_kT = state.copy(), log_kT.copy()

        def iterate(u: Floats, rows: Ints) -> Floats:
            image = np.empty_like(u)
            for start in range(0, len(u), self.batch):
                part = slice(start, start + self.batch)
                own = rows[part]
                equations = self if len(self.h) == 1 else replace(self, h=self.h[own])
                image[part], log_kT[own] = equations.step(p[own], u[part], log_kT[own])
                tick()
            return image

        return fixed_point(iterate, state, self.weights, self.tolerance, secants), log_kT

    @property
    def batch(self) -> int:
        """How many states to treat at once."""
        return max(1, int(_BATCH_ELEMENTS / self.bands.size))

    def step(self, p: Floats, state: Floats, log_kT: Floats) -> tuple[Floats, Floats]:
        """From states to their spin waves, and back to the states that those imply."""
        orbits, S = self.orbits, self.orbits.S
        fields = self.fields(state)
        static = not self.method.quantum or p.min() > _CLASSICAL_P
        modes = self.modes(fields, static)
        if modes.energies.min() <= 0:
            m = fields.m[modes.energies.min(axis=1).argmin()].mean()
            raise ValueError(
                f"the ordered state turns unstable on heating (near m = {m:.2g}): a spin wave "
                "reaches zero energy, through competing anisotropies or competing exchange"
            )
        energies, mixing = modes.energies, None
        if fields.B.any():  # a tilt mixes creation with annihilation: E^2 = A^2 - B^2
            energies = np.sqrt(energies) * np.sqrt(energies + 2 * fields.B)
            mixing = (modes.energies + fields.B) / energies

        # Weighted by the sites' spins, the density follows the whole magnet and not a weakly bound
        # site that has long lost its order.
        spins = orbits.sites_in * orbits.concentration * fields.couplings.sigma
        shares = _weighted_shares(modes.shares, spins / spins.sum(axis=1, keepdims=True) / S)
        shares = shares if mixing is None else shares * mixing
        if static:
            kT = np.exp(p) / (shares / energies).sum(axis=1)
            occupation, log_kT = kT[:, None] / energies, np.log(kT)
        else:
            occupation, log_kT = _bose_occupations(energies, shares, np.exp(p), log_kT)
        if mixing is not None:
            zero_point = fields.B**2 / (2 * energies**2 * (mixing + 1))  # (A/E - 1)/2
            occupation = mixing * occupation + self.method.quantum * zero_point

        Omega = (occupation[:, None] @ modes.shares)[:, 0]
        Omega = Omega if modes.zero_point is None else Omega + modes.zero_point
        Q = self._bond_factors(fields, modes, occupation)
        parts = [np.log(np.maximum(Omega / S, 1e-300)), Q.real, *[Q.imag] * orbits.chiral]
        return np.hstack(parts), log_kT

    def _bond_factors(self, fields: Fields, modes: Modes, occupation: Floats) -> np.ndarray:
        """Q_ij = 1 + mean(a/m) <S_i^- S_j^+>/(2 S_i S_j): symmetric, so Goldstone's mode stays."""
        m, S, (i, j) = fields.m, self.orbits.S, self.orbits.ends
        if self.decoupling is rpa:
            return np.ones((len(m), len(i)))
        phi = self.decoupling(m, self.method.quantum / S) / m
        root = np.sqrt(m / S)
        correlation = root[:, i] * root[:, j] * self.correlations(fields, modes, occupation)
        return 1 + (phi[:, i] + phi[:, j]) / 2 * correlation * self.reversal


def _weighted_shares(shares: Floats, weights: Floats) -> Floats:
    """Sum each mode's shares over the site orbits, with these weights."""
    if shares.shape[2] == 1:
        return shares[..., 0] * weights
    return (shares @ weights[..., None])[..., 0]


def _bose_occupations(
    energies: Floats, shares: Floats, wanted: Floats, log_kT: Floats
) -> tuple[Floats, Floats]:
    """Find the temperature at which the shares of the Bose occupations add up to `wanted`."""
    if np.isnan(log_kT).any():
        total = shares.sum(axis=1)
        flat_band = total / (shares / energies).sum(axis=1) / np.log1p(total / wanted)
        log_kT = np.where(np.isnan(log_kT), np.log(flat_band), log_kT)
    for _ in range(200):
        x = energies * np.exp(-log_kT)[:, None]
        n = bose(np.minimum(x, FROZEN, out=x))
        slope = np.multiply(x, n, out=x)
        slope *= n + 1  # dn / d ln kT
        density = np.einsum("bm,bm->b", shares, n)
        change = np.log(wanted / density) * density / np.einsum("bm,bm->b", shares, slope)
        log_kT = log_kT + np.clip(change, -5, 5)
        if np.abs(change).max() < 1e-8:  # Newton's next change would be at rounding
            slope *= change[:, None]
            return np.add(n, slope, out=n), log_kT
    raise ValueError(f"no temperature gives the spin-wave density {wanted[change.argmax()]:g}")


def _tilt(h_x: Floats, h_z: Floats, anisotropy: Floats) -> tuple[Floats, Floats]:
    """Solve h_z sin - h_x cos + anisotropy sin cos = 0 for the angle of lowest energy.

    With sin = h_x/(pull + anisotropy) and cos = h_z/pull the torque vanishes for any pull, and
    sin^2 + cos^2 = 1 fixes it. Returns the angle and the pull.
    """
    h_z = np.maximum(h_z, 1e-40 * np.abs(h_x))  # on the hard axis, take the limit from above
    pull = np.maximum(h_z, np.abs(h_x) - anisotropy)
    for _ in range(200):  # Newton's method on the inverse norm rises monotonically to the root
        sine, cosine = h_x / (pull + anisotropy), h_z / pull
        square = sine**2 + cosine**2
        change = square * (np.sqrt(square) - 1) / (sine**2 / (pull + anisotropy) + cosine**2 / pull)
        if square.max() < 1 + 2e-15:
            break
        pull = pull + change
    return np.arctan2(sine, cosine), pull
