import io

import numpy as np
import pytest

from detail_layers.command_line.formats.images import kinds, tiff_tags
from detail_layers.command_line.formats.images.picture import Picture
from detail_layers.core.errors import DetailLayersError

GEO = [(33550, "d", 3, (1.0, 1.0, 0.0)), (34735, "H", 4, (1, 1, 0, 0)), (42113, "s", 0, "-99")]


@pytest.mark.parametrize("kind", ["i1", "u2", "i2", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "layout",
    [
        {"byteorder": ">", "rowsperstrip": 7},
        {"bigtiff": True, "tile": (16, 32), "compression": "zlib"},
        {"byteorder": ">", "compression": "zlib", "predictor": 2},
    ],
    ids=["strips", "tiles", "predicted"],
)
def test_heights_keep_their_type_layout_and_tags(kind, layout):
    tifffile = pytest.importorskip("tifffile")
    if "predictor" in layout and kind[0] == "f":  # tifffile needs another package for these.
        layout = layout | {"predictor": None}
    heights = np.random.default_rng(0).uniform(1, 100, (40, 48)).astype(kind)
    tifffile.imwrite(file := io.BytesIO(), heights, extratags=GEO[: 2 + (kind != "u2")], **layout)
    picture = Picture(file.getvalue())
    assert picture.heights and np.array_equal(picture.levels(), heights)
    assert picture.content(kinds.TIFF) == file.getvalue()
    picture.set_values(heights[::-1, :, None], np.ones((40, 48), bool))
    before, after = (
        tifffile.TiffFile(io.BytesIO(content)).pages[0]
        for content in (file.getvalue(), picture.content(kinds.TIFF))
    )
    assert after.dtype == heights.dtype and np.array_equal(after.asarray(), heights[::-1])
    for code in set(before.tags.keys()) - {259, 273, 279, 317, 324, 325}:
        assert after.tags[code].value == before.tags[code].value


@pytest.mark.parametrize("compression", ["tiff_lzw", "tiff_adobe_deflate", "packbits"])
@pytest.mark.parametrize(
    ("kind", "channels", "predictor"), [("f4", (), 3), ("u1", (3,), 2), ("u1", (4,), 1)]
)
def test_libtiff_and_we_read_each_other(compression, kind, channels, predictor):
    image = pytest.importorskip("PIL.Image")
    values = np.random.default_rng(0).uniform(0, 6, (150, 200, *channels)).astype(kind)
    info = {317: predictor} if compression != "packbits" else {}
    image.fromarray(values).save(
        file := io.BytesIO(), "TIFF", compression=compression, tiffinfo=info
    )
    picture = Picture(file.getvalue())
    assert np.array_equal(picture.samples.squeeze(), values)
    picture.samples = picture.samples[::-1]
    assert np.array_equal(image.open(io.BytesIO(picture.content(kinds.TIFF))), values[::-1])


def test_stale_overviews_are_dropped_with_a_word_and_other_pages_stay():
    tifffile = pytest.importorskip("tifffile")
    heights = np.arange(64, dtype="f4").reshape(8, 8)
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        for values, kind in ((heights, 0), (heights[::2, ::2], 1), (heights.T, 2)):
            writer.write(values, subfiletype=kind)
    picture = Picture(file.getvalue())
    picture.samples = picture.samples + 1
    pages = tifffile.TiffFile(io.BytesIO(picture.content(kinds.TIFF))).pages
    assert np.array_equal([page.asarray() for page in pages], [heights + 1, heights.T])
    assert "overviews" in picture.warnings[-1]


@pytest.mark.parametrize(("kind", "no_data"), [("f4", "nan"), ("i2", "-99")])
def test_tiles_that_gdal_leaves_out_stay_without_data(kind, no_data):
    tifffile = pytest.importorskip("tifffile")
    tags = [*GEO[:2], (42113, "s", 0, no_data)]
    tifffile.imwrite(file := io.BytesIO(), np.ones((32, 40), kind), tile=(16, 16), extratags=tags)
    (page,) = tiff_tags.read(file.getvalue())
    page.blocks[5] = b""
    picture, wanted = Picture(tiff_tags.write([page])), np.full((32, 40), 2.0)
    picture.set_values(wanted[..., None], np.isfinite(picture.levels()))
    wanted[16:, 32:] = float(no_data)
    result = tifffile.imread(io.BytesIO(picture.content(kinds.TIFF)))
    assert np.array_equal(result, wanted, equal_nan=True)


def test_a_compression_that_the_library_lacks_is_refused():
    tifffile = pytest.importorskip("tifffile")
    tifffile.imwrite(file := io.BytesIO(), np.ones((8, 8), "i2"), compression="lzma")
    with pytest.raises(DetailLayersError, match="gdal_translate"):
        Picture(file.getvalue())
