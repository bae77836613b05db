"""Warnings where the theory that was not chosen, or the number returned, would mislead."""

from contextlib import suppress

import numpy as np

from .._warnings import warn
from .curve import Curve

_FOLD_DENSITIES = (4.0, 1.8, 0.9, 0.5, 0.3, 0.15)
_DEEP_FOLD = 0.05  # of Tc
_AFFORDABLE = 1e5  # matrix elements in one state


def of_folds(curve: Curve) -> None:
    """Given a curve that holds the limit m -> 0, warn if order outlives that temperature."""
    equations, log_kTc = curve.equations, curve.known.log_kT[-1]
    small = equations.method.quantum and equations.orbits.S.min() < 1.25
    if equations.bands.size > _AFFORDABLE * (1 if small else 0.1):
        return
    with suppress(ValueError):  # `solve` reports a branch that is unstable on the way
        for density in _FOLD_DENSITIES:
            curve.add(np.log([density]))
            if curve.known.log_kT[0] < curve.known.log_kT[1] and density < 2:
                break
    highest = curve.known.log_kT.max()
    if (excess := np.expm1(highest - log_kTc)) > _DEEP_FOLD:
        warn(
            f"m(T) folds back, and the order lasts to about kT = {np.exp(highest):.3g}, "
            f"{excess:.0%} above the limit m -> 0 that is returned. The jump is an artefact of "
            'this decoupling: compare decoupling="rpa", or Monte Carlo'
        )
