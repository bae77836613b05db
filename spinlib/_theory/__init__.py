"""Green's-function and mean-field theory.

`solver` is the way in. `magnet` says what the theory keeps of a model, and `problem` sets up its
`equations` (or `canted` ones), which make one state self-consistent. `curve` and `branches` find
the state at each temperature, and `equilibrium` reports on it through `states`, `susceptibility`
and `paths`. `bands` gives spin waves on the rule from `zone`, `orbits` reduces a model by symmetry,
and `methods` and `decoupling` hold the formulas that tell theories apart. `cubic` puts cubic
anisotropy in the gap, and `left_out` judges the terms that the theory lacks. `weiss` is mean-field
theory with the exact ions of `single_ion`. `folds` refuses a Tc that the order outlives, and
`ranges` follows Tc as the far bonds are cut.
"""

from .choices import Choices
from .equations.decoupling import DECOUPLINGS
from .equations.methods import METHODS
from .results.equilibrium import Equilibrium
from .solver import solve

__all__ = ["DECOUPLINGS", "METHODS", "Choices", "Equilibrium", "solve"]
