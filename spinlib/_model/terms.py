"""Each kind of term in the Hamiltonian, in one place.

A class is a kind: it names the arrays in which a `Model` stores it, and says how they scale with
the spin. An instance holds the constants for unit vectors, one for each site or bond, and gives the
energy and its derivatives. Spins have the shape (..., sites or bonds, 3). Only the derivatives
along the sphere mean anything, so a term may be continued off it in any way.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from .._checks import Floats
from .._printing import span

#: The attributes of a model, by name.
Stored = Mapping[str, Any]


class Term(ABC):
    """A part of the energy that is linear in its constants."""

    #: What messages call it.
    name: ClassVar[str]
    #: The model's arrays, each with the shape of one site's or bond's entry. Zeros mean absent.
    arrays: ClassVar[dict[str, tuple[int, ...]]]
    #: The power of each spin in it, and so the highest rank of its spherical harmonics.
    rank: ClassVar[int]

    def __init__(self, constants: Floats) -> None:
        self.constants = constants

    @classmethod
    def of(cls, stored: Stored) -> Self:
        """Return the term with a model's constants, which are for spins of length S."""
        (name,) = cls.arrays
        return cls(stored[name])

    @classmethod
    @abstractmethod
    def summary(cls, stored: Stored) -> list[str]:
        """Return its lines in the Hamiltonian of a printed model."""

    def times(self, factors: Floats) -> Self:
        """Return the term with a factor on each site or bond."""
        return type(self)((self.constants.T * factors).T)

    def size(self) -> Floats:
        """Return the largest constant of each site or bond."""
        return np.abs(self.constants).max(axis=tuple(range(1, self.constants.ndim)))

    @abstractmethod
    def bound(self) -> Floats:
        """Return a bound on the length of the field, in any state."""


class BondTerm(Term):
    """An energy of the spins a and b at the ends i and j of a bond."""

    @abstractmethod
    def energy(self, a: Floats, b: Floats) -> Floats:
        """Return that of each pair."""

    @abstractmethod
    def field(self, a: Floats, b: Floats) -> Floats:
        """Return -dE/da."""

    @abstractmethod
    def hessian(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Return d^2E/da da and d^2E/da db, each (bonds, 3, 3)."""


class SiteTerm(Term):
    """An energy of one spin s. But for `Zeeman`, it is even in s."""

    @abstractmethod
    def energy(self, s: Floats) -> Floats:
        """Return that of each site."""

    @abstractmethod
    def field(self, s: Floats) -> Floats:
        """Return -dE/ds."""

    @abstractmethod
    def hessian(self, s: Floats) -> Floats:
        """Return d^2E/ds ds, (sites, 3, 3)."""

    @abstractmethod
    def mean(self) -> Floats:
        """Return the average of the energy over all directions."""

    def turns(self) -> np.ndarray:
        """Return on which sites the energy depends on the direction."""
        return self.size() > 0

    def summed(self) -> Self:
        """Return the term of one site that stands for all, while they lie along one axis."""
        return type(self)(self.constants.sum(axis=0, keepdims=True))

    @classmethod
    def is_felt_by(cls, S: Floats) -> np.ndarray:
        """Whether a quantum spin S has operators of this rank, so that the term is no constant."""
        return np.round(2 * S) >= cls.rank

    @classmethod
    def coherent_share(cls, S: Floats) -> Floats:
        """Return the share of the classical cost of turning that a quantum spin S pays at T = 0."""
        return np.prod([1 - k / (2 * S) for k in range(cls.rank)], axis=0)


class Exchange(BondTerm):
    """E = -J a.b"""

    name, rank = "exchange", 1
    arrays: ClassVar = {"J": ()}

    @classmethod
    def summary(cls, stored: Stored) -> list[str]:
        return []  # every model has it

    def energy(self, a: Floats, b: Floats) -> Floats:
        return -self.constants * np.vecdot(a, b)

    def field(self, a: Floats, b: Floats) -> Floats:
        return self.constants[:, None] * b

    def hessian(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        mixed = -self.constants[:, None, None] * np.eye(3)
        return np.zeros_like(mixed), mixed

    def bound(self) -> Floats:
        return self.size()


class ExchangeTensor(BondTerm):
    """E = -a.J.b, whose antisymmetric part is the Dzyaloshinskii-Moriya interaction."""

    name, rank = "anisotropic exchange", 1
    arrays: ClassVar = {"J_tensor": (3, 3)}

    @classmethod
    def summary(cls, stored: Stored) -> list[str]:
        J = stored["J_tensor"]
        even, odd = np.abs(J + J.mT).max() / 2, np.abs(J - J.mT).max() / 2
        return [f"- 1/2 sum_ij S_i.J_tensor_ij.S_j: symmetric up to {even:.3g}, DMI {odd:.3g}"]

    def energy(self, a: Floats, b: Floats) -> Floats:
        return -np.vecdot(a, self.field(a, b))

    def field(self, a: Floats, b: Floats) -> Floats:
        return np.einsum("bxy,...by->...bx", self.constants, b)

    def hessian(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        return np.zeros_like(self.constants), -self.constants

    def bound(self) -> Floats:
        return _norms(self.constants)


class Quadratic(SiteTerm):
    """E = -s.K.s, where the model's K is the element zz, and adds to its K_tensor."""

    name, rank = "single-ion anisotropy", 2
    arrays: ClassVar = {"K": (), "K_tensor": (3, 3)}

    @classmethod
    def of(cls, stored: Stored) -> Self:
        return cls(stored["K_tensor"] + stored["K"][:, None, None] * np.diag([0.0, 0.0, 1.0]))

    @classmethod
    def summary(cls, stored: Stored) -> list[str]:
        largest = np.abs(stored["K_tensor"]).max()
        return [f"- sum_i S_i.K_tensor_i.S_i: up to {largest:.3g}"] if largest else []

    def energy(self, s: Floats) -> Floats:
        return -np.vecdot(s, self.field(s)) / 2

    def field(self, s: Floats) -> Floats:
        return 2 * np.einsum("nxy,...ny->...nx", self.constants, s)

    def hessian(self, s: Floats) -> Floats:
        return -2 * self.constants

    def mean(self) -> Floats:
        return -np.trace(self.constants, axis1=1, axis2=2) / 3

    def bound(self) -> Floats:
        return 2 * _norms(self.constants)

    def turns(self) -> np.ndarray:
        return np.ptp(np.linalg.eigvalsh(self.constants), axis=1) > 0


class Cubic(SiteTerm):
    """E = K (x^2 y^2 + y^2 z^2 + z^2 x^2), which on the sphere is K (1 - x^4 - y^4 - z^4)/2."""

    name, rank = "cubic anisotropy", 4
    arrays: ClassVar = {"K_cubic": ()}

    @classmethod
    def summary(cls, stored: Stored) -> list[str]:
        return [f"+ sum_i K_cubic_i (Sx^2 Sy^2 + cyclic): {span(stored['K_cubic'])}"]

    def energy(self, s: Floats) -> Floats:
        return self.constants * (1 - (s**4).sum(axis=-1)) / 2

    def field(self, s: Floats) -> Floats:
        return 2 * self.constants[:, None] * s**3

    def hessian(self, s: Floats) -> Floats:
        return -6 * self.constants[:, None, None] * s[:, None] ** 2 * np.eye(3)

    def mean(self) -> Floats:
        return self.constants / 5

    def bound(self) -> Floats:
        return 2 * self.size()


class Zeeman(SiteTerm):
    """E = -h.s. A field is an argument of the methods, and no part of a model."""

    name, rank = "field", 1
    arrays: ClassVar = {}

    @classmethod
    def summary(cls, stored: Stored) -> list[str]:
        return []

    def energy(self, s: Floats) -> Floats:
        return -np.vecdot(self.constants, s)

    def field(self, s: Floats) -> Floats:
        return np.broadcast_to(self.constants, s.shape)

    def hessian(self, s: Floats) -> Floats:
        return np.zeros((len(s), 3, 3))

    def mean(self) -> Floats:
        return np.zeros(len(self.constants))

    def bound(self) -> Floats:
        return np.hypot.reduce(self.constants, axis=1)


#: Every kind that a model can hold. Digests of stored models follow this order: add at the end.
KINDS: list[type[Term]] = [Exchange, ExchangeTensor, Quadratic, Cubic]
#: The kinds of second degree in the spins, which matrices can hold.
SECOND_DEGREE = (Exchange, ExchangeTensor, Quadratic)


def term_arrays(family: type = Term) -> dict[str, tuple[int, ...]]:
    """Return the names of a model's arrays for these kinds of term, and the shape of an entry."""
    kinds = [kind for kind in KINDS if issubclass(kind, family)]
    return {name: shape for kind in kinds for name, shape in kind.arrays.items()}


def along_and_across(tensors: Floats, axis: Floats) -> tuple[Floats, Floats]:
    """Return the element of tensors (..., 3, 3) along an axis, and their mean element across it."""
    across = np.tensordot(tensors, np.eye(3) - np.outer(axis, axis)) / 2
    return axis @ tensors @ axis, across


def off_axis(tensors: Floats, axis: Floats) -> Floats:
    """Return what tensors (..., 3, 3) have beyond diag(a, a, c) in a frame about the axis."""
    along, across = (part[..., None, None] for part in along_and_across(tensors, axis))
    return tensors - across * np.eye(3) - (along - across) * np.outer(axis, axis)


def _norms(tensors: Floats) -> Floats:
    """Return a bound on how much each tensor stretches a vector."""
    sizes = np.abs(tensors)
    return np.maximum(sizes.sum(axis=1).max(axis=1), sizes.sum(axis=2).max(axis=1))
