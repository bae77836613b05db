"""Models built from a crystal structure and one exchange constant per shell."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, choice, finite, positive
from .._warnings import warn
from .model import Model, geometry, per_site, places, single_ion_tensor, site_labels
from .shells import TOLERANCE, find_shells

Shells = ArrayLike | Mapping[tuple[str, str], ArrayLike]

_WIDEST_TOLERANCE = 0.2
_ROOT3 = 3**0.5
_HEXAGON = [(1.0, 0.0, 0.0), (-0.5, _ROOT3 / 2, 0.0)]
_SHEET = (True, True, False)


class _Lattice(NamedTuple):
    """A named structure, for a lattice constant of 1."""

    cell: ArrayLike
    positions: ArrayLike
    periodic: tuple[bool, bool, bool] = (True, True, True)


LATTICES = {
    "sc": _Lattice(np.eye(3), [(0, 0, 0)]),
    "bcc": _Lattice(np.eye(3), [(0, 0, 0), (0.5, 0.5, 0.5)]),
    "fcc": _Lattice(np.eye(3), [(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]),
    "hcp": _Lattice([*_HEXAGON, (0, 0, (8 / 3) ** 0.5)], [(0, 0, 0), (1 / 3, 2 / 3, 0.5)]),
    "square": _Lattice(np.eye(3), [(0, 0, 0)], _SHEET),
    "triangular": _Lattice([*_HEXAGON, (0, 0, 1)], [(0, 0, 0)], _SHEET),
    "honeycomb": _Lattice([*_HEXAGON, (0, 0, 1)], [(1 / 3, 2 / 3, 0), (2 / 3, 1 / 3, 0)], _SHEET),
}


def ferromagnet(
    lattice: str,
    J: ArrayLike = 1.0,
    K: float = 0.0,
    S: float | None = None,
    a: float = 1.0,
    *,
    moment: float | None = None,
    pairs: str = "once",
    unit_vectors: bool = False,
    P: ArrayLike = 0.0,
    K_cubic: float = 0.0,
) -> Model:
    """Build a named lattice of equal spins. A negative J makes an antiferromagnet of it.

    Parameters
    ----------
    lattice : {"sc", "bcc", "fcc", "hcp", "square", "triangular", "honeycomb"}
        The first three come on their cubic cell, hcp has the ideal c/a, and the last three are
        monolayers in the xy plane.
    J : float or sequence of float
        Exchange energy of the nearest neighbours, or of each shell in order of distance.
    K, S, moment : float
        Anisotropy energy, spin length and moment in Bohr magnetons, as in `Model`.
    a : float
        The lattice constant: the length of the first lattice vector.
    pairs, unit_vectors
        The convention in which J and K are given, as in `crystal`.
    P, K_cubic
        Two-ion anisotropy by shell, and cubic anisotropy, as in `crystal`.
    """
    cell, positions, periodic = LATTICES[choice("lattice", lattice, LATTICES)]
    return crystal(
        positive("a", a) * np.array(cell),
        positions,
        J,
        K=K,
        S=S,
        moment=moment,
        periodic=periodic,
        pairs=pairs,
        unit_vectors=unit_vectors,
        P=P,
        K_cubic=K_cubic,
    )


def crystal(
    cell: ArrayLike,
    positions: ArrayLike,
    J: Shells,
    *,
    K: ArrayLike = 0.0,
    S: ArrayLike | None = None,
    moment: ArrayLike | None = None,
    labels: Sequence[str] | None = None,
    periodic: Sequence[bool] = (True, True, True),
    pairs: str = "once",
    unit_vectors: bool = False,
    P: Shells = 0.0,
    K_tensor: ArrayLike | None = None,
    K_cubic: ArrayLike = 0.0,
    concentration: ArrayLike = 1.0,
    tolerance: float = TOLERANCE,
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
    P : float, sequence of float, or dict
        Two-ion (XXZ) anisotropy of each shell, in the form of J: a pair has the further energy
        ``-P S_i^z S_j^z``. Shells that it does not list have none.
    K_tensor, K_cubic, concentration
        As in `Model`.
    tolerance : float
        Distances within this fraction are one shell. The default accepts the precision of a CIF,
        and is what a printed model uses too.

    Warns
    -----
    UserWarning
        If the next shell, used or not, is within 1% of one that is, or if the positions look
        Cartesian.
    """
    cell, positions = geometry(cell, positions)
    n = len(positions)
    quantum = S is not None
    S, K = per_site("S", 1.0 if S is None else S, n, above_zero=True), per_site("K", K, n)
    names = np.array(site_labels(labels, n))
    flags = np.array(periodic, dtype=object)
    if flags.shape != (3,) or not all(map(_is_flag, flags)):
        raise ValueError(f"periodic = {periodic!r} must be three of True or False")
    if not _is_flag(unit_vectors):
        raise ValueError(f"unit_vectors = {unit_vectors!r} must be True or False")
    if (tolerance := positive("tolerance", tolerance)) > _WIDEST_TOLERANCE:
        raise ValueError(f"tolerance = {tolerance:g} must be a small fraction, such as 0.01")
    repeats = np.array(periodic, dtype=bool)
    place = places(positions, per_site("concentration", concentration, n, above_zero=True))
    found = []
    for partners, constants in _groups(J, P, names):
        bonds, shell = find_shells(
            cell, positions, repeats, partners, place, len(constants), tolerance
        )
        found.append((bonds, constants[shell]))
    bonds, values = (np.concatenate(part) for part in zip(*found, strict=True))
    tensor, cubic = single_ion_tensor(K_tensor, n), per_site("K_cubic", K_cubic, n)
    if choice("pairs", pairs, ("once", "twice")) == "twice":
        values = 2 * values
    if unit_vectors:
        values = values / (S[bonds[:, 0]] * S[bonds[:, 1]])[:, None]
        K, tensor, cubic = K / S**2, tensor / S[:, None, None] ** 2, cubic / S**4
    exchange, two_ion = values.T
    model = Model(
        cell,
        positions,
        bonds,
        exchange,
        two_ion[:, None, None] * np.diag([0.0, 0.0, 1.0]) if two_ion.any() else None,
        tensor,
        cubic,
        quantum=quantum,
        S=S,
        K=K,
        moment=moment,
        concentration=concentration,
        labels=labels,
    )
    _warn_of_cartesian_positions(model, repeats)
    return model


def _is_flag(value: object) -> bool:
    """Text is not one, since "False" would count as true."""
    return not isinstance(value, Sequence)


def _warn_of_cartesian_positions(model: Model, periodic: np.ndarray) -> None:
    """Sites may lie outside the cell, but not if they all fall inside when read as Cartesian."""
    given = model.positions[:, periodic]
    as_fractions = (model.positions @ np.linalg.inv(model.cell))[:, periodic]
    outside = np.abs(given).max(initial=0) > 1 + 1e-6
    if outside and (np.abs(as_fractions).max() <= 1 or model.dimension < periodic.sum()):
        warn(
            f"positions go up to {np.abs(given).max():.4g}, and give bonds that lead on in "
            f"{model.dimension} directions. They were taken as fractions of the lattice vectors: "
            "if they are Cartesian, give positions @ numpy.linalg.inv(cell)"
        )


def _groups(J: Shells, P: Shells, labels: np.ndarray) -> list[tuple[np.ndarray, Floats]]:
    """Pair the (n, n) mask of the sites that each list joins with its shells' J and P."""
    if not isinstance(J, Mapping):
        if isinstance(P, Mapping):
            raise ValueError("P is given by pairs of labels, so J must be too")
        return [(np.ones((len(labels),) * 2, dtype=bool), _shell_constants(J, P))]
    if not J:
        raise ValueError("J = {} must name at least one pair of labels")
    exchange = _by_pair("J", J, labels)
    two_ion = _by_pair("P", P, labels) if isinstance(P, Mapping) else dict.fromkeys(exchange, P)
    groups = []
    for pair in exchange | two_ion:
        mask = np.outer(labels == pair[0], labels == pair[1])
        constants = _shell_constants(exchange.get(pair, 0.0), two_ion.get(pair, 0.0))
        groups.append((mask | mask.T, constants))
    return groups


def _by_pair(
    name: str, given: Mapping[tuple[str, str], ArrayLike], labels: np.ndarray
) -> dict[tuple[str, ...], ArrayLike]:
    for pair in given:
        if not isinstance(pair, tuple) or len(pair) != 2 or not set(pair) <= set(labels):
            known = list(dict.fromkeys(labels.tolist()))
            raise ValueError(f"{name} has the key {pair!r}: use pairs of the labels {known}")
        if pair[0] != pair[1] and pair[::-1] in given:
            raise ValueError(f"{name} lists {pair!r} in both orders: give each pair of labels once")
    return {tuple(sorted(pair)): values for pair, values in given.items()}


def _shell_constants(J: ArrayLike, P: ArrayLike) -> Floats:
    """Return a row of J and P for each shell."""
    columns = []
    for name, given in ("J", J), ("P", P):
        columns.append(np.atleast_1d(finite(name, given)))
        if columns[-1].ndim != 1 or not columns[-1].size:
            raise ValueError(
                f"{name} = {given!r} must be a number, or a list with one number per shell"
            )
    return np.array(list(zip_longest(*columns, fillvalue=0.0)))
