"""Anderson mixing: the acceleration of u = step(u), for a batch of independent problems.

SciPy's version takes one problem at a time, which costs more than the steps themselves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import Floats, Ints

_MOST_STEPS = 400
_LONGEST_MEMORY, _INHERITED = 40, 8  # secants
_PATIENCE = 8  # steps without progress
_LONGEST_MOVE = 1.0  # beyond the plain step, in the logarithms that the unknowns are


class Secants(NamedTuple):
    """Differences between successive steps, (rows, memory, unknowns): the known slopes."""

    images: Floats
    residuals: Floats


def fixed_point(
    step: Callable[[Floats, Ints], Floats],
    start: Floats,
    weight: Floats,
    tolerance: float,
    inherited: list[Secants] | None = None,
) -> Floats:
    """Iterate each row of `start` until no weighted element moves by more than `tolerance`.

    `step` gets the unfinished rows and their numbers. A single row starts from the last secants in
    `inherited`, which a similar problem left there, and leaves its own.
    """
    result, u, rows = start.copy(), start, np.arange(len(start))
    inherited = inherited if len(start) == 1 else None
    known = inherited[-1] if inherited else Secants(*np.empty((2, len(start), 0, start.shape[1])))
    memory, last = min(start.shape[1], _LONGEST_MEMORY), None
    best, stalled = np.full(len(start), np.inf), np.zeros(len(start), dtype=int)
    for _ in range(_MOST_STEPS):
        image = step(u, rows)
        residual = (image - u) * weight
        size = (np.abs(residual) / np.maximum(1, np.abs(u) / 10)).max(axis=1)
        stalled = np.where(size < best, 0, stalled + 1)
        best = np.minimum(best, size)
        result[rows] = image
        if last is not None:
            pairs = zip(known, (image - last[0], residual - last[1]), strict=True)
            known = Secants(*(np.hstack([old, new[:, None]])[:, -memory:] for old, new in pairs))
        at_rounding = (stalled > 2) & (size < 1e-11)
        live = (size > tolerance) & ~at_rounding
        if not live.any():
            if inherited is not None:
                inherited[:] = [Secants(*(part[:, -_INHERITED:].copy() for part in known))]
            return result
        rows, best, stalled = rows[live], best[live], stalled[live]
        known, last = Secants(*(part[live] for part in known)), (image[live], residual[live])
        lost = stalled % _PATIENCE == _PATIENCE - 1  # a history that has stopped helping
        known.images[lost] = known.residuals[lost] = 0
        u = last[0] + _anderson_step(known, last[1])
    raise ValueError(
        f"the self-consistent equations did not converge (residual {best.max():.1g}): "
        "parts of this model are probably too weakly coupled to order together"
    )


def _anderson_step(known: Secants, residual: Floats) -> Floats:
    """The move from the last image that the secants say will best cancel the residual."""
    lengths = np.linalg.norm(known.residuals, axis=2, keepdims=True)
    lengths[lengths == 0] = np.inf
    changes = known.residuals / lengths
    gram = changes @ changes.transpose(0, 2, 1) + 1e-11 * np.eye(changes.shape[1])
    mix = np.linalg.solve(gram, changes @ residual[..., None]) / lengths
    move = -(mix * known.images).sum(axis=1)
    return move / np.maximum(1, np.abs(move).max(axis=1, keepdims=True) / _LONGEST_MOVE)
