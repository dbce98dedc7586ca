"""Where the pixels of a mix are kept: packed, or in a file of its own for exporters.

The OBJ exporter carries no packed image, and FBX tells images apart by their paths. A mix that has
a file is packed only while the .blend is written, so that a saved file never depends on it.
Where there is no folder for it, the file goes to a temporary one that outlasts the session.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import tempfile
from pathlib import Path

import bpy
from bpy.types import Image

from . import images

FILE_KEY = "detail_layers_file"
UDIM = "<UDIM>"
_FOLDER_PREFIX = "detail-layers-textures-"


def _path(image: Image) -> Path:
    return Path(bpy.path.abspath(image.filepath_raw, library=image.library))


def _files(image: Image, path: str) -> dict[int, Path]:
    """Where each tile would be, by its number."""
    path = bpy.path.abspath(path, library=image.library)
    numbers = [tile.number for tile in image.tiles][: None if image.source == "TILED" else 1]
    return {
        number: Path(path.replace(UDIM, str(number)).replace("<UVTILE>", _uv_tile(number)))
        for number in numbers
    }


def _uv_tile(number: int) -> str:
    return f"u{(number - 1001) % 10 + 1}_v{(number - 1001) // 10 + 1}"


def _on_disk(image: Image, path: str | None = None) -> bool:
    return any(map(Path.is_file, _files(image, path or image.filepath_raw).values()))


def _read(image: Image) -> dict[int, bytes]:
    return {number: file.read_bytes() for number, file in _files(image, image.filepath_raw).items()}


def contents(image: Image) -> dict[int, bytes]:
    """The bytes of each tile by its number, from the pack or else from its file."""
    packs = {each.tile_number: each.packed_file for each in image.packed_files}
    return {number: bytes(pack.data) for number, pack in packs.items() if pack} or _read(image)


def stored_tiles(image: Image) -> set[int]:
    """The numbers of the tiles that are packed, or else have a file."""
    packed = {each.tile_number for each in image.packed_files}
    files = _files(image, image.filepath_raw)
    return packed or {number for number, file in files.items() if file.is_file()}


def _free_path(image: Image, folder: str) -> str:
    """A path that no file or other image has. It has no spaces, at which some MTL readers split."""
    taken = {_path(other).name for other in bpy.data.images if other != image}
    stem = "".join(letter if letter.isalnum() else "_" for letter in image.name)
    suffix = ".exr" if image.is_float else ".png"
    if image.source == "TILED":
        if image.packed_file and bytes(image.packed_file.data).startswith(b"\x89PNG"):
            suffix = ".png"  # Baked tiles have 16 bits.
        suffix = f".{UDIM}{suffix}"
    names = (f"{stem}{f'_{number}' if number > 1 else ''}{suffix}" for number in itertools.count(1))
    return next(
        folder + name for name in names if name not in taken and not _on_disk(image, folder + name)
    )


@functools.cache
def _temporary_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix=_FOLDER_PREFIX))


def is_in_temporary_folder(image: Image) -> bool:
    """Whether its path is in a temporary folder."""
    return _path(image).parent.name.startswith(_FOLDER_PREFIX)


def name_packed(image: Image) -> None:
    """Pack it under a path of its own, at which nothing is written."""
    image.filepath_raw = _free_path(image, "//")
    keep(image)


def has_file(image: Image) -> bool:
    """Whether it is in the file that was made for it. After Save As, the file is the user's."""
    return not image.packed_file and image.get(FILE_KEY) == _path(image).name


def keep(image: Image) -> None:
    """Put changed pixels where undo, recovery and exporters find them."""
    if image.is_dirty and has_file(image):
        with contextlib.suppress(RuntimeError):  # The folder is gone or full, so it is packed.
            image.save()
    if image.is_dirty:
        image.pack()
        if is_in_temporary_folder(image) and _path(image).parent == _temporary_folder():
            with contextlib.suppress(OSError):
                _write(image, image.filepath_raw)


def keep_source(image: Image) -> None:
    """Pack changed pixels that have no file to go to. Saving the .blend would lose them."""
    is_generated = image.source == "GENERATED"
    if image.is_dirty and (is_generated or image.packed_file) and not image.library:
        image.pack()
        if is_generated and image.is_float:  # They were packed as they are held.
            images.mark_as_working_space(image)
            if image.alpha_mode == "STRAIGHT":
                image.alpha_mode = "PREMUL"


def give_copy(image: Image) -> None:
    """Leave a mix packed, with a copy at its path. That is enough for FBX, though not for OBJ."""
    if image.packed_file and not _on_disk(image):
        with contextlib.suppress(OSError):
            path = _free_path(image, f"{_temporary_folder()}/")
            _write(image, path)
            image.filepath_raw = path


def give_file(image: Image, source: Image | None) -> None:
    """Move a packed mix to a new file, beside its source or the .blend, or else a temporary one."""
    if not image.packed_file:
        return
    beside = [_path(source)] if source and not source.packed_file and _on_disk(source) else []
    beside += filter(Path.is_file, [Path(bpy.data.filepath)])
    for place in (*(each.parent for each in beside), None):
        with contextlib.suppress(OSError):
            path = _free_path(image, f"{place or _temporary_folder()}/")
            _write(image, path)
            return _use_file(image, path)


def take_over_file(image: Image, old: Image) -> None:
    """Let a packed mix replace the contents of the file that `old` has."""
    with contextlib.suppress(OSError):
        _write(image, old.filepath_raw)
        _use_file(image, old.filepath_raw)


def _write(image: Image, path: str) -> None:
    files = _files(image, path)
    for number, content in contents(image).items():
        draft = files[number].with_name(f".{files[number].name}.draft")
        try:  # On a full disk, the file that is there must stay whole.
            draft.write_bytes(content)
            draft.replace(files[number])
        finally:
            draft.unlink(missing_ok=True)


def _use_file(image: Image, path: str) -> None:
    image.unpack(method="REMOVE")
    image.filepath_raw = path
    image[FILE_KEY] = _path(image).name


def pack_files() -> None:
    for image in bpy.data.images:
        if not image.library and has_file(image) and (image.is_dirty or _on_disk(image)):
            image.pack()


def unpack_files() -> None:
    """Unpack each mix whose own file still holds exactly what is packed."""
    for image in bpy.data.images:
        if image.get(FILE_KEY) and image.packed_file and not (image.library or image.is_dirty):
            with contextlib.suppress(OSError):
                if _read(image) == contents(image):
                    _use_file(image, image.filepath_raw)
