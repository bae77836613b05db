"""The constants of unit spins, in the form that `Box` holds them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Ints
from ..._compiled import aligned
from ..._model import Model
from ..._model.bonds import find_rows, row_keys
from ..._model.model import places
from ..._model.parameters import single_ion_tensors
from ..engine.system import System
from ..simd.lanes import LANES

_ROUNDING = 1e-9  # of the largest field: smaller parts of a tensor do not call for a slower kernel


class Constants(NamedTuple):
    """One Hamiltonian of unit spins in a box."""

    J: Floats  # (bonds,)
    J_tensor: Floats  # (bonds, 3, 3) what adds to J
    K: Floats  # (sites, 3, 3)
    K_cubic: Floats  # (sites,)
    zeeman: Floats  # (sites, 3)
    shift: float  # the energy per spin that no turn changes

    @classmethod
    def of(cls, system: System, model: Model, h: Floats, scale: float) -> "Constants":
        """Return those of `model`, which has the sites of the system's, and some of its bonds."""
        own = find_rows(system.model.bonds, model.bonds)
        if (own < 0).any():
            raise ValueError(f"the box has no bond {model.bonds[own < 0][0].tolist()}")
        lengths = model.S[model.bonds[:, :2]].prod(axis=1) / scale
        J, tensors = np.zeros(len(system.model.J)), np.zeros(system.model.J_tensor.shape)
        J[own], tensors[own] = model.J * lengths, model.J_tensor * lengths[:, None, None]
        K = single_ion_tensors(model) * (model.S**2 / scale)[:, None, None]

        # A bond that wraps round onto its own spin is a single-ion term. Its reverse is listed too.
        own = onto_itself(system)
        np.add.at(K, system.model.bonds[own, 0], tensors[own] / 2)
        shift = -J[own].sum() / 2 / len(K)
        J[own], tensors[own] = 0, 0
        one = system.one_of_each_species()
        zeeman = np.outer(model.moment[one] / 2, h / scale)
        return cls(J, tensors, K[one], (model.K_cubic * model.S**4 / scale)[one], zeeman, shift)


def onto_itself(system: System) -> np.ndarray:
    """Return which of the model's bonds lead round the box and back to the same spin."""
    bonds = system.model.bonds
    left = np.where(system.periodic, bonds[:, 2:] % system.cells, bonds[:, 2:])
    return (bonds[:, 0] == bonds[:, 1]) & ~left.any(axis=1)


def for_kernels(lanes: Sequence[Constants], bond: Ints | None) -> dict[str, np.ndarray | None]:
    """Return the constants of a `Box`, each in the cheapest form that holds it.

    Give one Hamiltonian and the `bond` of each entry, or one for each of the 16 lanes and None.
    """
    J, tensors, K, K_cubic, zeeman, _ = (np.stack(x, axis=-1) for x in zip(*lanes, strict=True))
    xy, z = tensors[:, 0, 0], tensors[:, 2, 2]
    axial = _is_axial(tensors, xy)
    general_ion = K_cubic.any() or not _is_axial(K, 0.0)

    def rows(x: Floats, by_entry: bool = False) -> np.ndarray:
        x = x.reshape(-1, len(lanes)).astype(np.float32)
        return aligned(x if bond is None else x[bond if by_entry else slice(None), 0])

    return {
        "J": rows(J + xy, by_entry=True),
        "Jz": rows(J + z, by_entry=True) if axial and (xy != z).any() else None,
        "J_tensor": None if axial else rows(tensors + J[:, None, None] * np.eye(3)[..., None]),
        "anisotropic": np.abs(K).sum(axis=(1, 2, 3)) + np.abs(K_cubic).sum(axis=1) > 0,
        "K": rows(K[:, 2, 2]),
        "K_tensor": rows(K) if general_ion else None,
        "K_cubic": rows(K_cubic) if general_ion else None,
        "zeeman": aligned(np.broadcast_to(zeeman.astype(np.float32), (len(K), 3, LANES))),
    }


def _is_axial(tensors: Floats, xy: Floats | float) -> bool:
    """Tell whether all that tensors (n, 3, 3, lanes) hold besides zz is xx = yy = `xy`."""
    rest = [tensors[:, a, b] - xy * (a == b) for a, b in np.ndindex(3, 3) if a + b < 4]
    return all(np.abs(part).max(initial=0) < _ROUNDING for part in rest)


def largest_fields(model: Model, h: Floats, K_weight: float = 1) -> Floats:
    """Return a bound on the field that each site's unit spin feels, in any arrangement."""
    i, j = model.bonds[:, 0], model.bonds[:, 1]
    with np.errstate(over="ignore", invalid="ignore"):
        bonds = (np.abs(model.J) + _norms(model.J_tensor)) * model.S[i] * model.S[j]
        if (model.concentration < 1).any():  # only one species at a time is at the other end
            place = places(model.positions, model.concentration)
            keys = row_keys(np.column_stack([i, place[j], model.bonds[:, 2:]]))
            strongest = np.argsort(-bonds, kind="stable")
            kept = strongest[np.unique(keys[strongest], return_index=True)[1]]
            i, bonds = i[kept], bonds[kept]
        ion = _norms(single_ion_tensors(model)) * model.S**2 + np.abs(model.K_cubic) * model.S**4
        zeeman = np.hypot.reduce(np.outer(model.moment / 2, h), axis=1)
        fields = np.bincount(i, bonds, len(ion)) + 2 * K_weight * ion + zeeman
    if not np.isfinite(fields).all():
        raise ValueError("the energy of a spin overflows: give J, K and h in a larger unit")
    return fields


def _norms(tensors: Floats) -> Floats:
    """Return a bound on how much each tensor stretches a vector."""
    sizes = np.abs(tensors)
    return np.maximum(sizes.sum(axis=1).max(axis=1), sizes.sum(axis=2).max(axis=1))
