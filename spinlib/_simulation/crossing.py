"""`binder_crossing`: which boxes and temperatures to run, for their cumulants to cross."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from .._checks import Floats, count, temperatures
from .._errors import NotConverged
from .._model.alloy import is_alloy
from .._model.dipoles import as_bonds
from .._model.model import Model, require_model
from .._model.order import ground_state, mean_field_bound, why_no_axis, why_no_order
from .._model.single_spin import as_felt
from .classical.monte_carlo import MonteCarloSampler
from .classical.star import StarSampler
from .cumulants import SIGNIFICANT, Crossing, binder_curves, overlapping
from .engine.alloys import Alloy, sampler_for
from .engine.boxes import frustration, nested_boxes
from .engine.driver import USUAL_SWEEPS, concluded, doubts
from .engine.job import Sampled
from .engine.options import RunOptions, with_defaults
from .engine.run import Run
from .engine.sampler import Sampler
from .engine.stages import Stages
from .engine.system import System
from .quantum import QuantumSampler
from .quantum.axis import barrier
from .scaling import EXPONENTS, bracket, decay, spread
from .semiclassical import SemiclassicalSampler

_SMALLEST_BOX = 200  # spins
_PILOT_SHARE, _PILOT_SWEEPS = 0.05, (80, 400)  # of the sweeps, and the fewest and the most
_MEASURED_PER_DISCARDED, _LEAST_EQUILIBRATION = 20, 200
# Of the mean-field kTc: where most magnets order, and how far the search may go from there.
_FIRST_WINDOW, _BOUNDS = np.array([0.4, 1]), np.array([0.003, 4])
# Temperatures in a run. Each of a quantum one costs as much as all 16 lanes of a classical one.
_POINTS, _QUANTUM_POINTS = 16, 8
_TARGETS_PER_POINT = 4  # at which the reweighted curves are found, for a spline to join
_BLOCKS_OF_ARRANGEMENTS, _MOST_TO_A_BLOCK = 16, 8  # of an alloy; the jackknife leaves out a block
_TRACED = 2**16  # measurements of a replica that are kept for reweighting
# By dimension: the search keeps the temperatures at which the decay of `scaling` is in this range.
_CRITICAL_DECAY = {3: (0.55, 1.5), 2: (0.12, 0.9)}


def binder_crossing(
    model: Model,
    sizes: Sequence[int] | None = None,
    kT: ArrayLike | None = None,
    sweeps: int | None = None,
    seed: int | None = None,
    *,
    quantum: bool = False,
    semiclassical: bool = False,
    **options: Unpack[RunOptions],
) -> Crossing:
    r"""Measure the ordering temperature by Monte Carlo, in periodic boxes of several sizes.

    The cumulant :math:`U = 1 - \langle m^4\rangle/3\langle m^2\rangle^2` of each box's order
    parameter, staggered in an antiferromagnet, is reweighted into a continuous curve.
    Tc is where the curves fit :math:`U_L = U^* + cL^{-\omega}`, with
    :math:`\omega` = 0.8 (1.75 in two dimensions). That takes out the leading drift of the
    crossings with size, and the error includes the uncertainty of c. Two sizes give their plain
    crossing, whose error is statistical only: in boxes of a few hundred spins it lies about 0.3%
    low for classical spins, and several percent for spins 1/2. Weak anisotropy, which only a large
    box feels, adds a drift that the fit does not know of, and can leave Tc 1% off; where it
    defeats the fit there is a warning. `curie_temperature` allows for it.

    Non-collinear order is measured at its wave vector and at those that symmetry makes of it. No
    exponent is assumed for it: Tc is the last crossing, and the error includes its drift. Where
    the wave vector changes on warming, use `curie_temperature`, which follows it.

    Parameters
    ----------
    model : Model
    sizes : sequence of int, optional
        Cells along each lattice vector in which the bonds lead on; a film keeps its thickness.
        Let them span a factor of 3 or 4. By default L, 2L and 4L, from about 200 spins,
        and such that they hold whole periods of the order.
    kT : array_like, optional
        Two numbers bound the search, which short runs then narrow; by default it is unbounded.
        More than two are the temperatures to simulate, unless they prove too far apart for
        reweighting: then they too only bound the search.
    sweeps, seed, equilibration, replicas, threads, executor, progress
        As in `monte_carlo`, for each box, so by default each run must settle. The default
        equilibration is a twentieth of `sweeps`. An alloy shares the sweeps among 16 arrangements
        of its largest box, and has more of the smaller ones.
    quantum : bool
        Simulate quantum spins, as `quantum_monte_carlo` does.
    semiclassical : bool
        Imitate quantum spins by classical ones, as `monte_carlo` can.
    checkpoint : str or path, optional
        A folder, in which each run keeps its checkpoint. A call takes from it the runs that it
        needs, and adds the others.

    Returns
    -------
    Crossing
        With ``kT``, ``kT_error``, the ``runs`` and the ``seed``.

    Raises
    ------
    ValueError
        If the model cannot order, or is a sheet with an easy plane.
    NotConverged
        If there is no crossing; the message says where to look. Where full runs were made, the
        exception keeps them as its ``runs``.
    """
    options = with_defaults(options)
    if quantum and semiclassical:
        raise ValueError("quantum=True and semiclassical=True are two methods: choose one")
    _require_crossing(model, quantum, semiclassical)
    edges = _sizes(model, sizes)
    if sweeps is not None:
        sweeps = count("sweeps", sweeps, 100)
    grid = None if kT is None else np.unique(temperatures(kT))
    if grid is not None and (len(grid) < 2 or grid[0] == 0):
        raise ValueError(f"kT = {kT!r} must hold two or more different temperatures above 0")
    if options["equilibration"] is not None:
        count("equilibration", options["equilibration"], 0)
    stages, collinear = Stages(seed, options), ground_state(model).collinear
    kind: Callable[[System], Sampler] = MonteCarloSampler if collinear else StarSampler
    if quantum:
        kind = QuantumSampler
    elif semiclassical:
        kind = partial(SemiclassicalSampler, any_box=True)
    boxes = _Boxes(_systems(model, edges), kind, stages, sweeps)

    largest = boxes.run(-1, grid) if grid is not None and len(grid) > 2 else None
    coupling = boxes.samplers[-1].example.coupling
    if grid is None or not largest or not overlapping(coupling(grid), largest[1]):
        mean_field = mean_field_bound(model, quantum or semiclassical)
        grid = boxes.search(grid, mean_field, _QUANTUM_POINTS if quantum else _POINTS)
        largest = boxes.run(-1, grid)
    sampled = [*(boxes.run(n, grid) for n in range(len(edges) - 1)), largest]

    targets = np.linspace(grid[0], grid[-1], _TARGETS_PER_POINT * len(grid))
    runs, curves = [], []
    for sampler, (run, traces) in zip(boxes.samplers, sampled, strict=True):
        runs.append(concluded(run, sampler.system, doubts(run)))
        coupling = sampler.example.coupling
        curves.append(_curves(run, coupling(grid), traces, coupling(targets)))
    start = _first_guess(targets, curves[-1] - curves[0], runs)
    spline = CubicSpline(targets, np.stack(curves).T)
    omega = EXPONENTS[model.dimension].omega if collinear else None
    return Crossing(edges, runs, spline, start, omega, stages.seed)


def _require_crossing(model: Model, quantum: bool, semiclassical: bool) -> None:
    require_model(model)
    felt = as_felt(model) if quantum else model
    if reason := why_no_order(felt):
        raise ValueError(f"there is no crossing: {reason}")
    if (quantum or semiclassical or ground_state(model).collinear) and (
        reason := why_no_axis(felt)
    ):
        raise ValueError(
            f"there is no crossing: {reason}. For classical spins, curie_temperature with "
            'method="mc" finds the transition'
        )
    if quantum and barrier(model) < 0:
        raise ValueError(
            "the spins order in an easy plane, and the quantum cumulant is that of the moment "
            'along its normal: use curie_temperature with method="qmc"'
        )
    component, loops, dimension = model.connectivity
    endless_parts = np.unique(component[model.bonds[loops.any(axis=1), 0]])
    if model.connectivity.extended.sum() > dimension or len(endless_parts) > 1:
        raise ValueError(
            "a box of this model falls into magnets with no bond between them: "
            "give one of them, in a cell whose vectors follow its bonds"
        )


def _sizes(model: Model, sizes: Sequence[int] | None) -> list[int]:
    if sizes is None:
        d, q = model.dimension, ground_state(model).wave_vector
        least = round(2 * model.concentration.sum()) if d == 2 else 2  # wider than a film is thick
        boxes = nested_boxes(model, _SMALLEST_BOX * 4**d, np.ones(3), q, max(least, 2))
        return [max(cells) for cells in boxes]
    listed = np.asarray(sizes, dtype=object)
    edges = {count("each of sizes", L, 2) for L in listed} if listed.ndim == 1 else set()
    if len(edges) < 2:
        raise ValueError(f"sizes = {sizes!r} must be two or more different edges, as (6, 12, 24)")
    return sorted(edges)


def _systems(model: Model, edges: list[int]) -> list[System]:
    given, model = model, as_bonds(model)
    axes = model.connectivity.extended
    systems = [System.exactly(model, np.where(axes, L, 1), 0.0, True) for L in edges]
    pieces = [model.connectivity.pieces_in_box(model.bonds, system.cells) for system in systems]
    if len(set(pieces)) > 1:
        raise ValueError(
            f"boxes of sizes = {tuple(edges)} fall into {tuple(pieces)} magnets with no bond "
            "between them, so their cumulants cannot be compared: give one of these magnets, in a "
            "cell whose vectors follow its bonds"
        )
    systems = [system._replace(given=given) for system in systems]
    return [x.warned_of(frustration(model, x.cells, x.periodic)) for x in systems]


class _Boxes:
    """The samplers of the boxes, ascending, and how long each of their runs is."""

    def __init__(
        self,
        systems: list[System],
        kind: Callable[[System], Sampler],
        stages: Stages,
        sweeps: int | None,
    ) -> None:
        def build(system: System) -> Sampler:
            sampler = kind(system)
            sampler.near_Tc = True
            return sampler

        self.samplers = [sampler_for(stages.laid_out(system), build) for system in systems]
        self._systems, self._stages = systems, stages
        self._settle, self._sweeps = sweeps is None, sweeps or USUAL_SWEEPS
        self._pilot = round(np.clip(_PILOT_SHARE * self._sweeps, *_PILOT_SWEEPS))
        if is_alloy(systems[0].model):
            self._sweeps = max(self._sweeps // _BLOCKS_OF_ARRANGEMENTS, _PILOT_SWEEPS[1])

    def run(self, box: int, kT: Floats) -> Sampled:
        usual = max(self._sweeps // _MEASURED_PER_DISCARDED, _LEAST_EQUILIBRATION)
        sampler = self._sampler(box, _BLOCKS_OF_ARRANGEMENTS)
        return self._stages.run(
            sampler, kT, self._sweeps, _TRACED, usual_equilibration=usual, settle=self._settle
        )

    def search(self, given: Floats | None, mean_field: float, points: int) -> Floats:
        """Return temperatures that span the critical region of the largest box."""
        bounds, window = mean_field * _BOUNDS, mean_field * _FIRST_WINDOW
        if given is not None:
            bounds = window = given[[0, -1]]
        critical = _CRITICAL_DECAY[self._systems[0].model.dimension]
        low, high = bracket(self._decay, window, critical, points, points // 2 - 1, bounds=bounds)
        if low >= high:
            raise _no_crossing(bounds, ordered=low > bounds[0], disordered=high < bounds[1])
        return np.linspace(low, high, points)

    def _decay(self, kT: Floats) -> Floats:
        """Return that of <m^2> from the smallest box to the largest, by short runs."""
        logs = []
        for box in 0, -1:
            sampler = self._sampler(box, blocks=2)
            _, traces = self._stages.run(sampler, kT, self._pilot, _TRACED, self._pilot // 4)
            logs.append(np.log([trace[..., 1].mean() for trace in traces]))
        return decay(logs[0], logs[1], max(self._systems[-1].cells) / max(self._systems[0].cells))

    def _sampler(self, box: int, blocks: int) -> Sampler | Alloy:
        """Return that of a box; for an alloy, with so many blocks of arrangements."""
        sampler = self.samplers[box]
        if isinstance(sampler, Alloy):  # a small box varies more, and costs less
            more = self.samplers[-1].system.spins // sampler.system.spins
            sampler.count = blocks * min(more, _MOST_TO_A_BLOCK)
        return sampler


def _curves(run: Run, couplings: Floats, traces: list[Floats], targets: Floats) -> Floats:
    """Return `binder_curves`; for an alloy their mean, and then that without some arrangements."""
    if not is_alloy(run.model):
        return binder_curves(couplings, traces, targets)
    each = zip(*(np.split(trace, run.arrangements) for trace in traces), strict=True)
    curves = np.array([binder_curves(couplings, list(own), targets, blocks=2)[0] for own in each])
    blocks = np.array([x.mean(axis=0) for x in np.array_split(curves, _BLOCKS_OF_ARRANGEMENTS)])
    return np.vstack([blocks.mean(axis=0), (blocks.sum(axis=0) - blocks) / (len(blocks) - 1)])


def _first_guess(kT: Floats, excess: Floats, runs: list[Run]) -> float:
    """Return where the largest box's cumulant falls below the smallest's, if it clearly does."""
    colder, hotter = excess.cumsum(axis=1), excess[:, ::-1].cumsum(axis=1)
    ordered, disordered = (
        bool((total[0] > SIGNIFICANT * spread(total) + 1e-9).any()) for total in (colder, -hotter)
    )
    if not (ordered and disordered):
        error = _no_crossing(kT, ordered, disordered)
        vars(error)["runs"] = tuple(runs)
        raise error
    return float(kT[colder[0].argmax()])


def _no_crossing(kT: Floats, ordered: bool, disordered: bool) -> NotConverged:
    if ordered == disordered:
        cause = "the cumulants differ by less than their errors: raise sweeps, or spread the sizes"
    elif ordered:
        cause = "no part of it is clearly above Tc: look higher, or raise sweeps"
    else:
        cause = "no part of it is clearly below Tc: look lower, or raise sweeps"
    return NotConverged(
        f"there is no crossing in the range kT = {kT[0]:.5g} to {kT[-1]:.5g}; {cause}"
    )
