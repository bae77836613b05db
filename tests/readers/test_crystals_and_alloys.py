"""VAMPIRE's built-in crystals, and the alloys of VAMPIRE and UppASD."""

import numpy as np
import pytest
from sample_files import copied, energy_per_cell, lines, read_and_listen, read_quietly, sample

import spinlib as sl
from spinlib._model.parameters import bond_vectors
from spinlib.units import joule, kelvin, mRy


def write_input(folder, control, materials=1, mat=""):
    """Every pair of materials has J = 10 meV, and material k a moment of k."""
    for k in range(1, materials + 1):
        mat += f"\nmaterial[{k}]:atomic-spin-moment = {k} !muB"
        for other in range(1, materials + 1):
            mat += f"\nmaterial[{k}]:exchange-matrix[{other}] = 10 !meV"
    (folder / "m.mat").write_text(mat)
    (folder / "input").write_text(f"{control}\nmaterial:file = m.mat")
    return folder / "input"


def energies(model):
    return model.J * model.S[model.bonds[:, :2]].prod(axis=1)


@pytest.mark.parametrize(
    "name, materials, neighbours, distance, volume, dimension",
    [
        ("sc", 1, 6, 1, 1, 3),
        ("bcc", 1, 8, 0.75**0.5, 1 / 2, 3),
        ("bcc-110", 1, 8, 0.75**0.5, 1 / 2, 3),
        ("fcc", 1, 12, 0.5**0.5, 1 / 4, 3),
        ("hcp", 1, 12, 3**-0.5, 54**-0.5, 3),
        ("honeycomb", 1, 3, 1 / 3, 48**-0.5, 2),
        ("kagome", 1, 3, 1 / 3, 54**-0.5, 2),
        ("rocksalt", 2, 6, 1 / 2, 1 / 8, 3),
        ("heusler", 4, 8 + 6 + 12, 0.75**0.5 / 2, 1 / 16, 3),
        ("heusler", 1, 12, 0.5**0.5, 1 / 4, 3),
    ],
)
def test_built_in_crystals(tmp_path, name, materials, neighbours, distance, volume, dimension):
    control = f'create:crystal-structure = "{name}"\ndimensions:unit-cell-size = 0.7 !nm'
    model = read_quietly(write_input(tmp_path, control, materials))
    assert set(np.bincount(model.bonds[:, 0])) == {neighbours} and model.dimension == dimension
    assert np.linalg.norm(bond_vectors(model), axis=1).min() == pytest.approx(7 * distance)
    assert np.linalg.det(model.cell) / len(model.S) == pytest.approx(7**3 * volume)
    assert energies(model) == pytest.approx(10) and set(model.moment) == {*range(1, materials + 1)}


def test_the_default_is_sc_and_unequal_sizes_change_no_bond(tmp_path):
    model = sl.read(write_input(tmp_path, "dimensions:unit-cell-size-z = 9"))
    assert model.cell == pytest.approx(np.diag([3.54, 3.54, 9])) and len(model.J) == 6


def test_shells_and_cubic_anisotropy():
    model, warned = read_and_listen(sample("built-in"))
    bcc = sl.ferromagnet("bcc", [5e-21 * joule, 12.5])
    found, expected = (sl.curie_temperature(m.replace(K_cubic=0), "cgf") for m in (model, bcc))
    assert found == pytest.approx(expected, rel=1e-5) and not warned
    assert model.K_cubic == pytest.approx(5.6e-25 * joule)


def test_an_exponential_keeps_the_sum_of_the_nearest_neighbours(tmp_path):
    control = (
        "exchange:function=exponential\nexchange:interaction-range=1.5\nexchange:decay-length=.3"
    )
    J = np.sort(energies(sl.read(write_input(tmp_path, control))))
    assert len(J) == 18 and J.sum() == pytest.approx(60)
    assert J[0] / J[-1] == pytest.approx(np.exp((1 - 2**0.5) / 0.3))


def test_sublattice_materials_make_an_antiferromagnet(tmp_path):
    control = "create:crystal-structure=bcc\ncreate:crystal-sublattice-materials"
    path = write_input(tmp_path, control, 2, "material[2]:unit-cell-category=2")
    (tmp_path / "m.mat").write_text((tmp_path / "m.mat").read_text().replace("10 !", "-10 !"))
    model, warned = read_and_listen(path)
    assert sl.ground_state(model).signs.tolist() == [-1, 1] and not warned


def test_a_box_of_half_a_cell_is_one_atomic_layer(tmp_path):
    control = "create:crystal-structure=fcc\ncreate:periodic-boundaries=xy\n"
    model = sl.read(write_input(tmp_path, control + "dimensions:system-size-z=1"))
    assert (len(model.S), len(model.J), model.dimension, model.ligand_moment) == (2, 8, 2, 0)


@pytest.mark.parametrize("key", ["interaction-cutoff-range", "nn-cutoff-range"])
def test_a_pair_of_categories_may_have_its_own_range(tmp_path, key):
    control = f"create:crystal-structure=rocksalt\nexchange:{key}[2][2]=1.5"
    model = read_quietly(write_input(tmp_path, control, 2))
    assert np.bincount(model.bonds[:, 0]).tolist() == [6] * 4 + [6 + 12] * 4
    with pytest.raises(ValueError, match="categories from 1 to 2"):
        sl.read(write_input(tmp_path, control.replace("[2]", "[0]"), 2))


def rescaled(*laws):
    keys = "exponent", "curie-temperature"
    return "\n".join(
        f"material[{k}]:temperature-rescaling-{key}={value}"
        for k, law in enumerate(laws, start=1)
        for key, value in zip(keys, law, strict=True)
    )


@pytest.mark.parametrize(
    "laws, expected",
    [
        ([(2, 744), (2, 744)], (2, 744 * kelvin)),
        ([(2, 744), (2, 743)], (2, 744 * kelvin)),
        ([(1, 744), (2, 0)], None),
        ([(2, 744), (1.5, 744)], "refused"),
        ([(2, 744), (2, 600)], "refused"),
        ([(2, 744)], "refused"),
    ],
)
def test_the_temperature_is_rescaled_if_all_materials_agree(tmp_path, laws, expected):
    mat = "material[1]:host-alloy\nmaterial[1]:alloy-fraction[2]=0.3\n" + rescaled(*laws)
    path = write_input(tmp_path, "", 2, mat)
    assert sl.read(path, leave_out=["rescaling"]).temperature_rescaling is None
    if expected == "refused":
        with pytest.raises(ValueError, match="differs between materials.*rescaling"):
            sl.read(path)
    else:
        assert sl.read(path).temperature_rescaling == expected


def test_vampire_alloy():
    model, warned = read_and_listen(sample("alloy"))
    assert model.labels == ("Co", "Gd") * 4 and not warned
    assert model.concentration == pytest.approx([0.78, 0.22] * 4)
    pairs = 0.78**2 * 4.0 + 2 * 0.78 * 0.22 * 1.2 + 0.22**2 * 0.8
    expected = -(6 * pairs * 1e-21 + 0.78 * 6e-24) * joule
    assert energy_per_cell(model, [(0, 0, 1), (0, 0, -1)] * 4) / 4 == pytest.approx(expected)


def test_later_solutes_overwrite_earlier_ones_and_density_leaves_vacancies(tmp_path):
    mat = "material[1]:alloy-host\nmaterial[1]:alloy-fraction[3]=0.2\n"
    mat += "material[1]:alloy-fraction[2]=0.5\nmaterial[2]:density=0.9"
    model = sl.read(write_input(tmp_path, "", 3, mat))
    assert model.concentration == pytest.approx([0.4, 0.4 * 0.9, 0.2]) and len(model.J) == 6 * 9
    model = sl.read(write_input(tmp_path, "", 3, mat + "\nmaterial[3]:non-magnetic"))
    assert model.concentration == pytest.approx([0.4, 0.36]) and model.ligand_moment == 0


def test_the_bonds_of_a_ucf_ignore_the_species(tmp_path):
    more = "0,0,1\nmaterial[1]:host-alloy\nmaterial[1]:alloy-fraction[2]=0.3\n"
    more += "material[2]:atomic-spin-moment=1 !muB"
    model = sl.read(copied("layered", tmp_path, ("layered.mat", "0,0,1", more)), K=0)
    assert energy_per_cell(model, (0, 0, 1)) == pytest.approx(-(2 * 8e-21 + 2.5e-21) * joule)


def uppasd_alloy(folder, concentration=0.3):
    """Site 1 holds two species and vacancies; site 2 is pure."""
    places = [
        (1, 1, 1, 0.6, 0, 0, 0),
        (2, 2, 1, 1, 0.5, 0.5, 0.5),
        (1, 1, 2, concentration, 0, 0, 0),
    ]
    pairs = [(1, 2, 1, 1, 1.2), (2, 1, 1, 1, 1.2), (1, 2, 2, 1, -0.5), (2, 1, 1, 2, -0.5)]
    files = {
        "positions": places,
        "moments": [(1, 2, 4.0, 0, 0, -1), (1, 1, 2.8, 0, 0, 1), (2, 1, 1.3, 0, 0, 1)],
        "exchange": [(*pair[:4], 0, 0, 0, pair[4]) for pair in pairs]
        + [(1, 1, 2, 2, 1, 0, 0, 0.1)],
        "anisotropy": [
            (*who, 1, K, 0, 0, 0, 1, 0) for *who, K in [(1, 1, 0), (1, 2, -0.02), (2, 1, 0)]
        ],
    }
    edits = [(name, lines(rows)) for name, rows in files.items()]
    return copied("two-sites", folder, ("inpsd.dat", "Sym ", "do_ralloy 1\nSym "), *edits)


def test_uppasd_alloy(tmp_path):
    model, warned = read_and_listen(uppasd_alloy(tmp_path))
    assert model.moment.tolist() == [2.8, 4.0, 1.3] and not warned
    assert model.concentration.tolist() == [0.6, 0.3, 1]
    expected = -(16 * (0.6 * 1.2 + 0.3 * 0.5) + 6 * 0.3**2 * 0.1 + 0.3 * 0.02) * mRy
    assert energy_per_cell(model, [(0, 0, 1), (0, 0, -1), (0, 0, 1)]) == pytest.approx(expected)


def test_uppasd_species_may_be_absent_but_not_overfill_a_site(tmp_path):
    model = sl.read(uppasd_alloy(tmp_path, 0))
    assert model.moment.tolist() == [2.8, 1.3] and model.ligand_moment == 0
    with pytest.raises(ValueError, match="positions, line 1: .* add up to 1 at most"):
        sl.read(uppasd_alloy(tmp_path, 0.5))
