import pytest
from scipy import constants

from spinlib import units


def test_units_agree_with_codata():
    meV = constants.milli * constants.eV
    expected = [
        1 / meV,
        constants.k / meV,
        2 * constants.value("Bohr magneton") / meV,
        constants.value("Rydberg constant times hc in eV"),
    ]
    # CODATA's revisions move the ninth digit.
    assert [units.joule, units.kelvin, units.tesla, units.mRy] == pytest.approx(expected, rel=1e-8)
