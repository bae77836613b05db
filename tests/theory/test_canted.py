"""Fields across the axis of several sites, and easy planes."""

import numpy as np
import pytest
from magnets import unequal_pair

import spinlib as sl


@pytest.mark.slow
@pytest.mark.parametrize("method", ["qgf", "cgf", "mft"])
@pytest.mark.parametrize("h", [(0.1, 0, 0.05), (0, 0.1, 0), (0.9, 0, 0)])
def test_sites_that_barely_differ_give_the_closed_form_of_one(method, h):
    one = sl.ferromagnet("bcc", 1.3, 0.2, 1.5)
    two = one.replace(K=[0.2 - 1e-8, 0.2 + 1e-8])
    ours, theirs = (sl.solve(model, [0, 4.0, 14.0], h, method, "callen") for model in (two, one))
    for name in "m", "theta", "gap", "Q":
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=2e-5), name
    for name in "susceptibility", "transverse_susceptibility":
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=3e-3, abs=1e-6), name


def test_hcp_tilts_as_stoner_and_wohlfarth_say():
    eq = sl.solve(sl.ferromagnet("hcp", 1.3, 0.05, 1.5), [0, 3.0], (0.06, 0, 0), "cgf")
    assert np.sin(eq.theta) == pytest.approx(0.06 / (2 * eq.K_eff * 1.5 * eq.m))


def test_two_ion_anisotropy_holds_against_a_field():
    eq = sl.solve(sl.ferromagnet("sc", 1.3, S=1.5, P=0.02), 0, (0.06, 0, 0), "cgf")
    sine = 0.06 / (6 * 0.02 * 1.5)
    assert (np.sin(eq.theta), eq.gap) == pytest.approx((sine, 0.18 * np.sqrt(1 - sine**2)))


def test_unequal_sites_follow_monte_carlo_at_low_temperature():
    model, h = unequal_pair(K=[0.5, -0.1], moment=[2.6, 2.3]), (0.3, 0, 0.2)
    run = sl.monte_carlo(model, 0.3, (6, 6, 6), h, 2000, seed=1)
    eq = sl.solve(model, 0.3, h, "cgf", cells=6)
    # The theory is exact to first order in T, and 1 - m is 0.02.
    assert (eq.m, eq.theta) == pytest.approx((np.hypot(run.mx, run.mz), run.theta), abs=1e-3)


def test_biaxial_resonance_is_kittels():
    model = sl.ferromagnet("sc", 1.3, S=1.5).replace(K_tensor=np.diag([0.02, 0.0, -0.3]))
    eq = sl.solve(model, 0, (0.1, 0, 0), "cgf")
    assert eq.gap == pytest.approx(np.sqrt((0.1 + 3 * 0.02) * (0.1 + 3 * 0.32)))
    assert eq.transverse_susceptibility == pytest.approx(1 / (0.1 + 3 * 0.32))


def test_an_easy_plane_rises_in_a_field_along_its_normal():
    model = sl.ferromagnet("sc", 1.3, -0.1, 1.5)
    eq = sl.solve(model, 0, [[0.15], [0.29], [0.31]], "cgf")
    assert np.cos(eq.theta) == pytest.approx([0.5, 0.29 / 0.3, 1])
    assert sl.curie_temperature(sl.ferromagnet("square", 1.3, -0.1), "cgf") == 0


def test_an_antiferromagnet_cants_in_a_field_across_its_axis():
    eq = sl.solve(sl.ferromagnet("bcc", -1.3, 0.1, 1.5), 0, (2.0, 0, 0), "cgf")
    assert eq.m == pytest.approx(2.0 / (1.5 * (2 * 8 * 1.3 + 2 * 0.1)))


@pytest.mark.parametrize("azimuth", [0.0, 0.7, np.pi / 2])
def test_all_directions_in_an_easy_plane_are_alike(azimuth):
    J, K, S = 1.3, -0.1, 1.5
    along = 0.2 * np.array([np.cos(azimuth), np.sin(azimuth), 0])
    ferro = sl.solve(sl.ferromagnet("sc", J, K, S), 0, along, "mft")
    assert ferro.transverse_susceptibility == pytest.approx(1 / (0.2 - 2 * K * S), rel=1e-5)
    for normal in 0.0, 0.1:
        eq = sl.solve(sl.ferromagnet("sc", -J, K, S), 0, np.add(along, [0, 0, normal]), "mft")
        assert eq.m == pytest.approx(np.hypot(0.2 / (12 * J), normal / (12 * J - 2 * K)) / S)


@pytest.mark.parametrize("method", ["mft", "cgf"])
def test_an_antiferromagnet_flops_out_of_the_plane_of_the_field_and_its_hard_axis(method):
    J, S, K = 1.3, 1.5, np.array([0.002, 0.0, -0.1])
    model, h = sl.ferromagnet("sc", -J, S=S).replace(K_tensor=np.diag(K)), np.array([2.0, 0, 0.5])
    # The staggered moment lies along y, and each part of the field cants the spins by itself.
    expected = np.linalg.norm(h / (12 * J - 2 * K)) / S
    assert sl.solve(model, 0, h, method, "callen", accuracy=1e-3).m == pytest.approx(expected)
