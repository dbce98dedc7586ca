"""The states of the sidebar, for `tools.pictures`. It runs inside Blender."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import bpy
import numpy as np

Steps = Generator[None, None, Any]


def _look_at(window: Any, obj: Any) -> None:
    obj.select_set(False)
    view = window.area.spaces[0]
    view.region_3d.view_distance, view.region_3d.view_location = 3.4, (0.25, 0.2, 0)
    view.overlay.show_overlays = view.show_gizmo = view.show_region_toolbar = False


def _mesh(window: Any) -> Steps:
    api = window.module("api")
    with window.context():
        stone = window.module("command_line.sample").make_sample()
    _look_at(window, stone)
    window.open_panels("Options")
    yield from window.shot("start")
    window.open_panels("Regions", "Layers")
    yield from window.click("decompose")
    yield from window.shot("running")
    yield from window.until(lambda: not window.running())
    api.set_gains(stone, preset="Sharpen")
    yield from window.shot("layers")
    yield from window.hover("reset", across=0.7)
    yield from window.move(window.mouse["x"] - 120, window.mouse["y"] - 3)
    yield from window.press("LEFTMOUSE")
    yield from window.shot("presets", leave=False)
    yield from window.press("ESC")
    with window.context():
        bpy.ops.detail_layers.view_layer(layer=2)
    window.open_panels("Layers")
    yield from window.shot("view-layer")
    with window.context():
        bpy.ops.detail_layers.view_layer(layer=2)
    stone.data.shape_keys.reference_key.data[0].co.x += 0.001
    bpy.context.scene.detail_layers.method = "PAPERS"
    window.open_panels("Advanced")
    yield from window.shot("stale")
    bpy.context.scene.detail_layers.method = "ARTIST"
    api.remove(stone)
    window.open_panels("Options")
    points = window.module("scene.access.buffers").read_attribute(stone.data, "position")
    noise = np.random.default_rng(0).normal(1, 0.003, (len(points), 1))
    window.module("scene.access.buffers").write_attribute(stone.data, "position", points * noise)
    yield from window.solve("denoise")
    yield from window.shot("denoise")
    api.apply(stone)
    return stone


def _cloud(window: Any, stone: Any) -> Steps:
    with window.context():
        bpy.ops.object.mode_set(mode="EDIT")
    yield from window.shot("edit-mode")
    with window.context():
        bpy.ops.mesh.select_all(action="SELECT")
        bpy.ops.mesh.delete(type="EDGE_FACE")
        bpy.ops.object.mode_set(mode="OBJECT")
    bpy.context.scene.detail_layers.source = "COLOR"
    window.open_panels("Layers")
    yield from window.click("show_colors")
    yield from window.solve()
    window.module("api").set_gains(stone, fine=2.5, medium=2.5)
    window.area.spaces[0].overlay.show_overlays = True
    yield from window.pause(8)
    yield from window.shot("cloud")
    window.area.spaces[0].shading.type = "SOLID"


def _transfer(window: Any) -> Steps:
    bpy.data.batch_remove(list(bpy.data.objects))
    bpy.context.scene.detail_layers.source = "POSITION"
    api = window.module("api")
    with window.context():
        stone = window.module("command_line.sample").make_sample()
        api.decompose(stone)
        bpy.ops.mesh.primitive_uv_sphere_add(segments=400, ring_count=200)
        retopo = bpy.context.object
    retopo.name = "Retopo"
    retopo.data.shade_smooth()
    for vertex in retopo.data.vertices:
        vertex.co.xy *= 0.86 - 0.09 * vertex.co.z
    stone.select_set(True)
    window.open_panels("Transfer and Bake")
    yield from window.solve("transfer")
    _look_at(window, retopo)
    stone.location.xy, retopo.location.xy = (-0.8, -0.4), (0.8, 0.4)
    retopo.select_set(True)
    window.area.spaces[0].region_3d.view_distance = 5.6
    yield from window.shot("transfer")


def _regions(window: Any) -> Steps:
    """Without the scan, the picture stays as it is."""
    if not (scan := window.folder / "lionstatue.obj").exists():
        return
    bpy.data.batch_remove(list(bpy.data.objects))
    with window.context():
        bpy.ops.wm.obj_import(filepath=str(scan))
        bpy.ops.object.shade_smooth()
        bpy.ops.view3d.view_axis(type="FRONT")
        bpy.ops.view3d.view_selected()
    window.open_panels("Regions")
    yield from window.solve()
    window.area.spaces[0].region_3d.view_distance *= 0.7
    for across, side in ((0.7, -1), (0.25, 1)):
        yield from window.click("paint_region", across)
        for column in (50, 90, 130):
            yield from window.stroke(*((side * column, y) for y in range(-240, 241, 60)))
        yield from window.click("finish_painting")
    yield from window.shot("regions")


def _tiles(window: Any) -> Steps:
    """Without the scan, the picture stays as it is."""
    if not (scan := window.folder / "LeePerrySmith.glb").exists():
        return
    bpy.data.batch_remove(list(bpy.data.objects))
    with window.context():
        bpy.ops.import_scene.gltf(filepath=str(scan))
        head = next(obj for obj in bpy.data.objects if obj.type == "MESH")
        bpy.ops.object.select_all(action="DESELECT")
        bpy.context.view_layer.objects.active = head
        head.data.materials.clear()
        for name in ("Left", "Right"):
            material = bpy.data.materials.new(name)
            material.use_nodes = True
            tree = material.node_tree
            node = tree.nodes.new("ShaderNodeTexImage")
            node.image = bpy.data.images.load(str(scan.with_name("LeePerrySmith_color.jpg")))
            tree.links.new(node.outputs[0], tree.nodes["Principled BSDF"].inputs["Base Color"])
            head.data.materials.append(material)
        for face in head.data.polygons:
            face.material_index = face.center.x > 0
        for corner in head.data.uv_layers[0].data:  # The texture is stored upside down.
            corner.uv.y = 1 - corner.uv.y
        head.select_set(True)
        bpy.ops.mesh.separate(type="MATERIAL")
        bpy.ops.view3d.view_axis(type="FRONT")
        bpy.ops.view3d.view_selected()
    window.open_panels("Layers")
    bpy.context.scene.detail_layers.source = "COLOR"
    yield from window.solve()
    window.module("api").set_gains(head, "COLOR", fine=2.5, medium=1.5)
    shading = window.area.spaces[0].shading
    shading.show_object_outline = shading.show_specular_highlight = False
    view = window.area.spaces[0].region_3d
    view.view_distance, view.view_location = 7.6, (0.5, 0, 1.6)
    yield from window.shot("tiles")


def _image(window: Any) -> Steps:
    window.area.type = "IMAGE_EDITOR"
    image = window.area.spaces[0].image = bpy.data.images.load(window.arguments[0])
    with window.context():
        bpy.ops.mesh.primitive_plane_add()
    material = bpy.data.materials.new("Material")
    material.use_nodes = True
    material.node_tree.nodes.new("ShaderNodeTexImage").image = image
    bpy.context.view_layer.objects.active.data.materials.append(material)
    window.open_panels("Options", "Advanced")
    yield from window.open_sidebar()
    yield from window.shot("image-start")
    window.open_panels("Layers")
    yield from window.solve()
    window.module("api").set_gains(image, preset="Sharpen")
    yield from window.shot("image")


def story(window: Any) -> Steps:
    bpy.context.preferences.system.viewport_aa = "8"
    bpy.data.batch_remove(list(bpy.data.objects))
    yield from window.open_sidebar()
    yield from window.shot("nothing")
    stone = yield from _mesh(window)
    yield from _cloud(window, stone)
    yield from _transfer(window)
    yield from _regions(window)
    yield from _tiles(window)
    yield from _image(window)
