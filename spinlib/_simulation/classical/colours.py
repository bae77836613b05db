"""Orders of visiting the slots in which those that follow one another do not interact."""

from typing import NamedTuple

import numpy as np

from ..._checks import Ints
from ..._compiled import kernel
from ..simd.lanes import BLOCK, VECTOR_BYTES

_NEARBY = 256  # slots that may be sorted by site, and still share their neighbours in the cache


class Colouring(NamedTuple):
    slots: np.ndarray  # in the order of the visits
    runs: np.ndarray  # the visit at which each run of one kind starts, and the last ends
    blocks: np.ndarray  # the run at which each starts, and the last ends: `BLOCK` slots at most
    colours: Ints  # the block at which each starts, and the last ends


@kernel
def _colour(
    kinds: np.ndarray, distance: np.ndarray, tile: int, colours: np.ndarray, taken_for: np.ndarray
) -> None:
    """Give each slot in turn the first colour that none of its neighbours in the tile has."""
    for slot in range(len(colours)):
        for entry in range(kinds[slot].first, kinds[slot].end):
            back = -distance[entry] // VECTOR_BYTES
            if 0 < back <= slot % tile:
                taken_for[colours[slot - back]] = slot
        while taken_for[colours[slot]] == slot:
            colours[slot] += 1


def merged(kinds: np.ndarray, present: np.ndarray | None, *entries: np.ndarray) -> np.ndarray:
    """Return for each kind the first of the equal ones before it, so that their runs join.

    The last slot of a row is like the others if none of its bonds leads on. `entries` are columns.
    """
    counts = (kinds["end"] - kinds["first"]).astype(np.int64)
    kind = np.repeat(np.arange(len(kinds)), counts)
    before = np.arange(len(kind)) - counts[kind]
    new = (np.diff(counts, prepend=-1) != 0) | (np.diff(kinds["site"], prepend=0) != 0)
    for column in entries:
        new[kind[column != column[before]]] = True
    if present is not None:
        new[1:] |= (present[1:] != present[:-1]).any(axis=1)
    return (np.arange(len(kinds)) - _places(new)).astype(np.uint32)


def coloured(
    kind: np.ndarray, kinds: np.ndarray, distance: np.ndarray, tile: int, by_site: bool = False
) -> Colouring:
    """Colour each stretch of `tile` slots of a `Box` by itself.

    With `by_site`, all slots of a block are the same site.
    """
    colours = np.zeros(len(kind), dtype=np.int64)
    _colour(kinds[kind], distance, tile, colours, np.full(tile + 1, -1))
    colours += np.arange(len(kind)) // tile * tile
    site = kinds["site"][kind] if by_site else np.zeros_like(kind)
    slots = np.lexsort((site, np.arange(len(kind)) // _NEARBY, colours))
    new_colour = np.diff(colours[slots], prepend=-1) != 0
    new_block = _places(new_colour | (np.diff(site[slots], prepend=0) != 0)) % BLOCK == 0
    new_run = new_block | (np.diff(kind[slots], prepend=0) != 0)
    runs, blocks, starts = (
        np.flatnonzero(np.append(new, True)) for new in (new_run, new_block, new_colour)
    )
    return Colouring(
        slots=slots.astype(np.uint32),
        runs=runs.astype(np.uint32),
        blocks=np.searchsorted(runs, blocks).astype(np.uint32),
        colours=np.searchsorted(blocks, starts),
    )


def _places(starts: np.ndarray) -> Ints:
    """Count from 0 within each run, given where the runs start."""
    index = np.arange(len(starts))
    return index - np.maximum.accumulate(np.where(starts, index, 0))
