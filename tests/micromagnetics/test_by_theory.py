"""The micromagnetic table against closed forms in SI units."""

import csv

import numpy as np
import pytest
from magnets import WATSON, chain, honeycomb, lopsided, supercell, unequal_pair
from sample_files import read_quietly, sample
from scipy.constants import Boltzmann, eV, mu_0, physical_constants

import spinlib as sl

MU_B, MEV, ANGSTROM = physical_constants["Bohr magneton"][0], 1e-3 * eV, 1e-10
J, K, S, A0, MOMENT = 13.0, 0.07, 1.5, 2.9, 2.4
VOLUME = (A0 * ANGSTROM) ** 3 / 2
METHODS = ["cgf", "csd", "mft", "qgf", "qmft"]


def close(expected, rel=1e-7):
    """Without approx's absolute tolerance, which is larger than A in J/m."""
    return pytest.approx(expected, rel=rel, abs=0)


def bcc(K=K):
    return sl.ferromagnet("bcc", J=J, K=K, S=S, a=A0, moment=MOMENT)


def in_units(model, **changes):
    return model.replace(energy_unit="meV", length_unit="angstrom", **changes)


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("method", METHODS)
def test_ground_state_has_the_textbook_values(method):
    table = sl.micromagnetics(bcc(), 0, method, "callen")
    Ms, A = MOMENT * MU_B / VOLUME, J * MEV * S**2 / (A0 * ANGSTROM)
    anisotropy = K * MEV * S * (S - 0.5 if method in ("qgf", "qmft") else S) / VOLUME
    assert [table.Ms, table.A, table.K] == close([Ms, A, anisotropy])
    assert table.chi_perpendicular == close(mu_0 * Ms**2 / (2 * anisotropy))
    assert table.wall_width == close(np.pi * np.sqrt(A / anisotropy))
    assert table.chi_parallel == 0


@pytest.mark.parametrize("method", ["cgf", "qgf"])
def test_A_is_the_spin_wave_stiffness_times_the_density_of_angular_momentum(method):
    model = unequal_pair(moment=[2.1, 2.9])
    T = 0.7 * sl.curie_temperature(model, method, "callen", accuracy=1e-4) / sl.units.kelvin
    state = sl.solve(model, T * sl.units.kelvin, 0, method, "callen", accuracy=1e-4)
    spin = state.site_m @ (model.S if method == "qgf" else model.moment / 2)
    expected = state.stiffness * MEV * ANGSTROM**2 * spin / (2 * (2.9 * ANGSTROM) ** 3)
    table = sl.micromagnetics(model, T, method, "callen")
    assert close(expected) == table.A
    assert table.Ms == close(state.site_m @ model.moment * MU_B / (2.9 * ANGSTROM) ** 3)


@pytest.mark.slow
def test_A_is_the_least_energy_of_a_slow_twist():
    """Sites at no centre of symmetry lag behind the twist, so the sum of J r^2 is too large."""
    model = lopsided()
    model = model.replace(cell=2 * model.cell)  # as far apart as real atoms
    i, j = model.bonds[:, :2].T
    r = (model.positions[j] + model.bonds[:, 2:] - model.positions[i]) @ model.cell
    springs, q = model.J * model.S[i] * model.S[j], np.array([0.3, -0.5, 0.8])
    lag = np.eye(3)[j] - np.eye(3)[i]
    angles = np.linalg.lstsq(lag.T * springs @ lag, -lag.T * springs @ (r @ q), rcond=1e-12)[0]
    rigid, relaxed = (springs @ (r @ q + lag @ phi) ** 2 / 4 for phi in (0 * angles, angles))
    with pytest.warns(UserWarning, match="have not converged"):  # its eight bonds look like a tail
        A = sl.micromagnetics(model, 0, "mft").A_tensor
    assert q @ A @ q == close(relaxed * MEV / ANGSTROM / np.linalg.det(model.cell))
    assert relaxed < 0.95 * rigid


@pytest.mark.parametrize("method, decoupling", [("mft", "callen"), ("cgf", "rpa"), ("qgf", "rpa")])
def test_A_goes_as_m_squared_without_renormalised_bonds(method, decoupling):
    table = sl.micromagnetics(bcc(), [0, 300, 500], method, decoupling)
    assert table.A / table.A[0] == close(table.m**2)


def test_classical_spins_follow_the_low_temperature_power_laws():
    table = sl.micromagnetics(bcc(K=1e-7), [0, 1.0], "cgf", accuracy=1e-7)
    A, K, m = (np.log(values[1] / values[0]) for values in (table.A, table.K, table.m))
    # The next order in T is 1e-3 of these.
    assert [A / m, K / m] == close([1 + 1 / WATSON["bcc"], 3], rel=2e-3)


@pytest.mark.parametrize("method, square", [("mft", S**2), ("qmft", S * (S + 1))])
def test_mean_field_paramagnet_obeys_curie_and_weiss(method, square):
    T, Tc = np.array([1600.0, 3000.0]), 8 * J * MEV * square / (3 * Boltzmann)
    table = sl.micromagnetics(bcc(K=0), T, method)
    curie = mu_0 * (MOMENT * MU_B / S) ** 2 * square / (3 * Boltzmann * VOLUME)
    assert table.Tc == close(Tc)
    assert table.chi_parallel == close(curie / (T - Tc))
    assert table.chi_perpendicular == close(curie / (T - Tc))


def test_longitudinal_susceptibility_is_the_slope_of_M_against_H():
    model, T, B = unequal_pair(K=[0.03, 0.01], moment=[2.1, 2.9]), 40.0, 1e-4
    m = [
        sl.solve(model, T * sl.units.kelvin, b * sl.units.tesla, "cgf", accuracy=1e-4).m
        for b in (0, B)
    ]
    slope = 5.0 * MU_B / (2.9 * ANGSTROM) ** 3 * (m[1] - m[0]) / (B / mu_0)
    assert sl.micromagnetics(model, T, "cgf").chi_parallel == close(
        slope, rel=1e-3
    )  # a finite step


def test_unequal_sites_and_ligands_turn_as_one_magnet():
    model = unequal_pair(K=[3e-5, 1e-5], moment=[2.1, 2.9]).replace(ligand_moment=-0.6)
    table = sl.micromagnetics(model, [0, 40], "cgf")
    volume = (2.9 * ANGSTROM) ** 3
    assert [table.Ms[0], table.K[0]] == close([4.4 * MU_B / volume, 7.75e-5 * MEV / volume])
    # The sites cant against each other by about K/J.
    assert table.chi_perpendicular == close(mu_0 * table.Ms**2 / (2 * table.K), rel=1e-4)


def test_the_classical_table_depends_on_neither_S_nor_the_cell():
    model = sl.read(sample("two-sites"))
    others = sl.read(sample("two-sites"), S=[0.7, 3.1]), supercell(model, (1, 2, 1))
    first = sl.micromagnetics(model, [600, 1900], "cgf")
    for other in others:
        second = sl.micromagnetics(other, [600, 1900], "cgf")
        for name in ("Ms", "A", "K", "chi_parallel", "chi_perpendicular"):
            assert getattr(second, name) == close(getattr(first, name), rel=1e-3)


def test_default_temperatures_are_round_and_pass_Tc():
    table = sl.micromagnetics(bcc(), method="cgf")
    assert 30 < len(table.T) < 75 and table.T[0] == 0 and set(np.diff(table.T)) == {20}
    hot = table.Tc < table.T
    assert hot.sum() > 5 and table.Ms[~hot].all()
    assert not np.any([table.Ms[hot], table.A[hot], table.K[hot]])
    assert np.array_equal(table.wall_width.mask, hot)
    assert (table.chi_parallel[hot] > table.chi_perpendicular[hot]).all()


def test_results_have_the_shape_of_T():
    table = sl.micromagnetics(bcc(), [[0, 100, 200], [300, 400, 2000]], "cgf")
    assert table.wall_width.shape == (2, 3) and table.A_tensor.shape == (2, 3, 3, 3)
    assert isinstance(sl.micromagnetics(bcc(), 300, "cgf").wall_width, float)
    hot = sl.micromagnetics(bcc(), 2000, "cgf")
    assert hot.wall_width is np.ma.masked and "nan" not in str(hot) and "needed" not in str(hot)


def test_without_K_the_table_says_that_K_is_needed(tmp_path):
    table = sl.micromagnetics(bcc(K=0), [300, 2000], "cgf")
    assert "K is needed" in str(table)
    with pytest.warns(UserWarning, match="K is needed"):
        table.to_csv(tmp_path / "t.csv")
    cold, hot = rows_of(tmp_path / "t.csv")
    assert list(cold.values())[4:8] == ["0", "inf", "inf", "inf"]
    assert hot["wall_width (m)"] == "" and float(hot["chi_parallel (SI)"]) < 1


def test_csv_has_units_and_a_tensor_only_where_the_crystal_needs_one(tmp_path):
    sl.micromagnetics(bcc(), [0, 300], "cgf").to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[0] == (
        "T (K),m,Ms (A/m),A (J/m),K (J/m^3),chi_parallel (SI),chi_perpendicular (SI),wall_width (m)"
        ",Tc (K),Tc_error (K),method,seed,notes"
    )
    sl.micromagnetics(sl.read(sample("layered")), 0, "cgf").to_csv(tmp_path / "t.csv")
    (row,) = rows_of(tmp_path / "t.csv")
    along, across = 8e-21 / (2 * 3.7e-10), 2.5e-21 * 3.7e-10 / (2 * 2.7e-10**2)
    found = [float(row[f"A{part} (J/m)"]) for part in ("_xx", "_yy", "_zz", "_xy", "")]
    assert found == close([along, along, across, 0, (2 * along + across) / 3])


def test_pandas_reads_the_csv_as_it_is(tmp_path):
    pandas = pytest.importorskip("pandas")
    with pytest.warns(UserWarning):
        sl.micromagnetics(bcc(K=0), [300.5, 2000], "cgf").to_csv(tmp_path / "t.csv")
    frame = pandas.read_csv(tmp_path / "t.csv")
    assert all(kind.kind in "if" for kind in frame.dtypes.drop(["method", "notes"]))
    assert np.array_equal(frame["wall_width (m)"], [np.inf, np.nan], equal_nan=True)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    (tmp_path / "t.csv").write_text("old")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(ValueError, match="No space left"):
        sl.micromagnetics(bcc(), 300, "cgf").to_csv(tmp_path / "t.csv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_monolayer_fills_the_thickness_that_it_is_given():
    table = sl.micromagnetics(read_quietly(sample("honeycomb")), 0, "cgf", thickness=6.5)
    volume = 7.0**2 * 3**0.5 / 2 * 6.5 * ANGSTROM**3
    # Per cell: 6 bonds of length a/sqrt(3) and 12 of length a, each with half its square along x.
    A = 2 * (6 * 2.3 / 3 + 12 * 0.4) * MEV * (7.0 * ANGSTROM) ** 2 / 2 / (4 * volume)
    assert [table.Ms, table.A, table.K] == close([6.0 * MU_B / volume, A, 1.2 * MEV / volume])
    assert table.A_tensor[2, 2] == 0


def test_units_that_were_assumed_are_said():
    assert "taken to be in meV" in str(sl.micromagnetics(bcc(), 0, "cgf"))
    assert "taken to be in angstrom" in str(sl.micromagnetics(bcc(), 0, "cgf"))
    assert not any("taken" in note for note in sl.micromagnetics(in_units(bcc()), 0, "cgf").notes)
    assert "S = 1.5" in str(sl.micromagnetics(bcc(), 0, "qgf", "callen"))


@pytest.mark.parametrize(
    "model, options, cause",
    [
        (bcc().replace(length_unit="unknown"), {}, "give length_scale"),
        (honeycomb(K=0.1), {}, r"give thickness= \(the cell, with any vacuum, is 5 thick"),
        (sl.ferromagnet("square", 9, a=3), {"thickness": 3}, "does not order without a gap"),
        (honeycomb(K=0.1), {"thickness": -3}, "thickness = -3"),
        (chain(K=0.1), {}, "1D does not order"),
        (bcc(), {"thickness": 3}, "for two dimensions"),
        (bcc(), {"T": [300, -1]}, "T = -1"),
        (bcc(), {"T": []}, "T = "),
        (bcc(), {"method": "exact"}, "unknown method"),
        (bcc().replace(ligand_moment=-9), {}, "outweighs"),
        ("inpsd.dat", {}, "must be a Model"),
    ],
)
def test_what_has_no_table_is_refused(model, options, cause):
    with pytest.raises(ValueError, match=cause):
        sl.micromagnetics(model, **{"method": "cgf"} | options)


@pytest.mark.parametrize("decoupling", ["rpa", "swendsen"])
@pytest.mark.parametrize("name", ["iron", "layered"])
def test_quantum_tables_of_the_samples_fall_from_saturation_to_zero(name, decoupling):
    m = sl.micromagnetics(sl.read(sample(name), K=0), method="qgf", decoupling=decoupling).m
    assert (m[0], m[-1]) == (1, 0) and (np.diff(m) <= 0).all()


@pytest.mark.parametrize("method", ["cgf", "mft"])
def test_the_stiffness_of_a_frustrated_antiferromagnet_is_the_sum_over_bonds(method):
    # Type-I order on fcc has other waves as soft as the rigid rotation.
    table = sl.micromagnetics(sl.ferromagnet("fcc", [-10, 2], K=0.1, a=4), 0, method)
    within, across = 2 * 2 * 4**2, 2 * 2 * 4**2 + 10 * 8 * 2**2  # sums of J x^2
    expected = np.array([within, within, across]) / 4 / (4**3 / 4) / sl.units.joule * 1e10
    assert np.linalg.eigvalsh(table.A_tensor) == pytest.approx(expected, rel=1e-9, abs=0)
