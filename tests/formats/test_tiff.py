import io

import numpy as np
import pytest

from detail_layers.formats.images import kinds, lzw
from detail_layers.formats.images.picture import Picture

GEO = [(33550, "d", 3, (1.0, 1.0, 0.0)), (34735, "H", 4, (1, 1, 0, 0)), (42113, "s", 0, "-99")]


@pytest.mark.parametrize("kind", ["i1", "u2", "i2", "i4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "layout",
    [
        {"byteorder": ">", "rowsperstrip": 7},
        {"bigtiff": True, "tile": (16, 32), "compression": "zlib"},
        {"byteorder": ">", "compression": "lzma", "predictor": 2},
    ],
    ids=["strips", "tiles", "predicted"],
)
def test_heights_keep_their_type_layout_and_tags(kind, layout):
    tifffile = pytest.importorskip("tifffile")
    if "predictor" in layout and kind[0] == "f":  # tifffile needs another package for these.
        layout = layout | {"predictor": None}
    heights = np.random.default_rng(0).uniform(1, 100, (40, 48)).astype(kind)
    tifffile.imwrite(file := io.BytesIO(), heights, extratags=GEO[: 2 + (kind != "u2")], **layout)
    picture = Picture(file.getvalue(), None)
    assert picture.heights and np.array_equal(picture.levels(), heights)
    assert picture.content(kinds.TIFF) == file.getvalue()
    picture.set_values(heights[::-1, :, None], np.ones((40, 48), bool))
    before, after = (
        tifffile.TiffFile(io.BytesIO(content)).pages[0]
        for content in (file.getvalue(), picture.content(kinds.TIFF))
    )
    assert after.dtype == heights.dtype and np.array_equal(after.asarray(), heights[::-1])
    for code in set(before.tags.keys()) - {259, 273, 279, 324, 325}:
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
    picture = Picture(file.getvalue(), None)
    assert np.array_equal(picture.samples.squeeze(), values)
    picture.samples = picture.samples[::-1]
    assert np.array_equal(image.open(io.BytesIO(picture.content(kinds.TIFF))), values[::-1])


def test_lzw_comes_back_at_every_length_around_a_change_of_code_size():
    data, table = np.random.default_rng(0).bytes(4200), lzw.new_table()
    for size in (1, 2, *range(250, 262), *range(760, 790), *range(3900, 4000)):
        assert lzw.unpacked(lzw.packed(data[:size], table), size) == data[:size]
    assert lzw.unpacked(lzw.packed(bytes(10**6), table), 10**6) == bytes(10**6)


def test_stale_overviews_are_dropped_with_a_word_and_other_pages_stay():
    tifffile = pytest.importorskip("tifffile")
    heights = np.arange(64, dtype="f4").reshape(8, 8)
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        for values, kind in ((heights, 0), (heights[::2, ::2], 1), (heights.T, 2)):
            writer.write(values, subfiletype=kind)
    picture = Picture(file.getvalue(), None)
    picture.samples = picture.samples + 1
    pages = tifffile.TiffFile(io.BytesIO(picture.content(kinds.TIFF))).pages
    assert np.array_equal([page.asarray() for page in pages], [heights + 1, heights.T])
    assert "overviews" in picture.warnings[-1]
