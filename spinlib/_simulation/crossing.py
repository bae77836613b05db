"""The ordering temperature, from where the Binder cumulants of several boxes cross."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from .._checks import Floats, count, temperatures
from .._files import FileName
from .._model.alloy import is_alloy
from .._model.model import Model
from .._printing import Tabular, with_error
from .._warnings import warn
from .classical.monte_carlo import MonteCarloSampler
from .engine.alloys import Alloy, sampler_for
from .engine.boxes import box_for, count_pieces, warn_if_frustrated
from .engine.driver import USUAL_SWEEPS, Sampled, warn_if_unsettled
from .engine.options import RunOptions
from .engine.run import Run
from .engine.sampler import Sampler
from .engine.stages import Stages
from .engine.system import System
from .ordering import ordering_axes
from .quantum import QuantumSampler
from .reweighting import binder_curves, jackknife_error, overlapping
from .scaling import EXPONENTS, bracket, decay, fit_crossing
from .semiclassical import SemiclassicalSampler

_SMALLEST_BOX = 200  # spins
_PILOT_SWEEPS = 400
_BLOCKS_OF_ARRANGEMENTS, _MOST_TO_A_BLOCK = 16, 8  # of an alloy; the jackknife leaves out a block
_TRACED = 2**16  # measurements of a replica that are kept for reweighting
_SIGNIFICANT = 3.0  # error bars by which two cumulants must differ, on each side of a crossing
# By dimension. <m^2> falls with the size as L^-y: y is 0 when ordered and d when not, and about
# 1 (d = 3) or 1/4 (d = 2) at Tc. The search keeps the temperatures at which y lies in this range.
_CRITICAL_DECAY = {3: (0.55, 1.5), 2: (0.12, 0.9)}


class Crossing(Tabular):
    """What `binder_crossing` found.

    Attributes
    ----------
    kT, kT_error : float
        :math:`k_BT_c` and its standard error.
    binder, binder_error : float
        The cumulant at which the curves meet.
    sizes : tuple of int
        The edges of the boxes, ascending.
    runs : tuple of Run
        The simulation of each box.
    crossings, crossings_error : ndarray
        Where each size crosses the next. Their drift shows how much was extrapolated.
    seed : int
        The seed that repeats the whole call. Each run has its own, which follows from this.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        runs: Sequence[Run],
        curves: CubicSpline,
        start: float,
        omega: float,
        seed: int | None = None,
    ) -> None:
        self.sizes, self.runs, self.seed = tuple(sizes), tuple(runs), seed
        terms = np.column_stack([np.ones(len(sizes)), np.power(sizes, -omega)])
        values, errors = fit_crossing(curves, start, slice(None), terms[:, : len(sizes) - 1])
        pairs = [slice(n, n + 2) for n in range(len(sizes) - 1)]
        fits = np.array([fit_crossing(curves, start, pair, np.ones((2, 1))) for pair in pairs])
        self.crossings, self.crossings_error = fits[:, :, 0].T
        if len(sizes) > 2 and abs(values[0] - self.crossings[-1]) > self._most_drift(omega):
            warn(
                f"the crossings of sizes {self.sizes} do not drift as scaling would have them, as "
                "when only the larger boxes feel an anisotropy: this is the last crossing, with "
                "its drift as the error; give larger sizes",
                RuntimeWarning,
            )
            values, errors = fits[-1, 0], np.hypot(fits[-1, 1], fits[-1, 0] - fits[-2, 0])
        self.kT, self.binder = values[:2].tolist()
        self.kT_error, self.binder_error = errors[:2].tolist()

    def _most_drift(self, omega: float) -> float:
        """Return the way that the crossings have still to go, and all that noise may add.

        They approach Tc as L^-(omega + 1/nu), and 1/nu is at least 1.
        """
        shrinking = (self.sizes[-1] / self.sizes[-3]) ** ((omega + 1) / 2)
        step, noise = np.ptp(self.crossings[-2:]), np.hypot(*self.crossings_error[-2:])
        return float((step + _SIGNIFICANT * noise) / (shrinking - 1) + _SIGNIFICANT * noise)

    def _columns(self) -> dict[str, Floats]:
        sizes = np.array(self.sizes)
        columns = {"smaller": sizes[:-1], "larger": sizes[1:]}
        columns |= {"crossing": self.crossings, "crossing_error": self.crossings_error}
        whole = {name: getattr(self, name) for name in ("kT", "kT_error", "binder", "binder_error")}
        return columns | {name: np.full(len(self.crossings), x) for name, x in whole.items()}

    def _table(self) -> tuple[str, dict[str, list[str]]]:
        return f"Binder crossing at kT = {with_error(self.kT, self.kT_error)}", {
            "sizes": [f"{a} and {b}" for a, b in zip(self.sizes, self.sizes[1:], strict=False)],
            "cross at kT": list(map(with_error, self.crossings, self.crossings_error)),
        }


def binder_crossing(
    model: Model,
    sizes: Sequence[int] | None = None,
    kT: ArrayLike | None = None,
    sweeps: int | None = None,
    seed: int | None = None,
    *,
    quantum: bool = False,
    semiclassical: bool = False,
    equilibration: int | None = None,
    replicas: int = 1,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: FileName | None = None,
    progress: bool | None = None,
) -> Crossing:
    r"""Measure the ordering temperature by Monte Carlo, in periodic boxes of several sizes.

    The cumulant :math:`U = 1 - \langle m^4\rangle/3\langle m^2\rangle^2` of each box's order
    parameter, staggered in an antiferromagnet, is reweighted
    into a continuous curve. Tc is where the curves fit :math:`U_L = U^* + cL^{-\omega}`, with
    :math:`\omega` = 0.8 (1.75 in two dimensions). That takes out the leading drift of the
    crossings with size, and the error includes the uncertainty of c. Two sizes give their plain
    crossing, whose error is statistical only: in boxes of a few hundred spins it lies about 0.3%
    low for classical spins, and several percent for spins 1/2. Weak anisotropy, which only a large
    box feels, adds a drift that the fit does not know of, and can leave Tc 1% off; where it
    defeats the fit there is a warning. `micromagnetics` allows for it.

    Parameters
    ----------
    model : Model
    sizes : sequence of int, optional
        Cells along each lattice vector in which the bonds lead on; a film keeps its thickness.
        Let them span a factor of 3 or 4. By default L, 2L and 4L, from about 200 spins,
        and even where the order alternates from cell to cell.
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
        If the model has no collinear order, or there is no crossing; the message says where to
        look. Where full runs were made, the exception keeps them as its ``runs``.
    """
    options = RunOptions(
        equilibration=equilibration,
        replicas=replicas,
        threads=threads,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
    )
    if quantum and semiclassical:
        raise ValueError("quantum=True and semiclassical=True are two methods: choose one")
    axes = ordering_axes(model, quantum)
    sizes, settle = _sizes(model, sizes), sweeps is None
    length = USUAL_SWEEPS if sweeps is None else count("sweeps", sweeps, 100)
    given = None if kT is None else np.unique(temperatures(kT))
    if given is not None and (len(given) < 2 or given[0] == 0):
        raise ValueError(f"kT = {kT!r} must hold two or more different temperatures above 0")
    if options.get("equilibration") is not None:
        count("equilibration", options["equilibration"], 0)
    stages = Stages(seed, options)
    kind: Callable[[System], Sampler] = QuantumSampler if quantum else MonteCarloSampler
    if semiclassical:
        kind = partial(SemiclassicalSampler, any_box=True)

    def build(system: System) -> Sampler:
        sampler = kind(system)
        sampler.near_Tc = True
        return sampler

    systems = [System.exactly(model, np.where(axes, L, 1), 0.0, True) for L in sizes]
    pieces = [count_pieces(model, system.cells) for system in systems]
    if len(set(pieces)) > 1:
        raise ValueError(
            f"boxes of sizes = {tuple(sizes)} fall into {tuple(pieces)} magnets with no bond "
            "between them, so their cumulants cannot be compared: give one of these magnets, in a "
            "cell whose vectors follow its bonds"
        )
    samplers = []
    for system in systems:
        warn_if_frustrated(model, system.cells, system.periodic)
        samplers.append(sampler_for(stages.laid_out(system), build))
    if is_alloy(model):
        length = max(length // _BLOCKS_OF_ARRANGEMENTS, _PILOT_SWEEPS)

    def simulate(size: int, kT: Floats, pilot: bool = False) -> Sampled:
        sampler = samplers[size]
        if isinstance(sampler, Alloy):  # a small box varies more, and costs less
            more = min(samplers[-1].system.spins // sampler.system.spins, _MOST_TO_A_BLOCK)
            sampler.count = more * (2 if pilot else _BLOCKS_OF_ARRANGEMENTS)
        if pilot:
            return stages.run(sampler, kT, _PILOT_SWEEPS, _TRACED, _PILOT_SWEEPS // 4)
        usual = max(length // 20, 200)
        return stages.run(sampler, kT, length, _TRACED, usual_equilibration=usual, settle=settle)

    def measure_decay(kT: Floats) -> Floats:
        small, large = ([t[..., 1].mean() for t in simulate(n, kT, True)[1]] for n in (0, -1))
        return decay(np.log(small), np.log(large), sizes[-1] / sizes[0])

    # Each temperature of a quantum run costs as much as all 16 lanes of a classical one.
    points, grid = (8 if quantum else 16), given
    if grid is not None and len(grid) > 2:
        largest = simulate(-1, grid)
    if grid is None or len(grid) == 2 or not overlapping(samplers[-1].coupling(grid), largest[1]):
        grid = _search(measure_decay, model, given, points, quantum or semiclassical)
        largest = simulate(-1, grid)
    targets = np.linspace(grid[0], grid[-1], 4 * len(grid))
    runs, curves = [], []
    for size, sampler in enumerate(samplers):
        run, traces = largest if sampler is samplers[-1] else simulate(size, grid)
        warn_if_unsettled(run)
        runs.append(run)
        curves.append(_curves(run, sampler.coupling(grid), traces, sampler.coupling(targets)))
    try:
        start = _first_guess(targets, curves[-1] - curves[0])
    except ValueError as error:
        vars(error)["runs"] = tuple(runs)
        raise
    spline = CubicSpline(targets, np.stack(curves).T)
    return Crossing(sizes, runs, spline, start, EXPONENTS[model.dimension].omega, stages.seed)


def _curves(run: Run, couplings: Floats, traces: list[Floats], targets: Floats) -> Floats:
    """Return `binder_curves`; for an alloy their mean, and then that without some arrangements."""
    if not is_alloy(run.model):
        return binder_curves(couplings, traces, targets)
    each = zip(*(np.split(trace, run.arrangements) for trace in traces), strict=True)
    curves = np.array([binder_curves(couplings, list(own), targets, blocks=2)[0] for own in each])
    blocks = np.array([x.mean(axis=0) for x in np.array_split(curves, _BLOCKS_OF_ARRANGEMENTS)])
    return np.vstack([blocks.mean(axis=0), (blocks.sum(axis=0) - blocks) / (len(blocks) - 1)])


def _sizes(model: Model, sizes: Sequence[int] | None) -> list[int]:
    if sizes is None:
        least = 2
        if model.dimension == 2:  # wider than a film is thick
            least = max(round(2 * model.concentration.sum()), 2)
        smallest = max(box_for(model, _SMALLEST_BOX, least=least))
        return [smallest, 2 * smallest, 4 * smallest]
    listed = np.asarray(sizes, dtype=object)
    edges = {count("each of sizes", L, 2) for L in listed} if listed.ndim == 1 else set()
    if len(edges) < 2:
        raise ValueError(f"sizes = {sizes!r} must be two or more different edges, as (6, 12, 24)")
    return sorted(edges)


def _search(
    measure: Callable[[Floats], Floats],
    model: Model,
    given: Floats | None,
    points: int,
    quantum: bool,
) -> Floats:
    """Return temperatures that span the critical region of the largest box."""
    if given is None:
        length = np.sqrt(model.S * (model.S + quantum))[model.bonds[:, :2]].prod(axis=1)
        J = np.abs(model.J) + np.abs(model.J_tensor).max(axis=(1, 2))
        chance = model.concentration[model.bonds[:, 1]]
        mean_field = np.bincount(model.bonds[:, 0], J * length * chance).max() / 3
        bounds, window = mean_field * np.array([0.003, 4]), mean_field * np.array([0.4, 1])
    else:
        bounds = window = given[[0, -1]]
    critical = _CRITICAL_DECAY[model.dimension]
    found = bracket(
        measure, window, critical, points=points, resolved=points // 2 - 1, bounds=bounds
    )
    lowest, highest = found.window
    if lowest >= highest:
        raise _no_crossing(bounds, (found.y < critical[0]).any(), (found.y > critical[1]).any())
    return np.linspace(lowest, highest, points)


def _first_guess(kT: Floats, excess: Floats) -> float:
    """Return where the largest box's cumulant falls below the smallest's, if it clearly does."""
    colder = excess.cumsum(axis=1)
    hotter = excess[:, ::-1].cumsum(axis=1)
    ordered, disordered = (
        bool((total[0] > _SIGNIFICANT * jackknife_error(total) + 1e-9).any())
        for total in (colder, -hotter)
    )
    if not (ordered and disordered):
        raise _no_crossing(kT, ordered, disordered)
    return float(kT[colder[0].argmax()])


def _no_crossing(kT: Floats, ordered: bool, disordered: bool) -> ValueError:
    if ordered == disordered:
        cause = "the cumulants differ by less than their errors: raise sweeps, or spread the sizes"
    elif ordered:
        cause = "no part of it is clearly above Tc: look higher, or raise sweeps"
    else:
        cause = "no part of it is clearly below Tc: look lower, or raise sweeps"
    return ValueError(
        f"there is no crossing in the range kT = {kT[0]:.5g} to {kT[-1]:.5g}; {cause}"
    )
