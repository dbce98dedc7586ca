"""Editing a height map, in the numbers of its file."""

from __future__ import annotations

import numpy as np

from ..images.picture import Picture
from .borders import Borders
from .problem import Problem, Solver


def edit_heights(picture: Picture, name: str, solve: Solver, borders: Borders | None) -> None:
    levels = picture.levels()
    arrays = {"pixels": levels[::-1, :, None], "pixel_size": picture.pixel_size()}
    result, factors = solve(Problem(name, "IMAGE", arrays, levels.size, "height"))
    change = np.einsum("ki,k->i", result.layers[..., 0], factors[:, 0]).reshape(levels.shape)[::-1]
    if borders is not None:
        borders.fit_heights(levels, change)
    picture.set_values((levels + change)[..., None], np.isfinite(levels) & (change != 0))
