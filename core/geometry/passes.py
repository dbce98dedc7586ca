"""The passes of the shaping that take long, in plain NumPy. `pass_kernels` has them compiled."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dots, lengths, rows, sum_by, unit
from ..solvers.engine import or_kernel
from .triangles import area_vectors, incidence

_CHUNK = 2048  # Faces.


@or_kernel("pass_kernels")
def add_multiples(rest: Array, fields: Array, factors: Array, points: Array) -> None:
    """The first three columns of `points` get `rest` plus these multiples of the fields."""
    points[:, :3] = rest + np.einsum("k,kij->ij", factors, fields)


@or_kernel("pass_kernels")
def expand(layers: Array, index: Array) -> Array:
    """`layers[:, index]`, with zero where the index is −1."""
    result = np.take(layers, index, axis=1)
    result[:, index < 0] = 0
    return result


@or_kernel("pass_kernels")
def with_heights(normals: Array, points: Array, smooth: Array) -> Array:
    """The first three columns of `normals`, and how far along them `points` lie above `smooth`."""
    own = normals[:, :3]
    return np.column_stack([own, dots(points - smooth, unit(own))])


@or_kernel("pass_kernels")
def peel(points: Array, own: Array, means: Array, shortest: float) -> tuple[Array, Array]:
    """A layer, and the points without it, from `with_heights` and its local means.

    The layer is each height less its mean, along the mean normal. It fades where that is short.
    """
    heights = (own[:, 3] - means[:, 3]) / np.maximum(lengths(means[:, :3]), shortest)
    layer = means[:, :3] * heights[:, None]
    return layer, points - layer


@or_kernel("pass_kernels")
def in_cells(table: Array, cell: Array, offsets: Array) -> Array:
    """A linear field at `offsets` in cells. The `table` has each cell's value and three slopes."""
    own = rows(table, cell).astype(np.float64)
    return own[:, 0] + np.einsum("ik,ikc->ic", offsets, own[:, 1:])


@or_kernel("pass_kernels")
def across_normals(change: Array, normals: Array, areas: Array) -> None:
    """Leave only the part of `change` that is across the unit `normals`, per area."""
    change -= dots(change, normals)[:, None] * normals
    change /= areas[:, None]


@or_kernel("pass_kernels")
def cancel(layers: Array, gradient: Array, offset: Array, part: Array, inverse: Array) -> None:
    """From each layer take `offset`, times its product with `gradient` and `inverse`, by parts."""
    for layer in layers:
        amounts = np.bincount(part, dots(layer, gradient)) * inverse
        layer -= amounts.astype(np.float32).take(part)[:, None] * offset


@or_kernel("pass_kernels")
def normal_sums(points: Array, triangles: Array, as_units: bool) -> Array:
    """For each vertex, the sum of its faces' area vectors, or of their unit normals."""
    vectors = area_vectors(points, triangles)
    return incidence(triangles, len(points)).T @ (unit(vectors) if as_units else vectors)


@or_kernel("pass_kernels")
def plane_pulls(points: Array, triangles: Array, normals: Array) -> Array:
    """Each vertex's summed way to the planes through its faces' centres, with these normals."""
    heights = dots(rows(points, triangles), normals[:, None])
    ways = (heights.mean(axis=1, keepdims=True) - heights)[..., None] * normals[:, None]
    return sum_by(triangles.ravel(), ways.reshape(-1, 3), len(points))


@or_kernel("pass_kernels")
def unbending(points: Array, triangles: Array, beyond: Array, crease: float) -> Array:
    """Each vertex's move in a step that lowers the sum of `√(angle² + crease²)` over the edges.

    Points and moves are float32 with a fourth column of zeros. `beyond` has the face across each
    side, or the face itself. The step bounds the curvature of the sum from above, so that it is
    short at slivers and needs no search.
    """
    corners = rows(points := points[:, :3], triangles)
    sides = np.roll(corners, -1, axis=1) - corners
    vectors, along = area_vectors(points, triangles), unit(sides)
    normals, others = unit(vectors)[:, None], rows(unit(vectors), beyond)
    angles = np.copysign(lengths(others - normals), dots(np.cross(normals, others), along))
    weights = (beyond != np.arange(len(beyond))[:, None]) / np.hypot(angles, crease)
    # How fast the face turns about each side, when each corner rises along its normal.
    turns = np.einsum("fsi,fci->fsc", along, np.roll(sides, -1, axis=1))
    turns /= lengths(vectors)[:, None, None] + 1e-12
    forces = np.einsum("fs,fsc->fc", weights * angles, turns)[..., None] * normals
    stiffness = np.einsum("fs,fsc->fc", weights * np.abs(turns).sum(axis=2), np.abs(turns))
    sums = sum_by(triangles.ravel(), np.dstack([forces, stiffness]).reshape(-1, 4), len(points))
    return (sums * [1, 1, 1, 0] / (2 * sums[:, 3:] + 1e-12)).astype(np.float32)


@or_kernel("pass_kernels")
def cubic_form(fields: list[Array], triangles: Array) -> Array:
    """`T` such that float32 fields, times `f` and summed, enclose `Σ T_abc f_a f_b f_c / 6`."""
    count, table = len(fields), np.stack(fields, axis=2)
    form = np.zeros((count, count * count))
    for start in range(0, len(triangles), _CHUNK):
        a, b, c = (
            np.ascontiguousarray(rows(table, corner).transpose(1, 2, 0))
            for corner in triangles[start : start + _CHUNK].T
        )
        for k in range(3):
            spanned = b[k - 2, :, None] * c[k - 1] - b[k - 1, :, None] * c[k - 2]
            form += np.einsum("af,bf->ab", a[k], spanned.reshape(count * count, -1))
    return form.reshape(count, count, count)
