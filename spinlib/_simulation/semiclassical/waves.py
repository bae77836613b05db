"""Harmonic waves about the ground state, gathered by frequency.

A temperature changes their frequencies a good deal and their shapes little. So they are found once,
and each temperature needs only sums over a few hundred frequencies.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array

from ..._checks import Floats
from ..._model import GroundState
from ..._model.energy import Energy, frame_about
from ..engine.boxes import Cells

_SLOWEST = 1e-6  # of the bound on the frequencies: a slower wave is a turn of the whole magnet
_NODES = 400  # on a logarithmic scale; sharing a wave between two errs by 1e-4 of its 1/frequency
_UNSTABLE = 1e-6  # of the largest curvature: how far below 0 an imperfect minimum may take one
_MOST_WAVE_VECTORS = 2**14
_WORK, _WORK_AT_ONCE = 4e7, 1e6  # elements of the largest arrays: a few seconds, and 50 MB


class Waves(NamedTuple):
    """Sums over the waves at each frequency, per cell and for one quantum in each."""

    frequency: Floats  # (nodes,)
    occupation: Floats  # (nodes, sites) by how much the spin is lowered
    correlation: Floats  # (nodes, bonds) the same for the product of the two spins' tilts
    bond_energy: Floats  # (nodes, bonds) what each term adds to the quantum's energy
    ion_energy: Floats  # (nodes, sites)
    field_energy: Floats  # (nodes, sites)


class Cell(NamedTuple):
    """The terms of unit spins on a cell that holds the order, and the state of lowest energy."""

    terms: Energy
    zeeman: Floats  # (sites, 3)
    spins: Floats  # (sites, 3)
    doubled: np.ndarray  # (3,) the lattice vectors along which the spins alternate

    @property
    def copies(self) -> int:
        """How often it holds the model's sites and bonds."""
        return 1 + int(self.doubled.any())

    def mean(self, values: Floats) -> Floats:
        """Average the last axis, over sites or bonds, onto those of the model."""
        return values.reshape(*values.shape[:-1], self.copies, -1).mean(axis=-2)


def lowest_cell(terms: Energy, zeeman: Floats, state: GroundState) -> Cell:
    """Let the collinear `state` cant or flop, as the terms and the field make it."""
    doubled, signs = state.wave_vector != 0, state.signs
    if doubled.any():  # a second copy of each site points the other way
        terms = terms.doubled(state.wave_vector)
        zeeman, signs = np.vstack([zeeman, zeeman]), np.append(signs, -signs)
    scale, uniform = terms.scale + np.abs(zeeman).max(), np.zeros(3)

    def cost(flat: Floats) -> tuple[float, Floats]:
        norms = np.linalg.norm(flat.reshape(-1, 3), axis=1, keepdims=True)
        units = flat.reshape(-1, 3) / norms
        fields = terms.fields(units, uniform) + zeeman
        slope = (units * (units * fields).sum(axis=1, keepdims=True) - fields) / norms
        return (terms.total(units, uniform) - np.vdot(units, zeeman)) / scale, slope.ravel() / scale

    guesses = [np.outer(signs, state.axis)]
    if zeeman.any():
        along = zeeman[0] / np.linalg.norm(zeeman[0])
        axes = [state.axis, -state.axis, *frame_about(along), -along]
        guesses = [np.outer(signs, axis) + 0.1 * along for axis in axes]
    options = {"ftol": 1e-16, "gtol": 1e-12, "maxiter": 1000}
    found = [
        minimize(cost, x.ravel(), jac=True, method="L-BFGS-B", options=options) for x in guesses
    ]
    spins = min(found, key=lambda result: round(result.fun, 12)).x.reshape(-1, 3)
    return Cell(terms, zeeman, spins / np.linalg.norm(spins, axis=1, keepdims=True), doubled)


def _mesh(cell: Cell, cells: Cells | None) -> tuple[Floats, Floats]:
    """Return wave vectors and weights: a box's own, or a mesh that is dense at the long waves."""
    terms, n = cell.terms, len(cell.spins)
    most = min(_WORK / (n * (len(terms.J) + n * n)), _MOST_WAVE_VECTORS)
    edges = np.where(terms.extended, cells or 1, 1).tolist()
    if cells and prod(edges) <= max(most, 1):
        return np.indices(edges).reshape(3, -1).T / edges, np.full(prod(edges), 1 / prod(edges))
    edge = 2 * max(int(most ** (1 / max(terms.extended.sum(), 1)) / 2), 1)
    edges, period = np.where(terms.extended, edge, 1).tolist(), 2 * np.pi * (1 + cell.doubled)
    angle = period * (np.indices(edges).reshape(3, -1).T + 0.5) / edges
    weights = (1 - np.cos(angle)).prod(axis=1)
    return (angle - np.sin(angle)) / period, weights / weights.sum()


def _normal_modes(hessians: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Return the frequencies and shapes for the energies y.A.y/2, where y holds (q, p) by site.

    This is Colpa's method, with a square root in the place of Cholesky's factor to allow A a zero.
    """
    curvatures, axes = np.linalg.eigh(hessians)
    if curvatures.min() < -_UNSTABLE * np.abs(curvatures).max():
        raise ValueError(
            "semiclassical=True needs the spin waves of a state that repeats with the magnetic "
            "cell, and in this field that state is unstable: use classical spins"
        )
    root = axes * np.sqrt(curvatures.clip(0))[:, None] @ axes.conj().mT
    turned = np.empty_like(root)
    turned[:, 0::2], turned[:, 1::2] = -1j * root[:, 1::2], 1j * root[:, 0::2]
    frequencies, vectors = np.linalg.eigh(root @ turned)
    n = frequencies.shape[1] // 2
    frequencies = frequencies[:, n:].clip(np.finfo(float).eps)
    return frequencies, turned @ vectors[..., n:] / np.sqrt(frequencies)[:, None]


def harmonic_waves(cell: Cell, length: Floats, cells: Cells | None) -> Waves:
    """Return the waves of spins of these lengths, in a periodic box or else in the bulk."""
    terms, spins, n = cell.terms, cell.spins, len(cell.spins)
    i, j, length = terms.i, terms.j, np.tile(length, cell.copies)
    across = np.array([frame_about(spin)[:2] for spin in spins])
    # The Hessian of each term, for the tilts times the root of the length.
    held = np.einsum("bx,bxy,by->b", spins[i], terms.full, spins[j]) / length[i]
    root = np.sqrt(length[i] * length[j])[:, None, None]
    hopping = across[i] @ terms.full @ across[j].mT / root
    overlap = across[i] @ across[j].mT * (spins[i] * spins[j]).sum(axis=1)[:, None, None]
    ion = 2 * terms.K + 6 * terms.cubic[:, None, None] * spins[:, None] ** 2 * np.eye(3)
    along = np.einsum("nx,nxy,ny->n", spins, ion, spins) - 4 * terms.cubic * (spins**4).sum(axis=1)
    ion = (along[:, None, None] * np.eye(2) - across @ ion @ across.mT) / length[:, None, None]
    field = (cell.zeeman * spins).sum(axis=1) / length
    on_sites = ion + (np.bincount(i, held, n) + field)[:, None, None] * np.eye(2)

    rows = np.abs(on_sites).sum(axis=(1, 2)) + np.bincount(i, np.abs(hopping).sum(axis=(1, 2)), n)
    unit = rows.max() or 1.0  # Gershgorin's bound
    gather = csr_array((np.ones(len(i)), (i * n + j, np.arange(len(i)))), shape=(n * n, len(i)))
    sums = [np.zeros((_NODES, size)) for size in (n, len(i), len(i), n, n)]
    mesh, weights = _mesh(cell, cells)
    pieces = 1 + int(len(mesh) * n * (len(i) + n) / _WORK_AT_ONCE)
    for part in np.array_split(np.arange(len(mesh)), min(pieces, len(mesh))):
        phases = np.exp(2j * np.pi * mesh[part] @ terms.offsets.T)
        blocks = np.stack([gather @ (phases * x).T for x in -hopping.reshape(-1, 4).T], axis=-1)
        blocks[:: n + 1] += on_sites.reshape(n, 1, 4)
        hessians = blocks.reshape(n, n, -1, 2, 2).transpose(2, 0, 3, 1, 4).reshape(-1, 2 * n, 2 * n)
        frequencies, shapes = _normal_modes(hessians / unit)
        x = np.moveaxis(shapes.mT.reshape(-1, n, n, 2), -1, 0)  # component, k, branch, site
        pairs = np.array(
            [(a.conj() * b).real for a in x[..., i] for b in x[..., j] * phases[:, None]]
        )
        squares = np.array([(a.conj() * b).real for a in x for b in x])
        occupation = squares[0] + squares[3]
        each = (
            occupation,
            _contracted(overlap, pairs),
            held * occupation[..., i] - _contracted(hopping, pairs),
            _contracted(ion, squares),
            field * occupation,
        )
        nodes = _shared_among_nodes(frequencies.ravel(), np.repeat(weights[part], n))
        for total, values in zip(sums, each, strict=True):
            total += nodes @ values.reshape(frequencies.size, -1)
    used = sums[0].any(axis=1)
    frequency = unit * np.geomspace(_SLOWEST, 1, _NODES)
    return Waves(frequency[used], *(cell.mean(total)[used] for total in sums))


def _contracted(blocks: Floats, products: Floats) -> Floats:
    return np.einsum("tc,ckmt->kmt", blocks.reshape(-1, 4), products)


def _shared_among_nodes(frequencies: Floats, weights: Floats) -> csr_array:
    """Return the matrix (nodes, waves) that gives each wave's weight to the two nearest nodes."""
    place = (1 - np.log(frequencies) / np.log(_SLOWEST)) * (_NODES - 1)
    lower, waves = np.clip(place, 0, _NODES - 2).astype(int), np.arange(len(place))
    shares = np.array([lower + 1 - place, place - lower]) * weights * (place >= 0)
    where = np.append(lower, lower + 1), np.tile(waves, 2)
    return csr_array((shares.ravel(), where), shape=(_NODES, len(place)))
