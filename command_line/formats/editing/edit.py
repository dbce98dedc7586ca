"""Solving what a file holds, and putting the mix in its place."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ....core.arrays import Array, mean_by
from ....core.color.mixing import gamut
from ....core.color_spaces import as_floats, to_linear, to_srgb
from ....core.errors import DetailLayersError
from ....core.image.rows import row_bands
from ....core.tasks.assembly.tiles import Tile, is_one_color, join_tiles, wound_alike
from ....core.tasks.job import Alpha
from ....core.tasks.pixels import decode, mix_pixels
from ..convert import tile_of
from ..images.picture import Picture
from ..model import Column, Material, Part
from ..polygons import triangulated
from ..side_files import SideFile
from . import normals
from .bodies import Body, Rows, face_edges, has_only_triangles, rows_of, surfaces
from .borders import Borders
from .heights import edit_heights
from .problem import Problem, Solver, Unsuitable


def run_steps(steps: Iterable[tuple[str, Callable[[], None]]]) -> list[str]:
    """Call each named step. Returns a warning for each unsuitable one, and raises if all are."""
    failures, done = [], False
    for name, step in steps:
        try:
            step()
            done = True
        except Unsuitable as error:
            failures.append((name, str(error)))
    if failures and not done:
        raise DetailLayersError(failures[0][1])
    return [f'Skipped "{name}": {reason}' for name, reason in failures]


def _require_mask(parts: list[Part], mask: str) -> None:
    if mask and not any(mask in part.attributes or mask in part.groups for part in parts):
        names = dict.fromkeys(name for part in parts for name in (*part.groups, *part.attributes))
        raise DetailLayersError(
            f'The file has no vertex group or point attribute "{mask}". '
            f"Use one of: {', '.join(names) or 'there are none'}."
        )


def edit_parts(
    parts: list[Part], source: str, solve: Solver, mask: str, borders: Borders | None = None
) -> list[str]:
    """Change the positions or the colours, which may be in textures. Returns the warnings."""
    _require_mask(parts, mask)
    if source == "POSITION":
        bodies = bodies_of(parts)
        return run_steps((body.name, partial(_move, body, solve, mask, borders)) for body in bodies)
    textured = [part for part in parts if is_textured(part)]
    painted = [part for part in parts if part.colors and part not in textured]
    if not (painted or textured):
        raise DetailLayersError("It has no colours and no texture. Use --source position.")
    if mask and textured:
        raise DetailLayersError("Textures have no masks. Leave out --mask.")
    warnings: list[str] = []
    steps = [(one.name, partial(_recolor, one, solve, mask)) for one in bodies_of(painted)]
    for file in dict.fromkeys(file for part in textured for file in color_textures(part)):
        for tile in file.tiles:
            step = partial(_edit_texture, file, tile, parts, solve, warnings)
            steps.append((file.name, step))
    bare = dict.fromkeys(
        part.name for part in parts if part not in painted and part not in textured
    )
    return run_steps(steps) + warnings + [f'Skipped "{name}": it has no colours.' for name in bare]


def bodies_of(parts: list[Part]) -> Iterator[Body]:
    alternatives: dict[Hashable, list[Part]] = {}
    for part in parts:
        alternatives.setdefault(part.alternative, []).append(part)
    return (Body(one) for own in alternatives.values() for one in surfaces(own))


def _shown_materials(part: Part) -> list[Material]:
    used = np.unique(part.material_of_faces())
    return [part.materials[number] for number in used[used >= 0]] + part.variants


def color_textures(part: Part) -> list[SideFile]:
    return [
        file
        for material in _shown_materials(part)
        for role, file in material.maps.items()
        if role.startswith(("color", "emission"))
    ]


def is_textured(part: Part) -> bool:
    """Whether its colour is in textures, and not on its vertices."""
    if not color_textures(part):
        return False
    return part.colors is None or is_one_color(part.colors.column.values)


def _centre(points: Array) -> Array:
    sample = points[:: len(points) // 1000 + 1]
    sample = sample[np.isfinite(sample).all(axis=1)]
    return np.median(sample, axis=0) if len(sample) else np.zeros(3)


def _with_all_edges(surface: Tile) -> Tile:
    """A job wants the edges of the faces too, unless they are triangles and no edge is loose."""
    if len(surface.edges) == 0 and has_only_triangles(surface):
        return surface
    return replace(surface, edges=np.concatenate([face_edges(surface), surface.edges]))


def _job_arrays(surface: Tile, origin: Array) -> dict[str, Array]:
    arrays = replace(surface, positions=surface.positions - origin).arrays()
    if len(surface.edges) == 0 and len(surface.face_starts):
        del arrays["edges"]
    return arrays


def _weights(body: Body, mask: str) -> Array:
    """How much of the change each vertex takes."""
    readers = {part.positions: (part.attributes | part.groups).get(mask) for part in body.parts}
    values = {column: np.nan_to_num(read()).clip(0, 1) for column, read in readers.items() if read}
    return body.per_vertex(values, default=not mask)


def position_problem(body: Body) -> Problem:
    """That of the body's distinct positions."""
    first, number = body.welded
    surface = _with_all_edges(join_tiles(wound_alike(body.tiles)))
    if len(first) < len(number):
        surface = replace(
            surface,
            positions=surface.positions[first],
            corner_vertices=number.take(surface.corner_vertices),
            edges=number.take(surface.edges),
        )
    origin = _centre(surface.positions)
    return Problem(body.name, "POSITION", _job_arrays(surface, origin), len(first), origin=origin)


def _move(body: Body, solve: Solver, mask: str, borders: Borders | None) -> None:
    result, factors = solve(position_problem(body))
    if factors.any():
        shift = np.zeros_like(result.layers[0])
        for layer, own in zip(result.layers, factors.astype(np.float32), strict=True):
            if own.any():
                shift += layer * own
        shift = shift.take(body.welded.number, axis=0) * _weights(body, mask)[:, None]
        if borders is not None:
            borders.fit_mesh(body, shift)
        body.move(shift)
        normals.follow(body)


def _recolor(body: Body, solve: Solver, mask: str) -> None:
    channels = [(part, part.colors) for part in body.parts if part.colors]
    on_corners = any(channel.corners is not None for _, channel in channels)
    wanted = [
        (p, one.column, p.corner_rows(one) if on_corners else rows_of(p)) for p, one in channels
    ]
    used = Rows(wanted)
    row = np.concatenate([used.numbers[part] for part in body.parts])
    vertex = body.corners if on_corners else np.arange(len(body.points))
    if not on_corners:
        row, given = np.zeros_like(vertex), row
        row[np.concatenate([body.vertices.numbers[part] for part in body.parts])] = given
    colors = np.ones((used.count, 4))
    for _, column, rows, span in used.blocks:
        colors[span, :3] = _linear(column, column.values[rows, :3])
    arrays = _job_arrays(_with_all_edges(body.surface), _centre(body.points))
    arrays["corner_colors" if on_corners else "colors"] = before = colors[row]
    if opacity := {part.positions: part.opacity for part in body.parts if part.opacity is not None}:
        arrays["opacity"] = body.per_vertex(opacity, default=1)
    result, factors = solve(Problem(body.name, "COLOR", arrays, len(body.welded.first)))
    layers = result.layers * _weights(body, mask)[vertex, None] if mask else result.layers
    after = mix_pixels(
        before, layers, factors, result.space, "linear", "ignored", gamut(colors[:, :3])
    )
    change = mean_by(row, np.nan_to_num(after - before)[:, :3], used.count)
    for _, column, rows, span in used.blocks:
        changed = change[span].any(axis=1)
        mixed = (colors[span, :3] + change[span])[changed]
        column.write(rows[changed], mixed if column.linear else to_srgb(mixed))


def _linear(column: Column, colors: Array) -> Array:
    return colors if column.linear else to_linear(colors)


def _edit_texture(
    file: SideFile, tile: int, parts: list[Part], solve: Solver, warnings: list[str]
) -> None:
    """Edit one texture. The UV islands of all faces that show it are kept apart."""
    uvs, positions = [], []
    for part in parts:
        shows = np.array([*(file in one.maps.values() for one in part.materials), False])
        shows |= any(file in one.maps.values() for one in part.variants)
        if part.uvs and (shows := shows[part.material_of_faces()]).any():
            corners, faces = triangulated(part.positions.values, part.corners, part.face_starts)
            rows = part.corner_rows(part.uvs)[corners]
            found = part.uvs.column.values[rows]
            keep = shows[faces] & (rows >= 0).all(axis=1)
            keep &= tile_of(found.mean(axis=1)) == tile if tile else True
            uvs.append(found[keep])
            positions.append(part.positions.values[part.corners[corners[keep]]])
    islands = {"uv_triangles": np.vstack(uvs), "uv_positions": np.vstack(positions)} if uvs else {}
    try:
        picture = Picture(file.tiles[tile], image_type="color")
    except DetailLayersError as error:
        raise Unsuitable(error) from error
    users = [one for part in parts for one in _shown_materials(part) if file in one.maps.values()]
    edit_picture(picture, file.name, solve, islands, any(one.opaque for one in users))
    file.change(picture.content(picture.kind), tile)
    warnings += [f"{file.name}: {warning}" for warning in picture.warnings]


def edit_picture(
    picture: Picture,
    name: str,
    solve: Solver,
    islands: dict[str, Array],
    opaque: bool = False,
    borders: Borders | None = None,
) -> None:
    """An `opaque` material shows the pixels whatever their alpha."""
    if picture.heights:
        return edit_heights(picture, name, solve, borders)
    pixels, encoding = picture.compact_pixels(), picture.encoding
    alpha: Alpha = "premultiplied" if picture.premultiplied else "straight"
    if opaque or encoding == "normal":
        alpha = "ignored"
    problem = Problem(
        name, "IMAGE", {"pixels": pixels} | islands, pixels.size // 4, encoding, alpha
    )
    result, factors = solve(problem)
    bands, width = row_bands(pixels), pixels.shape[1]
    limits = 0.0, 1.0
    if pixels.dtype.kind == "f" or picture.premultiplied:
        ranges = [gamut(decode(as_floats(pixels[band]), "linear", alpha)) for band in bands]
        limits = min(ranges)[0], max(high for _, high in ranges)
    for band in bands:
        before = as_floats(pixels[band])
        layers = result.layers[:, band.start * width : band.stop * width]
        mixed = mix_pixels(
            before.reshape(-1, 4), layers, factors, result.space, encoding, alpha, limits
        ).reshape(before.shape)
        # The four flags of a pixel as one number, which is far quicker than a reduction.
        changed = (mixed != before).view(np.uint32) > 0
        changed &= (~np.isfinite(before)).view(np.uint32) == 0
        picture.set_pixels(mixed, changed[..., 0], band.start)
