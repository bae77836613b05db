"""The theory's table for antiparallel order and further anisotropies."""

import io

import numpy as np
import pandas as pd
import pytest

import spinlib as sl
from spinlib.units import joule

A = 2.9
PER_ATOM = 2 / joule / (A * 1e-10) ** 3  # from meV on each atom of bcc to J/m^3


def test_an_antiferromagnet_has_the_A_and_K_of_its_ferromagnet():
    anti, ferro = (
        sl.micromagnetics(
            sl.ferromagnet("sc", 13 * e, 0.1, 1.5, A, P=0.2 * e), [0, 300, 900], "cgf"
        )
        for e in (-1, 1)
    )
    assert not anti.Ms.any() and anti.compensation is None
    assert anti.sublattice_Ms == pytest.approx(np.outer(ferro.Ms, [0.5, 0.5]), rel=1e-3)
    assert (*anti.A, *anti.K) == pytest.approx((*ferro.A, *ferro.K), rel=1e-3, abs=0)
    assert ferro.K[0] == pytest.approx((0.1 + 3 * 0.2) * 1.5**2 * PER_ATOM / 2)
    assert np.isfinite(anti.chi_perpendicular).all()


@pytest.mark.slow
def test_the_moments_cancel_at_the_compensation_point():
    J = {("Fe", "Fe"): 20.0, ("Fe", "Gd"): -1.0}
    sites = [(0, 0, 0), (0.5, 0.5, 0.5)]
    model = sl.crystal(A * np.eye(3), sites, J, K=0.1, moment=[2, 7], labels=["Fe", "Gd"])
    table = sl.micromagnetics(model, method="cgf")
    there = sl.micromagnetics(model, table.compensation, "cgf")
    assert there.Ms < 1e-4 * table.Ms[0] and there.order_parameter > 0.2
    assert table.sublattice_Ms[0, 0] / table.sublattice_Ms[0, 1] == pytest.approx(3.5)
    table.to_csv(text := io.StringIO())
    assert text.getvalue().split("\n")[0].split(",") == list(pd.DataFrame(table))


def test_an_easy_plane_has_a_negative_K():
    table = sl.micromagnetics(sl.ferromagnet("bcc", 13, -0.1, a=A), [0, 100], "cgf")
    assert table.K[0] == pytest.approx(-0.1 * PER_ATOM) and table.axis.tolist() == [0, 0, 1]
    assert table.chi_perpendicular == pytest.approx(4e-7 * np.pi * table.Ms**2 / (-2 * table.K))


@pytest.mark.filterwarnings("ignore:the theory left out cubic")
def test_the_cubic_constant_falls_as_the_tenth_power():
    model = sl.ferromagnet("bcc", 13, S=2, a=A, K_cubic=1e-4)
    table = sl.micromagnetics(model, [0, 5], "cgf")
    assert table.K_cubic[0] == pytest.approx(16e-4 * PER_ATOM)
    power = np.log(table.K_cubic[1] / table.K_cubic[0]) / np.log(table.m[1])
    assert power == pytest.approx(10, abs=0.02)
    assert sl.micromagnetics(model, 0, "qgf", "callen").K_cubic == pytest.approx(1.5e-4 * PER_ATOM)


@pytest.mark.parametrize(
    ("J", "a", "slip"), [(13, 0.287, "1 nm is 10"), (13, 1, "0.866"), (2e-21, A, "in meV")]
)
def test_a_slip_of_units_is_refused(J, a, slip):
    with pytest.raises(ValueError, match=slip):
        sl.micromagnetics(sl.ferromagnet("bcc", J, a=a), 0, "cgf")


def test_rescaled_canting_goes_as_one_over_J_even_if_the_moments_were_rounded():
    model = sl.ferromagnet("bcc", -13.0, a=A, moment=[2.0, 2.001])
    given = sl.micromagnetics(model, 0, "cgf")
    doubled = sl.micromagnetics(model, 0, "cgf", Tc=2 * given.Tc)
    assert doubled.chi_perpendicular == pytest.approx(given.chi_perpendicular / 2, rel=1e-9)
