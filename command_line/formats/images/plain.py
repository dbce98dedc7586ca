"""BMP, TGA, and the kinds of texture that are only read. The library carries their metadata."""

from __future__ import annotations

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from . import library
from .image_file import ImageFile, as_rgb
from .kinds import BMP, TGA, Kind

_BMP_V5_HEADER = 124  # Bytes. Only this version can have a profile.
_TGA_FOOTER = b"TRUEVISION-XFILE.\0"
_TGA_ALPHA_TYPE = 494  # Its offset in the extension area of TGA 2.0.
_TGA_USEFUL_ALPHA, _TGA_PREMULTIPLIED = 3, 4


class Bmp(ImageFile):
    def __init__(self, content: bytes, to_edit: bool) -> None:
        decoded = library.decode(content, to_edit)
        samples, self._spec = decoded.samples, decoded.spec
        if samples.shape[2] == 4 and not samples[..., 3].any():  # The fourth byte is padding.
            samples = samples[..., :3]
        super().__init__(samples)
        if self._spec.get_int_attribute("bmp:bitsperpixel", 24) <= 8 and self.colors == 3:
            self.losses.append("the palette")
        if content[14] >= _BMP_V5_HEADER and content[70:74] in (b"DEBM", b"KNIL"):
            self.losses.append("the profile")

    def with_samples(self, samples: Array) -> bytes:
        return write(samples, BMP, self._spec)


class Tga(ImageFile):
    def __init__(self, content: bytes, to_edit: bool) -> None:
        decoded = library.decode(content, to_edit)
        samples, self._spec = decoded.samples, decoded.spec
        alpha_type = _tga_alpha_type(content)
        if alpha_type is None:
            is_alpha = bool(content[17] & 15 or samples[..., -1].any())
        else:
            is_alpha = alpha_type >= _TGA_USEFUL_ALPHA
        if samples.shape[2] in (2, 4) and not is_alpha:
            samples = samples[..., :-1]
        super().__init__(samples)
        self.premultiplied = self.has_alpha and alpha_type == _TGA_PREMULTIPLIED
        if content[1] and self.colors == 3:
            self.losses.append("the palette")

    def with_samples(self, samples: Array) -> bytes:
        content = bytearray(write(samples, TGA, self._spec))
        if self.premultiplied:  # The library marks every alpha as straight.
            content[_tga_extension(content) + _TGA_ALPHA_TYPE] = _TGA_PREMULTIPLIED
        return bytes(content)


def _tga_extension(content: bytes | bytearray) -> int:
    """The offset of the extension area, or 0."""
    return int.from_bytes(content[-26:-22], "little") if content.endswith(_TGA_FOOTER) else 0


def _tga_alpha_type(content: bytes) -> int | None:
    """What the file says that its last channel means, if it says so."""
    start = _tga_extension(content)
    return content[start + _TGA_ALPHA_TYPE] if 0 < start < len(content) - _TGA_ALPHA_TYPE else None


class ReadOnly(ImageFile):
    """A texture such as DDS or Radiance, which can be converted but not edited."""

    def __init__(self, content: bytes, to_edit: bool) -> None:
        super().__init__(library.decode(content, to_edit).samples)
        if to_edit:
            raise _read_only()

    def with_samples(self, samples: Array) -> bytes:
        raise _read_only()


def _read_only() -> DetailLayersError:
    return DetailLayersError(
        "Images of this kind cannot be written. Save it as PNG, TIFF or OpenEXR."
    )


def write(samples: Array, kind: Kind, like: library.Spec = None) -> bytes:
    """A BMP or TGA file of 8-bit samples."""
    if samples.shape[2] == 2:
        samples = as_rgb(samples)
    compression = "rle" if kind == TGA else "none"
    spec = library.new_spec(samples, {"compression": compression}, like)
    return library.encode(samples, kind, spec)
