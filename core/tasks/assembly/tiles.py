"""Joining several meshes or clouds into one for a job, and splitting its layers among them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array


@dataclass(frozen=True)
class Tile:
    """A mesh, curve or cloud that is solved alone, or as one surface with others.

    `positions` is `(vertices, 3)`, in scene units. `corner_vertices` has the vertex of each face
    corner, `face_starts` the first corner of each face, and `edges` is `(edges, 2)`. A row of
    `mirrors` is a plane of symmetry: its normal, its offset, and the distance at which vertices
    merge. Linear RGBA is in `colors` per vertex or in `corner_colors` per corner, and `opacity` is
    per vertex. A tile `is_reflected` if the transform that placed it turned its faces inside out.
    """

    positions: Array
    corner_vertices: Array
    face_starts: Array
    edges: Array
    mirrors: Array = field(default_factory=lambda: np.empty((0, 5)))
    colors: Array | None = None
    corner_colors: Array | None = None
    opacity: Array | None = None
    is_reflected: bool = False

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Tile:
        return cls(**arrays, is_reflected=False)

    def arrays(self) -> dict[str, Array]:
        """The arrays of a `Job`."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def placed(self, matrix: Array) -> Tile:
        """The tile after a `(4, 4)` transform that keeps lengths."""
        rotation, offset = matrix[:3, :3], matrix[:3, 3]
        mirrors = self.mirrors.copy()
        mirrors[:, :3] = mirrors[:, :3] @ rotation.T
        mirrors[:, 3] += mirrors[:, :3] @ offset
        return replace(
            self,
            positions=self.positions @ rotation.T + offset,
            mirrors=mirrors,
            is_reflected=self.is_reflected != bool(np.linalg.det(rotation) < 0),
        )


def is_one_color(colors: Array) -> bool:
    """Whether `(n, 3 or 4)` colours are all alike, as exporters write them beside a texture."""
    return bool((colors[:, :3] == colors[:1, :3]).all())


def surface_name(names: Sequence[str]) -> str:
    """The name under which tiles that were solved as one are reported."""
    return names[0] if len(set(names)) == 1 else f"{names[0]} and {len(names) - 1} more"


def wound_alike(tiles: Sequence[Tile]) -> list[Tile]:
    """The tiles with their faces wound like those of the first, as a job on positions needs."""
    return [
        tile if tile.is_reflected == tiles[0].is_reflected else _rewound(tile) for tile in tiles
    ]


def _rewound(tile: Tile) -> Tile:
    if len(tile.face_starts) == 0:
        return tile
    starts = np.append(0, len(tile.corner_vertices) - tile.face_starts[:0:-1])
    return replace(
        tile,
        corner_vertices=tile.corner_vertices[::-1],
        face_starts=starts.astype(tile.face_starts.dtype),
    )


def join_tiles(tiles: Sequence[Tile]) -> Tile:
    """One tile with the vertices and corners of all, in their order. The solver welds the seams."""
    if len(tiles) == 1:
        return tiles[0]
    corner_vertices, face_starts, edges = [], [], []
    vertex_count = corner_count = 0
    for tile in tiles:
        corner_vertices.append(tile.corner_vertices + vertex_count)
        face_starts.append(tile.face_starts + corner_count)
        edges.append(tile.edges + vertex_count)
        vertex_count += len(tile.positions)
        corner_count += len(tile.corner_vertices)
    colors = corner_colors = opacity = None
    if _has_corner_colors(tiles):
        corner_colors = np.concatenate([_colors_on_corners(tile) for tile in tiles])
    elif tiles[0].colors is not None:
        colors = np.concatenate([tile.colors for tile in tiles])
    if any(tile.opacity is not None for tile in tiles):
        opacity = np.concatenate([_opacity(tile) for tile in tiles])
    return Tile(
        positions=np.concatenate([tile.positions for tile in tiles]),
        corner_vertices=np.concatenate(corner_vertices),
        face_starts=np.concatenate(face_starts),
        edges=np.concatenate(edges),
        mirrors=_common_mirrors(tiles),
        colors=colors,
        corner_colors=corner_colors,
        opacity=opacity,
    )


def split_layers(layers: Array, tiles: Sequence[Tile]) -> Iterator[Array]:
    """Each tile's share of the `(layers, elements, 3)` result for the joined tiles."""
    on_corners = _has_corner_colors(tiles)
    counts = [len(tile.corner_vertices if on_corners else tile.positions) for tile in tiles]
    for tile, share in zip(tiles, np.split(layers, np.cumsum(counts)[:-1], axis=1), strict=True):
        if on_corners and tile.corner_colors is None:
            on_vertices = np.zeros((len(layers), len(tile.positions), 3), layers.dtype)
            on_vertices[:, tile.corner_vertices] = share
            yield on_vertices
        else:
            yield share


def _has_corner_colors(tiles: Sequence[Tile]) -> bool:
    return any(tile.corner_colors is not None for tile in tiles)


def _colors_on_corners(tile: Tile) -> Array | None:
    return tile.corner_colors if tile.colors is None else tile.colors[tile.corner_vertices]


def _opacity(tile: Tile) -> Array:
    return np.ones(len(tile.positions), np.float32) if tile.opacity is None else tile.opacity


def _common_mirrors(tiles: Sequence[Tile]) -> Array:
    """The planes of symmetry if all tiles have the same, and otherwise none."""
    planes = tiles[0].mirrors
    for other in (tile.mirrors for tile in tiles[1:]):
        if other.shape != planes.shape or (np.abs(other - planes)[:, :4] > planes[:, 4:]).any():
            return planes[:0]
    return planes
