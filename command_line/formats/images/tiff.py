"""TIFF: the library decodes and encodes the first page, and all other tags and pages are copied.

That keeps what the library drops, such as the GeoTIFF tags and GDAL's no-data value.
"""

from __future__ import annotations

import itertools
import re
from dataclasses import replace

import numpy as np

from ....core.arrays import Array
from ....core.errors import DetailLayersError
from ..model import damaged
from . import geotiff, library, tiff_tags
from .image_file import ImageFile
from .kinds import TIFF, Tags
from .tiff_tags import ASCII, BYTE, LONG, UNDEFINED, Directory, Tag

_WHITE_IS_ZERO, _GREY, _RGB, _CMYK = 0, 1, 2, 5  # Values of `Tag.PHOTOMETRIC`.
_PREMULTIPLIED, _STRAIGHT = 1, 2  # Values of `Tag.EXTRA_SAMPLES`.
_OVERVIEW, _MASK = 1, 4  # Bits of `Tag.SUBFILE_TYPE`.
_SEPARATE_PLANES = 2
_UNCOMPRESSED, _LZW = 1, 5
# None, CCITT, LZW, JPEG, Deflate and PackBits. For others the library may return noise.
_READABLE = (_UNCOMPRESSED, 2, 3, 4, _LZW, 7, 8, 32946, 32773)
# Document name, description, make, model, resolution, software, date, artist and copyright.
_DESCRIPTIVE = (269, 270, 271, 272, Tag.ORIENTATION, 282, 283, 296, 305, 306, 315, 33432)
# How the pixels are stored. A page that is encoded again gets these anew.
_STORAGE = {
    *(Tag.WIDTH, Tag.HEIGHT, Tag.BITS, Tag.CHANNELS, Tag.SAMPLE_FORMAT, Tag.PLANAR),
    *(Tag.COMPRESSION, Tag.PREDICTOR, Tag.ROWS_PER_STRIP, Tag.TILE_WIDTH, Tag.TILE_HEIGHT),
    *(Tag.STRIP_OFFSETS, Tag.STRIP_SIZES, Tag.TILE_OFFSETS, Tag.TILE_SIZES),
    *(266, 292, 293, 320, 332),  # Fill order, CCITT options, palette and inks.
    *(347, *range(512, 522), *range(529, 533)),  # JPEG and YCbCr.
}
_GDAL_METADATA = 42112
# Among these are the smallest and largest samples, as integers and as floats.
_OF_VALUES = {280, 281, 340, 341, _GDAL_METADATA, Tag.EXTRA_SAMPLES, Tag.PREDICTOR, Tag.PROFILE}
_SCALE_AND_UNIT = re.compile(rb'<Item [^<>]*sample="0" role="(?:scale|unittype)">[^<]*</Item>')
_STRIP = 1 << 18  # Bytes.


class Tiff(ImageFile):
    def __init__(self, content: bytes, to_edit: bool) -> None:
        self._is_big = tiff_tags.is_big(content)
        self._first, *others = tiff_tags.read(content)
        first, photometric = self._first, self._first.number(Tag.PHOTOMETRIC, _GREY)
        super().__init__(_decode(first, to_edit))
        self.colors = 1 if photometric <= _GREY else 3
        if self.samples.shape[2] < self.colors:
            raise damaged("tags")
        alpha = first.number(Tag.EXTRA_SAMPLES)
        self.has_alpha = alpha > 0 and self.samples.shape[2] > self.colors
        self.premultiplied = alpha == _PREMULTIPLIED
        self.white_is_zero = photometric == _WHITE_IS_ZERO
        self.is_georeferenced = any(tag in first.tags for tag in geotiff.TAGS)
        self.no_data = _no_data(first)
        if photometric > _RGB or first.number(Tag.BITS, 1) != 8 * self.samples.itemsize:
            self.losses.append("the way that its colours were stored")
        if photometric > _RGB:  # The library has made RGB of it.
            first.set(Tag.PHOTOMETRIC, _RGB)
        if photometric == _CMYK:
            first.tags.pop(Tag.PROFILE, None)
        self._others = [one for one in others if not one.number(Tag.SUBFILE_TYPE) & _OVERVIEW]
        if first.nested.pop(Tag.SUB_IMAGES, None) or len(self._others) < len(others):
            self.losses.append("the overviews, which would show the old pixels")
        has_pages = any(not one.number(Tag.SUBFILE_TYPE) & _MASK for one in self._others)
        self.has_other_pictures = has_pages or self.samples.shape[2] > self.colors + self.has_alpha
        descriptive = {tag: first.tags[tag] for tag in _DESCRIPTIVE if tag in first.tags}
        exif = tiff_tags.write([replace(first, tags=descriptive, blocks=[])])
        self.tags = Tags(first.data(Tag.PROFILE), exif, first.data(Tag.XMP))

    def pixel_size(self) -> Array:
        return geotiff.pixel_size(self._first, *self.samples.shape[:2])

    def with_samples(self, samples: Array) -> bytes:
        return tiff_tags.write([_encoded(self._first, samples), *self._others], self._is_big)

    def with_floats(self, samples: Array) -> bytes:
        """One page of one channel, with all the tags that do not describe the old values."""
        tags = self._first.tags
        page = replace(self._first, tags={tag: tags[tag] for tag in tags.keys() - _OF_VALUES})
        page.set(Tag.PHOTOMETRIC, _GREY)
        page.tags[Tag.NO_DATA] = tiff_tags.Value(ASCII, b"nan\0")
        # A difference of heights has their scale and unit, but not their offset or statistics.
        if items := _SCALE_AND_UNIT.findall(self._first.data(_GDAL_METADATA)):
            text = b"<GDALMetadata>%s</GDALMetadata>\0" % b"".join(items)
            page.tags[_GDAL_METADATA] = tiff_tags.Value(ASCII, text)
        return tiff_tags.write([_encoded(page, samples)], self._is_big)


def _no_data(page: Directory) -> float:
    try:
        return float(page.data(Tag.NO_DATA).strip(b"\0"))
    except ValueError:
        return np.nan


def _decode(page: Directory, to_edit: bool) -> Array:
    """The stored numbers of a page, with the no-data value where GDAL has left out a block."""
    if page.number(Tag.COMPRESSION, _UNCOMPRESSED) not in _READABLE:
        raise DetailLayersError(
            "This TIFF's compression cannot be read. Convert it first, with "
            "`gdal_translate -co COMPRESS=DEFLATE in.tif out.tif`."
        )
    if not any(page.blocks):
        raise damaged("tags")
    bare = _for_library(page)
    is_interleaved = page.number(Tag.PLANAR) != _SEPARATE_PLANES or page.number(Tag.CHANNELS) < 2
    if page.number(Tag.BITS) == 64 and Tag.TILE_WIDTH in page.tags and is_interleaved:
        samples = _decode_tiles_as_strips(bare, to_edit)
    else:
        samples = library.decode(tiff_tags.write([bare]), to_edit).samples
    regions = _block_regions(page, samples.shape)
    if len(regions) > len(page.blocks):
        raise damaged("strips")
    no_data = np.array(_no_data(page))
    if Tag.NO_DATA not in page.tags or samples.dtype.kind != "f":
        no_data = np.nan_to_num(no_data)
    for region, block in zip(regions, page.blocks, strict=False):
        if not block:
            with np.errstate(invalid="ignore", over="ignore"):
                samples[region] = no_data.astype(samples.dtype)
    return samples


def _for_library(page: Directory) -> Directory:
    """A page of only the pixels, without what the library would misread."""
    needed = {*_STORAGE, Tag.PHOTOMETRIC, Tag.EXTRA_SAMPLES}
    bare = Directory(page.order, {tag: page.tags[tag] for tag in needed & set(page.tags)})
    if page.number(Tag.PHOTOMETRIC, _GREY) <= _GREY:  # It inverts white-is-zero only in 8 bits.
        bare.set(Tag.PHOTOMETRIC, _GREY)
    stand_in = next(filter(None, page.blocks))  # It refuses an empty block.
    bare.blocks = [block or stand_in for block in page.blocks]
    return bare


def _decode_tiles_as_strips(page: Directory, to_edit: bool) -> Array:
    """The library returns noise for tiles of doubles, so it gets them as one column of strips."""
    sides = Tag.HEIGHT, Tag.WIDTH, Tag.TILE_HEIGHT, Tag.TILE_WIDTH
    height, width, rows, columns = (page.number(tag) or 1 for tag in sides)
    down, across = -(-height // rows), -(-width // columns)
    if down * across != len(page.blocks) or max(down * across * rows, columns) >= 2**31:
        raise damaged("tiles")
    for tag in (Tag.TILE_HEIGHT, Tag.TILE_WIDTH, Tag.TILE_OFFSETS, Tag.TILE_SIZES):
        page.tags.pop(tag, None)
    page.set(Tag.HEIGHT, down * across * rows, kind=LONG)
    page.set(Tag.WIDTH, columns, kind=LONG)
    page.set(Tag.ROWS_PER_STRIP, rows, kind=LONG)
    strips = library.decode(tiff_tags.write([page]), to_edit).samples
    tiles = strips.reshape(down, across, rows, columns, -1).swapaxes(1, 2)
    return tiles.reshape(down * rows, across * columns, -1)[:height, :width]


def _block_regions(page: Directory, shape: tuple[int, ...]) -> list[tuple[slice, slice, slice]]:
    """The rows, columns and channels of each strip or tile, in the order of the file."""
    height, width, channels = shape
    is_tiled = Tag.TILE_WIDTH in page.tags
    rows = page.number(Tag.TILE_HEIGHT if is_tiled else Tag.ROWS_PER_STRIP) or height
    columns = page.number(Tag.TILE_WIDTH) or width
    depth = 1 if page.number(Tag.PLANAR) == _SEPARATE_PLANES else channels
    corners = itertools.product(
        range(0, channels, depth), range(0, height, rows), range(0, width, columns)
    )
    return [(slice(y, y + rows), slice(x, x + columns), slice(k, k + depth)) for k, y, x in corners]


def _encoded(page: Directory, samples: Array) -> Directory:
    """The page with these samples, in its own compression if that is none or LZW, else Deflate."""
    predictor = page.number(Tag.PREDICTOR, 1)
    if page.order == ">":
        # The library writes little-endian files. Swapped bytes come out right without a predictor.
        samples, predictor = samples.byteswap(), 1
    compression = {_UNCOMPRESSED: "none", _LZW: "lzw"}.get(page.number(Tag.COMPRESSION, 1), "zip")
    rows = page.number(Tag.ROWS_PER_STRIP) or _STRIP // samples[0].nbytes + 1
    settings = {
        "compression": compression,
        "tiff:half": 1,
        "tiff:RowsPerStrip": min(rows, len(samples)),
    }
    if page.number(Tag.PLANAR) == _SEPARATE_PLANES:
        settings["planarconfig"] = "separate"
    if compression != "none":
        settings["tiff:Predictor"] = predictor
    spec = library.new_spec(samples, settings)
    spec.tile_width, spec.tile_height = page.number(Tag.TILE_WIDTH), page.number(Tag.TILE_HEIGHT)
    new = tiff_tags.read(library.encode(samples, TIFF, spec))[0]
    kept = {tag: value for tag, value in page.tags.items() if tag not in _STORAGE}
    result = replace(page, tags=kept, blocks=new.blocks)
    for tag in _STORAGE & set(new.tags):
        result.set(tag, *new.numbers(tag).tolist(), kind=new.tags[tag].kind)
    return result


def write(samples: Array, tags: Tags | None = None, premultiplied: bool = False) -> bytes:
    """A file from `(height, width, channels)` samples of any type, with the top row first."""
    tags, channels = tags or Tags(), samples.shape[2]
    page = _exif_directory(tags)
    page.tags = {tag: value for tag, value in page.tags.items() if tag not in _STORAGE}
    page.tags.pop(Tag.EXTRA_SAMPLES, None)
    page.set(Tag.COMPRESSION, 8)
    page.set(Tag.PHOTOMETRIC, _RGB if channels > 2 else _GREY)
    if channels in (2, 4):
        page.set(Tag.EXTRA_SAMPLES, _PREMULTIPLIED if premultiplied else _STRAIGHT)
    if tags.profile:
        page.tags[Tag.PROFILE] = tiff_tags.Value(UNDEFINED, tags.profile)
    if tags.xmp:
        page.tags[Tag.XMP] = tiff_tags.Value(BYTE, tags.xmp)
    return tiff_tags.write([_encoded(page, samples)])


def _exif_directory(tags: Tags) -> Directory:
    try:
        return tiff_tags.read(tags.exif)[0]
    except DetailLayersError:
        return Directory()


def orientation(tags: Tags) -> int:
    """The Exif orientation, from 1 to 8, or 0 if there is none."""
    return _exif_directory(tags).number(Tag.ORIENTATION)
