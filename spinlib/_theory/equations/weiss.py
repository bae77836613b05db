"""Weiss's mean-field theory of spins with single-ion anisotropy.

Each spin, with its own anisotropy, stands in the mean field of the others. Its m then depends on
K/kT besides the field over kT, so the state is sought at each temperature and not along a `Curve`.
Without single-ion terms the `equations` with flat bands are the same theory.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._checks import Floats
from ..._progress import tick
from ..following import folds
from ..problem import Problem
from ..results.states import States
from ..spin_waves.bands import Couplings
from .ion import LARGEST_SPIN, Ion
from .self_consistency import Fields

_COLDEST = 1e-17  # kT over the exchange energy that stands for 0
_CONVERGED, _NOISE = 1e-13, 1e-9  # relative residuals: the aim, and the most that rounding leaves
_ROUNDING = 2e-15  # of a spin, and so of the saturated field
_FREE = 1e-13  # the relative stiffness below which a mode costs nothing
_DISORDERED = 1e-6  # the m at 1 - T/Tc = 1e-12
_LONGEST_TURN = 0.4  # radians
_MOST_STEPS = 300
_X, _Y, _Z = np.eye(3)


class _Linearised(NamedTuple):
    """The equations about trial fields. Vectors have three entries for each site orbit."""

    sigma: Floats  # (orbits, 3)
    chi: Floats  # (orbits, 3, 3) of each ion by itself
    stiffnesses: Floats  # eigenvalues of 1 - sqrt(chi) J sqrt(chi), ascending; positive if stable
    modes: Floats  # as columns: the change of sigma in each
    weights: Floats  # the number of spins behind each entry

    def change(self, fields: Floats, noise: float = 0.0) -> Floats:
        """Return what further fields do to sigma. A mode stays if free, or driven by noise."""
        sizes = np.abs(self.stiffnesses)  # so that Newton's step goes downhill near a saddle too
        amplitudes = (self.weights * fields.ravel()) @ self.modes
        amplitudes[np.abs(amplitudes) < noise * self.weights @ np.abs(self.modes)] = 0
        return (self.modes @ (amplitudes / np.where(sizes > _FREE, sizes, np.inf))).reshape(-1, 3)


class Weiss:
    """The equations field_i = h_i + sum_j J_ij <S_j>, for the site orbits of the twin."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        equations, orbits = problem.equations, problem.equations.orbits
        quantum, axes = equations.method.quantum, problem.magnet.frame.T
        if quantum and orbits.S.max() > LARGEST_SPIN:
            raise ValueError(
                f"S = {orbits.S.max():g} with single-ion anisotropy is beyond the largest quantum "
                f'spin of mean-field theory, {LARGEST_SPIN}: use method="mft"'
            )
        tensors = np.column_stack([orbits.K_split, -orbits.K_split, orbits.K])
        sites = zip(orbits.S, tensors, orbits.K_cubic, strict=True)
        self.ions = [Ion(S, quantum, K, cubic, axes) for S, K, cubic in sites]
        each = np.eye(len(orbits.S))
        on_bonds = orbits.J + np.array([orbits.J_split, -orbits.J_split, orbits.P])
        self._J = sum(
            np.kron(orbits.neighbour_sum(J[None], each).T, np.diag(component))
            for J, component in zip(on_bonds, np.eye(3), strict=True)
        )
        self._weights = np.repeat(orbits.sites_in * orbits.concentration, 3)
        self.zeeman = equations.signs * orbits.zeeman
        self._h = np.outer(self.zeeman, equations.h[0, :3])
        directions = equations.fields(equations.bare(np.array([-np.inf]))).directions[0]
        self._saturated = self._h + self._exchange_fields(orbits.S[:, None] * directions)
        self.coldest = _COLDEST * orbits.scale

    def _exchange_fields(self, sigma: Floats) -> Floats:
        return (self._J @ sigma.ravel()).reshape(-1, 3)

    def linearised(self, fields: Floats, kT: float) -> _Linearised:
        """Return the spins in these fields, and how they respond together to a change."""
        responses = [ion.response(field, kT) for ion, field in zip(self.ions, fields, strict=True)]
        sigma, chi = map(np.array, zip(*responses, strict=True))
        values, axes = np.linalg.eigh(chi)
        root = np.einsum("ij,iab,ib->iajb", np.eye(len(chi)), axes, np.sqrt(values.clip(0)))
        root = root.reshape(len(self._weights), -1) / np.sqrt(self._weights)[:, None]
        gains, modes = np.linalg.eigh(-root.T @ (self._weights[:, None] * self._J) @ root)
        return _Linearised(sigma, chi, 1 + gains, root @ modes, self._weights)

    def solve(self, kT: float, start: Floats | None = None) -> Floats:
        """Return the fields of the stable state that Newton's method reaches from these.

        By default it starts from saturation.
        """
        fields = self._saturated if start is None else start
        S, previous = self.problem.equations.orbits.S, np.inf
        for _ in range(_MOST_STEPS):
            tick()
            about, size = self.linearised(fields, kT), np.abs(fields).max()
            stable = about.stiffnesses[0] > -_NOISE
            if stable and not self._h.any() and np.abs(about.sigma.T / S).max() < _DISORDERED:
                return 0 * fields
            if not size:  # no step leads away from 0
                fields = self._h if stable else self._saturated
                continue
            residual = self._h + self._exchange_fields(about.sigma) - fields
            noise = min(_ROUNDING * max(size, np.abs(self._saturated).max()), _NOISE * size / 10)
            step = residual + self._exchange_fields(about.change(residual, noise))
            miss = np.abs(residual).max()
            if miss <= _CONVERGED * size or previous <= miss <= _NOISE * size:
                if stable:
                    return _moved(fields, step)
                step = self._exchange_fields(about.modes[:, 0])  # a saddle: the spins flop or turn
                step *= _LONGEST_TURN * size / np.abs(step).max()
            fields, previous = _moved(fields, step), miss
        raise ValueError(f"the mean-field equations did not converge at kT = {kT:g}")

    def ordering(self) -> float:
        """Return the kT at which the paramagnet turns unstable; 0 if its ions stay singlets."""

        def stiffness(kT: float) -> float:
            return self.linearised(0 * self._h, kT).stiffnesses[0]

        # No ion responds more than S(S + 1)/kT.
        S = self.problem.equations.orbits.S.max()
        kT = np.abs(self._J).sum(axis=1).max() * S * (S + 1)
        while kT > self.coldest and stiffness(kT) > 0:
            kT /= 2
        kTc = brentq(stiffness, kT, 2 * kT, xtol=1e-15 * kT) if kT > self.coldest else 0.0
        above = max((1 + folds.DEEP) * kTc, self.coldest)
        if self.solve(above).any():
            folds.refuse_deep(kTc, above)
        return kTc


def _moved(fields: Floats, step: Floats) -> Floats:
    """Take a step, or as much of it as is safe. A short one turns each field at its new length."""
    lengths = np.hypot.reduce(fields, axis=1)[:, None]
    directions = np.divide(fields, lengths, np.zeros_like(fields), where=lengths > 0)
    along = np.vecdot(step, directions)[:, None]
    excess = max(np.abs(along).max() / 2, np.abs(step - along * directions).max() / _LONGEST_TURN)
    if excess > lengths.max():
        step, along = step * lengths.max() / excess, along * lengths.max() / excess
    moved = fields + step
    short = np.hypot.reduce(step, axis=1) < lengths[:, 0] / 2
    moved[short] *= (lengths + along)[short] / np.hypot.reduce(moved[short], axis=1)[:, None]
    return moved


class WeissStates(States):
    """The states of Weiss's theory. A spin's energy is that of a rigid spin as hard to turn."""

    def __init__(self, problem: Problem, kT: Floats) -> None:
        weiss, equations, orbits = Weiss(problem), problem.equations, problem.equations.orbits
        self._zeeman, self._linearised, rows = weiss.zeeman, [], []
        fields = None
        for wanted in kT:  # ascending, so that each state continues the last
            felt = max(wanted, weiss.coldest)
            ordered = problem.orders or not wanted
            fields = weiss.solve(felt, fields) if ordered else np.zeros((len(orbits.S), 3))
            about = weiss.linearised(fields, felt)
            self._linearised.append(about)
            sites = zip(weiss.ions, fields, about.sigma, about.chi, strict=True)
            rows.append([_site(ion, field, felt, sigma, chi) for ion, field, sigma, chi in sites])

        columns = np.moveaxis(np.array(rows), 2, 0)
        sigma, transverse, factor, energy = columns[:4]
        Q = np.ones((len(kT), len(orbits.J)))
        local = energy - orbits.neighbour_sum(orbits.J * Q, sigma)
        couplings, none = Couplings(sigma, orbits.J * Q, local), 0 * sigma
        directions = np.moveaxis(columns[4:], 0, 2)
        solved = Fields(sigma / orbits.S, transverse, factor, none, Q, couplings, directions, none)
        with np.errstate(divide="ignore"):  # it is infinite where m = 0
            Omega = (transverse / sigma - equations.method.quantum) / 2
        Omega[Omega < 100 * _COLDEST * orbits.S] = 0
        self._describe(problem.magnet, equations, kT, solved, Omega, ~sigma.any(axis=1))

    @property
    def unbiased(self) -> Fields:
        return self.solved

    @cached_property
    def _axis(self) -> Floats:
        """The direction in which m is measured: its own in a field, and else the order's."""
        signs = self.equations.signs if self.equations.h[0, :3].any() else np.ones(1)
        moments = self.moment(self.solved, signs)
        sizes = np.hypot.reduce(moments, axis=1)[:, None]
        return np.divide(moments, sizes, np.tile(_Z, (len(sizes), 1)), where=sizes > 0)

    @cached_property
    def net(self) -> Floats:
        net = np.vecdot(self.moment(self.solved, self.equations.signs), self._axis)
        cancelled = self.antiparallel & (np.abs(net) < _NOISE * self.m.max(axis=1))
        return np.where(self.disordered | cancelled, 0.0, net / self.moment_shares.sum())

    @cached_property
    def order(self) -> Floats:
        order = np.hypot.reduce(self.moment(self.solved, np.ones(1)), axis=1)
        return np.where(self.disordered, 0.0, order / self.moment_shares.sum())

    def susceptibility(self, across: bool) -> Floats:
        """Return dm/dh along m, or across it as `susceptibility.across` has it."""
        directions = self._axis
        if across:
            axis = _Z if self.equations.tilted and not self.magnet.easy_plane else _Y
            directions = axis - directions * (directions @ axis)[:, None]
            directions[np.hypot.reduce(directions, axis=1) < _DISORDERED] = _X
            directions /= np.hypot.reduce(directions, axis=1)[:, None]
        shares = self.moment_shares * self.equations.signs / self.orbits.S
        chi = np.zeros(len(self.kT))
        for t, (about, direction) in enumerate(zip(self._linearised, directions, strict=True)):
            push = np.outer(self._zeeman, direction)
            drives = np.abs((about.weights * push.ravel()) @ about.modes)
            chi[t] = shares @ about.change(push) @ direction
            if (drives[about.stiffnesses <= _FREE] > _DISORDERED * drives.max()).any():
                chi[t] = np.inf
        chi[(self.kT == 0) & (np.abs(chi) * self.orbits.scale < _FREE)] = 0
        return chi


def _site(ion: Ion, field: Floats, kT: float, sigma: Floats, chi: Floats) -> list[float]:
    """Return |sigma|, the transverse square, K_eff/K, the energy and the direction of one spin."""
    length = np.hypot.reduce(sigma)
    direction = sigma / length if length else _Z
    direction = np.where(np.abs(direction) > _CONVERGED, direction, 0.0)
    energy = 2 * length / (np.trace(chi) - direction @ chi @ direction)
    return [min(length, ion.S), *ion.across(field, kT, direction, chi), energy, *direction]
