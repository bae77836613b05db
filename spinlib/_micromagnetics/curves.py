"""A curve through measured points, which ends in a power law at Tc.

The curve is t^p f(x), with t = 1 - T/Tc and x = 1 - sqrt(t). In x, both the expansion about T = 0
and the corrections to scaling are power series. Between two points f is a blend of the two
parabolas through them and one neighbour, and half their difference is its error. So a bend is never
smoothed away, and the curve itself says where more points are needed.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Floats

_TAIL_POINTS = 4  # whose slope carries f on from the last point to Tc
_SLOPE_ERROR = 0.5  # relative, of that slope
_POWER_ERROR = 0.06  # relative: half the way from Heisenberg's exponents to Ising's
_SHIFTS = np.arange(-3.5, 4)  # of Tc, in units of its error, over which the tail is averaged
_CHANCES = np.exp(-(_SHIFTS**2) / 2) / np.sqrt(2 * np.pi)


class Points(NamedTuple):
    """Estimates of a quantity, with a first axis over ascending temperatures."""

    kT: Floats  # above Tc, its inverse
    values: Floats
    noise: Floats  # the error that is independent from point to point
    shared: Floats  # and the error that they have in common

    def kept(self, which: np.ndarray) -> "Points":
        return Points(*(x[which] for x in self))

    def joined(self, other: "Points") -> "Points":
        both = Points(*map(np.concatenate, zip(self, other, strict=True)))
        return both.kept(np.argsort(both.kT))


class Curve:
    """Calling it returns values and their standard errors, stacked. They are 0 from `end` on."""

    def __init__(self, points: Points, power: float, end: float, end_error: float) -> None:
        self.points, self.power, self.end, self.end_error = points, power, end, end_error

    def __call__(self, kT: Floats) -> Floats:
        values, errors = self._at(kT, self.end)
        last = self.points.kT[-1]
        if (tail := kT > last).any():  # among the points, the value of Tc does not matter
            for shift, chance in zip(_SHIFTS, _CHANCES, strict=True):
                end = max(self.end + shift * self.end_error, (last + self.end) / 2)
                moved = self._at(kT[tail], end)[0] - values[tail]
                errors[tail] = np.hypot(errors[tail], np.sqrt(chance) * moved)
        return np.array([values, errors])

    def _at(self, kT: Floats, end: float) -> tuple[Floats, Floats]:
        own, t = 1 - self.points.kT / end, np.maximum(1 - kT / end, 0)
        weights, doubt = (
            _interpolation(own, t) * (t[:, None] / own) ** self.power * (t[:, None] > 0)
        )
        values, errors = _combined(self.points, weights, doubt)
        decades = np.log(own[-1] / np.clip(t, 1e-12, own[-1]))
        return values, np.hypot(errors, (values.T * _POWER_ERROR * self.power * decades).T)

    def bends(self) -> Floats:
        """Return the error of interpolation in each interval, and the part that noise explains."""
        own = 1 - self.points.kT / self.end
        middles = (own[1:] + own[:-1]) / 2
        doubt = _interpolation(own, middles)[1] * (middles[:, None] / own) ** self.power
        noise = np.sqrt(np.tensordot(doubt**2, self.points.noise**2, 1))
        return np.array([np.abs(np.tensordot(doubt, self.points.values, 1)), noise])


class Susceptibility:
    """The same for a positive quantity, whose logarithm the points give. It may diverge at `end`.

    A variance is noisy, so these points are first smoothed, as far as their errors allow.
    """

    def __init__(self, points: Points, power: float, end: float, end_error: float) -> None:
        self.power, self.end, self.end_error = power, end, end_error
        self._t = t = 1 - points.kT / end
        self.logarithm = Curve(points._replace(values=points.values - power * np.log(t)), 0, end, 0)
        self._smoother = _smoother(1 - np.sqrt(t), self.logarithm.points.values, points.noise)

    def __call__(self, kT: Floats) -> Floats:
        """Return values and errors below `end`."""
        t, points = 1 - kT / self.end, self.logarithm.points
        weights, doubt = _interpolation(self._t, t)
        log, error = _combined(points, weights @ self._smoother, doubt @ self._smoother)
        beyond = np.maximum(1 - t / self._t[-1], 0)
        drift = self.end_error / (t * self.end + self.end_error) * beyond
        drift = np.hypot(drift, _POWER_ERROR * np.log1p(-beyond))
        values = np.exp(log) * t**self.power
        return np.array([values, values * np.hypot(error, self.power * drift)])


def _combined(points: Points, weights: Floats, doubt: Floats) -> tuple[Floats, Floats]:
    variance = np.tensordot(weights**2, points.noise**2, 1)
    variance += np.tensordot(weights, points.shared, 1) ** 2
    variance += np.tensordot(doubt, points.values, 1) ** 2
    return np.tensordot(weights, points.values, 1), np.sqrt(variance)


def _interpolation(own: Floats, t: Floats) -> Floats:
    """Return the matrices (2, t, own) that turn f at the points into f at t, and into its error."""
    nodes, x = 1 - np.sqrt(own), np.maximum(1 - np.sqrt(t), 1 - np.sqrt(own[0]))[:, None]
    unit = np.eye(len(nodes))
    slopes = np.diff(unit, axis=0) / np.diff(nodes)[:, None]
    curvatures = np.diff(slopes, axis=0) / (nodes[2:] - nodes[:-2])[:, None]
    n = np.clip(np.searchsorted(nodes, x[:, 0]) - 1, 0, len(nodes) - 2)
    left, right = (curvatures[np.clip(n + side, 0, len(curvatures) - 1)] for side in (-1, 0))
    start, stop = nodes[n, None], nodes[n + 1, None]
    share, arch = (x - start) / (stop - start), (x - start) * (x - stop)
    weights = unit[n] + slopes[n] * (x - start) + arch * (left + share * (right - left))
    # At either end there is one parabola only, and a straight line stands in for the other.
    at_an_end = (n == 0) | (n == len(nodes) - 2)
    doubt = arch * np.where(at_an_end[:, None], left, right - left) / 2

    tail, last = x[:, 0] > nodes[-1], slice(-_TAIL_POINTS, None)
    onward = (x[tail] - nodes[-1]) * np.polyfit(nodes[last], unit[last], 1)[0]
    weights[tail], doubt[tail] = unit[-1] + onward, _SLOPE_ERROR * onward
    return np.array([weights, doubt])


def _smoother(x: Floats, y: Floats, noise: Floats) -> Floats:
    """Return the matrix of Whittaker's smoother, as strong as Mallows's Cp finds best."""
    slopes = np.diff(np.eye(len(x)), axis=0) / np.diff(x)[:, None]
    noise = np.maximum(noise, 1e-6)
    roughness = np.diff(slopes, axis=0) / np.sqrt(x[2:] - x[:-2])[:, None] * noise
    gains, modes = np.linalg.eigh(roughness.T @ roughness)
    kept = 1 / (1 + np.outer(np.geomspace(1e-5, 10, 25), np.maximum(gains, 0)))
    risks = ((1 - kept) ** 2 * (y / noise @ modes) ** 2 + 2 * kept).sum(axis=1)
    return noise[:, None] * (modes * kept[risks.argmin()]) @ modes.T / noise
