"""The wave vectors that a model's averages run over: its Brillouin zone, or a finite box."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, lru_cache, partial
from math import lcm

import numpy as np

from ..._checks import Floats, Ints
from ..._memory import require_memory
from ..._model import Model
from ..._model.bonds import row_keys
from ..._model.lattice import triangular_basis
from ..._model.stability import describe
from ..._progress import tick
from ..magnet.orbits import Orbits, keeps_cube
from ..spin_waves.bands import Bands, Couplings, OneBand, bands_on
from .quadrature import GRADING, Rule, compress, gauss, graded, join, pyramids, surface

#: Gaps below this fraction of the exchange energy are not told apart from zero.
RESOLVED_GAP = 1e-20
_DEEPEST_PANEL = 20  # its wave vectors have energies well below RESOLVED_GAP
_ORDERS = (4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 50, 62, 78, 100, 130)
_MOST_ELEMENTS = 4e7
_WORST_ERROR = 2e-4  # that is accepted short of the aim: about as good as a large cell gets
_BISECTIONS = 60
_INVERTIBLE_DIGITS = 8  # the probe comes no nearer to k = 0 than energies of 1e-5


def panels_for(orbits: Orbits, gap: float) -> int:
    """How many radial panels it takes to resolve the dip at k = 0."""
    if orbits.dimension < 3 and gap == 0:
        return _DEEPEST_PANEL
    smallest = 10 ** (1 - orbits.digits) if orbits.dimension == 3 else 0.01
    if gap > 0:
        smallest = min(smallest, 0.03 * np.sqrt(gap / orbits.scale))
    return int(np.clip(np.ceil(-np.log(smallest) / np.log(GRADING)), 4, _DEEPEST_PANEL))


@lru_cache(maxsize=8)
def reduce(
    model: Model,
    cells: tuple[int, int, int] | None,
    accuracy: float | None = None,
    signs: tuple[float, ...] | None = None,
) -> Orbits:
    """Return the model sorted by symmetry."""
    return Orbits(model, signs, cells, accuracy)


@lru_cache(maxsize=8)
def lattice_bands(orbits: Orbits, panels: int, rigid: bool, gapped: bool = False) -> Bands:
    """Return the spin waves of the infinite lattice.

    Two promises make them cheaper: `rigid`, that J is not renormalised, and `gapped`, that the
    gap is far above rounding.
    """
    invertible = gapped or (orbits.dimension == 3 and GRADING**-panels > 1e-5)
    rule, _ = zone_rule(orbits, panels)
    if (offsets := _layer_offsets(orbits)) is not None:
        rule = _compressed(rule, offsets, orbits.digits)
    bands = bands_on(orbits, rule, invertible)
    in_proportion = rigid or len(orbits.J) == 1
    if isinstance(bands, OneBand) and in_proportion and orbits.J.any() and orbits.stiff:
        bands.compress(orbits.J, orbits.digits)
    return bands


def _layer_offsets(orbits: Orbits) -> Ints | None:
    """Return the offsets of a layer's bonds, if the model is a stack of layers that share them.

    Each layer has one site and one shell, and lies directly on the last, as in a simple cubic
    film. The spin-wave matrix then depends on k through the structure factor gamma_k alone.
    """
    in_layer = orbits.offsets.any(axis=1)
    (i, j), orbit = orbits.cell.bonds[in_layer, :2].T, orbits.bond_orbit[in_layer]
    if len(orbits.site_orbit) == 1 or orbits.chiral or (i != j).any():
        return None
    shells = defaultdict[tuple[int, int], set[tuple[int, ...]]](set)
    for site, shell, offset in zip(i, orbit, orbits.offsets[in_layer], strict=True):
        shells[site, shell].add(tuple(offset))
    distinct = {frozenset(offsets) for offsets in shells.values()}
    if len(distinct) != 1 or orbits.J[orbit].min() <= 0:
        return None
    return np.array(sorted(distinct.pop()))


def _compressed(rule: Rule, offsets: Ints, digits: float) -> Rule:
    """Return fewer wave vectors, along one line, with the same averages of functions of gamma_k."""

    def one_minus_gamma(points: Floats) -> Floats:
        return 2 * (np.sin(np.pi * points @ offsets.T) ** 2).mean(axis=1)

    values = one_minus_gamma(rule.points)
    wanted, weights = compress(values, rule.weights, digits)
    farthest = rule.points[values.argmax()]
    # Bisect the logarithm of the distance from k = 0, to keep the digits of the longest waves.
    low, high = np.full(len(wanted), np.log(RESOLVED_GAP)), np.zeros(len(wanted))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = one_minus_gamma(np.outer(np.exp(middle), farthest)) < wanted
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    points = np.outer(np.exp(high) * (wanted > 0), farthest)
    return Rule(points, weights, np.zeros(len(weights), bool))


@lru_cache(maxsize=8)
def zone_rule(orbits: Orbits, panels: int) -> tuple[Rule, float]:
    """Return wave vectors on which the zone's averages converge, and their relative error."""
    sigma = orbits.S[None]
    anisotropy = 2 * orbits.K * sigma + orbits.neighbour_sum(orbits.P[None], sigma)
    J = (orbits.J - 1j * orbits.D if orbits.chiral else orbits.J)[None]
    try:
        if not orbits.stiff:
            raise ValueError(
                "the ordered state is unstable or marginal: spin waves along the wave vector "
                f"{describe(orbits.soft_direction)} have no stiffness. On such a line of soft "
                "modes, as of a frustrated lattice, the theory has no ordering temperature"
            )
        return _zone_rule(orbits, panels, Couplings(sigma, J, 0 * sigma))
    except ValueError:
        if anisotropy.max() <= 0:
            raise
    return _zone_rule(orbits, panels, Couplings(sigma, J, anisotropy))  # it holds the order


def _zone_rule(orbits: Orbits, panels: int, probe: Couplings) -> tuple[Rule, float]:
    d, wanted = orbits.dimension, orbits.digits
    centre = Rule(np.zeros((1, d)), np.array([GRADING ** (-panels * d)]), np.zeros(1, bool))
    if d == 0:
        return centre, 0.0
    rotations = np.unique(orbits.rotations[keeps_cube(orbits.rotations)], axis=0)
    faces = cache(partial(surface, orbits.metric, rotations))

    def shell(order: int, radial: tuple[Floats, Floats]) -> Rule:
        return pyramids(faces(order), radial)

    # Bose's function has poles close to the real axis, which the classical probe does not see.
    along = int(np.ceil(wanted + 0.3))
    lowest = int(wanted)
    total = np.zeros(1)
    parts, errors = [], []
    for build in (
        lambda order: shell(order, gauss(1 / GRADING, 1, order)),
        lambda order: shell(order, graded(1, 2, max(along, int(0.7 * order)))),
        lambda order: shell(order, graded(2, 3, max(along, int(0.4 * order)))),
    ):
        order, integral, error = _converge(orbits, probe, build, lowest, total)
        parts.append(build(order))
        errors.append(error)
        total, lowest = total + integral, 0
    # Farther in, the integrand looks the same on every panel, and in 3D it matters less and less.
    order, _, error = _converge(orbits, probe, lambda n: shell(n, graded(3, 4, 2)), 0, total)
    parts.append(shell(order, graded(3, panels, along if d < 3 else max(along - 2, 3))))
    if d < 3 and panels == _DEEPEST_PANEL:
        parts.append(centre)  # holds the spin waves that destroy order, however small the gap
    else:
        parts.append(shell(order, gauss(0, GRADING**-panels, 3)))
    return join(parts), max(*errors, error)


def _converge(
    orbits: Orbits, probe: Couplings, build: Callable[[int], Rule], lowest: int, rest: Floats
) -> tuple[int, Floats, float]:
    """Return the first order that two higher ones confirm, its integrals, and their error.

    The error is relative to the whole average, of which other panels have given `rest`.
    """
    orders = [order for order in _ORDERS if order >= lowest]
    # One band keeps a value for each bond orbit at each wave vector; several, for each offset.
    n, width = len(orbits.site_orbit), len(orbits.J)
    if n > 1:
        offsets = orbits.cell.bonds[orbits.significant_bonds, 2:]
        width = max(n**2, len(np.unique(row_keys(offsets))) // 2)
    history: list[tuple[Floats, Floats]] = []
    error = np.inf
    for order in orders:
        rule = build(order)
        if len(rule.weights) * width > _MOST_ELEMENTS:
            break
        tick()
        history.append(_probe(orbits, rule, probe))
        if len(history) > 2:
            (on_sites, on_bonds), *finer = history[-3:]
            whole = rest + finer[-1][0]
            error = max(
                max(
                    np.abs((s - on_sites) / whole).max(),
                    np.abs(b - on_bonds) @ orbits.strength / whole.max(),
                )
                for s, b in finer
            )
            if error < 10**-orbits.digits:
                return orders[len(history) - 3], on_sites, error
    if error < _WORST_ERROR:
        return orders[len(history) - 1], history[-1][0], error
    raise ValueError(
        f"the Brillouin-zone average does not converge (relative error {error:.1g}): the spin "
        "waves almost go soft away from k = 0, or the cell has too many sites"
    )


def _probe(orbits: Orbits, rule: Rule, couplings: Couplings) -> tuple[Floats, np.ndarray]:
    """The averages of 1/E_k at T = 0 without a gap, the hardest that the solver will take."""
    bands = bands_on(orbits, rule, invertible=orbits.digits <= _INVERTIBLE_DIGITS)
    modes = bands.modes(couplings, None)
    if modes.energies.min() <= 0:
        modes = bands.modes(couplings, np.ones(len(orbits.S)))  # to name the wave
        q = rule.points[modes.energies.argmin() // len(orbits.site_orbit) % len(rule.points)]
        k = 2 * np.pi * np.linalg.pinv(orbits.basis @ orbits.cell.cell) @ q
        raise ValueError(
            f"the ordered state is unstable: the spin wave with wave vector {describe(k)} "
            f"has the energy {modes.energies.min():.4g}, which must be above 0"
        )
    occupation = 1 / modes.energies
    return occupation[0] @ modes.shares[0], bands.correlations(modes, occupation)[0]


def box_rule(orbits: Orbits, model: Model, cells: tuple[int, int, int], gapless: bool) -> Rule:
    """Return the wave vectors of a periodic box, without the Goldstone mode if it has no gap."""
    n = len(orbits.site_orbit)
    copies = len(model.S) // n
    spins = float(np.prod(cells, dtype=float)) * len(model.S)
    require_memory(spins * (150 + 100 * n + 8 * len(orbits.offsets) / n**2), f"cells = {cells}")

    # The model's cell is `copies` primitive cells, so each of its wave vectors unfolds to as many.
    supercell = np.round(model.cell @ np.linalg.inv(orbits.cell.cell)).astype(np.int64)
    folds = np.diag(triangular_basis(supercell.T))
    mesh = np.indices(np.array(cells) * folds).reshape(3, -1).T / cells
    period = lcm(*cells) * copies
    q = np.round(period * mesh @ np.linalg.inv(supercell).T @ orbits.basis.T).astype(np.int64)
    place = period ** np.arange(orbits.dimension)
    key = np.full(len(q), np.iinfo(np.int64).max)
    for rotation in orbits.rotations:
        key = np.minimum(key, q @ rotation.T % period @ place)
    key, first, repeats = np.unique(key, return_index=True, return_counts=True)
    if gapless and n == 1 and not key.any():
        raise ValueError(
            f"cells = {cells} holds one spin, or spins with no bond between them, and so no spin "
            "wave: take a box that is larger along the bonds"
        )
    return Rule(q[first] % period / period, repeats / len(q), gapless & (key == 0))
