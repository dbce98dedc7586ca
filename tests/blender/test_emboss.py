"""Emboss, against maps whose heights are known."""

import bmesh
import bpy
import numpy as np
import pytest
from scipy.spatial import cKDTree

from benchmarks.embossing import round_trip
from detail_layers import api, cli
from detail_layers.api import DetailLayersError
from tools import measures, shapes
from tools.models import add_mesh, paint, shown, snapshot, values

SIDE, DEPTH = 64, 0.01  # Of the maps, in texels and on the unit square.


def waves(u, v):
    return np.sin(4 * np.pi * u + 1) * np.sin(6 * np.pi * v) + np.sin(2 * np.pi * (3 * u + v))


def rivet(u, v):
    return np.exp(-((u - 0.3) ** 2 + (v - 0.6) ** 2) / 0.04**2)


def image_of(colors, name="Map"):
    image = bpy.data.images.new(name, *colors.shape[1::-1], float_buffer=True, is_data=True)
    image.pixels.foreach_set(np.dstack([colors, np.ones(colors.shape[:2])]).astype("f").ravel())
    return image


def normal_map(height=waves, green=1, side=SIDE):
    u, v = np.meshgrid(*[(np.arange(side) + 0.5) / side] * 2)
    slopes = [DEPTH * (height(u + a, v + b) - height(u, v)) / 1e-6 for a, b in 1e-6 * np.eye(2)]
    normals = np.dstack([-slopes[0], -green * slopes[1], np.ones_like(u)])
    return image_of(normals / np.linalg.norm(normals, axis=2, keepdims=True) / 2 + 0.5, "Normals")


def height_map(height=waves):
    u, v = np.meshgrid(*[(np.arange(SIDE) + 0.5) / SIDE] * 2)
    return image_of(np.dstack([0.5 + height(u, v) / 4] * 3), "Heights")


def plate(cuts=1):
    bpy.ops.mesh.primitive_grid_add(x_subdivisions=cuts, y_subdivisions=cuts, size=1)
    return bpy.context.object


def wire(obj, image, kind="NormalMap", mapping=None, **inputs):
    material = bpy.data.materials.new("Stone")
    if material.node_tree is None:
        material.use_nodes = True
    obj.data.materials.append(material)
    nodes, link = material.node_tree.nodes, material.node_tree.links.new
    texture, node = nodes.new("ShaderNodeTexImage"), nodes.new(f"ShaderNode{kind}")
    texture.image = image
    link(texture.outputs[0], node.inputs["Color" if kind == "NormalMap" else "Height"])
    shader, output = nodes["Principled BSDF"], nodes["Material Output"]
    link(node.outputs[0], output.inputs[2] if kind == "Displacement" else shader.inputs["Normal"])
    for name, value in inputs.items():
        node.inputs[name].default_value = value
    if mapping:
        place = nodes.new("ShaderNodeMapping")
        link(nodes.new("ShaderNodeTexCoord").outputs["UV"], place.inputs[0])
        link(place.outputs[0], texture.inputs[0])
        for name, value in mapping.items():
            place.inputs[name].default_value = value
    return material


def triangles(obj):
    return np.reshape([corner.vertex_index for corner in obj.data.loops], (-1, 3))


def assert_heights(obj, height=waves, times=1.0):
    x, y, z = shown(obj).T
    truth = times * DEPTH * height(x + 0.5, y + 0.5)
    assert np.corrcoef(z, truth)[0, 1] > 0.98
    assert z.std() == pytest.approx(truth.std(), rel=0.08)


def is_closed(obj):
    mesh = bmesh.new()
    mesh.from_mesh(obj.data)
    return all(edge.is_contiguous for edge in mesh.edges)


@pytest.mark.parametrize("green", [1, -1])
def test_a_normal_map_gives_its_heights(green):
    obj, image = plate(), normal_map(green=green)
    before = snapshot(obj)
    new = api.emboss(obj, image, spacing=0.015)
    assert_heights(new)
    assert any("DirectX" in note for note in api.info(new).warnings) == (green < 0)
    assert snapshot(obj) | {"names": before["names"]} == before
    api.set_gains(new, fine=2, medium=2, coarse=2)
    assert_heights(new, times=2)
    api.set_gains(new, fine=0, medium=0, coarse=0)
    assert np.abs(shown(new)[:, 2]).max() < 1e-6


def test_the_material_gives_the_map_its_strength_and_its_place():
    obj = plate(3)
    turned = {"Scale": (2, 2, 1), "Rotation": (0, 0, np.pi / 2)}
    material = wire(obj, normal_map(), mapping=turned, Strength=0.5)
    new = api.emboss(obj, spacing=0.008)
    assert_heights(new, lambda u, v: waves(-2 * v, 2 * u), times=0.25)
    assert material.node_tree.nodes["Principled BSDF"].inputs["Normal"].is_linked
    assert not new.active_material.node_tree.nodes["Principled BSDF"].inputs["Normal"].is_linked


def test_a_map_is_found_and_unplugged_in_a_group_that_others_keep():
    obj = plate()
    nodes = wire(obj, normal_map()).node_tree.nodes
    group = bpy.data.node_groups.new("Relief", "ShaderNodeTree")
    group.interface.new_socket("Color", socket_type="NodeSocketColor")
    group.interface.new_socket("Normal", in_out="OUTPUT", socket_type="NodeSocketVector")
    start, node, end = map(
        group.nodes.new, ("NodeGroupInput", "ShaderNodeNormalMap", "NodeGroupOutput")
    )
    group.links.new(start.outputs[0], node.inputs["Color"])
    group.links.new(node.outputs[0], end.inputs[0])
    user = nodes.new("ShaderNodeGroup")
    user.node_tree = group
    nodes.id_data.links.new(nodes["Image Texture"].outputs[0], user.inputs[0])
    nodes.id_data.links.new(user.outputs[0], nodes["Principled BSDF"].inputs["Normal"])
    new = api.emboss(obj, spacing=0.015)
    assert_heights(new)
    assert len(group.links) == 2
    assert len(new.active_material.node_tree.nodes[user.name].node_tree.links) == 1
    assert api.emboss(obj, normal_map(), spacing=0.1).active_material == obj.active_material


def test_mirrored_islands_meet_without_a_step():
    obj = plate(2)
    for corner in obj.data.uv_layers[0].data:
        corner.uv.x = abs(corner.uv.x - 0.5)
    assert_heights(
        api.emboss(obj, normal_map(), spacing=0.015), lambda u, v: waves(abs(u - 0.5), v)
    )


@pytest.mark.parametrize("kind", ["given", "Displacement", "Bump"])
def test_a_height_map_gives_its_heights(kind):
    obj, image = plate(), height_map()
    if kind == "given":
        new = api.emboss(obj, height=image, spacing=0.015, depth=4 * DEPTH)
    else:
        wire(obj, image, kind, **{"Scale" if kind == "Displacement" else "Distance": 4 * DEPTH})
        new = api.emboss(obj, spacing=0.015)
    assert_heights(new)


def test_two_maps_add_up_unless_they_show_the_same():
    both = {"spacing": 0.015, "depth": 4 * DEPTH}
    assert_heights(api.emboss(plate(), normal_map(), height_map(), **both))
    new = api.emboss(plate(), normal_map(), height_map(lambda u, v: np.sin(9 * v)), **both)
    assert_heights(new, lambda u, v: waves(u, v) + np.sin(9 * v))


@pytest.mark.parametrize("split", [False, True])
def test_a_baked_material_gives_its_relief_once(split):
    points, faces = shapes.sphere(8000)
    scan = add_mesh(points * (1 + shapes.relief(points) / 2), faces)
    api.decompose(scan)
    bpy.ops.mesh.primitive_uv_sphere_add(segments=16, ring_count=8)
    (low := bpy.context.object).data.shade_smooth()
    scan.data.shade_smooth()
    api.bake_maps(scan, low, 128, split=split, material=True)
    found = shown(api.emboss(low, spacing=0.04))
    heights, truth = np.linalg.norm(found, axis=1), shapes.relief(shapes.unit(found))[:, 0] / 2
    assert np.polyfit(truth, heights, 1)[0] == pytest.approx(1, abs=0.2)


def test_live_colour_layers_come_as_their_mix():
    paint(obj := plate(12))
    api.decompose(obj, "COLOR")
    api.set_gains(obj, fine=3, medium=3)
    new = api.emboss(obj, normal_map(), spacing=0.2)
    assert values(new.data, "Col").std() == pytest.approx(shown(obj, "COLOR").std(), rel=1e-3)
    assert not [each for each in new.data.attributes if "Detail" in each.name]


def test_flat_areas_stay_light():
    new = api.emboss(plate(), normal_map(rivet, side=256))
    x, y, z = shown(new).T
    assert z.max() - np.median(z[np.hypot(x + 0.2, y - 0.1) > 0.2]) == pytest.approx(DEPTH, rel=0.1)
    assert np.count_nonzero(np.hypot(x + 0.2, y - 0.1) > 0.2) < 300


def test_a_cube_stays_closed_with_hard_edges_and_its_attributes():
    bpy.ops.mesh.primitive_cube_add(size=1, location=(3, 0, 0))
    obj = bpy.context.object
    obj.scale = 2, 2, -2
    wire(obj, normal_map())
    obj.data.materials.append(bpy.data.materials.new("Plain"))
    obj.data.polygons[4].material_index = 1  # The bottom.
    colors = obj.data.color_attributes.new("Col", "FLOAT_COLOR", "POINT")
    for vertex, color in zip(obj.data.vertices, colors.data, strict=True):
        color.color = (*(np.array(vertex.co) + 0.5), 1)
    new = api.emboss(obj, spacing=0.04)
    points = shown(new)
    assert is_closed(new) and np.allclose(new.matrix_world, obj.matrix_world, atol=1e-5)
    assert not measures.crossing(points, triangles(new)).any()
    assert np.abs(values(new.data, "Col")[:, :3] - 0.5 - points).max() < 0.1
    assert new.material_slots[1].material.name == "Plain"
    bottom = triangles(new)[values(new.data, "material_index").ravel() == 1]
    assert np.ptp(points[bottom, 2]) < 0.005 < np.ptp(points[points[:, 2] > 0.4, 2])
    api.set_gains(new, fine=0, medium=0, coarse=0)
    points = shown(new)
    assert np.abs(np.abs(points).max(axis=1) - 0.5).max() < 1e-5
    sharp = np.array([edge.vertices[:] for edge in new.data.edges if edge.use_edge_sharp])
    assert np.linalg.norm(np.diff(points[sharp], axis=1), axis=2).sum() == pytest.approx(12, 1e-3)


def test_smooth_shading_becomes_form_and_caps_stay_flat():
    bpy.ops.mesh.primitive_cylinder_add(vertices=10)
    obj = bpy.context.object
    obj.data.shade_smooth()
    obj.data.set_sharp_from_angle(angle=1)
    new = api.emboss(obj, normal_map(lambda u, v: 0 * u), spacing=0.05)
    x, y, z = shown(new).T
    radii = np.hypot(x, y)
    assert np.ptp(radii[np.abs(z) < 0.9]) < 0.012  # The ten faces are 0.049 off a circle.
    assert np.abs(np.abs(z[radii < 0.9]) - 1).max() < 0.002
    assert is_closed(new)


def test_bad_input_changes_nothing():
    obj, random = plate(), np.random.default_rng(0)
    photo = image_of(random.random((SIDE, SIDE, 3)))
    bare = plate()
    bare.data.uv_layers.remove(bare.data.uv_layers[0])
    counts = len(bpy.data.objects), len(bpy.data.meshes)
    for target, maps, cause in [
        (bare, {"normal": normal_map()}, "no UV map"),
        (obj, {}, "no normal, bump or displacement map"),
        (obj, {"normal": photo}, "no normal map"),
        (obj, {"normal": height_map()}, "no normal map"),
        (obj, {"height": normal_map()}, "no height map"),
        (obj, {"normal": "map.png"}, "takes an image"),
        (obj, {"normal": normal_map(), "spacing": -1}, "spacing"),
    ]:
        with pytest.raises(DetailLayersError, match=cause):
            api.emboss(target, **maps)
    assert (len(bpy.data.objects), len(bpy.data.meshes)) == counts


def test_the_button_embosses_again_from_the_original(tmp_path):
    obj, options = plate(), bpy.context.scene.detail_layers
    options.normal_map, options.spacing = normal_map(), 0.015
    for _ in range(2):
        assert bpy.ops.detail_layers.emboss() == {"FINISHED"}
        assert_heights(bpy.context.object)
    assert obj.hide_get() and len(bpy.context.visible_objects) == 1
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "saved.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "saved.blend"))
    assert not api.info(bpy.context.object).stale
    api.apply(bpy.context.object)
    assert_heights(bpy.context.object)


def test_the_command(tmp_path, capsys):
    plate()
    bpy.ops.wm.obj_export(filepath=str(tmp_path / "in.obj"), up_axis="Z", forward_axis="Y")
    for image in (normal_map(), height_map()):
        image.filepath_raw, image.file_format = str(tmp_path / f"{image.name}.png"), "PNG"
        image.save()
    command = ["emboss", str(tmp_path / "in.obj"), str(tmp_path / "out.ply"), "--overwrite"]
    command += ["--spacing", "0.015"]
    assert cli.main(command) == 1 and "no normal, bump" in capsys.readouterr().err
    assert not (tmp_path / "out.ply").exists()
    (tmp_path / "in.mtl").write_text("newmtl Stone\nbump Heights.png\n")
    text = (tmp_path / "in.obj").read_text()
    (tmp_path / "in.obj").write_text(text.replace("\nf ", "\nusemtl Stone\nf ", 1))
    for more in (["--normal", str(tmp_path / "Normals.png")], ["--depth", str(4 * DEPTH)]):
        assert cli.main(command + more) == 0
        bpy.ops.wm.ply_import(filepath=command[2], forward_axis="Y", up_axis="Z")
        points = shown(obj := bpy.context.object)
        if np.ptp(points[:, 2]) > 0.5:  # OBJ has y up.
            obj.data.vertices.foreach_set("co", (points[:, [0, 2, 1]] * (1, 1, -1)).ravel())
            obj.data.update()
        assert_heights(obj)


@pytest.mark.slow
def test_a_given_map_is_turned_to_fit_the_uvs(scan):
    bpy.ops.import_scene.gltf(filepath=str(scan("LeePerrySmith.glb")))
    (head,) = (obj for obj in bpy.data.objects if obj.type == "MESH")
    image = bpy.data.images.load(str(scan("LeePerrySmith_normal.jpg")))
    turned = api.emboss(head, image, spacing=0.08)
    for corner in head.data.uv_layers[0].data:
        corner.uv.y = 1 - corner.uv.y
    upright = api.emboss(head, image, spacing=0.08)
    assert "upside down" in api.info(turned).warnings[0] and not api.info(upright).warnings
    assert np.quantile(cKDTree(shown(turned)).query(shown(upright))[0], 0.95) < 1e-3


@pytest.mark.slow
def test_the_relief_of_a_scan_comes_back_from_its_maps(scan):
    for _, correlation, height in round_trip(scan("armadillo.obj"), 1024).values():
        assert correlation > 0.9 and height == pytest.approx(1, abs=0.15)
