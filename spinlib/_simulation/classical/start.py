"""The state of lowest energy in the field, from which a classical run starts."""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Ints
from ..._model.hamiltonian import Hamiltonian
from ..._model.harmonic import frame_about
from ..._model.terms import BondTerm
from ..engine.system import System

_LEAN = 0.1  # of a guess towards the field
_NUDGE = np.array([0.013, 0.007, 0.003])  # off any saddle, in no special direction


class Start(NamedTuple):
    directions: Floats  # broadcasts to (*cells, sites, 3)
    energy: float  # per spin
    moment: Floats  # (3,) as a fraction of saturation


def lowest_state(system: System) -> Start:
    """Return the ground state, with each sublattice turned as the field makes it: a spin flop.

    A non-collinear state is not bent, and gives way to the parallel one if that is lower.
    """
    state, terms = system.ground_state(), Hamiltonian.of(system.model, system.h)
    if state.collinear and system.measures_order:
        return _collinear(system, terms)
    sites = len(system.model.S)
    parallel = _rigid_sublattices(system, terms, np.zeros(sites, dtype=int), relax=True)
    if not system.measures_order:
        return parallel
    spins, moment = system.directions(), system.model.moment
    net = moment @ spins.mean(axis=(0, 1, 2)) / moment.sum()
    spiral = Start(spins, terms.total_in_box(spins) / sites, net)
    return parallel if system.h.any() and parallel.energy < spiral.energy else spiral


def _collinear(system: System, terms: Hamiltonian) -> Start:
    state = system.ground_state()
    alternates = state.wave_vector.any() and not system.arrangement
    signs = np.sign(system.directions((1, 1, 1))[0, 0, 0] @ state.axis)
    if alternates:
        terms, signs = terms.doubled(state.wave_vector), np.append(signs, -signs)
    sublattice = (signs < signs.max()).astype(int)
    start = _rigid_sublattices(system, terms, sublattice, relax=bool(system.h.any()))
    if not alternates:
        return start
    cell = np.moveaxis(np.indices(system.cells), 0, -1)
    copy = cell @ np.round(2 * state.wave_vector).astype(int) % 2
    return start._replace(directions=start.directions.reshape(2, -1, 3)[copy])


def _rigid_sublattices(system: System, terms: Hamiltonian, sublattice: Ints, relax: bool) -> Start:
    """Lay sublattice 0 along the axis and 1 against it, and let them `relax`, each as a whole."""
    axis, rigid = system.ground_state().axis, _merged(terms, sublattice)
    signs = np.array([[1.0], [-1.0]])[: len(rigid.K)]
    spins = signs * axis
    if relax:
        along = system.h / np.hypot.reduce(system.h) if system.h.any() else axis
        leaning = [signs * u + _LEAN * along for u in (axis, -axis, *frame_about(along))]
        spins = rigid.relaxed([spins, *leaning, *(guess + _NUDGE for guess in leaning)])
    moments = np.resize(system.model.moment, len(sublattice))
    directions = spins[sublattice]
    return Start(
        directions, rigid.total(spins) / len(moments), moments @ directions / moments.sum()
    )


def _merged(terms: Hamiltonian, sublattice: Ints) -> Hamiltonian:
    """Return the Hamiltonian of one site for each sublattice, which is quick even for an alloy."""
    count = sublattice.max() + 1
    pair = count * sublattice[terms.i] + sublattice[terms.j]

    def summed(constants: Floats, on_bonds: bool = False) -> Floats:
        sums = np.zeros((count**2 if on_bonds else count, *constants.shape[1:]))
        np.add.at(sums, pair if on_bonds else sublattice, constants)
        return sums

    i, j = np.divmod(np.arange(count**2), count)
    higher = [type(x)(summed(x.constants, isinstance(x, BondTerm))) for x in terms.higher]
    return terms._replace(
        i=i,
        j=j,
        offsets=np.zeros((len(i), 3), dtype=int),
        J=summed(terms.J, on_bonds=True),
        tensor=None if terms.tensor is None else summed(terms.tensor, on_bonds=True),
        K=summed(terms.K),
        higher=tuple(higher),
        zeeman=summed(terms.zeeman),
    )
