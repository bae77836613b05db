"""The first states of a curve, which bracket the temperatures that are wanted.

The ladders of densities only set the cost: each root is found to the tolerance from any of them.
"""

import numpy as np

from ..._checks import Floats
from ..._errors import NotConverged, Unstable
from ..equations.self_consistency import Equations
from .curve import P_COLDEST, P_CRITICAL, DensityCurve

# Omega/S in the ordered state, and h/m over the exchange energy in the paramagnet. The sparse
# ladders are for a curve that is interpolated, and are about even in the variables of its `Chart`.
_COOL = np.append(P_COLDEST, np.log([1e-7, 1e-3, 0.02, 0.07, 0.15, 0.3]))
_WARM = np.log([0.5, 0.9, 1.8, 4.0, 12.0])
_PARAMAGNETIC = np.array([1e-4, 1e-2, 0.06, 0.3, 1.5, 8.0])
_SPARSE_BLOCH = np.log([1e-4, 2e-3, 0.012])
_SPARSE = np.log([0.04, 0.13, 0.27, 0.5, 0.85, 1.5, 2.8, 7.0])
_SPARSE_PARAMAGNETIC = np.array([1e-4, 1e-3, 4e-3, 0.012, 0.03, 0.07, 0.15, 0.3, 0.6, 1.5, 4, 10])
_MARGIN = 1e3  # of the highest density over the least that would do
_BISECTIONS = 22  # toward the end of a branch
_MOST_FOLD_ROUNDS = 40
_DIP = 1e-9  # relative; a shallower one in the gap is rounding


def trace(curve: DensityCurve, log_kT: Floats, ordered: bool) -> None:
    """Cover the temperatures with states, from T = 0 if `ordered`, else from m = 0."""
    for stage in _stages(curve, log_kT, ordered):
        curve.add(stage)
        reached = curve.known.log_kT[curve.known.p <= np.max(stage, initial=P_COLDEST)]
        if reached.max(initial=-np.inf) >= log_kT.max() - curve.noise:
            break
    _resolve_folds(curve, log_kT)


def _stages(curve: DensityCurve, log_kT: Floats, ordered: bool) -> list[Floats | float]:
    """Return the p to try, in groups that are solved together."""
    equations = curve.equations
    hottest = _hottest(equations, log_kT)
    curie = equations.orbits.scale / (3 * _least_zeeman_energy(equations))  # m = 1/(3 rho)
    if curve.allowed_error:  # one by one, and so none beyond those that are needed
        bloch = _SPARSE_BLOCH if equations.method.quantum else np.empty(0)
        below = [P_COLDEST, *bloch, *_SPARSE] if ordered else []
        return [*below, P_CRITICAL, *np.log(curie * _SPARSE_PARAMAGNETIC), hottest]
    stages: list[Floats | float] = [_COOL, _WARM] if ordered else []
    if hottest > P_CRITICAL:
        stages.append(P_CRITICAL)
    above = np.log(curie * _PARAMAGNETIC)
    return [*stages, above[above > _WARM[-1] + np.log(2)], hottest]


def _least_zeeman_energy(equations: Equations) -> float:
    h = np.hypot.reduce(equations.h[0]) + equations.h_order.item()
    return h * equations.orbits.zeeman.min()


def _hottest(equations: Equations, log_kT: Floats) -> float:
    """Return a p beyond every temperature: no energy is below the field's, so Omega < kT/h."""
    energy = max(np.exp(log_kT.max()) / equations.orbits.S.min(), equations.orbits.scale)
    return np.log(_MARGIN * energy / _least_zeeman_energy(equations))


def _resolve_folds(curve: DensityCurve, log_kT: Floats) -> None:
    """Home in on each maximum of kT, and on each closing of the gap, which hides one."""
    noise = 10 * curve.noise
    for _ in range(_MOST_FOLD_ROUNDS):
        p, state, heights = curve.known
        suspect = (heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:] + noise)
        if curve.equations.tilted:
            gap = curve.equations.fields(state).couplings.local[:, 0]
            suspect |= (gap[1:-1] < gap[:-2]) & (gap[1:-1] < gap[2:] * (1 - _DIP))
        new = []
        for i in np.flatnonzero(suspect) + 1:
            reach = 2 * np.ptp(heights[i - 1 : i + 2])  # the true maximum may be that far off
            matters = np.abs(log_kT - heights[i]).min() < reach
            if matters and reach > noise:
                new += [(p[i - 1] + p[i]) / 2, min((p[i] + p[i + 1]) / 2, p[i] + 1)]
        if not new:
            return
        curve.add(np.array(new))


def explore(curve: DensityCurve, log_kT: Floats, from_cold: bool) -> np.ndarray:
    """Follow a branch that may end in an instability; return the temperatures that it has."""
    doublings = np.arange(2.0, _hottest(curve.equations, log_kT) + 1, 0.7)
    ladder = np.concatenate([_COOL, _WARM[:-1], doublings])

    def solvable(p: float) -> bool:
        try:
            curve.add(p)
        except (Unstable, NotConverged):
            return False
        return True

    def covered() -> np.ndarray:
        heights = curve.known.log_kT
        lowest = -np.inf if curve.known.p[0] == P_COLDEST else heights[0]
        return (log_kT >= lowest) & (log_kT <= heights.max())

    good = bad = None
    for p in ladder if from_cold else ladder[::-1]:
        if not solvable(p):
            bad = p
            break
        good = p
        if covered().all():
            break
    if good is None:
        return np.zeros(len(log_kT), dtype=bool)
    if bad is None:
        return covered()
    for _ in range(_BISECTIONS):
        heights = curve.known.log_kT
        beyond = log_kT > heights.max() if from_cold else log_kT < heights[0]
        if not beyond.any():
            break
        middle = (good + bad) / 2
        good, bad = (middle, bad) if solvable(middle) else (good, middle)
    return covered()
