"""The micromagnetic parameters by Monte Carlo."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._checks import Floats
from .._model import Model
from .._model.order import magnetic_cell
from .._simulation.engine.options import RunOptions
from .._simulation.response import Effective, survey
from .curves import Curve
from .extrapolation import Crystal
from .scales import anisotropy_axis
from .solution import Ordering, PerCell, Solution

_NOTED_BIAXIAL = 0.05  # of K
_JUST_ABOVE = 1e-12  # keeps the susceptibility finite at Tc itself

#: Gives the factor (kT, sites) by which each site's m differs from that of an effective magnet.
_SiteFactors = Callable[[Floats], Floats]


def by_simulation(
    model: Model,
    effort: float | None,
    seed: int | None,
    options: RunOptions,
    effective: Effective | None = None,
    site_factors: _SiteFactors | None = None,
) -> Solution:
    """Simulate a collinear model, or the `effective` ones on its magnetic cell."""
    cell = magnetic_cell(model).model
    measured = survey(cell, anisotropy_axis(model), effort or 0.05, seed, options, effective)
    sizes = ", ".join("x".join(map(str, box.cells)) for box in measured.boxes)
    notes = [f"the infinite crystal, from boxes of {sizes} cells, with the seed {measured.seed}"]
    K = measured.magnet.K
    if len(K) > 1 and K[1] > _NOTED_BIAXIAL * abs(K[0]):
        notes.append("the anisotropy is biaxial: K is its mean over the directions across the axis")
    at, (kTc, error) = partial(_per_cell, Crystal(measured), site_factors), measured.critical
    return Solution("mc", "Monte Carlo", kTc, at, tuple(notes), error, measured.seed)


def simulated_ordering(
    model: Model,
    effort: float | None,
    seed: int | None,
    options: RunOptions,
    effective: Effective | None = None,
) -> Ordering:
    """Find kTc of a collinear model, or of the `effective` ones on its magnetic cell."""
    found = by_simulation(model, effort, seed, options, effective)
    return Ordering(found.kTc, found.kTc_error, "mc", "Classical Monte Carlo.", found.seed)


def _evaluated(curve: Curve | None, reduced: Floats) -> Floats:
    """Return values and errors (2, T). They are 0 from `reduced` = 1 on, and with no curve."""
    both, inside = np.zeros((2, len(reduced))), reduced < 1
    if curve is not None:
        both[:, inside] = curve(reduced[inside])
    return both


def _each(curves: Sequence[Curve | None], reduced: Floats) -> Floats:
    return np.stack([_evaluated(curve, reduced) for curve in curves], axis=-1)


def _per_cell(
    crystal: Crystal, site_factors: _SiteFactors | None, kT: Floats
) -> tuple[PerCell, PerCell]:
    """Every array here has a first axis of two: the value and its error."""
    magnet, reduced = crystal.magnet, kT / crystal.kTc
    reduced[np.abs(reduced - 1) < _JUST_ABOVE] = 1  # Tc itself, rounded on its way through kelvin
    moments = magnet.model.moment * magnet.model.concentration
    net, order = _evaluated(crystal.net, reduced), _evaluated(crystal.order, reduced)
    site_m, A, K = (_each(curves, reduced) for curves in (crystal.site_m, crystal.A, crystal.K))
    ordered = _ordered_fluctuations(crystal, reduced, net * moments.sum(), K)
    chi = (ordered + _paramagnetic_fluctuations(crystal, reduced)) / (2 * moments.sum())
    if site_factors is not None:
        factors, shares = site_factors(kT), moments / moments.sum()
        change = (factors - 1) * site_m[0] * shares
        net[0] += change @ magnet.signs * (crystal.net is not None)
        order[0] += change.sum(axis=1)
        site_m *= factors
        chi *= (factors @ shares) ** 2
    A_error = np.sqrt(np.tensordot(A[1] ** 2, magnet.basis**2, 1))
    A_tensor = np.array([np.tensordot(A[0], magnet.basis, 1), A_error])
    uniaxial = K[..., 0] if len(magnet.K) else np.zeros(net.shape)
    columns = net, order, site_m, A_tensor, uniaxial, 0 * uniaxial, K[..., -1], *chi
    return PerCell(*(x[0] for x in columns)), PerCell(*(x[1] for x in columns))


def _ordered_fluctuations(crystal: Crystal, reduced: Floats, moment: Floats, K: Floats) -> Floats:
    """Return the variance of a cell's moment over kT, along and across the order, below Tc."""
    magnet, cold = crystal.magnet, reduced < 1
    along = _evaluated(crystal.along, reduced) * reduced
    if not crystal.along_is_finite:
        along[:, cold & (reduced > 0)] = [[np.inf], [0.0]]
    # Across it, the sublattices cant, and the order turns as a whole against its anisotropy.
    turning = np.zeros(along.shape)
    for n in np.flatnonzero(cold & (moment[0] != 0)):
        masses = magnet.masses(K[0, n, :-1], K[0, n, -1])
        easy_plane = len(magnet.K) and K[0, n, 0] < 0
        if mass := masses[1] if easy_plane else masses.mean():
            relative = 2 * np.hypot.reduce([moment[1, n] / moment[0, n], *K[1, n] / mass])
            turning[:, n] = moment[0, n] ** 2 / mass * np.array([1, relative])
        else:
            turning[0, n] = np.inf
    canting = _evaluated(crystal.across, reduced)
    return np.array([along, [canting[0] + turning[0], np.hypot(canting[1], turning[1])]])


def _paramagnetic_fluctuations(crystal: Crystal, reduced: Floats) -> Floats:
    """Return the same from Tc on, along and across the direction in which the magnet orders."""
    inverse = np.where(reduced < 1, 1, 1 / np.maximum(reduced, 1 + _JUST_ABOVE))
    on_axis, off_axis = (_evaluated(x, inverse) * inverse / crystal.kTc for x in crystal.hot)
    if not len(K := crystal.magnet.K):
        mean = [on_axis[0] + 2 * off_axis[0], np.hypot(on_axis[1], 2 * off_axis[1])]
        return np.array([mean, mean]) / 3
    return np.array([off_axis, on_axis] if K[0] < 0 else [on_axis, off_axis])
