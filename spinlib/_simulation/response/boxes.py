"""Which boxes a magnet is measured in, and for how long."""

from math import prod
from typing import NamedTuple

import numpy as np

from ..._checks import Ints
from ..._model.alloy import is_alloy
from ..classical.pattern import order_patterns
from ..engine.system import System
from .magnet import Magnet

# At effort 1. A greater effort goes partly into a larger box, and the rest into more rounds.
_SPINS, _ROUNDS, _SIZE_POWER = 8000, 2000, 0.4
_ROUNDS_OF_HALF = 2.0  # a box of half the edge costs little, so it makes this many times as many
_FEWEST_ROUNDS, _FEWEST_PER_SPIN_ON_AN_EDGE = 160, 5.0  # a twist takes that long to cross the box
_ARRANGEMENTS = 6  # of an alloy's largest box, at the least; their spread gives its error bars
# Part of the cost of long bonds is taken from the rounds. In a crystal that cost is bounded.
_CHEAP_NEIGHBOURS, _MOST_COST = 60, 6.0
# The smallest box grows while it is too flat or too coarse, by up to a factor, or to so many spins.
_FLATTEST, _COARSEST, _ONE_STEP = 0.6, 0.1, 1.07
_MOST_GROWTH, _MOST_SMALL_SPINS = 4.0, 300
# A sheet orders only through its anisotropy, so its box must hold many domain walls.
_WALLS, _FEWEST_WALLS = 20.0, 6.0
_SHEET_EDGES, _LONGEST_SHEET_EDGE = (64.0, 192.0), 400.0  # in spins


class Size(NamedTuple):
    """One box, and the rounds that each of its arrangements makes."""

    cells: tuple[int, int, int]
    rounds: int
    arrangements: int

    @property
    def work(self) -> float:
        return prod(self.cells) * self.rounds * self.arrangements


def sizes(magnet: Magnet, effort: float, count: int) -> list[Size]:
    """Return `count` boxes about cubic for the spin waves, each twice as long as the last."""
    model, d = magnet.model, magnet.dimension
    spins = _SPINS * effort**_SIZE_POWER if d == 3 else _sheet_edge(magnet, effort) ** 2
    base = _smallest_box(magnet, spins / 2 ** (d * (count - 1)))
    if _has_domains(magnet):  # the box must fit them all
        base[:d] += base[:d] % 2
    spins = base.prod(dtype=float) * 2 ** (d * (count - 1)) * magnet.spins

    neighbours = model.concentration[model.bonds[:, :2]].prod(axis=1).sum() / magnet.spins
    cost = np.clip(neighbours / _CHEAP_NEIGHBOURS, 1, None if is_alloy(model) else _MOST_COST)
    rounds = _ROUNDS * effort * _SPINS / spins / cost**0.6
    fewest = max(_FEWEST_ROUNDS, _FEWEST_PER_SPIN_ON_AN_EDGE * spins ** (1 / d))
    chosen = []
    for halvings in reversed(range(count)):
        cells = np.where(np.arange(3) < d, base * 2 ** (count - 1 - halvings), 1)
        own, arrangements = max(rounds, fewest) * _ROUNDS_OF_HALF**halvings, 1
        if is_alloy(model):  # a small box varies more from one to the next
            arrangements = round(max(_ARRANGEMENTS, rounds / fewest) * _ROUNDS_OF_HALF**halvings)
            own = fewest
        chosen.append(Size(tuple(cells.tolist()), round(own), arrangements))
    return chosen


def _sheet_edge(magnet: Magnet, effort: float) -> float:
    """Return the number of spins along the largest box of a sheet."""
    inverse_wall = magnet.inverse_wall(magnet.masses(magnet.K, magnet.K_cubic)[0])
    growth = effort ** (_SIZE_POWER / 2)
    longest = _LONGEST_SHEET_EDGE * max(growth, 1)
    if inverse_wall * longest < _FEWEST_WALLS:
        raise ValueError(
            "the anisotropy of this sheet is too weak to simulate: a box must span "
            f"{_FEWEST_WALLS:g} domain walls, and so over {longest:.0f} spins. For the theory's "
            'estimate give method="cgf"'
        )
    edge = np.clip(_WALLS / inverse_wall, *_SHEET_EDGES) * growth
    return float(max(edge, _FEWEST_WALLS / inverse_wall))


def _smallest_box(magnet: Magnet, spins: float) -> Ints:
    """Return cells that hold these spins, or more where that mends their shape or coarseness."""
    d, shape = magnet.dimension, np.diag(magnet.metric) ** -0.5
    most = max(_MOST_GROWTH * spins, _MOST_SMALL_SPINS) / magnet.spins
    scale = _ONE_STEP**-20 * (spins / magnet.spins / shape.prod()) ** (1 / d)
    best = np.ones(3, dtype=np.int64)
    while True:  # an edge cannot be shorter than one cell, so come from below
        ideal, cells = np.maximum(scale * shape, 1), best.copy()
        cells[:d] = np.rint(ideal.round(6))
        if ideal.prod() > most:
            return best
        best, enough = cells, ideal.prod() * magnet.spins > 0.999 * spins
        if (
            enough
            and scale * shape.min() > _FLATTEST
            and magnet.coarseness(tuple(cells)) < _COARSEST
        ):
            return best
        scale *= _ONE_STEP


def _has_domains(magnet: Magnet) -> bool:
    """Tell whether the exchange favours other alternations just as much, as in MnO."""
    if magnet.signs.min() > 0 or is_alloy(magnet.model):
        return False
    cells = np.where(np.arange(3) < magnet.dimension, 2, 1)
    system = System.exactly(magnet.model, cells, 0.0, True)
    patterns, _ = order_patterns(system)
    return bool(patterns.shape[-1] > 1 or system.ground_state().wave_vector.any())
