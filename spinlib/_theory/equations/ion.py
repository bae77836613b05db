"""One spin with its own anisotropy in a field, exactly: the ion of Weiss's mean-field theory.

Its energy is -field.S - sum_a K_a S_a^2 - K_cubic sum_c (S.c)^4/2, where c are the cubic axes.
A quantum spin is diagonalised, and a classical one integrated over its sphere.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, roots_legendre

from ..._checks import Floats
from ..._model.harmonic import frame_about

LARGEST_SPIN = 100  # of a quantum spin, whose matrices have 2S + 1 rows
_LINEAR = 1e-5  # the m below which chi times the field is more exact than a mean of S
_DEEPEST = 30  # the E/kT beyond which a direction has no weight
_SHARPEST = 600  # the anisotropy over kT that the quadrature resolves
_EXACT, _MOST_STEPS = 1e-12, 30  # radians: well within the spread of the coldest spin


class Ion(NamedTuple):
    """A spin and its anisotropy, in the rotated frame."""

    S: float
    quantum: bool
    K: Floats  # (3,) the diagonal of its tensor
    K_cubic: float
    cubic_axes: Floats  # (3, 3) as rows

    def response(self, field: Floats, kT: float) -> tuple[Floats, Floats]:
        """Return <S> and its derivative by the field, (3,) and (3, 3)."""
        ensemble = self._ensemble(field, kT)
        mean, chi = ensemble.mean(ensemble.spin), ensemble.susceptibility(ensemble.spin)
        return (chi @ field if np.linalg.norm(mean) < _LINEAR * self.S else mean), chi

    def across(self, field: Floats, kT: float, axis: Floats, chi: Floats) -> tuple[float, float]:
        """Return <S_x^2 + S_y^2> about the axis along which the spin points, and K_eff/K.

        K_eff gives a rigid spin the same response to a torque: it is K times the ratio of the
        responses of S_x S_z and of <S_z> S_x to a field along x.
        """
        weakest = _LINEAR * self.S / np.trace(chi)
        if np.hypot.reduce(field) < weakest and kT > np.hypot.reduce(field):
            field = weakest * axis  # the ratio is 0/0 in a paramagnet
        ensemble = self._ensemble(field, kT)
        x, y, z = np.tensordot(frame_about(axis), ensemble.spin, 1)
        square = ensemble.mean(np.array([ensemble.product(x, x) + ensemble.product(y, y)]))
        chi = ensemble.susceptibility(
            np.array([x, y, ensemble.product(x, z), ensemble.product(y, z)])
        )
        rigid = ensemble.mean(z[None])[0] * np.trace(chi[:2, :2])
        return square[0], np.trace(chi[:2, 2:]) / rigid if rigid else 0.0

    def _ensemble(self, field: Floats, kT: float) -> "_Levels | _Sphere":
        return _Levels(self, field, kT) if self.quantum else _Sphere(self, field, kT)


class _Levels:
    """The eigenstates of a quantum spin. An observable is a matrix between them."""

    def __init__(self, ion: Ion, field: Floats, kT: float) -> None:
        spin = _spin_matrices(ion.S)
        hamiltonian = -np.tensordot(field, spin, 1) - np.tensordot(ion.K, spin @ spin, 1)
        if ion.K_cubic:
            fourth_powers = np.linalg.matrix_power(np.tensordot(ion.cubic_axes, spin, 1), 4)
            hamiltonian -= ion.K_cubic * fourth_powers.sum(axis=0) / 2
        energies, states = np.linalg.eigh(hamiltonian)
        self.spin = states.conj().T @ spin @ states
        weights = np.exp((energies[0] - energies) / kT)
        self._p = weights / weights.sum()
        # Kubo's (p_m - p_n)/(E_n - E_m), in a form that holds for equal energies too.
        apart = np.abs(energies[:, None] - energies)
        self._kubo = np.maximum.outer(self._p, self._p) * exprel(-apart / kT) / kT

    def mean(self, observables: np.ndarray) -> Floats:
        return np.einsum("ann,n->a", observables, self._p).real

    def product(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a @ b + b @ a) / 2

    def susceptibility(self, observables: np.ndarray) -> Floats:
        centred = observables - self.mean(observables)[:, None, None] * np.eye(len(self._p))
        return np.einsum("amn,bnm->ab", centred * self._kubo, centred).real


class _Sphere:
    """Directions of a classical spin, dense about the best. An observable has a value at each."""

    def __init__(self, ion: Ion, field: Floats, kT: float) -> None:
        pull, K, cubic = field * ion.S, ion.K * ion.S**2, ion.K_cubic * ion.S**4
        strength, anisotropy = np.hypot.reduce(pull), np.ptp(K) + 2 * abs(cubic)
        axial = not (pull[:2].any() or np.ptp(K[:2]) or cubic) and K[2] >= K[0]
        if axial:
            pole = np.array([0, 0, np.copysign(1, pull[2])])
        else:
            pole = _best_direction(pull, K, cubic, ion.cubic_axes)
        sharpness = min(anisotropy / max(kT, strength / _DEEPEST), _SHARPEST)
        # The rule resolves the whole range of E/kT, and what anisotropy adds to it on a circle.
        panels = int(np.log(max((strength + 2 * anisotropy) / kT, 1)) / np.log(4)) + 1
        peaks = np.sqrt(sharpness)  # the inverse of their angular width
        turns = 8 if axial else 4 * (4 + int(5 * peaks))
        steps, areas = _steps_from_pole(panels, order=14 + int(2 * peaks), turns=turns)
        steps = steps * pole[2] if axial else frame_about(pole).T @ steps
        pole = pole[:, None]

        # Energies are counted from the pole, as multiples of the step, so that they stay exact
        # however cold the spin is.
        energies = -pull @ steps - K @ (steps * (2 * pole + steps))
        if cubic:
            d, t = ion.cubic_axes @ steps, ion.cubic_axes @ pole
            energies -= cubic * (d * (2 * t + d) * (t**2 + (t + d) ** 2)).sum(axis=0) / 2
        weights = areas * np.exp((energies.min() - energies) / kT)
        self.spin, self._p, self._kT = ion.S * (pole + steps), weights / weights.sum(), kT

    def mean(self, observables: Floats) -> Floats:
        first = observables[:, 0]  # next to the pole, which keeps a frozen spin's length exact
        return first + (observables - first[:, None]) @ self._p

    def product(self, a: Floats, b: Floats) -> Floats:
        return a * b

    def susceptibility(self, observables: Floats) -> Floats:
        centred = observables - self.mean(observables)[:, None]
        return (centred * self._p) @ centred.T / self._kT


def _best_direction(pull: Floats, K: Floats, cubic: float, axes: Floats) -> Floats:
    """Return a unit vector's direction of least energy, by Newton's method on the sphere."""
    easy = np.eye(3)[K.argmax()]
    t = pull + np.copysign(np.ptp(K) + abs(cubic), pull @ easy) * easy  # off any saddle
    for _ in range(_MOST_STEPS):
        t = t / np.hypot.reduce(t)
        across, cosines = frame_about(t)[:2], axes @ t
        field = pull + 2 * K * t + 2 * cubic * cosines**3 @ axes
        slopes = np.diag(2 * K) + 6 * cubic * (axes.T * cosines**2) @ axes
        curvatures, ways = np.linalg.eigh(t @ field * np.eye(2) - across @ slopes @ across.T)
        sizes = np.abs(curvatures) + _EXACT * np.abs(slopes).max()
        step = across @ field @ ways / sizes @ ways.T @ across
        if np.abs(step).max() < _EXACT:
            break
        t = t + step / max(1, 2 * np.abs(step).max())
    return t / np.hypot.reduce(t)


@lru_cache(maxsize=8)
def _steps_from_pole(panels: int, order: int, turns: int) -> tuple[Floats, Floats]:
    """Return the steps (3, n) from z to the points of a rule on the sphere, and their weights.

    Gauss's panels in 1 - cos(theta) shrink fourfold toward both poles.
    """
    edges = np.append(0, 4.0 ** np.arange(1 - panels, 1))
    nodes, weights = roots_legendre(order)
    drop = (edges[:-1, None] + np.outer(np.diff(edges), (nodes + 1) / 2)).ravel()
    sine, areas = np.sqrt(drop * (2 - drop)), np.outer(np.diff(edges), weights).ravel()
    drop, sine, areas = np.append(drop, 2 - drop), np.tile(sine, 2), np.tile(areas, 2)
    phi = 2 * np.pi * np.arange(turns) / turns
    steps = np.outer(sine, np.cos(phi)).ravel(), np.outer(sine, np.sin(phi)).ravel()
    return np.array([*steps, -drop.repeat(turns)]), areas.repeat(turns)


@cache
def _spin_matrices(S: float) -> np.ndarray:
    levels = S - np.arange(round(2 * S) + 1)
    up = np.diag(np.sqrt(S * (S + 1) - levels[1:] * (levels[1:] + 1)), 1)
    return np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(levels)])
