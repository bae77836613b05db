"""Whether a model has a transition that a crossing of cumulants can find."""

import numpy as np

from .._model import Model, ground_state
from .._model.bonds import connectivity
from .._model.energy import Energy
from .engine.boxes import bonded_axes
from .quantum.axis import as_felt, barrier

#: By dimension, the exponent of the leading correction to scaling, L^-omega.
OMEGA = {3: 0.8, 2: 1.75}


def _has_easy_axis(model: Model, quantum: bool) -> bool:
    """Tell whether every turn of the ground state costs energy, so that a sheet can order."""
    if quantum:
        model = as_felt(model)
    state = ground_state(model)
    terms = Energy.of(model)
    *_, second, first = np.linalg.eigvalsh(terms.anisotropy(state.signs, state.wave_vector))
    return bool(first - second > 1e-9 * terms.scale or model.K_cubic.any())


def ordering_axes(model: Model, quantum: bool = False) -> np.ndarray:
    """Return which lattice vectors to grow the box along, refusing a model with no crossing."""
    state = ground_state(model)
    component, loops, dimension = connectivity(model.bonds, len(model.S))
    if dimension < 2 or (dimension == 2 and state.collinear and not _has_easy_axis(model, quantum)):
        without = " and it has no easy axis" * (dimension == 2)
        raise ValueError(
            f"there is no crossing: the model's bonds lead on in {dimension} of 3 directions"
            f"{without}, so it orders only at kT = 0"
        )
    if not state.collinear:
        raise ValueError(
            f"there is no crossing to rely on: collinear states are unstable, and the model has "
            f"{state}. Look for the peak of the heat capacity in monte_carlo"
        )
    if quantum and barrier(model) < 0:
        raise ValueError(
            "the spins order in an easy plane, and the quantum cumulant is that of the moment "
            'along its normal: use curie_temperature with method="qmc"'
        )
    axes = bonded_axes(model)
    if axes.sum() > dimension or len(set(component[model.bonds[loops.any(axis=1), 0]])) > 1:
        raise ValueError(
            "a box of this model falls into magnets with no bond between them: "
            "give one of them, in a cell whose vectors follow its bonds"
        )
    return axes
