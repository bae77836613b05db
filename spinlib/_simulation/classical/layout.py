"""Where the spins of a system lie in slots and lanes, and the tables that find their neighbours.

A small box has a slot for each spin, and a separate system in each lane. A large box is cut into 2
to 16 parts that share the slots and take a lane each, so that a system fills the lanes by itself
and stays in the cache; a bond across a cut then takes its neighbour from another lane. Where an
edge does not divide evenly some parts are a cell short, and their last slots are padding.
"""

from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from ..._checks import Ints
from ..._compiled import aligned
from ..._memory import require_memory
from ..engine.system import System
from ..simd.lanes import LANES, VECTOR_BYTES
from .box import KIND, Box, Cuts
from .colours import coloured
from .constants import Constants, for_kernels, largest_fields, onto_itself

_FEWEST_SLOTS = 8192  # in a part; for fewer, the bonds across cuts cost more than the cache saves
_TILE = 32  # slots that Monte Carlo finishes before it goes on, so that they stay in the cache
_BYTES_PER_ENTRY = 100.0  # while the tables are built
_NOWHERE = -1


class _Steps(NamedTuple):
    """Where a step along one edge leads, by [variant, class of cell, step + reach].

    From a short part a step may end in another cell than from a long one: that is the variant.
    """

    shift: Ints  # in cells, within the part
    route: Ints  # row of `routes`; 0 stays in the same part, and `_NOWHERE` has no end
    routes: Ints  # (rows, parts) the part in which it ends, or `_NOWHERE`


class _Edge:
    """One edge of the box, cut into parts. Cells of a *class* lie alike toward the part's ends."""

    def __init__(self, cells: int, cuts: int, reach: int, periodic: bool) -> None:
        self.cells, self.reach, self.periodic = cells, reach, periodic
        self.starts = -(-np.arange(cuts + 1) * cells // cuts)
        self.lengths = np.diff(self.starts)
        cell = np.arange(self.lengths.max())
        inner = (cell >= reach) & (cell < self.lengths.min() - reach)
        self.examples, self.classes = np.unique(np.where(inner, reach, cell), return_inverse=True)
        self.present = self.examples[:, None] < self.lengths  # (classes, parts)

    def locate(self, cell: Ints) -> tuple[Ints, Ints]:
        """Return the part that holds each cell of the edge, and its place there."""
        part = np.searchsorted(self.starts, cell, side="right") - 1
        return part, cell - self.starts[part]

    def steps(self) -> _Steps:
        parts = np.arange(len(self.lengths))
        step = np.arange(-self.reach, self.reach + 1)[:, None]
        end = self.examples[:, None, None] + step + self.starts[:-1]
        exists = self.present[:, None] & (self.periodic | (end == end % self.cells))
        part, cell = self.locate(end % self.cells)
        lowest = np.where(exists, cell, self.cells).min(axis=2)
        targets = np.array([lowest, np.where(exists, cell, 0).max(axis=2)])
        ends = np.where(exists & (cell == targets[..., None]), part, _NOWHERE)
        ends[1, targets[0] == targets[1]] = _NOWHERE
        routes, route = np.unique(ends.reshape(-1, len(parts)), axis=0, return_inverse=True)
        number = np.where((routes == parts).all(axis=1), 0, 1 + np.arange(len(routes)))
        number[(routes == _NOWHERE).all(axis=1)] = _NOWHERE
        variants = 1 + (self.lengths.min() < self.lengths.max())
        route = number[route].reshape(targets.shape)
        shift = targets - self.examples[:, None]
        return _Steps(shift[:variants], route[:variants], np.vstack([parts, routes]))


class Layout:
    """Lane = part * width + system, and slots run over (x, y, site, z) within a part.

    `cuts` are the parts along each edge, where they are not to be chosen here.
    """

    def __init__(self, system: System, cuts: tuple[int, ...] | None = None) -> None:
        self.system, self._sites = system, len(system.model.S)
        self._reach = np.abs(system.model.bonds[:, 2:]).max(axis=0, initial=0)
        self.cuts = cuts or self._cuts()
        self.edges = tuple(-(-n // cut) for n, cut in zip(system.cells, self.cuts, strict=True))
        self.parts = prod(self.cuts)
        self.width = LANES // self.parts
        self.slots = prod(self.edges) * self._sites
        self.bytes = VECTOR_BYTES * self.slots
        require_memory(2.0 * self.bytes, str(system))
        self._edges = list(map(_Edge, system.cells, self.cuts, self._reach, system.periodic))
        #: The largest field that a spin can feel. Dividing by it keeps any unit within float32.
        self.scale = float(largest_fields(system.crystal, system.h).max()) or 1.0
        self.constants = Constants.of(system, system.model, system.h, self.scale)

    def _cuts(self) -> tuple[int, ...]:
        """Halve the longest edge while the parts stay large, and no bond spans a whole part."""
        cuts, cells = [1, 1, 1], self.system.cells
        for _ in range(LANES.bit_length() - 1):
            edges = [n // cut for n, cut in zip(cells, cuts, strict=True)]
            axes = [a for a in range(3) if edges[a] // 2 > self._reach[a]]
            if axes and self.system.spins >= 2 * _FEWEST_SLOTS * prod(cuts):
                cuts[max(axes, key=edges.__getitem__)] *= 2
        return tuple(cuts)

    def _slot(self, cell: list[Ints], site: Ints | int, edges: tuple[int, ...]) -> Ints:
        x, y, z = cell
        return np.asarray(((x * edges[1] + y) * self._sites + site) * edges[2] + z)

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """Return the slot (*cells, sites) and the part (*cells, 1) of each spin."""
        *cell, site = np.indices((*self.system.cells, self._sites), sparse=True)
        part, within = zip(*map(_Edge.locate, self._edges, cell), strict=True)
        slot = self._slot(list(within), site, self.edges)
        return slot, np.asarray(np.ravel_multi_index(part, self.cuts))

    @property
    def slot_of(self) -> Ints:
        """The slot of each spin, (*cells, sites)."""
        return self._places[0]

    def to_lanes(self, values: np.ndarray) -> np.ndarray:
        """Rearrange what broadcasts to (width, *cells, sites, n) as (slots, n, 16).

        Padding gets the values of the first spin.
        """
        shape = (self.width, *self.system.cells, self._sites, values.shape[-1])
        slot, part = self._places
        lanes = np.empty((self.slots, self.parts, values.shape[-1], self.width), np.float32)
        lanes[...] = values.reshape(-1, values.shape[-1])[0][:, None]
        lanes[slot, part] = np.moveaxis(np.broadcast_to(values, shape), 0, -1)
        return aligned(lanes.swapaxes(1, 2)).reshape(self.slots, -1, LANES)

    def from_lanes(self, lanes: np.ndarray) -> np.ndarray:
        """Undo `to_lanes`."""
        slot, part = self._places
        split = lanes.reshape(self.slots, -1, self.parts, self.width)
        return np.moveaxis(split[slot, :, part], -1, 0)

    def slot_contents(self) -> tuple[Ints, Ints]:
        """Return each slot's cell within its part (slots, 3), and its site of the model."""
        x, y, site, z = np.indices((*self.edges[:2], self._sites, self.edges[2])).reshape(4, -1)
        return np.column_stack([x, y, z]), site

    def part_cells(self) -> Ints:
        """Return the first cell of each part, (parts, 3)."""
        return np.array(list(product(*(edge.starts[:-1] for edge in self._edges))))

    @cached_property
    def box(self) -> Box:
        """The tables and constants for kernels."""
        return self.box_of(self.constants, np.flatnonzero(~onto_itself(self.system)))

    def box_of(self, constants: Constants, listed: Ints) -> Box:
        """Return a box with the `listed` bonds of the model."""
        shape = tuple(len(edge.examples) for edge in self._edges)
        require_memory(_BYTES_PER_ENTRY * prod(shape) * len(listed), f"the bonds of {self.system}")
        steps = [edge.steps() for edge in self._edges]
        kind, offset, bond, route = self._entries(steps, listed)
        bilinear = self.system.model.J_biquadratic[bond] == 0
        group = 3 * kind + np.where(route != 0, 2, bilinear)  # in the order of `KIND`
        by_group = np.argsort(group * (route.max(initial=0) + 1) + route, kind="stable")

        kinds = np.arange(prod(shape) * self._sites, dtype=np.uint32)
        x, y, z = (edge.classes for edge in self._edges)
        kind_of = kinds.reshape(*shape[:2], -1, shape[2])[np.ix_(x, y, np.arange(self._sites), z)]
        site = kinds // shape[2] % self._sites
        bounds = np.searchsorted(group[by_group], np.arange(3 * kinds.size + 1))
        fields = self.system.species[site], bounds[:-1:3], bounds[1::3], bounds[2::3], bounds[3::3]
        records = np.rec.fromarrays(fields, dtype=KIND).view(KIND, np.ndarray)
        distance, bond = offset[by_group] * VECTOR_BYTES, bond[by_group]
        slots, blocks, _ = coloured(records[kind_of.ravel()], distance, _TILE)
        S = self.system.model.S[self.system.one_of_each_species()]
        return Box(
            slots=slots,
            blocks=blocks,
            kind=kind_of.ravel(),
            kinds=records,
            distance=distance,
            bond=bond.astype(np.uint32),
            cuts=self._joints(steps, route[by_group]) if self.parts > 1 else None,
            S2=(S**2).astype(np.float32),
            **for_kernels([constants], bond),  # type: ignore[arg-type]
        )

    def _entries(self, steps: list[_Steps], listed: Ints) -> list[Ints]:
        """Return the kind, offset in slots, bond and combined route of each entry."""
        bonds, shape = self.system.model.bonds, tuple(len(edge.examples) for edge in self._edges)
        classes = [index[..., None] for index in np.indices(shape, sparse=True)]
        kind, found = self._slot(classes, bonds[listed, 0], shape), []
        strides = self._slot(list(np.eye(3, dtype=int)), 0, self.edges)
        for variants in product(*(range(len(each.shift)) for each in steps)):
            offset = (bonds[listed, 1] - bonds[listed, 0]) * self.edges[2]
            route, used = 0, np.True_
            for axis, each in enumerate(steps):
                at = variants[axis], classes[axis], bonds[listed, 2 + axis] + self._reach[axis]
                offset = offset + strides[axis] * each.shift[at]
                route = route * len(each.routes) + each.route[at]
                used = used & (each.route[at] != _NOWHERE)
            columns = kind, offset, listed, route
            found.append([np.broadcast_to(column, used.shape)[used] for column in columns])
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    def _joints(self, steps: list[_Steps], combined: Ints) -> Cuts:
        """Return the tables of the routes in use, given each entry's `combined` route."""
        used = np.flatnonzero(np.bincount(combined))
        rows = np.unravel_index(used, [len(each.routes) for each in steps])
        own = np.indices(self.cuts).reshape(3, -1)
        ends = np.array([steps[a].routes[rows[a][:, None], own[a]] for a in range(3)])
        part = np.asarray(np.ravel_multi_index(tuple(ends), self.cuts, mode="wrap"))
        source = (part[..., None] * self.width + np.arange(self.width)).reshape(-1, LANES)
        joined = (ends != _NOWHERE).all(axis=0).repeat(self.width, axis=1)
        x, y, z = (edge.present for edge in self._edges)
        sites, systems = np.ones(self._sites), np.ones(self.width)
        present = np.einsum("xX,yY,i,zZ,w->xyizXYZw", x, y, sites, z, systems).reshape(-1, LANES)
        return Cuts(
            present=aligned(present.astype(np.float32)),
            route=np.searchsorted(used, combined).astype(np.uint16),
            source=aligned(source.astype(np.int32)),
            joined=aligned(joined.astype(np.float32)),
        )
