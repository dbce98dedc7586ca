"""Whether the pixels of an image in Blender are colours, normals or heights."""

from __future__ import annotations

from dataclasses import replace

from bpy.types import Image, Object

from ...core.color_spaces import to_srgb
from ...core.tasks.pixels import encoding_for, is_grey, sample_of
from ..access import images, working_space
from .stored_stack import Reading

_GREY_FLOAT_DEPTHS = 32, 64  # Without and with alpha.


def is_in_working_space(image: Image, encoding: str) -> bool:
    return image.is_float and encoding == "linear" and not image.get(images.RAW_ENCODING)


def is_linearized(image: Image, encoding: str) -> bool:
    """Whether Blender took the file's normals or heights for sRGB, and made them linear."""
    is_srgb = image.is_float and images.color_space(image).name == "sRGB"
    return is_srgb and encoding in ("normal", "height")


def interpreted(image: Image, reading: Reading, image_type: str, user: Object | None) -> Reading:
    """The reading as a job takes it: colours in Rec.709, and data as the file's own numbers."""
    arrays, sample = dict(reading.arrays), sample_of(reading.arrays["pixels"])
    if is_linearized(image, "height"):
        sample = to_srgb(sample)
    is_base_color = user is not None and image in images.base_colors(user)
    if image_type == "auto" and _has_one_deep_channel(image) and not is_base_color:
        image_type = "height" if is_grey(sample) else "auto"
    encoding = encoding_for(image_type, sample, reading.encoding)
    if is_in_working_space(image, encoding):
        arrays["pixels"] = working_space.to_rec709(arrays["pixels"])
    elif is_linearized(image, encoding):
        arrays["pixels"][..., :3] = to_srgb(arrays["pixels"][..., :3])
    if encoding == "height" and _has_16_bits(image) and 0 <= sample.min() <= sample.max() <= 1:
        arrays["holes"] = arrays["pixels"][..., 0] == 0
    alpha = "ignored" if encoding == "normal" else reading.alpha
    return replace(reading, arrays=arrays, encoding=encoding, alpha=alpha)


def _has_one_deep_channel(image: Image) -> bool:
    """Blender makes RGB of a grey OpenEXR file, so those count too, as do all floats of data."""
    is_data = images.pixel_format(image)[0] == "data"
    is_exr = image.source == "FILE" and image.file_format == "OPEN_EXR"
    if image.get(images.RAW_ENCODING):  # The command line has found that it holds colours.
        return False
    return image.is_float and (image.depth in _GREY_FLOAT_DEPTHS or is_exr or is_data)


def _has_16_bits(image: Image) -> bool:
    return image.is_float and image.source != "GENERATED" and image.file_format in ("PNG", "TIFF")
