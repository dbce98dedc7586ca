"""Known text, cut into slabs and scans, and how well a height shows it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, stats

from detail_layers.core.relief.heights import Heights, default_layers
from tools import measures, shapes
from tools.measures import Array

_WORDS = "HOCMONVMENTVMHEREDEMNONSEQVETVR"
_FINER = 4  # The text is drawn this much larger, and then averaged.


def text(side: int, stroke: float) -> Array:
    """`(side, side)` shares of lines of capitals with strokes this wide, top row first."""
    image, height = Image.new("L", (side * _FINER,) * 2), 7.5 * stroke
    lines, letters = (max(int(0.8 * side / (height * step)), 1) for step in (1.15, 0.72))
    words = _WORDS * (lines * letters // len(_WORDS) + 1)
    ImageDraw.Draw(image).multiline_text(
        (side * _FINER / 2,) * 2,
        "\n".join(words[line * letters :][:letters] for line in range(lines)),
        255,
        ImageFont.load_default(height * _FINER),
        anchor="mm",
        align="center",
        stroke_width=int(stroke * _FINER / 6),
    )
    return np.asarray(image.resize((side, side), Image.Resampling.BOX)) / 255


class Slab(NamedTuple):
    """A mesh of spacing 1, and the share of the `depth` that is cut away at each vertex."""

    points: Array
    faces: Array
    cut: Array
    depth: float

    def measured(self, heights: Array) -> float:
        """The mean depth on the letters' floors, as a share of the true one."""
        return float(-heights[self.cut > 0.98].mean() / self.depth)

    def halo(self, heights: Array) -> float:
        """The mean height of the highest ring around the letters, as a share of their depth."""
        side = round(len(self.cut) ** 0.5)
        ring = np.ceil(ndimage.distance_transform_edt(self.cut.reshape(side, side) < 0.02)).ravel()
        return float(max(heights[ring == k].mean() for k in range(1, 9)) / self.depth)


def slab(side: int, stroke: float, depth: float, noise: float = 0, wear: float = 0) -> Slab:
    """A domed and wavy slab. `wear` blurs the letters by this standard deviation."""
    points, faces = shapes.plane(side)
    x, y = (points[:, :2] - side / 2).T
    points[:, 2] = np.sin(x / 25) * np.cos(y / 31) - (x * x + 0.4 * y * y) / (2 * side)
    cut = ndimage.gaussian_filter(text(side, stroke)[::-1].T, wear).ravel()
    cut /= cut.max()
    rise = noise * np.random.default_rng(0).normal(size=len(cut)) - depth * cut
    return Slab(points + rise[:, None] * measures.vertex_normals(points, faces), faces, cut, depth)


def relief(points: Array, faces: Array = shapes.NO_FACES) -> Array:
    """The default height at each vertex."""
    result = shapes.solve("relief", points, faces)
    return Heights.unpacked(result.layers).of(default_layers(result.bands))


def area_under_curve(heights: Array, is_cut: Array) -> float:
    """The chance that a cut vertex has a lower value than one that is not cut."""
    ranks, cut = stats.rankdata(-heights), int(is_cut.sum())
    return float((ranks[is_cut].mean() - (cut + 1) / 2) / (len(heights) - cut))
