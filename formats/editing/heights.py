"""A height map, solved as the surface that it describes, in overlapping tiles."""

from __future__ import annotations

import itertools

import numpy as np

from ...core.arrays import Array, smoothstep
from ...core.graph import face_sides
from ..images.picture import Picture
from .problem import Problem, Solver, Unsuitable

# The map's units are unknown, so it is scaled to this typical slope. That is gentle enough for
# the layers to move its points straight up and down.
_SLOPE = 0.25
_TILE = 1024  # Pixels. All tiles have one size, so that they get the same layers.
_OVERLAP = 128


def edit_heights(picture: Picture, name: str, solve: Solver) -> None:
    levels = picture.levels()
    steps = [np.diff(levels, axis=axis) for axis in (0, 1)]
    if not all(np.isfinite(step).any() for step in steps):
        raise Unsuitable("The height map has too few values. Choose one that has more.")
    tilt = [float(np.nanmedian(step)) for step in steps]
    slopes = np.abs(
        np.concatenate([(step - one).ravel() for step, one in zip(steps, tilt, strict=True)])
    )
    unit = float(np.nanquantile(slopes, 0.9) or np.nanmax(slopes) or 1) / _SLOPE
    change, weight = np.zeros((2, *levels.shape))
    for (down, fade_down), (right, fade_right) in itertools.product(*map(_spans, levels.shape)):
        tile = levels[down, right]
        y, x = np.indices(tile.shape)
        known = np.isfinite(tile).ravel()
        corner = (y * tile.shape[1] + x)[:-1, :-1].reshape(-1, 1)
        quads = corner + np.array([0, 1, tile.shape[1] + 1, tile.shape[1]])
        quads = quads[known[quads].all(axis=1)].astype(np.int32)
        if len(quads) == 0:
            continue
        z = tile - tilt[0] * y - tilt[1] * x
        z = np.nan_to_num(z - np.nanmedian(z)) / unit
        arrays = {
            "positions": np.stack([x, y, z], axis=2).reshape(-1, 3),
            "edges": face_sides(quads),
            "corner_vertices": quads.ravel(),
            "face_starts": np.arange(0, quads.size, 4, dtype=np.int32),
            "mirrors": np.empty((0, 5)),
        }
        result, factors = solve(Problem(name, "POSITION", arrays, tile.size, unit=unit))
        rise = np.einsum("ki,k->i", result.layers[..., 2], factors[:, 2]).reshape(tile.shape)
        fade = np.outer(fade_down, fade_right)
        change[down, right] += fade * rise
        weight[down, right] += fade
    changed = np.isfinite(levels) & (change != 0)
    picture.set_values((levels + unit * change / np.where(changed, weight, 1))[..., None], changed)


def _spans(size: int) -> list[tuple[slice, Array]]:
    """Ranges of one length that cover `size`, each with a weight that fades toward its ends."""
    length = min(size, _TILE)
    count = 1 + -(-(size - length) // (_TILE - _OVERLAP))
    inward = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1
    fade = smoothstep(inward, 0, _OVERLAP)
    starts = np.linspace(0, size - length, count).astype(int)
    return [(slice(start, start + length), fade) for start in starts]
