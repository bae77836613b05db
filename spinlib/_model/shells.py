"""Bonds sorted into shells by their length."""

import numpy as np

from .._checks import Floats, Ints
from .._warnings import warn

#: Distances that differ by less than this fraction are one shell. Four decimals in a position,
#: or three in a small cell, stay within it; the two shells of hcp cobalt, 0.4% apart, do not.
TOLERANCE = 2e-3
_CLOSE_SHELLS = 0.01  # relative: the user may have meant them as one
_MOST_CANDIDATES = 2e7  # pairs times cells: half a gigabyte of vectors
_SAME_POSITION = 1e-6  # of the search radius
_GROWTH = 1.4  # of that radius at each try, which about triples the volume


def shell_numbers(distances: Floats, tolerance: float = TOLERANCE) -> Ints:
    """Number the distances from 0 upward, giving nearly equal ones the same number."""
    order = np.argsort(distances)
    ascending = distances[order]
    steps = np.diff(ascending, prepend=ascending[:1]) > tolerance * ascending
    shells = np.empty(len(distances), dtype=np.int64)
    shells[order] = np.cumsum(steps)
    return shells


def find_shells(
    cell: Floats,
    positions: Floats,
    periodic: np.ndarray,
    partners: np.ndarray,
    place: Ints,
    count: int,
    tolerance: float,
) -> tuple[Ints, Ints]:
    """Return the bonds of the first `count` shells between `partners`, and the shell of each.

    Sites of one `place` are the species of an alloy, and have no bond within a cell.
    """
    i, j = np.nonzero(partners)
    separation = positions[j] - positions[i]
    wrap = -np.round(separation) * periodic
    planes_per_length = np.linalg.norm(np.linalg.inv(cell), axis=0)
    radius = np.linalg.norm(cell, axis=1).min() / 2
    while True:
        reach = np.floor(radius * planes_per_length + 0.5).astype(int) * periodic
        if len(i) * np.prod(2.0 * reach + 1) > _MOST_CANDIDATES:
            raise ValueError(f"{count} shells on {len(positions)} sites make too many bonds")
        offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        distance = np.linalg.norm(((separation + wrap)[:, None] + offsets) @ cell, axis=-1)
        distance[(place[i] == place[j])[:, None] & ~offsets.any(axis=1)] = np.inf
        coincide = (distance < _SAME_POSITION * radius).any(axis=1)
        if coincide.any():
            raise ValueError(
                f"sites {i[coincide][0]} and {j[coincide][0]} are at the same position"
            )
        pair, offset = np.nonzero(distance < (radius if periodic.any() else np.inf))
        lengths = distance[pair, offset]
        shell = shell_numbers(lengths, tolerance)
        found = shell.max(initial=-1) + 1
        # The sphere's surface may cut through the last shell.
        complete = found - 1 if periodic.any() else found
        if complete >= count:
            break
        if not periodic.any():
            raise ValueError(f"J lists {count} shells, but this cluster has only {found}")
        radius *= _GROWTH
    _warn_of_close_shells(np.bincount(shell, lengths) / np.bincount(shell), count)
    bonds = np.column_stack([i[pair], j[pair], wrap[pair] + offsets[offset]]).astype(np.int64)
    return bonds[shell < count], shell[shell < count]


def _warn_of_close_shells(radii: Floats, used: int) -> None:
    apart = np.diff(radii[: used + 1]) / radii[1 : used + 1]
    if (close := apart < _CLOSE_SHELLS).any():
        n = close.argmax()
        second = "has no J" if n + 1 == used else "takes the next J"
        warn(
            f"shells {n + 1} and {n + 2} lie at {radii[n]:.5g} and {radii[n + 1]:.5g}, only "
            f"{apart[n]:.2%} apart, and the second {second}: if they are meant as one, give "
            f"tolerance={_CLOSE_SHELLS}"
        )
