"""The ordering temperature of quantum spins, from how the order's square falls with the size.

The mean square of the order parameter falls as L^-y. In an ordered magnet y is 0, in a disordered
one the dimension, and at Tc it is 2 beta/nu, whatever the shape of the box. In three dimensions
that is nearly one number for an easy axis, an easy plane and no anisotropy, which the Binder
cumulant is not. So two boxes give y, and Tc is where a line through y(ln kT) has that value.
"""

from math import prod
from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Ints
from ..._model import Model, ground_state
from ..._model.alloy import is_alloy
from ..._model.energy import Energy
from ..engine.alloys import Alloy, sampler_for
from ..engine.boxes import bonded_axes, count_pieces
from ..engine.options import RunOptions
from ..engine.sampler import Sampler, State
from ..engine.stages import Stages
from ..engine.system import System
from .axis import as_felt, conserved_axis, turning_stiffness
from .series import QuantumSampler
from .sweep import ORDER2


class _Scaling(NamedTuple):
    decay: float  # y at Tc
    window: float  # how far y may be from that, and still be linear in ln kT
    crossover: float  # by how much a weak anisotropy, which only the larger box feels, can move y
    sharpening: float  # 2^(1/nu): the growth of y's slope when the boxes are doubled
    remaining: float  # the drift of Tc that is still to come, over that of the last doubling


#: By dimension. The drift falls as L^-(omega + 1/nu). A sheet can order only with an easy axis.
_SCALING = {3: _Scaling(1.037, 0.3, 0.15, 2.65, 0.27), 2: _Scaling(0.25, 0.1, 0.05, 2.0, 0.3)}
_SMALLEST_BOX, _LEAST_BOX, _LARGEST_BOX = 216, 64, 120_000  # spins
_SWEEPS, _EQUILIBRATION = 500, 150  # of one batch; the clusters forget in about ten sweeps
_LEAST_SWEEPS = 100
_SMALL_BOX_SHARE = 3  # how many times the work of sampling the larger box has the smaller one
_POINTS = np.linspace(-1, 1, 4)  # of a batch, in widths from its centre
_FIRST_GUESS, _FIRST_WIDTH = 0.65, 0.12  # of the mean-field kTc; in ln kT
_COLDEST = 0.04  # of the mean-field kTc: the cost grows as 1/kT
_LONGEST_STEP = 3.0  # widths
_MOST_BATCHES, _MOST_STEPS = 4, 20  # for one pair of boxes: at Tc, and in all
_AIM = 0.004  # the relative error of Tc; the statistical one is held to half of that


class CriticalPoint(NamedTuple):
    kT: float
    error: float
    boxes: list[tuple[int, ...]]
    seed: int


class _Root(NamedTuple):
    """Where y has its critical value, for one pair of boxes."""

    log_kT: float
    error: float
    slope: float  # of y against ln kT


class _OrderSampler(QuantumSampler):
    """Measures what falls as the order's square does, whether it lies along the axis or across."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.across = turning_stiffness(system.crystal, self.axis) < 0 and not _isotropic(system)
        self.watched, self.options = ("square",), self.options | {"critical": True}

    def advance(self, state: State, first: int, count: int) -> Floats:
        if not self.across:  # with no field the clusters suffice, and untuned worms are not sent
            return self.swept(state, False, count)[0][:, None]
        rows, worms = self.swept(state, first < 0, count)
        rows[:, ORDER2] = worms / self.system.spins  # their length is the susceptibility across
        return rows[:, None]

    def estimates(self, means: Floats, kT: float) -> dict[str, Floats]:
        return {"square": means[..., ORDER2]}


def _isotropic(system: System) -> bool:
    terms = Energy.of(as_felt(system.crystal))
    tensors = np.concatenate([terms.K, terms.full])
    return bool(np.ptp(np.linalg.eigvalsh(tensors), axis=1).max() < 1e-9 * terms.scale)


def first_box(model: Model, effort: float | None = None) -> System:
    """Return the smallest of the boxes, refusing a model that they cannot be sampled for."""
    conserved_axis(model, np.zeros(3))
    spins = np.clip(_SMALLEST_BOX * (effort or 1), _LEAST_BOX, _LARGEST_BOX / 64)
    cells = _edges(model, _LEAST_BOX if is_alloy(model) else float(spins))
    system = System.exactly(model, cells, 0.0, True)
    sampler_for(_doubled(system), QuantumSampler)
    if count_pieces(model, system.cells) != count_pieces(model, _doubled(system).cells):
        raise ValueError(f"{system} falls into magnets with no bond between them")
    if system.spins * 4**model.dimension > _LARGEST_BOX:
        raise ValueError(f"a cell of {len(model.S)} sites is too large for quantum Monte Carlo")
    return system


def _edges(model: Model, spins: float) -> Ints:
    """Return the cells of a box of about so many spins, which is a cube for the spin waves."""
    terms, axes = Energy.of(model), bonded_axes(model)
    spans = model.positions[terms.j] + terms.offsets - model.positions[terms.i]
    lengths = np.sqrt(np.abs(terms.full).max(axis=(1, 2)) @ spans**2)[axes]
    step = np.where(ground_state(model).wave_vector[axes] == 0, 1, 2)
    for unit in np.geomspace(1, 1e4, 400) / lengths.max():
        edges = np.maximum(step * np.round(lengths * unit / step), 2).astype(int)
        if prod(edges) * model.concentration.sum() > 0.8 * spins:
            break
    cells = np.ones(3, int)
    cells[axes] = edges
    return cells


def _doubled(system: System) -> System:
    cells = np.where(bonded_axes(system.model), 2, 1) * system.cells
    return System.exactly(system.model, cells, 0.0, True)


def critical_point(
    model: Model, effort: float | None, seed: int | None, options: RunOptions
) -> CriticalPoint:
    """Measure kTc in three boxes; with no `effort`, in more until it is good to half a per cent."""
    scaling, boxes = _SCALING[model.dimension], [first_box(model, effort)]
    search = _Search(model, effort or 1.0, Stages(seed, options))
    roots: list[_Root] = []
    guess, width = np.log(_FIRST_GUESS * search.mean_field), _FIRST_WIDTH
    while True:
        boxes.append(_doubled(boxes[-1]))
        roots.append(root := search.root(boxes[-2], boxes[-1], guess, width))
        guess, width = root.log_kT, scaling.window / (root.slope * scaling.sharpening)
        if len(roots) == 1:
            continue
        log_kT, error = _extrapolated(roots[-2], root, scaling, _isotropic(boxes[0]))
        if effort or error < _AIM or _doubled(boxes[-1]).spins > _LARGEST_BOX:
            kT = float(np.exp(log_kT))
            return CriticalPoint(kT, kT * error, [box.cells for box in boxes], search.stages.seed)


def _extrapolated(
    before: _Root, last: _Root, scaling: _Scaling, isotropic: bool
) -> tuple[float, float]:
    """Return ln kTc of the infinite crystal, and an error that holds all that was extrapolated."""
    drift = last.log_kT - before.log_kT
    # A drift beyond the critical region of the boxes shows that scaling has not set in.
    widths = abs(drift) * before.slope / scaling.window
    remaining = scaling.remaining * max(widths, 1)
    errors = [(1 + remaining) * last.error, remaining * before.error, remaining * drift]
    if not isotropic:
        errors.append(scaling.crossover / last.slope)
    return last.log_kT + scaling.remaining * drift, float(np.linalg.norm(errors))


class _Search:
    def __init__(self, model: Model, effort: float, stages: Stages) -> None:
        self.stages, self.scaling = stages, _SCALING[model.dimension]
        self.sweeps = _SWEEPS * max(effort / (_LARGEST_BOX / 64 / _SMALLEST_BOX), 1)
        terms = Energy.of(model)
        ends = np.sqrt((1 + 1 / model.S) / model.concentration)
        bonds = np.abs(terms.full).max(axis=(1, 2)) * ends[terms.i] * ends[terms.j]
        self.mean_field = float(np.bincount(terms.i, bonds).max() / 3)

    def root(self, small: System, large: System, centre: float, width: float) -> _Root:
        """Measure batches of temperatures, each about the best ln kTc so far."""
        samplers = [sampler_for(system, _OrderSampler) for system in (small, large)]
        points, batches = np.empty((3, 0)), 0
        for _ in range(_MOST_STEPS):
            if centre < np.log(_COLDEST * self.mean_field):
                raise ValueError(
                    f"quantum Monte Carlo finds no order down to kT = {np.exp(centre + width):.3g}"
                    ", a twentieth of the mean-field kTc: the magnet may stay a paramagnet"
                )
            points = np.hstack([points, self._batch(samplers, centre + width * _POINTS)])
            near = points[:, np.abs(points[0] - centre) < 1.5 * width]
            root = _fitted(near, self.scaling.decay)
            if root is None:  # y is flat here, so step towards its critical value
                centre += 2 * width * np.sign(self.scaling.decay - near[1].mean())
                width = min(1.5 * width, _FIRST_WIDTH)
                continue
            step, fitting = root.log_kT - centre, self.scaling.window / root.slope
            if abs(step) < width < 2 * fitting:
                batches += 1
                if root.error < _AIM / 2 or batches == _MOST_BATCHES:
                    return root
            centre += np.clip(step, -_LONGEST_STEP * width, _LONGEST_STEP * width)
            width = min(fitting, 2 * width, _FIRST_WIDTH)
        raise ValueError(
            f"quantum Monte Carlo finds no sharp transition in {large}, near kT = "
            f"{np.exp(centre):.3g}: raise effort"
        )

    def _batch(self, samplers: list[Sampler | Alloy], log_kT: Floats) -> Floats:
        """Return the rows ln kT, y and the error of y."""
        # Rounded, so that a checkpoint made on another processor is for the same temperatures.
        kT = np.array([float(f"{x:.5g}") for x in np.exp(log_kT)])
        logs, variance = [], np.zeros(len(kT))
        for sampler, share in zip(samplers, (_SMALL_BOX_SHARE, 1), strict=True):
            sweeps, shared = round(share * self.sweeps), 1
            if isinstance(sampler, Alloy):  # the temperatures share their arrangements' errors
                sweeps, shared = max(sweeps // sampler.count, _LEAST_SWEEPS), len(kT)
            run, _ = self.stages.run(sampler, kT, sweeps, usual_equilibration=_EQUILIBRATION)
            logs.append(np.log(run.square))
            variance += shared * (run.square_error / run.square) ** 2
        return np.array([np.log(kT), (logs[0] - logs[1]) / np.log(2), variance**0.5 / np.log(2)])


def _fitted(points: Floats, decay: float) -> _Root | None:
    """Return where a line through the points has this y, or None if it does not clearly rise."""
    x, y, errors = points
    # Short runs give rough error bars, which as weights would favour the points that err low.
    error = np.sqrt(np.mean(errors**2))
    slope, offset = np.polyfit(x - x.mean(), y - decay, 1)
    scatter = np.sum((offset + slope * (x - x.mean()) - y + decay) ** 2) / (len(x) - 2)
    error, spread = max(error, np.sqrt(scatter)), np.linalg.norm(x - x.mean())
    if slope * spread < 2 * error:
        return None
    shift = -offset / slope
    return _Root(x.mean() + shift, error / slope * np.hypot(len(x) ** -0.5, shift / spread), slope)
