"""Which box to simulate a model in, and what is wrong with a given one."""

from math import prod

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Floats, Ints, box, count
from ..._model import Model, ground_state
from ..._model.bonds import connectivity
from ..._model.order import written
from ..._warnings import warn

Cells = tuple[int, int, int]

_MISFIT = 0.05  # of a turn, by which the order may fail to close round the box
_USUAL_EDGE = 8  # cells
_MOST_DEFAULT_CELLS = 24**3  # a larger box takes so long that the user should choose it
_MOST_ADDED = 1000  # cells, in the search for an edge that fits the order
_IMPORTANT = 0.05  # of the strongest bond along an axis; weaker ones may wrap round the box


def bonded_axes(model: Model) -> np.ndarray:
    """Return along which lattice vectors the bonds lead on, (3,)."""
    return np.count_nonzero(connectivity(model.bonds, len(model.S)).loops, axis=0) > 0


def box_for(
    model: Model,
    spins: float,
    *,
    shape: ArrayLike = 1.0,
    least: ArrayLike = 1,
    even: bool = False,
) -> Cells:
    """Return a box of about so many spins, grown until the order closes round it.

    Its edges along the bonded axes have the ratios `shape`, and at `least` so many cells.
    """
    bonded, wave_vector = bonded_axes(model), ground_state(model).wave_vector
    ratios = np.where(bonded, shape, 1.0)
    volume = spins / model.concentration.sum() / ratios.prod()
    edges = np.maximum(np.rint(ratios * volume ** (1 / max(bonded.sum(), 1))), least).astype(int)
    if even:
        edges += edges % 2
    return box(np.where(bonded, list(map(_fitting_edge, edges, wave_vector)), 1))


def default_cells(model: Model, periodic: tuple[bool, ...]) -> Cells:
    """Return the usual box, grown until it holds the bonds and the order."""
    state = ground_state(model)
    least = np.maximum(_edges_for_bonds(model, periodic), _USUAL_EDGE)
    # A short box fits a long spiral by holding next to none of it. With an odd edge, half a turn
    # of one that is nearly antiferromagnetic closes.
    winding = np.abs(state.wave_vector - np.round(2 * state.wave_vector) / 2) * periodic
    if winding.any():
        axis = winding.argmax()
        least[axis] = max(least[axis], (0.5 - _MISFIT) / winding[axis])
    cells = box_for(model, spins=0, least=least)
    if prod(cells) > _MOST_DEFAULT_CELLS:
        raise ValueError(
            f"the model has {state}, and it takes {cells} cells to hold that order and its bonds, "
            "which is too many for a default: give cells="
        )
    if (pieces := count_pieces(model, cells)) > 1:
        raise ValueError(
            f"the default box of {cells} cells falls into {pieces:,} pieces with no bond between "
            "them, so m would be too small: give one of these magnets, in a cell whose vectors "
            "follow its bonds, or give cells= to simulate them all"
        )
    return cells


def chosen_cells(model: Model, cells: object) -> Cells:
    """Return three edges. Where fewer are given, they go to the directions with bonds."""
    if not isinstance(cells, tuple | list) and np.ndim(cells) == 0:  # type: ignore[arg-type]
        return box(np.where(bonded_axes(model), count("cells", np.asarray(cells).item()), 1))
    if len(cells) == 2:  # type: ignore[arg-type]
        axes, edges = bonded_axes(model), list(cells)  # type: ignore[call-overload]
        edges.insert(int(axes.argmin()) if axes.sum() == 2 else 2, 1)
        return box(edges)
    return box(cells)


def _misfit(edges: Ints, q: Floats | float) -> Floats:
    return np.abs(edges * q - np.round(edges * q))


def _fitting_edge(least: int, q: float) -> int:
    """Return the first edge from `least` on that holds whole periods, or else comes closest."""
    edges = np.arange(least, least + _MOST_ADDED + 1)
    return int(edges[np.maximum(_misfit(edges, q), _MISFIT).argmin()])


def warn_if_frustrated(model: Model, cells: Cells, periodic: tuple[bool, ...]) -> None:
    """Warn of a box round which the order does not close."""
    state = ground_state(model)
    wrong = (_misfit(np.array(cells), state.wave_vector) > _MISFIT) & periodic
    if wrong.any():
        pairs = zip(cells, state.wave_vector, strict=True)
        edges = np.where(wrong, [_fitting_edge(n, q) for n, q in pairs], cells)
        warn(
            f"the box of {cells} cells frustrates the order, whose wave vector is "
            f"{written(state.wave_vector)}: {'an odd' if state.collinear else 'an'} edge forces a "
            f"twist on it; give cells={tuple(edges.tolist())}"
        )


def warn_of_faults(model: Model, cells: Cells, periodic: tuple[bool, ...]) -> None:
    """Warn of a box whose averages are not those of the magnet."""
    if (pieces := count_pieces(model, cells)) > 1:
        single = tuple(np.where(bonded_axes(model), cells, 1).tolist())
        warn(
            f"the box of {cells} cells falls into {pieces:,} pieces with no bond between them. "
            "Each turns by itself, so m is too small, while the energy is right"
            + (f": give cells={single}" if single != cells else "")
        )
    warn_if_frustrated(model, cells, periodic)
    needed = _edges_for_bonds(model, periodic)
    if (short := needed > cells).any():
        axis = short.argmax()
        warn(
            f"the box of {cells} cells is too short for its bonds, which wrap round it along "
            f"lattice vector {axis + 1}: give at least {needed[axis]} cells there"
        )


def _edges_for_bonds(model: Model, periodic: tuple[bool, ...]) -> Ints:
    """Return the shortest edges (3,) round which no important bond wraps."""
    i, j = model.bonds[:, 0], model.bonds[:, 1]
    spans = np.abs(model.positions[j] + model.bonds[:, 2:] - model.positions[i])
    strength = (np.abs(model.J) + np.abs(model.J_tensor).max(axis=(1, 2))) * model.S[i] * model.S[j]
    edges = np.ones(3, dtype=np.int64)
    for axis in np.flatnonzero(bonded_axes(model) & periodic):
        along = strength * (spans[:, axis] > 1e-6)
        longest = spans[along > _IMPORTANT * along.max(), axis].max(initial=0)
        edges[axis] = np.ceil(2 * longest - 1e-6)
    return edges


def count_pieces(model: Model, cells: Cells) -> int:
    """Count the separate magnets in a periodic box. A spin without bonds is not one."""
    component, loops, _ = connectivity(model.bonds, len(model.S))
    owner = component[model.bonds[:, 0]]
    return sum(_lattice_index(loops[owner == root], cells) for root in np.unique(owner))


def _lattice_index(steps: Ints, cells: Cells) -> int:
    """Count the classes of cells that these steps cannot join, by Hermite's normal form."""
    rows = [*np.unique(steps, axis=0).astype(object), *np.diag(np.array(cells, dtype=object))]
    pivots = []
    for axis in range(3):
        pivot, *rows = rows
        for n, row in enumerate(rows):
            while row[axis]:  # Euclid's algorithm
                pivot, row = row, pivot - pivot[axis] // row[axis] * row
            rows[n] = row
        pivots.append(abs(pivot[axis]))
    return prod(pivots)
