"""Measuring the heights of an object's position layers, to show them or to keep them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from bpy.types import Object

from ..core.arrays import Array, lengths
from ..core.errors import DetailLayersError
from ..core.progress import Progress
from ..core.relief import legend, projection
from ..core.relief.heights import NAME, Heights, default_layers
from ..core.tasks.assembly.tiles import Tile, join_tiles, wound_alike
from ..core.tasks.job import Job, Result
from ..core.tasks.memory import require_memory
from ..core.tasks.settings import Settings
from ..core.tasks.table import DECOMPOSE, RELIEF
from .access import objects
from .access.buffers import add_attribute, fingerprint, free_name, read_attribute
from .display import layer_view
from .pending import Handle, Pending
from .runs import frame_of
from .stacks import groups, kinds
from .stacks.object_stack import KEPT_HEIGHTS, ObjectStack

# The last result, by a checksum of its job. Choosing other layers then needs no new one.
measured: dict[str, Result] = {}


class ReliefRequest(Pending[str]):
    """For a stack and the others of its group. It stores an attribute's name.

    The heights go into the view. With `keep` they go into an attribute that stays.
    """

    def __init__(self, stack: ObjectStack, layers: int | Sequence[int] | None, keep: bool) -> None:
        layers = default_layers(stack.bands) if layers is None else layers
        self._layers, self._keep = layer_view.chosen_layers(stack, layers), keep
        self._handle = Handle(stack.owner)
        self.job, self._counts, self._checksum = _job(groups.members(stack))

    @property
    def is_measured(self) -> bool:
        return self._checksum in measured

    def run(self, progress: Progress | None = None) -> str:
        if self.is_measured:
            return self._write(measured[self._checksum])
        from ..core.tasks.runner import run  # This loads SciPy.

        return self._write(run(self.job, progress))

    def store(self, result: Result) -> str:
        if _job(self._stacks())[2] != self._checksum:
            raise DetailLayersError(f'"{self._handle.name}" was edited during the run. Try again.')
        return self._write(result)

    def _stacks(self) -> list[ObjectStack]:
        if not (stack := kinds.object_stacks(self.target()).get("POSITION")):
            raise DetailLayersError(f'"{self._handle.name}" lost its layers during the run.')
        return groups.members(stack)

    def _write(self, result: Result) -> str:
        measured.clear()
        measured[self._checksum] = result
        stacks, found = self._stacks(), Heights.unpacked(result.layers)
        first = stacks[0]
        sign = -1 if first.record.view.get("flipped") else 1
        height = found.of(self._layers, (first.strength() or 0) if self._keep else 1)
        heights = np.split(sign * height, np.cumsum(self._counts)[:-1])
        if self._keep:
            names = [_keep(stack, own) for stack, own in zip(stacks, heights, strict=True)]
            return names[0]
        facing = self.job.arrays["axes"] @ projection.facing(sign * found.normals, height)
        automatic = legend.automatic_range(height, lengths(found.normals))
        layer_view.show_heights(stacks, self._layers, heights, facing, automatic)
        return first.record.view["heights"]


def _keep(stack: ObjectStack, heights: Array) -> str:
    """Write over the heights that were kept before, but over no attribute of the user's."""
    data, view = objects.geometry_of(stack.owner), stack.record.view
    old = data.attributes.get(data.get(KEPT_HEIGHTS, ""))
    fits = old and (old.data_type, old.domain) == ("FLOAT", "POINT")
    if not fits or data[KEPT_HEIGHTS] == view.get("heights"):
        name = free_name(NAME, data.attributes, stack.owner.vertex_groups)
        add_attribute(data, name, "FLOAT", "POINT")
        if view.get("heights") == NAME:  # The view gives up the plain name.
            stack.show_values(name, stack.shown_values(NAME))
            view["heights"], name = name, NAME
            stack.save()
        data[KEPT_HEIGHTS] = name
    stack.show_values(data[KEPT_HEIGHTS], heights)
    return str(data[KEPT_HEIGHTS])


def _job(stacks: Sequence[ObjectStack]) -> tuple[Job, list[int], str]:
    """The job in the space of the first stack, how many vertices each has, and a checksum."""
    first = stacks[0]
    is_octaves = first.task is DECOMPOSE and first.layout.method == "artist"
    count = len(first.bands) if first.task.has_gains else 0  # Any other layer is a correction.
    world = frame_of(first.owner, objects.stretch(first.owner))
    tiles: list[Tile] = []
    shifts, normals = [], []
    for stack in stacks:
        stack.require_editable(stack.owner)
        stack.require_whole()
        reading = stack.read(stack.owner, "POSITION", "", None)
        place = np.linalg.solve(world, frame_of(stack.owner, reading.stretch))
        tile, matrix = Tile.from_arrays(reading.arrays), place[:3, :3] @ reading.stretch
        tiles.append(tile.placed(place) if tiles else tile)
        needed = stack.record.layers[count if is_octaves else 0 :]
        own = np.array([stack.read_layer(layer.name) for layer in needed], np.float32)
        shifts.append(_turned(own.reshape(len(needed), len(tile.positions), 3), matrix))
        if (given := _cloud_normals(stack.owner)) is not None:
            normals.append(_turned(given, np.linalg.inv(matrix).T))
    surface, layers = join_tiles(wound_alike(tiles)), np.concatenate(shifts, axis=1)
    if first.denoises:
        surface = replace(surface, positions=surface.positions + layers[-1])
    arrays = surface.arrays() | {"axes": world[:3, :3]}
    if is_octaves:
        arrays |= {"sizes": np.array(first.sizes()), "corrections": layers}
    else:
        arrays |= {"layers": layers[:count], "corrections": layers[count:]}
    if len(normals) == len(stacks):
        arrays["normals"] = np.vstack(normals)
    stored, counts = first.record.settings, [len(tile.positions) for tile in tiles]
    settings = Settings.named(
        {name: stored[name] for name in stored.keys() & {"graph", "neighbors"}}
    )
    require_memory(RELIEF.name, "POSITION", sum(counts), settings, len(surface.edges) == 0)
    job = Job(RELIEF.name, "POSITION", settings, arrays)
    return job, counts, f"{fingerprint(*arrays.values())} {settings}"


def _turned(vectors: Array, matrix: Array) -> Array:
    return np.einsum("...j,ij->...i", vectors, matrix.astype(np.float32))


def _cloud_normals(obj: Object) -> Array | None:
    """Those that an importer has stored."""
    data = objects.geometry_of(obj)
    found = data.attributes.get("normal") if objects.is_cloud(obj) else None
    is_vectors = found and (found.data_type, found.domain) == ("FLOAT_VECTOR", "POINT")
    return read_attribute(data, "normal") if is_vectors else None
