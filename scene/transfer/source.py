"""Reading the object whose layers are taken elsewhere, and the request to transfer them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.gains import BANDS
from ...jobs.memory import require_memory
from ..access import objects
from ..access.buffers import read_attribute
from ..runs import Request
from ..stacks import kinds
from ..stacks.object_stack import ObjectStack


def relief_of(source: Object | None) -> ObjectStack:
    """The position layers of an object, or the reason for which they cannot be taken elsewhere."""
    source = _require_surface(source)
    stack = kinds.object_stacks(source).get("POSITION")
    if stack is None or not stack.task.has_gains:
        raise DetailLayersError(f'"{source.name}" has no position layers. Decompose it first.')
    if objects.in_edit_mode(source):
        objects.require_object_mode(source)
    stack.require_whole()
    return stack


def has_relief(obj: Object | None) -> bool:
    try:
        return bool(relief_of(obj))
    except DetailLayersError:
        return False


def _require_surface(obj: Object | None) -> Object:
    obj = objects.require_supported(obj)
    if obj.type == "CURVE":
        raise DetailLayersError(f'"{obj.name}" is a curve. Use a mesh or a point cloud.')
    return obj


@dataclass
class Relief:
    """A source's arrays of `jobs.transfer`, which `frame` takes to the world."""

    arrays: dict[str, Array]
    frame: Array

    @classmethod
    def read(cls, stack: ObjectStack) -> Relief:
        source, record, rest = stack.owner, stack.record, stack.task.rest
        if stack.is_stale():
            raise DetailLayersError(
                f'"{source.name}" was edited after its layers were made. '
                f"{stack.task.title} it again."
            )
        reading = stack.read(source, "POSITION", "", None)
        layers = np.nan_to_num([stack.read_layer(layer.name) for layer in record.layers])
        layers = objects.transformed(layers, reading.stretch)
        weights = {mask: _weights(source, mask) for mask in set(stack.masks())}
        gains = zip(stack.gains()["gain"], stack.masks(), strict=True)
        arrays = reading.arrays | {
            "positions": reading.arrays["positions"] + np.float64(1 - rest) * layers.sum(axis=0),
            "layers": layers,
            "amounts": np.array([rest + (gain - rest) * weights[mask] for gain, mask in gains]),
            "sizes": np.array([layer.size for layer in record.layers]),
            "bands": np.array([BANDS.index(band) for band in stack.bands]),
        }
        settings = record.settings
        if record.task == "decompose" and settings.get("method") == "artist":
            arrays["automatic"] = np.array(not settings.get("largest_size"))
        return cls(arrays, frame_of(source, reading.stretch))

    def seen_from(self, frame: Array) -> dict[str, Array]:
        """The arrays for a job, in the space that this frame takes to the world."""
        turn, offset = np.split(np.linalg.solve(frame, self.frame)[:3], [3], axis=1)
        volume = np.linalg.det(turn)
        arrays = self.arrays | {
            "positions": self.arrays["positions"] @ turn.T + offset.T,
            "layers": self.arrays["layers"] @ turn.T.astype(np.float32),
            "sizes": self.arrays["sizes"] * np.cbrt(abs(volume)),
            "mirrored": np.array(volume < 0),
        }
        return {f"source_{name}": array for name, array in arrays.items()}


def frame_of(obj: Object, stretch: Array) -> Array:
    """The matrix that takes the object's positions, times `stretch`, to the world."""
    objects.stretch(obj)  # It refuses a flat object, and brings the matrix up to date.
    frame = np.array(obj.matrix_world, np.float64)
    frame[:3, :3] = frame[:3, :3] @ np.linalg.inv(stretch)
    return frame


def _weights(obj: Object, mask: str) -> Array:
    """How far a mask lets a layer act. One that is missing does not limit it."""
    data, weights = objects.geometry_of(obj), np.ones(objects.point_count(obj), np.float32)
    if mask in obj.vertex_groups and isinstance(data, Mesh):
        group = obj.vertex_groups[mask].index
        weights[:] = [
            sum(each.weight for each in vertex.groups if each.group == group)
            for vertex in data.vertices
        ]
    elif mask in data.attributes:
        weights[:] = read_attribute(data, mask)
    return weights.clip(0, 1)


class TransferRequest(Request):
    def __init__(self, source: Object | Relief, target: Object) -> None:
        if not isinstance(source, Relief):
            stack = relief_of(source)
            if _require_surface(target).data == source.data:
                raise DetailLayersError("The source and the target are one mesh. Choose another.")
            source = Relief.read(stack)
        old = kinds.object_stacks(_require_surface(target)).get("POSITION")
        if old and old.record.task != "transfer":
            raise DetailLayersError(
                f'"{target.name}" has position layers of its own. Apply or remove them first.'
            )
        super().__init__("transfer", target, "POSITION", {})
        count = len(source.arrays["positions"]) + len(self.job.arrays["positions"])
        require_memory("transfer", "POSITION", count, self.job.settings)
        frame = frame_of(target, self._reading.stretch)
        self.job.arrays = self.job.arrays | source.seen_from(frame)
