"""Finite-size scaling: the critical exponents, and how boxes of several sizes locate Tc.

The mean square of the order parameter falls with the edge of the box as L^-y. In an ordered magnet
the *decay* y is 0, in a disordered one it is the dimension d, and at Tc it is d - 2 + eta.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from .._checks import Floats
from .reweighting import jackknife_error


class Exponents(NamedTuple):
    """Those of a universality class."""

    decay: float  # y at Tc, which is 2 beta/nu
    omega: float  # the leading correction to scaling dies away as L^-omega
    nu: float

    @property
    def beta(self) -> float:
        return self.decay * self.nu / 2


#: By dimension. In three, eta is 0.036 to 0.038 and omega about 0.8 whether the order parameter has
#: one, two or three components, and nu is Heisenberg's. A sheet can order only as Ising's does.
EXPONENTS = {3: Exponents(1.0375, 0.8, 0.711), 2: Exponents(0.25, 1.75, 1.0)}

_MOST_WINDOWS = 12
_NEWTON_STEPS = 8  # the curves are nearly straight, so three would mostly do


def decay(log_small: Floats, log_large: Floats, ratio: float = 2) -> Floats:
    """Return y, from ln <m^2> in two boxes whose edges have this ratio."""
    return (log_small - log_large) / np.log(ratio)


class Bracket(NamedTuple):
    """Where a search for the critical region ended."""

    window: Floats  # the two temperatures about it; they are equal if it lies beyond the bounds
    kT: Floats  # the last ones that were tried,
    y: Floats  # and their decay
    found: bool


def bracket(
    measure: Callable[[Floats], Floats],
    window: ArrayLike,
    critical: tuple[float, float],
    *,
    points: int = 16,
    resolved: int = 0,
    margin: float = 0.0,
    bounds: ArrayLike = (0.0, np.inf),
) -> Bracket:
    """Move and narrow a window of kT until it holds the `critical` range of the decay.

    `measure` gives the decay at the `points` of a window, of which at least `resolved` must end up
    in that range. Each new window is widened at both ends by the `margin`, as a share of the last.
    """
    window = np.asarray(window, dtype=float)
    for _ in range(_MOST_WINDOWS):
        lowest, highest = window
        kT, ratio = np.geomspace(lowest, highest, points), highest / lowest
        y = measure(kT)
        # Counting the temperatures on either side is proof against a noisy one among them.
        cold, hot = np.count_nonzero(y < critical[0]), np.count_nonzero(y > critical[1])
        padded = np.clip([lowest / ratio, *kT, highest * ratio], *np.asarray(bounds))
        ends = padded[[cold, points + 1 - hot]]
        if ends[0] >= ends[1]:
            return Bracket(ends, kT, y, found=False)
        window = ends * ratio ** np.array([-margin, margin])
        inside = lowest <= ends[0] and ends[1] <= highest
        if inside and points - cold - hot >= resolved:
            return Bracket(window, kT, y, found=True)
    return Bracket(window, kT, y, found=False)


def fit_crossing(
    curves: CubicSpline, kT: float, sizes: slice, terms: Floats
) -> tuple[Floats, Floats]:
    """Solve U_L(kT) = terms @ c by least squares over the `sizes`, starting from this kT.

    The `curves` give (jackknife samples, sizes). Returns the values and the errors of (kT, *c).
    """
    unit, target = kT, kT
    for _ in range(_NEWTON_STEPS):
        kT = float(np.clip(target, curves.x[0], curves.x[-1]))
        U, slope = curves(kT)[:, sizes], curves(kT, 1)[0, sizes]
        error = jackknife_error(U)
        design = np.column_stack([-slope * unit, terms]) / error[:, None]
        fits = U / error @ np.linalg.pinv(design).T
        misfit = np.sum((design @ fits[0] - U[0] / error) ** 2)
        fits[:, 0] = kT + unit * fits[:, 0]
        target = fits[0, 0]
    errors = jackknife_error(fits)
    spare = len(design) - design.shape[1]
    if spare and misfit > spare:
        errors *= np.sqrt(misfit / spare)
    return fits[0], errors
