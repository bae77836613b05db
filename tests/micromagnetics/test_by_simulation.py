"""The table by Monte Carlo against separate calculations, exact limits and other routes."""

import csv
import io
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from known_tables import KNOWN
from magnets import WATSON
from scipy.constants import eV, mu_0

import spinlib as sl
from spinlib._micromagnetics.request import Simulation
from spinlib._micromagnetics.simulated.classical_spins import by_simulation
from spinlib._micromagnetics.simulated.runner import Runner
from spinlib.units import kelvin, tesla

pytestmark = pytest.mark.slow

J, S, A0 = 13.0, 1.5, 2.9
UNIT = J * S**2 / kelvin  # the temperature at which kT = J S^2
QUICK = {"method": "mc", "effort": 0.03, "seed": 1}
SIGMAS = 4.5

# The infinite bcc crystal, from a separate program with 20^3 cells, good to 0.002 when hottest.
KT = KNOWN["bcc"].kT
REFERENCE = {
    "m": KNOWN["bcc"].m,
    "A": KNOWN["bcc"].A,
    "K": KNOWN["bcc"].K,
    "K_cubic": [0.6950, 0.3013, 0.1079, 0.0278, 0.0081, 0.0016, 0.0003],
    "pair": [0.9201, 0.7576, 0.5887, 0.4052, 0.2759, 0.1576, 0.0890],
}


def magnet(lattice="bcc", J=J, **options):
    return sl.ferromagnet(lattice, J=J, S=S, a=A0, **options)


@cache
def weak():
    return sl.micromagnetics(magnet(K=1e-4, moment=2.4), **QUICK)


def agrees(value, error, expected, slack=0.0, ceiling=0.05):
    """Large error bars would let anything agree, so they must be under this share of the values."""
    assert np.max(error) < ceiling * np.abs(expected).max()
    return (np.abs(value - np.asarray(expected)) <= SIGMAS * np.hypot(error, slack)).all()


def ratio(table, name, T):
    warm, cold = table.at(T), getattr(table.at(0), name)
    return getattr(warm, name) / cold, getattr(warm, f"{name}_error") / abs(cold)


@pytest.mark.parametrize("name", ["m", "A", "K"])
def test_bcc_is_that_of_a_separate_program(name):
    value, error = ratio(weak(), name, KT * UNIT)
    assert agrees(value, error, REFERENCE[name], 4e-4 * KT)
    assert error.max() < 0.01


@pytest.mark.parametrize(
    ("term", "name", "column"), [("K_cubic", "K_cubic", "K_cubic"), ("P", "K", "pair")]
)
def test_cubic_and_two_ion_constants_are_those_of_a_separate_program(term, name, column):
    """Those are to first order, and a gap changes the crystal by its root: so it must be tiny."""
    table = sl.micromagnetics(magnet(**{term: 1e-5}), **QUICK)
    value, error = ratio(table, name, KT * UNIT)
    assert agrees(value, error, REFERENCE[column], 2e-4 * KT) and error.max() < 0.01


def test_a_window_too_narrow_to_show_Tc_is_widened(monkeypatch):
    search = "spinlib._simulation.scaling.rough_Tc"
    monkeypatch.setattr(search, lambda *_: (2.03 * UNIT * kelvin, 100.0))
    table = sl.micromagnetics(magnet(), **QUICK)
    assert agrees(table.Tc, table.Tc_error, UNIT / 0.486798) and table.Tc_error < 0.015 * table.Tc


def test_cold_end_is_the_theory_of_free_spin_waves():
    table, theory = weak().at(0), sl.micromagnetics(magnet(K=1e-4, moment=2.4), 0, "cgf")
    for name in "m", "Ms", "A", "K", "wall_width", "chi_perpendicular":
        assert getattr(table, name) == pytest.approx(getattr(theory, name), rel=1e-7, abs=0)
    kT, W = 0.02, WATSON["bcc"]
    for name, slope in ("m", W / 8), ("A", (1 + W) / 8), ("K", 3 * W / 8):
        assert (1 - ratio(weak(), name, kT * UNIT)[0]) / kT == pytest.approx(slope, rel=0.03)


def test_curves_fall_smoothly_to_zero_at_Tc():
    table = weak().at(weak().Tc * np.append(1 - np.linspace(1, 0, 300) ** 2, 1.3))
    for values in table.m, table.A, table.K:
        assert (np.diff(values[:-1]) < 0).all() and not values[-2:].any()
        assert values[-3] < 0.03 * values[0]
    assert table.wall_width.mask.tolist() == [False] * 299 + [True] * 2
    assert weak().at(weak().Tc * (1 - 1e-15)).m == 0


def test_paramagnet_has_the_susceptibility_of_the_high_temperature_series():
    x = 1 / (3 * 5.0)  # J S^2/3kT
    table = sl.micromagnetics(magnet(K=1e-4), 5.0 * UNIT, **QUICK | {"effort": 0.15})
    curie = mu_0 * table.at(0).Ms ** 2 * (A0 * 1e-10) ** 3 / 2 / (3 * 5.0 * J * S**2 * 1e-3 * eV)
    series = 1 + 8 * x + 56 * x**2 + 387.2 * x**3 / (1 - 6.5 * x)  # with a geometric tail
    assert agrees(table.chi_parallel, table.chi_parallel_error, curie * series)
    assert table.chi_parallel_error < 0.03 * table.chi_parallel


def test_A_is_that_of_long_waves_in_langevin_dynamics():
    """Their energy is 2 A k^2 over the angular momentum. In a box, D m is larger by 1 + g."""
    model, L, kT = magnet(K=0.0), 8, 1.2 * J * S**2
    k = 2 * np.pi / (L * A0) * np.vstack([np.eye(3), -np.eye(3)])
    run = sl.llg(model, kT, L, damping=0.02, steps=30_000, seed=1, k=k)
    dynamic = run.spectrum.stiffness / sl.solve(model, 0, method="cgf").stiffness * run.m
    static, _ = ratio(weak(), "A", kT / kelvin)
    g = 0.225785 * 1.2 / (2 * static * L)
    assert dynamic / (1 + g) == pytest.approx(static, rel=0.04)  # where m^2 is 7% lower


@pytest.mark.parametrize(
    ("model", "cells", "options"),
    [
        (magnet("sc", K=0.3 * J), 12, {}),
        (magnet("bcc", P=0.1 * J), 10, {}),
        (magnet("square", K=0.1 * J), 40, {"thickness": 3.0}),
    ],
)
def test_hard_magnet_responds_to_fields_as_its_table_says(model, cells, options):
    table = sl.micromagnetics(model, **QUICK | options | {"effort": 0.05})
    warm, cold = table.at(0.7 * table.Tc), table.at(0)
    B = 0.15 * 2 * warm.K / warm.Ms  # tilts it by 0.15, where the response is linear to 1%
    across, along = (
        sl.monte_carlo(model, warm.T * kelvin, cells, B * tesla * np.array(h), 500, seed=1)
        for h in ([1, 0, 0], [0, 0, 0.01])
    )
    assert across.mx == pytest.approx(0.15 * warm.m, rel=0.025)
    assert agrees(warm.m, warm.m_error, along.mz, along.mz_error + 3e-4)
    chi = mu_0 * cold.Ms * tesla * along.susceptibility
    assert agrees(warm.chi_parallel / chi, warm.chi_parallel_error / chi, 1, 0.03, ceiling=0.1)


@pytest.mark.filterwarnings("ignore:not equilibrated")  # only the last spins of each run count
def test_hard_magnet_has_the_stiffness_that_its_transverse_fluctuations_show():
    """A wave of tilts has the variance kT/2V(K + A k^2), so two waves give A."""
    model, L = magnet("sc", K=0.3 * J), 12
    table = sl.micromagnetics(model, **QUICK | {"effort": 0.1})
    warm = table.at(0.7 * table.Tc)
    runs = [
        sl.monte_carlo(model, np.full(64, warm.T * kelvin), L, sweeps=40, seed=n) for n in range(8)
    ]
    tilts = np.concatenate([run.spins for run in runs])[..., 0, :2] / warm.m
    power = (np.abs(np.fft.fftn(tilts, axes=(1, 2, 3)) / L**3) ** 2).mean(axis=(0, 4))
    k2 = sum(np.meshgrid(*[(2 - 2 * np.cos(2 * np.pi * np.arange(L) / L)) / (A0 * 1e-10) ** 2] * 3))
    long = k2 * (A0 * 1e-10) ** 2 < 1.3
    expected = warm.T * kelvin * 1e-3 * eV / (2 * (L * A0 * 1e-10) ** 3 * (warm.K + warm.A * k2))
    assert (power / expected)[long].mean() == pytest.approx(1, abs=0.035)


def test_easy_plane_has_a_negative_K_and_the_response_along_its_normal():
    model = magnet("sc", K=-0.2 * J)
    table = sl.micromagnetics(model, **QUICK)
    warm = table.at(0.6 * table.Tc)
    run = sl.monte_carlo(model, warm.T * kelvin, 16, 0.15 * 2 * -warm.K / warm.Ms * tesla, 400, 1)
    assert warm.K < 0 and run.mz == pytest.approx(0.15 * warm.m, rel=0.03)
    assert warm.wall_width == np.inf and warm.axis.tolist() == [0, 0, 1]


def test_antiferromagnet_is_its_ferromagnet_without_a_moment():
    table = sl.micromagnetics(magnet(J=-J, K=1e-4), KT * UNIT, **QUICK)
    assert table.order == "antiferromagnet" and not table.Ms.any()
    assert agrees(table.order_parameter, table.order_parameter_error, REFERENCE["m"], 4e-4 * KT)
    assert agrees(*ratio(table, "A", KT * UNIT), REFERENCE["A"], 4e-4 * KT)
    # At T = 0 the sublattices cant against twice the exchange field.
    cold, per_volume = table.at(0), 2 / (A0 * 1e-10) ** 3
    exact = mu_0 * cold.sublattice_Ms.sum() ** 2 / (per_volume * (16 * J + 2e-4) * S**2 * 1e-3 * eV)
    assert cold.chi_perpendicular == pytest.approx(exact, rel=1e-8)


def test_ferrimagnet_has_no_moment_at_its_compensation_point():
    bonds = {("A", "B"): -2.0, ("A", "A"): 10.0}
    sites = [[0, 0, 0], [0.5, 0.5, 0.5]]
    model = sl.crystal(
        3 * np.eye(3), sites, J=bonds, labels=["A", "B"], moment=[2, 3.5], S=1, K=0.003
    )
    table = sl.micromagnetics(model, **QUICK)
    assert 0.3 < table.compensation / table.Tc < 0.7 and table.compensation_error < 2
    run = sl.monte_carlo(model, table.compensation * kelvin, 12, sweeps=300, seed=1)
    up, down = run.site_order * model.moment
    assert up == pytest.approx(down, rel=0.01)
    assert table.at(table.compensation).Ms < 1e-5 * table.Ms[0]


def test_tensor_A_has_the_slopes_of_free_spin_waves_and_follows_a_rotation():
    """Across unequal bonds in series the twist relaxes. Cold, Callen's theory is right to O(T)."""
    bonds = [
        (0, 1, 0, 0, 0),
        (0, 1, -1, 0, 0),
        *((i, i, 0, y, 1 - y) for i in (0, 1) for y in (0, 1)),
    ]
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    cell = np.diag([6.0, 3.0, 3.3]) @ turn
    model = sl.Model(cell, [(0, 0, 0), (0.4, 0, 0)], bonds, [14, 4, 5, 9, 4, 8], S=[1.5, 1.0])
    table = sl.micromagnetics(model, **QUICK)
    T = np.array([0, 0.1 * table.Tc])
    exact, theory = table.at(T), sl.micromagnetics(model, T, "cgf")
    lost, expected = (turn @ -np.diff(x.A_tensor, axis=0)[0] @ turn.T for x in (exact, theory))
    assert np.abs(exact.A_tensor[0] - theory.A_tensor[0]).max() < 1e-7 * theory.A[0]
    assert np.abs(lost - expected).max() < 0.1 * np.diag(expected).min()


def test_long_bonds_give_the_table_of_short_ones_when_they_are_negligible():
    model = magnet(J=[J, *[1e-5 * J] * 9], K=0.2 * J)
    assert len(model.J) > 130 * len(model.S)  # which takes the far ones by Fourier transform
    long, short = (sl.micromagnetics(x, 1.2 * UNIT, **QUICK) for x in (model, magnet(K=0.2 * J)))
    for name in "m", "A", "K":
        error = np.hypot(*(getattr(x, f"{name}_error") for x in (long, short)))
        assert agrees(getattr(long, name), error, getattr(short, name), 1e-3 * getattr(short, name))


def test_alloy_of_like_atoms_is_the_crystal():
    model = sl.alloy("bcc", {"A": 0.3, "B": 0.7}, J=J, S=S, a=A0, K=1e-4)
    table = sl.micromagnetics(model, KT[:6] * UNIT, **QUICK)
    for name in "m", "A", "K":
        assert agrees(*ratio(table, name, table.T), REFERENCE[name][:6], 4e-4 * KT[:6])
    assert agrees(table.Tc, table.Tc_error, 2.054 * UNIT)


def test_vacancies_soften_a_magnet_as_they_do_a_network_of_resistors():
    """Watson and Leath's conductance of sc sites is 1 - 2.52 x + 1.52 x^2 for x vacant."""
    table = sl.micromagnetics(sl.alloy("sc", {"A": 0.9}, J=J, S=S, a=A0), 0, **QUICK)
    assert pytest.approx(0.763, abs=0.01) == table.A / sl.micromagnetics(magnet("sc"), 0, "cgf").A


def stiffer_when_warm(kT):
    return magnet(J=J * (1 + 0.1 * kT / (J * S**2)), K=1e-4)


def test_constants_that_depend_on_temperature_reach_each_lane():
    solution = by_simulation(magnet(K=1e-4), Simulation("mc", 0.03, 1, {}), stiffer_when_warm)
    factor = 1 / (1 - 0.1 * KT[:6])  # of J, where kT/J is that of the reference
    values, errors = solution.at(np.append(0, KT[:6] * factor) * J * S**2)
    A, A_error = (
        x.A_tensor[1:, 0, 0] / values.A_tensor[0, 0, 0] / factor for x in (values, errors)
    )
    assert agrees(values.net[1:], errors.net[1:], REFERENCE["m"][:6], 4e-4 * KT[:6])
    assert agrees(A, A_error, REFERENCE["A"][:6], 4e-4 * KT[:6])


def test_one_seed_gives_one_table_however_it_is_run(tmp_path, capsys):
    model, options = magnet(K=1e-4, moment=2.4), QUICK | {"checkpoint": tmp_path / "runs"}
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        remote = sl.micromagnetics(model, executor=pool, progress=True, **options)
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1 and "micromagnetics" in shown  # one bar
    resumed = sl.micromagnetics(model, threads=1, **options | {"seed": None})
    for table in remote, resumed, pickle.loads(pickle.dumps(remote)).at(remote.T):
        assert table.seed == 1 and np.array_equal(table.A, weak().A)
    with pytest.raises(ValueError, match="another model"):
        sl.micromagnetics(model.replace(K=2e-4), **options)


def test_threads_change_nothing_where_arrangements_overlap_and_a_box_is_run_again(monkeypatch):
    model = sl.alloy("sc", {"A": 0.9}, J=J, S=S, a=A0)
    settled, tables = Runner._settled, []
    monkeypatch.setattr(
        Runner, "_settled", lambda run, box, first: settled(run, box, first._replace(settled=False))
    )
    for threads in 1, 3:
        tables.append(sl.micromagnetics(model, method="mc", effort=0.01, seed=1, threads=threads))
    for name in "A", "chi_parallel":
        assert np.array_equal(getattr(tables[0], name), getattr(tables[1], name))


def test_a_given_Tc_rescales_A_and_keeps_K():
    table = sl.micromagnetics(magnet(K=1e-4, moment=2.4), **QUICK, Tc=1043)
    factor = 1043 / (2.054 * UNIT)
    assert table.Tc == pytest.approx(1043) and table.at(1043).m == 0 < table.at(1042).m
    assert table.K[0] == pytest.approx(weak().K[0])
    assert agrees(table.A[0], table.A_error[0], factor * weak().A[0])
    assert agrees(*ratio(table, "m", KT * UNIT * factor), REFERENCE["m"], 4e-4 * KT)


def test_errors_are_the_last_columns_of_the_file_and_of_a_frame():
    file = io.StringIO()
    weak().to_csv(file)
    header, *rows = csv.reader(io.StringIO(file.getvalue()))
    assert header[:8] == list(pd.DataFrame(sl.micromagnetics(magnet(K=0.1), 0, "cgf")))[:8]
    assert header[8:11] == ["m_error", "Ms_error (A/m)", "A_error (J/m)"] and len(header) == 20
    assert float(rows[5][10]) == pytest.approx(weak().A_error[5], rel=1e-7, abs=0)
    assert list(pd.DataFrame(weak())) == header and "nan" not in file.getvalue()


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (magnet(), {"effort": 0}, "effort = 0"),
        (magnet(), {"seed": -1}, "seed = -1"),
        (magnet(), {"threads": 0}, "threads = 0"),
        (magnet(), {"Tc": -3}, "Tc = -3"),
        (magnet("square"), {"thickness": 3}, "without a gap"),
        (magnet("sc", J=[0, J]), {}, "no bond between them"),
        (magnet("sc", J=[J, 0, 0, -J]), {}, "collinear"),
        (magnet(), {"method": "cgf", "checkpoint": "runs"}, "for a simulation"),
    ],
)
def test_what_cannot_be_simulated_is_refused(model, options, cause):
    with pytest.raises(ValueError, match=cause):
        sl.micromagnetics(model, **QUICK | options)
