"""One site per cell, from T = 0 to far above Tc."""

import pickle

import numpy as np
import pytest
from magnets import WATSON
from scipy.optimize import brentq

import spinlib as sl

METHODS = ["qgf", "cgf", "csd", "mft", "qmft"]
DECOUPLINGS = ["rpa", "callen", "copeland-gersch", "swendsen", "swendsen-printed"]
J, S, A = 1.3, 2.5, 2.1
J0 = 8 * J
BCC = sl.ferromagnet("bcc", J, S=S, a=A)


@pytest.mark.parametrize("spin", [0.5, 1, 2.5])
@pytest.mark.parametrize("decoupling", DECOUPLINGS)
def test_ground_state_has_the_exact_one_magnon_spectrum(spin, decoupling):
    K, h, k = 0.21, 0.13, np.array([0.3, -0.7, 1.1])
    eq = sl.solve(sl.ferromagnet("bcc", J, K, spin, A), 0, h, "qgf", decoupling)
    gap = h + (2 * spin - 1) * K
    assert (eq.m, eq.Q, eq.Omega, eq.theta, eq.susceptibility) == (1, 1, 0, 0, 0)
    assert (eq.gap, eq.Sz2) == pytest.approx((gap, spin**2))
    assert eq.stiffness == pytest.approx(J * spin * A**2)
    assert eq.dispersion(k) == pytest.approx(gap + spin * J0 * (1 - np.cos(k * A / 2).prod()))


@pytest.mark.parametrize(
    ("method", "anisotropy"), [("cgf", "anderson-callen"), ("qgf", "undecoupled")]
)
def test_gap_is_2KS_for_classical_or_undecoupled_spins(method, anisotropy):
    eq = sl.solve(BCC.replace(K=0.21), 0, method=method, decoupling="callen", anisotropy=anisotropy)
    assert eq.gap == pytest.approx(2 * 0.21 * S)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("decoupling", DECOUPLINGS)
@pytest.mark.parametrize("K", [0, 0.05])
def test_magnetization_vanishes_as_a_square_root_at_the_curie_temperature(method, decoupling, K):
    model = BCC.replace(K=K)
    kTc = sl.curie_temperature(model, method, decoupling)
    m = sl.solve(model, kTc * (1 - np.array([1e-6, 4e-6, 0, -1e-9, -5])), 0, method, decoupling).m
    assert m[1] / m[0] == pytest.approx(2, rel=1e-3)  # corrections are of order m at most
    assert list(m[2:]) == [0, 0, 0]


def test_classical_rpa_is_mean_field_theory_with_a_rescaled_temperature():
    kT = J0 * S**2 / 3 * np.array([0.01, 0.4, 0.9, 1 - 1e-6])
    expected = [
        brentq(lambda m, t=t: m - 1 / np.tanh(m / t) + t / m, 1e-3, 1, xtol=1e-14)
        for t in kT / (J0 * S**2)
    ]
    # The last expected value loses digits in coth x - 1/x.
    assert sl.solve(BCC, kT, method="mft").m == pytest.approx(expected, abs=1e-7)
    assert sl.solve(BCC, kT / WATSON["bcc"], 0, "cgf", "rpa").m == pytest.approx(expected, abs=1e-7)


def test_linearised_mean_field_is_a_single_spin_in_its_own_field():
    K, h, kT = 0.2, 0.4, 21.0
    eq = sl.solve(BCC.replace(K=K), kT, h, "qmft", anisotropy="undecoupled")
    field, levels = h + (J0 + 2 * K) * S * eq.m, np.arange(-S, S + 1)
    weights = np.exp(field * levels / kT)
    assert S * eq.m == pytest.approx(np.average(levels, weights=weights))
    assert eq.Sz2 == pytest.approx(np.average(levels**2, weights=weights))
    assert eq.dispersion([[0, 0, 0], [0.3, 1, 2]]) == pytest.approx(field)


def test_huge_spin_is_classical():
    big = 1e4
    model = sl.ferromagnet("bcc", J / big**2, K=0.1 / big**2, S=big)
    kT = np.array([0.01, 1.0, 2.5, 9.0])
    quantum, classical = (
        sl.solve(model, kT, 0.02 / big, method, "callen").m for method in ("qgf", "cgf")
    )
    assert quantum == pytest.approx(classical, abs=10 / big)


@pytest.mark.parametrize("method", METHODS)
def test_curie_law_far_above_the_transition(method):
    kT, square = 1e8, S * (S + (method in ("qgf", "qmft")))
    eq = sl.solve(BCC, kT, method=method, decoupling="callen")
    assert (eq.m, eq.gap, eq.stiffness) == (0, 0, 0)
    assert eq.susceptibility == pytest.approx(square / (3 * S * kT), rel=1e-5)
    assert eq.transverse_susceptibility == pytest.approx(eq.susceptibility)
    assert eq.Sz2 == pytest.approx(square / 3)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("K", "h"), [(0.0, 0.07), (0.1, 0.0), (0.1, 0.3)])
def test_susceptibilities_are_the_response_to_a_small_field(method, K, h):
    model = BCC.replace(K=K)
    kT, step = sl.curie_temperature(model, method, "callen") * np.array([0.3, 0.95, 1.3]), 1e-6
    eq, along, across = (
        sl.solve(model, kT, field, method, "callen") for field in (h, h + step, (step, 0, h))
    )
    assert eq.susceptibility == pytest.approx((along.m - eq.m) / step, rel=1e-3)
    response = across.m * np.sin(across.theta) / step
    ordered = eq.m > 0  # Anderson-Callen turns with the magnetization, so not linearly through 0
    assert eq.transverse_susceptibility[ordered] == pytest.approx(response[ordered], rel=1e-3)


@pytest.mark.parametrize("method", ["qgf", "cgf"])
def test_susceptibility_grows_as_the_inverse_root_of_a_tiny_K_at_coarse_accuracy(method):
    weak, weaker = (
        sl.solve(BCC.replace(K=K), 10.0, 0, method, "callen", accuracy=1e-4).susceptibility
        for K in (1e-6, 1e-12)
    )
    assert weaker / weak == pytest.approx(1e3, rel=3e-3)


def test_goldstone_mode_makes_both_susceptibilities_infinite():
    eq = sl.solve(BCC, 10.0, method="qgf", decoupling="callen")
    assert (eq.gap, eq.susceptibility, eq.transverse_susceptibility) == (0, np.inf, np.inf)


@pytest.mark.parametrize("tiny", [1e-8, 1e-12, 1e-16])
def test_tiny_gap_raises_m_by_its_square_root(tiny):
    kT = 1.0
    bare = sl.solve(BCC, kT, 0, "cgf", "rpa")
    volume, D = A**3 / 2, bare.stiffness
    for model, h in ((BCC, tiny), (BCC.replace(K=tiny), 0)):
        eq = sl.solve(model, kT, h, "cgf", "rpa")
        fewer_magnons = volume * kT * np.sqrt(eq.gap / D**3) / (4 * np.pi)
        feedback = 1 - bare.Omega / (S * bare.m)
        assert eq.m - bare.m == pytest.approx(fewer_magnons / S / feedback, rel=2e-3, abs=3e-12)
        assert eq.gap > 0


def test_first_order_stiffness_is_exact_when_a_of_1_is_1():
    kT = 1e-4 * J0 * S**2
    for decoupling in ("callen", "copeland-gersch", "swendsen"):
        D = sl.solve(BCC, [0, kT], 0, "cgf", decoupling).stiffness
        assert 1 - D[1] / D[0] == pytest.approx(1e-4, rel=1e-3)


def test_own_decoupling_equals_the_named_one():
    kT = [5.0, 20.0]
    own = sl.solve(BCC, kT, method="qgf", decoupling=lambda m: m**3).m
    assert own == pytest.approx(sl.solve(BCC, kT, method="qgf", decoupling="Copeland-Gersch").m)


def test_swendsens_ordered_branch_outlives_its_curie_temperature_for_spin_half():
    model = sl.ferromagnet("sc", J, S=0.5)
    kTc = sl.curie_temperature(model, "qgf", decoupling="swendsen")
    m = sl.solve(model, kTc * np.array([1, 1.002, 1.005]), method="qgf", decoupling="swendsen").m
    assert m[0] > m[1] > 0.1
    assert m[2] == 0


def test_energies_in_joule_give_the_same_magnet():
    unit, kT = 1.44e-21, np.array([0, 9.0, 40.0])
    plain = sl.solve(BCC.replace(K=0.01), kT, (0.02, 0, 0.01), "qgf", "callen")
    small = sl.ferromagnet("bcc", J * unit, 0.01 * unit, S, 2.87e-10)
    eq = sl.solve(small, kT * unit, (0.02 * unit, 0, 0.01 * unit), "qgf", "callen")
    assert eq.m == pytest.approx(plain.m)
    assert eq.gap / unit == pytest.approx(plain.gap)


def test_results_take_the_shape_of_kT_and_survive_pickling():
    kT = np.array([[9.0, 0, 40], [9, 3, 1]])
    eq = pickle.loads(pickle.dumps(sl.solve(BCC, kT, method="qgf", decoupling="callen")))
    assert eq.dispersion(np.zeros((4, 5, 3))).shape == (2, 3, 4, 5)
    assert eq.site_m.shape == (2, 3, 2)
    single = sl.solve(BCC, 3, method="qgf", decoupling="callen")
    assert isinstance(single.m, float)
    assert eq.m[1, 1] == pytest.approx(single.m)
    assert f"{single.m:.5g}" in repr(eq)
    assert f"<td>{single.m:.5g}</td>" in eq._repr_html_()


@pytest.mark.parametrize("accuracy", [1e-3, 1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("decoupling", ["rpa", "callen"])
def test_requested_accuracy_is_reached(accuracy, decoupling):
    model = sl.ferromagnet("bcc", [1.338, 0.757, -0.06, -0.088])
    kTc = sl.curie_temperature(model, "qgf", decoupling, accuracy=1e-10)
    kT = kTc * np.array([0, 0.01, 0.5])
    rough, fine = (sl.solve(model, kT, 0, "qgf", decoupling, accuracy=a) for a in (accuracy, 1e-10))
    assert rough.accuracy == pytest.approx(accuracy)
    assert rough.m == pytest.approx(fine.m, abs=accuracy)
    rough_kTc = sl.curie_temperature(model, "qgf", decoupling, accuracy=accuracy)
    assert rough_kTc == pytest.approx(kTc, rel=2 * accuracy)  # four parts, each converged alone
