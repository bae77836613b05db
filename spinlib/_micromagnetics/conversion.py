"""From a solution for one cell to the table in SI units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import angstrom, mu_0
from scipy.optimize import brentq

from .. import units
from .._checks import Floats
from .._model import Model, ground_state
from .._model.order import magnetic_cell, written
from .._remarks import Remark
from .gradients import missing_dmi
from .scales import anisotropy_frame, kelvins
from .solution import PerCell, Solution
from .table import Micromagnetics

_BOHR_MAGNETON = units.tesla / units.joule / 2  # J/T
# T/Tc, for a compensation point. A weakly bound sublattice melts far below Tc.
_SEARCHED = np.r_[0, np.geomspace(1e-3, 0.025, 5), np.linspace(0.04, 0.96, 24), 0.995]
_SIGNIFICANT = 3.0  # error bars, beyond which a moment has a sign
_CANCELLED = 1e-9  # of saturation
_SLOPE_STEP = 0.005  # relative, in T
#: The energy along each row of `anisotropy_frame`, as multiples of K and K_biaxial.
_PRINCIPAL = np.array([[0, -0.5], [0, 0.5], [-1, 0]])


class Tabulation(NamedTuple):
    """Makes the table of a solution at any temperatures. The volume is the magnetic cell's."""

    model: Model
    volume: float  # in cubic angstrom
    solution: Solution
    compensation: tuple[float, float] | None = None  # kT and its error

    def __call__(self, T: ArrayLike) -> Micromagnetics:
        T, solution, model = kelvins(T), self.solution, self.model
        cell, cell_errors = solution.at(T.ravel() * units.kelvin)
        signed = self._Ms(cell.net, cell.order_parameter)
        values = self._scaled(cell) | {"m": np.abs(cell.net), "Ms": np.abs(signed)}
        errors = {}
        if cell_errors is not None:
            errors = self._scaled(cell_errors) | {"m": cell_errors.net}
            errors["Ms"] = np.abs(self._Ms(cell_errors.net, cell_errors.order_parameter))
        ordered = cell.order_parameter > 0
        width, width_error = _wall(values, errors or dict.fromkeys(values, np.zeros(T.size)))
        values["wall_width"] = np.ma.masked_array(width, ~ordered)
        if errors:
            errors["wall_width"] = np.ma.masked_array(width_error, ~ordered)

        def shaped(columns: dict[str, Floats]) -> dict[str, Floats]:
            return {name: x.reshape(T.shape + x.shape[1:])[()] for name, x in columns.items()}

        scalars: dict[str, float | None] = {}
        if solution.kTc_error is not None:
            scalars["Tc"] = solution.kTc_error / units.kelvin
            scalars["compensation"] = self.compensation and self.compensation[1] / units.kelvin
        frame = anisotropy_frame(model)
        return Micromagnetics(
            T=T[()],
            Tc=solution.kTc / units.kelvin,
            **shaped(values),
            order=ground_state(model).order,
            axis=frame[2],
            biaxial_axes=frame[:2],
            compensation=self.compensation and self.compensation[0] / units.kelvin,
            notes=(*solution.notes, *_remarks(model, values, frame)),
            seed=solution.seed,
            method=solution.method,
            description=solution.description or f"The table was computed by {solution.title}.",
            _title=solution.title,
            _model=model,
            _again=self.__call__,
            _errors=shaped(errors) | scalars,
        )

    def _moments(self) -> tuple[Floats, Floats, float]:
        """Return each site's share of saturation in A/m, their signs, and the ligands' share."""
        model, signs, _ = magnetic_cell(self.model)
        per_magneton = _BOHR_MAGNETON / (self.volume * angstrom**3)
        ligands = 0 if ground_state(self.model).order == "antiferromagnet" else model.ligand_moment
        return model.moment * model.concentration * per_magneton, signs, ligands * per_magneton

    def _Ms(self, net: Floats, order_parameter: Floats) -> Floats:
        """Return Ms with its sign. A ligand's moment follows the order parameter."""
        moments, _, ligands = self._moments()
        return moments.sum() * net + ligands * order_parameter

    def _signed_Ms(self, kT: ArrayLike) -> tuple[Floats, Floats]:
        """Return Ms with its sign, and its error."""
        kT = np.array(kT, float, ndmin=1)
        if self.solution.moments is not None and self.solution.kTc_error is None:
            return self._Ms(*self.solution.moments(kT)), 0 * kT
        cell, errors = self.solution.at(kT)
        error = 0 * kT if errors is None else self._Ms(errors.net, errors.order_parameter)
        return self._Ms(cell.net, cell.order_parameter), np.abs(error)

    def _scaled(self, cell: PerCell) -> dict[str, Floats]:
        """Convert what is linear in one quantity of the cell, and so converts as its error does."""
        moments, signs, ligands = self._moments()
        density = 1 / (units.joule * self.volume * angstrom**3)
        # The field acts on the ligands too, which keeps chi_perpendicular = mu_0 Ms^2 / 2K.
        with_ligands = 1 + ligands / (signs @ moments) if ligands else 1
        per_field = mu_0 * moments.sum() * with_ligands**2 * units.tesla
        up_and_down = np.where(signs[:, None] == [1, -1], moments[:, None], 0)
        return {
            "A": cell.A * density * angstrom**2,
            "A_tensor": cell.A_tensor * density * angstrom**2,
            "K": cell.K * density + 0.0,
            "K_biaxial": cell.K_biaxial * density + 0.0,
            "K_cubic": cell.K_cubic * density + 0.0,
            "chi_parallel": per_field * cell.chi_parallel,
            "chi_perpendicular": per_field * cell.chi_perpendicular,
            "order_parameter": cell.order_parameter,
            "site_m": cell.site_m,
            "sublattice_Ms": cell.site_m @ up_and_down,
        }

    def with_compensation(self) -> "Tabulation":
        """Find the lowest temperature at which a ferrimagnet's moment changes sign.

        Failing that it is 0, if the moments cancel there.
        """
        if ground_state(self.model).order != "ferrimagnet":
            return self
        kT = _SEARCHED * self.solution.kTc
        Ms, errors = self._signed_Ms(kT)
        signed = np.abs(Ms) > _SIGNIFICANT * errors + _CANCELLED * self._moments()[0].sum()
        kT, Ms = kT[signed], Ms[signed]
        turned = np.flatnonzero(Ms[:-1] * Ms[1:] < 0)
        if not len(turned):
            return self if signed[0] else self._replace(compensation=(0.0, 0.0))
        low, high = kT[turned[0] : turned[0] + 2]
        root = brentq(lambda kT: self._signed_Ms(kT)[0][0], low, high, xtol=1e-7 * high)
        step = _SLOPE_STEP * root
        (below, _, above), (_, error, _) = self._signed_Ms([root - step, root, root + step])
        return self._replace(compensation=(root, float(error * 2 * step / abs(above - below))))


def _remarks(model: Model, values: dict[str, Floats], frame: Floats) -> Iterator[Remark]:
    """Yield what a reader of the columns must know."""
    if values["K_biaxial"].any():
        easier, harder, axis = map(written, frame)
        yield Remark(
            f"the anisotropy is biaxial: K is about {axis}, and K_biaxial is the "
            f"energy along {harder} less that along {easier}"
        )
    if lack := missing_dmi(model):
        yield Remark(lack)
    anisotropic = np.any([values["K"], values["K_biaxial"], values["K_cubic"]], axis=0)
    if not anisotropic[values["order_parameter"] > 0].all():
        yield Remark(
            "K is 0, so the wall width and the susceptibilities are infinite below Tc: K is needed",
            code="no-anisotropy",
        )


def _wall(values: dict[str, Floats], errors: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Return the width of the wall over the lowest barrier, and its error."""
    constants = np.column_stack([values["K"], values["K_biaxial"]])
    if constants.any():
        easy, middle, _ = np.argsort(constants @ _PRINCIPAL.T, axis=1).T
        weights = _PRINCIPAL[middle] - _PRINCIPAL[easy]
        K = (weights * constants).sum(axis=1)
        K_error = np.hypot(*(weights.T * [errors["K"], errors["K_biaxial"]]))
    else:
        K, K_error = np.abs(values["K_cubic"]), errors["K_cubic"]
    A, A_error = values["A"], errors["A"]
    width, error = np.full(len(A), np.inf), np.zeros(len(A))
    wall = (K > 0) & (A > 0)
    width[wall] = np.pi * np.sqrt(A[wall] / K[wall])
    error[wall] = width[wall] / 2 * np.hypot(A_error[wall] / A[wall], K_error[wall] / K[wall])
    return width, error
