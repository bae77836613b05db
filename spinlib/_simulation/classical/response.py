"""The sums over a box from which its stiffness and anisotropy follow."""

from typing import NamedTuple

import numpy as np

from ..._compiled import inline, kernel
from ..simd.lanes import (
    Vector,
    accumulate,
    cross,
    dot,
    load,
    number,
    sqrt,
    store,
    vector,
)
from .box import times

#: The rows of `sums` that come before those of the magnet's sites.
TORQUE, CUBIC_TORQUE, CURRENTS, BOND_DIAGONAL, BOND_OFF_DIAGONAL = 0, 1, 2, 5, 6
TENSOR_COST, SITES = 7, 8
_BLOCK = 64  # slots that are summed in single precision


class Bonds(NamedTuple):
    """A list of bonds. The far end of one is the slot ``lookup[home[slot] + step[bond]]``."""

    first: np.ndarray  # (sites + 1,)
    home: np.ndarray  # (slots,)
    step: np.ndarray  # (bonds,)
    lookup: np.ndarray  # the slots of a box that is padded with its periodic images
    geometry: np.ndarray  # (bonds, columns)


class Probe(NamedTuple):
    """Where to measure."""

    site: np.ndarray  # (slots,) in an alloy, of its arrangement
    species: np.ndarray  # (slots,) the magnet's site; one more for a spin that is not joined to it
    weight: np.ndarray  # (species,) in the order parameter, with its sign
    pairs: Bonds  # each once, with x, y, z, xx, yy, zz, yz, xz, xy of its vector
    tensor_bonds: Bonds  # in both directions, with (1 - cos k.r)/2 for each of three waves
    phases: np.ndarray  # (slots, 2 waves) cosines and sines; none in an isotropic magnet


class Couplings(NamedTuple):
    """The constants of unit spins: plain numbers, or rows of 16 if each lane has its own."""

    J: np.ndarray  # (pairs,)
    tensors: np.ndarray  # (9 tensor bonds,) what they have besides J
    K: np.ndarray  # (9 species,)
    cubic: np.ndarray  # (species,)


@inline
def _far_end(bonds: Bonds, spins: np.ndarray, slot: int, bond: int) -> Vector:
    return load(spins, bonds.lookup[np.uint64(bonds.home[slot] + bonds.step[bond])])


@inline
def _twist(
    probe: Probe, J: np.ndarray, spins: np.ndarray, u: Vector, start: int, sums: np.ndarray
) -> None:
    """Add the spin currents J r (s x s'), and the rigid cost J r r [s.s' + (s.u)(s'.u)]."""
    zero = vector(0.0, 0.0, 0.0)
    along_x = along_y = along_z = diagonal = off_diagonal = zero
    pairs = probe.pairs
    g = pairs.geometry
    for slot in range(start, min(start + _BLOCK, len(spins))):
        site, spin = probe.site[slot], load(spins, slot)
        stretched = spin + dot(spin, u) * u
        x = y = z = zero
        for b in range(pairs.first[site], pairs.first[site + 1]):
            other = number(J, b) * _far_end(pairs, spins, slot, b)
            x += g[b, 0] * other
            y += g[b, 1] * other
            z += g[b, 2] * other
            product = dot(stretched, other)
            diagonal += product * vector(g[b, 3], g[b, 4], g[b, 5])
            off_diagonal += product * vector(g[b, 6], g[b, 7], g[b, 8])
        along_x += cross(spin, x)
        along_y += cross(spin, y)
        along_z += cross(spin, z)
    accumulate(sums, CURRENTS, along_x)
    accumulate(sums, CURRENTS + 1, along_y)
    accumulate(sums, CURRENTS + 2, along_z)
    accumulate(sums, BOND_DIAGONAL, diagonal)
    accumulate(sums, BOND_OFF_DIAGONAL, off_diagonal)


@inline
def _torques(
    probe: Probe,
    couplings: Couplings,
    spins: np.ndarray,
    u: Vector,
    start: int,
    sums: np.ndarray,
    waves: np.ndarray,
) -> None:
    """Add the torques of the anisotropy, their Fourier sums, and those of the spins."""
    torque = cubic_torque = cost = vector(0.0, 0.0, 0.0)
    bonds, tensors, count = probe.tensor_bonds, couplings.tensors, probe.phases.shape[1]
    for slot in range(start, min(start + _BLOCK, len(spins))):
        site, species, spin = probe.site[slot], np.int64(probe.species[slot]), load(spins, slot)
        field = 2.0 * times(couplings.K, species, spin)
        for b in range(np.int64(bonds.first[site]), np.int64(bonds.first[site + 1])):
            other = _far_end(bonds, spins, slot, b)
            field += times(tensors, b, other)
            # The sum of (a x s).tensor.(a x s') over the two axes a across u.
            trace = number(tensors, 9 * b) + number(tensors, 9 * b + 4) + number(tensors, 9 * b + 8)
            turned = trace * dot(spin, other) - dot(other, times(tensors, b, spin))
            turned -= dot(cross(u, spin), times(tensors, b, cross(u, other)))
            cost += turned * vector(
                bonds.geometry[b, 0], bonds.geometry[b, 1], bonds.geometry[b, 2]
            )
        own = cross(spin, field)
        cubic = cross(spin, 2.0 * number(couplings.cubic, species) * (spin * spin * spin))
        torque += own
        cubic_torque += cubic
        for wave in range(count):
            phase, row = probe.phases[slot, wave], (1 + species) * count + wave
            store(waves, wave, load(waves, wave) + phase * (own + cubic))
            store(waves, row, load(waves, row) + phase * spin)
    accumulate(sums, TORQUE, torque)
    accumulate(sums, CUBIC_TORQUE, cubic_torque)
    accumulate(sums, TENSOR_COST, cost)


@kernel
def measure(
    probe: Probe, couplings: Couplings, spins: np.ndarray, sums: np.ndarray, waves: np.ndarray
) -> None:
    """Add to `sums`, and to `waves` the Fourier sums of the torque and then of each species."""
    order = vector(0.0, 0.0, 0.0)
    for slot in range(len(spins)):
        accumulate(sums, SITES + probe.species[slot], load(spins, slot))
        order += probe.weight[probe.species[slot]] * load(spins, slot)
    u = (1.0 / sqrt(dot(order, order) + 1e-20)) * order
    for start in range(0, len(spins), _BLOCK):
        _twist(probe, couplings.J, spins, u, start, sums)
        if len(waves):
            _torques(probe, couplings, spins, u, start, sums, waves)
