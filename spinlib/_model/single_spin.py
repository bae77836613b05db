"""One spin in a field: its moment, its averages of higher rank, and the terms that it feels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from .model import Model
from .parameters import kinds_in
from .terms import Quadratic, SiteTerm

#: E/kT beyond which the exponential would overflow.
FROZEN = 700.0
_SMALL = (
    2.0  # up to here the continued fraction is exact to rounding, and beyond it nothing cancels
)
_SMALLEST_OMEGA = 1e-300  # stands in for 0, where the spin is saturated
_COLD = 0.1  # Omega/S below which the recursion in the rank is stable upward
_HIGHEST_RANK = 36  # from which it is exact to rounding downward


def bose(x: Floats) -> Floats:
    """Return 1/(exp(x) - 1) for x > 0, without overflow."""
    return 1 / np.expm1(np.minimum(x, FROZEN))


def langevin(x: Floats) -> Floats:
    """Return coth x - 1/x for x >= 0, which may be infinite."""
    small, large = np.minimum(x, _SMALL), np.maximum(x, _SMALL)
    square = small**2
    tail = np.full_like(square, 25.0)
    for odd in range(23, 1, -2):  # Lambert's continued fraction
        tail = odd + square / tail
    return np.where(x < _SMALL, small / tail, 1 - 1 / large + 2 * bose(2 * large))


def brillouin(x: Floats, S: Floats) -> Floats:
    """Return <Sz>/S of a quantum spin whose levels are x kT apart: B_S(S x)."""
    states = 2 * S + 1
    hot = (states * langevin(states * x / 2) - langevin(x / 2)) / (2 * S)
    large = np.maximum(x, _SMALL / states)
    cold = 1 - (bose(large) - states * bose(states * large)) / S
    return np.where(states * x < 2 * _SMALL, hot, cold)


def average_of_rank(rank: int, Omega: Floats, S: Floats, quantum: bool) -> Floats:
    """Return S^l <P_l(cos theta)>, or the mean of the Stevens operator that has this limit.

    The spin is in the field in which its precession holds Omega quanta. The averages obey
    R(l + 1) = L(l) R(l - 1) - (2l + 1) w R(l), with w = Omega + 1/2 and L = (S + 1/2)^2 - l^2/4,
    or for a classical spin w = Omega and L = S^2 (Callen and Callen, 1966).
    """
    w = Omega + 0.5 if quantum else Omega

    def L(n: int) -> Floats:
        return np.maximum((S + 0.5) ** 2 - n**2 / 4, 0) if quantum else S**2

    warm, ratio, downward = np.maximum(w, _COLD * S), np.zeros_like(w), np.ones_like(w)
    for n in range(_HIGHEST_RANK, 0, -1):
        ratio = L(n) / ((2 * n + 1) * warm + ratio)  # R(n)/R(n - 1)
        if n <= rank:
            downward = downward * ratio

    few = np.clip(Omega, _SMALLEST_OMEGA, _COLD * S)
    m = brillouin(np.log1p(1 / few), S) if quantum else langevin(S / few)
    cold, lower, upward = np.minimum(w, _COLD * S), np.ones_like(w), S * m
    for n in range(1, rank):
        lower, upward = upward, L(n) * lower - (2 * n + 1) * cold * upward
    return np.where(w < _COLD * S, upward, downward)


def with_quantum_K(model: Model) -> Model:
    """Return the model whose quantum spins cost as much energy to turn as its classical ones."""
    if not model.classical_K:
        return model

    def gain(kind: type[SiteTerm]) -> Floats:
        turns = kind.of(vars(model)).turns()
        if (turns & (kind.rank > 2 * model.S)).any():
            cure = "K=0" if kind is Quadratic else 'terms="isotropic"'
            raise ValueError(
                f"a quantum spin S = {model.S[turns].min():g} cannot have the file's {kind.name}: "
                f"take classical spins or a larger S=, or read the file with {cure}"
            )
        return 1 / np.where(turns, kind.coherent_share(model.S), 1.0)

    return model.replace(**scaled_ions(model, gain), classical_K=False)


def scaled_ions(model: Model, factors: Callable[[type[SiteTerm]], Floats]) -> dict[str, Floats]:
    """Return the arrays of the single-ion terms, times a factor for each kind and site."""
    scaled: dict[str, Floats] = {}
    for kind in kinds_in(model):
        if issubclass(kind, SiteTerm):
            scaled |= {name: (getattr(model, name).T * factors(kind)).T for name in kind.arrays}
    return scaled


def nearest_spin(moment: ArrayLike) -> Floats:
    """Return the quantum spin closest to each moment (in Bohr magnetons) at g = 2."""
    return np.maximum(np.floor(np.asarray(moment, dtype=float) + 0.5), 1.0) / 2


def as_felt(model: Model) -> Model:
    """Return the classical model whose spins cost as much energy to turn as the quantum ones."""
    return model.replace(**scaled_ions(model, lambda kind: kind.coherent_share(model.S)))


def without_constants(model: Model, lowest_rank: int = 2) -> Model:
    """Drop the single-ion terms, from this rank up, that a site's quantum spin does not feel."""
    kept = scaled_ions(model, lambda kind: kind.is_felt_by(model.S) | (kind.rank < lowest_rank))
    if all(np.array_equal(values, getattr(model, name)) for name, values in kept.items()):
        return model
    return model.replace(**kept)
