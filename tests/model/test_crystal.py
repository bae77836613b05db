import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from magnets import unequal_pair

import spinlib as sl


@pytest.mark.parametrize(
    ("lattice", "coordination"),
    [("sc", [6, 12, 8, 6, 24]), ("BCC", [8, 6, 12, 24, 8]), ("fcc", [12, 6, 24, 12, 24])],
)
def test_cubic_shells_have_the_textbook_coordination(lattice, coordination):
    model = sl.ferromagnet(lattice, [5, 4, 3, 2, 1], a=2.87)
    assert [(model.J == J).sum() / len(model.S) for J in (5, 4, 3, 2, 1)] == coordination


def test_skewed_cell_finds_the_same_neighbours():
    model = sl.crystal([(1, 0, 0), (7, 1, 0), (-3, 4, 1)], [(0, 0, 0)], [2, 1])
    assert np.unique(model.J, return_counts=True)[1].tolist() == [12, 6]


def test_shells_are_counted_for_each_pair_of_labels():
    model = unequal_pair()
    found = {(i, j, J) for (i, j), J in zip(model.bonds[:, :2].tolist(), model.J, strict=True)}
    assert found == {(0, 1, 1.3), (1, 0, 1.3), (0, 0, 0.4), (1, 1, -0.1)}
    assert len(model.J) == 2 * 8 + 6 + 6


def test_other_conventions_give_the_same_energies():
    model = sl.ferromagnet("bcc", 1.3, K=0.2, S=2.5, pairs="twice", unit_vectors=True)
    aligned = -model.J.sum() * 2.5**2 / 2 - model.K.sum() * 2.5**2
    assert aligned / 2 == pytest.approx(-8 * 1.3 - 0.2)


def test_ase_atoms_give_the_same_magnet():
    model = sl.from_ase(bulk("Fe", "bcc", a=2.87), [1.3, 0.4], S=1.5, moment=3.0)
    ours, theirs = (
        sl.solve(m, 5.0) for m in (sl.ferromagnet("bcc", [1.3, 0.4], 0, 1.5, 2.87), model)
    )
    assert (theirs.m, theirs.stiffness) == pytest.approx((ours.m, ours.stiffness))


def test_ase_atoms_without_a_moment_are_left_out_and_reported():
    atoms = bulk("EuO", "rocksalt", a=5.144)
    atoms.set_initial_magnetic_moments([6.9, 0])
    model = sl.from_ase(atoms, 1.2)
    assert (model.labels, model.S, model.moment, len(model.J)) == (("Eu",), 3.5, 6.9, 12)
    assert "without a moment" in model.notes[0]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sl.ferromagnet("hcp"), "unknown lattice 'hcp'.*'sc', 'bcc', 'fcc'"),
        (lambda: sl.ferromagnet("sc", S=-1), "S = -1"),
        (lambda: sl.ferromagnet("sc", a=0), "a = 0"),
        (lambda: sl.ferromagnet("sc", []), "one number per shell"),
        (lambda: sl.ferromagnet("sc", pairs=2), "'once', 'twice'"),
        (lambda: sl.crystal(np.eye(3), [(0, 0, 0), (1, 0, 0)], 1), "same position"),
        (lambda: sl.crystal(np.eye(3), [(0, 0, 0)], {("A", "B"): 1}), "labels"),
        (lambda: sl.from_ase("Fe", 1), "ase.Atoms"),
        (lambda: sl.from_ase(Atoms("Cr2", magmoms=[1, -1]), 1), "one sign"),
    ],
)
def test_bad_crystal_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
