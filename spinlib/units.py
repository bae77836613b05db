"""Energies in meV: ``kT = 300 * kelvin``, ``h = 0.5 * tesla``, ``J = 1.44e-21 * joule``.

Divide to convert back: ``curie_temperature(model) / kelvin``. Values are from CODATA 2022.
"""

__all__ = ["joule", "kelvin", "mRy", "tesla"]

# These are not taken from SciPy, whose values move with each revision of CODATA: a file must give
# the same model to the last digit, or its checkpoints would not resume.

#: One joule.
joule: float = 1e3 / 1.602176634e-19
#: The thermal energy k_B T at one kelvin.
kelvin: float = 1.380649e-23 * joule
#: The Zeeman energy h = 2 mu_B B at one tesla.
tesla: float = 2 * 9.2740100657e-24 * joule
#: One millirydberg.
mRy: float = 13.605693122990
