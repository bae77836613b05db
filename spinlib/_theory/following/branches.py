"""Which solution of the equations is the state at each temperature."""

from dataclasses import replace

import numpy as np

from ..._checks import Floats
from ..equations.canted import CantedEquations
from ..equations.weiss import WeissStates
from ..problem import RANGE, Problem, lowest_stiffness
from ..results.states import States
from .curve import COLDEST, CRITICAL, VANISHING_FIELD, Curve


def states_at(problem: Problem, kT: Floats, kept: list[Curve] | None = None) -> list[States]:
    """Return the states at distinct, ascending temperatures, in that order."""
    equations, scale = problem.equations, problem.equations.orbits.scale
    if kT.max() > RANGE * scale:
        raise ValueError(f"kT = {kT.max():g} must be at most {RANGE * scale:g}")
    if problem.exact_ions:
        return [WeissStates(problem, kT)]
    if not problem.orders and kT.any() and isinstance(equations, CantedEquations):
        raise ValueError(
            "below three dimensions spins that turn freely in a plane do not order, and the theory "
            "has no state for them above T = 0: use Monte Carlo"
        )
    log_kT = np.log(np.maximum(kT, scale / RANGE))
    if problem.magnet.antiparallel and equations.h[0, 2] and not equations.tilted:
        return _in_a_field_along_antiparallel_spins(problem, kT, log_kT)
    curve = kept[0] if kept else problem.curve()
    if kept == [] and curve.allowed_error:
        kept.append(curve)
    curve.trace(log_kT, ordered=problem.orders or (equations.has_zero_point and not kT.any()))
    return [_states(problem, curve, kT, log_kT)]


def _states(problem: Problem, curve: Curve, kT: Floats, log_kT: Floats) -> States:
    equations, points = curve.equations, curve.at(log_kT)
    cold = (log_kT < curve.known.log_kT[0]) if problem.orders else (kT == 0)
    if not equations.has_zero_point:
        points.state[cold] = equations.bare(np.array([-np.inf]))
    disordered = ~cold & (points.p >= np.log(CRITICAL)) & ~equations.h[0, :3].any()
    return States(problem.magnet, curve, points, kT, cold, disordered)


def _in_a_field_along_antiparallel_spins(
    problem: Problem, kT: Floats, log_kT: Floats
) -> list[States]:
    """On heating, the field turns over the spins that oppose it, and the equations change.

    A ferrimagnet that has passed a compensation point may first turn over as a whole.
    """
    signs, h = problem.equations.signs, problem.equations.h[0, 2]
    flop, kTc = _spin_flop(problem)
    if h > flop and kT.min() <= kTc:
        raise ValueError(
            f"h = {h:g} is past the spin-flop field {flop:.5g}, where the spins turn across the "
            "field: use a weaker one, one across the axis, or Monte Carlo"
        )
    branches = [(signs, True)] * int(h <= flop) + [(np.abs(signs), False)]
    branches += [(-signs, True)] * int(h <= flop)
    found: dict[int, tuple[Curve, np.ndarray]] = {}
    pending = np.ones(len(kT), dtype=bool)
    for own, from_cold in branches:
        rows = np.flatnonzero(pending)
        if len(rows):
            curve = problem.curve(signs=own)
            rows = rows[curve.explore(log_kT[rows], from_cold)]
            pending[rows] = False
            found |= {int(run[0]): (curve, run) for run in _runs(rows)}
    for lost in kT[pending][:1]:
        raise ValueError(
            f"at kT = {lost:g} and h = {h:g} no collinear state was found: the spins flop, or a "
            f"sublattice is just turning over (at T = 0 the spin-flop field is {flop:.5g}). "
            "Use Monte Carlo there"
        )
    return [
        _states(problem, curve, kT[run], log_kT[run]) for _, (curve, run) in sorted(found.items())
    ]


def _runs(rows: np.ndarray) -> list[np.ndarray]:
    """Split ascending numbers where they are not consecutive."""
    return [run for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(run)]


def _spin_flop(problem: Problem) -> tuple[float, float]:
    """Return the field along z at which the ground state turns unstable, and kT_c in no field."""
    scale = problem.equations.orbits.scale
    curve = problem.curve(h=np.array([[0, 0, 0, VANISHING_FIELD * scale]]))
    curve.add(np.log([COLDEST]))
    ground = curve.known.state
    # Mean-field theory has no spin waves, but the same instability.
    low, high = 0.0, 1e3 * scale / problem.equations.orbits.zeeman.min()
    for _ in range(60):
        middle = (low + high) / 2
        moved = replace(curve.equations, h=np.array([[0, 0, middle, 0]]))
        stable = lowest_stiffness(moved, ground) > -1e-14 * scale
        low, high = (middle, high) if stable else (low, middle)
    flop = low if low > 1e-6 * scale else 0.0
    if problem.equations.h[0, 2] <= flop:
        return flop, 0.0
    curve.add(np.log([CRITICAL]))
    return flop, float(np.exp(curve.known.log_kT[-1]))
