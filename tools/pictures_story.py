"""The states of the sidebar, for `tools.pictures`. It runs inside Blender."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import bpy
import numpy as np

Steps = Generator[None, None, Any]


def _look_at(window: Any, distance: float = 0.7) -> None:
    """From the front, at what is selected."""
    with window.context():
        bpy.ops.view3d.view_axis(type="FRONT")
        bpy.ops.view3d.view_selected()
    view = window.area.spaces[0]
    view.region_3d.view_distance *= distance
    view.region_3d.view_location.x += 0.09 * view.region_3d.view_distance
    view.overlay.show_overlays = view.show_gizmo = view.show_region_toolbar = False


def _lion(window: Any) -> Any:
    bpy.data.batch_remove(list(bpy.data.objects))
    with window.context():
        bpy.ops.wm.obj_import(filepath=str(window.folder / "lionstatue.obj"))
        bpy.ops.object.shade_smooth()
    bpy.context.scene.detail_layers.source = "POSITION"
    _look_at(window)
    return bpy.context.view_layer.objects.active


def _head(window: Any) -> Any:
    bpy.data.batch_remove(list(bpy.data.objects))
    with window.context():
        bpy.ops.import_scene.gltf(filepath=str(window.folder / "LeePerrySmith.glb"))
        bpy.ops.object.select_all(action="DESELECT")
    head = next(obj for obj in bpy.data.objects if obj.type == "MESH")
    bpy.context.view_layer.objects.active = head
    head.select_set(True)
    for corner in head.data.uv_layers[0].data:  # The textures are stored upside down.
        corner.uv.y = 1 - corner.uv.y
    _look_at(window)
    view = window.area.spaces[0].region_3d
    view.view_distance, view.view_location = 7.6, (0.5, 0, 1.6)
    return head


def _mesh(window: Any) -> Steps:
    api, lion = window.module("api"), _lion(window)
    window.open_panels("Options")
    yield from window.shot("start")
    window.open_panels("Regions", "Layers")
    yield from window.click("decompose")
    yield from window.shot("running")
    yield from window.until(lambda: not window.running())
    api.set_gains(lion, preset="Sharpen")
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
    lion.data.shape_keys.reference_key.data[0].co.x += 0.001
    bpy.context.scene.detail_layers.method = "PAPERS"
    window.open_panels("Advanced")
    yield from window.shot("stale")
    bpy.context.scene.detail_layers.method = "ARTIST"
    api.remove(lion)
    window.open_panels("Options")
    buffers = window.module("scene.access.buffers")
    points = buffers.read_attribute(lion.data, "position")
    noise = np.random.default_rng(0).normal(0, 0.001 * max(lion.dimensions), points.shape)
    buffers.write_attribute(lion.data, "position", points + noise)
    yield from window.solve("denoise")
    yield from window.shot("denoise")
    api.apply(lion)
    with window.context():
        bpy.ops.object.mode_set(mode="EDIT")
    yield from window.shot("edit-mode")
    with window.context():
        bpy.ops.object.mode_set(mode="OBJECT")


def _cloud(window: Any) -> Steps:
    """Points all over the head, with the colours of its texture."""
    head, buffers = _head(window), window.module("scene.access.buffers")
    image = bpy.data.images.load(str(window.folder / "LeePerrySmith_color.jpg"))
    pixels = window.module("scene.access.images").read_pixels(image)
    mesh, random = head.data, np.random.default_rng(0)
    areas = buffers.read(mesh.polygons, "area", 1).astype(float)  # Its faces are triangles.
    faces = random.choice(len(areas), 400_000, p=areas / areas.sum())
    weights = random.dirichlet(np.ones(3), len(faces))
    corners = buffers.read_attribute(mesh, "position")[buffers.read_attribute(mesh, ".corner_vert")]
    points, uvs = (
        np.einsum("pk,pki->pi", weights, values.reshape(len(areas), 3, -1)[faces])
        for values in (corners, buffers.read_attribute(mesh, mesh.uv_layers[0].name))
    )
    x, y = (uvs.clip(0, 0.999) * image.size).astype(int).T
    cloud = bpy.data.meshes.new("Cloud")
    cloud.from_pydata(points.tolist(), [], [])
    cloud.color_attributes.new("Col", "BYTE_COLOR", "POINT")
    buffers.write_attribute(cloud, "Col", pixels[y, x])
    head.data = cloud
    bpy.context.scene.detail_layers.source = "COLOR"
    window.open_panels("Layers")
    yield from window.click("show_colors")
    yield from window.solve()
    window.module("api").set_gains(head, fine=2.5, medium=2.5)
    yield from window.pause(8)
    yield from window.shot("cloud")
    window.area.spaces[0].shading.type = "SOLID"


def _transfer(window: Any) -> Steps:
    lion = _lion(window)
    api, plain = window.module("api"), lion.copy()
    plain.name, plain.data = "Retopo", lion.data.copy()
    bpy.context.scene.collection.objects.link(plain)
    plain.modifiers.new("Decimate", "DECIMATE").ratio = 0.02
    plain.modifiers.new("Subdivision", "SUBSURF").levels = 3
    api.decompose(lion)
    plain = window.module("scene.modifiers").applied_copy(plain)
    before = plain.copy()
    before.data = plain.data.copy()
    window.open_panels("Transfer and Bake")
    yield from window.solve("transfer")
    bpy.context.scene.collection.objects.link(before)
    before.location.x -= 1.05 * plain.dimensions.x
    lion.hide_set(True)
    before.select_set(True)
    _look_at(window, 0.85)
    before.select_set(False)
    yield from window.shot("transfer")


def _printing(window: Any) -> Steps:
    head, options = _head(window), bpy.context.scene.detail_layers
    scale = 0.06 / head.dimensions.z
    head.scale *= scale
    view = window.area.spaces[0]
    view.clip_start, view.region_3d.view_distance = 0.001, 7.6 * scale
    view.region_3d.view_location *= scale
    options.source = "POSITION"
    options.normal_map = bpy.data.images.load(str(window.folder / "LeePerrySmith_normal.jpg"))
    window.open_panels("3D Print")
    yield from window.solve("emboss")
    yield from window.solve("fit_to_printer")
    yield from window.shot("printing")


def _regions(window: Any) -> Steps:
    _lion(window)
    window.open_panels("Regions")
    yield from window.solve()
    window.area.spaces[0].overlay.show_overlays = True
    for across, side in ((0.7, -1), (0.25, 1)):
        yield from window.click("paint_region", across)
        for column in (50, 90, 130):
            yield from window.stroke(*((side * column, y) for y in range(-240, 241, 60)))
        yield from window.click("finish_painting")
    yield from window.shot("regions")


def _tiles(window: Any) -> Steps:
    head = _head(window)
    head.data.materials.clear()
    for name in ("Left", "Right"):
        material = bpy.data.materials.new(name)
        material.use_nodes = True
        tree = material.node_tree
        node = tree.nodes.new("ShaderNodeTexImage")
        node.image = bpy.data.images.load(str(window.folder / "LeePerrySmith_color.jpg"))
        tree.links.new(node.outputs[0], tree.nodes["Principled BSDF"].inputs["Base Color"])
        head.data.materials.append(material)
    for face in head.data.polygons:
        face.material_index = face.center.x > 0
    with window.context():
        bpy.ops.mesh.separate(type="MATERIAL")
    window.open_panels("Layers")
    bpy.context.scene.detail_layers.source = "COLOR"
    yield from window.solve()
    window.module("api").set_gains(head, "COLOR", fine=2.5, medium=1.5)
    shading = window.area.spaces[0].shading
    shading.show_object_outline = shading.show_specular_highlight = False
    yield from window.shot("tiles")
    shading.color_type = "MATERIAL"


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
    bpy.context.preferences.view.smooth_view = 0
    bpy.data.batch_remove(list(bpy.data.objects))
    yield from window.open_sidebar()
    yield from window.shot("nothing")
    for scene in (_mesh, _cloud, _transfer, _regions, _tiles, _printing, _image):
        yield from scene(window)
