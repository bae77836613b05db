"""Simulations of a finite box: they share the model with the theory, and nothing else.

Only the results are imported here, since they need no numba. The simulators are in `sampling`,
`crossing`, `peak`, `dynamics.llg` and `quantum`.
"""

from .dynamics.spectrum import Spectrum
from .dynamics.trajectory import Trajectory
from .engine.run import Run, load

__all__ = ["Run", "Spectrum", "Trajectory", "load"]
