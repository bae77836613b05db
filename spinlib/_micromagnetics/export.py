"""A table as the input of mumax3, OOMMF and MaMMoS. All three take SI units, and A |grad e|^2."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.constants import mu_0

from .._checks import Floats
from .._printing import CSV_DIGITS, as_csv

_ROOM = 300.0  # K; where a script with many temperatures starts
_IRI = "https://w3id.org/emmo/domain/magnetic-materials#EMMO_"
_ENTITIES = {  # a column's name: its label in the ontology, its IRI and its unit
    "T": (
        "ThermodynamicTemperature",
        "https://w3id.org/emmo#EMMO_affe07e4_e9bc_4852_86c6_69e26182a17f",
        "K",
    ),
    "Ms": ("SpontaneousMagnetization", f"{_IRI}032731f8-874d-5efb-9c9d-6dafaa17ef25", "A / m"),
    "A": ("ExchangeStiffnessConstant", f"{_IRI}526ed2a5-a017-590e-8eb8-8a900f2b3b78", "J / m"),
    "Ku": ("UniaxialAnisotropyConstant", f"{_IRI}49a882d1-9ce7-522b-91e7-3a460f25f5ac", "J / m3"),
    "Kc": (
        "MagnetocrystallineAnisotropyConstantK1c",
        f"{_IRI}527989d5-7417-5d94-83bf-4db785827a88",
        "J / m3",
    ),
}
_MUMAX3 = {"Ms": "Msat", "A": "Aex", "Ku": "Ku1", "Kc": "Kc1", "Ku_second": "Ku_second"}
MAGNETIZATION_FILE = "M.csv"  # MaMMoS's database keeps T and Ms alone under this name
_MUMAX3_SECOND_AXIS = """\
// mumax3 has one uniaxial term of its own. The second follows Msat as it is here.
second_axis := ConstVector({axis})
second_field := Mul(Const(2 * Ku_second / Msat.Average()), Mul(Dot(second_axis, m), second_axis))
AddFieldTerm(second_field)
AddEdensTerm(Mul(Const(-0.5), Dot(second_field, M_full)))"""


class Material(NamedTuple):
    """Rows of a table. `values` are Ms, A, Ku and, where the magnet has them, Kc and Ku_second."""

    T: Floats
    values: Mapping[str, Floats]
    errors: Mapping[str, Floats]
    axis: Floats
    second_axis: Floats
    easy: Floats  # the direction of the ground state
    remarks: Sequence[str]


def _number(value: float) -> str:
    return format(value + 0.0, CSV_DIGITS)


def _vector(vector: Floats, separator: str) -> str:
    return separator.join(map(_number, vector))


def _comments(mark: str, material: Material) -> list[str]:
    """Keep every remark a comment. Tcl reads backslashes and braces even there."""
    lines = [line for remark in material.remarks for line in remark.splitlines()]
    harmless = str.maketrans("\\{}", "/()")
    return [f"{mark} {line.translate(harmless)}" for line in lines]


def _magnetic(material: Material, program: str) -> Material:
    """Keep the rows that have a magnetization, in order of temperature."""
    _, rows = np.unique(material.T, return_index=True)
    rows = rows[material.values["Ms"][rows] > 0]
    if not len(rows):
        above = " and above" if len(material.T) > 1 else ""
        raise ValueError(
            f"Ms is 0 at T = {material.T.min():g} K{above}, so "
            f"there is nothing for {program} to simulate: it needs a net moment, below Tc"
        )
    values = {name: x[rows] for name, x in material.values.items()}
    return material._replace(T=material.T[rows], values=values)


def _first_row(material: Material) -> int:
    return int(np.abs(material.T - _ROOM).argmin())


def mumax3(material: Material) -> str:
    """Return a script that sets up a small uniform sample."""
    material = _magnetic(material, "mumax3")
    T, values, axis = material.T, material.values, _vector(material.axis, ", ")
    row = {name: x[_first_row(material)] for name, x in values.items()}
    strongest = max(mu_0 * row["Ms"] ** 2 / 2, *(abs(row[K]) for K in row if K.startswith("K")))
    cell = f"{np.sqrt(row['A'] / strongest) / 2:.1g}"
    lines = [
        *_comments("//", material),
        "",
        "// Replace this sample with yours. Its cells are about half an exchange length.",
        "SetGridSize(32, 32, 1)",
        f"SetCellSize({cell}, {cell}, {cell})",
        f"m = Uniform({_vector(material.easy, ', ')})",
        "",
        f"anisU = vector({axis})",
    ]
    if "Kc" in values:
        lines += ["anisC1 = vector(1, 0, 0)", "anisC2 = vector(0, 1, 0)"]
    if "Ku_second" in values:
        lines.append("Ku_second := 0.0")
    if len(T) == 1:
        lines.append(f"// At {_number(T[0])} K")
        lines += [f"{_MUMAX3[name]} = {_number(x)}" for name, x in row.items()]
    else:
        lines += _mumax3_interpolation(material)
    if "Ku_second" in values:
        lines.append(_MUMAX3_SECOND_AXIS.format(axis=_vector(material.second_axis, ", ")))
    return "\n".join([*lines, ""])


def _mumax3_interpolation(material: Material) -> list[str]:
    T = material.T
    low, high = _number(T[0]), _number(T[-1])
    chosen = float(_number(T[_first_row(material)]))  # rounded as the limits are, to stay within
    lines = [
        "",
        f"kelvin := {chosen!r} // choose the temperature here",
        f"if kelvin < {low} || kelvin > {high} {{",
        f'\tprint("kelvin must be from {low} to {high}")',
        "\tExit()",
        "}",
    ]
    for n, start in enumerate(map(_number, T[:-1])):
        lines.append(f"if kelvin >= {start} {{")
        for name, x in material.values.items():
            slope = _number((x[n + 1] - x[n]) / (T[n + 1] - T[n]))
            lines.append(f"\t{_MUMAX3[name]} = {_number(x[n])} + (kelvin - {start}) * ({slope})")
        lines.append("}")
    return lines


_TCL_INTERPOLATION = """\
if {{$kelvin < {low} || $kelvin > {high}}} {{ error "kelvin must be from {low} to {high}" }}
foreach below [lrange $material 0 end-1] above [lrange $material 1 end] {{
  if {{$kelvin < [lindex $below 0]}} break
  set share [expr {{double($kelvin - [lindex $below 0]) / ([lindex $above 0] - [lindex $below 0])}}]
  foreach name {{{names}}} from [lrange $below 1 end] to [lrange $above 1 end] {{
    set $name [expr {{$from + $share * ($to - $from)}}]
  }}
}}"""


def oommf(material: Material) -> str:
    """Return the energy terms of a MIF 2.1 or 2.2 file, with Ms in a variable for its driver."""
    material = _magnetic(material, "OOMMF")
    T, values, axis = material.T, material.values, _vector(material.axis, " ")
    lines = [
        *_comments("#", material),
        "# Write the driver's block as [subst {... Ms $Ms ...}]",
        "",
    ]
    if len(T) == 1:
        lines.append(f"# At {_number(T[0])} K")
        lines += [f"set {name} {_number(x[0])}" for name, x in values.items()]
    else:
        names = " ".join(values)
        lines += [f"Parameter kelvin {_number(T[_first_row(material)])}", f"# T {names}"]
        rows = zip(T, *values.values(), strict=True)
        lines += ["set material {", *(f"  {{{' '.join(map(_number, row))}}}" for row in rows), "}"]
        lines.append(_TCL_INTERPOLATION.format(low=_number(T[0]), high=_number(T[-1]), names=names))
    lines += ["", "Specify Oxs_UniformExchange [list A $A]"]
    lines.append(f"Specify Oxs_UniaxialAnisotropy [list K1 $Ku axis {{{axis}}}]")
    if "Ku_second" in values:
        second = f"[list K1 $Ku_second axis {{{_vector(material.second_axis, ' ')}}}]"
        lines.append(f"Specify Oxs_UniaxialAnisotropy:second {second}")
    if "Kc" in values:
        lines.append("Specify Oxs_CubicAnisotropy [list K1 $Kc axis1 {1 0 0} axis2 {0 1 0}]")
    return "\n".join([*lines, ""])


def mammos_magnetization(T: Floats, Ms: Floats) -> str:
    """Return the file M.csv of MaMMoS's spin-dynamics database."""
    return as_csv([("T[K]", "M[A/m]"), *zip(T, Ms, strict=True)])


def mammos_entities(material: Material) -> str:
    """Return a CSV file of MaMMoS entities, version 3. Errors are plain columns with a unit."""
    columns = {"T": material.T, **material.values}
    known = _ENTITIES | {"Ku_second": _ENTITIES["Ku"]}
    heads = [(*known[name], name) for name in columns]
    heads += [("", "", known[name][2], f"{name}_error") for name in material.errors]
    labels, iris, units, names = zip(*heads, strict=True)
    rule, axis = "#" + "-" * 40, _vector(material.axis, " ")
    lines = ["# mammos csv v3", rule, *_comments("#", material), f"# Ku is about ({axis})"]
    if "Ku_second" in columns:
        lines.append(f"# Ku_second is about ({_vector(material.second_axis, ' ')})")
    descriptions = [""] * len(heads)
    rows = zip(*columns.values(), *material.errors.values(), strict=True)
    return "\n".join([*lines, rule, as_csv([labels, descriptions, iris, units, names, *rows])])
