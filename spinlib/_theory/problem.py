"""From a model and the user's choices to the equations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Floats
from .._errors import Unstable
from .._model import Model
from .._model.hamiltonian import require_terms
from .._model.parameters import kinds_in
from .._model.single_spin import without_constants
from .._model.terms import SECOND_DEGREE, Cubic, SiteTerm
from .._remarks import Remark, Weight
from .choices import Theory
from .equations.canted import CantedBands, CantedEquations
from .equations.decoupling import find_decoupling, rpa
from .equations.methods import METHODS
from .equations.self_consistency import Equations
from .equations.tilt import TiltedEquations
from .magnet.cubic import Curvature
from .magnet.orbits import orbits_of
from .magnet.rotated import RotatedMagnet, rotated_magnet
from .spin_waves.bands import FlatBands
from .spin_waves.many_bands import bands_on
from .zone.box import box_rule
from .zone.lattice import RESOLVED_GAP, lattice_bands, panels_for, zone_rule

# These are relative to the exchange energy.
RANGE = 1e100  # of kT and h, that floats can carry through
VANISHING_FIELD = 1e-60  # stands in for h = 0. Above Tc, m/h is then the susceptibility
_ROUNDING = 1e-13  # of an eigenvalue, and of a state
_FAR_ABOVE_ROUNDING = 1e-7
_GROUND_STATE_GAP = 1e-12  # zero-point motion has no divergence to resolve below it

_TURNING_NOISE = 1e-15  # of the field, in a component that is 0
# Canted spins have no guard against rounding near k = 0, so their rule stops short of it.
_CANTED_ACCURACY, _CANTED_PANELS = 1e-5, 8
_SHORTFALL = 3.0  # by this factor, the cautious estimate of the error may exceed the aim
# The iteration has more digits than the zone's averages, for m near Tc and finite differences.
_SPARE_DIGITS, _SPARE_DIGITS_OF_NODES = 4.3, 2
_COSTLY = 8e3  # matrix elements in one state, from which the curve is interpolated
_INTERPOLATED_DIGITS = 7  # a polynomial through a few dozen states reaches fewer


class Problem(NamedTuple):
    """One theory of one magnet in one field."""

    magnet: RotatedMagnet
    equations: Equations
    orders: bool  # whether it has a moment at some T above 0
    remarks: tuple[Remark, ...]
    #: Over the exchange energy, at T = 0. It is infinite where the order does not rest on one.
    gap: float = np.inf
    allowed_error: float = 0.0  # of an interpolated state; at 0 nothing is interpolated
    exact_ions: bool = False  # whether it takes `weiss` to solve it
    panels: int = 0  # of the zone's rule, if the curve is interpolated


def require_held(model: Model) -> None:
    """Refuse the kinds of term of which the theory holds no part."""
    require_terms(model, "the theory", (*SECOND_DEGREE, Cubic), advice="use Monte Carlo")


def pose(model: Model, field: Floats, theory: Theory, ground_only: bool = False) -> Problem:
    """Check the input and set up the equations; with `ground_only`, for T = 0 alone."""
    method = METHODS[theory.method]
    model = theory.as_felt(model)
    has_ions = any(issubclass(kind, SiteTerm) for kind in kinds_in(model))
    if method.quantum:
        model = without_constants(model, lowest_rank=4 if theory.undecoupled else 2)
    require_held(model)
    magnet = rotated_magnet(model, tuple(field), method.mean_field)
    cells = None if theory.cells is None else _magnetic_box(model, magnet, theory.cells)

    equations = _with_flat_bands(magnet, field, theory, cells)
    orbits, canted = equations.orbits, isinstance(equations, CantedEquations)
    gap = _ground_state_gap(equations)
    protected = gap > 0 or method.mean_field or cells is not None
    orders = orbits.dimension == 3 or (orbits.dimension == 2 and protected) or equations.h.any()
    problem = Problem(magnet, equations, bool(orders), magnet.remarks)
    if method.mean_field:
        return problem._replace(exact_ions=has_ions and not theory.undecoupled)

    problem = problem._replace(gap=_supporting_gap(equations, gap))
    least_gap = gap
    if orbits.K_cubic.any() and not equations.h.any():  # its part of the gap closes toward Tc
        least_gap = min(gap, _ground_state_gap(replace(equations, cubic=Curvature())))
    if cells is not None:
        rule = box_rule(orbits, magnet.rotated, cells, gapless=gap == 0)
        gapped = least_gap > _FAR_ABOVE_ROUNDING * orbits.scale
        bands = CantedBands(orbits, rule) if canted else bands_on(orbits, rule, gapped)
        return problem._replace(equations=replace(equations, bands=bands))

    if orbits.dimension < 3 and 0 < gap < RESOLVED_GAP * orbits.scale:
        raise ValueError(
            f"the gap {gap:g} from K and h is too small to resolve below three dimensions: "
            f"it must be 0 or at least {RESOLVED_GAP * orbits.scale:g}"
        )
    turns_freely = canted and gap <= _FAR_ABOVE_ROUNDING * orbits.scale
    if orbits.dimension < 3 and turns_freely:
        problem = problem._replace(orders=False)
    if ground_only and not least_gap:
        least_gap = _GROUND_STATE_GAP * orbits.scale
    return _on_the_lattice(problem, least_gap, theory.accuracy)


def _with_flat_bands(
    magnet: RotatedMagnet, field: Floats, theory: Theory, cells: tuple[int, int, int] | None
) -> Equations:
    """Return the simplest kind of equations that holds the magnet, as yet with no wave vectors."""
    signs = tuple(magnet.signs) if magnet.antiparallel else None
    orbits = orbits_of(magnet.rotated, cells, theory.accuracy, signs)
    h, h_order = magnet.frame @ field, 0.0
    h[np.abs(h) < _TURNING_NOISE * np.abs(h).max()] = 0
    if np.abs(h).max() > RANGE * orbits.scale:
        raise ValueError(f"h = {np.hypot.reduce(h):g} must be at most {RANGE * orbits.scale:g}")
    if np.abs(h).max() < VANISHING_FIELD * orbits.scale:
        h, h_order = np.zeros(3), VANISHING_FIELD * orbits.scale

    kind = TiltedEquations if h[:2].any() else Equations
    alike = len(orbits.S) == 1 and orbits.K[0] > 0 and not (orbits.P.any() or orbits.chiral)
    if magnet.biaxial or (h[:2].any() and not alike):
        kind = CantedEquations
        if orbits.chiral:
            raise ValueError(
                f"h = {field.tolist()} tilts the spins away from their Dzyaloshinskii-Moriya "
                "vectors, which the theory cannot follow: use a field along the axis, or Monte "
                "Carlo"
            )
        if orbits.digits > -np.log10(_CANTED_ACCURACY) and cells is None:
            orbits = orbits_of(magnet.rotated, cells, _CANTED_ACCURACY, signs)

    method = METHODS[theory.method]
    tolerance = 0.0 if method.mean_field else 10 ** -(orbits.digits + _SPARE_DIGITS)
    return kind(
        orbits=orbits,
        bands=FlatBands(orbits),
        method=method,
        decoupling=find_decoupling(theory.decoupling),
        anderson_callen=not (theory.undecoupled or method.mean_field),
        signs=orbits.signs,
        h=h[None],
        h_order=np.array([[h_order]]),
        tolerance=max(tolerance, _ROUNDING),
        cubic=magnet.cubic,
    )


def _on_the_lattice(problem: Problem, gap: float, accuracy: float | None) -> Problem:
    """Give the equations the spin waves of the infinite lattice, resolved down to this gap."""
    equations, orbits = problem.equations, problem.equations.orbits
    panels = panels_for(orbits, gap)
    if isinstance(equations, CantedEquations):
        rule, error = zone_rule(orbits, min(panels, _CANTED_PANELS))
        equations = replace(equations, bands=CantedBands(orbits, rule), zone_error=error)
    else:
        error = zone_rule(orbits, panels)[1]
        gapped = gap > _FAR_ABOVE_ROUNDING * orbits.scale
        bands = lattice_bands(orbits, panels, equations.decoupling is rpa, gapped)
        equations = replace(equations, bands=bands, zone_error=error)

    costly = len(orbits.site_orbit) > 1 and equations.bands.size > _COSTLY
    if costly and orbits.digits < _INTERPOLATED_DIGITS and not equations.h.any():
        problem = problem._replace(allowed_error=10 ** -(orbits.digits + 0.5), panels=panels)
        equations = replace(equations, tolerance=10 ** -(orbits.digits + _SPARE_DIGITS_OF_NODES))
    if accuracy is not None and error > _SHORTFALL * 10**-orbits.digits:
        text = (
            f"the Brillouin-zone average converged only to about {error:.1g}, short of "
            f"accuracy = {accuracy:g}"
        )
        remark = Remark(text, "zone-accuracy", Weight.WARNING)
        problem = problem._replace(remarks=(*problem.remarks, remark))
    return problem._replace(equations=equations)


def _magnetic_box(model: Model, magnet: RotatedMagnet, cells: object) -> tuple[int, int, int]:
    """Return the user's box, whose cell must be that of the order."""
    box = _checks.box(cells)
    if len(magnet.cell.signs) != len(model.S):
        raise ValueError(
            f"cells = {cells} needs a model whose own cell holds its order, and this one's is "
            "doubled: build it on the larger cell"
        )
    return box


def _supporting_gap(equations: Equations, gap: float) -> float:
    """Return `Problem.gap`. Spins that precess on ellipses have the geometric mean of two."""
    if equations.orbits.dimension == 3:
        return np.inf
    if gap and isinstance(equations, CantedEquations):
        gap = np.sqrt(gap * _tilting_energies(equations)[1])
    return gap / equations.orbits.scale


def _tilting_energies(equations: Equations) -> Floats:
    return equations.tilting_energies(equations.fields(equations.saturated))


def _ground_state_gap(equations: Equations) -> float:
    """Return a measure of the gap at T = 0 that is 0 only if there is none."""
    orbits = equations.orbits
    in_no_field = replace(equations, h=np.zeros((1, 3)), h_order=np.zeros((1, 1)))
    along_z = replace(in_no_field, h=np.array([[0, 0, np.hypot.reduce(equations.h[0])]]))
    sigma, _, local = along_z.upright(equations.saturated).couplings
    if local.min() >= 0 and not isinstance(equations, CantedEquations):
        return float(np.average(local[0], weights=orbits.sites_in * sigma[0]))
    if equations.method.mean_field:
        return 0.0
    gap = _tilting_energies(equations)[0]
    if np.ptp(equations.signs) and not equations.tilted:  # a spin flop is told from solved states
        gap = max(gap, _tilting_energies(in_no_field)[0])
    if gap < -_ROUNDING * orbits.scale:
        raise Unstable(
            f"the collinear state is unstable, with a spin wave of energy {gap:.3g} at k = 0: the "
            "sites' easy axes and planes compete. Use a stronger field along z, or Monte Carlo"
        )
    return float(gap) if gap > _ROUNDING * orbits.scale else 0.0
