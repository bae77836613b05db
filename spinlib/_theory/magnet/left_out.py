"""The terms that the theory cannot hold, and whether they matter.

What is left out averages to zero about the order's axis, so it changes the free energy at second
order. That is compared with the exchange energy and, below three dimensions, with the gap.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._model import Model
from ..._model.energy import Energy
from ..._model.order import written
from .cubic import SLIGHT

# The relative change of Tc, over a term's share of the bonds' squared tensors. Monte Carlo gives
# 0.12 to 0.17 for symmetric tensors (sc, CrI3), and 1.6 for DMI close to making a spiral (sc).
_SYMMETRIC, _ANTISYMMETRIC = 0.17, 1.6
_OF_EXCHANGE = 0.03  # about the theory's own error in Tc at its best
_OF_GAP = 0.75  # up to here Monte Carlo finds a monolayer's Tc changed by 3% at most
_CURES = {
    "anisotropic exchange": "J_tensor=None",
    "DMI": "J_tensor=None",
    "single-ion terms": "K_tensor=None",
    "cubic anisotropy": "K_cubic=0",
}


class LeftOut(NamedTuple):
    """What the rotated model lacks of the user's."""

    terms: str = ""  # a phrase with their sizes
    cure: str = ""  # how the user may leave them out
    second_order: float = 0.0  # their energy over that of exchange: about their effect on Tc
    cubic_share: float = 0.0  # a cubic term's stiffness, which is of first order, over the rest

    @classmethod
    def of(
        cls, model: Model, signs: Floats, axis: Floats, lost: dict[str, Floats], mean_field: bool
    ) -> "LeftOut":
        """Measure tensors on the bonds or the sites, by name, which are for unit vectors."""
        lost = {name: tensors for name, tensors in lost.items() if tensors.any()}
        if not lost:
            return cls()
        energy, unit = Energy.of(model), f" {model.energy_unit}".rstrip()
        sizes = [f"{name} of up to {np.abs(x).max():.3g}{unit}" for name, x in lost.items()]
        bonds = np.abs(model.J) * model.S[energy.i] * model.S[energy.j]
        terms = (
            f"{' and '.join(sizes)}, beside a strongest bond of {bonds.max(initial=0):.3g}{unit} "
            f"(energies of a site or a pair of unit vectors, about the axis {written(axis)})"
        )
        arguments = dict.fromkeys(_CURES[name] for name in lost)
        cure = f"model.replace({', '.join(arguments)})"
        if model.notes:
            cure += ', or by reading the file with terms="isotropic"'

        on_bonds, on_sites = np.zeros((len(bonds), 3, 3)), np.zeros((len(signs), 3, 3))
        for name, tensors in lost.items():
            if _CURES[name].startswith("J"):
                on_bonds += tensors
            else:
                on_sites += 2 * tensors
        weights = model.concentration[energy.i] * model.concentration[energy.j]
        if mean_field:  # a site feels only the sum over its bonds
            weights = model.concentration[energy.j] * signs[energy.i] * signs[energy.j]
            np.add.at(on_sites, energy.i, weights[:, None, None] * on_bonds)
            on_bonds[:] = 0
        second_order = model.concentration @ _squares(on_sites) / (2 * len(signs) * energy.scale**2)
        if on_bonds.any():
            whole = model.J[:, None, None] * np.eye(3) + model.J_tensor
            whole *= (model.S[energy.i] * model.S[energy.j])[:, None, None]
            symmetric = (on_bonds + on_bonds.mT) / 2
            harm = _SYMMETRIC * _squares(symmetric) + _ANTISYMMETRIC * _squares(
                on_bonds - symmetric
            )
            second_order += (weights @ harm) / (weights @ _squares(whole))
        return cls(terms, cure, float(second_order))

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


def _squares(tensors: Floats) -> Floats:
    return (tensors**2).sum(axis=(1, 2))
