"""The job that bakes a source's layers and its colour into maps.

It has the source's arrays of `tasks.transfer`, and adds `source_triangles` with the
`source_normals` of their corners. `displaced` and `shaded` choose layers, and the arrays of any
`Colors` have "paint_" before their names. `size`, `own` and `heights` are single values.

The fields of `Canvas` describe the mesh that gets the maps, and `pages` has the image of each of
its triangles, or −1. To be matched in any pose, it brings its model's arrays after "target_".

The result's `layers` are the channels of `Baker.bake`, with the pages above each other.
"""

from __future__ import annotations

import numpy as np

from ..progress import Reporter
from ..transfer.colors import Colors
from ..transfer.maps import Baker, Canvas, Detail, at_rest
from ..transfer.pose import Pairing, pair
from ..transfer.shape import Shape
from ..transfer.texels import Texels
from .job import Job, Result
from .transfer import prefixed, tell_of_match

_OVERLAP = 1.05  # Counting texels is about this exact.
_UNMAPPED = 0.01  # The share of the surface without UVs from which on the user is told.


def run(job: Job, reporter: Reporter) -> Result:
    arrays, source, paint = job.arrays, prefixed(job, "source_"), prefixed(job, "paint_")
    canvas = Canvas(*(np.nan_to_num(arrays[name]) for name in Canvas._fields))
    shape, pages, size = Shape(source, reporter), arrays["pages"], int(arrays["size"])
    detail = Detail(
        shape,
        shape.welded(source["layers"]),
        source["sizes"],
        shape.welded(source["amounts"]),
        shape.surface.index[source["triangles"]],
        np.nan_to_num(source["normals"]),
        arrays["displaced"],
        arrays["shaded"],
    )
    reporter.stage("Matching", 0.15)
    shares = np.bincount(pages + 1, canvas.areas() + 1e-30)
    unmapped, *shares = shares / shares.sum()
    pairing: Pairing | None = None
    scale, paired = 1.0, None
    if model := prefixed(job, "target_"):
        target = Shape(model, reporter)
        if (pairing := pair(shape, source, target, model)) and pairing.posed:
            vertices = target.surface.index[model["uv_vertices"]]
            canvas, scale = at_rest(canvas, vertices, detail, target, pairing)
            paired = pairing.found[vertices].all(axis=1)
    colors = Colors(paint, shape) if paint else None
    baker = Baker(detail, colors, canvas, bool(arrays["own"]), bool(arrays["heights"]), paired)

    maps, matched = np.empty((baker.channels, len(shares), size, size), np.float32), []
    stages = np.linspace(0.3, 0.95, len(shares) + 1)
    for page, share in enumerate(shares):
        triangles = np.flatnonzero(pages == page)
        texels = Texels(canvas.uvs[triangles], size)
        progress = reporter.span("Baking", stages[page], stages[page + 1])
        maps[:, page], found = baker.bake(triangles, texels, share, progress)
        matched.append(found)
        if texels.overlap > _OVERLAP:
            reporter.warn(
                "Some faces share their place in the UV map, so they show the detail of others. "
                "Pack the islands to give each its own."
            )
    maps[3] *= scale
    if unmapped > _UNMAPPED:
        reporter.warn(f"{unmapped:.0%} of the target has no area in the UV map. Unwrap all of it.")
    if baker.form:
        reporter.warn("The target differs from the source in form. The maps hold only the detail.")
    tell_of_match(pairing, float(np.average(matched, weights=shares)), "stays flat", reporter)
    return Result(maps.reshape(baker.channels, -1, size))
