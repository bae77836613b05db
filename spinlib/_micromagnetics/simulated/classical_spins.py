"""Tc and the table by Monte Carlo: what to run, and when it is enough."""

from math import prod

import numpy as np

from ..._checks import Floats
from ..._model import Model, ground_state, shapes
from ..._model.alloy import is_alloy, realisation
from ..._model.model import places
from ..._remarks import Remark
from ..request import Simulation
from ..solution import Ordering, Solution
from . import tuning
from .boxes import Size, held_sizes, sizes, smallest_box
from .critical import Critical, critical_point
from .crystal import Crystal, TooSmall
from .extrapolation import crystal_points
from .free_box import FreeSampler
from .holding import HeldSampler
from .magnet import Magnet, ModelsAt
from .rows import Rows, SiteFactors
from .runner import Box, Measured, Runner
from .sampler import OrderSampler

_DILUTE = "this alloy is too dilute to percolate, so it does not order"
_MISSED = (
    "the error of m, A/A(0) or K/K(0) is {:.1%}, above the aim of {:.2%}, at the most work that is "
    "done unasked: an effort= above {:.2g} lowers it"
)
_TOO_HARD = (
    "the walls are only a few spins wide, so the anisotropy was measured near the easy direction "
    "alone, and has wide errors"
)


def simulated_ordering(
    model: Model, chosen: Simulation, effective: ModelsAt | None = None
) -> Ordering:
    """Find kTc of a collinear model, or of the `effective` ones on its magnetic cell."""
    magnet = Magnet(model, effective)
    if not _percolates(magnet):
        return Ordering.zero(_DILUTE)
    with Runner("Tc", magnet, chosen.seed, chosen.options) as run:
        found = critical_point(magnet, chosen.effort, run.stages)
    text, seed = f"{found.description}.", run.stages.seed
    return Ordering(found.kT, found.error, "mc", text, seed, found.notes, found.transition)


def by_simulation(
    model: Model,
    chosen: Simulation,
    effective: ModelsAt | None = None,
    site_factors: SiteFactors | None = None,
    spiral: Model | None = None,
) -> Solution:
    """Simulate a collinear model, or the `effective` ones on its magnetic cell.

    If the model is the parent of a `spiral`, D is that of the spiral's DMI.
    """
    magnet = Magnet(model, effective, spiral)
    if not _percolates(magnet):
        raise ValueError(f"there is no Ms, A or K: {_DILUTE}")
    with Runner("micromagnetics", magnet, chosen.seed, chosen.options) as run:
        critical = critical_point(magnet, chosen.effort, run.stages)
        cells, rounds, arrangements = sizes(magnet, chosen.effort or tuning.FIRST_EFFORT)[1]
        rounds = round(tuning.HOT_WORK * rounds * prod(cells) / prod(critical.cells))
        size = Size(critical.cells, max(rounds, tuning.FEWEST_ROUNDS), arrangements)
        run.aside = [Box(OrderSampler, size, tuning.HOT * critical.kT, {})]
        crystal, plan, notes = _accurate_crystal(run, critical, chosen.effort)
        [hot] = run.measured_aside()
    spins = " and ".join(f"{prod(size.cells) * magnet.spins:.0f}" for size in plan)
    description = (
        f"{critical.description}; Ms, the stiffness (from the helicity modulus) and the "
        f"anisotropy (from the torque) were measured in boxes of {spins} spins, and corrected to "
        "the infinite crystal by spin-wave theory."
    )
    note = f"the infinite crystal, from boxes of {spins} spins, with the seed {run.stages.seed}"
    if magnet.anisotropy.needs_holding and not held_sizes(magnet, plan[0]):
        notes.append(Remark(_TOO_HARD, "narrow walls"))
    return Solution(
        method="mc",
        title="Monte Carlo",
        kTc=critical.kT,
        at=Rows(crystal, hot, ground_state(model).order != "antiferromagnet", site_factors),
        notes=(Remark(note, "boxes"), *critical.notes, *notes),
        kTc_error=critical.error,
        seed=run.stages.seed,
        description=description,
    )


def _accurate_crystal(
    run: Runner, critical: Critical, given: float | None
) -> tuple[Crystal, list[Size], list[Remark]]:
    """Return the crystal at a `given` effort, or else work on until the aim is met.

    The noise of A and K hardly falls with the size of a box, and in a hard magnet that of A rises.
    So where noise is most of the error, only the runs grow.
    """
    effort, longer, aim = given or tuning.FIRST_EFFORT, 1.0, tuning.TABLE_AIM
    try:
        crystal = _crystal(run, critical, plan := sizes(run.magnet, effort))
    except TooSmall:  # it is far softer than its bonds let one foresee, as a dilute alloy is
        effort *= tuning.FOR_A_SOFT_MAGNET
        crystal = _crystal(run, critical, plan := sizes(run.magnet, effort))
    while not given and (error := crystal.relative_error()) > aim:
        least, most = tuning.WORK_GROWTH
        if (most := min(most, run.most_work / plan[1].work)) < least:
            effort *= longer ** (1 / (1 - tuning.SIZE_POWER))  # which makes as many rounds
            return crystal, plan, [Remark(_MISSED.format(error, aim, effort), "aim missed")]
        growth = float(np.clip(tuning.WORK_MARGIN * (error / aim) ** 2, least, most))
        if crystal.noise_alone().relative_error() > tuning.MOSTLY_NOISE * error:
            longer *= growth
        else:
            while sizes(run.magnet, effort, longer)[1].work < growth * plan[1].work:
                effort *= tuning.EFFORT_STEP
        crystal = _crystal(run, critical, plan := sizes(run.magnet, effort, longer))
    return crystal, plan, []


def _crystal(run: Runner, critical: Critical, plan: list[Size]) -> Crystal:
    """Measure from 0 to Tc, and then again wherever the curves bend between the points."""
    magnet, kT = run.magnet, tuning.COLD * critical.kT
    if is_alloy(magnet.model):
        kT[0] = tuning.NEARLY_ZERO * critical.kT
    small = held_sizes(magnet, plan[0]) if magnet.anisotropy.needs_holding else []

    def measured(kT: Floats) -> Measured:
        held, easy = [], None
        if small:  # a free box may not find the easiest direction by itself
            held = run.measure([Box(HeldSampler, x, kT, {"rounds": x.rounds}) for x in small])
            easy = shapes.minima(held[1]["free_energy"].values @ magnet.anisotropy.basis)
        free = run.measure([Box(FreeSampler, size, kT, {"start": easy}) for size in plan])
        return crystal_points(magnet, [size.cells for size in plan + small], free + held)

    points = measured(kT)
    crystal = Crystal(magnet, critical, points)
    for _ in range(tuning.MOST_REFINEMENTS):
        if not len(kT := crystal.wanted_temperatures()):
            break
        points = {name: points[name].joined(more) for name, more in measured(kT).items()}
        crystal = Crystal(magnet, critical, points)
    return crystal


def _percolates(magnet: Magnet) -> bool:
    """Tell whether an alloy's bonds lead on without end. Refuse one too near the threshold."""
    model = magnet.model
    filled = np.bincount(places(model.positions, model.concentration), model.concentration)
    pairs = len(np.unique(model.bonds[:, :2], axis=0))
    if not is_alloy(model) or (filled.min() > 1 - 1e-6 and pairs == len(model.S) ** 2):
        return True
    cells, rng = tuple(smallest_box(magnet, tuning.SPINS).tolist()), np.random.default_rng(0)
    boxes = (realisation(model, cells, rng).model for _ in range(tuning.TRIED_ARRANGEMENTS))
    dimensions = {box.dimension for box in boxes}
    if dimensions not in ({0}, {magnet.dimension}):
        raise ValueError(
            "this alloy is too near its percolation threshold to simulate: of several boxes of "
            f"{cells} cells, the bonds span only some"
        )
    return dimensions != {0}
