"""Noisy patches of clouds that were sampled from the generated shapes, with their truth."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from detail_layers.core.arrays import Array, dots, lengths
from detail_layers.core.graph import nearest
from tools import noise_models
from tools.noise_models import waves
from tools.training.examples import (
    Example,
    Library,
    around,
    draw,
    patch,
    spoil,
    told_level,
    vertex_normals,
)
from tools.training.models import between

# How often each kind of noise is drawn, and on which samplings.
_CLOUD_NOISE = {
    "clean": (0.1, ("cloud", "cloud", "walls", "even", "depth", "decimated")),
    "white": (0.72, ("cloud",) * 8 + ("walls",) * 5 + ("even", "depth")),
    "regional": (0.03, ("cloud", "even")),
    "blotches": (0.03, ("cloud", "even")),
    "depth": (0.12, ("depth",)),
}
_WALL_SHARE, _DETAIL_SHARE = 0.27, 0.2  # Of the second course.


def _detailed_example(random: Generator, library: Library, count: int) -> Example:
    """Uneven samples of a shape whose detail is as fine as their spacing."""
    choices = library[random.choice(["rugged", "rugged", "sparing", "even", "decimated"])]
    points, faces = patch(random, choices, int(count * between(random, 0.7, 5)))
    centres = points[faces].mean(axis=1)
    size = lengths(centres - centres.mean(axis=0)).max()
    density = np.exp(waves(random, centres, 5 * size) * random.uniform(0, 0.8))
    clean, normals = noise_models.samples(random, points, faces, count, density)
    clean = (clean - clean[0]) / spacing(clean)
    along = normals if random.random() < 0.15 else None
    noisy = noise_models.white(random, clean, between(random, 0.12, 1.1), along)
    return Example(noisy, clean, faces[:0], normals, np.ones(count, bool), False, 0.0)


def wall_example(random: Generator, library: Library, count: int) -> Example:
    """The hardest lessons for clouds: fine detail, and walls that the noise has nearly merged."""
    lesson = random.random()
    if lesson < _DETAIL_SHARE:
        return _detailed_example(random, library, count)
    if lesson > _DETAIL_SHARE + _WALL_SHARE:
        return cloud_example(random, library, count)
    return cloud_example(random, library, count * 5 // 4, {"white": (1, ("walls",))}, (0.6, 1.8))


def spacing(cloud: Array) -> float:
    return float(np.median(nearest(cloud, 6)[0][:, -1]) / np.sqrt(6 / np.pi))


def cloud_example(
    random: Generator,
    library: Library,
    count: int,
    table: dict = _CLOUD_NOISE,
    levels: tuple[float, float] = (0.15, 1.2),
) -> Example:
    """About `count` points. The noise on walls lies between the `levels`."""
    kind, model = draw(random, library, table)
    chosen = around(random, model.points, count)
    clean = model.points[chosen] - model.points[chosen[0]]
    normals = vertex_normals(model.points, model.faces) if len(model.faces) else model.normals
    normals = normals[chosen]
    if kind != "depth":
        clean /= spacing(clean)
    level = random.choice([between(random, 0.06, 0.8), random.uniform(0.25, 1.7)])
    if model.kind == "walls":
        level = between(random, *levels)
    noisy, spoiled, scanner = spoil(random, kind, clean, normals, level, any_way=0.85)
    told = told_level(random, kind, dots(noisy - clean, normals), scanner)
    return Example(noisy, clean, model.faces[:0], normals, spoiled, *told)
