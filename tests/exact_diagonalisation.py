"""Thermal averages of a few quantum spins, from the eigenvalues of the full Hamiltonian."""

from functools import reduce
from itertools import product

import numpy as np
from scipy.special import exprel


def box_hamiltonian(model, cells, h, periodic):
    """Return H and the diagonal of each spin's S^z, with the sites of a cell side by side."""
    where = list(product(*map(range, cells), range(len(model.S))))
    S = [model.S[site] for *_, site in where]

    def on(spin, matrix):
        factors = [matrix if k == spin else np.eye(round(2 * s + 1)) for k, s in enumerate(S)]
        return reduce(np.kron, factors)

    z, plus = [], []
    for spin, s in enumerate(S):
        m = np.arange(-s, s + 1)
        z.append(on(spin, np.diag(m)))
        plus.append(on(spin, np.diag(np.sqrt(s * (s + 1) - m[:-1] * (m[:-1] + 1)), -1)))

    def energy(tensor, a, b):
        assert np.array_equal(tensor, np.diag(tensor.diagonal()[[0, 0, 2]]))
        across = (plus[a] @ plus[b].T + plus[a].T @ plus[b]) / 2
        return tensor[2, 2] * z[a] * z[b] + tensor[0, 0] * across

    H = 0
    for a, (*cell, site) in enumerate(where):
        H = H - model.K[site] * z[a] ** 2 - h * model.moment[site] / (2 * S[a]) * z[a]
        H = H - energy(model.K_tensor[site], a, a)
        for (i, j, *offset), J, tensor in zip(model.bonds, model.J, model.J_tensor, strict=True):
            target = np.add(cell, offset)
            if i == site and np.all(np.array(periodic) | (target == target % cells)):
                b = where.index((*(target % cells), j))
                H = H - energy(J * np.eye(3) + tensor, a, b) / 2
    return H, np.array([np.diag(matrix) for matrix in z])


def exact(model, kT, cells=(1, 1, 1), h=0.0, periodic=(True, True, True), signs=1):
    """Return what `quantum_monte_carlo` measures, by name; `signs` are the spins' in the order."""
    H, z = box_hamiltonian(model, cells, h, periodic)
    spins, copies = len(z), np.prod(cells)
    E, vectors = np.linalg.eigh(H)
    weight = np.exp(-(E - E[0]) / kT)
    weight /= weight.sum()
    probability = vectors**2 @ weight
    S, moment = np.tile(model.S, copies), np.tile(model.moment, copies)
    mz = (moment / S) @ z / moment.sum()
    order = (signs * moment / S) @ z / moment.sum()
    site_m = signs / S * (z * np.sign(order.round(12)) @ probability)

    # Kubo's formula, since mz is not conserved where the sites' g differ.
    overlap = np.maximum.outer(weight, weight) * exprel(-np.abs(E[:, None] - E) / kT)
    kubo = np.sum(overlap * (vectors.T * mz @ vectors) ** 2) - (probability @ mz) ** 2
    return {
        "abs_mz": probability @ np.abs(mz),
        "abs_nz": probability @ np.abs(order),
        "site_nz": site_m.reshape(copies, -1).mean(axis=0),
        "mz": probability @ mz,
        "mz2": probability @ mz**2,
        "Sz2": probability @ (z**2).mean(axis=0),
        "energy": weight @ E / spins,
        "heat_capacity": weight @ (E - weight @ E) ** 2 / kT**2 / spins,
        "susceptibility": moment.sum() / 2 * kubo / kT,
        "binder": 1 - probability @ order**4 / (3 * (probability @ order**2) ** 2),
    }
