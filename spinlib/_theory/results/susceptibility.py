"""The response of solved states to a small further field."""

from dataclasses import replace

import numpy as np

from ..._checks import Floats
from ..._model.magnons import exchange_matrix
from ..._model.order import is_compensated
from ..._progress import counting
from ..equations.self_consistency import Equations
from ..following.branches import Branch
from ..following.fixed_point import CurvePoints, converge
from ..zone.lattice import RESOLVED_GAP
from .states import TINY_GAP, CurveStates, States, toward
from .weiss_states import WeissStates

_STEP = 5e-4  # of finite differences, relative: second-order ones are then good to about 1e-6
_SLACK = 10  # on an interpolated curve, their error may be this many times the curve's
_SIGNAL_DIGITS = 1e-4  # elsewhere, the share of a difference that the iteration may get wrong
_TIGHTEST = 1e-15  # tolerance
_PINNING = 1e-8  # of the exchange field: a gap for an antiferromagnet, too small to change chi
_ROUNDING = 1e-12  # of the exchange field, in a gap
_, _Y, _Z = np.eye(3)


@counting("susceptibility")
def along(states: States) -> Floats:
    """Return dm/dh along the magnetization, or along the axis of an antiferromagnet."""
    if isinstance(states, WeissStates):
        return states.susceptibility(across=False)
    assert isinstance(states, CurveStates)
    field_scale = _field_scale(states)
    diverges = _unresolved(states, field_scale)
    chi = np.where(diverges, np.inf, 0.0)
    for t in np.flatnonzero(states.disordered).tolist():
        chi[t] = _linear(states, t, along_z=True)
    chi[states.kT == 0] = 0
    rows = ~diverges & ~states.disordered
    if not states.equations.tilted:
        rows &= ~states.branch.cold  # spins along the field are saturated
    chi[rows] = _response(states, rows, _direction(states)[rows], field_scale[rows])
    return chi


def across(states: States) -> Floats:
    """Return dm/dh across that direction: toward the easy axis, or else the hardest way."""
    if isinstance(states, WeissStates):
        return states.susceptibility(across=True)
    assert isinstance(states, CurveStates)
    if not states.equations.tilted:
        chi = np.array([_linear(states, t, along_z=False) for t in range(len(states.kT))])
        turns_freely = not (states.unbiased.couplings.local.any() or states.canted)
        if turns_freely:
            chi[chi * RESOLVED_GAP * states.orbits.scale > 1] = np.inf
        return chi
    sideways = toward(_Y if states.magnet.easy_plane else _Z, _direction(states))
    field_scale = _field_scale(states)
    rows = ~_unresolved(states, field_scale)
    chi = np.full(len(rows), np.inf)
    chi[rows] = _response(states, rows, sideways[rows], field_scale[rows])
    return chi


def _unresolved(states: States, field_scale: Floats) -> np.ndarray:
    m = states.solved.m @ states.moment_shares
    return field_scale < RESOLVED_GAP * states.orbits.scale * m


def _compensated(states: States) -> bool:
    """Whether this is an antiferromagnet in no field."""
    equations = states.equations
    return is_compensated(states.moment_shares, equations.signs) and not equations.h.any()


def _direction(states: States) -> Floats:
    if not states.equations.tilted:
        return np.tile(_Z, (len(states.kT), 1))
    net = states.moment(states.solved, states.equations.signs)
    return net / np.linalg.norm(net, axis=1, keepdims=True)


def _field_scale(states: States) -> Floats:
    """The change of field over which the spectrum changes wholly."""
    mean_field = states.method.mean_field
    if states.equations.tilted and not (mean_field or states.canted):
        return states.solved.couplings.local[:, 0]
    exchange = states.orbits.scale * states.solved.m.max(axis=1)
    if _compensated(states):
        return np.maximum(states.gap, np.sqrt(_PINNING) * exchange)
    if mean_field or not (states.canted or states.antiparallel):
        return states.gap
    gap = np.where(states.gap > _ROUNDING * exchange, states.gap, 0.0)
    if not states.canted:
        return gap
    softest = [states.equations.tilting_energies(states.unbiased, t)[0] for t in range(len(gap))]
    return np.minimum(gap, softest)


def _linear(states: CurveStates, t: int, along_z: bool) -> float:
    """Return the response along y of spins that lie along z, or that of a paramagnet along z.

    It needs no new solution, since to first order such a field changes no length.
    """
    orbits, equations = states.orbits, states.equations
    fields = equations.upright(states.branch.points.state[t : t + 1])
    sigma, J, local = fields.couplings
    J = J.real
    anisotropic = equations.reversal * (2 - fields.Q.real)
    if along_z:
        J, local = J + orbits.P * anisotropic, equations.zeeman_energy
    elif states.canted:  # y is harder than the mean of x and y
        J_split = orbits.J_split * anisotropic
        K_split = orbits.K_split * fields.anisotropy_factor + equations.cubic.split * fields.cubic
        J = J - J_split
        local = local + 2 * K_split * sigma + orbits.neighbour_sum(J_split, sigma)

    cell, site = orbits.cell, orbits.site_orbit
    spins, local = sigma[0, site] * cell.concentration, local[0, site]
    push = (equations.signs * orbits.zeeman)[site]
    exchange = exchange_matrix(cell, np.zeros((1, 3)), spins, orbits.on_each_bond(J[0]))[0].real
    energies, modes = np.linalg.eigh(exchange + np.diag(local))
    drives = (push * np.sqrt(spins) @ modes) ** 2
    if np.abs(local).max() < TINY_GAP * orbits.scale * fields.m.max() or len(site) == 1:
        # All spins turn as one, at a cost that rounding would hide.
        drives[0] = 0.0 if _compensated(states) else (push @ spins) ** 2
        energies[0] = local @ spins
    saturation = np.abs(push) * cell.concentration @ cell.S
    return float((drives / energies).sum() / saturation)


def _response(
    states: CurveStates, rows: np.ndarray, direction: Floats, field_scale: Floats
) -> Floats:
    """Return dm/dh at fixed T, with both m and h taken along `direction`.

    The equations give kT and m at fixed p, so a move in p undoes the field's effect on kT.
    """
    if not rows.any():
        return np.empty(0)
    curve, points = states.branch.curve, states.branch.points.take(rows)
    chart = next((chart for chart in curve.charts() if chart.covers(points.p)), None)
    if chart and len(chart.known.p) < len(points.p):
        # The change at fixed p, in a field of the size of the gap, is smooth along the curve.
        none = np.zeros(len(chart.known.p), dtype=bool)
        branch = Branch(curve, chart.known, np.exp(chart.known.log_kT), none, none)
        nodes = CurveStates(states.magnet, branch)
        gaps = _field_scale(nodes)
        changes = _at_fixed_density(nodes, chart.known, _direction(nodes), gaps) * gaps
        dm_dh, dT_dh = chart.between(points.p, changes.T).T / field_scale
        beside = [chart.at(points.p + step)[0] for step in (_STEP, -_STEP)]
    else:
        dm_dh, dT_dh = _at_fixed_density(states, points, direction, field_scale)
        tight = replace(curve.equations, tolerance=max(curve.equations.tolerance / 10, _TIGHTEST))
        steps = _relative_step(states), -_relative_step(states)
        beside = [converge(tight, curve.guess(points.p + step))[0] for step in steps]
    up, down = (_measure(states, curve.equations, each, direction) for each in beside)
    dm, dT = up - down
    return dm_dh - dT_dh * dm / dT


def _relative_step(states: CurveStates) -> float:
    allowed_error = states.branch.curve.allowed_error
    return np.sqrt(_SLACK * allowed_error) if allowed_error else _STEP


def _measure(
    states: States, equations: Equations, points: CurvePoints, direction: Floats
) -> Floats:
    """Return m along the direction, and ln kT."""
    net = states.moment(equations.fields(points.state), equations.signs)
    return np.array([np.vecdot(net, direction), points.log_kT])


def _tolerance(states: CurveStates, gap_over_exchange: float) -> float:
    """Return the tolerance that resolves what one step in the field does to a state."""
    # A ferromagnet's density changes as the root of its gap, and an antiferromagnet's linearly.
    signal = gap_over_exchange if _compensated(states) else np.sqrt(gap_over_exchange)
    signal *= _relative_step(states)
    if allowed_error := states.branch.curve.allowed_error:
        tolerance = _SLACK * allowed_error * signal
    else:
        tolerance = min(states.equations.tolerance / 10, _SIGNAL_DIGITS * signal)
    return max(tolerance, _TIGHTEST)


def _at_fixed_density(
    states: CurveStates, points: CurvePoints, direction: Floats, field_scale: Floats
) -> Floats:
    """Return the derivatives of m and ln kT by the field, at fixed p."""
    equations = states.equations
    exchange = states.orbits.scale * equations.fields(points.state).m.max(axis=1)
    tolerance = _tolerance(states, (field_scale / exchange).min())
    step = _relative_step(states) * field_scale / states.orbits.zeeman.max()
    if states.method.mean_field and equations.tilted:
        step = np.minimum(step, _relative_step(states) * np.linalg.norm(equations.h))
    pinning = _PINNING if _compensated(states) else 0.0
    h_order = equations.h_order + pinning * exchange[:, None]
    guess = states.branch.curve.guess(points.p) if states.branch.cold.any() else points

    def solved(steps: int, guess: CurvePoints) -> tuple[CurvePoints, Floats]:
        h = equations.h + steps * step[:, None] * direction
        moved = replace(equations, h=h, h_order=h_order, tolerance=tolerance)
        found, _ = converge(moved, guess)
        return found, _measure(states, moved, found, direction)

    first, forward = solved(1, guess)
    if equations.tilted:  # the field only moves away from the hard axis, where the tilt would jump
        here, farther = solved(0, guess)[1], solved(2, guess)[1]
        return (4 * forward - 3 * here - farther) / (2 * step)
    backward = solved(-1, first._replace(state=2 * guess.state - first.state))[1]
    return (forward - backward) / (2 * step)
