"""What a periodic box lacks: the long spin waves of the infinite crystal, to one loop.

A wave of the order parameter's direction has the variance kT/(N (k.2A.k + mass)) in a box of N
cells. The crystal integrates that over k, while the box sums it over its own waves, without k = 0.
Ewald's method gives the difference: see Hasenfratz and Niedermayer, arXiv:hep-lat/9212022.
"""

import numpy as np

from ..._checks import Floats
from .cell import wave_metric

_STEP = 0.5  # in ln s; the trapezoidal rule converges exponentially in it
_LOG_S = np.arange(-16, 48, _STEP)
_REACH = 2.6  # of the sums, in a box of unit volume: the terms beyond are under exp(-21)
_MOST_SHELLS = 40


def missing_waves(
    edges: Floats, cells: int, A: Floats, masses: Floats, kT: float, felt: float = 1.0
) -> tuple[Floats, float]:
    """Return what the crystal has beyond a box with these periodic `edges` (d, 3). A is a cell's.

    That is the variance g (2,) of each transverse component, and the relative variance of the
    order's length, times N/kT. A box whose order wanders has only the share `felt` of the masses.
    With 1/x = integral of exp(-s x) ds, each sum becomes one over Gaussians, which converges
    quickly over the box's waves for large s, and over its periodic images for small s.
    """
    d, metric = len(edges), wave_metric(edges, A)  # in which the waves are isotropic
    area = np.linalg.det(metric) ** (1 / d)
    images, waves = _squares(metric / area), 4 * np.pi**2 * _squares(np.linalg.inv(metric / area))

    s = np.exp(_LOG_S)
    continuum = (4 * np.pi * s) ** (-d / 2)
    small = s < 1 / (4 * np.pi)
    far = continuum[small] * np.exp(-images / (4 * s[small, None])).sum(axis=1)
    near = np.exp(-np.outer(s[~small], waves)).sum(axis=1)
    box = np.concatenate([continuum[small] + far - 1, near])

    weight, gaps = _STEP * kT * area / cells, np.outer(masses * area, s)
    damped = np.exp(-gaps) * continuum - np.exp(-felt * gaps) * box
    length = area * (damped @ s**2).sum() / 2 if masses.all() else np.inf
    return weight * damped @ s, weight * length


def _squares(metric: Floats) -> Floats:
    """Return the squared lengths of a lattice's vectors within reach, without the zero."""
    shells = np.minimum(_REACH * np.sqrt(np.diag(np.linalg.inv(metric))), _MOST_SHELLS).astype(int)
    n = np.indices(2 * shells + 1).reshape(len(metric), -1).T - shells
    squares = np.einsum("na,ab,nb->n", n, metric, n)
    return squares[(squares > 0) & (squares < _REACH**2)]
