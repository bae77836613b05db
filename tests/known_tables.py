"""The infinite classical crystal, for unit spins, from a separate Monte Carlo program.

That program corrected one box by first-order spin-wave theory, which leaves up to 0.002 in the
hottest rows. A and K are over their values at T = 0, and K is to first order.
"""

from typing import NamedTuple

import numpy as np


class Known(NamedTuple):
    lattice: str
    J: object
    kTc: float
    kTc_error: float
    rows: list  # kT, then m, A and K, each with its error

    def _column(self, number):
        return np.array(self.rows)[:, number]

    kT = property(lambda self: self._column(0))
    m = property(lambda self: self._column(1))
    A = property(lambda self: self._column(3))
    K = property(lambda self: self._column(5))

    def error(self, name):
        return self._column(2 + 2 * "mAK".index(name))


KNOWN = {
    # Tc: Deng, Bloete and Nightingale, Phys. Rev. E 72, 016128 (2005).
    "sc": Known(
        "sc",
        1.0,
        1 / 0.693002,
        4e-06,
        [
            (0.35, 0.9055, 0.0001, 0.8474, 0.0004, 0.7426, 0.0002),
            (0.7, 0.7934, 0.0002, 0.6776, 0.0007, 0.5016, 0.0003),
            (1, 0.6681, 0.0002, 0.4996, 0.0009, 0.3063, 0.0003),
            (1.15, 0.5822, 0.0003, 0.3904, 0.0015, 0.2104, 0.0003),
            (1.3, 0.4555, 0.0004, 0.2433, 0.0016, 0.1113, 0.0003),
        ],
    ),
    # Tc: Chen, Ferrenberg and Landau, Phys. Rev. B 48, 3249 (1993).
    "bcc": Known(
        "bcc",
        1.0,
        2.054,
        0.001,
        [
            (0.2, 0.9642, 0.00005, 0.9393, 0.0001, 0.8965, 0.00005),
            (0.6, 0.8860, 0.0001, 0.8112, 0.0003, 0.6960, 0.0001),
            (1, 0.7945, 0.0001, 0.6712, 0.0007, 0.5043, 0.0002),
            (1.4, 0.6768, 0.0002, 0.5031, 0.0007, 0.3196, 0.0002),
            (1.65, 0.5743, 0.0002, 0.3702, 0.0010, 0.2055, 0.0002),
            (1.85, 0.4524, 0.0004, 0.2360, 0.0015, 0.1118, 0.0003),
            (1.95, 0.3558, 0.0007, 0.1494, 0.0020, 0.0615, 0.0003),
        ],
    ),
    # Four shells, in meV. Tc is 919 K, by `binder_crossing` and by UppASD.
    "iron": Known(
        "bcc",
        [36.4, 20.6, -1.62599, -2.39999],
        79.2,
        0.1,
        [
            (17.2347, 0.9121, 0.0001, 0.8725, 0.0005, 0.7588, 0.0002),
            (34.4693, 0.8118, 0.0002, 0.7289, 0.0015, 0.5358, 0.0004),
            (51.704, 0.6893, 0.0003, 0.5609, 0.0022, 0.3315, 0.0005),
            (60.3213, 0.6094, 0.0004, 0.4572, 0.0030, 0.2335, 0.0005),
            (68.9387, 0.5011, 0.0004, 0.3277, 0.0026, 0.1364, 0.0004),
        ],
    ),
}
