"""The inverses of many small positive matrices, eight wave vectors to an instruction.

LAPACK takes one matrix at a time, and for these sizes spends that time on anything but arithmetic.
"""

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..._checks import Floats
from ..._compiled import Numba, aligned, inline, kernel
from .lattice_sums import Triangles

_WIDTH = 8
_GROUPS = 16  # of that width, fetched together: each row of the input is then read in long runs
_DOUBLES = ir.VectorType(ir.DoubleType(), _WIDTH)


def invert(matrices: Triangles, common: np.ndarray, weights: Floats, rows: int) -> bool:
    """Replace each matrix by its weight times the inverse of its sum with `common`.

    Returns False, with the matrices spoilt, if such a sum is not positive definite.
    """
    # Complex numbers by wave vector: the triangle, two columns, and the number 1.
    shape = _GROUPS, matrices.real.shape[1] + 2 * rows + 1, 2, _WIDTH
    work = aligned(np.zeros(shape))
    work[:, -1, 0] = 1
    states = zip(*matrices, np.ascontiguousarray(common, dtype=complex), strict=True)
    return all(_invert(*state, weights, rows, work) for state in states)


def _complex_product(subtract: bool) -> Numba:
    """Make the function that sets work[target] to work[a] conj(work[b]), or subtracts that."""

    def generate(context: Numba, builder: Numba, signature: Numba, values: Numba) -> None:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        first = builder.bitcast(data, ir.ArrayType(_DOUBLES, 2).as_pointer())
        target, a, b = (
            [builder.gep(first, [index, ir.IntType(32)(part)]) for part in range(2)]
            for index in values[1:]
        )
        (u, v), (x, y) = ([builder.load(part, align=8) for part in number] for number in (a, b))
        fused = {"flags": ("contract",)}
        ux, vy, vx, uy = (builder.fmul(*pair, **fused) for pair in ((u, x), (v, y), (v, x), (u, y)))
        parts = builder.fadd(ux, vy, **fused), builder.fsub(vx, uy, **fused)
        for pointer, part in zip(target, parts, strict=True):
            if subtract:
                part = builder.fsub(builder.load(pointer, align=8), part)
            builder.store(part, pointer, align=8)

    @intrinsic
    def function(typing: Numba, work: Numba, target: Numba, a: Numba, b: Numba) -> Numba:
        return types.void(work, types.int64, types.int64, types.int64), generate

    return function


_set_product, _subtract_product = _complex_product(False), _complex_product(True)


@inline
def _entry(i: int, j: int) -> int:
    return i * (i + 1) // 2 + j


@inline
def _sweep(work: Floats, rows: int, pivot: int) -> bool:
    """Apply Beaton's sweep operator. Sweeping every pivot turns a matrix into minus its inverse."""
    centre, one, positive = _entry(pivot, pivot), len(work) - 1, True
    column, scaled = one - 2 * rows, one - rows
    for k in range(_WIDTH):
        positive &= work[centre, 0, k] > 0
        work[centre, 0, k], work[centre, 1, k] = 1 / work[centre, 0, k], 0.0
    for i in range(rows):
        if i < pivot:
            _set_product(work, column + i, one, _entry(pivot, i))
        else:
            _set_product(work, column + i, _entry(i, pivot), one)
        _set_product(work, scaled + i, column + i, centre)
    for i in range(rows):
        for j in range(i + 1):  # the pivot's row and column are overwritten below
            _subtract_product(work, _entry(i, j), scaled + i, column + j)
    for i in range(pivot):
        _set_product(work, _entry(pivot, i), one, scaled + i)
    for i in range(pivot + 1, rows):
        _set_product(work, _entry(i, pivot), scaled + i, one)
    for k in range(_WIDTH):
        work[centre, 0, k] = -work[column + pivot, 0, k]
    return positive


@kernel
def _invert(
    real: Floats, imag: Floats, common: np.ndarray, weights: Floats, rows: int, work: Floats
) -> bool:
    entries, count = real.shape
    for start in range(0, count, _GROUPS * _WIDTH):
        length = min(_GROUPS * _WIDTH, count - start)
        groups = -(-length // _WIDTH)
        for entry in range(entries):
            for k in range(groups * _WIDTH):  # the last matrix pads the last group
                source, group, lane = np.uint64(start + min(k, length - 1)), k // _WIDTH, k % _WIDTH
                work[group, entry, 0, lane] = real[entry, source] + common[entry].real
                work[group, entry, 1, lane] = imag[entry, source] + common[entry].imag
        for group in range(groups):
            for pivot in range(rows):
                if not _sweep(work[group], rows, pivot):
                    return False
        for entry in range(entries):
            for k in range(length):
                target, group, lane = np.uint64(start + k), k // _WIDTH, k % _WIDTH
                real[entry, target] = -work[group, entry, 0, lane] * weights[target]
                imag[entry, target] = -work[group, entry, 1, lane] * weights[target]
    return True
