"""The micromagnetic parameters of quantum spins, from those of their effective classical magnet."""

from functools import partial

import numpy as np

from .._checks import Floats
from .._model import Model
from .._model.order import magnetic_cell
from .._simulation.engine.options import RunOptions
from .._simulation.semiclassical import EffectiveMagnet, effective_magnet
from .by_simulation import by_simulation
from .solution import Solution

_NOTE = (
    "quantum spins, by an expansion in 1/S: the errors are the simulation's, and the method adds "
    "about 0.01 to m and 1% to Tc; chi_parallel is too large well below Tc"
)


def by_effective_magnet(
    model: Model, effort: float, seed: int | None, options: RunOptions
) -> Solution:
    """The effective constants carry the quantum factors of A and K; those of m come after."""
    magnet = effective_magnet(magnetic_cell(model).model, np.zeros(3), None)
    models, factors = partial(_models, magnet), partial(_site_factors, magnet)
    solution = by_simulation(model, effort, seed, options, models, factors)
    return solution._replace(
        method="semiclassical", title="semiclassical Monte Carlo", notes=(_NOTE, *solution.notes)
    )


def _models(magnet: EffectiveMagnet, kT: Floats) -> list[Model]:
    """With no field the moments only weight the sites, and the table wants the true weights."""
    models = (magnet.model_at(T) if T else magnet.symmetric_model_at_zero() for T in kT.tolist())
    return [model.replace(moment=magnet.model.moment) for model in models]


def _site_factors(magnet: EffectiveMagnet, kT: Floats) -> Floats:
    return np.reshape([magnet.site_factors(T) for T in kT.tolist()], (-1, len(magnet.model.S)))
