"""The compiled passes in plain NumPy and SciPy, as oracles."""

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from detail_layers.core.arrays import dots, lengths, rows, sum_by, unit
from detail_layers.core.geometry.order import order_by
from detail_layers.core.geometry.triangles import area_vectors, incidence, next_sides
from detail_layers.core.graph import face_sides, unique_edges, weighted_graph


def interleaved(cells):
    spread = sum((np.arange(1024, dtype=np.int64) >> bit & 1) << 3 * bit for bit in range(10))
    x, y, z = np.take(spread, cells & 1023) | np.take(spread, cells >> 10) << 30
    return x | y << 1 | z << 2


def around(triangles, region):
    inside = region.take(triangles)
    faces = np.flatnonzero(inside[:, 0] | inside[:, 1] | inside[:, 2])
    used = np.zeros(len(region), bool)
    used[triangles := rows(triangles, faces)] = True
    return faces, np.flatnonzero(used), (np.cumsum(used, dtype=triangles.dtype) - 1).take(triangles)


def twins(triangles, count):
    start, end = face_sides(triangles).T
    low, high = np.minimum(start, end), np.maximum(start, end)
    order = order_by(high, count)
    order = order.take(order_by(low.take(order), count))
    same = np.pad((np.diff(low.take(order)) | np.diff(high.take(order))) == 0, 1)
    at = np.flatnonzero(same[1:-1] & ~same[:-2] & ~same[2:])
    twin = np.arange(len(order), dtype=np.int32)
    twin[order[at]], twin[order[at + 1]] = order[at + 1], order[at]
    return twin


def distinct_ends(one, other, index, count):
    pairs = index[np.stack([one, other], axis=1)]
    return unique_edges(pairs[(pairs >= 0).all(axis=1)], count).T


def both_ways(count, one, other, weights):
    matrix = weighted_graph(count, np.stack([one, other], axis=1), weights).adjacency
    return matrix.data, matrix.indices, matrix.indptr


def paths(starts, neighbors, lengths):
    matrix = sparse.csr_matrix((lengths, neighbors, starts), (len(starts) - 1,) * 2)
    label = connected_components(matrix, connection="strong")[1]
    firsts = np.unique(label, return_index=True)[1]
    part = np.argsort(np.argsort(firsts)).astype(np.int32)[label]
    return part, dijkstra(matrix, indices=firsts, min_only=True).astype(np.float32)


def weighted_edges(start, twin, cotangent, length, least):
    sides = np.flatnonzero(twin >= np.arange(len(twin)))
    edges = np.stack([start[sides], start[next_sides(sides)]], axis=1)
    weights = (cotangent[sides] + cotangent[twin[sides]] * (twin[sides] != sides)) / 2
    keep = (weights > least) & (edges[:, 0] != edges[:, 1])
    return edges[keep], weights[keep], length[sides[keep]]


def facing_cotangents(lengths):
    a, b, c = lengths.T
    area = np.sqrt(np.maximum((a + b + c) * (b + c - a) * (a + c - b) * (a + b - c), 1e-30))
    squares = lengths**2
    return ((a * a + b * b + c * c)[:, None] - 2 * squares) / area[:, None]


def with_heights(normals, points, smooth):
    own = normals[:, :3]
    return np.column_stack([own, dots(points - smooth, unit(own))])


def peel(points, own, means, shortest):
    heights = (own[:, 3] - means[:, 3]) / np.maximum(lengths(means[:, :3]), shortest)
    layer = means[:, :3] * heights[:, None]
    return layer, points - layer


def in_cells(table, cell, offsets):
    own = rows(table, cell).astype(np.float64)
    return own[:, 0] + np.einsum("ik,ikc->ic", offsets, own[:, 1:])


def across_normals(change, normals, areas):
    change -= dots(change, normals)[:, None] * normals
    change /= areas[:, None]


def cancel(layers, gradient, offset, part, inverse):
    for layer in layers:
        amounts = np.bincount(part, dots(layer, gradient)) * inverse
        layer -= amounts.astype(np.float32).take(part)[:, None] * offset


def normal_sums(points, triangles, as_units):
    vectors = area_vectors(points, triangles)
    return incidence(triangles, len(points)).T @ (unit(vectors) if as_units else vectors)


def plane_pulls(points, triangles, normals):
    heights = dots(rows(points, triangles), normals[:, None])
    ways = (heights.mean(axis=1, keepdims=True) - heights)[..., None] * normals[:, None]
    return sum_by(triangles.ravel(), ways.reshape(-1, 3), len(points))


def unbending(points, triangles, beyond, crease):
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


def ball_means(points, boxes, areas, layers, centres, paces, radius):
    near = scipy.spatial.cKDTree(centres).sparse_distance_matrix(
        scipy.spatial.cKDTree(points, balanced_tree=False, compact_nodes=False),
        radius,
        output_type="ndarray",
    )
    moved, place = np.unique(near["j"], return_inverse=True)
    falloff = (1 - (near["v"] / radius) ** 2) ** 3
    balls = sparse.csr_matrix((falloff, (near["i"], place)), (len(centres), len(moved)))
    pull, own = balls.T @ paces + 1e-30, areas[moved, None]
    weights = paces[:, None] / (balls @ own + 1e-30)
    means = [balls.T @ (weights * (balls @ (layer[moved] * own))) for layer in layers]
    return moved, pull, (np.array(means) / pull[:, None]).astype(np.float32)


def at_rest(points, normals, triangles, least):
    vectors = area_vectors(points, triangles)
    squares = np.maximum(dots(vectors, vectors), least)
    cosines = dots(vectors, rows(normals, triangles).mean(axis=1)) / np.sqrt(squares)
    cosines = np.where(squares > least, np.maximum(cosines, -1), -2)
    return np.column_stack([vectors / squares[:, None], cosines]).astype(np.float32)
