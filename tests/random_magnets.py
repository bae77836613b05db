"""Seeded random magnets with no symmetry, the same magnets in disguise, and their exact sums."""

from itertools import product

import numpy as np
from scipy.constants import eV
from scipy.spatial.transform import Rotation

import spinlib as sl

_OFFSETS = np.array(list(product((-1, 0, 1), repeat=3)))


def random_magnet(seed, K=None):
    """One to three unlike sites in a triclinic cell, pointing up or down, about a tilted axis.

    The easy axis has about `K` meV an atom, where a strong bond has 10; by default 0.001 to 1.
    """
    rng = np.random.default_rng(seed)
    n = 1 + seed % 3
    cell = (
        2.7 * n ** (1 / 3) * (np.diag(rng.uniform(0.9, 1.2, 3)) + rng.uniform(-0.15, 0.15, (3, 3)))
    )
    positions = (np.arange(n)[:, None] + rng.uniform(-0.12, 0.12, (n, 3))) / n
    signs = rng.choice([1, 1, -1], n)
    bonds, J = [], []
    for i, j, offset in product(range(n), range(n), _OFFSETS):
        length = np.linalg.norm((positions[j] + offset - positions[i]) @ cell)
        if (i, *(0 * offset)) < (j, *offset) and length < 4.6:
            competes = length > 4.0 and rng.random() < 0.3
            strength = 10 * (2.7 / length) ** 3 * rng.lognormal(0, 0.5) * (-0.1 if competes else 1)
            bonds.append([i, j, *offset])
            J.append(strength * signs[i] * signs[j])
    axis = Rotation.random(rng=rng).as_matrix()[0]
    K = (10 ** rng.uniform(-3, 0) if K is None else K) * rng.uniform(0.5, 1.5, n)
    tensors = K[:, None, None] * np.outer(axis, axis)
    return sl.Model(cell, positions, bonds, J, K_tensor=tensors, moment=rng.uniform(1, 4, n))


def on_another_cell(model, basis):
    """The same magnet on the lattice vectors ``basis @ cell``, which may hold several old cells."""
    basis, n = np.array(basis), len(model.S)
    inverse, reach = np.linalg.inv(basis), np.abs(basis).sum()
    corners = np.array(list(product(range(-reach, reach + 1), repeat=3)))
    origins = corners[(np.floor((corners @ inverse).round(9)) == 0).all(axis=1)]
    copy_at = {tuple(origin): copy for copy, origin in enumerate(origins)}
    bonds = []
    for copy, origin in enumerate(origins):
        ends = origin + model.bonds[:, 2:]
        offsets = np.floor((ends @ inverse).round(9)).astype(int)
        copies = np.array([copy_at[tuple(end)] for end in ends - offsets @ basis])
        bonds.append(np.c_[copy * n + model.bonds[:, 0], copies * n + model.bonds[:, 1], offsets])
    names = "J", "J_tensor", "S", "K", "K_tensor", "K_cubic", "moment", "concentration"
    tiled = {name: np.concatenate([getattr(model, name)] * len(origins)) for name in names}
    return model.replace(
        cell=basis @ model.cell,
        positions=(origins[:, None] + model.positions).reshape(-1, 3) @ inverse,
        bonds=np.concatenate(bonds),
        labels=model.labels * len(origins),
        ligand_moment=model.ligand_moment * len(origins),
        quantum=model.quantum,
        **tiled,
    )


def rotated(model, rotation):
    """The magnet turned as a whole, so that a vector v becomes ``rotation @ v``."""
    tensors = model.K_tensor + model.K[:, None, None] * np.diag([0, 0, 1])
    return model.replace(
        cell=model.cell @ rotation.T,
        K=0.0,
        K_tensor=rotation @ tensors @ rotation.T,
        J_tensor=rotation @ model.J_tensor @ rotation.T,
    )


def exact_sums(model, volume=None):
    """Return m, the tensor A and the tensor K at T = 0, in SI units. The energy is -e.K.e."""
    state, n, (i, j) = sl.ground_state(model), len(model.S), model.bonds[:, :2].T
    parity = np.cos(2 * np.pi * model.bonds[:, 2:] @ state.wave_vector)
    pairs = state.signs[i] * state.signs[j] * parity * model.S[i] * model.S[j]
    across = np.trace(model.J_tensor, axis1=1, axis2=2) - model.J_tensor @ state.axis @ state.axis
    springs = pairs * (model.J + across / 2)

    # A twist turns site i by q.(r_i + x_i), with the x that cost least.
    r = (model.positions[j] + model.bonds[:, 2:] - model.positions[i]) @ model.cell
    ends = np.eye(n)[j] - np.eye(n)[i]
    r = r - ends @ np.linalg.pinv((springs * ends.T) @ ends, 1e-12) @ (springs * ends.T) @ r
    A = (springs * r.T) @ r / 4 * 1e-20

    K = np.tensordot(model.S**2, model.K_tensor, 1) + np.tensordot(pairs, model.J_tensor, 1) / 2
    K[2, 2] += model.K @ model.S**2
    density = 1e-3 * eV / ((volume or abs(np.linalg.det(model.cell))) * 1e-30)
    m = 0.0 if state.wave_vector.any() else abs(state.signs @ model.moment) / model.moment.sum()
    return m, A * density, (K + K.T) / 2 * density
