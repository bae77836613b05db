import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import spinlib as sl

K, S = 0.11, 1.5
MODEL = sl.ferromagnet("bcc", 1.3, K, S)


@pytest.mark.parametrize("method", ["cgf", "csd", "mft"])
@pytest.mark.parametrize("h", [(0.1, 0, 0.05), (0.2, 0.1, 0), (0.5, 0, 0), (0, -0.2, -0.3)])
def test_classical_ground_state_is_stoner_wohlfarth(method, h):
    across = np.hypot(h[0], h[1])

    def energy(theta):
        return -K * (S * np.cos(theta)) ** 2 - S * (across * np.sin(theta) + h[2] * np.cos(theta))

    bounds = (0, np.pi / 2) if h[2] >= 0 else (np.pi / 2, np.pi)
    theta = minimize_scalar(energy, bounds=bounds, options={"xatol": 1e-9}).x
    eq = sl.solve(MODEL, 0, h, method, "callen")
    assert (eq.m, eq.theta) == pytest.approx((1, theta), abs=1e-6)


@pytest.mark.parametrize("ratio", [0.6, 1.7])
def test_hard_axis_gap_follows_kittel(ratio):
    h_K = 2 * K * S
    expected = h_K * np.sqrt(1 - ratio**2 if ratio < 1 else ratio * (ratio - 1))
    assert sl.solve(MODEL, 0, (ratio * h_K, 0, 0), "cgf").gap == pytest.approx(expected)


@pytest.mark.parametrize("method", ["qgf", "cgf", "csd", "mft", "qmft"])
@pytest.mark.parametrize("model", [MODEL, MODEL.replace(K=0)], ids=["easy axis", "isotropic"])
def test_reversed_field_reverses_the_magnet(model, method):
    up, down = (sl.solve(model, [0, 4, 30], h, method, "callen") for h in (0.07, -0.07))
    assert down.m == pytest.approx(up.m)
    assert down.gap == pytest.approx(up.gap)
    assert down.theta == pytest.approx(np.pi)


def test_isotropic_magnet_follows_the_field():
    model = MODEL.replace(K=0)
    eq = sl.solve(model, 4.0, (0.03, 0.04, 0.12), "qgf", "callen")
    assert eq.m == pytest.approx(sl.solve(model, 4.0, 0.13, "qgf", "callen").m)
    assert eq.theta == pytest.approx(np.arctan2(0.05, 0.12))


@pytest.mark.parametrize("method", ["qgf", "cgf", pytest.param("mft", marks=pytest.mark.slow)])
def test_heating_in_a_hard_axis_field_reorients_the_magnet_once(method):
    kT = np.linspace(0, 1.3, 131) * sl.curie_temperature(MODEL, method, "callen")
    eq = sl.solve(MODEL, kT, (0.1, 0, 0), method, "callen")
    assert eq.theta[0] < 0.6
    assert eq.theta[-1] == pytest.approx(np.pi / 2)
    assert (np.diff(eq.theta) > -1e-9).all()
    assert np.isfinite([eq.m, eq.gap, eq.stiffness, eq.susceptibility]).all()
    # The branch must not depend on which other temperatures were asked for.
    last_tilted = np.flatnonzero(eq.theta < np.pi / 2 - 1e-6)[-1]
    for i in (last_tilted, last_tilted + 1):
        assert sl.solve(MODEL, kT[i], (0.1, 0, 0), method, "callen").theta == pytest.approx(
            eq.theta[i]
        )


@pytest.mark.parametrize("method", ["qgf", "cgf", "qmft"])
@pytest.mark.parametrize("h", [(0.08, 0, 0.05), (0.05, 0, 0), (0.6, 0, 0)])
def test_tilted_susceptibilities_are_the_response_to_a_small_field(method, h):
    kT, step = np.array([0, 4.0]), 1e-6
    eq = sl.solve(MODEL, kT, h, method, "callen")
    for t, theta in enumerate(eq.theta):
        for angle, chi in (
            (theta, eq.susceptibility),
            (theta - np.pi / 2, eq.transverse_susceptibility),
        ):
            direction = np.array([np.sin(angle), 0, np.cos(angle)])
            moved = sl.solve(MODEL, kT[t], h + step * direction, method, "callen")
            change = moved.m * np.cos(moved.theta - angle) - eq.m[t] * np.cos(theta - angle)
            assert chi[t] == pytest.approx(change / step, rel=1e-3, abs=2e-5)


def test_easy_plane_is_solved_where_a_field_holds_the_spins_upright():
    eq = sl.solve(MODEL.replace(K=-K), 0, 0.5, "qgf", "callen")
    assert eq.gap == pytest.approx(0.5 - (2 * S - 1) * K)
