"""The motion that llg computes, against closed forms and an independent integrator."""

import numpy as np
import pytest
from magnets import lopsided
from scipy.integrate import solve_ivp

import spinlib as sl

# A run may fail its test of drift by chance.
pytestmark = pytest.mark.filterwarnings("ignore:not equilibrated")

ONE = (1, 1, 1)


def free_spins(S, K=0.0, moment=None):
    positions = np.linspace(0, 0.5, len(S))[:, None] * np.ones(3)
    return sl.Model(np.eye(3), positions, [], [], S=S, K=K, moment=moment)


def at_angles(theta, phi):
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def random_directions(model, cells):
    vectors = np.random.default_rng(0).normal(size=(*cells, len(model.S), 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def runge_kutta(model, initial, h, damping, time):
    """Return the last magnetization of a periodic box, by an adaptive method in float64."""

    def velocity(_, flat):
        s = flat.reshape(initial.shape)
        field = np.zeros_like(s) + np.outer(model.moment / 2, h)
        field[..., 2] += 2 * model.K * model.S**2 * s[..., 2]
        for (i, j, *offset), J in zip(model.bonds, model.J, strict=True):
            neighbour = np.roll(s[..., j, :], np.negative(offset), axis=(0, 1, 2))
            field[..., i, :] += J * model.S[i] * model.S[j] * neighbour
        torque = np.cross(s, field) / (model.moment[:, None] / 2)
        return -(torque + damping * np.cross(s, torque)).ravel() / (1 + damping**2)

    last = solve_ivp(velocity, (0, time), initial.ravel(), "DOP853", rtol=1e-8, atol=1e-9).y[:, -1]
    return model.moment @ last.reshape(initial.shape).mean(axis=(0, 1, 2)) / model.moment.sum()


@pytest.mark.parametrize("damping", [0.0, 0.3, 2.0])
def test_every_moment_precesses_at_the_larmor_frequency_and_relaxes(damping):
    model, h, theta = free_spins([1.5, 0.5], moment=[2.2, 1.7]), 0.7, 2.4
    run = sl.llg(model, 0, ONE, h, damping, 0.01, 2000, initial=at_angles(theta, 0.3), record=50)
    phase = h * run.trajectory.time / (1 + damping**2)
    expected = at_angles(2 * np.arctan(np.tan(theta / 2) * np.exp(-damping * phase)), 0.3 + phase)
    assert run.trajectory.time == pytest.approx(np.linspace(0, 20, 41))
    # The phase lags by (h dt)^2/12 of 14 radians.
    assert run.trajectory.magnetization == pytest.approx(expected, abs=1e-4)
    energy = -h * model.moment.mean() / 2 * expected[:, 2]
    assert run.trajectory.energy == pytest.approx(energy, abs=1e-4)


def test_a_spin_relaxes_to_its_easy_axis():
    S, K, moment, damping, theta = 1.5, 0.4, 2.2, 0.25, 1.3
    model = free_spins([S], K, [moment])
    run = sl.llg(model, 0, ONE, 0, damping, 0.005, 2000, initial=at_angles(theta, 0), record=100)
    rate = damping / (1 + damping**2) * 2 * K * S**2 / (moment / 2)
    expected = np.cos(np.arctan(np.tan(theta) * np.exp(-rate * run.trajectory.time)))
    assert run.trajectory.magnetization[:, 2] == pytest.approx(expected, abs=5e-5)  # as above


@pytest.mark.slow
@pytest.mark.parametrize("damping", [0.0, 0.4])
@pytest.mark.parametrize(
    "model, cells",
    [
        (lopsided().replace(K=[0.6, -0.4, 0.0]), (3, 2, 1)),
        (sl.ferromagnet("bcc", J=0.7, K=0.3, S=1.5), (2, 3, 2)),
    ],
    ids=["many colours", "two colours"],
)
@pytest.mark.filterwarnings("ignore:the box of .* is too short")
def test_the_error_is_of_second_order_in_the_step(model, cells, damping):
    initial, h = random_directions(model, cells), (0.5, -0.3, 0.8)
    exact, errors = runge_kutta(model, initial, h, damping, 0.64), []
    for steps in (64, 128):
        run = sl.llg(
            model, 0, cells, h, damping, 0.64 / steps, steps, initial=initial, record=steps
        )
        errors.append(np.linalg.norm(run.trajectory.magnetization[-1] - exact))
    assert errors[0] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)  # higher orders, and rounding


def test_a_box_that_is_spread_over_the_lanes_moves_as_one():
    model, cells = sl.ferromagnet("bcc", J=0.7, K=0.3, S=1.5), (32, 34, 16)
    initial, h = random_directions(model, cells), (0.5, 0, 0.8)
    run = sl.llg(model, 0, cells, h, 0.5, 0.002, 100, initial=initial, record=100)
    assert run.replicas < 16
    # Wrong neighbours across the cuts would change m by about 1e-3.
    exact = runge_kutta(model, initial, h, 0.5, 0.2)
    assert run.trajectory.magnetization[-1] == pytest.approx(exact, abs=3e-6)


def test_exchange_and_field_conserve_energy_without_damping():
    model, cells = lopsided(), (3, 2, 2)
    initial = random_directions(model, cells)
    run = sl.llg(model, 0, cells, (0.5, 0, 0.8), 0, steps=10_000, initial=initial, record=500)
    assert np.ptp(run.trajectory.magnetization[:, 1]) > 0.05
    # Roundings of 1e-7 in energies of about 10 add up as a random walk.
    assert np.ptp(run.trajectory.energy) < 1e-4


def test_with_anisotropy_the_energy_drifts_at_third_order():
    model, h, drifts = free_spins([1.5], K=0.4), (0.9, 0, 0.3), []
    for steps in (2000, 4000):
        options = {"initial": at_angles(0.8, 2.0), "record": steps // 200}
        path = sl.llg(model, 0, ONE, h, 0, 200 / steps, steps, **options).trajectory
        drifts.append(np.polyfit(path.time, path.energy, 1)[0])
    assert np.log2(drifts[0] / drifts[1]) == pytest.approx(3, abs=0.3)


def test_free_spins_diffuse_at_the_rate_that_their_moment_sets():
    model, kT, damping = free_spins([1.5, 0.5], moment=[4.0, 1.2]), np.array([0.3, 0.9]), 0.7
    run = sl.llg(model, kT, (16, 16, 16), 0, damping, None, 40, 1, initial=(1, 0, 0), record=4)
    rates = 2 * damping / (1 + damping**2) * kT[:, None] / (model.moment / 2)
    decays = np.exp(-rates[:, None] * run.trajectory.time[:, None])
    five_errors = 5 * np.sqrt(0.65 / 3 / 16**3)  # 0.65 is the sum of the squared moment shares
    expected = decays @ model.moment / model.moment.sum()
    assert expected.min() < 0.5
    assert run.trajectory.magnetization[..., 0] == pytest.approx(expected, abs=five_errors)


def test_each_site_can_start_in_its_own_direction():
    model = free_spins([1.5, 0.5])
    run = sl.llg(model, 0, (2, 1, 3), steps=2, initial=[(0, 5, 0), (0.1, 0, 0)], record=1)
    assert run.trajectory.magnetization[-1] == pytest.approx([0.25, 0.75, 0])
    assert "time" in repr(run.trajectory)
