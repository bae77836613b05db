"""What follows from the states of Weiss's theory, one row per temperature."""

from functools import cached_property

import numpy as np

from ..._checks import Floats
from ..equations.ion import Ion
from ..equations.self_consistency import Fields
from ..equations.weiss import COLDEST, CONVERGED, DISORDERED, FREE, NOISE, Weiss
from ..problem import Problem
from ..spin_waves.bands import EffectiveCouplings
from .states import States, toward

_, _Y, _Z = np.eye(3)


class WeissStates(States):
    """The states of Weiss's theory. A spin's energy is that of a rigid spin as hard to turn."""

    def __init__(self, problem: Problem, kT: Floats) -> None:
        equations, orbits = problem.equations, problem.equations.orbits
        weiss = Weiss(equations, problem.magnet.frame)
        self._zeeman, self._linearised = weiss.zeeman, []
        fields, spins = None, []
        for wanted in kT:  # ascending, so that each state continues the last
            felt = max(wanted, weiss.coldest)
            ordered = problem.orders or not wanted
            fields = weiss.solve(felt, fields) if ordered else np.zeros((len(orbits.S), 3))
            about = weiss.linearised(fields, felt)
            self._linearised.append(about)
            sites = zip(weiss.ions, fields, about.sigma, about.chi, strict=True)
            spins += [_spin(ion, field, felt, sigma, chi) for ion, field, sigma, chi in sites]

        *scalars, directions = zip(*spins, strict=True)
        sigma, transverse, factor, energy = np.reshape(scalars, (4, len(kT), -1))
        Q = np.ones((len(kT), len(orbits.J)))
        J = orbits.J * Q
        solved = Fields(
            m=sigma / orbits.S,
            transverse=transverse,
            anisotropy_factor=factor,
            cubic=np.zeros_like(sigma),
            Q=Q,
            couplings=EffectiveCouplings(sigma, J, energy - orbits.neighbour_sum(J, sigma)),
            directions=np.reshape(directions, (len(kT), -1, 3)),
            B=np.zeros_like(sigma),
        )
        with np.errstate(divide="ignore"):  # it is infinite where m = 0
            Omega = (transverse / sigma - equations.method.quantum) / 2
        Omega[Omega < 100 * COLDEST * orbits.S] = 0
        super().__init__(problem.magnet, equations, kT, solved, Omega, ~sigma.any(axis=1))

    @cached_property
    def _axis(self) -> Floats:
        """The direction in which m is measured: its own in a field, and else the order's."""
        signs = self.equations.signs if self.equations.h.any() else np.ones(1)
        moments = self.moment(self.solved, signs)
        sizes = np.hypot.reduce(moments, axis=1)[:, None]
        return np.divide(moments, sizes, np.tile(_Z, (len(sizes), 1)), where=sizes > 0)

    @cached_property
    def net(self) -> Floats:
        net = np.vecdot(self.moment(self.solved, self.equations.signs), self._axis)
        cancelled = self.antiparallel & (np.abs(net) < NOISE * self.m.max(axis=1))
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
            directions = toward(axis, directions, least=DISORDERED)
        shares = self.moment_shares * self.equations.signs / self.orbits.S
        chi = np.zeros(len(self.kT))
        for t, (about, direction) in enumerate(zip(self._linearised, directions, strict=True)):
            push = np.outer(self._zeeman, direction)
            drives = np.abs((about.weights * push.ravel()) @ about.modes)
            chi[t] = shares @ about.change(push) @ direction
            if (drives[about.stiffnesses <= FREE] > DISORDERED * drives.max()).any():
                chi[t] = np.inf
        chi[(self.kT == 0) & (np.abs(chi) * self.orbits.scale < FREE)] = 0
        return chi


def _spin(
    ion: Ion, field: Floats, kT: float, sigma: Floats, chi: Floats
) -> tuple[float, float, float, float, Floats]:
    """Return |sigma|, the transverse square, K_eff/K, the energy and the direction of one spin."""
    length = np.hypot.reduce(sigma)
    direction = sigma / length if length else _Z
    direction = np.where(np.abs(direction) > CONVERGED, direction, 0.0)
    energy = 2 * length / (np.trace(chi) - direction @ chi @ direction)
    return min(length, ion.S), *ion.across(field, kT, direction, chi), energy, direction
