"""Small jobs that need the same kernels as the usual large ones."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...core.tasks.job import Job
from ...core.tasks.settings import Settings

_SIDE = 64  # Vertices or pixels. Enough for a multigrid of several levels.


def jobs() -> dict[str, Job]:
    """By the name that the panel shows, with the most likely first."""
    random = np.random.default_rng(0)
    mesh = _rough_ring(random)
    cloud = {name: array if name == "positions" else array[:0] for name, array in mesh.items()}
    colors = random.uniform(0.3, 0.6, (_SIDE**2, 4)).astype(np.float32)
    pixels = colors.reshape(_SIDE, _SIDE, 4)
    return {
        "Decompose": Job("decompose", "POSITION", Settings(), mesh),
        "Denoise": Job("denoise", "POSITION", Settings(), mesh),
        "Decompose for clouds": Job("decompose", "POSITION", Settings(), cloud),
        "Denoise for clouds": Job("denoise", "POSITION", Settings(), cloud),
        "Decompose for colors": Job("decompose", "COLOR", Settings(), mesh | {"colors": colors}),
        "Decompose for images": Job("decompose", "IMAGE", Settings(), {"pixels": pixels}),
    }


def _rough_ring(random: np.random.Generator) -> dict[str, Array]:
    """A torus of quads, with the arrays that a mesh in Blender gives."""
    along, around = np.indices((2 * _SIDE, _SIDE // 2)) * np.pi / _SIDE
    radius = 4 + np.cos(4 * around)
    points = np.stack([radius * np.cos(along), radius * np.sin(along), np.sin(4 * around)], axis=-1)
    points += random.normal(0, 0.04, points.shape)
    index = np.arange(_SIDE**2, dtype=np.int32).reshape(along.shape)
    steps = (0, 0), (-1, 0), (-1, -1), (0, -1)
    quads = np.stack([np.roll(index, step, (0, 1)).ravel() for step in steps], axis=1)
    return {
        "positions": points.reshape(-1, 3).astype(np.float32),
        "edges": np.concatenate([quads[:, [0, 1]], quads[:, [0, 3]]]),
        "corner_vertices": quads.ravel(),
        "face_starts": np.arange(0, quads.size, 4, dtype=np.int32),
    }
