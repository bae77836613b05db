"""The solver against plain iteration on a whole periodic box: no wave vectors, no symmetry."""

import numpy as np
import pytest
from magnets import honeycomb, lopsided, supercell, unequal_pair

import spinlib as sl

A_OVER_M = {"rpa": lambda m: 0 * m, "callen": lambda m: 1 + 0 * m, "copeland-gersch": np.square}


def iterate(model, cells, kT, h, quantum, decoupling):
    """Return m of each site of the cell, and every spin-wave energy of the box."""
    box = supercell(model, cells)
    S, J = box.S, np.zeros((len(box.S),) * 2)
    np.add.at(J, tuple(box.bonds[:, :2].T), box.J)
    m, Omega, Q = np.ones(len(S)), np.zeros(len(S)), 1.0
    for _ in range(500):
        sigma = S * m
        K_eff = box.K * (1 - (quantum + 2 * Omega) * sigma / (2 * S**2))
        local = h * box.moment / (2 * S) + 2 * K_eff * sigma
        roots = np.sqrt(np.outer(sigma, sigma))
        E, modes = np.linalg.eigh(np.diag(local + (J * Q) @ sigma) - J * Q * roots)
        kept = E > 1e-9
        n = 1 / np.expm1(E[kept] / kT) if quantum else kT / E[kept]
        correlation = (modes[:, kept] * n) @ modes[:, kept].T
        Omega, previous = np.diag(correlation), m
        if quantum:  # Callen's formula as he printed it
            up, down = (1 + Omega) ** (2 * S + 1), Omega ** (2 * S + 1)
            m = ((S - Omega) * up + (S + 1 + Omega) * down) / (up - down) / S
        else:
            m = 1 / np.tanh(S / Omega) - Omega / S
        phi = A_OVER_M[decoupling](m)
        Q = 1 + (phi[:, None] + phi) / 2 * roots * correlation / np.outer(S, S)
        if np.abs(m - previous).max() < 1e-13:
            return m[: len(model.S)], E
    raise AssertionError("the plain iteration did not converge")


CASES = {
    "two shells": (sl.ferromagnet("fcc", [1.2, -0.3], K=0.07, S=1.5), (2, 2, 3), 4.0, 0.2),
    "gapless": (sl.ferromagnet("bcc", 1.3, S=2.5), (3, 3, 3), 11.0, 0.0),
    "unequal": (unequal_pair(K=[0.2, -0.05], moment=[2.6, 2.3]), (3, 3, 3), 3.0, 0.15),
    "unequal, gapless": (unequal_pair(), (2, 3, 4), 2.5, 0.0),
    "honeycomb": (honeycomb(K=0.3), (5, 5, 1), 1.0, 0.0),
    "no symmetry": (lopsided(), (3, 2, 3), 1.2, 0.3),
    "film": (sl.film(sl.ferromagnet("sc", 1.3, S=1.5), 4, surface_K=0.4), (4, 4, 1), 2.0, 0.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("decoupling", A_OVER_M)
@pytest.mark.parametrize("method", ["qgf", "cgf"])
@pytest.mark.parametrize("case", CASES)
def test_finite_box_matches_plain_iteration(case, method, decoupling):
    model, cells, kT, h = CASES[case]
    m, energies = iterate(model, cells, kT, h, method == "qgf", decoupling)
    eq = sl.solve(model, kT, h, method, decoupling, cells=cells)
    assert eq.site_m == pytest.approx(m, abs=1e-7)  # the least that the solver aims at
    assert eq.m == pytest.approx(m @ model.moment / model.moment.sum(), abs=1e-7)
    if method == "qgf":
        k = 2 * np.pi * (np.indices(cells).reshape(3, -1).T / cells) @ np.linalg.inv(model.cell).T
        assert np.sort(eq.branches(k).ravel()) == pytest.approx(energies, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", [unequal_pair(K=0.3), lopsided()], ids=["unequal", "lopsided"])
def test_large_box_with_a_gap_equals_the_infinite_lattice(model):
    lattice = sl.solve(model, 2.0, h=0.8, method="qgf", decoupling="callen")
    box = sl.solve(
        model, 2.0, h=0.8, method="qgf", decoupling="callen", cells=(24, 24, 24)
    )  # many correlation lengths
    assert lattice.site_m == pytest.approx(box.site_m, abs=10 * lattice.accuracy)
