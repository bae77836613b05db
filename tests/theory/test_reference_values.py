"""The solver against published numbers, and against a separate solution of the same equations."""

import csv
from pathlib import Path

import pytest
from magnets import NEIGHBOURS, WATSON

import spinlib as sl


def rows(name):
    return list(csv.DictReader((Path(__file__).parent / "data" / name).read_text().splitlines()))


def model_of(row):
    J = [float(shell) for shell in row["J"].split()]
    return sl.ferromagnet(row["lattice"], J, float(row["K"]), float(row["S"]))


@pytest.mark.parametrize("row", rows("states.csv"))
def test_state_matches_a_separate_solution(row):
    h = (float(row["hx"]), 0, float(row["hz"]))
    eq = sl.solve(model_of(row), float(row["kT"]), h, row["method"], row["decoupling"])
    for name in ("m", "theta", "gap", "stiffness"):
        assert getattr(eq, name) == pytest.approx(float(row[name]), abs=1e-8)  # good to 1e-9


@pytest.mark.parametrize("row", rows("curie.csv"))
def test_curie_temperature_matches_a_separate_solution(row):
    kTc = sl.curie_temperature(model_of(row), row["method"], row["decoupling"])
    assert kTc == pytest.approx(float(row["kTc"]), rel=2e-8)  # nine printed digits


@pytest.mark.parametrize("lattice", WATSON)
def test_rpa_curie_temperature_holds_watsons_integral(lattice):
    J, S = 1.7, 1.5
    kTc = sl.curie_temperature(sl.ferromagnet(lattice, J, S=S, a=2.3), "qgf", "rpa")
    assert NEIGHBOURS[lattice] * J * S * (S + 1) / (3 * kTc) == pytest.approx(
        WATSON[lattice], abs=1e-10
    )


def reduced_curie_temperature(method, decoupling):
    J, S = 1.44e-21, 2.5
    return sl.curie_temperature(sl.ferromagnet("bcc", J, S=S), method, decoupling) / (8 * J * S**2)


@pytest.mark.parametrize(
    ("method", "decoupling", "printed"),
    [
        ("qgf", "rpa", "0.335"),
        ("qgf", "copeland-gersch", "0.335"),
        ("qgf", "swendsen", "0.354"),
        *[(method, "callen", "0.262") for method in ("cgf", "csd")],
        *[(method, "swendsen", "0.262") for method in ("cgf", "csd")],
        ("mft", "rpa", "0.333"),
    ],
)
def test_table_of_bastardis_et_al(method, decoupling, printed):
    assert f"{reduced_curie_temperature(method, decoupling):.3f}" == printed


W = WATSON["bcc"]


@pytest.mark.parametrize(
    ("method", "decoupling", "printed", "closed_form"),
    [
        ("qgf", "callen", 0.380, 1.4 / (3 * W) * (1 + 1.4 / 3 * (W - 1) / W)),  # (S + 1)/S = 1.4
        ("cgf", "rpa", 0.240, 1 / (3 * W)),
        ("csd", "rpa", 0.240, 1 / (3 * W)),
    ],
)
def test_entries_that_the_paper_rounds_upward(method, decoupling, printed, closed_form):
    found = reduced_curie_temperature(method, decoupling)
    assert found == pytest.approx(closed_form, rel=1e-9)
    assert 0 < printed - found < 1e-3
