"""Magnets whose table is hard to measure, each against a closed form or a plain run."""

import numpy as np
import pytest
from random_magnets import exact_sums, on_another_cell
from scipy.constants import eV
from scipy.optimize import brentq

import spinlib as sl
from spinlib.units import kelvin

pytestmark = pytest.mark.slow

QUICK = {"effort": 0.02, "seed": 1}
SIGMAS = 4.5


def two_sites(J, **constants):
    labels = sorted({label for pair in J for label in pair})
    return sl.crystal(3 * np.eye(3), [[0, 0, 0], [0.5, 0.5, 0.5]], J=J, labels=labels, **constants)


def langevin(x):
    return 1 / np.tanh(x) - 1 / x


def test_bonds_with_less_symmetry_than_the_sites_give_the_sum_over_bonds():
    cell = 1.424 * np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]])
    bonds = [(0, 0, 1, 0, 0), (0, 0, 0, 1, 0), (0, 0, 0, 0, 1), (0, 0, 1, 1, 1)]
    model = sl.Model(cell, [(0, 0, 0)], bonds, [30, 30, 30, 33])
    table = sl.micromagnetics(model, [0, 0.2 * 30.75 / kelvin], **QUICK)
    assert table.A[0] == pytest.approx(np.trace(exact_sums(model)[1]) / 3, rel=1e-9, abs=0)
    assert table.A[1] / table.A[0] == pytest.approx(0.9393, abs=2e-3)  # as in bcc with the mean J


def test_stacked_planes_get_one_K_whichever_cell_holds_them():
    angles = 2 * np.pi * np.arange(3) / 3
    cell = np.c_[3.984 * np.cos(angles), 3.984 * np.sin(angles), [6.6] * 3]
    steps = [[1, -1, 0], [0, 1, -1], [1, 0, -1], [1, 0, 0], [0, 1, 0], [0, 0, 1]]
    model = sl.Model(cell, [[0, 0, 0]], np.c_[[[0, 0]] * 6, steps], [5] * 3 + [0.1] * 3, K=0.02)
    flat = on_another_cell(model, [[1, -1, 0], [0, 1, -1], [0, 0, 1]])
    one, other = (
        sl.micromagnetics(x, 60.4, effort=0.05, seed=n) for n, x in enumerate([model, flat])
    )
    assert abs(one.K - other.K) < SIGMAS * np.hypot(one.K_error, other.K_error)
    assert one.K_error < 0.025 * one.K and min(one.chi_parallel, other.chi_parallel) > 0


def test_a_weakly_bound_site_is_a_paramagnet_in_the_field_of_the_others():
    model = two_sites({("T", "T"): [40.0], ("R", "T"): [-0.2]}, moment=[7, 2], K=0.02)
    table = sl.micromagnetics(model, [0, 3, 10, 40], **QUICK)

    def sublattices(T):
        strong = 1 - 1.5164 * T * kelvin / 240  # spin waves on simple cubic
        return langevin(1.6 * strong / (T * kelvin)), strong

    assert table.m[0] == pytest.approx(5 / 9) and table.K[0] == pytest.approx(0.04e-3 * eV / 27e-30)
    assert np.abs(table.site_m[1:] - np.transpose(sublattices(table.T[1:]))).max() < 0.012
    compensation = brentq(lambda T: np.dot(sublattices(T), [7, -2]), 5, 50)
    assert table.compensation == pytest.approx(compensation, rel=0.035)


def test_unlike_sublattices_with_equal_moments_start_from_no_moment():
    model = two_sites({("T", "T"): [20.0], ("R", "T"): [-2]}, moment=[2, 2], K=0.02)
    table = sl.micromagnetics(model, [0, 200], **QUICK)
    run = sl.monte_carlo(model, 200 * kelvin, 12, sweeps=400, seed=1)
    assert table.order == "ferrimagnet" and table.m[0] == 0
    assert table.m[1] == pytest.approx(run.m, abs=0.012)  # the box adds 0.006


def test_a_second_transition_is_followed():
    model = two_sites({("A", "A"): [20.0], ("B", "B"): [8.0], ("A", "B"): [0.01]}, K=0.02)
    table = sl.micromagnetics(model, [140, 200], effort=0.15, seed=1)
    run = sl.monte_carlo(model, table.T * kelvin, 14, sweeps=1200, seed=1)
    assert (np.abs(table.m - run.m) < SIGMAS * table.m_error + 0.005).all()
    assert table.m_error.max() < 0.01
    assert table.chi_parallel[1] == pytest.approx(0.017, rel=0.25)  # from a separate run


def test_a_dilute_alloy_has_the_stiffness_of_its_network_of_resistors():
    """A separate solution of Kirchhoff's equations gives 1.635(45)e-13 J/m."""
    table = sl.micromagnetics(sl.alloy("sc", {"A": 0.45}, 10.0, a=3, K=0.02), 0, **QUICK)
    assert abs(table.A - 1.635e-13) < SIGMAS * np.hypot(table.A_error, 0.045e-13)
    assert table.A_error < 0.06 * table.A
    assert table.m < 1 - 0.55**6 + 0.005  # single atoms and small clusters do not order


def test_arrangements_that_do_not_span_a_small_box_do_no_harm():
    """A third of the smaller boxes are open along some edge. K is too weak to change A."""
    hard, free = (
        sl.micromagnetics(sl.alloy("sc", {"A": 0.4}, 10.0, a=3, K=K), [0, 10], effort=0.01)
        for K in (0.02, 0.0)
    )
    assert (np.abs(hard.A - free.A) < SIGMAS * np.hypot(hard.A_error, free.A_error)).all()
    assert (hard.A_error < 0.2 * hard.A).all()


def test_an_alloy_below_percolation_does_not_order():
    model = sl.alloy("sc", {"A": 0.2}, 10.0, a=3, K=0.02)
    assert sl.curie_temperature(model) == 0
    with pytest.raises(ValueError, match="too dilute to percolate"):
        sl.micromagnetics(model)


def test_weakly_coupled_chains_order_below_the_mean_field_of_their_neighbours():
    bonds = [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]]
    model = sl.Model(3 * np.eye(3), [[0, 0, 0]], bonds, [0.3, 0.3, 10], K=0.02)
    table = sl.micromagnetics(model, **QUICK)

    def chain_susceptibility(kT):  # Fisher's
        return (1 + langevin(10 / kT)) / (1 - langevin(10 / kT)) / (3 * kT)

    # Fluctuations lower that Tc as if there were 0.70 times as many neighbours.
    kTc = brentq(lambda kT: 0.70 * 4 * 0.3 * chain_susceptibility(kT) - 1, 0.5, 5)
    assert table.Tc == pytest.approx(kTc / kelvin, rel=0.05) and table.Tc_error < 0.02 * table.Tc
    assert (table.chi_parallel[1:] > 0).all()


def test_exchange_that_depends_on_the_bond_starts_from_the_exact_sums():
    tensors = [np.diag([10, 0, 5.05]), np.diag([0, 10, 5.05])]
    bonds = [[0, 0, 1, 0, 0], [0, 0, 0, 1, 0]]
    model = sl.Model(4 * np.eye(3), [[0, 0, 0]], bonds, 0.0, tensors)
    row = sl.micromagnetics(model, 0, thickness=4, **QUICK)
    assert (row.m, row.K, row.A) == pytest.approx(
        (1, 1e-4 * eV / 64e-30, 5e-3 * eV / 8e-10), 1e-9, 0
    )


def test_dmi_that_cants_an_antiferromagnet_lowers_its_anisotropy():
    model, D, K = sl.ferromagnet("bcc", J=-10, a=3), 0.5, 0.3
    dmi = [np.array([[0, D, 0], [-D, 0, 0], [0, 0, 0]]) * (1 - 2 * i) for i in model.bonds[:, 0]]
    table = sl.micromagnetics(model.replace(K=K, J_tensor=dmi), [0, 3], **QUICK)
    exact = (2 * K - 8 * (np.hypot(10, D) - 10)) * 1e-3 * eV / 27e-30
    assert table.K[0] == pytest.approx(exact, rel=1e-3)
    assert table.K[1] == pytest.approx(exact, rel=0.06)


def test_the_error_of_Tc_blurs_the_rows_beside_it():
    table = sl.micromagnetics(sl.ferromagnet("sc", 35.0, K=10.0, a=3), **QUICK)
    near = table.at(table.Tc + table.Tc_error * np.array([-1, 0, 1]))
    assert near.m[1] == 0 and near.m_error[1] > 0.4 * near.m[0] and near.m_error[2] > 0
    steep = (0.95 * table.Tc < table.T) & (table.Tc > table.T)
    assert np.diff(table.T[steep]).max() < 0.01 * table.Tc


def test_sublattices_that_turn_freely_are_refused():
    with pytest.raises(ValueError, match='method="cgf"'):
        sl.micromagnetics(sl.ferromagnet("fcc", [-0.05, -5], K=1e-3, a=4), **QUICK)
