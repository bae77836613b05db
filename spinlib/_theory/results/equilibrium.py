"""What `solve` returns."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Floats, Ints, Values, count, finite
from ..._model import Model
from ..._model.single_spin import average_of_rank
from ..._model.symmetry import Primitive
from ..._printing import Tabular
from ..._remarks import Remark
from . import susceptibility
from .paths import Bands, density_of_states, usual_path, walk
from .states import States


class Equilibrium(Tabular):
    """The thermal equilibrium that `solve` found.

    Every quantity has the shape of kT (after an axis over the fields of a sweep), followed
    by the axes that it names. Energies are in the unit of J, and lengths in the unit of the cell.
    Where sites differ, `m` is weighted by their moments, and `Sz2`, `Omega` and `K_eff` are plain
    means.
    """

    def __init__(
        self,
        model: Model,
        h: Floats,
        parts: list[States],
        index: Ints,
        title: str,
        notes: list[Remark],
    ) -> None:
        self._model, self._h, self._title = model, h, title
        self._parts, self._index, self._notes = parts, index, tuple(dict.fromkeys(notes))

    def _each(self, quantity: Callable[[States], Floats]) -> Values:
        """Gather a quantity that has a row for each state into the shape of kT."""
        rows = np.concatenate([quantity(states) for states in self._parts])
        shaped = np.take(rows, self._index, axis=0)
        return shaped if shaped.ndim else float(shaped)

    def _site_mean(self, quantity: Callable[[States], Floats]) -> Values:
        def mean(states: States) -> Floats:
            weights = states.magnet.cell.model.concentration
            return np.average(quantity(states)[:, states.site], axis=1, weights=weights)

        return self._each(mean)

    @property
    def model(self) -> Model:
        """The model that was solved."""
        return self._model

    @property
    def notes(self) -> tuple[Remark, ...]:
        """Sentences on what was left out or estimated, and on where the theory is poor."""
        return self._notes

    @property
    def kT(self) -> Values:
        """The thermal energies."""
        return self._each(lambda states: states.kT)

    @property
    def h(self) -> Floats:
        """The field as a 3-vector, or the fields of a sweep, (n, 3)."""
        return self._h.copy()

    @property
    def m(self) -> Values:
        """The net moment, as a fraction of that of all spins parallel.

        In a ferrimagnet it turns negative above a compensation point.
        """
        return self._each(lambda states: states.net)

    @property
    def order_parameter(self) -> Values:
        """The staggered moment, as the same fraction. In a ferromagnet it is `m`."""
        return self._each(lambda states: states.order)

    @property
    def site_m(self) -> Values:
        r""":math:`\langle S_i^z\rangle/S_i` along each site's own direction.

        The last axis is over the model's sites. If its cell does not hold the order, the sites of
        the next cell, whose spins are reversed, follow them.
        """
        return self._each(lambda states: states.m[:, states.site])

    @property
    def theta(self) -> Values:
        r"""The angle of the order parameter from +z, from 0 to :math:`\pi`."""
        return self._each(lambda states: states.theta)

    @property
    def Sz2(self) -> Values:
        r""":math:`\langle (S^z)^2\rangle`, with z along the magnetization."""
        return self._site_mean(lambda states: states.Sz2)

    @property
    def Omega(self) -> Values:
        """The zone average of the occupation; it is infinite where m = 0."""
        return self._site_mean(lambda states: states.Omega)

    @property
    def Q(self) -> Values:
        """The factor that renormalises exchange; over several shells, the mean weighted by J."""
        return self._each(lambda states: 1 + (states.solved.Q.real - 1) @ states.orbits.strength)

    @property
    def bond_Q(self) -> Values:
        """Q of each bond, with a last axis that follows the bonds of the cell of `site_m`."""
        return self._each(lambda states: states.bond_Q)

    @property
    def K_eff(self) -> Values:
        """The effective anisotropy."""
        return self._site_mean(lambda states: states.K_eff)

    @property
    def site_K_eff(self) -> Values:
        """The effective anisotropy, with a last axis over the model's sites."""
        return self._each(lambda states: states.K_eff[:, states.site])

    @property
    def gap(self) -> Values:
        """The lowest spin-wave energy at k = 0."""
        return self._each(lambda states: states.gap)

    @property
    def stiffness(self) -> Values:
        r"""D in :math:`E_{\mathbf k} = \mathrm{gap} + Dk^2`, averaged over the periodic directions.

        In a tilted state it is the :math:`k^2` coefficient of :math:`A_{\mathbf k}`. It is
        infinite in an antiferromagnet without a gap, whose energy is linear in k.
        """
        dimension = max(self._model.dimension, 1)
        return self._each(lambda states: np.trace(states.stiffness, axis1=1, axis2=2) / dimension)

    @property
    def stiffness_tensor(self) -> Values:
        """The curvature of the lowest branch, E = gap + k.D.k, with last axes (3, 3)."""
        return self._each(lambda states: states.stiffness)

    @property
    def susceptibility(self) -> Values:
        """dm/dh along the magnetization, per unit of energy.

        It is infinite at Tc, and below Tc if there is no gap (except in mean-field theory). In an
        antiferromagnet it is taken along the axis, and stays finite.
        """
        return self._each(susceptibility.along)

    @property
    def transverse_susceptibility(self) -> Values:
        """dm/dh across the magnetization, in the plane of the field and the easy axis.

        It is infinite below Tc if there is no gap and a net moment. With an easy plane it is taken
        toward the normal.
        """
        return self._each(susceptibility.across)

    @property
    def accuracy(self) -> float:
        """The relative error to which zone averages were converged, not the theory's own error."""
        each = (max(10**-part.orbits.digits, part.equations.zone_error) for part in self._parts)
        return float(max(each))

    def dispersion(self, k: ArrayLike) -> Values:
        """Return the energy of the lowest branch, in the zone of the primitive cell.

        Parameters
        ----------
        k : (..., 3) array_like
            Cartesian wave vectors, in radians per unit of length.

        Returns
        -------
        float or ndarray
            Shape ``kT.shape + k.shape[:-1]``.
        """
        k = _wave_vectors(k)
        flat = k.reshape(-1, 3)
        return self._each(lambda states: states.lowest_branch(flat).reshape(-1, *k.shape[:-1]))

    def branches(self, k: ArrayLike) -> Values:
        """Return every magnon branch, folded into the zone of the model's own cell.

        The shape is that of `dispersion` with a last axis of one energy per site, ascending.
        """
        k = _wave_vectors(k)

        def branches(states: States) -> Floats:
            cell = Primitive(states.magnet.rotated, states.orbits.site_of, states.orbits.bond_of)
            energies = states.spectrum(cell, k.reshape(-1, 3))
            return energies.reshape(-1, *k.shape[:-1], energies.shape[-1])

        return self._each(branches)

    def bands(self, path: Mapping[str, ArrayLike] | None = None, points: int = 200) -> Bands:
        """Return every branch of the primitive cell along a path through its zone.

        Parameters
        ----------
        path : dict, optional
            Cartesian wave vectors by name, in the order to visit them. By default the usual
            high-symmetry path of a cubic, hexagonal or square lattice, or else the zone's faces.
        points : int
            About how many wave vectors to take.

        Returns
        -------
        named tuple
            ``distance`` (n,) along the path, ``k`` (n, 3), ``energies`` of shape
            ``kT.shape + (n, branches)``, and the ``ticks`` and ``labels`` of the corners.
        """
        orbits = self._parts[0].orbits
        if path is None:
            corners = usual_path(orbits.basis @ orbits.cell.cell)
        else:
            corners = _named_corners(path)
        distance, k, ticks = walk([k for _, k in corners], count("points", points, 2))
        energies = self._each(lambda states: states.spectrum(states.orbits.own_cell, k))
        return Bands(distance, k, energies, ticks, tuple(name for name, _ in corners))

    def density_of_states(self, bins: int = 100) -> tuple[Values, Values]:
        """Return energies and the density of magnon states at them, each ``kT.shape + (bins,)``.

        It is a histogram over the zone from 0 to the top of the band, per spin and unit of energy,
        so its integral is 1. Its noise is about a per cent. Where m = 0 both are 0.
        """
        bins = count("bins", bins)
        both = self._each(lambda states: density_of_states(states, bins))
        return both[..., 0, :], both[..., 1, :]

    def _columns(self) -> dict[str, Floats]:
        names = ["kT", "m", "order_parameter", "theta", "gap", "stiffness", "Q", "K_eff"]
        if not self._parts[0].magnet.antiparallel:
            names.remove("order_parameter")
        if not np.any(self.theta):
            names.remove("theta")
        columns = {name: np.ravel(getattr(self, name)) for name in names}
        if self._h.ndim == 1:
            return columns
        fields = self._h.repeat(self._index.size // len(self._h), axis=0)
        return dict(zip(("hx", "hy", "hz"), fields.T, strict=True)) | columns

    def _table(self) -> tuple[str, dict[str, list[str]]]:
        columns = {name: [f"{x:.5g}" for x in xs] for name, xs in self._columns().items()}
        where = ""
        if self._h.ndim == 1:
            where = f", at h = ({', '.join(f'{component:g}' for component in self._h)})"
        caption = f"Equilibrium by {self._title}{where}"
        return "\nnote: ".join([caption, *self._notes]), columns


def anisotropy_factors(state: Equilibrium) -> Values:
    """Return what decoupling makes of each site's single-ion tensor, K_eff/K."""
    return state._each(lambda states: states.solved.anisotropy_factor[:, states.site])  # noqa: SLF001


def rank_four_averages(state: Equilibrium) -> Values:
    """Return the factor on each site's cubic constant, which is S^4 for a cold classical spin."""

    def averages(states: States) -> Floats:
        S = states.magnet.cell.model.S  # of an alloy's species, and not of its average crystal
        rho = (states.Omega / states.orbits.S)[:, states.site]
        return average_of_rank(4, rho * S, S, states.method.quantum)

    return state._each(averages)  # noqa: SLF001


def _named_corners(path: Mapping[str, ArrayLike]) -> list[tuple[str, Floats]]:
    try:
        corners = dict(path)
    except (TypeError, ValueError):
        raise ValueError(
            f"path = {path!r} must be a dict of wave vectors, as {{'G': (0, 0, 0), 'X': (3, 0, 0)}}"
        ) from None
    return [(str(name), _wave_vectors(k)) for name, k in corners.items()]


def _wave_vectors(k: ArrayLike) -> Floats:
    k = finite("k", k)
    if k.shape[-1:] != (3,) or not k.size:
        raise ValueError(f"k has shape {k.shape}: give Cartesian wave vectors, shape (..., 3)")
    return k
