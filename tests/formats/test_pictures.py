"""Editing and converting image files."""

import io
import struct
import sys

import numpy as np
import pytest

from detail_layers.command_line.formats.editing.edit import edit_picture
from detail_layers.command_line.formats.images import exr, kinds, tiff
from detail_layers.command_line.formats.images.picture import Picture
from detail_layers.core.tasks.job import Result


def edited(samples, layer, space):
    """The samples after adding a layer, given top row first, and the job's encoding."""
    picture, problems = Picture(tiff.write(samples)), []

    def solve(problem):
        problems.append(problem)
        return Result(layer[::-1].reshape(1, -1, 3).astype("f"), space=space), np.ones((1, 3))

    edit_picture(picture, "picture", solve, {})
    return picture.samples, problems[0].encoding


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_each_row_gets_its_own_part_of_the_layer(dtype):
    random, white = np.random.default_rng(0), 1 if dtype is np.float32 else np.iinfo(dtype).max
    samples = (random.uniform(0.2, 0.7, (500, 300, 4)) * white).astype(dtype)
    marked = random.random((500, 300)) < 0.1
    found = edited(samples, marked[..., None] * np.array([0.05, 0, 0]), "OKLAB")[0]
    assert found.dtype == dtype and (found[marked, :3] > samples[marked, :3]).all()
    assert np.array_equal(found[~marked], samples[~marked])
    assert np.array_equal(found[..., 3], samples[..., 3])


def test_a_normal_map_keeps_unit_length():
    random = np.random.default_rng(0)
    normals = random.normal((0, 0, 1), 0.1, (300, 300, 3))
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    samples = np.round((normals + 1) * 127.5).astype(np.uint8)
    found, encoding = edited(samples, random.normal(0, 0.1, normals.shape), "RGB")
    assert encoding == "normal" and np.abs(found - samples.astype(int)).mean() > 5
    assert np.abs(np.linalg.norm(found / 127.5 - 1, axis=2) - 1).max() < 0.01


def test_a_png_with_a_gamma_of_one_looks_the_same_in_other_formats():
    image, plugin = (pytest.importorskip(f"PIL.{name}") for name in ("Image", "PngImagePlugin"))
    (chunks := plugin.PngInfo()).add(b"gAMA", struct.pack(">I", 100_000))
    image.new("RGB", (8, 8), (55, 55, 55)).save(file := io.BytesIO(), "PNG", pnginfo=chunks)
    picture = Picture(file.getvalue())
    assert np.array(image.open(io.BytesIO(picture.content(kinds.JPEG)))) == pytest.approx(128)
    assert Picture(picture.content(kinds.EXR)).samples == pytest.approx(55 / 255)
    picture.samples = picture.samples + 1
    assert image.open(io.BytesIO(picture.content(kinds.PNG))).info["gamma"] == 1


def test_a_tga_whose_fourth_channel_is_marked_as_unused_stays_opaque():
    image = pytest.importorskip("PIL.Image")
    image.new("RGBA", (8, 8), (9, 8, 7, 6)).save(file := io.BytesIO(), "TGA")
    body, extension = file.getvalue()[:-26], struct.pack("<H493x", 495)
    picture = Picture(body + extension + struct.pack("<II", len(body), 0) + b"TRUEVISION-XFILE.\0")
    picture.samples = picture.samples + 1
    for kind in (kinds.TGA, kinds.PNG):
        result = image.open(io.BytesIO(picture.content(kind))).convert("RGBA")
        assert result.getpixel((0, 0)) == (10, 9, 8, 255)


def test_openexr_light_under_an_empty_alpha_is_edited_and_luminance_stays_positive():
    picture = Picture(exr.write(np.ones((4, 4, 4), "f4") * np.float32([1, 1, 1, 0])))
    assert (picture.pixels() == 1).all()
    picture.set_pixels(picture.pixels() / 2, np.ones((4, 4), bool))
    assert (Picture(picture.content(kinds.EXR)).samples == (0.5, 0.5, 0.5, 0)).all()
    grey = Picture(exr.write(np.ones((4, 4, 1), "f4")))
    grey.set_values(-grey.samples, np.ones((4, 4), bool))
    assert (grey.samples == 0).all()


def test_without_the_library_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "OpenImageIO", None)
    with pytest.raises(OSError, match="pip install"):
        Picture(b"BM" + bytes(99))
