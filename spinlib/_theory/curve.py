"""The curve kT(p) of self-consistent states, and the point on it for each temperature."""

from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .equations import Equations

#: Omega/S of the ground state to rounding, and of the limit m -> 0.
COLDEST, CRITICAL = 1e-17, 1e21
#: Stands in for h = 0, relative to the exchange energy. Above Tc, m/h is then the susceptibility.
VANISHING_FIELD = 1e-60
_ORDERED = (COLDEST, 1e-7, 1e-3, 0.02, 0.07, 0.15, 0.3, 0.5, 0.9, 1.8, 4.0, 12.0)
_PARAMAGNETIC = (1e-4, 1e-2, 0.06, 0.3, 1.5, 8.0)  # h/m, relative to the exchange energy
_MOST_ROUNDS = 200
_CROWD = 10


class Points(NamedTuple):
    """Self-consistent states."""

    p: Floats
    state: Floats
    log_kT: Floats

    def take(self, index: np.ndarray) -> "Points":
        return Points(self.p[index], self.state[index], self.log_kT[index])


class Curve:
    """Every state solved so far, in order of p. Each new one starts from its neighbours."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.known = Points(np.empty(0), equations.bare(np.empty(0)), np.empty(0))

    def add(self, p: Floats) -> None:
        """Solve the states at these p."""
        p = np.setdiff1d(p, self.known.p)
        # Where states are costly, solving them one by one gives each a better start.
        step = len(p) if self.equations.batch > 4 else 1
        for start in range(0, len(p), max(step, 1)):
            part = p[start : start + step]
            new = (part, *self.equations.relax(part, *self.guess(part)))
            merged = Points(*(np.concatenate(pair) for pair in zip(self.known, new, strict=True)))
            self.known = merged.take(np.argsort(merged.p))

    def guess(self, p: Floats) -> tuple[Floats, Floats]:
        """Interpolate the state and ln kT; beyond the known states, copy the nearest."""
        known, bare = self.known, self.equations.bare
        if not len(known.p):
            return bare(p), np.full(len(p), np.nan)
        values = np.column_stack([known.state - bare(known.p), known.log_kT])
        place = np.interp(p, known.p, np.arange(len(known.p)))
        left = place.astype(int)
        right = np.minimum(left + 1, len(known.p) - 1)
        line = values[left] + (place - left)[:, None] * (values[right] - values[left])
        inside = (p >= known.p[0]) & (p <= known.p[-1])
        if len(known.p) >= 4:
            near = _neighbours(right, len(known.p))
            smooth = (_lagrange(known.p[near], p)[:, None] @ values[near])[:, 0]
            trusted = inside & (np.abs(smooth - line).max(axis=1) < 0.05)
            line[trusted] = smooth[trusted]
        return bare(p) + line[:, :-1], np.where(inside, line[:, -1], np.nan)

    def trace(self, log_kT: Floats, ordered: bool) -> None:
        """Cover the temperatures with states, from T = 0 if `ordered`, else from m = 0."""
        equations, scale = self.equations, self.equations.orbits.scale
        h = np.linalg.norm(equations.h) * equations.orbits.zeeman.min()
        # Every energy exceeds h, so this density needs more than the highest temperature.
        hottest = 1e3 * max(np.exp(log_kT.max()) / equations.orbits.S.min(), scale) / h
        stages = [np.array(_ORDERED[:7]), np.array(_ORDERED[7:])] if ordered else []
        if hottest > CRITICAL:
            stages.append(np.array([CRITICAL]))
        paramagnetic = np.array(_PARAMAGNETIC) * scale / (3 * h)
        stages += [paramagnetic[paramagnetic > 2 * _ORDERED[-1]], np.array([hottest])]
        for densities in stages:
            self.add(np.log(densities))
            if self.known.log_kT.max(initial=-np.inf) >= log_kT.max() - 10 * equations.tolerance:
                break
        self._resolve_folds(log_kT)

    def _resolve_folds(self, log_kT: Floats) -> None:
        """Home in on each maximum of kT, and on each closing of the gap, which hides one."""
        for _ in range(40):
            p, state, heights = self.known
            local = self.equations.fields(self.equations.split(state)[0]).local[:, 0]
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
                near = _neighbours(right, len(p))
                with np.errstate(all="ignore"):  # equal heights give no estimate, and fail below
                    estimate = (_lagrange(heights[near], log_kT) * p[near]).sum(axis=1)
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


def _neighbours(right: np.ndarray, length: int) -> np.ndarray:
    """The points around each interval: more of them once the curve is densely known."""
    width = 4 if length < 40 else 8
    return np.clip(right - width // 2, 0, length - width)[:, None] + np.arange(width)


def _lagrange(nodes: Floats, x: Floats) -> Floats:
    """The weights that interpolate from each row of nodes to x."""
    own = np.eye(nodes.shape[1], dtype=bool)
    apart = np.where(own, 1, nodes[:, :, None] - nodes[:, None, :])
    return np.where(own, 1, (x[:, None] - nodes)[:, None, :] / apart).prod(axis=2)
