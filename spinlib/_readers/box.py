"""A simulation's box, which stands for the infinite crystal unless it is a film."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._model.film import film
from .._model.model import Model
from .._model.parameters import bond_arrays
from .draft import MOST_BONDS, MOST_SITES, Draft, Film
from .exchange import dimension
from .notes import Notes
from .text import Line, plural

_WIDE = 5  # thicknesses: an open plate as wide as this was meant as a film
_THICK = 200  # atomic spacings: the faces then change Tc by under 0.5%, and m by under 0.01
_SMALL = 10  # cells between open faces: the program's own results then differ by several per cent
_SAME_PLANE = 1e-4  # of a lattice vector


class Box(NamedTuple):
    """Where the atoms lie along each lattice vector, in cells."""

    line: Line
    start: Floats
    end: Floats
    is_open: np.ndarray  # the directions whose faces cut bonds


def film_in(box: Box, draft: Draft, notes: Notes) -> Film | None:
    """Return the film that a box is. Of any other open box, say that it was not followed."""
    if not box.is_open.any():
        return None
    cells, volume = box.end - box.start, abs(np.linalg.det(draft.cell))
    widths = np.where(
        box.is_open, cells / np.linalg.norm(np.linalg.inv(draft.cell), axis=0), np.inf
    )
    thinnest, wider, _ = np.sort(widths)
    axis, bonds = int(widths.argmin()), draft.exchange.bonds[draft.exchange.coupled()]
    sites = max(len(np.unique(bonds[:, 0])), 1)
    is_thin = thinnest < _THICK * (volume / sites) ** (1 / 3)
    if is_thin and wider >= _WIDE * thinnest and dimension(bonds) == 3:
        fits = sites * cells[axis] <= MOST_SITES and len(bonds) * cells[axis] <= MOST_BONDS
        if fits and "shape" not in notes.leave_out:
            return Film(box.line, axis, box.start[axis], box.end[axis])
        notes.lacks(box.line, "shape", f"the faces of a film of {cells[axis]:.3g} cells")
        return None
    text = "left out the open faces of the box: the model is the infinite crystal"
    notes.warn(box.line, text, serious=cells[box.is_open].min() <= _SMALL)
    return None


def cut_film(model: Model, where: Film, notes: Notes) -> Model:
    """Cut the film from the crystal. Its normal becomes the third lattice vector."""
    order = np.roll(np.arange(3), 2 - where.axis)
    turned = model.replace(
        cell=model.cell[order],
        positions=model.positions[:, order] - [0, 0, where.start],
        bonds=model.bonds[:, [0, 1, *(order + 2)]],
        **{name: getattr(model, name) for name in bond_arrays()},
    )
    heights = np.sort((turned.positions[:, 2] + _SAME_PLANE) % 1)
    planes = heights[np.diff(heights, prepend=-1.0) > _SAME_PLANE]
    layers = int(np.ceil(where.end - where.start - planes).sum())
    cut = film(turned, layers) if layers > 0 else None
    if cut is None or cut.dimension == 0:
        raise where.line.error("no crystal lies between the faces of this film")
    text = f"the box is a film: cut {layers} atomic {plural('plane', layers)} from the crystal"
    if model.length_unit == "angstrom":
        thickness = 1 / np.linalg.norm(np.linalg.inv(cut.cell)[:, 2])
        text += f", {thickness:.4g} angstrom thick"
    notes.add(f'{text}; leave_out=["shape"] gives the bulk')
    return cut
