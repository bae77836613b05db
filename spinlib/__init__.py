"""Magnetization, spin waves, stiffness and ordering temperature of magnets of spins."""

from . import asymptotes, units
from ._micromagnetics import Micromagnetics, Temperature, curie_temperature, micromagnetics
from ._model import GroundState, Model, alloy, crystal, ferromagnet, film, from_ase, ground_state
from ._readers import read
from ._simulation import (
    Crossing,
    Run,
    Spectrum,
    Trajectory,
    binder_crossing,
    llg,
    load,
    monte_carlo,
    quantum_monte_carlo,
)
from ._theory import Equilibrium, solve

__all__ = [
    "Crossing",
    "Equilibrium",
    "GroundState",
    "Micromagnetics",
    "Model",
    "Run",
    "Spectrum",
    "Temperature",
    "Trajectory",
    "alloy",
    "asymptotes",
    "binder_crossing",
    "crystal",
    "curie_temperature",
    "ferromagnet",
    "film",
    "from_ase",
    "ground_state",
    "llg",
    "load",
    "micromagnetics",
    "monte_carlo",
    "quantum_monte_carlo",
    "read",
    "solve",
    "units",
]
