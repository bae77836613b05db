"""Cubic anisotropy, to first order: its curvature about the order's axis adds to the gap.

A site has the energy K_cubic R (x^2 y^2 + y^2 z^2 + z^2 x^2) in the direction (x, y, z), where R is
Callen and Callen's average of rank 4. R falls as m^4 toward Tc, where the term has no effect.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._model import Model
from ..._model.energy import Energy, frame_about
from ..equations.methods import METHODS

#: A share of the stiffness against turning. A torque this small tilts the spins by under 3 degrees.
SLIGHT = 0.05
_TRIAL_DIRECTIONS = 4000  # about 3 degrees apart
_COLD = 0.1  # Omega/S below which the recursion in the rank is stable upward
_HIGHEST_RANK = 36  # from which it is exact to rounding downward


class Curvature(NamedTuple):
    """Near the order's axis the term acts as K = axial K_cubic R/sigma^2, and so for K_split."""

    axial: float = 0.0
    split: float = 0.0


def rank_four(Omega: Floats, S: Floats, quantum: bool) -> Floats:
    """Return S^4 <P_4>, or the mean of Stevens's operator O_4^0 over 8, for a spin in a field.

    The averages of rank n obey R(n + 1) = L(n) R(n - 1) - (2n + 1) w R(n), with w = Omega + 1/2
    and L = (S + 1/2)^2 - n^2/4, or for a classical spin w = Omega and L = S^2.
    """
    w = Omega + quantum / 2

    def L(n: int) -> Floats:
        return np.maximum((S + 0.5) ** 2 - n**2 / 4, 0) if quantum else S**2

    warm, ratio, downward = np.maximum(w, _COLD * S), np.zeros_like(w), np.ones_like(w)
    for n in range(_HIGHEST_RANK, 0, -1):
        ratio = L(n) / ((2 * n + 1) * warm + ratio)  # R(n)/R(n - 1)
        if n <= 4:
            downward = downward * ratio

    cold = np.minimum(w, _COLD * S)
    magnetization = METHODS["qgf" if quantum else "cgf"].magnetization
    lower, upward = np.ones_like(w), S * magnetization(np.minimum(Omega / S, _COLD), S)
    for n in range(1, 4):
        lower, upward = upward, L(n) * lower - (2 * n + 1) * cold * upward
    return np.where(w < _COLD * S, upward, downward)


def about_an_axis(
    model: Model, signs: Floats, h: Floats, axes: list[Floats]
) -> tuple[Floats, bool, Curvature] | None:
    """Return a frame, whether its y is harder than its x, and the term's curvature in it.

    Its z is the first of `axes` that holds the order at T = 0 and on which no term exerts a
    torque, so that the order stays there as the terms fade at their own rates.
    """
    energy = Energy.of(model)
    quadratic, cubic = energy.anisotropy(signs, np.zeros(3)), energy.cubic.sum()
    pull = h * (signs @ (model.moment * model.concentration)) / 2

    def rigid_energy(u: Floats) -> Floats:
        return -np.vecdot(u, u @ quadratic) - cubic * (u**4).sum(axis=-1) / 2 - u @ pull

    lowest = rigid_energy(_all_directions()).min()
    for z in axes:
        across = frame_about(z)[:2]
        shape = (z**4).sum() * np.eye(2) - 3 * (across * z**2) @ across.T
        others = (z @ quadratic @ z + z @ pull / 2) * np.eye(2) - across @ quadratic @ across.T
        (soft, hard), turn = np.linalg.eigh(cubic * shape + others)
        torques = np.linalg.norm([across @ quadratic @ z, cubic * across @ z**3], axis=1)
        if torques.max() > SLIGHT * soft or rigid_energy(z) > lowest + SLIGHT**2 * soft:
            continue
        x = turn[:, 0] @ across
        along_x, along_y = np.diag(turn.T @ shape @ turn)
        biaxial = bool(hard - soft > SLIGHT * (hard + soft))
        split = (along_y - along_x) / 2 if biaxial else 0.0
        curvature = Curvature((along_x + along_y) / 2, split)
        return np.array([x, np.cross(z, x), z]) if biaxial else frame_about(z), biaxial, curvature
    return None


def share_of_stiffness(model: Model, signs: Floats, h: Floats) -> float:
    """Return the term's size over that of the field and the other anisotropy together."""
    energy = Energy.of(model)
    _, middle, easy = np.linalg.eigvalsh(energy.anisotropy(signs, np.zeros(3)))
    stiffness = easy - middle + np.hypot.reduce(h) * (model.moment @ model.concentration) / 4
    return np.abs(energy.cubic).sum() / stiffness if stiffness else np.inf


def _all_directions() -> Floats:
    """Return unit vectors on Fibonacci's spiral."""
    steps = np.arange(_TRIAL_DIRECTIONS) + 0.5
    z, phi = 1 - 2 * steps / _TRIAL_DIRECTIONS, np.pi * (1 + np.sqrt(5)) * steps
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(phi), np.sqrt(1 - z**2) * np.sin(phi), z])
