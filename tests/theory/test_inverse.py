"""The batched inverse against LAPACK's."""

import numpy as np
import pytest

from spinlib._theory.spin_waves.inverse import invert
from spinlib._theory.spin_waves.lattice_sums import Triangles


@pytest.mark.parametrize(("rows", "count"), [(1, 3), (3, 16), (7, 137)])
def test_inverses_are_lapacks_and_an_indefinite_matrix_is_told(rows, count):
    rng, lower = np.random.default_rng(1), np.tril_indices(rows)
    roots = rng.normal(size=(count + 1, rows, rows, 2)) @ [1, 1j]
    common, *others = roots @ roots.conj().mT
    weights, entries = rng.random(count), np.array(others)[None, :, *lower].mT
    packed = Triangles(entries.real.copy(), entries.imag.copy())
    assert invert(packed, common[None, *lower], weights, rows)
    expected = np.linalg.inv(others + common)[:, *lower].T * weights
    assert packed.real[0] + 1j * packed.imag[0] == pytest.approx(expected, abs=1e-12)
    packed = Triangles(entries.real.copy(), entries.imag.copy())
    assert not invert(packed, -1e3 * np.eye(rows)[None, *lower], weights, rows)
