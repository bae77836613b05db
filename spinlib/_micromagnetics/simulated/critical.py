"""The ordering temperature, where boxes of three sizes look alike.

At Tc the mean square of the order parameter falls as L^-(d - 2 + eta). Let D1 and D2 be by how much
ln <m^2> misses that law from L to 2L, and from 2L to 4L. Corrections to scaling die away as
L^-omega, so at Tc D2 = 2^-omega D1. What is not known of omega is part of the error.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._errors import NotConverged
from ..._model import ground_state
from ..._simulation.scaling import EXPONENTS, decay
from ..._simulation.simd.lanes import LANES
from . import tuning
from .boxes import Size
from .magnet import Magnet
from .runner import Measured, Runner


class Critical(NamedTuple):
    """kTc and its standard error, and what the boxes showed there."""

    kT: float
    error: float
    slope: float  # of ln <m^2> against -ln T, in the largest box
    components: int  # of the order parameter, that are critical in the largest box
    plan: list[Size]
    boxes: list[Measured]

    @property
    def relative_error(self) -> float:
        return self.error / self.kT


def critical_point(run: Runner, plan: list[Size], rough: Critical | None = None) -> Critical:
    """Find Tc in the three boxes of the `plan`, starting from a `rough` value if there is one."""
    if rough is None:
        centre, half = _search(run, plan)
    else:
        centre, half = rough.kT, max(_half_width(rough.slope), rough.error / rough.kT)
    for _ in range(tuning.MOST_WINDOWS):
        kT = centre * (1 + half * np.linspace(-1, 1, LANES))
        found = _best_fit(run.magnet, plan, [run.order(size, kT) for size in plan])
        miss = found.kT / centre - 1
        if abs(miss) <= half:
            return found
        centre *= 1 + np.clip(miss, -tuning.LONGEST_MOVE * half, tuning.LONGEST_MOVE * half)
        half = max(half, _half_width(found.slope))
    raise NotConverged(
        f"boxes of up to {plan[-1].cells} cells do not agree on an ordering temperature near "
        f"kT = {centre:.4g}: the order may change on warming, or need larger boxes (effort=)"
    )


def _half_width(slope: float) -> float:
    return tuning.CRITICAL_FALL / max(slope, tuning.CRITICAL_FALL / tuning.WIDEST_WINDOW)


def _search(run: Runner, plan: list[Size]) -> tuple[float, float]:
    """Return a rough kTc, and the relative half-width of the largest box's critical region."""
    dimension, bound = run.magnet.dimension, ground_state(run.magnet.model).kT_bound
    part = 2 if dimension == 3 else run.magnet.easy_axes - 1
    pilots = [
        Size(cells, round(tuning.PILOT_ROUNDS * rounds), ceil(arrangements / tuning.PILOT_THINNING))
        for cells, rounds, arrangements in plan
    ]
    window, pair = bound * np.array(tuning.FIRST_WINDOW), pilots[:2]
    for _ in range(tuning.MOST_SEARCHES):
        kT, ratio = np.geomspace(window[0], window[1], LANES), window[1] / window[0]
        small, large = (run.order(x, kT, False).mean("log_square")[:, part] for x in pair)
        excess = decay(small, large) - EXPONENTS[dimension].decay
        # Counting the ordered temperatures is proof against a noisy one among them.
        ordered = int(np.sum(excess < 0))
        centre = window[0] * ratio ** ((ordered - 0.5) / (LANES - 1))
        if not 0 < ordered < LANES:  # outside the window: move it
            window = centre * ratio ** np.array([-0.9, 0.1] if ordered == 0 else [-0.1, 0.9])
        elif pair[1] is not pilots[2]:  # narrow it to a few steps, and take the larger boxes
            pair, window = (
                pilots[1:],
                centre * ratio ** np.array([-tuning.NARROWING, tuning.NARROWING]),
            )
        else:
            near = slice(max(ordered - 3, 0), ordered + 3)
            x = np.log(kT[near] / centre)
            rise, offset = np.polyfit(x, excess[near], 1)
            crossing = centre * np.exp(np.clip(-offset / abs(rise), x[0], x[-1]))
            return float(crossing), _half_width(-np.polyfit(x, large[near], 1)[0])
    raise NotConverged(
        f"no ordering temperature was found between kT = {window[0]:.3g} and {bound:.3g}: "
        "the magnet may be too dilute or too frustrated to order"
    )


def _best_fit(magnet: Magnet, plan: list[Size], boxes: list[Measured]) -> Critical:
    """Fit the first one, two or three components, whichever give the smallest error.

    Components that a weak anisotropy holds back put Tc too low, while fewer are noisier.
    """
    squares = np.diff(np.exp(boxes[-1].mean("log_square")).mean(axis=0), prepend=0)
    components = round(squares.sum() ** 2 / (squares @ squares))
    easy = magnet.easy_axes - 1
    if magnet.dimension == 2:  # only the easy components order at all
        return Critical(*_fit(boxes, easy, 2), components, plan, boxes)
    fits, whole = [], _fit(boxes, 2, 3)[0]
    for part in range(easy, 3):
        kT, error, slope = _fit(boxes, part, 3)
        inverse_wall = magnet.inverse_wall(2 * magnet.lags[part])
        unfelt = kT * tuning.UNFELT_SHIFT * inverse_wall**tuning.CROSSOVER_POWER
        excess = tuning.EASY_EXCESS * (kT - whole)
        error = np.hypot.reduce([error, tuning.UNFELT_ERROR * unfelt, excess])
        fits.append((float(error), kT + unfelt - excess, slope))
    error, kT, slope = min(fits)
    return Critical(kT, error, slope, components, plan, boxes)


def _fit(boxes: list[Measured], part: int, dimension: int) -> tuple[float, float, float]:
    """Return kTc, its error, and the slope of ln <m^2> in the largest box."""
    kT = boxes[0].kT
    centre, half = kT.mean(), np.ptp(kT) / 2
    design = np.vander((kT - centre) / half, 3)
    solver = np.linalg.pinv(design)
    # A parabola for each box, without the fall from box to box that Tc itself has.
    parabolas = np.array([solver @ box.mean("log_square")[:, part] for box in boxes])
    parabolas[:, -1] += EXPONENTS[dimension].decay * np.log(2) * np.arange(3)
    small, medium, large = parabolas
    excess = (large - medium) - tuning.SHRINKING * (medium - small)

    # The slope over the whole window is surer than that at one point, and cannot vanish there.
    slope, x = abs(excess[1]), 0.0
    for _ in range(30):  # damped steps to the root; outside the window the curve is a line
        inside = np.clip(x, -1, 1)
        x += 0.5 * (inside + np.polyval(excess, inside) / slope - x)
    weights = np.vander([np.clip(x, -1, 1)], 3)[0] @ solver
    noise = [_error_of_sum(box, part, weights) for box in boxes]
    errors = np.array([tuning.SHRINKING, 1 + tuning.SHRINKING, 1]) * noise
    correction = tuning.SHRINKING_ERROR * np.polyval(medium - small, np.clip(x, -1, 1))
    error = np.hypot.reduce([*errors, correction]) / slope * max(abs(x), 1)
    return float(centre + half * x), float(half * error), float(-large[1] * centre / half)


def _error_of_sum(box: Measured, part: int, weights: Floats) -> float:
    """Return the error of a weighted sum of ln <m^2> over the temperatures."""
    noise = np.hypot.reduce(weights * box.noise("log_square")[:, part])
    each = box.values["log_square"][..., part] @ weights
    if len(each) == 1:
        return float(noise)
    return float(max(noise, each.std(ddof=1) / np.sqrt(len(each))))  # of an alloy's arrangements
