"""What must hold for the simulated table of any magnet: random ones, and real ones if at hand."""

from functools import cache

import numpy as np
import pytest
from random_magnets import exact_sums, on_another_cell, random_magnet, rotated
from sample_files import CORPUS, needs_corpus, read_quietly
from scipy.spatial.transform import Rotation

import spinlib as sl

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*not converged")]

QUICK = {"effort": 0.01, "seed": 1}
SIGMAS = 5.0  # some thousand numbers are compared
REDUCED = np.array([0.2, 0.5, 0.8])
#: Long lists of bonds, many sites, and antiparallel order. The first two once had twice their A.
REAL = [
    "tb2j/bccFe_siesta_v0.3.1/exchange.out",
    "uppasd/Co2Fe2H4_mammos/inpsd.dat",
    "uppasd/Co3Mn2Ge_mammos/inpsd.dat",
    "uppasd/FeCo_B2_sym0_map2/inpsd.dat",
    "tb2j/BiFeO3_siesta/exchange.out",
]
MAGNETS = [*range(6), *(pytest.param(name, marks=needs_corpus) for name in REAL)]
SKEW = [[1, 2, 0], [0, 1, -1], [1, 1, 2]]
DOUBLED = [[1, 1, 0], [-1, 1, 0], [0, 1, 1]]


@cache
def model_of(name):
    return random_magnet(name) if isinstance(name, int) else read_quietly(CORPUS / name, K=0.03)


@cache
def table_of(name):
    return sl.micromagnetics(model_of(name), 0, **QUICK)


def assert_same_table(table, other, factor=1.0, rotation=None):
    """`other` is of the same magnet, with its energies times `factor` and turned by `rotation`."""
    assert abs(other.Tc / factor - table.Tc) < SIGMAS * np.hypot(
        table.Tc_error, other.Tc_error / factor
    )
    assert table.Tc_error < 0.02 * table.Tc
    T = np.append(0, REDUCED) * table.Tc
    own, new = table.at(T), other.at(factor * T)
    for name, power in ("Ms", 0), ("order_parameter", 0), ("A", 1), ("K", 1):
        value, other_value = getattr(own, name), getattr(new, name) / factor**power
        errors = np.hypot(
            getattr(own, f"{name}_error"), getattr(new, f"{name}_error") / factor**power
        )
        scale = own.sublattice_Ms[0].sum() if name == "Ms" else abs(value[0])
        assert (np.abs(value - other_value) <= SIGMAS * errors + 1e-9 * scale).all(), name
        assert errors.max() < 0.04 * scale, name
    turn = np.eye(3) if rotation is None else rotation
    assert (
        np.abs(turn @ own.A_tensor[0] @ turn.T - new.A_tensor[0] / factor).max() < 1e-8 * own.A[0]
    )
    assert abs(new.axis @ turn @ own.axis) == pytest.approx(1)


@pytest.mark.parametrize("name", MAGNETS)
def test_the_row_at_zero_is_the_exact_sums(name):
    (m, A, K), row = exact_sums(model_of(name)), table_of(name)
    assert row.m == pytest.approx(m, abs=2e-3 if row.order == "antiferromagnet" else 1e-12)
    assert np.abs(row.A_tensor - A).max() < 1e-8 * np.trace(A)
    assert pytest.approx(1.5 * row.axis @ K @ row.axis - np.trace(K) / 2, rel=1e-9) == row.K
    assert row.m_error == row.A_error == row.K_error == 0


@pytest.mark.parametrize("name", MAGNETS)
def test_a_cold_row_is_that_of_spin_waves(name):
    """Callen's theory is right to first order in T, so what is lost by 0.03 Tc agrees to 6%."""
    T = np.array([0, 0.03 * table_of(name).Tc])
    simulated, theory = table_of(name).at(T), sl.micromagnetics(model_of(name), T, "cgf")
    for column in "order_parameter", "A", "K":
        lost, expected = (-np.diff(getattr(x, column))[0] for x in (simulated, theory))
        error = getattr(simulated, f"{column}_error")[1]
        assert abs(lost - expected) < 0.06 * expected + SIGMAS * error, column
        assert error < 0.1 * expected, column


@pytest.mark.parametrize(("name", "basis"), [(0, SKEW), (1, DOUBLED), (2, SKEW), (3, DOUBLED)])
def test_another_cell_or_a_supercell_changes_nothing(name, basis):
    other = sl.micromagnetics(on_another_cell(model_of(name), basis), 0, effort=0.01, seed=2)
    assert_same_table(table_of(name), other)


@pytest.mark.parametrize("name", [4, 5])
def test_a_rotation_turns_the_tensors_and_changes_nothing_else(name):
    rotation = Rotation.random(rng=name).as_matrix()
    other = sl.micromagnetics(rotated(model_of(name), rotation), 0, effort=0.01, seed=2)
    assert_same_table(table_of(name), other, rotation=rotation)


@pytest.mark.parametrize(("name", "factor"), [(1, 0.013), (2, 31.0)])
def test_scaled_energies_scale_the_table(name, factor):
    model = model_of(name)
    scaled = model.replace(J=factor * model.J, K_tensor=factor * model.K_tensor)
    assert_same_table(table_of(name), sl.micromagnetics(scaled, 0, effort=0.01, seed=2), factor)


@needs_corpus
@pytest.mark.parametrize("name", REAL[:2])
def test_a_real_file_gives_one_table_in_every_disguise_at_once(name):
    rotation, factor = Rotation.random(rng=7).as_matrix(), 0.37
    model = rotated(on_another_cell(model_of(name), DOUBLED), rotation)
    model = model.replace(J=factor * model.J, K_tensor=factor * model.K_tensor)
    other = sl.micromagnetics(model, 0, effort=0.01, seed=2)
    assert_same_table(table_of(name), other, factor, rotation)


def test_a_sheet_in_a_cell_that_does_not_follow_it_is_the_same_sheet():
    sheet = sl.ferromagnet("square", J=7.0, K=0.9, a=3.3)
    table, other = (
        sl.micromagnetics(model, 0, thickness=4.0, effort=0.01, seed=seed)
        for seed, model in enumerate([sheet, on_another_cell(sheet, SKEW)])
    )
    assert_same_table(table, other)
