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

FILE_KEY = "detail_layers_file"
_SPARE = "detail-layers-textures-"


def _path(image: Image) -> Path:
    return Path(bpy.path.abspath(image.filepath_raw, library=image.library))


def _free_path(image: Image, folder: str) -> str:
    """One that no file and no other image has. It has no spaces, which some MTL readers split."""
    taken = {_path(other).name for other in bpy.data.images if other != image}
    stem = "".join(letter if letter.isalnum() else "_" for letter in image.name)
    suffix = ".exr" if image.is_float else ".png"
    names = (f"{stem}{f'_{number}' if number > 1 else ''}{suffix}" for number in itertools.count(1))
    return next(
        folder + name
        for name in names
        if name not in taken and not Path(bpy.path.abspath(folder + name)).exists()
    )


@functools.cache
def _spare_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix=_SPARE))


def is_spare(image: Image) -> bool:
    """Whether its path is in a temporary folder."""
    return _path(image).parent.name.startswith(_SPARE)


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
        if is_spare(image) and _path(image).parent == _spare_folder():
            with contextlib.suppress(OSError):
                _write(image, image.filepath_raw)


def give_copy(image: Image) -> None:
    """Leave a mix packed, with a copy at its path. That is enough for FBX, though not for OBJ."""
    if image.packed_file and not _path(image).is_file():
        with contextlib.suppress(OSError):
            path = _free_path(image, f"{_spare_folder()}/")
            _write(image, path)
            image.filepath_raw = path


def give_file(image: Image, source: Image | None, folder: Path | None = None) -> bool:
    """Move a mix to a new file: in `folder`, or beside its source or the .blend. False if not."""
    if not (image.packed_file or folder):
        return True
    if not image.packed_file:
        image.pack()
    beside = [_path(source)] if source and not source.packed_file else []
    neighbors = filter(Path.is_file, [*beside, Path(bpy.data.filepath)])
    for place in [folder] if folder else [*(each.parent for each in neighbors), None]:
        with contextlib.suppress(OSError):
            path = _free_path(image, f"{place or _spare_folder()}/")
            _write(image, path)
            _use_file(image, path)
            return True
    return False


def take_over_file(image: Image, old: Image) -> None:
    """Let a packed mix replace the contents of the file that `old` has."""
    with contextlib.suppress(OSError):
        _write(image, old.filepath_raw)
        _use_file(image, old.filepath_raw)


def _write(image: Image, path: str) -> None:
    Path(bpy.path.abspath(path)).write_bytes(_packed_bytes(image))


def _packed_bytes(image: Image) -> bytes:
    assert image.packed_file
    return bytes(image.packed_file.data)


def _use_file(image: Image, path: str) -> None:
    image.unpack(method="REMOVE")
    image.filepath_raw = path
    image[FILE_KEY] = _path(image).name


def pack_files() -> None:
    for image in bpy.data.images:
        if not image.library and has_file(image) and (image.is_dirty or _path(image).is_file()):
            image.pack()


def unpack_files() -> None:
    """Go back to the files that still hold just what is packed."""
    for image in bpy.data.images:
        if image.get(FILE_KEY) and image.packed_file and not (image.library or image.is_dirty):
            with contextlib.suppress(OSError):
                if _path(image).read_bytes() == _packed_bytes(image):
                    _use_file(image, image.filepath_raw)
