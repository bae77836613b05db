"""The collinear state of lowest classical energy, and whether it is stable."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._checks import Floats
from .energy import Energy, frame_about

ROUNDING = 1e-10  # relative to the largest energy of a site
MOST_DENSE_SITES = 200  # beyond this no matrix is diagonalised
# Preferred in this order where energies tie: z, the other axes, then the cube's diagonals.
_STEPS = np.array([s for s in product((0, 1, -1), repeat=3) if any(s)], dtype=float)
_STEPS = _STEPS[np.lexsort((_STEPS[:, 0] == 0, _STEPS[:, 2] == 0, np.abs(_STEPS).sum(axis=1)))]
_AXES = _STEPS / np.linalg.norm(_STEPS, axis=1, keepdims=True)
_DESCENTS = 100  # steps from each trial axis, which is enough to tell the valleys apart


class Collinear(NamedTuple):
    """Site i of the cell at R points along ``signs[i] cos(2 pi q.R) axis``."""

    signs: Floats
    q: Floats  # entries 0 and 1/2
    axis: Floats

    @classmethod
    def along_easy_axis(cls, energy: Energy, signs: Floats, q: Floats) -> "Collinear":
        return cls(signs, q, _easy_axis(energy.anisotropy(signs, q), float(energy.cubic.sum())))

    @property
    def spins(self) -> Floats:
        return np.outer(self.signs, self.axis)


def halves(energy: Energy) -> Floats:
    """Return the wave vectors at which a collinear state can repeat, 0 first."""
    return np.array(list(product(*([0.0, 0.5] if on else [0.0] for on in energy.extended))))


def unfrustrated(energy: Energy) -> Collinear | None:
    """Return the state that satisfies every bond, if there is one."""
    n = len(energy.K)
    if (energy.J >= 0).all():
        return Collinear.along_easy_axis(energy, np.ones(n), np.zeros(3))
    for q in halves(energy):
        # Each site is two nodes, up and down; a bond joins those that satisfy it.
        used = energy.J != 0
        i, j, opposite = energy.i[used], energy.j[used], (energy.J * energy.parity(q) < 0)[used]
        ends = np.append(i, i + n), np.append(j + n * opposite, j + n * ~opposite)
        graph = coo_array((np.ones(2 * len(i)), ends), shape=(2 * n, 2 * n))
        up, down = connected_components(graph, directed=False)[1].reshape(2, n)
        if (up != down).all():
            return Collinear.along_easy_axis(energy, np.where(up < down, 1.0, -1.0), q)
    return None


def lowest(energy: Energy) -> list[Collinear]:
    """Return the best states that Luttinger and Tisza's eigenvectors, and then flips, lead to."""
    n, couplings, states = len(energy.K), [energy.J], []
    noise = ROUNDING * energy.scale
    if energy.tensor is not None:  # with strong anisotropy the signs depend on the axis
        axes = np.linalg.eigh(np.einsum("bxy,bzy->xz", energy.tensor, energy.tensor))[1].T
        couplings += [energy.J + axis @ energy.tensor @ axis for axis in axes]
    for q, J in product(halves(energy), couplings):
        exchange = coo_array((J * energy.parity(q), (energy.i, energy.j)), shape=(n, n)).tocsr()
        exchange.setdiag(0)
        starts = [np.ones(n)]
        if n <= MOST_DENSE_SITES:
            starts.append(np.where(np.linalg.eigh(exchange.toarray())[1][:, -1] < 0, -1.0, 1.0))
        for signs in starts:
            while (held := signs * (exchange @ signs)).min() < -noise:
                signs[held.argmin()] *= -1
            states.append(Collinear.along_easy_axis(energy, signs, q))
    totals = np.array([energy.total(state.spins, state.q) for state in states])
    return [states[n] for n in np.flatnonzero(totals <= totals.min() + noise)]


def _easy_axis(anisotropy: Floats, cubic: float) -> Floats:
    """Return the unit vector u that minimises -u.A.u and the cubic term."""
    anisotropy = anisotropy - np.trace(anisotropy) / 3 * np.eye(3)
    size = np.abs(anisotropy).max() + abs(cubic)
    if not size:
        return _AXES[0]

    def cost(vector: Floats) -> float:
        u = vector / np.linalg.norm(vector)
        return float(-u @ anisotropy @ u - cubic * (u**4).sum() / 2) / size

    trials = [*_AXES, *np.linalg.eigh(anisotropy)[1].T]
    if cubic and anisotropy.any():
        # The best trial may lie in a shallower valley than another, so all of them go downhill.
        u = np.array(trials) + [0.02, 0.01, 0.03]
        for _ in range(_DESCENTS):
            u += (u @ anisotropy + cubic * u**3) / (4 * size)
            u /= np.linalg.norm(u, axis=1, keepdims=True)
        start = min(u, key=lambda each: round(cost(each) / ROUNDING))
        trials.append(minimize(cost, start, tol=1e-10).x)
    costs = np.array([cost(trial) for trial in trials])
    best = trials[int(np.argmax(costs <= costs.min() + ROUNDING))]
    return best / np.linalg.norm(best) * np.sign(best[np.abs(best) > 1e-6][-1]) + 0.0


def relaxed(energy: Energy, spins: Floats, q: Floats) -> Floats:
    """Return the local minimum next to these spins (n, 3), among states that alternate with q."""
    scale = energy.scale

    def cost(flat: Floats) -> tuple[float, Floats]:
        lengths = np.linalg.norm(flat.reshape(-1, 3), axis=1, keepdims=True)
        units = flat.reshape(-1, 3) / lengths
        fields = energy.fields(units, q)
        across = fields - units * (units * fields).sum(axis=1, keepdims=True)
        return energy.total(units, q) / scale, -(across / lengths).ravel() / scale

    options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 500}
    best = minimize(cost, spins.ravel(), jac=True, method="L-BFGS-B", options=options).x
    return best.reshape(-1, 3) / np.linalg.norm(best.reshape(-1, 3), axis=1, keepdims=True)


def _hessian(energy: Energy, spins: Floats, q: Floats) -> tuple[Floats, Floats]:
    """Return the blocks, on sites and bonds, of the energy of small tilts from a state."""
    along = (spins * energy.fields(spins, q)).sum(axis=1)
    parity = energy.parity(q)
    if energy.tensor is None and not (energy.K.any() or energy.cubic.any()):
        overlap = (spins[energy.i] * spins[energy.j]).sum(axis=1)
        return along[:, None, None], -(energy.J * parity * overlap)[:, None, None]
    across = np.array([frame_about(spin)[:2] for spin in spins])
    single = 2 * energy.K + 6 * energy.cubic[:, None, None] * spins[:, None] ** 2 * np.eye(3)
    on_sites = along[:, None, None] * np.eye(2) - across @ single @ across.mT
    return on_sites, -parity[:, None, None] * (across[energy.i] @ energy.full @ across[energy.j].mT)


def softest_wave(energy: Energy, spins: Floats, q: Floats) -> tuple[Floats, float]:
    """Return the wave vector, counted from q, of the tilt that costs least, and what it costs."""
    blocks = _hessian(energy, spins, q)
    mesh, costs = energy.lowest_on_mesh(*blocks)
    if costs.min() < -ROUNDING * energy.scale or not energy.extended.any():
        return mesh[costs.argmin()], float(costs.min())

    def cost(k: Floats) -> float:
        return float(np.linalg.eigvalsh(energy.matrix(*blocks, k))[0])

    # A long spiral can hide between k = 0 and the nearest mesh point: follow the softest direction.
    step = 1e-3 * np.eye(3)[energy.extended]
    curvature = [[cost(a + b) - cost(a - b) for a in step] for b in step]
    direction = np.linalg.eigh(curvature)[1][:, 0] @ step
    ray = np.outer(np.geomspace(1, 200, 9), direction)
    mesh, costs = np.vstack([mesh, ray]), np.append(costs, [cost(k) for k in ray])
    return mesh[costs.argmin()], float(costs.min())
