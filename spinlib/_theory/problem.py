"""From a model and the user's choices to the equations."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._errors import Unstable
from .._model import Model, ground_state
from .._model.hamiltonian import require_terms
from .._model.minima import Pitch
from .._model.parameters import bond_vectors, kinds_in
from .._model.terms import SECOND_DEGREE, Polynomial, SiteTerm
from .._remarks import Remark, Weight
from .choices import Theory
from .cold_state import Magnet, is_along, magnet_in
from .equations.decoupling import find_decoupling, rpa
from .equations.local_frames import FrameEquations
from .equations.methods import METHODS
from .equations.self_consistency import Equations, Fields
from .equations.tilt import TiltedEquations
from .magnet.orbits import Orbits, orbits_of
from .spin_waves.bands import FlatBands
from .spin_waves.many_bands import FrameBands, bands_on
from .zone import lattice
from .zone.tips import Tips, soft_points

# These are relative to the exchange energy.
RANGE = 1e100  # of kT and h, that floats can carry through
VANISHING_FIELD = 1e-60  # stands in for h = 0. Above Tc, m/h is then the susceptibility
_ROUNDING = 1e-13  # of an eigenvalue, and of a state
_FAR_ABOVE_ROUNDING = 1e-7
_RESOLVED_AT_TIPS = 1e-9  # a gap, where the waves are soft beside k = 0 too
_GROUND_STATE_GAP = 1e-12  # zero-point motion has no divergence to resolve below it

# Local frames have no guard against rounding near a soft point, so their rule stops short of it.
_FRAME_ACCURACY, _FRAME_PANELS = 1e-5, 8
_SOFT_ACCURACY = 1e-4  # the default with soft waves beside k = 0, whose rule converges slowly
_HOT = np.log([1e20])  # a p at which no term above rank 2 is left
_SHORTFALL = 3.0  # by this factor, the cautious estimate of the error may exceed the aim
# The iteration has more digits than the zone's averages, for m near Tc and finite differences.
_SPARE_DIGITS, _SPARE_DIGITS_OF_NODES = 4.3, 2
_COSTLY = 8e3  # matrix elements in one state, from which the curve is interpolated
_INTERPOLATED_DIGITS = 7  # a polynomial through a few dozen states reaches fewer


class Problem(NamedTuple):
    """One theory of one magnet in one field."""

    magnet: Magnet
    equations: Equations
    orders: bool  # whether it has a moment at some T above 0
    remarks: tuple[Remark, ...]
    exact_ions: bool = False  # whether it takes `weiss` to solve it
    panels: int = 0  # of the zone's rule


def pose(
    model: Model, field: Floats, theory: Theory, *, cold: bool = False, local: bool = False
) -> Problem:
    """Set up the equations: if `cold` for T = 0 alone, and if `local` with local frames."""
    method = METHODS[theory.method]
    magnet = magnet_in(model, tuple(field), theory._replace(decoupling="", accuracy=None), local)
    _require_sound(model, magnet, theory, cold)
    equations = _with_flat_bands(magnet, field, theory)
    orbits = equations.orbits
    if isinstance(equations, TiltedEquations) and len(orbits.S) > 1:
        return pose(model, field, theory, cold=cold, local=True)

    problem = Problem(magnet, equations, bool(orbits.dimension > 1 or field.any()), magnet.remarks)
    if method.mean_field:
        if magnet.order.frustrated:  # refuse a state that is no minimum
            _soft_points(magnet, orbits, equations.fields(equations.saturated))
        has_ions = any(issubclass(kind, SiteTerm) for kind in kinds_in(model))
        return problem._replace(exact_ions=has_ions and not theory.undecoupled)
    if isinstance(equations, FrameEquations):
        problem = _with_frame_bands(problem, equations, theory)
    else:
        problem = _with_axial_bands(problem, theory, cold)
    return problem if theory.cells else _at_its_accuracy(problem, theory.accuracy)


def _require_sound(model: Model, magnet: Magnet, theory: Theory, cold: bool) -> None:
    """Refuse what this theory cannot make of this magnet."""
    if not cold or METHODS[theory.method].mean_field:
        advice = "the Green's functions give its spin waves at T = 0; above, use Monte Carlo"
        require_terms(magnet.cell, "this theory", (*SECOND_DEGREE, Polynomial), advice)
    if magnet.order.frustrated and theory.decoupling != "rpa":
        raise ValueError(
            f"the model has {ground_state(theory.classical_twin(model))}, for which only the RPA "
            "holds: the other decouplings expand about parallel spins. Give decoupling='rpa'"
        )
    if theory.cells and len(magnet.cell.S) != len(model.S):
        raise ValueError(
            f"cells = {theory.cells} needs a model whose own cell holds its order, which repeats "
            f"only after {len(magnet.cell.S) // len(model.S)} of this one's: build it on that cell"
        )


def _with_flat_bands(magnet: Magnet, field: Floats, theory: Theory) -> Equations:
    """Return the simplest kind of equations that holds the magnet, as yet with no wave vectors."""
    method, sorting = METHODS[theory.method], (magnet.colours, tuple(magnet.axis))
    orbits = orbits_of(magnet.model, theory.cells, theory.accuracy, *sorting)
    finest = 0.0 if magnet.axial else _FRAME_ACCURACY
    with suppress(Unstable):
        by_default = orbits.dimension == 3 and not (theory.accuracy or method.mean_field)
        if by_default and not magnet.order.frustrated and lattice.bare_exchange(orbits)[1].soft:
            finest = _SOFT_ACCURACY
    if finest and orbits.digits > -np.log10(finest) and not theory.cells:
        orbits = orbits_of(magnet.model, None, finest, *sorting)
    h, h_order = field, 0.0
    if np.abs(h).max() > RANGE * orbits.scale:
        raise ValueError(f"h = {np.hypot.reduce(h):g} must be at most {RANGE * orbits.scale:g}")
    if np.abs(h).max() < VANISHING_FIELD * orbits.scale:
        h, h_order = np.zeros(3), VANISHING_FIELD * orbits.scale

    tolerance = 0.0 if method.mean_field else 10 ** -(orbits.digits + _SPARE_DIGITS)
    equations = Equations(
        orbits=orbits,
        bands=FlatBands(orbits),
        method=method,
        decoupling=find_decoupling(theory.decoupling),
        anderson_callen=not (theory.undecoupled or method.mean_field),
        signs=orbits.signs,
        h=h[None],
        h_order=np.array([[h_order]]),
        tolerance=max(tolerance, _ROUNDING),
        tilted=not is_along(h, np.vstack([magnet.axis, magnet.spins])),
    )
    if magnet.axial:
        return TiltedEquations(**vars(equations)) if equations.tilted else equations
    start, pitch = magnet.spins[np.abs(orbits.colours).astype(int) - 1], None
    if magnet.order.spiral:
        levers = bond_vectors(orbits.cell) @ np.linalg.pinv(orbits.basis @ orbits.cell.cell)
        pitch = Pitch(magnet.axis, levers)
    return FrameEquations(**vars(equations), start=start, pitch=pitch)


def _with_axial_bands(problem: Problem, theory: Theory, cold: bool) -> Problem:
    """Give the equations the spin waves of the box or of the lattice, resolved down to the gap."""
    equations, orbits = problem.equations, problem.equations.orbits
    least_gap = gap = _gap(equations, equations.saturated)
    if orbits.ranks and not equations.h.any():  # their part of the gap closes toward Tc
        least_gap = min(gap, _gap(equations, equations.bare(_HOT)))
    if theory.cells:
        rule = lattice.box_rule(orbits, problem.magnet.model, theory.cells, gapless=gap == 0)
        return problem._replace(equations=replace(equations, bands=bands_on(orbits, rule)))

    orders = problem.orders and (orbits.dimension == 3 or gap > 0 or equations.h.any())
    if cold and equations.has_zero_point and not (orders or least_gap):
        least_gap = _GROUND_STATE_GAP * orbits.scale
    panels = lattice.panels_for(orbits, least_gap)
    tips = lattice.zone_rule(orbits, panels)
    resolved = (_RESOLVED_AT_TIPS if tips.soft else lattice.RESOLVED_GAP) * orbits.scale
    if orbits.dimension < 3 and 0 < gap < resolved:
        raise ValueError(
            f"the gap {gap:g} from K and h is too small to resolve below three dimensions: "
            f"it must be 0 or at least {resolved:g}"
        )
    bands = lattice.lattice_bands(orbits, panels, equations.decoupling is rpa)
    equations = replace(equations, bands=bands, zone_error=tips.error)
    return problem._replace(equations=equations, orders=bool(orders), panels=panels)


def _gap(equations: Equations, state: Floats) -> float:
    """Return a measure of the gap over m, with the field along the axis, that is 0 if it is."""
    orbits = equations.orbits
    along, none = np.hypot.reduce(equations.h[0]) * orbits.axis[None], np.zeros((1, 1))
    fields, in_no_field = (
        replace(equations, h=h, h_order=none).upright(state) for h in (along, 0 * along)
    )
    sigma, _, local = fields.couplings
    if local.min() >= 0:
        return float(np.average(local[0], weights=orbits.sites_in * sigma[0]) / fields.m.max())
    tried = [fields, in_no_field] if np.ptp(equations.signs) else [fields]  # a flop shows later
    gap = max(equations.tilting_energies(each).min() for each in tried) / fields.m.max()
    if gap < -_ROUNDING * orbits.scale:
        raise Unstable(f"the collinear state is unstable: its spin wave at k = 0 has {gap:.3g}")
    return float(gap) if gap > _ROUNDING * orbits.scale else 0.0


def _with_frame_bands(problem: Problem, equations: FrameEquations, theory: Theory) -> Problem:
    """Give the equations the spin waves in local frames, and refuse a state that is no minimum."""
    magnet, orbits = problem.magnet, equations.orbits
    fields = equations.fields(equations.saturated)
    at_zero = equations.tilting_energies(fields)[0] / orbits.scale
    if theory.cells:
        box = lattice.box_rule(orbits, magnet.model, theory.cells, int((at_zero < _ROUNDING).sum()))
        return problem._replace(equations=replace(equations, bands=FrameBands(orbits, box)))

    gap = at_zero[0] if at_zero[0] > _ROUNDING else 0.0
    resolved = gap * orbits.scale if orbits.dimension == 3 else 0.0
    panels = min(lattice.panels_for(orbits, resolved), _FRAME_PANELS)
    tips = lattice.frames_rule(orbits, panels, fields.waves, _soft_points(magnet, orbits, fields))
    gap = tips.gap / orbits.scale
    bands, moving = FrameBands(orbits, tips.rule()), tips if magnet.order.spiral else None
    equations = replace(equations, bands=bands, zone_error=tips.error, tips=moving)
    orders = problem.orders and (orbits.dimension == 3 or gap > _FAR_ABOVE_ROUNDING)
    return problem._replace(equations=equations, orders=bool(orders), panels=panels)


def _soft_points(magnet: Magnet, orbits: Orbits, fields: Fields) -> Tips:
    assert fields.twist is not None
    return soft_points(orbits, fields.waves.matrix(orbits), magnet.order.spiral, fields.twist[0])


def _at_its_accuracy(problem: Problem, accuracy: float | None) -> Problem:
    """Let a costly curve be interpolated, and remark on an accuracy that was not reached."""
    equations, orbits = problem.equations, problem.equations.orbits
    one_band = len(orbits.site_orbit) == 1 and not problem.magnet.order.frustrated
    costly = equations.bands.size > _COSTLY and not one_band
    if costly and orbits.digits < _INTERPOLATED_DIGITS and not equations.h.any():
        tolerance = 10 ** -(orbits.digits + _SPARE_DIGITS_OF_NODES)
        allowed = 10 ** -(orbits.digits + 0.5)
        equations = replace(equations, tolerance=tolerance, allowed_error=allowed)
    if accuracy is not None and equations.zone_error > _SHORTFALL * 10**-orbits.digits:
        text = (
            f"the Brillouin-zone average converged only to about {equations.zone_error:.1g}, short "
            f"of accuracy = {accuracy:g}"
        )
        remark = Remark(text, "zone-accuracy", Weight.WARNING)
        problem = problem._replace(remarks=(*problem.remarks, remark))
    return problem._replace(equations=equations)
