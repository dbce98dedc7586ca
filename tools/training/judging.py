"""The judge's examples, most of them doubtful, and its loss on what the filter made of them."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.special import expit

from detail_layers.core.arrays import Array, dots, lengths, unit
from detail_layers.core.geometry.denoise import mesh
from detail_layers.core.geometry.denoise.finish import judge
from detail_layers.core.geometry.denoise.folds import FoldedFaces
from detail_layers.core.geometry.denoise.network import padded
from detail_layers.core.geometry.triangles import area_vectors, tidy
from tools import noise_models
from tools.measures import mean_edge
from tools.noise_models import waves
from tools.training import examples
from tools.training.examples import Library, vertex_normals
from tools.training.models import between
from tools.training.perceptrons import angle, gradient

_SCANNED = ("even", "even", "decimated", "decimated", "contoured", "smooth", "depth")
_SHAPES = (*_SCANNED, *("irregular", "modelled", "coarse", "rugged", "rugged") * 2, "irregular")
_SHAPES += ("even", "even", "contoured", "curved", "grid", *["sparing"] * 3)
_NOISE = {
    "clean": 0.31,
    "faint": 0.17,
    "deep": 0.16,
    "impulses": 0.12,
    "spikes": 0.12,
    "part": 0.12,
}
_STEPPED = {"depth": (0.7, ("depth",)), "voxels": (0.3, ("voxels", "voxels", "smooth voxels"))}
_STEPPED_SHARE = 0.1
_CALM = 0.75  # Of the usual grain. A tenth of a clean scan has no more.
_LABEL = 0.3  # The weight of telling which vertices were moved, where the normals' error has 1.
_CLEAN = 3  # Harm to a clean model counts this many times.
_SMALL = 0.02  # Radians. An error counts by the best that can be had, plus this.


def _graded(random: Generator, points: Array) -> Array:
    """The same shape in the small, with its faces far larger at one end: mirrored in a ball."""
    points = points - points.mean(axis=0)
    points += unit(random.normal(size=3)) * lengths(points).max() * between(random, 1.3, 4)
    return -points / dots(points, points)[:, None]


def _grain(random: Generator, points: Array, normals: Array) -> Array:
    """What a scan that passes for clean has: rough in places, but with calm parts."""
    patches = 1 + np.tanh(waves(random, points, between(random, 10, 70)) * random.uniform(0, 1.5))
    level = random.uniform(0, 1.1) * examples.GRAIN * patches
    level *= min(1, _CALM * examples.GRAIN / np.quantile(level + 1e-9, 0.1))
    if random.random() < 0.5:  # Scanning software has smoothed it.
        smooth = waves(random, points, between(random, 2.5, 5), 48) * random.uniform(0, 2)
        points = points + (smooth * level)[:, None] * normals
        level *= random.random()
    return noise_models.white(random, points, level, normals)


def _surface(random: Generator, library: Library, count: int) -> tuple[Array, Array]:
    kind = random.choice(_SHAPES)
    points, faces = examples.patch(random, library[kind], count)
    if random.random() < 0.3:
        stretch = random.choice([random.random(), between(random, 1, 14)], p=[0.7, 0.3])
        points += np.outer(points @ (axis := unit(random.normal(size=3))), axis) * stretch
    points /= mean_edge(points, faces)
    if kind in _SCANNED:
        normals, detail = vertex_normals(points, faces), random.random()
        if detail < 0.12:
            where = np.clip(2 * waves(random, points, 80) + random.choice([0, 9]), 0, 1)
            points += (examples.pattern(random, points) * where)[:, None] * normals
        elif detail < 0.65:
            points = examples.weathered(random, points, normals)
        if random.random() < 0.8:
            points = _grain(random, points, normals)
    if random.random() < 0.25:
        points = _graded(random, points)
    return points / mean_edge(points, faces), faces


def doubtful(random: Generator, library: Library, count: int) -> Judged:
    """About `count` faces, with any noise or none."""
    if random.random() < _STEPPED_SHARE:
        one = examples.mesh_example(random, library, count * 2 // 3, _STEPPED)
        return Judged(one.noisy, one.faces, one.normals, np.ones(len(one.noisy), bool))
    clean, faces = _surface(random, library, count)
    along = vertex_normals(clean, faces) if random.random() < 0.75 else None
    kind, level = random.choice(list(_NOISE), p=list(_NOISE.values())), np.zeros(len(clean))
    if kind == "faint":
        level += between(random, 0.04, random.choice([0.07, 0.2]))
    elif kind == "deep":
        level += between(random, 0.15, 0.8)
    elif kind == "impulses":
        level[random.random(len(clean)) < between(random, 0.04, 0.6)] = between(random, 0.2, 1)
    elif kind == "spikes":
        level[random.random(len(clean)) < between(random, 0.001, 0.04)] = between(random, 1, 4)
    elif kind == "part":
        where = waves(random, clean, between(random, 50, 150))
        level[where > np.quantile(where, random.uniform(0.2, 0.9))] = between(random, 0.08, 0.7)
    noisy = noise_models.white(random, clean, level, along)
    return Judged(noisy, faces, unit(area_vectors(clean, faces)), level > 0)


class Judged:
    """An example with the `truth` of its normals, what the judge sees, and the whole correction."""

    def __init__(self, points: Array, triangles: Array, truth: Array, spoiled: Array) -> None:
        faces, border = FoldedFaces(points, triangles), tidy(triangles, len(points))[1]
        start = faces.points.copy()
        self._start, self._faces = start, np.ascontiguousarray(triangles, np.int32)
        whole, clues = mesh.filtered(faces, start, border, 0, False, lambda _: None)
        assert clues
        mesh.equalize(faces, whole, mesh.broadly(faces, spoiled.astype(np.float32)))
        self._features = np.hstack([whole.features, *clues.numbers]).astype(np.float16)
        self._shift = faces.points - start
        self._ring = sparse.csr_matrix((faces.ring.shares, faces.ring.neighbors, faces.ring.starts))
        self._truth, self._spoiled = padded(truth), spoiled
        ends = self._start, self._start + self._shift
        self._best = min(angle(end, self._faces, self._truth)[0] for end in ends) + _SMALL
        self.weight = 1 if spoiled.any() else _CLEAN

    def gradient(self, weights: Array) -> Array:
        return gradient(weights, self._features.astype(np.float32), 1, self._slopes)

    def _slopes(self, outputs: Array) -> Array:
        trust, shift = expit(judge.ODDS * outputs), self._shift
        way = shift - self._ring @ (shift * (1 - trust))
        slope = angle(self._start + trust * way, self._faces, self._truth)[1] / self._best
        d_trust = (dots(slope, way) + dots(self._ring.T @ (trust * slope), shift))[:, None]
        miss = (trust - self._spoiled[:, None]) * (_LABEL * self.weight / len(trust))
        return judge.ODDS * (d_trust * trust * (1 - trust) + miss)
