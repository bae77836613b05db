"""Which solution of the equations is the state at each temperature."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._errors import Unstable
from ..equations.self_consistency import Equations
from ..problem import RANGE, VANISHING_FIELD, Problem
from .curve import P_COLDEST, P_CRITICAL, DensityCurve
from .fixed_point import CurvePoints
from .tracing import explore, trace

# Of the exchange energy: a field beyond any spin flop, one that is none, and rounding in a mode.
_STRONGEST, _NO_FLOP, _ROUNDING = 1e3, 1e-6, 1e-14
_BISECTIONS = 60


class Branch(NamedTuple):
    """The states on one curve at ascending temperatures."""

    curve: DensityCurve
    points: CurvePoints
    kT: Floats
    cold: np.ndarray  # marks the ground state
    disordered: np.ndarray  # marks the paramagnet at h = 0, which was solved in a vanishing field


def branches_at(problem: Problem, kT: Floats, curve: DensityCurve) -> list[Branch]:
    """Return the states at distinct, ascending temperatures, in that order."""
    equations = problem.equations
    log_kT = np.log(np.maximum(kT, equations.orbits.scale / RANGE))
    if problem.magnet.antiparallel and equations.h[0, 2] and not equations.tilted:
        return _in_a_field_along_antiparallel_spins(problem, kT, log_kT)
    ground_state_only = equations.has_zero_point and not kT.any()
    trace(curve, log_kT, ordered=problem.orders or ground_state_only)
    return [_branch(problem, curve, kT, log_kT)]


def _branch(problem: Problem, curve: DensityCurve, kT: Floats, log_kT: Floats) -> Branch:
    equations, points = curve.equations, curve.at(log_kT)
    cold = (log_kT < curve.known.log_kT[0]) if problem.orders else (kT == 0)
    if not equations.has_zero_point:
        points.state[cold] = equations.saturated
    disordered = ~cold & (points.p >= P_CRITICAL) & ~equations.h.any()
    return Branch(curve, points, kT, cold, disordered)


def _in_a_field_along_antiparallel_spins(
    problem: Problem, kT: Floats, log_kT: Floats
) -> list[Branch]:
    """On heating, the field turns over the spins that oppose it, and the equations change.

    A ferrimagnet that has passed a compensation point may first turn over as a whole.
    """
    equations = problem.equations
    h = equations.h[0, 2]
    vanishing = np.array([[VANISHING_FIELD * equations.orbits.scale]])
    in_no_field = DensityCurve(replace(equations, h=np.zeros((1, 3)), h_order=vanishing))
    in_no_field.add(P_COLDEST)
    flop = _spin_flop(equations, in_no_field.known.state)

    # Each candidate is the way that the spins point, and whether it is followed from T = 0.
    parallel = np.abs(equations.signs), False
    if h <= flop:
        candidates = [(equations.signs, True), parallel, (-equations.signs, True)]
    else:
        candidates = [parallel]
        in_no_field.add(P_CRITICAL)
        if kT.min() <= np.exp(in_no_field.known.log_kT[-1]):
            raise Unstable(
                f"h = {h:g} is past the spin-flop field {flop:.5g}, where the spins turn across "
                "the field: use a weaker one, one across the axis, or Monte Carlo"
            )

    found = []
    pending = np.arange(len(kT))
    for signs, from_cold in candidates:
        curve = DensityCurve(replace(equations, signs=signs))
        covered = explore(curve, log_kT[pending], from_cold)
        found += [(curve, run) for run in _runs(pending[covered])]
        pending = pending[~covered]
        if not len(pending):
            found.sort(key=lambda each: each[1][0])
            return [_branch(problem, curve, kT[run], log_kT[run]) for curve, run in found]
    raise Unstable(
        f"at kT = {kT[pending[0]]:g} and h = {h:g} no collinear state was found: the spins flop, "
        f"or a sublattice is just turning over (at T = 0 the spin-flop field is {flop:.5g}). "
        "Use Monte Carlo there"
    )


def _runs(rows: np.ndarray) -> list[np.ndarray]:
    """Split ascending numbers where they are not consecutive."""
    return [run for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(run)]


def _spin_flop(equations: Equations, ground: Floats) -> float:
    """Return the field along z at which the ground state turns unstable.

    Mean-field theory has no spin waves, but the same instability.
    """
    scale = equations.orbits.scale
    low, high = 0.0, _STRONGEST * scale / equations.orbits.zeeman.min()
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        moved = replace(equations, h=np.array([[0, 0, middle]]))
        stable = moved.tilting_energies(moved.fields(ground))[0] > -_ROUNDING * scale
        low, high = (middle, high) if stable else (low, middle)
    return low if low > _NO_FLOP * scale else 0.0
