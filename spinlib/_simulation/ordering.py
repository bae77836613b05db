"""Whether a model has a transition that a crossing of cumulants can find."""

import numpy as np

from .._model import Model, ground_state
from .._model.hamiltonian import Hamiltonian
from .._model.single_spin import as_felt
from .quantum.axis import barrier

_ROUNDING = 1e-9  # of the largest energy of a site


def _has_easy_axis(model: Model) -> bool:
    """Tell whether every turn of the ground state costs energy, so that a sheet can order."""
    state, terms = ground_state(model), Hamiltonian.of(model)
    *_, second, first = np.linalg.eigvalsh(terms.anisotropy(state.signs, state.wave_vector))
    return bool(first - second > _ROUNDING * terms.scale or terms.higher)


def ordering_axes(model: Model, quantum: bool = False) -> np.ndarray:
    """Return which lattice vectors to grow the box along, refusing a model with no crossing."""
    state, felt = ground_state(model), as_felt(model) if quantum else model
    component, loops, dimension = model.connectivity
    if dimension < 2 or (dimension == 2 and state.collinear and not _has_easy_axis(felt)):
        without = " and it has no easy axis" if dimension == 2 else ""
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
    axes = model.connectivity.extended
    endless_parts = np.unique(component[model.bonds[loops.any(axis=1), 0]])
    if axes.sum() > dimension or len(endless_parts) > 1:
        raise ValueError(
            "a box of this model falls into magnets with no bond between them: "
            "give one of them, in a cell whose vectors follow its bonds"
        )
    return axes
