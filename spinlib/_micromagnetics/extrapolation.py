"""From two boxes, one twice as long as the other, to the infinite crystal at the same temperatures.

Each box is first given the long waves that it lacks. What the two then still differ by falls at
least as 1/L^2, and Richardson's step takes it out. What is not known of that step is an error.
"""

from math import prod

import numpy as np

from .._checks import Floats
from .._simulation.response.magnet import Magnet
from .._simulation.response.runner import Measured
from .curves import Points
from .goldstone import missing_waves

# The step beyond the larger box, as a share of the last: 1/3 for 1/L^2, and 1/7 for 1/L^3.
_STEP, _STEP_ERROR = 0.22, 0.12
_SECOND_ORDER = 0.3  # times rank g^2: what may be left even where the two boxes agree
_FAR_APART = 0.1  # relative: boxes that differ by this much obey no power, and the error doubles
# The larger box counts at the temperatures where it is nearly the crystal, by two measures.
_MOST_MISSING = 0.13  # g, the transverse variance of the spin waves that it lacks
_MOST_SPREAD = 0.012  # the relative variance of the order's length
_WOBBLE_ERROR = 3.0  # times the box's `wobble`: all of m, if a sublattice turns by itself
_WAVE_ERROR = 0.25  # of what strong anisotropy adds to A, since the waves are not infinitely long
_REFINEMENTS = 2  # of g, which depends on the A and K that it corrects
_SURELY = 4.5  # error bars
_NEGLIGIBLE = 0.002  # of the value at T = 0


def crystal_points(magnet: Magnet, boxes: list[Measured]) -> dict[str, Points]:
    """Return the crystal's values of the `Observables`, at the temperatures where they can be had.

    `along` and `across` become logarithms, and `along` is divided by kT, with which it starts.
    """
    large, kT = boxes[-1], boxes[-1].kT
    stiffness, K, K_cubic = large.mean("A"), large.mean("K"), large.mean("K_cubic")
    K = K * significant_anisotropy(magnet, K, large.noise("K"))
    ranked = np.linalg.eigvalsh(stiffness)[:, -magnet.dimension :]
    used = (ranked[:, 0] > 1e-9 * ranked[:, -1]) & (large.mean("spread") < _MOST_SPREAD)
    g, length = np.zeros((2, len(kT), 2)), np.zeros((2, len(kT)))
    for n in np.flatnonzero(used):
        for _ in range(_REFINEMENTS + 1):
            lost = g[-1, n].mean()
            masses = magnet.masses(K[n] * np.exp(-3 * lost), K_cubic[n] * np.exp(-10 * lost))
            if magnet.dimension == 2:  # noise must not close the gap
                masses = np.maximum(masses, 1e-3 * magnet.masses(magnet.K, magnet.K_cubic))
            for b, box in enumerate(boxes):
                edges, A = magnet.edges(box.cells), stiffness[n] * np.exp(-lost)
                g[b, n], length[b, n] = missing_waves(edges, prod(box.cells), A, masses, kT[n])
            if np.abs(g[-1, n]).max() > _MOST_MISSING:
                used[n] = False
                break

    lost = np.where(used, g.mean(axis=-1), 0)
    A_error = np.hypot(large.noise("A_scale"), large.scatter("A_scale")) / large.mean("A_scale")
    lost_error = np.abs(lost[1] + _STEP * (lost[1] - lost[0])) * A_error  # since g goes as 1/A
    wobble, waves = _WOBBLE_ERROR * large.mean("wobble"), _WAVE_ERROR * large.mean("A_waves")
    points = {}
    for name, rank in _RANKS.items():
        found = [_corrected(box, name, rank, each) for box, each in zip(boxes, lost, strict=True)]
        if name == "K":
            found = [_with_unequal_waves(*each) for each in zip(found, g, strict=True)]
        own = _extrapolated(found)
        size = np.abs(own.values.T)
        doubts = [own.shared.T, wobble * size.max(axis=-1, keepdims=True)]
        doubts.append(_SECOND_ORDER * rank * lost[1] ** 2 * size)
        if name.startswith("A"):
            doubts.append(waves * size)
        noise = np.hypot(own.noise.T, rank * lost_error * size).T
        points[name] = own._replace(noise=noise, shared=np.hypot.reduce(doubts).T).kept(used)

    moment = large.mean("net") * np.exp(-lost[1]) * magnet.moments.sum()
    added = np.where(np.isfinite(length), length, 0) * moment**2
    along = [_logarithm(box, "along", x, 1 / kT) for box, x in zip(boxes, added, strict=True)]
    across = [_logarithm(box, "across", 0 * kT, 1 + 0 * kT) for box in boxes]
    for name, found in ("along", along), ("across", across):
        own = _extrapolated(found, scale=1 / _FAR_APART)
        points[name] = own._replace(shared=np.hypot(own.shared, lost[1])).kept(used)
    return points | {"loose": _corrected(large, "loose", 0, lost[1]).kept(used)}


#: A box makes each of these too large by exp(rank g).
_RANKS = {
    **dict.fromkeys(("order", "net", "site_m", "A", "A_mean", "A_scale", "A_change"), 1),
    "K": 3,
    "K_cubic": 10,
}


def _corrected(box: Measured, name: str, rank: int, lost: Floats) -> Points:
    columns = box.mean(name), box.noise(name), box.scatter(name)
    return Points(box.kT, *((x.T * np.exp(-rank * lost)).T for x in columns))


def _with_unequal_waves(K: Points, g: Floats) -> Points:
    """Correct (K, K_biaxial) where one way to tilt is softer: it counts twice in its barrier."""
    energies = K.values @ [[0, 0, -1], [-0.5, 0.5, 0]]
    easy, middle, hard = np.argsort(energies, axis=1).T
    rows, split = np.arange(len(energies)), (g[:, 0] - g[:, 1]) / 2
    energies -= energies[rows, easy][:, None]
    energies[rows, middle] *= np.exp(-split)
    energies[rows, hard] *= np.exp(split)
    return K._replace(values=energies @ [[0.5, -1], [0.5, 1], [-1, 0]])


def _logarithm(box: Measured, name: str, added: Floats, factor: Floats) -> Points:
    """Return the logarithm of a variance. One that noise made negative is taken as its error."""
    noise, scatter = box.noise(name), box.scatter(name)
    values = np.maximum(box.mean(name) + added, noise) + 1e-200
    return Points(box.kT, np.log(values * factor), noise / values, scatter / values)


def _extrapolated(boxes: list[Points], scale: float | None = None) -> Points:
    small, large = boxes
    step = large.values - small.values
    scale = scale or np.abs(large.values).max() or 1.0
    doubt = _STEP_ERROR * np.abs(step) * (1 + np.abs(step) / (_FAR_APART * scale))
    noise, scatter = (
        np.hypot((1 + _STEP) * getattr(large, x), _STEP * getattr(small, x))
        for x in ("noise", "shared")
    )
    return Points(large.kT, large.values + _STEP * step, noise, np.hypot(scatter, doubt))


def is_significant(values: Floats, errors: Floats, scale: float) -> np.ndarray:
    """Tell which columns differ from 0 by more than their errors, and by enough to matter."""
    ratios = values / np.hypot(errors, _NEGLIGIBLE * scale / _SURELY + 1e-200)
    return np.abs(ratios.sum(axis=0)) > _SURELY * np.sqrt(len(values))


def significant_anisotropy(magnet: Magnet, K: Floats, errors: Floats) -> np.ndarray:
    """Tell which of K and K_biaxial are not 0 by symmetry. Sites may cancel at T = 0 only."""
    terms = magnet.energy.K
    if magnet.energy.tensor is not None:
        terms = np.concatenate([terms, magnet.energy.tensor])
    possible = np.abs(magnet.constants(terms)).sum(axis=0)[:2] > 1e-9 * magnet.anisotropy
    scale = max(np.abs(magnet.K).max(), np.abs(K).max())
    return (magnet.K[:2] != 0) | (possible & is_significant(K, errors, scale))
