"""Noisy patches of the generated meshes, with their truth."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detail_layers.core.arrays import Array, dots, lengths, sum_by, unit
from detail_layers.core.geometry.triangles import area_vectors
from tools import noise_models
from tools.measures import mean_edge
from tools.noise_models import waves
from tools.training.models import Model, between

Library = dict[str, list[Model]]

# How often each kind of noise is drawn, and on which samplings.
_ANY = ("even", "even", "even", "even", "decimated", "depth")
_MESH_NOISE = {
    "clean": (0.15, ("even", "decimated", "coarse", "irregular") * 2 + ("depth",)),
    "white": (0.42, (*_ANY, "irregular", "irregular", "irregular", "coarse")),
    "impulses": (0.06, (*_ANY, "irregular")),
    "spikes": (0.035, _ANY),
    "regional": (0.045, (*_ANY, "irregular")),
    "blotches": (0.05, ("even", "depth")),
    "depth": (0.16, ("depth",)),
    "voxels": (0.08, ("voxels",)),
}
_GRID_NOISE = {"clean": (0.75, ("grid",)), "white": (0.15, ("grid",)), "spikes": (0.1, ("grid",))}
_SMOOTH_NOISE = {"white": (0.6, ("smooth",)), "voxels": (0.4, ("smooth voxels",))}
GRAIN = 0.02  # Edges. Scans that pass for clean are this rough.
# The second course on meshes. The first of these keeps the earlier lessons fresh.
_WIDE_SHARES = {
    "first": 0.13,
    "grid": 0.02,
    "irregular": 0.05,
    "ripple": 0.09,
    "smooth": 0.055,
    "faint": 0.12,
    "relief": 0.095,
    "stepped": 0.03,
    "modelled": 0.16,
    "voxels": 0.015,
    "rugged": 0.085,
    "pattern": 0.025,
    "part": 0.075,
    "drawn": 0.05,
}
_WIDE_NOISE = {
    "blotches": {"blotches": (1, ("even", "depth"))},
    "first": _MESH_NOISE,
    "grid": _GRID_NOISE,
    "irregular": {"white": (0.9, ("irregular",) * 4 + ("coarse",)), "clean": (0.1, ("irregular",))},
    "ripple": {"depth": (1, ("depth",))},
    "voxels": {"voxels": (1, ("voxels",))},
    "part": {"regional": (1, (*_ANY, "smooth", "curved", "irregular", "modelled", "rugged"))},
    "rugged": {
        "white": (0.65, ("rugged", "rugged", "rugged", "curved")),
        "clean": (0.27, ("rugged",)),
        "impulses": (0.08, ("rugged",)),
    },
    "modelled": {
        "white": (0.72, ("modelled",)),
        "clean": (0.13, ("modelled", "coarse")),
        "spikes": (0.11, ("modelled", "irregular", "decimated", "coarse")),
        "impulses": (0.04, ("modelled", "coarse")),
    },
}
_INSIDE_OUT = 0.25  # How often the faces are wound the other way.
_GIVEN_SHARE = 0.12  # How often the user names the level.


class Example(NamedTuple):
    """In units of the mean spacing. `normals` and `spoiled` belong to the faces, or the points."""

    noisy: Array
    clean: Array
    faces: Array
    normals: Array
    spoiled: Array
    scanner: bool
    given: float


def draw(random: Generator, library: Library, table: dict) -> tuple[str, Model]:
    noise = random.choice(list(table), p=[share for share, _ in table.values()])
    choices = library[random.choice(table[noise][1])]
    return str(noise), choices[random.integers(len(choices))]


def around(random: Generator, places: Array, count: int) -> Array:
    distance = lengths(places - places[random.integers(len(places))])
    return np.flatnonzero(distance <= np.quantile(distance, min(count / len(places), 1)))


def patch(random: Generator, choices: list[Model], count: int) -> tuple[Array, Array]:
    """About `count` faces of one of the models, with the first vertex at the origin."""
    model = choices[random.integers(len(choices))]
    chosen = around(random, model.points[model.faces[:, 0]], count)
    points, faces = noise_models.compact(model.points, model.faces[chosen])
    return points - points[0], faces


def vertex_normals(points: Array, faces: Array) -> Array:
    areas = np.repeat(area_vectors(points, faces), 3, axis=0)
    return unit(sum_by(faces.ravel(), areas, len(points)))


def spoil(
    random: Generator, kind: str, clean: Array, normals: Array, level: float, any_way: float
) -> tuple[Array, Array, bool]:
    """The noisy points, which of them count as noisy, and whether a user would choose Scanner."""
    along: Array | None = normals
    if random.random() < any_way:
        along = None if random.random() < 0.7 else unit(random.normal(size=clean.shape))
    spoiled, scanner = np.ones(len(clean), bool), random.random() < 0.06
    if kind in ("clean", "voxels"):
        return clean, spoiled & (kind == "voxels"), scanner
    if kind == "white":
        return noise_models.white(random, clean, level, along), spoiled, scanner
    if kind == "regional":
        where = waves(random, clean, between(random, 30, 150))
        spoiled = where > np.quantile(where, random.uniform(0.2, 0.7))
        return noise_models.white(random, clean, level * spoiled, along), spoiled, scanner
    if kind in ("impulses", "spikes"):
        size, share = between(random, 0.15, 1), between(random, 0.05, 0.6)
        if kind == "spikes":
            size, share = between(random, 1, 4), between(random, 0.002, 0.04)
        noisy = noise_models.impulses(random, clean, size, along, share)
        if random.random() < 0.3:
            return noise_models.white(random, noisy, level / 3 + 0.04, along), spoiled, scanner
        return noisy, (noisy != clean).any(axis=1) | (kind == "impulses"), scanner
    if kind == "blotches":
        length = between(random, 3, 10)
        heights = waves(random, clean, length) + waves(random, clean, 2 * length) * random.random()
        noisy = clean + (between(random, 0.01, 0.06) * length * heights)[:, None] * normals
        return noise_models.white(random, noisy, level * random.random() / 4, along), spoiled, True
    return _depth_noise(random, clean)


def _depth_noise(random: Generator, clean: Array) -> tuple[Array, Array, bool]:
    """Ripple over several octaves, and steps. It is plainly noise, with Scanner or without."""
    noisy, spoiled = clean.copy(), np.ones(len(clean), bool)
    if random.random() < 0.15:
        return (
            noise_models.quantised(noisy, between(random, 0.25, 3)),
            spoiled,
            random.random() < 0.4,
        )
    level = random.choice([between(random, 0.06, 0.6), random.uniform(0.3, 1.3)])
    widths, falloff = (
        between(random, 0.4, 1.4) * random.uniform(0.7, 1.4, 2),
        random.uniform(0, 0.9),
    )
    shares = unit(np.array([random.uniform(0, 0.6), 1, falloff, falloff**2]))
    for factor, share in zip((0, 1, 2, 4), shares, strict=True):
        noisy[:, 2] += share * level * noise_models.ripple(random, clean[:, :2], factor * widths)
    step = level * random.choice([1e-3, between(random, 0.5, 4)], p=[0.35, 0.65])
    return noise_models.quantised(noisy, min(step, 3)), spoiled, random.random() < 0.3


def told_level(random: Generator, kind: str, moved: Array, scanner: bool) -> tuple[bool, float]:
    """Some users name the level, roughly. For blotches, they do so in place of choosing Scanner."""
    if kind in ("clean", "voxels") or random.random() > (
        0.4 if kind == "blotches" else _GIVEN_SHARE
    ):
        return scanner, 0.0
    return scanner and kind != "blotches", float(moved.std() * between(random, 0.8, 1.3))


def pattern(random: Generator, points: Array) -> Array:
    """The heights of ribs, a weave or a knurl that repeat every few edges."""
    length, count = between(random, 5, 9), random.integers(1, 4)
    ribs = np.array([waves(random, points, length, 1) for _ in range(count)]) / np.sqrt(2)
    if random.random() < 0.4:
        ribs = np.arcsin(ribs.clip(-1, 1)) * 0.8
    return ribs.sum(axis=0) * between(random, 0.025, 0.1) * length / np.sqrt(count)


def _faint_example(random: Generator, library: Library, count: int) -> Example:
    """The hardest lesson: faint noise, or none, on a surface with detail down to its edges."""
    choices = library[random.choice(["even", "even", "decimated", "decimated", "coarse"])]
    clean, faces = patch(random, choices, count)
    clean /= mean_edge(clean, faces)
    normals, growth = vertex_normals(clean, faces), random.uniform(2, 3.2)
    relief = sum(growth**k * waves(random, clean, 3 * 2**k) for k in range(3))
    relief *= between(random, 0.004, 0.04) * np.exp(waves(random, clean, 16) / 2)
    clean = noise_models.white(
        random, clean + relief[:, None] * normals, random.uniform(0, 1.4 * GRAIN), normals
    )
    level = between(random, 0.045, random.choice([0.1, 0.3])) * (random.random() < 0.7)
    along = vertex_normals(clean, faces) if random.random() < 0.75 else None
    noisy, spoiled = noise_models.white(random, clean, level, along), np.full(len(faces), level > 0)
    return Example(noisy, clean, faces, unit(area_vectors(clean, faces)), spoiled, False, 0.0)


def _drawn_example(random: Generator, library: Library, count: int) -> Example:
    """A shape that is twisted, or drawn out until all of its faces are slivers."""
    kind = random.choice(["grid", "grid", "modelled", "curved", "even", "even"])
    clean, faces = patch(random, library[kind], count)
    clean = np.roll(clean - clean.mean(axis=0), random.integers(3), axis=1)
    clean /= mean_edge(clean, faces)
    if twisted := random.random() < 0.35:
        rate = between(random, 0.3, 2) / lengths(clean[:, :2]).max()
        turned = (clean[:, 0] + 1j * clean[:, 1]) * np.exp(1j * rate * clean[:, 2])
        clean[:, 0], clean[:, 1] = turned.real, turned.imag
    clean[:, 2] *= between(random, 0.7, 2.5) if twisted else between(random, 2, 14)
    clean /= mean_edge(clean, faces)
    level = between(random, 0.03, 0.35) * (random.random() < 0.9)
    along = vertex_normals(clean, faces) if random.random() < 0.7 else None
    noisy, spoiled = noise_models.white(random, clean, level, along), np.full(len(faces), level > 0)
    return Example(noisy, clean, faces, unit(area_vectors(clean, faces)), spoiled, False, 0.0)


def wide_example(random: Generator, library: Library, count: int) -> Example:
    """The ends of the range: no detail at all, and soft detail that is nearly as fine as noise."""
    lesson = random.choice(list(_WIDE_SHARES), p=list(_WIDE_SHARES.values()))
    if lesson in _WIDE_NOISE:
        return mesh_example(random, library, count, _WIDE_NOISE[lesson])
    if lesson == "faint":
        return _faint_example(random, library, count)
    if lesson == "drawn":
        return _drawn_example(random, library, count)
    if lesson == "smooth":
        return mesh_example(random, library, count * 3 // 2, _SMOOTH_NOISE)
    stepped = lesson == "stepped"
    choices = library["depth" if stepped else random.choice(["smooth", "smooth", "even"])]
    clean, faces = patch(random, choices, count)
    clean /= 1 if stepped else mean_edge(clean, faces)
    finest, growth = random.uniform(3, 5.5), random.uniform(2, 3.2)
    relief = sum(growth**k * waves(random, clean, finest * 2**k) for k in range(3))
    relief *= between(random, 0.004, 0.022) * finest * np.exp(waves(random, clean, 20) / 3)
    if lesson == "pattern":
        relief = pattern(random, clean)
    if stepped:
        clean[:, 2] += relief * random.random()
        noisy = noise_models.quantised(clean, between(random, 0.3, 2))
    else:
        clean += relief[:, None] * vertex_normals(clean, faces)
        along = vertex_normals(clean, faces) if random.random() < 0.75 else None
        noisy = noise_models.white(random, clean, between(random, 0.05, 0.6), along)
    truth = unit(area_vectors(clean, faces))
    return Example(noisy, clean, faces, truth, np.ones(len(faces), bool), False, 0.0)


def closing_example(random: Generator, library: Library, count: int, shares: dict) -> Example:
    """The same, with more of the lessons that are soonest forgotten."""
    lesson = random.choice(list(shares), p=list(shares.values()))
    if lesson in _WIDE_NOISE:
        return mesh_example(random, library, count, _WIDE_NOISE[lesson])
    return (_faint_example if lesson == "faint" else wide_example)(random, library, count)


def weathered(random: Generator, clean: Array, normals: Array) -> Array:
    """With relief of any spectrum, in patches, as a scan of stone or skin has it."""
    finest, slope = between(random, 3, 12), between(random, 0.005, 0.04)
    for length in finest * 2.0 ** np.arange(3):
        relief = waves(random, clean, length)
        if random.random() < 0.3:
            relief = np.hypot(waves(random, clean, 2 * length), 0.3) * random.choice([-2, 2])
        patches = waves(random, clean, between(random, 15, 60)) * random.uniform(0, 1.3)
        relief *= slope * length * between(random, 0.5, 1.5) * (1 + np.tanh(patches))
        clean = clean + relief[:, None] * normals
    return clean


def mesh_example(
    random: Generator, library: Library, count: int, table: dict = _MESH_NOISE
) -> Example:
    """About `count` faces."""
    kind, model = draw(random, library, table)
    count = count * 3 // 2 if kind in ("depth", "voxels", "blotches") else count  # These are broad.
    chosen = around(random, model.points[model.faces[:, 0]], count)
    clean, faces = noise_models.compact(model.points, model.faces[chosen])
    clean = clean - clean[0]
    if kind not in ("depth", "voxels") and random.random() < 0.4:
        clean += np.outer(clean @ (axis := unit(random.normal(size=3))), axis) * random.random()
    clean /= 1 if kind == "depth" else mean_edge(clean, faces)
    normals = vertex_normals(clean, faces)
    irregular = model.kind in ("coarse", "irregular", "modelled")
    if kind not in ("depth", "voxels") and not irregular and random.random() < 0.3:
        clean = noise_models.white(random, clean, random.uniform(0, GRAIN), normals)
    level = random.choice([between(random, 0.04, 0.4), random.uniform(0.1, 0.8)])
    if irregular:  # Most of its faces are far narrower than the mean edge.
        level = between(random, 0.035 if model.kind == "modelled" else 0.02, 0.4)
    noisy, spoiled, scanner = spoil(random, kind, clean, normals, level, any_way=0.35)
    truth = model.normals[chosen] if kind == "voxels" else unit(area_vectors(clean, faces))
    told = told_level(random, kind, dots(noisy - clean, normals), scanner)
    if random.random() < _INSIDE_OUT:
        faces, truth = faces[:, ::-1], -truth
    return Example(noisy, clean, faces, truth, spoiled[faces].any(axis=1), *told)
