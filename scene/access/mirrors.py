"""The planes of an object's Mirror modifiers."""

from __future__ import annotations

import bpy
import numpy as np

from ...core.arrays import Array


def mirror_planes(obj: bpy.types.Object, stretch: Array) -> Array:
    """A row `(normal, offset, reach)` for each plane, for positions times `stretch`.

    A point `x` is merged with its image where `|normal · x − offset|` is at most `reach`.
    """
    planes = []
    for modifier in obj.modifiers:
        if not isinstance(modifier, bpy.types.MirrorModifier):
            continue
        frame = np.eye(4)
        if other := modifier.mirror_object:
            frame = np.array(other.matrix_world.inverted_safe() @ obj.matrix_world)
        for axis in np.flatnonzero(list(modifier.use_axis)):
            normal = np.linalg.solve(stretch, frame[axis, :3])
            length = np.linalg.norm(normal)
            reach = modifier.merge_threshold / 2 * np.linalg.norm(frame[axis, :3])
            planes.append(np.array([*normal, -frame[axis, 3], reach]) / length)
    return np.reshape(planes, (-1, 5))
