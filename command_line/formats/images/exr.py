"""OpenEXR: which of its channels are the picture. The library carries its attributes."""

from __future__ import annotations

import numpy as np

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from . import library
from .image_file import ImageFile
from .kinds import EXR

_NAMES = {1: "Y", 2: "YA", 3: "RGB", 4: "RGBA"}  # By the number of channels.
_LOSSLESS = ("none", "rle", "zips", "zip", "piz")
# Attributes that describe tiles and parts, which the new file does not have.
_STRUCTURE = ("openexr:levelmode", "openexr:chunkCount", "textureformat", "oiio:subimages")
_LARGEST_HALF = float(np.finfo(np.float16).max)


class Exr(ImageFile):
    """Samples are float32, also those that the file stores as half floats."""

    def __init__(self, content: bytes, to_edit: bool) -> None:
        decoded = library.decode(content, to_edit, "float")
        self._spec = spec = decoded.spec
        types = {name: str(spec.channelformat(k)) for k, name in enumerate(decoded.channel_names)}
        self._types = {name: kind for name, kind in types.items() if kind in ("half", "float")}
        colors, alpha = _picture_channels(list(self._types))
        self._names = list(dict.fromkeys([*colors, *alpha, *self._types]))
        order = [decoded.channel_names.index(name) for name in self._names]
        in_order = order == list(range(spec.nchannels))
        super().__init__(decoded.samples if in_order else decoded.samples[..., order])
        self.colors, self.premultiplied = len(colors), True
        # Colours under an alpha that is 0 everywhere are light that is added, and are shown.
        self.has_alpha = bool(alpha) and bool(self.samples[..., self.colors].any())
        self.has_other_pictures = len(self._names) > len(colors + alpha)
        if colors == ["Y"] and not (self.samples[..., 0] < 0).any():
            self.lowest = 0  # Y is luminance.
        self.losses = [f"the channel {name}" for name in types if name not in self._types]
        if decoded.has_more_images:
            self.losses.append("the other parts")

    def with_samples(self, samples: Array) -> bytes:
        types = [self._types[name] for name in self._names]
        largest = np.array([_LARGEST_HALF if kind == "half" else np.inf for kind in types], "f4")
        samples = np.where(np.isfinite(samples), samples.clip(-largest, largest), samples)
        return _encode(samples, self._names, types, self._spec)


def _picture_channels(names: list[str]) -> tuple[list[str], list[str]]:
    """The names of the colours, and that of the alpha if there is one.

    Channels may have a layer's name before their own. The first layer with RGB is the picture.
    """
    if not names:
        raise DetailLayersError("It holds only integer IDs. Choose an image with colours.")
    by_capitals = {name.upper(): name for name in names}
    layers = [name[: name.rfind(".") + 1] for name in by_capitals]
    for layer in layers:
        for letters in ("RGB", "XYZ"):
            if all(layer + letter in by_capitals for letter in letters):
                alpha = [by_capitals[layer + "A"]] if layer + "A" in by_capitals else []
                return [by_capitals[layer + letter] for letter in letters], alpha
    return names[:1], [name for name in names[1:] if name.upper() == layers[0] + "A"]


def write(samples: Array) -> bytes:
    """A file of 32-bit floats, from `(height, width, channels)` samples with the top row first."""
    names = list(_NAMES[samples.shape[2]])
    return _encode(samples, names, ["float"] * len(names))


def _encode(samples: Array, names: list[str], types: list[str], like: library.Spec = None) -> bytes:
    spec = library.new_spec(samples, {"openexr:lineOrder": "increasingY"}, like)
    if spec.get_string_attribute("compression") not in _LOSSLESS:
        spec["compression"] = "zip"
    if "DateTime" not in spec:  # The library would give the present time as that of the capture.
        spec["DateTime"] = ""
    for name in (*_STRUCTURE, "ResolutionUnit"):  # The reader adds the unit, which is fixed.
        spec.erase_attribute(name)
    spec.channelnames = names
    spec.channelformats = [library.type_named(kind) for kind in types]
    return library.encode(samples, EXR, spec)
