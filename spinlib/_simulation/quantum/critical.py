"""The ordering temperature of quantum spins, from how the order's square falls with the size.

At Tc the decay y of `scaling` is 2 beta/nu, whatever the shape of the box. In three dimensions that
is nearly one number for an easy axis, an easy plane and no anisotropy, which the Binder cumulant is
not. So two boxes give y, and Tc is where a line through y(ln kT) has that value.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._errors import NotConverged
from ..._model import Model
from ..._model.alloy import is_alloy
from ..._model.hamiltonian import Hamiltonian
from ..engine.alloys import Alloy, sampler_for
from ..engine.boxes import box_for
from ..engine.driver import example_of
from ..engine.sampler import Sampler, State
from ..engine.stages import Stages
from ..engine.system import System
from ..scaling import EXPONENTS, decay
from .axis import barrier, may_lie
from .series import QuantumSampler
from .sweep import ORDER2


class _Scaling(NamedTuple):
    window: float  # how far y may be from its value at Tc, and still be linear in ln kT
    crossover: float  # the most by which y is moved by an anisotropy that only the larger box feels
    remaining: float  # the drift of Tc that is still to come, over that of the last doubling


#: By dimension. The drift falls as L^-(omega + 1/nu). A sheet can order only with an easy axis.
_SCALING = {3: _Scaling(0.3, 0.4, 0.27), 2: _Scaling(0.1, 0.2, 0.3)}
_SMALLEST_BOX, _LEAST_BOX, _LARGEST_BOX = 216, 64, 120_000  # spins
#: At this effort the third box is the largest. More goes into longer runs.
FULL_EFFORT = _LARGEST_BOX / 64 / _SMALLEST_BOX
_CROSSOVER_BARRIER = 6.0  # to turning the smaller box, in kT, at which that happens
_SHEET_BARRIER = 30.0  # a sheet's boxes must lie beyond it, or they show no transition at all
_DEARER = 8  # what a spin costs in an alloy, or where the order lies across the axis
_SWEEPS = 500  # of one batch; the clusters forget in about ten
_EQUILIBRATION = 0.3  # of the sweeps
_LEAST_SWEEPS = 100  # of a batch that only looks for Tc, and of an alloy's arrangement
_SMALL_BOX_SHARE = 3  # how many times the work of sampling the larger box has the smaller one
_WORM_PASSES = 5.0  # through each vertex in a sweep, where it is the worms that measure
_POINTS = np.linspace(-1, 1, 4)  # of a batch, in widths from its centre
_FIRST_GUESS, _FIRST_WIDTH = 0.65, 0.1  # of the mean-field kTc; in ln kT
_MOST_OPERATORS = 40  # on a spin: they grow as 1/kT, and an ordinary magnet has 3 at Tc
_NEAR, _LONGEST_STEP = 1.6, 3.0  # widths
_MOST_BATCHES, _MOST_STEPS = 3, 16  # for one pair of boxes: at Tc, and in all
_NOISE = 0.002  # the relative error of Tc to which one pair of boxes is sampled


class CriticalPoint(NamedTuple):
    kT: float
    error: float
    spins: list[int]  # of each box

    @property
    def relative_error(self) -> float:
        return self.error / self.kT


class _Root(NamedTuple):
    """Where y has its critical value, for one pair of boxes."""

    log_kT: float
    error: float
    slope: float  # of y against ln kT


class _OrderSampler(QuantumSampler):
    """Measures what falls as the order's square does, whether it lies along the axis or across."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.along, self.across = may_lie(system.crystal)
        self.watched, self.options = ("square",), self.options | {"critical": True}

    def advance(self, state: State, first: int, count: int) -> Floats:
        if not self.across:  # with no field the clusters suffice
            return self.swept(state, first, count, 0.0)[0][:, None]
        rows, worms = self.swept(state, first, count, _WORM_PASSES)
        if not self.along:
            rows[:, ORDER2] = 0
        # Their length is the susceptibility across. Of a sum, the part that orders first prevails.
        rows[:, ORDER2] += worms / self.system.spins
        return rows[:, None]

    def estimates(self, means: Floats, kT: float) -> dict[str, Floats]:
        return {"square": means[..., ORDER2]}


def _cost(model: Model) -> int:
    return _DEARER if may_lie(model)[1] or is_alloy(model) else 1


def first_box(model: Model, effort: float | None = None) -> System:
    """Return the smallest of the boxes, refusing a model that they cannot be sampled for."""
    spins = _SMALLEST_BOX * min(effort or 1, FULL_EFFORT)
    spins = max(spins / _cost(model), _LEAST_BOX)
    if model.dimension == 2:
        needed = _SHEET_BARRIER * _mean_field(model) / 2  # a sheet orders at about half of that
        if needed > barrier(model) * _LARGEST_BOX / 4:
            raise ValueError("the sheet's easy axis is too weak for any box that can be sampled")
        spins = max(spins, needed / barrier(model) / 4)
    cells = box_for(model, spins, shape=_cube_for_waves(model), least=2)
    system = System.exactly(model, cells, 0.0, True)
    if system.spins * 4**model.dimension > _LARGEST_BOX:
        raise ValueError(f"a cell of {len(model.S)} sites is too large for quantum Monte Carlo")
    sampler_for(_doubled(system), QuantumSampler)
    return system


def _cube_for_waves(model: Model) -> Floats:
    """Return the ratios of the edges, in cells, of a box that is a cube for the spin waves."""
    terms = Hamiltonian.of(model)
    spans = model.positions[terms.j] + terms.offsets - model.positions[terms.i]
    return np.sqrt(np.abs(terms.full).max(axis=(1, 2)) @ spans**2)


def _doubled(system: System) -> System:
    cells = np.where(system.model.connectivity.extended, 2, 1) * system.cells
    return System.exactly(system.model, cells, 0.0, True)


def critical_points(model: Model, effort: float | None, stages: Stages) -> Iterator[CriticalPoint]:
    """Yield kTc from three boxes, and again after each further doubling that can be afforded.

    The model's cell must hold its order, and be one magnet.
    """
    scaling, search = _SCALING[model.dimension], _Search(model, effort or 1.0, stages)
    first = first_box(model, effort)
    guess, width = search.first_look(first)
    before = search.root(first, guess, width, 2 * _NOISE)  # this pair gives only the drift
    boxes = [first, _doubled(first)]
    while len(boxes) == 2 or _doubled(boxes[-1]).spins * _cost(model) <= _LARGEST_BOX:
        smaller = boxes[-1]
        boxes.append(_doubled(smaller))
        width = scaling.window / (before.slope * search.sharpening)
        root = search.root(smaller, before.log_kT, width, _NOISE)
        log_kT, error = _extrapolated(before, root, scaling, smaller)
        kT = float(np.exp(log_kT))
        yield CriticalPoint(kT, kT * error, [box.spins for box in boxes])
        before = root


def _extrapolated(
    before: _Root, last: _Root, scaling: _Scaling, smaller: System
) -> tuple[float, float]:
    """Return ln kTc of the infinite crystal, and an error that holds all that was extrapolated."""
    drift = last.log_kT - before.log_kT
    # A drift beyond the critical region of the boxes shows that scaling has not set in.
    widths = abs(drift) * before.slope / scaling.window
    remaining = scaling.remaining * max(widths, 1)
    errors = [(1 + remaining) * last.error, remaining * before.error, remaining * drift]
    felt = smaller.spins * abs(barrier(smaller.model)) / np.exp(last.log_kT) / _CROSSOVER_BARRIER
    errors.append(scaling.crossover * 2 * felt / (1 + felt**2) / last.slope)
    return last.log_kT + scaling.remaining * drift, float(np.linalg.norm(errors))


class _Search:
    def __init__(self, model: Model, effort: float, stages: Stages) -> None:
        self.stages, self.scaling = stages, _SCALING[model.dimension]
        self.sweeps = _SWEEPS * max(effort / FULL_EFFORT, 1)
        exponents = EXPONENTS[model.dimension]
        self.at_Tc = exponents.decay
        self.sharpening = 2 ** (1 / exponents.nu)  # of y's slope, when the boxes are doubled

    def first_look(self, box: System) -> tuple[float, float]:
        """Return roughly ln kTc and the width of the critical region, from short runs."""
        samplers = _pair(box)
        example = example_of(samplers[0])
        assert isinstance(example, QuantumSampler)
        coldest = example.terms.total / box.spins / _MOST_OPERATORS
        centre, width = np.log(_FIRST_GUESS * _mean_field(box.model)), _FIRST_WIDTH
        centre = max(centre, np.log(coldest))
        for _ in range(_MOST_STEPS):
            points = self._batch(samplers, centre + width * _POINTS, _LEAST_SWEEPS)
            root = _fitted(points, self.at_Tc)
            step = self._step(points, root, centre, width)
            centre += step
            if root and abs(step) < width:
                return centre, self.scaling.window / root.slope
            if centre < np.log(coldest):
                break
        raise NotConverged(
            f"quantum Monte Carlo finds no transition, having looked as far as kT = "
            f"{np.exp(points[0, 0]):.3g}: the magnet may stay a paramagnet"
        )

    def root(self, box: System, centre: float, width: float, noise: float) -> _Root:
        """Measure this box and its double in batches, each about the best ln kTc so far."""
        samplers, points, batches = _pair(box), np.empty((3, 0)), 0
        for _ in range(_MOST_STEPS):
            batch = self._batch(samplers, centre + width * _POINTS, self.sweeps)
            points = np.hstack([points, batch])
            near = points[:, np.abs(points[0] - centre) < _NEAR * width]
            root = _fitted(near, self.at_Tc)
            step = self._step(near, root, centre, width)
            centre += step
            if root is None:
                width = min(1.5 * width, _FIRST_WIDTH)
            elif width * root.slope > 2 * self.scaling.window:
                width /= 2
            elif abs(step) < _NEAR * width:
                batches += 1
                if root.error < noise or batches == _MOST_BATCHES:
                    return root
        raise NotConverged(
            f"quantum Monte Carlo finds no sharp transition in {_doubled(box)}, near kT = "
            f"{np.exp(centre):.3g}: raise effort"
        )

    def _step(self, points: Floats, root: _Root | None, centre: float, width: float) -> float:
        """Return how far to move the centre: to the root, or where y is flat, towards it."""
        if root:
            longest = _LONGEST_STEP * width
            return float(np.clip(root.log_kT - centre, -longest, longest))
        miss = (self.at_Tc - points[1].mean()) / self.scaling.window
        return float(np.clip(miss, -2, 2) * width)

    def _batch(self, samplers: list[Sampler | Alloy], log_kT: Floats, sweeps: float) -> Floats:
        """Return the rows ln kT, y and the error of y."""
        # Rounded, so that a checkpoint made on another processor is for the same temperatures.
        kT = np.array([float(f"{x:.5g}") for x in np.exp(log_kT)])
        equilibration = round(_EQUILIBRATION * sweeps)
        logs, variance = [], np.zeros(len(kT))
        for sampler, share in zip(samplers, (_SMALL_BOX_SHARE, 1), strict=True):
            own, shared = round(share * sweeps), 1
            if isinstance(sampler, Alloy):  # the temperatures share their arrangements' errors
                own, shared = max(own // sampler.count, _LEAST_SWEEPS // 2), len(kT)
            run, _ = self.stages.run(sampler, kT, own, usual_equilibration=equilibration)
            logs.append(np.log(run.square))
            variance += shared * (run.square_error / run.square) ** 2
        return np.array([np.log(kT), decay(*logs), variance**0.5 / np.log(2)])


def _pair(box: System) -> list[Sampler | Alloy]:
    return [sampler_for(system, _OrderSampler) for system in (box, _doubled(box))]


def _mean_field(model: Model) -> float:
    """Return Gershgorin's bound on the kTc that mean-field theory gives the bonds alone."""
    terms, ends = Hamiltonian.of(model), np.sqrt((1 + 1 / model.S) / model.concentration)
    bonds = np.abs(terms.full).max(axis=(1, 2)) * ends[terms.i] * ends[terms.j]
    return float(np.bincount(terms.i, bonds).max() / 3)


def _fitted(points: Floats, at_Tc: float) -> _Root | None:
    """Return where a line through the points has this y, or None if it does not clearly rise."""
    x, y, errors = points
    # Short runs give rough error bars, which as weights would favour the points that err low.
    error = np.sqrt(np.mean(errors**2))
    centred, excess = x - x.mean(), y - at_Tc
    slope, offset = np.polyfit(centred, excess, 1)
    scatter = np.sum((offset + slope * centred - excess) ** 2) / (len(x) - 2)
    error = max(error, np.sqrt(scatter))
    spread = np.linalg.norm(centred)
    if slope * spread < 2 * error:
        return None
    shift = -offset / slope
    return _Root(x.mean() + shift, error / slope * np.hypot(len(x) ** -0.5, shift / spread), slope)
