"""The response of solved states to a small further field."""

from dataclasses import replace

import numpy as np

from ..._checks import Floats
from ..._model.stability import exchange_matrix
from ..._progress import counting
from ..equations.self_consistency import Equations
from ..equations.weiss import WeissStates
from ..following.interpolation import Points
from ..spin_waves.bands import on_each_bond
from ..zone.rules import RESOLVED_GAP
from .states import TINY_GAP, States

_STEP = 5e-4  # of finite differences, relative: second-order ones are then good to about 1e-6
_SLACK = 10  # on an interpolated curve, their error may be this many times the curve's
_PINNING = 1e-8  # of the exchange field: a gap for an antiferromagnet, too small to change chi
_, _Y, _Z = np.eye(3)


@counting("susceptibility")
def along(states: States) -> Floats:
    """Return dm/dh along the magnetization, or along the axis of an antiferromagnet."""
    if isinstance(states, WeissStates):
        return states.susceptibility(across=False)
    m, field_scale = states.solved.m @ states.moment_shares, _field_scale(states)
    diverges = field_scale < RESOLVED_GAP * states.orbits.scale * m
    chi = np.where(diverges, np.inf, 0.0)
    for t in np.flatnonzero(states.disordered).tolist():
        chi[t] = _linear(states, t, axis=2)
    chi[states.kT == 0] = 0
    rows = ~diverges & ~states.disordered & (~states.cold | states.equations.tilted)
    chi[rows] = _response(states, rows, _direction(states)[rows], field_scale[rows])
    return chi


def across(states: States) -> Floats:
    """Return dm/dh across that direction: toward the easy axis, or else the hardest way."""
    if isinstance(states, WeissStates):
        return states.susceptibility(across=True)
    m = states.solved.m @ states.moment_shares
    if not states.equations.tilted:
        chi = np.array([_linear(states, t, axis=1) for t in range(len(m))])
        return np.where((chi * RESOLVED_GAP * states.orbits.scale > 1) & _free(states), np.inf, chi)
    direction, field_scale = _direction(states), _field_scale(states)
    axis = _Y if states.magnet.easy_plane else _Z
    sideways = axis - direction * (direction @ axis)[:, None]
    sideways[~sideways.any(axis=1), 0] = 1
    sideways /= np.linalg.norm(sideways, axis=1, keepdims=True)
    rows = field_scale > RESOLVED_GAP * states.orbits.scale * m
    chi = np.full(len(m), np.inf)
    chi[rows] = _response(states, rows, sideways[rows], field_scale[rows])
    return chi


def _free(states: States) -> bool:
    """Whether the magnet as a whole turns at no cost."""
    return not (states.unbiased.couplings.local.any() or states.canted)


def _compensated(states: States) -> bool:
    """Whether this is an antiferromagnet in no field."""
    shares = states.moment_shares
    return abs(states.equations.signs @ shares) < 2e-3 and not states.equations.h[:, :3].any()


def _direction(states: States) -> Floats:
    if not states.equations.tilted:
        return np.tile(_Z, (len(states.kT), 1))
    net = states.moment(states.solved, states.equations.signs)
    return net / np.linalg.norm(net, axis=1, keepdims=True)


def _field_scale(states: States) -> Floats:
    """The change of field over which the spectrum changes wholly."""
    if states.equations.tilted and not (states.method.mean_field or states.canted):
        return states.solved.couplings.local[:, 0]
    exchange = states.orbits.scale * states.solved.m.max(axis=1)
    if _compensated(states):
        return np.maximum(states.gap, np.sqrt(_PINNING) * exchange)
    if (states.canted or states.antiparallel) and not states.method.mean_field:
        gap = states.gap * (states.gap > 1e-12 * exchange)
        if not states.canted:
            return gap
        cell, centre = states.orbits.own_cell, np.zeros((1, 3))
        rows = range(len(gap))
        matrices = [states.equations.matrices(states.unbiased, t, cell, centre)[0] for t in rows]
        return np.minimum(gap, np.linalg.eigvalsh(matrices)[:, 0])
    return states.gap


def _linear(states: States, t: int, axis: int) -> float:
    """Return the response across spins that lie along z, or that of a paramagnet in any direction.

    It needs no new solution, since to first order such a field changes no length.
    """
    orbits, equations, fields = states.orbits, states.equations, states.solved.row(t)
    cell, site = orbits.cell, orbits.site_orbit
    sigma, J, local = fields.couplings
    J, held = J.real, orbits.zeeman * (equations.h[0, 3] + equations.signs * equations.h[0, 2])
    if axis == 2:
        J, local = J + orbits.P * equations.reversal * (2 - fields.Q.real), held[None]
    elif states.canted:
        split = orbits.J_split * equations.reversal * (2 - fields.Q)
        local = equations.upright(states.points.state[t : t + 1]).couplings.local
        K_split = orbits.K_split * fields.anisotropy_factor + equations.cubic.split * fields.cubic
        local = local + 2 * K_split * sigma
        J, local = J - split, local + orbits.neighbour_sum(split, sigma)
    spins, local = sigma[0, site] * cell.concentration, local[0, site]
    push = (equations.signs * orbits.zeeman)[site]
    exchange = exchange_matrix(cell, np.zeros((1, 3)), spins, on_each_bond(orbits, J)[0])[0].real
    values, modes = np.linalg.eigh(exchange + np.diag(local))
    terms = (push * np.sqrt(spins) @ modes) ** 2
    if np.abs(local).max() < TINY_GAP * orbits.scale * fields.m.max() or len(site) == 1:
        # All spins turn as one, at a cost that rounding would hide.
        terms[0], values[0] = (push @ spins) ** 2 * (not _compensated(states)), local @ spins
    return float((terms / values).sum() / (np.abs(push) * cell.concentration @ cell.S))


def _response(states: States, rows: np.ndarray, direction: Floats, field_scale: Floats) -> Floats:
    """Return dm/dh at fixed T, with both m and h taken along `direction`.

    The equations give kT and m at fixed p, so a move in p undoes the field's effect on kT.
    """
    if not rows.any():
        return np.empty(0)
    curve, points = states.curve, states.points.take(rows)
    chart = next((chart for chart in curve.charts() if chart.covers(points.p).all()), None)
    if chart and len(chart.known.p) < len(points.p):
        # The change at fixed p, in a field of the size of the gap, is smooth along the curve.
        none = np.zeros(len(chart.known.p), dtype=bool)
        nodes = States(states.magnet, curve, chart.known, np.exp(chart.known.log_kT), none, none)
        gaps = _field_scale(nodes)
        changes = _at_fixed_density(nodes, chart.known, _direction(nodes), gaps) * gaps
        dm_dh, dT_dh = chart.between(points.p, changes.T).T / field_scale
        beside = [chart.at(points.p + step)[0] for step in (_STEP, -_STEP)]
    else:
        dm_dh, dT_dh = _at_fixed_density(states, points, direction, field_scale)
        tight = replace(curve.equations, tolerance=max(curve.equations.tolerance / 10, 1e-15))
        step = _relative_step(states)
        beside = [
            Points(p, *tight.converge(p, *curve.guess(p)))
            for p in (points.p + step, points.p - step)
        ]
    up, down = (_measure(states, curve.equations, each, direction) for each in beside)
    dm, dT = up - down
    return dm_dh - dT_dh * dm / dT


def _relative_step(states: States) -> float:
    return (_SLACK * states.curve.allowed_error) ** 0.5 or _STEP


def _measure(states: States, equations: Equations, points: Points, direction: Floats) -> Floats:
    """Return m along the direction, and ln kT."""
    net = states.moment(equations.fields(points.state), equations.signs)
    return np.array([np.vecdot(net, direction), points.log_kT])


def _at_fixed_density(
    states: States, points: Points, direction: Floats, field_scale: Floats
) -> Floats:
    """Return the derivatives of m and ln kT by the field, at fixed p."""
    equations, scale = states.equations, states.orbits.scale
    relative, allowed = _relative_step(states), _SLACK * states.curve.allowed_error
    exchange = scale * equations.fields(points.state).m.max(axis=1)
    # A step in the field moves the state by about this, which the iteration must resolve.
    signal = relative * (field_scale / exchange).min() ** (1 if _compensated(states) else 0.5)
    tolerance = allowed * signal or min(equations.tolerance / 10, 1e-4 * signal)
    step = relative * field_scale / states.orbits.zeeman.max()
    if states.method.mean_field and equations.tilted:
        step = np.minimum(step, relative * np.linalg.norm(equations.h))
    h = equations.h + np.outer(_PINNING * exchange * _compensated(states), np.eye(4)[3])
    # The field only moves away from the hard axis, across which the tilt would jump.
    move = step[:, None] * np.column_stack([direction, 0 * step])
    guess = points.state, points.log_kT
    if states.cold.any():
        guess = states.curve.guess(points.p)

    def solved(steps: int, guess: tuple[Floats, Floats]) -> tuple[Points, Floats]:
        moved = replace(equations, h=h + steps * move, tolerance=max(tolerance, 1e-15))
        found = Points(points.p, *moved.converge(points.p, *guess))
        return found, _measure(states, moved, found, direction)

    first, forward = solved(1, guess)
    if equations.tilted:
        here, farther = solved(0, guess)[1], solved(2, guess)[1]
        return (4 * forward - 3 * here - farther) / (2 * step)
    backward = solved(-1, (2 * guess[0] - first.state, first.log_kT))[1]
    return (forward - backward) / (2 * step)
