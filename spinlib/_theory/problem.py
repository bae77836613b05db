"""From a model and the user's choices to the equations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _checks
from .._checks import Floats
from .._model import Model
from .choices import Choices
from .equations.canted import CantedBands, CantedEquations
from .equations.decoupling import find_decoupling, rpa
from .equations.methods import METHODS
from .equations.self_consistency import Equations
from .following.curve import VANISHING_FIELD, Curve
from .magnet.cubic import Curvature
from .magnet.rotated import Magnet, magnet_of
from .spin_waves.bands import Bands, FlatBands, bands_on
from .zone import rules as zone

RANGE = 1e100  # of kT and h, relative to the exchange energy, that floats can carry through
_ROUNDING = 1e-13  # of an eigenvalue, relative to the exchange energy
_FAR_ABOVE_ROUNDING = 1e-7
# Canted spins have no guard against rounding near k = 0, so their rule stops short of it.
_CANTED_ACCURACY, _CANTED_PANELS = 1e-5, 8
_SHORTFALL = 3.0  # by this factor, the cautious estimate of the error may exceed the aim
_COSTLY = 8e3  # matrix elements in one state, from which the curve is interpolated


class Problem(NamedTuple):
    """One theory of one magnet in one field."""

    magnet: Magnet
    equations: Equations
    orders: bool  # whether it has a moment at some T above 0
    allowed_error: float = 0.0  # see `Curve`
    #: Over the exchange energy, at T = 0. It is infinite where the order does not rest on one.
    gap: float = np.inf
    exact_ions: bool = False  # whether it takes `weiss` to solve it

    def curve(self, **changes: object) -> Curve:
        """Return a curve with no state on it yet."""
        return Curve(replace(self.equations, **changes), self.allowed_error)  # type: ignore[arg-type]


def pose(model: Model, field: Floats, choices: Choices, ground_only: bool = False) -> Problem:
    """Check the input and set up the equations; with `ground_only`, for T = 0 alone."""
    theory = choices.resolved(model)
    method, accuracy = METHODS[theory.method], theory.accuracy
    decoupling = find_decoupling(theory.decoupling)
    undecoupled = theory.anisotropy == "undecoupled"
    anderson_callen = not (undecoupled or method.mean_field)
    model = theory.as_felt(model)
    has_ions = bool(model.K.any() or model.K_tensor.any() or model.K_cubic.any())
    if method.quantum:
        model = without_constants(model, quadratic=not undecoupled)

    magnet = magnet_of(model, tuple(field), method.mean_field)
    cells = None if choices.cells is None else _magnetic_box(model, magnet, choices.cells)
    h = magnet.frame @ field
    h[np.abs(h) < 1e-15 * np.abs(h).max()] = 0
    signs = tuple(magnet.signs) if magnet.antiparallel else None
    orbits = zone.reduce(magnet.twin, cells, accuracy, signs)
    if np.abs(h).max() > RANGE * orbits.scale:
        raise ValueError(f"h = {np.hypot.reduce(h):g} must be at most {RANGE * orbits.scale:g}")
    h = np.append(h, 0.0)
    if np.abs(h).max() < VANISHING_FIELD * orbits.scale:
        h = np.array([0, 0, 0, VANISHING_FIELD * orbits.scale])
    alike = len(orbits.S) == 1 and orbits.K[0] > 0 and not (orbits.P.any() or orbits.chiral)
    canted = magnet.biaxial or (h[:2].any() and not alike)
    if canted and orbits.chiral:
        raise ValueError(
            f"h = {field.tolist()} tilts the spins away from their Dzyaloshinskii-Moriya vectors, "
            "which the theory cannot follow: use a field along the axis, or Monte Carlo"
        )
    if canted and orbits.digits > -np.log10(_CANTED_ACCURACY) and cells is None:
        orbits = zone.reduce(magnet.twin, cells, _CANTED_ACCURACY, signs)

    tolerance = 1e-13 if method.mean_field else max(10 ** -(orbits.digits + 4.3), 1e-13)
    equations = (CantedEquations if canted else Equations)(
        orbits,
        FlatBands(orbits),
        method,
        decoupling,
        anderson_callen,
        orbits.signs,
        h[None],
        tolerance,
        magnet.cubic,
    )
    gap = _ground_state_gap(equations)
    protected = gap > 0 or method.mean_field or cells is not None
    orders = orbits.dimension == 3 or (orbits.dimension == 2 and protected)
    orders |= bool(h[:3].any())
    if method.mean_field:
        return Problem(magnet, equations, orders, exact_ions=has_ions and not undecoupled)

    support = _support(equations, gap)
    if orbits.K_cubic.any() and not h[:3].any():  # its part of the gap closes toward Tc
        gap_at_Tc = _ground_state_gap(replace(equations, cubic=Curvature()))
    else:
        gap_at_Tc = gap
    bands: Bands
    gapped = min(gap, gap_at_Tc) > _FAR_ABOVE_ROUNDING * orbits.scale
    if cells is not None:
        rule = zone.box_rule(orbits, magnet.twin, cells, gapless=gap == 0)
        bands = CantedBands(orbits, rule) if canted else bands_on(orbits, rule, gapped)
        return Problem(magnet, replace(equations, bands=bands), orders, gap=support)
    if orbits.dimension < 3 and 0 < gap < zone.RESOLVED_GAP * orbits.scale:
        raise ValueError(
            f"the gap {gap:g} from K and h is too small to resolve below three dimensions: "
            f"it must be 0 or at least {zone.RESOLVED_GAP * orbits.scale:g}"
        )
    panels = zone.panels_for(orbits, min(gap, gap_at_Tc) or ground_only * 1e-12 * orbits.scale)
    rule, zone_error = zone.zone_rule(orbits, min(panels, _CANTED_PANELS) if canted else panels)
    if canted:
        bands = CantedBands(orbits, rule)
        if orbits.dimension < 3 and gap <= _FAR_ABOVE_ROUNDING * orbits.scale:
            orders = False
    else:
        bands = zone.lattice_bands(orbits, panels, decoupling is rpa, gapped)
    allowed_error = 0.0
    costly = len(orbits.site_orbit) > 1 and bands.size > _COSTLY
    if costly and orbits.digits < 7 and not h[:3].any():
        allowed_error, tolerance = 10 ** -(orbits.digits + 0.5), 10 ** -(orbits.digits + 2)
    if accuracy is not None and zone_error > _SHORTFALL * 10**-orbits.digits:
        remark = (
            f"the Brillouin-zone average converged only to about {zone_error:.1g}, short of "
            f"accuracy = {accuracy:g}"
        )
        magnet = magnet._replace(remarks=(*magnet.remarks, remark))
    equations = replace(equations, bands=bands, tolerance=tolerance, zone_error=zone_error)
    return Problem(magnet, equations, orders, allowed_error, support)


def without_constants(model: Model, quadratic: bool) -> Model:
    """Drop the terms that are constants: cubic ones below S = 2, and `quadratic` for S = 1/2."""
    if model.K_cubic[model.S < 1.75].any():
        model = model.replace(K_cubic=model.K_cubic * (model.S > 1.75))
    if quadratic and (model.S < 0.75).any():
        above_half = model.S > 0.75
        model = model.replace(
            K=model.K * above_half, K_tensor=model.K_tensor * above_half[:, None, None]
        )
    return model


def _magnetic_box(model: Model, magnet: Magnet, cells: object) -> tuple[int, int, int]:
    """Return the user's box in cells of the twin."""
    box = _checks.box(cells)
    if len(magnet.cell.signs) == len(model.S):
        return box
    raise ValueError(
        f"cells = {cells} needs a model whose own cell holds its order, and this one's is doubled: "
        "build it on the larger cell"
    )


def lowest_stiffness(equations: Equations, state: Floats) -> float:
    """Return the least energy of a uniform tilt of one state; below 0 it is unstable."""
    return float(_stiffnesses(equations, state)[0])


def _stiffnesses(equations: Equations, state: Floats) -> Floats:
    cell = equations.orbits.own_cell
    matrix = equations.matrices(equations.fields(state), 0, cell, np.zeros((1, 3)))[0]
    return np.linalg.eigvalsh(matrix)


def _support(equations: Equations, gap: float) -> float:
    """Return `Problem.gap`. Spins that precess on ellipses have the geometric mean of two."""
    if equations.orbits.dimension == 3:
        return np.inf
    if gap and isinstance(equations, CantedEquations):
        gap = np.sqrt(gap * _stiffnesses(equations, equations.bare(np.array([-np.inf])))[1])
    return gap / equations.orbits.scale


def _ground_state_gap(equations: Equations) -> float:
    """Return a measure of the gap at T = 0 that is 0 only if there is none."""
    orbits, ground = equations.orbits, equations.bare(np.array([-np.inf]))
    h = np.hypot.reduce(equations.h[0, :3])
    canted = isinstance(equations, CantedEquations)
    upright = replace(equations, h=np.array([[0, 0, h, 0.0]]))
    sigma, _, local = upright.upright(ground).couplings
    if not canted and local.min() >= 0:
        return float(np.average(local[0], weights=orbits.sites_in * sigma[0]))
    if equations.method.mean_field:
        return 0.0
    gap = lowest_stiffness(equations, ground)
    if np.ptp(equations.signs) and not equations.tilted:  # a spin flop is told from solved states
        gap = max(gap, lowest_stiffness(replace(equations, h=0 * equations.h), ground))
    if gap < -_ROUNDING * orbits.scale:
        raise ValueError(
            f"the collinear state is unstable, with a spin wave of energy {gap:.3g} at k = 0: the "
            "sites' easy axes and planes compete. Use a stronger field along z, or Monte Carlo"
        )
    return gap if gap > _ROUNDING * orbits.scale else 0.0
