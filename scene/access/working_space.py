"""Between the linear Rec.709 in which layers are made, and the file's working colour space.

From Blender 5.0 a file can work in another space, such as ACEScg. Float colours and float pixels
are then held in it. Byte colours stay sRGB, and nodes convert them as they read and write.
"""

from __future__ import annotations

import bpy
import numpy as np
from mathutils import Color

from ...core.arrays import Array
from ...core.color_spaces import transform

REC709 = "Linear Rec.709"


def name() -> str:
    spaces = getattr(bpy.data, "colorspace", None)
    return str(spaces.working_space) if spaces else REC709


def matrix() -> Array | None:
    """The `(3, 3)` matrix that takes working colours to Rec.709, or None if they are the same."""
    if name() == REC709:
        return None
    return np.transpose([Color(row).from_scene_linear_to_rec709_linear()[:] for row in np.eye(3)])


def to_rec709(colors: Array) -> Array:
    """RGB or RGBA colours along the last axis."""
    return colors if (forward := matrix()) is None else _converted(colors, forward)


def from_rec709(colors: Array) -> Array:
    return colors if (forward := matrix()) is None else _converted(colors, np.linalg.inv(forward))


def _converted(colors: Array, conversion: Array) -> Array:
    result = colors.copy()
    result[..., :3] = transform(colors[..., :3], conversion)
    return result
