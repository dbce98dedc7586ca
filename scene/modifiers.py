"""Modifiers that make the relief or the vertices on show. Layers are made without them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import cast

import bpy
from bpy.types import Mesh, Modifier, MultiresModifier, Object, SubsurfModifier

from ..core.errors import DetailLayersError
from ..core.tasks.memory import require_smallest_job
from .access import animation, multires, objects, record
from .access.buffers import drop_attribute, transaction

# Those that come first here are the likelier cause.
_MAKERS = ("DISPLACE", "OCEAN", "NODES", "REMESH", "SUBSURF")
# Multires comes first in the stack. Subdividing before these, and not after, looks much the same.
_COMMUTING = ("MIRROR", "ARMATURE", "LATTICE", "CURVE", "HOOK", "SIMPLE_DEFORM", "MESH_DEFORM")
_SHARED_SETTINGS = ("uv_smooth", "boundary_smooth", "use_creases", "quality", "use_custom_normals")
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


def subdividing(obj: Object) -> SubsurfModifier | None:
    """The Subdivision modifier that makes the vertices on show, unless Multires can hold layers."""
    if obj.type != "MESH" or multires.find(obj):
        return None
    found = (each for each in obj.modifiers if isinstance(each, SubsurfModifier))
    return next((each for each in found if each.show_viewport and each.levels), None)


def require_multires(obj: Object) -> SubsurfModifier:
    """The modifier that Multires can take the place of."""
    objects.require_local(obj)
    if (modifier := subdividing(obj)) is None:
        raise DetailLayersError(f'"{obj.name}" has no Subdivision modifier. Add one first.')
    for other in obj.modifiers[: obj.modifiers.find(modifier.name)]:
        if other.show_viewport and other.type not in _COMMUTING and not _keeps_shape(other):
            raise DetailLayersError(
                f'Multires cannot come after "{other.name}". Work on an applied copy.'
            )
    if (data := objects.data_of(obj)).users - data.use_fake_user > 1:
        raise DetailLayersError(
            f'"{obj.name}" shares its data. Use Object > Relations > Make Single User first.'
        )
    return modifier


@contextlib.contextmanager
def multires_instead(obj: Object) -> Iterator[None]:
    """Put Multires in place of the Subdivision modifier, and take that back if the block fails."""
    objects.require_object_mode(obj)
    old = require_multires(obj)
    levels = max(old.levels, old.render_levels)
    require_smallest_job("POSITION", multires.vertex_count(cast(Mesh, obj.data), levels))
    with transaction() as undo:
        new = cast(MultiresModifier, obj.modifiers.new("Multires", "MULTIRES"))
        undo.callback(obj.modifiers.remove, new)
        obj.modifiers.move(obj.modifiers.find(new.name), 0)
        for name in _SHARED_SETTINGS:
            setattr(new, name, getattr(old, name))
        with bpy.context.temp_override(object=obj, active_object=obj):
            for _ in range(levels):
                bpy.ops.object.multires_subdivide(
                    modifier=new.name,
                    mode="LINEAR" if old.subdivision_type == "SIMPLE" else "CATMULL_CLARK",
                )
        old.show_viewport = False
        undo.callback(setattr, old, "show_viewport", True)
        yield
    animation.drop(obj, old.path_from_id())
    obj.modifiers.remove(old)


def drop_layers(mesh: Mesh, obj: Object) -> None:
    """Take the layers off an evaluated copy of the object. It shows their mix without them."""
    for entry in record.load(objects.data_of(obj)).values():
        for layer in entry.layers:
            drop_attribute(mesh, layer.name)
    for name in [each.name for each in mesh.attributes if each.name.startswith(".detail_")]:
        drop_attribute(mesh, name)
    mesh.pop(record.KEY, None)


def applied_copy(obj: Object) -> Object:
    """A plain mesh object that looks like this one. It becomes active, and this one is hidden."""
    graph = bpy.context.evaluated_depsgraph_get()
    mesh = bpy.data.meshes.new_from_object(
        obj.evaluated_get(graph), preserve_all_data_layers=True, depsgraph=graph
    )
    drop_layers(mesh, obj)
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
