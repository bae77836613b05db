"""The terms that the theory cannot hold, and whether they matter.

What is left out averages to zero about the order's axis, so it changes the free energy at second
order. That is compared with the exchange energy and, below three dimensions, with the gap.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._model import Model
from ..._model.hamiltonian import Hamiltonian, bond_strengths
from ..._model.order import written
from .cubic import SLIGHT

# The relative change of Tc, over a term's share of the bonds' squared tensors. Monte Carlo gives
# 0.12 to 0.17 for symmetric tensors (sc, CrI3), and 1.6 for DMI close to making a spiral (sc).
_SYMMETRIC, _ANTISYMMETRIC = 0.17, 1.6
_OF_EXCHANGE = 0.03  # about the theory's own error in Tc at its best
_OF_GAP = 0.75  # up to here Monte Carlo finds a monolayer's Tc changed by 3% at most


class Rest(NamedTuple):
    """A part of the energy that the theory lacks."""

    name: str
    removal: str  # the argument of `Model.replace` that leaves it out
    tensors: Floats  # (bonds or sites, 3, 3), for unit vectors in the rotated frame
    on_bonds: bool = False


class LeftOut(NamedTuple):
    """What the rotated model lacks of the user's."""

    terms: str = ""  # a phrase with their sizes
    cure: str = ""  # how the user may leave them out
    second_order: float = 0.0  # their energy over that of exchange: about their effect on Tc
    cubic_share: float = 0.0  # a cubic term's stiffness, which is of first order, over the rest

    @classmethod
    def of(
        cls, model: Model, signs: Floats, axis: Floats, rests: list[Rest], mean_field: bool
    ) -> "LeftOut":
        """Describe and measure these parts."""
        rests = [rest for rest in rests if rest.tensors.any()]
        if not rests:
            return cls()
        unit = f" {model.energy_unit}".rstrip()
        sizes = [f"{rest.name} of up to {np.abs(rest.tensors).max():.3g}{unit}" for rest in rests]
        strongest = bond_strengths(model).max(initial=0)
        terms = (
            f"{' and '.join(sizes)}, beside a strongest bond of {strongest:.3g}{unit} "
            f"(energies of a site or a pair of unit vectors, about the axis {written(axis)})"
        )
        cure = f"model.replace({', '.join(dict.fromkeys(rest.removal for rest in rests))})"
        if model.notes:
            cure += ', or by reading the file with terms="isotropic"'
        return cls(terms, cure, _second_order(model, signs, rests, mean_field))

    def require_harmless(self, gap: float, Tc_only: bool) -> None:
        """Refuse terms that matter.

        `gap` is over the exchange energy, and infinite where the order does not depend on one.
        """
        if self.second_order > min(_OF_EXCHANGE, _OF_GAP * gap):
            why = "exchange" if self.second_order > _OF_EXCHANGE else "gap"
            self._refuse(f"That is too much to neglect beside the {why}")
        if self.cubic_share > SLIGHT and not (Tc_only and np.isinf(gap)):
            self._refuse("It takes a cubic term only if the field and every term agree on the axis")

    def _refuse(self, why: str) -> None:
        raise ValueError(
            f"the theory cannot hold this model's {self.terms}. {why}. Monte Carlo takes every "
            f"term; or leave these out by {self.cure}"
        )


def _second_order(model: Model, signs: Floats, rests: list[Rest], mean_field: bool) -> float:
    """Return about the relative change of Tc that these parts would make."""
    hamiltonian, filled = Hamiltonian.of(model), model.concentration
    i, j = hamiltonian.i, hamiltonian.j
    on_bonds, on_sites = np.zeros((len(i), 3, 3)), np.zeros((len(signs), 3, 3))
    for rest in rests:
        if rest.on_bonds:
            on_bonds += rest.tensors
        else:
            on_sites += 2 * rest.tensors
    if mean_field:  # a site feels only the sum over its bonds
        np.add.at(on_sites, i, (filled[j] * signs[i] * signs[j])[:, None, None] * on_bonds)
    change = filled @ _squares(on_sites) / (2 * len(signs) * hamiltonian.scale**2)
    if on_bonds.any() and not mean_field:
        symmetric, antisymmetric = (on_bonds + on_bonds.mT) / 2, (on_bonds - on_bonds.mT) / 2
        harm = _SYMMETRIC * _squares(symmetric) + _ANTISYMMETRIC * _squares(antisymmetric)
        pairs = filled[i] * filled[j]
        change += pairs @ harm / (_squares(hamiltonian.full) / pairs).sum()
    return float(change)


def _squares(tensors: Floats) -> Floats:
    return (tensors**2).sum(axis=(1, 2))
