"""The pixels of an image as one sheet, with its UDIM tiles above each other.

Python reaches only the first tile's pixels. So tiles are read from their files or packs, each as an
image of its own, and written the same way.
"""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Image

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ...core.tasks.pixels import Sheet
from ...core.transfer.uv_sets import FIRST_TILE, TILES_IN_ROW
from . import image_files, images
from .buffers import fingerprint

_TITLE = "Detail Layers Tile"


def is_tiled(image: Image) -> bool:
    return image.source == "TILED"


def sheet(image: Image) -> Sheet:
    sizes = [tile.size for tile in image.tiles] if is_tiled(image) else [image.size]
    return Sheet([(size[1], size[0]) for size in sizes])


def _has_generated_tiles(image: Image) -> bool:
    """Whether a tile has pixels that are in no file and no pack."""
    stored = image_files.stored_tiles(image)
    return any(
        # Blender 4.2 lacks the property.
        getattr(tile, "is_generated_tile", all(tile.size) and tile.number not in stored)
        for tile in image.tiles
    )


def require_solvable(image: Image) -> None:
    if not is_tiled(image):
        images.require_solvable(image)
    elif image.is_dirty or _has_generated_tiles(image):
        raise DetailLayersError(f'"{image.name}" has unsaved UDIM tiles. Save or pack it first.')
    elif not sheet(image).shapes.all():
        raise DetailLayersError(f'A tile of "{image.name}" has no pixels. Check that it exists.')


def checksum(image: Image) -> str:
    """A checksum of the tiles' files, as a panel cannot load their pixels. Paint changes it too."""
    with contextlib.suppress(OSError):
        contents = image_files.contents(image).values()
        stored = fingerprint(*(np.frombuffer(each, np.uint8) for each in contents))
        return f"{stored}+" if image.is_dirty else stored
    return ""


@contextlib.contextmanager
def _temporary(image: Image) -> Iterator[Image]:
    try:
        yield image
    finally:
        bpy.data.images.remove(image)


def read(image: Image) -> Array:
    if not is_tiled(image):
        return images.read_pixels(image)
    found, contents = [], image_files.contents(image)
    for content in (contents[tile.number] for tile in image.tiles):
        with _temporary(bpy.data.images.new(_TITLE, 1, 1)) as single:
            single.pack(data=content, data_len=len(content))
            single.source, single.alpha_mode = "FILE", image.alpha_mode
            images.color_space(single).name = images.color_space(image).name
            if single.is_float != image.is_float:
                raise DetailLayersError(
                    f'The tiles of "{image.name}" differ in bit depth. Save them alike first.'
                )
            found.append(images.read_pixels(single))
    return sheet(image).join(found)


def new_like(image: Image, name: str) -> Image:
    """A new image of the same kind. Its UDIM tiles show the source's files until `write`."""
    if not is_tiled(image):
        return images.new_like(image, name)
    result = image.copy()
    result.name = name
    for key in list(result.keys()):
        del result[key]
    return result


def joined(name: str, tiles: Iterable[tuple[int, Image]]) -> Image:
    """A packed image of these tiles by number, each in its `file_format`. They are deleted."""
    with tempfile.TemporaryDirectory() as folder:
        for number, tile in tiles:
            with _temporary(tile):
                suffix, space = tile.file_format[-3:].lower(), images.color_space(tile).name
                path = str(Path(folder, f"tile.{number}.{suffix}"))
                try:
                    tile.save(filepath=path)
                except RuntimeError as error:
                    raise DetailLayersError(
                        f"Cannot write to {folder}. Free some space in the temporary folder."
                    ) from error
        image = bpy.data.images.load(path)
        image.name, image.source = name, "TILED"  # Blender then finds the others.
        images.color_space(image).name = space
        image.reload()
        image.pack()
    image.filepath_raw = f"//{bpy.path.clean_name(image.name)}.{image_files.UDIM}.{suffix}"
    return image


def write(image: Image, pixels: Array) -> None:
    """Write the sheet's pixels. UDIM tiles go into the image's own files, or else are packed."""
    if not is_tiled(image):
        return images.write_pixels(image, pixels)
    layout, contents = sheet(image), {}
    parts = layout.cut(pixels.reshape(layout.height, layout.width, 4))
    for tile, part in zip(image.tiles, parts, strict=True):
        with _temporary(images.new_like(image, _TITLE, part.shape[1::-1])) as single:
            images.write_pixels(single, part)
            single.pack()
            contents[tile.number] = image_files.contents(single).popitem()[1]
            meaning = images.color_space(single).name, single.alpha_mode
    path, had_file = image.filepath_raw, image_files.has_file(image)
    with tempfile.TemporaryDirectory() as folder:
        for number, content in contents.items():
            Path(folder, f"tile.{number}.png").write_bytes(content)
        try:
            image.filepath_raw = str(Path(folder, f"tile.{image_files.UDIM}.png"))
            if meaning != (images.color_space(image).name, image.alpha_mode):
                images.color_space(image).name, image.alpha_mode = meaning
            image.buffers_free()
            image.pack()
        finally:
            image.filepath_raw = path
    image.buffers_free()
    image.update_tag()
    if had_file:
        image_files.take_over_file(image, image)


def on_sheet(image: Image, arrays: dict[str, Array] | None) -> dict[str, Array]:
    """A job's UV triangles, moved onto the sheet. Without any, each tile is an island."""
    if not is_tiled(image):
        return arrays or {}
    corners = np.array(
        [divmod(tile.number - FIRST_TILE, TILES_IN_ROW)[::-1] for tile in image.tiles]
    )
    if arrays is None:
        halves = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]], np.float64)
        uvs = (corners[:, None, None] + halves).reshape(-1, 3, 2)
        arrays = {"uv_triangles": uvs, "uv_positions": np.pad(uvs, ((0, 0), (0, 0), (0, 1)))}
    uvs = arrays["uv_triangles"]
    face, tile = np.nonzero((np.floor(uvs.mean(axis=1))[:, None] == corners).all(axis=2))
    return {
        "uv_triangles": sheet(image).place(uvs[face], tile),
        "uv_positions": arrays["uv_positions"][face],
    }
