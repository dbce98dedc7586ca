"""Modifiers that make the relief on show. Layers are made from the mesh without them."""

from __future__ import annotations

import bpy
from bpy.types import Modifier, Object

from .access import animation, objects, record
from .access.buffers import drop_attribute

# Those that come first here are the likelier cause.
_MAKERS = ("DISPLACE", "OCEAN", "NODES", "REMESH", "SUBSURF")
_FEW_POINTS = 5000  # Subdividing or rebuilding a denser mesh hardly changes its relief.


def making_relief(obj: object) -> Modifier | None:
    if not (isinstance(obj, Object) and obj.type == "MESH"):
        return None
    makers = _MAKERS if objects.point_count(obj) < _FEW_POINTS else _MAKERS[:2]
    found = [
        modifier
        for modifier in obj.modifiers
        if modifier.show_viewport and modifier.type in makers and not _keeps_shape(modifier)
    ]
    return min(found, key=lambda modifier: _MAKERS.index(modifier.type), default=None)


def _keeps_shape(modifier: Modifier) -> bool:
    """True of the add-on's own modifiers, and of the one that Shade Auto Smooth adds."""
    group = getattr(modifier, "node_group", modifier)
    return group is None or group.name.startswith(("Detail ", "Smooth by Angle"))


def notice(modifier: Modifier) -> str:
    return (
        f'The modifier "{modifier.name}" makes the relief that you see, and layers are made '
        "without it. Work on a copy with it applied."
    )


def applied_copy(obj: Object) -> Object:
    """A plain mesh object that looks like this one. It becomes active, and this one is hidden."""
    graph = bpy.context.evaluated_depsgraph_get()
    mesh = bpy.data.meshes.new_from_object(
        obj.evaluated_get(graph), preserve_all_data_layers=True, depsgraph=graph
    )
    for entry in record.load(mesh).values():
        for layer in entry.layers:
            drop_attribute(mesh, layer.name)
    for name in [each.name for each in mesh.attributes if each.name.startswith(".detail_")]:
        drop_attribute(mesh, name)
    mesh.pop(record.KEY, None)
    copy = obj.copy()
    copy.data = mesh
    copy.name = mesh.name = f"{obj.name} Applied"
    for modifier in copy.modifiers:
        animation.drop(copy, modifier.path_from_id())
    copy.modifiers.clear()
    for collection in obj.users_collection:
        collection.objects.link(copy)
    obj.select_set(False)
    obj.hide_set(True)
    obj.hide_render = True
    copy.select_set(True)
    objects.view_layer().objects.active = copy
    return copy
