"""The kernels of the learned filter in plain NumPy, to hold the compiled ones to."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from detail_layers.core.arrays import Array, cross, dots, lengths, rows
from detail_layers.core.denoise.filters import layout as at
from detail_layers.core.denoise.filters.kernels import (
    GOOD_QUALITY,
    LEAST_SHARE,
    MOST_SHARE,
    PAIR_SCALES,
    VALENCE,
    WIDTH_PER_MISFIT,
)


def _matrix(starts: Array, neighbors: Array, weights: Array) -> sparse.csr_matrix:
    return sparse.csr_matrix((weights, neighbors, starts), (len(starts) - 1,) * 2)


def _owners(starts: Array) -> Array:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def spread(starts: Array, neighbors: Array, weights: Array, values: Array, out: Array) -> None:
    matrix = _matrix(starts, neighbors, weights.astype(np.float64))
    out[:] = values + (matrix @ values - matrix @ np.ones((len(values), 1)) * values)


def spread_both(
    starts: Array,
    neighbors: Array,
    weights: Array,
    one: Array,
    other: Array,
    out_one: Array,
    out_other: Array,
) -> None:
    spread(starts, neighbors, weights, one, out_one)
    spread(starts, neighbors, weights, other, out_other)


def move(
    values: Array, moves: Array, gains: Array, normals: Array, sided: bool, out: Array
) -> None:
    moves[:2] -= values
    out[:] = values + np.einsum("nk,knd->nd", gains[:, : at.MOVES], moves)
    if not sided:
        out += normals * dots(gains[:, at.MOVES : -1], dots(moves, normals).T)[:, None]


def layer(values: Array, weights: Array, bias: Array, floor: float, out: Array) -> None:
    out[:] = np.maximum(values @ weights + bias, floor)


def describe(
    first: int,
    starts: Array,
    neighbors: Array,
    places: Array,
    normals: Array,
    removed: Array,
    bends: Array,
    traits: Array,
    sided: bool,
    out: Array,
) -> None:
    i, j = first + _owners(starts), neighbors[starts[0] : starts[-1]]
    normal, rest, bend, own = (rows(part, i) for part in (normals, removed, bends, traits))
    facing, their_rest, their_bend, theirs = (
        rows(part, j) for part in (normals, removed, bends, traits)
    )
    sign = np.where(sided | (dots(normal, facing) >= 0), np.float32(1), np.float32(-1))
    step = (rows(places, j) - rows(places, i)) * own[:, :1]
    turn = facing * sign[:, None] - normal
    features = [
        *(dots(vector, vector) for vector in (step, turn, turn)),
        *(dots(step, vector) for vector in (turn, 2 * normal + turn, normal, bend, rest)),
        *(dots(vector, vector) for vector in (their_rest + turn, turn - bend)),
        dots(rest, their_rest),
        dots(bend, their_bend),
        dots(their_bend - bend, their_bend - bend),
        (theirs[:, 1] - own[:, 1]) / (theirs[:, 1] + own[:, 1]),
        theirs[:, 2] * sign,
        theirs[:, 3],
    ]
    out[:] = np.stack(features, axis=1) * PAIR_SCALES
    size = np.sqrt(np.abs(out) + 0.01)
    out /= size * (1 + size)


def attend(
    starts: Array,
    neighbors: Array,
    shares: Array,
    pairs: Array,
    announced: Array,
    weights: Array,
    state: Array,
    message: Array,
    attention: Array,
    outputs: Array,
) -> None:
    owner, edges, heads = _owners(starts), slice(starts[0], starts[-1]), starts[:-1] - starts[0]
    pair = rows(state @ weights[at.OWN : at.THEIRS] + weights[at.STATE - 1], owner)
    pair += rows(announced, neighbors[edges]) + pairs @ weights[at.PAIR : at.STATE - 1]
    np.maximum(pair, 0, out=pair)
    # Close to the exponential, but cheaper, and it does not overflow.
    growth = np.maximum(1 + weights[at.ATTENTION : at.START] @ pair.T / 8, 0) ** 8
    growth = shares[edges] * (growth + at.LEAST_ATTENTION)
    attention[:, edges] = growth / np.add.reduceat(growth, heads, axis=1)[:, owner]
    mean = sparse.csr_matrix((shares[edges], np.arange(len(owner)), starts - starts[0]))
    message[:] = mean @ pair
    hidden = np.hstack([state, message]) @ weights[at.STATE : at.UPDATE - 1]
    state += np.maximum(hidden + weights[at.UPDATE - 1], 0) @ weights[at.UPDATE : at.OUTPUT]
    last = weights[at.OUTPUT : at.ATTENTION, [*range(outputs.shape[1] - 1), at.OUTPUTS - 1]]
    outputs[:] = state @ last[:-1] + last[-1]


def measure_faces(
    triangles: Array, points: Array, centres: Array, areas: Array, sides: Array
) -> None:
    corner = rows(points, triangles[:, 0])
    one, other = (rows(points, triangles[:, k]) - corner for k in (1, 2))
    centres[:] = corner + (one + other) / 3
    areas[:, :3], areas[:, 3] = cross(one[:, :3], other[:, :3]), 0
    sides[:] = dots(one, one) + dots(other, other) + dots(one - other, one - other)


def find_centres(triangles: Array, points: Array, out: Array) -> None:
    out[:] = rows(points, triangles).mean(axis=1, dtype=np.float64)


def share_out(starts: Array, neighbors: Array, sizes: Array, out: Array) -> None:
    owner, theirs = _owners(starts), sizes[neighbors]
    usual = (np.add.reduceat(np.sqrt(theirs), starts[:-1]) / np.diff(starts))[owner] ** 2
    weights = np.minimum(theirs, MOST_SHARE * usual) + LEAST_SHARE * usual
    out[:] = weights / np.add.reduceat(weights, starts[:-1])[owner]


def pull_vertices(
    starts: Array,
    faces: Array,
    centres: Array,
    normals: Array,
    weights: Array,
    momentum: float,
    points: Array,
    velocity: Array,
) -> None:
    owner = _owners(starts)
    offset, normal = rows(centres, faces) - rows(points, owner), rows(normals, faces)
    total = sparse.csr_matrix((weights[faces], np.arange(len(owner)), starts))
    pull = total @ (normal * dots(normal, offset)[:, None])
    velocity[:] = momentum * velocity + pull / (total @ np.ones((len(owner), 1)) + 1e-20)
    points += velocity


def find_slack(areas: Array, sides: Array, normals: Array, most: Array, out: Array) -> None:
    seen = dots(areas, normals)
    misfit = lengths(areas - normals * seen[:, None])
    wanted = np.minimum(np.minimum(GOOD_QUALITY * sides, WIDTH_PER_MISFIT * misfit), most)
    out[:] = np.maximum(wanted - seen, 0) / (sides + 1e-20)


def widen(
    starts: Array,
    faces: Array,
    triangles: Array,
    normals: Array,
    slack: Array,
    points: Array,
    velocity: Array,
) -> None:
    chosen = np.flatnonzero(slack)
    corners = triangles[chosen]
    opposite = points[np.roll(corners, 1, axis=1), :3] - points[np.roll(corners, -1, axis=1), :3]
    steps = np.cross(normals[chosen, None, :3] * slack[chosen, None, None], opposite)
    shares = VALENCE / np.maximum(np.diff(starts)[corners], VALENCE)
    np.add.at(velocity[:, :3], corners, steps * shares[..., None])


def scatter(
    starts: Array,
    neighbors: Array,
    weights: Array,
    points: Array,
    means: Array,
    inner: Array,
    out: Array,
) -> None:
    own, mean = points.astype(np.float64), means.astype(np.float64)
    matrix = _matrix(starts, neighbors, weights.astype(np.float64))
    total = matrix @ np.ones((len(points), 1))
    centre = matrix @ own / total
    for k in range(3):
        moment = matrix @ (inner[k::3] + own * own[:, k, None]) / total
        out[k::3] = moment - centre * mean[:, k, None] - mean * (centre - mean)[:, k, None]


def flattest(covariances: Array, normals: Array, thickness: Array) -> None:
    variances, axes = np.linalg.eigh(covariances.reshape(-1, 3, 4)[:, :, :3].astype(np.float64))
    normals[:, :3], normals[:, 3] = axes[:, :, 0], 0
    thickness[:] = variances[:, 0] / (variances.sum(axis=1) + 1e-30)
