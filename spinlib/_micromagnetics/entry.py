"""`micromagnetics`: check the input, and choose how to make the table."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from itertools import count

from numpy.typing import ArrayLike

from .. import units
from .._checks import choice, positive
from .._files import FileName
from .._model import Model, ground_state
from .._model.model import require_model
from .._model.order import magnetic_cell
from .._simulation.engine.options import RunOptions
from .._simulation.engine.stages import checkpoint_folder
from .._theory.methods import METHODS
from .._theory.problem import Choices
from .._warnings import warn
from .by_effective_magnet import by_effective_magnet
from .by_simulation import by_simulation
from .by_theory import by_theory
from .conversion import Tabulation
from .likely_error import likely_error
from .rescaling import rescaled
from .scales import kelvins, magnetic_volume, round_temperatures
from .solution import Solution
from .table import Micromagnetics

#: The methods that simulate. Each takes a model, an effort, a seed and the options of a run.
SIMULATIONS: dict[str, Callable[[Model, float, int | None, RunOptions], Solution]] = {
    "mc": by_simulation,
    "semiclassical": by_effective_magnet,
}
# Rescaling to a given Tc needs only the rough size of J beside the anisotropy.
_ROUGH_EFFORT, _ROUGH_TOLERANCE = 0.02, 0.05


def micromagnetics(
    model: Model,
    T: ArrayLike | None = None,
    method: str = "cgf",
    decoupling: str | Callable[[float], float] = "callen",
    *,
    thickness: float | None = None,
    accuracy: float = 1e-4,
    Tc: float | None = None,
    effort: float = 1.0,
    seed: int | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: FileName | None = None,
    progress: bool | None = None,
) -> Micromagnetics:
    r"""Return Ms, A, K, the susceptibilities and the domain-wall width against T, in SI units.

    They belong to the free-energy density :math:`A_{ab}\,\partial_a\mathbf e\cdot\partial_b
    \mathbf e - K (\mathbf e\cdot\mathbf n)^2` of the unit vector :math:`\mathbf e` along the order
    parameter. The theories of `solve` give them at once (:doc:`/book/micromagnetics`), but near Tc
    their A can be a third too low. ``method="mc"`` gives those of the infinite classical crystal in
    some seconds, with errors that include what is left of the boxes (:doc:`/book/exact-table`).
    ``method="semiclassical"`` does the same for quantum spins, to about 0.01 in m
    (:doc:`/book/real-spins`).

    Parameters
    ----------
    model : Model
        With any collinear order. If it states no units, they are taken to be meV and angstrom.
    T : float or array_like, optional
        Temperatures **in kelvin**. By default about 50 round values from 0 to beyond Tc.
    method, decoupling
        "mc", "semiclassical", or as in `solve`, but classical by default: ab-initio constants are
        made for classical spins.
    thickness : float, optional
        The thickness of a two-dimensional magnet in angstrom, which sets its volume.
    accuracy : float
        As in `solve`, for the theories.
    Tc : float, optional
        A measured ordering temperature in kelvin. Every J is multiplied by the factor with which
        this method gives it, and a note records that. A follows; the anisotropy is kept.
    effort : float
        For a simulation: its work, which goes into larger boxes and longer runs. Ten times the
        effort about halves the errors, and 0.05 gives a first look.
    seed, threads, executor, progress
        As in `monte_carlo`.
    checkpoint : str or path, optional
        A folder, in which each run keeps its checkpoint. The same call resumes from it.

    Returns
    -------
    Micromagnetics
        Above Tc, Ms, A and K are 0. With K = 0 the wall width and the susceptibilities are
        infinite below Tc.
    """
    require_model(model)
    method = choice("method", method, [*METHODS, *SIMULATIONS])
    magnetic_volume(model, thickness)
    T = None if T is None else kelvins(T)
    kTc = None if Tc is None else positive("Tc", Tc) * units.kelvin
    moments = model.moment @ model.concentration
    if model.ligand_moment <= -moments and ground_state(model).order == "ferromagnet":
        raise ValueError(f"ligand_moment = {model.ligand_moment:g} outweighs the spins' moments")

    solve: Callable[[Model], Solution]
    if method in SIMULATIONS:
        effort, folder, serial = positive("effort", effort), checkpoint_folder(checkpoint), count()
        options = RunOptions(
            threads=threads, executor=executor, checkpoint=folder, progress=progress
        )

        def solve(model: Model) -> Solution:
            return SIMULATIONS[method](model, effort, seed, options)

        def rough(model: Model) -> Solution:
            nonlocal seed
            own = RunOptions(checkpoint=folder and folder / f"rough-{next(serial)}", progress=False)
            solution = SIMULATIONS[method](model, min(effort, _ROUGH_EFFORT), seed, options | own)
            seed = solution.seed
            return solution

        tolerance = _ROUGH_TOLERANCE
    else:
        if checkpoint is not None:
            raise ValueError(f'checkpoint = {checkpoint!r} is for a simulation: give method="mc"')
        choices = Choices(method, decoupling, accuracy=accuracy)
        solve = rough = partial(by_theory, choices=choices)
        tolerance = accuracy
    if kTc is None:
        solution = solve(model)
    else:
        solution = rescaled(model, kTc, solve, lambda model: rough(model).kTc, tolerance)
    notes = _assumed_units(model) + solution.notes
    if method in METHODS:
        notes += (likely_error(model, choices),)
    solution = solution._replace(notes=notes)
    for remark in solution.warnings:
        warn(remark)
    volume = magnetic_volume(magnetic_cell(model).model, thickness)
    tabulation = Tabulation(model, volume, solution).with_compensation()
    return tabulation(round_temperatures(solution.kTc / units.kelvin) if T is None else T)


def _assumed_units(model: Model) -> tuple[str, ...]:
    notes = []
    if not model.energy_unit:
        notes.append("the model's energies were taken to be in meV")
    if not model.length_unit:
        notes.append("the model's lengths were taken to be in angstrom")
    return tuple(notes)
