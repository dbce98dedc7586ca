"""Writing what is in Blender's scene."""

from __future__ import annotations

import hashlib
import io
import os
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

import bpy
from bpy.types import Mesh, Object, PointCloud

from ..core.errors import DetailLayersError
from ..scene.access import objects
from ..scene.access.buffers import add_attribute, read_attribute, write_attribute
from . import losses
from .console import captured
from .formats import table
from .formats.gltf.container import Container
from .formats.scratch import no_room, scratch_folder
from .formats.side_files import UDIM, Output, SideFile, Source
from .from_blender import SceneParts, color_node, image_nodes, texture_of
from .inputs import cause_of
from .to_blender import shader_of

_ZSTANDARD_END = b"\xb1\xea\x92\x8f"  # The magic number that ends its table of frames.


def save_scene(output: Output) -> list[str]:
    """Fill in the output, and return the warnings. Blender writes to a scratch folder."""
    target = table.format_of(output.path)
    lost = [] if target is table.BLEND else losses.of_scene(target)
    if target not in _EXPORTERS:
        scene = SceneParts()
        return scene.warnings + table.export(scene.parts, lost + scene.extras, target, output)
    if target is not table.BLEND:
        lost += _disable_modifiers_over_shape_keys()
    with scratch_folder() as folder:
        suffix = ".glb" if target is table.GLTF else output.suffix
        draft = folder / "draft" / (output.path.stem + suffix)
        draft.parent.mkdir()
        lost += _export(target, draft)
        _take_draft(draft, output)
    return table.losses(target, [], lost)


def _disable_modifiers_over_shape_keys() -> list[str]:
    """No exporter takes both. Returns what is lost."""
    lost = []
    for obj in filter(losses.has_attributes, objects.scene().objects):
        if objects.shape_keys(obj):
            for modifier in losses.shaping_modifiers(obj):
                lost.append(f"the modifier {modifier.name} of {obj.name}")
                modifier.show_viewport = modifier.show_render = False
    return lost


def _export(target: table.FileFormat, draft: Path) -> list[str]:
    try:
        with captured():
            return _EXPORTERS[target](draft)
    except RuntimeError as error:
        raise DetailLayersError(
            f"Blender could not write it: {cause_of(error)}. If the temporary folder is full, "
            "free some space in it, or name another in TMPDIR."
        ) from error


def _take_draft(draft: Path, output: Output) -> None:
    """Put the exported file into the output, with the textures that were written beside it."""
    if not (draft.is_file() and _is_whole(content := draft.read_bytes(), draft.suffix)):
        raise no_room()
    output.content = content
    if output.suffix == ".gltf":
        file = Container()
        file.read(content, Source(draft))
        file.save(output)
    if output.suffix == ".usdz":  # It holds its textures.
        return
    for path in draft.parent.rglob("*"):
        if path.is_file() and path != draft:
            name = path.relative_to(draft.parent).as_posix()
            if output.place(SideFile(name, {0: path.read_bytes()})) != output.folder / name:
                raise DetailLayersError(
                    f"A texture would replace {output.folder / name}. Use another folder."
                )


def _is_whole(content: bytes, suffix: str) -> bool:
    """Blender reports no error when it cuts these short, and room may be free again by now."""
    if suffix == ".blend":
        return content.endswith(_ZSTANDARD_END)
    if suffix == ".usda":  # Only the root prim closes at the start of a line.
        return content[-16:].rstrip().endswith(b"\n}")
    if suffix == ".usdz":
        return zipfile.is_zipfile(io.BytesIO(content))
    return True


def _write_blend(path: Path) -> list[str]:
    if bpy.data.filepath:  # Relative paths would lead nowhere from the output's folder.
        bpy.ops.file.make_paths_absolute()
    bpy.ops.wm.save_as_mainfile(filepath=str(path), copy=True, relative_remap=False, compress=True)
    return []


def _write_glb(path: Path) -> list[str]:
    meshes, models = _clouds_as_meshes(), objects.scene().objects
    for obj in filter(losses.has_attributes, models):  # glTF takes only names with an underscore.
        data: Any = obj.data
        own = [one for one in losses.own_attributes(obj) if losses.fits_gltf(one)]
        for name, kind in [(one.name, one.data_type) for one in own if one.name[0] != "_"]:
            if f"_{name}" not in data.attributes and not data.library:
                add_attribute(data, f"_{name}"[:60], kind, "POINT")
                write_attribute(data, f"_{name}"[:60], read_attribute(data, name))
    modifiers = [one.type for obj in models for one in losses.shaping_modifiers(obj)]
    bpy.ops.export_scene.gltf(
        filepath=str(path),
        export_apply=bool(modifiers),
        export_gn_mesh="NODES" in modifiers,
        export_normals=any(mesh.polygons and mesh.normals_domain != "FACE" for mesh in meshes),
        export_vertex_color="ACTIVE",
        export_cameras=True,
        export_lights=True,
        export_extras=True,
        export_attributes=True,
        use_mesh_edges=True,
        use_mesh_vertices=True,
    )
    nodes = [node for material in losses.materials() for node in image_nodes(material)]
    return [f"the texture {node.image.name}" for node in nodes if not _shades(node)]


def _shades(node: Any) -> bool:
    """Whether a node leads to a shader, and not as a height."""
    following = [link.to_node for socket in node.outputs for link in socket.links]
    return node.type not in {"BUMP", "DISPLACEMENT", "VECTOR_DISPLACEMENT"} and any(
        one.type in {"GROUP", "OUTPUT_MATERIAL"} or _shades(one) for one in following
    )


def _write_fbx(path: Path) -> list[str]:
    """The scene's animation is one take. With more clips each is a take, of objects only."""
    _clouds_as_meshes()
    _span_animation()
    _link_color_textures_directly()
    textures, clips = _unpack_textures(path.parents[1]), losses.spare_actions()
    if clips:
        _keep_only_object_slots()
    if len(bpy.data.actions) == 1:
        objects.scene().name = bpy.data.actions[0].name
    bpy.ops.export_scene.fbx(
        filepath=str(path),
        path_mode="COPY",
        embed_textures=True,
        add_leaf_bones=False,
        use_custom_props=True,
        use_mesh_edges=True,
        prioritize_active_color=True,
        bake_anim=bool(bpy.data.actions or bpy.data.cache_files),
        bake_anim_use_all_actions=bool(clips),
        bake_anim_use_nla_strips=False,
    )
    wanted = textures | {one.name: f"the animation {one.name}" for one in clips}
    lost = _absent(wanted, path)
    if clips and any(keys.animation_data for keys in bpy.data.shape_keys):
        lost.append("the animation of shape keys")
    return lost


def _link_color_textures_directly() -> None:
    """The FBX exporter follows no link through other nodes."""
    for material in losses.materials():
        shader = shader_of(material).node_principled_bsdf
        if shader and (node := color_node(material)):
            material.node_tree.links.new(node.outputs[0], shader.inputs["Base Color"])


def _keep_only_object_slots() -> None:
    """The FBX exporter skips an action whose first slot does not animate an object."""
    for action in bpy.data.actions:
        slots = list(getattr(action, "slots", ()))
        others = [slot for slot in slots if slot.target_id_type != "OBJECT"]
        if others != slots:
            for slot in others:
                action.slots.remove(slot)


def _write_usd(path: Path) -> list[str]:
    if bpy.app.version >= (4, 4):
        _clouds_as_points()
    else:
        _clouds_as_meshes()
    _span_animation()
    textures, here = _unpack_textures(path.parents[1]), os.getcwd()
    try:
        bpy.ops.wm.usd_export(
            filepath=str(path),
            export_animation=bool(bpy.data.actions or bpy.data.cache_files),
            convert_world_material=False,
        )
    finally:
        os.chdir(here)  # After a USDZ, Blender goes to $PWD instead.
    return _absent(textures, path) + [f"the animation {one.name}" for one in losses.spare_actions()]


# Each returns what it lost beyond `losses.of_scene`.
_EXPORTERS: dict[table.FileFormat, Callable[[Path], list[str]]] = {
    table.BLEND: _write_blend,
    table.GLTF: _write_glb,
    table.FBX: _write_fbx,
    table.USD: _write_usd,
}


def _absent(wanted: dict[str, str], path: Path) -> list[str]:
    """`wanted` maps names to descriptions. Returns those of the names that were not exported."""
    content, beside = path.read_bytes(), " ".join(one.name for one in path.parent.rglob("*"))
    return [
        title
        for name, title in wanted.items()
        if name not in beside and name.encode() not in content
    ]


def _span_animation() -> None:
    """The exporters write the scene's frames, which only a .blend has set."""
    playing = {*bpy.data.actions} - {*losses.spare_actions()}
    if playing and not (bpy.data.filepath or bpy.data.cache_files):
        frames = [round(frame) for action in playing for frame in action.frame_range]
        objects.scene().frame_start, objects.scene().frame_end = min(frames), max(frames)


def _unpack_textures(folder: Path) -> dict[str, str]:
    """The exporters tell textures apart by file name, so each gets one that follows its content.

    For the textures of materials, returns a description by the hash that is in each name.
    """
    used = {node.image for material in losses.materials() for node in image_nodes(material)}
    digests: dict[str, str] = {}
    for image in list(bpy.data.images):
        if image.users > image.use_fake_user and (file := texture_of(image)):
            digest = hashlib.sha256(b"".join(file.tiles.values())).hexdigest()[:8]
            name = PurePosixPath(file.name).name.replace(".", f"_{digest}.", 1)
            for tile, content in file.tiles.items():
                (folder / name.replace(UDIM, str(tile))).write_bytes(content)
            image.unpack(method="REMOVE")
            image.filepath = str(folder / name)
            if image in used:
                digests[digest] = f"the texture {image.name}"
    return digests


def _clouds_as_points() -> None:
    """A USD mesh without faces shows nothing."""
    bpy.ops.object.select_all(action="DESELECT")
    for obj in list(objects.scene().objects):
        if obj.type == "MESH" and objects.has_no_edges(obj) and obj.visible_get():
            objects.view_layer().objects.active = obj
            obj.select_set(True)
    if bpy.context.selected_editable_objects:
        bpy.ops.object.convert(target="POINTCLOUD")


def _clouds_as_meshes() -> list[Mesh]:
    """The exporters silently skip PointCloud objects. Returns all meshes of the scene."""
    for obj in list(objects.scene().objects):
        if isinstance(obj.data, PointCloud):
            _replace_by_mesh(obj, obj.data)
    return [obj.data for obj in objects.scene().objects if isinstance(obj.data, Mesh)]


def _replace_by_mesh(obj: Object, data: PointCloud) -> None:
    mesh = bpy.data.meshes.new(obj.name)
    mesh.vertices.add(objects.point_count(obj))
    for attribute in data.attributes:
        if attribute.data_type in {"FLOAT", "INT", "FLOAT_VECTOR", "FLOAT_COLOR", "BYTE_COLOR"}:
            if attribute.name not in mesh.attributes:
                mesh.attributes.new(attribute.name, attribute.data_type, "POINT")
            write_attribute(mesh, attribute.name, read_attribute(data, attribute.name))
    if mesh.color_attributes:
        mesh.attributes.active_color_name = objects.color_name(obj)
    name, obj.name = obj.name, "Original"
    stand_in = bpy.data.objects.new(name, mesh)
    stand_in.matrix_world = obj.matrix_world
    objects.scene().collection.objects.link(stand_in)
    bpy.data.objects.remove(obj)
