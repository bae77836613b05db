"""The classical spin that has the averages of a quantum spin in a field.

In the field x kT a spin precesses as one oscillator, whose occupation exceeds the classical one by
n = L(x/2)/2, with Langevin's function L. That n, from 0 when hot to 1/2 when cold, names the state.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._model.single_spin import average_of_rank, bose, brillouin, langevin

_NODES = 800  # linear interpolation between them errs by about 1e-5
_WEAKEST, _STRONGEST = 0.05, 1e5  # x S and x: the spin is then as good as hot, and as cold


class Lengths(NamedTuple):
    """What stands for S, S^2 and S^4 in the terms of rank 1, 2 and 4 of a classical unit spin."""

    dipole: Floats
    quadrupole: Floats
    hexadecapole: Floats

    def of_rank(self, rank: int) -> Floats:
        return {1: self.dipole, 2: self.quadrupole, 4: self.hexadecapole}[rank]


def saturated(S: Floats) -> Lengths:
    """Return the lengths at T = 0 in a ferromagnet."""
    return Lengths(S, S * (S - 0.5), S * (S - 0.5) * (S - 1) * (S - 1.5))


@lru_cache(maxsize=16)
def _table(S: float) -> tuple[Floats, Lengths]:
    x = np.geomspace(_WEAKEST / S, _STRONGEST, _NODES)
    spin = np.full_like(x, S)
    moment, length = S * brillouin(x, spin), spin
    for _ in range(50):  # solve length L(x length) = moment; each step at least halves the error
        length = np.sqrt(length * moment / langevin(x * length))
    higher = []
    for rank in 2, 4:
        quantum = average_of_rank(rank, bose(x), spin, quantum=True)
        classical = average_of_rank(rank, 1 / x, length, quantum=False) / length**rank
        higher.append(quantum / classical)
    columns = map(np.append, [length, *higher], saturated(np.array(S)))
    return np.append(langevin(x / 2) / 2, 0.5), Lengths(*columns)


def lengths(S: Floats, n: Floats) -> Lengths:
    """Return the lengths of spins S with the pure quantum occupations n."""
    found = np.empty((3, len(S)))
    for spin in np.unique(S):
        nodes, table = _table(float(spin))
        found[:, spin == S] = [np.interp(n[spin == S], nodes, column) for column in table]
    # Zero-point motion takes n above 1/2, and acts on the rank l as the power l (l + 1)/2.
    kept = 1 - np.maximum(n - 0.5, 0) / S
    return Lengths(found[0] * kept, found[1] * kept**3, found[2] * kept**10)
