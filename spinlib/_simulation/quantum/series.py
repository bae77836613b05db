"""`quantum_monte_carlo`: what it accepts, and how its measurements become results."""

from functools import partial
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Floats, temperatures
from ..._memory import require_memory
from ..._model import Model
from ..._warnings import warn
from ..engine.alloys import Alloy, sampler_for
from ..engine.driver import simulate
from ..engine.options import RunOptions, takes_run_options
from ..engine.run import Run
from ..engine.sampler import Sampler, State
from ..engine.system import System
from .clusters import LINES_PER_TURN
from .hamiltonian import hamiltonian
from .sweep import NET_ABS_MZ, NET_COLUMNS, NET_MZ2, SITES, Chain, make_sweeps, room_for
from .terms import GRAPH, split

_MOST_ITEMS = 2**29 - 1  # operators or world lines: four legs to each are numbered in 32 bits
_ITEMS_PER_CALL = 200_000  # about 20 ms
_FEWEST_OPERATORS = 30  # drawn in a whole run, of which about half are accepted
_BYTES_PER_OPERATOR, _BYTES_PER_LINE = 64.0, 22.0


class QuantumSampler(Sampler):
    """One Markov chain of operator strings. Given `coldest`, it checks its size in advance."""

    method = "quantum_monte_carlo"

    def __init__(self, system: System, coldest: float = np.inf) -> None:
        super().__init__(system)
        H = hamiltonian(system)
        self.terms, self.options = split(H), {}
        self._isotropic, self._staggered = H.isotropic, bool((H.sign < 0).any())
        self.columns = SITES + len(system.model.S) + len(NET_COLUMNS) * self._staggered
        self.state_bytes = self._bytes_at(coldest)
        self.watched = ("mz2", "energy", *("order_parameter",) * self._staggered)

    def _bytes_at(self, kT: float) -> float:
        """Return the size of a chain, refusing one that cannot be held."""
        if kT <= 0:
            raise ValueError(f"kT = {kT:g} must be above 0: the number of operators grows as 1/kT")
        operators, lines = room_for(self.terms, kT), int(self.terms.size.sum())
        if not max(operators, lines) < _MOST_ITEMS:
            raise ValueError(
                f"{self.system} at kT = {kT:g} needs {operators:.3g} operators and {lines:.3g} "
                f"world lines, and {_MOST_ITEMS:.3g} is the limit: raise kT or use fewer cells"
            )
        if not self.terms.only_cross:
            lines += int(LINES_PER_TURN * operators)
        return _BYTES_PER_OPERATOR * operators + _BYTES_PER_LINE * lines

    def stride_at(self, kT: Floats) -> int:
        items = room_for(self.terms, float(kT[0])) + self.terms.offset[-1]
        return max(int(_ITEMS_PER_CALL / items), 1)

    def start(self, kT: Floats, seed: np.random.SeedSequence) -> State:
        require_memory(self._bytes_at(float(kT[0])), f"{self.system} at kT = {kT[0]:g}")
        return Chain.ordered(self.terms, float(kT[0]), seed)._asdict() | {"kT": kT.copy()}

    def advance(self, state: State, first: int, count: int) -> Floats:
        if state["string"].shape[1] == GRAPH:  # from release 1.0, where every graph was a CROSS
            state["string"] = np.pad(state["string"], [(0, 0), (0, 1)])
        chain = Chain(*(state[name] for name in Chain._fields))
        rows = np.zeros((count, self.columns))
        make_sweeps(self.terms, float(state["kT"][0]), chain, first < 0, rows)
        return rows[:, None]

    def estimates(self, means: Floats, kT: float) -> dict[str, Floats]:
        moment, spins = self.system.model.moment, self.system.spins
        n, order2, order4, n2, mz, time_variance, Sz2 = np.moveaxis(means[..., :SITES], -1, 0)
        # A vector that points anywhere with equal chance has <|m_z|> = |m|/2.
        whole = 2 if self._isotropic else 1
        site_m = whole * means[..., SITES : SITES + len(moment)]
        m = order = site_m @ (moment / moment.sum())
        mz2 = order2
        if self._staggered:
            m, mz2 = whole * means[..., NET_ABS_MZ], means[..., NET_MZ2]
        # An easy plane can hold M_z at 0 throughout; a distribution without width has no cumulant.
        kurtosis = np.divide(order4, order2**2, out=np.full_like(mz2, 3.0), where=order2 > 1e-24)
        return {
            "m": m,
            "mz": -mz if self.system.h[2] < 0 else mz,
            "mz2": mz2,
            "energy": (self.terms.constant - kT * n) / spins,
            "heat_capacity": (n2 - n**2 - n) / spins,
            "susceptibility": spins * moment.mean() / 2 / kT * (mz2 - mz**2 - time_variance),
            "binder": 1 - kurtosis / 3,
            "site_m": site_m,
            "Sz2": Sz2,
            "order_parameter": order,
            "order_binder": 1 - kurtosis / 3,
            "site_order": site_m,
        }

    def coupling(self, kT: Floats) -> Floats:
        return -np.log(kT)  # a string of n operators has the weight kT^-n


@takes_run_options
def quantum_monte_carlo(
    model: Model,
    kT: ArrayLike,
    cells: int | tuple[int, ...] | None = None,
    h: ArrayLike = 0.0,
    sweeps: int | None = None,
    seed: int | None = None,
    *,
    periodic: bool | tuple[bool, bool, bool] = (True, True, True),
    **options: Unpack[RunOptions],
) -> Run:
    r"""Sample a box of quantum spins, with no error but the statistical one.

    The method is the stochastic series expansion of :math:`\mathrm{Tr}\, e^{-\mathcal H/k_BT}`,
    derived in :doc:`/book/quantum-monte-carlo`. A sweep draws the diagonal operators afresh, runs
    directed loops, and flips clusters of world lines. Its cost grows as N/kT.

    Parameters
    ----------
    model : Model
        Every S must be a multiple of 1/2. Sites may differ, and K may have either sign. Tensors
        must have the form diag(a, a, c), which gives XXZ bonds. Every closed path must have an
        even number of bonds whose exchange across z is negative, as in an antiferromagnet or a
        ferrimagnet with no competing bond.
    kT : float or array_like
        Thermal energies above 0, in the unit of J.
    cells : int or tuple of int
        The box, as in `monte_carlo`.
    h : float or (3,) array_like
        The field :math:`2\mu_B B`, along +z or -z.
    sweeps, seed, periodic, equilibration, replicas, threads, executor, checkpoint, progress
        As in `monte_carlo`. Each replica at each temperature is one task for one thread.

    Returns
    -------
    Run
        With `mz`, `mz2`, `Sz2`, `energy`, `heat_capacity` and `susceptibility` as in a classical
        run. The three components of a quantum moment have no joint distribution, and only
        :math:`m_z` is sampled, so the other results differ:

        - `m` is :math:`\langle|m_z|\rangle`, and twice that if the magnet is isotropic (h = 0,
          isotropic bonds, and K = 0 or S = 1/2).
        - `order_parameter` is the same for the staggered moment :math:`n_z`, in which each spin
          counts with its sign in the `ground_state`; in a ferromagnet it is `m`. `site_m`, also
          called `site_order`, is each site's share of it.
        - `binder`, or `order_binder`, is :math:`1 - \langle n_z^4\rangle/3\langle n_z^2\rangle^2`.
          It is 0 far above Tc.
          Far below, it is 2/3 with an easy axis, and 2/5 if the magnet is isotropic.

        In a large box these tend to the values of the bulk, unless the order lies across z, as in
        an easy plane or beyond a spin flop.

    Raises
    ------
    ValueError
        For a sign problem, which a competing bond or an odd periodic edge of an antiferromagnet
        brings, and for a transverse field or a term that does not conserve :math:`M_z`.

    Warns
    -----
    UserWarning
        If the model was read from a file, such terms are left out instead, with their size.
    RuntimeWarning
        If the run still drifts, or is too short for its error bars to be trusted.
    """
    system = System.checked(model, cells, h, periodic, options)
    build = partial(QuantumSampler, coldest=float(temperatures(kT).min()))
    sampler = sampler_for(system, build)
    run = simulate(sampler, kT, sweeps, seed, options)
    _warn_if_too_hot(run, sampler.example if isinstance(sampler, Alloy) else sampler)
    return run


def _warn_if_too_hot(run: Run, sampler: Sampler) -> None:
    """The energy is a count of operators times kT, and no count at all has no spread."""
    assert isinstance(sampler, QuantumSampler)
    drawn = sampler.terms.total / np.ravel(run.kT) * np.ravel(run.replicas) * run.sweeps
    if 0 < drawn.min() < _FEWEST_OPERATORS:
        warn(
            f"kT = {np.ravel(run.kT)[drawn.argmin()]:g} is so high that the run met hardly any "
            "operator, so the energy and the heat capacity are wrong beyond their error bars: "
            f"raise sweeps (now {run.sweeps})",
            RuntimeWarning,
        )
