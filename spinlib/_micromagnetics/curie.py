"""`curie_temperature`: one ordering temperature, by the method that is right for the magnet."""

from concurrent.futures import Executor

import numpy as np

from .._files import FileName
from .._model import Model, ground_state
from .._model.hamiltonian import Hamiltonian
from .._remarks import warn_of
from .._simulation.engine.options import RunOptions
from .._theory import METHODS, Choices, solver
from .by_simulation import simulated_ordering
from .quantum_spins import quantum_ordering
from .request import Decoupling, Simulation, requested
from .solution import Ordering
from .temperature_scale import rescaled_ordering

_ROUNDING = 1e-9  # of the largest energy of a site


class Temperature(float):
    """A float, :math:`k_BT_c`, that knows where it came from.

    Attributes
    ----------
    error : float or None
        Its standard error, which includes that of the method. A theory has none.
    method : str
        The method that gave it.
    description : str
        What was done, in one sentence that is fit for the methods of a paper.
    seed : int or None
        That of the simulation.
    notes : tuple of str
        What was assumed, and what limits the accuracy.
    """

    error: float | None
    method: str
    description: str
    seed: int | None
    notes: tuple[str, ...]


def curie_temperature(
    model: Model,
    method: str = "auto",
    decoupling: Decoupling = None,
    *,
    anisotropy: str | None = None,
    cells: int | tuple[int, ...] | None = None,
    accuracy: float | None = None,
    effort: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: FileName | None = None,
    progress: bool | None = None,
) -> Temperature:
    r"""Return :math:`k_B T_c` of the infinite crystal, in the unit of J.

    That is the Neel temperature of an antiferromagnet. By default it is simulated, until it is
    good to 0.5%: by classical Monte Carlo, or for quantum spins (``model.quantum``) by whichever of
    quantum and semiclassical Monte Carlo is right for the magnet. It is 0 where nothing orders: in
    a chain, a cluster, an isotropic sheet, or an alloy too dilute to percolate.

    Parameters
    ----------
    model : Model
        With collinear order. Other order has only the bound of "mft" or "qmft".
    method : {"auto", "mc", "qmc", "semiclassical"} or a theory of `solve`
        A theory gives the limit :math:`m \to 0` of `solve` at h = 0, at once.
    decoupling, anisotropy, cells, accuracy
        As in `solve`. Giving any of them asks for the theory.
    effort, seed, threads, executor, checkpoint, progress
        As in `micromagnetics`, for a simulation.

    Returns
    -------
    Temperature
        A float, with ``error``, ``method`` and ``description``.

    Raises
    ------
    ValueError
        If no error can be stated for this magnet; the message names the methods that remain. Also
        for an option that the method does not have.
    """
    options = RunOptions(
        threads=threads, executor=executor, checkpoint=checkpoint, progress=progress
    )
    theory = Choices(method, decoupling, anisotropy, cells, accuracy)
    chosen = requested(model, ("mc", "qmc", "semiclassical"), theory, effort, seed, options)
    if isinstance(chosen, Simulation):
        found, quantum = simulated(model, chosen), chosen.quantum
    else:
        resolved = chosen.resolved(model)
        kT, remarks = solver.ordering(model, chosen)
        warn_of(remarks)
        found = Ordering(kT, None, resolved.method, resolved.description, notes=remarks)
        quantum = METHODS[resolved.method].quantum
    if model.temperature_rescaling and not quantum:
        found = rescaled_ordering(found, *model.temperature_rescaling)
    temperature = Temperature(found.kT)
    vars(temperature).update({name: getattr(found, name) for name in Ordering._fields[1:]})
    return temperature


def simulated(model: Model, chosen: Simulation) -> Ordering:
    """Return the ordering temperature by the chosen simulation."""
    if reason := why_no_order(model):
        return Ordering(0.0, 0.0, "exact", f"The ordering temperature is 0: {reason}.")
    if chosen.quantum:
        return quantum_ordering(model, *chosen)
    return simulated_ordering(model, chosen.effort, chosen.seed, chosen.options)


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
    if model.dimension == 3 or model.K_cubic.any():
        return ""
    energy = Hamiltonian.of(model)
    hard, middle, easy = np.linalg.eigvalsh(energy.anisotropy(state.signs, state.wave_vector))
    if easy - middle > _ROUNDING * energy.scale:
        return ""
    if middle - hard > _ROUNDING * energy.scale or energy.tensor is not None:
        raise ValueError(
            "this two-dimensional magnet has no easy axis, so it does not order without a gap. An "
            "easy plane has a Kosterlitz-Thouless transition, which no method here locates"
        )
    return "a two-dimensional magnet does not order without a gap, which an easy axis K= would give"
