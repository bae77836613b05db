"""From two boxes, one twice as long as the other, to the infinite crystal at the same temperatures.

Each box is first given the long waves that it lacks. What the two then still differ by falls at
least as 1/L^2, and Richardson's step takes it out. What is not known of that step is an error.
"""

from math import prod

import numpy as np

from ..._checks import Floats
from . import tuning
from .curves import Points
from .goldstone import missing_waves
from .magnet import Magnet
from .runner import Measured

#: A box makes each of these too large by exp(rank g).
_RANKS = {
    **dict.fromkeys(("order", "net", "site_m", "A", "A_mean", "A_scale", "A_change"), 1),
    "K": 3,
    "K_cubic": 10,
}


def crystal_points(magnet: Magnet, boxes: list[Measured]) -> dict[str, Points]:
    """Return the crystal's values of the `Observables`, at the temperatures where they can be had.

    `along` and `across` become logarithms, and `along` is divided by kT, with which it starts.
    """
    large, kT = boxes[-1], boxes[-1].kT
    g, length, used = _missing(magnet, boxes)
    used &= _extrapolated([_corrected(box, "A_scale", 0, 0 * kT) for box in boxes]).values > 0
    lost = np.where(used, g.mean(axis=-1), 0)
    A_error = np.hypot(large.noise("A_scale"), large.scatter("A_scale")) / large.mean("A_scale")
    lost_error = np.abs(lost[1] + tuning.STEP * (lost[1] - lost[0])) * A_error  # g goes as 1/A
    wobble = tuning.WOBBLE_ERROR * large.mean("wobble")
    waves = tuning.WAVE_ERROR * large.mean("A_waves")
    points = {}
    for name, rank in _RANKS.items():
        found = [_corrected(box, name, rank, each) for box, each in zip(boxes, lost, strict=True)]
        if name == "K":
            found = [_with_unequal_waves(*each) for each in zip(found, g, strict=True)]
        own = _extrapolated(found)
        size = np.abs(own.values.T)
        doubts = [own.shared.T, wobble * size.max(axis=-1, keepdims=True)]
        doubts.append(tuning.SECOND_ORDER * rank * lost[1] ** 2 * size)
        if name.startswith("A"):
            doubts.append(waves * size)
        noise = np.hypot(own.noise.T, rank * lost_error * size).T
        points[name] = own._replace(noise=noise, shared=np.hypot.reduce(doubts).T).kept(used)

    moment = large.mean("net") * np.exp(-lost[1]) * magnet.moments.sum()
    added = np.where(np.isfinite(length), length, 0) * moment**2
    along = [_logarithm(box, "along", x, 1 / kT) for box, x in zip(boxes, added, strict=True)]
    across = [_logarithm(box, "across") for box in boxes]
    for name, found in ("along", along), ("across", across):
        own = _extrapolated(found, scale=1 / tuning.FAR_APART)
        points[name] = own._replace(shared=np.hypot(own.shared, lost[1])).kept(used)
    return points | {"loose": _corrected(large, "loose", 0, lost[1]).kept(used)}


def _missing(magnet: Magnet, boxes: list[Measured]) -> tuple[Floats, Floats, np.ndarray]:
    """Return what `missing_waves` gives for (boxes, kT), and at which kT the boxes can be used."""
    large, kT = boxes[-1], boxes[-1].kT
    stiffness, K, K_cubic = large.mean("A"), large.mean("K"), large.mean("K_cubic")
    K = np.where(significant_anisotropy(magnet, K, large.noise("K")), K, 0)
    ranked = np.linalg.eigvalsh(stiffness)[:, -magnet.dimension :]
    used = (ranked[:, 0] > 1e-9 * ranked[:, -1]) & (large.mean("spread") < tuning.MOST_SPREAD)
    g, length = np.zeros((2, len(kT), 2)), np.zeros((2, len(kT)))
    for n in np.flatnonzero(used):
        for _ in range(tuning.PASSES_FOR_G):
            lost = g[-1, n].mean()
            kept = {name: np.exp(-rank * lost) for name, rank in _RANKS.items()}
            masses = magnet.masses(K[n] * kept["K"], K_cubic[n] * kept["K_cubic"])
            if magnet.dimension == 2:
                masses = np.maximum(
                    masses, tuning.LEAST_GAP * magnet.masses(magnet.K, magnet.K_cubic)
                )
            for b, box in enumerate(boxes):
                edges, A = magnet.edges(box.cells), stiffness[n] * kept["A"]
                g[b, n], length[b, n] = missing_waves(edges, prod(box.cells), A, masses, kT[n])
            if np.abs(g[-1, n]).max() > tuning.MOST_MISSING:
                used[n] = False
                break
    return g, length, used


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


def _logarithm(
    box: Measured, name: str, added: Floats | float = 0.0, factor: Floats | float = 1.0
) -> Points:
    """Return the logarithm of a variance. One that noise made negative is taken as its error."""
    noise, scatter = box.noise(name), box.scatter(name)
    values = np.maximum(box.mean(name) + added, noise) + 1e-200
    return Points(box.kT, np.log(values * factor), noise / values, scatter / values)


def _extrapolated(boxes: list[Points], scale: float | None = None) -> Points:
    small, large = boxes
    step = large.values - small.values
    scale = scale or np.abs(large.values).max() or 1.0
    doubt = tuning.STEP_ERROR * np.abs(step) * (1 + np.abs(step) / (tuning.FAR_APART * scale))
    noise = np.hypot((1 + tuning.STEP) * large.noise, tuning.STEP * small.noise)
    scatter = np.hypot((1 + tuning.STEP) * large.shared, tuning.STEP * small.shared)
    return Points(large.kT, large.values + tuning.STEP * step, noise, np.hypot(scatter, doubt))


def is_significant(values: Floats, errors: Floats, scale: float) -> np.ndarray:
    """Tell which columns differ from 0 by more than their errors, and by enough to matter."""
    ratios = values / np.hypot(errors, tuning.NEGLIGIBLE * scale / tuning.SURELY + 1e-200)
    return np.abs(ratios.sum(axis=0)) > tuning.SURELY * np.sqrt(len(values))


def significant_anisotropy(magnet: Magnet, K: Floats, errors: Floats) -> np.ndarray:
    """Tell which of K and K_biaxial are not 0 by symmetry. Sites may cancel at T = 0 only."""
    terms = magnet.energy.K
    if magnet.energy.tensor is not None:
        terms = np.concatenate([terms, magnet.energy.tensor])
    possible = np.abs(magnet.constants(terms)).sum(axis=0)[:2] > 1e-9 * magnet.anisotropy
    scale = max(np.abs(magnet.K).max(), np.abs(K).max())
    return (magnet.K[:2] != 0) | (possible & is_significant(K, errors, scale))
