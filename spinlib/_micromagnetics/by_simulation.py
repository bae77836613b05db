"""Tc and the table by Monte Carlo: what to run, and when it is enough."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from .._checks import Floats
from .._model import Model, ground_state
from .._model.alloy import is_alloy, realisation
from .._model.model import places
from .._model.order import magnetic_cell
from .._simulation.engine.options import RunOptions
from .._simulation.engine.stages import subfolder
from .._simulation.response import Effective
from .._simulation.response.boxes import Size, sizes
from .._simulation.response.cell import Cell, compact_cell, is_one_magnet, separate_magnets
from .._simulation.response.critical import Critical, critical_point
from .._simulation.response.magnet import Magnet
from .._simulation.response.runner import Runner, running
from .crystal import Crystal
from .extrapolation import crystal_points
from .rows import Rows, SiteFactors
from .scales import anisotropy_frame
from .solution import Ordering, Solution

# With no effort given, the work grows until two error bars are within what is promised.
_TC_AIM, _TABLE_AIM = 0.0025, 0.005
_PROMISED = np.linspace(0, 0.9, 37)  # T/Tc
_FIRST_EFFORT, _LAST_EFFORT = 0.08, 4.0  # the last takes a few minutes
_GROWTH = (2.0, 40.0)  # the least and the most by which the work grows from one try to the next
_EFFORT_STEP = 1.4

# In units of Tc, one for each lane.
_COLD = np.array([2, 7, 15, 25, 35, 45, 54, 62, 69, 75, 80, 85, 89, 92, 94.5, 97]) / 100
_HOT = np.array([1.02, 1.04, 1.06, 1.09, 1.12, 1.16, 1.2, 1.27, 1.35, 1.5, 1.7, 2, 2.5, 3.3, 5, 10])
_NEARLY_ZERO = 1e-4  # where an alloy's ground state is measured
_MOST_REFINEMENTS = 3
_TRIED_ARRANGEMENTS = 4  # of an alloy, to see whether it percolates
_DILUTE = "this alloy is too dilute to percolate, so it does not order"

_Result = TypeVar("_Result")


def simulated_ordering(
    model: Model,
    effort: float | None,
    seed: int | None,
    options: RunOptions,
    effective: Effective | None = None,
) -> Ordering:
    """Find kTc of a collinear model, or of the `effective` ones on its magnetic cell.

    Of several magnets with no bond between them, it is that of the first to order.
    """
    if effective is None and not is_one_magnet(model):
        found = []
        for number, part in enumerate(separate_magnets(model)):
            own = options | RunOptions(checkpoint=subfolder(options, f"part-{number}"))
            found.append(simulated_ordering(part, effort, seed, own))
            seed = found[0].seed
        note = "no chain of bonds joins all the spins, so Tc is that of the part that orders first"
        first = max(found, key=lambda each: each.kT)
        return first._replace(notes=(*first.notes, note))
    magnet, _, effective = _prepared(model, effective)
    if not _percolates(magnet):
        return Ordering(0.0, 0.0, "exact", f"The ordering temperature is 0: {_DILUTE}.")
    with running("Tc", magnet, seed, options, effective) as run:
        critical = _critical(run, effort)
    description = f"{_found_by(magnet, critical)}."
    notes = _shortfall("Tc", critical.error / critical.kT, _TC_AIM, effort)
    return Ordering(critical.kT, critical.error, "mc", description, run.seed, notes)


def by_simulation(
    model: Model,
    effort: float | None,
    seed: int | None,
    options: RunOptions,
    effective: Effective | None = None,
    site_factors: SiteFactors | None = None,
) -> Solution:
    """Simulate a collinear model, or the `effective` ones on its magnetic cell."""
    magnet, cell, effective = _prepared(model, effective)
    if not _percolates(magnet):
        raise ValueError(f"there is no Ms, A or K: {_DILUTE}")
    with running("micromagnetics", magnet, seed, options, effective) as run:
        plan_for = partial(sizes, magnet, count=2)
        run.expect(plan_for(effort or _FIRST_EFFORT))
        critical = _critical(run, effort)
        attempt = partial(_crystal, run, critical)
        crystal, error, plan = _until_accurate(attempt, plan_for, effort, _TABLE_AIM)
        medium = critical.plan[1]
        hot = run.order(medium._replace(rounds=2 * medium.rounds), _HOT * critical.kT, settle=False)
    spins = " and ".join(_spins(magnet, size) for size in plan)
    description = (
        f"{_found_by(magnet, critical)}; Ms, the stiffness (from the helicity modulus) and the "
        f"anisotropy (from the torque) were measured in boxes of {spins} spins, and corrected to "
        "the infinite crystal by spin-wave theory."
    )
    notes = (
        f"the infinite crystal, from boxes of {spins} spins, with the seed {run.seed}",
        *_shortfall("Tc", critical.error / critical.kT, _TC_AIM, effort),
        *_shortfall("m, A/A(0) or K/K(0)", error, _TABLE_AIM, effort),
    )
    compensated = ground_state(model).order == "antiferromagnet"
    rows = Rows(crystal, hot, cell.site_of, compensated, site_factors)
    return Solution(
        "mc", "Monte Carlo", critical.kT, rows, notes, critical.error, run.seed, (), description
    )


def _prepared(model: Model, effective: Effective | None) -> tuple[Magnet, Cell, Effective | None]:
    """Return the magnet on its compact cell, and the `effective` models on that cell."""
    given, signs, _ = magnetic_cell(model)
    easy, frame = ground_state(model).axis, anisotropy_frame(model)
    cell = compact_cell(given, signs, easy)
    if effective is None:
        return Magnet(cell.model, cell.signs, easy, frame), cell, None
    effective = partial(_on_cell, cell, effective)
    return Magnet(effective(np.zeros(1))[0], cell.signs, easy, frame), cell, effective


def _on_cell(cell: Cell, effective: Effective, kT: Floats) -> list[Model]:
    return [cell.like(model) for model in effective(kT)]


def _until_accurate(
    attempt: Callable[[list[Size], _Result | None], tuple[_Result, float]],
    plan_for: Callable[[float], list[Size]],
    effort: float | None,
    aim: float,
) -> tuple[_Result, float, list[Size]]:
    """Return a result, its error and its boxes. Each attempt is given the last one's result."""
    tried = effort or _FIRST_EFFORT
    plan = plan_for(tried)
    result, error = attempt(plan, None)
    while effort is None and error > aim and tried < _LAST_EFFORT:
        # Noise falls as the square root of the work, and what the boxes leave more slowly.
        work = plan[-1].work * np.clip(1.5 * (error / aim) ** 2.5, *_GROWTH)
        while plan[-1].work < work and tried < _LAST_EFFORT:
            tried = min(_EFFORT_STEP * tried, _LAST_EFFORT)
            plan = plan_for(tried)
        result, error = attempt(plan, result)
    return result, error, plan


def _critical(run: Runner, effort: float | None) -> Critical:
    def attempt(plan: list[Size], rough: Critical | None) -> tuple[Critical, float]:
        run.expect(plan if rough else 2 * plan)  # the search takes about as long again
        found = critical_point(run, plan, rough)
        return found, found.error / found.kT

    return _until_accurate(attempt, partial(sizes, run.magnet, count=3), effort, _TC_AIM)[0]


def _crystal(
    run: Runner, critical: Critical, plan: list[Size], rough: Crystal | None
) -> tuple[Crystal, float]:
    """Measure from 0 to Tc, and then again wherever the curves bend between the points."""
    magnet, kT = run.magnet, _COLD * critical.kT
    if rough:
        run.expect(plan)
    if is_alloy(magnet.model):
        kT[0] = _NEARLY_ZERO * critical.kT
    points = crystal_points(magnet, [run.response(size, kT) for size in plan])
    crystal = Crystal(magnet, critical, points)
    for _ in range(_MOST_REFINEMENTS):
        kT = crystal.wanted_temperatures()
        if not len(kT):
            break
        run.expect(plan)
        more = crystal_points(magnet, [run.response(size, kT) for size in plan])
        points = {name: points[name].joined(more[name]) for name in points}
        crystal = Crystal(magnet, critical, points)
    return crystal, crystal.largest_error(_PROMISED)


def _percolates(magnet: Magnet) -> bool:
    """Tell whether an alloy's bonds lead on without end. Refuse one too near the threshold."""
    model = magnet.model
    filled = np.bincount(places(model.positions, model.concentration), model.concentration)
    pairs = len(np.unique(model.bonds[:, :2], axis=0))
    if not is_alloy(model) or (filled.min() > 1 - 1e-6 and pairs == len(model.S) ** 2):
        return True
    cells, rng = sizes(magnet, 1.0, 1)[0].cells, np.random.default_rng(0)
    boxes = (realisation(model, cells, rng).model for _ in range(_TRIED_ARRANGEMENTS))
    dimensions = {box.dimension for box in boxes}
    if dimensions not in ({0}, {magnet.dimension}):
        raise ValueError(
            "this alloy is too near its percolation threshold to simulate: of several boxes of "
            f"{cells} cells, the bonds span only some"
        )
    return dimensions != {0}


def _spins(magnet: Magnet, size: Size) -> str:
    return f"{np.prod(size.cells) * magnet.spins:.0f}"


def _found_by(magnet: Magnet, critical: Critical) -> str:
    small, medium, large = (_spins(magnet, size) for size in critical.plan)
    text = (
        "Tc was found by classical Monte Carlo, from the finite-size scaling of the order "
        f"parameter in periodic boxes of {small}, {medium} and {large} spins"
    )
    if is_alloy(magnet.model):
        text += f", with {critical.plan[-1].arrangements} or more random arrangements of each"
    return text


def _shortfall(name: str, error: float, aim: float, effort: float | None) -> tuple[str, ...]:
    if effort is not None or error <= aim:
        return ()
    return (
        f"the error of {name} is {error:.1%}, above the aim of {aim:.2%}, at the most work that is "
        f"done unasked: an effort= above {_LAST_EFFORT:g} lowers it",
    )
