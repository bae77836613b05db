"""A file's list of bonds: its tensors, and the two directions of each pair."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, Ints
from .._model.bonds import FARTHEST_OFFSET, connectivity, reverse
from .notes import Notes
from .text import Line, first, refuse_any

#: Values that should be equal may differ by this fraction of the largest J without a warning.
NOISE = 0.01
#: Anything below this fraction of the largest J is the rounding of floats.
ROUNDING = 1e-9


class Exchange(NamedTuple):
    """Bonds as a file lists them, in meV. Each has the coupling J + tensor."""

    bonds: Ints  # (b, 5)
    J: Floats
    tensors: Floats  # (b, 3, 3)
    lines: list[Line]

    def only(self, chosen: np.ndarray) -> "Exchange":
        """Return the bonds that a mask or a list of rows picks."""
        rows = np.arange(len(self.J))[chosen]
        lines = [self.lines[row] for row in rows.tolist()]
        return Exchange(self.bonds[rows], self.J[rows], self.tensors[rows], lines)

    def times(self, factor: ArrayLike) -> "Exchange":
        """Multiply the couplings by one number, or by one for each bond."""
        each = np.broadcast_to(factor, self.J.shape)
        return self._replace(J=self.J * each, tensors=self.tensors * each[:, None, None])

    def plus(self, other: "Exchange") -> "Exchange":
        """Add the couplings of another list, which may have other bonds."""
        both = Exchange(
            np.concatenate([self.bonds, other.bonds]),
            np.concatenate([self.J, other.J]),
            np.concatenate([self.tensors, other.tensors]),
            self.lines + other.lines,
        )
        number, firsts = groups(both.bonds)
        summed = both.only(firsts).times(0.0)
        np.add.at(summed.J, number, both.J)
        np.add.at(summed.tensors, number, both.tensors)
        return summed.only(np.argsort(firsts))

    def coupled(self) -> np.ndarray:
        """Which bonds have any energy."""
        return (self.J != 0) | self.tensors.any(axis=(1, 2))


def groups(rows: Ints) -> tuple[Ints, Ints]:
    """Number equal rows alike. Returns each row's number, and the first row with each number."""
    _, firsts, number = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return number.ravel(), firsts


def first_repeat(rows: Ints) -> tuple[int, int] | None:
    """Return the first row that equals an earlier one, and that earlier one."""
    number, firsts = groups(rows)
    row = first(firsts[number] != np.arange(len(rows)))
    return None if row is None else (row, firsts[number[row]])


def dimension(bonds: Ints) -> int:
    """The number of directions in which the bonds lead on without end."""
    both = np.unique(np.concatenate([bonds, reverse(bonds)]), axis=0)
    return connectivity(both, both[:, 0].max() + 1).dimension if len(both) else 0


def dmi_tensors(D: Floats) -> Floats:
    """Return the tensors T for which e_i.T.e_j is D.(e_i x e_j), (b, 3, 3)."""
    return np.cross(D[:, None], np.eye(3))


def split_tensors(tensors: Floats) -> tuple[Floats, Floats]:
    """Return a third of the trace of (b, 3, 3) tensors, and the rest unless it is rounding."""
    J = np.trace(tensors, axis1=1, axis2=2) / 3
    rest = tensors - J[:, None, None] * np.eye(3)
    return J, rest * (np.abs(rest).max(initial=0) > ROUNDING * np.abs(J).max(initial=0))


def parts_of(rest: Floats, lines: list[Line]) -> list[tuple[Line, str]]:
    """Name the antisymmetric and the symmetric part of traceless tensors, with their sizes."""
    odd = (rest - rest.mT) / 2
    named = []
    for part, name in (
        (odd, "the DMI"),
        (rest - odd, "the anisotropic part of the exchange tensors"),
    ):
        size = np.abs(part).max(axis=(1, 2), initial=0)
        if size.max(initial=0) > ROUNDING * np.abs(rest).max(initial=0):
            named.append((lines[size.argmax()], f"{name} (up to {size.max():.3g} meV)"))
    return named


def symmetric(exchange: Exchange, program: str, one_way: bool, notes: Notes) -> Exchange:
    """Give each bond the mean of itself and its reverse, which is all that the energy sees."""
    bonds, J, _, lines = exchange
    refuse_any(is_on_site(bonds) & (J != 0), lines, "this bond joins a site to itself")
    require_within_reach(bonds[:, 2:], lines)
    if repeat := first_repeat(bonds):
        row, earlier = repeat
        raise lines[row].error(f"this bond repeats line {lines[earlier].number}: keep one of them")
    back = _rows_of_reverses(bonds)
    if (alone := back >= len(J)).any():
        if alone.all() or not one_way:
            _refuse_missing_reverse(exchange, alone, program)
        missing = exchange.only(alone).times(0.0)
        exchange = exchange.plus(missing._replace(bonds=reverse(missing.bonds)))
        back = _rows_of_reverses(exchange.bonds)

    bonds, J, tensors, lines = exchange
    unequal = np.abs(J - J[back]) + np.abs(tensors - tensors[back].mT).max(axis=(1, 2))
    largest = np.abs(J).max()
    if unequal.max() > ROUNDING * largest:
        text = f"J_ij and J_ji differ by up to {unequal.max():.2g} meV: took their means"
        notes.warn(lines[unequal.argmax()], text, serious=unequal.max() > NOISE * largest)
    tensors = (tensors + tensors[back].mT) / 2
    tensors[is_on_site(bonds)] = 0  # a spin is not its own neighbour
    return Exchange(bonds, (J + J[back]) / 2, tensors, lines)


def is_on_site(bonds: Ints) -> np.ndarray:
    """Which bonds lead from a site to itself in the same cell."""
    return (bonds[:, 0] == bonds[:, 1]) & ~bonds[:, 2:].any(axis=1)


def require_within_reach(steps: np.ndarray, lines: list[Line]) -> None:
    """Refuse a line whose row of steps, in cells, is longer than a model can hold."""
    too_far = (np.abs(steps) > FARTHEST_OFFSET).any(axis=1)
    refuse_any(too_far, lines, f"this bond spans over {FARTHEST_OFFSET} cells")


def _refuse_missing_reverse(exchange: Exchange, alone: np.ndarray, program: str) -> None:
    if (b := first(alone & (exchange.J != 0))) is None:
        return
    cause = "is the file truncated?"
    if alone.all():
        cause = (
            f"no bond has: {program} needs each pair in both directions, and a list with "
            "one direction only is out by a factor 2"
        )
    offset = tuple(exchange.bonds[b, 2:].tolist())
    raise exchange.lines[b].error(f"the bond with cell offset {offset} has no reverse; {cause}")


def _rows_of_reverses(bonds: Ints) -> Ints:
    """Return the row that holds the reverse of each bond: past the end if none does."""
    number, firsts = groups(np.concatenate([bonds, reverse(bonds)]))
    return firsts[number[len(bonds) :]]
