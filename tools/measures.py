"""Measures of quality, in plain NumPy so that they do not lean on the code that they judge."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

Array = np.ndarray[Any, Any]


def rms(vectors: Array) -> float:
    return float(np.sqrt(np.sum(vectors**2) / len(vectors)))


def mean_edge(points: Array, faces: Array) -> float:
    return float(np.linalg.norm(points[faces] - points[np.roll(faces, 1, axis=1)], axis=2).mean())


def face_normals(points: Array, faces: Array) -> Array:
    """Not normalised: their length is twice the area."""
    return np.cross(
        points[faces[:, 1]] - points[faces[:, 0]], points[faces[:, 2]] - points[faces[:, 0]]
    )


def vertex_normals(points: Array, faces: Array) -> Array:
    normals = np.zeros_like(points)
    np.add.at(normals, faces, face_normals(points, faces)[:, None])
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-30)


def normal_error(points: Array, truth: Array, faces: Array) -> float:
    """The mean angle between corresponding faces, in degrees."""
    return _mean_angle(face_normals(points, faces), face_normals(truth, faces))


def _mean_angle(one: Array, other: Array) -> float:
    sine = np.linalg.norm(np.cross(one, other), axis=1)
    return float(np.degrees(np.arctan2(sine, np.sum(one * other, axis=1))).mean())


def flipped(points: Array, shift: Array, faces: Array) -> float:
    """The share of faces that turn by more than a right angle."""
    products = face_normals(points, faces) * face_normals(points + shift, faces)
    return float(np.mean(products.sum(axis=1) < 0))


def roughness(points: Array, faces: Array) -> float:
    """The mean angle between faces that share an edge, in degrees."""
    ends = np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    order = np.lexsort(ends.T)
    shared = np.flatnonzero((ends[order[1:]] == ends[order[:-1]]).all(axis=1))
    normals = face_normals(points, faces)
    return _mean_angle(normals[order[shared] // 3], normals[order[shared + 1] // 3])


def crossing(points: Array, faces: Array) -> Array:
    """Which faces cross another, by trying every near pair (Möller and Trumbore 1997)."""
    centres = points[faces].mean(axis=1)
    reach = 2 * np.linalg.norm(points[faces] - centres[:, None], axis=2).max()
    pairs = cKDTree(centres).query_pairs(reach, output_type="ndarray")
    low, high = points[faces].min(axis=1), points[faces].max(axis=1)
    pairs = pairs[((low[pairs] <= high[pairs[:, ::-1]]).all(axis=(1, 2)))]
    pairs, found = np.vstack([pairs, pairs[:, ::-1]]), np.zeros(len(faces), bool)
    a, b, c = points[faces[pairs[:, 1]]].transpose(1, 0, 2)
    for k in range(3):
        side = faces[pairs[:, 0]][:, [k - 1, k]]
        apart = (side[:, :, None] != faces[pairs[:, 1], None]).all(axis=(1, 2))
        start, end = points[side].transpose(1, 0, 2)
        system = np.stack([b - a, c - a, start - end], axis=2)
        apart &= np.abs(np.linalg.det(system)) > 1e-14 * reach**3
        u, v, t = np.linalg.solve(system[apart], (start - a)[apart, :, None])[..., 0].T
        found[pairs[apart][(u > 0) & (v > 0) & (u + v < 1) & (t > 0) & (t < 1)]] = True
    return found


def volume_change(points: Array, shift: Array, faces: Array) -> float:
    centred = points - points[np.unique(faces)].mean(axis=0)
    before, after = (np.linalg.det(shape[faces]).sum() for shape in (centred, centred + shift))
    return float(after / before - 1)


def growth(shift: Array, pattern: Array) -> float:
    """The factor by which a shift multiplies a pattern of the same shape."""
    return float(1 + np.sum(shift * pattern) / np.sum(pattern**2))


def halo(rises: Array, side: int) -> float:
    """The largest mean rise along a `shapes.textured_step`, as a share of its height."""
    return float(np.abs(rises.reshape(side, side).mean(axis=1)).max() / 3)


def drift(points: Array, shift: Array, faces: Array) -> float:
    """How far the farthest 0.5% of the vertices move, in mean edges."""
    return float(np.quantile(np.linalg.norm(shift, axis=1), 0.995)) / mean_edge(points, faces)


def faint_relief(points: Array, faces: Array) -> Array:
    """A shift along the normals: random waves 6 edges long, with an RMS height of 0.05 edges."""
    edge, random = mean_edge(points, faces), np.random.default_rng(0)
    waves = random.normal(size=(12, 3))
    waves *= 2 * np.pi / (6 * edge) / np.linalg.norm(waves, axis=1, keepdims=True)
    heights = np.sin(points @ waves.T + random.uniform(0, 6, 12)).sum(axis=1, keepdims=True)
    return vertex_normals(points, faces) * heights * (0.05 * edge / heights.std())


def psnr(colors: Array, truth: Array) -> float:
    return float(-10 * np.log10(np.mean((colors - truth) ** 2)))


def with_noise(colors: Array, sigma: float = 20 / 255) -> Array:
    """sRGB colours with Gaussian noise, as bytes would hold them."""
    noisy = colors + np.random.default_rng(7).normal(0, sigma, colors.shape)
    return np.round(noisy.clip(0, 1) * 255) / 255
