"""VAMPIRE's unit-cell file (.ucf)."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ... import units
from ..._checks import Floats, Ints
from ..draft import Options, checked_cell, require_size
from ..notes import Notes
from ..text import Line, plural, quoted, refuse_any, table
from .materials import Atom

_LENGTHS = re.compile(r"([\d.][\d.,eEdD+-]*\s+){2}[\d.][\d.,eEdD+-]*(\s*[^\d\s.,+-].*)?")
_COMPONENTS = {"": 1, "0": 1, "isotropic": 1, "1": 3, "vectorial": 3}
_COMPONENTS |= {"2": 9, "tensor": 9, "tensorial": 9}
_COMPLEX = re.compile(
    r"\([-+]?[\d.]+(e[-+]?\d+)?[-+][\d.]+(e[-+]?\d+)?j\)|(?<!\S)-?\d[\d.]*(e[-+]?\d+)?j"
)
_SHORTEST_VECTOR = 1.5  # angstrom; a cell with no longer one is in some other unit
_TB2J_COMMENTS = {"# unit cell size (angstrom):", "# unit cell lattice vectors:"}


class UnitCell(NamedTuple):
    """The atoms and bonds of a .ucf or of a built-in crystal."""

    vectors: Floats
    line: Line
    in_angstrom: bool
    atoms: list[Atom]
    bonds: Ints
    values: Floats  # (b, 3, 3) in joule, or multipliers of exchange-matrix
    bond_lines: list[Line]
    normalised: bool
    shells: Ints  # from 0: which exchange-matrix each bond takes
    by_tb2j: bool = False
    biquadratic: tuple[Line, float] | None = None  # its header, and its size in meV


def starts_as_ucf(lines: list[Line]) -> bool:
    """Whether the file starts with three lengths."""
    line = next(_Blocks(lines).rest(), None)
    return bool(line and _LENGTHS.fullmatch(line.text[:200]))


def read_ucf(lines: list[Line], options: Options, notes: Notes) -> UnitCell:
    """Read the blocks in their order."""
    blocks = _Blocks(lines)
    line = blocks.header("the cell")
    lengths = np.array(line.numbers("fff", "three cell lengths"))
    if (lengths <= 0).any():
        raise line.error("the cell lengths must be above 0")
    shape = table([blocks.header("the cell's shape") for _ in range(3)], "fff", "a lattice vector")
    unscaled = bool((lengths == 1).all())
    in_angstrom = not unscaled or np.linalg.norm(shape, axis=1).max() >= _SHORTEST_VECTOR

    header = blocks.header("the number of atoms")
    n = int(header.numbers("i", "the number of atoms")[0])
    require_size(header, sites=n)
    atoms = [_atom(row) for row in blocks.rows(header, n, "atoms")]
    kind, normalised, values, bonds, rows = _interactions(blocks, n, notes)

    if unscaled and in_angstrom and kind in ("2", "tensor") and options.pairs is None:
        notes.ask(
            line,
            "this looks like an export by TB2J before 0.7.1, which lacks a factor 2 in J and so "
            'gives half the Tc: give pairs="twice" to double J, or pairs="once" to keep it',
        )
    vectors = _vectors(line, lengths, shape, notes) if in_angstrom else checked_cell(line, shape)
    by_tb2j = {line.text.lower() for line in lines[:10]} >= _TB2J_COMMENTS
    shells, biquadratic = np.zeros(len(bonds), dtype=np.int64), _biquadratic(blocks, len(rows))
    return UnitCell(
        vectors,
        line,
        in_angstrom,
        atoms,
        bonds,
        values,
        rows,
        normalised,
        shells,
        by_tb2j,
        biquadratic,
    )


class _Blocks:
    """The lines of a .ucf, taken in order."""

    def __init__(self, lines: list[Line]) -> None:
        self._last = lines[-1]
        self._lines = (line for line in lines if "#" not in line.text or line.leading(1))

    def header(self, what: str) -> Line:
        """Take one line."""
        if (line := next(self._lines, None)) is None:
            raise self._last.error(f"the file ends before {what}: is it truncated?")
        return line

    def rows(self, header: Line, count: int, what: str) -> list[Line]:
        """Take the lines that a header announces."""
        if count < 1:
            raise header.error(f"expected at least 1 for the number of {what}, but found {count}")
        rows = list(islice(self._lines, count))
        if len(rows) < count:
            raise self._last.error(
                f"the file ends after {len(rows)} of the {count} {what} that line {header.number} "
                "announces: is it truncated?"
            )
        return rows

    def rest(self) -> Iterator[Line]:
        """The lines not yet taken."""
        return self._lines


def _vectors(line: Line, lengths: Floats, shape: Floats, notes: Notes) -> Floats:
    """TB2J divides the vectors by the lengths column by column, and in 2022 did not at all."""
    readings = (shape * lengths, shape * lengths[:, None], shape)
    fitting = (c for c in readings if np.allclose(np.linalg.norm(c, axis=1), lengths, rtol=1e-3))
    cell = checked_cell(line, next(fitting, readings[0]))
    if not np.allclose(cell, np.diag(lengths)):
        text = "used the cell's vectors; VAMPIRE itself builds a box from the three lengths"
        notes.add(text)
    return cell


def _atom(row: Line) -> Atom:
    position = np.array(row.numbers("ifff", "an atom's id and three coordinates")[1:])
    column = int(row.numbers("ifffi", "a material")[4]) if len(row.leading(5)) == 5 else 0
    return Atom(row, position, column + 1)


def _interactions(
    blocks: _Blocks, n: int, notes: Notes
) -> tuple[str, bool, Floats, Ints, list[Line]]:
    """Return the type, whether it is normalised, the (b, 3, 3) values, the bonds, their lines."""
    header = blocks.header("the number of bonds")
    count = int(header.numbers("i", "the number of bonds and their type")[0])
    require_size(header, bonds=count)
    name = header.holding(header.text.partition("#")[0].replace(",", " ")).split()[1].split()[0]
    kind, normalised = re.subn(r"^normali[sz]ed-", "", name.lower())
    if kind not in _COMPONENTS or len(header.leading(3)) > 2:
        raise header.error(
            "expected the number of bonds and isotropic, vectorial or tensorial (or 0, 1 or 2), "
            f"but found {quoted(header.text)}"
        )
    components = _COMPONENTS[kind]
    rows = _real_parts(blocks.rows(header, count, "bonds"), notes)
    what = f"id, two atoms, a cell offset and {components} {plural('value', components)} of J"
    values = table(rows, "iiiiii" + "f" * components, what)
    if components < 9 and len(rows[0].leading(16)) == 15:
        raise rows[0].error(
            f"this bond has nine values, but line {header.number} says {components}"
        )
    outside = ((values[:, 1:3] < 0) | (values[:, 1:3] >= n)).any(axis=1)
    refuse_any(outside, rows, f"this bond lands on no site: the atoms are 0 to {n - 1}")
    J = values[:, 6:]
    tensors = J.reshape(-1, 3, 3) if components == 9 else J[:, :, None] * np.eye(3)
    return kind, bool(normalised), tensors, values[:, 1:6].astype(np.int64), rows


def _real_parts(rows: list[Line], notes: Notes) -> list[Line]:
    """TB2J 0.9.0 wrote its constants as Python's complex numbers."""

    def real(match: re.Match[str]) -> str:
        notes.add("the file has complex numbers: took their real parts")
        try:
            return repr(complex(match[0]).real)
        except ValueError:
            return match[0]

    return [row.holding(_COMPLEX.sub(real, row.text)) if "j" in row.text else row for row in rows]


def _biquadratic(blocks: _Blocks, announced: int) -> tuple[Line, float] | None:
    """Return the header of a second block of bonds, if there is one, and their sum in meV."""
    header = next(blocks.rest(), None)
    if header is None:
        return None
    values = header.leading(3)
    if len(values) != 1 and not (len(values) == 2 and values[1] in (0, 1, 2)):
        raise header.error(f"more follows than the {announced} bonds that were announced")
    if not values[0]:
        return None
    rows = [row.leading(15)[6:] for row in blocks.rest()]
    if "normali" in header.text.lower() or len(rows) < values[0] or not all(rows):
        return header, np.inf
    return header, sum(max(map(abs, row)) for row in rows) * units.joule
