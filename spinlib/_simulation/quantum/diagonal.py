"""The diagonal update, which draws every diagonal operator of the string afresh.

A configuration is `up`, the number S + m of each spin before the first operator, and a string of
operators. Each is a row: its site, its second site or kind, and its step, which is the change of
m on the first site (and minus that on the second).
"""

from ..._checks import Floats
from ..compiled import inline
from .random import Stream, below, poisson, uniform
from .terms import Indices, Terms, site_count


@inline
def _draw_term(cumulative: Floats, guide: Indices, stream: Stream) -> int:
    """Choose a term in proportion to its largest element."""
    x = uniform(stream) * len(guide)
    t = guide[int(x)]
    t += cumulative[t] <= x  # without a branch, the usual step
    while cumulative[t] <= x:
        t += 1
    return t


@inline
def diagonal_update(
    terms: Terms, beta: float, up: Indices, old: Indices, new: Indices, stream: Stream
) -> int:
    """Write into `new` the off-diagonal operators of `old` among fresh diagonal ones; count them.

    Between off-diagonal operators the state is fixed, and each diagonal operator occurs as a
    Poisson process in imaginary time with its element as the rate. So candidates are drawn at the
    largest rate, shuffled in among the old operators, and thinned. No times are needed, no
    identity operators and no cutoff.
    """
    size, table, cumulative, guide = terms.size, terms.table, terms.cumulative, terms.guide
    old_left = len(old)
    room = len(new) - 1  # so much that it runs out less than once in 1e20 sweeps
    for p in range(len(old)):
        room -= old[p, 2] != 0
    n = 0
    for left in range(old_left + poisson(stream, beta * terms.total), 0, -1):
        if below(stream, left) < old_left:
            p = len(old) - old_left
            old_left -= 1
            i, j, step = old[p, 0], old[p, 1], old[p, 2]
            up[i] += step
            up[max(j, 0)] -= step
            keep = step != 0
        else:
            t = _draw_term(cumulative, guide, stream)
            i, j, step = table[t, 0], table[t, 1], 0
            if j >= 0:
                count = up[i] * up[j] + (size[i] - up[i]) * (size[j] - up[j])
            else:
                count = site_count(j, up[i], size[i] - up[i])
            keep = (below(stream, table[t, 2]) < count) & (room > 0)
            room -= keep
        new[n, 0], new[n, 1], new[n, 2] = i, j, step
        n += keep
    return n
