"""The view of heights, their attribute and their picture."""

import bpy
import numpy as np
import pytest
from PIL import Image

from detail_layers import api
from tools import inscriptions, shapes
from tools.models import add_mesh, as_point_cloud, evaluated, sculpt, shown, snapshot, values

OPS = bpy.ops.detail_layers
SLAB = inscriptions.slab(56, 3, 0.5)


def heights(obj, name="relief"):
    return values(evaluated(obj).data, name)[:, 0]


def view():
    return bpy.context.scene.detail_layers_mix


@pytest.fixture
def slab():
    obj = add_mesh(SLAB.points, SLAB.faces)
    api.decompose(obj)
    return obj


@pytest.mark.parametrize("scale", [(0.01, 0.01, 0.01), (-2, 2, 2), (1, 1, 2)])
@pytest.mark.parametrize("kind", ["mesh", "vertices", "cloud"])
def test_depths_are_in_the_units_of_the_scene(kind, scale):
    obj = add_mesh(SLAB.points, SLAB.faces if kind == "mesh" else ())
    obj = as_point_cloud(obj) if kind == "cloud" else obj
    obj.scale, obj.rotation_euler = scale, (0.4, 0, 2)
    api.decompose(obj)
    api.set_gains(obj, fine=3)
    assert SLAB.measured(heights(obj, api.relief(obj))) == pytest.approx(scale[2], rel=0.2)


def test_the_attribute_stays_and_takes_no_name_of_the_users(slab):
    api.view_layer(slab, [0, 1])
    on_show = heights(slab)
    assert api.relief(slab, [2]) == api.relief(slab, [0, 1]) == "relief"
    api.remove(slab)
    assert [name for name in slab.data.attributes.keys() if "relief" in name] == ["relief"]  # noqa: SIM118
    assert np.array_equal(heights(slab), on_show)
    del slab.data["detail_layers_relief"]  # As if it had been imported.
    api.decompose(slab)
    assert api.relief(slab) == "relief.001" and np.array_equal(heights(slab), on_show)


def test_each_eye_adds_or_takes_its_layer(slab):
    before = snapshot(slab)
    for layer in (2, 0, 1, 2):
        OPS.view_layer(layer=layer, extend=True)
    by_eyes = heights(slab)
    api.view_layer(slab, [0, 1])
    assert np.array_equal(heights(slab), by_eyes)
    for layer in (0, 1):
        OPS.view_layer(layer=layer, extend=True)
    assert snapshot(slab) == before


def test_the_range_can_be_set_and_follows_the_scale(slab):
    api.view_layer(slab, [0, 1, 2])
    automatic = view().view_range
    assert automatic == pytest.approx(0.5, abs=0.11)
    view().view_gray, view().view_range = True, 2
    api.view_layer(slab, [0, 1])
    light = values(slab.data, "Detail View")[:, 0] ** (1 / 2.2)
    assert light == pytest.approx(0.48 + 0.24 * heights(slab), abs=0.01)
    slab.scale *= 3
    assert view().view_range == pytest.approx(6)
    view().view_contrast = 2
    narrow = view().view_range
    view().view_range = 0
    assert view().view_contrast == 1 and view().view_range == pytest.approx(2 * narrow)


def test_a_cloud_can_be_flipped():
    obj = add_mesh(SLAB.points)
    api.decompose(obj)
    api.view_layer(obj, [0, 1, 2])
    view().view_flipped = True
    api.view_layer(obj, [0, 1, 2])
    assert SLAB.measured(-heights(obj)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("first", [False, True])
def test_denoise_shows_how_far_each_point_moved(first):
    points, faces = shapes.sphere(1500)
    obj = add_mesh(points * np.random.default_rng(0).normal(1, 0.01, (1500, 1)), faces)
    before = shown(obj)
    info = api.decompose(obj, denoise=True) if first else api.denoise(obj)
    api.set_gains(obj, strength=0.5)
    moved = ((shown(obj) - before) * points).sum(axis=1)
    name = api.relief(obj, [len(info.names)] if first else None)
    assert moved.std() > 0.003 and heights(obj, name) == pytest.approx(moved, abs=1e-3)


@pytest.mark.slow
def test_multires_keeps_the_heights_of_its_top_level(tmp_path):
    bpy.ops.mesh.primitive_cube_add()
    obj = sculpt(bpy.context.object, 4)
    copy = add_mesh(shown(obj), [face.vertices for face in evaluated(obj).data.polygons])
    for each in (copy, obj):
        api.decompose(each)
        api.relief(each)
    api.view_layer(obj, [1, 2])
    bpy.context.view_layer.objects.active = obj
    view().view_gray = True
    assert OPS.save_picture(filepath=str(tmp_path / "a.png")) == {"FINISHED"}
    api.apply(obj)
    assert heights(obj) == pytest.approx(heights(copy), abs=1e-4) and len(obj.modifiers) == 2


def test_tiles_are_measured_and_shown_as_one(slab):
    whole = heights(slab, api.relief(slab, [0, 1, 2]))
    is_left = SLAB.points[SLAB.faces].mean(axis=1)[:, 0] < 28
    left, right = (add_mesh(SLAB.points, SLAB.faces[side]) for side in (is_left, ~is_left))
    api.decompose(left, together=[right])
    api.view_layer(right, [0, 1, 2])
    joined = np.where(SLAB.points[:, 0] < 28, heights(left), heights(right))
    assert np.quantile(np.abs(joined - whole), 0.95) < 0.02
    api.view_layer(left, None)
    assert "relief" not in right.data.attributes


def test_the_picture_faces_the_text_and_leaves_nothing_behind(slab, tmp_path):
    slab.rotation_euler = (np.pi / 2, 0, 1)
    api.view_layer(slab, [0, 1, 2])
    view().view_gray = True
    before = snapshot(slab)
    OPS.save_picture(filepath=str(tmp_path / "text"))
    page = Image.open(tmp_path / "text.png").convert("L")
    small = np.asarray(page.resize((56, 56), box=(27, 27, page.width - 27, page.width - 27)))
    assert (
        np.corrcoef(small[2:-2, 2:-2].ravel(), inscriptions.text(56, 3)[2:-2, 2:-2].ravel())[0, 1]
        < -0.8
    )
    with pytest.raises(RuntimeError, match="Cannot write"):
        OPS.save_picture(filepath=str(tmp_path / "text.png" / "inside.png"))
    assert snapshot(slab) == before and not bpy.data.images and len([*tmp_path.iterdir()]) == 1


@pytest.mark.parametrize("layers", [[], [0, 7], ["fine"], [[0]]])
def test_bad_layers_change_nothing(slab, layers):
    before = snapshot(slab)
    with pytest.raises(api.DetailLayersError):
        api.relief(slab, layers)
    assert snapshot(slab) == before
