import numpy as np
import pytest
from numba import njit
from scipy import stats

from spinlib._simulation.draws import (
    direction,
    expm1,
    log,
    log1p,
    normal_pair,
    resume,
    seeded,
    suspend,
    uniform,
)
from spinlib._simulation.lanes import load, store, vector

ROWS = 2**13


@njit
def elementary(x, out):
    for row in range(len(x)):
        v = load(x, row)
        store(out, row, vector(expm1(v.x), log(v.y), log1p(v.z)))


@njit
def draw(state, scalars, directions):
    generator = resume(state)
    for row in range(len(scalars)):
        u = uniform(generator)
        first, second = normal_pair(generator)
        store(scalars, row, vector(u, first, second))
        store(directions, row, direction(generator))
    suspend(generator, state)


def drawn(state, rows):
    scalars, directions = np.zeros((2, rows, 3, 16), dtype=np.float32)
    draw(state, scalars, directions)
    return scalars, directions


def test_elementary_functions_hold_single_precision():
    size = ROWS * 16
    ranges = [-np.geomspace(1e-12, 1e7, size), np.geomspace(1e-8, 1e3, size)]
    ranges.append(-np.geomspace(1e-12, 1 - 2**-24, size))
    x = np.stack([r.reshape(-1, 16) for r in ranges], axis=1).astype(np.float32)
    out = np.empty_like(x)
    elementary(x, out)
    for axis, function in enumerate([np.expm1, np.log, np.log1p]):
        # Five roundings of 6e-8, also next to the functions' zeros.
        np.testing.assert_allclose(out[:, axis], function(x[:, axis].astype(float)), rtol=3e-7)


def test_generator_is_xoshiro128_plus():
    state = seeded(np.random.SeedSequence(5))
    s = state.copy()
    uniforms = np.concatenate([drawn(state, 3)[0][:, 0] for _ in range(2)])  # across a suspension
    for step in range(30):
        if step % 5 == 0:  # a row takes five numbers
            assert np.array_equal(uniforms[step // 5], ((s[0] + s[3]) >> 8 | 1) / 2**24)
        t = s[1] << 9
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = s[3] << 11 | s[3] >> 21


def test_distributions():
    scalars, directions = drawn(seeded(np.random.SeedSequence(6)), ROWS)
    u, first, second = scalars.swapaxes(0, 1).reshape(3, -1).astype(float)
    n = directions.swapaxes(0, 1).reshape(3, -1).astype(float)
    assert np.linalg.norm(n, axis=0) == pytest.approx(1, abs=1e-6)
    samples = [
        (u, stats.uniform),
        (first, stats.norm),
        ((first - second) / 2**0.5, stats.norm),
        (n[0], stats.uniform(-1, 2)),  # Archimedes: any projection is uniform
        (np.array([2, -1, 2]) / 3 @ n, stats.uniform(-1, 2)),
    ]
    for sample, distribution in samples:
        assert stats.kstest(sample, distribution.cdf).pvalue > 1e-6
    between_lanes = np.corrcoef(scalars[:, 0].T) - np.eye(16)
    assert np.abs(between_lanes).max() < 5.5 / np.sqrt(ROWS)
