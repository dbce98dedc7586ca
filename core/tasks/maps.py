"""The job that bakes a source's layers into maps.

It has the source's arrays of `tasks.transfer`, and adds `source_triangles` with the
`source_normals` of their corners. `displaced` and `shaded` choose layers. The fields of
`Canvas` describe the mesh that gets the maps. `size`, `own` and `heights` are single values.
The result's `layers` are the channels of `Baker.bake`.
"""

from __future__ import annotations

import numpy as np

from ..progress import Reporter
from ..transfer.maps import Baker, Canvas, Detail
from ..transfer.shape import Shape
from ..transfer.texels import Texels
from .job import Job, Result
from .transfer import WELL_MATCHED, source_arrays

_OVERLAP = 1.05  # Counting texels is about this exact.


def run(job: Job, reporter: Reporter) -> Result:
    arrays, source = job.arrays, source_arrays(job)
    canvas = Canvas(*(np.nan_to_num(arrays[name]) for name in Canvas._fields))
    texels, shape = Texels(canvas.uvs, int(arrays["size"])), Shape(source, reporter)
    detail = Detail(
        shape,
        shape.welded(source["layers"]),
        shape.welded(source["amounts"]),
        shape.surface.index[source["triangles"]],
        np.nan_to_num(source["normals"]),
        arrays["displaced"],
        arrays["shaded"],
    )
    reporter.stage("Matching", 0.15)
    baker = Baker(detail, canvas, texels, bool(arrays["own"]))
    maps, matched = baker.bake(bool(arrays["heights"]), reporter)
    if texels.overlap > _OVERLAP:
        reporter.warn(
            "Some faces share their place in the UV map, or lie on other UDIM tiles, so they show "
            "the detail of others. Pack the islands into one tile to give each its own."
        )
    if baker.form:
        reporter.warn("The target differs from the source in form. The maps hold only the detail.")
    if matched < WELL_MATCHED:
        reporter.warn(f"{1 - matched:.0%} of the target is not near the source, and stays flat.")
    return Result(maps)
