"""Regions: places with gains of their own, on every kind of storage."""

import bpy
import numpy as np
import pytest
from scipy.spatial import cKDTree

from detail_layers import api, cli
from detail_layers.panels import main
from detail_layers.scene.stacks import groups
from tools import measures, shapes
from tools.models import (
    add_mesh,
    add_texture,
    as_point_cloud,
    evaluated,
    paint,
    pixels,
    sculpt,
    shown,
    snapshot,
    texture,
    values,
)

OPS = bpy.ops.detail_layers


def select(obj, chosen):
    if obj.type == "MESH":
        obj.data.vertices.foreach_set("select", chosen)
    else:
        attributes = obj.data.attributes  # Blender 5 has made one from that of the mesh.
        own = attributes.get(".selection") or attributes.new(".selection", "BOOLEAN", "POINT")
        own.data.foreach_set("value", chosen)


def group(obj, name, chosen):
    obj.vertex_groups.new(name=name).add(np.flatnonzero(chosen).tolist(), 1, "REPLACE")


def heights(obj):
    return values(obj.data, "position")[:, 2]


@pytest.fixture(params=["mesh", "cloud", "multires", "colors", "corners"])
def model(request):
    """An object whose cap is selected, its source, and the height of each row that it shows."""
    kind = request.param
    points, faces = shapes.sphere(150 if kind == "multires" else 1500, bumps=0.04)
    obj = add_mesh(points, faces)
    paint(obj, domain="CORNER" if kind == "corners" else "POINT")
    if kind == "cloud":
        obj = as_point_cloud(obj)
    if kind == "multires":
        sculpt(obj, 2)
    select(obj, heights(obj) > 0.5)
    height = shown(obj)[:, 2]
    if kind == "corners":
        height = height[values(obj.data, ".corner_vert")[:, 0].astype(int)]
    return obj, "COLOR" if kind in ("colors", "corners") else "POSITION", height


def with_region(obj, source="POSITION"):
    api.decompose(obj, source)
    api.set_gains(obj, fine=2, coarse=1.5)
    api.add_region(obj, "Cap")
    api.set_gains(obj, region="Cap", fine=0, medium=3, coarse=0.5)
    return shown(obj, source)


def test_its_gains_hold_inside_and_those_of_the_stack_outside(model):
    obj, source, height = model
    api.decompose(obj, source)
    api.set_gains(obj, fine=0, medium=3)
    inside = shown(obj, source)
    api.set_gains(obj, fine=2, medium=1)
    outside = shown(obj, source)
    api.add_region(obj, "Cap")
    assert np.array_equal(shown(obj, source), outside)
    api.set_gains(obj, region="Cap", fine=0, medium=3)
    assert api.info(obj).regions == {"Cap": {"fine": 0, "medium": 3, "coarse": 1}}
    top, bottom = height > 0.8, height < -0.3
    assert np.abs(inside - outside)[top].max() > 1e-3
    assert shown(obj, source)[top] == pytest.approx(inside[top], abs=1e-5)
    assert np.array_equal(shown(obj, source)[bottom], outside[bottom])
    OPS.invert_region()
    assert shown(obj, source)[top] == pytest.approx(outside[top], abs=1e-5)
    assert shown(obj, source)[bottom] == pytest.approx(inside[bottom], abs=1e-5)
    OPS.hide_region()
    assert np.array_equal(shown(obj, source), outside)


def test_it_survives_saving_and_another_run_and_is_applied_as_shown(model, tmp_path):
    obj, source, _ = model
    original, name = shown(obj, source), obj.name
    mixed = with_region(obj, source)
    for expected in (original, mixed):
        OPS.compare()
        assert shown(obj, source) == pytest.approx(expected, abs=1e-6)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "regions.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "regions.blend"), use_scripts=False)
    obj = bpy.data.objects[name]
    assert shown(obj, source) == pytest.approx(mixed, abs=1e-6)
    api.decompose(obj, source)
    assert shown(obj, source) == pytest.approx(mixed, abs=1e-5)
    api.apply(obj)
    assert shown(obj, source) == pytest.approx(mixed, abs=1e-5)
    assert not obj.vertex_groups and not bpy.data.node_groups.get("Detail Regions")
    assert not [each.name for each in obj.data.attributes if "detail" in each.name.lower()]


def test_removing_leaves_nothing_behind(model):
    obj, source, _ = model
    before = snapshot(obj)
    with_region(obj, source)
    api.add_region(obj, "Other", "EMPTY")
    api.remove_region(obj, "Cap")
    assert list(api.info(obj).regions) == ["Other"]
    api.remove(obj)
    assert snapshot(obj) == before


def test_overlaps_blend_and_a_named_mask_is_taken_as_it_is(ball):
    top = heights(ball) > 0
    api.decompose(ball)
    api.set_gains(ball, fine=1.5)
    between = shown(ball)
    api.reset(ball)
    original = shown(ball)
    group(ball, "Top", top)
    for name, gain in (("More", 3), ("Less", 0)):
        api.add_region(ball, name, "Top")
        api.set_gains(ball, region=name, fine=gain)
    ball.vertex_groups["Top"].name = "Upper"
    api.info(ball)
    assert shown(ball) == pytest.approx(np.where(top[:, None], between, original), abs=1e-6)
    api.remove(ball)
    assert ball.vertex_groups.keys() == ["Upper"]


def test_a_chip_heals_level_with_its_surroundings():
    points, faces = shapes.plane(80)
    across = points[:, :2] - 40
    whole = 3 * np.exp(-(across**2).sum(axis=1) / 400)
    radius = np.hypot(*(across - (16, 2)).T)  # On the flank of the hill.
    points[:, 2] = whole - 2 * (radius < 3)
    obj = add_mesh(points, faces)
    select(obj, radius < 4.5)
    api.decompose(obj, largest_size=32)
    api.add_region(obj, "Chip")
    for gain in (3, 0):
        api.set_gains(obj, region="Chip", fine=gain, medium=gain, coarse=gain)
        assert np.abs(shown(obj) - points)[radius > 20].max() < 1e-6
    healed = shown(obj)
    assert np.abs(healed[:, 2] - whole).max() < 0.3
    assert measures.face_normals(healed, faces)[:, 2].min() > 0


def test_what_the_sculpt_mask_protects_stays(ball):
    original, top = shown(ball), heights(ball) > 0
    ball.data.attributes.new(".sculpt_mask", "FLOAT", "POINT").data.foreach_set("value", top * 1.0)
    api.decompose(ball)
    api.add_region(ball, "Free", "SCULPT_MASK")
    api.set_gains(ball, region="Free", fine=3, coarse=0)
    moved = np.abs(shown(ball) - original).max(axis=1)
    assert not moved[top].any() and moved.max() > 1e-3


def test_tiles_and_split_seams_stay_closed():
    points, faces = shapes.sphere(1500, bumps=0.04)
    left = points[faces].mean(axis=1)[:, 0] < 0
    used = [np.unique(faces[part]) for part in (left, ~left)]
    tiles = [
        add_mesh(points[own], np.searchsorted(own, faces[part]))
        for own, part in zip(used, (left, ~left), strict=True)
    ]
    select(tiles[0], heights(tiles[0]) > 0.5)
    select(tiles[1], heights(tiles[1]) > 2)
    api.decompose(tiles[0], together=tiles[1:])
    api.add_region(tiles[0], "Cap")
    api.set_gains(tiles[1], region="Cap", fine=3, coarse=0)
    shared, first, second = np.intersect1d(*used, return_indices=True)
    for _ in ("new", "again"):
        assert shown(tiles[0])[first] == pytest.approx(shown(tiles[1])[second], abs=1e-5)
        assert np.abs(shown(tiles[0])[first] - points[shared]).max() > 1e-3
        api.decompose(tiles[0])
    before = shown(tiles[0])[first]
    OPS.paint_region(detail="LESS")
    tiles[1].vertex_groups.active.add(
        np.flatnonzero(heights(tiles[1]) < 0).tolist(), 0.7, "REPLACE"
    )
    OPS.finish_painting()
    assert shown(tiles[0])[first] == pytest.approx(shown(tiles[1])[second], abs=1e-5)
    assert np.abs(shown(tiles[0])[first] - before).max() > 1e-3


@pytest.mark.parametrize("source", ["POSITION", "COLOR"])
def test_keyframes_stay_with_their_region(ball, source):
    select(ball, heights(ball) > 0.5)
    api.decompose(ball, source)
    for name in ("First", 'A "name"] + 1'):
        api.add_region(ball, name)
    for frame, gain in ((1, 0), (11, 3)):
        api.set_gains(ball, region=name, fine=gain)
        api.set_gains(ball, medium=gain)
        api.keyframe(ball, frame)
    api.remove_region(ball, "First")
    api.decompose(ball, source, largest_size=1.2)
    bpy.context.scene.detail_layers.source = source
    bpy.context.scene.detail_layers_mix.region_name = "Second"
    bpy.context.scene.frame_set(6)
    assert api.info(ball).regions == {"Second": {"fine": 1.5, "medium": 1, "coarse": 1}}
    animated = shown(ball, source)
    api.apply(ball)
    assert shown(ball, source) == pytest.approx(animated, abs=1e-5)


def test_a_duplicate_has_regions_of_its_own_and_they_follow_apply_scale(ball):
    select(ball, heights(ball) > 0.5)
    mixed = with_region(ball)
    ball.select_set(True)
    bpy.ops.object.duplicate()
    copy = bpy.context.object
    api.set_gains(ball, fine=0, coarse=3)
    assert shown(copy) == pytest.approx(mixed, abs=1e-6)
    copy.scale = 2, 2, 2
    bpy.ops.object.transform_apply()
    shown(copy)
    assert shown(copy) == pytest.approx(2 * mixed, abs=1e-3)


@pytest.mark.parametrize("source", ["POSITION", "COLOR"])
@pytest.mark.parametrize("layered", [False, True])
def test_join_keeps_the_look_of_each_part(ball, source, layered):
    part = add_mesh(*shapes.sphere(900, bumps=0.05))
    paint(part)
    select(part, heights(part) > 0.5)
    expected = with_region(part, source)
    part.location.x, part.rotation_euler.z = 3, np.pi
    if source == "POSITION":
        expected = expected * (-1, -1, 1) + (3, 0, 0)
    if layered:
        select(ball, heights(ball) < -0.5)
        with_region(ball, source)
    expected = np.vstack([shown(ball, source), expected])
    bpy.context.view_layer.objects.active = ball
    for obj in (ball, part):
        obj.select_set(True)
    bpy.ops.object.join()
    shown(ball)
    assert shown(ball, source) == pytest.approx(expected, abs=1e-5)


def test_the_brush_starts_and_ends_with_one_click(ball):
    original = shown(ball)
    OPS.decompose()
    bpy.ops.object.mode_set(mode="SCULPT")
    OPS.paint_region(detail="MORE")
    assert ball.mode == "WEIGHT_PAINT" and np.array_equal(shown(ball), original)
    top = heights(ball) > 0
    ball.vertex_groups.active.add(np.flatnonzero(top).tolist(), 1, "REPLACE")
    moved = np.abs(shown(ball) - original).max(axis=1)
    assert moved[top].max() > 1e-3 and not moved[~top].any()
    OPS.finish_painting()
    assert ball.mode == "SCULPT"
    bpy.ops.object.mode_set(mode="OBJECT")


@pytest.mark.parametrize("origin", ["SELECTION", "Spot"])
def test_one_spot_of_a_texture_is_fixed(origin):
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=8, y_subdivisions=8)
    obj = bpy.context.object
    obj.data.polygons.foreach_set(
        "select", [max(face.center.xy) < -0.5 for face in obj.data.polygons]
    )
    grey = np.full((64, 64, 4), 0.5, np.float32)
    grey[7:9, 7:9, :3] = grey[50:52, 50:52, :3] = 0.45
    white = np.zeros((16, 16, 4), np.float32)
    white[:4, :4] = 1
    for name, colors in (("Spot", white), ("Skin", grey)):
        image = bpy.data.images.new(name, *colors.shape[:2], float_buffer=True)
        image.pixels = colors.ravel()
    add_texture(obj, image)
    api.decompose(obj, "COLOR")
    api.add_region(obj, "Spot", origin)
    api.set_gains(obj, region="Spot", fine=0, medium=0, coarse=0)
    for step in (lambda: api.decompose(obj, "COLOR"), lambda: api.apply(obj), lambda: None):
        fixed = pixels(texture(obj)).reshape(64, 64, 4)[..., :3]
        assert np.abs(fixed[:16, :16] - 0.5).max() < 0.01
        assert np.array_equal(fixed[32:], grey[32:, :, :3])
        step()
    assert not [key for key in texture(obj).keys() if "region" in key]  # noqa: SIM118


@pytest.mark.slow
def test_the_command_line_honours_the_regions_of_a_blend(ball, tmp_path):
    select(ball, heights(ball) > 0.5)
    mixed = with_region(ball)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "in.blend"))
    assert (
        cli.main(["enhance", str(tmp_path / "in.blend"), str(tmp_path / "out.ply"), "--fine", "2"])
        == 0
    )
    bpy.ops.wm.ply_import(filepath=str(tmp_path / "out.ply"))
    assert shown(bpy.context.object) == pytest.approx(mixed, abs=1e-5)


def test_bad_requests_name_the_cause_and_change_nothing(ball):
    api.decompose(ball)
    api.add_region(ball, "Cap", "EMPTY")
    select(ball, heights(ball) > 2)
    before = snapshot(ball)
    for message, request in {
        "Nothing is selected": lambda: api.add_region(ball, "New"),
        "no sculpt mask": lambda: api.add_region(ball, "New", "SCULPT_MASK"),
        "no vertex group": lambda: api.add_region(ball, "New", "Gone"),
        "already a region": lambda: api.add_region(ball, "Cap", "EMPTY"),
        "needs a name": lambda: api.add_region(ball, "", "EMPTY"),
        "Use one of: Cap": lambda: api.remove_region(ball, "Gone"),
        "only fine": lambda: api.set_gains(ball, region="Cap", preset="Sharpen"),
        "Use gains from": lambda: api.set_gains(ball, region="Cap", fine=99),
    }.items():
        with pytest.raises(api.DetailLayersError, match=message):
            request()
    assert snapshot(ball) == before


def test_a_modifier_that_makes_the_relief_is_named_and_a_copy_offered():
    bpy.ops.mesh.primitive_cube_add()
    cube = bpy.context.object
    cube.modifiers.new("Subdivision", "SUBSURF").levels = 3
    cube.modifiers.new("Rock", "DISPLACE").texture = bpy.data.textures.new("Rock", "CLOUDS")
    look = values(evaluated(cube).data, "position")
    api.decompose(cube)
    notes = " ".join(main.notices(groups.find(cube, "POSITION"))[1])
    assert notes.count('"Rock"') == 1 and "Subdivide" not in notes
    OPS.applied_copy()
    copy = bpy.context.object
    assert cube.hide_get() and len(cube.modifiers) == 2 and not copy.modifiers
    assert api.decompose(copy).gains and shown(copy) == pytest.approx(look, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["ply", "obj", "stl", "fbx", "glb"])
def test_exports_carry_the_regions(ball, tmp_path, suffix):
    select(ball, heights(ball) > 0.5)
    mixed, path = with_region(ball), str(tmp_path / f"out.{suffix}")
    if suffix == "glb":
        api.apply(ball)  # With shape keys, this exporter ignores modifiers.
        bpy.ops.export_scene.gltf(filepath=path)
        bpy.ops.import_scene.gltf(filepath=path)
    elif suffix == "fbx":
        bpy.ops.export_scene.fbx(filepath=path)
        bpy.ops.import_scene.fbx(filepath=path)
    else:
        getattr(bpy.ops.wm, f"{suffix}_export")(filepath=path)
        getattr(bpy.ops.wm, f"{suffix}_import")(filepath=path)
    (imported,) = (obj for obj in bpy.data.objects if obj != ball)
    points = shown(imported) @ np.array(imported.matrix_basis)[:3, :3].T
    assert cKDTree(mixed).query(points)[0].max() < 1e-4
    assert not [name for name in imported.data.attributes.keys() if "detail" in name]  # noqa: SIM118


@pytest.mark.slow
def test_what_a_region_removes_is_not_transferred(ball):
    top = heights(ball) > 0
    group(ball, "Top", top)
    api.decompose(ball)
    api.add_region(ball, "Top", "Top")
    api.set_gains(ball, region="Top", fine=0, medium=0, coarse=0)
    target = add_mesh(*shapes.sphere(1500))
    before = shown(target)
    api.transfer(ball, target)
    moved = np.abs(shown(target) - before).max(axis=1)
    assert moved[before[:, 2] > 0.5].max() < 0.1 * moved[before[:, 2] < -0.5].max()


@pytest.mark.slow
def test_a_cloud_of_loose_vertices_keeps_its_denoising_in_a_region():
    points, _ = shapes.sphere(1500, bumps=0.04)
    cloud = add_mesh(points + np.random.default_rng(0).normal(0, 0.01, points.shape))
    select(cloud, heights(cloud) > 0.5)
    api.decompose(cloud, denoise=True, noise=0.01)
    api.set_gains(cloud, fine=3)
    expected, top = shown(cloud), heights(cloud) > 0.5
    api.reset(cloud)
    api.add_region(cloud, "Cap")
    api.set_gains(cloud, region="Cap", fine=3)
    assert shown(cloud)[top] == pytest.approx(expected[top], abs=1e-5)
