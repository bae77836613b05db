"""A model reduced to what differs: one value per orbit of equivalent sites or bonds."""

from functools import cached_property
from itertools import combinations

import numpy as np

from ..._checks import Floats, Ints
from ..._model import Model
from ..._model.bonds import connectivity, reverse, row_keys
from ..._model.cells import cell_origins, doubling_basis, supercell
from ..._model.lattice import is_integer, shortest_basis, small_steps, triangular_basis
from ..._model.parameters import bond_vectors, zeeman_factors
from ..._model.stability import curvature, exchange_matrix
from ..._model.symmetry import Operation, Primitive, point_group, primitive, translations

_MOST_SITES = 200
_LONG_LIST = 5000  # bonds
_SOFT = 1e-9  # of the exchange energy


class Orbits:
    """The primitive cell of a twin (see `magnet`), sorted by its symmetry.

    Wave vectors are written as d numbers q, where d is the model's dimension, so that a bond's
    phase is 2 pi offset.q and the Brillouin zone is the cube |q_a| <= 1/2.

    Attributes
    ----------
    cell : the model on its primitive cell
    site_of, bond_of : where the original model's sites and bonds are in `cell`
    site_orbit, bond_orbit : the orbit of each site and bond of `cell`
    S, K, K_split, K_cubic, signs, zeeman, concentration, sites_in : one value per site orbit
    J, P, J_split, D, ends, bonds_in, strength : one value per bond orbit; `ends` are two site
        orbits, and `strength` is the orbit's share of the exchange energy
    sense : +1 for a bond that runs as its orbit's D is given, -1 for a reverse, 0 if both
    stiff : whether exchange alone makes long waves cost energy; if not, see `soft_direction`
    basis : (d, 3) the lattice that the bonds span, in the lattice vectors of `cell`
    offsets : (bonds, d) each bond's offset in that lattice
    rotations : (operations, d, d) the matrices that turn q into an equivalent one
    digits : those to which zone averages are taken
    scale : a typical spin-wave energy at T = 0
    metric : (d, d) the lowest branch is q.metric.q near q = 0
    """

    def __init__(
        self,
        model: Model,
        signs: tuple[float, ...] | None,
        cells: tuple[int, int, int] | None,
        accuracy: float | None,
    ) -> None:
        self.cell, self.site_of, self.bond_of = primitive(model, signs)
        cell, n = self.cell, len(self.cell.S)
        if n > _MOST_SITES:
            raise ValueError(f"the primitive cell has {n} sites: the theory takes {_MOST_SITES}")
        component, loops, self.dimension = connectivity(cell.bonds, n)
        for apart in np.flatnonzero(component[self.site_of])[:1]:
            raise ValueError(
                f"no chain of bonds joins sites 0 and {apart}, so they belong to independent "
                "magnets: make a model of each"
            )
        self._exact = cells is not None
        self.site_signs = np.ones(n)
        self.site_signs[self.site_of] = signs or 1.0
        pull = np.abs(cell.J) + (np.abs(cell.J_tensor[:, 2, 2]) if cell.J_tensor.any() else 0)
        exchange = pull @ cell.S[cell.bonds[:, 1]] / n
        self.scale = float(exchange or np.abs(cell.K * cell.S).max() or 1.0)
        stiffness = self._stiffness(triangular_basis(loops))
        group = self._symmetry(fold=cells is None and self.stiff)
        if self.cell is not cell:
            cell, loops = self.cell, connectivity(self.cell.bonds, len(self.cell.S)).loops
        if cells is not None:
            box = (np.array(cells)[:, None] * model.cell) @ np.linalg.inv(cell.cell)
            group = [op for op in group if is_integer(box @ op.rotation @ np.linalg.inv(box))]

        sites, self.site_orbit, self.sites_in = _orbits([op.sites for op in group])
        self.S, self.signs = cell.S[sites], self.site_signs[sites]
        self.K, self.K_split = cell.K[sites], cell.K_tensor[sites, 0, 0]
        self.K_cubic = cell.K_cubic[sites]
        self.zeeman, self.concentration = zeeman_factors(cell)[sites], cell.concentration[sites]

        backwards = np.argsort(row_keys(reverse(cell.bonds)))
        forwards = np.min([op.bonds for op in group], axis=0)
        bonds, self.bond_orbit, self.bonds_in = _orbits([forwards, forwards[backwards]])
        self.sense = np.sign(forwards[backwards] - forwards)
        self.J, self.ends = cell.J[bonds], self.site_orbit[cell.bonds[bonds, :2]].T
        tensors = cell.J_tensor[bonds]
        self.P, self.J_split, self.D = tensors[:, 2, 2], tensors[:, 0, 0], tensors[:, 0, 1]
        self.chiral = bool(self.D.any())
        strength = (np.abs(self.J) + np.abs(self.P) + np.abs(self.D)) * self.bonds_in
        self.strength: Floats = strength / (strength.sum() or 1.0)
        self.digits = self._affordable_digits() if accuracy is None else -np.log10(accuracy)

        rotations = np.array([sign * op.rotation for op in group for sign in (1, -1)])
        self._choose_basis(triangular_basis(loops), rotations, stiffness)
        self.offsets = np.round(loops @ np.linalg.pinv(self.basis)).astype(np.int64)

    @cached_property
    def significant_bonds(self) -> Ints:
        """The bonds that change a zone average by more than a fraction of its accuracy.

        Each offset costs a term at every wave vector, and an ab-initio list may end in thousands
        that are noise. They add up at random, unless their sum or the stiffness says otherwise.
        """
        cell, everything = self.cell, np.arange(len(self.cell.J))
        if self._exact or len(everything) < _LONG_LIST or cell.J_tensor.any():
            return everything
        lengths = np.linalg.norm(bond_vectors(cell), axis=1)
        reach = np.round(np.bincount(self.bond_orbit, lengths) / self.bonds_in, 6)
        inward = np.argsort(-reach)
        sums = np.cumsum((self.J * self.bonds_in)[inward])
        noise = np.sqrt(np.cumsum((self.J * self.bonds_in)[inward] ** 2))
        matters = np.abs(sums) + noise > 0.3 * 10**-self.digits * np.abs(cell.J).sum()
        near = (reach <= reach[inward][matters.argmax()])[self.bond_orbit]
        ones = np.ones(len(cell.S))
        whole, cut = (curvature(cell, cell.S, J, 0 * ones, ones) for J in (cell.J, cell.J * near))
        changes = np.linalg.eigvals(np.linalg.pinv(whole) @ (whole - cut))
        return everything[near] if np.abs(changes).max() < 0.01 else everything

    @cached_property
    def own_cell(self) -> Primitive:
        """The cell with its sites and bonds mapped onto themselves."""
        return Primitive(self.cell, np.arange(len(self.cell.S)), np.arange(len(self.cell.J)))

    def neighbour_sum(self, on_bonds: Floats, on_sites: Floats) -> Floats:
        """Return sum_j J_ij sigma_j on each site orbit, for a batch of values on the orbits."""
        weighted = on_sites * self.concentration
        (i, j), (to_i, to_j) = self.ends, self._from_bonds
        return (on_bonds * weighted[:, j]) @ to_i + (on_bonds * weighted[:, i]) @ to_j

    @cached_property
    def _from_bonds(self) -> Floats:
        """How many bonds of each orbit a site has at either end of it, (2, bonds, sites)."""
        member = self.ends[..., None] == np.arange(len(self.S))
        return member * self.bonds_in[:, None] / (2 * self.sites_in)

    def _stiffness(self, basis: Ints) -> Floats:
        """Return the curvature that shapes the zone, and note whether exchange alone gives one."""
        cell, n = self.cell, len(self.cell.S)
        sigma = cell.S * cell.concentration
        stiffness = curvature(cell, sigma, cell.J, np.zeros(n), np.ones(n))
        to_cartesian = 2 * np.pi * np.linalg.pinv(basis @ cell.cell)
        values, axes = np.linalg.eigh(to_cartesian.T @ stiffness @ to_cartesian)
        self.stiff = bool(values.min(initial=np.inf) >= 1e-12 * self.scale)
        if self.stiff:
            return stiffness
        self.soft_direction: Floats = to_cartesian @ axes[:, 0]
        pull = np.abs(cell.J) + np.abs(cell.J_tensor).max(axis=(1, 2))
        return curvature(cell, sigma, pull, np.zeros(n), np.ones(n))

    def _symmetry(self, fold: bool) -> list[Operation]:
        """Return the operations, on a cell enlarged if need be so that only k = 0 is soft.

        The zone rule resolves one soft point. Type-II order on fcc, as in NiO, has four.
        """
        cell, soft = self.cell, np.empty((0, 3))
        if fold and (cell.J < 0).any():
            q = np.indices((2, 2, 2)).reshape(3, -1).T[1:] / 2
            q = q[~(q * ~np.any(connectivity(cell.bonds, len(cell.S)).loops, axis=0)).any(axis=1)]
            k = 2 * np.pi * q @ np.linalg.inv(cell.cell).T
            lowest = np.linalg.eigvalsh(exchange_matrix(cell, k, cell.S, cell.J))[:, 0]
            soft = q[np.abs(lowest) < _SOFT * self.scale]
        if not len(soft):
            return point_group(cell, tuple(self.site_signs))
        basis = doubling_basis(soft)
        basis = shortest_basis(basis @ cell.cell @ cell.cell.T @ basis.T) @ basis
        self.cell = supercell(cell, basis)
        # The first copy of the old cell keeps its sites' numbers, but its bonds are sorted anew.
        first = self.cell.bonds[:, 0] < len(cell.S)
        old = self.cell.bonds[first]
        copy, old[:, 1] = np.divmod(self.cell.bonds[first, 1], len(cell.S))
        old[:, 2:] = self.cell.bonds[first, 2:] @ basis + cell_origins(basis)[copy]
        self.bond_of = np.argsort(row_keys(old))[self.bond_of]
        self.site_signs = np.resize(self.site_signs, len(self.cell.S))
        colours = tuple(self.site_signs)
        shifts = translations(self.cell, colours)
        return [op.then(shift) for op in point_group(self.cell, colours) for shift in shifts]

    def _affordable_digits(self) -> float:
        """Fewer where each wave vector costs more."""
        cost = len(self.site_orbit) ** 3 * max(len(self.J), 1)
        spare = 2 * (3 - self.dimension)
        return float(np.floor(np.clip(11 - 3 * np.log10(cost) + spare, 4 + spare, 11)))

    def _choose_basis(self, basis: Ints, rotations: Ints, stiffness: Floats) -> None:
        """Shape the zone so that the dip at q = 0 is round, and keep the most symmetry."""
        d = self.dimension
        to_cartesian = 2 * np.pi * np.linalg.pinv(basis @ self.cell.cell)
        metric = to_cartesian.T @ stiffness @ to_cartesian
        short = shortest_basis(metric)
        steps = small_steps(d)[: 3**d // 2] @ short
        lengths = np.einsum("sa,ab,sb->s", steps, metric, steps)
        picks = np.array(list(combinations(range(len(steps)), d)), dtype=np.int64)
        as_short = lengths[picks].sum(axis=1) <= np.trace(short @ metric @ short.T) * (1 + 1e-9)
        zones = steps[picks[as_short]]
        zones = zones[np.abs(np.abs(np.linalg.det(zones)) - 1) < 0.1]

        bases = np.round(np.linalg.inv(zones).transpose(0, 2, 1) @ basis)
        inverses = np.linalg.pinv(basis) @ zones.transpose(0, 2, 1)
        turned = np.round(bases[:, None] @ rotations @ inverses[:, None])
        best = keeps_cube(turned).sum(axis=1).argmax()
        self.basis, self.rotations = bases[best].astype(np.int64), turned[best].astype(np.int64)
        self.metric: Floats = zones[best] @ metric @ zones[best].T


def keeps_cube(rotations: np.ndarray) -> np.ndarray:
    """Whether each matrix only permutes and reflects the axes."""
    return (np.abs(rotations).sum(axis=-1) == 1).all(axis=-1)


def _orbits(images: list[Ints]) -> tuple[Ints, Ints, Ints]:
    """Return a member of each orbit, the orbit of each item, and the orbits' sizes."""
    return np.unique(np.min(images, axis=0), return_inverse=True, return_counts=True)
