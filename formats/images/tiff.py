"""The pixels of a TIFF file in their own type, which Blender would round or clip."""

from __future__ import annotations

import itertools
import lzma
import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import DetailLayersError
from ..model import MOST_PACKED, damaged
from . import lzw, tiff_tags
from .kinds import Tags
from .tiff_tags import BYTES, LONG, Directory

_SUBFILE, _WIDTH, _HEIGHT, _BITS, _COMPRESSION, _MEANING = 254, 256, 257, 258, 259, 262
_CHANNELS, _ROWS, _PLANAR, _PREDICTOR, _TILE_WIDTH, _TILE_HEIGHT = 277, 278, 284, 317, 322, 323
_FILL_ORDER, _FURTHER, _EXTRA, _FORMAT, _XMP, _PROFILE, _NO_DATA = (
    266,
    330,
    338,
    339,
    700,
    34675,
    42113,
)
ORIENTATION = 274
_GEO = (33550, 33922, 34264, 34735)
_DESCRIPTIVE = (269, 270, 271, 272, ORIENTATION, 282, 283, 296, 305, 306, 315, 33432)
# These say how the pixels are stored, in ways that a new image does not follow.
_STORAGE = (
    _FILL_ORDER,
    273,
    279,
    280,
    281,
    292,
    293,
    _PREDICTOR,
    320,
    *range(322, 326),
    332,
    _EXTRA,
)
_STORAGE += (347, *range(512, 522), *range(529, 533))
_PLAIN, _LZW, _DEFLATE = 1, 5, 8
_NEGATIVE, _GREY, _RGB, _CMYK = 0, 1, 2, 5
_STRIP = 1 << 18  # Bytes.


def _unpack_bits(data: bytes, size: int) -> bytes:
    out, at = bytearray(), 0
    while at < len(data) and len(out) < size:
        code = data[at]
        count = code + 1 if code < 128 else code > 128
        out += data[at + 1 : at + 1 + count] * (1 if code < 128 else 257 - code)
        at += 1 + count
    return bytes(out)


def _inflate(data: bytes, size: int) -> bytes:
    return zlib.decompressobj().decompress(data, size)


def _unpack_zstandard(data: bytes, size: int) -> bytes:
    import zstandard  # It comes with Blender.

    try:
        return bytes(zstandard.ZstdDecompressor().stream_reader(data).read(size))
    except zstandard.ZstdError:
        return b""


_UNPACKERS: dict[int, Callable[[bytes, int], bytes]] = {
    _PLAIN: lambda data, size: data,
    _LZW: lzw.unpacked,
    _DEFLATE: _inflate,
    32946: _inflate,
    32773: _unpack_bits,
    34925: lambda data, size: lzma.LZMADecompressor().decompress(data, size),
    50000: _unpack_zstandard,
}


class Tiff:
    """The first image of the file. Without `samples`, it is of a kind that is left to Blender."""

    def __init__(self, content: bytes) -> None:
        self._big = tiff_tags.is_big(content)
        self._first, *self._others = tiff_tags.read(content)
        first = self._first
        self.is_geo = any(tag in first.tags for tag in _GEO)
        self.colors = 1 if first.number(_MEANING, _GREY) <= _GREY else 3
        self.is_negative = first.number(_MEANING, _GREY) == _NEGATIVE
        self.alpha = first.number(_EXTRA)  # 1 is premultiplied and 2 is straight.
        try:
            self.no_data = float(first.data(_NO_DATA).strip(b"\0"))
        except ValueError:
            self.no_data = np.nan
        self.samples = _read_samples(first, self.no_data, len(content))
        self.losses = [] if self.samples is not None else ["the way that its colours were stored"]
        if first.number(_MEANING) == _CMYK:
            first.tags.pop(_PROFILE, None)
        pages = [other for other in self._others if not other.number(_SUBFILE) & 1]
        if first.nested.pop(_FURTHER, None) or len(pages) < len(self._others):
            self.losses.append("the overviews, which would show the old pixels")
        self._others, self.pages = pages, 1 + sum(not page.number(_SUBFILE) & 4 for page in pages)
        exif = replace(
            first, tags={k: first.tags[k] for k in _DESCRIPTIVE if k in first.tags}, blocks=[]
        )
        self.tags = Tags(first.data(_PROFILE), tiff_tags.write([exif]), first.data(_XMP))

    def with_samples(self, samples: Array) -> bytes:
        first = replace(self._first, tags=dict(self._first.tags))
        if self.samples is None:
            _describe(first, samples, premultiplied=False)
        return tiff_tags.write([_with_blocks(first, samples), *self._others], self._big)


def write(samples: Array, tags: Tags, premultiplied: bool) -> bytes:
    directory = exif_of(tags)
    _describe(directory, samples, premultiplied)
    for tag, kind, data in ((_PROFILE, BYTES, tags.profile), (_XMP, 1, tags.xmp)):
        directory.tags |= {tag: (kind, data)} if data else {}
    return tiff_tags.write([_with_blocks(directory, samples)])


def exif_of(tags: Tags) -> Directory:
    try:
        return tiff_tags.read(tags.exif)[0]
    except DetailLayersError:
        return Directory()


def _describe(directory: Directory, samples: Array, premultiplied: bool) -> None:
    height, width, channels = samples.shape
    directory.tags = {tag: value for tag, value in directory.tags.items() if tag not in _STORAGE}
    for tag, size in ((_WIDTH, width), (_HEIGHT, height), (_ROWS, _STRIP // samples[0].nbytes + 1)):
        directory.set(tag, size, kind=LONG)
    directory.set(_BITS, *[8 * samples.itemsize] * channels)
    directory.set(_FORMAT, *[1 + "uif".index(samples.dtype.kind)] * channels)
    directory.set(_CHANNELS, channels)
    directory.set(_COMPRESSION, _DEFLATE)
    directory.set(_MEANING, _RGB if channels > 2 else _GREY)
    directory.set(_PLANAR, 1)
    if channels in (2, 4):
        directory.set(_EXTRA, 1 if premultiplied else 2)


def _layout(directory: Directory) -> list[tuple[tuple[slice, slice, slice], tuple[int, int, int]]]:
    """Each block's part of the image, and its shape. Tiles reach past the edge."""
    height, width, channels = (directory.number(tag, 1) for tag in (_HEIGHT, _WIDTH, _CHANNELS))
    tiled = _TILE_WIDTH in directory.tags
    down = directory.number(_TILE_HEIGHT if tiled else _ROWS) or height
    right = directory.number(_TILE_WIDTH) or width
    deep = 1 if directory.number(_PLANAR) == 2 else channels
    count = -(-height // down) * -(-width // right) * (channels // deep)
    if directory.blocks and count > len(directory.blocks):
        raise damaged("strips")
    corners = itertools.product(
        range(0, channels, deep), range(0, height, down), range(0, width, right)
    )
    return [
        (
            (slice(y, y + down), slice(x, x + right), slice(k, k + deep)),
            (down if tiled else min(down, height - y), right, deep),
        )
        for k, y, x in corners
    ]


def _read_samples(directory: Directory, no_data: float, file_size: int) -> Array | None:
    shape = tuple(directory.number(tag, 1) for tag in (_HEIGHT, _WIDTH, _CHANNELS))
    bits, form = directory.number(_BITS, 1), directory.number(_FORMAT, 1)
    unpack = _UNPACKERS.get(directory.number(_COMPRESSION, _PLAIN))
    meaning, predictor = directory.number(_MEANING, _GREY), directory.number(_PREDICTOR, 1)
    if not directory.blocks or 0 in shape or (meaning == _RGB and shape[2] < 3):
        raise damaged("tags")
    known = form in (1, 2, 3) and bits in (8, 16, 32, 64)[form == 3 :] and predictor <= 3
    if not (known and unpack and meaning <= _RGB and directory.number(_FILL_ORDER) < 2):
        if form == 1 and bits <= 16:
            return None
        raise DetailLayersError(
            "This TIFF's compression or number type cannot be read. Convert it first, with "
            "`gdal_translate -ot Float32 -co COMPRESS=DEFLATE in.tif out.tif`."
        )
    kind, layout = np.dtype(f"{directory.order}{'uif'[form - 1]}{bits // 8}"), _layout(directory)
    if np.prod(layout[0][1], dtype=float) * len(layout) * kind.itemsize > MOST_PACKED * file_size:
        raise damaged("tags")
    samples = np.zeros(shape, kind.newbyteorder("="))
    for (place, block), data in zip(layout, directory.blocks, strict=False):
        size, part = block[0] * block[1] * block[2] * kind.itemsize, samples[place]
        if not data:  # GDAL leaves out the blocks that have no data.
            with np.errstate(invalid="ignore", over="ignore"):
                part[...] = np.array(0 if np.isnan(no_data) else no_data).astype(kind)
            continue
        try:
            raw = np.frombuffer(unpack(data, size), np.uint8, size)
        except (ValueError, zlib.error, lzma.LZMAError):
            raise damaged("pixels") from None
        part[...] = _unpredicted(raw, block, kind, predictor)[: part.shape[0], : part.shape[1]]
    return samples


def _unpredicted(raw: Array, shape: tuple[int, int, int], kind: np.dtype, predictor: int) -> Array:
    """Predictor 2 stores differences along a row, and 3 those of its bytes, the highest first."""
    if predictor == 3:
        raw = np.cumsum(raw.reshape(shape[0], -1, shape[2]), axis=1, dtype=np.uint8)
        raw = raw.reshape(shape[0], kind.itemsize, -1).transpose(0, 2, 1).copy()
        return raw.view(kind.newbyteorder(">")).reshape(shape)
    if predictor == 2:
        whole = raw.view(f"{kind.byteorder}u{kind.itemsize}").reshape(shape)
        return np.cumsum(whole, axis=1, dtype=f"u{kind.itemsize}").view(kind.newbyteorder("="))
    return raw.view(kind).reshape(shape)


def _predicted(block: Array, order: str, predictor: int) -> bytes:
    if predictor == 3:
        raw = block.astype(block.dtype.newbyteorder(">")).view(np.uint8)
        raw = raw.reshape(len(block), -1, block.itemsize).transpose(0, 2, 1)
        block = raw.reshape(len(block), -1, block.shape[2])
    block = block.view(f"u{block.itemsize}")
    if predictor > 1:
        block = np.diff(block, axis=1, prepend=np.zeros_like(block[:, :1]))
    return block.astype(f"{order}u{block.itemsize}").tobytes()


def _with_blocks(directory: Directory, samples: Array) -> Directory:
    """In the directory's own compression if that is none or LZW, and else in Deflate."""
    directory, table = replace(directory, blocks=[]), lzw.new_table()
    if (method := directory.number(_COMPRESSION, _PLAIN)) not in (_PLAIN, _LZW, 32946):
        directory.set(_COMPRESSION, _DEFLATE)
    for place, shape in _layout(directory):
        block = np.zeros(shape, samples.dtype)
        block[: samples[place].shape[0], : samples[place].shape[1]] = samples[place]
        data = _predicted(block, directory.order, directory.number(_PREDICTOR, 1))
        if method != _PLAIN:
            data = lzw.packed(data, table) if method == _LZW else zlib.compress(data)
        directory.blocks.append(data)
    return directory
