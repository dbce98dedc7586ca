from pathlib import Path
from unittest import mock

import bpy
import numpy as np
import pytest

from detail_layers import api
from detail_layers.core.tasks.table import SOLVES
from detail_layers.panels import options
from tools import measures, shapes
from tools.models import add_mesh, as_point_cloud, evaluated, link, paint, shown, snapshot, values

OPS = bpy.ops.detail_layers
SOURCES = ["POSITION", "COLOR"]


def make(kind):
    points, faces = shapes.sphere(1500, bumps=0.04)
    obj = add_mesh(points, () if "cloud" in kind else faces)
    paint(
        obj,
        "BYTE_COLOR" if "byte" in kind else "FLOAT_COLOR",
        "CORNER" if "corner" in kind else "POINT",
    )
    return as_point_cloud(obj) if kind == "point cloud" else obj


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("task", [task.name for task in SOLVES])
@pytest.mark.parametrize("kind", ["mesh", "byte corner", "corner", "byte cloud", "point cloud"])
def test_the_life_of_a_stack(kind, task, source):
    obj = make(kind)
    before, original = snapshot(obj), shown(obj, source)
    for ending in ("remove", "apply"):
        assert getattr(OPS, task)(source=source, noise=0.03) == {"FINISHED"}
        if task != "decompose":
            api.set_gains(obj, strength=0)
        assert np.array_equal(shown(obj, source), original)
        api.set_gains(obj, **({"fine": 3} if task == "decompose" else {"strength": 1}))
        mixed = shown(obj, source)
        assert np.abs(mixed - original).max() > 0.005
        assert np.array_equal(mixed[:, 3:], original[:, 3:])
        assert getattr(OPS, ending)() == {"FINISHED"}
        if ending == "remove":
            assert snapshot(obj) == before
    after = snapshot(obj)
    assert np.array_equal(shown(obj, source), mixed)
    assert after["attributes"].keys() == before["attributes"].keys()
    assert all(after[part] == before[part] for part in ("keys", "names", "properties", "active"))


def test_byte_colours_get_the_layers_of_the_same_float_colours(ball):
    obj = make("byte")
    linear = [item.color for item in obj.data.attributes["Col"].data]
    ball.data.attributes["Col"].data.foreach_set("color", np.ravel(linear))
    found, expected = (
        values(each.data, api.decompose(each, "COLOR").names[-1])[:, :3] for each in (obj, ball)
    )
    assert measures.rms(found - expected) < 0.02 * measures.rms(expected)


def test_two_stacks_on_an_object_that_is_not_active(ball):
    bpy.context.view_layer.objects.active = None
    originals = [shown(ball, source) for source in SOURCES]
    for source in SOURCES:
        api.decompose(ball, source)
        api.set_gains(ball, source, medium=2)
    mixed = [shown(ball, source) for source in SOURCES]
    api.apply(ball, "POSITION")
    assert not api.info(ball).stale
    api.remove(ball)
    assert np.array_equal(shown(ball), mixed[0]) and not np.array_equal(mixed[0], originals[0])
    assert np.array_equal(shown(ball, "COLOR"), originals[1])


@pytest.mark.parametrize("source", SOURCES)
def test_keyframes_drive_the_mix_and_outlast_decomposing_again(ball, source):
    original = shown(ball, source)
    api.decompose(ball, source)
    api.keyframe(ball, 1)
    api.set_gains(ball, fine=3)
    api.keyframe(ball, 11)
    boosted = shown(ball, source)
    api.decompose(ball, source)
    for frame, expected in ((1, original), (11, boosted)):
        bpy.context.scene.frame_set(frame)
        assert np.array_equal(shown(ball, source), expected)


@pytest.mark.parametrize("source", SOURCES)
def test_decomposing_again_replaces_the_stack_and_keeps_the_gains(ball, source):
    before = snapshot(ball)
    api.decompose(ball, source)
    api.set_gains(ball, fine=3, medium=2, coarse=0.5)
    assert api.decompose(ball, source, largest_size=2.5).gains == [0.5, 2, 2, 3]
    assert api.decompose(ball, source).gains == [0.5, 2, 3]
    assert api.denoise(ball, source).gains == [2]
    api.remove(ball)
    assert snapshot(ball) == before


def test_the_sliders_solo_and_reset(ball):
    OPS.decompose(source="COLOR")
    mix = bpy.context.scene.detail_layers_mix
    mix.fine, mix.lightness_medium, mix.chroma_gains[0], mix.gains[2] = 3, 2, 0.5, 4
    assert (api.info(ball).gains, api.info(ball).chroma) == ([1, 2, 4], [0.5, 1, 4])
    OPS.solo(layer=1)
    assert api.info(ball).gains == [0, 2, 0]
    OPS.solo(layer=2)
    assert api.info(ball).gains == [0, 0, 4]
    OPS.solo(layer=2)
    assert (mix.fine, mix.medium, mix.chroma_coarse) == (4, 2, 0.5)
    OPS.solo(layer=1)
    OPS.reset()
    assert api.info(ball).gains == api.info(ball).chroma == [1, 1, 1]
    OPS.solo(layer=1)
    assert api.info(ball).gains == [0, 1, 0]


@pytest.mark.parametrize("source", SOURCES)
def test_decomposing_again_while_soloed_keeps_every_edit(ball, source):
    api.decompose(ball, source)
    api.set_gains(ball, gains=[0.5, 2, 3])
    api.solo(ball, 1)
    api.set_gains(ball, medium=4, coarse=1.5)
    assert api.decompose(ball, source).gains == [1.5, 4, 3]


@pytest.mark.parametrize("ending", [api.remove, api.apply])
def test_the_groups_made_for_attribute_masks_do_not_stay(ball, ending):
    ball.data.attributes.new("Top", "FLOAT", "POINT").data[0].value = 1
    ball.vertex_groups.new(name="Top Mask")
    api.decompose(ball)
    for layer in (None, None, 1, 2):
        api.set_mask(ball, "Top", layer=layer)
    assert len(ball.vertex_groups) == 4
    api.set_mask(ball, "Top Mask", layer=2)
    api.decompose(ball)
    assert len(ball.vertex_groups) == 3
    assert all(
        key.vertex_group in ball.vertex_groups for key in ball.data.shape_keys.key_blocks[1:]
    )
    ending(ball)
    assert ball.vertex_groups.keys() == ["Top Mask"]


def test_presets_are_the_same_in_the_panel_and_the_api(ball):
    OPS.decompose(source="COLOR")
    api.set_gains(ball, gains=[0.5, 2, 3], chroma=1.5)
    OPS.add_preset(name="My Own")

    files = [
        path
        for folder in bpy.utils.preset_paths("detail_layers")
        for path in Path(folder).glob("*.py")
    ]
    assert {path.stem for path in files} == {
        "Sharpen",
        "Soften",
        "Exaggerate_for_3D_Print",
        "Smooth_Skin",
        "Even_Out",
        "My_Own",
    }
    for path in (path for path in files if path.stem != "Exaggerate_for_3D_Print"):
        OPS.reset()
        at_rest = api.info(ball)
        bpy.ops.script.execute_preset(filepath=str(path), menu_idname="DETAIL_LAYERS_PT_presets")
        from_panel = api.info(ball)
        OPS.reset()
        api.set_gains(ball, preset=path.stem.replace("_", " ").lower())
        assert api.info(ball) == from_panel != at_rest


@pytest.mark.parametrize(
    ("source", "own", "other"),
    [
        ("POSITION", "Exaggerate for 3D Print", "Even Out"),
        ("COLOR", "Even Out", "Exaggerate for 3D Print"),
    ],
)
def test_each_source_is_offered_only_the_presets_that_suit_it(ball, source, own, other):
    OPS.decompose(source=source)
    if source == "POSITION":
        with pytest.raises(api.DetailLayersError, match=f"only for .* Use one of: {own}"):
            api.set_gains(ball, preset=other)
    else:  # A script may still name it.
        api.set_gains(ball, preset=other)
        assert api.info(ball).gains[-1] == 2
    panel, folders = mock.MagicMock(), bpy.utils.preset_paths("detail_layers")
    bpy.types.DETAIL_LAYERS_PT_presets.path_menu(panel, folders, "script.execute_preset")
    titles = {call.kwargs["text"].lower() for call in panel.mock_calls if "text" in call.kwargs}
    assert {own.lower(), "sharpen"} <= titles and other.lower() not in titles


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("kind", ["group", "attribute", "selection", "sculpt"])
def test_nothing_changes_where_the_mask_is_zero(ball, source, kind):
    original, inside = shown(ball, source), values(ball.data, "position")[:, 2] > 0
    api.decompose(ball, source)
    api.set_gains(ball, fine=3, medium=0, coarse=2)
    full = shown(ball, source)
    if kind == "group":
        ball.vertex_groups.new(name="Top").add(np.flatnonzero(inside).tolist(), 1, "REPLACE")
    elif kind == "selection":
        ball.data.vertices.foreach_set("select", inside)
    else:
        name, weights = ("Top", inside) if kind == "attribute" else (".sculpt_mask", ~inside)
        ball.data.attributes.new(name, "FLOAT", "POINT").data.foreach_set("value", weights * 1.0)
    if kind in ("group", "attribute"):
        api.set_mask(ball, "Top")
    else:
        OPS.create_mask(origin="SELECTION" if kind == "selection" else "SCULPT_MASK")
    height = values(ball.data, "position")[:, 2]
    is_feathered = np.zeros(len(height), bool)
    if kind == "selection":
        is_feathered = ~inside & (height > -0.6)
    elif kind == "sculpt":
        is_feathered = inside & (height < 0.6)
    expected = np.where(inside[:, None], full, original)
    for _ in ("live", "applied"):
        differs = (shown(ball, source) != expected).any(axis=1)
        assert not differs[~is_feathered].any() and differs.any() == is_feathered.any()
        if "detail_layers" in ball.data:
            api.apply(ball)


@pytest.mark.parametrize("source", SOURCES)
def test_a_layer_mask_is_live_and_acts_on_that_layer_alone(ball, source):
    api.decompose(ball, source)
    api.set_gains(ball, medium=2)
    without = shown(ball, source)
    api.set_gains(ball, fine=2)
    full, group = shown(ball, source), ball.vertex_groups.new(name="Paint")
    group.add([0], 0, "REPLACE")
    api.set_mask(ball, "Paint", layer=2)
    assert shown(ball, source) == pytest.approx(without, abs=1e-6)
    group.add(range(1500), 1, "REPLACE")
    assert shown(ball, source) == pytest.approx(full, abs=1e-6)


@pytest.mark.parametrize("source", SOURCES)
def test_viewing_a_layer(ball, source):
    before = snapshot(ball)
    api.decompose(ball, source)
    OPS.view_layer(layer=2)
    colors = values(ball.data, ball.data.attributes.active_color_name)
    if source == "COLOR":
        assert (
            np.median(colors[:, :3]) == pytest.approx(0.214, abs=0.02)
            and colors.std(axis=0)[0] > 0.005
        )
    else:
        radius = np.linalg.norm(values(ball.data, "position"), axis=1)
        assert np.corrcoef(colors[:, 0] - colors[:, 2], radius)[0, 1] > 0.8
    api.remove(ball)
    assert snapshot(ball) == before


def test_viewing_another_layer_or_none_gives_back_the_active_colours(ball):
    for source in SOURCES:
        api.decompose(ball, source)
    before = snapshot(ball)
    for layer, source in ((0, "POSITION"), (1, "POSITION"), (1, "COLOR")):
        api.view_layer(ball, layer, source)
        assert ball.data.attributes.active_color_name == "Detail View"
    api.view_layer(ball, None, "POSITION")
    assert snapshot(ball) == before


def test_corner_colours_keep_their_hard_borders():
    points, faces = shapes.plane(24)
    obj = add_mesh(points, faces)
    right = np.repeat(points[faces].mean(axis=1)[:, 0] > 11, 3)
    clean = np.where(right[:, None], [0.6, 0.2, 0.2, 1], [0.3, 0.3, 0.6, 1])
    paint(
        obj,
        domain="CORNER",
        colors=clean + 0.02 * np.sin(2 * points[faces.ravel(), 1:2]) * [1, 1, 1, 0],
    )
    api.decompose(obj, "COLOR")
    api.set_gains(obj, gains=[0, 0, 0])
    assert shown(obj, "COLOR") == pytest.approx(clean, abs=0.005)


def test_non_uniform_scale_counts():
    points, faces = shapes.sphere(1500, bumps=0.04)
    scale = np.array([3, 1, -0.5])
    plain, scaled = add_mesh(points, faces), add_mesh(points / scale, faces)
    scaled.scale, scaled.rotation_euler = scale, (1, 2, 3)
    sizes = [api.decompose(obj).sizes for obj in (plain, scaled)]
    for obj in (plain, scaled):
        api.set_gains(obj, fine=3, medium=3)
    assert sizes[0] == pytest.approx(sizes[1], rel=1e-4)
    assert measures.rms(shown(scaled) * scale - shown(plain)) < 0.001 * measures.rms(
        shown(plain) - points
    )


@pytest.mark.parametrize("free", [False, True])
def test_shading_follows_the_geometry_with_custom_normals(ball, free):
    def corner_normals():
        return np.array([normal.vector for normal in evaluated(ball).data.corner_normals])

    ball.data.shade_smooth()
    normals = np.array([vertex.normal for vertex in ball.data.vertices])
    if not free:
        ball.data.normals_split_custom_set_from_vertices(normals)
    elif bpy.app.version < (4, 5):
        pytest.skip("Free normals came with Blender 4.5")
    else:
        ball.data.attributes.new("custom_normal", "FLOAT_VECTOR", "POINT").data.foreach_set(
            "vector", normals.ravel()
        )
    before, first = snapshot(ball), corner_normals()
    api.decompose(ball)
    assert corner_normals() == pytest.approx(first, abs=0.02)
    api.set_gains(ball, fine=4)
    expected = np.array(
        [vertex.normal for vertex in add_mesh(shown(ball), shapes.sphere(1500)[1]).data.vertices]
    )
    bpy.data.objects.remove(bpy.context.object)
    expected = expected[[loop.vertex_index for loop in ball.data.loops]]
    assert measures.rms(corner_normals() - expected) < 0.1 * measures.rms(first - expected)
    api.remove(ball)
    assert snapshot(ball) == before


@pytest.mark.parametrize("kind", ["cloud", "point cloud"])
def test_the_cloud_preview_follows_the_sliders_and_stays_out_of_exports(kind, tmp_path):
    obj = make(kind)
    before = snapshot(obj)
    OPS.decompose(source="COLOR")
    OPS.show_colors()
    api.set_gains(obj, fine=3)
    drawn = [
        values(item.object.data, "detail_layers_color")
        for item in bpy.context.evaluated_depsgraph_get().object_instances
        if item.object.type == "POINTCLOUD" and item.object.name != obj.name
    ]
    assert np.array_equal(drawn, [shown(obj, "COLOR")])
    if kind == "cloud":
        bpy.ops.wm.ply_export(filepath=str(tmp_path / "out.ply"))
        assert b"element vertex 1500\n" in (tmp_path / "out.ply").read_bytes()
    OPS.remove()
    assert snapshot(obj) == before


@pytest.mark.parametrize("closed", [True, False])
def test_poly_curves(closed):
    clean = shapes.star(300)[0]
    noisy = clean + np.random.default_rng(0).normal(0, 0.01, clean.shape)
    obj = link(bpy.data.curves.new("Curve", "CURVE"))
    obj.data.dimensions = "3D"
    spline = obj.data.splines.new("POLY")
    spline.points.add(299)
    spline.points.foreach_set("co", np.column_stack([noisy, np.ones(300)]).ravel())
    spline.use_cyclic_u = closed
    for task in (OPS.decompose, OPS.simplify, OPS.denoise):
        assert task() == {"FINISHED"}
    live = values(evaluated(obj).to_mesh(), "position")
    OPS.apply()
    assert np.array_equal([point.co[:3] for point in spline.points], live)
    assert (
        measures.rms(live - clean) < 0.5 * measures.rms(noisy - clean) and not obj.data.shape_keys
    )


@pytest.mark.parametrize("task", [None, *(task.name for task in SOLVES)])
def test_the_options_on_show_are_those_of_the_stacks_task(ball, task):
    if task:
        getattr(OPS, task)()
    panel = options.Options()
    panel.layout = layout = mock.Mock()
    layout.column.return_value = layout.row.return_value = layout
    panel.draw(bpy.context)
    own = {
        "decompose": {"keep_creases", "largest_size"},
        "denoise": {"kind", "noise"},
        "simplify": {"size", "p"},
    }
    shown_tasks = [task] if task else ["decompose", "denoise"]
    expected = {"pin_borders"}.union(*(own[name] for name in shown_tasks))
    expected |= {"denoise"} if task == "decompose" else set()
    assert {call.args[1] for call in layout.prop.call_args_list} == expected
