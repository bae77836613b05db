"""Fourier sums from bonds to a Hermitian matrix at many wave vectors, and back."""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Ints
from ..._model.bonds import row_keys

_ROUNDING = 1e-14


class Triangles(NamedTuple):
    """Hermitian matrices as their lower triangles, each part (batch, entries, wave vectors)."""

    real: Floats
    imag: Floats


class LatticeSums:
    """Sums over bonds from row i to row j across an offset R, which are listed in both directions.

    Only the lower triangle is made, and R is taken together with -R: a quarter of the work.
    """

    def __init__(self, bonds: Ints, rows: int, points: Floats) -> None:
        i, j, offsets = bonds[:, 0], bonds[:, 1], bonds[:, 2:]
        self.rows, self.lower = rows, np.tril_indices(rows)
        self._upper = i < j
        row, column = np.maximum(i, j), np.minimum(i, j)
        offsets = np.where(self._upper[:, None], -offsets, offsets)
        offsets = np.pad(offsets, ((0, 0), (0, 1)))  # so that a cluster's have a column too
        leading = (offsets != 0).argmax(axis=1)
        self._sense = np.sign(offsets[np.arange(len(i)), leading])  # tells R from -R
        offsets = offsets * self._sense[:, None]
        _, first, offset_of = np.unique(row_keys(offsets), return_index=True, return_inverse=True)
        self._shape = len(self.lower[0]), len(first)
        self._slot = (row * (row + 1) // 2 + column) * len(first) + offset_of
        phases = 2 * np.pi * offsets[first, :-1] @ points.T
        # 1 - cos, in the form that keeps its digits near k = 0.
        self._versine, self._sine = 2 * np.sin(phases / 2) ** 2, np.sin(phases)

    def _blocks(self, values: Floats) -> Floats:
        """Add up real values (batch, bonds) by entry and offset."""
        slots, size = self._slot[~self._upper], self._shape[0] * self._shape[1]
        sums = [np.bincount(slots, row[~self._upper], size) for row in values]
        return np.reshape(sums, (len(values), *self._shape))

    def change(self, hopping: np.ndarray) -> tuple[np.ndarray, Triangles]:
        """Return the sum of the hopping (batch, rows, rows), and that of it times 1 - exp(ik.R)."""
        even, odd = self._blocks(hopping.real), self._blocks(hopping.real * self._sense)
        total, real = even.sum(axis=2), even @ self._versine
        symmetric = np.abs(odd).max(initial=0) <= _ROUNDING * np.abs(even).max(initial=0)
        imag = np.zeros_like(real) if symmetric else -odd @ self._sine
        if np.iscomplexobj(hopping):
            even, odd = self._blocks(hopping.imag), self._blocks(hopping.imag * self._sense)
            total = total + 1j * even.sum(axis=2)
            real, imag = real + odd @ self._sine, imag + even @ self._versine
        return self._square(total), Triangles(real, imag)

    def on_bonds(self, matrices: Triangles, imaginary: bool) -> np.ndarray:
        """Return the sums of the matrices times exp(-ik.R) over k, (batch, bonds)."""

        def cosine(part: Floats) -> Floats:
            sums = part.sum(axis=2, keepdims=True) - part @ self._versine.T
            return sums.reshape(len(part), -1)[:, self._slot]

        def sine(part: Floats) -> Floats:
            return (part @ self._sine.T).reshape(len(part), -1)[:, self._slot] * self._sense

        real = cosine(matrices.real) + sine(matrices.imag)
        if not imaginary:
            return real
        imag = cosine(matrices.imag) - sine(matrices.real)
        return real + 1j * np.where(self._upper, -imag, imag)

    def _square(self, entries: np.ndarray) -> np.ndarray:
        """Turn a last axis of entries into the two of Hermitian matrices."""
        matrices = np.empty((*entries.shape[:-1], self.rows, self.rows), entries.dtype)
        matrices[(..., *self.lower[::-1])] = entries.conj()
        matrices[(..., *self.lower)] = entries
        return matrices

    def matrices(self, triangles: Triangles) -> np.ndarray:
        """Return (batch, wave vectors, rows, rows), real if they can be."""
        real, imag = triangles
        return self._square((real + 1j * imag if imag.any() else real).mT)

    def triangles(self, matrices: np.ndarray) -> Triangles:
        """The reverse of `matrices`."""
        entries = matrices[(..., *self.lower)].mT
        return Triangles(np.ascontiguousarray(entries.real), np.ascontiguousarray(entries.imag))
