"""The curves of the infinite classical crystal, and where they still need to be measured."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._model.alloy import is_alloy
from .._simulation.response.critical import Critical
from .._simulation.response.magnet import Magnet
from .._simulation.response.runner import Measured
from .._simulation.simd.lanes import LANES
from .curves import Curve, Points, Susceptibility
from .extrapolation import is_significant, significant_anisotropy


class Exponents(NamedTuple):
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
    1: Exponents(0.3264, 0.6528, 0.6528, 1.3056, -1.237),
    2: Exponents(0.3486, 0.6717, 0.6972, 2.09, -1.318),
    3: Exponents(0.3689, 0.7112, 0.86, 2.13, -1.396),
}
_SHEET = Exponents(1 / 8, 1 / 4, 1 / 4, 1 / 2, -7 / 4)

_FEWEST_POINTS, _LEAST_REACH = 4, 0.6  # the boxes must be nearly the crystal up to this T/Tc
_MOST_BEND, _MOST_LOG_BEND = 5e-4, 0.1  # of the value at T = 0, and of a susceptibility
_BEND_IN_ERRORS = 3.5
_COLLINEAR = 3e-4  # an alloy whose coldest point is this near saturation has the sums of m and K
# Above Tc a box lacks a share of the susceptibility that goes as the square of its <m^2> over that
# at Tc. The factor is from simple cubic, in boxes of 8^3 and 24^3.
_MOST_CORRELATED, _LACKING, _LACKING_ERROR = 0.5, 1.1, 0.5


class Crystal:
    """The curves below Tc. Energies are for one compact cell, in the unit of J."""

    def __init__(self, magnet: Magnet, critical: Critical, points: dict[str, Points]) -> None:
        self.magnet, self.critical = magnet, critical
        self.exponents = _SHEET if magnet.dimension == 2 else _EXPONENTS[critical.components]
        reached = points["order"].kT / critical.kT
        if len(reached) < _FEWEST_POINTS or reached.max() < _LEAST_REACH:
            raise ValueError(
                "the boxes do not keep the order of T = 0 even well below Tc: its sublattices may "
                "turn freely, or it may change on warming. Raise effort=, or for the theory's "
                'estimate give method="cgf"'
            )
        self.loose = float(points["loose"].values[0])
        self._points, total = points, magnet.moments.sum()
        site_m, power = magnet.site_m, self.exponents
        # Canting changes the constants by about its square, which the collinear sums leave out.
        canting = 4 * (1 - site_m.min())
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
            coldest, points = (
                points.kept(slice(1))._replace(kT=np.zeros(1)),
                points.kept(slice(1, None)),
            )
            if name.startswith("A") or self._points["order"].values[0] < 1 - _COLLINEAR:
                first = coldest
        return Curve(first.joined(points), power, self.critical.kT, self.critical.error)

    def susceptibility(self, name: str, power: float, start: float = 0.0) -> Susceptibility:
        """Return the curve of `along` or `across`, with its value at T = 0 if that is known."""
        points, magnet = self._points[name], self.magnet
        if start:
            doubt = magnet.anisotropy / np.abs(magnet.twist.springs).sum()
            points = Points(*np.array([[0], [np.log(start)], [0], [doubt]])).joined(points)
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

    def largest_error(self, reduced: Floats) -> float:
        """Return that of m, A/A(0) and K/K(0), at these T/Tc."""
        return max(curve(reduced * self.critical.kT)[1].max() / x for curve, x in self._watched())

    def wanted_temperatures(self) -> Floats:
        """Return a kT for each lane, where the curves bend most, or none if they are resolved."""
        kT = self.order.points.kT
        excess = np.zeros(len(kT) - 1)
        along = self.susceptibility("along", self.exponents.chi).logarithm
        limits = [(curve, _MOST_BEND * x) for curve, x in (*self._watched(), (self.site_m, 2.0))]
        for curve, limit in (*limits, (along, _MOST_LOG_BEND)):
            bend, noise = curve.bends()
            ratio = (bend / np.maximum(limit, _BEND_IN_ERRORS * noise)).reshape(len(bend), -1)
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
        values, noise, scatter = (x("moment2")[:, part] for x in (hot.mean, hot.noise, hot.scatter))
        shared = np.hypot(scatter / values, _LACKING_ERROR * correlated**2)
        points = Points(
            1 / hot.kT, np.log(values) + _LACKING * correlated**2, noise / values, shared
        )
        kept = correlated < max(_MOST_CORRELATED, np.sort(correlated)[_FEWEST_POINTS])
        curie = np.log(magnet.moments @ magnet.model.moment / 3)
        points = Points(*np.array([[0], [curie], [0], [0]])).joined(points.kept(kept))
        power = self.exponents.chi if diverges else 0.0
        return Susceptibility(points, power, 1 / critical.kT, critical.error / critical.kT**2)
