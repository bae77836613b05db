"""The primitive cell of a model, and the rotations that leave it unchanged.

An operation counts only if it maps sites and bonds onto ones with the same constants, so
using it never alters the model. It moves the sites and does not turn the spins.
Geometry merely proposes the candidates.
"""

from functools import lru_cache
from math import lcm
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._checks import Floats, Ints
from .bonds import row_keys
from .cells import taken
from .lattice import shortest_basis, small_steps, triangular_basis
from .model import Model
from .parameters import bond_arrays, further_terms, site_arrays

_SAME_CONSTANT = 1e-12  # relative: rounding only
_SAME_PLACE = 2e-3  # relative to the spacing of the sites
_SAME_SUM = 1e-9  # relative: the rounding of many bonds
_FIRST_TRIED = 16  # sites, on which most wrong operations fail
_SAME = np.eye(3, dtype=np.int64)

#: A number for each site, which a symmetry must keep too: the direction of its spin, say.
Colours = tuple[float, ...] | None


class Operation(NamedTuple):
    """Fractional coordinates x go to ``x @ rotation + translation``."""

    rotation: Ints
    translation: Floats
    sites: Ints  # the image of each site
    bonds: Ints  # the image of each bond

    def then(self, other: "Operation") -> "Operation":
        return Operation(
            self.rotation @ other.rotation,
            self.translation @ other.rotation + other.translation,
            other.sites[self.sites],
            other.bonds[self.bonds],
        )


class Primitive(NamedTuple):
    """A smaller cell that stands for a model, and where its sites and bonds went."""

    model: Model
    site_of: Ints
    bond_of: Ints  # -1 where bonds cancel, as those of an alloy's species may


def primitive(model: Model, colours: Colours = None) -> Primitive:
    """Reduce a model by the translations that leave it, and the sites' colours, unchanged."""
    return _primitive(model, colours)  # the cache would tell a default from the same value given


@lru_cache(maxsize=8)
def _primitive(model: Model, colours: Colours) -> Primitive:
    search, n = _Search(model, colours), len(model.S)
    # A few translations generate all, so only those are tried that lead to a new site.
    first, period = np.arange(n), 1  # the first of each site's copies
    for target in search.targets:
        if first[target] != first[search.pivot] and (found := search.onto(_SAME, target)):
            image, order = found.sites, 1
            while image[0] != 0:  # until the translation has gone round the cell
                first, image, order = np.minimum(first, first[image]), found.sites[image], order + 1
            period = lcm(period, order)
    sites, site_of = np.unique(first, return_inverse=True)
    copies = n // len(sites)
    shifts = np.vstack([np.eye(3), model.positions[site_of == 0] - model.positions[0]])
    vectors = np.round(period * shifts) * (copies // period)
    basis = triangular_basis(vectors.astype(np.int64)) / copies
    basis = shortest_basis(basis @ model.cell @ model.cell.T @ basis.T) @ basis

    positions = model.positions @ np.linalg.inv(basis)
    home = np.round(positions - positions[sites][site_of])
    i, j = model.bonds[:, 0], model.bonds[:, 1]
    offsets = np.round(model.bonds[:, 2:] @ np.linalg.inv(basis) + home[j] - home[i])
    bonds = np.column_stack([site_of[i], site_of[j], offsets]).astype(np.int64)
    _, first, bond_of = np.unique(row_keys(bonds), return_index=True, return_inverse=True)
    J = np.full(len(first), -np.inf)
    np.maximum.at(J, bond_of, model.J)  # copies agree to rounding; a reverse must agree exactly
    constants = taken(model, sites, first, J=J)
    cell = Model(basis @ model.cell, positions[sites], bonds[first], **constants)
    return Primitive(cell, site_of, bond_of)


def point_group(model: Model, colours: Colours = None) -> list[Operation]:
    """Return one symmetry operation for each rotation that has any."""
    metric = model.cell @ model.cell.T
    steps = small_steps(3)
    products = steps @ metric @ steps.T
    scale = np.sqrt(np.outer(np.diag(metric), np.diag(metric)))
    fits = np.abs(products[..., None, None] - metric) < _SAME_PLACE * scale
    a, b, c = (np.flatnonzero(np.diagonal(fits[..., axis, axis])) for axis in range(3))
    a, b, c = (index.ravel() for index in np.meshgrid(a, b, c))
    kept = fits[a, b, 0, 1] & fits[a, c, 0, 2] & fits[b, c, 1, 2]
    rotations = steps[np.column_stack([a, b, c])[kept]]
    same = _SAME, np.zeros(3), np.arange(len(model.S)), np.arange(len(model.J))
    group = {same[0].tobytes(): Operation(*same)}
    generators, search = [], _Search(model, colours)
    for rotation in rotations:
        if rotation.tobytes() in group:
            continue
        trials = (search.onto(rotation, target) for target in search.targets)
        if not (found := next(filter(None, trials), None)):
            continue
        generators.append(found)
        members = list(group.values())
        for member in members:  # products close the group, which searches with a tolerance may not
            for generator in generators:
                if (key := (member.rotation @ generator.rotation).tobytes()) not in group:
                    group[key] = member.then(generator)
                    members.append(group[key])
    return list(group.values())


class _Search:
    """Finds the operation that takes one site, of the rarest kind, onto another."""

    def __init__(self, model: Model, colours: Colours) -> None:
        self.model, self.kinds = model, _kinds(model, colours)
        self.pivot = np.bincount(self.kinds)[self.kinds].argmin()
        self.targets = np.flatnonzero(self.kinds == self.kinds[self.pivot]).tolist()
        self.reach = _SAME_PLACE * (abs(np.linalg.det(model.cell)) / len(model.S)) ** (1 / 3)
        # The kind is a fourth coordinate, which keeps unlike sites apart.
        points = np.column_stack([model.positions % 1 % 1, self.kinds])
        self.tree = KDTree(points, boxsize=[1, 1, 1, len(model.S)])

    def onto(self, rotation: Ints, target: int) -> Operation | None:
        model, n = self.model, len(self.kinds)
        translation = model.positions[target] - model.positions[self.pivot] @ rotation
        for own in np.arange(0, n, 1 + n // _FIRST_TRIED), np.arange(n):
            moved = model.positions[own] @ rotation + translation
            sites = self.tree.query(np.column_stack([moved, self.kinds[own]]))[1]
            # Sites given at one position are told apart by their number alone.
            sites = np.where(self._is_at(moved, own), own, sites)
            if not self._is_at(moved, sites).all():
                return None
        if sites[self.pivot] != target or np.bincount(sites).max() > 1:
            return None
        shift = np.round(moved - model.positions[sites]).astype(np.int64)
        i, j = model.bonds[:, 0], model.bonds[:, 1]
        offsets = model.bonds[:, 2:] @ rotation + shift[j] - shift[i]
        images = np.column_stack([sites[i], sites[j], offsets])
        order = np.argsort(row_keys(images))
        if np.array_equal(images[order], model.bonds) and _same_bonds(model, order):
            return Operation(rotation, translation, sites, np.argsort(order))
        return None

    def _is_at(self, points: Floats, sites: Ints) -> np.ndarray:
        apart = points - self.model.positions[sites]
        return np.linalg.norm((apart - np.round(apart)) @ self.model.cell, axis=1) < self.reach


def _kinds(model: Model, colours: Colours) -> Ints:
    """Number the sites so that those of one number have the same constants, and like bonds."""
    n, (i, j) = len(model.S), model.bonds[:, :2].T
    kinds = np.unique(colours or np.zeros(n), return_inverse=True)[1]

    def refined(values: np.ndarray, tolerance: float) -> Ints:
        order = np.lexsort((values, kinds))
        steps = (np.diff(values[order]) > tolerance) | (np.diff(kinds[order]) > 0)
        return np.append(0, np.cumsum(steps))[np.argsort(order)]

    for name in site_arrays():
        columns = vars(model)[name].reshape(n, -1).T
        for column in columns[np.ptp(columns, axis=1) > 0]:
            kinds = refined(column, _SAME_CONSTANT * np.abs(columns).max())
    sums = np.bincount(i, np.abs(model.J) * np.sqrt(2 + kinds[j]) + model.J / np.pi, n)
    return refined(sums, _SAME_SUM * sums.max())


def _same_bonds(model: Model, order: Ints) -> bool:
    """Whether the bonds in this order have the constants that they have in the model's."""
    if (np.abs(model.J[order] - model.J) > _SAME_CONSTANT * np.abs(model.J)).any():
        return False
    for name in set(bond_arrays()) & set(further_terms(model)):
        values = getattr(model, name)
        if np.abs(values[order] - values).max() > _SAME_CONSTANT * np.abs(values).max():
            return False
    return True
