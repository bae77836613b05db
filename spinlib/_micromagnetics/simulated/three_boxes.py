"""The one search for Tc, in three boxes of which each is twice as long as the last.

At Tc the mean square of the order parameter falls as L^-y. Let D1 and D2 be by how much its
logarithm misses that law, from the first box to the second and from that to the third. Corrections
to scaling die away as L^-omega, so at Tc D2 = 2^-omega D1.

Short runs of the two smaller boxes find the region. Then all three run in batches, and every batch
near Tc counts in one fit. Longer batches lower its noise, and larger boxes what it owes to omega.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count, starmap
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..._checks import Floats
from ..._errors import NotConverged
from ..._model import Model
from ..._model.alloy import is_alloy
from ..._model.order import mean_field_bound
from ..._remarks import Remark
from ..._simulation import scaling
from ..._simulation.engine.alloys import sampler_for
from ..._simulation.engine.boxes import Cells, cube_for_waves, nested_boxes, update_cost
from ..._simulation.engine.job import Job
from ..._simulation.engine.run import Run
from ..._simulation.engine.sampler import Sampler
from ..._simulation.engine.stages import Stages
from ..._simulation.engine.system import System

#: With no effort given, the boxes are at first those of the one, and the work is at most the other.
_USUAL_EFFORT, _LAST_EFFORT = 0.08, 8.0
_SIZE_POWER = 0.4  # of the effort, by which the spins grow; the rest goes into longer runs
_COST_POWER = 0.6  # of the cost of an update, that is taken from the rounds
_FEWEST_ROUNDS = 32
_DISCARDED, _DISCARDED_OF_LONG = 0.3, 0.1  # of the shortest run, and of any
_SETTLED = 0.5  # the share of temperatures that must pass the test of drift; some fail by chance
_LONGER, _MOST_SLOWNESS = 3, 27  # runs that have not settled give way to longer ones
_ARRANGEMENTS = 4  # of an alloy's largest box, in the shortest batch
_PILOT = {3: 0.5, 2: 0.25}  # of the shortest batch, by dimension
_FIRST_WINDOW = np.array([0.4, 1.0])  # of the mean-field kTc; one that misses is moved
_NARROWEST, _WIDEST = 0.002, 0.08  # a window's relative half-width: for a jump, and for a parabola
_MOST_WINDOWS, _LONGEST_MOVE = 14, 3  # in half-widths: a fit says little of what lies further
_MOST_NARROWING, _MOST_WIDENING = 2, 1.5  # at a time, since a slope is noisy
_REACH = 1.5  # in half-widths, up to which earlier batches count
_MOST_MORE, _MARGIN = 8, 1.15  # a batch over all before it, and over what seems to be needed
#: A drift above this share of the error that is wanted calls for so many times the spins.
_MOST_DRIFT, _GROWTH = 0.9, 3
_SURE_DRIFT = 1.5  # the noise over the drift, below which that is no effect of the noise


class Estimate(NamedTuple):
    """kTc, the error that longer runs lower, and the error that only larger boxes do."""

    kT: float
    noise: float
    drift: float

    @property
    def error(self) -> float:
        return float(np.hypot(self.noise, self.drift))


class Search:
    """A subclass writes `sampler`, and changes what else is its own. The cell must be compact."""

    aim = 0.0025  # the relative error that will do
    work = 1.2e7  # at effort 1, in updates of a spin on a simple lattice
    first_spins, most_spins = 3000.0, 600_000  # in the largest box
    least_spins, least_edge = 0.0, 2  # in the largest box, and cells along the smallest
    points, replicas = 16, 2  # two tasks, for two threads
    shares = (2, 3, 1)  # the lengths of the boxes' runs, which give the least noise for the work
    rounds_per_spin = 2  # along the largest box, in the shortest run: five independent samples
    slowness = 1  # how many times longer than a simple magnet this one takes to settle
    coldest = 1e-3  # of the mean-field kTc: the search goes no further
    fall = 0.55  # of ln <m^2> in the largest box, from the middle of a window to its end
    leading = 0  # the column of `measured` that is ln <m^2>
    #: 2^-omega and its error. Omega is 0.8 for the leading correction, and 2 for the lattice's own.
    shrinking = (0.4, 0.17)

    def __init__(self, model: Model, effort: float | None) -> None:
        self.model, self._effort = model, effort
        self.decay, _, self._nu = scaling.EXPONENTS[model.dimension]
        self._aim = 0.0 if effort else self.aim
        self.shape, self.wave_vector = cube_for_waves(model), np.zeros(3)
        self.bound, self.cost = mean_field_bound(model, quantum=False), update_cost(model)
        self._arrangements = count()

    def sampler(self, system: System) -> Sampler:
        raise NotImplementedError

    def system(self, cells: Cells) -> System:
        return System.exactly(self.model, cells, 0.0, True)

    def measured(self, run: Run) -> tuple[Floats, Floats]:
        """Return the quantities that are fitted and their errors, each (kT, columns)."""
        error = (run.square_error / run.square)[:, None]
        return np.log(run.square)[:, None] + error**2 / 2, error  # noise lowers a logarithm

    def estimate(self) -> Estimate:
        """Return what the batches say so far."""
        return self.scaled(self.leading)

    def first_boxes(self) -> list[Cells]:
        """Return the boxes to begin with, refusing a magnet that needs too large ones."""
        effort = self._effort or _USUAL_EFFORT
        spins = self.first_spins * (effort / _USUAL_EFFORT) ** _SIZE_POWER
        boxes = self._boxes(max(spins, self.least_spins))
        if (largest := self._spins(boxes)[-1]) > self.most_spins * max(effort, 1):
            raise ValueError(
                f"this magnet needs a box of {largest:,} spins, which is too many to find its Tc. "
                'For an upper bound give method="mft"'
            )
        return boxes

    def found(self, stages: Stages) -> tuple[Estimate, tuple[Remark, ...]]:
        """Work until the aim is met, or the effort is spent."""
        self._stages, self._most_work = stages, _LAST_EFFORT * self.work / self.cost**_COST_POWER
        self._work_left = self._most_work * (self._effort or _LAST_EFFORT) / _LAST_EFFORT
        self.take(self.first_boxes())
        self._first_look()
        length = 1.0
        while length:
            found = self._centred(length)
            length = self._next_length(found)
        if self._effort or found.error <= self.aim * found.kT:
            return found, ()
        text = (
            f"the error of Tc is {found.error / found.kT:.2%}, above the aim of {self.aim:.2%}, at "
            f"the most work that is done unasked: an effort= above {_LAST_EFFORT:g} lowers it"
        )
        return found, (Remark(text, "aim missed"),)

    def take(self, boxes: list[Cells]) -> None:
        """Start afresh in these boxes."""
        self.cells, self.spins = boxes, self._spins(boxes)
        # Each is built when it is first needed, while the smaller ones run.
        self._sampler_of = cache(lambda box: sampler_for(self.system(boxes[box]), self.sampler))
        self.batches: list[list[scaling.Batch]] = [[], [], []]
        self._done = 0.0  # in shortest batches that held Tc

    def lengthen(self) -> None:
        """Start afresh with longer runs."""
        self.slowness *= _LONGER
        self.take(self.cells)

    def stands(self, found: Estimate) -> bool:
        """Tell whether the batches are to be trusted. If they are not, start afresh."""
        if self._settled >= _SETTLED:
            return True
        if self.slowness >= _MOST_SLOWNESS or self._work(self.cells) > self._most_work:
            raise NotConverged(
                f"a box of {self.cells[-1]} cells does not reach equilibrium near kT = "
                f"{self.kT:.3g}: the magnet may freeze, or change its order"
            )
        self.lengthen()
        return False

    def curves(self, column: int) -> CubicSpline:
        """Return a parabola for each box, through all that was measured near the last batch."""
        if column not in self._fits:
            kT = self.batches[-1][-1].kT
            reach = kT.mean() + _REACH * (kT[[0, -1]] - kT.mean())
            fit = scaling.fitted(self.batches, column, reach, 2, is_alloy(self.model))
            self._fits[column] = fit
        return self._fits[column]

    def at(self, column: int, kT: float) -> Floats:
        """Return the samples (samples, boxes) of a quantity, at kT or as near as it is known."""
        curves = self.curves(column)
        return curves(np.clip(kT, *curves.x[[0, -1]]))

    def misses(self, logs: Floats) -> Floats:
        """Return D1 and D2, from ln <m^2> (..., boxes)."""
        return -np.diff(logs + self.decay / self.model.dimension * np.log(self.spins))

    def scaled(self, column: int, doubt: float = 0.0) -> Estimate:
        """Return where this ln <m^2> scales. `doubt` is what else may be wrong with D2."""
        (shrinking, unknown), curves = self.shrinking, self.curves(column)
        flatter = 2 ** (-1 / self._nu)  # the slope in a box, over that in its double
        slope = _slope(curves) * (1 - flatter) * (1 - shrinking * flatter)
        found = scaling.root(curves, lambda logs: self.misses(logs) @ [-shrinking, 1], slope=slope)
        first = self.misses(self.at(column, found.kT))[0, 0]
        drift = np.hypot(unknown * first, doubt) / found.slope * found.kT
        return Estimate(found.kT, found.error, float(drift))

    def best(self, estimates: list[Estimate]) -> Estimate:
        """Return that with the least error, among those that can meet the aim in these boxes."""
        return min(estimates, key=lambda x: (x.drift > _MOST_DRIFT * self._aim * x.kT, x.error))

    def runs(self, boxes: Sequence[int], kT: Floats, length: float) -> Iterator[tuple[int, Run]]:
        """Make the boxes' part of a batch: a run of each, or for an alloy of each arrangement."""
        shortest = self._rounds(self.cells)
        parts = [(box, ceil(length * self.shares[box] * shortest)) for box in boxes]
        if is_alloy(self.model):
            counts = [ceil(length * self.shares[box] * _ARRANGEMENTS) for box in boxes]
            parts = [(box, shortest) for box in np.repeat(boxes, counts).tolist()]

        def job(box: int, rounds: int) -> Job:
            sampler = self._stages.member(self._sampler_of(box), next(self._arrangements))
            discarded = round(max(_DISCARDED * shortest, _DISCARDED_OF_LONG * rounds))
            self._work_left -= self.spins[box] * self.replicas * (rounds + discarded)
            return self._stages.job(sampler, kT, rounds, 0, discarded, replicas=self.replicas)

        for n, (run, _) in enumerate(self._stages.results(starmap(job, parts))):
            yield parts[n][0], run

    @property
    def described(self) -> str:
        text = "periodic boxes of {}, {} and {} spins".format(*self.spins)
        if is_alloy(self.model):
            text += f", with {len(self.batches[-1])} or more random arrangements of each"
        return text

    def _boxes(self, spins: float) -> list[Cells]:
        return nested_boxes(self.model, spins, self.shape, self.wave_vector, self.least_edge)

    def _spins(self, boxes: list[Cells]) -> list[int]:
        return [round(prod(cells) * self.model.concentration.sum()) for cells in boxes]

    def _rounds(self, boxes: list[Cells]) -> int:
        """Return those of the shortest run."""
        edge = max(boxes[-1]) * self.model.concentration.sum() ** (1 / self.model.dimension)
        return self.slowness * max(round(self.rounds_per_spin * edge), _FEWEST_ROUNDS)

    def _work(self, boxes: list[Cells]) -> float:
        """Return that of the shortest batch."""
        runs = self.replicas * (_ARRANGEMENTS if is_alloy(self.model) else 1)
        return runs * self._rounds(boxes) * np.dot(self._spins(boxes), self.shares)

    def _first_look(self) -> None:
        """Set the window from the two smaller boxes."""

        def pilot(kT: Floats) -> Floats:
            logs: tuple[list[Floats], ...] = [], []
            for box, run in self.runs((0, 1), kT, _PILOT[self.model.dimension]):
                logs[box].append(self.measured(run)[0][:, self.leading])
            return np.array([np.mean(own, axis=0) for own in logs])

        window, coldest = self.bound * _FIRST_WINDOW, self.bound * self.coldest
        at_Tc = self.decay / self.model.dimension * np.log2(self.spins[1] / self.spins[0])
        self.kT, slope = scaling.rough_Tc(pilot, window, at_Tc, coldest, self.points)
        self.half = self._half_width(slope * 2 ** (1 / self._nu))

    def _half_width(self, slope: float) -> float:
        """Return that of the window, if ln <m^2> has this slope against ln kT."""
        return max(self.fall / max(abs(slope), self.fall / _WIDEST), _NARROWEST)

    def _centred(self, length: float) -> Estimate:
        """Run a batch, and then move the window and run short ones until Tc is inside it."""
        lowest, highest = 0.0, np.inf  # Tc is known to lie between them
        for _ in range(_MOST_WINDOWS):
            self._run_batch(length)
            found, half = self.estimate(), self.half
            if not self.stands(found):
                lowest, highest, length = 0.0, np.inf, 1.0
                continue
            miss = found.kT / self.kT - 1
            wanted = self._half_width(_slope(self.curves(self.leading)))
            if abs(miss) > half:
                lowest, highest = (self.kT, highest) if miss > 0 else (lowest, self.kT)
            self.kT *= 1 + np.clip(miss, -_LONGEST_MOVE * half, _LONGEST_MOVE * half)
            if not lowest < self.kT < highest:
                self.kT = (lowest + highest) / 2
            self.half = np.clip(wanted, half / _MOST_NARROWING, half * _MOST_WIDENING)
            if abs(miss) <= half < _MOST_NARROWING * max(wanted, found.noise / found.kT):
                self._done += length / (1 + (2 * miss / half) ** 2)  # off centre it tells less
                return found
            length = 1.0
        raise NotConverged(
            f"the boxes do not agree on a transition near kT = {self.kT:.4g}: the order may change "
            "on warming, or need larger boxes (effort=)"
        )

    def _run_batch(self, length: float) -> None:
        # Most temperatures are near the middle, since the ends need give only slope and curvature.
        kT = self.kT * (1 + self.half * np.linspace(-1, 1, self.points) ** 3)
        settled = []
        for box, run in self.runs((0, 1, 2), kT, length):
            self.batches[box].append(scaling.Batch(kT, *self.measured(run), run.sweeps))
            if box == 2:
                settled.append(run.equilibrated)
        self.last, self._settled = run, np.mean(settled)
        self._fits: dict[int, CubicSpline] = {}

    def _next_length(self, found: Estimate) -> float:
        """Return that of the next batch, or 0 if there is none. Take larger boxes if need be."""
        aim = self._aim * found.kT
        if found.error <= aim:
            return 0.0
        left = max(self._work_left / self._work(self.cells), 0)
        wanted = max(aim, found.noise * np.sqrt(self._done / (self._done + left)))
        noise = max(np.sqrt(max(aim**2 - found.drift**2, 0)), found.drift / 2)
        larger = self._boxes(_GROWTH * self.spins[-1])
        affordable = self._work(self.cells) < self._work(larger) < self._work_left / 2
        if affordable and found.drift > _MOST_DRIFT * wanted:
            noise = _SURE_DRIFT * found.drift  # these boxes need only show that they are too small
            if found.noise <= noise:
                self.half /= (max(larger[-1]) / max(self.cells[-1])) ** (1 / self._nu)
                self.take(larger)
                return 1.0
        if found.noise <= noise or left < 1:
            return 0.0
        needed = _MARGIN * (found.noise / max(noise, found.noise / _MOST_MORE)) ** 2 - 1
        return float(np.clip(self._done * min(needed, _MOST_MORE), 1, left))


def _slope(curves: CubicSpline) -> float:
    """Return the size of the largest box's slope against ln kT."""
    return float(abs(curves.x.mean() * curves(curves.x.mean(), 1)[0, -1]))
