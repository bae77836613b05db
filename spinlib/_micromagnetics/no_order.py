"""Which magnets have no transition, as their bonds and anisotropy tell without a simulation."""

import numpy as np

from .._model import Model, ground_state
from .._model.hamiltonian import Hamiltonian

_ROUNDING = 1e-9  # of the largest energy of a site


def why_no_order(model: Model) -> str:
    """Return why a magnet has no transition, or "" if it may. Refuse one that cannot be found."""
    if model.dimension < 2:
        return f"{'a chain' if model.dimension else 'a cluster'} of spins does not order"
    state = ground_state(model)
    if not state.collinear:
        raise ValueError(
            f"the model has {state}, and only collinear order has a simulated Tc or a table. "
            'For an upper bound give method="mft"; if far bonds are the cause, give cutoff='
        )
    if model.dimension == 3:
        return ""
    energy = Hamiltonian.of(model)
    hard, middle, easy = np.linalg.eigvalsh(energy.anisotropy(state.signs, state.wave_vector))
    if easy - middle > _ROUNDING * energy.scale or energy.higher:
        return ""
    if middle - hard > _ROUNDING * energy.scale or energy.tensor is not None:
        raise ValueError(
            "this two-dimensional magnet has no easy axis, so it does not order without a gap. An "
            "easy plane has a Kosterlitz-Thouless transition, which no method here locates"
        )
    return "a two-dimensional magnet does not order without a gap, which an easy axis K= would give"
