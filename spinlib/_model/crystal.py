"""Models built from a crystal structure and one exchange constant per shell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, Ints, choice, finite, positive
from .model import Model, geometry, nearest_spin, per_site, site_labels

Shells = ArrayLike | Mapping[tuple[str, str], ArrayLike]

_CUBIC_SITES = {
    "sc": [(0.0, 0.0, 0.0)],
    "bcc": [(0.0, 0.0, 0.0), (0.5, 0.5, 0.5)],
    "fcc": [(0.0, 0.0, 0.0), (0.0, 0.5, 0.5), (0.5, 0.0, 0.5), (0.5, 0.5, 0.0)],
}
_SAME_DISTANCE = 1e-4  # relative: 0.3333 for 1/3 does not split a shell
_MOST_CANDIDATES = 2e7


def ferromagnet(
    lattice: str,
    J: ArrayLike = 1.0,
    K: float = 0.0,
    S: float = 1.0,
    a: float = 1.0,
    *,
    moment: float | None = None,
    pairs: str = "once",
    unit_vectors: bool = False,
) -> Model:
    """Build a cubic lattice of equal spins, on its cubic cell.

    Parameters
    ----------
    lattice : {"sc", "bcc", "fcc"}
    J : float or sequence of float
        Exchange energy of the nearest neighbours, or of each shell in order of distance.
    K, S, moment : float
        Anisotropy energy, spin length and moment in Bohr magnetons, as in `Model`.
    a : float
        Edge of the cubic cell.
    pairs, unit_vectors
        The convention in which J and K are given, as in `crystal`.
    """
    sites = _CUBIC_SITES[choice("lattice", lattice, _CUBIC_SITES)]
    cell = positive("a", a) * np.eye(3)
    return crystal(cell, sites, J, K=K, S=S, moment=moment, pairs=pairs, unit_vectors=unit_vectors)


def crystal(
    cell: ArrayLike,
    positions: ArrayLike,
    J: Shells,
    *,
    K: ArrayLike = 0.0,
    S: ArrayLike = 1.0,
    moment: ArrayLike | None = None,
    labels: Sequence[str] | None = None,
    periodic: Sequence[bool] = (True, True, True),
    pairs: str = "once",
    unit_vectors: bool = False,
) -> Model:
    """Build a model on any cell from one exchange constant per shell of neighbours.

    Parameters
    ----------
    cell : (3, 3) array_like
        Lattice vectors, one to a row.
    positions : (n, 3) array_like
        The sites, in fractions of the lattice vectors.
    J : float, sequence of float, or dict
        Exchange energy of each shell in order of distance. A dict such as
        ``{("Fe", "Co"): [25.0], ("Fe", "Fe"): [3.0, 1.5]}`` counts the shells of each pair of
        labels separately.
    K, S, moment, labels
        One value, or one per site, as in `Model`.
    periodic : three bool
        Whether bonds cross the cell along each lattice vector.
    pairs : {"once", "twice"}
        "twice" if the source sums ``-J S_i.S_j`` over all i != j, without the 1/2.
    unit_vectors : bool
        True if the source's J and K multiply unit vectors instead of spins of length S.
    """
    cell, positions = geometry(cell, positions)
    n = len(positions)
    S, K = per_site("S", S, n, above_zero=True), per_site("K", K, n)
    names = np.array(site_labels(labels, n))
    if np.shape(periodic) != (3,):
        raise ValueError(f"periodic = {periodic!r} must be three of True or False")
    found = [
        _shell_bonds(cell, positions, np.array(periodic, dtype=bool), partners, values)
        for partners, values in _partners(J, names)
    ]
    bonds, values = (np.concatenate(part) for part in zip(*found, strict=True))
    if choice("pairs", pairs, ("once", "twice")) == "twice":
        values = 2 * values
    if unit_vectors:
        values, K = values / (S[bonds[:, 0]] * S[bonds[:, 1]]), K / S**2
    return Model(cell, positions, bonds, values, S=S, K=K, moment=moment, labels=labels)


def from_ase(atoms: Any, J: Shells, **options: Any) -> Model:  # noqa: ANN401
    """Build a model from an ASE ``Atoms`` object, without importing ASE.

    The cell, the periodic directions and the chemical symbols (as labels) come from `atoms`. If it
    has initial magnetic moments, the atoms with a moment are the sites, and S defaults to the
    multiple of 1/2 nearest to half the moment. Otherwise every atom is a site.

    Parameters
    ----------
    atoms : ase.Atoms
    J, **options
        As in `crystal`.
    """
    if not hasattr(atoms, "get_scaled_positions"):
        raise ValueError(f"atoms = {atoms!r} must be an ase.Atoms object")
    moments = finite("the initial magnetic moments", atoms.get_initial_magnetic_moments())
    if moments.ndim > 1 or moments.min(initial=0) < 0 < moments.max(initial=0):
        raise ValueError(f"the moments {moments.tolist()} must be numbers of one sign")
    sites = np.flatnonzero(moments) if moments.any() else np.arange(len(moments))
    defaults = {"labels": np.array(atoms.get_chemical_symbols())[sites], "periodic": atoms.pbc}
    if moments.any():
        defaults |= {"moment": np.abs(moments[sites]), "S": nearest_spin(np.abs(moments[sites]))}
    positions = atoms.get_scaled_positions(wrap=False)[sites]
    model = crystal(np.array(atoms.cell.complete()), positions, J, **defaults | options)
    dropped = len(moments) - len(sites)
    notes = [f"left out the atoms without a moment ({dropped} per cell)"] if dropped else []
    return model.replace(length_unit="angstrom", notes=notes)


def _partners(J: Shells, labels: np.ndarray) -> list[tuple[np.ndarray, Floats]]:
    """Pair each list of shells with the (n, n) mask of the sites that it joins."""
    if not isinstance(J, Mapping):
        return [(np.ones((len(labels),) * 2, dtype=bool), _shell_values(J))]
    if not J:
        raise ValueError("J = {} must name at least one pair of labels")
    groups = []
    for pair, values in J.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or not set(pair) <= set(labels):
            raise ValueError(f"J has the key {pair!r}: use pairs of the labels {labels.tolist()}")
        if pair[0] != pair[1] and pair[::-1] in J:
            raise ValueError(f"J lists {pair!r} in both orders: give each pair of labels once")
        mask = np.outer(labels == pair[0], labels == pair[1])
        groups.append((mask | mask.T, _shell_values(values)))
    return groups


def _shell_values(J: ArrayLike) -> Floats:
    values = np.atleast_1d(finite("J", J))
    if values.ndim != 1 or not values.size:
        raise ValueError(f"J = {J!r} must be a number, or a list with one number per shell")
    return values


def _shell_bonds(
    cell: Floats, positions: Floats, periodic: np.ndarray, partners: np.ndarray, J: Floats
) -> tuple[Ints, Floats]:
    """Search ever larger spheres until they hold one whole shell for each J."""
    i, j = np.nonzero(partners)
    separation = positions[j] - positions[i]
    wrap = -np.round(separation) * periodic
    planes_per_length = np.linalg.norm(np.linalg.inv(cell), axis=0)
    radius = np.linalg.norm(cell, axis=1).min() / 2
    while True:
        reach = np.floor(radius * planes_per_length + 0.5).astype(int) * periodic
        if len(i) * np.prod(2.0 * reach + 1) > _MOST_CANDIDATES:
            raise ValueError(f"{len(J)} shells on {len(positions)} sites make too many bonds")
        offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        distance = np.linalg.norm(((separation + wrap)[:, None] + offsets) @ cell, axis=-1)
        distance[(i == j)[:, None] & ~offsets.any(axis=1)] = np.inf
        for p in np.nonzero(distance < 1e-6 * radius)[0][:1]:
            raise ValueError(f"sites {i[p]} and {j[p]} are at the same position")
        ascending = np.unique(distance[distance < (radius if periodic.any() else np.inf)])
        ends = ascending[np.diff(ascending, append=np.inf) > _SAME_DISTANCE * ascending]
        # The sphere's surface may cut through the last shell.
        if len(ends) >= len(J) + periodic.any():
            break
        if not periodic.any():
            raise ValueError(f"J lists {len(J)} shells, but this cluster has only {len(ends)}")
        radius *= 1.4
    pair, offset = np.nonzero(distance <= ends[len(J) - 1])
    bonds = np.column_stack([i[pair], j[pair], wrap[pair] + offsets[offset]]).astype(np.int64)
    return bonds, J[np.searchsorted(ends, distance[pair, offset])]
