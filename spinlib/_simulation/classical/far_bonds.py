"""Long lists of bonds at a cost that does not grow with them, and with no approximation.

Write the exchange as J = J' + R, where J' has only the few strongest bonds and R is positive
semidefinite. A Hubbard-Stratonovich transformation then replaces R by a Gaussian field with the
mean R s and the covariance kT R. Drawing that field for given spins takes one pair of Fourier
transforms; moving the spins in it takes only the bonds J'. The two steps alternate, and the spins
keep the Boltzmann weight of the whole J.

The field remembers the spins that it was drawn for, and holds each wave back by its share of R. So
the near bonds are made just stiffer than the whole for every wave. R then vanishes for the longest
waves as their own energy does, and they are not slowed more than the others.
"""

from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._checks import Floats, Ints
from ..._compiled import kernel
from ..._memory import require_memory
from ..engine.sampler import State
from ..engine.system import System
from ..simd.lanes import LANES, load, sqrt, store
from ..simd.random import log1p, on_circle, resume, suspend, uniform
from .constants import Constants, onto_itself
from .layout import Layout

_NEAR_BONDS = 32  # to a site
_WORTH_SPLITTING = 100  # far bonds to a site, from which the transforms cost less
_MOST_SITES = 200  # the matrices of R cost as much as this many bonds
_SOFTEST = 0.01  # of the exchange field: about the energy of the longest waves near Tc
_PINNINGS = (1e-3, 1e-2, 1e-1, 1.0)  # likewise; tried for waves that the near bonds do not hold


class Far(NamedTuple):
    """The matrix R. Where each system has its own, they are stacked along a first axis."""

    root: np.ndarray  # (waves, 2 sites, 2 sites) a square root of R at each wave vector, made real
    shift: Floats | float  # the energy of the box that makes up for the diagonal of R


def near_bonds(layout: Layout) -> Ints | None:
    """Return the bonds to list, or None if all should be. Only isotropic J can be far."""
    system, constants = layout.system, layout.constants
    bonds, sites = system.model.bonds, len(system.model.S)
    open_faces = (bonds[:, 2:].any(axis=0) & ~np.array(system.periodic)).any()
    if len(bonds) < _WORTH_SPLITTING * sites or sites > _MOST_SITES or open_faces:
        return None
    if not constants.J.any():
        return None
    fields = _exchange_fields(system, constants.J)
    strength = np.abs(constants.J) / np.sqrt(fields[bonds[:, 0]] * fields[bonds[:, 1]])
    weakest = np.sort(strength)[-min(_NEAR_BONDS * sites, len(bonds))]
    near = (strength > weakest * (1 + 1e-9)) | constants.J_tensor.any(axis=(1, 2))
    near |= system.model.J_biquadratic != 0
    if np.count_nonzero(~near) < _WORTH_SPLITTING * sites:
        return None
    return np.flatnonzero(near & ~onto_itself(system))


def _exchange_fields(system: System, J: Floats) -> Floats:
    fields = np.bincount(system.model.bonds[:, 0], np.abs(J), len(system.model.S)).astype(float)
    return fields + 1e-9 * fields.max()


def split(system: System, constants: Constants, near: Ints) -> tuple[Constants, Far]:
    """Stiffen the near bonds that favour the order until R has no negative eigenvalue."""
    (i, j), sites = system.model.bonds[:, :2].T, len(system.model.S)
    require_memory(80.0 * prod(system.cells) * sites**2, f"the far bonds of {system}")
    state, aligned_ends = system.ground_state(), np.ones(len(i))
    if state.collinear and not system.arrangement:
        phases = np.cos(2 * np.pi * system.model.bonds[:, 2:] @ state.wave_vector)
        aligned_ends = state.signs[i] * state.signs[j] * phases
    far, springs = constants.J.copy(), np.zeros(len(i))
    far[near], springs[near] = 0, np.where(constants.J * aligned_ends > 0, constants.J, 0)[near]

    def on_sites(J: Floats) -> Floats:
        return np.bincount(i, J * aligned_ends, sites).astype(float)

    def wave_energies(J: Floats) -> np.ndarray:
        return np.diag(on_sites(J)) - wave_matrices(system, system.model.bonds, J)

    held, wanted = wave_energies(springs), wave_energies(far)
    fields = _exchange_fields(system, constants.J)

    def stiffening(pinning: float) -> float:
        inverse = np.linalg.inv(np.linalg.cholesky(held + np.diag(pinning * fields)))
        return max(float(np.linalg.eigvalsh(inverse @ wanted @ inverse.conj().mT).max()), 0.0)

    factor, pinning = min(
        ((stiffening(each), each) for each in _PINNINGS),
        key=lambda pair: pair[0] * (1 + pair[1] / _SOFTEST),  # bounds R over a wave's energy
    )
    gains, modes = np.linalg.eigh(factor * (held + np.diag(pinning * fields)) - wanted)
    diagonal = factor * (on_sites(springs) + pinning * fields) - on_sites(far)
    stiffened = constants._replace(J=constants.J - far + factor * springs)
    root = as_real(np.sqrt(np.maximum(gains, 0))[..., None] * modes.conj().mT)
    root = root.reshape(-1, 2 * sites, 2 * sites).astype(np.float32)
    return stiffened, Far(root, prod(system.cells) * diagonal.sum() / 2)


@kernel
def _fill_with_gaussians(state: np.ndarray, sizes: np.ndarray, rows: np.ndarray) -> None:
    """Fill (2 n, 16) with the standard deviation of each lane, by Box and Muller's method."""
    generator, size = resume(state), load(sizes, 0)
    for row in range(0, len(rows), 2):
        radius = size * sqrt(-2.0 * log1p(-uniform(generator)))
        cos, sin = on_circle(uniform(generator))
        store(rows, row, radius * cos)
        store(rows, row + 1, radius * sin)
    suspend(generator, state)


@cache
def _transforms(cells: tuple[int, int, int]) -> list[np.ndarray]:
    """Return the real matrices of an orthogonal Fourier transform along each axis.

    Along x half of the waves suffice. Each matrix leaves an index for the real and imaginary parts
    just before the next axis. For edges as short as these, matrices are quicker than an FFT.
    """
    x, y, z = (fft.fft(np.eye(edge), norm="ortho") for edge in cells)
    half = np.arange(cells[0] // 2 + 1)
    x = x[half] * np.where(2 * half % cells[0] == 0, 1, np.sqrt(2))[:, None]
    matrices = [as_real(x)[:, :, : cells[0]], as_real(y), as_real(z)]
    return [each.swapaxes(0, 1).reshape(-1, each.shape[-1]).astype(np.float32) for each in matrices]


def wave_matrices(system: System, bonds: Ints, values: Floats) -> np.ndarray:
    """Return the Fourier sums (*waves, sites, sites) of values on bonds, for the box's waves."""
    sites = len(system.model.S)
    blocks = np.zeros((*system.cells, sites, sites))
    np.add.at(blocks, (*(-bonds[:, 2:] % system.cells).T, *bonds[:, :2].T), values)
    return fft.rfftn(blocks, axes=(2, 1, 0))


def as_real(matrices: np.ndarray) -> Floats:
    """Turn complex (..., m, n) into (..., 2, m, 2 n), for real and then imaginary parts."""
    real, imaginary = matrices.real, matrices.imag
    return np.stack([np.block([real, -imaginary]), np.block([imaginary, real])], axis=-3)


def to_waves(layout: Layout, spins: np.ndarray) -> np.ndarray:
    """Return the orthogonal Fourier transform of each system's spins, (waves, 2 sites, 3, width).

    The waves are in the order of ``rfftn`` over the axes (2, 1, 0).
    """
    values, waves = np.ascontiguousarray(layout.from_lanes(spins).transpose(1, 2, 3, 4, 5, 0)), 1
    for matrix in _transforms(layout.system.cells):
        values = matrix @ values.reshape(waves, matrix.shape[1], -1)
        waves *= len(matrix) // 2
    return values.reshape(waves, -1, 3, layout.width)


def draw_field(
    layout: Layout, far: Far, waves: np.ndarray, state: State, energy: Floats | None = None
) -> None:
    """Give the state a fresh field for the `waves` of its spins. Add to each system's `energy`.

    With R = A^T A the field is A^T (A s + noise), and A is the root times the Fourier transform.
    """
    values = _on_sites(far.root, waves)
    if energy is not None:
        squares = np.einsum("ksaw,ksaw->kw", values, values).sum(axis=0, dtype=float)
        energy += far.shift - squares / 2
    noise = np.empty((2 * -(-values.size // (2 * LANES)), LANES), dtype=np.float32)
    _fill_with_gaussians(state["generator"], np.sqrt(state["kT"]), noise)
    values += noise.ravel()[: values.size].reshape(values.shape)
    values, count = _on_sites(far.root.mT, values), len(values)
    for matrix in _transforms(layout.system.cells)[::-1]:
        count //= len(matrix) // 2
        values = matrix.T @ values.reshape(count, len(matrix), -1)
    field = values.reshape(*layout.system.cells, -1, 3, layout.width)
    state["far_field"] = layout.to_lanes(field.transpose(5, 0, 1, 2, 3, 4))


def _on_sites(matrices: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Apply each wave's matrix, or each system's own, to (waves, 2 sites, 3, width)."""
    if matrices.ndim == 3:
        return (matrices @ values.reshape(*values.shape[:2], -1)).reshape(values.shape)
    return np.moveaxis(matrices @ np.moveaxis(values, -1, 0).copy(), 0, -1).copy()
