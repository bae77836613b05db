"""Every chosen constant that decides a number or an error bar of the simulated table.

They were set together, so that the error bars cover the values of separate calculations. After a
change, run `make bench ONLY=calibration`, which measures that. Tolerances of rounding and of
quadrature decide nothing, and are where they are used. Critical exponents are not chosen:
see `_simulation.scaling` and `crystal`. The semiclassical method's own errors are recorded in
`_simulation.semiclassical.accuracy`.
"""

import numpy as np

# How much work: classical_spins.py

#: With no effort given, the work grows until two error bars are within what is promised.
TABLE_AIM = 0.005
PROMISED = np.linspace(0, 0.9, 37)  # the T/Tc at which the table is held to its aim
FIRST_EFFORT = 0.08
MOST_WORK = 1e8  # in one run: spins times rounds times `update_cost`, which takes about a minute
WORK_MARGIN = 1.5  # the next try has this many times the work that its noise would need
#: Of the error: longer runs will then do, in the same boxes. The rest is judged from differences
#: of noisy points, so at this share it may be all noise too.
MOSTLY_NOISE = 0.6
WORK_GROWTH = (2.0, 40.0)  # the least and the most, from one try to the next
FOR_A_SOFT_MAGNET = 16  # times the effort, where the boxes prove too small: three times the spins
EFFORT_STEP = 1.2  # in the search for the effort that has that much work
#: Rescaling to a given Tc needs only the rough size of J beside the anisotropy.
ROUGH_EFFORT, ROUGH_TOLERANCE = 0.02, 0.05

# Which temperatures: classical_spins.py

#: In units of Tc, one for each lane. They are closest where the curves change fastest.
COLD = np.array([2, 7, 15, 25, 35, 45, 54, 62, 69, 75, 80, 85, 89, 92, 94.5, 97]) / 100
HOT = np.array([1.02, 1.04, 1.06, 1.09, 1.12, 1.16, 1.2, 1.27, 1.35, 1.5, 1.7, 2, 2.5, 3.3, 5, 10])
HOT_WORK = 0.3  # of that of the first try in the larger box below Tc
NEARLY_ZERO = 1e-4  # the T/Tc at which an alloy's ground state is measured
MOST_REFINEMENTS = 3  # further sets of temperatures, where the curves bend
TRIED_ARRANGEMENTS = 4  # of an alloy, to see whether it percolates

# Which boxes: boxes.py

#: The largest box at effort 1. Its spins grow as this power of the effort, and the rest of a
#: greater effort goes into more rounds.
SPINS, ROUNDS, SIZE_POWER = 8000, 2000, 0.4
FEWEST_ROUNDS, FEWEST_PER_SPIN_ON_AN_EDGE = 160, 5.0  # a twist takes that long to cross the box
ARRANGEMENTS = 6  # of an alloy, at the least, or 4 of the dearest; their spread gives its errors
COST_POWER = 0.3  # of `update_cost`, that is taken from the rounds
#: The smallest box grows in these steps while an edge would ideally be under so many cells, or its
#: `Magnet.coarseness` is above this;
EDGE_STEP, FLATTEST, COARSEST = 1.07, 0.6, 0.1
MOST_GROWTH, MOST_SMALL_SPINS = 4.0, 300  # but only by this factor, or to so many spins
#: A sheet orders only through its anisotropy, so its box must hold many domain walls.
WALLS, FEWEST_WALLS, SHEET_EDGES = 14.0, 6.0, (64.0, 192.0)  # the last in spins, as a rule

# Holding the order: anisotropy.py, boxes.py and holding.py

#: A free box will do while the canting that it does not see is this share of the anisotropy. Sites
#: that prefer different directions may cancel when warm, and leave the canting alone.
MOST_UNSEEN, MOST_UNSEEN_IF_COMPETING = 0.02, 0.002
STRONG = 0.01  # of the exchange field: the second order of weaker terms is lost in their noise
ROUND = 0.8  # the least ratio of the two curvatures about a single easy axis
DIRECTIONS = 48  # about 25 degrees apart, which resolves rank 6
HELD_ROUNDS, MOST_HELD_GROWTH = 1.5, 1.5  # times a free box's, and more for a smaller box
LEAST_DWELL, UNSETTLED = 9, 1 / 3  # rounds at a direction, and the first share that is discarded
MOST_DOWNHILL = 0.6  # the most negative curvature, over the exchange of the box's longest wave
#: Terms that cancel at T = 0 may reach these shares of the sites' sizes, and of their second order.
WARM_DOWNHILL = (0.5, 0.2)
LAG = 0.1  # of the canting, which is slow to follow a turn at the coldest point of an alloy
#: Times 1 - m and the anisotropy, the error of each shape where no box is small enough to hold.
#: The barrier of such a magnet may be a tenth under what its curvature gives.
UNHELD_ERROR = 0.1
LEAST_HELD_EDGE = 3  # spins along the smaller box

# Running a box: runner.py and sampler.py

DISCARDED = 0.25  # the rounds that equilibrate, over those that are measured
SETTLED = 0.7  # the share of temperatures that must pass the test of drift; some fail by chance
LONGER, MOST_LONGER = 3, 27  # a run that has not settled is repeated, so many times as long
TASKS, BINS = 2, 32  # a run is shared by so many threads, and each keeps so many averages
MOST_PHASE_ON_A_BOND = 0.8  # of the probing waves, so that they do not resolve the bonds
NOISY_SHARE = 0.1  # of anisotropic terms that cancel at T = 0, and yet exert torques when warm
FELT = 0.01  # of the largest field: a weaker single-ion term hardly ever rejects the large moves

# From two boxes to the crystal: extrapolation.py

#: The step beyond the larger box, as a share of the last: 1/3 for 1/L^2, and 1/7 for 1/L^3.
STEP, STEP_ERROR = 0.22, 0.12
SECOND_ORDER = 0.3  # times rank g^2: what may be left even where the two boxes agree
FAR_APART = 0.1  # relative: boxes that differ by this much obey no power, and the error doubles
#: The larger box counts at the temperatures where it is nearly the crystal, by two measures:
MOST_MISSING = 0.13  # g, the transverse variance of the spin waves that it lacks
MOST_SPREAD = 0.012  # the relative variance of the order's length
WOBBLE_ERROR = 3.0  # times the box's `wobble`: all of m, if a sublattice turns by itself
#: Times a free box's wandering and g, for its curvature: rank 4 has this power where rank 2 has 3.
MASS_ERROR = 10.0
WAVE_ERROR = 0.25  # of what strong anisotropy adds to A, since the waves are not infinitely long
PASSES_FOR_G = 3  # g depends on the A and K that it corrects
LEAST_GAP = 1e-3  # of a sheet's gap at T = 0: noise must not close it
#: A constant that may vanish by symmetry is kept if it is so many error bars from 0, and this
#: share of its scale.
SURELY, NEGLIGIBLE = 4.5, 0.002

# The curves: curves.py and crystal.py

TAIL_POINTS = 4  # whose slope carries a curve on from the last point to Tc
SLOPE_ERROR = 0.5  # relative, of that slope
POWER_ERROR = 0.06  # relative: half the way from Heisenberg's exponents to Ising's
FEWEST_POINTS, LEAST_REACH = 4, 0.6  # the boxes must be nearly the crystal up to this T/Tc
#: More points are measured where interpolation errs by this much of the value at T = 0, or of a
#: susceptibility, unless that is within so many error bars.
MOST_BEND, MOST_LOG_BEND, BEND_IN_ERRORS = 5e-4, 0.1, 3.5
SITE_BEND = 2.0  # times that for one site's m, whose accuracy is not promised
CANTING_ERROR = 4  # times 1 - cos of the largest canting, which the sums at T = 0 leave out
COLLINEAR = 3e-4  # an alloy whose coldest point is this near saturation has the sums of m and K
#: Above Tc a box lacks a share of the susceptibility that goes as the square of its <m^2> over that
#: at Tc. The factor is from simple cubic, in boxes of 8^3 and 24^3.
LACKING, LACKING_ERROR = 1.1, 0.5
MOST_CORRELATED = 0.5  # that ratio, beyond which a point is left out
