"""Green's-function and mean-field theory.

`solver` is the way in. Beneath it: `equilibrium` and `states` report on the solution, `curve`
finds the state at each temperature, `equations` makes
one state self-consistent, `bands` gives spin waves on the zone rule from `zone`, `orbits` reduces
the model by symmetry, and `methods` and `decoupling` hold the formulas that tell theories apart.
"""

from .equilibrium import Equilibrium
from .solver import curie_temperature, solve

__all__ = ["Equilibrium", "curie_temperature", "solve"]
