"""The state of lowest energy in the field, from which a classical run starts."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..._checks import Floats
from ..._model.energy import Energy, frame_about
from ..engine.system import System

_TIE = 1e-12  # of the largest field: the earlier guess wins unless a later one gains more
_NUDGE = np.array([0.013, 0.007, 0.003])  # off any saddle, in no special direction


class Start(NamedTuple):
    directions: Floats  # broadcasts to (*cells, sites, 3)
    energy: float  # per spin
    moment: Floats  # (3,) as a fraction of saturation


def lowest_state(system: System) -> Start:
    """Return the ground state, with each sublattice turned as the field makes it: a spin flop.

    A non-collinear state is not bent, and gives way to the parallel one if that is lower.
    """
    state = system.ground_state()
    parallel = np.ones((1, 1, 1, len(system.model.S)))
    if not system.measures_order:
        return _rigid_sublattices(system, parallel, state.axis)
    if not state.collinear:
        spiral = _with_averages(system, system.directions())
        polarised = _rigid_sublattices(system, parallel, state.axis)
        return polarised if system.h.any() and polarised.energy < spiral.energy else spiral
    period = (1, 1, 1) if system.arrangement else tuple(1 + (state.wave_vector != 0))
    signs = np.sign(system.directions(period) @ state.axis)
    start = _rigid_sublattices(system, signs, state.axis)
    if signs.shape[:3] == (1, 1, 1):
        return start
    cell = np.ix_(*(np.arange(n) % each for n, each in zip(system.cells, period, strict=True)))
    return start._replace(directions=start.directions[cell])


def _rigid_sublattices(system: System, signs: Floats, axis: Floats) -> Start:
    """Minimise the energy over one direction for the spins of each sign, (*period, sites)."""
    terms, (_, group) = Energy.of(system.model), np.unique(-signs, return_inverse=True)
    group = group.reshape(signs.shape)
    member = group[..., None] == np.arange(group.max() + 1)
    sites, count = member.sum(axis=(0, 1, 2)).T, member.shape[-1]
    coupling = np.einsum("ab,an,nxy->axby", np.eye(count), sites, terms.K)
    for cell in np.ndindex(signs.shape[:3]):
        ends = member[*((cell + terms.offsets) % signs.shape[:3]).T, terms.j]
        pairs = member[cell][terms.i, :, None] & ends[:, None]
        coupling += np.tensordot(pairs, terms.full / 2, (0, 0)).swapaxes(1, 2)
    zeeman, cubic = np.outer(sites @ system.model.moment / 2, system.h), sites @ terms.cubic
    unit = (terms.scale + np.abs(zeeman).max()) * signs.size

    def energy(vectors: Floats) -> tuple[float, Floats]:
        lengths = np.linalg.norm(vectors.reshape(-1, 3), axis=1, keepdims=True)
        u = vectors.reshape(-1, 3) / lengths
        pull = np.tensordot(coupling, u)
        field = 2 * pull + zeeman + 2 * cubic[:, None] * u**3
        total = cubic @ (1 - (u**4).sum(axis=1)) / 2 - ((pull + zeeman) * u).sum()
        slope = (u * (u * field).sum(axis=1, keepdims=True) - field) / lengths
        return total / unit, slope.ravel() / unit

    order = np.array([1.0, -1.0])[:count, None]
    best = (order * axis).ravel()
    if system.h.any() or not system.measures_order:
        along = system.h / np.hypot.reduce(system.h) if system.h.any() else axis
        guesses = [order * u + 0.1 * along for u in (axis, -axis, *frame_about(along))]
        for guess in [*guesses, *(guess + _NUDGE for guess in guesses)]:
            found = minimize(energy, guess.ravel(), jac=True, options={"gtol": 1e-10})
            if found.fun < energy(best)[0] - _TIE:
                best = found.x
    u = best.reshape(-1, 3) / np.linalg.norm(best.reshape(-1, 3), axis=1, keepdims=True)
    moments = sites @ system.model.moment
    return Start(u[group], energy(best)[0] * unit / signs.size, moments @ u / moments.sum())


def _with_averages(system: System, spins: Floats) -> Start:
    terms, moment = Energy.of(system.model), system.model.moment
    mean = spins.mean(axis=(0, 1, 2))
    total = -moment @ mean @ system.h / 2
    total += terms.cubic @ (1 - (spins**4).sum(axis=-1).mean(axis=(0, 1, 2))) / 2
    flat = spins.reshape(-1, len(moment), 3)
    total -= np.einsum("cnx,nxy,cny", flat, terms.K, flat) / len(flat)
    offsets, which = np.unique(terms.offsets, axis=0, return_inverse=True)
    tensors = terms.full
    for n, offset in enumerate(offsets):
        own = which.ravel() == n
        ends = np.roll(spins, -offset, (0, 1, 2)).reshape(flat.shape)[:, terms.j[own]]
        total -= np.einsum("cbx,bxy,cby", flat[:, terms.i[own]], tensors[own], ends) / 2 / len(flat)
    return Start(spins, total / len(moment), moment @ mean / moment.sum())
