"""The ordering temperature, where boxes of three sizes look alike.

At Tc the mean square of the order parameter falls as L^-(d - 2 + eta). Let D1 and D2 be by how much
ln <m^2> misses that law from L to 2L, and from 2L to 4L. Corrections to scaling die away as
L^-omega, so at Tc D2 = 2^-omega D1. What is not known of omega is part of the error.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._model import ground_state
from ..simd.lanes import LANES
from .boxes import Size
from .magnet import Magnet
from .runner import Measured, Runner

# By dimension, d - 2 + eta. In three, eta is 0.036 to 0.038 whether the order parameter has one,
# two or three components; in two, it has Ising's 1/4.
_DECAY = {3: 1.0375, 2: 0.25}
# 2^-omega: omega is 0.8 for the leading correction, and 2 for the lattice's own.
_SHRINKING, _SHRINKING_ERROR = 0.4, 0.17
# An anisotropy too weak for the boxes still raises Tc, by a share that goes as (a/wall)^(2/phi),
# with the crossover exponent phi = 1.27. The easy components alone overshoot, by a part of what
# they add. Both factors are from simple cubic with K = 0.001 J to 0.08 J, in boxes of up to 32^3.
_UNFELT_SHIFT, _UNFELT_ERROR, _CROSSOVER_POWER = 0.1, 0.6, 1.57
_EASY_EXCESS = 0.12

_FIRST_WINDOW = (0.25, 1.1)  # of the mean-field bound
_PILOT_ROUNDS = 0.3  # of those of the full run
_MOST_SEARCHES, _MOST_WINDOWS = 10, 5
_CRITICAL_FALL = 0.5  # of ln <m^2> in the largest box, from the middle of its window to an end
_WIDEST_WINDOW = 0.08  # relative, from the middle to an end


class Critical(NamedTuple):
    """kTc and its standard error, and what the boxes showed there."""

    kT: float
    error: float
    slope: float  # of ln <m^2> against -ln T, in the largest box
    components: int  # of the order parameter, that are critical in the largest box
    plan: list[Size]
    boxes: list[Measured]


def critical_point(run: Runner, plan: list[Size], rough: Critical | None = None) -> Critical:
    """Find Tc in the three boxes of the `plan`, starting from a `rough` value if there is one."""
    if rough is None:
        centre, half = _search(run, plan)
    else:
        centre, half = rough.kT, max(_half_width(rough.slope), rough.error / rough.kT)
    for _ in range(_MOST_WINDOWS):
        kT = centre * (1 + half * np.linspace(-1, 1, LANES))
        found = _best_fit(run.magnet, plan, [run.order(size, kT) for size in plan])
        miss = found.kT / centre - 1
        if abs(miss) <= half:
            return found
        centre *= 1 + np.clip(miss, -3 * half, 3 * half)
        half = max(half, _half_width(found.slope))
    raise ValueError(
        f"boxes of up to {plan[-1].cells} cells do not agree on an ordering temperature near "
        f"kT = {centre:.4g}: the order may change on warming, or need larger boxes (effort=)"
    )


def _half_width(slope: float) -> float:
    return _CRITICAL_FALL / max(slope, _CRITICAL_FALL / _WIDEST_WINDOW)


def _search(run: Runner, plan: list[Size]) -> tuple[float, float]:
    """Return a rough kTc, and the relative half-width of the largest box's critical region."""
    dimension, bound = run.magnet.dimension, ground_state(run.magnet.model).kT_bound
    part = 2 if dimension == 3 else np.count_nonzero(run.magnet.lags == 0) - 1
    pilots = [
        Size(size.cells, round(_PILOT_ROUNDS * size.rounds), -(-size.arrangements // 3))
        for size in plan
    ]
    window, pair = bound * np.array(_FIRST_WINDOW), pilots[:2]
    for _ in range(_MOST_SEARCHES):
        kT, ratio = np.geomspace(window[0], window[1], LANES), window[1] / window[0]
        small, large = (run.order(x, kT, False).mean("log_square")[:, part] for x in pair)
        excess = (small - large) / np.log(2) - _DECAY[dimension]
        # Counting the ordered temperatures is proof against a noisy one among them.
        ordered = int(np.sum(excess < 0))
        centre = window[0] * ratio ** ((ordered - 0.5) / (LANES - 1))
        if not 0 < ordered < LANES:  # outside the window: move it
            window = centre * ratio ** np.array([-0.9, 0.1] if ordered == 0 else [-0.1, 0.9])
        elif pair[1] is not pilots[2]:  # narrow it to a few steps, and take the larger boxes
            pair, window = pilots[1:], centre * ratio ** np.array([-0.08, 0.08])
        else:
            near = slice(max(ordered - 3, 0), ordered + 3)
            x = np.log(kT[near] / centre)
            rise, offset = np.polyfit(x, excess[near], 1)
            crossing = centre * np.exp(np.clip(-offset / abs(rise), x[0], x[-1]))
            return float(crossing), _half_width(-np.polyfit(x, large[near], 1)[0])
    raise ValueError(
        f"no ordering temperature was found between kT = {window[0]:.3g} and {bound:.3g}: "
        "the magnet may be too dilute or too frustrated to order"
    )


def _best_fit(magnet: Magnet, plan: list[Size], boxes: list[Measured]) -> Critical:
    """Fit the first one, two or three components, whichever give the smallest error.

    Components that a weak anisotropy holds back put Tc too low, while fewer are noisier.
    """
    squares = np.diff(np.exp(boxes[-1].mean("log_square")).mean(axis=0), prepend=0)
    components = round(squares.sum() ** 2 / (squares @ squares))
    easy = np.count_nonzero(magnet.lags == 0) - 1
    if magnet.dimension == 2:  # only the easy components order at all
        return Critical(*_fit(boxes, easy, 2), components, plan, boxes)
    fits, whole = [], _fit(boxes, 2, 3)[0]
    for part in range(easy, 3):
        kT, error, slope = _fit(boxes, part, 3)
        unfelt = kT * _UNFELT_SHIFT * magnet.inverse_wall(2 * magnet.lags[part]) ** _CROSSOVER_POWER
        excess = _EASY_EXCESS * (kT - whole)
        error = np.hypot.reduce([error, _UNFELT_ERROR * unfelt, excess])
        fits.append((float(error), kT + unfelt - excess, slope))
    error, kT, slope = min(fits)
    return Critical(kT, error, slope, components, plan, boxes)


def _fit(boxes: list[Measured], part: int, dimension: int) -> tuple[float, float, float]:
    """Return kTc, its error, and the slope of ln <m^2> in the largest box."""
    kT = boxes[0].kT
    centre, half = kT.mean(), np.ptp(kT) / 2
    design = np.vander((kT - centre) / half, 3)
    solver = np.linalg.pinv(design)
    small, medium, large = (
        solver @ box.mean("log_square")[:, part] + [0, 0, _DECAY[dimension] * np.log(2) * n]
        for n, box in enumerate(boxes)
    )
    excess = (large - medium) - _SHRINKING * (medium - small)

    # The slope over the whole window is surer than that at one point, and cannot vanish there.
    slope, x = abs(excess[1]), 0.0
    for _ in range(30):
        inside = np.clip(x, -1, 1)
        x += 0.5 * (inside + np.polyval(excess, inside) / slope - x)
    weights = np.vander([np.clip(x, -1, 1)], 3)[0] @ solver
    noise = [_error_of_sum(box, part, weights) for box in boxes]
    errors = np.array([_SHRINKING, 1 + _SHRINKING, 1]) * noise
    correction = _SHRINKING_ERROR * np.polyval(medium - small, np.clip(x, -1, 1))
    error = np.hypot.reduce([*errors, correction]) / slope * max(abs(x), 1)
    return float(centre + half * x), float(half * error), float(-large[1] * centre / half)


def _error_of_sum(box: Measured, part: int, weights: Floats) -> float:
    """Return the error of a weighted sum of ln <m^2> over the temperatures."""
    noise = np.hypot.reduce(weights * box.noise("log_square")[:, part])
    each = box.values["log_square"][..., part] @ weights
    return float(max(noise, each.std(ddof=1) / np.sqrt(len(each))) if len(each) > 1 else noise)
