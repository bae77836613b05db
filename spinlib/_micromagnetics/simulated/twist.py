"""A slow twist of a collinear magnet at T = 0: a network of springs, one for each bond."""

import numpy as np

from ..._checks import Floats
from ..._model import Model
from ..._model.harmonic import Twist
from ..._model.terms import along_and_across


def split_exchange(model: Model, easy: Floats) -> tuple[Floats, Floats]:
    """Return for unit spins each bond's exchange across the `easy` axis, and its other tensor."""
    lengths = model.S[model.bonds[:, :2]].prod(axis=1)
    _, across = along_and_across(model.J_tensor, easy)
    rest = model.J_tensor - across[:, None, None] * np.eye(3)
    return (model.J + across) * lengths, rest * lengths[:, None, None]


def twist_of(model: Model, signs: Floats, easy: Floats) -> Twist:
    """Return that of spins along the `easy` axis. The springs of an alloy are its mean ones."""
    i, j = model.bonds[:, :2].T
    filled = signs * model.concentration
    return Twist.of(model, split_exchange(model, easy)[0] * filled[i] * filled[j])
