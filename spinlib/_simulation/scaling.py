"""Finite-size scaling: how the region of Tc is found, and how curves are fitted there.

The mean square of the order parameter falls with the edge of the box as L^-y. In an ordered magnet
the *decay* y is 0, in a disordered one it is the dimension d, and at Tc it is d - 2 + eta. Short
runs `bracket` that region. There each box gives a curve against kT, and Tc is the `root` of some
combination of the curves, which each method chooses.

A quantity travels with its *samples*: the first is its value, and each further one is moved by one
independent error. So the error of any function of it is the `spread` of that function's samples.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from .._checks import Floats
from .._errors import NotConverged


class Exponents(NamedTuple):
    """Those of a universality class."""

    decay: float  # y at Tc, which is 2 beta/nu
    omega: float  # the leading correction to scaling dies away as L^-omega
    nu: float

    @property
    def beta(self) -> float:
        return self.decay * self.nu / 2


#: By dimension. In three, eta is 0.036 to 0.038 and omega about 0.8 whether the order parameter has
#: one, two or three components, and nu is Heisenberg's. A sheet with an easy axis is Ising's.
EXPONENTS = {3: Exponents(1.0375, 0.8, 0.711), 2: Exponents(0.25, 1.75, 1.0)}

_MOST_BRACKETS = 12  # before giving up
_MARGIN = 0.08 - 1 / 30  # of a rough bracket: with 16 points, one step to either side and a little
_STEPS_TO_ROOT = 30  # each halves the distance
_SLOPE_ERROR = 0.2  # relative, of a slope that scaling leads one to expect


class Batch(NamedTuple):
    """What one run of a box measured."""

    kT: Floats
    values: Floats  # (kT, columns)
    errors: Floats
    length: int


class Root(NamedTuple):
    """The kT at which some quantity passes through 0, and that quantity's slope against ln kT."""

    kT: float
    error: float
    slope: float


def spread(samples: Floats) -> Floats:
    """Return the error of ``samples[0]``. The others may also be those of a jackknife."""
    return np.hypot.reduce(samples[1:] - samples[0], axis=0)


def decay(log_small: Floats, log_large: Floats, ratio: float = 2) -> Floats:
    """Return y, from ln <m^2> in two boxes whose edges have this ratio."""
    return (log_small - log_large) / np.log(ratio)


def bracket(
    measure: Callable[[Floats], Floats],
    window: ArrayLike,
    critical: tuple[float, float],
    points: int = 16,
    resolved: int = 0,
    margin: float = 0.0,
    bounds: ArrayLike = (0.0, np.inf),
) -> Floats:
    """Move and narrow a window of kT until it holds the `critical` range of the decay.

    `measure` gives the decay at the `points` of a window, of which at least `resolved` must end up
    in that range. Each new window is widened at both ends by the `margin`, as a share of the last.
    If the range lies beyond the `bounds`, both ends of the window are that bound.
    """
    window = np.asarray(window, dtype=float)
    for _ in range(_MOST_BRACKETS):
        lowest, highest = window
        kT, ratio = np.geomspace(lowest, highest, points), highest / lowest
        y = measure(kT)
        # Counting the temperatures on either side is proof against a noisy one among them.
        cold, hot = np.count_nonzero(y < critical[0]), np.count_nonzero(y > critical[1])
        padded = np.clip([lowest / ratio, *kT, highest * ratio], *np.asarray(bounds))
        ends = padded[[cold, points + 1 - hot]]
        if ends[0] >= ends[1]:
            return ends
        window = ends * ratio ** np.array([-margin, margin])
        if max(cold, hot) < points and points - cold - hot >= resolved:
            break
    return window


def rough_Tc(
    pilot: Callable[[Floats], Floats], window: ArrayLike, at_Tc: float, coldest: float, points: int
) -> tuple[float, float]:
    """Return about where y is `at_Tc`, and the slope there of ln <m^2> against ln kT.

    The `pilot` gives ln <m^2> (2, kT) in a box and in its double, and the slope is the double's.
    """
    tried = []

    def measure(kT: Floats) -> Floats:
        small, large = pilot(kT)
        tried.append((kT, decay(small, large), large))
        return tried[-1][1]

    for _ in range(2):  # the second has steps of about 1%
        critical, bounds = (at_Tc, at_Tc), (coldest, np.inf)
        window = bracket(measure, window, critical, points=points, margin=_MARGIN, bounds=bounds)
        if window[0] >= window[1]:
            raise NotConverged(
                f"no order was found down to kT = {coldest:.3g}: the magnet may freeze, or be too "
                "dilute or too frustrated to order"
            )
    kT, y, large = tried[-1]
    ordered, centre = np.count_nonzero(y < at_Tc), np.sqrt(np.asarray(window).prod())
    near = slice(max(ordered - points // 4, 0), ordered + points // 4)
    x = np.log(kT[near] / centre)
    rise, offset = np.polyfit(x, y[near] - at_Tc, 1)
    found = centre * np.exp(np.clip(-offset / abs(rise), x[0], x[-1]))
    return float(found), np.polyfit(x, large[near], 1)[0]


def fitted(
    boxes: Sequence[Sequence[Batch]], column: int, reach: Floats, degree: int, alloy: bool = False
) -> CubicSpline:
    """Fit a polynomial to each box's batches within `reach`; return the curves (samples, boxes).

    In an `alloy` each batch is of another arrangement, which shifts all of its values together.
    """
    kT = np.concatenate([batch.kT for batch in boxes[0]])
    kT = kT[(kT >= reach[0]) & (kT <= reach[1])]
    knots = np.linspace(kT.min(), kT.max(), degree + 1)
    best, shifts = zip(*(_fit(batches, column, knots, alloy) for batches in boxes), strict=True)
    moved = np.vstack([np.zeros(np.size(best)), block_diag(*shifts)])
    samples = best + moved.reshape(len(moved), len(boxes), -1)
    return CubicSpline(knots, np.moveaxis(samples, -1, 0))


def _fit(
    batches: Sequence[Batch], column: int, knots: Floats, alloy: bool
) -> tuple[Floats, Floats]:
    """Return a polynomial at the `knots`, and what each independent error does to it there."""
    rows = np.hstack(
        [
            np.broadcast_arrays(kT, values[:, column], errors[:, column], length, number)
            for number, (kT, values, errors, length) in enumerate(batches)
        ]
    )
    kT, values, errors, length, number = rows[:, (rows[0] >= knots[0]) & (rows[0] <= knots[-1])]
    # One run's own error is too noisy to weight it by.
    errors = np.sqrt(np.mean(errors**2 * length) / length)
    basis = CubicSpline(knots, np.eye(len(knots)))(kT)
    solver = np.linalg.pinv(basis / errors[:, None]) / errors
    residuals = values - basis @ solver @ values
    misfit = np.sum((residuals / errors) ** 2) / (len(kT) - len(knots))
    shifts = (solver * errors).T * np.sqrt(max(misfit, 1))
    if alloy and len(each := np.unique(number)) > 1:
        shared = (number == each[:, None]) @ (solver * residuals).T / np.sqrt(1 - 1 / len(each))
        shifts = max(shifts, shared, key=lambda x: float(np.linalg.norm(x[:, len(knots) // 2])))
    return solver @ values, np.linalg.qr(shifts).R  # the same errors, in fewer rows


def root(
    curves: CubicSpline, excess: Callable[[Floats], Floats], start: float = 0.0, slope: float = 0.0
) -> Root:
    """Return where the `excess` (samples,) of the curves rises through 0, searching from `start`.

    A `slope` that is expected against ln kT counts as far as that of the curves is noisy.
    Beyond their ends it goes on as a line, with an error that grows with the distance.
    """
    lowest, highest = curves.x[[0, -1]]
    middle, half = (highest + lowest) / 2, (highest - lowest) / 2
    # A chord across a few knots is surer than the slope at one point, and does not vanish by noise.
    reach = 2 * (curves.x[1] - lowest)
    kT, expected = start or middle, slope / middle
    at = cache(lambda kT: excess(curves(kT)))  # the chord's ends are mostly those of the curves
    for _ in range(_STEPS_TO_ROOT):
        inside = min(max(kT, lowest), highest)
        low, high = max(inside - reach, lowest), min(inside + reach, highest)
        chord = (at(high) - at(low)) / (high - low)
        slope = abs(chord[0])
        if expected:
            trust = 1 / (1 + (spread(chord) / (_SLOPE_ERROR * expected)) ** 2)
            slope += (1 - trust) * (expected - slope)
        samples = at(inside)
        kT += (inside - samples[0] / slope - kT) / 2
    error = spread(samples) / slope * max(abs(kT - middle) / half, 1)
    return Root(float(kT), float(error), float(slope * middle))
