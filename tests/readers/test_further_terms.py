"""Tensors, cubic anisotropy and antiparallel moments, against each program's own energy."""

import numpy as np
import pytest
from sample_files import (
    CASES,
    copied,
    energy_per_cell,
    lines,
    read_and_listen,
    read_quietly,
    sample,
)

import spinlib as sl
from spinlib._model.parameters import further_terms
from spinlib.units import joule, mRy

RNG = np.random.default_rng(7)
E1, E2 = (v / np.linalg.norm(v) for v in RNG.normal(size=(2, 3)))
D, A, T = RNG.normal(size=3).round(3) / 9, *(RNG.normal(size=(2, 3, 3)).round(3) / 9)
AXIS = np.array([1.0, 2.0, 2.0]) / 3
PAIR = [(1, 2, 0, 0, 0), (2, 1, 0, 0, 0)]


def P(e):
    return (e[0] * e[1]) ** 2 + (e[1] * e[2]) ** 2 + (e[2] * e[0]) ** 2


def gain(model, without):
    """The energy that one model has beyond another, with its two sites along E1 and E2."""
    return energy_per_cell(model, [E1, E2]) - energy_per_cell(without, [E1, E2])


def two_sites(folder, keywords="", **files):
    """The sample with two sites, with no anisotropy but what is added here."""
    edits = [("inpsd.dat", "anisotropy  ./anisotropy", keywords)]
    edits += [(name, lines(rows)) for name, rows in files.items()]
    return copied("two-sites", folder, *edits)


@pytest.fixture
def plain(tmp_path):
    return sl.read(two_sites(tmp_path))


@pytest.mark.parametrize(
    "keywords, forth, back, energy",
    [
        ("dm pair\ndm_scale 0.7", D, -D, -0.7 * D @ np.cross(E1, E2)),
        ("sa pair", D, D, -D @ (np.roll(E1, 1) * np.roll(E2, 2) + np.roll(E1, 2) * np.roll(E2, 1))),
        ("pd pair", T.ravel(), T.T.ravel(), -E1 @ T @ E2),
    ],
)
def test_uppasd_pair_files(tmp_path, plain, keywords, forth, back, energy):
    path = two_sites(tmp_path, keywords, pair=[(*PAIR[0], *forth), (*PAIR[1], *back)])
    assert gain(read_quietly(path, S=[2.5, 0.5]), plain) == pytest.approx(2 * energy * mRy)
    model, warned = read_and_listen(path, terms="isotropic")
    assert gain(model, plain) == 0 and "left out the" in warned


def test_uppasd_tensors_with_a_single_ion_row(tmp_path):
    rows = [(*PAIR[0], *T.ravel()), (*PAIR[1], *T.T.ravel()), (2, 2, 0, 0, 0, *A.ravel())]
    rows += [(1, 1, n, 0, 0, *np.eye(3).ravel()) for n in (1, -1)]
    keywords = "Sym 0\ndo_jtensor 1\ncalc_jtensor .false."
    model = read_quietly(two_sites(tmp_path, keywords, exchange=rows))
    expected = -2 * E1 @ T @ E2 - 2 - E2 @ A @ E2 + np.trace(A) / 3
    assert energy_per_cell(model, [E1, E2]) == pytest.approx(expected * mRy)
    path = two_sites(tmp_path, "Sym 0\ndo_jtensor 1", exchange=rows)
    assert np.array_equal(read_quietly(path, terms="all").J_tensor, model.J_tensor)


@pytest.mark.parametrize(
    "keywords, rows, energy",
    [
        ("", [(1, 1, -0.02, 0, 1, 2, 2, 0), (2, 1, 0.03, 0, 0, 0, 1, 0)],
         -0.02 * (E1 @ AXIS) ** 2 + 0.03 * E2[2] ** 2),
        ("", [(1, 2, -0.02, 0, 0, 0, 1, 0), (2, 7, -0.03, 0, 1, 2, 2, 0.4)],
         0.02 * P(E1) - 0.03 * ((E2 @ AXIS) ** 2 + 0.4 * 1.3**2 * P(E2))),
        ("mult_axis Y", [(1, 1, 0.02, 0, 1, 0, 0, 0), (2, 0, 0, 0, 0, 0, 1, 0)] * 2,
         0.04 * E1[2] ** 2),  # the one axis has become z
        ("do_anisotropy 0", [(1, 1, 0.02, 0, 1, 0, 0, 0)] * 2, 0),
    ],
)  # fmt: skip
def test_uppasd_anisotropy(tmp_path, plain, keywords, rows, energy):
    model = read_quietly(two_sites(tmp_path, f"anisotropy k\n{keywords}", k=rows), S=[2.5, 0.5])
    assert gain(model, plain) == pytest.approx(energy * mRy, abs=1e-12)


def test_uppasd_sym_4_and_lists_within_inpsd_dat(tmp_path):
    inversion = [(2,), *np.eye(3), *-np.eye(3)]
    inline = "Sym 4\npositions 1\n1 1 0 0 0\nmoments 1\n1 1 2 0 0 1\nexchange j\nsimid x"
    (tmp_path / "j").write_text("1 1 1 0 0 1.0\n1 1 1 1 0 0.5")
    (tmp_path / "sym.mat").write_text(lines(inversion))
    (tmp_path / "in").write_text(inline)
    model = sl.read(tmp_path / "in")
    assert model.bonds[:, 2:].tolist() == [[-1, -1, 0], [-1, 0, 0], [1, 0, 0], [1, 1, 0]]


def tb2j_with_tensors(folder, header):
    def below(record, D, J_ani):
        text = f"{record}\nDMI: ({lines([D])[:-1]})\nJ_ani:\n{lines(J_ani)}"
        return "exchange.out", record + "\n", text

    return copied(
        "antiferromagnet",
        folder,
        below("( 2.400,  2.400,  1.650)  3.774\nJ_iso: -1.1000", D, A + A.T),
        below("(-2.400, -2.400, -1.650)  3.774\nJ_iso: -1.1000", -D, A + A.T),
        ("exchange.out", "Merged from", header),
    )


def test_tb2j_tensors_count_twice_with_the_sign_of_J(tmp_path):
    model = read_quietly(tb2j_with_tensors(tmp_path, "One of"), terms="all")
    # The two records of the pair, and their images with the two sites exchanged.
    expected = -4 * E1 @ (A + A.T) @ E2
    assert gain(model, sl.read(sample("antiferromagnet"))) == pytest.approx(expected)
    bond = model.bonds.tolist().index([0, 1, 0, 0, 0])
    odd = (model.J_tensor[bond] - model.J_tensor[bond].T) / 2 * 2.5**2
    assert pytest.approx(2 * D @ np.cross(E1, E2)) == E1 @ odd @ E2


def test_the_dmi_can_be_left_out_alone(tmp_path):
    path = tb2j_with_tensors(tmp_path, "One of")
    whole, even = (read_quietly(path, terms="all", leave_out=names) for names in ([], ["dmi"]))
    assert even.J_tensor == pytest.approx((whole.J_tensor + whole.J_tensor.mT) / 2)
    assert even.J_tensor.any() and "left out the DMI" in str(even)
    assert not sl.read(CASES / "dmi-spiral/inpsd.dat", leave_out="dmi").J_tensor.any()


def test_tb2j_tensors_of_a_single_run_are_left_out(tmp_path):
    model, warned = read_and_listen(tb2j_with_tensors(tmp_path, "Use TB2J_merge.py on"))
    assert not further_terms(model) and 'terms="all" keeps them' in warned


def test_tb2j_tensors_that_break_the_symmetry_are_not_trusted(tmp_path):
    model, warned = read_and_listen(tb2j_with_tensors(tmp_path, "Merged from"))
    assert "breaks the crystal's symmetry" in warned
    assert not read_and_listen(sample("antiferromagnet"))[1]


def test_a_merged_antiferromagnet():
    model = sl.read(sample("antiferromagnet"))
    state = sl.ground_state(model)
    assert state.order == "antiferromagnet" and state.axis == pytest.approx([0, 0, 1])
    assert energy_per_cell(model, [(0, 0, 1), (0, 0, -1)]) == pytest.approx(-16 * 1.1 - 4 * 0.3)


@pytest.mark.parametrize("sign", [1, -1])
def test_ligands_keep_their_sign_against_the_larger_sublattice(tmp_path, sign):
    text = sample("antiferromagnet").read_text()
    atoms = text[text.index("Mn1 ") : text.index("Total")]
    # The largest single moment is not on the sublattice with the larger total.
    rows = [("Mn1", 0, 0, 0, 5, 0, 0, 3 * sign), ("Mn2", 2.4, 2.4, 1.65, 5, 0, 0, -4 * sign)]
    rows += [("Mn3", 0, 2.4, 0, 5, 0, 0, 3 * sign), ("F1", 1, 1, 0, 7, 0, 0, 0.2 * sign)]
    bonds = "Mn1 Mn3 (0, 0, 0) 1.0 (0, 2.4, 0)\nMn3 Mn1 (0, 0, 0) 1.0 (0, -2.4, 0)\n"
    (tmp_path / "x").write_text(text.replace(atoms, lines(rows)) + bonds)
    model, warned = read_and_listen(tmp_path / "x", terms="isotropic")
    assert sl.ground_state(model).signs.tolist() == [1, -1, 1] and "disagree" not in warned
    assert model.ligand_moment == pytest.approx(0.2)


def test_a_given_K_counts_beside_two_ion_anisotropy_and_says_so():
    path = CASES / "monolayer-xxz/exchange.out"
    model, warned = read_and_listen(path, K=0.36)
    assert model.K.any() and model.J_tensor.any() and "both count" in warned
    model, warned = read_and_listen(path, K=0.36, terms="isotropic")
    assert not model.J_tensor.any() and "both count" not in warned


def test_vampire_single_ion_terms(tmp_path):
    more = "1,2,2\nmaterial:cubic-anisotropy-constant = 0.3 !meV\n"
    more += "material[1]:second-order-triaxial-anisotropy-vector = 0.1, 0.2, 0.5 !meV"
    model = sl.read(copied("layered", tmp_path, ("layered.mat", "0,0,1", more)))
    found = energy_per_cell(model, E1) - energy_per_cell(sl.read(sample("layered"), K=0), E1)
    uniaxial = -1.5e-22 * joule * (E1 @ AXIS) ** 2
    cubic = -0.3 / 2 * ((E1**4).sum() - 1)
    assert found == pytest.approx(uniaxial + cubic - E1**2 @ [0.1, 0.2, 0.5])


def write_triangles(folder, kind, values, mat):
    """Chains of atom 0 along x, with atom 1 beside each of their bonds."""
    bonds = [(0, 0, 1), (0, 0, -1), (0, 1, 0), (1, 0, 0), (0, 1, -1), (1, 0, 1)]
    rows = [(3, 9, 9), *np.eye(3), (2,), (0, 0, 0, 0, 0), (1, 0.5, 2 / 9, 0, 1), (6, kind)]
    rows += [(b, *bond, 0, 0, *values[b]) for b, bond in enumerate(bonds)]
    (folder / "x.ucf").write_text(lines(rows))
    for k in 1, 2:
        mat += f"\nmaterial[{k}]:atomic-spin-moment=3 !muB\nmaterial[{k}]:unit-cell-category={k}"
    (folder / "x.mat").write_text(mat)
    return folder / "x.ucf"


def test_vampire_tensors_count_once(tmp_path):
    one, tensor = np.eye(3).ravel() / joule, (np.eye(3) + T) / joule
    values = [one, one, tensor.ravel(), tensor.T.ravel(), one, one]
    model = read_quietly(write_triangles(tmp_path, "tensorial", values, ""))
    assert energy_per_cell(model, [E1, E2]) == pytest.approx(-1 - 2 * E1 @ E2 - E1 @ T @ E2)


def test_vampire_dmi_comes_from_the_atom_beside_a_bond(tmp_path):
    mat = "material[1]:dmi-constant[2] = 0.5 !meV"
    model = read_quietly(write_triangles(tmp_path, "isotropic", [[1e-21]] * 6, mat))
    tensor = model.J_tensor[model.bonds.tolist().index([0, 0, 1, 0, 0])] * 1.5**2
    vector = 0.5 * np.cross([0.6, 0.8, 0], [-0.6, 0.8, 0])
    assert pytest.approx(vector @ np.cross(E1, E2)) == -E1 @ tensor @ E2
