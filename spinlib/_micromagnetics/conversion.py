"""From a solution for one cell to the table in SI units."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .. import units
from .._checks import Floats
from .._model import Model, ground_state
from .._model.order import magnetic_cell
from .scales import MU_0, anisotropy_axis, kelvins
from .solution import PerCell, Solution
from .table import NEEDS_K, Micromagnetics

_ANGSTROM = 1e-10
_BOHR_MAGNETON = units.tesla / units.joule / 2  # J/T
_SEARCHED = np.append(np.linspace(0, 0.96, 25), 0.995)  # T/Tc, for a compensation point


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

        # A wall needs an easy axis, or failing any K, cubic anisotropy.
        name = "K" if values["K"].any() else "K_cubic"
        A, K = values["A"], values[name] if name == "K" else np.abs(values[name])
        ordered, has_wall = cell.order_parameter > 0, K > 0
        width = np.pi * np.sqrt(np.divide(A, K, np.full(T.size, np.inf), where=has_wall))
        values["wall_width"] = np.ma.masked_array(width, ~ordered)
        errors = {}
        if cell_errors is not None:
            errors = self._scaled(cell_errors) | {"m": cell_errors.net}
            errors["Ms"] = np.abs(self._Ms(cell_errors.net, cell_errors.order_parameter))
            relative = np.zeros(T.size)
            relative[has_wall] = np.hypot(
                *(errors[x][has_wall] / values[x][has_wall] for x in ("A", name))
            )
            errors["wall_width"] = np.ma.masked_array(
                np.where(has_wall, width, 0) * relative / 2, ~ordered
            )

        def shaped(columns: dict[str, Floats]) -> dict[str, Floats]:
            return {name: x.reshape(T.shape + x.shape[1:])[()] for name, x in columns.items()}

        scalars: dict[str, float | None] = {}
        if solution.kTc_error is not None:
            scalars["Tc"] = solution.kTc_error / units.kelvin
            scalars["compensation"] = self.compensation and self.compensation[1] / units.kelvin
        return Micromagnetics(
            T=T[()],
            Tc=solution.kTc / units.kelvin,
            **shaped(values),
            order=ground_state(model).order,
            axis=anisotropy_axis(model),
            compensation=self.compensation and self.compensation[0] / units.kelvin,
            notes=solution.notes + (NEEDS_K,) * bool((ordered & (K == 0)).any()),
            seed=solution.seed,
            method=solution.method,
            description=solution.description or f"The table was computed by {solution.title}.",
            _title=solution.title,
            _dimension=model.dimension,
            _again=self.__call__,
            _errors=shaped(errors) | scalars,
        )

    def _moments(self) -> tuple[Floats, Floats, float]:
        """Return each site's share of saturation in A/m, their signs, and the ligands' share."""
        model, signs, _ = magnetic_cell(self.model)
        per_magneton = _BOHR_MAGNETON / (self.volume * _ANGSTROM**3)
        ligands = model.ligand_moment * (ground_state(self.model).order != "antiferromagnet")
        return model.moment * model.concentration * per_magneton, signs, ligands * per_magneton

    def _Ms(self, net: Floats, order_parameter: Floats) -> Floats:
        """Return Ms with its sign. A ligand's moment follows the order parameter."""
        moments, _, ligands = self._moments()
        return moments.sum() * net + ligands * order_parameter

    def _signed_Ms(self, kT: Floats) -> Floats:
        if self.solution.moments is not None:
            return self._Ms(*self.solution.moments(kT))
        cell, _ = self.solution.at(kT)
        return self._Ms(cell.net, cell.order_parameter)

    def _scaled(self, cell: PerCell) -> dict[str, Floats]:
        """Convert what is linear in one quantity of the cell, and so converts as its error does."""
        moments, signs, ligands = self._moments()
        density = 1 / (units.joule * self.volume * _ANGSTROM**3)
        # The field acts on the ligands too, which keeps chi_perpendicular = mu_0 Ms^2 / 2K.
        with_ligands = 1 + (ligands and ligands / (signs @ moments))
        per_field = MU_0 * moments.sum() * with_ligands**2 * units.tesla
        A_tensor = cell.A_tensor * density * _ANGSTROM**2
        return {
            "A": np.trace(A_tensor, axis1=1, axis2=2) / self.model.dimension,
            "A_tensor": A_tensor,
            "K": cell.K * density + 0.0,
            "K_cubic": cell.K_cubic * density + 0.0,
            "chi_parallel": per_field * cell.chi_parallel,
            "chi_perpendicular": per_field * cell.chi_perpendicular,
            "order_parameter": cell.order_parameter,
            "site_m": cell.site_m,
            "sublattice_Ms": cell.site_m @ (moments[:, None] * (signs[:, None] == [1, -1])),
        }

    def with_compensation(self) -> "Tabulation":
        """Find the lowest temperature at which a ferrimagnet's moment changes sign."""
        if ground_state(self.model).order != "ferrimagnet":
            return self
        kT = _SEARCHED * self.solution.kTc
        moments = self._signed_Ms(kT)
        turned = np.flatnonzero(moments * moments[0] < 0)
        if not len(turned):
            return self
        low, high = kT[turned[0] - 1 : turned[0] + 1]

        def moment(kT: float) -> float:
            return float(self._signed_Ms(np.array([kT]))[0])

        root = brentq(moment, low, high, xtol=1e-7 * high)
        errors = None if self.solution.moments else self.solution.at(np.array([root]))[1]
        slope = np.diff(moments)[turned[0] - 1] / (high - low)
        error = (
            0.0 if errors is None else abs(self._Ms(errors.net, errors.order_parameter)[0] / slope)
        )
        return self._replace(compensation=(root, float(error)))
