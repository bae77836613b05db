"""The table of micromagnetic parameters, as it is printed and written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Floats
from .._files import FileName, write_text
from .._printing import Tabular
from .._simulation.engine.run import with_error
from .._theory.equilibrium import Values
from .._warnings import warn
from . import export

_ISOTROPIC = 5e-3  # relative; files round their cells and constants to about this
NEEDS_K = "K is 0, so the wall width and the susceptibilities are infinite below Tc: K is needed"
_UNITS = {"Ms": "A/m", "M": "A/m", "A": "J/m", "K": "J/m^3", "chi": "SI", "wall": "m"}
_EXPORTED = {"Ms": "Ms", "A": "A", "Ku": "K", "Kc": "K_cubic"}

Target = FileName | IO[Any]


@dataclass(frozen=True, repr=False, eq=False)
class Micromagnetics(Tabular):
    r"""What `micromagnetics` returns: SI values with the shape of T.

    From a simulation, each quantity and Tc has a standard error ``NAME_error``.

    Attributes
    ----------
    T, Tc
        The temperatures and the ordering temperature, in K.
    m
        The net moment over that of all spins parallel; :math:`M_s(T)/M_s(0)` in a ferromagnet.
    Ms
        The spontaneous magnetization, in A/m.
    A
        The exchange stiffness, averaged over the periodic directions, in J/m.
    A_tensor
        The same with last axes (3, 3), in the Cartesian axes of the model's cell.
    K, axis
        The uniaxial anisotropy in J/m^3, negative for an easy plane, and its unit vector (3,).
    K_cubic
        The cubic anisotropy, in J/m^3; 0 if the model has none.
    chi_parallel, chi_perpendicular
        dM/dH along and across the order, dimensionless.
    wall_width
        :math:`\pi\sqrt{A/K}`, in m. It is a masked array, since above Tc there is no wall. It is
        infinite in an easy plane, and comes from the cubic constant where there is no other.
    order
        "ferromagnet", "ferrimagnet" or "antiferromagnet".
    order_parameter, site_m
        As in `Equilibrium`.
    sublattice_Ms
        In A/m, with a last axis for the spins that point up and those that point down.
    compensation
        The temperature at which the sublattices cancel, in K, or None.
    method, description
        The name by which the method is asked for, and one sentence for the methods of a paper.
    notes
        What was assumed, and what is missing.
    seed
        That of the simulation, or None.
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
    method: str
    description: str
    _title: str
    K_cubic: Values
    axis: Floats
    order_parameter: Values
    site_m: Floats
    sublattice_Ms: Floats
    order: str
    compensation: float | None
    seed: int | None
    _dimension: int
    _again: Callable[[ArrayLike], "Micromagnetics"]
    _errors: Mapping[str, Values] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Values:
        if name.endswith("_error") and hasattr(self, stem := name.removesuffix("_error")):
            if stem in self._errors:
                return self._errors[stem]
            if not self._errors:
                raise AttributeError(f'a table by {self._title} has no {name}: give method="mc"')
        raise AttributeError(f"a table has no {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(f"{name}_error" for name in self._errors)]

    def at(self, T: ArrayLike) -> "Micromagnetics":
        """Return the table at other temperatures, in K. A simulation is not made again."""
        return self._again(T)

    def to_csv(self, path: Target) -> None:
        """Write one row per temperature under one header line, which gives the units.

        The six components of A are added if it is not isotropic. Last come the sublattices, the
        cubic constant and the errors, where there are any. Infinite values are written as ``inf``,
        and the wall width is empty above Tc. `path` is a name or an open file; a failure leaves an
        existing file as it was.
        """
        columns = self._columns()
        rows = zip(*(_written(values, ".8g") for values in columns.values()), strict=True)
        write_text(path, "".join(f"{','.join(row)}\n" for row in [columns, *rows]))
        if NEEDS_K in self.notes:
            warn(NEEDS_K)

    def to_mumax3(self, path: Target, T: ArrayLike | None = None) -> None:
        """Write a mumax3 script that sets Msat, Aex and the anisotropy of a small sample.

        `T` is in K, and by default the table's own. With several, the script interpolates between
        those below Tc, to the value of its variable ``kelvin``.
        """
        write_text(path, export.mumax3(self._material(T)))

    def to_oommf(self, path: Target, T: ArrayLike | None = None) -> None:
        """Write the energy terms of an OOMMF MIF file, and the variable ``Ms`` for its driver.

        `T` is as in `to_mumax3`, and ``kelvin`` is then a ``Parameter``.
        """
        write_text(path, export.oommf(self._material(T)))

    def to_mammos(
        self, path: Target, T: ArrayLike | None = None, entities: bool | None = None
    ) -> None:
        """Write a CSV file for MaMMoS, at the temperatures `T` or at the table's own.

        With `entities` it holds Ms, A and K for ``mammos_entity.from_csv``. Without, it holds T and
        Ms in the form of that project's ``M.csv``, which is the default for a file of that name.
        """
        if entities is None:
            entities = Path(str(getattr(path, "name", path))).name != "M.csv"
        write = export.mammos_entities if entities else export.mammos_magnetization
        write_text(path, write(self._material(T, entities)))

    def _material(self, T: ArrayLike | None, with_A: bool = True) -> export.Material:
        table = self if T is None else self.at(T)
        return table._as_material(with_A)  # noqa: SLF001

    def _as_material(self, with_A: bool) -> export.Material:
        remarks = [self._caption()]
        ranked = np.linalg.eigvalsh(self.A_tensor.reshape(-1, 3, 3))[:, -self._dimension :]
        ratio = np.divide(ranked[:, -1], ranked[:, 0], np.ones(len(ranked)), where=ranked[:, 0] > 0)
        if with_A and ratio.max() > 1 + 2 * _ISOTROPIC:
            remarks.append(
                f"A is the mean of a tensor whose principal values differ by a factor of up to "
                f"{ratio.max():.3g}, since the format takes one number: see A_tensor"
            )
            warn(remarks[-1])
        names = {key: x for key, x in _EXPORTED.items() if key != "Kc" or np.any(self.K_cubic)}
        values = {key: np.ravel(getattr(self, name)) for key, name in names.items()}
        errors = {key: np.ravel(self._errors[name]) for key, name in names.items() if self._errors}
        return export.Material(np.ravel(self.T), values, errors, self.axis, remarks)

    def _quantities(self, source: Callable[[str], Values]) -> dict[str, Floats]:
        """Return each column but T, by its name without a unit."""
        columns = {name: source(name) for name in ("m", "Ms", "A")}
        mean = np.asarray(self.A)[..., None, None]
        if (np.abs(self.A_tensor - mean * np.eye(3)) > _ISOTROPIC * mean).any():
            for a, b in ("xx", "yy", "zz", "xy", "xz", "yz"):
                columns[f"A_{a}{b}"] = source("A_tensor")[..., "xyz".index(a), "xyz".index(b)]
        for name in "K", "chi_parallel", "chi_perpendicular", "wall_width":
            columns[name] = source(name)
        if self.order != "ferromagnet":
            up, down = np.moveaxis(source("sublattice_Ms"), -1, 0)
            columns |= {"order_parameter": source("order_parameter"), "M_up": up, "M_down": down}
        if np.any(self.K_cubic):
            columns["K_cubic"] = source("K_cubic")
        return {name: np.ma.ravel(values) for name, values in columns.items()}

    def _columns(self) -> dict[str, Floats]:
        columns: dict[str, Floats] = {"T (K)": np.ma.ravel(self.T)}
        columns |= {
            _heading(name): x for name, x in self._quantities(vars(self).__getitem__).items()
        }
        if self._errors:
            errors = self._quantities(self._errors.__getitem__)
            columns |= {_heading(f"{name}_error"): x for name, x in errors.items()}
        return columns

    def _caption(self) -> str:
        def kelvin(name: str) -> str:
            value, error = getattr(self, name), self._errors.get(name)
            return f"{with_error(value, error) if error else format(value, '.4g')} K"

        title = f"Micromagnetic parameters by {self._title}; Tc = {kelvin('Tc')}"
        if self.compensation is not None:
            title += f", compensation at {kelvin('compensation')}"
        return "\nnote: ".join([title, *self.notes])

    def _table(self) -> tuple[str, dict[str, list[str]]]:
        columns = {"T (K)": _written(np.ravel(self.T), "g")}
        errors = self._quantities(self._errors.__getitem__) if self._errors else {}
        for name, values in self._quantities(vars(self).__getitem__).items():
            if name.startswith("A_"):
                continue
            columns[_heading(name)] = cells = _written(values, ".4g")
            for n in np.flatnonzero(np.ma.filled(errors.get(name, 0), 0)):
                cells[n] = with_error(values[n], errors[name][n])
        return self._caption(), columns


def _heading(name: str) -> str:
    unit = _UNITS.get(name.split("_")[0])
    return f"{name} ({unit})" if unit else name


def _written(values: Floats, form: str) -> list[str]:
    return ["" if value is np.ma.masked else format(value, form) for value in values]
