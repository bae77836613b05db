"""The peak of the heat capacity, which marks a transition that no cumulant is known for."""

from typing import NamedTuple, Unpack

import numpy as np
from numpy.polynomial import Polynomial

from .._checks import Floats
from .._errors import NotConverged
from .._model import Model, ground_state
from .classical.monte_carlo import MonteCarloSampler
from .engine.alloys import sampler_for
from .engine.driver import USUAL_SWEEPS, concluded, doubts
from .engine.options import RunOptions
from .engine.run import Run
from .engine.stages import Stages
from .engine.system import System

_POINTS = 16
_FIRST_WINDOW = (0.04, 1.1)  # of the mean-field bound
_TOP = 0.25  # of the rise above the cold value of 1: the part of the peak that is fitted
_NARROWINGS = 2
_RESAMPLINGS = 200


class Peak(NamedTuple):
    """Where the heat capacity of one box is largest."""

    kT: float
    kT_error: float  # statistical; the shift with the size of the box is not in it
    heat_capacity: float
    run: Run  # the one about the peak
    seed: int  # which repeats the search


def heat_capacity_peak(
    model: Model,
    cells: int | tuple[int, ...] | None = None,
    sweeps: int | None = None,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> Peak:
    """Narrow a window about the peak with short runs, and fit a cubic to a long one there.

    The arguments are those of `binder_crossing`. Raises a ValueError if there is no peak.
    """
    sampler = sampler_for(System.checked(model, cells, 0.0, True), MonteCarloSampler)
    stages, bound = Stages(seed, options), ground_state(model).kT_bound
    if not bound > 0:
        raise ValueError("the heat capacity has no peak: the model has no exchange")
    length = USUAL_SWEEPS if sweeps is None else sweeps
    kT = np.linspace(*_FIRST_WINDOW, _POINTS) * bound
    for _ in range(_NARROWINGS):
        run, _ = stages.run(sampler, kT, max(length // 4, 200))
        C, best = run.heat_capacity, run.heat_capacity.argmax()
        top = kT[C + 2 * run.heat_capacity_error > C[best] - _TOP * abs(C[best] - 1)]
        step = kT[1] - kT[0]
        kT = np.linspace(max(top.min() - step, top.min() / 2), top.max() + step, _POINTS)
    run, _ = stages.run(sampler, kT, length, settle=sweeps is None)
    run = concluded(run, sampler.system, doubts(run))
    C, error = run.heat_capacity, run.heat_capacity_error
    place, curve = _maximum(kT, C, error)
    if place in kT[[0, -1]]:
        raise NotConverged(
            f"the heat capacity has no peak from kT = {kT[0]:.4g} to {kT[-1]:.4g} that stands out "
            "of its errors: the spins may not order, or sweeps may be too few"
        )
    chi2 = np.sum(((C - curve(kT)) / error) ** 2)
    misfit = max(np.sqrt(chi2 / (_POINTS - len(curve.coef))), 1)
    noise = misfit * error * np.random.default_rng(run.seed).normal(size=(_RESAMPLINGS, _POINTS))
    spread = np.std([(_maximum(kT, C + each, error)[0] - place) / place for each in noise])
    return Peak(place, float(spread * place), float(curve(place)), run, stages.seed)


def _maximum(kT: Floats, C: Floats, error: Floats) -> tuple[float, Polynomial]:
    curve, fine = Polynomial.fit(kT, C, 3, w=1 / error), np.linspace(kT[0], kT[-1], 2001)
    return float(fine[curve(fine).argmax()]), curve
