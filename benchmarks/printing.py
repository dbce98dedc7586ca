"""How much of a scan's relief shows in a simulated print. Run `python -m benchmarks.printing`."""

from __future__ import annotations

import numba
import numpy as np
from scipy import ndimage

from detail_layers.core.arrays import Array
from detail_layers.core.printing.walls import walls
from detail_layers.core.tasks.job import Job
from detail_layers.core.tasks.printing import job_after
from detail_layers.core.tasks.runner import run
from detail_layers.core.tasks.settings import Settings
from tools import shapes

from . import scans
from .timing import row

NOZZLE, LAYER, PIXEL = 0.4, 0.2, 0.05  # Millimetres.
SHOWS = 0.025  # Relief lower than this is lost among the lines of the layers.
MODELS = {"Armadillo": "armadillo.obj", "Igea": "igea.ply", "Lion": "lionstatue.obj"}  # y is up.


@numba.njit
def _depths(corners: Array, width: int, height: int) -> Array:
    """The largest z under each pixel."""
    depths = np.full((height, width), -np.inf)
    for a, b, c in corners:
        area = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])
        if area == 0:
            continue
        for y in range(int(min(a[1], b[1], c[1])), int(max(a[1], b[1], c[1])) + 1):
            for x in range(int(min(a[0], b[0], c[0])), int(max(a[0], b[0], c[0])) + 1):
                u = ((x - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (y - a[1])) / area
                v = ((b[0] - a[0]) * (y - a[1]) - (x - a[0]) * (b[1] - a[1])) / area
                if u >= 0 and v >= 0 and u + v <= 1:
                    depths[y, x] = max(depths[y, x], a[2] + u * (b[2] - a[2]) + v * (c[2] - a[2]))
    return depths


def _front_and_back(points: Array, faces: Array, size: float) -> Array:
    side = int(1.2 * size / PIXEL)
    views = [points * (sign / PIXEL, 1 / PIXEL, sign) + (side / 2, side / 2, 0) for sign in (1, -1)]
    return np.hstack([_depths(view[faces], side, side) for view in views]).clip(-size, None)


def _printed(depths: Array) -> Array:
    """Each layer has the outline at its middle. Then closing and opening with the nozzle's ball."""
    rows_per_layer, radius = round(LAYER / PIXEL), round(NOZZLE / PIXEL / 2)
    middles = np.arange(len(depths)) // rows_per_layer * rows_per_layer + rows_per_layer // 2
    squares = radius**2 - (np.mgrid[-radius : radius + 1, -radius : radius + 1] ** 2).sum(axis=0)
    ball = {"footprint": squares >= 0, "structure": PIXEL * np.sqrt(squares.clip(0))}
    sliced = depths[np.minimum(middles, len(depths) - 1)]
    return ndimage.grey_opening(ndimage.grey_closing(sliced, **ball), **ball)


def _relief(depths: Array) -> Array:
    """What is up to a few nozzles wide, without the steps of the layers and the form's bend."""
    relief = ndimage.gaussian_filter(depths, LAYER / PIXEL / 2)
    for _ in range(2):
        relief = relief - ndimage.gaussian_filter(relief, NOZZLE / PIXEL)
    return relief


def _edits(points: Array, faces: Array) -> dict[str, Array]:
    result = shapes.solve("decompose", points, faces)
    arrays = {"positions": points, "corner_vertices": faces.ravel()}
    job = Job(
        "decompose", "POSITION", Settings(), arrays | {"face_starts": np.arange(len(faces)) * 3}
    )
    fit = run(job_after(job, result, NOZZLE, None))
    change = np.einsum("k,kni->ni", fit.arrays["gains"] - 1, result.layers)
    meshes = scans.mesh_set(points, faces)
    meshes.apply_coord_unsharp_mask(weight=2)
    return {
        "No edit": points,
        "Preset": points + shapes.change(result, fine=2, medium=3),
        "Unsharp mask": scans.arrays(meshes)[0],
        "Fit to Printer": points + fit.layers[0] * change,
    }


def _measure(name: str, points: Array, faces: Array, size: float) -> None:
    points = points - (points.min(axis=0) + points.max(axis=0)) / 2
    points *= size / np.ptp(points, axis=0).max()
    faces = faces[np.lexsort(np.floor(points[faces[:, 0]] / size * 32).T)]  # For the rays.
    depths, every = _front_and_back(points, faces, size), np.arange(len(faces))
    steep = (np.hypot(*np.gradient(depths, PIXEL)) > 3) | (depths <= -size)
    truth, facing = _relief(depths), ndimage.distance_transform_edt(~steep) > 3 * NOZZLE / PIXEL
    areas = np.linalg.norm(np.cross(*np.diff(points[faces], axis=1).transpose(1, 0, 2)), axis=1)
    thick = walls(points, faces, every, NOZZLE)[0] >= NOZZLE
    for method, edited in _edits(points, faces).items():
        found = _relief(_printed(_front_and_back(edited, faces, size)))
        thinned = thick & (walls(edited, faces, every, NOZZLE)[0] < 0.999 * NOZZLE)
        row(
            f"{name}, {size:g} mm",
            method,
            f"{np.mean((found * np.sign(truth))[facing] > SHOWS):.0%}",
            f"{found[facing] @ truth[facing] / (truth[facing] @ truth[facing]):.0%}",
            f"{np.corrcoef(found[facing], truth[facing])[0, 1]:.2f}",
            f"{(np.ptp(edited, axis=0) / np.ptp(points, axis=0) - 1).max():.1%}",
            f"{areas[thinned].sum() / 2:.1f}",
        )


def main() -> None:
    row(
        "Model",
        "Edit",
        "Area where relief shows",
        "Its height",
        "Correlation",
        "Growth",
        "Newly thin, mm²",
    )
    row(*["---"] * 7)
    for name, file in MODELS.items():
        for size in (32, 100):
            _measure(name, *scans.arrays(scans.read(file)), size)


if __name__ == "__main__":
    main()
