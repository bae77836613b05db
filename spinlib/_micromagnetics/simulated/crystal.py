"""The curves of the infinite classical crystal, and where they still need to be measured."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._errors import NotConverged
from ..._model.alloy import is_alloy
from ..._simulation.simd.lanes import LANES
from . import tuning
from .boxes import Size
from .critical import Critical
from .curves import Curve, Points, Susceptibility
from .extrapolation import is_significant, significant_anisotropy
from .magnet import Magnet
from .runner import Measured


class Powers(NamedTuple):
    """The powers of 1 - T/Tc with which quantities vanish."""

    m: float
    A: float
    K: float
    K_cubic: float
    chi: float


# By the number of components. Heisenberg's are beta, nu, and nu (3 - y) with the dimensions
# y = 1.79 and 0.01 of the two anisotropies. Where a transverse wave keeps its gap at Tc, its
# constants go as powers of m.
_EXPONENTS = {
    1: Powers(0.3264, 0.6528, 0.6528, 1.3056, -1.237),
    2: Powers(0.3486, 0.6717, 0.6972, 2.09, -1.318),
    3: Powers(0.3689, 0.7112, 0.86, 2.13, -1.396),
}
_SHEET = Powers(1 / 8, 1 / 4, 1 / 4, 1 / 2, -7 / 4)


class Crystal:
    """The curves below Tc. They were measured in the boxes of the `plan`.

    Energies are for one compact cell, in the unit of J.
    """

    def __init__(
        self, magnet: Magnet, critical: Critical, points: dict[str, Points], plan: list[Size]
    ) -> None:
        self.magnet, self.critical, self.plan = magnet, critical, plan
        self.exponents = _SHEET if magnet.dimension == 2 else _EXPONENTS[critical.components]
        reached = points["order"].kT / critical.kT
        if len(reached) < tuning.FEWEST_POINTS or reached.max() < tuning.LEAST_REACH:
            raise ValueError(
                "the boxes do not keep the order of T = 0 even well below Tc: its sublattices may "
                "turn freely, or it may change on warming. Raise effort=, or for the theory's "
                'estimate give method="cgf"'
            )
        if is_alloy(magnet.model) and reached.min() > 2 * tuning.NEARLY_ZERO:
            raise NotConverged(
                f"boxes of up to {plan[-1].cells} cells are too small or too noisy to give this "
                "alloy a stiffness at T = 0: raise effort="
            )
        self.loose = float(points["loose"].values[0])
        self._points, total = points, magnet.moments.sum()
        site_m, power = magnet.site_m, self.exponents
        # Canting changes the constants by about its square, which the collinear sums leave out.
        canting = tuning.CANTING_ERROR * (1 - site_m.min())
        self.site_m = self._curve("site_m", power.m, site_m, 0)
        self.order = self._curve("order", power.m, site_m @ magnet.moments / total, 0)
        self.net = self._curve("net", power.m, site_m * magnet.signs @ magnet.moments / total, 0)
        self.K = self._curve("K", power.K, magnet.K[:2], canting)
        self.K_cubic = self._curve("K_cubic", power.K_cubic, magnet.K_cubic, canting)
        self.has_K = significant_anisotropy(magnet, points["K"].values, points["K"].noise)

        A, change = magnet.stiffness, points["A_change"]
        self.A_scale = self._curve("A_scale", power.A, 1.0, canting)
        self.A_mean = self._curve("A_mean", power.A, np.trace(A) / magnet.dimension, canting)
        self.A = self._curve("A", power.A, A, canting)
        errors = np.hypot(change.noise, change.shared)
        self.A_keeps_its_shape = not is_significant(change.values, errors, np.trace(A) / 3).any()

    def _curve(self, name: str, power: float, start: Floats | float, doubt: float) -> Curve:
        """Return the curve that has the exact value `start` at T = 0, with a relative `doubt`."""
        points, start = self._points[name], np.asarray(start)[None]
        first = Points(np.zeros(1), start, 0 * start, doubt * np.abs(start))
        if is_alloy(self.magnet.model):  # its stiffness, and maybe its order, need arrangements
            coldest = points.kept(slice(1))._replace(kT=np.zeros(1))
            points = points.kept(slice(1, None))
            if name.startswith("A") or self._points["order"].values[0] < 1 - tuning.COLLINEAR:
                first = coldest
        return Curve(first.joined(points), power, self.critical.kT, self.critical.error)

    def susceptibility(self, name: str, power: float, start: float = 0.0) -> Susceptibility:
        """Return the curve of `along` or `across`, with its value at T = 0 if that is known."""
        points, magnet = self._points[name], self.magnet
        if start:
            doubt = magnet.anisotropy / np.abs(magnet.twist.springs).sum()
            points = _at_zero(np.log(start), doubt).joined(points)
        return Susceptibility(points, power, self.critical.kT, self.critical.error)

    def _watched(self) -> list[tuple[Curve, float]]:
        """Return the curves whose accuracy is promised, each with the scale of its error."""
        watched = [
            (self.order, 1.0),
            (self.net, 1.0),
            (self.A_scale, self.A_scale.points.values[0]),
        ]
        if self.has_K.any():
            watched.append((self.K, np.abs(self.K.points.values).max()))
        if self.magnet.K_cubic:
            watched.append((self.K_cubic, np.abs(self.K_cubic.points.values).max()))
        return watched

    @cached_property
    def relative_error(self) -> float:
        """The largest of m, A/A(0) and K/K(0), where their accuracy is promised."""
        kT = tuning.PROMISED * self.critical.kT
        return max(curve(kT)[1].max() / scale for curve, scale in self._watched())

    def wanted_temperatures(self) -> Floats:
        """Return a kT for each lane, where the curves bend most, or none if they are resolved."""
        kT = self.order.points.kT
        excess = np.zeros(len(kT) - 1)
        along = self.susceptibility("along", self.exponents.chi).logarithm
        limits = [
            (curve, tuning.MOST_BEND * x)
            for curve, x in (*self._watched(), (self.site_m, tuning.SITE_BEND))
        ]
        for curve, limit in (*limits, (along, tuning.MOST_LOG_BEND)):
            bend, noise = curve.bends()
            ratio = (bend / np.maximum(limit, tuning.BEND_IN_ERRORS * noise)).reshape(len(bend), -1)
            excess[-len(bend) :] = np.maximum(excess[-len(bend) :], ratio.max(axis=1))
        if excess.max() < 1:
            return np.zeros(0)
        parts = np.ones(len(excess), dtype=int)
        for _ in range(LANES):  # the error of an interval falls at least as its square
            parts[(excess / parts**2).argmax()] += 1
        intervals = zip(kT[:-1], kT[1:], parts, strict=True)
        return np.concatenate([np.linspace(a, b, n + 1)[1:-1] for a, b, n in intervals])

    def paramagnet(self, hot: Measured, part: int, diverges: bool) -> Susceptibility:
        """Return the variance of a cell's moment above Tc, against 1/kT, from Curie's law on."""
        critical, magnet = self.critical, self.magnet
        correlated = hot.mean("square") / critical.boxes[1].mean("square").mean()
        values = hot.mean("moment2")[:, part]
        noise, scatter = hot.noise("moment2")[:, part], hot.scatter("moment2")[:, part]
        shared = np.hypot(scatter / values, tuning.LACKING_ERROR * correlated**2)
        points = Points(
            1 / hot.kT, np.log(values) + tuning.LACKING * correlated**2, noise / values, shared
        )
        kept = correlated < max(tuning.MOST_CORRELATED, np.sort(correlated)[tuning.FEWEST_POINTS])
        curie = float(np.log(magnet.moments @ magnet.model.moment / 3))
        points = _at_zero(curie, 0.0).joined(points.kept(kept))
        power = self.exponents.chi if diverges else 0.0
        return Susceptibility(points, power, 1 / critical.kT, critical.error / critical.kT**2)


def _at_zero(value: float, doubt: float) -> Points:
    return Points(np.zeros(1), np.array([value]), np.zeros(1), np.array([doubt]))
