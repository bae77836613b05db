"""Anderson's acceleration of u = step(u), for a batch of independent problems.

SciPy's version takes one problem at a time, which costs more than the steps themselves.
"""

from collections.abc import Callable

import numpy as np

from .._checks import Floats, Ints

_MOST_STEPS = 400
_LONGEST_MEMORY = 40
_LONGEST_LEAP = 1.0  # beyond the plain step, in the logarithms that the unknowns are


def fixed_point(
    step: Callable[[Floats, Ints], Floats], start: Floats, weight: Floats, tolerance: float
) -> Floats:
    """Iterate each row of `start` until no weighted element moves by more than `tolerance`.

    `step` gets the unfinished rows and their numbers.
    """
    result, u, rows = start.copy(), start, np.arange(len(start))
    images = residuals = np.empty((len(start), 0, start.shape[1]))
    memory = min(start.shape[1], _LONGEST_MEMORY)
    best, stalled = np.full(len(start), np.inf), np.zeros(len(start), dtype=int)
    for _ in range(_MOST_STEPS):
        image = step(u, rows)
        residual = (image - u) * weight
        size = (np.abs(residual) / np.maximum(1, np.abs(u) / 10)).max(axis=1)
        stalled = np.where(size < best, 0, stalled + 1)
        best = np.minimum(best, size)
        result[rows] = image
        at_rounding = (stalled > 2) & (size < 1e-11)
        live = (size > tolerance) & ~at_rounding
        if not live.any():
            return result
        rows, best, stalled = rows[live], best[live], stalled[live]
        images = np.concatenate([images[:, -memory:], image[:, None]], axis=1)[live]
        residuals = np.concatenate([residuals[:, -memory:], residual[:, None]], axis=1)[live]
        # A history that has stopped helping is forgotten: its differences become zero.
        lost = stalled % 8 == 7
        images[lost], residuals[lost] = images[lost, -1:], residuals[lost, -1:]
        u = images[:, -1] + _leap(images, residuals)
    raise ValueError(
        f"the self-consistent equations did not converge (residual {best.max():.1g}): "
        "parts of this model are probably too weakly coupled to order together"
    )


def _leap(images: Floats, residuals: Floats) -> Floats:
    """The move from the last image that the history says will best cancel the residual."""
    changes = np.diff(residuals, axis=1)
    lengths = np.linalg.norm(changes, axis=2, keepdims=True)
    lengths[lengths == 0] = np.inf
    changes /= lengths
    gram = changes @ changes.transpose(0, 2, 1) + 1e-11 * np.eye(changes.shape[1])
    mix = np.linalg.solve(gram, changes @ residuals[:, -1, :, None]) / lengths
    leap = -(mix * np.diff(images, axis=1)).sum(axis=1)
    return leap / np.maximum(1, np.abs(leap).max(axis=1, keepdims=True) / _LONGEST_LEAP)
