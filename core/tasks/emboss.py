"""The job that turns maps into a denser mesh with layers.

It has the mesh's `positions` in scene units, its `triangles`, the `(t, 3, 3)` `normals` of their
corners, the matrix that takes normals `to_scene`, a `spacing` that is 0 for automatic, and the
arrays of its textures. The result's `arrays` are the new mesh: `positions` without the layers,
`triangles`, `parents` and `weights` as in a `Bisection`, and the mask of `hard` sides.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..arrays import Array, cross, dots, lengths, unit
from ..emboss import layers
from ..emboss.bisection import Bisection
from ..emboss.height_map import HeightMap
from ..emboss.normal_map import NormalMap
from ..emboss.refinement import refine
from ..emboss.relief_map import ReliefMap, random_points
from ..emboss.sampling import at_centres
from ..emboss.shading import shape_of
from ..emboss.texture import Texture, from_arrays
from ..emboss.upright import is_upside_down
from ..errors import DetailLayersError
from ..gains import bands
from ..geometry.edges import twins
from ..geometry.surface import Surface
from ..geometry.triangles import area_vectors, next_sides
from ..progress import Reporter
from .job import Job, Result
from .memory import require_memory

MOST_FACES = 2_000_000  # Unless a spacing is given.
_COARSEST_SPACING = 1 / 256  # Of the size. The texels of a small map would show as facets.
_FACES_PER_SQUARE = 5  # Of the finest spacing. Bisection leaves between 4 and 8.
_HARD = 0.02  # Radians between the normals on the two sides of an edge.
_SAME_RELIEF = 0.4  # The correlation of slopes from which on two maps show one relief.


def run(job: Job, reporter: Reporter) -> Result:
    surface, triangles, kept = _welded(job, reporter)
    # Lengths are in the first mesh's spacings from here on.
    corners, size = surface.points[triangles], float(np.ptp(surface.points, axis=0).max())
    normals = _corner_normals(job, surface.points, triangles)
    textures = [_upright(each, normals, reporter) for each in from_arrays(job.arrays)]
    maps = _relief_maps(textures, surface, corners, normals, job.arrays["to_scene"], reporter)
    mesh = Bisection(surface.points, triangles, kept)
    _subdivide(job, mesh, normals, maps, size, surface.spacing, reporter)
    spacing = float(np.median(mesh.longest_sides(np.arange(len(mesh.parents))))) / 2**0.5
    mesh.finish()

    sides = lengths(corners - corners[:, [1, 2, 0]]).max(axis=1)
    form, relief, graph = shape_of(mesh, normals, sides, maps, size, reporter.part(0.25, 0.5))
    sizes = layers.layer_sizes(size, spacing)
    reporter.stage("Checking for folds", 0.5)
    shift = layers.untangled(mesh.points, mesh.triangles, form + relief, sizes[1], reporter)
    stack = layers.split(graph, shift - form, sizes, reporter.part(0.6, 0.75))
    del form, relief, graph
    reporter.stage("Checking for folds", 0.75)
    stack = layers.make_safe(mesh.points + shift, mesh.triangles, stack, sizes, reporter)

    first = job.arrays["triangles"][kept[0], 0]
    origin = job.arrays["positions"][first] - surface.points[surface.index[first]] * surface.spacing
    arrays = {
        "positions": origin + (mesh.points + shift - stack.sum(axis=0)) * surface.spacing,
        "triangles": mesh.triangles,
        "parents": mesh.parents,
        "weights": mesh.weights,
        "hard": mesh.sides_on(_hard_sides(triangles, normals, len(surface.points))),
    }
    stack *= np.float32(surface.spacing)
    sizes = sizes * surface.spacing
    return Result(stack, sizes.tolist(), bands(len(sizes), anchored=True), arrays=arrays)


def _welded(job: Job, reporter: Reporter) -> tuple[Surface, Array, Array]:
    """The mesh with its seams closed, its triangles there, and those that are still triangles."""
    triangles = job.arrays["triangles"]
    if not np.isfinite(job.arrays["positions"][triangles]).all():
        raise DetailLayersError("Some vertices are not finite. Delete them, and try again.")
    surface = layers.welded_surface(job.arrays["positions"], triangles, reporter)
    welded = surface.index[triangles]
    return surface, welded, np.flatnonzero((welded != welded[:, [1, 2, 0]]).all(axis=1))


def _corner_normals(job: Job, points: Array, triangles: Array) -> Array:
    """Unit normals. One that is missing, or turned away from its face, becomes the face's."""
    normals = np.nan_to_num(job.arrays["normals"], posinf=0, neginf=0)
    normals = unit(np.einsum("tci,ij->tcj", normals, job.arrays["to_scene"]))
    faces = unit(area_vectors(points, triangles))[:, None]
    return np.where(dots(normals, faces)[..., None] > 0, normals, faces).astype(np.float32)


def _upright(found: Texture, normals: Array, reporter: Reporter) -> Texture:
    if not is_upside_down(found, normals[found.triangles]):
        return found
    if found.is_shown:
        reporter.warn(
            f'"{found.name}" seems to lie upside down on the UVs, and was embossed as the material '
            "shows it. If that is wrong, mirror the UVs in y and emboss again."
        )
        return found
    reporter.warn(f'"{found.name}" fits the mesh only upside down, so it was turned over.')
    return found._replace(uvs=found.uvs * (1, -1) + (0, 1), turn=found.turn * [[1], [-1]])


def _relief_maps(
    textures: Sequence[Texture],
    surface: Surface,
    corners: Array,
    shading: Array,
    to_scene: Array,
    reporter: Reporter,
) -> list[ReliefMap]:
    size = float(np.ptp(surface.points, axis=0).max())
    normals = [
        NormalMap(one, corners, to_scene, reporter) for one in textures if one.kind == "normal"
    ]
    heights = [
        HeightMap(one._replace(scale=one.scale / surface.spacing), corners, size, reporter)
        for one in textures
        if one.kind != "normal"
    ]
    for pair in itertools.product(heights, normals):
        _leave_if_repeated(*pair, corners, shading, reporter)
    return [*normals, *heights]


def _leave_if_repeated(
    heights: ReliefMap, normals: ReliefMap, corners: Array, shading: Array, reporter: Reporter
) -> None:
    """Maps add up, but sets of textures often hold the same relief in both."""
    both = heights.covers() & normals.covers()
    if not both.any():
        return
    faces = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    parents, weights = random_points(lengths(faces) * both)
    weights = np.repeat(weights[:, None].astype(np.float32), 3, axis=1)
    one, other = (each.means(parents, weights)[:, :3].ravel() for each in (heights, normals))
    # Baked heights count from the flat faces, and normals from the smooth shading.
    rounding = (unit(at_centres(shading, parents, weights)) - unit(faces[parents])).ravel()
    rounding /= np.sqrt(dots(rounding, rounding)) + 1e-3
    one, other = (unit(own - dots(own, rounding) * rounding) for own in (one, other))
    if dots(one, other) > _SAME_RELIEF:
        heights.leave(both)
        reporter.warn(
            f'"{heights.name}" shows the same relief as "{normals.name}", so it was left out.'
        )


def _subdivide(
    job: Job,
    mesh: Bisection,
    normals: Array,
    maps: Sequence[ReliefMap],
    size: float,
    length_unit: float,
    reporter: Reporter,
) -> None:
    spacing = float(job.arrays["spacing"]) / length_unit
    finest = np.min([each.texel for each in maps], axis=0).clip(None, _COARSEST_SPACING * size)
    finest = np.maximum(finest, max(spacing, 1e-5 * size))
    areas = lengths(area_vectors(mesh.points, mesh.triangles)) / 2
    # That of a map which is busy all over.
    expected = len(areas) + _FACES_PER_SQUARE * (areas / finest[mesh.parents] ** 2).sum()
    most_faces = max(2 * expected, MOST_FACES) if spacing else MOST_FACES
    try:
        require_memory(job.task, job.source, int(min(expected, most_faces) / 2), job.settings)
    except DetailLayersError as error:
        raise DetailLayersError(f"Give a larger spacing. {error}") from error
    progress = reporter.span("Subdividing", 0.05, 0.25)
    if not refine(mesh, normals, maps, finest, most_faces, progress):
        reporter.warn(
            f"The maps hold more detail than {len(mesh.parents):,} faces can. "
            "Give a finer spacing for more."
        )


def _hard_sides(triangles: Array, normals: Array, count: int) -> Array:
    """`(t, 3)`: whether the shading breaks at the side that starts at each corner."""
    twin, normals = twins(triangles, count), normals.reshape(-1, 3)
    sides = np.arange(len(twin))
    breaks = np.maximum(
        lengths(normals - normals[next_sides(twin)]),
        lengths(normals[next_sides(sides)] - normals[twin]),
    )
    return ((breaks > _HARD) | (twin == sides)).reshape(-1, 3)
