"""The occupations n_k, at the temperature that gives a wanted density sum_k share_k n_k."""

import numpy as np

from ..._checks import Floats
from ..._errors import NotConverged
from ..._model.single_spin import FROZEN

_MOST_STEPS = 200
_LONGEST_STEP = 5.0  # in ln kT
_LAST_STEP = 1e-8  # Newton's next one would be at rounding


def classical_occupations(
    energies: Floats, shares: Floats, density: Floats
) -> tuple[Floats, Floats]:
    """Return n = kT/E, and ln kT."""
    kT = density / (shares / energies).sum(axis=1)
    return kT[:, None] / energies, np.log(kT)


def bose_occupations(
    energies: Floats, shares: Floats, density: Floats, log_kT: Floats
) -> tuple[Floats, Floats]:
    """Return n = 1/(exp(E/kT) - 1) and ln kT, by Newton's method from a guess (NaN for none)."""
    if np.isnan(log_kT).any():
        total = shares.sum(axis=1)
        of_flat_band = total / (shares / energies).sum(axis=1) / np.log1p(total / density)
        log_kT = np.where(np.isnan(log_kT), np.log(of_flat_band), log_kT)
    for _ in range(_MOST_STEPS):  # most of the solver's time, so arrays are changed in place
        x = energies * np.exp(-log_kT)[:, None]
        n = np.expm1(np.minimum(x, FROZEN, out=x))
        n = np.reciprocal(n, out=n)
        slope = np.multiply(x, n, out=x)
        slope *= n + 1  # dn / d ln kT
        found = np.einsum("bm,bm->b", shares, n)
        change = np.log(density / found) * found / np.einsum("bm,bm->b", shares, slope)
        log_kT = log_kT + np.clip(change, -_LONGEST_STEP, _LONGEST_STEP)
        if np.abs(change).max() < _LAST_STEP:
            slope *= change[:, None]
            return np.add(n, slope, out=n), log_kT
    raise NotConverged(f"no temperature gives the spin-wave density {density[change.argmax()]:g}")
