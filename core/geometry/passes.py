"""Compiled passes over the vertices or faces of a surface, for the steps that take long."""

from __future__ import annotations

import numpy as np
from numba import prange

from ..arrays import Array
from ..solvers.engine.compiling import kernel
from ..solvers.engine.simd import across, helper, lane, larger, like, load, root, store, total

_SHARES = 64  # Of the faces, for the threads.
_BATCH = 256  # Faces. Summing more in float32 would lose digits.
_LAST_LANE = np.array([[0, 0, 0, 1]], np.float32)


@kernel
def add_multiples(rest: Array, fields: Array, factors: Array, points: Array) -> None:
    """The first three columns of `points` get `rest` plus these multiples of the fields."""
    for i in prange(len(points)):
        x, y, z = rest[i, 0], rest[i, 1], rest[i, 2]
        for k in range(len(factors)):
            x += factors[k] * fields[k, i, 0]
            y += factors[k] * fields[k, i, 1]
            z += factors[k] * fields[k, i, 2]
        points[i, 0], points[i, 1], points[i, 2] = x, y, z


@kernel
def expand(layers: Array, index: Array) -> Array:
    """`layers[:, index]`, with zero where the index is −1."""
    result = np.empty((len(layers), len(index), layers.shape[2]), layers.dtype)
    for k in range(len(layers)):
        for i in range(len(index)):
            for axis in range(layers.shape[2]):
                result[k, i, axis] = layers[k, np.uint32(index[i]), axis] if index[i] >= 0 else 0
    return result


@kernel
def with_heights(normals: Array, points: Array, smooth: Array) -> Array:
    """The first three columns of `normals`, and how far along them `points` lie above `smooth`."""
    result = np.empty((len(points), 4))
    for i in range(len(points)):
        height, square = 0.0, 0.0
        for k in range(3):
            result[i, k] = normals[i, k]
            height += (points[i, k] - smooth[i, k]) * normals[i, k]
            square += normals[i, k] ** 2
        result[i, 3] = height / max(np.sqrt(square), 1e-30)
    return result


@kernel
def peel(points: Array, own: Array, means: Array, shortest: float) -> tuple[Array, Array]:
    """A layer, and the points without it, from `with_heights` and its local means.

    The layer is each height less its mean, along the mean normal. It fades where that is short.
    """
    layer, left = np.empty_like(points), np.empty_like(points)
    for i in range(len(points)):
        length = np.sqrt(means[i, 0] ** 2 + means[i, 1] ** 2 + means[i, 2] ** 2)
        height = (own[i, 3] - means[i, 3]) / max(length, shortest)
        for k in range(3):
            layer[i, k] = means[i, k] * height
            left[i, k] = points[i, k] - layer[i, k]
    return layer, left


@kernel
def in_cells(table: Array, cell: Array, offsets: Array) -> Array:
    """A linear field at `offsets` in cells. The `table` has each cell's value and three slopes."""
    result = np.empty(offsets.shape)
    for i in range(len(cell)):
        own, x, y, z = np.uint32(cell[i]), offsets[i, 0], offsets[i, 1], offsets[i, 2]
        for k in range(3):
            rise = x * table[own, 1, k] + y * table[own, 2, k] + z * table[own, 3, k]
            result[i, k] = table[own, 0, k] + rise
    return result


@kernel
def across_normals(change: Array, normals: Array, areas: Array) -> None:
    """Leave only the part of `change` that is across the unit `normals`, per area."""
    for i in range(len(change)):
        height, factor = 0.0, 1 / areas[i]
        for k in range(3):
            height += change[i, k] * normals[i, k]
        for k in range(3):
            change[i, k] = (change[i, k] - height * normals[i, k]) * factor


@kernel
def cancel(layers: Array, gradient: Array, offset: Array, part: Array, inverse: Array) -> None:
    """From each layer take `offset`, times its product with `gradient` and `inverse`, by parts."""
    for layer in layers:
        amounts = np.zeros(len(inverse))
        for i in range(len(part)):
            product = layer[i, 0] * gradient[i, 0] + layer[i, 1] * gradient[i, 1]
            amounts[np.uint32(part[i])] += product + layer[i, 2] * gradient[i, 2]
        for i in range(len(part)):
            amount = np.float32(amounts[np.uint32(part[i])] * inverse[np.uint32(part[i])])
            for k in range(3):
                layer[i, k] -= amount * offset[i, k]


@helper
def _corners(triangles: Array, face: int) -> tuple[np.uint32, np.uint32, np.uint32]:
    corners = triangles[face]
    return np.uint32(corners[0]), np.uint32(corners[1]), np.uint32(corners[2])


@kernel
def normal_sums(points: Array, triangles: Array, as_units: bool) -> Array:
    """For each vertex, the sum of its faces' area vectors, or of their unit normals."""
    sums = np.zeros(points.shape)
    for face in range(len(triangles)):
        a, b, c = _corners(triangles, face)
        x, y, z = points[a, 0], points[a, 1], points[a, 2]
        u = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
        v = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
        x, y, z = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
        if as_units:
            scale = 1 / max(np.sqrt(x * x + y * y + z * z), 1e-30)
            x, y, z = x * scale, y * scale, z * scale
        for i in (a, b, c):
            sums[i, 0], sums[i, 1], sums[i, 2] = sums[i, 0] + x, sums[i, 1] + y, sums[i, 2] + z
    return sums


@kernel
def plane_pulls(points: Array, triangles: Array, normals: Array) -> Array:
    """Each vertex's summed way to the planes through its faces' centres, with these normals."""
    pulls = np.zeros(points.shape)
    for face in range(len(triangles)):
        a, b, c = _corners(triangles, face)
        to_b, to_c = 0.0, 0.0
        for k in range(3):
            to_b += normals[face, k] * (points[b, k] - points[a, k])
            to_c += normals[face, k] * (points[c, k] - points[a, k])
        centre = (to_b + to_c) / 3
        for k in range(3):
            pulls[a, k] += centre * normals[face, k]
            pulls[b, k] += (centre - to_b) * normals[face, k]
            pulls[c, k] += (centre - to_c) * normals[face, k]
    return pulls


@kernel
def unbending(points: Array, triangles: Array, beyond: Array, crease: float) -> Array:
    """Each vertex's move in a step that lowers the sum of `√(angle² + crease²)` over the edges.

    Points and moves are float32 with a fourth column of zeros. `beyond` has the face across each
    side, or the face itself. The step bounds the curvature of the sum from above, so that it is
    short at slivers and needs no search.
    """
    normals = np.empty((len(triangles), 4), np.float32)
    halves = np.zeros((2, len(points), 4), np.float32)
    last = load(_LAST_LANE, 0)
    for face in range(len(triangles)):
        a, b, c = _corners(triangles, face)
        normal = across(load(points, b) - load(points, a), load(points, c) - load(points, a))
        store(normals, face, normal / larger(root(total(normal * normal)), 1e-15))
    for half in prange(2):
        sums, first = halves[half], np.int64(half) * len(triangles)
        for face in range(first // 2, (first + len(triangles)) // 2):
            a, b, c = _corners(triangles, face)
            ab, bc = load(points, b) - load(points, a), load(points, c) - load(points, b)
            ca, normal = load(points, a) - load(points, c), load(normals, face)
            area = larger(total(across(ab, bc) * normal), 1e-12)
            at_a, at_b, at_c = load(sums, a), load(sums, b), load(sums, c)
            for k in range(3):
                side, other = (ab, bc, ca)[k], np.uint32(beyond[face, k])
                bend = load(normals, other) - normal
                square, sign = total(bend * bend), lane(total(across(normal, bend) * side), 0)
                along = side / (larger(root(total(side * side)), 1e-15) * area)
                u, v, w = total(along * bc), total(along * ca), total(along * ab)
                x, y, z = larger(u, u * -1), larger(v, v * -1), larger(w, w * -1)
                weight = like(points, other != face) / root(square + crease**2)
                force = normal * root(square) * weight * np.copysign(np.float32(1), sign)
                stiffness = last * weight * (x + y + z)
                at_a, at_b = at_a + force * u + stiffness * x, at_b + force * v + stiffness * y
                at_c = at_c + force * w + stiffness * z
            store(sums, a, at_a)
            store(sums, b, at_b)
            store(sums, c, at_c)
    result = halves[0]
    for i in range(len(points)):
        both = load(result, i) + load(halves[1], i)
        store(result, i, both / (2 * lane(both, 3) + 1e-12) * (like(points, 1) - last))
    return result


@kernel
def _forms(table: Array, triangles: Array, forms: Array) -> None:
    """`forms` gets a sum for each share of the faces. Four fields are taken at a time."""
    count, width = forms.shape[1], table.shape[2] // 4
    quads = table.reshape(-1, 4)
    for share in prange(_SHARES):
        own, sums = np.zeros((count * count * width, 4), np.float32), forms[share].reshape(-1, 4)
        first, end = share * len(triangles) // _SHARES, (share + 1) * len(triangles) // _SHARES
        for face in range(first, end):
            a, b, row = np.uint32(triangles[face, 0]), np.uint32(triangles[face, 1]), 0
            for c in range(3 * width * triangles[face, 2], 3 * width * triangles[face, 2] + width):
                x, y, z = load(quads, c), load(quads, c + width), load(quads, c + 2 * width)
                for j in range(count):
                    u, v, w = table[b, 0, j], table[b, 1, j], table[b, 2, j]
                    spanned = z * v - y * w, x * w - z * u, y * u - x * v
                    for i in range(count):
                        more = spanned[0] * table[a, 0, i] + spanned[1] * table[a, 1, i]
                        store(own, row, load(own, row) + more + spanned[2] * table[a, 2, i])
                        row += 1
            if face % _BATCH == 0 or face == end - 1:
                for row in range(len(own)):
                    store(sums, row, load(sums, row) + load(own, row))
                    store(own, row, 0)


@kernel
def _interleave(four: tuple[Array, Array, Array, Array], first: int, table: Array) -> None:
    a, b, c, d = four  # Choosing among them in the loop would count references each time.
    for i in range(len(table)):
        for k, value in enumerate((a[i], b[i], c[i], d[i])):
            table[i, np.uint32(first + k)] = value


def cubic_form(fields: list[Array], triangles: Array) -> Array:
    """`T` such that float32 fields, times `f` and summed, enclose `Σ T_abc f_a f_b f_c / 6`."""
    count, width = len(fields), -(-len(fields) // 4)
    table = np.empty((len(fields[0]), 3, 4 * width), np.float32)
    for k in range(0, count, 4):  # The last field fills any spare lanes.
        four = tuple(np.ravel(fields[min(k + more, count - 1)]) for more in range(4))
        _interleave(four, k, table.reshape(-1, 4 * width))
    forms = np.zeros((_SHARES, count, count * width * 4))
    _forms(table, triangles, forms)
    form = forms.sum(axis=0).reshape(width, count, count, 4).transpose(2, 1, 0, 3)
    return form.reshape(count, count, -1)[..., :count]


@kernel
def voronoi_cells(
    starts: Array, neighbors: Array, lengths: Array, turns: Array, radius: float
) -> tuple[Array, Array]:
    """Seeds, and each vertex's nearest one along the edges of a graph.

    In the order of `turns`, each vertex that has no seed within `radius` becomes one.
    """
    count, found = len(starts) - 1, 0
    distance, waiting = np.full(count, radius), np.zeros(count, np.bool_)
    seeds, cell, queue = (
        np.empty(count, np.int32),
        np.empty(count, np.int32),
        np.empty(count, np.int32),
    )
    for seed in turns:
        if distance[seed] < radius:
            continue
        seeds[found], cell[seed], distance[seed], queue[0] = seed, found, 0, seed
        head, size = 0, 1
        while size > 0:
            i = np.uint32(queue[head])
            head, size, waiting[i] = head + 1 if head + 1 < count else 0, size - 1, False
            for edge in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
                j, further = np.uint32(neighbors[edge]), distance[i] + lengths[edge]
                if further < distance[j]:
                    distance[j], cell[j] = further, found
                    if not waiting[j]:
                        queue[(head + size) % count], waiting[j] = j, True
                        size += 1
        found += 1
    return seeds[:found], cell
