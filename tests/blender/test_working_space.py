"""An edit gives the same colours in every working space, as Blender converts them."""

import bpy
import numpy as np
import pytest
from mathutils import Color

from detail_layers import api
from tools import shapes
from tools.models import add_mesh, paint, shown, values

pytestmark = pytest.mark.skipif(bpy.app.version < (5, 0), reason="They came with Blender 5.0")
BYTE = 1.01 / 255


def work_in(space):
    assert bpy.ops.wm.set_working_color_space(working_space=space) == {"FINISHED"}


def converted(colors, method):
    colors = np.reshape(colors, (-1, 4))
    return np.array([(*getattr(Color(each[:3]), method)(), each[3]) for each in colors])


def to_rec709(colors):
    return converted(colors, "from_scene_linear_to_rec709_linear")


def to_working(colors):
    return converted(colors, "from_rec709_linear_to_scene_linear")


def saturated(places):
    waves = np.sin(places[:, [0, 1, 0]] * [14, 11, 17])
    return np.pad((0.7, 0.25, 0.15) + 0.1 * waves, ((0, 0), (0, 1)), constant_values=1)


def edited_ball(data_type, **options):
    points, faces = shapes.sphere(800)
    obj, colors = add_mesh(points, faces), saturated(points)
    paint(obj, data_type, colors=colors if data_type == "BYTE_COLOR" else to_working(colors))
    api.decompose(obj, "COLOR", **options)
    api.set_gains(obj, fine=3, medium=2)
    return obj


def seen(obj):
    """Bytes are sRGB in any working space."""
    is_byte = obj.data.attributes["Col"].data_type == "BYTE_COLOR"
    return shown(obj, "COLOR") if is_byte else to_rec709(shown(obj, "COLOR"))


@pytest.mark.parametrize("data_type", ["BYTE_COLOR", "FLOAT_COLOR"])
@pytest.mark.parametrize("method", ["artist", "papers"])
def test_colours_change_as_in_rec709(data_type, method):
    expected = seen(edited_ball(data_type, method=method))
    work_in("ACEScg")
    obj = edited_ball(data_type, method=method)
    assert seen(obj) == pytest.approx(expected, abs=BYTE)
    api.apply(obj)
    assert seen(obj) == pytest.approx(expected, abs=BYTE)


@pytest.mark.parametrize("data_type", ["BYTE_COLOR", "FLOAT_COLOR"])
@pytest.mark.parametrize("spaces", [("Linear Rec.709", "ACEScg"), ("ACEScg", "Linear Rec.709")])
def test_the_mix_of_colours_outlasts_a_conversion(data_type, spaces):
    if spaces[0] != bpy.data.colorspace.working_space:
        work_in(spaces[0])
    obj = edited_ball(data_type)
    api.set_gains(obj, fine=0, medium=0)
    expected, source = seen(obj), to_rec709(values(obj.data, "Col"))
    work_in(spaces[1])
    if data_type == "FLOAT_COLOR":  # Blender 5.0 converts them, and 5.3 does not.
        obj.data.attributes["Col"].data.foreach_set("color", to_working(source).ravel())
        obj.data.update()
    assert seen(obj) == pytest.approx(expected, abs=BYTE)
    api.apply(obj)
    assert seen(obj) == pytest.approx(expected, abs=BYTE)


def edited_image(fine):
    image = bpy.data.images.new("Float", 32, 32, float_buffer=True)
    image.pixels = to_working(saturated(np.mgrid[:32, :32].reshape(2, -1).T / 9)).ravel()
    image.pack()
    mix = api.decompose(image).target
    api.set_gains(mix, fine=fine)
    return mix


def test_float_pixels_change_as_in_rec709():
    expected = to_rec709(edited_image(3).pixels[:])
    work_in("ACEScg")
    assert to_rec709(edited_image(3).pixels[:]) == pytest.approx(expected, abs=1e-3)


def test_the_sliders_of_a_float_mix_outlast_conversions(tmp_path):
    expected = {fine: to_rec709(edited_image(fine).pixels[:]) for fine in (0, 3)}
    mix = edited_image(3)
    for space, before, after in (("ACEScg", 3, 0), ("Linear Rec.2020", 0, 3)):
        work_in(space)
        assert to_rec709(mix.pixels[:]) == pytest.approx(expected[before], abs=1e-3)
        api.set_gains(mix, fine=after)
        assert to_rec709(mix.pixels[:]) == pytest.approx(expected[after], abs=1e-3)
    name = mix.name
    work_in("ACEScg")
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    assert to_rec709(bpy.data.images[name].pixels[:]) == pytest.approx(expected[3], abs=1e-3)
    info = api.decompose(bpy.data.images[name])
    assert not any("paint" in warning for warning in info.warnings)
    assert to_rec709(info.target.pixels[:]) == pytest.approx(expected[3], abs=1e-3)
