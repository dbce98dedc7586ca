"""What passes through Blender's importers and exporters is kept, or named in a warning."""

import io

import bpy
import numpy as np
import pytest
from file_samples import grid, read_model, texture

from detail_layers import cli
from detail_layers.command_line import inputs, to_blender
from detail_layers.scene.access.buffers import read_attribute
from tools.models import add_mesh

POINTS, FACES = grid()


@pytest.fixture
def enhance(tmp_path, monkeypatch, capfd):
    """Returns the warnings."""
    monkeypatch.chdir(tmp_path)

    def call(source, target, code=0):
        capfd.readouterr()
        assert cli.main(["enhance", source, target, "--fine", "3"]) == code
        return capfd.readouterr().err

    return call


def add(name, data):
    bpy.context.scene.collection.objects.link(obj := bpy.data.objects.new(name, data))
    return obj


def save_rich_scene(folder):
    obj = add_mesh(POINTS, FACES)
    obj.data.uv_layers.new()
    obj.data.attributes.new("quality", "FLOAT", "POINT")
    obj.data.attributes.new("wear", "FLOAT", "EDGE")
    obj.shape_key_add()
    key = obj.shape_key_add(name="Smile")
    key.data[0].co.z += 1
    for frame in (1, 3):
        key.value = frame / 3
        key.keyframe_insert("value", frame=frame)
    obj.data.materials.append(material := bpy.data.materials.new("Skin"))
    material.use_nodes = True
    tree, shader = material.node_tree, to_blender.shader_of(material, is_readonly=False)
    sockets = shader.node_principled_bsdf.inputs["Base Color"], shader.node_out.inputs[2]
    for seed, (name, kind) in enumerate([("tinted", "HueSaturation"), ("relief", "Displacement")]):
        (folder / f"{name}.png").write_bytes(texture(seed))
        image, between = (tree.nodes.new(f"ShaderNode{one}") for one in ("TexImage", kind))
        image.image = bpy.data.images.load(str(folder / f"{name}.png"))
        tree.links.new(image.outputs[0], between.inputs[["Color", "Height"][seed]])
        tree.links.new(between.outputs[0], sockets[seed])
    bpy.context.view_layer.objects.active = rig = add("Rig", bpy.data.armatures.new("Rig"))
    bpy.ops.object.mode_set(mode="EDIT")
    rig.data.edit_bones.new("Bone").tail.z = 1
    bpy.ops.object.mode_set(mode="OBJECT")
    obj.parent = obj.modifiers.new("Skin", "ARMATURE").object = rig
    obj.vertex_groups.new(name="Bone").add(range(64), 1, "REPLACE")
    add_mesh(POINTS + 20, FACES).modifiers.new("Mirror", "MIRROR")
    add("Camera", bpy.data.cameras.new("Camera"))
    add("Panel", bpy.data.lights.new("Panel", "AREA"))
    bpy.context.scene.frame_end = 3
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "in.blend"))


@pytest.mark.parametrize("suffix", ["glb", "fbx", "usdz", "obj"])
def test_each_thing_is_either_kept_or_named(enhance, tmp_path, suffix):
    save_rich_scene(tmp_path)
    said = enhance("in.blend", f"out.{suffix}")
    meshes, data = [obj.data for obj in inputs.load(tmp_path / f"out.{suffix}").objects], bpy.data
    attributes = {one.name.lower().strip("_") for mesh in meshes for one in mesh.attributes}
    kept = {
        "attribute quality": "quality" in attributes,
        "attribute wear": "wear" in attributes,
        "shape keys": any("Smile" in keys.key_blocks for keys in data.shape_keys),
        "animation": any(keys.animation_data for keys in data.shape_keys),
        "armatures": data.armatures,
        "cameras": data.cameras,
        "lights": data.lights,
        "texture tinted": any("tinted" in image.name for image in data.images),
        "texture relief": any("relief" in image.name for image in data.images),
    }
    assert {name for name in kept if name in said} == {name for name in kept if not kept[name]}
    assert "Hue/Saturation/Value node" in said
    assert kept["texture tinted"] and sum(len(mesh.polygons) for mesh in meshes) == 3 * 98


def usda(body):
    return f"#usda 1.0\n(\nstartTimeCode = 1\nendTimeCode = 2\n)\n{body}"


def usd_mesh(points):
    faces = (
        f"int[] faceVertexCounts = {[3] * 98}\nint[] faceVertexIndices = {FACES.ravel().tolist()}"
    )
    return f'def Mesh "sheet" {{\n{faces}\npoint3f[] points{points}\n}}\n'


def listed(points):
    return str(list(map(tuple, points.tolist())))


def test_animated_points_do_not_hide_the_edit(enhance, tmp_path):
    samples = f".timeSamples = {{1: {listed(POINTS)}, 2: {listed(2 * POINTS)}}}"
    (tmp_path / "in.usda").write_text(usda(usd_mesh(samples)))
    assert "the animated points of sheet" in enhance("in.usda", "out.fbx")
    (obj,) = inputs.load(tmp_path / "out.fbx").objects
    assert 0.01 < np.abs(read_attribute(obj.data, "position") - POINTS).mean() < 0.5


def test_a_prototype_is_not_written_beside_its_instances(enhance, tmp_path):
    body = f'class Xform "Kind" {{\n{usd_mesh(" = " + listed(POINTS))}}}\n'
    for name in "ab":
        body += f'def Xform "{name}" (\ninstanceable = true\nreferences = </Kind>\n) {{\n}}\n'
    (tmp_path / "in.usda").write_text(usda(body))
    enhance("in.usda", "out.glb")
    assert sum(len(part.places) for part in read_model(tmp_path / "out.glb").parts) == 2


def test_a_webp_with_damaged_pixels_is_refused(enhance, tmp_path):
    image = pytest.importorskip("PIL.Image").open(io.BytesIO(texture()))
    image.save(file := io.BytesIO(), "WEBP", lossless=True)
    (tmp_path / "in.webp").write_bytes(file.getvalue()[:30] + bytes(30) + file.getvalue()[60:])
    assert "is damaged" in enhance("in.webp", "out.png", code=1)
