"""The points of stacks that are one surface, over which regions are feathered and levelled."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mathutils.kdtree import KDTree

from ...core import regions
from ...core.arrays import Array, lengths, smoothstep
from ...core.gains import BANDS, Band
from ...core.sizes import SEAM_GAP
from ..access import objects
from ..access.buffers import read_attribute
from ..access.mirrors import mirror_planes
from ..stacks.object_stack import ObjectStack
from ..stacks.region_storage import object_regions
from ..stacks.stored_stack import StoredStack

# Of the extent, for layers that have no sizes, as those of the Papers method.
_UNSIZED_WIDTHS: dict[Band, float] = {"coarse": 1 / 16, "medium": 1 / 32, "fine": 1 / 64}
_SEAM_CELL = 10 * SEAM_GAP  # Edge lengths.


def feather_widths(stack: StoredStack, extent: float) -> dict[Band, float]:
    """For each band, the distance over which a region fades.

    It is a third of the band's smallest layer, plus the finest layer, which spans a few edges.
    """
    layers = list(zip(stack.sizes(), stack.bands, strict=True))
    sizes = {band: min((size for size, own in layers if own == band), default=0) for band in BANDS}
    if not (finest := layers[-1][0]):
        return {band: share * extent for band, share in _UNSIZED_WIDTHS.items()}
    return {band: size / 3 + finest for band, size in sizes.items()}


class Surface:
    """The `points` of all stacks, one after the other, in the scene's units and axes."""

    def __init__(self, stacks: Sequence[ObjectStack]) -> None:
        self.stacks = stacks
        frames = [np.array(stack.owner.matrix_world, np.float64)[:3] for stack in stacks]
        self._turns = [frame[:, :3] for frame in frames]
        self._own = [
            np.nan_to_num(objects.positions(stack.owner), False, 0, 0, 0) for stack in stacks
        ]
        placed = [
            points @ frame[:, :3].T + (frame[:, 3] - frames[0][:, 3])
            for points, frame in zip(self._own, frames, strict=True)
        ]
        self.points = np.vstack(placed).astype(np.float32)
        self._starts = np.cumsum([0, *map(len, placed)])
        self.widths = feather_widths(stacks[0], float(np.ptp(self.points, axis=0).max()) or 1)
        self.width = max(self.widths.values())

    def split(self, values: Array) -> list[Array]:
        """The rows of each stack."""
        return np.split(values, self._starts[1:-1])

    @cached_property
    def _edges(self) -> Array:
        found = [np.empty((0, 2), np.int64)]
        for stack, start in zip(self.stacks, self._starts, strict=False):
            if not objects.has_no_edges(stack.owner):
                found.append(
                    start + read_attribute(objects.geometry_of(stack.owner), ".edge_verts")
                )
        return np.vstack(found)

    @cached_property
    def _seams(self) -> Array:
        """The edges that close split seams and the borders between tiles."""
        edges = self._edges
        spacing = lengths(self.points[edges[:, 0]] - self.points[edges[:, 1]]).mean() or 1
        return regions.seam_edges(self.points, _SEAM_CELL * spacing)

    def feathered(self, values: Array) -> Array:
        """The values, fading outward over `width`: along the edges, or in a cloud through space."""
        if len(self._edges):
            edges = np.vstack([self._edges, self._seams])
            return regions.feathered(values, self.points, edges, self.width)
        chosen = self.points[values > 0]
        tree, result = KDTree(len(chosen)), values.astype(np.float32)
        for point in chosen.tolist():
            tree.insert(point, 0)
        tree.balance()
        low, high = chosen.min(axis=0) - self.width, chosen.max(axis=0) + self.width
        near = (values == 0) & ((low < self.points) & (self.points < high)).all(axis=1)
        distances = np.array([tree.find(point)[2] for point in self.points[near].tolist()])
        result[near] = np.maximum(1 - distances / self.width, 0)
        return result

    def carried_over(self, values: Array) -> Array:
        """The values of the first stack go on across its borders, and fade on the other side."""
        count, border = self._starts[1], np.full(len(values), -1, np.float32)
        border[:count] = values[:count]
        for _ in self.stacks:  # As many tiles may meet at one point.
            for tails, heads in (self._seams.T, self._seams.T[::-1]):
                np.maximum.at(border, heads, border[tails])
        border[:count] = -1
        result = np.where(border < 0, np.maximum(values, self.feathered(border.clip(0))), border)
        result[:count] = values[:count]
        return result

    @cached_property
    def _coarse(self) -> Array:
        layers = [object_regions.coarse_at_points(stack) for stack in self.stacks]
        if self.stacks[0].source == "POSITION":
            layers = [own @ turn.T for own, turn in zip(layers, self._turns, strict=True)]
        return np.vstack(layers).astype(np.float32)

    @cached_property
    def _freedom(self) -> Array:
        """0 where Coarse moves nothing, as on a flat base, and 1 from `width` away."""
        held = ~self._coarse.any(axis=1)
        return 1 - smoothstep(self.feathered(held), 0, 1) if held.any() else np.ones(len(held))

    def levels(self, weights: Array) -> list[Array]:
        """For each stack, the `(n, 3)` part of Coarse that a region shares with its rim."""
        rim = regions.Rim(self.points, self._coarse, weights >= 0.5)
        levels = self.split(rim.level_at(self.points) * self._freedom[:, None])
        if self.stacks[0].source != "POSITION":
            return levels
        for stack, level, turn, own in zip(
            self.stacks, levels, self._turns, self._own, strict=True
        ):
            level[:] = level @ np.linalg.pinv(turn).T
            reach = self.width / (np.cbrt(abs(np.linalg.det(turn))) or 1)
            for plane in mirror_planes(stack.owner, np.eye(3)):  # Its seam must stay closed.
                nearness = 1 - smoothstep(np.abs(own @ plane[:3] - plane[3]), plane[4], reach)
                level -= np.outer(nearness * (level @ plane[:3]), plane[:3])
        return levels
