"""`solve` and `curie_temperature`: check the input, set up the equations and run them."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._model import Model, ground_state
from .._model.bonds import connectivity
from .._model.cells import pieces
from .._model.order import mean_field_bound
from .._progress import counting
from .._warnings import warn
from .choices import Choices
from .equations.methods import METHODS
from .equations.weiss import Weiss
from .following import folds
from .following.branches import states_at
from .following.curve import CRITICAL, Curve
from .problem import Problem, pose, without_constants
from .results.equilibrium import Equilibrium

_ALIKE = 1e-6  # relative; unbonded parts whose Tc differ by less are copies of one magnet
_HARD = 0.03  # anisotropy over exchange, from which Tc is some 10% too high


def solve(
    model: Model,
    kT: ArrayLike,
    h: ArrayLike = 0.0,
    method: str | None = None,
    decoupling: str | Callable[[float], float] | None = None,
    *,
    anisotropy: str | None = None,
    cells: int | tuple[int, ...] | None = None,
    accuracy: float | None = None,
) -> Equilibrium:
    r"""Solve for the magnetization and the spin waves, self-consistently.

    For one site, one shell and a field along z the equations are

    .. math::

        E_{\mathbf k} = h + 2 K_\mathrm{eff}\sigma + \sigma J_0 Q (1 - \gamma_{\mathbf k}), \quad
        \Omega = \frac1N \sum_{\mathbf k} n_{\mathbf k},

    .. math::

        \sigma = S B_S\bigl(S \ln(1 + 1/\Omega)\bigr), \quad
        Q = 1 + \frac{a(m)}{S} \frac1N \sum_{\mathbf k} \gamma_{\mathbf k} n_{\mathbf k}.

    :doc:`/book/solver` gives the general ones, their accuracy and their limits.

    **How good is it?** The errors here are those measured in :doc:`/book/which-method`.

    - Quantum spins get ``method="qgf", decoupling="swendsen"``. In three dimensions and with
      little anisotropy, Tc is within about 2% for S >= 1, and 5% too high for S = 1/2. Callen's
      decoupling puts it too high by about 60% for S = 1/2 and 8% for S = 5/2.
    - Classical spins, as of ab-initio constants, get ``method="cgf", decoupling="callen"``. Tc is
      2% too high.
    - Either gives m to 0.02 up to half of Tc, and less well near Tc.
    - For a hard magnet or a monolayer their Tc is 15 to 30% too high, or more. Take it from
      `curie_temperature` or `micromagnetics`, which simulate.

    Parameters
    ----------
    model : Model
        With any collinear order. Of its tensors, the parts that are symmetric about the order's
        axis count, with an easy plane and the curvature of cubic anisotropy. The rest is refused,
        unless it is too small to matter.
    kT : float or array_like
        Thermal energy, 0 or above, in the unit of J.
    h : float, (3,), (n, 1) or (n, 3) array_like
        Zeeman energy :math:`2\mu_B B`; a number points along z. A row for each of n fields makes
        a sweep, whose results have a first axis over them.
    method : {"qgf", "cgf", "csd", "mft", "qmft"}, optional
        Quantum or classical Green's functions, the classical spectral density method, or
        classical or quantum mean-field theory. By default "qgf" if ``model.quantum``, else "cgf".
    decoupling : {"callen", "rpa", "copeland-gersch", "swendsen", "swendsen-printed"} or callable
        The exchange decoupling, or your own function a(m) of one float. By default Swendsen's for
        quantum spins and Callen's for classical ones. Mean-field theory is the same for all.
    anisotropy : {"anderson-callen", "undecoupled"}
        "undecoupled" keeps :math:`K_\mathrm{eff} = K`. Otherwise mean-field theory solves each ion
        with its anisotropy exactly.
    cells : int or tuple of int, optional
        Sum over the wave vectors of a periodic box of this many cells, in place of the infinite
        lattice; one number is a cube. The Goldstone mode is left out if it has no gap.
    accuracy : float, optional
        The relative error, 1e-11 to 1e-3, to which zone averages are converged. The default
        runs from 1e-11 for one site and one shell to 1e-4 for a large cell.

    Returns
    -------
    Equilibrium
        Where the equations have several solutions, the one that continues from T = 0.

    Warns
    -----
    UserWarning
        If small terms are left out, if the `accuracy` asked for is not reached, and for an alloy,
        whose Green's functions are those of its average crystal.

    Raises
    ------
    ValueError
        For non-collinear order, for terms that the theory cannot hold, and past the spin-flop
        field, which the message gives.
    """
    choices = Choices(method, decoupling, anisotropy, cells, accuracy)
    state, remarks = equilibrium(model, kT, h, choices)
    for remark in remarks:
        warn(remark)
    return state


@counting("solve")
def equilibrium(
    model: Model, kT: ArrayLike, h: ArrayLike, choices: Choices, kept: list[Curve] | None = None
) -> tuple[Equilibrium, tuple[str, ...]]:
    """Return what `solve` does, and in place of warnings what was left out or estimated.

    Calls that differ in kT alone may share a list `kept`, and then build on one another's states.
    """
    title = choices.resolved(model).title
    kT, fields = _checks.temperatures(kT), _fields(h)
    distinct, index = np.unique(kT, return_inverse=True)
    parts, remarks = [], dict[str, None]()
    for field in fields.reshape(-1, 3):
        problem, warm = pose(model, field, choices), distinct
        problem.magnet.left_out.require_harmless(problem.gap, Tc_only=False)
        if problem.equations.has_zero_point and not problem.orders and distinct[0] == 0:
            if model.dimension < 2:
                raise ValueError("kT = 0: zero-point motion leaves a chain or a cluster no order")
            parts += states_at(pose(model, field, choices, ground_only=True), distinct[:1])
            warm = distinct[1:]
        parts += states_at(problem, warm, kept) if len(warm) else []
        remarks |= dict.fromkeys(problem.magnet.remarks)
    notes = _notes(model, problem, choices)
    first = len(distinct) * np.arange(fields.size // 3).reshape(fields.shape[:-1])
    index = np.add.outer(first, index.reshape(kT.shape))
    return Equilibrium(model, fields, parts, index, title, notes), tuple(remarks)


def _notes(model: Model, problem: Problem, choices: Choices) -> tuple[str, ...]:
    """Say where the default decoupling is known to be poor."""
    if choices.decoupling is not None or problem.equations.method.mean_field:
        return ()
    orbits = problem.equations.orbits
    two_ion = orbits.neighbour_sum(orbits.P, orbits.S[None])
    anisotropy = np.abs(2 * orbits.K * orbits.S + two_ion)
    if model.dimension < 2 or (model.dimension == 3 and anisotropy.max() < _HARD * orbits.scale):
        return ()
    return (
        "for a hard magnet or a monolayer, the Tc of every decoupling can be off by 15-30% or "
        "more, and so is m near it: curie_temperature and micromagnetics simulate",
    )


def _fields(h: ArrayLike) -> np.ndarray:
    """Return one field (3,), or a sweep of them (n, 3)."""
    given = _checks.finite("h", h)
    if given.ndim == 2 and len(given) and given.shape[1] in (1, 3):
        return np.array([_checks.field(row.squeeze()) for row in given])
    if given.shape not in ((), (3,)):
        raise ValueError(
            f"h has shape {given.shape}: give one number (along z) or a 3-vector, or for a sweep "
            "a row for each field, as [[0], [0.5], [1]]"
        )
    return _checks.field(given)


def curie_temperature(
    model: Model,
    method: str | None = None,
    decoupling: str | Callable[[float], float] | None = None,
    *,
    anisotropy: str | None = None,
    cells: int | tuple[int, ...] | None = None,
    accuracy: float | None = None,
) -> float:
    r"""Return :math:`k_B T_c` in the unit of J: the limit :math:`m \to 0` of `solve` at h = 0.

    That is the Neel temperature of an antiferromagnet. Non-collinear order has only the bound
    of mean-field theory. It is 0.0 where nothing orders: for a chain or a cluster by any method,
    and in two dimensions without a gap by any but mean-field theory. It is refused where the order
    outlives that limit by 5%. The arguments are those of `solve`.
    """
    kT, remarks = ordering(model, Choices(method, decoupling, anisotropy, cells, accuracy))
    for remark in remarks:
        warn(remark)
    return kT


@counting("Tc")
def ordering(model: Model, choices: Choices) -> tuple[float, tuple[str, ...]]:
    """Return kT_c and what was left out or estimated."""
    method = METHODS[choices.resolved(model).method]
    if choices.cells is None and connectivity(model.bonds, len(model.S)).component.any():
        each = [ordering(piece, choices) for piece in pieces(model)]
        kT, remarks = max(each, default=(0.0, ()))
        remark = (
            "no chain of bonds joins all the sites, so Tc is that of the part that orders first"
        )
        alike = len(each) > 1 and kT - min(each)[0] <= _ALIKE * kT
        return kT, remarks if alike or not kT else (*remarks, remark)
    if method.mean_field and not (state := ground_state(model)).collinear:
        remark = f"the model has {state}, so this is only a bound on its ordering temperature"
        return mean_field_bound(model, method.quantum) * (model.dimension > 1), (remark,)
    if method.quantum:  # a file's cubic term on a spin too small for it need not stop its Tc
        model = without_constants(model, quadratic=False)
    problem = pose(model, np.zeros(3), choices)
    if model.dimension > 1:
        problem.magnet.left_out.require_harmless(problem.gap, Tc_only=True)
    if not problem.orders:
        return 0.0, problem.magnet.remarks
    if problem.exact_ions:
        return Weiss(problem).ordering(), problem.magnet.remarks
    curve = problem.curve()
    curve.add(np.log([CRITICAL]))
    kT = float(np.exp(curve.known.log_kT[0]))
    folds.refuse_deep(kT, folds.highest(curve))
    return kT, problem.magnet.remarks
