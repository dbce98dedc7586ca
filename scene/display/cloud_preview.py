"""Showing a cloud in colour.

Blender draws no colours on bare vertices. A modifier on the cloud itself would make it export as an
empty file, so a child object draws the points. It has no geometry that an exporter would write.
`follow` makes the two behave as one object.
"""

from __future__ import annotations

import bpy
import numpy as np
from bpy.types import ID, Material, Node, NodesModifier, NodeTree, Object, Scene, ViewLayer

from ...core.arrays import Array, dots
from ...core.errors import DetailLayersError
from ..access import objects, record
from ..nodes import builder

_TAG = "detail_layers_preview"
_WANTED = "detail_layers_previewed"  # On the cloud, so that a duplicate has it too.
_SHOWN = "detail_layers_color"
_CLAY, _GREY = (0.62, 0.58, 0.52, 1), (0.6, 0.6, 0.6, 1)
_DEFAULT_RADIUS = 0.01  # Blender's own, for points that have none.
_COVER = 1.05  # Times the radius of the cloud's own points, which hides them.
# The radius is measured at a few probes in a pool of points, which keeps it quick.
_POOL, _PROBES = 100_000, 60
_RING, _RING_SHARE = 6, 0.6  # Discs of this share of the way to the sixth neighbour leave no holes.


def find(obj: Object) -> Object | None:
    return next((child for child in obj.children if is_preview(child)), None)


def is_preview(obj: Object) -> bool:
    return obj.get(_TAG) is not None


def owner(obj: Object | None) -> Object | None:
    """The cloud, if this is its preview, which is what a click on the points selects."""
    return obj.parent if obj and obj.parent and is_preview(obj) else obj


def add(obj: Object) -> None:
    objects.require_local(obj)
    if not objects.is_cloud(obj) or objects.point_count(obj) == 0:
        raise DetailLayersError("The preview is for point clouds and for meshes without faces.")
    if find(obj) or objects.is_splats(obj):  # Splats draw their own colours.
        return
    group = _group(obj, _radius(objects.positions(obj)))
    preview = bpy.data.objects.new(f"{obj.name} Preview", bpy.data.meshes.new("Detail Preview"))
    # Bare vertices are drawn as black dots, in front of anything. The tag keeps the old setting.
    preview[_TAG] = obj[_WANTED] = obj.get(_WANTED, obj.display_type)
    obj.display_type = "BOUNDS"
    preview.parent = obj
    preview.lock_location = preview.lock_rotation = preview.lock_scale = (True,) * 3
    builder.add_modifier(preview, "Points").node_group = group
    for collection in obj.users_collection:
        collection.objects.link(preview)
    refresh(obj)


def refresh(obj: Object) -> None:
    """Show the layer that is being viewed, or else the cloud's colours."""
    preview = find(obj)
    if preview and preview.modifiers and isinstance(points := preview.modifiers[0], NodesModifier):
        records = record.load(objects.data_of(obj)).values()
        names = [entry.view["attribute"] for entry in records if entry.view]
        names += [objects.color_name(obj)] if objects.color_names(obj) else [""]
        builder.set_input(points, "Color", names[0])


def remove(obj: Object) -> None:
    if preview := find(obj):
        obj.display_type = preview[_TAG]
        if objects.view_layer().objects.active == preview:
            objects.view_layer().objects.active = obj
        _delete(preview)
    obj.display_type = obj.pop(_WANTED, obj.display_type)


def _nodes(preview: Object) -> list[Node]:
    groups = [getattr(modifier, "node_group", None) for modifier in preview.modifiers]
    return [node for group in groups if group for node in group.nodes]


def _inputs(preview: Object, name: str) -> list[ID]:
    sockets = [node.inputs[name] for node in _nodes(preview) if name in node.inputs]
    return [socket.path_resolve("default_value") for socket in sockets]


def _delete(preview: Object) -> None:
    """Delete a preview and the data that only it used, such as a cloud that the user deleted."""
    groups = {node.id_data for node in _nodes(preview)}
    used = [preview.data], groups, _inputs(preview, "Material") + _inputs(preview, "Object")
    bpy.data.objects.remove(preview)
    for blocks in used:
        bpy.data.batch_remove([block for block in blocks if block and block.users == 0])


def follow(scene: Scene, view_layer: ViewLayer) -> None:
    """Pass a click on to the cloud, and delete, duplicate, move and hide its preview with it."""
    local = [obj for obj in scene.objects if not (obj.library or obj.override_library)]
    bare = {obj for obj in local if obj.get(_WANTED)}
    for preview in list(filter(is_preview, local)):
        cloud = preview.parent
        if cloud and cloud.users_collection and cloud in _inputs(preview, "Object"):
            bare.discard(cloud)
            _keep_together(cloud, preview, view_layer)
        else:
            _delete(preview)
    for cloud in bare:
        if cloud.mode != "OBJECT":
            continue
        if (
            objects.is_cloud(cloud)
            and objects.point_count(cloud)
            and not objects.data_of(cloud).library
        ):
            add(cloud)
        else:
            remove(cloud)


def _keep_together(cloud: Object, preview: Object, view_layer: ViewLayer) -> None:
    wanted, present = set(cloud.users_collection), set(preview.users_collection)
    for collection in wanted - present:
        collection.objects.link(preview)
    for collection in present - wanted:
        collection.objects.unlink(preview)
    for name in ("hide_viewport", "hide_render"):
        if getattr(preview, name) != getattr(cloud, name):
            setattr(preview, name, getattr(cloud, name))
    if wanted != present or cloud.name not in view_layer.objects:
        return
    if preview.hide_get(view_layer=view_layer) != cloud.hide_get(view_layer=view_layer):
        preview.hide_set(cloud.hide_get(view_layer=view_layer), view_layer=view_layer)
    if preview.select_get(view_layer=view_layer):
        preview.select_set(False, view_layer=view_layer)
        cloud.select_set(True, view_layer=view_layer)
        cloud[_WANTED] = preview[_TAG]  # Format 1 did not mark the cloud.
    if view_layer.objects.active == preview:
        view_layer.objects.active = cloud


def _radius(points: Array) -> float:
    """A radius at which the points close up into a surface. This must work without SciPy."""
    points = points[np.isfinite(points).all(axis=1)]
    stride = max(len(points) // _POOL, 1)
    pool = np.random.default_rng(0).permutation(points)[::stride]
    gaps = []
    for point in pool[:_PROBES]:
        squares = dots(pool - point, pool - point)
        squares = squares[squares > 0]
        if len(squares) > _RING:
            gaps.append(np.partition(squares, _RING)[_RING] ** 0.5)
    return _RING_SHARE * float(np.median(gaps)) / stride**0.5 if gaps else _DEFAULT_RADIUS


def _group(obj: Object, radius: float) -> NodeTree:
    build = builder.GroupBuilder("Detail Layers Preview")
    color, exists = build.attribute(build.input("Color", "String"), "FLOAT_COLOR")
    size = build.input("Radius", "Float", default_value=radius, min_value=0.0, subtype="DISTANCE")
    points = build.node("GeometryNodeObjectInfo", {"Object": obj}).outputs["Geometry"]
    if obj.type == "MESH":
        points = build.node("GeometryNodeMeshToPoints", {"Mesh": points}).outputs[0]
    else:  # The cloud draws itself too, so cover its points.
        own, has_radius = build.attribute("radius", "FLOAT")
        size = build.math(
            "MULTIPLY", build.switch("FLOAT", has_radius, _DEFAULT_RADIUS, own), _COVER
        )
    points = build.node("GeometryNodeSetPointRadius", {"Points": points, "Radius": size}).outputs[0]
    color = build.switch("RGBA", exists, _GREY, color)
    points = build.node(
        "GeometryNodeStoreNamedAttribute",
        {"Geometry": points, "Name": _SHOWN, "Value": color},
        data_type="FLOAT_COLOR",
    ).outputs[0]
    material = attribute_material(_SHOWN, lit=not objects.color_names(obj))
    painted = build.node("GeometryNodeSetMaterial", {"Geometry": points, "Material": material})
    return build.finish(painted.outputs[0])


def attribute_material(attribute: str, lit: bool) -> Material:
    """A material in the colour of an attribute, or clay for "". It glows unless `lit`."""
    material = bpy.data.materials.new("Detail Layers Preview")
    if material.node_tree is None:
        material.use_nodes = True
    assert material.node_tree
    material.node_tree.nodes.clear()
    build = builder.Builder(material.node_tree)
    color: builder.Input = _CLAY
    if attribute:
        color = build.node("ShaderNodeAttribute", attribute_name=attribute).outputs["Color"]
    shader = build.node("ShaderNodeBsdfDiffuse" if lit else "ShaderNodeEmission", {"Color": color})
    build.node("ShaderNodeOutputMaterial", {"Surface": shader.outputs[0]})
    return material
