"""Transfer and Bake Maps, judged by what Blender shows and renders."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from detail_layers import api
from detail_layers.core.errors import DetailLayersError
from tools import shapes
from tools.models import add_mesh, as_point_cloud, shown, snapshot, values

pytestmark = pytest.mark.filterwarnings("ignore:The baked layers")


def relief(at):
    return 0.015 * np.sin(9 * at + 1).prod(axis=1)


def scanned():
    points, faces = shapes.sphere(10_000)
    return points * (1 + relief(points))[:, None], faces


def globe(segments, bumpy=False):
    """A smooth-shaded unit ball of quads, with a UV seam."""
    bpy.ops.mesh.primitive_uv_sphere_add(segments=segments, ring_count=segments // 2)
    obj = bpy.context.object
    obj.data.shade_smooth()
    if bumpy:
        points = shown(obj)
        obj.data.vertices.foreach_set("co", (points * (1 + relief(points))[:, None]).ravel())
        obj.data.update()
    return obj


@pytest.fixture
def source():
    obj = globe(100, bumpy=True)
    api.decompose(obj)
    return obj


def assert_relief(after, before, factor=1.0, frame=((1, 0, 0), (0, 1, 0), (0, 0, 1))):
    truth = factor * relief(before @ np.transpose(frame))
    found = ((after - before) * before).sum(axis=1)
    assert np.corrcoef(found, truth)[0, 1] > 0.95
    assert found @ truth / (truth @ truth) == pytest.approx(1, abs=0.2)


def select(*chosen):
    for obj in bpy.data.objects:
        obj.select_set(obj in chosen)
    bpy.context.view_layer.objects.active = chosen[-1]


def test_the_button_gives_live_layers_that_apply_and_remove():
    source, target = add_mesh(*scanned()), add_mesh(*shapes.sphere(5000))
    api.decompose(source)
    target.rotation_euler, target.scale = (0.4, 1, 2), (1.03, 1.03, -1.03)
    before, was = shown(target), snapshot(target)
    frame = np.array(target.matrix_world.to_3x3()) / 1.03
    select(source, target)
    assert bpy.ops.detail_layers.transfer() == {"FINISHED"}
    assert_relief(shown(target), before, 1 / 1.03, frame)
    bpy.context.scene.detail_layers_mix.medium = 0
    assert api.info(target).gains == [1, 0, 1, 1]
    api.set_gains(target, fine=0, coarse=0)
    assert np.array_equal(shown(target), before)
    api.remove(target)
    assert snapshot(target) == was
    api.transfer(source, target)
    api.set_gains(target, fine=2, medium=2, coarse=2)
    api.apply(target)
    assert_relief(shown(target), before, 2 / 1.03, frame)


@pytest.mark.slow
def test_a_cloud_gives_its_masked_mix_to_a_cloud():
    points = shapes.sphere(5000)[0]
    source = as_point_cloud(add_mesh(points * (1 + relief(points))[:, None]))
    api.decompose(source)
    mask = source.data.attributes.new("Top", "FLOAT", "POINT")
    mask.data.foreach_set("value", (points[:, 2] > 0).astype(np.float32))
    api.set_mask(source, "Top")
    api.set_gains(source, fine=2, medium=2, coarse=2)
    source.hide_viewport = True
    target = as_point_cloud(add_mesh(shapes.sphere(4000)[0]))
    source.hide_viewport = False
    before = shown(target)
    api.transfer(source, target)
    assert_relief(shown(target), before, 1 + (before[:, 2] > 0))


def test_what_cannot_be_done_changes_nothing(source):
    target, far = add_mesh(*shapes.sphere(300)), globe(16)
    far.location.x = 5
    far.data.uv_layers[0].uv.foreach_set("vector", values(far.data, "UVMap").ravel() * 0.9)
    was = [snapshot(obj) for obj in (source, target, far)]
    for message, call in {
        "no position layers": lambda: api.transfer(target, far),
        "one mesh": lambda: api.transfer(source, source),
        "too far apart": lambda: api.transfer(source, far),
        "far apart": lambda: api.bake_maps(source, far, 32),
        "no UV map": lambda: api.bake_maps(source, target),
        "Decompose it": lambda: api.bake_maps(far),
        "whole number": lambda: api.bake_maps(source, size=0),
        "No layer 9": lambda: api.bake_maps(source, layers=[9]),
    }.items():
        with pytest.raises(DetailLayersError, match=message):
            call()
    assert [snapshot(obj) for obj in (source, target, far)] == was and not bpy.data.images


def render(obj, what, size=64, turn=0.0, scale=2.2):
    """The shading "Normal" or the displaced "Position" that Cycles finds, seen along x."""
    scene = bpy.context.scene
    scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 1, False
    scene.render.resolution_x = scene.render.resolution_y = size
    scene.render.image_settings.file_format, scene.render.film_transparent = "OPEN_EXR", True
    scene.cycles.filter_width, scene.render.filepath = 0.01, bpy.app.tempdir + "render.exr"
    scene.camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
    scene.camera.data.type, scene.camera.data.ortho_scale = "ORTHO", scale
    scene.camera.matrix_world = (
        Matrix.Rotation(turn - np.pi / 2, 4, "Z")
        @ Matrix.Rotation(np.pi / 2, 4, "X")
        @ Matrix.Translation((0, 0, 20))
    )
    for other in bpy.data.objects:
        other.hide_render = other != obj
    own = obj.active_material
    obj.active_material = own.copy() if own else bpy.data.materials.new("Probe")
    if obj.active_material.node_tree is None:
        obj.active_material.use_nodes = True
    tree = obj.active_material.node_tree
    value = tree.nodes.new("ShaderNodeNewGeometry").outputs[what]
    if what == "Normal" and (links := tree.nodes["Principled BSDF"].inputs[what].links):
        value = links[0].from_socket
    raised = tree.nodes.new("ShaderNodeVectorMath")
    raised.inputs[1].default_value = 10, 10, 10
    tree.links.new(value, raised.inputs[0])
    tree.links.new(raised.outputs[0], tree.nodes["Material Output"].inputs[0])
    bpy.ops.render.render(write_still=True)
    obj.active_material = own
    pixels = np.reshape(bpy.data.images.load(scene.render.filepath).pixels[:], (size, size, 4))
    return np.where(pixels[..., 3:] > 0.99, pixels[..., :3] - 10, np.nan)


def degrees(normals, truth):
    return np.degrees(np.linalg.norm(normals - truth, axis=2))


@pytest.mark.parametrize("split", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_base_with_its_maps_renders_like_the_mix(source, split):
    source.scale = 1.1, 0.9, 1
    source.vertex_groups.new(name="Half").add(range(len(source.data.vertices)), 0.5, "REPLACE")
    api.set_mask(source, "Half", layer=1)
    api.set_gains(source, fine=1.5, medium=2)
    truth = [render(source, what) for what in ("Normal", "Position")]
    settings = bpy.context.scene.render.engine, bpy.context.scene.cycles.samples
    maps = api.bake_maps(source, size=256, split=split, material=True)
    assert list(maps) == ["normal", "displacement", "cavity"] and not any(api.info(source).gains)
    assert all(one.is_float and one.colorspace_settings.is_data for one in maps.values())
    assert settings == (bpy.context.scene.render.engine, bpy.context.scene.cycles.samples)
    if split and (5, 0) <= bpy.app.version < (5, 1):
        return
    assert np.nanmean(degrees(render(source, "Normal"), truth[0])) < 0.8
    assert (
        np.nanmedian(np.abs(render(source, "Position") - truth[1])[..., 0]) < 0.001 + 0.003 * split
    )


@pytest.mark.slow
def test_a_low_poly_target_with_ngons_shades_like_the_source(source, tmp_path):
    target = globe(20)
    target.rotation_euler.z = 0.3
    bpy.ops.object.mode_set(mode="EDIT")
    bpy.ops.mesh.select_all(action="DESELECT")
    bpy.ops.mesh.select_face_by_sides(number=3)
    bpy.ops.mesh.dissolve_faces()
    bpy.ops.object.mode_set(mode="OBJECT")
    source.active_material = target.active_material = shared = bpy.data.materials.new("Shared")
    shared.use_nodes = True
    truth = render(source, "Normal")
    assert np.nanmedian(degrees(render(target, "Normal"), truth)) > 3
    select(source, target)
    bpy.ops.detail_layers.bake(size=256, heights=True)
    for _ in range(2):
        bpy.ops.detail_layers.use_maps()
    assert np.nanmedian(degrees(render(target, "Normal"), truth)) < 1
    assert len(shared.node_tree.nodes) == 2 and len(target.active_material.node_tree.nodes) == 9
    names = [f"{target.name} {name}" for name in ("Displacement", *api.info(source).names)]
    pixels = [bpy.data.images[name].pixels[:] for name in names]
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "maps.blend"))
    bpy.ops.wm.revert_mainfile()
    assert [bpy.data.images[name].pixels[:] for name in names] == pixels


@pytest.mark.slow
def test_a_scanned_head_shows_no_seam(scan):
    bpy.ops.import_scene.gltf(filepath=str(scan("LeePerrySmith.glb")))
    head = next(obj for obj in bpy.data.objects if obj.type == "MESH")
    head.data.materials.clear()
    api.decompose(head)
    # The seam runs down the back of the head, which is the middle of the second view.
    views = [{"size": 256, "turn": turn, "scale": 9} for turn in (np.pi / 2, -np.pi / 2)]
    truth = [render(head, "Normal", **view) for view in views]
    api.bake_maps(head, size=1024, material=True)
    front, back = (
        degrees(render(head, "Normal", **v), t) for v, t in zip(views, truth, strict=True)
    )
    assert np.nanmean(front) < 1.2 and np.nanmean(back) < 0.6
    assert np.nanmax(back[60:200, 126:130]) < 1
