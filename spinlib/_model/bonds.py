"""Bond lists: their canonical form, and how they connect the sites."""

from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, Ints, finite
from .lattice import triangular_basis

FARTHEST_OFFSET = 1000  # cells; keeps `row_keys` within 64 bits
_ROUNDING = 1e-12


def reverse(bonds: Ints) -> Ints:
    """Return the same bonds, each seen from its other end."""
    return np.column_stack([bonds[:, 1], bonds[:, 0], -bonds[:, 2:]])


def seen_from_other_end(constants: Floats) -> Floats:
    """Return the constants of the reversed bonds: numbers stay, and tensors are transposed."""
    return constants.mT if constants.ndim == 3 else constants


def vectors_of(bonds: Ints, positions: Floats, cell: Floats) -> Floats:
    """Return the Cartesian vector from site i to site j of each bond, (b, 3)."""
    return (positions[bonds[:, 1]] + bonds[:, 2:] - positions[bonds[:, 0]]) @ cell


def row_keys(rows: Ints) -> Ints:
    """Return integers that are equal for equal rows, and sort as the rows do."""
    if not len(rows):
        return np.zeros(0, dtype=np.int64)
    shifted = rows - rows.min(axis=0)
    return np.ravel_multi_index(tuple(shifted.T), tuple(shifted.max(axis=0) + 1)).astype(np.int64)


def bond_rows(bonds: ArrayLike, n_sites: int) -> Ints:
    """Return a list of bonds as integers (b, 5), having checked each row."""
    given = finite("bonds", bonds)
    given = np.atleast_2d(given) if given.size else given.reshape(0, 5)
    if given.shape[1:] != (5,) or (given != np.round(given)).any():
        raise ValueError(f"bonds (shape {given.shape}) must be rows of five integers: i, j, offset")
    sites, offsets = given[:, :2], given[:, 2:]
    for wrong, cause in (
        (((sites < 0) | (sites >= n_sites)).any(axis=1), f"needs sites from 0 to {n_sites - 1}"),
        ((np.abs(offsets) > FARTHEST_OFFSET).any(axis=1), f"spans over {FARTHEST_OFFSET} cells"),
        ((sites[:, 0] == sites[:, 1]) & ~offsets.any(axis=1), "joins a spin to itself"),
    ):
        if wrong.any():
            raise ValueError(f"bond {[int(x) for x in given[wrong][0]]} {cause}")
    return given.astype(np.int64)


def both_directions(
    bonds: ArrayLike, J: ArrayLike, J_tensor: ArrayLike | None, n_sites: int
) -> tuple[Ints, Floats, Floats]:
    """Validate a bond list, add missing reverses, drop zeros and sort."""
    listed, J = bond_rows(bonds, n_sites), finite("J", J)
    if J.shape not in ((), (len(listed),)):
        raise ValueError(f"J has shape {J.shape}: give one number, or {len(listed)} (one per bond)")
    J = np.full(len(listed), J)
    _, where, repeats = np.unique(row_keys(listed), return_index=True, return_counts=True)
    if (repeats > 1).any():
        raise ValueError(f"bond {listed[where[repeats > 1][0]].tolist()} is listed twice")

    rows, values = np.concatenate([listed, reverse(listed)]), np.concatenate([J, J])
    _, first, same = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    unequal = np.abs(values - values[first][same])
    for b in np.flatnonzero(unequal > _ROUNDING * np.abs(values).max(initial=0))[:1]:
        raise ValueError(
            f"bond {rows[b].tolist()} has J = {values[first][same][b]} but its reverse has "
            f"J = {values[b]}: the two must be equal"
        )
    if unequal.any():  # by rounding; both directions get the mean
        mean = np.bincount(same, values) / np.bincount(same)
        values = mean[same]
    if J_tensor is None:
        kept = first[values[first] != 0]
        return rows[kept], values[kept], np.broadcast_to(0.0, (len(kept), 3, 3))

    tensors = finite("J_tensor", J_tensor)
    if tensors.shape not in ((3, 3), (len(listed), 3, 3)):
        raise ValueError(
            f"J_tensor has shape {tensors.shape}: give (3, 3), or {(len(listed), 3, 3)} for the "
            "bonds as they are listed"
        )
    tensors = np.broadcast_to(tensors, (len(listed), 3, 3))
    tensors = np.concatenate([tensors, tensors.mT])
    unequal = np.abs(tensors - tensors[first][same]).max(axis=(1, 2), initial=0)
    for b in np.flatnonzero(unequal > _ROUNDING * np.abs(tensors).max(initial=0))[:1]:
        raise ValueError(
            f"J_tensor of bond {rows[b].tolist()} is not the transpose of that of its reverse: "
            "the Dzyaloshinskii-Moriya part changes sign when a bond is reversed"
        )
    # Sorted bonds and their sorted reverses pair off, so this makes the transposes exact.
    rows, values, tensors = rows[first], values[first], tensors[first]
    tensors = (tensors + tensors[np.argsort(row_keys(reverse(rows)))].mT) / 2
    kept = (values != 0) | tensors.any(axis=(1, 2))
    return rows[kept], values[kept], tensors[kept]


def find_rows(rows: Ints, wanted: Ints) -> Ints:
    """Return where each wanted row is among the sorted `rows`, or -1."""
    if not len(rows):
        return np.full(len(wanted), -1)
    keys, sought = np.split(row_keys(np.concatenate([rows, wanted])), [len(rows)])
    place = np.minimum(np.searchsorted(keys, sought), len(rows) - 1)
    return np.where(keys[place] == sought, place, -1)


class Connectivity(NamedTuple):
    """How a bond list holds the sites together."""

    component: Ints  # (n,) the lowest site that each site is connected to
    loops: Ints  # (b, 3) cell offset of each bond, with every site moved next to its component
    dimension: int  # of the most extended component

    @property
    def extended(self) -> np.ndarray:
        """Along which lattice vectors the bonds lead on, (3,)."""
        return self.loops.any(axis=0)

    def pieces_in_box(self, bonds: Ints, cells: tuple[int, ...]) -> int:
        """Count the separate magnets in a periodic box. A spin without bonds is not one."""
        owner, pieces = self.component[bonds[:, 0]], 0
        for root in np.unique(owner):
            joined = triangular_basis(np.vstack([self.loops[owner == root], np.diag(cells)]))
            pieces += prod(np.diag(joined).tolist())
        return pieces


def connectivity(bonds: Ints, n_sites: int) -> Connectivity:
    """Walk a spanning tree: every other bond then closes a loop through the lattice."""
    component = np.full(n_sites, -1, dtype=np.int64)
    shift = np.zeros((n_sites, 3), dtype=np.int64)
    starts = np.searchsorted(bonds[:, 0], np.arange(n_sites + 1))
    for root in range(n_sites):
        if component[root] >= 0:
            continue
        component[root] = root
        reached = [root]
        for site in reached:
            own = bonds[starts[site] : starts[site + 1]]
            own = own[component[own[:, 1]] < 0]
            own = own[np.argsort(np.abs(own[:, 2:]).sum(axis=1), kind="stable")]
            new, nearest = np.unique(own[:, 1], return_index=True)
            component[new], shift[new] = root, shift[site] + own[nearest, 2:]
            reached.extend(new)
    loops = shift[bonds[:, 0]] + bonds[:, 2:] - shift[bonds[:, 1]]
    owner = component[bonds[:, 0]]
    ranks = [np.linalg.matrix_rank(loops[owner == root]) for root in np.unique(owner)]
    component.flags.writeable = loops.flags.writeable = False  # a model keeps them
    return Connectivity(component, loops, int(max(ranks, default=0)))
