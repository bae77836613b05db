"""VAMPIRE's temperature rescaling, by which classical spins imitate a measured m(T).

Below T0 the spins are simulated at T0 (T/T0)^alpha: Evans, Atxitia and Chantrell, Phys. Rev. B 91,
144425 (2015).
"""

from functools import partial

import numpy as np

from .. import units
from .._checks import Floats
from .._remarks import Remark
from .solution import Ordering, PerCell, Solution


def simulated_kT(kT: Floats | float, exponent: float, kT0: float) -> Floats:
    """Return the kT at which the spins are simulated. With 1/exponent this is its own inverse."""
    return np.where(kT < kT0, kT0 * (kT / kT0) ** exponent, kT)


def rescaled_ordering(found: Ordering, exponent: float, kT0: float) -> Ordering:
    """Return the real temperature at which the simulated spins order."""
    kT, error = float(simulated_kT(found.kT, 1 / exponent, kT0)), found.error
    if error:
        ends = simulated_kT(np.array([found.kT - error, found.kT + error]), 1 / exponent, kT0)
        error = float(np.ptp(ends)) / 2
    how = f"with the exponent {exponent:g} below {kT0 / units.kelvin:g} K"
    return found._replace(
        kT=kT,
        error=error,
        description=f"{found.description.removesuffix('.')}; temperatures were rescaled {how}.",
        notes=(
            *found.notes,
            Remark(f"temperatures are rescaled as the model asks, {how}", "rescaled T"),
        ),
    )


def rescaled_solution(solution: Solution, exponent: float, kT0: float) -> Solution:
    """Return the solution as a function of the real temperature."""
    own = Ordering(solution.kTc, solution.kTc_error, solution.method, solution.description)
    real = rescaled_ordering(own, exponent, kT0)
    return solution._replace(
        kTc=real.kT,
        kTc_error=real.error,
        at=partial(_at, solution, real.kT, exponent, kT0),
        moments=None,
        description=real.description,
        notes=solution.notes + real.notes,
    )


def _at(
    solution: Solution, kTc: float, exponent: float, kT0: float, kT: Floats
) -> tuple[PerCell, PerCell | None]:
    at_Tc = np.isclose(kT, kTc, 1e-12, 0)  # rounding must not bring Tc itself below the solution's
    return solution.at(np.where(at_Tc, solution.kTc, simulated_kT(kT, exponent, kT0)))
