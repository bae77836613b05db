"""What the theory keeps of a model, written as a ferromagnet along z.

Turning the spins of one sublattice over makes any collinear order parallel. The rotated model is
the user's in those local frames, whose z is the order's axis. Its spins that were turned over
precess the other way, and feel the field reversed. Its tensors are diagonal, but for the
Dzyaloshinskii-Moriya part about z, and of cubic anisotropy it has the curvature about z.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Ints
from ..._errors import Unstable
from ..._model import Model, ground_state
from ..._model.alloy import average_crystal, is_alloy
from ..._model.bonds import find_rows, reverse
from ..._model.energy import Energy, frame_about
from ..._model.model import places
from ..._model.order import MagneticCell, magnetic_cell, written
from ..._model.parameters import further_terms, single_ion_tensors, zeeman_factors
from ..._model.stability import exchange_matrix
from ..._remarks import Remark, Weight
from . import cubic
from .cubic import Curvature
from .left_out import LeftOut

_ROUNDING = 1e-12
# Where the two hard axes differ by less than this share of their mean, averaging them changes the
# gap by under 3%, and halves the size of the spin-wave matrix.
_BIAXIAL = 0.25
_FEWEST_NEIGHBOURS = 3.0  # in an alloy; about 2 percolate, and there the average crystal is absurd
_AVERAGE_CRYSTAL = Remark(
    "an estimate: the Green's functions are those of the alloy's average crystal, which has no "
    "disorder, so Tc comes out high and the species share one m",
    "average-crystal",
    Weight.WARNING,
)


class RotatedMagnet(NamedTuple):
    """A model as the solver sees it."""

    cell: MagneticCell  # the user's model, on a cell that holds its order
    rotated: Model
    signs: Floats  # of the rotated model's sites
    frame: Floats  # (3, 3) its axes as rows, in the user's
    easy_plane: bool  # whether the frame's x is as easy as its z
    site_of: Ints  # the rotated model's site for each of `cell`
    bond_of: Ints  # the same for bonds, or -1 where nothing of one was kept
    remarks: tuple[Remark, ...]  # what was left out or estimated
    left_out: LeftOut
    cubic: Curvature

    @property
    def antiparallel(self) -> bool:
        return bool(self.signs.min() < 0)

    @property
    def biaxial(self) -> bool:
        """Whether x and y differ, so that spins precess on ellipses."""
        rotated = self.rotated
        return bool(rotated.K_tensor.any() or rotated.J_tensor[:, 0, 0].any() or self.cubic.split)


@lru_cache(maxsize=8)
def rotated_magnet(model: Model, field: tuple[float, ...], mean_field: bool) -> RotatedMagnet:
    """Return the magnet in a field, of which the frame holds the z and x parts where it can."""
    cell, h = _ordered_cell(model, any(field)), np.array(field)
    solved, signs, remarks = cell.model, cell.signs, []
    site_of, bond_of = np.arange(len(signs)), np.arange(len(solved.J))
    if is_alloy(solved) and not mean_field:
        _require_average_crystal(cell)
        solved, site_of, bond_of = average_crystal(solved)
        signs = np.sign(np.bincount(site_of, signs))
        remarks.append(_AVERAGE_CRYSTAL)
    frame, biaxial, easy_plane = _frame(solved, signs, h)
    held, curvature, cubic_share = None, Curvature(), 0.0
    if solved.K_cubic.any():
        axes = [h / np.hypot.reduce(h)] if h.any() else [frame[2], ground_state(model).axis]
        held = cubic.about_an_axis(solved, signs, h, axes)
    if held:
        frame, biaxial, curvature = held
    rotated, lost = _rotated(solved, signs, frame, biaxial, with_dmi=not mean_field)
    if solved.K_cubic.any() and not held:
        rotated, cubic_share = (
            rotated.replace(K_cubic=0.0),
            cubic.share_of_stiffness(solved, signs, h),
        )
        lost["cubic anisotropy"] = _diagonal(0 * solved.S, solved.K_cubic * solved.S**4)
    left_out = LeftOut.of(solved, signs, frame[2], lost, mean_field)
    left_out = left_out._replace(cubic_share=cubic_share)
    if left_out.terms:
        text = f"the theory left out {left_out.terms}; Monte Carlo takes every term"
        remarks.append(Remark(text, "left-out", Weight.WARNING))
    if rotated is not solved:
        bond_of = np.append(find_rows(rotated.bonds, solved.bonds), -1)[bond_of]
    return RotatedMagnet(
        cell,
        rotated,
        signs,
        frame,
        easy_plane,
        site_of,
        bond_of,
        tuple(remarks),
        left_out,
        curvature,
    )


def _ordered_cell(model: Model, in_field: bool) -> MagneticCell:
    state = ground_state(model)
    if state.collinear:
        return magnetic_cell(model)
    if in_field and ground_state(model.replace(K=0.0)).order == "ferromagnet":
        return MagneticCell(model, state.signs, np.arange(len(model.S)))  # the field may hold it
    k = 2 * np.pi * np.linalg.solve(model.cell, state.wave_vector)
    message = (
        f"every collinear state is unstable: the model has {state}, or k = {written(k)}. The "
        f"theory needs collinear order; mean-field theory bounds the ordering temperature by "
        f"kT = {state.kT_bound:.4g}, and Monte Carlo takes any order"
    )
    if model.notes:
        message += ". If the far bonds of a file are noise, read it with cutoff="
    raise Unstable(message)


def _require_average_crystal(cell: MagneticCell) -> None:
    model = cell.model
    place = places(model.positions, model.concentration)
    if (np.abs(np.bincount(place, cell.signs)) < np.bincount(place)).any():
        raise ValueError(
            "species of this alloy that share a place point opposite ways, so its average crystal "
            'means nothing: use method="mft", or Monte Carlo'
        )
    i, j = model.bonds[:, 0], model.bonds[:, 1]
    weight, J = model.concentration[i] * model.concentration[j], model.J * model.S[i] * model.S[j]
    neighbours = (weight @ np.abs(J)) ** 2 / (weight @ J**2 or 1) / model.concentration.sum()
    if np.bincount(place, model.concentration).min() < 0.99 and neighbours < _FEWEST_NEIGHBOURS:
        raise ValueError(
            f"an atom of this alloy has in effect {neighbours:.2g} neighbours, which is near or "
            "below percolation, where its average crystal means nothing: use Monte Carlo"
        )


def _frame(model: Model, signs: Floats, h: Floats) -> tuple[Floats, bool, bool]:
    """Return the axes (z easiest, y hardest), whether x differs from y, and whether it equals z."""
    net = np.zeros((3, 3))
    if model.K.any() or further_terms(model):
        net = Energy.of(model).anisotropy(signs, np.zeros(3))
    values, axes = np.linalg.eigh(net)
    values = values - values[0]
    flat = values[2] <= _ROUNDING * np.abs(net).max()
    compensated = abs(signs @ model.moment) < 2e-3 * model.moment.sum()
    z = np.array([0.0, 0.0, 1.0])
    if h.any():
        direction = h / np.abs(h).max() / np.linalg.norm(h / np.abs(h).max())
        if flat and not (compensated or model.K.any()) or _holds_upright(model, signs, h, net):
            z, flat = direction, True
    easy_plane = bool(not flat and values[2] - values[1] <= _ROUNDING * values[2])
    if not flat:
        z = frame_about(axes[:, 0])[0] if easy_plane else axes[:, 2]
        if easy_plane and compensated and h.any():  # an antiferromagnet turns across the field
            across = np.cross(axes[:, 0], direction)
            z = across / length if (length := np.linalg.norm(across)) > _ROUNDING else z
        z = z * np.sign(z[np.abs(z) > 1e-6][-1])
    z = -z if h @ z < 0 else z
    if not flat and values[1] > _BIAXIAL * (2 * values[2] - values[1]):
        return np.array([np.cross(axes[:, 0], z), axes[:, 0], z]), True, easy_plane
    across = h - z * (h @ z)
    if np.abs(across).max() <= _ROUNDING * np.abs(h).max():
        return frame_about(z), False, False
    x = across / np.abs(across).max()
    x /= np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z]), False, False


def _holds_upright(model: Model, signs: Floats, h: Floats, net: Floats) -> bool:
    """Whether a field along an easy plane's normal is strong enough to hold a ferromagnet there."""
    strength = np.hypot.reduce(h)
    frame = frame_about(h / strength)
    turned = frame @ net @ frame.T
    axial = np.diag([turned[0, 0], turned[0, 0], turned[2, 2]])
    if signs.min() < 0 or np.abs(turned - axial).max() > _ROUNDING * np.abs(net).max():
        return False
    rotated, _ = _rotated(model, signs, frame, biaxial=False, with_dmi=False)
    two_ion = np.bincount(
        rotated.bonds[:, 0], rotated.J_tensor[:, 2, 2] * rotated.S[rotated.bonds[:, 1]]
    )
    local = zeeman_factors(rotated) * strength + 2 * rotated.K * rotated.S
    local[: len(two_ion)] += two_ion
    matrix = exchange_matrix(rotated, np.zeros((1, 3)), rotated.S, rotated.J)[0] + np.diag(local)
    return bool(local.min() > 0 or np.linalg.eigvalsh(matrix)[0] > 0)


def _rotated(
    model: Model, signs: Floats, frame: Floats, biaxial: bool, with_dmi: bool
) -> tuple[Model, dict[str, Floats]]:
    """Return the rotated model, and by name the tensors of second order that it lacks."""
    along_z = not model.K.any() or abs(frame[2, 2]) == 1
    if signs.min() > 0 and along_z and not biaxial and not further_terms(model):
        return model, {}
    i, j = model.bonds[:, 0], model.bonds[:, 1]
    pairs, sites = (model.S[i] * model.S[j])[:, None, None], model.S[:, None, None] ** 2
    K, K_split, K_rest = _diagonal_parts(frame @ single_ion_tensors(model) @ frame.T, biaxial)[1:]
    J, tensor, lost = model.J, None, {}
    if model.J_tensor.any():
        turned = frame @ model.J_tensor @ frame.T
        mean, P, split, rest = _diagonal_parts((turned + turned.mT) / 2, biaxial)
        dmi = (turned - turned.mT) / 2
        dmi[np.abs(dmi) < _ROUNDING * np.abs(turned).max()] = 0
        about_z = dmi * np.outer([1, 1, 0], [1, 1, 0]) * (with_dmi and not biaxial)
        J, tensor = J + mean, _diagonal(split, P) + about_z
        tensor = tensor * (signs[i] * signs[j])[:, None, None]
        J = J * (np.abs(J) > _ROUNDING * np.abs(turned).max())
        J = (J + J[find_rows(model.bonds, reverse(model.bonds))]) / 2
        lost["anisotropic exchange"] = rest * pairs
        lost["DMI"] = (dmi - about_z) * pairs
    lost["single-ion terms"] = K_rest * sites
    rotated = model.replace(
        J=J * signs[i] * signs[j],
        J_tensor=tensor,
        K=K,
        K_tensor=_diagonal(K_split, 0 * K),
    )
    return rotated, lost


def _diagonal_parts(tensors: Floats, biaxial: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """Split symmetric tensors: the mean of xx and yy, zz less that, (xx - yy)/2, and the rest."""
    xx, yy, zz = np.einsum("taa->at", tensors)
    mean, noise = (xx + yy) / 2, _ROUNDING * np.abs(tensors).max()
    parts = np.array([mean, zz - mean, (xx - yy) / 2 if biaxial else 0 * mean])
    rest = tensors - mean[:, None, None] * np.eye(3) - _diagonal(parts[2], parts[1])
    parts[np.abs(parts) < noise] = 0
    rest[np.abs(rest) < noise] = 0
    return parts[0], parts[1], parts[2], rest


def _diagonal(split: Floats, axial: Floats) -> Floats:
    return np.column_stack([split, -split, axial])[:, None] * np.eye(3)
