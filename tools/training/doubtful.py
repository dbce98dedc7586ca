"""The classifiers' examples: meshes and clouds with any noise or none, most of them doubtful.

To mend a wrong verdict, add its kind of surface or noise here, and train the classifiers again.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from detail_layers.core.arrays import Array, dots, lengths, mean_by, smoothstep, unit
from detail_layers.core.geometry.triangles import area_vectors, next_sides, shared_sides
from tools import noise_models, shapes
from tools.measures import mean_edge
from tools.noise_models import waves
from tools.training import examples
from tools.training.cloud_examples import spacing
from tools.training.examples import Library, vertex_normals
from tools.training.models import Mesh, between, decimated

# How often each kind of surface, and of noise, is drawn.
_SCANNED = {"even": 4, "decimated": 2, "contoured": 2, "smooth": 1, "depth": 1, "slab": 2}
_MESHES = _SCANNED | {
    "irregular": 3,
    "modelled": 2,
    "coarse": 2,
    "rugged": 4,
    "sparing": 3,
    "curved": 1,
    "grid": 1,
    "asset": 1,
}
_MESH_NOISE = {"none": 26, "faint": 21, "deep": 17, "impulses": 12, "spikes": 12, "part": 12}
_POINTED = ("sparing", "asset", "coarse")  # Their own tips look like spikes, so they get none.
# Detail that is finer than the faces of a decimated scan is left as grain, of up to so many edges.
_DECIMATED, _ALIASED = ("decimated", "rugged", "sparing"), 0.035
_MESH_SOURCES = {
    "any": 54,
    "asset": 16,
    "few faces": 10,
    "by hand": 8,
    "knurl": 3,
    "grainy scan": 14,
    "depth steps": 5,
    "voxels": 4,
}
_CLOUDS = {"cloud": 5, "walls": 3, "samples": 4, "vertices": 5, "asset": 1}
_CLOUD_NOISE = {"none": 27, "faint": 20, "deep": 32, "very deep": 9, "part": 8, "very deep part": 4}
_CLOUD_SOURCES = {"any": 64, "lidar": 20, "depth steps": 10, "trees": 6}
_CALM = 0.75  # Of the usual grain. A tenth of a clean scan has no more.
_ROUGHEST = 0.055  # Edges. Nor has any part of it more than this.
_GIVEN_SHARE = 0.05  # How often the user names the level.


class Doubtful(NamedTuple):
    """A mesh or a cloud, in spacings, with the true `normals` of its faces or else of its points.

    `level` is the noise's at each vertex. `stepped` says that it comes from rounding, and `given`
    is the level that the user named, or 0. Voxels have no true places: `clean` is then `noisy`.
    """

    noisy: Array
    clean: Array
    faces: Array
    normals: Array
    level: Array
    stepped: bool = False
    given: float = 0.0


def doubtful_mesh(random: Generator, library: Library) -> Doubtful:
    source, count = _pick(random, _MESH_SOURCES), int(between(random, 600, 4500))
    if source == "depth steps":
        return _depth_steps(random, library, count)
    if source == "voxels":
        kinds = {"voxels": (1, ("voxels", "voxels", "smooth voxels"))}
        one = examples.mesh_example(random, library, count * 2 // 3, kinds)
        return Doubtful(one.noisy, one.noisy, one.faces, one.normals, np.ones(len(one.noisy)), True)
    if source == "any":
        kind = _pick(random, _MESHES)
        clean, faces = _surface(random, library, kind, count)
        noise = _pick(random, _MESH_NOISE)
        if kind in _POINTED and noise in ("spikes", "impulses"):
            noise = "none"
        if kind in _DECIMATED and random.random() < 0.5:
            grain = random.uniform(0, _ALIASED) * (1 + np.tanh(waves(random, clean, 30)) / 2)
            clean = noise_models.white(random, clean, grain, vertex_normals(clean, faces))
    else:
        makers = {
            "asset": _asset,
            "few faces": _few_faces,
            "by hand": _by_hand,
            "knurl": _knurl,
            "grainy scan": _grainy_scan,
        }
        (clean, faces), noise = makers[source](random, library), "none"
    level, normals = _level(random, clean, noise), vertex_normals(clean, faces)
    if level.all() and random.random() < 0.2:
        clean = clean + normals * _relief(random, clean, level.mean())[:, None]
    noisy = noise_models.white(random, clean, level, normals if random.random() < 0.75 else None)
    if noise == "deep" and len(faces) > 1000 and random.random() < 0.15:
        noisy, (clean, faces) = _mirrored(noisy, faces)[0], _mirrored(clean, faces)
        level = np.tile(level, 2)
    if random.random() < 0.12:  # A file with few digits.
        step = between(random, 1e-4, 0.01)
        noisy, clean = (np.round(points / step) * step for points in (noisy, clean))
    truth = unit(area_vectors(clean, faces))
    return Doubtful(noisy, clean, faces, truth, level, given=_given(random, level))


def doubtful_cloud(random: Generator, library: Library) -> Doubtful:
    source, count = _pick(random, _CLOUD_SOURCES), int(between(random, 600, 2600))
    if source == "lidar":
        return _lidar(random, count)
    if source == "trees":
        return _trees(random, count)
    if source == "depth steps":
        one = _depth_steps(random, library, 2 * count)
        seen = random.random(len(one.clean)) > random.choice([0, random.uniform(0, 0.4)])
        noisy, clean, normals = one.noisy, one.clean, vertex_normals(one.clean, one.faces)
        return Doubtful(
            noisy[seen],
            clean[seen],
            shapes.NO_FACES,
            normals[seen],
            one.level[seen],
            one.stepped,
            one.given,
        )
    noise = _pick(random, _CLOUD_NOISE)
    if "very deep" in noise:  # It takes more points to see.
        count = random.integers(2000, 4000)
    clean, normals = _samples(random, library, _pick(random, _CLOUDS), count)
    clean = (clean - clean.mean(axis=0)) / spacing(clean)
    level = 1.5 * _level(random, clean, noise)
    if level.all() and random.random() < 0.25:
        size = max(1, level.mean() / 0.4)
        clean = clean + normals * size * _relief(random, clean / size, level.mean() / size)[:, None]
    noisy = noise_models.white(random, clean, level, normals if random.random() < 0.3 else None)
    return Doubtful(noisy, clean, shapes.NO_FACES, normals, level, given=_given(random, level))


def _pick(random: Generator, shares: dict[str, int]) -> str:
    return str(random.choice(list(shares), p=np.array([*shares.values()]) / sum(shares.values())))


def _given(random: Generator, level: Array) -> float:
    if not level.all() or random.random() > _GIVEN_SHARE:
        return 0.0
    return float(level.mean()) * between(random, 0.7, 2)


def _level(random: Generator, points: Array, kind: str) -> Array:
    """The level of this kind of noise at each point."""
    level = np.zeros(len(points))
    if kind == "faint":
        level += between(random, 0.04, random.choice([0.07, 0.2]))
    elif kind == "deep":
        level += between(random, 0.15, 0.8)
    elif kind == "very deep":
        level += between(random, 0.7, 2.5)
    elif kind == "impulses":
        level[random.random(len(points)) < between(random, 0.04, 0.6)] = between(random, 0.2, 1)
    elif kind == "spikes":
        level[random.random(len(points)) < between(random, 0.001, 0.04)] = between(random, 1, 4)
    elif kind == "part":
        where = waves(random, points, between(random, 50, 150))
        level[where > np.quantile(where, random.uniform(0.2, 0.97))] = between(random, 0.08, 0.7)
    elif kind == "very deep part":
        where = points @ random.normal(size=3)
        level += between(random, 0.7, 2) * smoothstep(where - np.median(where), -5, 5) + 0.03
    return level


def _relief(random: Generator, points: Array, level: float) -> Array:
    """Heights of strokes or a pattern that stand clear of noise of this level."""
    height = min(level * between(random, 3, 20), 2.5) * random.choice([-1, 1])
    if random.random() < 0.6:
        return height * noise_models.engraving(random, points, between(random, 2, 7))
    return height / 3 * waves(random, points, between(random, 5, 18), random.choice([1, 2, 24]))


def _asset(random: Generator, library: Library) -> Mesh:
    """A whole one, since its symmetry tells."""
    model = library["asset"][random.integers(len(library["asset"]))]
    points = model.points * (random.uniform(0.5, 1.5, 3) if random.random() < 0.5 else 1)
    if random.random() < 0.5:
        points = points @ shapes.rotation(random.integers(1000))
    faces = model.faces
    if len(faces) > 5000:
        faces = faces[examples.around(random, points[faces[:, 0]], 4000)]
    points, faces = noise_models.compact(points, faces)
    return (points - points.mean(axis=0)) / mean_edge(points, faces), faces


def _few_faces(random: Generator, library: Library) -> Mesh:
    """A whole model, drawn out and decimated until each vertex is a corner."""
    choices = library[random.choice(["rugged", "coarse", "sparing", "asset", "modelled", "curved"])]
    model = choices[random.integers(len(choices))]
    points = model.points * np.exp(random.normal(0, random.choice([0, 0.7]), 3))
    points, faces = decimated((points, model.faces), between(random, 33, 400))
    return (points - points.mean(axis=0)) / mean_edge(points, faces), faces


def _by_hand(random: Generator, library: Library) -> Mesh:
    """Vertices that an artist has placed are as uneven as faint noise, but in symmetry."""
    kind = random.choice(["rugged", "sparing", "coarse", "decimated", "curved", "asset", "asset"])
    points, faces = _surface(random, library, kind, int(between(random, 200, 2200)))
    sizes = mean_by(
        faces.ravel(),
        lengths(points[faces] - points[faces[:, [1, 2, 0]]]).reshape(-1, 1),
        len(points),
    )
    points = noise_models.white(random, points, between(random, 0.005, 0.09) * sizes, None)
    points, faces = _mirrored(points, faces)
    if random.random() < 0.5:  # The quads of the two halves need not be split alike.
        faces = _with_turned_diagonals(random, points, faces)
    return points, faces


def _mirrored(points: Array, faces: Array) -> Mesh:
    return np.vstack([points, points * [-1, 1, 1]]), np.vstack(
        [faces, faces[:, ::-1] + len(points)]
    )


def _with_turned_diagonals(random: Generator, points: Array, faces: Array) -> Array:
    """Of the pairs of faces that share their longest side, half are split the other way."""
    sides = shared_sides(faces.astype(np.int32))
    longest = lengths(points[faces] - points[faces[:, [1, 2, 0]]]).argmax(axis=1)
    chosen = (longest[sides // 3] == sides % 3).all(axis=1) & (random.random(len(sides)) < 0.5)
    one, other = sides[chosen].T
    start, end = faces.take(one), faces.take(other)
    left, right = (faces.take(next_sides(next_sides(side))) for side in (one, other))
    faces = faces.copy()
    faces[one // 3] = np.stack([left, start, right], axis=1)
    faces[other // 3] = np.stack([right, end, left], axis=1)
    return faces


def _grainy_scan(random: Generator, library: Library) -> Mesh:
    """A finished scan, whose finest detail is grain in some places and absent in others."""
    kind = random.choice(["even", "even", "contoured", "contoured", "decimated", "rugged"])
    points, faces = _surface(random, library, kind, int(between(random, 1200, 4500)))
    patches = waves(random, points, between(random, 12, 60)) * random.uniform(0.5, 1.1)
    level = np.minimum(random.uniform(0.01, 0.03) * np.exp(patches), _ROUGHEST)
    return noise_models.white(random, points, level, vertex_normals(points, faces)), faces


def _knurl(random: Generator, library: Library) -> Mesh:
    """Ribs, a weave or a knurl with no noise, as a displacement makes them on an even mesh."""
    if random.random() < 0.6:
        points, faces = shapes.plane(random.integers(20, 45))
    else:
        points, faces = examples.patch(random, library["smooth"], int(between(random, 800, 4000)))
    points /= mean_edge(points, faces)
    heights = examples.pattern(random, points * between(random, 0.8, 1.7)) * between(
        random, 0.3, 1.2
    )
    return points + heights[:, None] * vertex_normals(points, faces), faces


def _surface(random: Generator, library: Library, kind: str, count: int) -> Mesh:
    """About `count` faces without noise, and with a mean edge of 1."""
    if kind == "slab":
        points, faces = shapes.plane(int(np.sqrt(count / 2)))
        points[:, 2] = waves(random, points, 80) * random.choice([0, between(random, 0.05, 5)])
    else:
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
        elif detail < 0.24:
            points += _relief(random, points, 0.06)[:, None] * normals
        elif detail < 0.7:
            points = examples.weathered(random, points, normals)
        if random.random() < 0.7:
            points = _with_grain(random, points, normals)
    if random.random() < 0.2:
        points = _graded(random, points)
    return points / mean_edge(points, faces), faces


def _with_grain(random: Generator, points: Array, normals: Array) -> Array:
    """What a scan that passes for clean has: rough in places, but with calm parts."""
    patches = 1 + np.tanh(waves(random, points, between(random, 10, 70)) * random.uniform(0, 1.5))
    level = random.uniform(0, 1.1) * examples.GRAIN * patches
    level *= min(1, _CALM * examples.GRAIN / np.quantile(level + 1e-9, 0.1))
    if random.random() < 0.5:  # Scanning software has smoothed it.
        smooth = waves(random, points, between(random, 2.5, 5), 48) * random.uniform(0, 2)
        points = points + (smooth * level)[:, None] * normals
        level *= random.random()
    return noise_models.white(random, points, level, normals)


def _graded(random: Generator, points: Array) -> Array:
    """The same shape in the small, with its faces far larger at one end: mirrored in a ball."""
    points = points - points.mean(axis=0)
    points += unit(random.normal(size=3)) * lengths(points).max() * between(random, 1.3, 4)
    return -points / dots(points, points)[:, None]


def _depth_steps(random: Generator, library: Library, count: int) -> Doubtful:
    """A depth frame or a height map with rounded heights. Some have relief, or grain as well."""
    if random.random() < 0.6:
        clean, faces = examples.patch(random, library["depth"], count)
        step = between(random, 0.25, 3)
    else:
        (clean, faces), step = shapes.plane(int(np.sqrt(count / 2))), between(random, 0.1, 2.5)
        clean[:, 2] = clean[:, :2] @ random.normal(0, between(random, 0.08, 0.5) * step, 2)
        clean[:, 2] += waves(random, clean, 60) * step * random.choice([0, random.uniform(0, 3)])
    level = step / np.sqrt(12)
    if step < 1 and random.random() < 0.5:
        clean[:, 2] += _relief(random, clean, 2 * level)
    grain = step * between(random, 0.05, 1.5) * (random.random() < 0.35) * min(1, 0.5 / step)
    noisy = noise_models.white(random, clean, grain, np.array([0, 0, 1]))
    levels, truth = np.full(len(clean), np.hypot(level, grain)), unit(area_vectors(clean, faces))
    noisy = noise_models.quantised(noisy, step)
    return Doubtful(noisy, clean, faces, truth, levels, grain < level, _given(random, levels))


def _samples(random: Generator, library: Library, kind: str, count: int) -> tuple[Array, Array]:
    """About `count` points without noise, and their normals."""
    if kind in ("cloud", "walls"):
        model = library[kind][random.integers(len(library[kind]))]
        chosen = examples.around(random, model.points, count)
        return model.points[chosen], model.normals[chosen]
    if kind == "vertices":
        points, faces = _surface(
            random, library, _pick(random, _SCANNED | {"rugged": 3}), 2 * count
        )
        return points, vertex_normals(points, faces)
    if kind == "asset":
        points, faces = _asset(random, library)
    else:
        shape = random.choice(["rugged", "rugged", "sparing", "even", "decimated"])
        points, faces = examples.patch(random, library[shape], int(count * between(random, 0.5, 5)))
    centres = points[faces].mean(axis=1)
    size = lengths(centres - centres.mean(axis=0)).max()
    density = np.exp(waves(random, centres, 5 * size) * random.uniform(0, 1.2))
    return noise_models.samples(random, points, faces, count, density)


def _lidar(random: Generator, count: int) -> Doubtful:
    """A window of a scan in lines, whose spacing grows with the range while its noise does not."""
    step, apart = np.radians(between(random, 0.1, 1.2)), random.choice([1, between(random, 0.4, 8)])
    columns = int(np.sqrt(count * apart))
    turns = random.uniform(0, 2 * np.pi) + step * np.arange(columns)
    lines = np.arange(count // columns) - count / columns / 2
    tilts = (np.radians(random.uniform(-35, 10)) + step * apart * lines).clip(-1.5, 1.5)
    clean, normals = noise_models.lidar_scan(random, turns, np.unique(tilts))
    if len(clean) < count / 3:
        return _lidar(random, count)
    level = np.full(len(clean), between(random, 0.0005, 0.03) * (random.random() < 0.9))
    noisy = noise_models.white(random, clean, level, unit(clean) if random.random() < 0.7 else None)
    middle, size = clean.mean(axis=0), spacing(clean)
    noisy, clean = (noisy - middle) / size, (clean - middle) / size
    return Doubtful(noisy, clean, shapes.NO_FACES, normals, level / size)


def _trees(random: Generator, count: int) -> Doubtful:
    """Ground with noise or none, and foliage, which fills a volume and is no noise."""
    ground = shapes.plane(side := int(np.sqrt(count * random.uniform(0.3, 0.8))))[0]
    ground[:, :2] += random.normal(0, between(random, 0.05, 2), (len(ground), 2))
    ground[:, 2] = waves(random, ground, 60) * random.random()
    crowns, left = [], count - len(ground)
    for share in random.dirichlet(np.ones(random.integers(1, 6))):
        crowns.append(noise_models.crown(random, int(left * share) + 5, between(random, 0.03, 0.5)))
        height = np.ptp(crowns[-1][:, 2]) * random.uniform(0.1, 0.8)
        crowns[-1] += [*random.uniform(0, side, 2), height]
    clean = np.vstack([ground, *crowns])
    normals, level = unit(random.normal(size=clean.shape)), np.zeros(len(clean))
    normals[: len(ground)] = 0, 0, 1
    level[: len(ground)] = random.choice([0, between(random, 0.01, 0.2)])
    noisy = noise_models.white(random, clean, level, None)
    return Doubtful(noisy, clean, shapes.NO_FACES, normals, level)
