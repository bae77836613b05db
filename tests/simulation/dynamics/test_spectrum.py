"""The spin waves that llg measures."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from magnets import unequal_pair
from scipy.signal import lfilter

import spinlib as sl
from spinlib._simulation.dynamics.line_shape import fit_line, periodogram
from spinlib._simulation.engine import workers

# A run may fail its test of drift by chance.
pytestmark = pytest.mark.filterwarnings("ignore:not equilibrated")

J, S, A = 0.7, 1.5, 2.87
ISOTROPIC = sl.ferromagnet("bcc", J=J, S=S, a=A)
AXES = np.vstack([np.eye(3), -np.eye(3)])


def exchange_energy(k):
    return 8 * J * S * (1 - np.cos(np.asarray(k) * A / 2).prod(axis=-1))


def within(measured, expected, error):
    """Five error bars, and the 0.1% of the default step."""
    return np.all(np.abs(measured - expected) < 5 * error + 1e-3 * np.abs(expected))


@pytest.mark.slow
@pytest.mark.parametrize("damping, steps", [(0.02, 100_000), (0.2, 800_000)])
def test_cold_lines_are_linear_spin_waves(damping, steps):
    K, h, kT = 0.2, 4.1, 1e-3
    k = 2 * np.pi / (3 * A) * np.array([[0, 0, 0], [0, 1, 0], [1, 1, -1], [0, 0, 2], [0, 3, 0]])
    run = sl.llg(ISOTROPIC.replace(K=K), kT, (3, 3, 3), h, damping, steps=steps, seed=1, k=k)
    spectrum, energy = run.spectrum, h + 2 * K * S + exchange_energy(k)
    frequency = energy / (1 + damping**2)
    assert (spectrum.peak_error < 1.2e-3 * frequency).all()
    assert spectrum.peak == pytest.approx(frequency, rel=5e-3)
    assert within(spectrum.width, damping * frequency, spectrum.width_error)
    assert within(spectrum.stiffness, J * S * A**2, spectrum.stiffness_error)
    assert spectrum.stiffness_error < 0.005 * J * S * A**2
    # Equipartition. The slowest mode is sampled about 1,000 times.
    power = spectrum.F.sum(axis=-1) * np.diff(spectrum.omega)[0] / (2 * np.pi)
    assert power == pytest.approx(2 * kT / (S * energy), rel=0.15)
    assert spectrum.omega[spectrum.F.argmax(axis=-1)] == pytest.approx(frequency, rel=2 * damping)


@pytest.mark.slow
@pytest.mark.parametrize("h", [0.0, (0.3, -0.4, 0.0)])
def test_stiffness_is_right_where_the_dispersion_is_no_parabola(h):
    k = 2 * np.pi / (3 * A) * AXES
    assert exchange_energy(k[0]) < 0.92 * J * S * (A * k[0, 0]) ** 2
    spectrum = sl.llg(ISOTROPIC, 1e-3, (3, 3, 3), h, 0.3, steps=60_000, seed=1, k=k).spectrum
    assert within(spectrum.stiffness, J * S * A**2, spectrum.stiffness_error)
    assert spectrum.stiffness_error < 0.005 * J * S * A**2


@pytest.mark.slow
def test_unequal_moments_give_the_lower_branch_of_the_theory():
    model, h = unequal_pair(K=[0.1, 0.02], moment=[2.2, 2.6]), 0.2
    k = 2 * np.pi / (6 * 2.9) * np.array([[0, 0, 0], [0, 0, 1], [0, 0, -1], [0, 0, 2]])
    spectrum = sl.llg(model, 1e-3, (2, 2, 6), h, 0.02, steps=200_000, seed=1, k=k).spectrum
    theory = sl.solve(model, 0.0, h, method="cgf")
    assert within(spectrum.peak * (1 + 0.02**2), theory.dispersion(k), spectrum.peak_error)
    assert within(spectrum.stiffness, theory.stiffness, spectrum.stiffness_error)
    assert spectrum.stiffness_error < 0.003 * theory.stiffness


@pytest.mark.slow
def test_a_wandering_magnetization_keeps_its_spin_waves():
    """In a box the frequencies fall by the factor 1 - (1 - 1/N) kT/(J0 S^2), to first order."""
    k, tau, damping = 2 * np.pi / (3 * A) * AXES, 0.02, 0.1
    options = {"steps": 200_000, "seed": 1, "k": k, "record": 4000}
    run = sl.llg(ISOTROPIC, tau * 8 * J * S**2, (3, 3, 3), damping=damping, **options)
    assert run.mz2 < 0.6 * run.m2
    spectrum = run.spectrum
    ratio, error = np.array([spectrum.stiffness, spectrum.stiffness_error]) / (J * S * A**2)
    assert error < 1e-3 and ratio == pytest.approx(1 - tau * 53 / 54, abs=5 * error + tau**2)
    near = np.abs(np.abs(spectrum.omega) - spectrum.peak.mean()) < spectrum.width.mean()
    forwards, backwards = (spectrum.F[:, near & (sign * spectrum.omega > 0)] for sign in (1, -1))
    assert backwards.mean() < 0.01 * forwards.mean()


@pytest.mark.slow
def test_one_wave_in_a_large_box_is_found_at_its_own_wave_vector():
    """A cone of any opening is an exact solution, which turns at cos(theta) E_k."""
    cells, theta = (32, 16, 16), 0.4
    k = 2 * np.pi / A * np.array([[5, 3, 1], [-5, -3, -1], [5, 2, 1]]) / cells
    cell = np.moveaxis(np.indices(cells), 0, -1)[..., None, :]
    phase = -(cell + ISOTROPIC.positions) * A @ k[0]
    initial = np.stack([np.cos(phase), np.sin(phase), 0 * phase + 1 / np.tan(theta)], axis=-1)
    run = sl.llg(ISOTROPIC, 0, cells, damping=0, steps=1024, initial=initial, k=k)
    power = run.spectrum.F.sum(axis=-1) * np.diff(run.spectrum.omega)[0] / (2 * np.pi)
    assert run.replicas < 16
    assert power / 16384 == pytest.approx([np.sin(theta) ** 2, 0, 0], abs=1e-4)
    one = sl.llg(ISOTROPIC, 0, cells, damping=0, steps=1024, initial=initial, k=k[0]).spectrum
    assert one.peak == pytest.approx(np.cos(theta) * exchange_energy(k[0]), rel=1e-3)
    assert one.width < 1e-3 * one.peak


@pytest.mark.slow
@pytest.mark.parametrize("position, width", [(0.5, 0.05), (0.02, 0.002), (1.0, 0.7)])
def test_the_fit_of_a_line_is_unbiased_and_its_errors_are_honest(position, width):
    rng, decay, pulls = np.random.default_rng(1), np.exp(-width - 1j * position), []
    for _ in range(300):
        noise = rng.normal(size=(16, 128, 2)) @ [1, 1j]
        noise[:, 1:] *= np.sqrt(1 - abs(decay) ** 2)
        line = np.array(fit_line(periodogram(lfilter([1], [1, -decay], noise))))
        pulls.append((line.mean(axis=1) - [position, width]) / line.std(axis=1, ddof=1) * 4)
    # Student's t with 15 degrees of freedom puts 67% within one error; 300 draws give +-2.7%.
    assert np.mean(np.abs(pulls) < 1, axis=0) == pytest.approx(0.67, abs=0.12)
    assert np.median(pulls, axis=0) == pytest.approx(0, abs=0.4)


def small_run(**options):
    k = 2 * np.pi / (3 * A) * np.array([[[0, 0, 1], [0, 1, 1]]])
    arguments = {"cells": (3, 3, 3), "damping": 0.5, "steps": 24_000, "seed": 5, "record": 40}
    return sl.llg(ISOTROPIC, [[0.5], [1.0], [1.5]], k=k, replicas=6, **arguments | options)


def assert_identical(run, other):
    assert np.array_equal(run.m, other.m) and np.array_equal(run.m_error, other.m_error)
    assert np.array_equal(run.trajectory.magnetization, other.trajectory.magnetization)
    for name in ("k", "omega", "F", "F_error", "peak", "width_error", "stiffness"):
        assert np.array_equal(getattr(run.spectrum, name), getattr(other.spectrum, name))


def test_results_have_the_shapes_of_kT_and_k_and_survive_saving(tmp_path):
    run = small_run()
    assert run.spectrum.peak.shape == (3, 1, 1, 2) and run.spectrum.stiffness.shape == (3, 1)
    assert run.spectrum.F.shape == (3, 1, 1, 2, len(run.spectrum.omega))
    assert run.trajectory.magnetization.shape == (3, 1, 601, 3)
    assert run.spectrum.stiffness[0] > run.spectrum.stiffness[2]
    assert len(repr(run.spectrum).splitlines()) == 2 + 6
    run.save(tmp_path / "run.npz")
    assert_identical(sl.load(tmp_path / "run.npz"), run)


@pytest.mark.slow
def test_other_processes_give_the_same_spectrum():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_identical(small_run(executor=pool), small_run(threads=2))


def test_an_interrupted_run_resumes_to_the_same_spectrum(tmp_path, monkeypatch):
    class Interrupted(ThreadPoolExecutor):
        calls = 0

        def submit(self, *arguments):
            self.calls += 1
            if self.calls == 6:
                raise KeyboardInterrupt
            return super().submit(*arguments)

    monkeypatch.setattr(workers, "_REMOTE_SECONDS", 0)
    path = tmp_path / "state.npz"
    with Interrupted(1) as pool, pytest.raises(KeyboardInterrupt):
        small_run(checkpoint=path, executor=pool)
    assert any(name.endswith("history") for name in np.load(path))
    for change in ({"damping": 0.4}, {"initial": (1, 0, 0), "equilibration": 4800}):
        with pytest.raises(ValueError, match="checkpoint"):
            small_run(checkpoint=path, **change)
    assert_identical(small_run(checkpoint=path), small_run())


def test_a_wave_that_is_not_excited_has_no_line():
    spectrum = sl.llg(ISOTROPIC, 0, (3, 3, 3), steps=1000, k=(0, 0, 2 * np.pi / (3 * A))).spectrum
    with pytest.warns(RuntimeWarning, match="no line"):
        assert spectrum.peak_error == spectrum.stiffness_error == np.inf
    assert "no line" in repr(spectrum)


def test_a_free_face_allows_any_wave_vector_across_it():
    options = {"periodic": (True, True, False), "steps": 1000, "k": (0, 0, 0.123)}
    assert sl.llg(ISOTROPIC, 0, (2, 2, 2), **options).spectrum.k[2] == 0.123


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"k": (0, 0.1, 0.5)}, r"nearest allowed wave vector is \(0, 0, 0.5473158\)"),
        ({"k": [0.5, 0.5]}, "shape"),
        ({"k": np.zeros((0, 3))}, "shape"),
        ({"k": (0, np.nan, 0)}, "finite"),
        ({"k": (0, 0, 0), "steps": 10}, "too few for a spectrum"),
    ],
)
def test_bad_wave_vectors_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        sl.llg(ISOTROPIC, 1.0, (4, 4, 4), **arguments)


@pytest.mark.parametrize(
    "K, h, periods, message",
    [
        (0.0, 0.0, [0], "too few long waves"),
        (0.0, 0.0, [4], "too few long waves"),
        (0.1, 0.0, [1, -1], "second length"),
        (0.1, (0.1, 0, 0), [0, 1], "ellipses"),
        (-0.1, 0.0, [0, 1], "ellipses"),
    ],
)
def test_a_stiffness_that_the_wave_vectors_cannot_give_is_refused(K, h, periods, message):
    k = np.outer(periods, (0, 0, 2 * np.pi / (4 * A)))
    spectrum = sl.llg(ISOTROPIC.replace(K=K), 0, (2, 2, 4), h, steps=1000, k=k).spectrum
    with pytest.raises(ValueError, match=message):
        _ = spectrum.stiffness
