"""Each format's units, signs, pair counting and geometry."""

import numpy as np
import pytest
from magnets import lopsided
from sample_files import copied, lines, read_and_listen, read_quietly, sample

import spinlib as sl
from spinlib._readers import read_with_sources
from spinlib.units import joule, kelvin, mRy


def mean_field_Tc(model):
    return sl.curie_temperature(model.replace(K=0), "mft")


def bond_energies(model):
    """Each bond's energy for unit vectors, under its two sites and its Cartesian vector."""
    i, j = model.bonds[:, :2].T
    vectors = (model.positions[j] + model.bonds[:, 2:] - model.positions[i]) @ model.cell
    keys = map(tuple, np.column_stack([i, j, vectors]).round(4).tolist())
    return dict(zip(keys, model.J * model.S[i] * model.S[j], strict=True))


def write_uppasd(folder, keywords, positions, bonds, types=None, moments=None):
    n = len(positions)
    types, moments = types or range(1, n + 1), [2.2] * n if moments is None else moments
    (folder / "p").write_text(lines((i + 1, types[i], *positions[i]) for i in range(n)))
    (folder / "m").write_text(lines((i + 1, 1, moments[i], 0, 0, 1) for i in range(n)))
    (folder / "j").write_text(lines(bonds))
    (folder / "in").write_text(f"{keywords}\nposfile p\nmomfile m\nexchange j\n")
    return folder / "in"


@pytest.mark.parametrize(
    "name, expected",
    [
        ("honeycomb", 2 / 3 * (3 * 2.3 + 6 * 0.4)),
        ("iron", 2 / 3 * (8 * 1.337675 + 6 * 0.757036 - 12 * 0.059754 - 24 * 0.088198) * mRy),
        ("two-sites", 2 / 3 * np.linalg.eigvalsh([[3.9, 9.6], [9.6, -0.6]])[1] * mRy),
        ("layered", 1 / 3 * (4 * 8.0e-21 + 2 * 2.5e-21) * joule),
    ],
)
@pytest.mark.parametrize("S", [None, 3.7])
def test_mean_field_Tc_is_the_sum_of_the_files_J_whatever_S_is(name, expected, S):
    assert mean_field_Tc(read_quietly(sample(name), S=S)) == pytest.approx(expected, rel=1e-9)


def test_iron_has_the_published_shells_and_says_which_spin_it_took():
    model, warned = read_and_listen(sample("iron"))
    assert not warned
    assert (model.energy_unit, model.length_unit) == ("meV", "angstrom")
    assert model.cell == pytest.approx(2.87 * np.eye(3))
    assert (list(model.S), list(model.moment), len(model.J)) == ([1, 1], [2.23, 2.23], 100)
    assert "g = moment/S = 2.23" in str(model)
    # Computed separately, to 0.2%.
    assert sl.curie_temperature(model, "cgf", "rpa") / kelvin == pytest.approx(798.0, rel=2e-3)


@pytest.mark.parametrize(
    "name, K",
    [("honeycomb", 0.6), ("two-sites", [0.004 * mRy, 0.011 * mRy]), ("layered", 1.5e-22 * joule)],
)
def test_an_easy_axis_is_positive_K_in_every_format(name, K):
    model = read_quietly(sample(name))
    assert pytest.approx(K) == model.K * model.S**2


def test_a_given_K_is_an_energy_per_atom_and_replaces_the_files():
    model = sl.read(sample("two-sites"), K=[0.3, 0.1], S=[2.5, 1.5])
    assert pytest.approx([0.3 / 2.5**2, 0.1 / 1.5**2]) == model.K
    assert list(model.moment) == [2.8, 1.3]
    assert "K = 0.1 to 0.3 meV was given" in str(model) and "replaces the file's" in str(model)


@pytest.mark.parametrize("method", ["cgf", "qgf", "qmft"])
@pytest.mark.parametrize("S", [None, 2.5])
def test_a_given_K_is_the_energy_of_turning_for_every_kind_of_spin(method, S):
    table = sl.micromagnetics(sl.read(sample("iron"), K=0.1, S=S), 0, method)
    assert pytest.approx(2 * 0.1 / joule / 2.87e-10**3) == table.K


def test_a_spin_of_one_half_cannot_have_a_files_K():
    with pytest.raises(ValueError, match="S = 0.5 cannot have"):
        sl.micromagnetics(sl.read(sample("iron"), K=0.1, S=0.5), 0, "qgf")


def test_classical_results_in_a_field_do_not_depend_on_S():
    first, second = (
        sl.solve(sl.read(sample("two-sites"), S=S), 60.0, 2.0, "cgf", accuracy=1e-4)
        for S in (None, [0.7, 3.1])
    )
    for name in ("site_m", "gap", "stiffness"):
        assert getattr(first, name) == pytest.approx(getattr(second, name), rel=3e-4)


@pytest.mark.parametrize("name, pairs, factor", [("layered", "twice", 2), ("iron", "once", 0.5)])
def test_pairs_overrides_the_programs_counting(name, pairs, factor):
    assert pytest.approx(factor * sl.read(sample(name)).J) == sl.read(sample(name), pairs=pairs).J


def test_tb2j_keeps_ligands_out_of_the_model_but_in_Ms():
    model, warned = read_and_listen(sample("honeycomb"))
    assert (model.labels, model.dimension) == (("Cr1", "Cr2"), 2)
    assert model.ligand_moment == pytest.approx(-0.4)
    assert "exchange.out, line 52: left out the DMI (up to 0.05 meV)" in warned


def test_tb2j_moments_may_all_point_down(tmp_path):
    edits = ("exchange.out", " 3.2000", "-3.2000"), ("exchange.out", "-0.2000", " 0.2000")
    assert read_quietly(copied("honeycomb", tmp_path, *edits)) == read_quietly(sample("honeycomb"))


def test_tb2j_noncollinear_run_reports_its_other_terms(tmp_path):
    other_terms = (
        "J_iso:  2.3000\nJ_iso(Bruno): 9.9\n[Experimental!] Jprime: 5.1,  B: -1.4\n"
        "[Testing!]J_ani:\n[[ 0.  0.  0.]\n [ 0.  0.  0.]\n [ 0.  0. -7.5]]\n"
    )
    tensors = (
        "Single Ion Anisotropy:\nAtom_number A_xx A_xy A_xz\nCr1 0 0 0\n0 0 0\n0 0 1\nExchange:"
    )
    path = copied(
        "honeycomb",
        tmp_path,
        ("exchange.out", "w_magmom", "M(x) M(y) M(z)"),
        ("exchange.out", "3.2000", "1.92 0 2.56"),
        ("exchange.out", "-0.2000", "-0.12 0.3 -0.16"),
        ("exchange.out", "J_iso:  2.3000\n", other_terms),
        ("exchange.out", "Exchange:", tensors),
    )
    model, warned = read_and_listen(path)
    assert model.moment == pytest.approx([3.2, 3.2]) and model.ligand_moment == pytest.approx(-0.4)
    assert np.array_equal(model.J, read_quietly(sample("honeycomb")).J)
    for words in ("J_ani (up to 7.5 meV)", "an artefact", "B (up to 1.4 meV)"):
        assert words in warned
    # An atom's tensor replaces its k1.
    assert model.K_tensor[0] * 1.5**2 == pytest.approx(np.diag([0, 0, 1]))
    assert pytest.approx([0, 0.6]) == model.K * 1.5**2


@pytest.mark.parametrize("posfiletype", "CD")
@pytest.mark.parametrize("maptype", [1, 2, 3])
def test_uppasd_maptypes_and_position_types_describe_one_triclinic_magnet(
    tmp_path, maptype, posfiletype
):
    model = lopsided()
    i, j = model.bonds[:, :2].T
    moved = np.array([(0, 0, 0), (1, 0, -1), (-2, 1, 0)])  # the sites are written outside the cell
    axes = model.cell / 2.5 if posfiletype == "C" else np.eye(3)
    columns = {
        1: (model.positions[j] + model.bonds[:, 2:] - model.positions[i]) @ axes,
        2: model.bonds[:, 2:],
        3: model.bonds[:, 2:] + moved[i] - moved[j],
    }[maptype]
    J = model.J * model.S[i] * model.S[j] / (2 * mRy) / 0.8
    keywords = (
        f"cell {lines(model.cell / 5)}scalefac 2\nalat 2.5e-10\njij_scale 0.8\n"
        f"maptype {maptype}\nposfiletype {posfiletype}"
    )
    rows = [(a + 1, b + 1, *c, x) for a, b, c, x in zip(i, j, columns, J, strict=True)]
    path = write_uppasd(tmp_path, keywords, (model.positions + moved) @ axes, rows)
    assert bond_energies(sl.read(path)) == pytest.approx(bond_energies(model))


def test_uppasd_maptype_2_with_offsets_meant_for_unfolded_sites(tmp_path):
    rows = [(1, 2, n, 0, 0, 1.0) for n in (0, 1)] + [(2, 1, -n, 0, 0, 1.0) for n in (0, 1)]
    keywords = "cell 4 0 0 0 9 0 0 0 9\nmaptype 2\nposfiletype D"
    model = sl.read(write_uppasd(tmp_path, keywords, [(0, 0, 0), (-0.5, 0, 0)], rows))
    assert {abs(key[2]) for key in bond_energies(model)} == {2.0}  # folded, they would be 2 and 6
    assert "shorter as written" in str(model)


def test_uppasd_offsets_that_do_not_fit_the_positions_put_a_cutoff_in_doubt(tmp_path):
    def with_offsets(*offsets):
        rows = [row for n in offsets for row in [(1, 2, n, 0, 0, 1.0), (2, 1, -n, 0, 0, 1.0)]]
        path = write_uppasd(tmp_path, "alat 3e-10\nmaptype 2", [(0, 0, 0), (0.5, 0, 0)], rows)
        return read_and_listen(path, cutoff=9)[1]

    assert "lengths are in doubt" in with_offsets(0, 1) and not with_offsets(0, -1)


def test_uppasd_sym_2_is_the_square_and_never_flips_z(tmp_path):
    rows = [(1, 1, 1, 0, 0, 1.0), (1, 1, 1, 1, 0, 0.3)]
    path = write_uppasd(tmp_path, "cell 1 0 0 0 1 0 0 0 1\nSym 2", [(0, 0, 0)], rows)
    assert mean_field_Tc(sl.read(path)) == pytest.approx(2 / 3 * 4 * 1.3 * mRy)
    assert sl.read(path).dimension == 2
    (tmp_path / "j").write_text(lines([*rows, (1, 1, 0, 0, 1, 0.2)]))
    with pytest.raises(ValueError, match=r"j, line 3: .* has no reverse"):
        sl.read(path)


@pytest.mark.parametrize("types", [(1, 1), (1, 2)])
def test_uppasd_sym_3_gives_hcp_its_twelve_neighbours(tmp_path, types):
    cell = np.array([(1, 0, 0), (-0.5, 0.75**0.5, 0), (0, 0, 1.6)])
    rows = [(1, 1, 1, 0, 0, 0.7), (1, 2, 0, 0.57735, 0.8, 1.1)]
    if types == (1, 2):
        rows += [(2, 2, 1, 0, 0, 0.7), (2, 1, 0, 0.57735, 0.8, 1.1)]  # this vector itself misses
    positions = [(0, 0, 0), (0, 0.57735, 0.8)]
    model = sl.read(write_uppasd(tmp_path, f"cell {lines(cell)}Sym 3", positions, rows, types))
    J = [2 * 1.1 * mRy, 2 * 0.7 * mRy]
    expected = sl.crystal(cell, [(0, 0, 0), (1 / 3, 2 / 3, 0.5)], J)
    assert bond_energies(model) == pytest.approx(bond_energies(expected))


def test_uppasd_symmetry_does_not_carry_a_bond_to_another_type_of_partner(tmp_path):
    cell = "cell 0 .5 .5 .5 0 .5 .5 .5 0\nSym 1"
    positions = [(0, 0, 0), (0.25, 0.25, 0.25), (-0.25, -0.25, -0.25)]
    rows = [(1, 2, 0.25, 0.25, 0.25, 1.0), (2, 1, -0.25, -0.25, -0.25, 1.0)]
    rows += [(1, 3, -0.25, -0.25, -0.25, 0.4), (3, 1, 0.25, 0.25, 0.25, 0.4)]
    model = sl.read(write_uppasd(tmp_path, cell, positions, rows))
    assert mean_field_Tc(model) == pytest.approx(2 / 3 * 4 * np.hypot(1.0, 0.4) * mRy)


def test_uppasd_without_alat_has_an_unknown_length_until_it_is_given(tmp_path):
    path = copied("iron", tmp_path, ("inpsd.dat", "alat", "#alat"))
    assert sl.read(path).length_unit == "unknown"
    for source in (path, sample("iron")):
        model = sl.read(source, length_scale=3.1)
        assert model.length_unit == "angstrom" and model.cell == pytest.approx(3.1 * np.eye(3))


def test_the_isotropic_part_of_a_tensor_is_a_third_of_its_trace(tmp_path):
    rows = [(1, 1, n, 0, 0, 1.0, 0.1 * n, 0, -0.1 * n, 1.0, 0, 0, 0, 1.3) for n in (1, -1)]
    path = write_uppasd(tmp_path, "do_jtensor 1\ncalc_jtensor F", [(0, 0, 0)], rows)
    model, warned = read_and_listen(path, terms="isotropic")
    assert not model.J_tensor.any()
    assert pytest.approx([2 * 1.1 * mRy] * 2) == model.J
    assert "the DMI (up to 1.36 meV)" in warned and "tensors (up to 2.72 meV)" in warned


def test_a_common_easy_axis_becomes_z(tmp_path):
    path = copied("two-sites", tmp_path, ("anisotropy", "0.0  0.0  1.0", "0.0  2.0  0.0"))
    model = sl.read(path)
    assert np.array_equal(model.K, sl.read(sample("two-sites")).K)
    assert "axis (0, 1, 0) is the z axis" in str(model)


def write_vampire(folder, kind, values, mat=""):
    """Write the triclinic magnet as TB2J would, with `values` of each bond's energy in joule."""
    model = lopsided()
    lengths = np.linalg.norm(model.cell, axis=1)
    energies = model.J * model.S[model.bonds[:, :2]].prod(axis=1) / joule
    rows = [
        lengths,
        *model.cell / lengths,
        (3, 3),
        *((i, *model.positions[i], 2 - i) for i in range(3)),
    ]
    rows += [(len(energies), kind)]
    rows += [(b, *model.bonds[b], *np.ravel(values(J))) for b, J in enumerate(energies)]
    (folder / "x.ucf").write_text(lines(rows))
    for k, site in ((1, 1), (2, 0), (3, 2)):
        mat += f"material[{k}]:atomic-spin-moment = {model.moment[site]} !muB\n"
        mat += f"material[{k}]:unit-cell-category = {3 - site}\n"
        mat += f"material[{k}]:minimum-height = 0\n"  # or VAMPIRE ignores the categories
    (folder / "other.mat").write_text(mat)
    return folder / "x.ucf"


@pytest.mark.parametrize(
    "kind, values",
    [(kind, lambda J: J) for kind in ("0", "isotropic")]
    + [(kind, lambda J: [J] * 3) for kind in ("1", "vectorial")]
    + [(kind, lambda J: J * np.eye(3)) for kind in ("2", "tensorial")],
)
def test_vampire_exchange_types_describe_one_triclinic_magnet(tmp_path, kind, values):
    model, warned = read_and_listen(write_vampire(tmp_path, kind, values))
    assert bond_energies(model) == pytest.approx(bond_energies(lopsided()))
    assert list(model.moment) == [2.7, 2.4, 5.0] and not warned


@pytest.mark.parametrize("kind", ["normalised-isotropic", "normalized-isotropic"])
def test_vampire_normalised_values_multiply_the_exchange_matrix(tmp_path, kind):
    matrix = "".join(f"material[{k}]:exchange-matrix[{n}] = 4 !meV\n" for k in "123" for n in "123")
    path = write_vampire(tmp_path, kind, lambda J: J * joule / 4, matrix)
    assert bond_energies(sl.read(path)) == pytest.approx(bond_energies(lopsided()))
    single = sl.read(path).J
    (tmp_path / "input").write_text(
        'exchange:ab-initio\nmaterial:file = other.mat\nmaterial:unit-cell-file = "x.ucf"\n'
    )
    for start in (path, tmp_path / "input"):
        assert pytest.approx(2 * single) == sl.read(start).J


def test_vampire_mat_is_the_given_one_then_the_namesake_and_may_be_missing(tmp_path):
    other = ("b.mat", "material[1]:atomic-spin-moment=1.8548e-23")
    path = copied("layered", tmp_path, other)
    assert sl.read(path).moment == pytest.approx([3.2])
    assert sl.read(path, mat=tmp_path / "b.mat").moment == pytest.approx([2.0], rel=1e-4)
    for name in ("b.mat", "layered.mat"):
        (tmp_path / name).unlink()
    with pytest.raises(ValueError, match="give mat=, or S="):
        sl.read(path)
    model, warned = read_and_listen(path, S=2.5)
    assert list(model.moment) == [5] and "moments as 2S" in warned


def test_vampire_non_magnetic_atoms_leave_with_their_bonds(tmp_path):
    path = write_vampire(tmp_path, "0", lambda J: abs(J), "material[3]:non-magnetic\n")
    model = sl.read(path)
    assert list(model.moment) == [2.7, 2.4] and model.ligand_moment == 0 and len(model.J) == 8


def test_vampire_export_of_an_old_tb2j_asks_about_its_factor_2(tmp_path):
    tensors = [("layered.ucf", J, f"{J} 0 0 0 {J} 0 0 0 {J}") for J in ("8.0e-21", "2.5e-21")]
    tensors.append(("layered.ucf", "isotropic", "2"))
    old = "1 1 1\n2.7 0 0\n0 2.7 0\n0 0 3.7"
    new = "2.7 2.7 3.7\n# Cell shape\n1.0 0.0 0.0\n0.0 1.0 0.0\n0.0 0.0 1.0"
    path = copied("layered", tmp_path, ("layered.ucf", new, old), *tensors)
    with pytest.raises(ValueError, match='line 3: .* lacks a factor 2 .* pairs="twice"'):
        sl.read(path)
    model = sl.read(path, pairs="once")
    assert bond_energies(model) == pytest.approx(bond_energies(sl.read(sample("layered"))))


@pytest.mark.parametrize("lengths, unit", [("2.7 2.7 3.7", "angstrom"), ("1 1 1", "unknown")])
def test_vampire_cell_of_unit_size_has_no_length_scale(tmp_path, lengths, unit):
    path = copied("layered", tmp_path, ("layered.ucf", "2.7 2.7 3.7", lengths))
    assert sl.read(path).length_unit == unit


@pytest.mark.parametrize("label", ["Cr_1", "Cr3+", "Cr", "Cr-up"])
def test_tb2j_atoms_may_have_any_name(tmp_path, label):
    model = read_quietly(copied("honeycomb", tmp_path, ("exchange.out", "Cr1", label)))
    assert model.labels == (label, "Cr2")
    assert np.array_equal(model.J, read_quietly(sample("honeycomb")).J)


def test_every_file_of_an_input_is_known(tmp_path):
    edits = ("inpsd.dat", "Sym ", "restartfile state\nSym "), ("state", "not read")
    assert set(read_with_sources(copied("iron", tmp_path, *edits))[1]) == set(tmp_path.iterdir())
    for name in "two-sites", "layered", "built-in":
        assert set(read_with_sources(sample(name))[1]) == set(sample(name).parent.iterdir())
