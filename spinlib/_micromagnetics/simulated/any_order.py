"""The ordering temperature of any order, from the highest peaks of the structure factor.

Whatever the order and the kind of its transition, the decay y of `scaling` passes from 0 to d ever
more sharply as the boxes grow. So Tc is where y has any value in between. The one taken is near
d - 2 + eta of every known class, and the range of eta is part of the error: no exponent is assumed.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._errors import NotConverged
from ..._model import Model, ground_state
from ..._model.cells import wave_number
from ..._model.order import written
from ..._model.search import pattern
from ..._remarks import Remark
from ..._simulation import scaling
from ..._simulation.classical.structure_factor import PeakSampler
from ..._simulation.engine.boxes import Cells, misfit
from ..._simulation.engine.run import Run
from ..._simulation.engine.sampler import Sampler
from ..._simulation.engine.stages import Stages
from ..._simulation.engine.system import Initial, System
from ..solution import Ordering
from .cell import compact_cell
from .three_boxes import Estimate, Search


class _Decay(NamedTuple):
    at_Tc: float
    unknown: float  # the range of that among the classes
    misfit: float  # what y changes by, over the square of the turns by which the order is open


#: By dimension. In three, measured eta lie between -0.06 and 0.1. In two it is 1/4 for the
#: transitions of Ising and of Kosterlitz and Thouless, 4/15 for Potts's, and a box sees a bit less.
_DECAYS = {3: _Decay(1.03, 0.06, 5.0), 2: _Decay(0.25, 0.025, 0.4)}
#: The kurtosis of the energy less the square of its skewness: 3 for one peak, 1.8 for a flat
#: distribution and 1 for two sharp peaks.
_TWO_PEAKS = 1.7
_JUMP = 2.4  # of y within one window, where a continuous transition has about 1 and at most 2
_HYSTERESIS = 0.4  # the share of it that counts as an error
_MOST_FALL = 0.025  # of Tc as the boxes double; in a sheet that cannot order it falls by about 5%
_LOST = 0.25  # a relative error of Tc which shows that the decay hardly changes with kT
_ANOTHER_WAVE = 0.7  # of the spacing of the largest box's wave vectors
_QUADRUPOLAR = 0.15**2  # <P2>^2; beside a dipole that is hardly ordered, it is order of its own
_WARMER = np.linspace(1.25, 1.5, 16)  # where nothing is slow, and the waves still stand out
_NUDGE = 1e-6  # gives a direction to a spin that the closed waves leave with none


class AnyOrder(Search):
    """Its boxes hold whole periods of the ground state, or later of the strongest wave."""

    aim, first_spins, most_spins = 0.004, 3600, 200_000
    slowness = 2
    coldest = 0.02  # colder spins move too slowly to tell order from a glass
    shrinking = (0.5, 0.3)  # frustrated magnets are slower to scale

    def __init__(self, given: Model, effort: float | None) -> None:
        model = compact_cell(given, np.ones(len(given.S)), easy=None).model
        super().__init__(model, effort)
        self._given, self._law = given, _DECAYS[model.dimension]
        self.decay, self.wave_vector = self._law.at_Tc, ground_state(model).wave_vector
        self._heated = 0.0  # of a first-order transition, the kTc of boxes that start in order

    def sampler(self, system: System) -> Sampler:
        return PeakSampler(system)

    def system(self, cells: Cells) -> System:
        """An ordered box can be overheated, so at a first-order transition half starts molten."""
        order = pattern(self.model)
        closed = order._replace(waves=np.round(order.waves * cells) / cells)
        spins = closed.at(np.moveaxis(np.indices(cells), 0, -1)) + _NUDGE
        if self._heated:
            melt = spins[: len(spins) // 2]
            melt[:] = np.random.default_rng(0).normal(size=melt.shape)
        spins /= np.linalg.norm(spins, axis=-1, keepdims=True)
        start = Initial(spins[None, None], 1, "half molten" if self._heated else "ordered")
        return super().system(cells)._replace(initial=start)

    def estimate(self) -> Estimate:
        self.wave_vector = _strongest_wave(self.last.intensity)
        turns = max(np.sum(misfit(np.array(n), self.wave_vector) ** 2) for n in self.cells[1:])
        unknown = np.hypot(self._law.unknown * (1 - self.shrinking[0]), self._law.misfit * turns)
        return self.scaled(0, unknown * np.log(2))

    def stands(self, found: Estimate) -> bool:
        if self._heated:  # the two phases then exchange too seldom to settle
            return True
        middle, large = (batches[-1].values for batches in self.batches[1:])
        if _has_two_phases(self.last) or np.ptp(scaling.decay(middle, large)) > _JUMP:
            self._heated = found.kT
            self.lengthen()
            return False
        if self.model.dimension == 2 and found.noise > _LOST * self.kT:
            raise self._no_order("only gradually")
        return super().stands(found)

    def ordering(self, stages: Stages) -> Ordering:
        try:
            found, missed = self.found(stages)
            if self.model.dimension == 2 and not self._heated and self._fall() > _MOST_FALL:
                raise self._no_order("the sooner, the larger they are")
        except NotConverged as error:
            if self.batches[-1]:
                _, warmer = next(self.runs([2], self.kT * _WARMER, 1 / self.slowness))
                if change := self._change(_strongest_wave(warmer.intensity)):
                    raise NotConverged(f"no Tc can be stated, since {change}; {error}") from None
            raise
        kind = "continuous"
        text = "these boxes show no latent heat, but a weakly first-order transition would not"
        if self._heated:
            kind = "first order"
            text = "the transition is of first order: the energy jumps, and the order with it"
            unsure = [found.drift, _HYSTERESIS * (self._heated - found.kT), self.half * found.kT]
            found = found._replace(drift=float(np.linalg.norm(unsure)))
        notes = [Remark(text, "kind of transition"), *missed]
        if change := self._change(self.wave_vector):
            notes.append(Remark(change, "order changes"))
        if self.last.quadrupole[-1] > max(_QUADRUPOLAR, self.last.square[-1]):
            text = "above Tc the spins keep to an axis: that quadrupolar order ends higher up"
            notes.append(Remark(text, "quadrupolar order"))
        description = (
            "Tc was found by classical Monte Carlo, from the finite-size scaling of the peak of "
            f"the structure factor in {self.described}, with no critical exponent assumed."
        )
        return Ordering(found.kT, found.error, "mc", description, stages.seed, tuple(notes), kind)

    def _fall(self) -> float:
        """Return the share by which the apparent Tc surely falls, from one pair to the next."""
        curves = self.curves(0)
        before = scaling.root(curves, lambda logs: self.misses(logs)[:, 0])
        last = scaling.root(curves, lambda logs: self.misses(logs)[:, 1])
        return float(before.kT - last.kT - 2 * np.hypot(before.error, last.error)) / last.kT

    def _no_order(self, how: str) -> NotConverged:
        return NotConverged(
            f"no transition was found near kT = {self.kT:.3g}: {self.described} lose their order "
            f"{how}. The sheet may not order, or its anisotropy be too weak for these boxes"
        )

    def _change(self, q: Floats) -> str:
        """Return how the wave q differs from that of the ground state, or "" if it does not."""
        model, given = self.model, self._given
        shift = wave_number(model, q) - wave_number(model, ground_state(model).wave_vector)
        if abs(shift) * max(self.cells[-1]) / (2 * np.pi) < _ANOTHER_WAVE:
            return ""
        own: Floats = given.cell @ np.linalg.solve(model.cell, q)
        return (
            f"the order changes on warming: the ground state ({ground_state(given)}) gives way to "
            f"waves of about {written((own - np.round(own)).round(3))}"
        )


def _has_two_phases(run: Run) -> bool:
    """Tell whether the energies at all the run's temperatures lie in two peaks: a latent heat."""
    e1, e2, e3, e4 = np.mean([run.e1, run.e2, run.e3, run.e4], axis=1)
    variance = e2 - e1**2
    third = e3 - 3 * e1 * e2 + 2 * e1**3
    fourth = e4 - 4 * e1 * e3 + 6 * e1**2 * e2 - 3 * e1**4
    return bool(fourth / variance**2 - third**2 / variance**3 < _TWO_PEAKS)


def _strongest_wave(intensity: Floats) -> Floats:
    """Return the wave vector of the peak, between those of the box: 1/S(q) is a parabola there."""
    cells, peak = np.array(intensity.shape), np.unravel_index(intensity.argmax(), intensity.shape)
    below, above = (
        1 / intensity[*(peak + s * np.eye(3, dtype=int)).T % cells[:, None]] for s in (-1, 1)
    )
    curvature = np.where(cells > 2, below + above - 2 / intensity.max(), np.inf)
    q = (peak + (below - above) / (2 * curvature)) / cells
    return q - np.round(q)
