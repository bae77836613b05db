"""Mean-field theory with single-ion anisotropy, against ions solved by other means."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq

import spinlib as sl

J, J0 = 1.3, 6 * 1.3


def test_anisotropy_is_a_constant_for_spin_one_half():
    plain, kT = sl.ferromagnet("sc", J, S=0.5, a=3), [0, 0.7, 1.9, 3.0]
    model = plain.replace(K=1.0)
    assert sl.curie_temperature(model, "qmft") == pytest.approx(J0 / 4, rel=1e-12)
    assert sl.solve(model, kT, 0, "qmft").m == pytest.approx(sl.solve(plain, kT, 0, "qmft").m)
    table = sl.micromagnetics(model, [0, 10], "qmft")
    assert not table.K.any() and np.isinf(table.chi_perpendicular).all()


@pytest.mark.parametrize("K", [0.7, 30.0, -0.7, -14.0])
def test_the_curie_temperature_of_spin_one(K):
    def chi(kT):
        x = np.exp(K / kT)
        return 2 * x / (1 + 2 * x) / kT if K > 0 else 2 * (1 - x) / (1 + 2 * x) / -K

    expected = brentq(lambda kT: J0 * chi(kT) - 1, 0.5, 20, xtol=1e-13)
    kT = sl.curie_temperature(sl.ferromagnet("sc", J, K, 1), "qmft")
    assert kT == pytest.approx(expected, rel=1e-10)


def test_a_strong_easy_plane_leaves_spin_one_a_singlet():
    model = sl.ferromagnet("sc", J, -2.1 * J0, 1, a=3)
    assert sl.curie_temperature(model, "qmft") == 0
    assert not sl.solve(model, [0, 1.0], 0, "qmft").m.any()
    weaker = sl.solve(model.replace(K=-1.2 * J0), 0, 0, "qmft")
    assert weaker.m == pytest.approx(np.sqrt(1 - 0.6**2))


@pytest.mark.parametrize("K", [0.02, 1.0, 40.0])
def test_a_classical_ion_is_an_integral_over_its_sphere(K):
    S, h = 1.5, 0.2
    model = sl.ferromagnet("sc", J, K, S)

    def mean(power, field, kT):
        def weight(x, power):
            return x**power * np.exp((field * S * (x - 1) + K * S**2 * (x**2 - 1)) / kT)

        return quad(weight, -1, 1, power, epsabs=0)[0] / quad(weight, -1, 1, 0, epsabs=0)[0]

    kTc = sl.curie_temperature(model, "mft")
    assert kTc == pytest.approx(J0 * S**2 * mean(2, 0, kTc), rel=1e-9)
    for kT in kTc * np.array([0.1, 0.8, 1.4]):
        eq = sl.solve(model, kT, h, "mft")
        field = h + J0 * S * eq.m
        assert (eq.m, eq.Sz2 / S**2) == pytest.approx([mean(n, field, kT) for n in (1, 2)], 1e-9)


@pytest.mark.parametrize("h", [(0.3, 0, 0.1), (0, 0.5, 0)])
def test_a_tilted_quantum_ion_is_self_consistent(h):
    up = np.diag(np.sqrt([3, 4, 3]), 1)
    spin = np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag([1.5, 0.5, -0.5, -1.5])])
    sigma = np.array([0, 0, 1.5])
    for _ in range(400):
        rho = expm((np.tensordot(h + J0 * sigma, spin, 1) + 0.9 * spin[2] @ spin[2]) / 5.0)
        sigma = np.trace(spin @ rho, axis1=1, axis2=2).real / np.trace(rho).real
    eq = sl.solve(sl.ferromagnet("sc", J, 0.9, 1.5), 5.0, h, "qmft")
    assert eq.m * 1.5 * np.cos(eq.theta) == pytest.approx(sigma[2], rel=1e-8)
    assert eq.m * 1.5 == pytest.approx(np.linalg.norm(sigma), rel=1e-8)


def test_weak_anisotropy_falls_as_callen_and_callen_say():
    model = sl.ferromagnet("sc", 13.0, 1e-5, a=3)
    table = sl.micromagnetics(model, [0, 100, 200, 280], "mft")
    x = 6 * 13.0 * table.m[1:] / (table.T[1:] * sl.units.kelvin)
    assert table.K[1:] / table.K[0] == pytest.approx(1 - 3 * table.m[1:] / x, rel=1e-4)
    expected = 4e-7 * np.pi * table.Ms**2 / (2 * table.K)
    assert table.chi_perpendicular == pytest.approx(expected, rel=1e-6)


def test_an_antiferromagnet_flops():
    K, S = 0.1, 1.5
    model, flop = sl.ferromagnet("sc", -J, K, S), S * np.sqrt(2 * K * (2 * J0 - 2 * K))
    before, after = sl.solve(model, 0, [[0.9 * flop], [1.1 * flop]], "mft").m
    assert before == 0 and after == pytest.approx(1.1 * flop / (S * (2 * J0 - 2 * K)))


def test_competing_sites_turn_the_order_on_heating():
    J = {("T", "T"): [40.0], ("R", "T"): [3.0]}
    positions = [[0, 0, 0], [0.5, 0.5, 0.5]]
    model = sl.crystal(3 * np.eye(3), positions, J=J, labels=["R", "T"], K=[-2.0, 1.0])
    eq = sl.solve(model, [0.5, 40.0], 0, "mft")
    assert eq.theta[0] == pytest.approx(np.pi / 2) and np.sin(eq.theta[1]) < 1e-6
    assert (eq.transverse_susceptibility > 0).all()


def test_the_linearised_theory_is_there_by_name():
    model = sl.ferromagnet("sc", J, 0.4, 1.5)
    kT = sl.curie_temperature(model, "qmft", anisotropy="undecoupled")
    assert kT == pytest.approx((J0 + 2 * 0.4) * 1.5 * 2.5 / 3)
