"""Decoding and encoding pixels with OpenImageIO, without any change of colour or alpha.

Its Python API takes only paths, so the bytes pass through a temporary folder.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ....core.tasks.memory import require_room_to_read, require_smallest_job
from ..model import MOST_PACKED, damaged
from ..scratch import scratch_folder
from .kinds import WEBP, Kind, kind_of

Spec = Any  # OpenImageIO's `ImageSpec`: the size, channels and metadata of an image.

_KEEP_ALPHA = "oiio:UnassociatedAlpha"  # Otherwise colours are multiplied by the alpha.
# The library's names for NumPy's types, where they differ.
_TYPE_NAMES = {
    "float16": "half",
    "float32": "float",
    "float64": "double",
    "int32": "int",
    "uint32": "uint",
}


@dataclass
class Decoded:
    """The first image of a file. `samples` is `(height, width, channels)`, top row first."""

    samples: Array
    channel_names: list[str]
    spec: Spec
    has_more_images: bool


def _openimageio() -> ModuleType:
    try:
        import OpenImageIO
    except ImportError as error:
        # With a `DetailLayersError`, a texture would be skipped and the rest written.
        raise OSError(
            f"Image files need OpenImageIO, which did not load ({error}). Use a current Blender "
            "from blender.org, which includes it, or install it for this Python: "
            '`pip install "OpenImageIO<3.1"`, or on Debian `apt install python3-openimageio`.'
        ) from error
    return OpenImageIO


def major_version() -> int:
    return int(_openimageio().VERSION_MAJOR)


def _cause(message: str) -> str:
    return (message.strip().splitlines() or ["no cause was given"])[0].rstrip(".")


def _unreadable(message: str) -> DetailLayersError:
    return DetailLayersError(
        f"The image is damaged or of a kind that cannot be read ({_cause(message)}). Copy it "
        "again, or save it as PNG, TIFF or OpenEXR."
    )


@contextlib.contextmanager
def _opened(content: bytes) -> Iterator[Any]:
    """An `ImageInput` that has read only the header."""
    oiio = _openimageio()
    config = oiio.ImageSpec()
    config[_KEEP_ALPHA] = 1
    with scratch_folder() as folder:
        path = folder / f"image{kind_of(content).suffix}"
        path.write_bytes(content)
        try:
            reader = oiio.ImageInput.open(str(path), config)
            if reader is None:
                raise _unreadable(oiio.geterror().replace(str(path), path.name))
            with contextlib.closing(reader):
                yield reader
        except UnicodeDecodeError:  # In a name, or in a message that quotes the damaged bytes.
            raise damaged("header") from None


def pixel_count(content: bytes) -> int:
    """By the header. It is 0 for a file that the library does not read."""
    with contextlib.suppress(DetailLayersError), _opened(content) as reader:
        return int(reader.spec().image_pixels())
    return 0


def decode(content: bytes, to_edit: bool, sample_type: str = "") -> Decoded:
    """Samples have the file's own type, unless a `sample_type` such as "float" is given.

    An image that is too large is refused by its header. One that is not `to_edit` may be larger.
    """
    with _opened(content) as reader:
        spec = reader.spec()
        if spec.deep or spec.depth > 1:
            raise DetailLayersError("It is a deep or volume image. Save a flat image of it.")
        pixels = spec.image_pixels()
        claimed = max(pixels, spec.tile_pixels()) * spec.nchannels
        # Only WebP can pack a plain image of any size into a few bytes.
        if claimed > MOST_PACKED * len(content) and kind_of(content) != WEBP:
            raise damaged("header")
        if to_edit:
            require_smallest_job("IMAGE", pixels)
        require_room_to_read(pixels * -(-spec.nchannels // 4), "pixels")
        samples = reader.read_image(0, 0, 0, spec.nchannels, sample_type or spec.format)
        if samples is None or reader.has_error:
            raise _unreadable(reader.geterror())
        spec = _openimageio().ImageSpec(spec)  # The reader's own follows it to the next image.
        names, has_more_images = list(spec.channelnames), reader.seek_subimage(1, 0)
        reader.geterror()  # The library prints errors that nobody has fetched.
    shape = spec.height, spec.width, spec.nchannels
    return Decoded(samples.reshape(shape), names, spec, has_more_images)


def new_spec(samples: Array, attributes: Mapping[str, object], like: Spec = None) -> Spec:
    """Describes `(height, width, channels)` samples, with the windows and metadata of `like`."""
    oiio, (height, width, channels) = _openimageio(), samples.shape
    sample_type = _TYPE_NAMES.get(samples.dtype.name, samples.dtype.name)
    spec = oiio.ImageSpec(width, height, channels, sample_type)
    if like is not None:
        spec.x, spec.y, spec.full_x, spec.full_y = like.x, like.y, like.full_x, like.full_y
        spec.full_width, spec.full_height = like.full_width, like.full_height
        spec.extra_attribs = like.extra_attribs
    for name, value in {_KEEP_ALPHA: 1, "oiio:BitsPerSample": 8 * samples.itemsize}.items():
        spec[name] = value
    for name, setting in attributes.items():
        spec[name] = setting
    return spec


def encode(samples: Array, kind: Kind, spec: Spec) -> bytes:
    samples = np.ascontiguousarray(samples)
    if samples.dtype in (np.int32, np.uint32):  # On Windows a C `long`, which it takes for 64 bits.
        samples = samples.view(np.intc if samples.dtype.kind == "i" else np.uintc)
    with scratch_folder() as folder:
        path = folder / f"image{kind.suffix}"
        writer = _openimageio().ImageOutput.create(str(path))
        if writer is None:
            raise _unwritable(kind, _openimageio().geterror())
        written = writer.open(str(path), spec) and writer.write_image(samples)
        if not (writer.close() and written):
            raise _unwritable(kind, writer.geterror())
        return path.read_bytes()


def _unwritable(kind: Kind, message: str) -> DetailLayersError:
    return DetailLayersError(
        f"The {kind.suffix} image could not be written ({_cause(message)}). Write a PNG or TIFF "
        "file."
    )


def type_named(name: str) -> Any:
    """The library's `TypeDesc` for a name such as "half"."""
    return _openimageio().TypeDesc(name)
