"""The parameters of a micromagnetic simulation against temperature, in SI units."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import units
from ._checks import Floats, choice, finite, positive
from ._files import FileName, file_path, replacing
from ._model import Model
from ._model.bonds import connectivity
from ._model.lattice import triangular_basis
from ._model.model import require_model
from ._model.stability import curvature
from ._table import Tabular
from ._theory import Equilibrium, curie_temperature, solve
from ._theory.equilibrium import Values
from ._theory.methods import METHODS

_ANGSTROM = 1e-10
_BOHR_MAGNETON = units.tesla / units.joule / 2  # J/T
_MU_0 = 1.25663706127e-6  # T m/A, CODATA 2022
_ISOTROPIC = 5e-3  # relative; files round their cells and constants to about this
_NEEDS_K = "K is 0, so the wall width and the susceptibilities are infinite below Tc: K is needed"


@dataclass(frozen=True, repr=False, eq=False)
class Micromagnetics(Tabular):
    r"""What `micromagnetics` returns: SI values with the shape of T.

    Attributes
    ----------
    T, Tc : temperature and Curie temperature, in K
    m : :math:`M_s(T)/M_s(0)`
    Ms : spontaneous magnetization, in A/m
    A : exchange stiffness averaged over the periodic directions, in J/m
    A_tensor : with last axes (3, 3), in the Cartesian axes of the model's cell
    K : uniaxial anisotropy, in J/m^3
    chi_parallel, chi_perpendicular : dM/dH along and across the easy axis, dimensionless
    wall_width : :math:`\pi\sqrt{A/K}`, in m: a masked array, since above Tc there is no wall
    notes : what was assumed, and what is missing
    """

    T: Values
    Tc: float
    m: Values
    Ms: Values
    A: Values
    A_tensor: Floats
    K: Values
    chi_parallel: Values
    chi_perpendicular: Values
    wall_width: Values
    notes: tuple[str, ...]
    _method: str

    def to_csv(self, path: FileName) -> None:
        """Write one row per temperature under one header line, which gives the units.

        The six components of A are added if it is not isotropic. Infinite values are written as
        ``inf``, and the wall width is empty above Tc. A failure leaves an existing file as it was.
        """
        columns = self._columns()
        rows = zip(*(_written(values, ".8g") for values in columns.values()), strict=True)
        with replacing(file_path("path", path)) as file:
            file.writelines(f"{','.join(row)}\n".encode() for row in [columns, *rows])
        if _NEEDS_K in self.notes:
            warnings.warn(_NEEDS_K, stacklevel=2)

    def _columns(self) -> dict[str, Floats]:
        columns = {"T (K)": self.T, "m": self.m, "Ms (A/m)": self.Ms, "A (J/m)": self.A}
        mean = np.asarray(self.A)[..., None, None]
        if (np.abs(self.A_tensor - mean * np.eye(3)) > _ISOTROPIC * mean).any():
            for a, b in ("xx", "yy", "zz", "xy", "xz", "yz"):
                columns[f"A_{a}{b} (J/m)"] = self.A_tensor[..., "xyz".index(a), "xyz".index(b)]
        columns |= {
            "K (J/m^3)": self.K,
            "chi_parallel (SI)": self.chi_parallel,
            "chi_perpendicular (SI)": self.chi_perpendicular,
            "wall_width (m)": self.wall_width,
        }
        return {name: np.ma.ravel(values) for name, values in columns.items()}

    def _table(self) -> tuple[str, dict[str, list[str]]]:
        caption = f"Micromagnetic parameters by {self._method}; Tc = {self.Tc:.4g} K"
        columns = {
            name: _written(values, "g" if name == "T (K)" else ".4g")
            for name, values in self._columns().items()
            if not name.startswith("A_")
        }
        return "\nnote: ".join([caption, *self.notes]), columns


def micromagnetics(
    model: Model,
    T: ArrayLike | None = None,
    method: str = "cgf",
    decoupling: str | Callable[[float], float] = "callen",
    *,
    thickness: float | None = None,
    accuracy: float = 1e-4,
) -> Micromagnetics:
    r"""Return Ms, A, K, the susceptibilities and the domain-wall width against T, in SI units.

    They belong to the free-energy density :math:`A_{ab}\,\partial_a\mathbf e\cdot\partial_b
    \mathbf e - K e_z^2` of the unit vector :math:`\mathbf e`. With sums over a cell of volume V,

    .. math::

        M_s = \frac{\mu_B}{V}\sum_i \mu_i m_i, \qquad
        A_{ab} = \frac{D_{ab}}{2V}\sum_i \sigma_i, \qquad
        K = \frac1V \sum_i K_{\mathrm{eff},i}\,\sigma_i^2,

    where D is the curvature of the lowest exchange branch of spins :math:`\sigma_i = S_i m_i`.
    A ligand moment follows m. :doc:`/book/micromagnetics` derives these and tests them.

    Parameters
    ----------
    model : Model
        One that does not state its units is taken to be in meV and angstrom.
    T : float or array_like, optional
        Temperatures **in kelvin**. By default about 50 round values from 0 to beyond Tc.
    method, decoupling
        As in `solve`, but classical by default: ab-initio constants are made for classical spins.
    thickness : float, optional
        The thickness of a two-dimensional magnet in angstrom, which sets its volume.
    accuracy : float
        As in `solve`.

    Returns
    -------
    Micromagnetics
        Above Tc, Ms, A and K are 0. With K = 0 the wall width and the susceptibilities are
        infinite below Tc.
    """
    require_model(model)
    method = choice("method", method, METHODS)
    volume = magnetic_volume(model, thickness) * _ANGSTROM**3
    spin_moment = model.moment.sum()
    with_ligands = 1 + model.ligand_moment / spin_moment
    if with_ligands <= 0:
        raise ValueError(f"ligand_moment = {model.ligand_moment:g} outweighs the spins' moments")
    T = None if T is None else kelvins(T)
    Tc = curie_temperature(model, method, decoupling, accuracy=accuracy) / units.kelvin
    if not Tc:
        raise ValueError(
            "this two-dimensional magnet does not order without a gap, so it has no Ms, A or K: "
            "give it an easy axis K (and, in a quantum calculation, S above 1/2)"
        )
    T = _round_temperatures(Tc) if T is None else T
    state = solve(model, T * units.kelvin, 0.0, method, decoupling, accuracy=accuracy)

    saturation = with_ligands * spin_moment * _BOHR_MAGNETON / volume
    sigma = state.site_m * model.S
    K = (state.site_K_eff * sigma**2).sum(axis=-1) / units.joule / volume + 0.0
    A_tensor = _twist_energy(state) / units.joule * _ANGSTROM**2 / volume
    A = np.trace(A_tensor, axis1=-2, axis2=-1) / model.dimension
    ordered = np.asarray(state.m > 0)
    ratio = np.divide(A, K, out=np.full(T.shape, np.inf), where=K > 0)
    # The field acts on the ligands too, which keeps chi_perpendicular = mu_0 Ms^2 / 2K.
    per_field = _MU_0 * saturation * with_ligands * units.tesla

    return Micromagnetics(
        T=T[()],
        Tc=Tc,
        m=state.m,
        Ms=saturation * state.m,
        A=A,
        A_tensor=A_tensor,
        K=K,
        chi_parallel=per_field * state.susceptibility,
        chi_perpendicular=per_field * state.transverse_susceptibility,
        wall_width=np.ma.masked_array(np.pi * np.sqrt(ratio), ~ordered)[()],
        notes=_notes(model, method, bool(np.any(ordered & (K == 0)))),
        _method=state._title,
    )


def kelvins(T: ArrayLike) -> Floats:
    """Return temperatures, in the shape given."""
    T = finite("T", T)
    if not T.size or T.min() < 0:
        raise ValueError(f"T = {T.min() if T.size else []} must be 0 K or above")
    return T


def magnetic_volume(model: Model, thickness: float | None) -> float:
    """Return the volume that one cell's spins fill, in cubic angstrom."""
    if model.length_unit == "unknown":
        raise ValueError(
            "Ms, A and K need the length scale, which the file lacks: give length_scale, the "
            "unit of its cell in angstrom, when reading it (or add alat to inpsd.dat)"
        )
    if model.dimension < 2:
        raise ValueError(f"a model in {model.dimension}D does not order: it has no Ms, A or K")
    volume = abs(float(np.linalg.det(model.cell)))
    if model.dimension == 3:
        if thickness is not None:
            raise ValueError(f"thickness = {thickness} is for two dimensions; this model has three")
        return volume
    in_plane = triangular_basis(connectivity(model.bonds, len(model.S)).loops)
    miller = np.cross(*in_plane[:2])
    spacing = np.gcd.reduce(miller) / np.linalg.norm(np.linalg.solve(model.cell, miller))
    if thickness is None:
        raise ValueError(
            "Ms, A and K of a two-dimensional magnet need its thickness in angstrom: give "
            f"thickness (the cell, with any vacuum, is {spacing:.4g} thick)"
        )
    return volume / spacing * positive("thickness", thickness)


def _twist_energy(state: Equilibrium) -> Floats:
    """Return A times the volume of the cell.

    This is a static quantity, so it needs no gyromagnetic ratio, and mean-field theory has one too.
    """
    model, n = state.model, len(state.model.S)
    sigma = np.reshape(state.site_m * model.S, (-1, n))
    J = np.reshape(state.bond_Q * model.J, (len(sigma), -1))
    tensors = np.zeros((len(sigma), 3, 3))
    for t in np.flatnonzero(sigma.all(axis=1)):
        tensors[t] = curvature(model, sigma[t], J[t], np.zeros(n), np.ones(n)) * sigma[t].sum() / 2
    largest = np.abs(tensors).max(axis=(1, 2), keepdims=True)
    tensors[np.abs(tensors) < 1e-12 * largest] = 0  # what symmetry forbids, and rounding left
    return tensors.reshape(*np.shape(state.m), 3, 3)


def _round_temperatures(Tc: float) -> Floats:
    """Return some 35 to 70 temperatures in round steps, from 0 to a fifth above Tc."""
    decade = 10 ** np.floor(np.log10(Tc / 40))
    steps = decade * np.array([1, 2, 2.5, 5, 10])
    step = steps[np.abs(np.log(steps * 40 / Tc)).argmin()]
    return step * np.arange(np.ceil(1.2 * Tc / step) + 1)


def _notes(model: Model, method: str, needs_K: bool) -> tuple[str, ...]:
    notes = []
    if not model.energy_unit:
        notes.append("the model's energies were taken to be in meV")
    if not model.length_unit:
        notes.append("the model's lengths were taken to be in angstrom")
    if METHODS[method].quantum:
        notes.append(f"quantum spins S = {', '.join(f'{S:g}' for S in np.unique(model.S))}")
        if model.K.any() and not METHODS[method].mean_field:
            notes[-1] += ", whose K at T = 0 is the classical one times 1 - 1/2S"
    return (*notes, _NEEDS_K) if needs_K else tuple(notes)


def _written(values: Floats, form: str) -> list[str]:
    return ["" if value is np.ma.masked else format(value, form) for value in values]
