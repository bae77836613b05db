"""The closed forms, against published numbers and against the solver in each limit."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ellipk, gamma, zeta

import spinlib as sl
from spinlib import asymptotes

WATSON = {  # Watson (1939)
    "sc": np.sqrt(6) / (32 * np.pi**3) * np.prod(gamma(np.array([1, 5, 7, 11]) / 24)),
    "bcc": gamma(1 / 4) ** 4 / (4 * np.pi**3),
    "fcc": 9 * gamma(1 / 3) ** 6 / (2 ** (14 / 3) * np.pi**4),
}
DECOUPLINGS = ["rpa", "callen", "copeland-gersch", "swendsen", "swendsen-printed"]
THEORIES = [(method, d) for method in ("qgf", "cgf", "csd") for d in DECOUPLINGS]
THEORIES += [("mft", "callen"), ("qmft", "callen"), ("cgf", lambda m: np.sin(1.3 * m))]
ANISOTROPIES = [(0.0, "anderson-callen"), (0.4, "anderson-callen"), (0.4, "undecoupled")]
ZONE = 1e-9  # zone averages are converged to about 1e-11


def magnet(lattice="bcc", **changes):
    return sl.ferromagnet(lattice, **{"J": 1.3, "S": 1.5, "a": 2.1, "moment": 2.2} | changes)


def square_lattice():
    return sl.crystal(np.eye(3), [0, 0, 0], 0.7, periodic=(True, True, False))


@pytest.mark.parametrize("lattice", WATSON)
def test_watson_integrals_are_watsons(lattice):
    assert asymptotes.watson(magnet(lattice)) == pytest.approx(WATSON[lattice], rel=ZONE)


def test_lattice_green_functions_are_the_known_elliptic_integrals():
    Lambda = np.array([[0.0, 0.3, 0.8], [0.99, 1 - 1e-5, 1 - 1e-7]])
    bcc = (2 / np.pi * ellipk((1 - np.sqrt(1 - Lambda**2)) / 2)) ** 2
    assert asymptotes.lattice_green(magnet(), Lambda) == pytest.approx(bcc, rel=ZONE)
    square = 2 / np.pi * ellipk(Lambda**2)
    assert asymptotes.lattice_green(square_lattice(), Lambda) == pytest.approx(square, rel=ZONE)


def test_box_sums_leave_out_the_uniform_mode():
    cells = (3, 4, 6)
    k = 2 * np.pi * np.indices(cells).reshape(3, -1).T[1:] / cells
    gamma_k = np.cos(k).mean(axis=1)
    green = asymptotes.lattice_green(magnet("sc"), 0.6, cells=cells)
    assert green == pytest.approx((1 / (1 - 0.6 * gamma_k)).sum() / 72, rel=1e-13)
    watson = asymptotes.watson(magnet("sc"), cells=cells)
    assert watson == pytest.approx((1 / (1 - gamma_k)).sum() / 72, rel=1e-13)


@pytest.mark.parametrize(("lattice", "per_cube"), [("sc", 1), ("bcc", 2), ("fcc", 4)])
def test_bloch_coefficient_is_the_textbook_one(lattice, per_cube):
    J, S, kT = 1.3, 1.5, 0.2
    expected = zeta(1.5) / (per_cube * S) * (kT / (4 * np.pi * J * S)) ** 1.5
    assert 1 - asymptotes.low_temperature(
        magnet(lattice), kT, method="qgf", decoupling="callen"
    ) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("x", [1e-3, 0.5, 0.999, 1.001, 6.0])
def test_gap_cuts_bloch_law_as_the_bose_integral_does(x):
    model, kT = magnet(moment=3.0), 0.9
    integral = quad(lambda k: k**2 / np.expm1(k**2 + x), 0, 12, epsabs=0, epsrel=1e-12)[0]
    with_gap, without = (
        1 - asymptotes.low_temperature(model, kT, h, "qgf", "callen") for h in (x * kT, 0)
    )
    expected = integral / (np.sqrt(np.pi) / 4 * zeta(1.5))
    assert with_gap / without == pytest.approx(expected, rel=1e-9)  # 1 - m loses five digits


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "h", "anisotropy"),
    [
        (magnet("sc"), 0.0, "anderson-callen"),
        (magnet("fcc", J=(1.3, -0.2), K=0.004), 0.003, "anderson-callen"),
        (magnet(K=0.004), -0.003, "undecoupled"),
        (magnet(K=0.3, S=0.5), 0.0, "anderson-callen"),
        (magnet(J=(0.0, 1.3)), (0.003, 0.0, 0.004), "anderson-callen"),
        (sl.crystal(np.diag([1, 1.1, 1.2]), [0, 0, 0], (1.3, 0.9, 0.5)), 0.0, "undecoupled"),
    ],
)
def test_bloch_law_misses_the_solver_at_relative_order_t(model, h, anisotropy):
    def miss(scale):  # the gap shrinks with T, so that the same magnons count
        arguments = model.replace(K=scale * model.K), 0.01 * scale, scale * np.array(h)
        arguments += "qgf", "callen"
        law = asymptotes.low_temperature(*arguments, anisotropy=anisotropy)
        return (1 - sl.solve(*arguments, anisotropy=anisotropy).m) / (1 - law) - 1

    assert miss(1) / miss(0.5) == pytest.approx(2, rel=0.05)  # the next order is sqrt(T) smaller


def test_quantum_mean_field_starts_with_one_exponential():
    arguments = magnet(K=0.4), 1.5, 0.7, "qmft"
    lost = 1 - asymptotes.low_temperature(*arguments)
    assert 1 - sl.solve(*arguments).m == pytest.approx(lost, rel=100 * lost)  # its square is next


@pytest.mark.slow
@pytest.mark.parametrize(("K", "anisotropy"), ANISOTROPIES)
@pytest.mark.parametrize("h", [0.0, 0.9])
@pytest.mark.parametrize(("method", "decoupling"), [t for t in THEORIES if t[0][0] != "q"])
def test_classical_series_misses_the_solver_at_third_order(method, decoupling, h, K, anisotropy):
    arguments = magnet(K=K), np.array([0.02, 0.04]), h, method, decoupling
    series = asymptotes.low_temperature(*arguments, anisotropy=anisotropy)
    miss = sl.solve(*arguments, anisotropy=anisotropy).m - series
    assert miss[1] / miss[0] == pytest.approx(8, rel=0.03)  # a wrong second order gives 4


def test_curie_temperatures_are_those_tabulated_by_bastardis():
    model = magnet(S=2.5)
    for method, decoupling, printed in [
        ("qgf", "rpa", 0.335),
        ("qgf", "callen", 0.380),
        ("qgf", "swendsen", 0.354),
        ("cgf", "copeland-gersch", 0.240),
        ("csd", "callen", 0.262),
        ("mft", "rpa", 0.333),
    ]:
        reduced = asymptotes.curie_temperature(model, method, decoupling) / (8 * 1.3 * 2.5**2)
        assert reduced == pytest.approx(printed, abs=1e-3)  # the last printed digit


@pytest.mark.slow
@pytest.mark.parametrize(("K", "anisotropy"), ANISOTROPIES)
@pytest.mark.parametrize(("method", "decoupling"), THEORIES)
def test_square_root_misses_the_solver_at_relative_order_t(method, decoupling, K, anisotropy):
    model, theory = magnet(K=K), {"method": method, "decoupling": decoupling}
    theory["anisotropy"] = anisotropy
    kTc = asymptotes.curie_temperature(model, **theory)
    assert kTc == pytest.approx(sl.curie_temperature(model, **theory), rel=ZONE)
    kT = kTc * (1 - np.array([2e-4, 4e-4]))
    miss = sl.solve(model, kT, **theory).m / asymptotes.near_curie(model, kT, **theory) - 1
    assert miss[1] / miss[0] == pytest.approx(2, rel=0.02)  # a wrong amplitude gives 1


def test_mean_field_amplitudes_are_the_textbook_ones():
    assert asymptotes.near_curie(magnet(), 0, "mft") == pytest.approx(np.sqrt(5 / 3))
    assert asymptotes.near_curie(magnet(S=0.5), 0, "qmft") == pytest.approx(np.sqrt(3))


def test_several_shells_have_closed_forms_where_q_stays_one():
    model = magnet("fcc", J=(1.3, 0.3), K=0.1)
    for decoupling in ("rpa", "copeland-gersch"):
        expected = sl.curie_temperature(model, "qgf", decoupling=decoupling)
        kTc = asymptotes.curie_temperature(model, "qgf", decoupling=decoupling)
        assert kTc == pytest.approx(expected, rel=ZONE)
    kT = kTc * (1 - 1e-5)
    m = asymptotes.near_curie(model, kT, "qgf", decoupling="rpa")
    assert m == pytest.approx(
        sl.solve(model, kT, method="qgf", decoupling="rpa").m, rel=1e-4
    )  # order 1 - T/Tc


@pytest.mark.parametrize("method", ["qgf", "cgf", "qmft"])
def test_ends_of_the_range_and_shapes(method):
    model = magnet(K=0.1)
    assert asymptotes.low_temperature(model, 0, method=method, decoupling="callen") == 1.0
    assert asymptotes.near_curie(model, 1e3, method, "callen") == 0.0
    for function in (asymptotes.low_temperature, asymptotes.near_curie):
        assert type(function(model, 1.0, method=method)) is float
        assert function(model, np.ones((2, 3)), method=method).shape == (2, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: asymptotes.watson("bcc"), "must be a Model"),
        (lambda: asymptotes.watson(square_lattice()), "diverges in dimension 2"),
        (lambda: asymptotes.watson(magnet().replace(S=[1, 2])), "2 sites per primitive cell"),
        (lambda: asymptotes.watson(magnet("sc", J=0.0)), "no bonds"),
        (lambda: asymptotes.lattice_green(magnet(), [0.5, 1.2]), "Lambda = 1.2"),
        (lambda: asymptotes.curie_temperature(square_lattice(), "qgf", "callen"), "dimension 2"),
        (lambda: asymptotes.curie_temperature(magnet(K=-0.1), "qgf", "callen"), "easy plane"),
        (lambda: asymptotes.curie_temperature(magnet(S=1.2), "qgf", "callen"), "multiple of 1/2"),
        (
            lambda: asymptotes.curie_temperature(magnet(J=(1, 0.2)), "qgf", "callen"),
            "2 kinds of bond",
        ),
        (lambda: asymptotes.curie_temperature(magnet(), "cgf", lambda m: -20 * m), "makes Q"),
        (lambda: asymptotes.low_temperature(magnet(J=(1, 0.2)), 1, 0, "cgf"), "2 kinds of bond"),
        (
            lambda: asymptotes.low_temperature(magnet(K=0.1), 1, (1, 0, 0), "qgf", "callen"),
            "along the easy axis",
        ),
        (
            lambda: asymptotes.low_temperature(magnet(), -1, method="qgf", decoupling="callen"),
            "kT = -1",
        ),
        (lambda: asymptotes.near_curie(magnet("sc", S=0.5), 1, "qgf", "swendsen"), "bends back"),
        (lambda: asymptotes.near_curie(magnet(), 1, "cgf", lambda m: m * m), "square root"),
    ],
)
def test_a_formula_that_does_not_hold_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
