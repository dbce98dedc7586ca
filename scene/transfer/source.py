"""Reading the layers that are transferred or baked, and the request to transfer them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from bpy.types import Mesh, Object

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.gains import BANDS
from ...core.tasks.memory import require_memory
from ...core.tasks.settings import Settings
from ...core.tasks.table import TRANSFER
from .. import modifiers
from ..access import images, objects
from ..joint_runs import JointRequest, surface_request
from ..runs import Request, frame_of
from ..stacks import kinds
from ..stacks.object_stack import ObjectStack
from ..stacks.region_storage import object_regions
from . import meshes


def relief_of(source: Object | None) -> ObjectStack:
    """The position layers of an object, or the reason for which they cannot be transferred."""
    source = _require_surface(source)
    stack = kinds.object_stacks(source).get("POSITION")
    if stack is None or not stack.task.has_gains:
        raise DetailLayersError(f'"{source.name}" has no position layers. Decompose it first.')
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
    """A source's arrays, as `tasks.transfer` lists them. The 4×4 `frame` leads to the world."""

    arrays: dict[str, Array]
    frame: Array

    @classmethod
    def read(cls, stack: ObjectStack) -> Relief:
        source, record, rest = stack.owner, stack.record, stack.task.rest
        if objects.in_edit_mode(source):
            objects.require_object_mode(source)
        stack.catch_up()
        if stack.is_stale():
            raise DetailLayersError(
                f'"{source.name}" was edited after its layers were made. '
                f"{stack.task.title} it again."
            )
        reading = stack.read(source, "POSITION", "", None)
        layers = np.nan_to_num([stack.read_layer(layer.name) for layer in record.layers])
        layers = objects.transformed(layers, reading.stretch)
        with stack.layered_geometry() as data:
            amounts = object_regions.gains_at_points(stack, data)
            uvs = meshes.uv_arrays(data, source, only_active=True) if isinstance(data, Mesh) else {}
        # Noise is no relief: the surface that the layers lie on is the denoised one.
        count = len(stack.bands)
        base = np.float64(1 - rest) * layers.sum(axis=0)
        base += np.einsum("kn,kni->ni", amounts[count:] - 1, layers[count:])
        arrays = (
            reading.arrays
            | uvs
            | {
                "positions": reading.arrays["positions"] + base,
                "layers": layers[:count],
                "amounts": amounts[:count],
                "sizes": np.array(stack.sizes()),
                "bands": np.array([BANDS.index(band) for band in stack.bands]),
            }
        )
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


def transfer_request(source: Object | Relief, targets: Sequence[Object]) -> Request | JointRequest:
    """Several targets are solved as one surface."""
    if not isinstance(source, Relief):
        stack = relief_of(source)
        if any(_require_surface(target).data == source.data for target in targets):
            raise DetailLayersError("The source and the target are one mesh. Choose another.")
        source = Relief.read(stack)
    slots = [kinds.slot_of(_require_surface(target), "POSITION") for target in targets]
    for slot in slots:
        if slot.stack and not slot.stack.task.takes_layers:
            raise DetailLayersError(
                f'"{slot.target.name}" has position layers of its own. Apply or remove them first.'
            )
    request = surface_request(TRANSFER, slots, Settings())
    job = request.job
    count = len(source.arrays["positions"]) + len(job.arrays["positions"])
    require_memory(job.task, job.source, count, job.settings)
    job.arrays = job.arrays | source.seen_from(frame_of(targets[0], objects.stretch(targets[0])))
    if "uv_maps" in source.arrays:
        job.arrays |= uv_arrays_of(targets)
    if modifier := modifiers.subdividing(targets[0]):
        job.arrays["subdivision"] = np.array(modifier.name)
    return request


def uv_arrays_of(targets: Sequence[Object]) -> dict[str, Array]:
    """Those of several objects as one surface, or none unless all have UVs."""
    parts, start = [], 0
    for target in targets:
        if not images.has_uvs(target):
            return {}
        with meshes.layered(target) as mesh:
            if not (part := meshes.uv_arrays(mesh, target, only_active=len(targets) > 1)):
                return {}
            parts.append(part | {"uv_vertices": part["uv_vertices"] + start})
            start += len(mesh.vertices)
    return {
        name: np.concatenate([part[name] for part in parts], axis=int(name == "uv_maps"))
        for name in parts[0]
    }
