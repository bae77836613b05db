"""Models from the Atomic Simulation Environment, which is never imported."""

from typing import Any

import numpy as np

from .._checks import Floats, finite
from .._warnings import warn
from .crystal import Shells, crystal
from .model import Model, nearest_spin
from .parameters import Note

_INDUCED_SHARE = 0.1  # of the largest moment: an atom with less is a ligand


def from_ase(atoms: Any, J: Shells, **options: Any) -> Model:  # noqa: ANN401
    """Build a model from an ASE ``Atoms`` object, without importing ASE.

    The cell, the periodic directions and the chemical symbols (as labels) come from `atoms`. The
    moments are those that its calculator has already found, or else the initial ones. An atom with
    under a tenth of the largest moment is a ligand, and counts in Ms alone, unless `J` names it.
    The others are the sites, and S defaults to the multiple of 1/2 nearest to half the moment.
    With no moments, every atom is a site. The order follows from J, not from the moments' signs.

    Parameters
    ----------
    atoms : ase.Atoms
    J, **options
        As in `crystal`.

    Warns
    -----
    UserWarning
        If `atoms` is periodic in no direction, which is ASE's default, or if atoms of several
        elements are all taken as sites for want of moments.
    """
    if not hasattr(atoms, "get_scaled_positions"):
        raise ValueError(f"atoms = {atoms!r} must be an ase.Atoms object")
    symbols, moments = np.array(atoms.get_chemical_symbols()), _moments(atoms)
    size = np.abs(moments)
    is_site = size >= _INDUCED_SHARE * size.max(initial=0)
    if isinstance(J, dict):
        is_site |= (size > 0) & np.isin(
            symbols, [x for key in J if type(key) is tuple for x in key]
        )
    # A program may list a value for each atom with a moment, however small.
    lengths = {np.size(options[name]) for name in ("S", "K", "moment", "labels") if name in options}
    if np.count_nonzero(size) in lengths - {1}:
        is_site = size > 0
    defaults = {"labels": symbols[is_site], "periodic": atoms.pbc}
    if moments.any():
        defaults |= {"moment": size[is_site], "S": nearest_spin(size[is_site])}
    elif len(set(symbols)) > 1 and not isinstance(J, dict):
        warn(
            f"atoms has no magnetic moments, so every atom of {', '.join(dict.fromkeys(symbols))} "
            "is a site: use atoms.set_initial_magnetic_moments to tell magnetic atoms from others"
        )
    if not any(atoms.pbc) and "periodic" not in options:
        warn(
            "atoms.pbc is False, as ASE has it by default, so the model is a finite cluster with "
            "Tc = 0: for a crystal set atoms.pbc = True, or for a cluster give periodic=[False] * 3"
        )
    positions = atoms.get_scaled_positions(wrap=False)[is_site]
    model = crystal(np.array(atoms.cell.complete()), positions, J, **defaults | options)

    notes: list[str] = []
    if bare := np.count_nonzero(~is_site & (size == 0)):
        notes.append(f"left out the atoms without a moment ({bare} per cell)")
    if induced := np.count_nonzero(~is_site & (size > 0)):
        notes.append(Note(f"atoms with a small moment ({induced} per cell) count in Ms alone"))
    ligand_moment = moments[~is_site].sum() * np.sign(moments[is_site].sum())
    return model.replace(
        quantum=options.get("S") is not None,
        length_unit="angstrom",
        notes=notes,
        ligand_moment=ligand_moment + 0.0,
    )


def _moments(atoms: Any) -> Floats:  # noqa: ANN401
    """Return a signed moment for each atom, without ever starting a calculation."""
    calculated = getattr(atoms.calc, "results", {}).get("magmoms")
    given = atoms.get_initial_magnetic_moments() if calculated is None else calculated
    moments = finite("the magnetic moments", given)
    if len(moments) != len(atoms):
        raise ValueError(f"the calculator holds {len(moments)} moments for {len(atoms)} atoms")
    if moments.ndim == 1:
        return moments
    size = np.linalg.norm(moments, axis=1)
    return np.where(moments @ moments[size.argmax()] < 0, -size, size)
