"""What a file says, and the checks that every format goes through on the way to a model."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats, Ints
from .._model.bonds import reverse
from .._model.model import Model, geometry, nearest_spin, per_site
from .._model.stability import require_stable
from .text import Line

MOST_SITES = 500
MOST_BONDS = 1_000_000
#: Values that should be equal may differ by this fraction of the largest J without a warning.
NOISE = 0.01
_FARTHEST_OFFSET = 1000
_ENERGIES = (1e-6, 1e4)  # meV; no magnet's strongest bond lies outside
_STRONG_BOND = 300.0  # meV on unit vectors; iron's nearest neighbours have about 40
_MOMENTS = (1e-6, 1e3)  # Bohr magnetons
_LIGAND_MOMENT = 0.5  # Bohr magnetons; an atom with more was probably meant to have bonds
_SPACINGS = (0.5, 1e3)  # angstrom, as the cube root of the volume per site


class Options(NamedTuple):
    """The arguments of `read`."""

    S: ArrayLike | None
    K: ArrayLike | None
    length_scale: float | None
    mat: Path | None
    pairs: str | None


class Notes:
    """What was assumed or left out. Notes name no file, so equal contents give equal models."""

    def __init__(self) -> None:
        self.all: list[str] = []
        self.warnings: list[str] = []

    def add(self, text: str) -> None:
        """Record something for the model's printout."""
        self.all.append(text)

    def warn(self, where: Line | Path, text: str) -> None:
        """Record something that changes the physics, and that the user must not miss."""
        if text not in self.all:
            self.all.append(text)
            self.warnings.append(f"{where}: {text}")

    def left_out(self, where: Line, term: str) -> None:
        """Warn of a term that the Hamiltonian does not have."""
        self.warn(where, f"left out {term}")


class Site(NamedTuple):
    """One atom of the cell."""

    line: Line  # where its moment was given
    label: str
    position: Floats  # in fractions of the cell
    moment: Floats  # a vector, in Bohr magnetons


class Anisotropy(NamedTuple):
    """The energy -K (e.axis)^2 of one atom, in meV."""

    line: Line
    site: int
    K: float
    axis: Floats


@dataclass
class Draft:
    """A file's content in meV, for unit vectors, with its bonds still unchecked."""

    program: str
    unit: str  # of the file's energies
    pairs: str  # "once" or "twice": how the program sums over pairs
    cell: Floats
    cell_line: Line
    length_scale: float | None  # angstrom per unit of `cell`, if the file says
    sites: list[Site]
    bonds: Ints  # (b, 5) in both directions
    J: Floats
    bond_lines: list[Line]
    anisotropy: list[Anisotropy] = field(default_factory=list)


def checked_cell(line: Line, cell: ArrayLike) -> Floats:
    """Return three lattice vectors that span space."""
    try:
        cell = geometry(cell, np.zeros(3))[0]
    except ValueError as error:
        raise line.error(str(error)) from None
    lengths = np.linalg.norm(cell, axis=1)
    if lengths.max() > 1e4 * lengths.min() or lengths.min() < 1e-15:
        raise line.error(f"lattice vectors of lengths {_listed(lengths)} are not a crystal's")
    return cell


def require_size(where: Line, sites: int = 0, bonds: int = 0) -> None:
    """Refuse more than the stated limits."""
    for count, limit, what in ((sites, MOST_SITES, "sites"), (bonds, MOST_BONDS, "bonds")):
        if count > limit:
            raise where.error(f"{count:,} {what} are over the limit of {limit:,}")


def first(wrong: ArrayLike) -> list[int]:
    """The index of the first true entry, if any: loop over it to raise an error."""
    return np.flatnonzero(wrong)[:1].tolist()


def groups(rows: Ints) -> tuple[Ints, Ints]:
    """Number equal rows alike. Returns each row's number, and the first row with each number."""
    _, firsts, number = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return number.ravel(), firsts


def isotropic_part(tensors: Floats, lines: list[Line], notes: Notes) -> Floats:
    """Return a third of the trace of (b, 3, 3) exchange tensors, and report the rest."""
    J = np.trace(tensors, axis1=1, axis2=2) / 3
    odd = (tensors - tensors.transpose(0, 2, 1)) / 2
    even = tensors - odd - J[:, None, None] * np.eye(3)
    for part, name in ((odd, "the DMI"), (even, "the anisotropic part of the exchange tensors")):
        size = np.abs(part).max(axis=(1, 2), initial=0)
        if size.max(initial=0) > 1e-9 * np.abs(J).max(initial=0):
            notes.left_out(lines[size.argmax()], f"{name} (up to {size.max():.3g} meV)")
    return J


def build(draft: Draft, options: Options, notes: Notes) -> Model:
    """Check a draft and convert it to spins of length S."""
    pairs = options.pairs or draft.pairs
    J = _symmetric_exchange(draft, notes) * (2 if pairs == "twice" else 1)
    _check_strength(draft, J, notes)
    bonds, J = draft.bonds[J != 0], J[J != 0]
    magnetic, ends = np.unique(bonds[:, :2], return_inverse=True)
    bonds = np.column_stack([ends.reshape(-1, 2), bonds[:, 2:]])
    require_size(draft.sites[magnetic[-1]].line, sites=len(magnetic))
    sites = [draft.sites[i] for i in magnetic]
    moment, direction = _parallel_moments(sites, notes)
    others = [draft.sites[i] for i in np.setdiff1d(np.arange(len(draft.sites)), magnetic)]
    ligand_moment = float(sum(site.moment @ direction for site in others))
    if others:
        text = f"atoms without exchange bonds ({len(others)} per cell) count in Ms alone"
        largest = max(others, key=lambda site: site.moment @ site.moment)
        if np.linalg.norm(largest.moment) > _LIGAND_MOMENT:
            notes.warn(largest.line, text)
        else:
            notes.add(text)

    n = len(sites)
    S = nearest_spin(moment) if options.S is None else per_site("S", options.S, n, above_zero=True)
    notes.add(
        f"{draft.program} input, pairs counted {pairs}: "
        f"J is the file's times {2 if pairs == 'twice' else 1}/(S_i S_j)"
    )
    notes.add(
        f"S {'is moment/2, rounded' if options.S is None else 'was given'} "
        f"(g = moment/S = {_listed(moment / S)}); only quantum results depend on it"
    )
    K = _anisotropy(draft, magnetic, options, notes)
    scale = _length_scale(draft, n, options, notes)
    model = Model(
        draft.cell * (scale or 1.0),
        [site.position for site in sites],
        bonds,
        J / (S[bonds[:, 0]] * S[bonds[:, 1]]),
        S=S,
        K=K / S**2,
        moment=moment,
        labels=[site.label for site in sites],
        ligand_moment=ligand_moment,
        energy_unit="meV",
        length_unit="angstrom" if scale else "unknown",
        notes=notes.all,
    )
    if model.dimension == 0:
        raise draft.bond_lines[0].error(
            "the bonds form only isolated clusters, which cannot order: "
            "list those that lead into the neighbouring cells too"
        )
    try:
        require_stable(model)
    except ValueError as error:
        raise ValueError(f"{draft.bond_lines[0].path}: {error}") from None
    return model


def _symmetric_exchange(draft: Draft, notes: Notes) -> Floats:
    """Return the mean of each J and its reverse, which is all that the energy depends on."""
    bonds, J, lines = draft.bonds, draft.J, draft.bond_lines
    for b in first((bonds[:, 0] == bonds[:, 1]) & ~bonds[:, 2:].any(axis=1) & (J != 0)):
        raise lines[b].error("this bond joins a site to itself")
    for b in first((np.abs(bonds[:, 2:]) > _FARTHEST_OFFSET).any(axis=1)):
        raise lines[b].error(f"this bond spans over {_FARTHEST_OFFSET} cells")
    number, firsts = groups(np.concatenate([bonds, reverse(bonds)]))
    own, back = firsts[number].reshape(2, -1)
    for b in first(own != np.arange(len(J))):
        raise lines[b].error(f"this bond repeats line {lines[own[b]].number}: keep one of them")
    alone = back >= len(J)
    for b in first(alone & (J != 0)):
        cause = (
            f"no bond has: {draft.program} needs each pair in both directions, and a list with "
            "one direction only is out by a factor 2"
            if alone.all()
            else "is the file truncated?"
        )
        raise lines[b].error(
            f"the bond with cell offset {tuple(bonds[b, 2:].tolist())} has no reverse; {cause}"
        )
    backwards = np.append(J, np.zeros(len(J)))[back]
    unequal, largest = np.abs(J - backwards), np.abs(J).max()
    if unequal.max() > 1e-9 * largest:
        text = f"J_ij and J_ji differ by up to {unequal.max():.2g} meV: took their means"
        if unequal.max() > NOISE * largest:
            notes.warn(lines[unequal.argmax()], text)
        else:
            notes.add(text)
    return (J + backwards) / 2


def _check_strength(draft: Draft, J: Floats, notes: Notes) -> None:
    """Catch energies typed in another unit."""
    largest, line = np.abs(J).max(), draft.bond_lines[np.abs(J).argmax()]
    if not largest:
        raise line.error("every exchange constant is zero")
    text = (
        f"the strongest bond comes to {largest:.3g} meV: {draft.program} takes {draft.unit}; "
        f"was it typed in {'meV' if largest > 1 else 'joule or another unit'}?"
    )
    if not _ENERGIES[0] < largest < _ENERGIES[1]:
        raise line.error(text)
    if largest > _STRONG_BOND and draft.unit != "meV":
        notes.warn(line, text)


def _parallel_moments(sites: list[Site], notes: Notes) -> tuple[Floats, Floats]:
    """Return the size of each moment, and their common direction."""
    vectors = np.array([site.moment for site in sites])
    moment = np.linalg.norm(vectors, axis=1)
    for i in first((moment < _MOMENTS[0]) | (moment > _MOMENTS[1])):
        raise sites[i].line.error(
            f"a site with exchange bonds cannot have a moment of {moment[i]:.3g} Bohr magnetons"
        )
    strongest = moment.argmax()
    direction = vectors[strongest] / moment[strongest]
    angle = np.degrees(np.arccos(np.clip(vectors @ direction / moment, -1, 1)))
    line = sites[angle.argmax()].line
    if angle.max() > 91:
        raise line.error(
            f"this moment is antiparallel (at {angle.max():.0f} degrees) to the one on line "
            f"{sites[strongest].line.number}: only collinear ferromagnets are supported"
        )
    if angle.max() > 5:
        notes.warn(
            line, f"the moments are up to {angle.max():.0f} degrees apart: took them parallel"
        )
    return moment, direction


def _anisotropy(draft: Draft, magnetic: Ints, options: Options, notes: Notes) -> Floats:
    """Return each site's K for unit vectors, with the common axis as z."""
    terms = [term for term in draft.anisotropy if term.K and term.site in magnetic]
    if options.K is not None:
        K = per_site("K", options.K, len(magnetic))
        notes.add(
            f"K = {_listed(K)} meV was given for unit vectors: the model's K is that over S^2"
            + ", and replaces the file's" * bool(terms)
        )
        return K
    K = np.zeros(len(draft.sites))
    for term in terms:
        if np.linalg.norm(term.axis) < 1e-9:
            raise term.line.error("the anisotropy axis has no length")
        if abs(term.K) > _ENERGIES[1]:
            raise term.line.error(
                f"the anisotropy comes to {term.K:.3g} meV: {draft.program} takes {draft.unit}; "
                "was it typed in meV?"
            )
        K[term.site] += term.K
    if terms:
        axes = np.array([term.axis / np.linalg.norm(term.axis) for term in terms])
        for t in first(np.abs(axes @ axes[0]) < 1 - 1e-4):
            notes.left_out(terms[t].line, "the anisotropy, whose axes differ between sites: give K")
            return np.zeros(len(magnetic))
        if abs(axes[0, 2]) < 1 - 1e-4:
            notes.add(
                "the anisotropy axis ({:.3g}, {:.3g}, {:.3g}) is the z axis of ".format(
                    *axes[0] + 0
                )
                + "spins and fields; the cell is not rotated"
            )
    return K[magnetic]


def _length_scale(draft: Draft, n: int, options: Options, notes: Notes) -> float | None:
    """Return the file's unit of length in angstrom, if anyone has said it."""
    scale = options.length_scale or draft.length_scale
    if scale is None:
        notes.add("the file has no length scale: Tc needs none; for Ms and A give length_scale")
        return None
    spacing = scale * abs(np.linalg.det(draft.cell) / n) ** (1 / 3)
    if not _SPACINGS[0] < spacing < _SPACINGS[1]:
        cause = f"puts the sites about {spacing:.3g} angstrom apart"
        if options.length_scale:
            raise ValueError(f"length_scale = {scale:g} {cause}: give it in angstrom")
        hint = "alat is in metres" if draft.program == "UppASD" else "lengths are in angstrom"
        raise draft.cell_line.error(f"this {cause}: {hint}; mend it, or give length_scale")
    if options.length_scale:
        notes.add(f"the file's unit of length was given as {scale:g} angstrom")
    return scale


def _listed(values: Floats) -> str:
    """Write one value, or the range of several."""
    low, high = f"{values.min():.4g}", f"{values.max():.4g}"
    return low if low == high else f"{low} to {high}"
