"""From a stack to the job that fits it to a printer, and from its result to the sliders."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from bpy.types import Mesh
from mathutils.kdtree import KDTree

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.gains import BANDS
from ...core.tasks.assembly.tiles import Tile, join_tiles, split_layers, wound_alike
from ...core.tasks.job import Job, Result
from ...core.tasks.memory import require_memory
from ...core.tasks.settings import Settings, as_length
from ...core.tasks.table import FIT_TO_PRINTER
from ..access import masks, objects
from ..access.buffers import read, read_attribute
from ..pending import Handle, Pending
from ..regions import editing
from ..runs import frame_of
from ..stacks import groups, kinds
from ..stacks.object_stack import ObjectStack
from ..stacks.region_storage import object_regions
from ..stacks.stored_stack import StoredStack

REGION = "Kept for Printing"
_NOTICE = "Fit to Printer: "


def require_fittable(stack: StoredStack | None) -> ObjectStack:
    if not (isinstance(stack, ObjectStack) and stack.source == "POSITION" and stack.task.has_gains):
        raise DetailLayersError("A nozzle needs position layers. Decompose or Emboss first.")
    if stack.owner.type != "MESH" or objects.is_cloud(stack.owner):
        raise DetailLayersError("Only a mesh with faces can be printed. Make a mesh of it first.")
    stack.require_adjustable()
    return stack


class FitRequest(Pending[StoredStack]):
    def __init__(self, stack: StoredStack, nozzle: float) -> None:
        nozzle = as_length("nozzle", nozzle)
        members = [require_fittable(member) for member in groups.members(stack)]
        first = members[0]
        for member in members:
            member.require_editable(member.owner)
            if member.is_stale():
                raise DetailLayersError(
                    f'"{member.owner.name}" was edited after its layers were made. '
                    f"{member.task.title} it again."
                )
        count = sum(member.element_count(member.owner) for member in members)
        require_memory(FIT_TO_PRINTER.name, "POSITION", count, Settings())
        frame = frame_of(first.owner, objects.stretch(first.owner))
        tiles, layers = zip(*(_at_gain_one(member, frame) for member in members), strict=True)
        self._tiles = tiles
        arrays = join_tiles(wound_alike(tiles)).arrays() | {
            "layers": np.concatenate(layers, axis=1),
            "sizes": np.array(first.sizes()),
            "bands": np.array([BANDS.index(band) for band in first.bands]),
            "nozzle": np.array(nozzle),
        }
        self.job = Job(FIT_TO_PRINTER.name, "POSITION", Settings(), arrays)
        self._handle = Handle(first.owner)
        self._state = _state(members)

    def store(self, result: Result) -> StoredStack:
        """Set the gains. Where they would do harm, a region keeps those of 1."""
        stack = require_fittable(kinds.find_stack(self.target(), "POSITION"))
        members = groups.members(stack)
        if _state(members) != self._state or any(each.is_stale() for each in members):
            raise DetailLayersError(
                f'"{self._handle.name}" was edited during the run. Run it again.'
            )
        kept = [1 - own[0, :, 0] for own in split_layers(result.layers, self._tiles)]
        needs_region = any(weights.any() for weights in kept)
        for member in members if needs_region else ():
            member.require_regions()
        if any(region.name == REGION for region in stack.record.regions):
            editing.remove(stack, REGION)
        members = groups.members(stack)
        if needs_region:
            names = [
                masks.store(member.owner, REGION, _on_own_points(member, weights))
                for member, weights in zip(members, kept, strict=True)
            ]
            editing.add_stored(members, REGION, names, dict.fromkeys(BANDS, 1.0))
        stack.record.solo = {}
        others = [text for text in stack.record.warnings if not text.startswith(_NOTICE)]
        stack.record.warnings = others + [_NOTICE + text for text in result.warnings]
        stack.set_gains({"gain": result.arrays["gains"].tolist()})
        groups.share(stack)
        return stack


def _state(members: Sequence[ObjectStack]) -> list[object]:
    return [(each.record.fingerprint, each.sizes()) for each in members]


def _at_gain_one(stack: ObjectStack, frame: Array) -> tuple[Tile, Array]:
    """The mesh in the space that `frame` takes to the world, and what one more of each gain adds.

    Masks, the user's regions and Denoise stay as they are set.
    """
    regions = [region for region in stack.record.regions if region.name != REGION]
    plain = type(stack)(stack.owner, stack.source, replace(stack.record, regions=regions))
    count, gains = len(stack.bands), stack.all_gains()["gain"]
    with plain.layered_geometry() as data:
        one, two = (
            object_regions.gains_at_points(plain, data, [gain] * count + gains[count:])
            for gain in (1.0, 2.0)
        )
    reading = stack.read(stack.owner, "POSITION", "", None)
    layers = np.nan_to_num([stack.read_layer(layer.name) for layer in stack.record.layers])
    layers = objects.transformed(layers, reading.stretch)
    tile = Tile.from_arrays(reading.arrays)
    shift = np.einsum("kn,kni->ni", one - stack.task.rest, layers)
    place = np.linalg.solve(frame, frame_of(stack.owner, reading.stretch))
    steps = np.einsum("kn,kni,ji->knj", (two - one)[:count], layers[:count], place[:3, :3])
    return replace(tile, positions=tile.positions + shift).placed(place), steps.astype(np.float32)


def _on_own_points(stack: ObjectStack, weights: Array) -> Array:
    """A region on Multires is as coarse as the base mesh, so it takes whole faces of that."""
    mesh, count = cast(Mesh, stack.data), objects.point_count(stack.owner)
    if len(weights) == count or not weights.any():
        return weights[:count]
    with stack.layered_geometry() as data:
        points = read_attribute(data, "position")
    tree = KDTree(count)  # The base's vertices come first.
    for index, point in enumerate(points[:count].tolist()):
        tree.insert(point, index)
    tree.balance()
    chosen, own = np.flatnonzero(weights), np.zeros(count)
    np.maximum.at(own, [tree.find(point)[1] for point in points[chosen].tolist()], weights[chosen])
    corners = read_attribute(mesh, ".corner_vert")
    starts = read(mesh.polygons, "loop_start", 1, np.int32)
    of_faces = np.maximum.reduceat(own[corners], starts)
    np.maximum.at(own, corners, np.repeat(of_faces, np.diff(starts, append=len(corners))))
    return own
