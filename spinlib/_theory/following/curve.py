"""The curve kT(p) of self-consistent states, and the point on it for each temperature."""

import numpy as np

from ..._checks import Floats
from ..equations.self_consistency import Equations
from .fixed_point import Secants
from .interpolation import Chart, Points, lagrange_weights, neighbours

#: Omega/S of the ground state to rounding, and of the limit m -> 0.
COLDEST, CRITICAL = 1e-17, 1e21
#: Stands in for h = 0, relative to the exchange energy. Above Tc, m/h is then the susceptibility.
VANISHING_FIELD = 1e-60
# The first states of a curve: Omega/S where it is ordered, and h/m over the exchange energy where
# it is not. The sparse ones are for a curve that is interpolated.
_ORDERED = (COLDEST, 1e-7, 1e-3, 0.02, 0.07, 0.15, 0.3, 0.5, 0.9, 1.8, 4.0, 12.0)
_PARAMAGNETIC = (1e-4, 1e-2, 0.06, 0.3, 1.5, 8.0)
_SPARSE = (COLDEST, 0.04, 0.13, 0.27, 0.5, 0.85, 1.5, 2.8, 7.0)
_SPARSE_QUANTUM = (1e-4, 2e-3, 0.012)
_SPARSE_PARAMAGNETIC = (1e-4, 1e-3, 4e-3, 0.012, 0.03, 0.07, 0.15, 0.3, 0.6, 1.5, 4.0, 10.0)
_TRUSTED_GUESS = 0.02  # the error up to which an interpolated state is the best start
_MOST_ROUNDS, _MOST_REFINEMENTS = 200, 5
_CROWD = 10  # temperatures in one interval
_BISECTIONS = 22  # toward the end of a branch


class Curve:
    """Every state solved so far, in order of p. Each new one starts from its neighbours."""

    def __init__(self, equations: Equations, allowed_error: float = 0.0) -> None:
        self.equations = equations
        #: Of an interpolated state, in no field. At 0 nothing is interpolated.
        self.allowed_error = allowed_error
        self._secants: dict[float, list[Secants]] = {}  # that each state's iteration left, by p
        self.known = Points(np.empty(0), equations.bare(np.empty(0)), np.empty(0))

    def add(self, p: Floats) -> None:
        """Solve the states at these p."""
        p = np.setdiff1d(p, self.known.p)
        # Where states are costly, solving them one by one gives each a better start.
        step = len(p) if self.equations.batch > 4 else 1
        for start in range(0, len(p), max(step, 1)):
            part = p[start : start + step]
            new = (part, *self.equations.converge(part, *self.guess(part), self._inherit(part)))
            merged = Points(*(np.concatenate(pair) for pair in zip(self.known, new, strict=True)))
            self.known = merged.take(np.argsort(merged.p))

    def _inherit(self, p: Floats) -> list[Secants] | None:
        """Start from the secants of the nearest state, and keep those that this one leaves."""
        if not self.allowed_error or len(p) > 1:
            return None
        nearest = min(self._secants, key=lambda other: abs(other - p[0]), default=np.nan)
        return self._secants.setdefault(p[0], list(self._secants.get(nearest, ())))

    def charts(self) -> list[Chart]:
        """Return the smooth pieces of the curve, if it may be interpolated."""
        if not self.allowed_error:
            return []
        known, critical = self.known, np.log(CRITICAL)
        pieces = (True, known.p <= critical), (False, known.p >= critical)
        return [
            Chart(self.equations, known.take(inside), ordered)
            for ordered, inside in pieces
            if inside.sum() >= Chart.FEWEST
        ]

    def _baseline(self, p: Floats) -> Floats:
        """The bare states, with the zero-point motion of the ground state once that is known."""
        state, n = self.equations.bare(p), len(self.equations.signs)
        if self.equations.has_zero_point and (self.known.p[:1] == np.log(COLDEST)).any():
            state[:, :n] = np.logaddexp(state[:, :n], self.known.state[0, :n])
        return state

    def guess(self, p: Floats) -> tuple[Floats, Floats]:
        """Interpolate the state and ln kT; beyond the known states, copy the nearest."""
        known, bare = self.known, self._baseline
        for chart in self.charts():
            if chart.covers(p).all():
                points, error = chart.at(p)
                if error.max() < _TRUSTED_GUESS:
                    return points.state, points.log_kT
        if not len(known.p):
            return bare(p), np.full(len(p), np.nan)
        values = np.column_stack([known.state - bare(known.p), known.log_kT])
        place = np.interp(p, known.p, np.arange(len(known.p)))
        left = place.astype(int)
        right = np.minimum(left + 1, len(known.p) - 1)
        line = values[left] + (place - left)[:, None] * (values[right] - values[left])
        inside = (p >= known.p[0]) & (p <= known.p[-1])
        if len(known.p) >= 4:
            near = _around(right, len(known.p))
            smooth = (lagrange_weights(known.p[near], p)[:, None] @ values[near])[:, 0]
            trusted = inside & (np.abs(smooth - line).max(axis=1) < 0.05)
            line[trusted] = smooth[trusted]
        return bare(p) + line[:, :-1], np.where(inside, line[:, -1], np.nan)

    def trace(self, log_kT: Floats, ordered: bool) -> None:
        """Cover the temperatures with states, from T = 0 if `ordered`, else from m = 0."""
        equations, scale = self.equations, self.equations.orbits.scale
        h = np.hypot.reduce(equations.h[0]) * equations.orbits.zeeman.min()
        # Every energy exceeds h, so this density needs more than the highest temperature.
        hottest = 1e3 * max(np.exp(log_kT.max()) / equations.orbits.S.min(), scale) / h
        stages = [np.array(_ORDERED[:7]), np.array(_ORDERED[7:])] if ordered else []
        if hottest > CRITICAL:
            stages.append(np.array([CRITICAL]))
        paramagnetic = np.array(_PARAMAGNETIC) * scale / (3 * h)
        stages += [paramagnetic[paramagnetic > 2 * _ORDERED[-1]], np.array([hottest])]
        if self.allowed_error:  # few states, evenly spread, and none beyond those that are needed
            quantum = _SPARSE_QUANTUM * equations.method.quantum
            sparse = sorted(_SPARSE + quantum) * ordered
            near = np.array(_SPARSE_PARAMAGNETIC) * scale / (3 * h)
            later = [CRITICAL, *near]
            stages = [np.array([density]) for density in (*sparse, *later, hottest)]
        for densities in stages:
            self.add(np.log(densities))
            reached = self.known.log_kT[self.known.p <= np.log(densities.max(initial=COLDEST))]
            if reached.max(initial=-np.inf) >= log_kT.max() - 10 * equations.tolerance:
                break
        self._resolve_folds(log_kT)

    def explore(self, log_kT: Floats, from_cold: bool) -> np.ndarray:
        """Follow a branch that may end in an instability; return the temperatures that it has."""
        equations = self.equations
        h = np.hypot.reduce(equations.h[0]) * equations.orbits.zeeman.min()
        hottest = 1e3 * max(np.exp(log_kT.max()) / equations.orbits.S.min(), equations.orbits.scale)
        ladder = np.append(np.log(_ORDERED[:-1]), np.arange(2.0, np.log(hottest / h) + 1, 0.7))

        def attempt(p: float) -> bool:
            try:
                self.add(np.array([p]))
            except ValueError:
                return False
            return True

        def covered() -> np.ndarray:
            heights = self.known.log_kT
            above = log_kT >= (-np.inf if self.known.p[0] == ladder[0] else heights[0])
            return above & (log_kT <= heights.max())

        good = None
        for bad in ladder if from_cold else ladder[::-1]:
            if not attempt(bad):
                break
            good = bad
            if covered().all():
                return covered()
        if good is None:
            return np.zeros(len(log_kT), dtype=bool)
        for _ in range(_BISECTIONS * (good != bad)):
            heights = self.known.log_kT
            if not (log_kT > heights.max() if from_cold else log_kT < heights[0]).any():
                break
            middle = (good + bad) / 2
            good, bad = (middle, bad) if attempt(middle) else (good, middle)
        return covered()

    def _resolve_folds(self, log_kT: Floats) -> None:
        """Home in on each maximum of kT, and on each closing of the gap, which hides one."""
        for _ in range(40):
            p, state, heights = self.known
            local = self.equations.fields(state).couplings.local[:, 0]
            noise = 100 * self.equations.tolerance
            peak = (heights[1:-1] >= heights[:-2]) & (heights[1:-1] > heights[2:] + noise)
            dip = (local[1:-1] < local[:-2]) & (local[1:-1] < local[2:] * (1 - 1e-9))
            new = []
            for i in np.flatnonzero(peak | (dip & self.equations.tilted)):
                three = heights[i : i + 3]
                if np.abs(log_kT - three[1]).min() < 2 * np.ptp(three) > noise:
                    new += [(p[i] + p[i + 1]) / 2, min((p[i + 1] + p[i + 2]) / 2, p[i + 1] + 1)]
            if not new:
                return
            self.add(np.array(new))

    def at(self, log_kT: Floats) -> Points:
        """Return the first state along the curve with each temperature.

        A temperature below the curve's start gets the first state.
        """
        if not self.allowed_error:
            return self._solved_at(log_kT)
        points = Points(np.zeros(len(log_kT)), self.equations.bare(log_kT), log_kT.copy())
        pending = np.ones(len(log_kT), dtype=bool)
        for _ in range(_MOST_REFINEMENTS):
            wanted = []
            for chart in self.charts():
                rows, found, error, more = chart.find(log_kT, self.allowed_error)
                points.p[rows], points.state[rows] = found.p, found.state
                pending[rows] = error > self.allowed_error
                wanted += more
            if not wanted:
                break
            self.add(np.array(wanted))
        if pending.any():
            points.p[pending], points.state[pending], _ = self._solved_at(log_kT[pending])
        return points

    def _solved_at(self, log_kT: Floats) -> Points:
        previous, found = np.full((2, len(log_kT)), np.inf)
        tolerance = 10 * self.equations.tolerance
        for _ in range(_MOST_ROUNDS):
            p, _, heights = self.known
            right = np.searchsorted(np.maximum.accumulate(heights), log_kT - tolerance)
            left = np.maximum(right - 1, 0)
            miss = heights[right] - log_kT
            unsolved = (miss > tolerance) & (p[right] - p[left] > 1e-14 * (1 + np.abs(p[right])))
            # The first match stands: later states could be as close to Tc without having m = 0.
            unsolved &= np.isinf(found)
            found = np.where(np.isinf(found) & ~unsolved, p[right], found)
            if not unsolved.any():
                return self.known.take(np.searchsorted(p, found))
            miss = np.minimum(miss, log_kT - heights[left])
            trial = (p[left] + p[right]) / 2
            if len(p) >= 4:
                near = _around(right, len(p))
                with np.errstate(all="ignore"):  # equal heights give no estimate, and fail below
                    estimate = (lagrange_weights(heights[near], log_kT) * p[near]).sum(axis=1)
                good = (p[left] < estimate) & (estimate < p[right]) & (miss < previous / 2)
                trial, previous = np.where(good, estimate, trial), np.where(good, miss, np.inf)
            # A crowded interval is only subdivided, which aims the next round far better.
            crowded = np.bincount(right[unsolved], minlength=len(p))[right] > _CROWD
            parts = np.linspace(p[left], p[right], _CROWD, endpoint=False)[1:, crowded]
            self.add(np.concatenate([trial[unsolved & ~crowded], parts.ravel()]))
            previous[crowded] = np.inf
        raise ValueError(
            f"no self-consistent state was found at kT = {np.exp(log_kT[unsolved][0])}"
        )


def _around(right: np.ndarray, length: int) -> np.ndarray:
    """The points around each interval: more of them once the curve is densely known."""
    return neighbours(right, length, 4 if length < 40 else 8)
