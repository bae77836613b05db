"""What the simulated table and its Tc are measured with.

`cell` and `magnet` prepare a model and give its exact values at T = 0. `boxes` chooses the boxes,
and `runner` runs them. `critical` finds Tc from the order parameter alone. `sampler`, `kernel` and
`observables` measure the stiffness, the anisotropy and the susceptibilities of one box.
"""

from .sampler import Effective

__all__ = ["Effective"]
