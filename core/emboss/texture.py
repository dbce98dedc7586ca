"""A map and its place on a mesh, as it goes into a job. This module needs NumPy alone."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Array

Kind = Literal["normal", "height", "bump"]
Extension = Literal["REPEAT", "MIRROR", "EXTEND", "CLIP"]


class Texture(NamedTuple):
    """`(height, width, channels)` pixels, bottom row first, on `t` of a mesh's `triangles`.

    `uvs` are `(t, 3, 2)`. `frames`, `(t, 3, 7)`, have each corner's normal, tangent and sign in the
    object's space, and the `(2, 2)` `turn` takes those axes to the picture's. The `scale` of a
    normal map is its strength. That of heights is the length from black to white, or 0 for
    automatic. A bump map's `strength` blends its shading with that of the plain surface. A map that
    `is_shown` by a material has its place from that.
    """

    name: str
    kind: Kind
    pixels: Array
    triangles: Array
    uvs: Array
    frames: Array
    turn: Array
    scale: float
    strength: float = 1.0
    extension: Extension = "REPEAT"
    is_shown: bool = True


def to_arrays(textures: Iterable[Texture]) -> dict[str, Array]:
    return {
        f"texture_{number}_{field}": np.asarray(value)
        for number, texture in enumerate(textures)
        for field, value in texture._asdict().items()
    }


def from_arrays(arrays: Mapping[str, Array]) -> list[Texture]:
    textures = []
    for number in itertools.count():
        if f"texture_{number}_name" not in arrays:
            break
        fields = (arrays[f"texture_{number}_{field}"] for field in Texture._fields)
        textures.append(Texture._make(each if each.ndim else each.item() for each in fields))
    return textures
