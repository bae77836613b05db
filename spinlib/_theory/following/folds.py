"""Where m(T) folds back, the order outlives the limit m -> 0, which is then no Tc."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..equations.decoupling import rpa
from .curve import Curve

_DENSITIES = (1.8, 0.9, 0.5, 0.3, 0.15, 0.07)  # from m = 0.2 upward
_ROUGH = 2e-3  # a tolerance that tells a deep fold, in a few steps
#: Of Tc. A shallower fold is within the theory's own error.
DEEP = 0.05


def highest(curve: Curve) -> float:
    """Return about the highest kT with order, of a curve that holds just the limit m -> 0."""
    if curve.equations.decoupling is not rpa or curve.equations.orbits.K_cubic.any():
        curve.equations = replace(curve.equations, tolerance=_ROUGH)
        with suppress(ValueError):  # `solve` reports a branch that is unstable on the way
            for density in _DENSITIES:
                curve.add(np.log([density]))
                if curve.known.log_kT[0] < curve.known.log_kT[1]:
                    break
    return float(np.exp(curve.known.log_kT.max()))


def refuse_deep(kTc: float, ordered_at: float) -> None:
    """Refuse a limit m -> 0 that is far below a temperature which still has order."""
    if ordered_at >= (1 + DEEP) * kTc:
        raise ValueError(
            f"m(T) folds back in this theory: the order lasts to kT = {ordered_at:.3g} or more and "
            "then jumps to 0, so the limit m -> 0 is no ordering temperature. `solve` shows the "
            "curve. For Tc name another theory, or none, which simulates"
        )
