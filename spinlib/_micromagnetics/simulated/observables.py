"""From the kernel's sums to a box's order, stiffness, anisotropy and susceptibilities.

All is measured about the present direction u of the order, which turns freely in a soft magnet.
The stiffness is the helicity modulus for a twist about the two axes across u.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Ints
from ..._simulation.classical import response as kernel
from ..._simulation.simd.lanes import LANES
from . import torques
from .magnet import Magnet
from .torques import Torques, dot, tangent

_VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


class Units(NamedTuple):
    """Those of the kernel, which keep any model within single precision."""

    exchange: float
    anisotropy: float
    length: float


class Observables:
    """Energies are for one cell of the magnet, of which the box has `cells`.

    `counts` are the spins of each of the magnet's sites, and `loose` is the sum of the squared
    moments of the clusters that are not joined to it. `k` are the waves, if there is anisotropy,
    and `spanned` tells along which of them the bonds lead round the box.
    """

    def __init__(
        self,
        magnet: Magnet,
        cells: int,
        counts: Ints,
        loose: float,
        units: Units,
        k: Floats,
        spanned: np.ndarray,
    ) -> None:
        self.magnet, self.cells, self.counts, self.loose = magnet, cells, counts, loose
        self.units, self.k, self._torques = units, k, Torques(magnet, k)
        sums, waves = self.empty(1)
        sums[:, kernel.SITES] = 1
        self._shapes = {name: x.shape[1:] for name, x in self._measured(sums, waves).items()}
        self._ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()])
        self.columns = int(self._ends[-1])
        self._symmetriser = magnet.symmetriser
        self._spanned, self._lattice_costs = spanned, magnet.twist.lattice_cost(k)

    def empty(self, rounds: int) -> tuple[Floats, np.ndarray]:
        """Return the `sums` and `waves` for so many calls of the kernel."""
        species = len(self.counts) + 1
        sums = np.zeros((rounds, kernel.SITES + species, 3, LANES))
        return sums, np.zeros((rounds, (1 + species) * 2 * len(self.k), 3, LANES), np.float32)

    def rows(self, sums: Floats, waves: Floats) -> Floats:
        """Return the measurements (rounds, lanes, columns)."""
        values = self._measured(sums, waves).values()
        return np.concatenate([x.reshape(len(sums), LANES, -1) for x in values], axis=2)

    def _measured(self, sums: Floats, waves: Floats) -> dict[str, Floats]:
        magnet, moment = self.magnet, self.magnet.model.moment
        sums = np.moveaxis(sums, -1, 1).reshape(len(sums) * LANES, -1, 3)
        per_spin = (magnet.signs / np.maximum(self.counts, 1))[:, None]
        sites = sums[:, kernel.SITES : -1] * per_spin
        backbone = magnet.weights * magnet.model.concentration @ sites
        length = np.linalg.norm(backbone, axis=1)
        u = backbone / length[:, None]
        moments = moment * self.counts / self.cells
        net, order = moments * magnet.signs @ sites, moments @ sites
        currents = tangent(sums[:, kernel.CURRENTS : kernel.CURRENTS + 3], u[:, None])
        values = {
            "length": length,
            "length2": length**2,
            "site_m": dot(sites, u[:, None]),
            "net2": np.column_stack([dot(net, u) ** 2, dot(net, net)]),
            "order_across2": dot(tangent(order, u), order),
            "bonds": sums[:, kernel.BOND_DIAGONAL : kernel.TENSOR_COST].reshape(-1, 6),
            "currents2": currents @ currents.mT,
        }
        if magnet.energy.tensor is not None or magnet.model.K_tensor.any():
            values |= {"currents": currents, "across": np.eye(3) - u[:, None] * u[:, :, None]}
        if not len(self.k):
            return values
        waves = np.moveaxis(waves, -1, 1).reshape(len(u), -1, 2, len(self.k), 3).astype(float)
        waves = (waves[:, :, 0] - 1j * waves[:, :, 1]).swapaxes(1, 2)
        per_cell = self.units.anisotropy / magnet.anisotropy / self.cells
        forces = per_cell * np.cross(u[:, None], sums[:, : kernel.CURRENTS])
        force_waves = per_cell * np.cross(u[:, None], waves[:, :, 0])
        values |= self._torques.products(
            u, sites, forces, waves[:, :, 1:-1] * per_spin, force_waves
        )
        return values | {"tensor_cost": per_cell * sums[:, kernel.TENSOR_COST, : len(self.k)]}

    def estimates(self, means: Floats, kT: float) -> dict[str, Floats]:
        """Return the box's results from the means (..., columns) of the measurements.

        `spread` is the relative variance of the order's length, and `wobble` the variance across u
        of the order parameter, which sublattices that are too loosely coupled for the box have.
        `A_scale` is the factor on the stiffness at T = 0 that comes closest to `A`, and `A_waves`
        the share of it that the anisotropy adds. `along` and `across` are the variances of the net
        moment over kT, and `loose` is the variance that the loose clusters add to each.
        """
        magnet = self.magnet
        pieces = zip(self._shapes.items(), np.split(means, self._ends[:-1], axis=-1), strict=True)
        mean = {name: x.reshape(x.shape[:-1] + shape) for (name, shape), x in pieces}
        total = magnet.moments.sum()
        # An arrangement has its concentrations only to within an atom.
        own_net = mean["site_m"] @ (magnet.model.moment * magnet.signs * self.counts / self.cells)
        along, whole = np.moveaxis(mean["net2"], -1, 0)
        values = {
            "length": mean["length"],
            "spread": 1 - mean["length"] ** 2 / mean["length2"],
            "wobble": mean["order_across2"] / total**2,
            "order": mean["site_m"] @ magnet.moments / total,
            "net": mean["site_m"] @ (magnet.moments * magnet.signs) / total,
            "site_m": mean["site_m"],
            "along": (along - own_net**2) * self.cells / kT,
            "across": (whole - along) / 2 * self.cells / kT,
            "loose": np.full(along.shape, self.loose / (3 * self.cells)),
            "K": np.zeros((*along.shape, 2)),
            "K_cubic": np.zeros(along.shape),
            "A_waves": np.zeros(along.shape),
        }
        A = self._helicity_modulus(mean, kT)
        if len(self.k):
            K, K_cubic = (magnet.anisotropy * x for x in torques.constants(mean))
            costs = torques.wave_costs(mean, self.cells * magnet.anisotropy / kT)
            added = magnet.anisotropy * (costs - mean["tensor_cost"]) @ self._spanned
            twisted = 2 * np.einsum("k,ka,...ab,kb->...", self._lattice_costs, self.k, A, self.k)
            values |= {"K": K[..., :2], "K_cubic": K_cubic}
            if self._spanned.any():
                values["A_waves"] = added / twisted
            A = A * (1 + values["A_waves"][..., None, None])
        scale = np.tensordot(A, np.linalg.pinv(magnet.stiffness, 1e-10)) / magnet.dimension
        return values | {
            "A": A,
            "A_mean": np.trace(A, axis1=-2, axis2=-1) / magnet.dimension,
            "A_scale": scale,
            "A_change": A - scale[..., None, None] * magnet.stiffness,
        }

    def _helicity_modulus(self, mean: dict[str, Floats], kT: float) -> Floats:
        variance = mean["currents2"]
        if "currents" in mean:  # without a centre of inversion, a current flows with no twist
            inverse = np.linalg.inv(mean["across"] + 1e-9 * np.eye(3))
            variance = variance - mean["currents"] @ inverse @ mean["currents"].mT
        twist = mean["bonds"][..., _VOIGT] - variance * self.units.exchange / kT
        A = twist * self.units.exchange * self.units.length**2 / (4 * self.cells)
        return (A.reshape(*A.shape[:-2], 9) @ self._symmetriser).reshape(A.shape)
