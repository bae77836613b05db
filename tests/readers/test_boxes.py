"""A box stands for its crystal, unless it is a film; a supercell stands for its cell."""

import itertools

import numpy as np
import pytest
from sample_files import copied, energy_per_cell, lines, read_quietly, sample

import spinlib as sl
from spinlib._model.parameters import bond_vectors
from spinlib.units import mRy

Z = (0, 0, 1)


def vampire(folder, control, mat=""):
    """bcc with a = 3 angstrom, and 10 meV between nearest neighbours."""
    mat += "\nmaterial[1]:atomic-spin-moment=2 !muB\nmaterial[1]:exchange-matrix[1]=10 !meV"
    (folder / "m.mat").write_text(mat)
    crystal = "create:crystal-structure=bcc\ndimensions:unit-cell-size=3\nmaterial:file=m.mat"
    (folder / "input").write_text(f"{crystal}\n{control}")
    return folder / "input"


def box(periodic, *sizes):
    text = "".join(f"dimensions:system-size-{a}={x}\n" for a, x in zip("xyz", sizes, strict=True))
    return text + "".join(f"create:periodic-boundaries-{axis}\n" for axis in periodic)


def uppasd(folder, cells, faces):
    text = sample("iron").read_text() + f"\nncell {cells}\nBC {faces}\n"
    return copied("iron", folder, ("inpsd.dat", text))


@pytest.mark.parametrize(
    "control, mat, planes",
    [
        (box("xy", 30, 30, 6), "", 4),
        (box("xy", 30, 30, 7), "", 5),
        (box("yz", 7, 30, 30), "", 5),
        (box("xz", 9, 12, 9), "", 8),
        (box("", 300, 300, 6), "", 4),  # a wide plate
        (box("xyz", 30, 30, 30), "material[1]:maximum-height=0.2", 4),
        (box("xy", 30, 30, 30), "material:minimum-height=0.22\nmaterial:maximum-height=0.37", 3),
    ],
)
def test_a_box_that_is_open_across_a_plane_is_a_film(tmp_path, control, mat, planes):
    path = vampire(tmp_path, control, mat)
    model = sl.read(path)
    assert (model.dimension, len(model.S)) == (2, planes)
    assert energy_per_cell(model, Z) == pytest.approx(-10 * 4 * (planes - 1))
    assert np.linalg.det(model.cell) == pytest.approx(planes * 27 / 2)
    assert f"cut {planes} atomic planes from the crystal, {1.5 * planes:g} angstrom" in str(model)
    assert sl.read(path, leave_out=["shape"]).dimension == 3


@pytest.mark.parametrize(
    "control",
    [box("", 48, 48, 48), box("", 90, 60, 40), box("x", 60, 60, 60), box("xy", 9, 9, 900)],
)
def test_any_other_open_box_is_its_crystal_and_says_so(tmp_path, control):
    model = sl.read(vampire(tmp_path, control))
    assert (model.dimension, len(model.J)) == (3, 16) and "open faces" in str(model)


def test_an_uppasd_film_takes_constants_for_the_sites_of_the_file(tmp_path):
    model = sl.read(uppasd(tmp_path, "12 12 2", "P P 0"), K=[0.1, 0.3])
    expected = sl.film(sl.read(sample("iron"), K=[0.1, 0.3]), 4)
    assert model.replace(notes=()) == expected.replace(notes=())
    assert len(read_quietly(uppasd(tmp_path, "12 12 1", "P P 0")).S) == 2


def test_a_film_along_another_vector_keeps_its_tensors(tmp_path):
    mat = "material[1]:kitaev-constant[1]=3 !meV"
    control = box("xz", 30, 6, 30) + "exchange:kitaev-cutoff-range=2.7"
    model = sl.read(vampire(tmp_path, control, mat))
    r = bond_vectors(model) / (0.75**0.5 * 3)
    tensors = model.J_tensor + model.J[:, None, None] * np.eye(3)
    assert tensors == pytest.approx(10 * np.eye(3) - 3 * r[:, :, None] * r[:, None, :])
    assert model.cell[2] == pytest.approx([0, 6, 0])


def test_a_cap_that_is_removed_leaves_a_film(tmp_path):
    mat = "material[1]:maximum-height=0.6\nmaterial[2]:minimum-height=0.6\nmaterial[2]:non-magnetic"
    assert len(read_quietly(vampire(tmp_path, box("xy", 30, 30, 10), mat)).S) == 4


def test_the_dmi_of_a_films_faces_is_not_dropped_in_silence(tmp_path):
    path = vampire(tmp_path, box("xy", 30, 30, 6), "material[1]:dmi-constant[1]=1 !meV")
    with pytest.raises(ValueError, match="faces of a film.*dmi"):
        sl.read(path)


@pytest.mark.slow
@pytest.mark.parametrize("period", [1, 2, 8])
def test_a_large_supercell_is_reduced_as_far_as_it_repeats(tmp_path, period):
    places = list(itertools.product(range(8), repeat=3))
    edits = [
        ("inpsd.dat", "cell 8 0 0 0 8 0 0 0 8\nSym 1\nposfile p\nmomfile m\nexchange j"),
        ("p", lines((i + 1, 1, *r) for i, r in enumerate(places))),
        ("m", lines((i + 1, 1, 2 + r[1] % period / 20, 0, 0, 1) for i, r in enumerate(places))),
        ("j", "1 1 1 0 0 0.5"),
    ]
    model = sl.read(copied("iron", tmp_path, *edits))
    assert model.cell == pytest.approx(np.diag([1, period, 1])) and len(model.J) == 6 * period
    assert energy_per_cell(model, Z) == pytest.approx(-3 * period * mRy)
