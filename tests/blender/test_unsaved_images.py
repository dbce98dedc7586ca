"""A mix is never replaced by that of pixels which Blender lost."""

import bpy
import numpy as np
import pytest

from detail_layers import api
from tools.models import pixels


def draw(image, phase=0):
    y, x = np.mgrid[:32, :32]
    waves = 0.05 * np.sin(2 * x + y + phase) + 0.1 * np.sin(x / 2) * np.cos(y / 3)
    image.pixels = (waves[..., None] * (1, 1, 1, 0) + (0.55, 0.45, 0.35, 1)).ravel()
    return image


def mixed(image):
    mix = api.decompose(image).target
    api.set_gains(mix, fine=3)
    return pixels(mix)


def reopen(folder):
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(folder / "saved.blend"))
    return bpy.data.images["Skin"]


@pytest.mark.parametrize("options", [{}, {"float_buffer": True}, {"is_data": True}])
@pytest.mark.parametrize("packed_before", [False, True])
def test_a_painted_generated_image_outlasts_reopening(options, packed_before, tmp_path):
    image = bpy.data.images.new("Skin", 32, 32, **options)
    if packed_before:
        draw(image, phase=1).pack()
    original = pixels(draw(image))
    expected = mixed(image)
    image = reopen(tmp_path)
    assert np.array_equal(pixels(image), original) and not api.info(image).stale
    assert pixels(api.decompose(image).target) == pytest.approx(expected, abs=1e-6)
    assert len(bpy.data.images) == 2


def test_a_source_that_is_blank_now_does_not_replace_its_mix(tmp_path):
    image = draw(bpy.data.images.new("Skin", 32, 32))
    expected = mixed(image)
    image.unpack(method="REMOVE")  # As in the files of earlier versions.
    image.source = "GENERATED"
    image = reopen(tmp_path)
    with pytest.raises(api.DetailLayersError, match="never saved"):
        api.decompose(image)
    assert np.array_equal(pixels(api.info(image).target), expected)


@pytest.mark.parametrize("finish", [api.decompose, api.remove])
def test_the_mix_of_unsaved_paint_on_a_file_is_set_aside(finish, tmp_path):
    image = draw(bpy.data.images.new("Skin", 32, 32), phase=1)
    image.filepath_raw = str(tmp_path / "skin.png")
    image.save()
    expected = mixed(draw(image))
    finish(reopen(tmp_path))
    assert np.array_equal(pixels(bpy.data.images["Skin Detail Previous"]), expected)
